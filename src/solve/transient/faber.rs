//! The Faber series of the exponential on an ellipse (Moret and Novati, 2001): uniformization with
//! momentum.
//!
//! With the step `P` of uniformization, `Fₖ₊₁ = (1 + β) Fₖ P − β Fₖ₋₁`, and the distribution at a
//! time is the mixture of the `Fₖ` under a [`Skellam`] law. That holds for every chain and every
//! momentum `β`. Where uniformization takes `n` steps, the series takes about `δ n + 7 √n`, with
//! the *width* `δ = (1 − β) / (1 + β)`. So a width of 1 is uniformization, and 0 Chebyshev's series.
//!
//! The terms stay small if the eigenvalues of `P` lie in the ellipse with the half-axes 1 and `δ`.
//! That is not assumed. A series that is cut off follows the chain but for a source of the size of
//! its last two terms, and the chain magnifies no error. So their norms bound what is cut off, and
//! the norms along the way tell what rounding has done. A run whose terms grow too large gives up.
//! Negligible entries at the ends of the rows are dropped, which counts as one more rounding.

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};
use serde::{Deserialize, Serialize};

use super::settling::Settling;
use super::skellam::Skellam;
use super::step_clock::StepClock;
use super::{Evolution, Reading, Wanted};
use crate::error::Result;
use crate::solve::backend::{ROUNDING, add_scaled};
use crate::solve::driver::Stepper;

/// The most steps between two looks at the size of the terms. A look takes less time than a step.
const LOOK: u64 = 16;
/// The error of one step, relative to the magnitudes that go into it.
const ROUNDING_OF_A_STEP: f64 = 4.0 * ROUNDING;
/// What a step may drop of each reward, relative to its magnitude.
const LOSS_OF_A_STEP: f64 = ROUNDING;
/// The standard deviations of the law after which a series is typically cut off.
const DEVIATIONS: f64 = 7.0;
/// Until this step a run is given time to show whether it settles.
const FIRST_REVIEW: u64 = 256;
/// The rewards of all terms are kept, and no more numbers than this.
const MOST_READINGS: f64 = 1e7;

/// How a run ends.
#[derive(Serialize, Deserialize)]
pub(super) enum SeriesEnd {
    Readings(Vec<Reading>),
    /// Too much has cancelled, and a wider ellipse may do. The terms last grew at this rate a step.
    TooNarrow {
        growth: f64,
    },
    /// It can neither end nor settle within its steps.
    TooLong,
    /// A value is smaller than the weights can tell.
    TooSmall,
}

/// One pass, for all the times of a task without derivatives.
pub(super) struct Faber<'a> {
    task: &'a Evolution<'a>,
    pub clock: StepClock<'a>,
    momentum: f64,
    /// The newest term, and the last of `terms`.
    next: Vector,
    last: Vector,
    /// Between looks it holds the visits of the vanishing states, and nothing else. Without those,
    /// only a run that settles touches it.
    scratch: Vector,
    /// What was earned on leaving a vanishing initial marking.
    earned: Vec<f64>,
    so_far: SoFar,
    /// The last time needs most terms, so the others can be summed one by one after it.
    open: Option<FaberSum>,
    /// Whether the whole series is too long, and the step at which it promises to settle.
    must_settle: bool,
    settles_at: f64,
}

/// All that changes in a run, besides its vectors and its clock.
#[derive(Serialize, Deserialize)]
pub(super) struct SoFar {
    /// The rewards of the tangible states of `next`.
    sums: Vec<f64>,
    /// At the last look: the greater norm of the two vectors, and the rewards of `|next|`.
    norm: f64,
    sizes: Vec<f64>,
    terms: Vec<SeriesTerm>,
    /// Those of the last times, the last first.
    readings: Vec<Reading>,
    /// How far it was from rest at the last review.
    unrest: f64,
}

/// What is kept of a term.
#[derive(Serialize, Deserialize)]
struct SeriesTerm {
    /// The rate at which it earns each reward.
    values: Vec<f64>,
    /// About what it would earn if all its entries had one sign.
    magnitudes: Vec<f64>,
    /// The greater norm of the looks around it.
    norm: f64,
}

