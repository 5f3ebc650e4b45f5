//! Proved intervals. They hold for any trial solution of Poisson's equation; a better one only
//! makes them narrower.
//!
//! A trial gives a value, and misses the true one by exactly the expected reward `x · ρ` of its
//! residual `ρ`. The true `x` is unknown, but a second trial bounds that reward too: if it is
//! solved for `2 |ρ|` and its own residual is nowhere above `|ρ|`, its value is at least `x · |ρ|`.
//! Every state is thus held only to the accuracy that its own terms have, which a rare event needs.

use kronmark_kronecker::Vector;
use rayon::prelude::*;

use super::{LinearSystem, RewardSystem};
use crate::analysis::accuracy::Estimate;
use crate::analysis::rewards::ExpectedRewards;
use crate::error::Result;
use crate::model::Interval;
use crate::options::Options;
use crate::solve::{NEGLIGIBLE, ROUNDING, RelativeValues, sum, sum_of_pairs};

const NOT_NEGATIVE: Interval = Interval {
    low: 0.0,
    high: f64::INFINITY,
};

/// Replaces the ranges of the `slots` that are read off a solved system by proved ones.
pub(super) fn prove(
    solved: &mut RewardSystem,
    rewards: &ExpectedRewards,
    options: &Options,
    slots: &mut [Estimate],
) -> Result<()> {
    let earning: Vec<_> = solved.earning().map(|(_, slot)| slot).collect();
    let RewardSystem { system, sums, .. } = solved;
    let summing = ROUNDING * (sums.roundings() + system.equations.kind.roundings) as f64;
    let eliminated = (system.equations.error_bound()).map(|bound| 1.01 * (bound + summing));
    if let Some(bound) = eliminated {
        for &slot in &earning {
            let value = slots[slot].value;
            slots[slot] = Estimate::non_negative(value, bound * value);
        }
        // That bound grows with the factors, and a residual's does not.
        if 2.0 * bound <= options.tolerance {
            return Ok(());
        }
    }
    let mut proof = Proof {
        reward: Vector::zeros(system.x.len()),
        trial: RelativeValues::new(&system.equations),
        system,
    };
    for slot in earning {
        let function = &rewards.list[slot].function;
        proof.system.layout.tabulate(function, &mut proof.reward);
        let aim = options.tolerance * slots[slot].value / 2.0 + NEGLIGIBLE;
        let range = proof.interval(function.products.len(), aim)?;
        let known = eliminated.map_or(NOT_NEGATIVE, |_| slots[slot].range);
        slots[slot].range = Interval {
            low: range.low.max(known.low),
            high: range.high.min(known.high),
        };
    }
    Ok(())
}

struct Proof<'a> {
    system: &'a mut LinearSystem,
    /// The reward at hand, and later the bound on its residual.
    reward: Vector,
    trial: RelativeValues,
}

impl Proof<'_> {
    /// An interval around the expected reward, of about the width `aim` if rounding allows that.
    /// Each entry of the reward has `roundings`.
    fn interval(&mut self, roundings: usize, aim: f64) -> Result<Interval> {
        // The residual gets a third of the width, and so does a part that is the same everywhere,
        // which keeps the second solve from having to match the residual's zeros. Both are doubled.
        let share = aim / 12.0;
        let LinearSystem { equations, x, .. } = &mut *self.system;
        let excess = |residual: &[f64]| sum_of_pairs(x, residual, |x, r| x * r.abs()) / share;
        self.trial.clear();
        equations.relative_values(&self.reward, x, &mut self.trial, &excess)?;
        let even = share / sum(x);
        let value = self.value();

        let misses = self.misses(roundings);
        let worst = misses.iter().copied().fold(0.0, greater);
        let pairs = self.reward.par_iter_mut().zip(&*misses);
        pairs.for_each(|(bound, miss)| *bound = 2.0 * (miss + even));
        drop(misses);
        // A mean is never above the greatest entry.
        let at_once = match self.system.start {
            None => worst,
            Some(_) => f64::INFINITY,
        };
        let missed = match at_once <= aim {
            true => at_once,
            false => self.half_of_reward()?.min(at_once),
        };
        Ok(match (missed + value).is_finite() {
            true => Interval::around(value, missed + 4.0 * ROUNDING * (missed + value.abs())),
            false => NOT_NEGATIVE,
        })
    }

    /// A bound on half the expected value of the reward, which is positive. It may be infinite.
    fn half_of_reward(&mut self) -> Result<f64> {
        let LinearSystem { equations, x, .. } = &mut *self.system;
        let reward = &self.reward;
        let worst_share = |residual: &[f64]| {
            let shares = residual.par_iter().zip(&**reward).map(|(a, b)| a.abs() / b);
            shares.reduce(|| 0.0, greater)
        };
        self.trial.clear();
        // The rest of the half that is allowed is left for rounding.
        equations.relative_values(reward, x, &mut self.trial, &|residual| {
            4.0 * worst_share(residual)
        })?;
        Ok(match worst_share(&self.misses(0)) <= 0.49 {
            true => self.value(),
            false => f64::INFINITY,
        })
    }

    /// What the trial makes of the expected reward.
    fn value(&self) -> f64 {
        let start = self.system.start;
        self.trial.common + start.map_or(0.0, |start| self.trial.values[start])
    }

    /// For each state, a bound on the size of the residual, whatever was lost in computing it.
    fn misses(&self, roundings: usize) -> Vector {
        let equations = &self.system.equations;
        let (chain, roundings) = (&*equations.chain, 2 * equations.kind.roundings + roundings);
        let mut misses = self.trial.rounding(chain, &self.reward, roundings);
        let mut residual = Vector::zeros(misses.len());
        self.trial.residual(chain, &self.reward, &mut residual);
        let pairs = misses.par_iter_mut().zip(&*residual);
        // A product rounds what is far below this to zero.
        pairs.for_each(|(miss, residual)| *miss += residual.abs() + 1e-50 * NEGLIGIBLE);
        misses
    }
}

/// Unlike `f64::max`, it keeps a NaN.
fn greater(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() { a } else { b }
}
