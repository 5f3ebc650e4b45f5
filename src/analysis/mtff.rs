//! The mean time to first failure, the chance of each mode, and the chance of failure by a time.

use kronmark_mdd::Node;

use super::accuracy::Finding;
use super::ctmc::{Ctmc, member};
use super::log::Log;
use super::regenerative::require_one_delay_at_a_time;
use super::rewards::{ExpectedRewards, Occupancy, RewardRate, Target};
use super::{linear, over_time};
use crate::error::{ErrorKind, Result};
use crate::model::Expr;
use crate::options::{Options, Solver};

/// The ways from the initial marking to a failure.
struct Paths {
    failed: Node,
    /// The markings that can be visited before any failure.
    working: Node,
    /// Those of them from which a failure can still come.
    at_risk: Node,
}

/// Each mode is a name and the markings in which it holds.
pub(super) fn first_failure(
    ctmc: &mut Ctmc,
    modes: &[(&str, Node)],
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    if !times.is_empty() {
        ctmc.require_markovian()?;
    }
    let paths = Paths::new(ctmc, modes)?;
    require_one_delay_at_a_time(ctmc, paths.working)?;
    let [for_means, for_times] = &for_each_part(options, times);

    let (rewards, targets) = paths.means(ctmc, modes, for_means)?;
    let means = linear::evaluate(ctmc, &rewards, &targets, for_means, log);
    let mut findings = or_missing(means, &targets, &[None])?;
    if !times.is_empty() {
        let (rewards, target) = paths.chance_by_a_time(ctmc)?;
        let targets = [target];
        let chances = over_time::evaluate(
            ctmc,
            paths.at_risk,
            &rewards,
            &targets,
            times,
            for_times,
            log,
        );
        let times: Vec<_> = times.iter().copied().map(Some).collect();
        findings.extend(or_missing(chances, &targets, &times)?);
    }
    Ok(findings)
}

/// The options for the means, and for the chances by `times`. The solver that was asked for serves
/// the part that it is a method for.
fn for_each_part(options: &Options, times: &[f64]) -> [Options; 2] {
    let automatic = Options {
        solver: Solver::Auto,
        ..options.clone()
    };
    match !times.is_empty() && over_time::is_method(options.solver) {
        true => [automatic, options.clone()],
        false => [options.clone(), automatic],
    }
}

/// The chance of the opposite, at these ascending `positions` among the chances that
/// [`first_failure`] gives.
pub(super) fn opposites(
    ctmc: &mut Ctmc,
    (modes, times): (&[(&str, Node)], &[f64]),
    positions: &[usize],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let Paths {
        failed, at_risk, ..
    } = Paths::new(ctmc, modes)?;
    let [for_means, for_times] = &for_each_part(options, times);
    let beyond = ctmc.complement(at_risk)?;
    let (of_modes, of_times) =
        positions.split_at(positions.partition_point(|&at| at < modes.len()));
    let mut findings = Vec::new();
    if !of_modes.is_empty() {
        let (mut rewards, mut targets) = (ExpectedRewards::default(), Vec::new());
        for (name, set) in of_modes.iter().map(|&at| modes[at]) {
            let elsewhere = RewardRate::OnEntry(member(ctmc.reachable.difference(beyond, set)?));
            let chance = rewards.add(ctmc, Occupancy::UntilExit(at_risk), elsewhere)?;
            targets.push(Target::new(name, chance));
        }
        findings = linear::evaluate(ctmc, &rewards, &targets, for_means, log)?;
    }
    if !of_times.is_empty() {
        let mut rewards = ExpectedRewards::default();
        let saved = RewardRate::OnEntry(member(ctmc.reachable.difference(beyond, failed)?));
        let working = RewardRate::State(ctmc.time_passes());
        let chance = rewards.add(ctmc, Occupancy::Cumulative, saved)?
            + rewards.add(ctmc, Occupancy::Instant, working)?;
        let targets = [Target::new("not failed", chance)];
        let times: Vec<_> = of_times.iter().map(|at| times[at - modes.len()]).collect();
        findings.extend(over_time::evaluate(
            ctmc, at_risk, &rewards, &targets, &times, for_times, log,
        )?);
    }
    Ok(findings)
}

/// Keeps a part of the question that could not be solved from failing the other.
fn or_missing(
    findings: Result<Vec<Finding>>,
    targets: &[Target],
    times: &[Option<f64>],
) -> Result<Vec<Finding>> {
    let error = match findings {
        Err(error) if matches!(error.kind(), ErrorKind::Accuracy | ErrorKind::Limit) => error,
        other => return other,
    };
    let mut missing = Vec::new();
    for &time in times {
        for target in targets {
            let mut finding = Finding::missing(&target.name, error.clone());
            finding.outcome.time = time;
            missing.push(finding);
        }
    }
    Ok(missing)
}

impl Paths {
    fn new(ctmc: &mut Ctmc, modes: &[(&str, Node)]) -> Result<Self> {
        let failed = modes
            .iter()
            .try_fold(Node::EMPTY, |all, &(_, set)| ctmc.reachable.union(all, set))?;
        let not_failed = ctmc.complement(failed)?;
        let working = ctmc.reached_within(not_failed)?;
        let can_fail = ctmc.reachable.until(working, failed)?;
        Ok(Self {
            failed,
            working,
            at_risk: ctmc.reachable.intersection(working, can_fail)?,
        })
    }

    /// The mean time, and then the chance of each mode.
    fn means(
        &self,
        ctmc: &mut Ctmc,
        modes: &[(&str, Node)],
        options: &Options,
    ) -> Result<(ExpectedRewards, Vec<Target>)> {
        if self.at_risk != Node::EMPTY {
            ctmc.afford_shares(self.at_risk, linear::vectors(options))?;
        }
        let mut rewards = ExpectedRewards::default();
        let until_failure = Occupancy::UntilExit(self.at_risk);
        let is_certain = self.at_risk == self.working;
        let (time, next) = if self.working == Node::EMPTY {
            (Expr::ZERO, ctmc.reachable.initial())
        } else {
            let time = if is_certain {
                rewards.add(ctmc, until_failure, RewardRate::State(ctmc.time_passes()))?
            } else {
                Expr::number(f64::INFINITY)
            };
            (time, ctmc.reachable.successors(self.working)?)
        };

        let mut targets = vec![Target::new("mtff", time)];
        let first_failed = ctmc.reachable.intersection(next, self.failed)?;
        for &(name, set) in modes {
            let chance = match ctmc.reachable.intersection(first_failed, set)? {
                Node::EMPTY => Expr::ZERO,
                hits if is_certain && hits == first_failed => Expr::ONE,
                _ => rewards.add(ctmc, until_failure, RewardRate::OnEntry(member(set)))?,
            };
            targets.push(Target::new(name, chance));
        }
        Ok((rewards, targets))
    }

    fn chance_by_a_time(&self, ctmc: &mut Ctmc) -> Result<(ExpectedRewards, Target)> {
        let mut rewards = ExpectedRewards::default();
        let chance = if self.at_risk == Node::EMPTY {
            Expr::number((self.working == Node::EMPTY).into())
        } else {
            let failing = RewardRate::OnEntry(member(self.failed));
            rewards.add(ctmc, Occupancy::Cumulative, failing)?
        };
        Ok((rewards, Target::new("failed", chance)))
    }
}
