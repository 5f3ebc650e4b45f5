//! Finds the expected rewards that do not depend on a time, with one linear system for each set of
//! markings that they are over.

mod adjoint;
mod conditioning;
mod differences;
mod saving;
mod sensitivity;
mod system;
mod totals;

use kronmark_kronecker::{Ranks, RewardSums};
use serde::{Deserialize, Serialize};

pub(super) use differences::{FINEST, FIRST_STEP, extrapolate};
pub(super) use system::{LinearSystem, refuse_method_over_time};
pub(super) use totals::total_until_exit;

use super::accuracy::{Estimate, Estimates, Finding, refine};
use super::ctmc::Ctmc;
use super::log::Log;
use super::rewards::{ExpectedRewards, SharedSet, Target};
use super::stored::{self, Subject};
use super::{regenerative, spread};
use crate::error::{Error, Result};
use crate::options::Options;
use crate::solve::{Accuracy, Equations, NEGLIGIBLE, ROUNDING};

/// The expected rewards that are read off the solution of one system.
struct RewardSystem {
    system: LinearSystem,
    /// Their slots.
    members: Vec<usize>,
    sums: RewardSums,
    /// For each, a number that it exceeds in no state.
    ceilings: Vec<f64>,
}

/// Findings as a checkpoint holds them. A bare list has no proofs, and is solved again.
#[derive(Serialize, Deserialize)]
struct Certified {
    findings: Vec<Finding>,
}

/// The vectors that [`evaluate`] holds for each state.
pub(super) fn vectors(options: &Options) -> usize {
    Equations::vectors(options.solver) + if options.has_extras() { 5 } else { 0 }
}

/// Finds `rewards` as accurately as `targets` need them.
pub(super) fn evaluate(
    ctmc: &mut Ctmc,
    rewards: &ExpectedRewards,
    targets: &[Target],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let subject = Subject {
        names: targets.iter().map(|target| target.name.as_str()).collect(),
        sets: rewards.by_set().iter().map(|shared| shared.set).collect(),
        times: &[],
    };
    if ctmc.has_delays() {
        return stored::once(ctmc, subject, options, log, |ctmc, log| {
            spread::where_possible(ctmc, options, log, |ctmc, _, log| {
                regenerative::evaluate(ctmc, rewards, targets, options, log)
            })
        });
    }
    let certified = stored::once(ctmc, subject, options, log, |ctmc, log| {
        let findings = spread::where_possible(ctmc, options, log, |ctmc, ranks, log| {
            evaluate_on(ctmc, ranks, rewards, targets, options, log)
        })?;
        Ok(Certified { findings })
    })?;
    Ok(certified.findings)
}

fn evaluate_on(
    ctmc: &mut Ctmc,
    ranks: &Ranks,
    rewards: &ExpectedRewards,
    targets: &[Target],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let model = &*ctmc.model.clone();
    let mut systems = systems_for(ctmc, ranks, rewards, options)?;
    let keeper = saving::resume(ctmc, &mut systems, options)?;
    let mut slots = vec![Estimate::exact(0.0); rewards.list.len()];
    // Derivatives improve the solution themselves, and need no proof of that.
    let plain = &Options {
        sensitivity: false,
        ..options.clone()
    };
    let mut findings = refine(targets, plain, |tolerance| {
        // The whole width of an interval is within the tolerance.
        let tolerance = tolerance.min(0.49 * options.tolerance);
        for at in 0..systems.len() {
            saving::solve(&keeper, &mut systems, at, tolerance)?;
            systems[at].estimate(&mut slots, tolerance)?;
        }
        let slots = &slots;
        Ok(Estimates { model, slots }.assess(targets, options))
    })?;

    if options.has_extras() {
        let slots = &slots;
        let solved = (rewards, targets, Estimates { model, slots });
        let attached = keeper
            .unprotected(|| attach_extras(ctmc, &mut systems, solved, &mut findings, options, log));
        if attached.is_err() && keeper.is_due_after(&attached) {
            saving::save_all(&keeper, &systems)?;
        }
        attached?;
    }
    for RewardSystem { system, .. } in systems {
        system.finish(ctmc, options, log);
    }
    Ok(findings)
}

