//! Derivatives of values over time, and their errors.
//!
//! A run follows the derivatives beside the distribution, but controls only the errors of the
//! values. How far a derivative magnifies those shows in its difference from a coarser run.

use super::{AtTime, TransientSolver};
use crate::analysis::derivatives::{Derivative, Slopes};
use crate::analysis::log::Log;
use crate::analysis::perturbation::Perturbation;
use crate::analysis::rewards::Occupancy;
use crate::error::Result;
use crate::solve::{NEGLIGIBLE, ROUNDING};

/// The tolerance of a run is this much below the accuracy that is asked of its derivatives.
pub(super) const MARGIN: f64 = 250.0;
/// The ratio of the tolerances of the first two runs.
const COARSER: f64 = 1e3;
/// The error of a derivative is taken to be this many times what the values' errors suggest.
const CAUTION: f64 = 4.0;

impl TransientSolver<'_> {
    /// Compares the last run with a coarser one, and on later calls with a finer one.
    pub(super) fn compare_runs(&mut self, accuracy: f64, log: &mut Log) -> Result<Vec<Slopes>> {
        let coarse = if std::mem::replace(&mut self.is_spent, true) {
            let tolerance = (accuracy / MARGIN).min(self.last.tolerance / 2.0);
            let finer = log.aside(self.options, |options, log| {
                self.run(tolerance, options, log)
            })?;
            std::mem::replace(&mut self.last, finer)
        } else {
            let tolerance = (COARSER * self.last.tolerance).min(1e-2);
            log.aside(self.options, |_, log| {
                self.run(tolerance, self.options, log)
            })?
        };
        let both = self.at_times(&self.last).zip(self.at_times(&coarse));
        Ok(both
            .map(|(fine, coarse)| slopes(&fine, &coarse, &self.perturbations))
            .collect())
    }
}

fn slopes(fine: &AtTime, coarse: &AtTime, perturbations: &[Perturbation]) -> Slopes {
    let slots = fine.slots();
    let of_slot = |slot| {
        let by_parameter = |parameter| {
            let [fine, coarse] = [fine, coarse].map(|it| it.slope(slot, parameter, perturbations));
            let gain = match coarse.noise > 0.0 {
                true => (CAUTION * fine.noise / coarse.noise).min(1.0),
                false => 1.0,
            };
            Derivative {
                value: fine.value,
                noise: (CAUTION * fine.noise).max(gain * (fine.value - coarse.value).abs()),
            }
        };
        (0..perturbations.len()).map(by_parameter).collect()
    };
    Slopes {
        derivatives: (0..slots.len()).map(of_slot).collect(),
        slots,
    }
}

impl AtTime<'_> {
    /// What comes from the change of the distribution, plus what comes from that of the reward. Its
    /// noise is what it would be if the derivative magnified no error.
    fn slope(&self, slot: usize, parameter: usize, all: &[Perturbation]) -> Derivative {
        let Some((chain, reading)) = self.solved.filter(|_| !self.counts_time(slot)) else {
            return Derivative::default();
        };
        let TransientSolver { ctmc, rewards, .. } = self.solver;
        let accumulated = rewards.list[slot].occupancy == Occupancy::Cumulative;
        let get = |vector, function| reading.get(vector, function, accumulated);
        let changed = (1 + parameter) * rewards.list.len() + slot;
        let size_of_changed = changed + all.len() * rewards.list.len();
        let (through, own) = (get(1 + parameter, slot), get(0, changed));

        // The error of a sum whose terms have this `size`, if it is as good as that of `function`.
        let error = |function: usize, size: f64| {
            let found = chain
                .wanted
                .binary_search_by_key(&function, |it| it.function);
            found.map_or(0.0, |at| {
                let (error, value) = (reading.errors[at], get(0, function));
                let underflow = if self.time > 0.0 { NEGLIGIBLE } else { 0.0 };
                let size = size.max(value);
                error * (size / value.max(error + NEGLIGIBLE)).max(1.0)
                    + 4.0 * ROUNDING * size
                    + underflow
            })
        };
        let mut noise = error(size_of_changed, 0.0);
        if all[parameter].moves_rates && (self.time > 0.0 || ctmc.has_immediate_events()) {
            noise += error(slot, through.abs() + own.abs());
        }
        Derivative {
            value: through + own,
            noise,
        }
    }
}
