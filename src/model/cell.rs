//! Boxes of markings, which may be infinite, and what an expression can be in one.
//!
//! Intervals alone say nothing on an infinite box, since the greatest terms of a drift cancel. So
//! an expression is enclosed by a [`Polynomial`] in the distances from the box's finite corner.

use super::polynomial::{Monomial, Polynomial};
use super::{Expr, Interval, Op, VarId};

const ANYTHING: Interval = Interval::ANYTHING;

/// For each variable, its least and greatest value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cell(pub Vec<Interval>);

impl Cell {
    pub fn side(&self, id: VarId) -> Interval {
        self.0[id.index()]
    }

    /// The number of steps from one end of a side to the other.
    pub fn extent(&self, id: VarId) -> f64 {
        self.side(id).high - self.side(id).low
    }

    pub fn with(&self, id: VarId, side: Interval) -> Self {
        let mut changed = self.clone();
        changed.0[id.index()] = side;
        changed
    }

    /// The marking that is nearest to the origin.
    pub fn corner(&self) -> Vec<i64> {
        let nearest = |side: &Interval| 0f64.clamp(side.low, side.high) as i64;
        self.0.iter().map(nearest).collect()
    }

    /// Holds every value of `expr`, whose only leaves are constants and variables.
    pub fn range(&self, expr: &Expr) -> Interval {
        self.range_of(&self.enclose(expr))
    }

    /// `expr` in the distances along the infinite sides.
    pub fn trend(&self, expr: &Expr) -> Polynomial {
        self.far_terms(&self.enclose(expr))
    }

    /// The highest term of the trend of `expr` that may make it positive.
    pub fn positive_term(&self, expr: &Expr) -> Option<Monomial> {
        self.trend(expr).positive_term()
    }

    /// Whether `expr` is seen to be at most 0, if need be for each order of the variables in `pairs`.
    pub fn is_never_positive(&self, expr: &Expr, pairs: &[[VarId; 2]]) -> bool {
        if self.positive_term(expr).is_none() {
            return true;
        }
        let is_open = |id: VarId| self.side(id).low.is_finite() && self.side(id).high.is_infinite();
        let Some(at) = pairs
            .iter()
            .position(|pair| pair.iter().copied().all(is_open))
        else {
            return false;
        };
        let [a, b] = pairs[at];
        // The greater variable comes to stand for its lead over the other.
        let holds_with_lead = |(ahead, behind, lead): (VarId, VarId, Interval)| {
            let led =
                |leaf: &Expr| (*leaf == Expr::Var(ahead)).then(|| leaf.clone() + Expr::Var(behind));
            self.with(ahead, lead)
                .is_never_positive(&expr.substitute(&mut { led }), &pairs[at + 1..])
        };
        let (some, none) = (Interval::new(1.0, f64::INFINITY), Interval::point(0.0));
        [(a, b, some), (b, a, some), (a, b, none)]
            .into_iter()
            .all(holds_with_lead)
    }

    pub fn excludes(&self, condition: &Expr) -> bool {
        self.range(condition).only() == Some(0.0)
    }

    /// A number that `|expr| / weight` does not exceed, where `weight` is positive.
    pub fn greatest_ratio(&self, expr: &Expr, weight: &Expr) -> Option<f64> {
        let [above, below] = [expr, weight].map(|it| self.trend(it));
        Some(above.ratio(&below)?.magnitude().high)
    }

    fn far_terms(&self, polynomial: &Polynomial) -> Polynomial {
        polynomial.in_unbounded(|id| self.extent(id))
    }

    fn range_of(&self, polynomial: &Polynomial) -> Interval {
        polynomial.range(|id| self.extent(id))
    }

    fn enclose(&self, expr: &Expr) -> Polynomial {
        match expr {
            Expr::Var(id) => match self.side(*id) {
                Interval { low, high } if low == high => low.into(),
                Interval { low, high }
                    if high.is_finite() && (high <= 0.0 || low.is_infinite()) =>
                {
                    Polynomial::line(high, -1.0, *id)
                }
                Interval { low, .. } if low.is_finite() => Polynomial::line(low, 1.0, *id),
                _ => ANYTHING.into(),
            },
            Expr::Apply(op, operands) => self.apply(*op, operands),
            _ => (expr.constant().filter(|it| !it.is_nan()))
                .map_or(ANYTHING.into(), Polynomial::from),
        }
    }

    fn truth(&self, condition: &Expr) -> Interval {
        self.range(condition).as_condition()
    }

