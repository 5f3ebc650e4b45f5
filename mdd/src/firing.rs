//! Firing events on sets of paths: once, or to a fixed point by saturation.
//!
//! Saturation (Ciardo, Lüttgen and Siminiceanu, 2001) closes each node under the events of its own
//! level and below before the node is stored. Here every firing also stays within a second diagram,
//! as in constrained saturation (Zhao and Ciardo, 2009). Going backward, that diagram supplies the
//! local states to try, so a relation is never inverted.

use crate::budget::Stopped;
use crate::bundle::Steps;
use crate::cache::{Firing, Operation, Task};
use crate::forest::Forest;
use crate::node::Node;
use crate::relation::{Direction, Relation, Rule};
use crate::sets::{INTERSECTION, UNION};

/// One addition to the edge `local` of a draft: `paths`, the result of `task` on the level below.
pub(crate) struct Growth {
    pub local: u32,
    pub task: Task,
    pub paths: Node,
    /// The event of this level that caused it, if it did not come from the draft's own task.
    pub event: Option<Rule>,
}

/// A task, and the bounds within which its source is saturated. They may be unknown, and so empty.
pub(crate) type Call = (Task, Node);

/// Where the additions to one draft are recorded, if they are.
type History<'a> = Option<&'a mut Vec<Growth>>;

/// A step of an event within a level, for going backward.
#[derive(Clone, Copy)]
struct Arc {
    from: u32,
    to: u32,
    event: Rule,
    rule: Rule,
    /// The bounds below `from`.
    within: Node,
}

/// One operation in progress. If it is `SATURATING`, every node that it returns is saturated.
pub(crate) struct Engine<'a, R, const BACKWARD: bool, const SATURATING: bool> {
    pub forest: &'a mut Forest,
    pub relation: &'a mut R,
    /// The operands, if garbage may be collected on the way.
    pub roots: Option<[Node; 2]>,
}

impl Forest {
    /// Every path that events lead to from `start`. The relation may invent local states.
    ///
    /// If the last operation was the same one and has stopped, this goes on where it was.
    pub fn saturate(&mut self, relation: &mut impl Relation, start: Node) -> Result<Node, Stopped> {
        if self.suspended_start() != Some(start) {
            return self.closure(relation, Direction::Forward, start, Node::ANY);
        }
        self.go_on(|forest| {
            let mut engine = Engine::<_, false, true> {
                forest,
                relation,
                roots: Some([start, Node::ANY]),
            };
            // From the bottom up, so that each task finds the result that it was waiting for.
            (0..engine.forest.levels()).try_rfold(Node::EMPTY, |below, level| {
                let task = engine.forest.drafts[level].suspended.take();
                task.map_or(Ok(below), |task| engine.fire(level, (task, Node::ANY)))
            })
        })
    }

    /// What any number of events connect with `start`, on sequences of paths that all lie in
    /// `within`.
    pub fn closure(
        &mut self,
        relation: &mut impl Relation,
        direction: Direction,
        start: Node,
        within: Node,
    ) -> Result<Node, Stopped> {
        self.launch::<true>(
            relation,
            direction,
            Task {
                rule: Rule::START,
                source: start,
                within,
            },
        )
    }

    /// The paths in `within` that one firing of some event connects with `set`.
    pub fn neighbours(
        &mut self,
        relation: &mut impl Relation,
        direction: Direction,
        set: Node,
        within: Node,
    ) -> Result<Node, Stopped> {
        self.launch::<false>(
            relation,
            direction,
            Task {
                rule: Rule::EVERY,
                source: set,
                within,
            },
        )
    }

    /// The paths of `set` that `rule` accepts.
    pub fn select(
        &mut self,
        relation: &mut impl Relation,
        rule: Rule,
        set: Node,
    ) -> Result<Node, Stopped> {
        self.launch::<false>(
            relation,
            Direction::Backward,
            Task {
                rule,
                source: Node::ANY,
                within: set,
            },
        )
    }

