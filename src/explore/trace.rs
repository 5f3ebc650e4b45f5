//! Firing sequences that show why a property holds or fails.

use kronmark_mdd::{Direction, Forest, Node, Relation, Rule, Stopped};

use super::automata::Automata;
use super::diagram::OrStopped;
use super::reachable::Reachable;
use crate::error::Result;
use crate::model::{EventId, Expr, Op, Query, Temporal};

/// The work that may go into a shortest sequence before any sequence will do.
const WORK_FOR_SHORTEST: u64 = 1_000_000;

impl Reachable {
    /// The witness of `EF` or `E[ U ]`, or the counterexample of `AG`, if the initial marking has
    /// one. Negations around the formula make no difference.
    pub fn trace(&mut self, expr: &Expr) -> Result<Option<Vec<EventId>>> {
        self.trace_within(expr, WORK_FOR_SHORTEST)
    }

    /// The witness of `EG`, or the counterexample of `AF`, if the initial marking has one: the firings
    /// to a loop, and those around it. A way to a dead marking has no loop.
    pub fn lasso(&mut self, expr: &Expr) -> Result<Option<[Vec<EventId>; 2]>> {
        let safe = match expr {
            Expr::Apply(Op::Not, operands) => return self.lasso(&operands[0]),
            Expr::Query(query) => match &**query {
                Query::Exists(Temporal::Globally(safe)) => safe.clone(),
                Query::Forall(Temporal::Until(safe, goal)) if *safe == Expr::ONE => !goal.clone(),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        let within = self.satisfying(&Expr::query(Query::Exists(Temporal::Globally(safe))))?;
        let mut here = self.intersection(self.initial(), within)?;
        // Any walk within the set comes to a loop. It is looked for ever more seldom.
        for steps in 1_u64.. {
            let next = self.successors(here)?;
            let next = self.intersection(next, within)?;
            let mut returning = Node::EMPTY;
            if steps.is_power_of_two() {
                let leads_back = self.until(within, here)?;
                returning = self.intersection(next, leads_back)?;
            }
            let onward = if returning == Node::EMPTY {
                next
            } else {
                returning
            };
            let Some(path) = self.forest.pick(onward, |_| 0) else {
                let way = self.way(here, within, WORK_FOR_SHORTEST, None)?;
                return Ok(way.map(|way| [way, Vec::new()]));
            };
            let there = self.set_of(&[&path])?;
            if returning != Node::EMPTY {
                let start = self.forest.pick(here, |_| 0).unwrap_or_default();
                let both = self.union(here, there)?;
                let first = self.way_from(start.clone(), there, both, u64::MAX, None)?;
                let back = self.way_from(path, here, within, WORK_FOR_SHORTEST, None)?;
                let mut around = Vec::from_iter(first.into_iter().chain(back).flatten());
                if around.is_empty() {
                    around.extend(self.self_loop(&start));
                }
                return Ok(self
                    .way(here, within, WORK_FOR_SHORTEST, None)?
                    .map(|way| [way, around]));
            }
            here = there;
        }
        unreachable!("the markings are finitely many")
    }

    fn self_loop(&mut self, path: &[u32]) -> Option<EventId> {
        let rules = Vec::from_iter(
            (0..path.len())
                .flat_map(|level| self.automata.events(level))
                .copied(),
        );
        let stays =
            |&rule: &Rule| successor(&mut self.automata, rule, path).is_some_and(|it| it == path);
        let rule = rules.into_iter().find(stays)?;
        Some(self.automata.event_of(rule))
    }

    pub(super) fn trace_within(
        &mut self,
        expr: &Expr,
        work_for_shortest: u64,
    ) -> Result<Option<Vec<EventId>>> {
        let (safe, goal) = match expr {
            Expr::Apply(Op::Not, operands) => {
                return self.trace_within(&operands[0], work_for_shortest);
            }
            Expr::Query(query) => match &**query {
                Query::Exists(Temporal::Until(safe, goal)) => (safe.clone(), goal.clone()),
                Query::Forall(Temporal::Globally(safe)) => (Expr::ONE, !safe.clone()),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        let within = self.satisfying(&Expr::query(Query::Exists(Temporal::Until(
            safe,
            goal.clone(),
        ))))?;
        let goal = self.satisfying(&goal)?;
        self.way(goal, within, work_for_shortest, None)
    }

    /// Firings that lead from the initial marking to `goal` and stay `within`: the fewest if
    /// `work_for_shortest` finds them, or else any that `more_work` finds.
    pub(super) fn way(
        &mut self,
        goal: Node,
        within: Node,
        work_for_shortest: u64,
        more_work: Option<u64>,
    ) -> Result<Option<Vec<EventId>>> {
        let start = self.automata.path_of(&self.net.model.initial_marking());
        self.way_from(start, goal, within, work_for_shortest, more_work)
    }

    fn way_from(
        &mut self,
        start: Vec<u32>,
        goal: Node,
        within: Node,
        work_for_shortest: u64,
        more_work: Option<u64>,
    ) -> Result<Option<Vec<EventId>>> {
        if !self.forest.contains(within, &start) {
            return Ok(None);
        }
        let rules = self.attempt(|forest, automata, _| {
            forest.limit_work(Some(work_for_shortest));
            let mut found = shortest(forest, automata, start.clone(), goal, within);
            if found == Err(Stopped::Work) {
                forest.limit_work(more_work);
                found = forest.witness(automata, &start, goal, within);
            }
            forest.limit_work(None);
            if found == Err(Stopped::Work) {
                Ok(None)
            } else {
                found
            }
        })?;
        let events = |rules: Vec<Rule>| {
            rules
                .into_iter()
                .map(|rule| self.automata.event_of(rule))
                .collect()
        };
        Ok(rules.map(events))
    }
}

/// Breadth-first search from the goal back to `path`.
fn shortest(
    forest: &mut Forest,
    automata: &mut Automata,
    mut path: Vec<u32>,
    goal: Node,
    within: Node,
) -> OrStopped<Option<Vec<Rule>>> {
    let mut rings = Vec::new();
    let mut reached = goal;
    while !forest.contains(reached, &path) {
        if rings.last() == Some(&reached) {
            return Ok(None);
        }
        rings.push(reached);
        let before = forest.neighbours(automata, Direction::Backward, reached, within)?;
        reached = forest.union(reached, before)?;
    }
    let events: Vec<_> = (0..path.len())
        .flat_map(|level| automata.events(level))
        .copied()
        .collect();
    let step_into = |ring: Node| {
        let mut successors = events
            .iter()
            .filter_map(|&event| Some((event, successor(automata, event, &path)?)));
        let event;
        (event, path) = (successors.find(|(_, next)| forest.contains(ring, next)))
            .expect("each ring holds the predecessors of the next");
        event
    };
    Ok(Some(rings.into_iter().rev().map(step_into).collect()))
}

fn successor(automata: &mut Automata, mut rule: Rule, path: &[u32]) -> Option<Vec<u32>> {
    let step = |(level, &local)| {
        let next;
        (next, rule) = automata.step(rule, level, local)?;
        Some(next)
    };
    path.iter().enumerate().map(step).collect()
}
