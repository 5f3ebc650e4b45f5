//! A chain over time: expected rewards at some times and up to them, and whole vectors.
//!
//! [`portfolio`] chooses among [`uniformization`], [`faber`], [`krylov`] and [`tr_bdf2`].

mod faber;
mod geometric;
mod krylov;
mod occupation;
mod poisson;
mod portfolio;
mod reduction;
mod sericola;
mod settling;
mod shifted;
mod skellam;
mod step_clock;
mod tangible;
mod tr_bdf2;
mod uniformization;
mod upper_bound;
mod whole_vector;
mod widths;

use kronmark_kronecker::{Coefficients, Direction, RewardSums, RightHandSide, Vector};
use serde::{Deserialize, Serialize};

pub(super) use poisson::Poisson;
pub(crate) use portfolio::{Evolved, evolve};
pub(crate) use sericola::{Exceedance, TailChance};
pub(crate) use shifted::ShiftedChain;
pub(crate) use tangible::TangibleChain;
pub(crate) use whole_vector::Propagation;

use super::backend::NEGLIGIBLE;
use super::driver::{Stepper, follow};
use crate::chain::Generator;
use crate::checkpoint::Numbering;
use crate::error::{ErrorKind, Result};
use crate::options::Options;

/// The question that every method over time answers.
#[derive(Clone, Copy)]
pub(crate) struct Evolution<'a> {
    pub chain: &'a TangibleChain,
    /// The derivative of the generator by each parameter, times the size of that parameter.
    pub derivatives: &'a [&'a dyn Generator],
    pub numbering: &'a Numbering,
    /// This rank's share of the initial distribution.
    pub start: RightHandSide<'a>,
    pub rewards: &'a RewardSums,
    /// What the tolerance applies to. There may be more rewards.
    pub wanted: &'a [Wanted],
    /// In ascending order.
    pub times: &'a [f64],
    pub tolerance: f64,
    /// An error that is always allowed.
    pub absolute: f64,
    pub options: &'a Options,
}

/// One of the rewards, which is never negative.
pub(crate) struct Wanted {
    pub function: usize,
    pub accumulated: bool,
    /// No marking earns at a greater rate.
    pub ceiling: f64,
}

/// The answer for one time. Its lists have an entry for the distribution, and then one for its
/// derivative by each parameter.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Reading {
    /// The sum of each reward against each of those vectors.
    pub instant: Vec<Vec<f64>>,
    /// The integrals of those sums.
    pub accumulated: Vec<Vec<f64>>,
    /// For each wanted value, its estimated error.
    pub errors: Vec<f64>,
    /// For each wanted value, a proved bound on its error. Only uniformization has these.
    pub bounds: Vec<f64>,
}

/// The distribution and its derivatives at one time, and what each has earned until then.
struct State {
    vectors: Vec<Vector>,
    earned: Vec<Vec<f64>>,
}

impl State {
    fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.vectors.iter().map(|x| &**x)
    }

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.vectors.iter_mut().map(|x| &mut **x)
    }
}

impl Reading {
    fn new(accumulated: Vec<Vec<f64>>) -> Self {
        let instant = accumulated.iter().map(|sums| vec![0.0; sums.len()]);
        Self {
            instant: instant.collect(),
            accumulated,
            errors: Vec::new(),
            bounds: Vec::new(),
        }
    }

    /// Vector 0 gives the value, and the others the parts of its derivatives that come from the
    /// distribution.
    pub fn get(&self, vector: usize, function: usize, accumulated: bool) -> f64 {
        if accumulated {
            self.accumulated[vector][function]
        } else {
            self.instant[vector][function]
        }
    }

    /// The proved bound on the error of the wanted value number `at`, which may be infinite.
    pub fn bound(&self, at: usize) -> f64 {
        self.bounds.get(at).copied().unwrap_or(f64::INFINITY)
    }

    pub fn value(&self, wanted: &Wanted) -> f64 {
        self.get(0, wanted.function, wanted.accumulated)
    }
}

