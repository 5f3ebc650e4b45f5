//! Poisson's equation: how much more reward follows each state than a typical one. Derivatives and
//! proved bounds rest on it.
//!
//! Where leaving is rare, the totals from neighbouring states agree in nearly all their digits, and
//! their differences are what matters. So the common part is held apart, as one number.

use kronmark_kronecker::{Coefficients, Direction, OUTSIDE, Relaxation, RightHandSide, Vector};
use rayon::prelude::*;

use super::convergence::has_stalled;
use super::elimination::Factors;
use super::multilevel::Anderson;
use super::policy::{self, BackwardCycles};
use super::progress::Progress;
use super::stages::Method;
use super::{Equations, ROUNDING, classical, dot, likeliest, sum};
use crate::chain::{Entrywise, Generator};
use crate::error::Result;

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
    /// A generator that only multiplies does not tell its leaks without a subtraction, so nothing
    /// is held apart.
    Unknown,
}

/// The rate at which each state leaves `chain`.
pub(crate) fn leaks(chain: &dyn Entrywise) -> Vector {
    let mut leaks = Vector::zeros(chain.states());
    chain.each_move(&mut |from, to, rate| {
        if to == OUTSIDE {
            leaks[from as usize] += rate;
        }
    });
    leaks
}

impl RelativeValues {
    pub fn new(equations: &Equations) -> Self {
        let drain = match equations.chain.entrywise() {
            _ if equations.kind.closed => Drain::Everywhere,
            Some(chain) if chain.states() < OUTSIDE as usize => Drain::Leaks(leaks(chain)),
            _ => Drain::Unknown,
        };
        Self {
            common: 0.0,
            values: Vector::zeros(equations.chain.states()),
            drain,
        }
    }

    /// Forgets the solution, for another reward.
    pub fn clear(&mut self) {
        self.common = 0.0;
        self.values.fill(0.0);
    }

    /// Overwrites `residual` with `reward − common · drain + Q values`.
    pub fn residual(&self, chain: &dyn Generator, reward: &[f64], residual: &mut [f64]) {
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
            Drain::Unknown => return,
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
            Self::Leaks(leaks) => super::add_scaled(sums, scale, leaks),
            Self::Unknown => {}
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

/// Improves a trial from its residual, which it may overwrite.
type Correction<'a> = Box<dyn Fn(&mut [f64], &mut [f64]) + 'a>;

impl Equations {
    /// Improves `trial` until the `excess` of its residual is at most 1, and says whether it came
    /// to that. `x` is the last forward solution. A residual needs no confirmation: whoever asks
    /// knows what error it implies.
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
        if let (Method::Elimination(factors), Some(chain)) =
            (&mut self.stages.method, self.chain.entrywise())
        {
            // Measured from a rare state, the values would be the small differences of huge sums.
            let heaviest = likeliest(x);
            if factors.last() != Some(heaviest)
                && let Some(reordered) = factors.ending_in(heaviest, &chain, &self.options)?
            {
                *factors = reordered;
            }
            problem.eliminate(factors, trial);
            return Ok(excess(problem.residual(trial)) <= 1.0);
        }
        let mut progress = Progress::new(
            &mut self.iterations,
            &mut self.history,
            self.options.tolerance,
            &self.options,
        );
        let corrections = corrections(&self.stages.method, x);
        let has_hierarchy = matches!(self.stages.method, Method::Multilevel(_));
        if !corrections.is_empty() {
            let cycles = match has_hierarchy {
                true => policy::MULTILEVEL_BACKWARD,
                false => policy::HALVES_BACKWARD,
            };
            if problem.iterate(&corrections, cycles, trial, excess, &mut progress)? {
                return Ok(true);
            }
            // Plain sweeps have failed on such a chain already.
            if has_hierarchy {
                return Ok(false);
            }
            // The corrections may have thrown the values far off.
            trial.clear();
        }
        problem.iterate(&[], policy::PLAIN_BACKWARD, trial, excess, &mut progress)
    }
}

/// The backward twins of the corrections that solved the forward system.
fn corrections<'a>(method: &'a Method, x: &'a [f64]) -> Vec<Correction<'a>> {
    match method {
        Method::Halves(halves, _) => {
            let of_half = |half: &'a super::halves::Half| -> Correction<'a> {
                Box::new(move |residual, values| half.correct_backward(x, residual, values))
            };
            halves.halves.iter().map(of_half).collect()
        }
        Method::Multilevel(Some(hierarchy)) => vec![Box::new(move |residual, values| {
            hierarchy.top.correct_backward(x, residual, values);
        })],
        _ => Vec::new(),
    }
}

/// Anderson acceleration of the cycles on a hierarchy.
#[derive(Default)]
struct Acceleration {
    anderson: Anderson,
    before: Vec<f64>,
    /// The largest change of the first cycle, which keeps the later ones within single precision.
    unit: Option<f64>,
}

impl Acceleration {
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

    /// Sweeps, with each of `corrections` in turn between them, or with none.
    fn iterate(
        &mut self,
        corrections: &[Correction],
        cycles: BackwardCycles,
        trial: &mut RelativeValues,
        excess: &dyn Fn(&[f64]) -> f64,
        progress: &mut Progress,
    ) -> Result<bool> {
        let BackwardCycles {
            sweeps,
            accelerated,
            patience,
        } = cycles;
        let mut acceleration = accelerated.then(Acceleration::default);
        let mut excesses = Vec::new();
        loop {
            self.residual(trial);
            trial.rebalance(self.x, &mut self.scratch);
            let left = excess(&self.scratch);
            excesses.push(left);
            let has_diverged = left.is_nan() || left > policy::DIVERGED * excesses[0];
            if left <= 1.0 || has_diverged || has_stalled(&excesses, patience) {
                return Ok(left <= 1.0);
            }
            if let Some(acceleration) = &mut acceleration {
                acceleration.begin(&trial.values);
            }
            if let Some(correct) = corrections.get(excesses.len() % corrections.len().max(1)) {
                correct(&mut self.scratch, &mut trial.values);
            }
            trial.source(self.reward, &mut self.scratch);
            self.sweep(sweeps, &mut trial.values);
            if let Some(acceleration) = &mut acceleration {
                acceleration.end(&mut trial.values);
            }
            progress.advance(sweeps, f64::INFINITY)?;
        }
    }

    /// The source is in the scratch vector.
    fn sweep(&self, sweeps: u64, values: &mut [f64]) {
        let relax = Relaxation {
            relaxation: policy::DAMPING,
            floor: f64::NEG_INFINITY,
            repeats: 1,
        };
        let source = RightHandSide::Dense(&self.scratch);
        classical::relax(
            self.chain,
            Direction::Backward,
            relax,
            source,
            sweeps,
            values,
        );
    }
}
