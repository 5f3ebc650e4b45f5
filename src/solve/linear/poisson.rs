//! Poisson's equation: how much more reward follows each state than a typical one. Derivatives and
//! condition numbers rest on it.
//!
//! Where leaving is rare, the totals from neighbouring states agree in nearly all their digits, and
//! their differences are what matters. So the common part is held apart, as one number.

use kronmark_kronecker::{Coefficients, Direction, Relaxation, RightHandSide, Vector};
use rayon::prelude::*;

use super::elimination::Factors;
use super::equations::Equations;
use super::method::Correction;
use super::multilevel::Anderson;
use super::stage::{Prepared, Stage};
use super::{balance, halves};
use crate::chain::Generator;
use crate::error::Result;
use crate::solve::backend::{DAMPING, ROUNDING, add_scaled, dot, likeliest, relax, sum};
use crate::solve::driver::{Driver, Ending, IterativeMethod, Patience, Step};

/// A trial solution of `reward − common · drain + Q values = 0`.
///
/// In a closed chain the drain is 1, and `common` is the long-run mean of the reward. Otherwise the
/// drain is the rate of leaving, and `common + values` is the total until then.
pub(crate) struct RelativeValues {
    pub common: f64,
    pub values: Vector,
    drain: Drain,
}

enum Drain {
    Everywhere,
    Leaks(Vector),
}

/// The rate at which each state leaves `chain`.
pub(crate) fn leaks(chain: &dyn Generator) -> Vector {
    let mut leaks = Vector::zeros(chain.states());
    chain.leak_rates(&mut leaks);
    leaks
}

impl RelativeValues {
    pub fn new(equations: &Equations) -> Self {
        let drain = match equations.kind.closed {
            true => Drain::Everywhere,
            false => Drain::Leaks(leaks(&*equations.chain)),
        };
        Self {
            common: 0.0,
            values: Vector::zeros(equations.chain.states()),
            drain,
        }
    }

    /// Forgets the solution, for another reward.
    fn clear(&mut self) {
        self.common = 0.0;
        self.values.fill(0.0);
    }

    /// Overwrites `residual` with `reward − common · drain + Q values`.
    fn residual(&self, chain: &dyn Generator, reward: &[f64], residual: &mut [f64]) {
        let (mix, source) = (Coefficients::GENERATOR, RightHandSide::Dense(reward));
        chain.multiply(Direction::Backward, mix, source, &self.values, residual);
        self.drain.add_to(residual, -self.common);
    }

    /// For each state, the most that rounding can have changed the residual by. The rates and the
    /// reward have `roundings` already.
    pub fn rounding(&self, chain: &dyn Generator, reward: &[f64], roundings: usize) -> Vector {
        const MAGNITUDES: Coefficients = Coefficients {
            keep: 0.0,
            exit: -1.0,
            inflow: 1.0,
        };
        let (mut sizes, mut sums) = (Vector::copied(&self.values), Vector::zeros(reward.len()));
        sizes.par_iter_mut().for_each(|size| *size = size.abs());
        chain.multiply(
            Direction::Backward,
            MAGNITUDES,
            RightHandSide::None,
            &sizes,
            &mut sums,
        );
        self.drain.add_to(&mut sums, self.common.abs());
        let share = 1.01 * ROUNDING * (roundings + 4) as f64;
        let entries = sums.par_iter_mut().zip(reward);
        entries.for_each(|(sum, reward)| *sum = share * (*sum + reward.abs()));
        sums
    }

    /// Changes the common part so that `residual` has no mean under `x`, and keeps the values
    /// around zero.
    fn rebalance(&mut self, x: &[f64], residual: &mut [f64]) {
        let (mass, drained) = match &self.drain {
            Drain::Everywhere => (1.0, 1.0),
            Drain::Leaks(leaks) => (sum(x), dot(x, leaks)),
        };
        let (excess, mean) = (dot(x, residual) / drained, dot(x, &self.values) / mass);
        self.drain.add_to(residual, -excess);
        self.values.par_iter_mut().for_each(|value| *value -= mean);
        self.common += excess;
        if let Drain::Leaks(_) = self.drain {
            self.common += mean;
        }
    }

    /// Overwrites `source` with `reward − common · drain`.
    fn source(&self, reward: &[f64], source: &mut [f64]) {
        source.copy_from_slice(reward);
        self.drain.add_to(source, -self.common);
    }
}

impl Drain {
    fn add_to(&self, sums: &mut [f64], scale: f64) {
        match self {
            Self::Everywhere => sums.par_iter_mut().for_each(|sum| *sum += scale),
            Self::Leaks(leaks) => add_scaled(sums, scale, leaks),
        }
    }
}

/// One solve of Poisson's equation.
struct Problem<'a> {
    chain: &'a dyn Generator,
    reward: &'a [f64],
    /// The forward solution.
    x: &'a [f64],
    scratch: Vector,
}

