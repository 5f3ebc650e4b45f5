//! Shift-and-invert Arnoldi (van den Eshof and Hochbruck, 2006; Moret and Novati, 2004).
//!
//! A few powers of the resolvent `(I − γ Q)⁻¹` span the slow motion of a chain, however fast the
//! rest of it is. Uniformization takes the first steps, and then each [`window`] of time is many
//! times longer than all before it, so the work grows with the logarithm of the horizon.

mod history;
mod norm;
mod projection;
mod resolvent;
mod small;
mod trajectory;
mod truncation;
mod window;

use std::cell::Cell;

use kronmark_kronecker::{Direction, RightHandSide, Vector};
use serde::{Deserialize, Serialize};

use self::history::{Entry, History};
use self::projection::Times;
use self::resolvent::{Resolvent, SweepBudget};
use self::trajectory::Trajectory;
use self::window::{AIM, Goal, Window, look_ahead};
use super::uniformization::{Adaptation, Uniformization};
use super::{Evolution, Reading, ShiftedChain, State};
use crate::error::{Error, Result};
use crate::solve::backend::{ROUNDING, add_scaled};
use crate::solve::driver::Stepper;

/// The fewest and the most steps of uniformization at the start, which cost less than the windows
/// that they save.
const HEAD_START: [f64; 2] = [100.0, 1e5];
/// The sizes of a Krylov space: the least that is worth a try, and the most that is used.
const DIMENSIONS: [usize; 2] = [12, 40];
/// A shift is this many times the time so far. Greater ones take fewer windows, of more solves.
const SHIFT_FACTOR: f64 = 5.0;
/// What a first run takes a value to be at least, relative to its ceiling.
const FIRST_RARITY: f64 = 1e-9;
/// The weights of the norm for a smaller value would overflow.
pub(super) const LEAST_RARITY: f64 = 1e-100;
const MOST_RUNS: usize = 5;

pub(super) struct Krylov<'a> {
    task: &'a Evolution<'a>,
    shifted: &'a dyn ShiftedChain,
    budget: SweepBudget<'a>,
    most_vectors: usize,
}

/// What one run aims at.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct RunTarget {
    /// The relative error of each window.
    error: f64,
    /// Bounds on the least value that matters, relative to its ceiling.
    rarities: [f64; 2],
}

impl<'a> Krylov<'a> {
    /// The time until which uniformization is used, and the steps that it took to find that. A
    /// wave of probability is cheap for it, and would fill any Krylov space.
    pub fn head_start(task: &Evolution) -> Result<(f64, u64)> {
        let fastest = task.chain.fastest;
        let [earliest, latest] =
            HEAD_START.map(|steps| (steps / fastest).min(task.horizon() / 4.0));
        let distribution = Evolution {
            derivatives: &[],
            ..*task
        };
        let mut run = Uniformization::new(
            &distribution,
            Adaptation {
                fastest,
                drops: true,
            },
        )?;
        Ok((run.end_of_waves(earliest, latest)?, run.clock.steps))
    }

    pub fn fewest_vectors(task: &Evolution) -> usize {
        Self::vectors(task, DIMENSIONS[0])
    }

    fn vectors(task: &Evolution, dimension: usize) -> usize {
        (dimension + 3) * (1 + task.derivatives.len()) + Resolvent::VECTORS + 4
    }

    /// It gives up after `most_steps` sweeps and products.
    pub fn new(
        task: &'a Evolution<'a>,
        shifted: &'a dyn ShiftedChain,
        most_steps: f64,
    ) -> Result<Self> {
        shifted.afford(Self::fewest_vectors(task))?;
        let fits = |&dimension: &usize| shifted.afford(Self::vectors(task, dimension)).is_ok();
        Ok(Self {
            task,
            shifted,
            budget: SweepBudget {
                task,
                most: most_steps,
                used: Cell::new(0),
                done: Cell::new(0.0),
            },
            most_vectors: (DIMENSIONS[0]..=DIMENSIONS[1])
                .rfind(fits)
                .unwrap_or(DIMENSIONS[0]),
        })
    }

    pub fn steps(&self) -> u64 {
        self.budget.used.get()
    }