    fn launch<const SATURATING: bool>(
        &mut self,
        relation: &mut impl Relation,
        direction: Direction,
        task: Task,
    ) -> Result<Node, Stopped> {
        let roots = SATURATING.then_some([task.source, task.within]);
        self.run(|forest| match direction {
            Direction::Forward => Engine::<_, false, SATURATING> {
                forest,
                relation,
                roots,
            }
            .fire(0, (task, Node::EMPTY)),
            Direction::Backward => Engine::<_, true, SATURATING> {
                forest,
                relation,
                roots,
            }
            .fire(0, (task, Node::EMPTY)),
        })
    }
}

impl<R: Relation, const BACKWARD: bool, const SATURATING: bool>
    Engine<'_, R, BACKWARD, SATURATING>
{
    const OPERATION: Operation = match (BACKWARD, SATURATING) {
        (false, false) => Operation::Image,
        (true, false) => Operation::Preimage,
        (false, true) => Operation::ForwardClosure,
        (true, true) => Operation::BackwardClosure,
    };

    #[inline(always)]
    fn fire(&mut self, level: usize, call @ (task, bounds): Call) -> Result<Node, Stopped> {
        let Task {
            rule,
            source,
            within,
        } = task;
        if source == Node::EMPTY || within == Node::EMPTY {
            return Ok(Node::EMPTY);
        }
        if level == self.forest.levels() {
            return Ok(if rule == Rule::EVERY {
                Node::EMPTY
            } else {
                Node::TERMINAL
            });
        }
        // A source is saturated within its own bounds, which may be narrower than those of the
        // target.
        if rule == Rule::DONE
            && (!SATURATING
                || [Node::ANY, source, bounds].contains(&within)
                || self.forest.combine::<INTERSECTION>(bounds, within)? == within)
        {
            return self.forest.combine::<INTERSECTION>(source, within);
        }
        if SATURATING && !BACKWARD && within == Node::ANY {
            if let Some(result) = self.forest.successors.get(source, rule) {
                return Ok(result);
            }
            let result = self.build(level, call, None);
            let result =
                result.inspect_err(|_| self.forest.drafts[level].suspended = Some(task))?;
            self.forest.successors.insert(source, rule, result);
            return Ok(result);
        }
        let key = Firing {
            task,
            operation: Self::OPERATION,
        };
        if let Some(&result) = self.forest.firings.get(&key) {
            return Ok(result);
        }
        let result = self.build(level, call, None)?;
        self.forest.firings.insert(key, result);
        Ok(result)
    }

    /// Computes the node for `task`, and records in `history` how it grows.
    #[inline(never)]
    pub fn build(
        &mut self,
        level: usize,
        call @ (task, bounds): Call,
        mut history: History,
    ) -> Result<Node, Stopped> {
        if let Some(roots) = &self.roots {
            self.forest.tidy(roots);
        }
        if !self.forest.drafts[level].resume() {
            self.follow(level, call, &mut history)?;
        }
        if let Some(events) = self.forest.bundles.events(self.relation, level) {
            if task.rule == Rule::EVERY {
                self.follow(
                    level,
                    (
                        Task {
                            rule: events,
                            ..task
                        },
                        bounds,
                    ),
                    &mut history,
                )?;
            } else if SATURATING && BACKWARD {
                self.close_backward(level, events, task.within, &mut history)?;
            } else if SATURATING {
                self.close_forward(level, events, task.within)?;
            }
        }
        let base = self.forest.stack.len();
        self.forest.drafts[level].drain_into(&mut self.forest.stack);
        Ok(self.forest.intern(base))
    }

    /// Adds to the draft what the task's own rule yields.
    fn follow(
        &mut self,
        level: usize,
        (task, bounds): Call,
        history: &mut History,
    ) -> Result<(), Stopped> {
        let before = if BACKWARD { task.within } else { task.source };
        let degree = self.forest.edge_slice(before).len();
        self.spend(degree + 1)?;
        for at in 0..degree {
            // A collection moves edges, so they are looked up afresh.
            let (from, child) = self.forest.edge_slice(before)[at];
            let mut steps = self.steps(task.rule, level, from);
            while let Some((to, rule)) = steps.next(&self.forest.bundles) {
                let (local, source, within) = if BACKWARD {
                    (from, self.forest.child(task.source, to), child)
                } else {
                    (to, child, self.forest.child(task.within, to))
                };
                if source == Node::EMPTY {
                    continue;
                }
                let below = Task {
                    rule,
                    source,
                    within,
                };
                let bounds = self.forest.child(bounds, if BACKWARD { to } else { from });
                self.add(level, local, (below, bounds), None, history)?;
            }
        }
        Ok(())
    }

    /// Fires `events` from the draft until it stops growing.
    fn close_forward(&mut self, level: usize, events: Rule, within: Node) -> Result<(), Stopped> {
        while let Some(from) = self.forest.drafts[level].next_pending() {
            self.fire_from(level, from, events, within)
                .inspect_err(|_| self.forest.drafts[level].interrupted = Some(from))?;
        }
        Ok(())
    }

    /// Fires `events` once from one edge of the draft.
    #[inline]
    fn fire_from(
        &mut self,
        level: usize,
        from: u32,
        events: Rule,
        within: Node,
    ) -> Result<(), Stopped> {
        let mut steps = self.steps(events, level, from);
        let (mut fired, bounds) = (0, self.forest.child(within, from));
        while let Some((to, rule)) = steps.next(&self.forest.bundles) {
            let below = Task {
                rule,
                source: self.forest.drafts[level].child(from),
                within: self.forest.child(within, to),
            };
            self.add(level, to, (below, bounds), None, &mut None)?;
            fired += 1;
        }
        self.spend(fired.max(1))
    }

    fn close_backward(
        &mut self,
        level: usize,
        events: Rule,
        within: Node,
        history: &mut History,
    ) -> Result<(), Stopped> {
        if self.forest.drafts[level].children().next().is_none() {
            return Ok(());
        }
        let mut arcs = Vec::new();
        if history.is_some() {
            // A history must name single events.
            for event in self.relation.events(level).to_vec() {
                self.list_arcs(level, event, within, &mut arcs)?;
            }
        } else {
            self.list_arcs(level, events, within, &mut arcs)?;
        }
        arcs.sort_by_key(|arc| arc.to);
        while let Some(to) = self.forest.drafts[level].next_pending() {
            let first = arcs.partition_point(|arc| arc.to < to);
            let bounds = self.forest.child(within, to);
            for arc in arcs[first..].iter().take_while(|arc| arc.to == to) {
                self.spend(1)?;
                let below = Task {
                    rule: arc.rule,
                    source: self.forest.drafts[level].child(to),
                    within: arc.within,
                };
                self.add(level, arc.from, (below, bounds), Some(arc.event), history)?;
            }
        }
        Ok(())
    }

    /// Appends the steps of `event` from the local states of `node`.
    fn list_arcs(
        &mut self,
        level: usize,
        event: Rule,
        node: Node,
        arcs: &mut Vec<Arc>,
    ) -> Result<(), Stopped> {
        let degree = self.forest.edge_slice(node).len();
        for at in 0..degree {
            let (from, within) = self.forest.edge_slice(node)[at];
            let mut steps = self.steps(event, level, from);
            while let Some((to, rule)) = steps.next(&self.forest.bundles) {
                arcs.push(Arc {
                    from,
                    to,
                    event,
                    rule,
                    within,
                });
            }
        }
        self.spend(degree)
    }

    /// Adds the result of `task`, on the level below, to one edge of the draft.
    #[inline(always)]
    fn add(
        &mut self,
        level: usize,
        local: u32,
        call @ (task, _): Call,
        event: Option<Rule>,
        history: &mut History,
    ) -> Result<(), Stopped> {
        let paths = self.fire(level + 1, call)?;
        let old = self.forest.drafts[level].child(local);
        let new = self.forest.combine::<UNION>(old, paths)?;
        if new != old {
            self.forest.drafts[level].grow(local, new);
            if let Some(history) = history {
                history.push(Growth {
                    local,
                    task,
                    paths,
                    event,
                });
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn steps(&mut self, rule: Rule, level: usize, local: u32) -> Steps {
        self.forest.bundles.steps(self.relation, rule, level, local)
    }

    #[inline]
    fn spend(&mut self, work: usize) -> Result<(), Stopped> {
        self.forest.meter.relation_bytes = self.relation.bytes();
        self.forest.spend(work + self.relation.take_work())
    }
}
