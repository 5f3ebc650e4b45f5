//! The rate of uniformization, and the count of its steps.

use super::poisson::Poisson;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};
use crate::solve::driver::count_steps;

/// The rate is this much above the fastest exit, so that every state keeps a loop and no chain is
/// periodic.
pub(super) const SLACK: f64 = 1.02;

/// The steps of one chain, at one rate.
pub(super) struct StepClock<'a> {
    pub rate: f64,
    /// About how many steps will be taken.
    pub expected: f64,
    options: &'a Options,
    pub steps: u64,
}

impl<'a> StepClock<'a> {
    /// For states that leave no faster than `fastest`.
    pub fn new(fastest: f64, horizon: f64, options: &'a Options) -> Self {
        let rate = if fastest > 0.0 {
            SLACK * fastest
        } else {
            1.0 / horizon.max(1.0)
        };
        Self {
            rate,
            expected: rate * horizon,
            options,
            steps: 0,
        }
    }

    /// The law of the number of steps until `time`.
    pub fn steps_until(&self, time: f64) -> Result<Poisson> {
        let mean = self.rate * time;
        if mean > Poisson::LARGEST_MEAN {
            let message =
                format!("uniformization would take {mean:.1e} steps to reach time {time}");
            return Err(Error::accuracy(message).with_help("`--solver krylov` serves stiff models"));
        }
        Ok(Poisson::new(mean))
    }

    pub fn tick(&mut self) -> Result<()> {
        self.steps += 1;
        let (steps, done) = (
            (self.steps, f64::INFINITY),
            self.steps as f64 / (self.expected + 1.0),
        );
        count_steps(Solver::Uniformization, steps, done, self.options)
    }
}
