//! When the remaining steps of uniformization can be summed without being taken.
//!
//! A step has no negative entry. So if it multiplies every entry of a vector by nearly the same
//! factor, every later step does too (Collatz and Wielandt). That holds for a chain that has
//! settled and for one that only leaks, and a slow leak cannot pass for rest.

use kronmark_kronecker::{Direction, Ranks};

use crate::solve::backend::{sum, sum_of_pairs};

/// How one step has changed a vector.
pub(super) struct Settling {
    /// The share of the vector that a step takes away.
    pub decay: f64,
    /// A bound on the relative error of going on like that, apart from `absolute`.
    pub relative: f64,
    /// And on the rest: forward its sum, backward its greatest entry.
    pub absolute: f64,
}

impl Settling {
    /// Whether `step` is one after which to look. Looks take a small share of the work.
    pub fn is_due(step: u64) -> bool {
        let spacing = (step / 8).next_power_of_two().max(64);
        (step + 1).is_multiple_of(spacing)
    }

    /// For `remaining` steps after `before`, with the relative error at about `tolerance`.
    pub fn of(
        ranks: &Ranks,
        direction: Direction,
        before: &[f64],
        after: &[f64],
        remaining: u64,
        tolerance: f64,
    ) -> Self {
        let lost = ranks.sum(sum_of_pairs(before, after, |before, after| before - after));
        let decay = if lost > 0.0 {
            lost / ranks.sum(sum(before))
        } else {
            0.0
        };
        Self::with_decay(ranks, decay, direction, before, after, remaining, tolerance)
    }

    /// The same, where the steps are to go on with this `decay`.
    pub fn with_decay(
        ranks: &Ranks,
        decay: f64,
        direction: Direction,
        before: &[f64],
        after: &[f64],
        remaining: u64,
        tolerance: f64,
    ) -> Self {
        let remaining = remaining.max(1) as f64;
        let slack = (1.0 - decay) * tolerance / remaining;
        let excess_of = |before: f64, after: f64| {
            (((before - after) - decay * before).abs() - slack * before).max(0.0)
        };
        let excesses = before.iter().zip(after).map(|(&a, &b)| excess_of(a, b));
        let excess = match direction {
            Direction::Forward => ranks.sum(sum_of_pairs(before, after, excess_of)),
            Direction::Backward => ranks.greatest(excesses.fold(0.0, f64::max)),
        };
        Self {
            decay,
            relative: tolerance.exp_m1(),
            absolute: excess * remaining * tolerance.exp(),
        }
    }
}
