//! The certifier: from any candidate for the solution of a system to an enclosure of the true one.
//!
//! Fix the scale of a solution at a *reference*: one state `s`, or the source. Without the row and
//! the column of `s`, `−Q` is a nonsingular M-matrix. So a vector that gains in every other state
//! (a *subsolution*) lies below the solution that agrees with it at `s`, and one that loses in every
//! other state lies above it.
//!
//! Let `v` gain at least `margin · v D` in each of those states, and let the residual of the
//! candidate `x` be within `η · margin · v D`. Then `x + η v` is a subsolution and `x − η v` a
//! supersolution, so that for every state `j`
//!
//! ```text
//! x(j) / (x(s) + η v(s))  ≤  solution(j) / solution(s)  ≤  x(j) / (x(s) − η v(s)).
//! ```
//!
//! That is one relative bound for all entries, however small. Both inequalities are checked in one
//! pass each, with rounding counted in. How `v` and `x` were found does not matter.
//!
//! A rough enclosure also bounds `solution(j) / v(j)` by one number for all `j`. From then on `v`
//! is not needed: a candidate's own entries take its place, as they are near the solution.

mod floor;
mod lower_bounds;
mod residual;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(super) use self::lower_bounds::LowerBounds;
pub(super) use self::residual::{Residual, heaviest};
use super::backend::{Precision, ROUNDING, System, scale};
use super::driver::Driver;
use crate::error::Result;

/// What fixes the scale of a solution.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Reference {
    /// A state, if this rank holds it. Any source must lie there.
    State(Option<usize>),
    Source,
}

impl Reference {
    pub fn state(self) -> Option<usize> {
        match self {
            Self::State(state) => state,
            Self::Source => None,
        }
    }

    fn read<T: Precision>(self, system: &System, x: &[T]) -> f64 {
        match self {
            Self::State(state) => system.ranks().sum(state.map_or(0.0, |it| x[it].get())),
            Self::Source => 1.0,
        }
    }
}

/// What is kept of a strict subsolution: a byte for each state, until it is condensed.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Certificate {
    pub reference: Reference,
    margin: f64,
    at_reference: f64,
    /// The least and the greatest exit rate.
    exits: [f64; 2],
    /// Once it is known: the most that the floor under the entries adds to them.
    floor: Option<f64>,
    /// Once the `entries` are dropped: the most [`Enclosure::decay`] of the true solution.
    #[serde(default)]
    true_decay: Option<f64>,
    #[serde(skip)]
    pub entries: LowerBounds,
}

/// What a certificate proves of a candidate.
#[derive(Clone, Copy)]
pub(super) struct Enclosure {
    /// The shares by which an entry may be too small and too large, beside the reference.
    sides: [f64; 2],
    /// What rounding alone makes of their sum. No candidate can do better with this certificate.
    pub rounding: f64,
    /// The greatest ratio of the candidate to the subsolution, and that at the reference.
    pub worst_ratio: f64,
    reference_ratio: f64,
}

impl Enclosure {
    /// What [`Self::spread`] is while it is small. It is linear in the residual.
    pub fn width(&self) -> f64 {
        self.sides[0] + self.sides[1]
    }

    /// The ratios of the true entries to those of the candidate differ by at most this share.
    pub fn spread(&self) -> f64 {
        match self.sides[0] < 1.0 {
            true => self.width() / (1.0 - self.sides[0]),
            false => f64::INFINITY,
        }
    }

    /// How many times more the subsolution has fallen off in its worst state than at the reference.
    pub fn decay(&self) -> f64 {
        self.worst_ratio / self.reference_ratio
    }
}

/// A proved error: each true entry is within the share `relative` of its candidate, but for amounts
/// that add up to at most `absolute`. Backward, each of them is at most that.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub relative: f64,
    pub absolute: f64,
}

/// The relative error of an inflow or an outflow, as a [`Residual`] computes it.
pub(super) fn rounding_of_flows(system: &System) -> f64 {
    ROUNDING * (system.roundings + 8) as f64
}

impl Certificate {
    /// `None` unless `v` gains at least the share `least` of its outflow, in every state but the
    /// reference.
    pub fn check<T: Precision>(
        system: &System,
        reference: Reference,
        v: &[T],
        least: f64,
    ) -> Option<Self> {
        let residual = Residual::of(system, v, None, reference.state());
        let margin = -residual.deficit.max(-1.0) - 4.0 * rounding_of_flows(system);
        let at_reference = reference.read(system, v);
        (margin >= least && at_reference.is_normal() && at_reference > 0.0).then(|| Self {
            reference,
            margin,
            at_reference,
            exits: residual.exits,
            floor: None,
            true_decay: None,
            entries: LowerBounds::of(v),
        })
    }

