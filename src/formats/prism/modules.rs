//! Modules as variables and events.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashMap;

use super::Name;
use super::parse::{self, Body, File, GuardedCommand, Module};
use super::system::{Actions, Behaviour, Composer, Composition, Parties};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::suggestions::unknown;
use crate::formats::synchronise::{Move, add_events, synchronise};
use crate::formats::syntax::Term;
use crate::model::{Update, VarId, Variable};

/// A module as written, or a copy of one under other names.
struct Instance<'a> {
    name: &'a Name,
    variables: &'a [parse::Declaration],
    commands: &'a [GuardedCommand],
    renaming: HashMap<String, String>,
}

/// The moves of one module, by the number of their action.
type Labelled = BTreeMap<usize, Vec<Move<Update>>>;

/// Declares all variables and events, and returns the events that have no action.
pub fn declare(builder: &mut Builder, file: &File) -> Result<Range<u32>> {
    let instances = instantiate_all(builder, &file.modules)?;
    let owners = declare_variables(builder, &file.globals, &instances)?;

    let mut actions = Actions::default();
    let mut labelled = Vec::new();
    for (position, instance) in instances.iter().enumerate() {
        let is_own = |id: VarId| owners[id.index()].map(|owner| owner == position);
        labelled.push(read_commands(builder, instance, is_own, &mut actions)?);
    }

    let all = Composition::of_all(instances.iter().map(|instance| instance.name.clone()));
    let Some(system) = file.system.as_ref().or(all.as_ref()) else {
        return Ok(0..0);
    };
    let Behaviour { visible, hidden } =
        compose(builder, system, &instances, &labelled, &mut actions)?;

    let add = |builder: &mut Builder, name: &str, ways: &[Parties]| {
        let first = ways.first().map_or(0, |parties| parties[0].0);
        let (_, span) = instances[first].name;
        let mut moves = Vec::new();
        for parties in ways {
            let parties = (parties.iter()).map(|&(module, action)| &labelled[module][&action][..]);
            let joint = synchronise(parties, &mut builder.context.budget);
            moves.extend(joint.map_err(|error| builder.source.locate(error, span))?);
        }
        add_events(builder, name, moves, span)
    };
    for (way, number) in hidden.chunks(1).zip(1..) {
        add(builder, &format!("system.{number}"), way)?;
    }
    let unlabelled = 0..builder.model.events.len() as u32;
    for (action, ways) in visible {
        add(builder, &actions.names[action], &ways)?;
    }
    Ok(unlabelled)
}

fn instantiate_all<'a>(builder: &mut Builder, modules: &'a [Module]) -> Result<Vec<Instance<'a>>> {
    let mut by_name = HashMap::new();
    for module in modules {
        let (name, span) = &module.name;
        if by_name.insert(name.as_str(), module).is_some() {
            let message = format!("the module `{name}` is declared twice");
            return Err(builder.source.fault(message, span));
        }
    }
    modules
        .iter()
        .map(|module| instantiate(builder, module, &by_name))
        .collect()
}

/// Follows a chain of copies back to the module that is written out, and composes their renamings.
fn instantiate<'a>(
    builder: &mut Builder,
    module: &'a Module,
    all: &HashMap<&str, &'a Module>,
) -> Result<Instance<'a>> {
    let mut renaming: HashMap<String, String> = HashMap::new();
    let mut body = &module.body;
    for _ in 0..all.len() {
        let ((original, span), pairs) = match body {
            Body::Renamed(original, pairs) => (original, pairs),
            Body::Written(variables, commands) => {
                return Ok(Instance {
                    name: &module.name,
                    variables,
                    commands,
                    renaming,
                });
            }
        };
        let locate = |error| builder.source.locate(error, span);
        let charged = builder.context.budget.spend(pairs.len() as u64);
        charged.map_err(locate)?;
        let composed: Vec<_> = pairs
            .iter()
            .map(|(old, new)| (old.clone(), renaming.get(new).unwrap_or(new).clone()))
            .collect();
        renaming.extend(composed);
        let missing = || locate(unknown("module", original, all.keys().copied()));
        body = &all.get(original.as_str()).ok_or_else(missing)?.body;
    }
    let (name, span) = &module.name;
    let message = format!("the module `{name}` is defined in terms of itself");
    Err(builder.source.fault(message, span))
}

/// Returns the position of each variable's module, and nothing for a global one.
fn declare_variables(
    builder: &mut Builder,
    globals: &[parse::Declaration],
    instances: &[Instance],
) -> Result<Vec<Option<usize>>> {
    for global in globals {
        variable(builder, global)?;
    }
    let mut owners = vec![None; globals.len()];
    for (position, instance) in instances.iter().enumerate() {
        builder.context.renaming.clone_from(&instance.renaming);
        let own = (instance.variables.iter())
            .map(|own| variable(builder, own))
            .collect::<Result<Vec<_>>>()?;
        owners.resize(builder.model.variables.len(), Some(position));
        if !own.is_empty() {
            builder.model.components.push(own);
        }
    }
    builder.context.renaming.clear();
    Ok(owners)
}

