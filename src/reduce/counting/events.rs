//! Each orbit of events as events on the counters.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::expressions::{BoundStates, Counting, MOST_BOUND};
use crate::model::{Event, Expr, Model, Timing, Update, VarId};
use crate::reduce::graph::Label;
use crate::reduce::parts::DisjointSets;

/// With more, building the chain would take longer than solving it.
const MOST_EVENTS: usize = 100_000;

/// An event, and what its firing earns of each reward.
type RewardedEvent = (Event, Vec<(u32, Expr)>);

/// One event that stands for its orbit.
#[derive(Clone, Copy)]
struct Representative<'a> {
    event: &'a Event,
    vertex: u32,
    /// How many replicas it singles out.
    bound: usize,
    /// The events in the orbit, for each choice of those replicas.
    share: f64,
}

impl Counting<'_> {
    /// `None` unless the replicas are symmetric, and every event can be counted.
    pub fn events(&mut self, model: &Model) -> Option<Vec<RewardedEvent>> {
        let mut events = Vec::new();
        for orbit in self.orbits()? {
            let bound_by = |&at: &usize| Some((self.singled_out(self.graph.events[at])?, at));
            let (bound, at) = orbit.iter().filter_map(bound_by).min()?;
            let choices: f64 = (0..bound)
                .map(|it| (self.replicas.len() - it) as f64)
                .product();
            let representative = Representative {
                event: &model.events[at],
                vertex: self.graph.events[at],
                share: orbit.len() as f64 / choices,
                bound,
            };
            // Each replica would need a clock of its own.
            if representative.event.is_delayed() && orbit.len() > 1 {
                return None;
            }
            self.for_each_binding(representative, &mut Vec::new(), &mut events)?;
        }
        Some(events)
    }

    fn orbits(&self) -> Option<Vec<Vec<usize>>> {
        let events = &self.graph.events;
        let numbers: HashMap<_, _> = events.iter().copied().zip(0usize..).collect();
        let mut sets = DisjointSets::new(events.len());
        for images in self.graph.generators(self.replicas) {
            self.graph.is_symmetry(&images).then_some(())?;
            for (at, &vertex) in events.iter().enumerate() {
                sets.join(at, numbers[&images[vertex as usize]?]);
            }
        }
        let mut orbits = BTreeMap::<usize, Vec<usize>>::new();
        (0..events.len()).for_each(|at| orbits.entry(sets.root(at)).or_default().push(at));
        Some(orbits.into_values().collect())
    }

    /// How many of the first replicas must be bound for the event at `vertex`.
    fn singled_out(&self, vertex: u32) -> Option<usize> {
        let last = self.replicas.len() - 1;
        let bound = (0..=MOST_BOUND.min(last)).find(|&it| self.is_invariant(vertex, it))?;
        let is_of_last =
            |[variable, _]: [u32; 2]| self.homes.get(&variable).is_some_and(|it| it.0 == last);
        Some(
            bound
                + usize::from(
                    bound == last && self.graph.updates(vertex).into_iter().any(is_of_last),
                ),
        )
    }

    fn for_each_binding(
        &mut self,
        of: Representative,
        bound: &mut Vec<usize>,
        events: &mut Vec<RewardedEvent>,
    ) -> Option<()> {
        if bound.len() == of.bound {
            self.spend()?;
            events.extend(self.event(of, bound)?);
            return (events.len() <= MOST_EVENTS).then_some(());
        }
        for state in 0..self.states.len() {
            bound.push(state);
            self.for_each_binding(of, bound, events)?;
            bound.pop();
        }
        Some(())
    }

    /// The event for these `bound` states, unless it cannot fire in them.
    fn event(&mut self, of: Representative, bound: BoundStates) -> Option<Option<RewardedEvent>> {
        let (graph, children) = (self.graph, self.graph.children(of.vertex));
        let are_there = (0..bound.len()).map(|at| self.has_other_in(bound[at], &bound[..at]));
        let guard = Expr::all(
            Vec::from_iter(are_there)
                .into_iter()
                .chain([self.convert(children[1], bound)?]),
        );
        if guard == Expr::ZERO {
            return Some(None);
        }
        let timings: Option<Vec<_>> = children[2..]
            .iter()
            .map(|&it| self.convert(it, bound))
            .collect();
        let mut timings = timings?.into_iter();
        let mut timing = of
            .event
            .timing
            .map(|own| timings.next().unwrap_or(own.clone()));
        if let Timing::Exponential { rate } | Timing::Immediate { weight: rate, .. } = &mut timing {
            let choices = (0..bound.len()).map(|at| self.others_in(bound[at], &bound[..at]));
            *rate = choices.fold(rate.clone() * Expr::number(of.share), |product, it| {
                it * product
            });
        }
        // No local state lies where the event never leads.
        let Some(mut updates) = self.moves_of_replicas(of.vertex, bound)? else {
            return Some(None);
        };
        let (mut impulses, mut varying_weights) = (Vec::new(), Vec::new());
        for &effect in graph.children(children[0]) {
            match (graph.label(effect), graph.children(effect)) {
                (_, &[variable, _]) if self.homes.contains_key(&variable) => {}
                (_, &[variable, value]) => updates.push(Update {
                    variable: VarId(variable),
                    value: self.convert_effect(effect, value, bound)?,
                }),
                (&Label::Impulse(reward), &[value]) => {
                    impulses.push((reward, self.convert_effect(effect, value, bound)?))
                }
                (_, &[weight]) if self.is_invariant(effect, bound.len()) => {
                    varying_weights.push(self.convert(weight, bound)?)
                }
                _ => {}
            }
        }
        updates.sort_by_key(|update| update.variable);
        varying_weights.retain(|weight| weight.constant().is_none_or(|it| it < 0.0));
        let name = of.event.name.clone();
        Some(Some((
            Event {
                name,
                guard,
                updates,
                varying_weights,
                timing,
            },
            impulses,
        )))
    }

    fn convert_effect(&mut self, effect: u32, value: u32, bound: BoundStates) -> Option<Expr> {
        self.is_invariant(effect, bound.len())
            .then(|| self.convert(value, bound))?
    }

    /// The updates of the counters, unless a bound replica would leave its local states.
    fn moves_of_replicas(
        &mut self,
        vertex: u32,
        bound: BoundStates,
    ) -> Option<Option<Vec<Update>>> {
        let updates = self.graph.updates(vertex);
        let mut arrivals = BTreeMap::<usize, Vec<Expr>>::new();
        let mut shift = |from: usize, to: usize, count: Expr| {
            if from != to {
                arrivals.entry(from).or_default().push(-count.clone());
                arrivals.entry(to).or_default().push(count);
            }
        };
        for (replica, &state) in bound.iter().enumerate() {
            let Some(next) = self.next_state(&updates, replica, bound)? else {
                return Some(None);
            };
            shift(state, next, Expr::ONE);
        }
        // What it does to one of the others, it does to all of them.
        let is_of_others = |it: &[u32; 2]| {
            self.homes
                .get(&it[0])
                .is_some_and(|home| home.0 == bound.len())
        };
        if updates.iter().any(is_of_others) {
            for state in 0..self.states.len() {
                let next = self.next_state(&updates, bound.len(), &[bound, &[state]].concat())?;
                shift(state, next.unwrap_or(state), self.others_in(state, bound));
            }
        }
        let update = |(state, changes): (usize, Vec<Expr>)| Update {
            variable: self.counter(state),
            value: Expr::Var(self.counter(state)) + Expr::sum(changes),
        };
        let changed = |it: &Update| it.value != Expr::Var(it.variable);
        Some(Some(
            arrivals.into_iter().map(update).filter(changed).collect(),
        ))
    }

    /// The state to which `updates` take a bound `replica`, if that is one of its local states.
    fn next_state(
        &mut self,
        updates: &[[u32; 2]],
        replica: usize,
        bound: BoundStates,
    ) -> Option<Option<usize>> {
        let mut next = self.states[bound[replica]].clone();
        for &[variable, value] in updates {
            if let Some(&(_, at)) = self.homes.get(&variable).filter(|home| home.0 == replica) {
                self.is_invariant(value, bound.len()).then_some(())?;
                next[at] = self.convert(value, bound)?.constant()? as i64;
            }
        }
        Some(self.states.binary_search(&next).ok())
    }
}
