//! Multilevel aggregation over clusters of the chain's own states. It finds the slow modes wherever
//! they lie, and pays for that by storing a good part of Q.

mod anderson;
mod blocks;
mod clusters;
mod crossings;
mod level;
mod pattern;
mod rates;

pub(super) use anderson::Anderson;
pub(super) use level::{Coarse, Effort, Level};
pub(super) use pattern::Pattern;
pub(super) use rates::Rates;

use super::balance::{Balance, Moves};
use super::confirmation::{Confirmed, Cycle, Outcome, Run};
use super::number::{Entry, Number, sum};
use super::policy;
use super::progress::Progress;
use crate::error::Result;
use crate::watch::Watch;

pub(super) struct Multilevel<T> {
    pub top: Level<T>,
    closed: bool,
    /// The rounds of sweeps in a cycle.
    rounds: u64,
    /// The largest change of the last cycle that was not nearly linear, in doublings.
    last_leap: f64,
    anderson: Anderson,
    before: Vec<T>,
}

impl<T: Number> Multilevel<T> {
    /// About the most memory that it takes for `chain`. Infinite if its indices do not reach that
    /// far.
    pub fn bytes(chain: &dyn Moves<f64>) -> f64 {
        let (states, moves) = (chain.states() as f64, chain.moves() as f64);
        if states + moves >= f64::from(u32::MAX) {
            return f64::INFINITY;
        }
        let number = size_of::<T>() as f64;
        states * (Anderson::BYTES_PER_STATE + 4.0 * number) + moves * (8.0 + 2.0 * number)
    }

    pub fn new(chain: &dyn Moves<T>, closed: bool) -> Self {
        Self {
            top: Level::new(chain, closed, policy::MULTILEVEL_CYCLES),
            closed,
            rounds: 1,
            last_leap: f64::INFINITY,
            anderson: Anderson::default(),
            before: vec![T::default(); chain.states()],
        }
    }

    pub fn solve(
        &mut self,
        fine: &dyn Balance<T>,
        x: &mut [T],
        read: &dyn Fn(&[T]) -> Vec<f64>,
        known: &mut Confirmed,
        progress: &mut Progress,
    ) -> Result<Outcome> {
        let watch = &progress.options.watch;
        let mut run = Run {
            cycle: &mut |x: &mut [T], number| self.cycle(fine, x, number, watch),
            read,
            patience: policy::MULTILEVEL,
            caution: policy::MULTILEVEL_CAUTION,
            progress,
        };
        run.solve(x, known)
    }

    fn cycle(
        &mut self,
        fine: &dyn Balance<T>,
        x: &mut [T],
        number: usize,
        watch: &Watch,
    ) -> Result<Cycle> {
        if number == 0 {
            self.anderson.restart();
            fine.smooth(x);
        }
        self.before.copy_from_slice(x);
        let corrected = self.top.correct(fine, x, watch)?;
        let is_wild = corrected > policy::NEARLY_LINEAR;
        if is_wild {
            let leap = leap(&self.before, x);
            self.rounds += u64::from(leap >= self.last_leap);
            self.last_leap = leap;
        } else {
            (self.rounds, self.last_leap) = (1, f64::INFINITY);
        }
        let rounds = self.rounds;
        for _ in 0..rounds {
            fine.smooth(x);
            watch.check()?;
        }
        if self.closed {
            let scale = T::of(1.0) / sum(x);
            x.iter_mut().for_each(|value| *value = *value * scale);
        }
        // Far from the solution the cycle is not linear, and the coarse rates are not yet what they
        // will be.
        if is_wild {
            self.anderson.restart();
            self.top.coarse.regroup();
        } else {
            self.anderson.accelerate(&self.before, x);
        }
        Ok(Cycle {
            iterations: rounds * policy::MULTILEVEL_SWEEPS,
            corrected,
        })
    }
}

/// The most doublings or halvings from an entry of `before` to that of `after`.
fn leap<T: Number>(before: &[T], after: &[T]) -> f64 {
    let pairs = before.iter().zip(after);
    let distances =
        pairs.map(|(a, b)| (a.log_size().wrapping_sub(b.log_size()) as i64).unsigned_abs());
    distances.max().unwrap_or(0) as f64 * f64::EPSILON
}
