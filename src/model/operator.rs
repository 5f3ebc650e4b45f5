//! The operators of expressions, and what each computes. Conditions are numbers: 1 or 0.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    // Any number of operands.
    Sum,
    /// Zero if any factor is, even beside one that is not finite: a guard can then shield a
    /// division.
    Product,
    /// A sum from left to right. It is never regrouped, as its rounding may decide something.
    SumAsWritten,
    /// A product in the same way.
    ProductAsWritten,
    Min,
    Max,
    And,
    Or,
    // One operand.
    Neg,
    Not,
    Floor,
    Ceil,
    Abs,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Factorial,
    // Two operands.
    Div,
    Pow,
    /// The remainder that is never negative.
    Mod,
    /// The number of ways to choose the second operand from the first.
    Binomial,
    Eq,
    Ne,
    Lt,
    Le,
    /// A condition, the value where it holds, and the value elsewhere.
    If,
}

impl Op {
    /// Whether the operator takes any number of operands, in any order and grouping.
    pub fn is_associative(self) -> bool {
        matches!(
            self,
            Self::Sum | Self::Product | Self::Min | Self::Max | Self::And | Self::Or
        )
    }

    /// The operator that keeps the order and the grouping of its operands.
    pub fn as_written(self) -> Self {
        match self {
            Self::Sum => Self::SumAsWritten,
            Self::Product => Self::ProductAsWritten,
            other => other,
        }
    }

    /// The operator that is the same but for rounding, and may be regrouped.
    pub fn regrouped(self) -> Self {
        match self {
            Self::SumAsWritten => Self::Sum,
            Self::ProductAsWritten => Self::Product,
            other => other,
        }
    }

    pub fn is_as_written(self) -> bool {
        self != self.regrouped()
    }

    pub fn is_condition(self) -> bool {
        matches!(
            self,
            Self::And | Self::Or | Self::Not | Self::Eq | Self::Ne | Self::Lt | Self::Le
        )
    }

    /// Applies the operator to `count` operands, and asks only for those that decide the result.
    #[inline]
    pub fn compute(self, count: usize, mut operand: impl FnMut(usize) -> f64) -> f64 {
        match self {
            Self::Sum | Self::SumAsWritten => (0..count).fold(0.0, |sum, at| sum + operand(at)),
            Self::Product | Self::ProductAsWritten => (0..count)
                .map(operand)
                .try_fold(1.0, |product, factor| {
                    (factor != 0.0).then_some(product * factor)
                })
                .unwrap_or(0.0),
            // `f64::min` would hide a NaN.
            Self::Min => {
                (0..count).map(operand).fold(
                    f64::INFINITY,
                    |a, b| if a < b || a.is_nan() { a } else { b },
                )
            }
            Self::Max => (0..count).map(operand).fold(-f64::INFINITY, |a, b| {
                if a > b || a.is_nan() { a } else { b }
            }),
            Self::And => (0..count).all(|at| operand(at) != 0.0).into(),
            Self::Or => (0..count).any(|at| operand(at) != 0.0).into(),
            Self::Neg => -operand(0),
            Self::Not => (operand(0) == 0.0).into(),
            Self::Floor => operand(0).floor(),
            Self::Ceil => operand(0).ceil(),
            Self::Abs => operand(0).abs(),
            Self::Exp => operand(0).exp(),
            Self::Ln => operand(0).ln(),
            Self::Sin => operand(0).sin(),
            Self::Cos => operand(0).cos(),
            Self::Tan => operand(0).tan(),
            Self::Asin => operand(0).asin(),
            Self::Acos => operand(0).acos(),
            Self::Atan => operand(0).atan(),
            Self::Factorial => factorial(operand(0)),
            Self::Binomial => binomial(operand(0), operand(1)),
            Self::Div => operand(0) / operand(1),
            Self::Pow => match (operand(0), operand(1)) {
                (base, 2.0) => base * base,
                (base, exponent) => base.powf(exponent),
            },
            Self::Mod => operand(0).rem_euclid(operand(1)),
            Self::Eq => (operand(0) == operand(1)).into(),
            Self::Ne => (operand(0) != operand(1)).into(),
            Self::Lt => (operand(0) < operand(1)).into(),
            Self::Le => (operand(0) <= operand(1)).into(),
            Self::If => {
                let branch = if operand(0) != 0.0 { 1 } else { 2 };
                operand(branch)
            }
        }
    }
}

fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

fn factorial(n: f64) -> f64 {
    const FIRST_TO_OVERFLOW: f64 = 171.0;
    if !is_count(n) {
        return f64::NAN;
    }
    let last = n.min(FIRST_TO_OVERFLOW) as u32;
    (1..=last).map(f64::from).product()
}

fn binomial(n: f64, k: f64) -> f64 {
    if !is_count(n) || !is_count(k) {
        return f64::NAN;
    }
    if k > n {
        return 0.0;
    }
    // Each step at least doubles the result, so the loop soon ends or overflows.
    let fewer = k.min(n - k);
    let (mut ways, mut chosen) = (1.0, 0.0);
    while chosen < fewer && ways < f64::INFINITY {
        chosen += 1.0;
        ways = ways * (n - fewer + chosen) / chosen;
    }
    ways
}
