//! From the derivatives of expected rewards to those of values, whichever method finds the former.
//!
//! They are held multiplied by the size of their parameter, which puts them all on the scale of the
//! value.

use std::collections::BTreeSet;

use super::accuracy::{Estimate, Estimates, Finding, LEAST_TOLERANCE, SMALLEST_VALUE};
use super::perturbation::Variation;
use super::rewards::Target;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expr, Model};
use crate::options::Options;
use crate::solve::ROUNDING;

/// A scaled derivative.
#[derive(Clone, Copy, Default)]
pub(super) struct Derivative {
    pub value: f64,
    /// Its estimated error.
    pub noise: f64,
}

impl Derivative {
    pub const UNKNOWN: Self = Self {
        value: 0.0,
        noise: f64::INFINITY,
    };

    /// Becomes `other` if that is known more accurately.
    pub fn improve(&mut self, other: Self) {
        if other.value.is_finite() && other.noise < self.noise {
            *self = other;
        }
    }
}

/// How much `expr` changes with each slot.
pub(super) fn gradient(expr: &Expr, estimates: Estimates) -> Vec<f64> {
    (0..estimates.slots.len() as u32)
        .map(|slot| estimates.of(&expr.derivative(&Expr::Slot(slot))).value)
        .collect()
}

/// The expected rewards at one time, or without a time, and their derivatives.
pub(super) struct Slopes {
    pub slots: Vec<Estimate>,
    /// For each slot, one for each perturbation.
    pub derivatives: Vec<Vec<Derivative>>,
}

/// Values that have been found, and are to be differentiated.
pub(super) struct ChainRule<'a> {
    pub model: &'a Model,
    pub targets: &'a [Target],
    pub variations: &'a [Variation],
    pub options: &'a Options,
}

/// The derivatives of one value, as far as they are known.
#[derive(Clone)]
struct Differential {
    derivatives: Vec<Derivative>,
    /// The size that the value would have if nothing cancelled.
    size: f64,
}

impl ChainRule<'_> {
    /// Gives derivatives to `findings`, which are those of the targets at one time after another.
    ///
    /// `solve` is given an accuracy, and which slots are needed. It aims at that share of the larger
    /// of each derivative and its slot. It is called with ever smaller shares, down to `finest`,
    /// while a derivative is not within the tolerance of itself.
    pub fn attach(
        &self,
        findings: &mut [Finding],
        finest: f64,
        mut solve: impl FnMut(f64, &BTreeSet<usize>) -> Result<Vec<Slopes>>,
    ) -> Result<()> {
        /// A smaller gain is not worth another solve.
        const LEAST_GAIN: f64 = 1e3;
        if self.variations.is_empty() {
            return Ok(());
        }
        let target = |at: usize| self.targets[at % self.targets.len()].expr.as_ref().ok();
        let has_value = |&at: &usize| findings[at].outcome.value.number().is_finite();
        let given: Vec<_> = (0..findings.len())
            .filter(has_value)
            .filter_map(|at| Some((at, target(at)?)))
            .collect();
        let unknown = Differential {
            derivatives: vec![Derivative::UNKNOWN; self.variations.len()],
            size: 0.0,
        };
        let mut known = vec![unknown; findings.len()];
        let (mut open, mut failure) = (given.clone(), None);
        let mut accuracy = (self.options.tolerance / 4.0).max(LEAST_TOLERANCE);
        while !open.is_empty() {
            let needed = open.iter().flat_map(|(_, expr)| expr.slots()).collect();
            let slopes = match solve(accuracy, &needed) {
                Err(error) if error.kind() == ErrorKind::Accuracy => {
                    failure = Some(error);
                    break;
                }
                slopes => slopes?,
            };
            for &(at, expr) in &open {
                self.improve(&mut known[at], expr, &slopes[at / self.targets.len()]);
            }
            open.retain(|&(at, _)| self.excess(&known[at]) > 1.0);
            if accuracy <= finest {
                break;
            }
            let excesses = open.iter().map(|&(at, _)| 4.0 * self.excess(&known[at]));
            accuracy = (accuracy / excesses.fold(LEAST_GAIN, f64::max)).max(finest);
        }
        for (at, _) in given {
            self.report(&known[at], failure.as_ref(), &mut findings[at]);
        }
        Ok(())
    }

    fn improve(&self, known: &mut Differential, expr: &Expr, slopes: &Slopes) {
        let estimates = Estimates {
            model: self.model,
            slots: &slopes.slots,
        };
        let factor = |expr: &Expr| {
            let Estimate { value, range, .. } = estimates.of(expr);
            let rounding = 4.0 * ROUNDING * estimates.of(&expr.uncancelled()).value;
            let noise = range.reach(value) + rounding;
            Derivative { value, noise }
        };
        let weights: Vec<_> = (expr.slots().into_iter())
            .map(|slot| (slot, factor(&expr.derivative(&Expr::Slot(slot as u32)))))
            .collect();
        known.size = estimates.of(&expr.uncancelled()).value;
        for (at, by) in self.variations.iter().enumerate() {
            let mut sum = factor(&by.of(expr));
            for (slot, weight) in &weights {
                let own = slopes.derivatives[*slot][at];
                let is_zero = |it: &Derivative| it.value == 0.0 && it.noise == 0.0;
                if !is_zero(&own) && !is_zero(weight) {
                    sum.value += weight.value * own.value;
                    sum.noise += weight.value.abs() * own.noise
                        + weight.noise * (own.value.abs() + own.noise);
                }
            }
            known.derivatives[at].improve(sum);
        }
    }

    /// How many times too large the worst error is. That of a derivative which may be 0 has no end.
    fn excess(&self, known: &Differential) -> f64 {
        let of_one = |&Derivative { value, noise }: &Derivative| {
            if noise <= self.options.absolute.unwrap_or(0.0) {
                return 0.0;
            }
            noise / (self.options.tolerance * (value.abs() - noise).max(0.0))
        };
        known.derivatives.iter().map(of_one).fold(0.0, f64::max)
    }

    /// A derivative that cancels gets its interval. One that is known even less well takes the
    /// value with it.
    fn report(&self, known: &Differential, failure: Option<&Error>, finding: &mut Finding) {
        let (tolerance, absolute) = (self.options.tolerance, self.options.absolute);
        for (by, &Derivative { value, noise }) in self.variations.iter().zip(&known.derivatives) {
            let allowed = tolerance * known.size.max(value.abs());
            if noise > allowed.max(absolute.unwrap_or(SMALLEST_VALUE)) {
                let message = format!(
                    "the tolerance was not reached: rounding swamps the derivative of `{}` by `{}`",
                    finding.outcome.name, by.name
                );
                let swamped = Error::accuracy(message).with_help("try a larger tolerance");
                return finding.withdraw(failure.cloned().unwrap_or(swamped));
            }
            let (value, noise) = (value / by.size, noise / by.size);
            let outcome = &mut finding.outcome;
            if noise > tolerance * value.abs() {
                let interval = (value - noise, value + noise);
                outcome
                    .sensitivity_intervals
                    .push((by.name.clone(), interval));
            }
            let shown = if value.abs() <= noise { 0.0 } else { value };
            outcome.sensitivity.push((by.name.clone(), shown));
        }
    }
}
