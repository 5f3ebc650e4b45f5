//! One linear solve that shows values to be smaller than an error which is always allowed.
//!
//! With a leak at the rate `1 / T`, a path lasts until `T` with the chance `1 / e`. So a reward
//! earns no more until `T` than `e` times what it earns in all in that chain. And no state is left
//! faster than at the greatest exit rate, so the same total bounds the rate at any time until `T`.

use std::f64::consts::E;

use super::{Evolution, Reading, ShiftedChain, Wanted};
use crate::error::Result;

/// The relative error of the solve, which counts twice in the bound.
const ROUGH: f64 = 1e-2;

/// Readings of 0, if those are within the absolute error of `task`, and the iterations taken.
pub(super) fn zeros(
    task: &Evolution,
    shifted: &dyn ShiftedChain,
) -> Result<(Option<Vec<Reading>>, u64)> {
    let leak = 1.0 / task.horizon();
    let mut equations = shifted.equations(leak)?;
    let mut stays = equations.uniform();
    let totals = |stays: &[f64]| -> Vec<f64> {
        let rewards = task.rewards.read(stays);
        task.wanted.iter().map(|it| rewards[it.function]).collect()
    };
    equations.estimate(task.start, &mut stays, ROUGH)?;

    let bound = |(wanted, total): (&Wanted, f64)| {
        let pace = if wanted.accumulated {
            1.0
        } else {
            task.chain.fastest + leak
        };
        (1.0 + 2.0 * ROUGH) * E * pace * total
    };
    let mut reading = Reading::new(vec![vec![0.0; task.rewards.functions()]]);
    reading.errors = task.wanted.iter().zip(totals(&stays)).map(bound).collect();
    let is_small = reading.errors.iter().all(|&error| error <= task.absolute);
    Ok((
        is_small.then(|| vec![reading; task.times.len()]),
        equations.work.iterations,
    ))
}
