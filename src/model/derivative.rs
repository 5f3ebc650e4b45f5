//! Exact derivatives of expression trees.

use super::{Expr, Op};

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
}
