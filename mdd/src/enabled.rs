//! The events that some path of a set enables.

use hashbrown::HashMap;

use crate::budget::Stopped;
use crate::forest::Forest;
use crate::node::Node;
use crate::relation::{Relation, Rule, Window};

impl Forest {
    /// The events that are enabled in at least one path of `set`, in ascending order. It builds no
    /// node.
    pub fn enabled_events(
        &mut self,
        relation: &mut impl Relation,
        set: Node,
    ) -> Result<Vec<Rule>, Stopped> {
        let layers = self.layers(set);
        let at_level = |level| {
            relation
                .events(level)
                .iter()
                .map(move |&event| (level, event))
        };
        let events: Vec<_> = (0..layers.len()).flat_map(at_level).collect();
        self.run(|forest| {
            let mut search = Search {
                arrivals: vec![0; forest.headers.len()],
                forest,
                relation,
                known: HashMap::new(),
            };
            let mut enabled = Vec::new();
            for batch in events.chunks(Batch::BITS as usize) {
                let (accepted, branching) = search.sweep(batch, &layers)?;
                for (bit, &(level, event)) in batch.iter().enumerate() {
                    if accepted >> bit & 1 == 1
                        || branching >> bit & 1 == 1
                            && search.accepts_any(event, level, &layers[level])?
                    {
                        enabled.push(event);
                    }
                    search.forget_if_large();
                }
            }
            enabled.sort_unstable();
            Ok(enabled)
        })
    }
}

/// Some events, as bits.
type Batch = u64;

struct Search<'a, R> {
    forest: &'a mut Forest,
    relation: &'a mut R,
    /// By node, the events of the batch that accept some way down to it.
    arrivals: Vec<Batch>,
    /// Whether a rule accepts some path of a node.
    known: HashMap<(Rule, Node), bool>,
}

impl<R: Relation> Search<'_, R> {
    /// Takes a batch of events, each with its level, down the diagram at once. To show that an
    /// event never fires takes a visit to every node, which they thus share.
    ///
    /// It follows one rule of each event, as is all that a condition on each level by itself needs.
    /// Returns the events that it found enabled, and those that had other rules too.
    fn sweep(
        &mut self,
        batch: &[(usize, Rule)],
        layers: &[Vec<Node>],
    ) -> Result<(Batch, Batch), Stopped> {
        let mut rules: Vec<_> = batch.iter().map(|event| event.1).collect();
        let (mut open, mut accepted, mut branching): (Batch, Batch, Batch) = (0, 0, 0);
        let mut waiting = Batch::MAX >> (Batch::BITS as usize - batch.len());
        for (level, layer) in layers.iter().enumerate().skip(batch[0].0) {
            let starting = those(waiting, |bit| batch[bit].0 == level);
            waiting &= !starting;
            let reading = those(open | starting, |bit| {
                self.relation.level(rules[bit]) == level
            });
            let window = self.common_window(&rules, reading, layer);
            let mut next = [None; Batch::BITS as usize];
            // By local state, the events that it lets through.
            let mut passing: Vec<Option<Batch>> = Vec::new();
            let mut passed = 0;
            for &node in layer {
                let arrived = std::mem::take(&mut self.arrivals[node.index()]) & open | starting;
                if arrived == 0 {
                    continue;
                }
                self.forest.spend(self.forest.edge_slice(node).len())?;
                for &(local, child) in self.forest.edge_slice(node) {
                    passing.resize(passing.len().max(local as usize + 1), None);
                    let is_outside = window.is_some_and(|it| {
                        let value = self.relation.coordinate(level, local, it.coordinate);
                        !(it.least..=it.most).contains(&value)
                    });
                    let candidates = if is_outside { 0 } else { reading };
                    let passes = |bit: usize| {
                        let step = self.relation.step(rules[bit], level, local);
                        step.is_some_and(|(_, below)| {
                            let is_followed = *next[bit].get_or_insert(below) == below;
                            branching |= Batch::from(!is_followed) << bit;
                            is_followed
                        })
                    };
                    let through = arrived
                        & *passing[local as usize]
                            .get_or_insert_with(|| !reading | those(candidates, passes));
                    self.arrivals[child.index()] |= through;
                    passed |= through;
                }
            }
            let done = those(passed, |bit| {
                rules[bit] = next[bit].unwrap_or(rules[bit]);
                rules[bit] == Rule::DONE
            });
            accepted |= done;
            open = passed & !done;
            if open | waiting == 0 {
                for node in layers.get(level + 1).into_iter().flatten() {
                    self.arrivals[node.index()] = 0;
                }
                break;
            }
        }
        Ok((accepted, branching))
    }

    /// One outside which none of the `reading` rules has a step, if `layer` is wide enough for it to pay.
    fn common_window(&self, rules: &[Rule], reading: Batch, layer: &[Node]) -> Option<Window> {
        const MANY: usize = 256;
        let is_wide = |&node: &Node| self.forest.edge_slice(node).len() >= MANY;
        (reading != 0 && layer.iter().any(is_wide)).then_some(())?;
        let bits = (0..rules.len()).filter(|bit| reading >> bit & 1 == 1);
        let mut windows = bits.map(|bit| self.relation.window(rules[bit]));
        let first = windows.next()??;
        windows.try_fold(first, |hull, own| {
            let own = own.filter(|it| it.coordinate == hull.coordinate)?;
            Some(Window {
                least: hull.least.min(own.least),
                most: hull.most.max(own.most),
                ..hull
            })
        })
    }

    /// Follows every rule of one event, and stops at the first path that it accepts.
    fn accepts_any(&mut self, rule: Rule, level: usize, nodes: &[Node]) -> Result<bool, Stopped> {
        for &node in nodes {
            if self.accepts(rule, level, node)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn accepts(&mut self, rule: Rule, level: usize, node: Node) -> Result<bool, Stopped> {
        if rule == Rule::DONE {
            return Ok(true);
        }
        if let Some(&known) = self.known.get(&(rule, node)) {
            return Ok(known);
        }
        let degree = self.forest.edge_slice(node).len();
        self.forest.spend(degree)?;
        let mut found = false;
        for at in 0..degree {
            let (local, child) = self.forest.edge_slice(node)[at];
            if let Some((_, below)) = self.relation.step(rule, level, local)
                && self.accepts(below, level + 1, child)?
            {
                found = true;
                break;
            }
        }
        self.known.insert((rule, node), found);
        Ok(found)
    }

    /// Keeps its memory near that of the diagram.
    fn forget_if_large(&mut self) {
        const ENTRIES_PER_NODE: usize = 16;
        if self.known.len() > ENTRIES_PER_NODE * self.forest.unique.len() {
            self.known.clear();
        }
    }
}

/// The events of `batch` whose bits pass `test`.
fn those(mut batch: Batch, mut test: impl FnMut(usize) -> bool) -> Batch {
    let mut passed = 0;
    while batch != 0 {
        let bit = batch.trailing_zeros();
        passed |= Batch::from(test(bit as usize)) << bit;
        batch &= batch - 1;
    }
    passed
}