impl Evolution<'_> {
    /// What `run` gives, or gave before a checkpoint. `method` tells it from the other runs.
    fn once<T: Serialize + serde::de::DeserializeOwned>(
        &self,
        method: std::fmt::Arguments,
        run: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let (times, horizon, tolerance) = (self.times.len(), self.horizon(), self.tolerance);
        let subject =
            || format!("{method}, for {times} times to {horizon:?}, within {tolerance:?}");
        self.options.watch.once(subject, run)
    }

    /// Has the driver take `method` to its end, unless that would cost more than `budget`.
    fn follow<M: Stepper>(&self, method: &mut M, budget: f64) -> Result<Option<M::Outcome>> {
        follow(method, budget, self.numbering, &self.options.watch)
    }

    fn finish<M: Stepper>(&self, method: &mut M) -> Result<M::Outcome> {
        Ok((self.follow(method, f64::INFINITY)?).expect("no cost is above that"))
    }

    fn horizon(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    fn allowed_error(&self, value: f64) -> f64 {
        self.tolerance * value.abs() + self.absolute + NEGLIGIBLE
    }

    /// The most that one unit of probability can add to `wanted` at `time`.
    fn worth(&self, wanted: &Wanted, time: f64) -> f64 {
        let duration = if wanted.accumulated { time } else { 1.0 };
        wanted.ceiling * self.chain.weight() * duration
    }

    /// The probability that could be lost within the tolerance at the horizon, if the rewards went
    /// on earning at these `rates`.
    fn spare_probability(&self, rates: &[f64]) -> f64 {
        let spare = |wanted: &Wanted| {
            let worth = self.worth(wanted, self.horizon());
            let duration = if wanted.accumulated {
                self.horizon()
            } else {
                1.0
            };
            self.allowed_error(rates[wanted.function] * duration) / worth
        };
        self.wanted.iter().map(spare).fold(self.tolerance, f64::min)
    }

    /// The state at time 0, once a vanishing initial marking has been left.
    fn begin(&self) -> Result<State> {
        let states = self.chain.states();
        let count = 1 + self.derivatives.len();
        let mut vectors: Vec<_> = (0..count).map(|_| Vector::zeros(states)).collect();
        let mut earned = vec![vec![0.0; self.rewards.functions()]; count];
        match self.start {
            RightHandSide::Point(state, chance) => vectors[0][state] = chance,
            RightHandSide::Dense(chances) => vectors[0].copy_from_slice(chances),
            RightHandSide::None => {}
        }
        if self.chain.has_vanishing() {
            let [mut visits, mut changed_visits] = [(); 2].map(|()| Vector::zeros(states));
            self.chain.pass_on(&mut vectors[0], &mut visits)?;
            earned[0] = self.rewards.read(&visits);
            for parameter in 0..self.derivatives.len() {
                self.drift(parameter, &visits, &mut vectors[1 + parameter]);
                self.chain
                    .pass_on(&mut vectors[1 + parameter], &mut changed_visits)?;
                earned[1 + parameter] = self.rewards.read(&changed_visits);
            }
        }
        Ok(State { vectors, earned })
    }

    /// Overwrites `drift` with how the flow of `x` changes with a parameter.
    fn drift(&self, parameter: usize, x: &[f64], drift: &mut [f64]) {
        self.derivatives[parameter].multiply(
            Direction::Forward,
            Coefficients::GENERATOR,
            RightHandSide::None,
            x,
            drift,
        );
    }
}

/// Adds `scale` times each list of `values` to its list of `sums`.
fn add_lists(sums: &mut [Vec<f64>], scale: f64, values: &[Vec<f64>]) {
    for (sums, values) in sums.iter_mut().zip(values) {
        (sums.iter_mut().zip(values)).for_each(|(sum, value)| *sum += scale * value);
    }
}

/// `None` if a method has given up, which leaves room for another.
fn unless_given_up<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Accuracy => Ok(None),
        other => other.map(Some),
    }
}
