//! The range of an expression whose leaves are only known to lie in intervals.

use std::ops::{Add, Mul};

use super::{Expr, Op};

/// The numbers from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ANYTHING: Self = Self {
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

    /// What it has in common with `other`, which holds the same number.
    pub fn within(self, other: Self) -> Self {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        Self::new(low.min(high), low.max(high))
    }

    /// One over each of its numbers.
    pub fn reciprocal(self) -> Self {
        if self.holds_zero() {
            return Self::ANYTHING;
        }
        let inverse = |value: f64| {
            let rounded = 1.0 / value;
            match value.is_finite() {
                true => Self::exactly(rounded, -rounded.mul_add(value, -1.0) * value.signum()),
                false => Self::point(0.0),
            }
        };
        inverse(self.low).including(inverse(self.high))
    }

    /// The doubles around a result that was `rounded`, given the sign of what it lacks. That is not
    /// a number after an overflow.
    fn exactly(rounded: f64, lacking: f64) -> Self {
        Self {
            low: if lacking >= 0.0 && rounded < f64::INFINITY {
                rounded
            } else {
                rounded.next_down()
            },
            high: if lacking <= 0.0 && rounded > f64::NEG_INFINITY {
                rounded
            } else {
                rounded.next_up()
            },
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

    pub fn as_condition(self) -> Self {
        Self::truth(!self.holds_zero(), self != Self::point(0.0))
    }

    /// `op` of two intervals, or of `a` alone if it takes one operand.
    pub fn combine(op: Op, a: Self, b: Self) -> Self {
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
            // The corners may have whole exponents where the numbers between them have none.
            Op::Pow if a.low < 0.0 && !b.is_point() => Self::ANYTHING,
            Op::Div if b.holds_zero() => Self::ANYTHING,
            Op::Pow if a.holds_zero() && b.low <= 0.0 => Self::ANYTHING,
            Op::Abs | Op::Pow if a.holds_zero() => {
                Self::rounded(corners()).including(Self::point(0.0))
            }
            Op::Mod if b.holds_zero() => Self::ANYTHING,
            Op::Mod
                if !Self::combine(Op::Floor, Self::combine(Op::Div, a, b.magnitude()), b)
                    .is_point() =>
            {
                Self::new(0.0, b.magnitude().high)
            }
            _ => Self::rounded(corners()),
        }
    }
}

/// Rounds outward, and only where the sum is not exact.
impl Add for Interval {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let sum = |a: f64, b: f64| {
            let rounded = a + b;
            let (large, small) = if a.abs() >= b.abs() { (a, b) } else { (b, a) };
            match rounded.is_nan() {
                true => Self::ANYTHING,
                false => Self::exactly(rounded, small - (rounded - large)),
            }
        };
        Self::new(
            sum(self.low, other.low).low,
            sum(self.high, other.high).high,
        )
    }
}

/// Rounds outward, and only where the product is not exact. Zero times infinity is zero.
impl Mul for Interval {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let product = |a: f64, b: f64| match a * b {
            _ if a == 0.0 || b == 0.0 => Self::point(0.0),
            rounded if rounded.abs() < 1e-290 => Self::new(rounded.next_down(), rounded.next_up()),
            rounded => Self::exactly(rounded, a.mul_add(b, -rounded)),
        };
        let by = |own: f64| match other.is_point() {
            true => product(own, other.low),
            false => product(own, other.low).including(product(own, other.high)),
        };
        match self.is_point() {
            true => by(self.low),
            false => by(self.low).including(by(self.high)),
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
