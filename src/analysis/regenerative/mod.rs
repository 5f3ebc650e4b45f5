//! Finds the expected rewards without a time of a net that has delays, with one
//! Markov regenerative process for each set of markings that they are over.

mod clocks;
mod sensitivity;
mod system;
mod timetable;

pub(super) use clocks::require_one_delay_at_a_time;
pub(super) use system::occupancy;
pub(super) use timetable::TimetableSolver;

use std::collections::BTreeSet;

use self::system::DelaySystem;
use super::accuracy::{Estimate, Finding};
use super::ctmc::Ctmc;
use super::derivatives::Slopes;
use super::extrapolation::FINEST;
use super::log::Log;
use super::perturbation::{Perturbation, Variation};
use super::reward_solver::RewardSolver;
use super::rewards::{ExpectedRewards, SharedSet};
use crate::error::Result;
use crate::options::Options;

pub(super) struct DelaySolver<'a> {
    ctmc: &'a mut Ctmc,
    rewards: &'a ExpectedRewards,
    options: &'a Options,
    systems: Vec<DelaySystem>,
    perturbations: Vec<Perturbation>,
}

impl<'a> DelaySolver<'a> {
    pub fn new(
        ctmc: &'a mut Ctmc,
        rewards: &'a ExpectedRewards,
        options: &'a Options,
        log: &mut Log,
    ) -> Result<Self> {
        if options.bounds {
            log.note("there are no proved bounds for a net with delays".into());
        }
        Ok(Self {
            systems: systems_for(ctmc, rewards, options)?,
            perturbations: Vec::new(),
            ctmc,
            rewards,
            options,
        })
    }
}

impl RewardSolver for DelaySolver<'_> {
    const FINEST: f64 = FINEST;

    fn estimate(&mut self, tolerance: f64, _: &mut Log) -> Result<Vec<Vec<Estimate>>> {
        let mut slots = vec![Estimate::exact(0.0); self.rewards.list.len()];
        for system in &mut self.systems {
            let estimates = system.estimate(tolerance, self.options)?;
            (system.members.iter().zip(estimates))
                .for_each(|(&slot, estimate)| slots[slot] = estimate);
        }
        Ok(vec![slots])
    }

    fn variations(&mut self, log: &mut Log) -> Result<Vec<Variation>> {
        self.perturbations = Perturbation::all(self.ctmc, self.rewards, log)?;
        self.perturbations.retain(|by| {
            let has_room = |system| sensitivity::room_of_delays(&self.ctmc.model, system, by) > 0.0;
            let has_room = self.systems.iter().all(has_room);
            if !has_room {
                log.note(format!(
                    "there is no derivative by `{}`: the least change of it makes a delay negative or jump",
                    by.variation.name
                ));
            }
            has_room
        });
        Ok(Perturbation::variations(&self.perturbations))
    }

    fn slopes(&mut self, accuracy: f64, _: &BTreeSet<usize>, _: &mut Log) -> Result<Vec<Slopes>> {
        let count = self.rewards.list.len();
        let mut slopes = Slopes {
            slots: vec![Estimate::exact(0.0); count],
            derivatives: vec![Vec::new(); count],
        };
        let (rewards, options) = (self.rewards, self.options);
        let differences = sensitivity::DelayDifferences { rewards, options };
        for system in &mut self.systems {
            for by in &self.perturbations {
                differences.add_slopes(self.ctmc, system, by, accuracy, &mut slopes)?;
            }
        }
        Ok(vec![slopes])
    }

    fn finish(self, _: &mut [Finding], log: &mut Log) -> Result<()> {
        self.systems
            .iter()
            .for_each(|it| it.record(self.options, log));
        Ok(())
    }
}

/// Leaves out a system whose rewards are all zero.
fn systems_for(
    ctmc: &mut Ctmc,
    rewards: &ExpectedRewards,
    options: &Options,
) -> Result<Vec<DelaySystem>> {
    let mut systems = Vec::new();
    for SharedSet {
        set,
        is_closed,
        slots,
    } in rewards.by_set()
    {
        systems.extend(DelaySystem::new(
            ctmc, set, is_closed, rewards, &slots, options,
        )?);
    }
    Ok(systems)
}
