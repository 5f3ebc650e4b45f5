//! The distributions of delays: their survival functions, and quadrature rules for them.

mod expolynomial;

use std::f64::consts::{SQRT_2, TAU};
use std::sync::Arc;

pub(crate) use expolynomial::{DensityPiece, Exmonomial, Expolynomial};

use crate::quadrature::gauss_legendre;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Law {
    /// It is a fixed time if the ends are equal.
    Uniform {
        least: f64,
        most: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    Gamma {
        shape: f64,
        scale: f64,
    },
    /// With the mean and the standard deviation of its logarithm.
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Expolynomial(Arc<Expolynomial>),
}

impl Law {
    /// What is wrong with its parameters.
    pub fn fault(&self) -> Option<&'static str> {
        let is_positive = |it: f64| it > 0.0 && it.is_finite();
        match *self {
            Self::Uniform { least, most } => (!(0.0 <= least && least <= most && most.is_finite()))
                .then_some("a delay is finite and not negative, and its least value comes first"),
            Self::Weibull { shape, scale } | Self::Gamma { shape, scale } => {
                (!(is_positive(shape) && is_positive(scale))).then_some(
                    "the shape or stages of a delay, and its scale or mean, must be positive",
                )
            }
            Self::Lognormal { mu, sigma } => (!(mu.is_finite() && is_positive(sigma))).then_some(
                "the `sigma` of a lognormal delay must be positive, and its `mu` finite",
            ),
            Self::Expolynomial(_) => None,
        }
    }

    /// The chance that it is above `time`.
    pub fn survival(&self, time: f64) -> f64 {
        match *self {
            Self::Uniform { most, .. } if time >= most => 0.0,
            Self::Uniform { least, most } => ((most - time) / (most - least)).min(1.0),
            Self::Weibull { shape, scale } => (-(time / scale).powf(shape)).exp(),
            Self::Gamma { shape, scale } => upper_gamma(shape, time / scale),
            Self::Lognormal { mu, sigma } => libm::erfc((time.ln() - mu) / sigma / SQRT_2) / 2.0,
            Self::Expolynomial(ref it) => it.survival(time),
        }
    }

    /// The time that it exceeds with this `chance`.
    pub fn exceeded_with(&self, chance: f64) -> f64 {
        match *self {
            Self::Uniform { least, most } => most - chance * (most - least),
            Self::Weibull { shape, scale } => scale * (-chance.ln()).powf(shape.recip()),
            _ => {
                let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
                    middle if self.survival(middle.exp()) > chance => (middle, high),
                    middle => (low, middle),
                };
                (0..56).fold((-700.0, 700.0), halve).1.exp()
            }
        }
    }

    /// The density of its logarithm.
    fn log_density(&self, log_time: f64) -> f64 {
        match *self {
            Self::Uniform { least, most } => log_time.exp() / (most - least),
            Self::Weibull { shape, scale } => {
                let reduced = shape * (log_time - scale.ln());
                shape * (reduced - reduced.exp()).exp()
            }
            Self::Gamma { shape, scale } => gamma_kernel(shape, log_time - scale.ln()),
            Self::Expolynomial(ref it) => log_time.exp() * it.density(log_time.exp()),
            Self::Lognormal { mu, sigma } => {
                (-((log_time - mu) / sigma).powi(2) / 2.0).exp() / (sigma * TAU.sqrt())
            }
        }
    }

    /// The mode of that density, and its width there.
    fn log_peak(&self) -> (f64, f64) {
        match *self {
            Self::Uniform { most, .. } => (most.ln(), 1.0),
            Self::Weibull { shape, scale } => (scale.ln(), shape.recip()),
            Self::Gamma { shape, scale } => ((shape * scale).ln(), shape.sqrt().recip()),
            Self::Lognormal { mu, sigma } => (mu, sigma),
            Self::Expolynomial(ref it) => (it.end_of_first_span().ln(), 1.0),
        }
    }

    fn support(&self) -> [f64; 2] {
        match *self {
            Self::Uniform { least, most } => [least, most],
            Self::Expolynomial(ref it) => it.support(),
            _ => [0.0, f64::INFINITY],
        }
    }

    /// The times at which its density may jump.
    fn kinks(&self) -> Vec<f64> {
        match self {
            Self::Uniform { least, most } => vec![*least, *most],
            Self::Expolynomial(it) => it.kinks(),
            _ => Vec::new(),
        }
    }

    /// Times with weights, which integrate a function against the density of this delay ending before
    /// all `rivals`. Fixed delays that end together win in equal shares. The function must be smooth
    /// over the stretch of the logarithm that `resolution` gives for a time.
    ///
    /// The rule leaves out less than 1e-20 of the weight at its start, and 1e-300 at its end.
    pub fn rule(&self, rivals: &[Self], resolution: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
        let [first, last] = self.support();
        if first == last {
            let (ties, others): (Vec<&Self>, Vec<&Self>) =
                rivals.iter().partition(|&it| it == self);
            let survives: f64 = others.iter().map(|it| it.survival(first)).product();
            return vec![(first, survives / (1 + ties.len()) as f64)];
        }
        let ends = || rivals.iter().map(|it| it.support());
        let (floor, ceiling) = (
            first.ln().max(-740.0),
            ends().map(|it| it[1]).fold(last, f64::min).ln().min(700.0),
        );
        if floor >= ceiling {
            return Vec::new();
        }
        let density = |at: f64| {
            self.log_density(at)
                * rivals
                    .iter()
                    .map(|it| it.survival(at.exp()))
                    .product::<f64>()
        };
        let peaks = || rivals.iter().chain([self]).map(|it| it.log_peak());
        let widest = peaks().map(|it| it.1 / 2.0).fold(0.5, f64::min);
        let start = peaks().map(|it| it.0).fold(ceiling, f64::min).max(floor);
        let kinks = Vec::from_iter(
            rivals
                .iter()
                .chain([self])
                .flat_map(Self::kinks)
                .map(f64::ln),
        );
        let mut rule = Vec::new();
        for (sign, end) in [(1.0, ceiling), (-1.0, floor)] {
            let (mut here, mut greatest) = (start, 0.0_f64);
            while sign * (end - here) > 0.0 {
                let distances = kinks.iter().map(|it| sign * (it - here));
                let mut width = distances
                    .filter(|&it| it > 1e-13)
                    .fold(widest.min(resolution(here.exp())), f64::min);
                width = width.min(sign * (end - here));
                let is_steep = |width: f64| {
                    let [near, far] =
                        [0.02, 0.98].map(|share| density(here + sign * share * width).max(1e-305));
                    (near / far).ln().abs() > 6.0
                };
                // Next to a zero of the density, every width is steep.
                while is_steep(width) && width > 1e-6 * widest {
                    width /= 2.0;
                }
                let there = here + sign * width;
                let points = gauss_legendre(here.min(there), here.max(there));
                rule.extend(points.map(|(at, weight)| (at.exp(), weight * density(at))));
                let middle = density(here.midpoint(there));
                greatest = greatest.max(middle);
                let is_beyond_the_peak =
                    sign * (here - self.log_peak().0) >= 0.0 || greatest > middle;
                let least = if sign > 0.0 { 1e-300 } else { 1e-24 * greatest };
                // A density in pieces may rise again.
                let may_rise = sign > 0.0 && matches!(self, Self::Expolynomial(_));
                if (is_beyond_the_peak && middle <= least && !may_rise) || there == here {
                    break;
                }
                here = there;
            }
        }
        rule.retain(|it| it.1 > 0.0);
        rule
    }

    /// The chance that it ends before all `rivals`.
    pub fn chance_to_win(&self, rivals: &[Self]) -> f64 {
        self.rule(rivals, |_| 1.0).iter().map(|it| it.1).sum()
    }
}

