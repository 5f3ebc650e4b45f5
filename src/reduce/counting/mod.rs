//! Replaces a set of replicas by a counter for each of their local states: the chain is lumped by
//! its symmetry (Kemeny and Snell, 1960), and stays a model.
//!
//! An event or an operand that is about some replicas stands for its whole orbit. So it is written
//! once for the first replicas, which are *bound* to each local state in turn, and weighed by how many
//! replicas are in that state.

mod events;
mod expressions;

use std::collections::BTreeMap;

use self::expressions::Counting;
use super::graph::{ModelGraph, RewardedModel};
use super::local_states::local_states;
use super::replicas::{self, Replicas};
use super::subject::Subject;
use crate::error::Result;
use crate::model::{Model, Variable};
use crate::watch::Watch;

/// The smaller subject, and in words what was counted. `None` if nothing can be. `ranges` are those
/// that the variables have been found to keep to.
pub(crate) fn count_replicas(
    subject: &Subject,
    ranges: Option<&[(i64, i64)]>,
    watch: &Watch,
) -> Result<Option<(Subject, Vec<String>)>> {
    let Some(mut model) = RewardedModel::new(&subject.model, &subject.asked) else {
        return Ok(None);
    };
    let sets = replicas::find(&model);
    for (variable, &range) in model
        .model
        .variables
        .iter_mut()
        .zip(ranges.unwrap_or_default())
    {
        variable.range = range;
    }
    let mut is_kept = vec![true; model.model.variables.len()];
    let mut done = BTreeMap::<String, usize>::new();
    for replicas in sets {
        watch.check()?;
        if let Some(counted) = count(&model, &replicas, ranges.is_some()) {
            replicas
                .iter()
                .flatten()
                .for_each(|&id| is_kept[id as usize] = false);
            let names = stems(&model.model, &replicas[0]);
            *done
                .entry(format!(
                    "{} replicas of {names} are counted",
                    replicas.len()
                ))
                .or_default() += 1;
            model = counted;
        }
    }
    is_kept.resize(model.model.variables.len(), true);
    let in_words = |(words, groups)| match groups {
        1 => words,
        _ => format!("in each of {groups} groups {words}"),
    };
    Ok((!done.is_empty()).then(|| {
        let (asked, model) = (model.asked_in_full(), model.model);
        let counted = Subject { model, asked }.restricted(&is_kept, |_| true);
        (counted, done.into_iter().map(in_words).collect())
    }))
}

/// The counters follow the other variables. Those of the replicas stay, and nothing reads them.
fn count(old: &RewardedModel, replicas: &Replicas, ranges_are_met: bool) -> Option<RewardedModel> {
    /// Each local state gets its own copy of the events.
    const MOST_LOCAL_STATES: usize = 2000;
    // Counting saves at most a factor of n!, which must be worth those copies.
    let worthwhile = (1..=replicas.len().min(8)).product::<usize>() * 16;
    let states = local_states(
        &old.model,
        &replicas[0],
        worthwhile.min(MOST_LOCAL_STATES),
        ranges_are_met,
    )?;
    let graph = ModelGraph::new(old);
    let mut counting = Counting::new(&graph, replicas, &states);
    let (events, impulses) = counting.events(&old.model)?.into_iter().unzip();
    let asked = graph.asked.iter().map(|&it| counting.convert(it, &[]));

    let (names, count) = (stems(&old.model, &replicas[0]), replicas.len() as i64);
    let initial = || {
        replicas[0]
            .iter()
            .map(|&id| old.model.variables[id as usize].initial)
    };
    let counter = |(at, state): (usize, &Vec<i64>)| Variable {
        name: format!("{names}[state {at}]"),
        initial: if initial().eq(state.iter().copied()) {
            count
        } else {
            0
        },
        range: (0, count),
    };
    let variables = old
        .model
        .variables
        .iter()
        .cloned()
        .chain(states.iter().enumerate().map(counter));
    Some(RewardedModel {
        asked: asked.collect::<Option<_>>()?,
        model: Model {
            parameters: old.model.parameters.clone(),
            variables: variables.collect(),
            events,
            ..Model::default()
        },
        impulses,
    })
}

/// The names of `variables` without their indices, each once.
fn stems(model: &Model, variables: &[u32]) -> String {
    const MOST_NAMED: usize = 6;
    let mut ordered = variables.to_vec();
    ordered.sort_unstable();
    let mut stems = Vec::new();
    for name in ordered.iter().map(|&id| &model.variables[id as usize].name) {
        let stem = name.split('[').next().unwrap_or(name);
        if !stems.contains(&stem) && stems.len() < MOST_NAMED {
            stems.push(stem);
        }
    }
    stems.join(", ")
}
