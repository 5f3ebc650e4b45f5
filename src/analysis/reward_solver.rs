//! From expected rewards to values and their derivatives, whichever method finds the former.

use std::collections::BTreeSet;

use super::accuracy::{Estimate, Estimates, Finding, LEAST_TOLERANCE, refine};
use super::derivatives::{ChainRule, Slopes};
use super::log::Log;
use super::perturbation::Variation;
use super::rewards::Target;
use crate::error::Result;
use crate::model::Model;
use crate::options::Options;

/// Finds the expected rewards of one question. It gives a list of them for each of its times, or
/// else one list.
pub(super) trait RewardSolver {
    /// The least error of a derivative, as a share of its reward.
    const FINEST: f64 = LEAST_TOLERANCE;
    /// Whether the derivatives come from the same run as the rewards, and magnify its error.
    const CARRIES_DERIVATIVES: bool = false;

    /// The rewards, each within the relative `tolerance` if rounding allows that.
    fn estimate(&mut self, tolerance: f64, log: &mut Log) -> Result<Vec<Vec<Estimate>>>;

    /// The parameters that have derivatives.
    fn variations(&mut self, log: &mut Log) -> Result<Vec<Variation>>;

    /// The derivatives of at least the `needed` rewards, each within the share `accuracy` of the
    /// larger of itself and its reward.
    fn slopes(
        &mut self,
        accuracy: f64,
        needed: &BTreeSet<usize>,
        log: &mut Log,
    ) -> Result<Vec<Slopes>>;

    /// Adds what else it has to say to the findings, and to the log.
    fn finish(self, _findings: &mut [Finding], _log: &mut Log) -> Result<()>
    where
        Self: Sized,
    {
        Ok(())
    }
}

/// `targets` at each of `times` in turn, or else once, with rewards as accurate as they need.
pub(super) fn find_values<S: RewardSolver>(
    mut solver: S,
    model: &Model,
    (targets, times): (&[Target], &[f64]),
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let for_values = &Options {
        sensitivity: options.sensitivity && S::CARRIES_DERIVATIVES,
        ..options.clone()
    };
    let mut findings = refine(targets, for_values, |tolerance| {
        let mut findings = Vec::new();
        for (at, slots) in solver.estimate(tolerance, log)?.iter().enumerate() {
            for mut finding in (Estimates { model, slots }).assess(targets, options) {
                finding.outcome.time = times.get(at).copied();
                findings.push(finding);
            }
        }
        Ok(findings)
    })?;
    if options.sensitivity {
        let variations = &solver.variations(log)?;
        let chain_rule = ChainRule {
            model,
            targets,
            variations,
            options,
        };
        chain_rule.attach(&mut findings, S::FINEST, |accuracy, needed| {
            solver.slopes(accuracy, needed, log)
        })?;
    }
    solver.finish(&mut findings, log)?;
    Ok(findings)
}
