//! A first passage: its mean time, the chance of each mode, and the chance of its end by a time.

use kronmark_mdd::Node;

use super::accuracy::Finding;
use super::check::Checker;
use super::ctmc::{Ctmc, RewardRate, member};
use super::inquiry::Passage;
use super::linear;
use super::log::Log;
use super::pipeline::{Timeline, evaluate};
use super::regenerative::require_one_delay_at_a_time;
use super::rewards::{ExpectedRewards, Occupancy, Target};
use crate::error::Result;
use crate::model::Expr;
use crate::options::Options;

/// The ways from the initial marking to a failure.
struct Paths<'a> {
    /// The name of each mode, and the markings in which it holds.
    modes: Vec<(&'a str, Node)>,
    is_complemented: bool,
    failed: Node,
    /// The markings that can be visited before any failure.
    working: Node,
    /// Those of them from which a failure can still come.
    at_risk: Node,
}

pub(super) fn means(
    ctmc: &mut Ctmc,
    passage: &Passage,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.require_timed()?;
    let paths = Paths::new(ctmc, passage, options, log)?;
    require_one_delay_at_a_time(ctmc, paths.working)?;
    ctmc.within(paths.at_risk, |ctmc| {
        if paths.at_risk != Node::EMPTY {
            ctmc.afford_shares(paths.at_risk, linear::vectors(options))?;
        }
        let mut rewards = ExpectedRewards::default();
        let mut targets = vec![Target::new("mtff", paths.mean_time(ctmc, &mut rewards)?)];
        for &(name, set) in &paths.modes {
            targets.push(Target::new(name, paths.chance_of(set, ctmc, &mut rewards)?));
        }
        evaluate(ctmc, Timeline::Unbounded, &rewards, &targets, options, log)
    })
}

pub(super) fn by_times(
    ctmc: &mut Ctmc,
    passage: &Passage,
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.timetable()?;
    let paths = Paths::new(ctmc, passage, options, log)?;
    ctmc.within(paths.at_risk, |ctmc| {
        let mut rewards = ExpectedRewards::default();
        let targets = [Target::new(
            "failed",
            paths.chance_by_a_time(ctmc, &mut rewards)?,
        )];
        evaluate(
            ctmc,
            Timeline::Within(paths.at_risk, times),
            &rewards,
            &targets,
            options,
            log,
        )
    })
}

impl<'a> Paths<'a> {
    fn new(
        ctmc: &mut Ctmc,
        passage: &'a Passage,
        options: &Options,
        log: &mut Log,
    ) -> Result<Self> {
        let modes = Checker::new(ctmc, options, log).named_sets(&passage.modes)?;
        let failed = (modes.iter())
            .try_fold(Node::EMPTY, |all, &(_, set)| ctmc.reachable.union(all, set))?;
        let not_failed = ctmc.complement(failed)?;
        let working = ctmc.reached_within(not_failed)?;
        let can_fail = ctmc.reachable.until(working, failed)?;
        // The markings of a spread start are left at once, so they may be held whether at risk or not.
        let can_fail = ctmc
            .reachable
            .union(can_fail, ctmc.spread_start().unwrap_or(Node::EMPTY))?;
        Ok(Self {
            modes,
            is_complemented: passage.is_complemented,
            failed,
            working,
            at_risk: ctmc.reachable.intersection(working, can_fail)?,
        })
    }

    fn mean_time(&self, ctmc: &mut Ctmc, rewards: &mut ExpectedRewards) -> Result<Expr> {
        if self.working == Node::EMPTY {
            return Ok(Expr::ZERO);
        }
        if self.at_risk != self.working {
            return Ok(Expr::number(f64::INFINITY));
        }
        let time = RewardRate::State(ctmc.time_passes());
        rewards.add(ctmc, Occupancy::UntilExit(self.at_risk), time)
    }

    /// The markings in which a passage that ends in `set` leaves those at risk, or any other does.
    fn exits(&self, set: Node, ctmc: &mut Ctmc) -> Result<Node> {
        if !self.is_complemented {
            return Ok(set);
        }
        let beyond = ctmc.complement(self.at_risk)?;
        ctmc.reachable.difference(beyond, set)
    }

    fn chance_of(
        &self,
        mode: Node,
        ctmc: &mut Ctmc,
        rewards: &mut ExpectedRewards,
    ) -> Result<Expr> {
        let next = match self.at_risk {
            Node::EMPTY => ctmc.reachable.initial(),
            at_risk => ctmc.reachable.successors(at_risk)?,
        };
        let (ends, exits) = (
            ctmc.reachable.difference(next, self.at_risk)?,
            self.exits(mode, ctmc)?,
        );
        Ok(match ctmc.reachable.intersection(ends, exits)? {
            Node::EMPTY => Expr::ZERO,
            hits if hits == ends => Expr::ONE,
            _ => rewards.add(
                ctmc,
                Occupancy::UntilExit(self.at_risk),
                RewardRate::OnEntry(member(exits)),
            )?,
        })
    }

    fn chance_by_a_time(&self, ctmc: &mut Ctmc, rewards: &mut ExpectedRewards) -> Result<Expr> {
        if self.at_risk == Node::EMPTY {
            return self.chance_of(self.failed, ctmc, rewards);
        }
        let leaving = RewardRate::OnEntry(member(self.exits(self.failed, ctmc)?));
        let has_left = rewards.add(ctmc, Occupancy::Cumulative, leaving)?;
        if !self.is_complemented {
            return Ok(has_left);
        }
        let staying = RewardRate::State(ctmc.time_passes());
        Ok(has_left + rewards.add(ctmc, Occupancy::Instant, staying)?)
    }
}
