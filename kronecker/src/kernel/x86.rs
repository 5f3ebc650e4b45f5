//! [`Lanes`] in AVX-512 and in AVX2.
//!
//! The two types are private to this file, and only the two `run` functions name them. So their
//! methods run only where the caller of `run` has promised the instructions: that is "the
//! instructions exist" below.

use std::arch::x86_64::*;

use super::lanes::{Chunk, Lanes, Quad, VectorLoop, each};
use crate::geometry::{LANES, TILE};

pub(super) fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512bw")
}

pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

#[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw")]
pub(super) fn run_avx512<J: VectorLoop>(job: J) -> J::Output {
    job.run::<Avx512>()
}

#[target_feature(enable = "avx2,fma")]
pub(super) fn run_avx2<J: VectorLoop>(job: J) -> J::Output {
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

pub(super) use lanewise;

impl Avx512 {
    /// The rows of a tile that share a register on their way through a transposition.
    const PAIRS: [[usize; 2]; TILE] = [[0, 2], [1, 3], [4, 6], [5, 7]];

    /// Transposes each two-by-two square of the first two registers, and of the last two.
    #[inline(always)]
    fn unpacked([a, b, c, d]: [__m512d; TILE]) -> [__m512d; TILE] {
        // SAFETY: the instructions exist.
        unsafe {
            [
                _mm512_unpacklo_pd(a, b),
                _mm512_unpackhi_pd(a, b),
                _mm512_unpacklo_pd(c, d),
                _mm512_unpackhi_pd(c, d),
            ]
        }
    }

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
        unsafe {
            Self(_mm512_maskz_loadu_pd(
                Self::first(values.len()),
                values.as_ptr(),
            ))
        }
    }

    #[inline(always)]
    fn store_first(self, values: &mut [f64]) {
        // SAFETY: the instructions exist, and the mask keeps the store within the slice.
        unsafe { _mm512_mask_storeu_pd(values.as_mut_ptr(), Self::first(values.len()), self.0) }
    }

    #[inline(always)]
    fn from_rows(rows: [&Quad; LANES]) -> [Self; TILE] {
        let mut pairs = [Self::splat(0.0).0; TILE];
        // SAFETY: the instructions exist, and each row has four values.
        unsafe {
            each!(column at => {
                let [low, high] = Self::PAIRS[at].map(|row| rows[row].as_ptr());
                let low = _mm512_castpd256_pd512(_mm256_loadu_pd(low));
                pairs[at] = _mm512_insertf64x4::<1>(low, _mm256_loadu_pd(high));
            });
            let [top_even, top_odd, bottom_even, bottom_odd] = Self::unpacked(pairs);
            [
                Self(_mm512_shuffle_f64x2::<0x88>(top_even, bottom_even)),
                Self(_mm512_shuffle_f64x2::<0x88>(top_odd, bottom_odd)),
                Self(_mm512_shuffle_f64x2::<0xdd>(top_even, bottom_even)),
                Self(_mm512_shuffle_f64x2::<0xdd>(top_odd, bottom_odd)),
            ]
        }
    }

    #[inline(always)]
    fn store_rows([a, b, c, d]: [Self; TILE], rows: [&mut Quad; LANES]) {
        // SAFETY: the instructions exist, and each row has four values.
        unsafe {
            let top = _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11);
            let bottom = _mm512_setr_epi64(4, 5, 12, 13, 6, 7, 14, 15);
            let pairs = Self::unpacked([
                _mm512_permutex2var_pd(a.0, top, c.0),
                _mm512_permutex2var_pd(b.0, top, d.0),
                _mm512_permutex2var_pd(a.0, bottom, c.0),
                _mm512_permutex2var_pd(b.0, bottom, d.0),
            ]);
            each!(column at => {
                let [low, high] = Self::PAIRS[at];
                _mm256_storeu_pd(rows[low].as_mut_ptr(), _mm512_castpd512_pd256(pairs[at]));
                _mm256_storeu_pd(rows[high].as_mut_ptr(), _mm512_extractf64x4_pd::<1>(pairs[at]));
            });
        }
    }
}

