//! The distribution of an accumulated reward, by uniformization (Sericola, 2000).
//!
//! Given `n` steps, the chance that the mean rate of reward lies above a point between two
//! neighbouring levels is a Bernstein polynomial in that point. Its coefficients, for every starting
//! state, are convex combinations of those for `n − 1` steps. Nothing is subtracted, so a rare tail
//! keeps its digits. With two levels a coefficient needs only those before it, and few are kept.

use std::sync::Arc;

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};
use rayon::prelude::*;

use super::TangibleChain;
use super::occupation::Occupation;
use super::poisson::Poisson;
use super::step_clock::StepClock;
use super::uniformization::rounding_of;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::backend::{NEGLIGIBLE, ROUNDING};

/// The states whose coefficients are combined at a time.
const RUN: usize = 512;

/// The chances that the integral of `rates` from the state `start` lies on one side of some bounds.
pub(crate) struct Exceedance<'a> {
    pub chain: Arc<TangibleChain>,
    pub start: usize,
    pub rates: Vector,
    /// Each time, with its bound.
    pub bounds: Vec<(f64, f64)>,
    /// Whether the side is that above the bound.
    pub is_above: bool,
    /// Whether the bound itself belongs to the side above it.
    pub bound_is_above: bool,
    pub options: &'a Options,
}

#[derive(Clone, Copy)]
pub(crate) struct TailChance {
    pub value: f64,
    /// What the terms that are left out may add.
    pub cut_off: f64,
    /// A bound on the relative effect of rounding. Without one, `cut_off` is an estimate of all errors.
    pub rounding: Option<f64>,
}

impl TailChance {
    const ZERO: Self = Self {
        value: 0.0,
        cut_off: 0.0,
        rounding: Some(0.0),
    };
}

/// A bound between two levels, and the sum for it so far.
struct TailSum {
    position: usize,
    interval: usize,
    /// How far it is from the lower level and from the upper, as shares of their distance.
    shares: [f64; 2],
    steps: Poisson,
    /// The Bernstein polynomials of the present degree at its point, and the sum of those not kept.
    basis: Vec<f64>,
    dropped: f64,
    chance: TailChance,
}

