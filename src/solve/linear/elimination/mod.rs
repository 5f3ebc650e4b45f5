//! Sparse LU factors by the elimination of Grassmann, Taksar and Heyman (1985). A pivot is the sum
//! of the rates that are left, so nothing is subtracted and every probability keeps its relative
//! accuracy, however small.

mod dissection;
mod front;
mod graph;
mod markowitz;
mod multifrontal;
#[cfg(test)]
mod tests;

use kronmark_kronecker::Direction;

use super::balance::Moves;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::{ExtendedFloat, Number, ROUNDING, total};
use crate::watch::Watch;
use markowitz::Markowitz;
use multifrontal::Multifrontal;

/// The multiplications for each move that nested dissection may take. They are dense, so these take
/// about as long as the 3,000 sweeps of multilevel aggregation. A plane of a million states needs
/// a fifth of them, and a cube of a hundred thousand needs more than all.
pub(super) const DISSECTION: f64 = 15_000.0;

/// It takes seconds to find that a large chain cannot be eliminated within a `budget`. So its first
/// sixteenth is tried first, with twice its share: these states and steps.
pub(super) fn sample_of(states: usize, budget: f64) -> Option<(usize, f64)> {
    (states >= 1 << 16).then_some((states / 16, (budget / 8.0).max(4e6)))
}

/// The states in the order of their elimination, each with the rates that it had then.
trait Pivots {
    /// The state that was left for last.
    fn last(&self) -> Option<usize>;

    /// Passes the source of each state on to those that were eliminated after it.
    fn pass_on(&self, direction: Direction, values: &mut [ExtendedFloat]);

    /// Finds the value of each of the first `count` pivots from those of the states after it.
    fn substitute(&self, direction: Direction, count: usize, values: &mut [ExtendedFloat]);

    /// The most roundings in an entry of a solution, if each rate came with `given`.
    fn roundings(&self, given: usize) -> usize;
}

enum PivotOrder {
    CheapestFirst(Markowitz),
    Dissected(Multifrontal),
}

pub(super) struct Factors {
    order: PivotOrder,
    /// The last state of a closed chain has nowhere to go, and is no pivot.
    closed: bool,
}

/// Whether nested dissection of `chain` fits in the memory, and takes at most `budget`
/// multiplications.
pub(super) fn can_dissect(chain: &dyn Moves<f64>, budget: f64, watch: &Watch) -> bool {
    Multifrontal::plan(chain, None, budget, watch).is_some()
}

impl Factors {
    /// Eliminates the cheapest state first, and `last` last. `None` if that takes more than
    /// `budget` steps.
    pub fn new<T: Number>(
        chain: &dyn Moves<T>,
        closed: bool,
        last: Option<usize>,
        budget: f64,
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let order =
            Markowitz::new(chain, closed, last, budget, watch)?.map(PivotOrder::CheapestFirst);
        Ok(order.map(|order| Self { order, closed }))
    }

    /// Eliminates by nested dissection, and `last` last. `None` if that takes more than `budget`
    /// multiplications, or more memory, range or digits than there are.
    pub fn dissected(
        chain: &dyn Moves<f64>,
        closed: bool,
        last: Option<usize>,
        budget: f64,
        options: &Options,
    ) -> Result<Option<Self>> {
        let fronts = Multifrontal::new(chain, closed, last, budget, &options.watch);
        options.watch.check()?;
        let order = fronts.map(PivotOrder::Dissected);
        let factors = order.map(|order| Self { order, closed });
        Ok(factors.filter(|factors| factors.estimated_error() <= options.tolerance))
    }

    /// The factors of another `chain` by the same method, with the state `last` last.
    pub fn of(
        &self,
        chain: &dyn Moves<f64>,
        closed: bool,
        last: Option<usize>,
        options: &Options,
    ) -> Result<Option<Self>> {
        let budget = f64::INFINITY;
        match self.order {
            PivotOrder::CheapestFirst(_) => Self::new(chain, closed, last, budget, &options.watch),
            PivotOrder::Dissected(_) => Self::dissected(chain, closed, last, budget, options),
        }
    }

    fn pivots(&self) -> &dyn Pivots {
        match &self.order {
            PivotOrder::CheapestFirst(pivots) => pivots,
            PivotOrder::Dissected(pivots) => pivots,
        }
    }

    /// The state that was left for last.
    pub fn last(&self) -> Option<usize> {
        self.pivots().last()
    }

    /// Overwrites `x` with the solution for the right-hand side `source`. Backward in a closed
    /// chain, it is the one that is zero in the last state.
    pub fn solve<T: Number>(&self, direction: Direction, source: impl Fn(usize) -> T, x: &mut [T]) {
        let mut values: Vec<ExtendedFloat> = (0..x.len()).map(|state| source(state).to()).collect();
        self.pivots().pass_on(direction, &mut values);
        let anchor = self.last().filter(|_| self.closed);
        if let Some(anchor) = anchor {
            values[anchor] = ExtendedFloat::new((direction == Direction::Forward).into());
        }
        let count = x.len() - usize::from(anchor.is_some());
        self.pivots().substitute(direction, count, &mut values);
        let mass = match (direction, anchor) {
            (Direction::Forward, Some(_)) => total(&values),
            _ => ExtendedFloat::new(1.0),
        };
        for (entry, value) in x.iter_mut().zip(values) {
            *entry = (value / mass).to();
        }
    }

    /// Overwrites `totals` with the total of `source` from each state until the last one is reached
    /// or the chain is left.
    pub fn totals_until_last(&self, source: &[f64], totals: &mut [f64]) {
        let mut values: Vec<ExtendedFloat> = source.iter().map(|amount| amount.to()).collect();
        self.pivots().pass_on(Direction::Backward, &mut values);
        if let Some(last) = self.last() {
            values[last] = ExtendedFloat::default();
        }
        self.pivots()
            .substitute(Direction::Backward, totals.len() - 1, &mut values);
        for (total, value) in totals.iter_mut().zip(values) {
            *total = value.get();
        }
    }

    /// A proved bound on the relative error of each entry of a solution whose source is not
    /// negative.
    ///
    /// By the Markov chain tree theorem an entry is a ratio of sums of products with one rate from
    /// each row, so the relative changes of all rows in all steps add up (O'Cinneide, 1993).
    /// `given` is the number of roundings already in each rate.
    pub fn error_bound(&self, given: usize) -> f64 {
        (1.01 * ROUNDING * (self.pivots().roundings(given) + 2) as f64).exp_m1()
    }

    /// Roundings add up like a random walk, far more slowly than the bound allows.
    pub fn estimated_error(&self) -> f64 {
        (self.error_bound(0) * ROUNDING).sqrt()
    }
}
