//! What a zero means in kronmark and not elsewhere: a rate of 0 disables, and 0 × ∞ is 0.

use std::collections::BTreeSet;

use super::{Unwritable, Written};
use crate::model::{Event, Expr, Model, Op, ParamId, Timing, non_zero};

/// The conditions under which the rate of `event` is not 0. Parameters that an export keeps stay
/// parameters in them.
fn rate_conditions(model: &Model, event: &Event) -> Vec<Expr> {
    let Some(rate) = event.intensity() else {
        return Vec::new();
    };
    let rate = rate.substitute(&mut |leaf| match leaf {
        Expr::Param(id) if model.parameters[id.index()].structural => Some(model.bind(leaf)),
        _ => None,
    });
    // That a plain parameter is not 0 would clutter every guard, and tools see that for themselves.
    let matters = |it: &&Expr| !it.variables().is_empty() || model.bind(it) != Expr::ONE;
    let conditions = non_zero(&rate);
    (conditions
        .operands_of(Op::And)
        .iter()
        .filter(matters)
        .cloned())
    .collect()
}

/// Where `event` would fire but for priorities, whatever values the export's parameters are given.
pub fn concession(model: &Model, event: &Event) -> Expr {
    Expr::all(
        [event.guard.clone()]
            .into_iter()
            .chain(rate_conditions(model, event)),
    )
}

fn parameters_of(expr: &Expr) -> BTreeSet<ParamId> {
    let mut found = BTreeSet::new();
    expr.find_parameters(&mut found);
    found
}

/// The parameters on which it depends where a rate is 0, and so which markings are reached.
pub fn enabling_parameters(model: &Model) -> BTreeSet<ParamId> {
    let conditions = model
        .events
        .iter()
        .flat_map(|it| rate_conditions(model, it));
    conditions.flat_map(|it| parameters_of(&it)).collect()
}

/// A model that reaches every marking that `model` does with any values of those parameters.
pub fn for_any_parameters(model: &Model) -> Model {
    let mut wider = model.clone();
    for event in &mut wider.events {
        let mut conditions = rate_conditions(model, event);
        conditions.retain(|it| parameters_of(it).is_empty());
        if let Timing::Exponential { rate } = &mut event.timing {
            *rate = Expr::all(conditions);
        }
    }
    wider
}

/// `expr`, with a test for zero before each product that might otherwise be 0 × ∞.
pub fn with_zero_tests(expr: &Expr) -> Written<Expr> {
    add_zero_tests(expr, 0)
}

fn add_zero_tests(expr: &Expr, tests_around: usize) -> Written<Expr> {
    /// Each repeats the factors of its product, and so may double the text.
    const MOST_NESTED_TESTS: usize = 10;
    let Expr::Apply(op, operands) = expr else {
        return Ok(expr.clone());
    };
    let is_product = op.regrouped() == Op::Product;
    let risky = Vec::from_iter(operands.iter().map(|it| is_product && may_be_infinite(it)));
    let risks = risky.iter().filter(|&&it| it).count();
    let shields = (operands.iter().zip(risky)).filter(|(factor, is_risky)| {
        risks > usize::from(*is_risky) && !factor.variables().is_empty()
    });
    let test = Expr::all(shields.map(|(factor, _)| non_zero(factor)));
    let tests = tests_around + usize::from(test != Expr::ONE);
    if tests > MOST_NESTED_TESTS {
        return Err(Unwritable(
            "products of quotients that are so deeply nested".into(),
        ));
    }
    let inner = operands.iter().map(|it| add_zero_tests(it, tests));
    let whole = Expr::apply(*op, inner.collect::<Written<Vec<_>>>()?);
    if test == Expr::ONE {
        return Ok(whole);
    }
    Ok(add_zero_tests(&test, tests)?.choose(whole, Expr::ZERO))
}

/// Whether some marking may make it infinite, or no number.
fn may_be_infinite(expr: &Expr) -> bool {
    let Expr::Apply(op, operands) = expr else {
        return false;
    };
    let varies = |at: usize| !operands[at].variables().is_empty();
    let is_count = |it: f64| it >= 0.0 && it.fract() == 0.0;
    let has_pole = match op {
        _ if op.is_condition() => return false,
        Op::Div | Op::Mod => varies(1),
        Op::Ln | Op::Asin | Op::Acos | Op::Exp => varies(0),
        Op::Pow => (varies(0) || varies(1)) && !operands[1].constant().is_some_and(is_count),
        _ => false,
    };
    has_pole || operands.iter().any(may_be_infinite)
}
