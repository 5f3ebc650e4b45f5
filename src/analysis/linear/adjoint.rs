//! How an expected reward changes with the rates, from one backward solve for all parameters.
//!
//! If `h` solves Poisson's equation for the reward, a change `Q′` of the generator changes the
//! expected reward by `x Q′ h`.

use std::cell::Cell;

use kronmark_kronecker::{Function, Vector};

use super::rate_change::{RateChange, Total, mean_size};
use super::{LinearSystem, RewardSystem};
use crate::analysis::derivatives::Derivative;
use crate::error::{ErrorKind, Result};
use crate::options::Solver;
use crate::solve::{NEGLIGIBLE, ROUNDING, RelativeValues, dot, sum_of_pairs};

/// Each round of a solve is this many times more accurate than the one before.
const GAIN: f64 = 30.0;
/// The first round aims no lower than this share of the reward, which rounding nearly always allows.
const FIRST_RESIDUAL: f64 = 1e-9;
/// Iterations that are asked for less may go on for long before they give up.
const LEAST_FORWARD_ERROR: f64 = 1e-12;

/// Solves the forward system well enough for derivatives of this `accuracy`, and returns its error.
pub(super) fn improve_forward(solved: &mut RewardSystem, accuracy: f64) -> Result<f64> {
    let tolerance = (accuracy / GAIN).max(LEAST_FORWARD_ERROR);
    solved.system.improve(tolerance)
}

/// `x Q′ h` for each of `changes`. It aims at `accuracy`, as a share of the derivative or of how
/// much the reward varies. Between wells `h` is so large that rounding swamps its differences, and
/// the noise then says so.
pub(super) fn through_rates(
    solved: &mut RewardSystem,
    changes: &[RateChange],
    reward: &Function,
    accuracy: f64,
) -> Result<Vec<Derivative>> {
    let mut table = Vector::zeros(solved.system.x.len());
    solved.system.layout.tabulate(reward, &mut table);
    let value = dot(&solved.system.x, &table);
    if solved.system.start.is_none() {
        centre(&mut table, &solved.system.x, value);
    }
    if changes.is_empty() || table.iter().all(|&entry| entry == 0.0) {
        return Ok(vec![Derivative::default(); changes.len()]);
    }
    let mut adjoint = Adjoint {
        trial: RelativeValues::new(&solved.system.equations),
        size: mean_size(&solved.system.x, &table) + NEGLIGIBLE,
        solved,
        changes,
        reward: table,
        accuracy,
    };
    let mut best = vec![Derivative::UNKNOWN; changes.len()];
    match adjoint.solve(&mut best) {
        Err(error) if error.kind() != ErrorKind::Accuracy => Err(error),
        _ => improve_forward(solved, accuracy).map(|_| best),
    }
}

/// In a closed chain a constant reward has no derivative. So the reward of the likeliest state is
/// taken from all, if that leaves less than their `mean`: an availability becomes its complement.
fn centre(reward: &mut [f64], x: &[f64], mean: f64) {
    let likeliest = (0..x.len()).max_by(|&a, &b| x[a].total_cmp(&x[b]));
    let usual = likeliest.map_or(0.0, |state| reward[state]);
    if sum_of_pairs(x, reward, |x, entry| x * (entry - usual).abs()) < mean / 2.0 {
        reward.iter_mut().for_each(|entry| *entry -= usual);
    }
}

struct Adjoint<'a> {
    solved: &'a mut RewardSystem,
    changes: &'a [RateChange],
    reward: Vector,
    /// The expected magnitude of the reward.
    size: f64,
    accuracy: f64,
    trial: RelativeValues,
}

impl Adjoint<'_> {
    /// Improves `best` round by round.
    fn solve(&mut self, best: &mut [Derivative]) -> Result<()> {
        let goal = self.size * (self.accuracy / GAIN).max(FIRST_RESIDUAL);
        let mut residual = self.improve_backward(goal)?;
        let mut totals = self.totals();
        let forward_error = self.improve_forward(&totals)?;
        let equations = &self.solved.system.equations;
        let is_direct = equations.solver() == Solver::Lu;
        let floor = match is_direct {
            true => 0.0,
            false => dot(
                &self.solved.system.x,
                &self.trial.rounding(&*equations.chain, &self.reward, 0),
            ),
        };
        // An elimination leaves in `h` the relative error that it leaves in `x`.
        let rounding = 4.0 * ROUNDING + if is_direct { forward_error } else { 0.0 };
        let of_others: Vec<_> = (self.changes.iter())
            .map(|change| {
                rounding * (change.flow_of(&self.solved.system.x, &self.trial.values) + self.size)
                    + floor
            })
            .collect();
        loop {
            // A residual changes a derivative by as much as the parameter changes `x`, which is
            // unknown. But the difference between two rounds is far above what the second leaves.
            let before = residual;
            if !is_direct {
                residual = self.improve_backward(floor.max(residual / GAIN))?;
            }
            let has_stalled = residual.is_nan() || residual > before / 2.0;
            let earlier = std::mem::replace(&mut totals, self.totals());
            let mut agrees = true;
            for (at, now) in totals.iter().enumerate() {
                let change = (now.value - earlier[at].value).abs();
                let left = match is_direct {
                    true => 0.0,
                    false => change + residual * if has_stalled { GAIN } else { 1.0 },
                };
                agrees &= left <= self.allowed(now);
                best[at].improve(Derivative {
                    value: now.value,
                    noise: left + of_others[at] + forward_error * now.gross,
                });
            }
            if agrees || has_stalled || residual <= floor {
                return Ok(());
            }
        }
    }

    fn allowed(&self, total: &Total) -> f64 {
        self.accuracy / 2.0 * total.value.abs().max(self.size)
    }

    /// Returns the estimated error of `x`.
    fn improve_forward(&mut self, totals: &[Total]) -> Result<f64> {
        // Terms that cancel magnify the error of `x`.
        let needed = totals.iter().map(|total| self.allowed(total) / total.gross);
        let needed = needed.fold(self.accuracy, f64::min);
        improve_forward(self.solved, needed)
    }

    /// Brings the expected size of the residual down to `goal` if it can, and returns that size.
    fn improve_backward(&mut self, goal: f64) -> Result<f64> {
        let LinearSystem { equations, x, .. } = &mut self.solved.system;
        let reached = Cell::new(f64::INFINITY);
        let excess = |residual: &[f64]| {
            reached.set(mean_size(x, residual));
            reached.get() / goal
        };
        equations.relative_values(&self.reward, x, &mut self.trial, &excess)?;
        Ok(reached.get())
    }

    fn totals(&self) -> Vec<Total> {
        let system = &self.solved.system;
        let total = |change: &RateChange| change.total(&system.x, &self.trial);
        self.changes.iter().map(total).collect()
    }
}
