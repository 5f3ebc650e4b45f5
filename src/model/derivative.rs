//! Exact derivatives of expression trees, and where there are none.

use std::collections::BTreeSet;

use super::{Csl, Expr, Op, ParamId, Query};

impl Expr {
    /// The derivative by the leaf `by`. Conditions, roundings and counts are taken as locally
    /// constant.
    pub fn derivative(&self, by: &Self) -> Self {
        let Self::Apply(op, operands) = self else {
            return if self == by { Self::ONE } else { Self::ZERO };
        };
        if !self.any_leaf(&mut |leaf| leaf == by) {
            return Self::ZERO;
        }
        let operand = |at: usize| operands[at].clone();
        let derivative_of = |at: usize| operands[at].derivative(by);
        let others = |at: usize| {
            (0..operands.len())
                .filter(move |&other| other != at)
                .map(operand)
        };
        match op {
            Op::Sum | Op::SumAsWritten => Self::sum((0..operands.len()).map(derivative_of)),
            Op::Product | Op::ProductAsWritten => Self::sum(
                (0..operands.len())
                    .map(|at| derivative_of(at) * Self::apply(Op::Product, others(at))),
            ),
            Op::Min | Op::Max => {
                let first_decides = Self::apply(Op::Eq, [operand(0), self.clone()]);
                first_decides.choose(derivative_of(0), Self::apply(*op, others(0)).derivative(by))
            }
            Op::Neg => -derivative_of(0),
            Op::Abs => Self::apply(Op::Lt, [operand(0), Self::ZERO])
                .choose(-derivative_of(0), derivative_of(0)),
            Op::Exp => derivative_of(0) * self.clone(),
            Op::Ln => derivative_of(0) / operand(0),
            Op::Sin => derivative_of(0) * Self::apply(Op::Cos, [operand(0)]),
            Op::Cos => -derivative_of(0) * Self::apply(Op::Sin, [operand(0)]),
            Op::Tan => derivative_of(0) * (Self::ONE + self.clone() * self.clone()),
            Op::Asin => derivative_of(0) / Self::apply(Op::Cos, [self.clone()]),
            Op::Acos => -derivative_of(0) / Self::apply(Op::Sin, [self.clone()]),
            Op::Atan => derivative_of(0) / (Self::ONE + operand(0) * operand(0)),
            Op::Div => (derivative_of(0) - derivative_of(1) * self.clone()) / operand(1),
            Op::Pow => {
                let by_base =
                    operand(1) * Self::apply(Op::Pow, [operand(0), operand(1) - Self::ONE]);
                let by_exponent = self.clone() * Self::apply(Op::Ln, [operand(0)]);
                derivative_of(0) * by_base + derivative_of(1) * by_exponent
            }
            Op::Mod => {
                derivative_of(0) - derivative_of(1) * ((operand(0) - self.clone()) / operand(1))
            }
            Op::If => operand(0).choose(derivative_of(1), derivative_of(2)),
            Op::Floor
            | Op::Ceil
            | Op::Factorial
            | Op::Binomial
            | Op::And
            | Op::Or
            | Op::Not
            | Op::Eq
            | Op::Ne
            | Op::Lt
            | Op::Le => Self::ZERO,
        }
    }

    /// The condition that the derivative by `by` is not the same from both sides, as that of
    /// `min(queue, servers)` is where the two are equal.
    pub fn kink(&self, by: &Self) -> Self {
        let Self::Apply(op, operands) = self else {
            return Self::ZERO;
        };
        if !self.any_leaf(&mut |leaf| leaf == by) {
            return Self::ZERO;
        }
        let departs = |operand: &Self, value: Self, slope: Self| {
            let meets = Self::apply(Op::Eq, [operand.clone(), value]);
            Self::all([meets, Self::apply(Op::Ne, [operand.derivative(by), slope])])
        };
        let own = match op {
            Op::Min | Op::Max => {
                let slope = self.derivative(by);
                Self::any(
                    operands
                        .iter()
                        .map(|it| departs(it, self.clone(), slope.clone())),
                )
            }
            Op::Abs => departs(&operands[0], Self::ZERO, Self::ZERO),
            _ => Self::ZERO,
        };
        Self::any(operands.iter().map(|inner| inner.kink(by)).chain([own]))
    }

    /// Adds to `found` the parameters that a comparison, a rounding or a count reads. The value
    /// moves with them in steps.
    pub fn find_thresholds(&self, found: &mut BTreeSet<ParamId>) {
        match self {
            Self::Apply(Op::If, operands) => {
                operands[0].find_parameters(found);
                operands[1..]
                    .iter()
                    .for_each(|branch| branch.find_thresholds(found));
            }
            Self::Apply(Op::Floor | Op::Ceil | Op::Mod | Op::Factorial | Op::Binomial, _) => {
                self.find_parameters(found);
            }
            Self::Apply(op, operands) if !op.is_condition() => {
                operands
                    .iter()
                    .for_each(|inner| inner.find_thresholds(found));
            }
            Self::Query(query) => match &**query {
                Query::Mean(inner)
                | Query::Accumulated(inner)
                | Query::Variance(inner)
                | Query::Value(
                    Csl::LongRun(inner) | Csl::Instant(inner, _) | Csl::Cumulative(inner, _),
                ) => {
                    inner.find_thresholds(found);
                }
                Query::Value(Csl::UntilReached(inner, condition))
                | Query::Filter(_, inner, condition) => {
                    inner.find_thresholds(found);
                    condition.find_parameters(found);
                }
                _ => self.find_parameters(found),
            },
            Self::Apply(..) => self.find_parameters(found),
            _ => {}
        }
    }
}
