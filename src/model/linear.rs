//! Expressions as linear combinations of some of their leaves.

use super::{Expr, Op};

/// `rest + Σ factor × unknown`, where neither the rest nor a factor reads an unknown.
pub(crate) struct LinearForm {
    pub rest: Expr,
    /// Each unknown and its factor. An unknown may come more than once.
    pub terms: Vec<(Expr, Expr)>,
}

impl LinearForm {
    /// `None` if `expr` is not linear in the leaves that are unknowns.
    pub fn of(expr: &Expr, is_unknown: &impl Fn(&Expr) -> bool) -> Option<Self> {
        let terms = terms(expr, is_unknown)?;
        let rest = expr.substitute(&mut |leaf| match is_unknown(leaf) {
            true => Some(Expr::ZERO),
            false => Some(leaf.clone()),
        });
        Some(Self { rest, terms })
    }
}

fn terms(expr: &Expr, is_unknown: &impl Fn(&Expr) -> bool) -> Option<Vec<(Expr, Expr)>> {
    let Expr::Apply(op, operands) = expr else {
        return Some(Vec::from_iter(
            is_unknown(expr).then(|| (expr.clone(), Expr::ONE)),
        ));
    };
    let mut found = Vec::new();
    for (at, operand) in operands.iter().enumerate() {
        let inner = terms(operand, is_unknown)?;
        if inner.is_empty() {
            continue;
        }
        if *op == Op::Sum {
            found.extend(inner);
            continue;
        }
        let is_linear = match op {
            Op::Neg | Op::Product => found.is_empty(),
            Op::Div => at == 0,
            Op::If => at != 0,
            _ => false,
        };
        if !is_linear {
            return None;
        }
        let mut context = operands.to_vec();
        if *op == Op::If {
            context[1..].fill(Expr::ZERO);
        }
        found.extend(inner.into_iter().map(|(unknown, factor)| {
            context[at] = factor;
            (unknown, Expr::apply(*op, context.iter().cloned()))
        }));
    }
    Some(found)
}
