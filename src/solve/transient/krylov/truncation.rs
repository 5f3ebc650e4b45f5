//! The error that a Krylov space leaves in each mode that a chain can have.
//!
//! Two approximations that agree prove nothing, since both may miss a fast oscillation that is
//! hardly damped. But every eigenvalue `λ` of a generator lies in the disc of radius `Λ` about
//! `−Λ`, where `Λ` is its greatest exit rate. And the error in a mode is the next vector of the
//! basis times
//!
//! `(Σⱼ pⱼ(θ) yⱼ(t) − exp(λ t) y₀(0)) / pₘ(θ)`, with `θ = 1 / (1 − λ)`,
//!
//! where `pⱼ` are Arnoldi's polynomials. That is analytic in `λ`, so it is greatest on the rim of
//! the disc. Time is in units of the shift.

use std::f64::consts::PI;

use num_complex::Complex64;

/// One point on the rim.
struct Mode {
    eigenvalue: Complex64,
    /// `pⱼ / pₘ`
    polynomials: Vec<Complex64>,
}

pub(super) struct Rim {
    modes: Vec<Mode>,
}

impl Rim {
    /// The ratio between neighbouring frequencies.
    const SPACING: f64 = 1.15;

    /// For the `columns` of a Hessenberg matrix, the greatest exit rate, and times up to `span`.
    pub fn new(columns: &[&[f64]], fastest: f64, span: f64) -> Self {
        let least = (0.25 / span / fastest).min(PI / 16.0);
        let angles = std::iter::successors(Some(PI), |angle| Some(angle / Self::SPACING));
        let mode = |angle: f64| {
            let damping = 2.0 * (angle / 2.0).sin().powi(2);
            let eigenvalue = fastest * Complex64::new(-damping, angle.sin());
            Mode {
                eigenvalue,
                polynomials: polynomials(columns, (1.0 - eigenvalue).inv()),
            }
        };
        Self {
            modes: angles
                .take_while(|&angle| angle >= least)
                .map(mode)
                .collect(),
        }
    }

    /// The greatest error in a mode, `later` after the coordinates are `y` at `time`. They began
    /// with `length` along the first vector.
    pub fn error(&self, length: f64, time: f64, y: &[f64], later: f64) -> f64 {
        let in_mode = |Mode {
                           eigenvalue,
                           polynomials,
                       }: &Mode| {
            let found: Complex64 = polynomials.iter().zip(y).map(|(p, y)| p * y).sum();
            let exact = length * polynomials[0] * (eigenvalue * time).exp();
            (found - exact).norm() * (eigenvalue.re * later).exp()
        };
        let errors = self.modes.iter().map(in_mode);
        errors.fold(0.0, |most, error| {
            if error.is_nan() {
                f64::INFINITY
            } else {
                error.max(most)
            }
        })
    }
}

/// Each of Arnoldi's polynomials at `theta`, over the last.
fn polynomials(columns: &[&[f64]], theta: Complex64) -> Vec<Complex64> {
    let mut values = vec![Complex64::ONE];
    let mut scale = Complex64::ONE;
    for (at, column) in columns.iter().enumerate() {
        // They are kept relative to the latest, so that none overflows.
        if at > 0 {
            values.iter_mut().for_each(|value| *value *= scale);
            values.push(Complex64::ONE);
        }
        let known: Complex64 = values.iter().zip(*column).map(|(p, h)| p * h).sum();
        scale = column[at + 1] / (theta - known);
    }
    values.iter().map(|value| value * scale).collect()
}
