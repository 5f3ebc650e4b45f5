//! Uniformization (Jensen, 1953): a chain over time is a Poisson mixture of the steps of
//! `I + Q / rate`. Nothing is subtracted, so tiny probabilities keep their digits, and the error of
//! stopping is known.
//!
//! Probability may be dropped to save work, as in fast adaptive uniformization (Didier, Henzinger,
//! Mateescu and Wolf, 2009). What is dropped counts in the error.

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};
use serde::{Deserialize, Serialize};

use super::poisson::Poisson;
use super::settling::Settling;
use super::step_clock::{SLACK, StepClock};
use super::{Evolution, Reading, State, TangibleChain, Wanted, add_lists};
use crate::error::Result;
use crate::solve::backend::{ROUNDING, add_scaled, sum_of_pairs};
use crate::solve::driver::Stepper;

/// What a run may leave out.
#[derive(Clone, Copy)]
pub(super) struct Adaptation {
    /// States that leave faster than this are taken to hold nothing.
    pub fastest: f64,
    /// Whether to drop negligible probability at the ends of the rows.
    pub drops: bool,
}

/// The steps of a distribution and its derivatives.
pub(super) struct Uniformization<'a> {
    task: &'a Evolution<'a>,
    pub clock: StepClock<'a>,
    state: State,
    /// The rewards of the tangible states of each vector.
    sums: Vec<Vec<f64>>,
    /// After a step, what the last vector was before it.
    spare: Vector,
    /// With vanishing states, their visits in one step.
    visits: Option<Vector>,
    /// With derivatives: the distribution before the step, with the rate of visits in its
    /// vanishing states, and room for its drift.
    perturbed: Option<[Vector; 2]>,
    /// The states that are too fast for the clock, and that probability can reach.
    too_fast: Vec<usize>,
    drops: bool,
    /// A bound on the probability that has been left out.
    lost: f64,
    /// Those of all ranks.
    all_states: f64,
}

/// The answer for one time, while it is being summed.
#[derive(Clone)]
struct Mixture {
    time: f64,
    law: Poisson,
    reading: Reading,
    /// The steps that are in `reading`.
    steps: u64,
    /// The probability that had been lost by each of them, under its weight. Late steps may lose
    /// much, and count for little.
    lost: f64,
    /// Whether none has been added since the pass began or was resumed.
    is_untouched: bool,
}

/// The rewards of one of the last steps.
struct RecentStep {
    values: Vec<Vec<f64>>,
    /// The sum of the values of this step and of all since the pass began or was resumed.
    total: Vec<Vec<f64>>,
    /// The probability that has been lost by its end.
    lost: f64,
}

impl Mixture {
    /// Adds what it lacks of the steps of `clock`. Those that are not `recent` must have no weight.
    fn catch_up(&mut self, recent: &[RecentStep], clock: &StepClock) {
        let at = |step: u64| recent.len() - (clock.steps - step) as usize;
        let weightless = self.law.first().min(clock.steps);
        if self.is_untouched && weightless > self.steps {
            let total = &recent[at(weightless - 1)].total;
            add_lists(&mut self.reading.accumulated, clock.rate.recip(), total);
            self.steps = weightless;
        }
        for (step, RecentStep { values, lost, .. }) in (self.steps..).zip(&recent[at(self.steps)..])
        {
            let (weight, (tail, _)) = (self.law.weight(step), self.law.tails(step));
            add_lists(&mut self.reading.instant, weight, values);
            add_lists(&mut self.reading.accumulated, tail / clock.rate, values);
            self.lost += weight * lost;
        }
        (self.steps, self.is_untouched) = (clock.steps, false);
    }
}

/// One pass of uniformization, for all the times of a task.
pub(super) struct Pass<'a> {
    pub run: Uniformization<'a>,
    mixtures: Vec<Mixture>,
    /// How many of them are complete.
    closed: usize,
    /// The values of the last steps. Later times read them in batches, so that the weights of only
    /// one time are held at once.
    recent: Vec<RecentStep>,
    /// The probability that a step may lose.
    may_lose: f64,
}

/// The state of a pass, besides its vectors.
#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    steps: u64,
    sums: Vec<Vec<f64>>,
    lost: f64,
    may_lose: f64,
    depth: usize,
    /// Those of all times, and how many of them are complete.
    readings: Vec<Reading>,
    closed: usize,
    /// What each time has lost. Without one, all that is lost counts.
    #[serde(default)]
    losses: Vec<f64>,
}

impl<'a> Pass<'a> {
    /// Of the probability that the present values could spare, the share that may be lost. They may
    /// still fall, and probabilities fall off so steeply that a wide margin costs little.
    const SHARE_TO_LOSE: f64 = 1e-3;
    const STEPS_OF_A_BATCH: usize = 4096;

