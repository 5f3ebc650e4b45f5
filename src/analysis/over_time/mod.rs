//! Finds the expected rewards that depend on a time.

mod backward;
mod problem;
mod sensitivity;

use kronmark_kronecker::Ranks;
use kronmark_mdd::Node;

pub(super) use backward::{Payoff, value_within};
use problem::TransientProblem;
pub(super) use problem::tangible_chain;

use super::accuracy::{Estimate, Estimates, Finding, refine};
use super::ctmc::{Ctmc, member};
use super::log::Log;
use super::perturbation::Perturbation;
use super::rewards::{ExpectedRewards, Occupancy, RewardRate, Target};
use super::spread;
use super::stored::{self, Subject};
use super::value_vector::ValueVector;
use crate::error::{Error, Result};
use crate::options::{Options, Solver, check_time};
use crate::solve::transient::Reading;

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
        Perturbation::all(ctmc, rewards, log)?
    } else {
        Vec::new()
    };
    let chain = (!rewards.list.is_empty())
        .then(|| TransientProblem::new(ctmc, set, ranks, rewards, &perturbations, options))
        .transpose()?;

    let course = Course {
        ctmc,
        set,
        rewards,
        chain: chain.as_ref(),
        times,
        ascending: &ascending,
    };
    let mut last = Run::default();
    let mut findings = refine(targets, options, |tolerance| {
        last = course.run(tolerance, options, log)?;
        let at_times = course.at_times(&last);
        Ok(at_times
            .flat_map(|it| it.findings(targets, options))
            .collect())
    })?;
    if options.sensitivity {
        let question = (targets, &perturbations[..]);
        sensitivity::attach(&course, last, question, &mut findings, options, log)?;
    }
    Ok(findings)
}

/// The expected rewards of one question, at its times.
struct Course<'a> {
    ctmc: &'a Ctmc,
    set: Node,
    rewards: &'a ExpectedRewards,
    /// `None` if there are no rewards.
    chain: Option<&'a TransientProblem>,
    times: &'a [f64],
    ascending: &'a [f64],
}

/// One pass over all times.
#[derive(Default)]
struct Run {
    tolerance: f64,
    /// The earliest first.
    readings: Vec<Reading>,
}

impl Course<'_> {
    fn run(&self, tolerance: f64, options: &Options, log: &mut Log) -> Result<Run> {
        let solve = |chain: &TransientProblem| chain.solve(self.ascending, tolerance, options, log);
        Ok(Run {
            tolerance,
            readings: self.chain.map(solve).transpose()?.unwrap_or_default(),
        })
    }

    /// In the order asked.
    fn at_times<'a>(&'a self, run: &'a Run) -> impl Iterator<Item = AtTime<'a>> {
        self.times.iter().map(|&time| {
            let at = self.ascending.partition_point(|&earlier| earlier < time);
            AtTime {
                course: self,
                time,
                solved: self.chain.zip(run.readings.get(at)),
            }
        })
    }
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
    let (value, own, bound): (f64, f64, f64) =
        stored::once(ctmc, subject, options, log, |ctmc, log| {
            let mut problem =
                TransientProblem::new(ctmc, set, Ranks::alone(), &rewards, &[], options)?;
            problem.add_terminal(ctmc, &rewards, later)?;
            let reading = &problem.solve(&[time], options.tolerance, options, log)?[0];
            let value = problem.wanted.iter().map(|it| reading.value(it)).sum();
            let bound = (0..problem.wanted.len()).map(|at| reading.bound(at)).sum();
            Ok((value, reading.errors.iter().sum(), bound))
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
    let with_later = |own: f64| own + relative * (value + own) + absolute;
    let bound = if later.is_proved {
        bound
    } else {
        f64::INFINITY
    };
    Ok(Estimate::bounded(value, with_later(own), with_later(bound)))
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
    course: &'a Course<'a>,
    time: f64,
    /// `None` if there are no rewards.
    solved: Option<(&'a TransientProblem, &'a Reading)>,
}

impl AtTime<'_> {
    fn findings(&self, targets: &[Target], options: &Options) -> Vec<Finding> {
        let model = &*self.course.ctmc.model;
        let slots = &self.slots();
        let mut findings = Estimates { model, slots }.assess(targets, options);
        for finding in &mut findings {
            finding.outcome.time = Some(self.time);
        }
        findings
    }

    fn slots(&self) -> Vec<Estimate> {
        let Course { ctmc, rewards, .. } = self.course;
        let mut slots = vec![Estimate::exact(0.0); rewards.list.len()];
        let Some((chain, reading)) = self.solved else {
            return slots;
        };
        for (at, wanted) in chain.wanted.iter().enumerate() {
            let Some(slot) = slots.get_mut(wanted.function) else {
                continue;
            };
            let value = reading.value(wanted);
            let is_exact = self.time == 0.0 && (value == 0.0 || !ctmc.has_immediate_events());
            *slot = if self.counts_time(wanted.function) {
                Estimate::exact(if wanted.accumulated { self.time } else { 1.0 })
            } else if is_exact {
                Estimate::exact(value)
            } else {
                Estimate::bounded(value, reading.errors[at], reading.bound(at))
            };
        }
        slots
    }

    /// Whether `slot` earns 1 for each time unit on every path.
    fn counts_time(&self, slot: usize) -> bool {
        let Course { ctmc, rewards, .. } = self.course;
        self.course.set == ctmc.all()
            && rewards.list[slot].rate == RewardRate::State(ctmc.time_passes())
    }
}
