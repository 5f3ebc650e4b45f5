//! A delay of any law by uniformization: the number of its steps is a mixture of Poisson laws.

use std::sync::{Arc, Mutex, PoisonError};

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};

use super::{Subordinated, add_term};
use crate::error::{Error, Result};
use crate::laws::Law;
use crate::solve::backend::{FLOOR, ROUNDING, add_scaled};
use crate::solve::transient::Poisson;

/// The share of each entry that the steps which are not taken may still change.
const REST: f64 = 1e-14;

pub(super) struct MixedDelay {
    /// The delay, and then those that it is known to beat.
    laws: Vec<Law>,
    rate: f64,
    most_steps: u64,
    /// A heavy tail is never tabulated to its end, so this grows as far as it is needed.
    weights: Mutex<Arc<Vec<StepWeight>>>,
}

/// For a number `n`, and the number `N` of steps within the delay.
#[derive(Clone, Copy, Default)]
struct StepWeight {
    /// `P(N = n)`
    ending: f64,
    /// `P(N > n)`, the sum of that over all later `n`, and a bound on the sum of that in turn.
    tails: [f64; 3],
}

impl MixedDelay {
    pub fn new(laws: Vec<Law>, rate: f64, most_steps: u64) -> Self {
        let weights = Mutex::default();
        Self {
            laws,
            rate,
            most_steps,
            weights,
        }
    }

    fn known(&self, least: usize) -> Arc<Vec<StepWeight>> {
        let mut weights = self.weights.lock().unwrap_or_else(PoisonError::into_inner);
        if weights.len() < least {
            *weights = Arc::new(self.tabulate((4 * weights.len()).max(256)));
        }
        Arc::clone(&weights)
    }

    pub fn rounding(&self) -> f64 {
        10.0 * REST + ROUNDING * self.known(0).len() as f64
    }

    /// Nothing is subtracted: the tails beyond the table are integrals too.
    fn tabulate(&self, count: usize) -> Vec<StepWeight> {
        let (last, mut weights) = (count - 1, vec![StepWeight::default(); count]);
        let far = count as f64 + 20.0 * (count as f64).sqrt() + 100.0;
        let resolution = |time: f64| match self.rate * time {
            mean if mean > 2.0 * far => 1.0,
            mean => 2.0 / (mean + 16.0).sqrt(),
        };
        let rule = self.laws[0].rule(&self.laws[1..], resolution);
        let total: f64 = rule.iter().map(|it| it.1).sum();
        for (time, weight) in rule {
            let (mean, weight) = (self.rate * time, weight / total);
            let (beyond, later) = if mean > far {
                (1.0, mean - count as f64)
            } else {
                let poisson = Poisson::new(mean);
                for steps in poisson.first()..=poisson.last().min(last as u64) {
                    weights[steps as usize].ending += weight * poisson.weight(steps);
                }
                poisson.tails(last as u64)
            };
            let own = [beyond, later, later * (mean + 1.0)];
            (weights[last].tails.iter_mut().zip(own)).for_each(|(sum, own)| *sum += weight * own);
        }
        for at in (1..count).rev() {
            let StepWeight {
                ending,
                tails: [first, second, third],
            } = weights[at];
            weights[at - 1].tails = [first + ending, second + first, third + second];
        }
        weights
    }

    /// Adds the time in each state to `times`, and returns where the delay ends.
    ///
    /// It stops once the vector changes so little that it can stand for all later ones, however heavy
    /// the tail is.
    pub fn follow(&self, of: &Subordinated, mut x: Vector, times: &mut [f64]) -> Result<Vector> {
        let (chain, mut weights) = (&of.chain, self.known(1));
        let [mut ends, mut next] = [(); 2].map(|()| Vector::zeros(x.len()));
        let mut visits = Vector::zeros(if chain.has_vanishing() { x.len() } else { 0 });
        let step = Coefficients::uniformized(self.rate);
        for steps in 0..self.most_steps as usize {
            if steps == weights.len() {
                weights = self.known(steps + 1);
            }
            let StepWeight { ending, tails } = weights[steps];
            add_term(&x, (ending, tails[0] / self.rate), &mut ends, times);
            of.watch.check()?;
            (chain.generator).multiply(
                Direction::Forward,
                step,
                RightHandSide::None,
                &x,
                &mut next,
            );
            chain.pass_on(&mut next, &mut visits)?;
            let is_settled = |state: usize| {
                let change = (next[state] - x[state]).abs();
                change <= 16.0 * ROUNDING * x[state]
                    || (change * (tails[0] + tails[1])
                        <= REST * (ends[state] + tails[0] * x[state]) + FLOOR
                        && change * (tails[1] + tails[2])
                            <= REST * (self.rate * times[state] + tails[1] * x[state]) + FLOOR)
            };
            // An entry may also stand still where it turns, but not all of them at once.
            if (0..x.len()).all(is_settled) {
                add_scaled(&mut ends, tails[0], &next);
                add_scaled(times, tails[1] / self.rate, &next);
                return Ok(ends);
            }
            std::mem::swap(&mut x, &mut next);
        }
        Err(of.too_long(self.most_steps as f64))
    }
}

impl Subordinated {
    pub(super) fn too_long(&self, steps: f64) -> Error {
        let message = format!(
            "the tolerance was not reached: following a delay of about {:.3e} beside rates of up to {:.3e} takes {steps:.1e} steps or more each time",
            self.delay.mean(),
            self.chain.fastest
        );
        Error::accuracy(message).with_help(
            "make the fastest transitions immediate, or allow more with `--max-iterations`",
        )
    }
}
