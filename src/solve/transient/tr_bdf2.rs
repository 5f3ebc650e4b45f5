//! TR-BDF2 (Bank and others, 1985), an implicit method whose steps may be far longer than the
//! fastest event.
//!
//! Both stages are written with the resolvent `S x = x (I − d h Q)⁻¹` alone. That is the time spent
//! in a chain which also leaks at the rate `1 / (d h)`, so the stationary solvers serve, and no
//! flow is ever subtracted.

use std::f64::consts::SQRT_2;

use kronmark_kronecker::Vector;
use serde::{Deserialize, Serialize};

use super::shifted::solve_part;
use super::{Evolution, Reading, ShiftedChain, State, Wanted};
use crate::error::Result;
use crate::options::Solver;
use crate::solve::backend::add_scaled;
use crate::solve::driver::{Stepper, count_steps};
use crate::solve::linear::Equations;

/// The diagonal of the method's tableau.
const D: f64 = 1.0 - SQRT_2 / 2.0;

pub(super) struct TrBdf2<'a> {
    task: &'a Evolution<'a>,
    shifted: &'a dyn ShiftedChain,
    /// Those of the latest step lengths. Lengths are powers of two, so that they come again.
    recent: Vec<(f64, Equations)>,
    pub steps: u64,
}

/// Where an integration is, and how long its steps may be.
#[derive(Serialize, Deserialize)]
struct StepControl {
    step_error: f64,
    /// Rare events grow like powers of the time, so a step is at most this share of the time so
    /// far, or as long as the first.
    share: f64,
    first_step: f64,
    now: f64,
    /// The length that the error of the last step suggests.
    length: f64,
}

impl<'a> TrBdf2<'a> {
    const DEFAULT_STEPS: f64 = 3e6;

    pub fn vectors(task: &Evolution) -> usize {
        9 * (1 + task.derivatives.len())
    }

    pub fn new(task: &'a Evolution<'a>, shifted: &'a dyn ShiftedChain) -> Self {
        Self {
            task,
            shifted,
            recent: Vec::new(),
            steps: 0,
        }
    }

    /// The times must be above zero.
    ///
    /// Integrates again and again with shorter steps, until two runs agree: the error of single
    /// steps says little about that of a small probability at the end.
    pub fn evolve(&mut self) -> Result<Vec<Reading>> {
        let mut step_error = 10.0 * self.task.tolerance.min(1e-5);
        let mut rough = self.integrate_once(step_error)?;
        loop {
            step_error /= 8.0;
            let mut fine = self.integrate_once(step_error)?;
            let mut agree = true;
            for (fine, rough) in fine.iter_mut().zip(&rough) {
                for &Wanted {
                    function,
                    accumulated,
                    ..
                } in self.task.wanted
                {
                    let get =
                        |reading: &Reading, vector| reading.get(vector, function, accumulated);
                    // Halving the steps divides the error by 8, so the difference is well above
                    // what is left.
                    let error = |vector| (get(fine, vector) - get(rough, vector)).abs() / 2.0;
                    let allowed = |vector| {
                        self.task
                            .allowed_error(get(fine, 0).abs().max(get(fine, vector).abs()))
                    };
                    agree &= (0..fine.instant.len()).all(|vector| error(vector) <= allowed(vector));
                    fine.errors.push(error(0) + 1e-13 * get(fine, 0).abs());
                }
            }
            if agree {
                return Ok(fine);
            }
            rough = fine;
        }
    }

    /// One integration, unless it was made before a checkpoint.
    fn integrate_once(&mut self, step_error: f64) -> Result<Vec<Reading>> {
        let task = self.task;
        let readings;
        let run = || Ok((self.integrate(step_error)?, self.steps));
        (readings, self.steps) = task.once(format_args!("tr-bdf2 within {step_error:?}"), run)?;
        Ok(readings)
    }

    fn integrate(&mut self, step_error: f64) -> Result<Vec<Reading>> {
        let task = self.task;
        let share = 4.0 * step_error.cbrt();
        let first_step = share * task.chain.fastest.recip().min(task.times[0]) / 16.0;
        task.finish(&mut Integration {
            state: task.begin()?,
            control: StepControl {
                step_error,
                share,
                first_step,
                now: 0.0,
                length: first_step,
            },
            readings: Vec::new(),
            method: self,
        })
    }

