//! Finds the expected rewards that do not depend on a time, with one linear system for each set of
//! markings that they are over.

mod adjoint;
mod conditioning;
mod differences;
mod rate_change;
mod saving;
mod sensitivity;
mod system;
mod totals;

use std::collections::BTreeSet;

use kronmark_kronecker::{Ranks, RewardSums};

pub(super) use system::LinearSystem;
pub(super) use totals::total_until_exit;

use super::accuracy::{Estimate, Estimates, Finding};
use super::ctmc::Ctmc;
use super::derivatives::Slopes;
use super::log::Log;
use super::perturbation::{Perturbation, Variation};
use super::reward_solver::RewardSolver;
use super::rewards::{ExpectedRewards, SharedSet, Target};
use crate::checkpoint::Keeper;
use crate::error::{Error, Result};
use crate::options::Options;
use crate::solve::{Accuracy, Equations, NEGLIGIBLE, ROUNDING};

pub(super) struct LinearSolver<'a> {
    ctmc: &'a mut Ctmc,
    rewards: &'a ExpectedRewards,
    targets: &'a [Target],
    options: &'a Options,
    systems: Vec<RewardSystem>,
    keeper: Keeper<'a>,
    slots: Vec<Estimate>,
    perturbations: Vec<Perturbation>,
}

/// The expected rewards that are read off the solution of one system.
struct RewardSystem {
    system: LinearSystem,
    /// Their slots.
    members: Vec<usize>,
    sums: RewardSums,
    /// For each, a number that it exceeds in no state.
    ceilings: Vec<f64>,
}

/// The vectors that it holds for each state.
pub(super) fn vectors(options: &Options) -> usize {
    Equations::vectors(options.solver) + if options.has_extras() { 5 } else { 0 }
}

impl<'a> LinearSolver<'a> {
    pub fn new(
        ctmc: &'a mut Ctmc,
        ranks: &Ranks,
        rewards: &'a ExpectedRewards,
        targets: &'a [Target],
        options: &'a Options,
    ) -> Result<Self> {
        let mut systems = systems_for(ctmc, ranks, rewards, options)?;
        Ok(Self {
            keeper: saving::resume(ctmc, &mut systems, options)?,
            slots: vec![Estimate::exact(0.0); rewards.list.len()],
            perturbations: Vec::new(),
            ctmc,
            rewards,
            targets,
            options,
            systems,
        })
    }
}

impl RewardSolver for LinearSolver<'_> {
    fn estimate(&mut self, tolerance: f64, _: &mut Log) -> Result<Vec<Vec<Estimate>>> {
        // The whole width of an interval is within the tolerance.
        let tolerance = tolerance.min(0.49 * self.options.tolerance);
        for at in 0..self.systems.len() {
            saving::solve(&self.keeper, &mut self.systems, at, tolerance)?;
            self.systems[at].estimate(&mut self.slots, tolerance)?;
        }
        Ok(vec![self.slots.clone()])
    }

    fn variations(&mut self, log: &mut Log) -> Result<Vec<Variation>> {
        self.perturbations = Perturbation::all(self.ctmc, self.rewards, log)?;
        Ok(Perturbation::variations(&self.perturbations))
    }

    fn slopes(
        &mut self,
        accuracy: f64,
        needed: &BTreeSet<usize>,
        _: &mut Log,
    ) -> Result<Vec<Slopes>> {
        let differentiation = sensitivity::Differentiation {
            rewards: self.rewards,
            perturbations: &self.perturbations,
            options: self.options,
            needed,
            accuracy,
        };
        let mut slopes = Slopes {
            slots: self.slots.clone(),
            derivatives: vec![Vec::new(); self.slots.len()],
        };
        saving::without_safe_points(&self.keeper, &mut self.systems, |systems| {
            let mut each = (systems.iter_mut())
                .filter(|it| it.members.iter().any(|slot| needed.contains(slot)));
            each.try_for_each(|solved| differentiation.add_slopes(self.ctmc, solved, &mut slopes))
        })?;
        Ok(vec![slopes])
    }

    fn finish(mut self, findings: &mut [Finding], log: &mut Log) -> Result<()> {
        let (model, options) = (self.ctmc.model.clone(), self.options);
        let conditioning = conditioning::Conditioning {
            rewards: self.rewards,
            targets: self.targets,
            estimates: Estimates {
                model: &model,
                slots: &self.slots,
            },
            options,
        };
        saving::without_safe_points(&self.keeper, &mut self.systems, |systems| {
            // A solve for a derivative that was asked too much of has left nothing known of its vector.
            for solved in systems.iter_mut().filter(|_| options.sensitivity) {
                solved.system.improve(options.tolerance)?;
            }
            match options.conditioning {
                true => conditioning.attach(self.ctmc, systems, findings),
                false => Ok(()),
            }
        })?;
        for RewardSystem { system, .. } in self.systems {
            system.finish(self.ctmc, options, log);
        }
        Ok(())
    }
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
