//! A model as exploration sees it: when events fire and what they change, one marking at a time.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::error::{Error, Result};
use crate::model::{Enabling, EventId, Expr, Model, Op, Update, VarId, Variable};

pub(super) struct Net {
    pub model: Arc<Model>,
    pub enabling: Enabling,
    /// Where each event can fire, given the values of the constant variables.
    pub conditions: Vec<Expr>,
    /// The value of each variable that has the same one in every reachable marking.
    constants: Vec<Option<i64>>,
}

impl Net {
    pub fn new(model: &Arc<Model>) -> Self {
        let enabling = Enabling::new(model);
        let constants = constants(model);
        let value = |leaf: &Expr| match leaf {
            Expr::Var(id) => constants[id.index()].map(|value| Expr::number(value as f64)),
            _ => None,
        };
        let condition = |id| match enabling.of(id) {
            condition if condition.any_leaf(&mut |leaf| value(leaf).is_some()) => {
                condition.substitute(&mut |leaf| value(leaf))
            }
            condition => condition,
        };
        let conditions = model.event_ids().map(condition).collect();
        Self {
            model: Arc::clone(model),
            enabling,
            conditions,
            constants,
        }
    }

    /// Whether no event changes `variable`, so that reading it ties an event to no level.
    pub fn is_constant(&self, variable: VarId) -> bool {
        self.constants[variable.index()].is_some()
    }

    /// The markings that exploration starts from.
    pub fn starts(&self) -> Vec<Vec<i64>> {
        self.model.initial_markings().collect()
    }

    pub fn enables(&self, event: EventId, marking: &[i64]) -> bool {
        self.conditions[event.index()].value(marking) != 0.0
    }

    /// Fires an event that is enabled.
    pub fn fire(&self, id: EventId, marking: &mut [i64]) -> Result<()> {
        let Model {
            variables, events, ..
        } = &*self.model;
        let event = &events[id.index()];
        update(&event.updates, marking, |id| variables[id.index()].range).map_err(|(id, value)| {
            let Variable {
                name,
                range: (least, most),
                ..
            } = &variables[id.index()];
            if *most == Variable::UNLIMITED && value > *most as f64 {
                return too_many_tokens(
                    name,
                    format!("seems unbounded: it comes to hold more than {most} tokens"),
                );
            }
            let fault = match *most {
                _ if value.fract() != 0.0 => "which is not an integer".to_owned(),
                Variable::UNLIMITED => format!("which is below {least}"),
                _ => format!("outside its range {least}..{most}"),
            };
            let marking = self.model.describe(marking);
            Error::input(format!(
                "`{}` sets `{name}` to {value}, {fault}, in the marking {marking}",
                event.name
            ))
        })
    }

    /// The condition under which [`Self::fire`] fails.
    pub fn misfires(&self, event: EventId) -> Expr {
        let fits = |Update { variable, value }: &Update| {
            let (least, most) = self.model.variables[variable.index()].range;
            Expr::all([
                Expr::apply(Op::Le, [Expr::number(least as f64), value.clone()]),
                Expr::apply(Op::Le, [value.clone(), Expr::number(most as f64)]),
                Expr::apply(
                    Op::Eq,
                    [Expr::apply(Op::Floor, [value.clone()]), value.clone()],
                ),
            ])
        };
        let fit = Expr::all(self.model.events[event.index()].updates.iter().map(fits));
        Expr::all([!fit, self.conditions[event.index()].clone()])
    }
}

/// Unfolded coloured nets keep their tables in places that are only ever read.
fn constants(model: &Model) -> Vec<Option<i64>> {
    let mut values: Vec<_> = model.initial_marking().into_iter().map(Some).collect();
    for marking in model.initial_markings() {
        for (value, tokens) in values.iter_mut().zip(marking) {
            value.take_if(|value| *value != tokens);
        }
    }
    for update in model.events.iter().flat_map(|event| &event.updates) {
        values[update.variable.index()] = None;
    }
    values
}

pub(super) fn too_many_tokens(place: &str, symptom: String) -> Error {
    Error::unbounded(format!("the place `{place}` {symptom}"))
        .with_help("give the place a `capacity`, or use `simulate`, which needs no bound")
}

/// Applies all `updates` at once. If one gives a value that its variable cannot hold, nothing is
/// changed.
pub(super) fn update(
    updates: &[Update],
    marking: &mut [i64],
    range: impl Fn(VarId) -> (i64, i64),
) -> std::result::Result<(), (VarId, f64)> {
    let mut values = SmallVec::<[i64; 8]>::new();
    for update in updates {
        let (value, (least, most)) = (update.value.value(marking), range(update.variable));
        if value.fract() != 0.0 || !(least..=most).contains(&(value as i64)) {
            return Err((update.variable, value));
        }
        values.push(value as i64);
    }
    updates
        .iter()
        .zip(values)
        .for_each(|(update, value)| marking[update.variable.index()] = value);
    Ok(())
}

/// The terms that an update adds to its variable, if that is all it does.
pub(super) fn increments(update: &Update) -> Option<impl Iterator<Item = &Expr>> {
    let terms = update.value.operands_of(Op::Sum);
    let own = terms
        .iter()
        .position(|term| *term == Expr::Var(update.variable))?;
    Some(terms[..own].iter().chain(&terms[own + 1..]))
}