fn variable(builder: &mut Builder, written: &parse::Declaration) -> Result<VarId> {
    let mut integer = |term, what| builder.lower().integer(term, what, -Variable::UNLIMITED);
    let (range, default) = match &written.domain {
        parse::VariableType::Boolean => ((0, 1), 0),
        parse::VariableType::Integer => ((-Variable::UNLIMITED, Variable::UNLIMITED), 0),
        parse::VariableType::Range([least, most]) => {
            let least = integer(least, "a bound")?;
            ((least, integer(most, "a bound")?), least)
        }
    };
    let initial = match &written.initial {
        Some(term) => integer(term, "an initial value")?,
        None => default,
    };
    let name = builder.lower().spelling(&written.name)?;
    let span = &written.name.span;
    if builder.names.values.contains_key(&name) {
        let message = format!("`{name}` is declared twice");
        return Err(builder.source.fault(message, span));
    }
    if matches!(written.domain, parse::VariableType::Boolean) {
        builder.names.booleans.insert(name.clone());
    }
    let variable = Variable {
        name,
        initial,
        range,
    };
    builder.variable(variable, span)
}

/// Adds the events of a module's commands without an action, and returns the moves of the others.
///
/// `is_own` tells whether a variable is the module's, and gives nothing for a global one.
fn read_commands(
    builder: &mut Builder,
    instance: &Instance,
    is_own: impl Fn(VarId) -> Option<bool>,
    actions: &mut Actions,
) -> Result<Labelled> {
    builder.context.renaming.clone_from(&instance.renaming);
    let mut labelled = Labelled::new();
    for (command, number) in instance.commands.iter().zip(1..) {
        let moves = moves(builder, command, &is_own)?;
        if let Some(action) = &command.action {
            let action = actions.number(&builder.lower().spelling(action)?);
            labelled.entry(action).or_default().extend(moves);
        } else {
            let name = format!("{}.{number}", instance.name.0);
            add_events(builder, &name, moves, &command.guard.span)?;
        }
    }
    builder.context.renaming.clear();
    Ok(labelled)
}

fn moves(
    builder: &mut Builder,
    command: &GuardedCommand,
    is_own: impl Fn(VarId) -> Option<bool>,
) -> Result<Vec<Move<Update>>> {
    let forbids = |variable| match is_own(variable) {
        Some(false) => Some("a module cannot update another's variable"),
        None if command.action.is_some() => {
            Some("a command with an action cannot update a global variable")
        }
        _ => None,
    };
    let mut moves = Vec::new();
    for branch in &command.branches {
        let before = builder.context.budget.spent();
        moves.push(Move {
            guard: builder.lower().guard(&command.guard)?,
            rate: builder.lower().rate(&branch.rate)?,
            effects: updates(builder, &branch.assignments, forbids)?,
            size: builder.context.budget.spent() - before,
        });
    }
    Ok(moves)
}

fn updates(
    builder: &mut Builder,
    assignments: &[[Term; 2]],
    forbids: impl Fn(VarId) -> Option<&'static str>,
) -> Result<Vec<Update>> {
    let mut updates: Vec<Update> = Vec::new();
    for [name, value] in assignments {
        let variable = builder.lower().place(name)?;
        if let Some(fault) = forbids(variable) {
            return Err(builder.source.fault(fault, &name.span));
        }
        if updates.iter().any(|update| update.variable == variable) {
            let fault = "this variable is updated twice";
            return Err(builder.source.fault(fault, &name.span));
        }
        let value = builder.lower().structure(value)?;
        updates.push(Update { variable, value });
    }
    Ok(updates)
}

fn compose(
    builder: &mut Builder,
    system: &Composition,
    instances: &[Instance],
    labelled: &[Labelled],
    actions: &mut Actions,
) -> Result<Behaviour> {
    let alphabets = labelled.iter().map(|moves| moves.keys().copied().collect());
    let names = instances.iter().map(|instance| instance.name.0.as_str());
    let mut composer = Composer {
        builder,
        actions,
        unused: names.zip(alphabets.enumerate()).collect(),
    };
    let behaviour = composer.behaviour(system)?;
    match composer
        .unused
        .values()
        .map(|(position, _)| *position)
        .min()
    {
        None => Ok(behaviour),
        Some(position) => {
            let (name, span) = instances[position].name;
            let message = format!("`system` leaves out the module `{name}`");
            Err(composer.builder.source.fault(message, span))
        }
    }
}
