//! The finished diagram, and operations on its sets.

use hashbrown::HashMap;
use kronmark_mdd::{Direction, Forest, Node};
use num_bigint::BigUint;

use super::automata::Automata;
use super::diagram::{Diagram, OrStopped, budget, stopped};
use super::level::Level;
use super::net::Net;
use crate::error::Result;
use crate::model::{Enabling, Model, Query};
use crate::watch::Watch;

/// The reachable markings of a model. Every [`Node`] that it returns is a set of them, and lives as
/// long as it.
///
/// There is at least one level, and a variable that an event updates shares its level with all that
/// the update reads.
pub(crate) struct Reachable {
    pub(super) net: Net,
    pub(super) automata: Automata,
    pub(super) forest: Forest,
    pub(super) all: Node,
    pub(super) initial: Node,
    pub(super) answers: HashMap<Query, Node>,
    nodes: usize,
    peak_nodes: usize,
    pub(super) watch: Watch,
}

impl Reachable {
    /// Numbers the local states for good, and leaves behind the garbage of the search.
    pub(super) fn settle(net: Net, diagram: Diagram, watch: &Watch) -> Self {
        let Diagram {
            mut automata,
            forest: draft,
            root,
            ..
        } = diagram;
        let layers = draft.layers(root);
        let reached_in = |(layer, level): (&Vec<Node>, &Level)| {
            let mut reached = vec![false; level.len()];
            for (local, _) in layer.iter().flat_map(|&node| draft.edges(node)) {
                reached[local as usize] = true;
            }
            reached
        };
        let reached: Vec<_> = layers
            .iter()
            .zip(&automata.levels)
            .map(reached_in)
            .collect();
        let numbers = automata.complete(&reached);
        let (mut forest, all) = draft.renamed(root, |level, local| {
            numbers[level][local as usize].expect("it was reached")
        });
        forest.set_budget(budget(watch));
        let starts = net.model.initial_markings();
        let starts: Vec<_> = starts.map(|marking| automata.path_of(&marking)).collect();
        let initial = forest.set_of(&starts);
        Self {
            all: forest.keep(all),
            initial: forest.keep(initial),
            answers: HashMap::new(),
            nodes: layers.iter().map(Vec::len).sum(),
            peak_nodes: draft.peak_nodes(),
            watch: watch.clone(),
            net,
            automata,
            forest,
        }
    }

    /// Puts later questions under another watch than the one that exploration had.
    pub fn watch(&mut self, watch: &Watch) {
        self.forest.set_budget(budget(watch));
        self.watch = watch.clone();
    }

    /// Whether `model` reaches the same markings by the same firings.
    pub fn serves(&self, model: &Model) -> bool {
        let own = &self.net.model;
        own.variables == model.variables
            && own.other_initial_markings == model.other_initial_markings
            && own
                .events
                .iter()
                .map(|event| &event.updates)
                .eq(model.events.iter().map(|event| &event.updates))
            && self.net.enabling == Enabling::new(model)
    }

    pub fn enabling(&self) -> &Enabling {
        &self.net.enabling
    }

    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// From the top down.
    pub fn levels(&self) -> &[Level] {
        &self.automata.levels
    }

    pub fn all(&self) -> Node {
        self.all
    }

    pub fn initial(&self) -> Node {
        self.initial
    }

    /// The size of the diagram of [`Self::all`].
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// The most nodes that were held at once on the way to it.
    pub fn peak_nodes(&self) -> usize {
        self.peak_nodes
    }

    pub fn count(&self, set: Node) -> BigUint {
        self.forest.count(set)
    }

    /// One marking of `set`.
    pub fn pick(&self, set: Node) -> Option<Vec<i64>> {
        self.forest
            .pick(set, |_| 0)
            .map(|path| self.automata.marking_of(&path))
    }

    /// The set of reachable markings with these local states, which may come in any order.
    pub fn set_of(&mut self, paths: &[impl AsRef<[u32]>]) -> Result<Node> {
        self.keeping(|forest, _, all| {
            let set = forest.set_of(paths);
            forest.intersection(set, all)
        })
    }

    pub fn union(&mut self, a: Node, b: Node) -> Result<Node> {
        self.keeping(|forest, _, _| forest.union(a, b))
    }

    pub fn intersection(&mut self, a: Node, b: Node) -> Result<Node> {
        self.keeping(|forest, _, _| forest.intersection(a, b))
    }

    pub fn difference(&mut self, a: Node, b: Node) -> Result<Node> {
        self.keeping(|forest, _, _| forest.difference(a, b))
    }

    pub fn successors(&mut self, set: Node) -> Result<Node> {
        self.keeping(|forest, automata, all| {
            forest.neighbours(automata, Direction::Forward, set, all)
        })
    }

    pub fn predecessors(&mut self, set: Node) -> Result<Node> {
        self.keeping(|forest, automata, all| {
            forest.neighbours(automata, Direction::Backward, set, all)
        })
    }

    /// The markings that are reached from `from` without ever being outside `within`.
    pub fn reach(&mut self, from: Node, within: Node) -> Result<Node> {
        self.keeping(|forest, automata, _| {
            forest.closure(automata, Direction::Forward, from, within)
        })
    }

    /// Runs `operation` on the forest, the events and the set of all markings.
    pub(super) fn attempt<T>(
        &mut self,
        operation: impl FnOnce(&mut Forest, &mut Automata, Node) -> OrStopped<T>,
    ) -> Result<T> {
        operation(&mut self.forest, &mut self.automata, self.all).map_err(|_| stopped(&self.watch))
    }

    /// Like [`Self::attempt`], and protects the result from garbage collection.
    pub(super) fn keeping(
        &mut self,
        operation: impl FnOnce(&mut Forest, &mut Automata, Node) -> OrStopped<Node>,
    ) -> Result<Node> {
        let set = self.attempt(operation)?;
        Ok(self.forest.keep(set))
    }
}
