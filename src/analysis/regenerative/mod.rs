//! Finds the expected rewards without a time of a net that has fixed or uniform delays, with one
//! Markov regenerative process for each set of markings that they are over.

mod clocks;
mod sensitivity;
mod system;

pub(super) use clocks::require_one_delay_at_a_time;
pub(super) use system::occupancy;

use self::system::System;
use super::accuracy::{Estimate, Estimates, Finding, refine};
use super::ctmc::Ctmc;
use super::log::Log;
use super::rewards::{ExpectedRewards, SharedSet, Target};
use crate::error::Result;
use crate::options::Options;

/// Finds `rewards` as accurately as `targets` need them.
pub(super) fn evaluate(
    ctmc: &mut Ctmc,
    rewards: &ExpectedRewards,
    targets: &[Target],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    if options.bounds {
        log.note("there are no proved bounds for a net with delays".into());
    }
    let model = &*ctmc.model.clone();
    let mut systems = systems_for(ctmc, rewards, options)?;
    let mut slots = vec![Estimate::exact(0.0); rewards.list.len()];
    // Derivatives have solves of their own, so these need be no more accurate for them.
    let plain = Options {
        sensitivity: false,
        ..options.clone()
    };
    let mut findings = refine(targets, &plain, |tolerance| {
        for system in &mut systems {
            let estimates = system.estimate(tolerance, options)?;
            for (&slot, estimate) in system.members.iter().zip(estimates) {
                slots[slot] = estimate;
            }
        }
        let slots = &slots;
        Ok(Estimates { model, slots }.assess(targets, options))
    })?;
    if options.sensitivity {
        let slots = &slots;
        let question = sensitivity::Differentiation {
            rewards,
            targets,
            estimates: Estimates { model, slots },
            options,
        };
        question.attach(ctmc, &mut systems, &mut findings, log)?;
    }
    for system in &systems {
        system.record(options, log);
    }
    Ok(findings)
}

/// Leaves out a system whose rewards are all zero.
fn systems_for(
    ctmc: &mut Ctmc,
    rewards: &ExpectedRewards,
    options: &Options,
) -> Result<Vec<System>> {
    let mut systems = Vec::new();
    for SharedSet {
        set,
        is_closed,
        slots,
    } in rewards.by_set()
    {
        systems.extend(System::new(ctmc, set, is_closed, rewards, &slots, options)?);
    }
    Ok(systems)
}