    pub fn new(task: &'a Evolution<'a>, adaptation: Adaptation) -> Result<Self> {
        let run = Uniformization::new(task, adaptation)?;
        let mixture = |&time: &f64| {
            Ok(Mixture {
                time,
                law: run.clock.steps_until(time)?,
                reading: Reading::new(run.state.earned.clone()),
                steps: 0,
                lost: 0.0,
                is_untouched: true,
            })
        };
        Ok(Self {
            mixtures: task.times.iter().map(mixture).collect::<Result<_>>()?,
            run,
            closed: 0,
            recent: Vec::new(),
            may_lose: 0.0,
        })
    }
}

impl Stepper for Pass<'_> {
    /// `None` if its adaptation has lost too much.
    type Outcome = Option<Vec<Reading>>;
    type State = Saved;

    fn step(&mut self) -> Result<Option<Self::Outcome>> {
        let (run, last_step) = (
            &mut self.run,
            self.mixtures.last().map_or(0, |it| it.law.last()),
        );
        let (step, mut open) = (run.clock.steps, &mut self.mixtures[self.closed..]);
        let negligible = match run.drops && step > 0 {
            true => self.may_lose / (run.all_states * last_step as f64),
            false => 0.0,
        };
        if self.recent.len() == Self::STEPS_OF_A_BATCH {
            let is_begun = |it: &&mut Mixture| !it.is_untouched || it.law.first() < step;
            for mixture in open.iter_mut().filter(is_begun) {
                mixture.catch_up(&self.recent, &run.clock);
                mixture.law.forget_table();
            }
            self.recent.drain(..Self::STEPS_OF_A_BATCH - 1);
        }
        let values = run.step(negligible)?;
        let mut total = values.clone();
        (self.recent.last()).inspect(|last| add_lists(&mut total, 1.0, &last.total));
        let lost = run.lost;
        self.recent.push(RecentStep {
            values,
            total,
            lost,
        });
        let recent = &self.recent[..];
        while open.first_mut().is_some_and(|first| {
            first.catch_up(recent, &run.clock);
            run.close(first, step)
        }) {
            (open, self.closed) = (&mut open[1..], self.closed + 1);
        }
        if open.is_empty() || (run.may_settle(step) && run.settle(open, step, recent)) {
            return Ok(Some(Some(
                self.mixtures.drain(..).map(|it| it.reading).collect(),
            )));
        }
        self.may_lose = Self::SHARE_TO_LOSE
            * run
                .task
                .spare_probability(&recent[recent.len() - 1].values[0]);
        let has_failed = run.empty_the_fast_states() > self.may_lose || step >= last_step;
        Ok(has_failed.then_some(None))
    }

    fn state(&self) -> Option<impl Serialize> {
        let readings = self.mixtures.iter().enumerate().map(|(at, mixture)| {
            let mut mixture = mixture.clone();
            if at >= self.closed {
                mixture.catch_up(&self.recent, &self.run.clock);
            }
            (mixture.reading, mixture.lost)
        });
        let (readings, losses) = readings.unzip();
        Some(Saved {
            steps: self.run.clock.steps,
            sums: self.run.sums.clone(),
            lost: self.run.lost,
            may_lose: self.may_lose,
            depth: self.run.task.chain.depth(),
            readings,
            closed: self.closed,
            losses,
        })
    }

    fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.run.state.vectors()
    }

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.run.state.vectors_mut()
    }

    fn resume(&mut self, saved: Saved) {
        (self.run.clock.steps, self.run.sums, self.run.lost) =
            (saved.steps, saved.sums, saved.lost);
        (self.closed, self.may_lose) = (saved.closed, saved.may_lose);
        self.run.task.chain.deepen(saved.depth);
        let mut losses = saved.losses.into_iter();
        for (mixture, reading) in self.mixtures.iter_mut().zip(saved.readings) {
            (mixture.reading, mixture.steps) = (reading, saved.steps);
            mixture.lost = losses.next().unwrap_or(saved.lost);
        }
    }
}

impl<'a> Uniformization<'a> {
    pub fn new(task: &'a Evolution<'a>, adaptation: Adaptation) -> Result<Self> {
        let state = task.begin()?;
        let too_fast = too_fast(task.chain, adaptation.fastest, &state.vectors[0])?;
        let vector = || Vector::zeros(task.chain.states());
        Ok(Self {
            task,
            clock: StepClock::new(adaptation.fastest, task.horizon(), task.options),
            sums: state.vectors.iter().map(|x| task.rewards.read(x)).collect(),
            state,
            spare: vector(),
            visits: task.chain.has_vanishing().then(vector),
            perturbed: (!task.derivatives.is_empty()).then(|| [vector(), vector()]),
            too_fast,
            drops: adaptation.drops,
            lost: 0.0,
            all_states: task.chain.generator.all_states() as f64,
        })
    }