/// Derivatives and condition numbers, as far as they are asked for.
fn attach_extras(
    ctmc: &mut Ctmc,
    systems: &mut [RewardSystem],
    (rewards, targets, Estimates { model, slots }): (&ExpectedRewards, &[Target], Estimates),
    findings: &mut [Finding],
    options: &Options,
    log: &mut Log,
) -> Result<()> {
    if options.sensitivity {
        let question = sensitivity::Differentiation {
            rewards,
            targets,
            estimates: Estimates { model, slots },
            options,
        };
        question.attach(ctmc, systems, findings, log)?;
    }
    if options.conditioning {
        let question = conditioning::Conditioning {
            rewards,
            targets,
            estimates: Estimates { model, slots },
            options,
        };
        question.attach(ctmc, systems, findings)?;
    }
    Ok(())
}

/// Leaves out a system whose rewards are all zero.
fn systems_for(
    ctmc: &mut Ctmc,
    ranks: &Ranks,
    rewards: &ExpectedRewards,
    options: &Options,
) -> Result<Vec<RewardSystem>> {
    let mut systems = Vec::new();
    for SharedSet {
        set,
        is_closed,
        slots: members,
    } in rewards.by_set()
    {
        let functions: Vec<_> = members
            .iter()
            .map(|&slot| rewards.list[slot].function.clone())
            .collect();
        let layout = ctmc.share_of(set, ranks, options)?;
        let sums = RewardSums::new(&layout, &functions);
        if !options.sensitivity && (0..members.len()).all(|at| sums.is_zero(at)) {
            continue;
        }
        ctmc.footprint_of(set, &layout).afford(vectors(options))?;
        let system = if is_closed {
            LinearSystem::stationary(ctmc, set, ranks, options)?
        } else {
            LinearSystem::until_exit(ctmc, set, ranks, options)?
        };
        systems.push(RewardSystem {
            system,
            members,
            sums,
            ceilings: functions.iter().map(|it| it.ceiling()).collect(),
        });
    }
    Ok(systems)
}

impl RewardSystem {
    /// The place among the sums and the slot of each member that is not zero everywhere.
    fn earning(&self) -> impl Iterator<Item = (usize, usize)> {
        let members = self.members.iter().copied().enumerate();
        members.filter(|&(at, _)| !self.sums.is_zero(at))
    }

    /// Solves again in a wider range of numbers, if a reward is so great where the entries are tiny
    /// that the floor under them could matter.
    fn outweigh_the_floor(&mut self, tolerance: f64) -> Result<()> {
        let (absolute, values) = (
            self.system.accuracy.absolute,
            self.sums.read(&self.system.x),
        );
        let matters = |(at, _): (usize, usize)| {
            absolute * self.ceilings[at] > NEGLIGIBLE.max(tolerance / 100.0 * values[at])
        };
        if absolute > 0.0 && self.earning().any(matters) {
            self.system.prove_in_extended_range(tolerance)?;
        }
        Ok(())
    }

    /// The relative error of a reward that comes to this `share` of its ceiling, if each entry has
    /// the error `bound`. In a distribution, what one state gains another loses.
    fn bound_of_mean(&self, bound: f64, share: f64) -> f64 {
        let Equations { kind, chain, .. } = &self.system.equations;
        let of_the_total = 1.01 * ROUNDING * (chain.all_states() + kind.roundings + 2) as f64;
        match kind.closed {
            true => bound.min(1.01 * bound * (1.0 - share).max(0.0) + 2.0 * of_the_total),
            false => bound,
        }
    }

    /// Writes the members, which were solved to `tolerance`, into their `slots`.
    fn estimate(&self, slots: &mut [Estimate], tolerance: f64) -> Result<()> {
        let Accuracy {
            error,
            bound,
            absolute,
        } = self.system.accuracy;
        let roundings = self.sums.roundings() + self.system.equations.kind.roundings;
        let summing = 1.01 * ROUNDING * roundings as f64;
        let values = self.sums.read(&self.system.x);
        for (at, slot) in self.earning() {
            let value = values[at];
            if !value.is_finite() {
                return Err(Error::accuracy(
                    "an expected time is beyond the range of double precision",
                ));
            }
            let floor = if absolute > 0.0 {
                absolute * self.ceilings[at]
            } else {
                0.0
            };
            let bound_of_mean = self.bound_of_mean(bound, value / self.ceilings[at]);
            let proved = (bound_of_mean + summing * (1.0 + bound)) * value + floor;
            // The rounding of a long sum is far below its bound, which a tight tolerance would feel.
            let is_tight = bound != error || 100.0 * summing > tolerance;
            slots[slot] = match (error, is_tight) {
                (0.0, _) => Estimate::exact(value),
                (_, true) => Estimate::bounded(value, error * value + floor, proved),
                (_, false) => Estimate::bounded(value, proved, proved),
            };
        }
        Ok(())
    }
}