    /// First the operators that need not look at all their operands.
    fn apply(&self, op: Op, operands: &[Expr]) -> Polynomial {
        match (op, operands) {
            (Op::If, [test, yes, no]) => match self.truth(test).only() {
                Some(0.0) => self.enclose(no),
                Some(_) => self.enclose(yes),
                None => (self.enclose(yes)).zip(&self.enclose(no), Interval::including),
            },
            (Op::And | Op::Or, _) => {
                let decisive = f64::from(op == Op::Or);
                let mut verdict = Interval::point(1.0 - decisive);
                for operand in operands {
                    match self.truth(operand).only() {
                        Some(value) if value == decisive => return decisive.into(),
                        Some(_) => {}
                        None => verdict = Interval::new(0.0, 1.0),
                    }
                }
                verdict.into()
            }
            (Op::Product, _) => {
                let mut product = Polynomial::from(1.0);
                for operand in operands {
                    if product.terms() > 0 {
                        product = self.times(&product, &self.enclose(operand));
                    }
                }
                product
            }
            _ => self.combine(op, operands.iter().map(|it| self.enclose(it)).collect()),
        }
    }

    fn combine(&self, op: Op, operands: Vec<Polynomial>) -> Polynomial {
        let points: Option<Vec<_>> = operands.iter().map(Polynomial::only).collect();
        if let Some(points) = points.filter(|_| op != Op::Sum) {
            let value = op.compute(points.len(), |at| points[at]);
            return if value.is_nan() {
                ANYTHING.into()
            } else {
                value.into()
            };
        }
        if op.is_as_written() {
            // In whatever order, rounding scales each operand by no more than this.
            let rounding = Interval::around(1.0, operands.len() as f64 * f64::EPSILON).into();
            let operands = operands.iter().map(|it| it * &rounding);
            return match op.regrouped() {
                Op::Sum => operands.fold(0.0.into(), |a, b| a + b),
                _ => operands.fold(1.0.into(), |a, b| self.times(&a, &b)),
            };
        }
        let mut operands = operands.into_iter();
        let first = operands.next().unwrap_or_default();
        match operands.len() {
            0 => self.unary(op, first),
            _ => operands.fold(first, |a, b| self.binary(op, a, b)),
        }
    }

    fn unary(&self, op: Op, a: Polynomial) -> Polynomial {
        let range = self.range_of(&a);
        let plain = Interval::combine(op, range, range);
        let is_growing = range.magnitude().high.is_infinite();
        match op {
            Op::Neg => -a,
            Op::Abs => self.binary(Op::Max, a.clone(), -a),
            Op::Floor if is_growing => a + Interval::new(-1.0, 0.0).into(),
            Op::Ceil if is_growing => a + Interval::new(0.0, 1.0).into(),
            Op::Ln if is_growing && range.low > 0.0 => {
                let start = a.at_origin();
                mean_value(a, Interval::combine(op, start, start), range.reciprocal())
            }
            _ => plain.into(),
        }
    }

    fn binary(&self, op: Op, a: Polynomial, b: Polynomial) -> Polynomial {
        let gap = || self.range_of(&(a.clone() - b.clone()));
        let plain = || Interval::combine(op, self.range_of(&a), self.range_of(&b));
        match op {
            Op::Sum => a + b,
            Op::Lt | Op::Le | Op::Eq | Op::Ne => {
                Interval::combine(op, gap(), Interval::point(0.0)).into()
            }
            Op::Min => -self.binary(Op::Max, -a, -b),
            Op::Max if gap().low >= 0.0 => a,
            Op::Max if gap().high <= 0.0 => b,
            Op::Max => self.greater(&a, &b),
            Op::Div => self.quotient(&a, &b),
            Op::Pow => match b.only() {
                Some(exponent @ 0.0..=16.0) => self.power(&a, exponent),
                _ => plain().into(),
            },
            Op::Binomial => match b.only() {
                Some(chosen @ 0.0..=16.0) if chosen.fract() == 0.0 => (0..chosen as u32)
                    .map(f64::from)
                    .fold(1.0.into(), |ways, at| {
                        let share = Interval::point(at + 1.0).reciprocal().into();
                        &self.times(&ways, &(a.clone() - at.into())) * &share
                    }),
                _ => ANYTHING.into(),
            },
            _ => plain().into(),
        }
    }

    /// Either operand bounds it from below, and the one that grows faster is the better bound.
    fn greater(&self, a: &Polynomial, b: &Polynomial) -> Polynomial {
        let (a, b) = (self.far_terms(a), self.far_terms(b));
        let floor = |it: &Polynomial| self.range_of(it).low;
        let (first, second) = if floor(&a) >= floor(&b) {
            (a, b)
        } else {
            (b, a)
        };
        first.zip(&second, |a, b| Interval::new(a.low, a.high.max(b.high)))
    }

    fn quotient(&self, a: &Polynomial, b: &Polynomial) -> Polynomial {
        let divisor = self.range_of(b);
        let by_terms = (b.degree() > 0).then(|| a.ratio(b)).flatten();
        match by_terms {
            Some(ratio) if divisor.high.is_infinite() => ratio.into(),
            _ => a * &divisor.reciprocal().into(),
        }
    }

