//! One linear system, as every method and the certifier see it.

use kronmark_kronecker::{Direction, Ranks, Relaxation, RightHandSide};

use super::number::FLOOR;
use crate::chain::{Entrywise, Generator};

/// Just enough to keep sweeps from circling. More would slow the fall of an entry that is far too
/// large.
pub(in crate::solve) const DAMPING: f64 = 0.98;

/// `x (−Q + discount · D) = source`, or the same backward. The source is never negative.
#[derive(Clone, Copy)]
pub(in crate::solve) struct System<'a> {
    pub chain: &'a dyn Generator,
    pub direction: Direction,
    pub source: RightHandSide<'a>,
    /// Nothing leaves the chain. The system is then a forward one with no source, and `x` sums to 1.
    pub closed: bool,
    /// Each state is also left for good, at this share of its exit rate.
    pub discount: f64,
    /// The most roundings in one rate, inflow or exit rate.
    pub roundings: usize,
    /// Whether a method may hold a byte a state beside a vector of doubles.
    pub has_spare_bytes: bool,
    /// Backward only: the time spent in each state after a start in every one, which solves
    /// `weights (−Q) = 1`. They guide a method, and no proof rests on them.
    pub weights: &'a [f64],
    /// The states and rates of the leaks that `chain` has gained since the weights were found.
    pub leaks: &'a [(usize, f64)],
}

impl<'a> System<'a> {
    pub fn ranks(&self) -> &'a Ranks {
        self.chain.ranks()
    }

    pub fn entrywise(&self) -> &'a dyn Entrywise {
        (self.chain.entrywise()).expect("a method that needs the moves is prepared only with them")
    }

    pub fn relax(&self, relaxation: f64) -> Relaxation {
        Relaxation {
            discount: self.discount,
            floor: FLOOR,
            ..Relaxation::by(relaxation)
        }
    }

    /// The state of a point source if this rank holds it, and the amount.
    pub fn point(&self) -> (Option<usize>, f64) {
        let (state, amount) = match self.source {
            RightHandSide::Point(state, amount) => (Some(state), amount),
            RightHandSide::None | RightHandSide::Dense(_) => (None, 0.0),
        };
        (state, self.ranks().sum(amount))
    }

    pub fn has_dense_source(&self) -> bool {
        matches!(self.source, RightHandSide::Dense(_))
    }
}
