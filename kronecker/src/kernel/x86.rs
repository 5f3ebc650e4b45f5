//! [`Lanes`] in AVX-512 and in AVX2.
//!
//! The two types are private to this file, and only the two `run` functions name them. So their methods run
//! only where the caller of `run` has promised the instructions: that is "the instructions exist" below.

use std::arch::x86_64::*;

use super::Job;
use super::lanes::{Chunk, LANES, Lanes};

#[target_feature(enable = "avx512f")]
pub(super) fn run_avx512<J: Job>(job: J) -> J::Output {
    job.run::<Avx512>()
}

#[target_feature(enable = "avx2,fma")]
pub(super) fn run_avx2<J: Job>(job: J) -> J::Output {
    job.run::<Avx2>()
}

#[derive(Clone, Copy)]
struct Avx512(__m512d);

/// A panel's column is two vectors of four.
#[derive(Clone, Copy)]
struct Avx2(__m256d, __m256d);

/// Methods that are one intrinsic on each register of their operands.
macro_rules! lanewise {
    ($registers:tt: $($method:ident($($operand:ident),*) = $intrinsic:ident;)*) => {
        $(lanewise!($registers $method($($operand),*) $intrinsic);)*
    };
    (1 $method:ident($($operand:ident),*) $intrinsic:ident) => {
        #[inline(always)]
        fn $method(self, $($operand: Self),*) -> Self {
            // SAFETY: the instructions exist.
            unsafe { Self($intrinsic(self.0, $($operand.0),*)) }
        }
    };
    (2 $method:ident($($operand:ident),*) $intrinsic:ident) => {
        #[inline(always)]
        fn $method(self, $($operand: Self),*) -> Self {
            // SAFETY: the instructions exist.
            unsafe { Self($intrinsic(self.0, $($operand.0),*), $intrinsic(self.1, $($operand.1),*)) }
        }
    };
}

impl Avx512 {
    #[inline(always)]
    fn first(count: usize) -> __mmask8 {
        ((1u32 << count.min(LANES)) - 1) as __mmask8
    }
}

impl Lanes for Avx512 {
    lanewise! { 1:
        add(other) = _mm512_add_pd;
        mul(other) = _mm512_mul_pd;
        div(other) = _mm512_div_pd;
        max(other) = _mm512_max_pd;
        mul_add(factor, addend) = _mm512_fmadd_pd;
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        // SAFETY: the instructions exist.
        unsafe { Self(_mm512_set1_pd(value)) }
    }

    #[inline(always)]
    fn load(values: &Chunk) -> Self {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe { Self(_mm512_loadu_pd(values.as_ptr())) }
    }

    #[inline(always)]
    fn store(self, values: &mut Chunk) {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe { _mm512_storeu_pd(values.as_mut_ptr(), self.0) }
    }

    #[inline(always)]
    fn load_first(values: &[f64]) -> Self {
        // SAFETY: the instructions exist, and the mask keeps the load within the slice.
        unsafe { Self(_mm512_maskz_loadu_pd(Self::first(values.len()), values.as_ptr())) }
    }

    #[inline(always)]
    fn store_first(self, values: &mut [f64]) {
        // SAFETY: the instructions exist, and the mask keeps the store within the slice.
        unsafe { _mm512_mask_storeu_pd(values.as_mut_ptr(), Self::first(values.len()), self.0) }
    }

    #[inline(always)]
    fn transpose([a, b, c, d, e, f, g, h]: [Self; LANES]) -> [Self; LANES] {
        /// The even and the odd quarters of two registers.
        #[inline(always)]
        fn quarters(low: __m512d, high: __m512d) -> (__m512d, __m512d) {
            // SAFETY: the instructions exist.
            unsafe { (_mm512_shuffle_f64x2::<0x88>(low, high), _mm512_shuffle_f64x2::<0xdd>(low, high)) }
        }
        #[inline(always)]
        fn pairs(low: Avx512, high: Avx512) -> (__m512d, __m512d) {
            // SAFETY: the instructions exist.
            unsafe { (_mm512_unpacklo_pd(low.0, high.0), _mm512_unpackhi_pd(low.0, high.0)) }
        }
        let (ab, cd, ef, gh) = (pairs(a, b), pairs(c, d), pairs(e, f), pairs(g, h));
        let (top_even, top_odd) = (quarters(ab.0, cd.0), quarters(ab.1, cd.1));
        let (bottom_even, bottom_odd) = (quarters(ef.0, gh.0), quarters(ef.1, gh.1));
        let ((c0, c4), (c2, c6)) = (quarters(top_even.0, bottom_even.0), quarters(top_even.1, bottom_even.1));
        let ((c1, c5), (c3, c7)) = (quarters(top_odd.0, bottom_odd.0), quarters(top_odd.1, bottom_odd.1));
        [Self(c0), Self(c1), Self(c2), Self(c3), Self(c4), Self(c5), Self(c6), Self(c7)]
    }
}

