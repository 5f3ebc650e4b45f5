//! How an expected reward changes with the rates, from one backward solve for all parameters.
//!
//! If `h` solves Poisson's equation for the reward, a change `Q′` of the generator changes the
//! expected reward by `x Q′ h`.

use kronmark_kronecker::{Coefficients, Direction, Function, Operator, RightHandSide, Vector};

use super::{LinearSystem, RewardSystem};
use crate::analysis::accuracy::LEAST_TOLERANCE;
use crate::analysis::derivatives::Derivative;
use crate::error::{ErrorKind, Result};
use crate::options::Solver;
use crate::solve::{ROUNDING, Readout, RelativeValues, dot, leaks, sum_of_pairs};

/// Each round of a solve is this many times more accurate than the one before.
const GAIN: f64 = 30.0;

/// `x Q′ h` for each of `changes`, within `tolerance` of itself or of `size`. `None` where that is
/// out of reach: between wells `h` is so large that rounding swamps its differences.
pub(super) fn through_rates(
    solved: &mut RewardSystem,
    changes: &[Operator],
    reward: &Function,
    size: f64,
    tolerance: f64,
) -> Result<Option<Vec<Derivative>>> {
    let mut adjoint = Adjoint::new(solved, changes, reward);
    let found = adjoint.solve(size, tolerance);
    match found {
        Err(error) if error.kind() == ErrorKind::Accuracy => Ok(None),
        found => found,
    }
}

struct Adjoint<'a> {
    solved: &'a mut RewardSystem,
    changes: &'a [Operator],
    reward: Vector,
    trial: RelativeValues,
}

/// A sum over the states.
struct Total {
    value: f64,
    /// The sum of the sizes of its terms.
    gross: f64,
}

impl<'a> Adjoint<'a> {
    fn new(solved: &'a mut RewardSystem, changes: &'a [Operator], function: &Function) -> Self {
        let system = &solved.system;
        let mut reward = Vector::zeros(system.x.len());
        system.layout.tabulate(function, &mut reward);
        Self {
            trial: RelativeValues::new(&system.equations),
            solved,
            changes,
            reward,
        }
    }

    fn solve(&mut self, size: f64, tolerance: f64) -> Result<Option<Vec<Derivative>>> {
        let allowed = |total: &Total| tolerance * total.value.abs().max(size);
        let mut residual = tolerance * size / GAIN;
        self.improve_forward(tolerance / GAIN)?;
        if !self.improve_backward(residual)? {
            return Ok(None);
        }
        // Terms that cancel magnify the error of `x`.
        let mut totals = self.totals();
        let needed = totals.iter().map(|total| allowed(total) / total.gross);
        let forward_error = self.improve_forward(needed.fold(tolerance, f64::min) / GAIN)?;

        // A residual changes a derivative by as much as the parameter changes `x`, which is
        // unknown. But the difference between two rounds is far above what the second leaves.
        let is_direct = self.solved.system.equations.solver == Solver::Lu;
        let mut agrees = is_direct;
        while !agrees {
            residual /= GAIN;
            if !self.improve_backward(residual)? {
                return Ok(None);
            }
            let earlier = std::mem::replace(&mut totals, self.totals());
            let mut pairs = totals.iter().zip(&earlier);
            agrees = pairs.all(|(now, before)| (now.value - before.value).abs() <= allowed(now));
        }
        let mut derivatives = Vec::new();
        for (total, change) in totals.iter().zip(self.changes) {
            let noise = self.rounding(change) + forward_error * total.gross;
            if noise > allowed(total) / 2.0 {
                return Ok(None);
            }
            let value = total.value;
            derivatives.push(Derivative { value, noise });
        }
        Ok(Some(derivatives))
    }

    /// Returns the estimated error of `x`.
    fn improve_forward(&mut self, tolerance: f64) -> Result<f64> {
        let RewardSystem { system, sums, .. } = &mut *self.solved;
        system.solve(Readout::Sums(sums), tolerance.max(LEAST_TOLERANCE))
    }

    /// Whether the expected size of the residual can be brought down to `goal`.
    fn improve_backward(&mut self, goal: f64) -> Result<bool> {
        let LinearSystem { equations, x, .. } = &mut self.solved.system;
        let excess = |residual: &[f64]| sum_of_pairs(x, residual, |x, r| x * r.abs()) / goal;
        equations.relative_values(&self.reward, x, &mut self.trial, &excess)
    }

    fn totals(&self) -> Vec<Total> {
        let LinearSystem { x, start, .. } = &self.solved.system;
        let mut terms = Vector::zeros(x.len());
        let total = |change: &Operator| {
            let (mix, none) = (Coefficients::GENERATOR, RightHandSide::None);
            change.multiply(
                Direction::Backward,
                mix,
                none,
                &self.trial.values,
                &mut terms,
            );
            // The common part of `h` is lost only on leaving.
            let lost = start.map_or(0.0, |_| self.trial.common * dot(x, &leaks(change)));
            Total {
                value: dot(x, &terms) - lost,
                gross: sum_of_pairs(x, &terms, |x, term| x * term.abs()) + lost.abs(),
            }
        };
        self.changes.iter().map(total).collect()
    }

    /// What rounding may have added to the total for `change`.
    fn rounding(&self, change: &Operator) -> f64 {
        const OUTFLOW: Coefficients = Coefficients {
            keep: 0.0,
            exit: 1.0,
            inflow: 0.0,
        };
        let x = &self.solved.system.x;
        let mut flows = Vector::zeros(x.len());
        let sizes = [Coefficients::INFLOW, OUTFLOW].map(|part| {
            change.multiply(Direction::Forward, part, RightHandSide::None, x, &mut flows);
            sum_of_pairs(&flows, &self.trial.values, |flow, h| (flow * h).abs())
        });
        4.0 * ROUNDING * (sizes[0] + sizes[1])
    }
}
