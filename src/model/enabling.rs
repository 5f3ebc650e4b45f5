//! Where each event can fire, once rates of zero and priorities are taken into account.

use std::collections::BTreeMap;

use super::{EventId, Expr, Model, Op};

/// Conditions on variables alone. Two models with equal enablings and updates reach the same
/// markings.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Enabling {
    /// For each event: its guard holds and its rate or weight is not zero.
    concessions: Vec<Expr>,
    priorities: Vec<u32>,
    /// For each priority in use, and for 0: no event of a higher one has concession.
    unopposed: BTreeMap<u32, Expr>,
}

impl Enabling {
    pub fn new(model: &Model) -> Self {
        let concessions: Vec<_> = (model.events.iter())
            .map(|event| {
                let active = event
                    .intensity()
                    .map_or(Expr::ONE, |intensity| non_zero(&model.bind(intensity)));
                Expr::all([event.guard.clone(), active])
            })
            .collect();
        let priorities: Vec<_> = model.events.iter().map(|event| event.priority()).collect();
        let mut unopposed = BTreeMap::new();
        for &priority in priorities.iter().chain(&[0]) {
            unopposed.entry(priority).or_insert_with(|| {
                let rivals = concessions
                    .iter()
                    .zip(&priorities)
                    .filter(|(_, other)| **other > priority);
                Expr::all(rivals.map(|(concession, _)| !concession.clone()))
            });
        }
        Self {
            concessions,
            priorities,
            unopposed,
        }
    }

    /// Where the event would fire but for priorities.
    pub fn concession(&self, event: EventId) -> &Expr {
        &self.concessions[event.index()]
    }

    /// Where no event of a higher priority has concession.
    pub fn unopposed(&self, event: EventId) -> &Expr {
        &self.unopposed[&self.priorities[event.index()]]
    }

    /// Where the event can fire.
    pub fn of(&self, event: EventId) -> Expr {
        Expr::all([
            self.concession(event).clone(),
            self.unopposed(event).clone(),
        ])
    }

    /// Where time passes.
    pub fn tangible(&self) -> &Expr {
        &self.unopposed[&0]
    }
}

/// The condition `expr != 0`, reading as few variables at a time as it can.
pub(crate) fn non_zero(expr: &Expr) -> Expr {
    match expr {
        Expr::Apply(Op::Product | Op::ProductAsWritten | Op::Min, operands) => {
            Expr::all(operands.iter().map(non_zero))
        }
        Expr::Apply(Op::Div | Op::Neg | Op::Abs, operands) => non_zero(&operands[0]),
        Expr::Apply(Op::Exp, _) => Expr::ONE,
        _ => expr.clone().truth(),
    }
}
