//! One linear solve that bounds the values from above, by estimate.
//!
//! With a leak at the rate `1 / T`, a path lasts until `T` with the chance `1 / e`. So a reward
//! earns no more until `T` than `e` times what it earns in all in that chain. And no state is left
//! faster than at the greatest exit rate, so the same total bounds the rate at any time until `T`.

use std::f64::consts::E;

use super::{Evolution, Reading, ShiftedChain, Wanted};
use crate::error::Result;

/// The relative error of the solve, which counts twice in the bound.
const ROUGH: f64 = 1e-2;

pub(super) struct UpperBounds {
    /// For each wanted value, at all times.
    bounds: Vec<f64>,
    pub iterations: u64,
    /// About the steps of uniformization that take as long as the solve has.
    pub cost: f64,
}

impl UpperBounds {
    pub fn of(task: &Evolution, shifted: &dyn ShiftedChain) -> Result<Self> {
        let leak = 1.0 / task.horizon();
        let mut equations = shifted.equations(leak)?;
        let mut stays = equations.uniform();
        equations.estimate(task.start, &mut stays, ROUGH)?;
        let totals = task.rewards.read(&stays);
        let bound = |wanted: &Wanted| {
            let pace = match wanted.accumulated {
                true => 1.0,
                false => task.chain.fastest + leak,
            };
            (1.0 + 2.0 * ROUGH) * E * pace * totals[wanted.function]
        };
        let iterations = equations.work.iterations;
        let of_one = if equations.stores_rates() { 20.0 } else { 2.0 };
        Ok(Self {
            bounds: task.wanted.iter().map(bound).collect(),
            iterations,
            cost: of_one * (iterations + 1) as f64,
        })
    }

    /// Readings of 0, if those are within the absolute error of `task`.
    pub fn zeros(&self, task: &Evolution) -> Option<Vec<Reading>> {
        let mut reading = Reading::new(vec![vec![0.0; task.rewards.functions()]]);
        reading.errors = self.bounds.clone();
        let is_small = self.bounds.iter().all(|&error| error <= task.absolute);
        is_small.then(|| vec![reading; task.times.len()])
    }

    /// The least value that matters is at most this share of its ceiling.
    pub fn rarity(&self, task: &Evolution) -> f64 {
        let share = |(wanted, &bound)| {
            task.allowed_error(bound) / task.tolerance / task.worth(wanted, task.horizon())
        };
        let shares = task.wanted.iter().zip(&self.bounds).map(share);
        shares.fold(1.0, f64::min)
    }
}
