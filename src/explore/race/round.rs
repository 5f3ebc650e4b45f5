//! One runner's turn in a round of the race.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use kronmark_mdd::{Budget, Stopped};

use crate::error::Result;
use crate::explore::diagram::{Diagram, budget};
use crate::explore::growth::check_local_states;
use crate::explore::net::Net;
use crate::explore::order::{Order, Structure};
use crate::watch::Watch;

/// The leader's allowance in the first round of a small net.
pub(super) const LEAST_WORK: u64 = 1 << 17;
/// More than one unit of work ever adds to a diagram and its caches.
const BYTES_PER_WORK: u64 = 64;
/// The logarithm of the markings found grows about as this power of the work, which makes unequal
/// shares comparable.
const PACE: f64 = 0.12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SearchMethod {
    Saturation,
    Listing,
}

pub(super) struct Runner {
    pub order: Order,
    pub method: SearchMethod,
    /// The logarithm of the number of markings that it has found.
    pub progress: f64,
    /// The work that this took.
    pub work: u64,
    /// With its diagram it goes on where it stopped.
    pub diagram: Option<Diagram>,
    /// Why its last turn ended, unless it has finished.
    pub stop: Option<Stopped>,
}

impl Runner {
    pub fn new(order: Order, method: SearchMethod) -> Self {
        Self {
            order,
            method,
            progress: 0.0,
            work: 0,
            diagram: None,
            stop: Some(Stopped::Work),
        }
    }

    pub fn promise(&self) -> f64 {
        self.progress / (self.work.max(1) as f64).powf(PACE)
    }

    /// Whether a turn with this `allowance` would get it much further.
    pub fn gains_by(&self, allowance: u64) -> bool {
        allowance
            > if self.diagram.is_some() {
                self.work / 4
            } else {
                self.work + self.work / 2
            }
    }
}

/// What the turns of one round share.
pub(super) struct Round<'a> {
    net: &'a Net,
    pub structure: &'a Structure<'a>,
    pub watch: &'a Watch,
    /// The leader's allowance.
    pub work: u64,
    /// The turns are taken one after another.
    in_order: bool,
    /// The first rank that has finished. Those behind it can stop.
    winner: Arc<AtomicUsize>,
}

impl<'a> Round<'a> {
    pub fn new(net: &'a Net, structure: &'a Structure, work: u64, watch: &'a Watch) -> Self {
        Self {
            net,
            structure,
            watch,
            work,
            in_order: false,
            winner: Arc::new(AtomicUsize::new(usize::MAX)),
        }
    }

    /// For a round that the leader is likely to win. A runner beside it would only slow it down.
    pub fn in_order(self) -> Self {
        let in_order = true;
        Self { in_order, ..self }
    }

    /// Whether it is long enough to be worth threads, and short enough for all its diagrams to fit
    /// at once.
    pub fn is_parallel(&self) -> bool {
        !self.in_order
            && self.work > LEAST_WORK
            && self.work.saturating_mul(8 * BYTES_PER_WORK) < self.watch.memory_limit()
    }

    pub fn is_won(&self) -> bool {
        self.winner.load(Ordering::Relaxed) != usize::MAX
    }

    /// The turn of the runner that has `rank` among `count`.
    pub fn take_turn(
        &self,
        runner: &mut Runner,
        rank: usize,
        count: usize,
        work: u64,
    ) -> Result<()> {
        if self.winner.load(Ordering::Relaxed) < rank {
            return Ok(());
        }
        let fresh = || Diagram::new(self.net, self.structure.levels(&runner.order), self.watch);
        let mut diagram = runner.diagram.take().unwrap_or_else(fresh);
        diagram.forest.set_budget(self.budget(rank));
        let outcome = match runner.method {
            SearchMethod::Saturation => diagram.saturate(&self.net.starts(), work),
            SearchMethod::Listing => diagram.list(&self.net.starts(), work),
        };
        runner.stop = outcome.err();
        runner.work = diagram.forest.work();
        runner.progress = diagram.progress();
        if runner.stop.is_none() {
            self.winner.fetch_min(rank, Ordering::Relaxed);
        } else if rank == 0 {
            check_local_states(self.net, &diagram.automata.levels)?;
        }
        // The diagrams that wait for their next turn take at most a quarter of the memory.
        let share = if rank == 0 { 8 } else { 8 * count as u64 };
        let fits = (diagram.forest.bytes() as u64) < self.watch.memory_limit() / share;
        if runner.stop.is_none() || (fits && runner.stop == Some(Stopped::Work)) {
            runner.diagram = Some(diagram);
        }
        Ok(())
    }

    /// Only the leader reports its progress.
    fn budget(&self, rank: usize) -> Budget {
        let budget = budget(self.watch);
        if rank == 0 {
            return budget;
        }
        let (watch, winner) = (self.watch.clone(), Arc::clone(&self.winner));
        let proceed = move |_| winner.load(Ordering::Relaxed) > rank && watch.check().is_ok();
        Budget {
            proceed: Box::new(proceed),
            ..budget
        }
    }
}
