//! Chooses the solver for the expected rewards of a chain, on one rank or several, and keeps what
//! it finds for a checkpoint.

use kronmark_kronecker::Ranks;
use kronmark_mdd::Node;
use serde::{Deserialize, Serialize};

use super::accuracy::Finding;
use super::ctmc::Ctmc;
use super::linear::LinearSolver;
use super::log::Log;
use super::over_time::TransientSolver;
use super::regenerative::{DelaySolver, TimetableSolver};
use super::reward_solver::find_values;
use super::rewards::{ExpectedRewards, Target};
use super::spread;
use super::stored::{self, SolveKey};
use crate::error::Result;
use crate::options::Options;

/// When the rewards are read.
#[derive(Clone, Copy)]
pub(super) enum Timeline<'a> {
    /// In the long run, or once their sets are left.
    Unbounded,
    /// At each of some times. They count only until the set is left.
    Within(Node, &'a [f64]),
}

/// Findings without a time, as a checkpoint holds them. A bare list has no proofs, and is solved
/// again.
#[derive(Serialize, Deserialize)]
struct Certified {
    findings: Vec<Finding>,
}

/// Finds `rewards` as accurately as `targets` need them.
pub(super) fn evaluate(
    ctmc: &mut Ctmc,
    timeline: Timeline,
    rewards: &ExpectedRewards,
    targets: &[Target],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let (sets, times) = match timeline {
        Timeline::Unbounded => (rewards.by_set().iter().map(|it| it.set).collect(), &[][..]),
        Timeline::Within(set, times) => (vec![set], times),
    };
    sets.iter().for_each(|&set| log.solves(ctmc.size(set)));
    let (model, asked) = (ctmc.model.clone(), (targets, times));
    let solve = |ctmc: &mut Ctmc, ranks: &Ranks, log: &mut Log| match timeline {
        Timeline::Within(set, _) if ctmc.has_delays() => {
            let solver = TimetableSolver::new(ctmc, set, rewards, times, options, log)?;
            find_values(solver, &model, asked, options, log)
        }
        Timeline::Within(set, _) => {
            let solver = TransientSolver::new(ctmc, (set, ranks), rewards, times, options, log)?;
            find_values(solver, &model, asked, options, log)
        }
        Timeline::Unbounded if ctmc.has_delays() => find_values(
            DelaySolver::new(ctmc, rewards, options, log)?,
            &model,
            asked,
            options,
            log,
        ),
        Timeline::Unbounded => {
            let solver = LinearSolver::new(ctmc, ranks, rewards, targets, options)?;
            find_values(solver, &model, asked, options, log)
        }
    };
    let solve = |ctmc: &mut Ctmc, log: &mut Log| spread::where_possible(ctmc, options, log, solve);
    let names = targets.iter().map(|target| target.name.as_str()).collect();
    let key = SolveKey { names, sets, times };
    if !times.is_empty() {
        return stored::once(ctmc, key, options, log, solve);
    }
    let certify =
        |ctmc: &mut Ctmc, log: &mut Log| solve(ctmc, log).map(|findings| Certified { findings });
    Ok(stored::once(ctmc, key, options, log, certify)?.findings)
}