/// `xᵃ e⁻ˣ / Γ(a)`, from the logarithm of `x`.
fn gamma_kernel(shape: f64, log_x: f64) -> f64 {
    (shape * log_x - log_x.exp() - libm::lgamma(shape)).exp()
}

/// The regularised upper incomplete gamma function: by a series up to about the mean, and by
/// Legendre's continued fraction beyond.
fn upper_gamma(shape: f64, x: f64) -> f64 {
    let (kernel, terms) = (gamma_kernel(shape, x.ln()), 100 + 12 * shape.sqrt() as u32);
    if kernel == 0.0 || kernel.is_nan() {
        return f64::from(x < shape);
    }
    let from_the_last = (1..=terms).rev().map(f64::from);
    if x < shape + 1.0 {
        return 1.0
            - kernel / shape * from_the_last.fold(1.0, |rest, n| 1.0 + rest * x / (shape + n));
    }
    let rest = from_the_last.fold(0.0, |rest, n| {
        n * (n - shape) / (x + 2.0 * n + 1.0 - shape - rest)
    });
    kernel / (x + 1.0 - shape - rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_give_the_known_means() {
        for (law, mean) in [
            (
                Law::Weibull {
                    shape: 0.25,
                    scale: 2.0,
                },
                48.0,
            ),
            (
                Law::Weibull {
                    shape: 1.0,
                    scale: 3e7,
                },
                3e7,
            ),
            (
                Law::Gamma {
                    shape: 0.1,
                    scale: 5.0,
                },
                0.5,
            ),
            (
                Law::Gamma {
                    shape: 400.0,
                    scale: 0.01,
                },
                4.0,
            ),
            (
                Law::Lognormal {
                    mu: -1.0,
                    sigma: 3.0,
                },
                3.5f64.exp(),
            ),
            (
                Law::Uniform {
                    least: 0.0,
                    most: 3.0,
                },
                1.5,
            ),
        ] {
            let found: f64 = law
                .rule(&[], |_| 1.0)
                .iter()
                .map(|(time, weight)| time * weight)
                .sum();
            assert!((found / mean - 1.0).abs() < 1e-11, "{law:?}: {found}");
            assert!(
                (law.survival(law.exceeded_with(0.3)) - 0.3).abs() < 1e-11,
                "{law:?}"
            );
        }
    }

    type Terms<'a> = &'a [(f64, i32, f64)];

    fn expolynomial(pieces: &[(f64, f64, Terms)]) -> Law {
        let term = |&(coefficient, power, decay): &(f64, i32, f64)| Exmonomial {
            coefficient,
            power,
            decay,
        };
        let pieces = pieces.iter().map(|&(from, to, terms)| DensityPiece {
            from,
            to,
            terms: terms.iter().map(term).collect(),
        });
        Law::Expolynomial(Arc::new(Expolynomial::new(pieces.collect()).unwrap()))
    }

    #[test]
    fn expolynomials_have_their_means_and_share_a_race() {
        let endless = f64::INFINITY;
        let (laws, means): (Vec<_>, Vec<_>) = [
            // A triangle, two boxes with a gap, a zero within, an Erlang law, and two stages in a row.
            (
                expolynomial(&[
                    (0.0, 1.0, &[(1.0, 1, 0.0)]),
                    (1.0, 2.0, &[(2.0, 0, 0.0), (-1.0, 1, 0.0)]),
                ]),
                1.0,
            ),
            (
                expolynomial(&[(0.5, 1.0, &[(2.0, 0, 0.0)]), (30.0, 31.0, &[(1.0, 0, 0.0)])]),
                15.625,
            ),
            (
                expolynomial(&[(0.0, 2.0, &[(1.0, 2, 0.0), (-2.0, 1, 0.0), (1.0, 0, 0.0)])]),
                1.0,
            ),
            (expolynomial(&[(0.0, endless, &[(7.0, 4, 2.0)])]), 2.5),
            (
                expolynomial(&[(0.0, endless, &[(1.0, 0, 1e-3), (-1.0, 0, 10.0)])]),
                1000.1,
            ),
        ]
        .into_iter()
        .unzip();
        for (law, mean) in laws.iter().zip(means) {
            let found: f64 = law.rule(&[], |_| 1.0).iter().map(|it| it.0 * it.1).sum();
            assert!((found / mean - 1.0).abs() < 1e-10, "{mean}: {found}");
            assert!(
                (law.survival(law.exceeded_with(0.3)) - 0.3).abs() < 1e-10,
                "{mean}"
            );
        }
        assert!((laws[0].survival(1.999) / 5e-7 - 1.0).abs() < 1e-9);
        let chance = |at: usize| laws[at].chance_to_win(&[&laws[..at], &laws[at + 1..]].concat());
        assert!(((0..laws.len()).map(chance).sum::<f64>() - 1.0).abs() < 1e-10);
    }

    #[test]
    fn some_delay_wins_each_race() {
        let laws = [
            Law::Weibull {
                shape: 3.0,
                scale: 2.0,
            },
            Law::Gamma {
                shape: 0.7,
                scale: 9.0,
            },
            Law::Lognormal {
                mu: 1.0,
                sigma: 0.4,
            },
            Law::Uniform {
                least: 1.0,
                most: 4.0,
            },
            Law::Uniform {
                least: 2.5,
                most: 2.5,
            },
            Law::Uniform {
                least: 2.5,
                most: 2.5,
            },
        ];
        let chance = |at: usize| laws[at].chance_to_win(&[&laws[..at], &laws[at + 1..]].concat());
        assert!(((0..laws.len()).map(chance).sum::<f64>() - 1.0).abs() < 1e-12);
    }
}