/// The terms after the last, once each is the one before it times `1 − decay`.
struct Rest {
    decay: f64,
    /// The errors of going on like that: relative to a value, and in probability.
    relative: f64,
    absolute: f64,
}

/// The answer for one time, while it is being summed.
struct FaberSum {
    time: f64,
    law: Skellam,
    /// How many terms it has.
    terms: usize,
    sums: SeriesSums,
}

#[derive(Clone)]
struct SeriesSums {
    values: Reading,
    magnitudes: Reading,
    /// The norm of each term, times the steps that it stands for.
    exposure: f64,
}

impl<'a> Faber<'a> {
    pub fn vectors(task: &Evolution) -> usize {
        if task.chain.has_vanishing() { 7 } else { 3 }
    }

    /// About the steps of a series that does not settle, in place of `steps` of uniformization.
    pub fn length(steps: f64, width: f64) -> f64 {
        width * steps + DEVIATIONS * steps.sqrt()
    }

    /// Whether rounding leaves room for a series in place of `steps` of uniformization.
    pub fn is_precise_enough(steps: f64, tolerance: f64) -> bool {
        /// The terms of a good run are on average less than this many times the values.
        const CANCELLATION: f64 = 16.0;
        CANCELLATION * ROUNDING_OF_A_STEP * steps <= tolerance
    }

    /// The most steps whose rewards can be kept.
    pub fn most_steps(task: &Evolution) -> f64 {
        MOST_READINGS / task.rewards.functions() as f64
    }

    /// A series of more than `most_steps` watches whether it settles.
    pub fn new(task: &'a Evolution<'a>, width: f64, most_steps: f64) -> Result<Self> {
        let mut state = task.begin()?;
        let next = state.vectors.remove(0);
        let sums = task.rewards.read(&next);
        let mut clock = StepClock::new(task.chain.fastest, task.horizon(), task.options);
        clock.expected = Self::length(clock.expected, width);
        Ok(Self {
            task,
            open: None,
            must_settle: clock.expected > most_steps,
            settles_at: 0.0,
            clock,
            // In this form adding 1 is exact. Otherwise every step would make or lose probability.
            momentum: 2.0 / (1.0 + width) - 1.0,
            last: Vector::zeros(next.len()),
            scratch: Vector::zeros(next.len()),
            next,
            earned: state.earned.remove(0),
            so_far: SoFar {
                norm: 1.0,
                sizes: sums.clone(),
                sums,
                terms: Vec::new(),
                readings: Vec::new(),
                unrest: f64::INFINITY,
            },
        })
    }

    /// That of the latest time without a reading.
    fn next_mixture(&mut self) -> Option<FaberSum> {
        let time = self.task.times.iter().rev().nth(self.so_far.readings.len());
        self.open
            .take()
            .or_else(|| time.map(|&time| self.mixture(time)))
    }

    /// Gives every time its reading that the terms so far allow. They last grew at the rate `growth`.
    fn read(&mut self, rest: Option<&Rest>, growth: f64) -> Option<SeriesEnd> {
        let steps = self.clock.steps;
        while let Some(mut mixture) = self.next_mixture() {
            self.catch_up(&mut mixture);
            let rounding = ROUNDING_OF_A_STEP * mixture.sums.exposure;
            if rounding.is_nan() || rounding > self.task.tolerance {
                return Some(SeriesEnd::TooNarrow { growth });
            }
            let sums = self.cut_off(&mixture, steps);
            let Some(sums) = sums.or_else(|| self.settled(&mixture, rest?)) else {
                let has_ended = steps > mixture.law.last();
                self.open = Some(mixture);
                return has_ended.then_some(SeriesEnd::TooSmall);
            };
            match self.with_rounding(sums, mixture.time) {
                Some(reading) => self.so_far.readings.push(reading),
                None => return Some(SeriesEnd::TooNarrow { growth }),
            }
        }
        Some(SeriesEnd::Readings(
            self.so_far.readings.drain(..).rev().collect(),
        ))
    }

