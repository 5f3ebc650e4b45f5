//! Derivatives by rates and by delays.
//!
//! An expected reward changes through its reward, which is differentiated exactly, and through the
//! process. That part comes from solves at nearby values of the parameter.

use super::system::DelaySystem;
use crate::analysis::accuracy::LEAST_TOLERANCE;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::{Derivative, Slopes};
use crate::analysis::extrapolation::{FIRST_STEP, extrapolate};
use crate::analysis::perturbation::Perturbation;
use crate::analysis::rewards::ExpectedRewards;
use crate::chain::Sign;
use crate::error::Result;
use crate::model::{DelayFamily, Expr, Model};
use crate::options::Options;
use crate::solve::NEGLIGIBLE;

/// A step by which no parameter of a delay changes by more than a tenth. It is infinite if none
/// changes.
pub(super) fn room_of_delays(model: &Model, system: &DelaySystem, by: &Perturbation) -> f64 {
    let value = |expr: &Expr| model.bind(expr).value(&[]);
    let running = system.region.running.iter();
    let room = |(size, parameter): (f64, &Expr)| match value(&by.variation.of(parameter)).abs() {
        0.0 => f64::INFINITY,
        change if change.is_finite() => 0.1 * size / change,
        _ => 0.0,
    };
    let sizes = running.flat_map(|running| &running.laws).flat_map(|law| {
        let [a, b] = &law.parameters;
        // The mean of a logarithm may be 0, or negative.
        let first = if law.family == DelayFamily::Lognormal {
            b
        } else {
            a
        };
        [(value(first), a), (value(b), b)]
    });
    sizes.map(room).fold(f64::INFINITY, f64::min)
}

pub(super) struct DelayDifferences<'a> {
    pub rewards: &'a ExpectedRewards,
    pub options: &'a Options,
}

impl DelayDifferences<'_> {
    /// Adds the scaled derivative of each member of `system`, within `accuracy` of the larger of
    /// itself and the member.
    pub fn add_slopes(
        &self,
        ctmc: &mut Ctmc,
        system: &mut DelaySystem,
        by: &Perturbation,
        accuracy: f64,
        slopes: &mut Slopes,
    ) -> Result<()> {
        let room = room_of_delays(&ctmc.model, system, by);
        // The two parts may cancel, as they do for a throughput that a parameter hardly limits.
        let tighter = (accuracy / 100.0).max(LEAST_TOLERANCE);
        let estimates = system.estimate(tighter, self.options)?;
        let values: Vec<_> = estimates.iter().map(|it| it.value).collect();
        let through_process = if room.is_finite() || by.moves_rates {
            let step = by.safe_step(ctmc, FIRST_STEP.min(room))?;
            let nearby = |step| self.log_values(ctmc, system, by, step, accuracy);
            extrapolate(&values, step, accuracy, nearby)?
        } else {
            vec![Derivative::default(); values.len()]
        };
        let rates = ctmc.rates()?;
        let mut read_changes = |of: fn(Expr) -> Expr| -> Result<Vec<f64>> {
            let rewards = system.members.iter().map(|&it| &self.rewards.list[it].rate);
            let changes = rewards.map(|rate| rate.with(of(by.variation.of(rate.expr()))));
            let sums = system.region.sums(ctmc, &rates, changes, Sign::Any)?;
            Ok((system.process).read(|times, firings| sums.read(times, firings)))
        };
        let own = read_changes(|change| change)?;
        let gross = read_changes(|change| change.uncancelled())?;
        for (at, &slot) in system.members.iter().enumerate() {
            slopes.slots[slot] = estimates[at];
            slopes.derivatives[slot].push(Derivative {
                value: through_process[at].value + own[at],
                noise: through_process[at].noise + tighter * gross[at],
            });
        }
        Ok(())
    }

    /// The logarithms of the members of `system` where the parameter is `step` away, and their
    /// error.
    fn log_values(
        &self,
        ctmc: &mut Ctmc,
        system: &mut DelaySystem,
        by: &Perturbation,
        step: f64,
        tolerance: f64,
    ) -> Result<(Vec<f64>, f64)> {
        let (region, options) = (&system.region, self.options);
        let moved = |expr: &Expr| by.variation.moved(expr, step);
        let subchain = ctmc.subchain_with_rates(region.set, moved, options)?;
        let rewards = system.members.iter();
        let rewards = rewards.map(|&slot| self.rewards.list[slot].rate.clone());
        let sums = region.sums(ctmc, &subchain.rates, rewards, Sign::NonNegative)?;
        let mut nearby = region.process(ctmc, &subchain, moved, options)?;
        nearby.start_from(&system.process, options)?;
        let tighter = (tolerance * step.abs() / 10.0).max(LEAST_TOLERANCE);
        let (values, _) = sums.solve(&mut nearby, tighter, options)?;
        system.process.work.iterations += nearby.work.iterations;
        let errors = values
            .iter()
            .map(|(value, error)| error / (value + NEGLIGIBLE));
        let logarithms = values.iter().map(|(value, _)| (value + NEGLIGIBLE).ln());
        Ok((logarithms.collect(), errors.fold(0.0, f64::max)))
    }
}
