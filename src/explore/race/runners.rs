//! Who is in the race, and how the work of a round is shared among them.

use kronmark_mdd::Stopped;
use rayon::prelude::*;

use super::round::{Round, Runner, SearchMethod};
use super::scouts::Findings;
use crate::error::Result;
use crate::explore::diagram::{Diagram, stopped};
use crate::explore::order::Order;
use crate::watch::Watch;

/// An order gets no turn that is shorter than setting it up, which takes about this for each place
/// and arc.
const SETUP_PER_ARC: u64 = 16;
/// When this many orders have run out of memory, the rest are not waited for.
const MOST_OUT_OF_MEMORY: usize = 3;
/// The listing sits a round out if the markings that are known to exist would take it this many
/// allowances.
const MOST_LISTING_ROUNDS: f64 = 16.0;
/// A listing that is ahead gets this many times the leader's work, and one in its first turn as
/// much less.
const LISTING_BONUS: u64 = 2;
/// The most turns that the listing gets before any orders are proposed.
const MOST_QUICK_ROUNDS: usize = 4;

/// The runners of a race.
#[derive(Default)]
pub(super) struct Runners {
    /// By rank.
    runners: Vec<Runner>,
    listing: Option<Runner>,
    /// The orders that have run out of memory.
    dropped: Vec<Order>,
    /// The logarithm of the most markings that saturation has found.
    known: f64,
}

impl Runners {
    /// Tries one `order` before any others are sought, and then the listing for as long as it is
    /// ahead.
    pub fn qualify(&mut self, order: Order, round: &Round) -> Result<Option<Diagram>> {
        self.enter(order);
        for _ in 0..MOST_QUICK_ROUNDS {
            if let Some(diagram) = self.round(round)? {
                return Ok(Some(diagram));
            }
            self.runners.clear();
            if !self.is_listing_ahead() {
                break;
            }
        }
        self.listing = None;
        Ok(None)
    }

    /// Adds `order` at the back, unless it has been in the race. The first also serves the listing.
    pub fn enter(&mut self, order: Order) {
        self.listing
            .get_or_insert_with(|| Runner::new(order.clone(), SearchMethod::Listing));
        if self.rank_of(&order).is_none() && !self.dropped.contains(&order) {
            self.runners
                .push(Runner::new(order, SearchMethod::Saturation));
        }
    }

    fn rank_of(&self, order: &Order) -> Option<usize> {
        self.runners
            .iter()
            .position(|runner| runner.order == *order)
    }

    pub fn orders(&self) -> Vec<Order> {
        self.runners
            .iter()
            .map(|runner| runner.order.clone())
            .collect()
    }

    /// Gives each runner its turn, and returns the diagram of the winner, if there is one.
    pub fn round(&mut self, round: &Round) -> Result<Option<Diagram>> {
        let listing_work = self.listing_allowance(round.work);
        let least = SETUP_PER_ARC * round.structure.size() as u64;
        let shares = (0..).map(|rank| share(round.work, rank));
        let mut turns: Vec<_> = self.runners.iter_mut().zip(shares).collect();
        if let Some(listing) = &mut self.listing {
            turns.insert(turns.len().min(1), (listing, listing_work));
        }
        turns.retain(|(runner, allowance)| *allowance > least && runner.gains_by(*allowance));

        let count = turns.len();
        let take = |(rank, (runner, allowance)): (usize, &mut (&mut Runner, u64))| {
            round.take_turn(runner, rank, count, *allowance)
        };
        if round.is_parallel() {
            turns
                .iter_mut()
                .enumerate()
                .par_bridge()
                .try_for_each(take)?;
        } else {
            turns.iter_mut().enumerate().try_for_each(take)?;
        }
        round.watch.check()?;
        let saturating = turns
            .iter()
            .filter(|(runner, _)| runner.method == SearchMethod::Saturation);
        self.known = saturating.fold(self.known, |known, (runner, _)| known.max(runner.progress));
        let winner = turns.into_iter().find(|(runner, _)| runner.stop.is_none());
        Ok(winner.and_then(|(runner, _)| runner.diagram.take()))
    }

    fn listing_allowance(&self, work: u64) -> u64 {
        let Some(listing) = self
            .listing
            .as_ref()
            .filter(|listing| listing.stop == Some(Stopped::Work))
        else {
            return 0;
        };
        let found = listing.diagram.as_ref().map_or(0.0, Diagram::found);
        let needed = (self.known.max(found) - listing.progress).exp() * listing.work as f64;
        if listing.work == 0 {
            work / LISTING_BONUS
        } else if needed > MOST_LISTING_ROUNDS * work as f64 {
            0
        } else if self.is_listing_ahead() {
            work.saturating_mul(LISTING_BONUS)
        } else {
            work
        }
    }

    fn is_listing_ahead(&self) -> bool {
        self.listing
            .as_ref()
            .is_some_and(|listing| listing.progress > self.known)
    }

    /// Drops the runners that ran out of memory, sorts the others, and lets in what the scouts have
    /// found.
    pub fn rank(&mut self, findings: Findings, watch: &Watch) -> Result<()> {
        let exhausted = self
            .runners
            .extract_if(.., |runner| runner.stop == Some(Stopped::Memory));
        self.dropped.extend(exhausted.map(|runner| runner.order));
        if self.runners.is_empty() || self.dropped.len() >= MOST_OUT_OF_MEMORY {
            return Err(stopped(watch));
        }
        self.runners
            .sort_by(|a, b| b.promise().total_cmp(&a.promise()));
        // The runner that has come furthest may be near its end, or stuck. It leads, beside the
        // most promising.
        let furthest = self
            .runners
            .iter()
            .min_by(|a, b| b.progress.total_cmp(&a.progress));
        if let Some(order) = furthest.map(|runner| runner.order.clone()) {
            self.promote(order, 0);
        }
        for order in findings.newcomers.into_iter().rev() {
            self.promote(order, 2);
        }
        if let Some(order) = findings.favourite {
            self.promote(order, 0);
        }
        Ok(())
    }

    /// Moves `order` up to `rank`.
    fn promote(&mut self, order: Order, rank: usize) {
        self.enter(order.clone());
        if let Some(own) = self.rank_of(&order).filter(|&own| own > rank) {
            self.runners[rank..=own].rotate_right(1);
        }
    }
}

/// The part of the leader's `work` that goes to each rank. The shares fall off harmonically, so
/// that the whole field costs about as much as its leader.
fn share(work: u64, rank: u64) -> u64 {
    match rank {
        0 => work,
        1 => work / 2,
        _ => work / (6 * rank),
    }
}
