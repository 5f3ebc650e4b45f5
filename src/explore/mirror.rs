//! Backward saturation, under the order of the levels or under its opposite.
//!
//! Saturation is fast where tokens flow from the lower levels to the upper. Going backward they flow
//! the other way, so the order that has won the exploration can be the worst. A closure that takes
//! long is therefore also tried on the mirrored diagram, in turns of growing work.

use kronmark_mdd::{Direction, Forest, Node, Stopped};

use super::automata::Automata;
use super::diagram::{OrStopped, budget, stopped};
use super::net::Net;
use super::reachable::Reachable;
use crate::error::Result;
use crate::watch::Watch;

/// That of the first turn: some hundredths of a second.
const FIRST_WORK: u64 = 1 << 22;
const TURN_FACTOR: u64 = 4;

struct Mirror {
    automata: Automata,
    forest: Forest,
}

impl Mirror {
    fn new(net: &Net, of: &Automata, watch: &Watch) -> Self {
        let levels = Vec::from_iter(of.levels.iter().rev().cloned());
        let reached = Vec::from_iter(levels.iter().map(|level| vec![true; level.len()]));
        let (mut forest, mut budget) = (Forest::new(levels.len()), budget(watch));
        budget.bytes /= 4;
        forest.set_budget(budget);
        let mut automata = Automata::new(net, levels);
        automata.complete(&reached);
        Self { automata, forest }
    }

    /// The sets are those of `original`, and the result is its own.
    fn closure(
        &mut self,
        original: &Forest,
        [goal, within]: [Node; 2],
        work: u64,
    ) -> OrStopped<Node> {
        let forest = &mut self.forest;
        forest.limit_work(Some(work));
        let (goal, within) = (
            forest.mirror_of(original, goal)?,
            forest.mirror_of(original, within)?,
        );
        forest.closure(&mut self.automata, Direction::Backward, goal, within)
    }
}

impl Reachable {
    /// `E[safe U goal]`.
    pub fn until(&mut self, safe: Node, goal: Node) -> Result<Node> {
        self.until_in_turns(safe, goal, FIRST_WORK)
    }

    pub(super) fn until_in_turns(&mut self, safe: Node, goal: Node, mut work: u64) -> Result<Node> {
        let within = self.union(safe, goal)?;
        let (forest, mut mirror, mut mirror_fits) = (&mut self.forest, None, true);
        let found = loop {
            forest.limit_work(mirror_fits.then_some(work));
            let found = forest.closure(&mut self.automata, Direction::Backward, goal, within);
            forest.limit_work(None);
            if found != Err(Stopped::Work) {
                break found;
            }
            let own =
                mirror.get_or_insert_with(|| Mirror::new(&self.net, &self.automata, &self.watch));
            match own.closure(forest, [goal, within], work / 2) {
                Ok(found) => break forest.mirror_of(&own.forest, found),
                Err(Stopped::Work) => work = work.saturating_mul(TURN_FACTOR),
                Err(_) => (mirror, mirror_fits) = (None, false),
            }
        };
        Ok(forest.keep(found.map_err(|_| stopped(&self.watch))?))
    }
}