    fn power(&self, base: &Polynomial, exponent: f64) -> Polynomial {
        let fraction = Interval::point(exponent.fract());
        let range = self.range_of(base);
        let root = if exponent.fract() == 0.0 {
            1.0.into()
        } else if range.low > 0.0 && range.high.is_infinite() {
            let steepest = Interval::combine(Op::Pow, range, fraction + Interval::point(-1.0));
            let start = Interval::combine(Op::Pow, base.at_origin(), fraction);
            mean_value(base.clone(), start, steepest * fraction)
        } else {
            Interval::combine(Op::Pow, range, fraction).into()
        };
        (0..exponent as u32).fold(root, |power, _| self.times(&power, base))
    }

    fn times(&self, a: &Polynomial, b: &Polynomial) -> Polynomial {
        const MOST_PAIRS: usize = 1 << 14;
        if a.terms() * b.terms() <= MOST_PAIRS {
            return a * b;
        }
        let (a, b) = (self.far_terms(a), self.far_terms(b));
        match a.terms() * b.terms() {
            ..=MOST_PAIRS => &a * &b,
            _ => (self.range_of(&a) * self.range_of(&b)).into(),
        }
    }
}

/// A function of `operand` that has `value` at the corner, and a derivative within `slope`.
fn mean_value(operand: Polynomial, value: Interval, slope: Interval) -> Polynomial {
    &operand.without_constant() * &slope.into() + value.into()
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn random_expr(depth: u32, random: &mut Xoshiro256PlusPlus) -> Expr {
        use Op::*;
        if depth == 0 || random.random_ratio(1, 6) {
            let constants = [-2.0, -0.5, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 7.0];
            return match random.random_range(0..4) {
                at @ 0..2 => Expr::Var(VarId(at)),
                _ => Expr::number(constants[random.random_range(0..constants.len())]),
            };
        }
        let unary = [Neg, Not, Floor, Ceil, Abs, Exp, Ln, Sin, Atan, Factorial];
        let binary = [
            Sum, Sum, Product, Product, Min, Max, And, Or, Div, Div, Pow, Mod, Binomial, Eq, Ne,
            Lt, Le,
        ];
        let (op, count) = match random.random_range(0..10) {
            0 => (If, 3),
            1..4 => (unary[random.random_range(0..unary.len())], 1),
            _ => (binary[random.random_range(0..binary.len())], 2),
        };
        let operands: Vec<_> = (0..count).map(|_| random_expr(depth - 1, random)).collect();
        Expr::apply(op, operands)
    }

    /// Where a part is not a number, the model is in error.
    fn is_defined(expr: &Expr, marking: &[i64]) -> bool {
        let parts = match expr {
            Expr::Apply(_, operands) => &operands[..],
            _ => &[],
        };
        expr.value(marking).is_finite() && parts.iter().all(|it| is_defined(it, marking))
    }

    #[test]
    fn every_value_lies_within_the_enclosure() {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
        let weight = Expr::sum([Expr::Var(VarId(0)), Expr::Var(VarId(1)), Expr::number(20.0)]);
        let weight = weight.clone() * weight;
        let mut bounded = 0;
        for _ in 0..20_000 {
            let expr = random_expr(3, random);
            let side = |_| {
                let low = f64::from(random.random_range(-4..9));
                let extent = [0.0, 1.0, 6.0, f64::INFINITY][random.random_range(0..4)];
                Interval::new(low, low + extent)
            };
            let cell = Cell((0..2).map(side).collect());
            let (range, ratio) = (cell.range(&expr), cell.greatest_ratio(&expr, &weight));
            let is_never_positive = cell.is_never_positive(&expr, &[[VarId(0), VarId(1)]]);
            bounded += usize::from(ratio.is_some());
            for _ in 0..12 {
                let inside = |side: &Interval| {
                    let reach = 1 << random.random_range(1..12);
                    (side.low + f64::from(random.random_range(0..reach))).min(side.high) as i64
                };
                let marking: Vec<_> = cell.0.iter().map(inside).collect();
                let value = expr.value(&marking);
                let slack = 1e-12 * value.abs();
                let most = ratio.map_or(f64::INFINITY, |it| it * weight.value(&marking));
                let is_within = (range.low - slack..=range.high + slack).contains(&value)
                    && value.abs() <= most + slack
                    && !(is_never_positive && value > 1e-12);
                assert!(
                    is_within || !is_defined(&expr, &marking),
                    "{expr:?} is {value} in {marking:?} of {cell:?}: {range:?}, {ratio:?}"
                );
            }
        }
        assert!(bounded > 14_000, "{bounded}");
    }
}
