//! Checks that a sum of terms is not positive, in all markings but finitely many.

use super::cell::Cell;
use super::generator::Generator;
use crate::error::Result;
use crate::model::{Expr, Op, VarId};

const MOST_CELLS: usize = 40_000;
/// A cell of so few markings is looked at one marking at a time.
const FEW_MARKINGS: f64 = 128.0;
const MOST_EXCEPTIONS: usize = 1 << 20;

pub(super) enum Verdict {
    /// It holds outside these markings.
    Holds(Vec<Vec<i64>>),
    /// It could not be shown at or beyond this marking.
    Fails(Vec<i64>),
}

impl Generator {
    /// Whether the sum of `terms` is at most 0 before the goal, wherever the size is `from` or more.
    pub(super) fn prove_not_positive(&self, terms: &[Expr], from: f64) -> Result<Verdict> {
        let before_the_goal =
            |terms: Vec<Expr>| self.goal.clone().choose(Expr::ZERO, Expr::sum(terms));
        let sum = before_the_goal(terms.to_vec());
        let (divisors, numerators) = over_common_divisors(terms);
        let numerator = before_the_goal(numerators);
        let holds_in = |cell: &Cell| {
            let divides =
                || !divisors.is_empty() && divisors.iter().all(|it| cell.range(it).low > 0.0);
            cell.is_never_positive(&sum) || divides() && cell.is_never_positive(&numerator)
        };
        let variables = (sum.clone() + self.size.clone()).variables();
        let fails_at = |marking: &[i64]| {
            // Far more than rounding can add to the sum.
            let raised = terms
                .iter()
                .map(|it| it.value(marking))
                .map(|it| it + 1e-12 * it.abs());
            let sum: f64 = raised.sum();
            (sum > 0.0 || sum.is_nan()) && self.goal.value(marking) == 0.0
        };
        let (mut exceptions, mut refutation) = (Vec::new(), None);
        let unsettled = self.region.find_unsettled(&variables, MOST_CELLS, |cell| {
            if refutation.is_some() || holds_in(cell) {
                return true;
            }
            volume(cell, &variables) <= FEW_MARKINGS && {
                self.region.all_markings(cell, &mut |marking| {
                    if !fails_at(&marking) {
                        return true;
                    }
                    if self.size.value(&marking) >= from || exceptions.len() == MOST_EXCEPTIONS {
                        refutation = Some(marking);
                        return false;
                    }
                    exceptions.push(marking);
                    true
                });
                true
            }
        })?;
        let failure = refutation.or(unsettled.map(|cell| cell.corner()));
        Ok(failure.map_or(Verdict::Holds(exceptions), Verdict::Fails))
    }
}

/// The divisors of `terms` that read the marking, and the terms times all of those. Rates that
/// share a server between places are only seen to add up in this form.
fn over_common_divisors(terms: &[Expr]) -> (Vec<Expr>, Vec<Expr>) {
    const MOST_DIVISORS: usize = 4;
    let mut divisors = Vec::new();
    for factor in terms.iter().flat_map(|it| it.operands_of(Op::Product)) {
        if let [_, divisor] = factor.operands_of(Op::Div)
            && divisor.constant().is_none()
            && !divisors.contains(divisor)
            && divisors.len() < MOST_DIVISORS
        {
            divisors.push(divisor.clone());
        }
    }
    let multiplied = |term: &Expr| {
        let mut factors = term.operands_of(Op::Product).to_vec();
        for divisor in &divisors {
            let is_over_it = |it: &&mut Expr| it.operands_of(Op::Div).get(1) == Some(divisor);
            match factors.iter_mut().find(is_over_it) {
                Some(quotient) => *quotient = quotient.operands_of(Op::Div)[0].clone(),
                None => factors.push(divisor.clone()),
            }
        }
        Expr::apply(Op::Product, factors)
    };
    let numerators = terms.iter().map(multiplied).collect();
    (divisors, numerators)
}

fn volume(cell: &Cell, variables: &[VarId]) -> f64 {
    variables.iter().map(|&id| cell.extent(id) + 1.0).product()
}
