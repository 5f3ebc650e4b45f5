mod against_plain;
mod limits;
mod plain;
mod random;
mod scale;
mod shapes;

use std::collections::BTreeMap;

use super::Reachable;
use crate::error::Result;
use crate::model::{Event, Expr, Model, Op, Timing, Update, VarId, Variable};
use crate::options::Exploration;
use crate::watch::Watch;

fn explore(model: &Model) -> Result<Reachable> {
    Reachable::build(
        &model.clone().into(),
        None,
        Exploration::Saturation,
        &Watch::default(),
    )
}

fn var(at: usize) -> Expr {
    Expr::Var(VarId(at as u32))
}

fn number(value: i64) -> Expr {
    Expr::number(value as f64)
}

fn at_most(small: Expr, large: Expr) -> Expr {
    Expr::apply(Op::Le, [small, large])
}

pub(super) fn place(name: &str, initial: i64) -> Variable {
    Variable {
        name: name.into(),
        initial,
        range: (0, Variable::UNLIMITED),
    }
}

/// A place that is named twice has an arc of weight two.
pub(super) fn transition(name: &str, inputs: &[usize], outputs: &[usize]) -> Event {
    let mut arcs = BTreeMap::<usize, (i64, i64)>::new();
    inputs
        .iter()
        .for_each(|&at| arcs.entry(at).or_default().0 += 1);
    outputs
        .iter()
        .for_each(|&at| arcs.entry(at).or_default().1 += 1);
    let guard = Expr::all(
        arcs.iter()
            .map(|(&at, &(taken, _))| at_most(number(taken), var(at))),
    );
    let update = |(at, (taken, given))| Update {
        variable: VarId(at as u32),
        value: var(at) + number(given - taken),
    };
    Event {
        name: name.into(),
        guard,
        updates: arcs.into_iter().map(update).collect(),
        varying_weights: Vec::new(),
        timing: Timing::Untimed,
    }
}
