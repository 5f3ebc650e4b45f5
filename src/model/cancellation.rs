//! What rounding leaves of a sum whose terms cancel.

use super::{Expr, Op};

impl Expr {
    /// The same function of the marking, with 0 for each difference that is nothing but the
    /// rounding of its terms, as `1 − 49 × (1 / 49)` is. Its parameters must be bound.
    pub fn without_residues(&self) -> Self {
        let Self::Apply(op, operands) = self else {
            return self.clone();
        };
        if *op != Op::Sum {
            return self.map_values(Self::without_residues);
        }
        if !self.has_minus() || self.is_whole() {
            return self.clone();
        }
        let rounding = Self::number((operands.len() + 2) as f64 * f64::EPSILON / 2.0);
        let size = Self::apply(Op::Abs, [self.clone()]);
        Self::apply(Op::Lt, [size, self.uncancelled() * rounding]).choose(Self::ZERO, self.clone())
    }

    /// What its magnitude would be if nothing cancelled in its sums.
    pub fn uncancelled(&self) -> Self {
        let size = |expr| Self::apply(Op::Abs, [expr]);
        match self {
            Self::Apply(Op::Neg | Op::Abs, operands) => operands[0].uncancelled(),
            Self::Apply(Op::Sum | Op::Product | Op::If, _) => self.map_values(Self::uncancelled),
            Self::Apply(Op::Div, operands) => operands[0].uncancelled() / size(operands[1].clone()),
            _ => size(self.clone()),
        }
    }

    /// With `change` made to each operand that the value is linear in.
    fn map_values(&self, change: fn(&Self) -> Self) -> Self {
        let Self::Apply(op, operands) = self else {
            return self.clone();
        };
        let changed = |(at, operand): (usize, &Self)| match (op, at) {
            (Op::Sum | Op::Product | Op::Neg, _) | (Op::Div, 0) | (Op::If, 1..) => change(operand),
            _ => operand.clone(),
        };
        Self::apply(*op, operands.iter().enumerate().map(changed))
    }

    /// Whether a minus sign stands anywhere outside the conditions.
    fn has_minus(&self) -> bool {
        match self {
            Self::Apply(op, operands) if !op.is_condition() => {
                *op == Op::Neg || operands.iter().any(Self::has_minus)
            }
            _ => self.constant().is_some_and(|value| value < 0.0),
        }
    }

    /// Whether it is arithmetic on whole numbers, which does not round.
    pub fn is_whole(&self) -> bool {
        match self {
            Self::Apply(Op::Sum | Op::Product | Op::Neg | Op::Min | Op::Max | Op::If, operands) => {
                operands.iter().all(Self::is_whole)
            }
            Self::Const(number) => number.0.fract() == 0.0,
            _ => matches!(self, Self::Var(_)) || self.is_condition(),
        }
    }
}
