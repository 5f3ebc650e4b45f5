//! The size and shape of a state space, and what helps to find out why a model is wrong.

use std::time::Instant;

use hashbrown::HashSet;
use kronmark_mdd::Node;

use super::ctmc::Ctmc;
use super::log::Log;
use crate::answer::{Answer, Census, Invariant, Tokens};
use crate::error::Result;
use crate::explore::minimal_invariants;
use crate::model::{EventId, Model, VarId};

/// The markings along a trace are left out if they would hold more values than this.
const MOST_VALUES_IN_TRACE: usize = 1_000_000;

/// All of a census but its answer, which is left blank.
pub(super) fn take(ctmc: &mut Ctmc, log: &mut Log) -> Result<Census> {
    let started = Instant::now();
    let Ctmc {
        model, reachable, ..
    } = ctmc;
    let mut survey = || -> Result<_> {
        Ok((
            reachable.dead()?,
            reachable.firing_events()?,
            reachable.way_to_deadlock()?,
        ))
    };
    let (survey, invariants) = rayon::join(&mut survey, || invariants(model));
    let (dead, firing, way) = survey?;

    let name = |id: &VarId| model.variables[id.index()].name.clone();
    let levels = reachable.levels().iter();
    let names = model.variables.iter().map(|variable| variable.name.clone());
    if dead != Node::EMPTY && way.is_none() {
        log.note("to see a way to a deadlock, check the property `EF deadlock`".into());
    }
    let census = Census {
        answer: Answer::default(),
        deadlocks: reachable.count(dead).to_string(),
        partition: levels
            .map(|level| level.variables().iter().map(name).collect())
            .collect(),
        nodes: reachable.nodes(),
        peak_nodes: reachable.peak_nodes(),
        place_bounds: names.zip(reachable.ranges()).collect(),
        dead_transitions: dead_transitions(model, &firing),
        invariants,
        deadlock_trace: way.as_deref().map(|way| firings(model, way)),
        deadlock_markings: way.map_or_else(Vec::new, |way| markings_along(model, &way)),
    };
    ctmc.timings.explore += started.elapsed();
    Ok(census)
}

/// The names of which no event fires. The events of one PRISM action share theirs.
fn dead_transitions(model: &Model, firing: &[bool]) -> Vec<String> {
    let events = || model.events.iter().map(|event| &event.name).zip(firing);
    let mut settled: HashSet<_> = events()
        .filter(|(_, fires)| **fires)
        .map(|(name, _)| name)
        .collect();
    let dead = events().filter(|(name, _)| settled.insert(name));
    dead.map(|(name, _)| name.clone()).collect()
}

/// Those that have the same total in every initial marking.
fn invariants(model: &Model) -> Vec<Invariant> {
    let starts: Vec<_> = model.initial_markings().collect();
    let named = |weights: Vec<(usize, i64)>| {
        let total = |marking: &Vec<i64>| {
            let terms = weights
                .iter()
                .map(|&(at, weight)| i128::from(weight) * i128::from(marking[at]));
            i64::try_from(terms.sum::<i128>()).ok()
        };
        let first = total(&starts[0])?;
        let name = |&(at, weight): &(usize, i64)| (model.variables[at].name.clone(), weight);
        starts
            .iter()
            .all(|start| total(start) == Some(first))
            .then(|| Invariant {
                weights: weights.iter().map(name).collect(),
                total: first,
            })
    };
    minimal_invariants(model)
        .into_iter()
        .filter_map(named)
        .collect()
}

/// The name of each event of `trace`.
pub(super) fn firings(model: &Model, trace: &[EventId]) -> Vec<String> {
    trace
        .iter()
        .map(|id| model.events[id.index()].name.clone())
        .collect()
}

/// The initial marking and the one after each firing of `trace`, or none if that is too much to
/// hold.
pub(super) fn markings_along(model: &Model, trace: &[EventId]) -> Vec<Tokens> {
    if trace.len() * model.variables.len() > MOST_VALUES_IN_TRACE {
        return Vec::new();
    }
    let tokens = |marking: &[i64]| {
        let places = model
            .variables
            .iter()
            .zip(marking)
            .filter(|(_, tokens)| **tokens != 0);
        places
            .map(|(place, &tokens)| (place.name.clone(), tokens))
            .collect()
    };
    let mut marking = model.initial_marking();
    let mut markings = vec![tokens(&marking)];
    for id in trace {
        let before = marking.clone();
        for update in &model.events[id.index()].updates {
            marking[update.variable.index()] = update.value.value(&before) as i64;
        }
        markings.push(tokens(&marking));
    }
    markings
}