impl Exceedance<'_> {
    /// One chance for each bound, the method that gave them, and the products that it has taken.
    pub fn chances(mut self) -> Result<(Vec<TailChance>, Solver, u64)> {
        let mut levels = self.levels();
        let near_the_top =
            |&(time, bound): &(f64, f64)| bound > time * levels[0].midpoint(levels[1]);
        if levels.len() == 2 && self.bounds.iter().all(near_the_top) {
            // The coefficients that are kept are those next to the lower level.
            self.rates.iter_mut().for_each(|rate| *rate = -*rate);
            self.bounds.iter_mut().for_each(|it| it.1 = -it.1);
            (self.is_above, self.bound_is_above) = (!self.is_above, !self.bound_is_above);
            levels = self.levels();
        }
        let (mut negligible, mut products) = (self.options.tolerance / 8.0, 0);
        negligible *= if self.is_above { 1.0 } else { 1e-3 };
        let mut solver = Solver::Faber;
        loop {
            let mut chances = None;
            if solver == Solver::Faber {
                chances = self.by_series(&levels, negligible, &mut products)?;
            }
            let chances = chances.map_or_else(
                || {
                    solver = Solver::Uniformization;
                    self.pass(&levels, negligible, &mut products)
                },
                Ok,
            )?;
            let excess = |it: &TailChance| it.cut_off / (2.0 * self.allowed(it.value));
            let excess = chances.iter().map(excess).fold(0.0, f64::max);
            if excess <= 1.0 || negligible < NEGLIGIBLE {
                return Ok((chances, solver, products));
            }
            negligible *= (0.1 / excess).max(negligible * negligible);
        }
    }

    fn allowed(&self, value: f64) -> f64 {
        let absolute = self.options.absolute.unwrap_or(0.0);
        (self.options.tolerance * value + absolute) / 4.0 + NEGLIGIBLE
    }

    /// The rates of the tangible states, in ascending order and each once.
    fn levels(&self) -> Vec<f64> {
        let tangible = (0..self.rates.len()).filter(|&state| self.chain.is_tangible(state));
        let mut levels = Vec::from_iter(tangible.map(|state| self.rates[state] + 0.0));
        levels.par_sort_unstable_by(f64::total_cmp);
        levels.dedup();
        levels
    }

    /// `None` unless there are two levels, the horizon is long, and a Faber series serves.
    fn by_series(
        &self,
        levels: &[f64],
        negligible: f64,
        products: &mut u64,
    ) -> Result<Option<Vec<TailChance>>> {
        /// A shorter or smaller run is not worth the loss of its proof.
        const LEAST_STEPS: f64 = 1e3;
        const LEAST_STATE_STEPS: f64 = 1e7;
        let horizon = self.bounds.iter().map(|it| it.0).fold(0.0, f64::max);
        let clock = StepClock::new(self.chain.fastest, horizon, self.options);
        let is_long =
            clock.expected >= LEAST_STEPS.max(LEAST_STATE_STEPS / self.rates.len() as f64);
        let is_wanted = match self.options.solver {
            Solver::Auto => is_long && !self.options.bounds,
            solver => solver == Solver::Faber && !self.options.bounds,
        };
        if !(is_wanted && levels.len() == 2) {
            return Ok(None);
        }
        let (mut chances, sums) = self.place_bounds(levels, &clock)?;
        let durations =
            |it: &TailSum| [1, 0].map(|side| it.shares[side] * self.bounds[it.position].0);
        let mut in_set = Vector::copied(&self.rates);
        (in_set.iter_mut()).for_each(|rate| *rate = f64::from(*rate == levels[1]));
        let occupation = Occupation {
            chain: &self.chain,
            start: self.start,
            in_set,
            durations: sums.iter().map(durations).collect(),
            is_above: self.is_above,
            options: self.options,
        };
        let Some(found) = occupation.chances(negligible, products)? else {
            return Ok(None);
        };
        for (sum, (value, error)) in sums.iter().zip(found) {
            chances[sum.position] = TailChance {
                value,
                cut_off: error,
                rounding: None,
            };
        }
        Ok(Some(chances))
    }

    /// Keeps the coefficients whose polynomials have more than a `negligible` weight.
    fn pass(&self, levels: &[f64], negligible: f64, products: &mut u64) -> Result<Vec<TailChance>> {
        let horizon = self.bounds.iter().map(|it| it.0).fold(0.0, f64::max);
        let mut clock = StepClock::new(self.chain.fastest, horizon, self.options);
        let (mut chances, mut sums) = self.place_bounds(levels, &clock)?;
        let most_kept = |sum: &TailSum| {
            let share = if levels.len() == 2 {
                sum.shares[0]
            } else {
                1.0
            };
            Poisson::new(clock.rate * self.bounds[sum.position].0 * share).count_within(negligible)
        };
        let Some(expected) = sums.iter().map(most_kept).max() else {
            return Ok(chances);
        };
        let kept = if levels.len() == 2 {
            expected
        } else {
            usize::MAX
        };
        let mut table = Vec::from_iter(levels[1..].iter().map(|_| Vec::<Vector>::new()));
        let afford = |count: usize| {
            let vectors = (levels.len() - 1) * count + 3;
            let what = || format!("the distribution of a reward with {} rates", levels.len());
            (self.options.watch).afford(8.0 * vectors as f64 * self.rates.len() as f64, what)
        };
        afford(expected)?;
        let mut scratch = Vector::zeros(self.rates.len());
        loop {
            let grows = table[0].len() < kept;
            if grows {
                afford(table[0].len() + 1)?;
                (table.iter_mut()).for_each(|it| it.push(Vector::zeros(self.rates.len())));
            }
            self.combine(levels, &mut table, grows);
            for coefficients in table.iter_mut().flatten() {
                self.chain.look_ahead(RightHandSide::None, coefficients)?;
            }
            let mut is_done = true;
            for sum in &mut sums {
                let at_start = table[sum.interval].iter().map(|it| it[self.start]);
                sum.add_step(clock.steps, &Vec::from_iter(at_start), self.is_above, kept);
                is_done &= sum.steps.tails(clock.steps).0 <= self.allowed(sum.chance.value);
            }
            if is_done {
                break;
            }
            clock.tick()?;
            let (one_step, none) = (Coefficients::uniformized(clock.rate), RightHandSide::None);
            for coefficients in table.iter_mut().flatten() {
                let generator = &self.chain.generator;
                generator.multiply(
                    Direction::Backward,
                    one_step,
                    none,
                    coefficients,
                    &mut scratch,
                );
                std::mem::swap(coefficients, &mut scratch);
                *products += 1;
            }
        }
        // With two levels the combinations only copy.
        let chained = if levels.len() == 2 {
            1
        } else {
            table.len() * table[0].len()
        };
        let of_combinations = 8.0 * ROUNDING * (chained + 2) as f64 * (clock.steps + 1) as f64;
        for mut sum in sums {
            sum.chance.cut_off += sum.steps.tails(clock.steps).0;
            sum.chance.rounding = Some(
                (rounding_of(&self.chain, &sum.steps, clock.steps + 2) + of_combinations).exp_m1(),
            );
            chances[sum.position] = sum.chance;
        }
        Ok(chances)
    }

    /// The chances of the bounds that lie beyond all levels, and a sum for each of the others.
    fn place_bounds(
        &self,
        levels: &[f64],
        clock: &StepClock,
    ) -> Result<(Vec<TailChance>, Vec<TailSum>)> {
        let (mut chances, mut sums) = (vec![TailChance::ZERO; self.bounds.len()], Vec::new());
        for (position, &(time, bound)) in self.bounds.iter().enumerate() {
            // A level that meets the bound but for rounding was meant to, and may be an atom.
            let excess = |level: f64| match level.mul_add(time, -bound) {
                excess if excess.abs() <= 8.0 * ROUNDING * bound.abs() => 0.0,
                excess => excess,
            };
            let is_below =
                |&it: &f64| excess(it) < 0.0 || (excess(it) == 0.0 && !self.bound_is_above);
            let below = levels.partition_point(is_below);
            if below == 0 || below == levels.len() {
                chances[position].value = ((below == 0) == self.is_above).into();
                continue;
            }
            let distances = [-excess(levels[below - 1]), excess(levels[below])];
            sums.push(TailSum {
                position,
                interval: below - 1,
                shares: distances.map(|it| it / (distances[0] + distances[1])),
                steps: clock.steps_until(time)?,
                basis: vec![1.0],
                dropped: 0.0,
                chance: TailChance::ZERO,
            });
        }
        Ok((chances, sums))
    }

    /// Turns the coefficients of one degree, after a step, into those of the next. If the table
    /// `grows`, its last vectors are new.
    fn combine(&self, levels: &[f64], table: &mut [Vec<Vector>], grows: bool) {
        let (count, all) = (table[0].len(), table.iter_mut().flatten());
        let mut runs: Vec<Vec<&mut [f64]>> = Vec::new();
        runs.resize_with(self.rates.len().div_ceil(RUN), Vec::new);
        for vector in all {
            (runs.iter_mut().zip(vector.chunks_mut(RUN))).for_each(|(run, part)| run.push(part));
        }
        let [lowest, highest] = [self.is_above, !self.is_above].map(f64::from);
        let flushed = |value: f64| if value < 1e-280 { 0.0 } else { value };
        let rates = self.rates.par_chunks(RUN);
        runs.par_iter_mut().zip(rates).for_each(|(run, rates)| {
            for (state, &rate) in rates.iter().enumerate() {
                let own = levels
                    .partition_point(|&it| it < rate)
                    .min(levels.len() - 1);
                let (rate, (under, over)) = (levels[own], run.split_at_mut(own * count));
                let mut value = lowest;
                for (vectors, ends) in under.chunks_mut(count).zip(levels.windows(2)) {
                    let [carry, take] =
                        [rate - ends[1], ends[1] - ends[0]].map(|it| it / (rate - ends[0]));
                    for (at, vector) in vectors.iter_mut().enumerate() {
                        let stepped = std::mem::replace(&mut vector[state], value);
                        if at + 1 < count {
                            value = flushed(carry * value + take * stepped);
                        }
                    }
                }
                let mut value = highest;
                for (vectors, ends) in over.chunks_mut(count).zip(levels[own..].windows(2)).rev() {
                    let [carry, take] =
                        [ends[0] - rate, ends[1] - ends[0]].map(|it| it / (ends[1] - rate));
                    for (at, vector) in vectors.iter_mut().enumerate().rev() {
                        if !(grows && at + 1 == count) {
                            value = flushed(carry * value + take * vector[state]);
                        }
                        vector[state] = value;
                    }
                }
            }
        });
    }
}

impl TailSum {
    /// Adds the term for so many `steps`, and goes on to the next degree.
    fn add_step(&mut self, steps: u64, coefficients: &[f64], is_above: bool, kept: usize) {
        let weight = self.steps.weight(steps);
        let terms = self.basis.iter().zip(coefficients).map(|(a, b)| a * b);
        self.chance.value += weight * terms.sum::<f64>();
        // For the side above, the coefficients only fall.
        let ceiling = coefficients.last().copied().filter(|_| is_above);
        self.chance.cut_off += weight * self.dropped * ceiling.unwrap_or(1.0);

        let mut carried = 0.0;
        for polynomial in &mut self.basis {
            (*polynomial, carried) = (
                *polynomial * self.shares[1] + carried,
                *polynomial * self.shares[0],
            );
            *polynomial *= f64::from(*polynomial > 1e-280);
        }
        match self.basis.len() < kept {
            true => self.basis.push(carried),
            false => self.dropped += carried,
        }
    }
}
