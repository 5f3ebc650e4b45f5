//! Sweeps of a vector in single precision, which move half the bytes and fill half the registers.

use super::exit::ExitRates;
use super::grouping::Grouping;
use super::operator::Operator;
use super::tiles::Tiles;
use crate::index::{BandIndex, IndexVec};
use crate::kernel::BandRates;
use crate::pass::{Change, Direction, Relaxation, RightHandSide};

/// An [`Operator`] for forward vectors of `f32`. Its sweeps round the rates too. Its sums do not,
/// and are made in double precision.
pub struct SingleOperator<'a> {
    operator: &'a Operator,
    /// A sweep does not depend on the unit of time, so the rates are multiplied by this to make the
    /// least one 1. No flow is then smaller than its source.
    scale: f64,
    stiffness: f64,
    bands: IndexVec<BandIndex, (Tiles<f32>, ExitRates<f32>)>,
}

impl<'a> SingleOperator<'a> {
    /// The most that an exit rate may be times the least rate.
    const MOST_STIFFNESS: f64 = 1e8;

    /// `None` if `operator` has no move, or is too stiff.
    pub fn new(operator: &'a Operator) -> Option<Self> {
        let scale = operator.least_rate().recip();
        let ceilings = operator.exits.iter().map(ExitRates::ceiling);
        let stiffness = scale * ceilings.fold(0.0, f64::max);
        if !(scale.is_normal() && stiffness <= Self::MOST_STIFFNESS) {
            return None;
        }
        let plan = operator.plan(Direction::Forward);
        let bands = operator.exits.enumerated().map(|(band, exits)| {
            let tiles = &plan.of_band(band).tiles;
            (tiles.narrowed(scale), exits.narrowed(scale))
        });
        Some(Self {
            operator,
            scale,
            stiffness,
            bands: bands.collect(),
        })
    }

    /// Whether no sweep overflows, of a vector with this sum and with a `source` of this size. No flow
    /// is more than about the greatest exit rate times the sum.
    pub fn can_sweep(&self, sum: f64, source: f64) -> bool {
        (sum + self.scale * source) * self.stiffness <= f32::MAX.into()
    }

    /// A forward [`Operator::sweep`], in which `rhs` counts `source` times. Given the `least` entry
    /// that counts, it measures the change.
    pub fn sweep(
        &self,
        relaxation: Relaxation,
        (source, rhs): (f64, RightHandSide),
        x: &mut [f32],
        least: Option<f32>,
    ) -> Change {
        let plan = self.operator.plan(Direction::Forward);
        let rates = |band| BandRates {
            tiles: &self.bands[band].0,
            exit: &self.bands[band].1,
            scale: self.scale,
            source: self.scale * source,
        };
        let kernel = self.operator.kernel;
        kernel.sweep(plan, rates, relaxation, rhs, x, least)
    }

    /// As [`Grouping::masses_and_flows`].
    pub fn masses_and_flows(&self, grouping: &Grouping, x: &[f32]) -> Vec<f64> {
        (grouping.flows).of(&self.operator.layout, self.operator.kernel, x)
    }

    /// Multiplies each entry of `x` by the factor of its group.
    pub fn scale(&self, grouping: &Grouping, x: &mut [f32], factors: &[f64]) {
        grouping.update_with(x, factors, |value, factor| value * factor);
    }
}
