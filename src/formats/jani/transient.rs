//! Transient variables. They are no part of the marking, but labels and rewards.
//!
//! In a marking, one has the value that a location gives it. During a firing it has the value that
//! an edge assigns to it. Failing either, it has its initial value.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Reader;
use crate::error::{Error, Result};
use crate::formats::limits::NODES;
use crate::formats::names::Definition;
use crate::formats::types::DeclaredType;
use crate::model::{EventId, Expr, Query, VarId};

pub struct Transient {
    pub name: String,
    span: Range<usize>,
    declared: DeclaredType,
    pub initial: Expr,
    pub in_state: Expr,
    is_set_by_locations: bool,
    /// The events that assign to it, with its value as a function of the marking before the firing.
    pub in_step: BTreeMap<EventId, Expr>,
}

impl Transient {
    pub fn new(name: String, span: Range<usize>, declared: DeclaredType, initial: Expr) -> Self {
        Self {
            name,
            span,
            declared,
            in_state: initial.clone(),
            initial,
            is_set_by_locations: false,
            in_step: BTreeMap::new(),
        }
    }

    /// Whether some location gives it another value than its initial one.
    pub fn varies(&self) -> bool {
        self.in_state != self.initial
    }

    /// Takes the values that one automaton gives it, each with the condition of being in that
    /// location.
    pub fn set_by_locations(&mut self, values: Vec<(Expr, Expr)>) -> Result<()> {
        if std::mem::replace(&mut self.is_set_by_locations, true) {
            let name = &self.name;
            let message = format!("the locations of two automata give `{name}` a value");
            return Err(Error::input(message));
        }
        if values.iter().all(|(_, value)| *value == self.initial) {
            return Ok(());
        }
        let elsewhere = Expr::all(values.iter().map(|(here, _)| !here.clone()));
        let cases = values
            .into_iter()
            .chain([(elsewhere, self.initial.clone())]);
        self.in_state = match self.declared {
            DeclaredType::Boolean => Expr::any(cases.map(|(here, value)| Expr::all([here, value]))),
            _ => Expr::sum(cases.map(|(here, value)| here * value)),
        };
        Ok(())
    }
}

/// Stands for a transient variable until the firing is known. No variable of a model has so high a
/// number.
pub fn placeholder(position: usize) -> VarId {
    VarId((NODES + position) as u32)
}

/// The transient variable that `id` stands for, if it is a [`placeholder`].
pub fn position(id: VarId) -> Option<usize> {
    id.index().checked_sub(NODES)
}

pub fn firings(event: EventId) -> Expr {
    Expr::query(Query::Throughput(event))
}

impl Reader<'_, '_> {
    /// What `reward` earns by the firings of `events`.
    pub(super) fn step_reward(
        &mut self,
        reward: &Expr,
        events: impl IntoIterator<Item = EventId>,
    ) -> Result<Expr> {
        let mut terms = Vec::new();
        for event in events {
            self.copy(reward)?;
            let earned = reward.try_substitute(|leaf| {
                let Expr::Var(id) = leaf else { return Ok(None) };
                // Tools differ on whether this means the marking before the firing or after it.
                let Some(at) = position(*id) else {
                    let name = &self.builder.model.variables[id.index()].name;
                    let error = Error::input(format!(
                        "a reward for steps that reads `{name}`, which is not transient, is not supported"
                    ));
                    return Err(error.with_help(r#"for a mean over time, write `"accumulate": ["time"]`"#));
                };
                let Transient { in_step, initial, .. } = &self.transients[at];
                let value = in_step.get(&event).unwrap_or(initial).clone();
                self.copy(&value).map(Some)
            })?;
            terms.push(earned * firings(event));
        }
        Ok(Expr::sum(terms))
    }

    /// Makes a label of each Boolean transient variable, and a measure of each other one.
    pub(super) fn publish_transients(&mut self) -> Result<()> {
        for transient in &self.transients {
            let (name, in_state) = (transient.name.clone(), transient.in_state.clone());
            if transient.declared == DeclaredType::Boolean {
                self.builder.names.booleans.insert(name.clone());
                let label = Definition::Known(in_state);
                self.builder.names.labels.insert(name, label);
                continue;
            }
            let steps = transient.in_step.iter();
            let steps = steps.map(|(event, value)| value.clone() * firings(*event));
            let reward = in_state + Expr::sum(steps);
            self.builder.measure(name, Ok(reward), &transient.span)?;
        }
        Ok(())
    }
}