    /// Every time must be after `head_start`. The errors that matter depend on the values, so a
    /// run that has guessed those wrongly is repeated.
    pub fn evolve(&mut self, head_start: f64) -> Result<Vec<Reading>> {
        let task = self.task;
        let mut accuracy = RunTarget {
            error: task.tolerance / 4.0,
            rarities: [FIRST_RARITY, 1.0],
        };
        for run in 0..MOST_RUNS {
            let readings = self.run_once(head_start, accuracy)?;
            let mut excess: f64 = 0.0;
            let mut rarity = accuracy.rarities[1];
            for (reading, &time) in readings.iter().zip(task.times) {
                for (wanted, &error) in task.wanted.iter().zip(&reading.errors) {
                    let value = reading.value(wanted);
                    let allowed = task.allowed_error(value);
                    // Of a value that is lost in its error, only the order of magnitude may be
                    // right.
                    let relative = allowed / task.tolerance / task.worth(wanted, time);
                    rarity = rarity.min(if error < value {
                        relative
                    } else {
                        1e-3 * relative
                    });
                    excess = excess.max(if error.is_finite() {
                        error / allowed
                    } else {
                        f64::INFINITY
                    });
                }
            }
            if excess <= 1.0 {
                return Ok(readings);
            }
            if rarity < LEAST_RARITY {
                break;
            }
            // The first excess mostly comes of the rarity, which is now known.
            let most_gain = if run == 0 { 8.0 } else { 64.0 };
            accuracy = RunTarget {
                error: accuracy.error / (2.0 * excess).min(most_gain),
                rarities: [rarity / 4.0; 2],
            };
        }
        Err(Self::shortfall("a value is too small for `krylov`"))
    }

    fn shortfall(reason: &str) -> Error {
        Error::accuracy(format!("the tolerance was not reached: {reason}"))
            .with_help("allow an error with `--absolute`")
    }

    /// One run, unless it was made before a checkpoint.
    fn run_once(&self, head_start: f64, accuracy: RunTarget) -> Result<Vec<Reading>> {
        let RunTarget { error, rarities } = accuracy;
        let method = format_args!("krylov within {error:?} at {rarities:?}");
        let run = || Ok((self.run(head_start, accuracy)?, self.steps()));
        let (readings, steps) = self.task.once(method, run)?;
        self.budget.used.set(steps);
        Ok(readings)
    }

    fn run(&self, head_start: f64, accuracy: RunTarget) -> Result<Vec<Reading>> {
        let parts = 1 + self.task.derivatives.len();
        self.task.finish(&mut Windows {
            method: self,
            start: (head_start, accuracy),
            x: Vector::zeros(self.task.chain.states() * parts),
            trajectory: None,
            resolvent: None,
        })
    }

    fn shift_for(&self, now: f64) -> f64 {
        (SHIFT_FACTOR * now).min((self.task.horizon() - now) / AIM)
    }

    /// Overwrites `x` with the distribution and its derivatives at `head_start`, end to end.
    fn set_out(
        &self,
        head_start: f64,
        accuracy: RunTarget,
        x: &mut [f64],
    ) -> Result<(Trajectory, Resolvent<'_>)> {
        let task = self.task;
        let mut trajectory = self.begin(head_start, accuracy, x)?;
        let mut resolvent = Resolvent::new(&self.budget, self.shifted, trajectory.shift)?;
        if rarity_of(task, x) < accuracy.rarities[0] && accuracy.rarities[1] == 1.0 {
            // A value has yet to arise. It may well grow large, and then needs much less work.
            resolvent.set_shift(task.times[0] / 2.0)?;
            let ahead = look_ahead(task, &mut resolvent, x, FIRST_RARITY)?;
            trajectory.accuracy.rarities[0] = FIRST_RARITY.max(rarity_of(task, &ahead) / 4.0);
        }
        Ok((trajectory, resolvent))
    }

    /// Crosses one window, or finds a shorter shift for it. If it is cancelled, `trajectory` and `x` are
    /// as they were.
    fn advance(
        &self,
        trajectory: &mut Trajectory,
        resolvent: &mut Resolvent,
        x: &mut [f64],
    ) -> Result<()> {
        let task = self.task;
        let (horizon, shift, accuracy) = (task.horizon(), trajectory.shift, trajectory.accuracy);
        resolvent.set_shift(shift)?;
        self.budget.done.set(trajectory.now / horizon);
        let goal = Goal {
            times: Times {
                next: (task.times[trajectory.readings.len()] - trajectory.now) / shift,
                span: (horizon - trajectory.now) / shift,
                fastest: task.chain.fastest * shift,
            },
            error: accuracy.error,
            rarity: rarity_of(task, x).clamp(accuracy.rarities[0], accuracy.rarities[1]),
            most_vectors: self.most_vectors,
        };
        let reach = match Window::new(task, resolvent, x, goal)? {
            Some(window) => trajectory.cross(task, window, goal, x),
            None => 0.0,
        };
        if trajectory.now >= horizon {
            return Ok(());
        }
        trajectory.shift = if reach >= AIM {
            self.shift_for(trajectory.now)
                .min(SHIFT_FACTOR * reach * shift)
        } else {
            shift * (reach / AIM).clamp(0.125, 1.0)
        };
        if reach == 0.0 && trajectory.shift * task.chain.fastest < 1e-3 {
            return Err(Self::shortfall("`krylov` made no more progress"));
        }
        Ok(())
    }