    /// Forecasts when the series will settle, from its `unrest` at a step that is a power of two.
    /// Returns whether it moves away from rest.
    fn review(&mut self, unrest: f64) -> bool {
        let steps = self.clock.steps;
        let gain = std::mem::replace(&mut self.so_far.unrest, unrest) / unrest;
        let to_gain = unrest / self.task.spare_probability(&self.last_term().values);
        // The gain is that of the second half of the steps so far. Early ones are slower.
        let end = steps as f64 * (1.0 + to_gain.ln() / gain.ln() / 2.0);
        if steps >= FIRST_REVIEW {
            self.settles_at = match gain <= 1.0 {
                true => f64::INFINITY,
                false => end / (1.0 + FIRST_REVIEW as f64 / steps as f64),
            };
        }
        steps >= FIRST_REVIEW && gain < 0.5
    }

    /// Looks are evenly spaced, and there is one more where `mixture` promises to end.
    fn steps_to_look(&self, mixture: &FaberSum) -> u64 {
        let (now, most) = (self.clock.steps, LOOK - self.clock.steps % LOOK);
        let may_end = |steps: &u64| self.cut_off(mixture, now + steps).is_some();
        (2..most).find(may_end).unwrap_or(most)
    }

    /// Takes the `steps` until the next look, and returns the rate at which the terms grew in them.
    fn advance(&mut self, steps: u64) -> Result<f64> {
        let (first, negligible) = (self.so_far.terms.len(), self.negligible());
        for _ in 0..steps {
            let values = self.next_term(negligible)?;
            let pairs = values.iter().zip(&self.so_far.sizes);
            let magnitudes = pairs.map(|(value, size)| value.abs().max(size.abs()));
            self.so_far.terms.push(SeriesTerm {
                magnitudes: magnitudes.collect(),
                values,
                norm: self.so_far.norm,
            });
        }
        let rewards = self.task.rewards;
        let [(_, of_last), (sizes, of_next)] =
            [&self.last, &self.next].map(|x| rewards.read_magnitudes(x));
        self.so_far.sizes = sizes;
        let norm = greater(of_last, of_next);
        for term in &mut self.so_far.terms[first..] {
            term.norm = greater(term.norm, norm);
        }
        Ok((norm / std::mem::replace(&mut self.so_far.norm, norm)).ln() / steps as f64)
    }

    /// The entry that both vectors of a step may lose in every state, until the next look.
    fn negligible(&self) -> f64 {
        let task = self.task;
        let spare = |wanted: &Wanted| self.so_far.sizes[wanted.function] / task.worth(wanted, 1.0);
        let least = task.wanted.iter().map(spare).fold(1.0, f64::min);
        LOSS_OF_A_STEP * least / (2 * task.chain.generator.all_states()) as f64
    }

    /// Makes another term, and returns the rate at which the one before it earns each reward.
    /// Entries up to `negligible` may be lost.
    fn next_term(&mut self, negligible: f64) -> Result<Vec<f64>> {
        let Evolution { chain, rewards, .. } = self.task;
        // The polynomial of degree 0 is 2, of which the first term is half.
        let carry = -self.momentum * if self.clock.steps == 1 { 2.0 } else { 1.0 };
        self.clock.tick()?;
        let keep = 1.0 + self.momentum;
        let rate = self.clock.rate / keep;
        let step = Coefficients {
            keep,
            ..Coefficients::uniformized(rate)
        };
        std::mem::swap(&mut self.next, &mut self.last);
        let next = &mut self.next;
        let sums =
            (chain.generator).multiply_and_read(step, carry, &self.last, next, rewards, negligible);
        let mut values = std::mem::replace(&mut self.so_far.sums, sums);
        if chain.has_vanishing() {
            let visits = &mut self.scratch;
            chain.pass_on(next, visits)?;
            add_scaled(&mut values, rate, &rewards.read(visits));
            self.so_far.sums = rewards.read(next);
        }
        Ok(values)
    }