impl Avx2 {
    /// Masks for the two registers that select the first `count` lanes.
    #[inline(always)]
    fn first(count: usize) -> (__m256i, __m256i) {
        // SAFETY: the instructions exist.
        unsafe {
            let count = _mm256_set1_epi64x(count as i64);
            let (low, high) = (
                _mm256_setr_epi64x(0, 1, 2, 3),
                _mm256_setr_epi64x(4, 5, 6, 7),
            );
            (
                _mm256_cmpgt_epi64(count, low),
                _mm256_cmpgt_epi64(count, high),
            )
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
        unsafe {
            Self(
                _mm256_loadu_pd(values.as_ptr()),
                _mm256_loadu_pd(values.as_ptr().add(4)),
            )
        }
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
        let (low, high) = Self::first(values.len());
        let start = values.as_ptr();
        // SAFETY: the instructions exist, and the masks keep the loads within the slice.
        unsafe {
            Self(
                _mm256_maskload_pd(start, low),
                _mm256_maskload_pd(start.wrapping_add(4), high),
            )
        }
    }

    #[inline(always)]
    fn from_rows([a, b, c, d, e, f, g, h]: [&Quad; LANES]) -> [Self; TILE] {
        let ([t0, t1, t2, t3], [b0, b1, b2, b3]) =
            (load_transposed([a, b, c, d]), load_transposed([e, f, g, h]));
        [Self(t0, b0), Self(t1, b1), Self(t2, b2), Self(t3, b3)]
    }

    #[inline(always)]
    fn store_rows([c0, c1, c2, c3]: [Self; TILE], [a, b, c, d, e, f, g, h]: [&mut Quad; LANES]) {
        store_transposed([c0.0, c1.0, c2.0, c3.0], [a, b, c, d]);
        store_transposed([c0.1, c1.1, c2.1, c3.1], [e, f, g, h]);
    }
}

/// Loading by halves leaves only the cheap shuffles, those within a half.
#[inline(always)]
fn load_transposed([a, b, c, d]: [&Quad; 4]) -> [__m256d; 4] {
    let (a, b, c, d) = (a.as_ptr(), b.as_ptr(), c.as_ptr(), d.as_ptr());
    // SAFETY: the instructions exist, and each row has two pairs.
    unsafe {
        let left = [_mm256_loadu2_m128d(c, a), _mm256_loadu2_m128d(d, b)];
        unpacked(
            left,
            [
                _mm256_loadu2_m128d(c.add(2), a.add(2)),
                _mm256_loadu2_m128d(d.add(2), b.add(2)),
            ],
        )
    }
}

#[inline(always)]
fn store_transposed([a, b, c, d]: [__m256d; 4], rows: [&mut Quad; 4]) {
    // SAFETY: the instructions exist, and each row has four values.
    unsafe {
        let left = [
            _mm256_permute2f128_pd::<0x20>(a, c),
            _mm256_permute2f128_pd::<0x20>(b, d),
        ];
        let right = [
            _mm256_permute2f128_pd::<0x31>(a, c),
            _mm256_permute2f128_pd::<0x31>(b, d),
        ];
        let values = unpacked(left, right);
        each!(column at => { _mm256_storeu_pd(rows[at].as_mut_ptr(), values[at]) });
    }
}

/// Transposes each two-by-two square of the left and of the right half of a matrix.
#[inline(always)]
fn unpacked([a, b]: [__m256d; 2], [c, d]: [__m256d; 2]) -> [__m256d; 4] {
    // SAFETY: the instructions exist.
    unsafe {
        [
            _mm256_unpacklo_pd(a, b),
            _mm256_unpackhi_pd(a, b),
            _mm256_unpacklo_pd(c, d),
            _mm256_unpackhi_pd(c, d),
        ]
    }
}
