//! Polynomials with interval coefficients, in unknowns that are never negative.
//!
//! One encloses a function if, at every point, some choice of the coefficients gives the function's
//! value. So the low ends give a lower bound and the high ends an upper one.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Neg, Sub};

use smallvec::SmallVec;

use super::{Interval, VarId};

/// Its unknowns in order, each as often as its exponent.
pub(crate) type Monomial = SmallVec<[VarId; 6]>;

const ZERO: Interval = Interval::new(0.0, 0.0);

/// No coefficient is exactly zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Polynomial(BTreeMap<Monomial, Interval>);

impl From<Interval> for Polynomial {
    fn from(value: Interval) -> Self {
        let mut constant = Self::default();
        constant.add_term(Monomial::new(), value);
        constant
    }
}

impl From<f64> for Polynomial {
    fn from(value: f64) -> Self {
        Interval::point(value).into()
    }
}

impl Polynomial {
    /// `offset + slope * unknown`
    pub fn line(offset: f64, slope: f64, unknown: VarId) -> Self {
        let mut line = Self::from(offset);
        line.add_term([unknown].into_iter().collect(), Interval::point(slope));
        line
    }

    fn add_term(&mut self, monomial: Monomial, coefficient: Interval) {
        let sum = self.coefficient(&monomial) + coefficient;
        if sum == ZERO {
            self.0.remove(&monomial);
        } else {
            self.0.insert(monomial, sum);
        }
    }

    pub fn coefficient(&self, monomial: &[VarId]) -> Interval {
        self.0.get(monomial).copied().unwrap_or(ZERO)
    }

    pub fn terms(&self) -> usize {
        self.0.len()
    }

    pub fn degree(&self) -> usize {
        self.0.keys().map(Monomial::len).max().unwrap_or(0)
    }

    pub fn at_origin(&self) -> Interval {
        self.coefficient(&[])
    }

    pub fn without_constant(mut self) -> Self {
        self.0.remove(&Monomial::new());
        self
    }

    /// The value, if there is only one.
    pub fn only(&self) -> Option<f64> {
        self.at_origin().only().filter(|_| self.degree() == 0)
    }

    /// Moves each unknown whose `extent` is finite into the coefficients.
    pub fn in_unbounded(&self, extent: impl Fn(VarId) -> f64) -> Self {
        let mut reduced = Self::default();
        for (monomial, &coefficient) in &self.0 {
            let (mut kept, mut coefficient) = (Monomial::new(), coefficient);
            for &unknown in monomial {
                match extent(unknown) {
                    f64::INFINITY => kept.push(unknown),
                    most => coefficient = coefficient * Interval::new(0.0, most),
                }
            }
            reduced.add_term(kept, coefficient);
        }
        reduced
    }

    /// Its values where each unknown lies between 0 and its `extent`.
    pub fn range(&self, extent: impl Fn(VarId) -> f64) -> Interval {
        let reduced = self.in_unbounded(extent);
        let term = |(monomial, &coefficient): (&Monomial, &Interval)| match monomial.len() {
            0 => coefficient,
            _ => coefficient * Interval::new(0.0, f64::INFINITY),
        };
        reduced.0.iter().map(term).fold(ZERO, Add::add)
    }

    /// The highest term that may make it positive somewhere. A positive term is outweighed by two
    /// negative ones of which it is the geometric mean, as `2xy` is by `x² + y²`.
    pub fn positive_term(&self) -> Option<Monomial> {
        let terms = self.0.iter().map(|(monomial, it)| (monomial, it.high));
        let (mut positive, mut negative): (Vec<_>, Vec<_>) = terms.partition(|it| it.1 > 0.0);
        positive.sort_by_key(|it| std::cmp::Reverse(it.0.len()));
        let remaining = positive.into_iter().find(|&(monomial, coefficient)| {
            let square = product(monomial, monomial);
            let pairs = (0..negative.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
            let share = |[a, b]: [usize; 2]| {
                let mean = (-negative[a].1).sqrt() * (-negative[b].1).sqrt();
                ([a, b], 0.500001 * coefficient / mean.abs())
            };
            let least = pairs
                .filter(|&[a, b]| product(negative[a].0, negative[b].0) == square)
                .map(share)
                .filter(|it| it.1 < 1.0)
                .min_by(|a, b| a.1.total_cmp(&b.1));
            least
                .inspect(|&(pair, share)| {
                    pair.into_iter()
                        .for_each(|at| negative[at].1 *= 1.0 - share)
                })
                .is_none()
        });
        remaining.map(|it| it.0.clone())
    }

    /// The polynomial whose coefficients are `join` of those of the two.
    pub fn zip(&self, other: &Self, join: impl Fn(Interval, Interval) -> Interval) -> Self {
        let monomials = self.0.keys().chain(other.0.keys());
        let joined = |it: &Monomial| {
            (
                it.clone(),
                join(self.coefficient(it), other.coefficient(it)),
            )
        };
        Self(monomials.map(joined).filter(|it| it.1 != ZERO).collect())
    }

    /// The values of `self / other`, if no coefficient of `other` is negative and it has every term
    /// of `self`: a quotient of sums lies between the quotients of their terms.
    pub fn ratio(&self, other: &Self) -> Option<Interval> {
        if other.at_origin().low <= 0.0 || other.0.values().any(|it| it.low < 0.0) {
            return None;
        }
        let quotient = |monomial: &Monomial| match self.coefficient(monomial) {
            ZERO => ZERO,
            above => above * other.coefficient(monomial).reciprocal(),
        };
        let quotients = self.0.keys().chain(other.0.keys()).map(quotient);
        quotients
            .reduce(Interval::including)
            .filter(|it| it.magnitude().high.is_finite())
    }
}

impl Add for Polynomial {
    type Output = Self;
    fn add(mut self, other: Self) -> Self {
        for (monomial, coefficient) in other.0 {
            self.add_term(monomial, coefficient);
        }
        self
    }
}

impl Neg for Polynomial {
    type Output = Self;
    fn neg(mut self) -> Self {
        for coefficient in self.0.values_mut() {
            *coefficient = Interval::new(-coefficient.high, -coefficient.low);
        }
        self
    }
}

impl Sub for Polynomial {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for &Polynomial {
    type Output = Polynomial;
    fn mul(self, other: Self) -> Polynomial {
        let mut sum = Polynomial::default();
        for (left, &a) in &self.0 {
            for (right, &b) in &other.0 {
                sum.add_term(product(left, right), a * b);
            }
        }
        sum
    }
}

fn product(left: &Monomial, right: &Monomial) -> Monomial {
    let mut unknowns: Monomial = left.iter().chain(right).copied().collect();
    unknowns.sort_unstable();
    unknowns
}