    /// Takes a step toward `time` if its error is small enough, and chooses the next length.
    fn try_step(&mut self, state: &mut State, control: &mut StepControl, time: f64) -> Result<()> {
        let (task, now) = (self.task, control.now);
        self.steps += 1;
        let most = (task.options.max_iterations).map_or(Self::DEFAULT_STEPS, |it| it as f64);
        count_steps(
            Solver::TrBdf2,
            (self.steps, most),
            now / task.horizon(),
            task.options,
        )?;
        let longest = control
            .length
            .min(control.first_step.max(control.share * now));
        let step = longest.log2().floor().exp2().min(time - now);
        let whole = self.step(state, step)?;
        let halfway = self.step(state, step / 2.0)?;
        let mut halves = self.step(&halfway, step / 2.0)?;
        let held = |state: usize| f64::from(task.chain.is_tangible(state));
        let differences = halves.vectors[0]
            .iter()
            .zip(&*whole.vectors[0])
            .map(|(a, b)| (a - b).abs());
        let error = differences
            .enumerate()
            .map(|(state, difference)| held(state) * difference)
            .sum::<f64>()
            / 3.0;
        let allowed = control.step_error.max(1e-14);
        control.length = step * (0.9 * (allowed / error).cbrt()).clamp(0.25, 4.0);
        if error <= 2.0 * allowed {
            halves.extrapolate(&whole);
            (*state, control.now) = (halves, if step == time - now { time } else { now + step });
            control.length = control.length.max(step);
        }
        Ok(())
    }

    fn step(&mut self, from: &State, length: f64) -> Result<State> {
        let once = self.resolve(&from.vectors, length)?;
        let mut vectors = self.resolve(&once, length)?;
        let mut earned = from.earned.clone();
        for ((vector, once), earned) in vectors.iter_mut().zip(&once).zip(&mut earned) {
            vector
                .iter_mut()
                .zip(&**once)
                .for_each(|(twice, once)| *twice = (1.0 + SQRT_2) * *twice - SQRT_2 * once);
            add_scaled(earned, (1.0 - D) * length, &self.task.rewards.read(once));
            add_scaled(earned, D * length, &self.task.rewards.read(vector));
        }
        Ok(State { vectors, earned })
    }

    /// The resolvent of the distribution, and its derivatives.
    fn resolve(&mut self, vectors: &[Vector], length: f64) -> Result<Vec<Vector>> {
        let (task, leak) = (self.task, 1.0 / (D * length));
        let known = self.recent.iter().position(|(known, _)| *known == length);
        let entry = known.map_or_else(
            || self.shifted.equations(leak).map(|new| (length, new)),
            |at| Ok(self.recent.remove(at)),
        )?;
        self.recent.insert(0, entry);
        self.recent.truncate(3);
        let equations = &mut self.recent[0].1;
        let mut results: Vec<Vector> = Vec::new();
        for (number, vector) in vectors.iter().enumerate() {
            let mut source = Vector::zeros(vector.len());
            add_scaled(&mut source, leak, vector);
            task.chain.clear_vanishing(&mut source);
            let mut result = Vector::zeros(vector.len());
            let tolerance = (task.tolerance * 1e-4).max(1e-12);
            // A negative probability is only error, and is dropped.
            if number > 0 {
                task.drift(number - 1, &results[0], &mut result);
                add_scaled(&mut source, 1.0, &result);
                result.fill(0.0);
                solve_part(equations, (&source, -1.0), leak, tolerance, &mut result)?;
            }
            solve_part(equations, (&source, 1.0), leak, tolerance, &mut result)?;
            results.push(result);
        }
        Ok(results)
    }
}

/// One run over all times.
struct Integration<'a, 'm> {
    method: &'m mut TrBdf2<'a>,
    state: State,
    control: StepControl,
    readings: Vec<Reading>,
}

impl Stepper for Integration<'_, '_> {
    type Outcome = Vec<Reading>;
    type State = (StepControl, Vec<Reading>, Vec<Vec<f64>>, u64);

    const HAS_LONG_STEPS: bool = true;

    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        let task = self.method.task;
        match task.times.get(self.readings.len()) {
            None => return Ok(Some(std::mem::take(&mut self.readings))),
            Some(&time) if self.control.now < time => {
                (self.method).try_step(&mut self.state, &mut self.control, time)?;
            }
            Some(_) => self.readings.push(Reading {
                instant: self.state.vectors().map(|x| task.rewards.read(x)).collect(),
                ..Reading::new(self.state.earned.clone())
            }),
        }
        Ok(None)
    }

    fn state(&self) -> Option<impl Serialize> {
        Some((
            &self.control,
            &self.readings,
            &self.state.earned,
            self.method.steps,
        ))
    }

    fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.state.vectors()
    }

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.state.vectors_mut()
    }

    fn resume(&mut self, state: Self::State) {
        (
            self.control,
            self.readings,
            self.state.earned,
            self.method.steps,
        ) = state;
    }
}

impl State {
    /// Cancels the leading error of two half steps with that of the `whole` step (Richardson).
    fn extrapolate(&mut self, whole: &Self) {
        let pairs = self
            .vectors
            .iter_mut()
            .zip(&whole.vectors)
            .map(|(a, b)| (&mut **a, &**b));
        for (fine, rough) in pairs.chain(
            self.earned
                .iter_mut()
                .zip(&whole.earned)
                .map(|(a, b)| (&mut a[..], &b[..])),
        ) {
            fine.iter_mut()
                .zip(rough)
                .for_each(|(fine, rough)| *fine += (*fine - rough) / 3.0);
        }
    }
}