    /// The state at `time`, but for steps that together have the chance `tail`.
    pub fn state_at(&mut self, time: f64, tail: f64) -> Result<State> {
        let law = self.clock.steps_until(time)?;
        let vectors = self.state.vectors.iter();
        let mut mixed = State {
            vectors: vectors.map(|x| Vector::zeros(x.len())).collect(),
            earned: self.state.earned.clone(),
        };
        for step in 0..=law.last() {
            for (sum, x) in mixed.vectors.iter_mut().zip(&self.state.vectors) {
                if law.weight(step) > 0.0 {
                    add_scaled(sum, law.weight(step), x);
                }
            }
            let (later, _) = law.tails(step);
            let values = self.step(0.0)?;
            add_lists(&mut mixed.earned, later / self.clock.rate, &values);
            if later <= tail {
                break;
            }
        }
        Ok(mixed)
    }

    /// The first of the times `earliest`, twice that, and so on, at which probability no longer
    /// travels as a wave. No later than `latest`.
    pub fn end_of_waves(&mut self, earliest: f64, latest: f64) -> Result<f64> {
        /// The change of a distribution per unit of time, times its age, is at most 2 / e in each
        /// mode that only decays. In a wave it grows with the root of the steps.
        const MOST_CHANGE: f64 = 4.0;
        /// So little probability has no bearing on that.
        const TRACE: f64 = 1e-9;
        let negligible = TRACE / self.all_states;
        let mut time = earliest;
        while time < latest {
            while self.clock.steps as f64 <= self.clock.rate * time {
                self.step(negligible)?;
            }
            let change = sum_of_pairs(&self.spare, &self.state.vectors[0], |a, b| (a - b).abs());
            if change * self.clock.steps as f64 <= MOST_CHANGE {
                break;
            }
            time *= 2.0;
        }
        Ok(time.min(latest))
    }

    /// Moves each vector one step on, and returns the rate at which it earned each reward before.
    /// Entries up to `negligible` may be lost.
    fn step(&mut self, negligible: f64) -> Result<Vec<Vec<f64>>> {
        self.clock.tick()?;
        let Evolution { chain, rewards, .. } = self.task;
        let rate = self.clock.rate;
        let spare = &mut self.spare;
        self.lost += negligible * self.all_states;
        let mut values = self.sums.clone();
        for (number, x) in self.state.vectors.iter_mut().enumerate() {
            let step = Coefficients::uniformized(rate);
            let mut sums =
                (chain.generator).multiply_and_read(step, 0.0, x, spare, rewards, negligible);
            if let (Some([before, drift]), 1..) = (&mut self.perturbed, number) {
                self.task.drift(number - 1, before, drift);
                add_scaled(spare, 1.0 / rate, drift);
            }
            if let Some(visits) = &mut self.visits {
                chain.pass_on(spare, visits)?;
                add_scaled(&mut values[number], rate, &rewards.read(visits));
            }
            if number > 0 || self.visits.is_some() {
                sums = rewards.read(spare);
            }
            if let (Some([before, _]), 0) = (&mut self.perturbed, number) {
                before.copy_from_slice(x);
                if let Some(visits) = &self.visits {
                    add_scaled(before, rate, visits);
                }
            }
            self.sums[number] = sums;
            std::mem::swap(x, spare);
        }
        Ok(values)
    }

    /// Returns the probability that they held.
    fn empty_the_fast_states(&mut self) -> f64 {
        let x = &mut self.state.vectors[0];
        let held = self
            .too_fast
            .iter()
            .map(|&state| std::mem::take(&mut x[state]).abs());
        let held = self.task.chain.ranks().sum(held.sum());
        self.lost += held;
        held
    }

    /// Ends `mixture` if the steps after `step` cannot matter.
    fn close(&self, mixture: &mut Mixture, step: u64) -> bool {
        let (tail, later_tails) = mixture.law.tails(step);
        let of_tail = |wanted: &Wanted, _| {
            let missing = if wanted.accumulated {
                later_tails / self.clock.rate
            } else {
                tail
            };
            self.task.worth(wanted, 1.0) * missing
        };
        let Some(errors) = self.errors(mixture, &mixture.reading, step, of_tail) else {
            return false;
        };
        (mixture.reading.errors, mixture.reading.bounds) = errors;
        mixture.law.forget_table();
        true
    }

    fn may_settle(&self, step: u64) -> bool {
        self.task.derivatives.is_empty() && Settling::is_due(step)
    }

