//! Checks that a sum of terms is not positive, in all markings but finitely many.

use super::generator::DriftOperator;
use crate::error::Result;
use crate::model::{Cell, Expr, Interval, Monomial, Op, VarId};

const MOST_CELLS: usize = 40_000;
/// A cell of so few markings is looked at one marking at a time.
const FEW_MARKINGS: f64 = 128.0;
/// Of markings with up to 16 places, and fewer of larger ones.
const MOST_EXCEPTIONS: usize = 1 << 20;

pub(super) enum DriftVerdict {
    /// It holds outside these markings.
    Holds(Vec<Vec<i64>>),
    /// It could not be shown, because of this.
    Fails(Probe),
}

/// Something about an expression that is linear in it.
#[derive(Clone, PartialEq)]
pub(super) enum Probe {
    /// Its value there.
    Marking(Vec<i64>),
    /// The greatest coefficient of one term of its trend in a cell.
    Term(Cell, Monomial),
}

impl Probe {
    pub fn of(&self, expr: &Expr) -> f64 {
        match self {
            Self::Marking(marking) => expr.value(marking),
            Self::Term(cell, monomial) => cell.trend(expr).coefficient(monomial).high,
        }
    }

    pub fn marking(&self) -> Vec<i64> {
        match self {
            Self::Marking(marking) => marking.clone(),
            Self::Term(cell, _) => cell.corner(),
        }
    }
}

impl DriftOperator {
    /// Whether the sum of `terms` is at most 0 before the goal, wherever the size is `from` or more.
    pub(super) fn prove_not_positive(&self, terms: &[Expr], from: f64) -> Result<DriftVerdict> {
        let before_the_goal =
            |terms: Vec<Expr>| self.goal.clone().choose(Expr::ZERO, Expr::sum(terms));
        let sum = before_the_goal(terms.to_vec());
        let (divisors, numerators) = over_common_divisors(terms);
        let numerator = before_the_goal(numerators);
        let mut pairs = Vec::new();
        find_compared(&sum, &self.region.open(), &mut pairs);
        let holds_in = |cell: &Cell| {
            let divides =
                || !divisors.is_empty() && divisors.iter().all(|it| cell.range(it).low > 0.0);
            cell.is_never_positive(&sum, &pairs)
                || divides() && cell.is_never_positive(&numerator, &pairs)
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
        let everything: Vec<_> = (0..self.region.hull.0.len() as u32).map(VarId).collect();
        let most_exceptions = MOST_EXCEPTIONS.min(16 * MOST_EXCEPTIONS / everything.len());
        let (mut exceptions, mut refutation) = (Vec::new(), None);
        let unsettled = self.region.find_unsettled(&variables, MOST_CELLS, |cell| {
            if refutation.is_some() || holds_in(cell) {
                return true;
            }
            if volume(cell, &variables) > FEW_MARKINGS {
                return false;
            }
            let mut except = |point: &Cell| {
                let marking = point.corner();
                if self.size.value(&marking) >= from || exceptions.len() == most_exceptions {
                    refutation = Some(marking);
                    return false;
                }
                exceptions.push(marking);
                true
            };
            self.region.all_values(cell, &variables, |fixed| {
                !fails_at(&fixed.corner())
                    || self.region.all_values(fixed, &everything, &mut except)
            });
            true
        })?;
        let in_trend = |cell: Cell| {
            let monomial = cell.positive_term(&sum).unwrap_or_default();
            // In a cell that starts nearer, less of the coefficient is lost to rounding.
            let from = |start: f64| {
                let nearer = |side: &Interval| match side.high {
                    f64::INFINITY => Interval::new(side.low.min(start), side.high),
                    _ => *side,
                };
                Probe::Term(Cell(cell.0.iter().map(nearer).collect()), monomial.clone())
            };
            let mut nearer = (2..8).map(|digits| from(16f64.powi(digits)));
            nearer
                .find(|it| it.of(&sum) > 0.0)
                .unwrap_or_else(|| from(f64::INFINITY))
        };
        let failure = refutation.map(Probe::Marking).or(unsettled.map(in_trend));
        Ok(failure.map_or(DriftVerdict::Holds(exceptions), DriftVerdict::Fails))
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

/// Adds the first few pairs of `open` variables whose order decides something in `expr`.
fn find_compared(expr: &Expr, open: &[VarId], pairs: &mut Vec<[VarId; 2]>) {
    const MOST_PAIRS: usize = 3;
    let Expr::Apply(op, operands) = expr else {
        return;
    };
    if matches!(op, Op::Lt | Op::Le | Op::Eq | Op::Ne | Op::Min | Op::Max)
        && let [a, b] =
            Vec::from_iter(expr.variables().into_iter().filter(|id| open.contains(id)))[..]
        && !pairs.contains(&[a, b])
        && pairs.len() < MOST_PAIRS
    {
        pairs.push([a, b]);
    }
    operands
        .iter()
        .for_each(|it| find_compared(it, open, pairs));
}

fn volume(cell: &Cell, variables: &[VarId]) -> f64 {
    variables.iter().map(|&id| cell.extent(id) + 1.0).product()
}
