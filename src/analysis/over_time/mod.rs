//! Finds the expected rewards that depend on a time.

mod backward;
mod problem;
mod sensitivity;

use std::collections::BTreeSet;

use kronmark_kronecker::Ranks;
use kronmark_mdd::Node;

pub(super) use backward::{Payoff, value_within};
use problem::TransientProblem;
pub(super) use problem::tangible_chain;

use super::accuracy::{Estimate, LEAST_TOLERANCE};
use super::ctmc::{Ctmc, RewardRate, member};
use super::derivatives::Slopes;
use super::log::Log;
use super::perturbation::{Perturbation, Variation};
use super::reward_solver::RewardSolver;
use super::rewards::{ExpectedRewards, Occupancy};
use super::stored::{self, SolveKey};
use super::value_vector::ValueVector;
use crate::error::Result;
use crate::options::{Options, check_time};
use crate::solve::transient::Reading;

/// The expected rewards of one question at its times, where they count only until a set is left.
pub(super) struct TransientSolver<'a> {
    ctmc: &'a Ctmc,
    set: Node,
    rewards: &'a ExpectedRewards,
    /// `None` if there are no rewards.
    chain: Option<TransientProblem>,
    times: &'a [f64],
    ascending: Vec<f64>,
    options: &'a Options,
    perturbations: Vec<Perturbation>,
    last: Run,
    /// Whether derivatives have been read off the last run.
    is_spent: bool,
}

/// One pass over all times.
#[derive(Default)]
struct Run {
    tolerance: f64,
    /// The earliest first.
    readings: Vec<Reading>,
}

impl<'a> TransientSolver<'a> {
    pub fn new(
        ctmc: &'a mut Ctmc,
        (set, ranks): (Node, &Ranks),
        rewards: &'a ExpectedRewards,
        times: &'a [f64],
        options: &'a Options,
        log: &mut Log,
    ) -> Result<Self> {
        options.require_method(true)?;
        let ascending = ascending(times)?;
        let perturbations = match options.sensitivity {
            true => Perturbation::all(ctmc, rewards, log)?,
            false => Vec::new(),
        };
        let chain = (!rewards.list.is_empty())
            .then(|| TransientProblem::new(ctmc, set, ranks, rewards, &perturbations, options))
            .transpose()?;
        Ok(Self {
            ctmc,
            set,
            rewards,
            chain,
            times,
            ascending,
            options,
            perturbations,
            last: Run::default(),
            is_spent: false,
        })
    }

    fn run(&self, tolerance: f64, options: &Options, log: &mut Log) -> Result<Run> {
        let solve =
            |chain: &TransientProblem| chain.solve(&self.ascending, tolerance, options, log);
        Ok(Run {
            tolerance,
            readings: self
                .chain
                .as_ref()
                .map(solve)
                .transpose()?
                .unwrap_or_default(),
        })
    }

    /// In the order asked.
    fn at_times<'b>(&'b self, run: &'b Run) -> impl Iterator<Item = AtTime<'b>> {
        self.times.iter().map(|&time| {
            let at = self.ascending.partition_point(|&earlier| earlier < time);
            AtTime {
                solver: self,
                time,
                solved: self.chain.as_ref().zip(run.readings.get(at)),
            }
        })
    }
}

impl RewardSolver for TransientSolver<'_> {
    const FINEST: f64 = sensitivity::MARGIN * LEAST_TOLERANCE;
    const CARRIES_DERIVATIVES: bool = true;

    fn estimate(&mut self, tolerance: f64, log: &mut Log) -> Result<Vec<Vec<Estimate>>> {
        self.last = self.run(tolerance, self.options, log)?;
        let slots = self.at_times(&self.last).map(|it| it.slots()).collect();
        if !self.options.sensitivity {
            self.last = Run::default();
        }
        Ok(slots)
    }

    fn variations(&mut self, _: &mut Log) -> Result<Vec<Variation>> {
        Ok(Perturbation::variations(&self.perturbations))
    }

    fn slopes(&mut self, accuracy: f64, _: &BTreeSet<usize>, log: &mut Log) -> Result<Vec<Slopes>> {
        self.compare_runs(accuracy, log)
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
    let subject = SolveKey {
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
    solver: &'a TransientSolver<'a>,
    time: f64,
    /// `None` if there are no rewards.
    solved: Option<(&'a TransientProblem, &'a Reading)>,
}

impl AtTime<'_> {
    fn slots(&self) -> Vec<Estimate> {
        let TransientSolver { ctmc, rewards, .. } = self.solver;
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
        let TransientSolver { ctmc, rewards, .. } = self.solver;
        self.solver.set == ctmc.all()
            && rewards.list[slot].rate == RewardRate::State(ctmc.time_passes())
    }
}
