//! A lower bound on each entry of a positive vector, in little more than a byte.

use kronmark_kronecker::vectorised;
use rayon::prelude::*;

use crate::solve::backend::{CHUNK, Precision};

/// The low bits of a block's header, which say how far its codes are shifted.
const SHIFT: u64 = 63;

/// A code for each entry, and then a header for each block of neighbours. The key of a bound is the
/// rest of the header plus the shifted code, so the 256 codes divide the range of their own block.
#[derive(Clone, Default)]
pub(in crate::solve) struct LowerBounds {
    pub bytes: Vec<u8>,
}

impl LowerBounds {
    pub fn of<T: Precision>(values: &[T]) -> Self {
        let blocks = values.len().div_ceil(T::NEIGHBOURS);
        let mut bytes = vec![0; values.len() + size_of::<u64>() * blocks];
        let (codes, headers) = bytes.split_at_mut(values.len());
        let blocks = (
            values.par_chunks(T::NEIGHBOURS),
            codes.par_chunks_mut(T::NEIGHBOURS),
            headers.as_chunks_mut().0,
        );
        let blocks = blocks.into_par_iter().with_min_len(CHUNK / T::NEIGHBOURS);
        blocks.for_each(|(values, codes, header)| {
            *header = vectorised!(encode(values, codes)).to_ne_bytes();
        });
        Self { bytes }
    }

    /// Overwrites `bounds` with those from the entry `first` on.
    pub fn decode<T: Precision>(&self, mut first: usize, mut bounds: &mut [T]) {
        let blocks = self.bytes.len().div_ceil(T::NEIGHBOURS + size_of::<u64>());
        let (codes, headers) = self
            .bytes
            .split_at(self.bytes.len() - size_of::<u64>() * blocks);
        while !bounds.is_empty() {
            let header = u64::from_ne_bytes(headers.as_chunks().0[first / T::NEIGHBOURS]);
            let count = bounds.len().min(T::NEIGHBOURS - first % T::NEIGHBOURS);
            let own;
            (own, bounds) = bounds.split_at_mut(count);
            vectorised!(for (bound, &code) in own.iter_mut().zip(&codes[first..]) {
                *bound = T::with_key((header & !SHIFT) + (u64::from(code) << (header & SHIFT)));
            });
            first += count;
        }
    }

    pub fn at<T: Precision>(&self, entry: usize) -> T {
        let mut bound = [T::default()];
        self.decode(entry, &mut bound);
        bound[0]
    }

    /// The least of all bounds, of which there are so many.
    pub fn least<T: Precision>(&self, entries: usize) -> T {
        let headers = self.bytes[entries..].as_chunks().0.iter();
        let keys = headers.map(|&header| u64::from_ne_bytes(header) & !SHIFT);
        keys.min().map_or(T::of(f64::MAX), T::with_key)
    }
}

/// Writes the `codes` of one block, and returns its header.
#[inline(always)]
fn encode<T: Precision>(values: &[T], codes: &mut [u8]) -> u64 {
    let keys = || values.iter().map(|value| value.key());
    let base = keys().fold(u64::MAX, u64::min) & !SHIFT;
    let range = keys().fold(0, u64::max) - base;
    let shift = (u64::BITS - range.leading_zeros()).saturating_sub(u8::BITS);
    for (code, key) in codes.iter_mut().zip(keys()) {
        *code = ((key - base) >> shift) as u8;
    }
    base | u64::from(shift)
}