    fn clear_scratch(&mut self) {
        if self.task.chain.has_vanishing() {
            self.scratch.fill(0.0);
        }
    }

    fn last_term(&self) -> &SeriesTerm {
        &self.so_far.terms[self.so_far.terms.len() - 1]
    }

    fn mixture(&self, time: f64) -> FaberSum {
        let earned = Reading::new(vec![self.earned.clone()]);
        FaberSum {
            time,
            law: Skellam::new(self.clock.rate * time, self.momentum),
            terms: 0,
            sums: SeriesSums {
                values: earned.clone(),
                magnitudes: earned,
                exposure: 0.0,
            },
        }
    }

    fn catch_up(&self, mixture: &mut FaberSum) {
        let end = self.so_far.terms.len().min(mixture.law.last() as usize + 1);
        for (height, term) in self.so_far.terms[..end]
            .iter()
            .enumerate()
            .skip(mixture.terms)
        {
            (mixture.sums).add(term, mixture.law.at(height as u64), self.clock.rate);
        }
        mixture.terms = end;
    }

    /// The sums of `mixture`, if the terms after so many `steps` cannot matter.
    fn cut_off(&self, mixture: &FaberSum, steps: u64) -> Option<SeriesSums> {
        let (_, stay) = mixture.law.at(steps - 1);
        let probability =
            stay * self.so_far.norm + Skellam::LEFT_OUT * (1.0 + mixture.sums.exposure);
        let missing = |wanted: &Wanted, _| probability * self.task.worth(wanted, mixture.time);
        self.within_tolerance(mixture.sums.clone(), missing)
    }

    /// The sums of `mixture` and of `rest`, if the error of that cannot matter.
    fn settled(&self, mixture: &FaberSum, rest: &Rest) -> Option<SeriesSums> {
        let weights = mixture.law.geometric_rest(self.clock.steps - 1, rest.decay);
        let mut sums = mixture.sums.clone();
        sums.add(self.last_term(), weights, self.clock.rate);
        self.within_tolerance(sums, |wanted, value| {
            rest.relative * value.abs() + rest.absolute * self.task.worth(wanted, mixture.time)
        })
    }

    /// Gives `sums` what is `missing` in each value for its errors, unless that is too much.
    fn within_tolerance(
        &self,
        mut sums: SeriesSums,
        missing: impl Fn(&Wanted, f64) -> f64,
    ) -> Option<SeriesSums> {
        let error = |wanted| {
            let value = sums.values.value(wanted);
            Some(missing(wanted, value)).filter(|&error| error <= self.task.allowed_error(value))
        };
        sums.values.errors = self.task.wanted.iter().map(error).collect::<Option<_>>()?;
        Some(sums)
    }

    /// Counts rounding in the errors. `None` if too much has cancelled in a value.
    fn with_rounding(&self, sums: SeriesSums, time: f64) -> Option<Reading> {
        let SeriesSums {
            mut values,
            magnitudes,
            exposure,
        } = sums;
        for (at, wanted) in self.task.wanted.iter().enumerate() {
            let value = values.value(wanted);
            // What was rounded on the way may stay in a reward that has since fallen.
            let on_the_way = if wanted.accumulated {
                0.0
            } else {
                magnitudes.get(0, wanted.function, true)
            };
            let in_the_reward = self.clock.rate * (time * magnitudes.value(wanted) + on_the_way);
            let rounding = ROUNDING_OF_A_STEP * (in_the_reward + exposure * value.abs())
                + LOSS_OF_A_STEP * in_the_reward;
            if rounding.is_nan() || rounding > self.task.allowed_error(value) / 2.0 {
                return None;
            }
            values.errors[at] += rounding;
        }
        Some(values)
    }

    /// The most steps in which a flaw of a settled term can count, and the error that it may cause.
    fn allowance(&self) -> (u64, f64) {
        let steps = self.clock.rate * self.task.horizon();
        (steps as u64 + 1, self.task.tolerance / 4.0)
    }

