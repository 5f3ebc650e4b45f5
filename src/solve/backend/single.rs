//! Probabilities in single precision, in the first half of the memory of their doubles.

use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;

use super::number::Number;
use super::vectors::CHUNK;

const DOUBLINGS: u64 = 99;

/// What stands for a probability of 1. Being a power of two, it rounds nothing.
pub(super) const ONE: f64 = (1u128 << DOUBLINGS) as f64;

/// Keeps what a damped sweep leaves of an entry from being subnormal.
pub(super) const FLOOR: f32 = 1e-35;

/// An entry below this, a probability of 2e-59, may owe its value to the floor.
pub(super) const RESOLUTION: f32 = 1e6 * FLOOR;

pub(super) fn entries(packed: &[f64]) -> &[f32] {
    &cast_slice(packed)[..packed.len()]
}

pub(super) fn entries_mut(packed: &mut [f64]) -> &mut [f32] {
    let states = packed.len();
    &mut cast_slice_mut(packed)[..states]
}

/// The entries, and a byte for each in the memory that they leave free.
pub(super) fn entries_and_bytes(packed: &mut [f64]) -> (&mut [f32], &mut [u8]) {
    let states = packed.len();
    let (entries, free) = cast_slice_mut(packed).split_at_mut(states);
    (entries, &mut cast_slice_mut(free)[..states])
}

/// Rounds `x` in place.
pub(super) fn pack(x: &mut [f64]) {
    let narrow = |value: f64| (ONE * value) as f32;
    if let Some(&first) = x.first() {
        entries_mut(x)[0] = narrow(first);
    }
    for start in doublings(x.len()) {
        let pairs = stretch(x, start).into_par_iter().with_min_len(CHUNK);
        pairs.for_each(|(single, double)| *single = narrow(*double));
    }
}

/// Undoes [`pack`]. Packing again gives the very same entries.
pub(super) fn unpack(x: &mut [f64]) {
    let widen = |value: f32| (f64::from(value) / ONE).at_least(f64::FLOOR);
    for start in doublings(x.len()).rev() {
        let pairs = stretch(x, start).into_par_iter().with_min_len(CHUNK);
        pairs.for_each(|(single, double)| *double = widen(*single));
    }
    if let Some(&first) = entries(x).first() {
        x[0] = widen(first);
    }
}

/// The powers of two below `len`.
fn doublings(len: usize) -> impl DoubleEndedIterator<Item = usize> {
    (0..len.next_power_of_two().ilog2()).map(|exponent| 1 << exponent)
}

/// The entries from `start` to twice that, in both precisions. They do not overlap.
fn stretch(x: &mut [f64], start: usize) -> (&mut [f32], &mut [f64]) {
    let (before, after) = x.split_at_mut(start);
    let len = start.min(after.len());
    (
        &mut cast_slice_mut(before)[start..][..len],
        &mut after[..len],
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_is_packed_in_place() {
        for len in (0..40).chain([3 * CHUNK + 1]) {
            let original = Vec::from_iter((0..len).map(|at| 0.9f64.powi(at as i32 % 1200) / 7.0));
            let mut x = original.clone();
            pack(&mut x);
            let singles = entries(&x).to_vec();
            unpack(&mut x);
            for (double, original) in x.iter().zip(original) {
                assert!((double / original - 1.0).abs() < 1e-7, "{len}");
            }
            pack(&mut x);
            assert_eq!(entries(&x), singles);
        }
    }
}