impl Avx2 {
    /// Masks for the two registers that select the first `count` lanes.
    #[inline(always)]
    fn first(count: usize) -> (__m256i, __m256i) {
        // SAFETY: the instructions exist.
        unsafe {
            let count = _mm256_set1_epi64x(count as i64);
            let (low, high) = (_mm256_setr_epi64x(0, 1, 2, 3), _mm256_setr_epi64x(4, 5, 6, 7));
            (_mm256_cmpgt_epi64(count, low), _mm256_cmpgt_epi64(count, high))
        }
    }
}

impl Lanes for Avx2 {
    lanewise! { 2:
        add(other) = _mm256_add_pd;
        mul(other) = _mm256_mul_pd;
        div(other) = _mm256_div_pd;
        max(other) = _mm256_max_pd;
        mul_add(factor, addend) = _mm256_fmadd_pd;
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        // SAFETY: the instructions exist.
        let half = unsafe { _mm256_set1_pd(value) };
        Self(half, half)
    }

    #[inline(always)]
    fn load(values: &Chunk) -> Self {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe { Self(_mm256_loadu_pd(values.as_ptr()), _mm256_loadu_pd(values.as_ptr().add(4))) }
    }

    #[inline(always)]
    fn store(self, values: &mut Chunk) {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe {
            _mm256_storeu_pd(values.as_mut_ptr(), self.0);
            _mm256_storeu_pd(values.as_mut_ptr().add(4), self.1);
        }
    }

    #[inline(always)]
    fn load_first(values: &[f64]) -> Self {
        let ((low, high), start) = (Self::first(values.len()), values.as_ptr());
        // SAFETY: the instructions exist, and the masks keep the loads within the slice.
        unsafe { Self(_mm256_maskload_pd(start, low), _mm256_maskload_pd(start.wrapping_add(4), high)) }
    }

    #[inline(always)]
    fn transpose([a, b, c, d, e, f, g, h]: [Self; LANES]) -> [Self; LANES] {
        #[inline(always)]
        fn four_by_four(a: __m256d, b: __m256d, c: __m256d, d: __m256d) -> [__m256d; 4] {
            // SAFETY: the instructions exist.
            unsafe {
                let (ac_low, ac_high) =
                    (_mm256_permute2f128_pd::<0x20>(a, c), _mm256_permute2f128_pd::<0x31>(a, c));
                let (bd_low, bd_high) =
                    (_mm256_permute2f128_pd::<0x20>(b, d), _mm256_permute2f128_pd::<0x31>(b, d));
                let (first, second) =
                    (_mm256_unpacklo_pd(ac_low, bd_low), _mm256_unpackhi_pd(ac_low, bd_low));
                [first, second, _mm256_unpacklo_pd(ac_high, bd_high), _mm256_unpackhi_pd(ac_high, bd_high)]
            }
        }
        let ([t0, t1, t2, t3], [b0, b1, b2, b3]) =
            (four_by_four(a.0, b.0, c.0, d.0), four_by_four(e.0, f.0, g.0, h.0));
        let ([t4, t5, t6, t7], [b4, b5, b6, b7]) =
            (four_by_four(a.1, b.1, c.1, d.1), four_by_four(e.1, f.1, g.1, h.1));
        [
            Self(t0, b0),
            Self(t1, b1),
            Self(t2, b2),
            Self(t3, b3),
            Self(t4, b4),
            Self(t5, b5),
            Self(t6, b6),
            Self(t7, b7),
        ]
    }
}
