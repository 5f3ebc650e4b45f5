//! From a generator to a vector: linear systems, and evolution over time.

mod balance;
mod classical;
mod confirmation;
mod convergence;
mod drainage;
mod elimination;
mod equations;
pub(crate) mod evolution;
mod extended_float;
mod fingerprint;
mod halves;
mod iterate;
mod mixed;
mod multilevel;
mod number;
mod outline;
mod policy;
mod probe;
mod progress;
pub(crate) mod regenerative;
mod relative_values;
mod resumption;
mod single;
mod stages;

use kronmark_kronecker::{Direction, Ranks, Relaxation, RewardSums, RightHandSide, vectorised};
use rayon::prelude::*;

use self::number::{Entry, Number};
use crate::chain::Generator;

pub(crate) use equations::{ChainKind, Equations};
pub(crate) use relative_values::{RelativeValues, leaks};
pub(crate) use resumption::{Position, Saving};
pub(crate) use stages::Experience;

/// Iterative solvers keep every probability above this, so that each state has a weight in its
/// group and none becomes a slow subnormal number.
const FLOOR: f64 = 1e-250;

/// Expected values are computed to their relative tolerance, or to within this.
pub(crate) const NEGLIGIBLE: f64 = 1e-200;

/// The relative error of one operation in double precision.
pub(crate) const ROUNDING: f64 = f64::EPSILON / 2.0;

/// The entries of a vector that one thread takes at a time.
const CHUNK: usize = 1 << 15;

/// The values that are wanted of a solution. If there are none, its entries are.
#[derive(Clone, Copy)]
pub(crate) enum Readout<'a> {
    Sums(&'a RewardSums),
    Values(&'a dyn Fn(&[f64]) -> Vec<f64>),
}

impl Readout<'_> {
    fn of(self, x: &[f64]) -> Vec<f64> {
        match self {
            Self::Sums(sums) => sums.read(x),
            Self::Values(read) => read(x),
        }
    }
}

/// The linear system `x (−Q) = source`, or `(−Q) x = source` backward. The source is never
/// negative.
#[derive(Clone, Copy)]
struct System<'a> {
    direction: Direction,
    source: RightHandSide<'a>,
    /// No move leaves the chain. The system is then a forward one with no source, and `x` sums to
    /// 1.
    closed: bool,
    /// In a closed chain: the initial marking, if it is one of this rank's states.
    origin: Option<usize>,
    /// Backward only: the time spent in each state after a start in every one, which solves
    /// `weights (−Q) = 1`.
    weights: &'a [f64],
    /// Those that share the vectors.
    ranks: &'a Ranks,
}

impl System<'_> {
    fn relax(&self, relaxation: f64) -> Relaxation {
        Relaxation {
            relaxation,
            floor: FLOOR,
            repeats: 1,
        }
    }

    /// Overwrites `x` with all probability in the initial marking, if the chain has that.
    fn put_at_origin(&self, x: &mut [f64]) -> bool {
        let has_origin = self.ranks.any(self.origin.is_some());
        if has_origin {
            put_at(self.origin, x);
        }
        has_origin
    }

    /// Gives `x` the sum that the solution has, where that is known. Returns the relative change.
    fn normalise(&self, x: &mut [f64]) -> f64 {
        let total = match (self.direction, self.source) {
            _ if self.closed => 1.0,
            (Direction::Backward, RightHandSide::Dense(reward)) => dot(self.weights, reward),
            _ => return 0.0,
        };
        let scale = total / self.ranks.sum(sum(x));
        x.par_iter_mut()
            .with_min_len(CHUNK)
            .for_each(|value| *value = (*value * scale).max(FLOOR));
        (scale - 1.0).abs()
    }
}

/// Overwrites `x` with the same probability in every state.
fn spread_evenly(chain: &dyn Generator, x: &mut [f64]) {
    let even = 1.0 / chain.all_states() as f64;
    x.par_chunks_mut(CHUNK).for_each(|chunk| chunk.fill(even));
}

/// Overwrites `x` with 1 in `state`, and next to nothing elsewhere.
fn put_at(state: Option<usize>, x: &mut [f64]) {
    x.par_chunks_mut(CHUNK).for_each(|chunk| chunk.fill(FLOOR));
    if let Some(state) = state {
        x[state] = 1.0;
    }
}

/// Adds up what `of_chunk` gives for each stretch of `0..len`, in an order that does not depend on
/// the threads.
pub(crate) fn sum_over(len: usize, of_chunk: impl Fn(std::ops::Range<usize>) -> f64 + Sync) -> f64 {
    let starts = (0..len).into_par_iter().step_by(CHUNK);
    let parts = starts.map(|start| of_chunk(start..len.min(start + CHUNK)));
    parts.collect::<Vec<_>>().iter().sum()
}

pub(crate) fn sum(values: &[f64]) -> f64 {
    sum_of(values, |value| value)
}

/// The sum of `term` of each entry.
fn sum_of<T: Copy + Sync>(values: &[T], term: impl Fn(T) -> f64 + Sync) -> f64 {
    sum_over(values.len(), |chunk| {
        // Eight sums, so that it is vectorised.
        let mut sums = [0.0; 8];
        let (whole, rest) = values[chunk].as_chunks::<8>();
        vectorised!(for values in whole {
            (sums.iter_mut().zip(values)).for_each(|(sum, &value)| *sum += term(value));
        });
        sums.iter().sum::<f64>() + rest.iter().map(|&value| term(value)).sum::<f64>()
    })
}

fn likeliest(x: &[f64]) -> usize {
    let greatest = |chunk: &[f64]| chunk.iter().copied().fold(0.0, f64::at_least);
    let peaks: Vec<_> = x.par_chunks(CHUNK).map(greatest).collect();
    let peak = greatest(&peaks);
    let first = CHUNK * peaks.iter().position(|&value| value == peak).unwrap_or(0);
    first
        + x[first..]
            .iter()
            .position(|&value| value == peak)
            .unwrap_or(0)
}

fn count_negligible<T: Entry>(values: &[T], ranks: &Ranks) -> usize {
    let count = |chunk: &[T]| {
        let marks = chunk.iter().map(|&it| u32::from(it < T::LEAST_WATCHED));
        vectorised!(marks.sum::<u32>()) as usize
    };
    ranks.sum(values.par_chunks(CHUNK).map(count).sum::<usize>() as f64) as usize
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
