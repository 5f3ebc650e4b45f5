//! Finds the expected rewards that depend on a time.

mod backward;
mod problem;

use kronmark_kronecker::Ranks;
use kronmark_mdd::Node;

pub(super) use backward::{Payoff, value_within};
use problem::TransientProblem;
pub(super) use problem::tangible_chain;

use super::accuracy::{Estimate, Estimates, Finding, refine};
use super::ctmc::{Ctmc, member};
use super::derivatives::{Derivative, Perturbation, attach_derivatives, gradient};
use super::log::Log;
use super::rewards::{ExpectedRewards, Occupancy, RewardRate, Target};
use super::spread;
use super::stored::{self, Subject};
use super::value_vector::ValueVector;
use crate::error::{Error, Result};
use crate::model::Expr;
use crate::options::{Options, Solver, check_time};
use crate::solve::evolution::Reading;
use crate::solve::{ROUNDING, dot};

/// Whether `solver` follows a chain over time, and solves no linear system.
pub(super) fn is_method(solver: Solver) -> bool {
    matches!(
        solver,
        Solver::Uniformization | Solver::Faber | Solver::Krylov | Solver::TrBdf2
    )
}

/// `targets` at each of `times` in turn, where `rewards` count only until `set` is left.
pub(super) fn evaluate(
    ctmc: &mut Ctmc,
    set: Node,
    rewards: &ExpectedRewards,
    targets: &[Target],
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    if options.solver != Solver::Auto && !is_method(options.solver) {
        let message = format!("`{}` is not a method over time", options.solver);
        return Err(
            Error::usage(message).with_help("use `uniformization`, `faber`, `krylov` or `tr-bdf2`")
        );
    }
    let subject = Subject {
        names: targets.iter().map(|target| target.name.as_str()).collect(),
        sets: vec![set],
        times,
    };
    stored::once(ctmc, subject, options, log, |ctmc, log| {
        spread::where_possible(ctmc, options, log, |ctmc, ranks, log| {
            evaluate_on(ctmc, (set, ranks), rewards, targets, times, options, log)
        })
    })
}

fn evaluate_on(
    ctmc: &mut Ctmc,
    (set, ranks): (Node, &Ranks),
    rewards: &ExpectedRewards,
    targets: &[Target],
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let ascending = ascending(times)?;
    let perturbations = if options.sensitivity {
        Perturbation::all(ctmc, log)?
    } else {
        Vec::new()
    };
    let chain = (!rewards.list.is_empty())
        .then(|| TransientProblem::new(ctmc, set, ranks, rewards, &perturbations, options))
        .transpose()?;

    refine(targets, options, |tolerance| {
        let readings = chain
            .as_ref()
            .map(|chain| chain.solve(&ascending, tolerance, options, log))
            .transpose()?;
        let mut findings = Vec::new();
        for &time in times {
            let at = ascending.partition_point(|&earlier| earlier < time);
            let instant = AtTime {
                ctmc,
                rewards,
                perturbations: &perturbations,
                time,
                solved: chain.as_ref().zip(readings.as_ref().map(|all| &all[at])),
            };
            findings.extend(instant.findings(targets, options, log));
        }
        Ok(findings)
    })
}

/// From the initial marking, the chance of entering `goal` from `set` within `time`, plus the mean
/// of `later` over the paths that are still in `set` then. `later` is within the tolerance.
pub(super) fn chance_with_terminal(
    ctmc: &mut Ctmc,
    (set, goal): (Node, Node),
    time: f64,
    later: &ValueVector,
    options: &Options,
    log: &mut Log,
) -> Result<Estimate> {
    let mut rewards = ExpectedRewards::default();
    rewards.add(
        ctmc,
        Occupancy::Cumulative,
        RewardRate::OnEntry(member(goal)),
    )?;
    let subject = Subject {
        names: vec!["the wait before an interval"],
        sets: vec![set, goal],
        times: &[time],
    };
    let (value, own): (f64, f64) = stored::once(ctmc, subject, options, log, |ctmc, log| {
        let mut problem = TransientProblem::new(ctmc, set, Ranks::alone(), &rewards, &[], options)?;
        problem.add_terminal(ctmc, &rewards, later)?;
        let reading = &problem.solve(&[time], options.tolerance, options, log)?[0];
        let value = problem.wanted.iter().map(|it| reading.value(it)).sum();
        Ok((value, reading.errors.iter().sum()))
    })?;

    // The errors of `later` reach the mean just as its values do.
    let entries = || later.values.iter().zip(&*later.errors);
    let greatest = entries()
        .map(|(value, error)| error / value)
        .fold(0.0, f64::max);
    let relative = greatest.min(options.tolerance);
    let absolute = entries()
        .map(|(value, error)| error - relative * value)
        .fold(0.0, f64::max);
    Ok(Estimate::non_negative(
        value,
        own + relative * (value + own) + absolute,
    ))
}

