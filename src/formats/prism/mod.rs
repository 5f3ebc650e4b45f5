//! PRISM's `ctmc` models.

mod modules;
mod parse;
mod system;

use std::ops::Range;

use hashbrown::HashSet;
pub use parse::definition;
use parse::{Body, Earner, File, OTHER_TYPES, RewardStructure};

use super::SourceFile;
use super::builder::Builder;
use super::initial::set_initial_markings;
use super::syntax::{Dialect, Parser, Term};
use crate::error::{Error, Result};
use crate::model::{Expr, Op, Query};

/// Whether the first word is one that only a PRISM model can begin with.
pub fn is_prism(source: &SourceFile) -> bool {
    const OPENINGS: [&str; 12] = [
        "ctmc",
        "stochastic",
        "const",
        "module",
        "formula",
        "label",
        "global",
        "rewards",
        "init",
        "rate",
        "prob",
        "system",
    ];
    let line = source
        .text()
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with("//"));
    let word = line.and_then(|line| line.split(|letter: char| !letter.is_alphanumeric()).next());
    word.is_some_and(|word| OPENINGS.contains(&word) || OTHER_TYPES.contains(&word))
}

pub fn read_model(builder: &mut Builder) -> Result<()> {
    let file = parse::file(&mut Parser::new(builder.source, Dialect::Prism)?, builder)?;
    if !file.is_ctmc {
        let message = format!(
            "`{}` names no model type, which makes it an `mdp`",
            builder.source.origin()
        );
        return Err(Error::input(message).with_help("only `ctmc` models are supported"));
    }
    builder.names.is_prism = true;
    let unlabelled = modules::declare(builder, &file)?;
    if let Some(condition) = &file.initial {
        read_init_block(builder, &file, condition)?;
    }
    for (rewards, name) in file.rewards.iter().zip(reward_names(&file.rewards)) {
        let sum = reward(builder, rewards, &unlabelled)?;
        builder.measure(name, Ok(sum), &rewards.span)?;
    }
    Ok(())
}

fn read_init_block(builder: &mut Builder, file: &File, term: &Term) -> Result<()> {
    let locals = file.modules.iter().flat_map(|module| match &module.body {
        Body::Written(variables, _) => &variables[..],
        Body::Renamed(..) => &[],
    });
    let mut variables = file.globals.iter().chain(locals);
    if variables.any(|variable| variable.initial.is_some()) {
        builder.note("the `init` block replaces the initial values of the variables");
    }
    let condition = builder.lower().structure(term)?;
    let variables = builder.model.variables.iter();
    let ranges = variables.map(|variable| variable.range).collect();
    set_initial_markings(builder, &condition, ranges, &term.span)
}

/// A reward structure without a name is called after its position.
fn reward_names(all: &[RewardStructure]) -> Vec<String> {
    let written: HashSet<_> = all.iter().flat_map(|rewards| &rewards.name).collect();
    let by_position = |position: usize| {
        let mut name = format!("rewards{position}");
        while written.contains(&name) {
            name.push('_');
        }
        name
    };
    (all.iter().zip(1..))
        .map(|(rewards, at)| rewards.name.clone().unwrap_or_else(|| by_position(at)))
        .collect()
}

fn reward(
    builder: &mut Builder,
    rewards: &RewardStructure,
    unlabelled: &Range<u32>,
) -> Result<Expr> {
    let mut terms = Vec::new();
    for item in &rewards.items {
        let events = match &item.earner {
            Earner::State => None,
            Earner::Action(None) => Some(unlabelled.clone()),
            Earner::Action(Some(action)) => Some(events_of(builder, action)?),
        };
        let mut lowering = builder.lower();
        let firings = match events {
            Some(events) => lowering.over_events(&events, Op::Sum, Query::Throughput)?,
            None => Expr::ONE,
        };
        let guard = lowering.rate(&item.guard)?.truth();
        terms.push(guard * lowering.rate(&item.value)? * firings);
    }
    Ok(Expr::sum(terms))
}

fn events_of(builder: &mut Builder, action: &Term) -> Result<Range<u32>> {
    let name = builder.lower().spelling(action)?;
    let events = builder.names.transitions.get("action", &name).cloned();
    events.map_err(|error| builder.source.locate(error, &action.span))
}

/// A name, and where it stands.
type Name = (String, std::ops::Range<usize>);