    /// Uniformizes until `time`.
    fn begin(&self, time: f64, accuracy: RunTarget, x: &mut [f64]) -> Result<Trajectory> {
        let task = self.task;
        let chain = task.chain;
        let adaptation = Adaptation {
            fastest: chain.fastest,
            drops: false,
        };
        let mut uniformization = Uniformization::new(task, adaptation)?;
        let tail = ROUNDING * accuracy.rarities[0];
        let State { vectors, earned } = uniformization.state_at(time, tail)?;
        let steps = uniformization.clock.steps;
        drop(uniformization);
        self.budget.spend(steps as usize)?;

        for (part, vector) in x.chunks_mut(chain.states()).zip(vectors) {
            part.copy_from_slice(&vector);
        }
        if chain.has_vanishing() {
            add_rates_of_visits(task, x)?;
        }
        let rates = wanted_of(task, &task.rewards.read(&x[..chain.states()]));
        let first = Entry {
            time,
            since: 0.0,
            shift: 0.0,
            truncation: 0.0,
            noise: 4.0 * ROUNDING * steps as f64,
            rarity: accuracy.rarities[0],
            ahead: rates.clone(),
            rates,
        };
        Ok(Trajectory {
            now: time,
            shift: self.shift_for(time),
            accuracy,
            earned,
            readings: Vec::new(),
            history: History(vec![first]),
        })
    }
}

/// One run over all times, window by window.
struct Windows<'k> {
    method: &'k Krylov<'k>,
    /// The time until which it uniformizes, and what it aims at.
    start: (f64, RunTarget),
    /// The distribution and its derivatives, end to end.
    x: Vector,
    trajectory: Option<Trajectory>,
    resolvent: Option<Resolvent<'k>>,
}

impl Stepper for Windows<'_> {
    type Outcome = Vec<Reading>;
    type State = (Trajectory, u64);

    const HAS_LONG_STEPS: bool = true;

    fn step(&mut self) -> Result<Option<Vec<Reading>>> {
        let method @ Krylov { task, .. } = self.method;
        if let Some(ended) = self.trajectory.take_if(|it| it.now >= task.horizon()) {
            return Ok(Some(ended.finish(task)));
        }
        match (&mut self.trajectory, &mut self.resolvent) {
            (Some(trajectory), Some(resolvent)) => {
                method.advance(trajectory, resolvent, &mut self.x)?
            }
            (Some(Trajectory { shift, .. }), None) => {
                self.resolvent = Some(Resolvent::new(&method.budget, method.shifted, *shift)?);
            }
            (None, _) => {
                let (trajectory, resolvent) =
                    method.set_out(self.start.0, self.start.1, &mut self.x)?;
                (self.trajectory, self.resolvent) = (Some(trajectory), Some(resolvent));
            }
        }
        Ok(None)
    }

    fn state(&self) -> Option<impl Serialize> {
        Some((self.trajectory.as_ref()?, self.method.steps()))
    }

    fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.x.chunks(self.method.task.chain.states())
    }

    fn vectors_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.x.chunks_mut(self.method.task.chain.states())
    }

    fn resume(&mut self, (trajectory, steps): Self::State) {
        self.trajectory = Some(trajectory);
        self.method.budget.used.set(steps);
    }
}

/// Gives the vanishing states of each part of `x` the rate of their visits, as a resolvent does.
fn add_rates_of_visits(task: &Evolution, x: &mut [f64]) -> Result<()> {
    let chain = task.chain;
    let [mut arriving, mut drift] = [(); 2].map(|()| Vector::zeros(chain.states()));
    let (distribution, derivatives) = x.split_at_mut(chain.states());
    chain.inflow(
        Direction::Forward,
        RightHandSide::None,
        distribution,
        &mut arriving,
    );
    chain.pass_on(&mut arriving, distribution)?;
    for (parameter, part) in derivatives.chunks_mut(chain.states()).enumerate() {
        chain.inflow(Direction::Forward, RightHandSide::None, part, &mut arriving);
        task.drift(parameter, distribution, &mut drift);
        add_scaled(&mut arriving, 1.0, &drift);
        chain.pass_on(&mut arriving, part)?;
    }
    Ok(())
}

/// A little under the least wanted value that the distribution in `x` has, relative to its ceiling.
fn rarity_of(task: &Evolution, x: &[f64]) -> f64 {
    let rates = task.rewards.read(&x[..task.chain.states()]);
    task.spare_probability(&rates) / task.tolerance / 4.0
}

fn wanted_of(task: &Evolution, rewards: &[f64]) -> Vec<f64> {
    task.wanted
        .iter()
        .map(|wanted| rewards[wanted.function])
        .collect()
}
