//! Passes over whole vectors. Sums have a fixed order, so the threads change no digit.

use std::ops::Range;

use kronmark_kronecker::vectorised;
use rayon::prelude::*;

use super::number::Number;

/// The entries of a vector that one thread takes at a time.
pub(in crate::solve) const CHUNK: usize = 1 << 15;

/// Adds up what `of_chunk` gives for each stretch of `0..len`.
fn sum_over(len: usize, of_chunk: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
    let starts = (0..len).into_par_iter().step_by(CHUNK);
    let parts = starts.map(|start| of_chunk(start..len.min(start + CHUNK)));
    parts.collect::<Vec<_>>().iter().sum()
}

pub(crate) fn sum(values: &[f64]) -> f64 {
    sum_over(values.len(), |chunk| {
        // Eight sums, so that it is vectorised.
        let mut sums = [0.0; 8];
        let (whole, rest) = values[chunk].as_chunks::<8>();
        vectorised!(for values in whole {
            (sums.iter_mut().zip(values)).for_each(|(sum, value)| *sum += value);
        });
        sums.iter().chain(rest).sum()
    })
}

/// The most roundings on the way of a term into a [`sum`] of so many.
pub(super) fn roundings_of_sum(terms: usize) -> usize {
    terms.min(CHUNK) / 8 + terms / CHUNK + 16
}

/// The sum of `term` of each pair of entries.
pub(crate) fn sum_of_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
    sum_over(a.len().min(b.len()), |chunk| {
        let pairs = a[chunk.clone()].iter().zip(&b[chunk]);
        pairs.map(|(&a, &b)| term(a, b)).sum()
    })
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of_pairs(a, b, |a, b| a * b)
}

/// Adds `scale · values` to `sums`.
pub(crate) fn add_scaled(sums: &mut [f64], scale: f64, values: &[f64]) {
    let pairs = sums.par_iter_mut().zip(values).with_min_len(CHUNK);
    pairs.for_each(|(sum, value)| *sum += scale * value);
}

pub(in crate::solve) fn scale<T: Number>(x: &mut [T], factor: T) {
    x.par_chunks_mut(CHUNK).for_each(|chunk| {
        vectorised!(for value in chunk {
            *value = *value * factor;
        });
    });
}

/// The first of the greatest entries.
pub(in crate::solve) fn likeliest(x: &[f64]) -> usize {
    let greater = |best: usize, state: usize| if x[state] > x[best] { state } else { best };
    (0..x.len()).reduce(greater).unwrap_or(0)
}