impl Equations {
    /// Improves `trial` until the `excess` of its residual is at most 1, and says whether it came
    /// to that. `x` is the last forward solution. Whoever asks knows what error a residual
    /// implies.
    pub fn relative_values(
        &mut self,
        reward: &[f64],
        x: &[f64],
        trial: &mut RelativeValues,
        excess: &dyn Fn(&[f64]) -> f64,
    ) -> Result<bool> {
        let mut problem = Problem {
            chain: &*self.chain,
            reward,
            x,
            scratch: Vector::zeros(x.len()),
        };
        let has_hierarchy = self.portfolio.stage == Stage::Multilevel;
        let Prepared::Double(method) = &mut self.portfolio.method else {
            return Ok(false);
        };
        if let (Some(factors), Some(chain)) = (method.factors(), self.chain.entrywise()) {
            // Measured from a rare state, the values would be the small differences of huge sums.
            let heaviest = Some(likeliest(x));
            if factors.last() != heaviest
                && let Some(reordered) =
                    factors.of(&chain, self.kind.closed, heaviest, &self.options)?
            {
                *factors = reordered;
            }
            problem.eliminate(factors, trial);
            return Ok(excess(problem.residual(trial)) <= 1.0);
        }
        let mut driver = Driver::new(&mut self.work, self.options.tolerance, &self.options);
        // The residual is in units of its own.
        driver.loss = Some(f64::INFINITY);
        let mut iterate =
            |corrections: &[Correction], sweeps, patience, trial: &mut RelativeValues| {
                let mut cycles = PoissonCycles {
                    problem: &mut problem,
                    trial,
                    excess,
                    corrections,
                    sweeps,
                    // Only a hierarchy has been granted the memory for it.
                    acceleration: has_hierarchy.then(AndersonMixing::default),
                    excesses: Vec::new(),
                };
                let run = driver.run(
                    &mut cycles,
                    Patience::Steps(patience),
                    &|it| it.last.residual <= 1.0,
                    None,
                );
                run.map(|(ending, _)| ending == Ending::Reached)
            };
        let corrections = method.corrections(x);
        // Accelerated cycles that stop gaining have met rounding, and plain sweeps have failed on
        // such a chain already.
        if has_hierarchy {
            return iterate(&corrections, balance::SWEEPS, 15, trial);
        }
        if !corrections.is_empty() {
            if iterate(&corrections, halves::SWEEPS, 40, trial)? {
                return Ok(true);
            }
            // The corrections may have thrown the values far off.
            trial.clear();
        }
        iterate(&[], balance::SWEEPS, 100, trial)
    }
}

/// Anderson acceleration of the cycles on a hierarchy.
#[derive(Default)]
struct AndersonMixing {
    anderson: Anderson,
    before: Vec<f64>,
    /// The largest change of the first cycle, which keeps the later ones within single precision.
    unit: Option<f64>,
}

impl AndersonMixing {
    fn begin(&mut self, values: &[f64]) {
        values.clone_into(&mut self.before);
    }

    fn end(&mut self, values: &mut [f64]) {
        let changes = values.iter().zip(&self.before).map(|(a, b)| (a - b).abs());
        let largest = || changes.fold(f64::MIN_POSITIVE, f64::max);
        let unit = *self.unit.get_or_insert_with(largest);
        self.anderson.accelerate_signed(&self.before, values, unit);
    }
}

impl Problem<'_> {
    fn residual(&mut self, trial: &RelativeValues) -> &[f64] {
        trial.residual(self.chain, self.reward, &mut self.scratch);
        &self.scratch
    }

    /// Measures the values from the last state of `factors`.
    fn eliminate(&mut self, factors: &Factors, trial: &mut RelativeValues) {
        trial.common = match (&trial.drain, factors.last()) {
            (Drain::Leaks(_), Some(last)) => {
                factors.solve(
                    Direction::Backward,
                    |state| self.reward[state],
                    &mut self.scratch,
                );
                self.scratch[last]
            }
            _ => dot(self.x, self.reward),
        };
        trial.source(self.reward, &mut self.scratch);
        factors.totals_until_last(&self.scratch, &mut trial.values);
    }
}

/// Sweeps, with each of `corrections` in turn between them, or with none.
struct PoissonCycles<'a, 'p> {
    problem: &'a mut Problem<'p>,
    trial: &'a mut RelativeValues,
    excess: &'a dyn Fn(&[f64]) -> f64,
    corrections: &'a [Correction<'a>],
    sweeps: u64,
    acceleration: Option<AndersonMixing>,
    excesses: Vec<f64>,
}

impl IterativeMethod for PoissonCycles<'_, '_> {
    /// The first step only finds the residual. Each leaves that in the scratch vector.
    fn step(&mut self) -> Result<Step> {
        /// A residual that has grown by this factor will not come back.
        const DIVERGED: f64 = 1e6;
        let work = if self.excesses.is_empty() {
            0
        } else {
            self.cycle()
        };
        self.problem.residual(self.trial);
        (self.trial).rebalance(self.problem.x, &mut self.problem.scratch);
        let left = (self.excess)(&self.problem.scratch);
        self.excesses.push(left);
        let left = if left <= DIVERGED * self.excesses[0] {
            left
        } else {
            f64::NAN
        };
        Ok(Step {
            work,
            residual: left,
            change: left,
            typical_change: left,
        })
    }
}

impl PoissonCycles<'_, '_> {
    fn cycle(&mut self) -> u64 {
        let (
            Problem {
                chain,
                reward,
                scratch,
                ..
            },
            trial,
        ) = (&mut *self.problem, &mut *self.trial);
        if let Some(acceleration) = &mut self.acceleration {
            acceleration.begin(&trial.values);
        }
        let turn = self.excesses.len() % self.corrections.len().max(1);
        if let Some(correct) = self.corrections.get(turn) {
            correct(scratch, &mut trial.values);
        }
        trial.source(reward, scratch);
        let (damped, source) = (Relaxation::by(DAMPING), RightHandSide::Dense(scratch));
        relax(
            *chain,
            Direction::Backward,
            damped,
            source,
            self.sweeps,
            &mut trial.values,
        );
        if let Some(acceleration) = &mut self.acceleration {
            acceleration.end(&mut trial.values);
        }
        self.sweeps
    }
}
