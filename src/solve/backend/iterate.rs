//! A forward iterate that hides its precision and its ranks. Far from the solution it is held in
//! single precision, where a sweep costs little more than half.

use kronmark_kronecker::{
    Change, Direction, Grouping, Half, Relaxation, RightHandSide, SingleOperator, vectorised,
};
use rayon::prelude::*;

use super::momentum::Momentum;
use super::number::Number;
use super::single;
use super::system::System;
use super::vectors::{CHUNK, dot, sum};

/// Single precision is left once no entry changes by more than this, some twenty of its roundings.
pub(in crate::solve) const SINGLE_NOISE: f64 = 3e-6;

/// It leaves doubles in its vector when it is dropped.
pub(in crate::solve) struct Iterate<'a> {
    pub system: &'a System<'a>,
    x: &'a mut [f64],
    /// While the entries are in single precision.
    single: Option<SingleOperator<'a>>,
    /// The largest change of the last sweep that was measured.
    last_change: f64,
    momentum: Momentum,
    /// Those of the momentum, once the entries are doubles and leave no memory free.
    windows: Vec<u8>,
}

impl<'a> Iterate<'a> {
    /// `is_guess` says that `x` has no digits that single precision would lose.
    pub fn new(system: &'a System<'a>, x: &'a mut [f64], is_guess: bool) -> Self {
        let ranks = system.ranks();
        let least = f64::from(single::RESOLUTION) / single::ONE;
        // The amounts of a dense source may be out of range.
        let may_round = is_guess && !system.has_dense_source() && !ranks.any(any_below(x, least));
        let single = may_round.then(|| system.entrywise().in_single_precision());
        let mut iterate = Self {
            system,
            x,
            single: single.flatten(),
            last_change: f64::INFINITY,
            momentum: Momentum::default(),
            windows: Vec::new(),
        };
        match may_round && iterate.single_can_hold(ranks.sum(sum(iterate.x))) {
            true => single::pack(iterate.x),
            false => iterate.single = None,
        }
        iterate
    }

    /// Whether sweeps in single precision stay in range on all ranks, if the entries sum to `mass`.
    fn single_can_hold(&self, mass: f64) -> bool {
        let source = single::ONE * self.system.point().1;
        let can_sweep = |it: &SingleOperator| it.can_sweep(single::ONE * mass, source);
        !(self.system.ranks()).any(!self.single.as_ref().is_some_and(can_sweep))
    }

    fn widen(&mut self) {
        if self.single.take().is_some() {
            single::unpack(self.x);
        }
    }

    /// Moves on by a share of the difference from where the last call found it. That comes with the
    /// size of the last change. With `None`, the next call has no difference.
    pub fn push(&mut self, momentum: Option<(f64, f64)>) {
        match (momentum, self.single.is_some()) {
            (Some((share, change)), false) if self.system.has_spare_bytes => {
                self.windows.resize(self.x.len(), 0);
                (self.momentum).push_doubles((self.x, &mut self.windows), share, change);
            }
            (Some((share, change)), true) => {
                (self.momentum).push_singles(single::entries_and_bytes(self.x), share, change);
            }
            _ => self.momentum.forget(),
        }
    }

    pub fn sweep(&mut self, relaxation: f64) {
        let (relax, source) = (self.system.relax(relaxation), self.system.source);
        if self.sweep_in_single_precision(relax, None).is_none() {
            (self.system.entrywise()).sweep(Direction::Forward, relax, source, self.x);
        }
    }

    /// A sweep that tells its largest and its mean change.
    pub fn sweep_and_measure(&mut self, relaxation: f64) -> (f64, f64) {
        let (system, ranks) = (self.system, self.system.ranks());
        let relax = system.relax(relaxation);
        let rounded = self.sweep_in_single_precision(relax, Some(single::RESOLUTION));
        let change = rounded.unwrap_or_else(|| {
            let (chain, least) = (system.entrywise(), f64::RESOLUTION);
            chain.sweep_and_measure(system.direction, relax, system.source, self.x, least)
        });
        let largest = ranks.greatest(change.largest);
        let before = std::mem::replace(&mut self.last_change, largest);
        // With many terms the noise is greater, and shows as a lack of progress.
        let is_noise = largest <= SINGLE_NOISE || (before..=30.0 * SINGLE_NOISE).contains(&largest);
        let is_near_floor = || ranks.any(any_below(single::entries(self.x), single::RESOLUTION));
        if self.single.is_some() && (is_noise || is_near_floor()) {
            self.widen();
        }
        let states = system.chain.all_states() as f64;
        (largest, ranks.sum(change.total) / states)
    }

