//! Firing sequences, read off the order in which backward saturation finds paths.
//!
//! The first addition that put a path into a node came from paths that were there before. Following
//! those additions back always ends in the goal, and needs none of the huge sets of a breadth-first
//! search.

use std::rc::Rc;

use hashbrown::HashMap;

use crate::budget::Stopped;
use crate::cache::Task;
use crate::firing::{Engine, Growth};
use crate::forest::Forest;
use crate::node::Node;
use crate::relation::{Relation, Rule};

struct Walk<'a, R> {
    engine: Engine<'a, R, true, true>,
    /// How the node of each task grew: by local state, then in order of time.
    histories: HashMap<Task, Rc<[Growth]>>,
    path: Vec<u32>,
    /// For each level, nodes that are known to hold the rest of the path, or not to.
    verdicts: Vec<Vec<(Node, bool)>>,
    /// No level above this one has a verdict.
    first_verdict: usize,
    fired: Vec<Rule>,
}

impl Forest {
    /// Events that lead from `start` to a path of `goal` and stay in `within`. They need not be the
    /// fewest.
    pub fn witness(
        &mut self,
        relation: &mut impl Relation,
        start: &[u32],
        goal: Node,
        within: Node,
    ) -> Result<Option<Vec<Rule>>, Stopped> {
        self.run(|forest| {
            let engine = Engine {
                forest,
                relation,
                roots: None,
            };
            let mut walk = Walk {
                engine,
                histories: HashMap::new(),
                path: start.to_vec(),
                verdicts: vec![Vec::new(); start.len()],
                first_verdict: 0,
                fired: Vec::new(),
            };
            let possible = goal != Node::EMPTY && walk.engine.forest.contains(within, start);
            let arrived = possible
                && walk.advance(
                    0,
                    Task {
                        rule: Rule::START,
                        source: goal,
                        within,
                    },
                )?;
            Ok(arrived.then_some(walk.fired))
        })
    }
}

impl<R: Relation> Walk<'_, R> {
    /// Fires events of `level` and below until the task's rule leads into its source, if they can.
    fn advance(&mut self, level: usize, task: Task) -> Result<bool, Stopped> {
        if level == self.path.len() || task.rule == Rule::DONE && self.holds(task.source, level)? {
            return Ok(true);
        }
        let history = self.history(level, task)?;
        'walk: loop {
            let local = self.path[level];
            let first = history.partition_point(|growth| growth.local < local);
            for growth in history[first..]
                .iter()
                .take_while(|growth| growth.local == local)
            {
                if self.holds(growth.paths, level + 1)? {
                    self.advance(level + 1, growth.task)?;
                    let Some(event) = growth.event else {
                        return Ok(true);
                    };
                    self.apply(level, event);
                    continue 'walk;
                }
            }
            return Ok(false);
        }
    }

    /// Whether the path, from `level` down, is in `node`.
    fn holds(&mut self, node: Node, level: usize) -> Result<bool, Stopped> {
        if node == Node::EMPTY || node == Node::TERMINAL {
            return Ok(node == Node::TERMINAL);
        }
        if let Some(&(_, verdict)) = self.verdicts[level].iter().rfind(|known| known.0 == node) {
            return Ok(verdict);
        }
        self.engine.forest.spend(1)?;
        let verdict = self.holds(self.engine.forest.child(node, self.path[level]), level + 1)?;
        self.verdicts[level].push((node, verdict));
        self.first_verdict = self.first_verdict.min(level);
        Ok(verdict)
    }

    fn history(&mut self, level: usize, task: Task) -> Result<Rc<[Growth]>, Stopped> {
        if let Some(known) = self.histories.get(&task) {
            return Ok(known.clone());
        }
        let mut history = Vec::new();
        self.engine
            .build(level, (task, Node::EMPTY), Some(&mut history))?;
        history.sort_by_key(|growth| growth.local);
        Ok(self.histories.entry(task).or_insert(history.into()).clone())
    }

    fn apply(&mut self, mut level: usize, event: Rule) {
        let mut rule = event;
        while rule != Rule::DONE {
            let step = self.engine.relation.step(rule, level, self.path[level]);
            (self.path[level], rule) = step.expect("saturation fired this event from this path");
            level += 1;
        }
        self.verdicts[self.first_verdict.min(level)..level]
            .iter_mut()
            .for_each(Vec::clear);
        self.first_verdict = self.first_verdict.max(level);
        self.fired.push(event);
    }
}