fn ascending(times: &[f64]) -> Result<Vec<f64>> {
    let mut times = times
        .iter()
        .map(|&time| check_time(time))
        .collect::<Result<Vec<_>>>()?;
    times.sort_by(f64::total_cmp);
    times.dedup();
    Ok(times)
}

/// The expected rewards at one time.
struct AtTime<'a> {
    ctmc: &'a Ctmc,
    rewards: &'a ExpectedRewards,
    perturbations: &'a [Perturbation],
    time: f64,
    /// `None` if there are no rewards.
    solved: Option<(&'a TransientProblem, &'a Reading)>,
}

impl AtTime<'_> {
    fn findings(&self, targets: &[Target], options: &Options, log: &mut Log) -> Vec<Finding> {
        let model = &*self.ctmc.model;
        let slots = &self.slots(|reading| &reading.errors);
        let estimates = Estimates { model, slots };
        let mut findings = estimates.assess(targets, options);
        if options.bounds {
            let slots = &self.slots(|reading| &reading.bounds);
            Estimates { model, slots }.attach_bounds(targets, &mut findings, options, log);
        }
        for (target, finding) in targets.iter().zip(&mut findings) {
            finding.outcome.time = Some(self.time);
            if let (Ok(expr), true) = (&target.expr, options.sensitivity) {
                let derivatives = self.derivatives(expr, estimates);
                attach_derivatives(finding, self.perturbations, &derivatives, options);
            }
        }
        findings
    }

    fn slots(&self, errors: impl Fn(&Reading) -> &[f64]) -> Vec<Estimate> {
        let mut slots = vec![Estimate::exact(0.0); self.rewards.list.len()];
        let Some((chain, reading)) = self.solved else {
            return slots;
        };
        for (wanted, &error) in chain.wanted.iter().zip(errors(reading)) {
            let value = reading.value(wanted);
            let is_exact = self.time == 0.0 && (value == 0.0 || !self.ctmc.has_immediate_events());
            slots[wanted.function] = if is_exact {
                Estimate::exact(value)
            } else {
                Estimate::non_negative(value, error)
            };
        }
        slots
    }

    fn derivatives(&self, expr: &Expr, estimates: Estimates) -> Vec<Derivative> {
        let gradient = gradient(expr, estimates);
        let terms = gradient.iter().zip(estimates.slots);
        let size: f64 = terms
            .map(|(weight, slot)| (weight * slot.value).abs())
            .sum();
        let derivative = |(number, by): (usize, &Perturbation)| {
            let of_slots: Vec<_> = (0..gradient.len())
                .map(|slot| self.derivative_of_slot(slot, number))
                .collect();
            Derivative {
                value: estimates.of(&by.of(expr)).value + dot(&gradient, &of_slots),
                noise: 16.0 * ROUNDING * size,
            }
        };
        self.perturbations
            .iter()
            .enumerate()
            .map(derivative)
            .collect()
    }

    /// What comes from the change of the distribution, plus what comes from that of the reward.
    fn derivative_of_slot(&self, slot: usize, parameter: usize) -> f64 {
        let accumulated = self.rewards.list[slot].occupancy == Occupancy::Cumulative;
        let changed_reward = (1 + parameter) * self.rewards.list.len() + slot;
        self.solved.map_or(0.0, |(_, reading)| {
            reading.get(1 + parameter, slot, accumulated)
                + reading.get(0, changed_reward, accumulated)
        })
    }
}
