//! Rounds of independent paths, each larger than the last, until the intervals are narrow enough.
//!
//! Only the last round gives the result. Its size was chosen before it began, so stopping on a
//! lucky sample hardly narrows the intervals.

use std::sync::atomic::{AtomicU64, Ordering};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::estimate::{BATCHES, Sample};
use super::net::SimulatedNet;
use super::walk::{Dice, Walk};
use crate::error::{Error, Result};
use crate::watch::Watch;

/// No round that costs fewer firings is trusted: they take milliseconds.
const LEAST_COST: f64 = 2e5;
/// The share of the budget that is spent even on values that look out of reach.
const PATIENCE: f64 = 1.0 / 32.0;

pub(super) struct SampleEstimate {
    pub value: f64,
    /// Half the width of the 95 % confidence interval.
    pub margin: f64,
    pub standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Sampled,
    /// Nothing random had a part in it.
    Exact,
    /// The paths have not forgotten where they began.
    Drifting,
    /// Paths that began in far-flung markings give another value.
    StartDependent,
    /// It was the same at all times on all paths, which says nothing of how rarely it is not.
    Unvarying,
    /// It rests on so few events that its interval cannot be trusted.
    Sparse,
}

impl SampleEstimate {
    /// How many times as much work would reach the tolerance.
    pub fn shortfall(&self, tolerance: f64) -> f64 {
        let by_margin = match self.margin {
            0.0 => 0.0,
            margin => (margin / (tolerance * self.value)).powi(2),
        };
        match self.standing {
            _ if !self.value.is_finite() || !self.margin.is_finite() => f64::INFINITY,
            Standing::Unvarying => f64::INFINITY,
            Standing::Exact => 0.0,
            // Nothing tells how long a drift will last.
            Standing::Drifting | Standing::StartDependent => 16.0,
            Standing::Sparse => by_margin.max(2.0),
            Standing::Sampled => by_margin,
        }
    }
}

/// A way of observing paths.
pub(super) trait Experiment {
    /// Runs one round at the present size.
    fn run(&mut self, simulator: &mut Simulator) -> Result<Vec<SampleEstimate>>;
    /// Makes the next round up to `factor` times as large.
    fn grow(&mut self, factor: f64);
}

/// The net, the random numbers and the budget of one simulation.
#[derive(Clone)]
pub(super) struct Simulator<'a> {
    pub net: &'a SimulatedNet<'a>,
    pub tolerance: f64,
    pub watch: &'a Watch,
    /// Seeds the generator of each batch.
    pub seeds: Xoshiro256PlusPlus,
    pub budget: u64,
    pub firings: u64,
    pub paths: u64,
    /// The widest relative margin of the last round.
    pub error: Option<f64>,
}

impl<'a> Simulator<'a> {
    /// Runs and grows `experiment` until each estimate is precise, or is out of the budget's reach.
    pub fn conduct(&mut self, experiment: &mut dyn Experiment) -> Result<Vec<SampleEstimate>> {
        let budget = self.budget as f64;
        loop {
            let before = self.spent();
            let estimates = experiment.run(self)?;
            let cost = self.spent() - before;
            self.error = (estimates.iter())
                .map(|estimate| (estimate.margin / estimate.value).abs())
                .reduce(f64::max);
            let room = (budget - self.spent()) / cost;
            let wishes =
                estimates
                    .iter()
                    .filter_map(|estimate| match estimate.shortfall(self.tolerance) {
                        ..=1.0 => (cost < LEAST_COST).then_some(2.0),
                        // The shortfall is itself an estimate, and falling short costs another
                        // round.
                        shortfall if shortfall <= room => Some(1.5 * shortfall),
                        _ => (self.spent() < PATIENCE * budget).then_some(2.0),
                    });
            match wishes.reduce(f64::max) {
                Some(wish) if room >= 2.0 => experiment.grow(wish.clamp(2.0, 32.0).min(room)),
                _ => return Ok(estimates),
            }
        }
    }

    /// The work so far, in firings. Starting a path costs about one for each transition and reward.
    fn spent(&self) -> f64 {
        self.firings as f64
            + self.paths as f64 * (1 + self.net.transitions.len() + self.net.rewards) as f64
    }

    /// Takes `paths` paths in each batch. `observe` drives one, and adds what it sees to `width`
    /// sums. Also gives the last path of each batch, with what `observe` made of it.
    pub fn sample<T: Send>(
        &mut self,
        paths: u64,
        width: usize,
        observe: impl Fn(&mut Walk, &mut Dice, &mut [f64]) -> Result<T> + Sync,
    ) -> Result<(Sample, Vec<(Walk<'a>, T)>)> {
        let (net, watch) = (self.net, self.watch);
        watch.afford((8 * BATCHES * width) as f64, || {
            format!("simulating {width} values")
        })?;
        let run_batch = |_, dice: &mut Dice| {
            let mut sums = vec![0.0; width];
            let mut take_path = || -> Result<_> {
                watch.check()?;
                let mut walk = Walk::start(net, dice)?;
                let seen = observe(&mut walk, dice, &mut sums)?;
                Ok((walk, seen))
            };
            (1..paths).try_for_each(|_| take_path().map(drop))?;
            let last = take_path()?;
            sums.iter_mut().for_each(|sum| *sum /= paths as f64);
            Ok((sums, last))
        };
        let (batches, lasts) = self.in_batches(run_batch)?.into_iter().unzip();
        self.paths += paths * BATCHES as u64;
        Ok((Sample::new(batches), lasts))
    }

    /// Does the `work` of each batch, which is given its number, and counts its firings.
    pub fn in_batches<T: Send>(
        &mut self,
        work: impl Fn(usize, &mut Dice) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let generators: Vec<_> = (0..BATCHES)
            .map(|_| Xoshiro256PlusPlus::from_rng(&mut self.seeds))
            .collect();
        let fired = AtomicU64::new(0);
        let check = |firings: u64| {
            if firings > self.budget / (BATCHES as u64 / 2) {
                let message = format!(
                    "the paths are too long for a budget of {} firings",
                    self.budget
                );
                return Err(Error::accuracy(message).with_help("raise --max-iterations"));
            }
            // The work that is needed grows as the square of the error.
            let share = self.error.map(|error| (self.tolerance / error).powi(2));
            let round = fired.load(Ordering::Relaxed);
            let fraction = share.filter(|share| (0.0..1.0).contains(share) && self.firings > 0);
            let fraction =
                fraction.map(|share| (share * (1.0 + round as f64 / self.firings as f64)).min(1.0));
            self.watch
                .step_with_error("simulating", self.firings + round, fraction, self.error)
        };
        let run_batch = |(batch, random)| {
            check(0)?;
            let mut dice = Dice {
                random,
                firings: 0,
                check: &check,
            };
            let done = work(batch, &mut dice)?;
            fired.fetch_add(dice.firings, Ordering::Relaxed);
            Ok(done)
        };
        let batches = generators.into_par_iter().enumerate().with_max_len(1);
        let done = batches.map(run_batch).collect::<Result<_>>()?;
        self.firings += fired.into_inner();
        Ok(done)
    }
}
