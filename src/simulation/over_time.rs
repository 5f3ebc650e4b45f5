//! Values at, and accumulated up to, given times: averages over many paths from the initial
//! marking.

use super::estimate::{BATCHES, reach, value_of};
use super::observed::Observed;
use super::rounds::{Experiment, SampleEstimate, Simulator, Standing};
use super::walk::{Dice, Walk};
use crate::error::Result;
use crate::model::Expr;

pub(super) struct OverTime<'a> {
    observed: &'a Observed,
    times: &'a [f64],
    /// The positions in `times`, earliest first.
    order: Vec<usize>,
    /// Whether the initial marking is tangible, so that values at time 0 owe nothing to chance.
    certain_start: bool,
    paths: u64,
}

impl<'a> OverTime<'a> {
    pub fn new(observed: &'a Observed, times: &'a [f64], certain_start: bool) -> Self {
        let mut order: Vec<_> = (0..times.len()).collect();
        order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        Self {
            observed,
            times,
            order,
            certain_start,
            paths: 1,
        }
    }

    fn observe(&self, walk: &mut Walk, dice: &mut Dice, sums: &mut [f64]) -> Result<()> {
        let expectations = &self.observed.terms;
        for &at in &self.order {
            walk.advance(self.times[at], dice)?;
            let mut rates = walk.earning_rates(dice)?.to_vec();
            let earnings = walk.earnings();
            for (slot, function) in &self.observed.functions {
                rates[*slot] = value_of(function, &|slot| earnings[slot]);
            }
            for (slot, expectation) in expectations.iter().enumerate() {
                let seen = if expectation.accumulated {
                    earnings[slot]
                } else {
                    rates[slot]
                };
                sums[at * expectations.len() + slot] += seen;
            }
        }
        Ok(())
    }
}

impl Experiment for OverTime<'_> {
    fn run(&mut self, simulator: &mut Simulator) -> Result<Vec<SampleEstimate>> {
        let rewards = simulator.net.rewards;
        let width = self.times.len() * rewards;
        let (sample, _) = simulator.sample(self.paths, width, |walk, dice, sums| {
            self.observe(walk, dice, sums)
        })?;
        // What no path showed may still happen on 3 in as many paths (the rule of three).
        let unseen_share = 3.0 / (self.paths * BATCHES as u64) as f64;
        let estimate = |at: usize, formula: &Expr| {
            let statistic = sample.statistic(formula, at * rewards);
            let (value, margin) = (statistic.value, statistic.margin());
            if self.times[at] == 0.0
                && self.certain_start
                && margin <= f64::EPSILON * 1e3 * value.abs()
            {
                return SampleEstimate {
                    value,
                    margin: 0.0,
                    standing: Standing::Exact,
                };
            }
            let means = &sample.means()[at * rewards..];
            let size = |slot: usize| match means[slot] {
                0.0 => self.observed.unit(slot, self.times[at]),
                mean => mean.abs(),
            };
            let unseen = reach(formula, means, &|slot| unseen_share * size(slot));
            SampleEstimate {
                value,
                margin: if unseen > margin { unseen } else { margin },
                standing: match value == 0.0 && margin == 0.0 && unseen > 0.0 {
                    true => Standing::Unvarying,
                    false => Standing::Sampled,
                },
            }
        };
        let formulas = &self.observed.formulas;
        Ok((0..self.times.len())
            .flat_map(|at| formulas.iter().map(move |one| estimate(at, one)))
            .collect())
    }

    fn grow(&mut self, factor: f64) {
        self.paths = (self.paths as f64 * factor) as u64;
    }
}
