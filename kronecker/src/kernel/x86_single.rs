//! [`Lanes`] of single precision in AVX2. A panel's column is one register, also under AVX-512, which
//! only adds registers.
//!
//! The type is private to this file, and only the two `run` functions name it. So its methods run only
//! where the caller of `run` has promised the instructions: that is "the instructions exist" below.

use std::arch::x86_64::*;

use super::lanes::{Chunk, Lanes, Quad, VectorLoop, each};
use super::x86::lanewise;
use crate::geometry::{LANES, TILE};

#[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw")]
pub(super) fn run_avx512<J: VectorLoop<f32>>(job: J) -> J::Output {
    job.run::<Avx2>()
}

#[target_feature(enable = "avx2,fma")]
pub(super) fn run_avx2<J: VectorLoop<f32>>(job: J) -> J::Output {
    job.run::<Avx2>()
}

#[derive(Clone, Copy)]
struct Avx2(__m256);

impl Lanes<f32> for Avx2 {
    lanewise! { 1:
        add(other) = _mm256_add_ps;
        mul(other) = _mm256_mul_ps;
        div(other) = _mm256_div_ps;
        max(other) = _mm256_max_ps;
        mul_add(factor, addend) = _mm256_fmadd_ps;
    }

    #[inline(always)]
    fn splat(value: f32) -> Self {
        // SAFETY: the instructions exist.
        unsafe { Self(_mm256_set1_ps(value)) }
    }

    #[inline(always)]
    fn load(values: &Chunk<f32>) -> Self {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe { Self(_mm256_loadu_ps(values.as_ptr())) }
    }

    #[inline(always)]
    fn store(self, values: &mut Chunk<f32>) {
        // SAFETY: the instructions exist, and a chunk has eight values.
        unsafe { _mm256_storeu_ps(values.as_mut_ptr(), self.0) }
    }

    #[inline(always)]
    fn load_first(values: &[f32]) -> Self {
        // SAFETY: the instructions exist, and the mask keeps the load within the slice.
        unsafe {
            let count = _mm256_set1_epi32(values.len().min(LANES) as i32);
            let mask = _mm256_cmpgt_epi32(count, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            Self(_mm256_maskload_ps(values.as_ptr(), mask))
        }
    }

    #[inline(always)]
    fn from_rows(rows: [&Quad<f32>; LANES]) -> [Self; TILE] {
        let mut pairs = [Self::splat(0.0); TILE];
        each!(column at => {
            // SAFETY: the instructions exist, and each row has four values.
            pairs[at].0 = unsafe { _mm256_loadu2_m128(rows[at + TILE].as_ptr(), rows[at].as_ptr()) };
        });
        transposed(pairs)
    }

    #[inline(always)]
    fn store_rows(columns: [Self; TILE], rows: [&mut Quad<f32>; LANES]) {
        let pairs = transposed(columns);
        each!(column at => {
            let (high, low) = (rows[at + TILE].as_mut_ptr(), rows[at].as_mut_ptr());
            // SAFETY: the instructions exist, and each row has four values.
            unsafe { _mm256_storeu2_m128(high, low, pairs[at].0) };
        });
    }
}

/// Transposes the four-by-four square in the low halves of the registers, and that in the high ones.
#[inline(always)]
fn transposed([Avx2(a), Avx2(b), Avx2(c), Avx2(d)]: [Avx2; TILE]) -> [Avx2; TILE] {
    // SAFETY: the instructions exist.
    unsafe {
        let (ab_left, cd_left) = (_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d));
        let (ab_right, cd_right) = (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d));
        [
            Avx2(_mm256_shuffle_ps::<0x44>(ab_left, cd_left)),
            Avx2(_mm256_shuffle_ps::<0xee>(ab_left, cd_left)),
            Avx2(_mm256_shuffle_ps::<0x44>(ab_right, cd_right)),
            Avx2(_mm256_shuffle_ps::<0xee>(ab_right, cd_right)),
        ]
    }
}