    pub fn enclose<T: Precision>(&self, system: &System, x: &[T]) -> Enclosure {
        let reference_ratio = self.reference.read(system, x) / self.at_reference;
        let residual = match self.true_decay {
            None => Residual::of(system, x, Some(&self.entries), self.reference.state()),
            Some(decay) => self.residual_by_decay(system, x, decay, reference_ratio),
        };
        // The last term is for what the floor feeds into the states that are far above it.
        let unseen = 2.0 * rounding_of_flows(system) * residual.ratio + 4.0 * ROUNDING;
        let side = |residual: f64| match reference_ratio > 0.0 && reference_ratio.is_finite() {
            true => 1.01 * (residual.max(0.0) + unseen) / (self.margin * reference_ratio),
            false => f64::INFINITY,
        };
        Enclosure {
            sides: [residual.excess, residual.deficit].map(side),
            rounding: 2.0 * side(0.0),
            worst_ratio: residual.ratio,
            reference_ratio,
        }
    }

    /// Bounds on the residual in units of the subsolution, from that in units of `x` itself.
    fn residual_by_decay<T: Precision>(
        &self,
        system: &System,
        x: &[T],
        decay: f64,
        reference_ratio: f64,
    ) -> Residual {
        let own = Residual::of(system, x, None, self.reference.state());
        // If `x` is at most `k` times too large, the enclosure gives `k ≤ 1 + k · side`.
        let unseen = 2.0 * rounding_of_flows(system) + 4.0 * ROUNDING / reference_ratio.min(1.0);
        let side = 1.02 * (own.largest() + unseen) * decay / self.margin;
        let ratio = decay * reference_ratio / (1.0 - side).max(0.0);
        let scaled = |value: f64| {
            if ratio.is_finite() {
                value * ratio
            } else {
                f64::INFINITY
            }
        };
        Residual {
            excess: scaled(own.excess),
            deficit: scaled(own.deficit),
            ratio,
            ..own
        }
    }

    pub fn is_condensed(&self) -> bool {
        self.true_decay.is_some()
    }

    /// Whether no entry is so near the floor that it needs its own bound.
    pub fn can_condense<T: Precision>(&self, system: &System) -> bool {
        !self.is_condensed() && floor::is_far::<T>(system, &self.entries, self.exits[0])
    }

    /// Drops the entries, given a finite `enclosure` of any candidate. It must [be able
    /// to](Self::can_condense).
    pub fn condense(&mut self, enclosure: &Enclosure) {
        self.true_decay = Some(1.01 * enclosure.decay().max(1.0) * (1.0 + enclosure.spread()));
        (self.entries, self.floor) = (LowerBounds::default(), Some(0.0));
    }

    /// Gives `x`, which has this `enclosure`, the scale of the solution. `None` if a well may lie
    /// below the floor.
    pub fn conclude<T: Precision>(
        &mut self,
        system: &System,
        x: &mut [T],
        enclosure: &Enclosure,
        driver: &mut Driver,
    ) -> Result<Option<Bound>> {
        if self.floor.is_none() {
            self.floor = floor::influence::<T>(system, &self.entries, self.exits, driver)?;
        }
        let Some(floor) = self.floor else {
            return Ok(None);
        };
        let spread = enclosure.spread();
        // The floor is under both vectors, and `v` counts `η` times.
        let absolute = floor * (1.0 + enclosure.reference_ratio) * (1.0 + spread.min(1.0));
        let (factor, rounding) = match self.reference {
            Reference::State(_) => normalise(system, x),
            Reference::Source => (1.0, 0.0),
        };
        let misplaced = match system.closed {
            true => absolute * factor,
            false => absolute * factor * self.exits[1],
        };
        Ok(Some(Bound {
            relative: spread + (1.0 + spread) * (rounding + misplaced),
            absolute: absolute * factor,
        }))
    }
}

/// Scales the forward solution of a closed chain to a sum of 1, and that for a point source so that
/// as much leaves as enters. Returns the factor and its rounding.
pub(super) fn normalise<T: Precision>(system: &System, x: &mut [T]) -> (f64, f64) {
    let (wanted, (found, roundings)) = match system.closed {
        true => (1.0, T::mass(system.ranks(), x)),
        false => (system.point().1, T::leakage(system.chain, x)),
    };
    let factor = T::of(wanted) / found;
    scale(x, factor);
    let rounding = 1.01 * ROUNDING * (roundings + system.roundings + 2) as f64;
    (factor.get(), rounding)
}
