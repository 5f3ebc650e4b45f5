//! Decides expressions for whole ranges of markings.
//!
//! [`Expr::range`] encloses a real number, and so widens for rounding. Here the interval holds what
//! evaluation itself computes: rounding is monotone, so no width is added, and a NaN is never lost.

use smallvec::SmallVec;

use super::{Expr, Interval, Op, VarId};

impl Interval {
    /// Nothing is known, not even that the value is a number. Every comparison with it fails.
    const UNKNOWN: Self = Self::new(f64::NAN, f64::NAN);

    /// The value, if there is only one.
    pub fn only(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    /// Encloses every value of `expr`, whose only leaves are constants and variables.
    pub fn of(expr: &Expr, variable: &impl Fn(VarId) -> Self) -> Self {
        match expr {
            Expr::Const(number) => Self::point(number.0),
            Expr::Var(id) => variable(*id),
            Expr::Apply(op, operands) => {
                let operands: SmallVec<[Self; 4]> = operands
                    .iter()
                    .map(|inner| Self::of(inner, variable))
                    .collect();
                Self::apply(*op, &operands)
            }
            _ if expr.is_condition() => Self::truth(false, true),
            _ => Self::UNKNOWN,
        }
    }

    /// The least and greatest whole value of `id` outside which `expr` is seen to be zero, while each
    /// variable is within its `range`. The least is the greater if there is none.
    pub fn support(expr: &Expr, id: VarId, range: &impl Fn(VarId) -> (i64, i64)) -> (i64, i64) {
        let is_zero = |a: i64, b: i64| {
            let of_variable = |other| {
                let (least, most) = if other == id {
                    (a.min(b), a.max(b))
                } else {
                    range(other)
                };
                Self::new(least as f64, most as f64)
            };
            Self::of(expr, &of_variable).only() == Some(0.0)
        };
        // The first value on the way from one end to the other that may not give zero.
        let first = |from: i64, to: i64| {
            let (mut zero, mut other) = (from, to);
            if !is_zero(from, from) {
                return from;
            }
            while zero.abs_diff(other) > 1 {
                match zero.midpoint(other) {
                    middle if is_zero(from, middle) => zero = middle,
                    middle => other = middle,
                }
            }
            other
        };
        let (least, most) = range(id);
        (first(least, most), first(most, least))
    }

    /// Encloses what `op` computes from values in `operands`.
    pub fn apply(op: Op, operands: &[Self]) -> Self {
        let least = || op.compute(operands.len(), |at| operands[at].low);
        let greatest = || op.compute(operands.len(), |at| operands[at].high);
        let all = |test: fn(&Self) -> bool| operands.iter().all(test);
        let any = |test: fn(&Self) -> bool| operands.iter().any(test);
        let result = match (op.regrouped(), operands) {
            _ if all(|operand| operand.only().is_some()) => Self::point(least()),
            (Op::Sum | Op::Min | Op::Max | Op::Floor | Op::Ceil | Op::Exp, _) => {
                Self::new(least(), greatest())
            }
            (Op::Product, _) if all(|factor| factor.low >= 0.0) => Self::new(least(), greatest()),
            (Op::Product, _) => operands.iter().copied().fold(Self::point(1.0), Self::times),
            (Op::Abs, [a]) => a.magnitude(),
            (Op::Pow, [a, b]) if b.only() == Some(2.0) => {
                Self::apply(Op::Product, &[a.magnitude(); 2])
            }
            (Op::Div, [a, b]) if b.low > 0.0 => Self::new(
                a.low / if a.low >= 0.0 { b.high } else { b.low },
                a.high / if a.high >= 0.0 { b.low } else { b.high },
            ),
            (Op::Neg, [a]) => Self::new(-a.high, -a.low),
            (Op::And, _) => Self::verdict(all(Self::is_true), any(Self::is_false)),
            (Op::Or, _) => Self::verdict(any(Self::is_true), all(Self::is_false)),
            (Op::Not, [a]) => Self::verdict(a.is_false(), a.is_true()),
            (Op::Lt, [a, b]) => Self::verdict(a.high < b.low, a.low >= b.high),
            (Op::Le, [a, b]) => Self::verdict(a.high <= b.low, a.low > b.high),
            (Op::Eq, [a, b]) => Self::verdict(false, a.high < b.low || b.high < a.low),
            (Op::Ne, [a, b]) => Self::verdict(a.high < b.low || b.high < a.low, false),
            (Op::If, [test, yes, _]) if test.is_true() => *yes,
            (Op::If, [test, _, no]) if test.is_false() => *no,
            (Op::If, &[_, yes, no]) => Self::new(
                Self::apply(Op::Min, &[yes, no]).low,
                Self::apply(Op::Max, &[yes, no]).high,
            ),
            _ => Self::UNKNOWN,
        };
        if result.low <= result.high {
            result
        } else {
            Self::UNKNOWN
        }
    }

    /// Whether `condition` is seen to hold wherever each variable is within its `range`. Intervals
    /// forget that two operands read the same variable, which matters less in a smaller box. So the
    /// ranges are halved, up to a fixed number of times.
    pub fn proves(condition: &Expr, range: impl Fn(VarId) -> (i64, i64)) -> bool {
        const MOST_BOXES: usize = 256;
        let variables = condition.variables();
        let mut open: Vec<Vec<_>> = vec![variables.iter().map(|&id| range(id)).collect()];
        for _ in 0..MOST_BOXES {
            let Some(mut sides) = open.pop() else { break };
            let side = |id| {
                let at = variables.binary_search(&id).expect("it is read");
                Self::new(sides[at].0 as f64, sides[at].1 as f64)
            };
            let verdict = Self::of(condition, &side);
            if verdict.is_true() {
                continue;
            }
            let width = |at: &usize| sides[*at].1.abs_diff(sides[*at].0);
            let longest = (0..sides.len()).max_by_key(width);
            let Some(at) = longest.filter(|at| width(at) > 0 && !verdict.is_false()) else {
                return false;
            };
            let (low, high) = sides[at];
            let middle = low.saturating_add_unsigned(width(&at) / 2);
            for half in [(middle + 1, high), (low, middle)] {
                sides[at] = half;
                open.push(sides.clone());
            }
        }
        open.is_empty()
    }

    /// Of factors of any sign. An infinite one could make a NaN.
    fn times(self, other: Self) -> Self {
        let corners = [self.low, self.high].map(|own| [own * other.low, own * other.high]);
        let corners = corners.as_flattened();
        if !corners.iter().all(|corner| corner.is_finite()) {
            return Self::UNKNOWN;
        }
        let points = corners.iter().copied().map(Self::point);
        points.fold(Self::point(corners[0]), Self::including)
    }

    pub fn magnitude(self) -> Self {
        if self.low.is_nan() {
            return self;
        }
        Self::new(self.low.max(-self.high).max(0.0), self.high.max(-self.low))
    }

    pub fn is_true(&self) -> bool {
        self.low > 0.0 || self.high < 0.0
    }

    fn is_false(&self) -> bool {
        self.only() == Some(0.0)
    }

    fn verdict(always: bool, never: bool) -> Self {
        Self::truth(always, !never)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_lies_in_the_range() {
        let [a, b] = [0, 1].map(|at| Expr::Var(VarId(at)));
        let gap = a.clone() - b.clone() + Expr::number(0.3);
        let expressions = [
            Expr::apply(Op::Pow, [gap.clone(), Expr::number(2.0)]),
            Expr::apply(Op::Abs, [gap.clone()]),
            Expr::apply(Op::Div, [gap.clone(), b.clone() + Expr::number(1.5)]),
            a * gap * b * Expr::number(-0.7),
        ];
        for expr in expressions {
            for (low, high) in [(-3, 4), (-5, -2), (0, 0), (2, 6), (9, 12)] {
                let ranges = [
                    Interval::new(low.into(), high.into()),
                    Interval::new(-1.0, 3.0),
                ];
                let range = Interval::of(&expr, &|id| ranges[id.index()]);
                for marking in (low..=high).flat_map(|a| (-1..=3).map(move |b| [i64::from(a), b])) {
                    let value = expr.value(&marking);
                    assert!(
                        (range.low..=range.high).contains(&value),
                        "{expr:?} in {marking:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn smaller_boxes_prove_only_what_holds_everywhere() {
        let [a, b] = [0, 1].map(|at| Expr::Var(VarId(at)));
        let proves = |left: Expr, right: f64| {
            let condition = Expr::apply(Op::Lt, [left, Expr::number(right)]);
            Interval::proves(&condition, |_| (0, 1000))
        };
        let square = |base: Expr| Expr::apply(Op::Pow, [base, Expr::number(2.0)]);
        // It is `2a + 1`, though one box would allow a million.
        let step = square(a.clone() + Expr::number(1.0)) - square(a.clone());
        assert!(proves(step.clone(), 1e5));
        assert!(!proves(step, 2001.0));
        let distance = square(a - Expr::number(777.0)) + square(b - Expr::number(333.0));
        assert!(!proves(-distance, 0.0));
    }
}