    fn settling(&self) -> Settling {
        let (steps, tolerance) = self.allowance();
        Settling::of(
            self.task.chain.ranks(),
            Direction::Forward,
            &self.last,
            &self.next,
            steps,
            tolerance,
        )
    }

    /// The terms go on in a geometric series if the last step has only scaled its term, as
    /// `settling` tells, and a step of uniformization scales it by the factor that belongs to that.
    fn rest(&mut self, settling: &Settling) -> Result<Option<Rest>> {
        let chain = self.task.chain;
        let decay = settling.decay;
        let root = 1.0 - decay;
        // The series of the other root, `β / root`, must die out faster.
        if settling.absolute > self.task.tolerance || root * root <= self.momentum {
            return Ok(None);
        }
        let one_step = Coefficients::uniformized(self.clock.rate);
        let (forward, none) = (Direction::Forward, RightHandSide::None);
        (chain.generator).multiply(forward, one_step, none, &self.last, &mut self.scratch);
        if chain.has_vanishing() {
            chain.pass_on(&mut self.scratch, &mut Vector::zeros(chain.states()))?;
        }
        let leak = decay * (1.0 - self.momentum / root) / (1.0 + self.momentum);
        let (steps, tolerance) = self.allowance();
        let plain = Settling::with_decay(
            chain.ranks(),
            leak,
            forward,
            &self.last,
            &self.scratch,
            steps,
            tolerance,
        );
        self.clear_scratch();
        Ok(Some(Rest {
            decay,
            relative: settling.relative + plain.relative,
            absolute: settling.absolute + plain.absolute,
        }))
    }
}

impl Stepper for Faber<'_> {
    type Outcome = SeriesEnd;
    type State = (u64, SoFar);

    /// Takes the steps until the next look.
    fn step(&mut self) -> Result<Option<SeriesEnd>> {
        let Some(mut mixture) = self.next_mixture() else {
            return Ok(Some(SeriesEnd::Readings(Vec::new())));
        };
        self.catch_up(&mut mixture);
        let growth = self.advance(self.steps_to_look(&mixture))?;
        self.open = Some(mixture);
        let steps = self.clock.steps;
        let settling = Settling::is_due(steps - 1).then(|| self.settling());
        let rest = settling.as_ref().map_or(Ok(None), |it| self.rest(it))?;
        if let Some(outcome) = self.read(rest.as_ref(), growth) {
            return Ok(Some(outcome));
        }
        let reviewed = settling.filter(|_| self.must_settle && steps.is_power_of_two());
        let grows = reviewed.is_some_and(|settling| self.review(settling.absolute));
        Ok(grows.then_some(SeriesEnd::TooNarrow { growth }))
    }

    fn cost(&self) -> f64 {
        (self.settles_at.max(self.clock.steps as f64)).min(self.clock.expected)
    }

    fn state(&self) -> Option<impl Serialize> {
        Some((self.clock.steps, &self.so_far))
    }

    fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        [&*self.last, &*self.next].into_iter()
    }

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        [&mut self.last, &mut self.next]
            .into_iter()
            .map(|x| &mut **x)
    }

    fn resume(&mut self, state: Self::State) {
        (self.clock.steps, self.so_far) = state;
    }
}

impl SeriesSums {
    /// Adds a term that has this weight at the time, and stands for `stay` steps until then.
    fn add(&mut self, term: &SeriesTerm, (weight, stay): (f64, f64), rate: f64) {
        for (sums, values) in [
            (&mut self.values, &term.values),
            (&mut self.magnitudes, &term.magnitudes),
        ] {
            for (function, value) in values.iter().enumerate() {
                sums.instant[0][function] += weight * value;
                sums.accumulated[0][function] += stay / rate * value;
            }
        }
        self.exposure += stay * term.norm;
    }
}

/// Unlike `f64::max`, it keeps a NaN in `later`.
fn greater(earlier: f64, later: f64) -> f64 {
    if earlier > later { earlier } else { later }
}
