//! The choice of an instruction set at run time.

use std::sync::OnceLock;

use super::lanes::{Lanes, Portable, VectorLoop};
#[cfg(target_arch = "aarch64")]
use super::neon;
#[cfg(target_arch = "x86_64")]
use super::{x86, x86_single};
use crate::real::Real;

/// An instruction set that this machine has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Instructions);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

impl Kernel {
    /// Every kernel that can run here, from the fastest to the portable one.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx512, x86::has_avx512()),
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx2, x86::has_avx2()),
            #[cfg(target_arch = "aarch64")]
            (
                Instructions::Neon,
                std::arch::is_aarch64_feature_detected!("neon"),
            ),
            (Instructions::Portable, true),
        ];
        candidates
            .into_iter()
            .filter(|(_, present)| *present)
            .map(|(instructions, _)| Self(instructions))
            .collect()
    }

    /// The fastest kernel, or the available one that the environment variable `KRONMARK_KERNEL`
    /// names.
    pub fn best() -> Self {
        static BEST: OnceLock<Kernel> = OnceLock::new();
        *BEST.get_or_init(|| {
            let available = Self::available();
            let wanted = std::env::var("KRONMARK_KERNEL").unwrap_or_default();
            available
                .iter()
                .copied()
                .find(|kernel| kernel.name() == wanted)
                .unwrap_or(available[0])
        })
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon => "neon",
            Instructions::Portable => "portable",
        }
    }

    /// Runs plain code that the compiler may vectorise with these instructions, if it is all inlined.
    #[inline(always)]
    pub fn vectorise<T>(self, code: impl FnOnce() -> T) -> T {
        struct Plain<F>(F);
        impl<T, F: FnOnce() -> T> VectorLoop for Plain<F> {
            type Output = T;

            #[inline(always)]
            fn run<V: Lanes>(self) -> T {
                self.0()
            }
        }
        self.run(Plain(code))
    }

    pub(super) fn run<J: VectorLoop>(self, job: J) -> J::Output {
        match self.0 {
            // SAFETY: a `Kernel` is only made by `available`, which has detected these
            // instructions.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { x86::run_avx512(job) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { x86::run_avx2(job) },
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon => job.run::<neon::Neon>(),
            Instructions::Portable => job.run::<Portable<f64>>(),
        }
    }
}

/// Compiles a plain loop for the widest vectors that the machine has.
#[macro_export]
macro_rules! vectorised {
    ($body:expr) => {
        $crate::Kernel::best().vectorise(
            #[inline(always)]
            || $body,
        )
    };
}

/// A precision that every kernel can run a loop in.
pub(crate) trait Precision: Real {
    fn run<J: VectorLoop<Self>>(kernel: Kernel, job: J) -> J::Output;
}

impl Precision for f64 {
    fn run<J: VectorLoop>(kernel: Kernel, job: J) -> J::Output {
        kernel.run(job)
    }
}

impl Precision for f32 {
    fn run<J: VectorLoop<f32>>(kernel: Kernel, job: J) -> J::Output {
        match kernel.0 {
            // SAFETY: a `Kernel` is only made by `available`, which has detected these
            // instructions.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { x86_single::run_avx512(job) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { x86_single::run_avx2(job) },
            _ => job.run::<Portable<f32>>(),
        }
    }
}
