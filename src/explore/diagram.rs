//! A diagram that is still being explored, and the budget that it works under.

use kronmark_mdd::{Budget, Forest, Listing, Node, Stopped};

use super::automata::Automata;
use super::level::Level;
use super::net::Net;
use crate::error::Error;
use crate::watch::Watch;

pub(super) const PHASE: &str = "exploring";

/// A set of markings under one order of the levels, while local states are still being found.
pub(super) struct Diagram {
    pub automata: Automata,
    pub forest: Forest,
    pub root: Node,
    listing: Option<Listing>,
}

impl Diagram {
    pub fn new(net: &Net, levels: Vec<Level>, watch: &Watch) -> Self {
        let mut forest = Forest::new(levels.len());
        forest.set_budget(budget(watch));
        Self {
            automata: Automata::new(net, levels),
            forest,
            root: Node::EMPTY,
            listing: None,
        }
    }

    /// Stops after `work`. Another call goes on from there.
    pub fn saturate(&mut self, starts: &[Vec<i64>], work: u64) -> OrStopped<()> {
        let starts = self.paths_of(starts);
        let start = self.forest.set_of(&starts);
        self.forest.limit_work(Some(work));
        self.root = self.forest.saturate(&mut self.automata, start)?;
        Ok(())
    }

    /// Like [`Self::saturate`], one marking at a time.
    pub fn list(&mut self, starts: &[Vec<i64>], work: u64) -> OrStopped<()> {
        let listing = match self.listing.take() {
            Some(listing) => listing,
            None => Listing::new(self.forest.levels(), &self.paths_of(starts))?,
        };
        self.forest.limit_work(Some(work));
        self.root = self
            .forest
            .list(&mut self.automata, self.listing.insert(listing))?;
        Ok(())
    }

    /// The logarithm of the number of markings that the last search had dealt with when it ran out
    /// of work.
    pub fn progress(&self) -> f64 {
        match &self.listing {
            Some(listing) => (listing.expanded() as f64).ln(),
            None => self.forest.progress(),
        }
    }

    /// The logarithm of the number of markings that it had met.
    pub fn found(&self) -> f64 {
        match &self.listing {
            Some(listing) => (listing.found() as f64).ln(),
            None => self.forest.progress(),
        }
    }

    fn paths_of(&mut self, markings: &[Vec<i64>]) -> Vec<Vec<u32>> {
        let path_of = |marking: &Vec<i64>| self.automata.path_of(marking);
        markings.iter().map(path_of).collect()
    }
}

pub(super) type OrStopped<T> = std::result::Result<T, Stopped>;

pub(super) fn budget(watch: &Watch) -> Budget {
    let bytes = usize::try_from(watch.memory_limit()).unwrap_or(usize::MAX);
    let watch = watch.clone();
    Budget {
        bytes,
        proceed: Box::new(move |nodes| watch.step(PHASE, nodes as u64, None).is_ok()),
        ..Budget::default()
    }
}

/// Why a forest with the [`budget`] of `watch` has stopped.
pub(super) fn stopped(watch: &Watch) -> Error {
    watch.check().err().unwrap_or_else(|| {
        let allowed = watch.memory_limit() as f64 / f64::from(1 << 20);
        Error::limit(format!(
            "the decision diagram needs more than the {allowed:.1} MiB of memory that are allowed"
        ))
    })
}
