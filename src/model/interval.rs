//! The range of an expression whose leaves are only known to lie in intervals.

use super::{Expr, Op};

/// The numbers from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    const ANYTHING: Self = Self {
        low: f64::NEG_INFINITY,
        high: f64::INFINITY,
    };

    pub const fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    pub fn point(value: f64) -> Self {
        Self {
            low: value,
            high: value,
        }
    }

    pub fn around(value: f64, error: f64) -> Self {
        if error == 0.0 {
            Self::point(value)
        } else {
            Self::rounded([value - error, value + error])
        }
    }

    /// The furthest that the interval reaches from `value`.
    pub fn reach(self, value: f64) -> f64 {
        if self == Self::point(value) {
            0.0
        } else {
            (value - self.low).max(self.high - value)
        }
    }

    pub fn including(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    fn is_point(self) -> bool {
        self.low == self.high
    }

    fn holds_zero(self) -> bool {
        self.low <= 0.0 && 0.0 <= self.high
    }

    /// The hull of computed `values`, widened for their rounding. A zero is taken to be exact.
    fn rounded<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ANYTHING;
        }
        let Self { low, high } = values
            .map(Self::point)
            .into_iter()
            .reduce(Self::including)
            .unwrap_or(Self::ANYTHING);
        Self {
            low: if low == 0.0 {
                low
            } else {
                low.next_down().next_down()
            },
            high: if high == 0.0 {
                high
            } else {
                high.next_up().next_up()
            },
        }
    }

    pub(super) fn truth(surely: bool, maybe: bool) -> Self {
        Self {
            low: surely.into(),
            high: maybe.into(),
        }
    }

    fn as_condition(self) -> Self {
        Self::truth(!self.holds_zero(), self != Self::point(0.0))
    }

    /// `op` of two intervals, or of `a` alone if it takes one operand.
    fn combine(op: Op, a: Self, b: Self) -> Self {
        let at = |x: f64, y: f64| op.compute(2, |operand| [x, y][operand]);
        let corners = || {
            [
                at(a.low, b.low),
                at(a.low, b.high),
                at(a.high, b.low),
                at(a.high, b.high),
            ]
        };
        let monotone = |a: Self, b: Self| Self {
            low: at(a.low, b.low),
            high: at(a.high, b.high),
        };
        let overlap = a.low <= b.high && b.low <= a.high;
        match op {
            _ if a.is_point() && b.is_point() => Self::point(at(a.low, b.low)),
            Op::Min | Op::Max | Op::Floor | Op::Ceil => monotone(a, b),
            Op::And | Op::Or => monotone(a.as_condition(), b.as_condition()),
            Op::Not => Self::truth(false, a.holds_zero()),
            Op::Lt | Op::Le => Self {
                low: at(a.high, b.low),
                high: at(a.low, b.high),
            },
            Op::Eq => Self::truth(false, overlap),
            Op::Ne => Self::truth(!overlap, true),
            Op::Sin | Op::Cos => Self::rounded([-1.0, 1.0]),
            Op::Tan | Op::Binomial => Self::ANYTHING,
            Op::Div if b.holds_zero() => Self::ANYTHING,
            Op::Pow if a.holds_zero() && b.low <= 0.0 => Self::ANYTHING,
            Op::Abs | Op::Pow if a.holds_zero() => {
                Self::rounded(corners()).including(Self::point(0.0))
            }
            Op::Mod
                if b.holds_zero()
                    || !Self::combine(Op::Floor, Self::combine(Op::Div, a, b), b).is_point() =>
            {
                Self::ANYTHING
            }
            _ => Self::rounded(corners()),
        }
    }
}

impl Expr {
    /// An interval that holds the value, given one for every leaf that is not a constant.
    pub fn range(&self, leaf: &impl Fn(&Self) -> Interval) -> Interval {
        let Self::Apply(op, operands) = self else {
            return self.constant().map_or_else(|| leaf(self), Interval::point);
        };
        let operand = |at: usize| operands[at].range(leaf);
        match op {
            Op::If => match operand(0).as_condition() {
                Interval { low: 1.0, .. } => operand(1),
                Interval { high: 0.0, .. } => operand(2),
                _ => operand(1).including(operand(2)),
            },
            _ if operands.len() == 1 => {
                let only = operand(0);
                Interval::combine(*op, only, only)
            }
            _ => (1..operands.len()).fold(operand(0), |so_far, at| {
                Interval::combine(*op, so_far, operand(at))
            }),
        }
    }
}