    /// Ends all of `open` if the steps after `step` go on from the last of `recent` in a geometric series.
    fn settle(&self, open: &mut [Mixture], step: u64, recent: &[RecentStep]) -> bool {
        let (task, values) = (self.task, &recent[recent.len() - 1].values);
        let remaining = open
            .last()
            .map_or(0, |it| it.law.last().saturating_sub(step));
        let (before, after) = (&self.spare, &self.state.vectors[0]);
        let settling = Settling::of(
            task.chain.ranks(),
            Direction::Forward,
            before,
            after,
            remaining,
            task.tolerance / 2.0,
        );
        // What stands in a state that is too fast would be lost again in every step.
        let too_fast = self.too_fast.iter().map(|&state| after[state]);
        let too_fast = task.chain.ranks().sum(too_fast.sum());
        let absolute = settling.absolute + too_fast * remaining as f64;
        if absolute > task.tolerance {
            return false;
        }
        let ended = |mixture: &mut Mixture| {
            mixture.catch_up(recent, &self.clock);
            let (weighted, under_tails) = mixture.law.geometric_rest(step, settling.decay);
            let mut reading = mixture.reading.clone();
            add_lists(&mut reading.instant, weighted, values);
            add_lists(
                &mut reading.accumulated,
                under_tails / self.clock.rate,
                values,
            );
            let errors = self.errors(mixture, &reading, mixture.law.last(), |wanted, value| {
                settling.relative * value + absolute * task.worth(wanted, mixture.time)
            });
            mixture.law.forget_table();
            (reading.errors, reading.bounds) = errors?;
            Some(reading)
        };
        // Summing twice takes less than holding two readings for each of very many times.
        let has_settled = open.iter_mut().rev().all(|it| ended(it).is_some());
        for mixture in open.iter_mut().filter(|_| has_settled) {
            mixture.reading = ended(mixture).expect("it has been tried");
        }
        has_settled
    }

    /// The errors and the bounds of a `reading` that stands for `steps` steps, if they are within the
    /// tolerance. `cut_off` is what the steps that are not taken may change in a value.
    fn errors(
        &self,
        mixture @ Mixture { time, law, .. }: &Mixture,
        reading: &Reading,
        steps: u64,
        cut_off: impl Fn(&Wanted, f64) -> f64,
    ) -> Option<(Vec<f64>, Vec<f64>)> {
        let task = self.task;
        // The mean loss by a time only grows, so it bounds that of an accumulated reward too.
        let lost = mixture.lost + law.tails(mixture.steps - 1).0 * self.lost;
        let missing = |wanted: &Wanted| {
            cut_off(wanted, reading.value(wanted)) + lost * task.worth(wanted, *time)
        };
        let is_small = |wanted| missing(wanted) <= task.allowed_error(reading.value(wanted));
        if !task.wanted.iter().all(is_small) {
            return None;
        }
        let with_rounding = |relative: f64| {
            let error = |wanted| missing(wanted) + relative * reading.value(wanted);
            task.wanted.iter().map(error).collect()
        };
        let of_sums = ROUNDING * task.rewards.roundings() as f64;
        let proved = (rounding_of(task.chain, law, steps) + of_sums).exp_m1();
        Some((
            with_rounding(2.0 * ROUNDING * steps as f64),
            with_rounding(proved),
        ))
    }
}

/// A bound on the logarithm of what rounding multiplies a mixture of so many `steps` by.
pub(super) fn rounding_of(chain: &TangibleChain, law: &Poisson, steps: u64) -> f64 {
    // The chance of staying, `1 − exit / rate`, magnifies the rounding of the exit rate.
    let of_a_step = chain.rounding_of_a_step() * (1.0 + SLACK / (SLACK - 1.0));
    (steps + 1) as f64 * of_a_step + law.rounding()
}

/// The tangible states that leave faster than `fastest`, and that hold some of `start` or follow a
/// state that does not leave so fast.
fn too_fast(chain: &TangibleChain, fastest: f64, start: &[f64]) -> Result<Vec<usize>> {
    if fastest >= chain.fastest {
        return Ok(Vec::new());
    }
    let [mut slow, mut reached] = [(); 2].map(|()| Vector::zeros(chain.states()));
    chain.generator.exit_rates(&mut slow);
    slow.iter_mut()
        .for_each(|exit| *exit = f64::from(*exit <= fastest));
    chain.clear_vanishing(&mut slow);
    chain.inflow(
        Direction::Forward,
        RightHandSide::Dense(start),
        &slow,
        &mut reached,
    );
    chain.pass_on(&mut reached, &mut slow)?;
    let states = 0..chain.states();
    Ok(states
        .filter(|&state| slow[state] == 0.0 && reached[state] > 0.0)
        .collect())
}
