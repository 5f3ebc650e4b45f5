//! Densities that are, piece by piece, sums of terms `c xⁿ e^(−λx)`.

use std::hash::{Hash, Hasher};

use crate::quadrature::gauss_legendre;

/// `coefficient · x^power · e^(−decay · x)`
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Exmonomial {
    pub coefficient: f64,
    pub power: i32,
    pub decay: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DensityPiece {
    pub from: f64,
    pub to: f64,
    pub terms: Vec<Exmonomial>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Expolynomial {
    /// In order. An endless one is cut where its terms vanish in a double.
    pieces: Vec<DensityPiece>,
    /// The ends of spans on which one quadrature rule is exact to rounding, each with the integral
    /// beyond it. Closed forms would cancel in the tail.
    tails: Vec<(f64, f64)>,
    total: f64,
}

/// No number in it is NaN.
impl Eq for Expolynomial {}

impl Hash for Expolynomial {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.total.to_bits().hash(state);
    }
}

impl Exmonomial {
    /// Up to this power, a rule of ten points keeps all digits.
    pub const HIGHEST_POWER: i32 = 12;
    /// `e^−x` is 0 in a double beyond this.
    const UNDERFLOW: f64 = 750.0;

    fn at(self, x: f64) -> f64 {
        self.coefficient * x.powi(self.power) * (-self.decay * x).exp()
    }
}

impl DensityPiece {
    /// It is 0 where the terms cancel to within rounding.
    fn at(&self, x: f64) -> f64 {
        let values = self.terms.iter().map(|term| term.at(x));
        let (sum, size) = values.fold((0.0, 0.0), |(sum, size), it| (sum + it, size + it.abs()));
        match sum.abs() < 16.0 * f64::EPSILON * size {
            true => 0.0,
            false => sum,
        }
    }

    fn end_of_span(&self, from: f64) -> f64 {
        let alive = (self.terms.iter()).filter(|it| it.decay * from < Exmonomial::UNDERFLOW);
        let fastest = alive.map(|it| it.decay.abs()).fold(0.0, f64::max);
        (from + fastest.recip()).min(self.to)
    }
}

impl Expolynomial {
    /// The density that is proportional to `pieces`, or what is wrong with them.
    pub fn new(mut pieces: Vec<DensityPiece>) -> Result<Self, &'static str> {
        const NO_DENSITY: &str =
            "a density is never negative, and has a positive and finite integral";
        pieces.sort_by(|a, b| a.from.total_cmp(&b.from));
        let (mut tails, mut last_end) = (Vec::new(), 0.0);
        for piece in &mut pieces {
            if !(last_end <= piece.from && piece.from < piece.to) {
                return Err(
                    "the pieces of a density lie apart from 0 on, and each ends after it starts",
                );
            }
            last_end = piece.to;
            if piece.terms.iter().all(|it| it.decay > 0.0) {
                let slowest = piece
                    .terms
                    .iter()
                    .map(|it| it.decay)
                    .fold(f64::MAX, f64::min);
                piece.to = piece.to.min(piece.from + Exmonomial::UNDERFLOW / slowest);
            }
            let mut from = piece.from;
            tails.push((from, 0.0));
            while from < piece.to {
                let to = piece.end_of_span(from);
                let parts = gauss_legendre(from, to).map(|(x, weight)| weight * piece.at(x));
                if to == from || parts.iter().any(|it| !(*it >= 0.0 && it.is_finite())) {
                    return Err(NO_DENSITY);
                }
                tails.push((to, parts.iter().sum()));
                from = to;
            }
        }
        let mut total = 0.0;
        for (_, integral) in tails.iter_mut().rev() {
            total += std::mem::replace(integral, total);
        }
        match total.is_normal() {
            true => Ok(Self {
                pieces,
                tails,
                total,
            }),
            false => Err(NO_DENSITY),
        }
    }

    pub fn support(&self) -> [f64; 2] {
        [self.tails[0].0, self.tails[self.tails.len() - 1].0]
    }

    /// The times at which the density may jump.
    pub(super) fn kinks(&self) -> Vec<f64> {
        self.pieces.iter().flat_map(|it| [it.from, it.to]).collect()
    }

    /// Below this time its terms are nearly polynomials.
    pub(super) fn end_of_first_span(&self) -> f64 {
        self.tails[1].0
    }

    pub(super) fn density(&self, time: f64) -> f64 {
        let piece = self
            .pieces
            .iter()
            .find(|it| it.from <= time && time <= it.to);
        piece.map_or(0.0, |it| it.at(time).max(0.0) / self.total)
    }

    pub(super) fn survival(&self, time: f64) -> f64 {
        let span = self.tails.partition_point(|it| it.0 <= time);
        match self.tails.get(span) {
            _ if span == 0 => 1.0,
            None => 0.0,
            Some(&(end, beyond)) => {
                let parts = gauss_legendre(time, end).map(|(x, weight)| weight * self.density(x));
                (beyond / self.total + parts.iter().sum::<f64>()).min(1.0)
            }
        }
    }
}