    fn sweep_in_single_precision(
        &mut self,
        relax: Relaxation,
        least: Option<f32>,
    ) -> Option<Change> {
        let (floor, source) = (single::FLOOR.into(), (single::ONE, self.system.source));
        let (operator, x) = (self.single.as_ref()?, single::entries_mut(self.x));
        Some(operator.sweep(Relaxation { floor, ..relax }, source, x, least))
    }

    /// As [`Grouping::masses_and_flows`], for the `groups` of `half`.
    pub fn masses_and_flows(&self, half: Half, groups: &Grouping) -> Vec<f64> {
        let Some(operator) = &self.single else {
            return (self.system.entrywise()).masses_and_flows(half, groups, self.x);
        };
        let mut sums = operator.masses_and_flows(groups, single::entries(self.x));
        sums.iter_mut().for_each(|sum| *sum /= single::ONE);
        sums
    }

    /// What enters each of `groups` from outside.
    pub fn sources(&self, groups: &Grouping) -> Vec<f64> {
        let mut sources = vec![0.0; groups.groups()];
        match self.system.source {
            RightHandSide::Dense(amounts) => return groups.masses(amounts),
            RightHandSide::Point(state, amount) => sources[groups.group_of(state)] = amount,
            RightHandSide::None => {}
        }
        if !self.system.closed {
            self.system.ranks().add_up(&mut sources);
        }
        sources
    }

    /// Multiplies each entry by the factor of its group. The groups have these `masses`.
    pub fn correct(&mut self, groups: &Grouping, factors: &[f64], masses: &[f64]) {
        let is_in_range = || {
            factors.iter().all(|&factor| (factor as f32).is_normal())
                && self.single_can_hold(dot(factors, masses))
        };
        if self.single.is_some() && !is_in_range() {
            self.widen();
        }
        match &self.single {
            Some(operator) => operator.scale(groups, single::entries_mut(self.x), factors),
            None => groups.update(self.x, factors, |value, factor| value * factor),
        }
    }

    /// What `read` makes of the entries as doubles.
    pub fn as_doubles<T>(&mut self, read: impl FnOnce(&[f64]) -> T) -> T {
        if self.single.is_none() {
            return read(self.x);
        }
        let windows = single::entries_and_bytes(self.x).1.to_vec();
        single::unpack(self.x);
        let result = read(self.x);
        single::pack(self.x);
        single::entries_and_bytes(self.x)
            .1
            .copy_from_slice(&windows);
        result
    }
}

impl Drop for Iterate<'_> {
    fn drop(&mut self) {
        self.widen();
    }
}

fn any_below<T: Copy + PartialOrd + Sync>(values: &[T], least: T) -> bool {
    // Without an early end within a chunk, it is vectorised.
    let in_chunk =
        |chunk: &[T]| vectorised!(chunk.iter().fold(false, |any, &it| any | (it < least)));
    values.par_chunks(CHUNK).any(in_chunk)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::backend::samples::{system, walks};

    #[test]
    fn a_time_that_is_too_long_for_single_precision_leaves_it() {
        let chain = walks(21);
        let system = System {
            source: RightHandSide::Point(0, 1.0),
            closed: false,
            ..system(&chain)
        };
        let mut values = vec![1.0; chain.layout().states()];
        let mut x = Iterate::new(&system, &mut values, true);
        let rows = chain.grouping(Half::Rows);
        for (factor, is_single) in [(1e3, true), (1e9, false)] {
            let masses = x.masses_and_flows(Half::Rows, &rows);
            let factors = vec![factor; rows.groups()];
            x.correct(&rows, &factors, &masses[..rows.groups()]);
            assert_eq!(x.single.is_some(), is_single);
        }
        drop(x);
        assert!(values.iter().all(|value| (value / 1e12 - 1.0).abs() < 1e-6));
    }
}
