//! Iterates on the *hazards*: for each state, the firings of its delay there over the time there.
//!
//! With the right hazards for rates, a Markov chain has the same times in its states as the
//! process. So each cycle takes the regenerations that the times imply, follows the delays from
//! those, reads off new hazards, and solves that [`Equivalent`] chain for new times. That is
//! aggregation and disaggregation over the age of the delay. Rare failures and slow parts of the
//! net are left to the solvers of Markov chains, and the cycles only have to find the ages.
//! Iterating on the embedded chain would take a cycle for each regeneration until such a failure.

use kronmark_kronecker::{RightHandSide, Vector};

use super::equivalent::Equivalent;
use super::process::Process;
use super::{ProcessAccuracy, out_of_range};
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::backend::{FLOOR, NEGLIGIBLE, likeliest, log_change, sum};
use crate::solve::driver::{Convergence, Driver, Ending, IterativeMethod, Patience, Step, Work};
use crate::solve::linear::{Anderson, ChainKind, Equations, NEARLY_LINEAR, disagreement, perturb};

/// About the cycles of a solve.
const CYCLES: usize = 30;
/// The equivalent chain is solved to this share of the last change of its hazards. A smaller one
/// saves no cycles.
const INNER_SHARE: f64 = 0.1;
/// No solve is asked for less than this error, which rounding may not allow.
const LEAST_TOLERANCE: f64 = 1e-13;
/// A method that has been vetted on the equivalent chain serves until a hazard has changed by this logarithm.
const MOST_DRIFT: f64 = std::f64::consts::LN_2;
/// A time below this may owe its value to the floor, and so tells no hazard.
const LEAST_TIME: f64 = 1e20 * FLOOR;
/// The hazard of a time below this is taken as it comes, and its changes steer nothing.
const LEAST_STEERING: f64 = 1e10 * NEGLIGIBLE;

pub(super) struct Iteration {
    /// The iterate: the time in each state.
    times: Vector,
    /// Whether a second solve has come to the same times.
    is_confirmed: bool,
    chain: Equivalent,
    inner: Inner,
}

/// The solves of the equivalent chain.
struct Inner {
    equations: Equations,
    /// A bound on how far the logarithm of a hazard has moved since the equations were made.
    drift: f64,
    /// The estimated relative error of each time that the last solve gave.
    error: f64,
}

impl Iteration {
    pub fn new(process: &mut Process, options: &Options) -> Result<Self> {
        process.prepare(|_| CYCLES, options)?;
        let no_starts = Vector::zeros(process.states());
        let hazards = disaggregate(process, &no_starts)?;
        let chain = Equivalent::new(process, &hazards);
        let equations = Equations::new(Box::new(chain.clone()), process.kind, options)?;
        Ok(Self {
            times: equations.uniform(),
            is_confirmed: false,
            chain,
            inner: Inner {
                equations,
                drift: 0.0,
                error: f64::INFINITY,
            },
        })
    }

    pub fn start_from(&mut self, near: &Self) {
        near.chain.with_hazards(|it| self.chain.set_hazards(it));
        self.times.copy_from_slice(&near.times);
        self.is_confirmed = near.is_confirmed;
    }

    /// The solver of the equivalent chain.
    pub fn solver(&self) -> Solver {
        self.inner.equations.solver()
    }

    pub fn read<T>(&self, process: &Process, read: impl FnOnce(&[f64], &[f64]) -> T) -> T {
        read(&self.times, &firings(process, &self.chain, &self.times))
    }

    /// Nothing proves the hazards. So the cycles are run from two starts, and must agree in every
    /// state.
    pub fn solve(
        &mut self,
        process: &Process,
        tolerance: f64,
        work: &mut Work,
        options: &Options,
    ) -> Result<ProcessAccuracy> {
        let driver = &mut Driver::new(work, tolerance, options);
        let mut error = self.converge(process, tolerance, driver)?;
        if !self.is_confirmed {
            let first = Vector::copied(&self.times);
            perturb(&mut self.times);
            error = self.converge(process, tolerance, driver)?;
            let apart = disagreement(&first, &self.times, LEAST_STEERING);
            self.is_confirmed = apart <= tolerance.max(10.0 * LEAST_TOLERANCE);
            if !self.is_confirmed {
                return Err(driver.shortfall("found parts of the net that hardly communicate"));
            }
            error = error.max(apart / 2.0);
        }
        Ok(ProcessAccuracy {
            relative: error + process.rounding(),
            underflow: self.underflow(process, options)?,
        })
    }

    /// Returns the estimated error.
    fn converge(&mut self, process: &Process, tolerance: f64, driver: &mut Driver) -> Result<f64> {
        let mut cycles = HazardCycles {
            iteration: self,
            process,
            finest: (tolerance / 20.0).max(LEAST_TOLERANCE),
            anderson: Anderson::default(),
            count: 0,
            options: driver.options,
        };
        let goal = |it: &Convergence| it.error <= tolerance / 4.0;
        let (ending, progress) = driver.run(&mut cycles, Patience::Steps(30), &goal, None)?;
        let of_hazards = match ending {
            Ending::Reached => progress.error,
            Ending::Settled => progress.last.change,
            Ending::Stalled | Ending::Lost => return Err(driver.shortfall("made no more progress")),
        };
        let finest = cycles.finest;
        if self.inner.error > finest {
            driver.spend(
                self.inner.solve(process, &mut self.times, finest)?,
                f64::INFINITY,
            )?;
        }
        Ok(of_hazards + self.inner.error)
    }

    /// The share of the solution that may be misplaced by hazards that are beyond a double's range:
    /// the flow that each may misdirect, times how long it takes the chain to forget that.
    fn underflow(&self, process: &Process, options: &Options) -> Result<f64> {
        /// An order of magnitude is all that is needed.
        const ROUGH: f64 = 0.1;
        let times = &self.times;
        let hazards = self.chain.with_hazards(Vector::copied);
        if times.iter().chain(&*hazards).all(|&it| it >= NEGLIGIBLE) {
            return Ok(0.0);
        }
        let fastest = hazards.iter().copied().fold(0.0, f64::max);
        let leak = (likeliest(times), fastest + process.chain.fastest);
        let chain = self
            .chain
            .with_leaks(process.kind.closed.then_some(leak).as_slice());
        let kind = ChainKind {
            closed: false,
            ..process.kind
        };
        let mut equations = Equations::new(chain, kind, options)?;
        let [everywhere, mut ways] = [(); 2].map(|()| Vector::filled(times.len(), 1.0));
        let source = RightHandSide::Dense(&everywhere);
        equations.prove(source, &mut ways, ROUGH, None)?;
        Ok((LEAST_TIME * fastest + FLOOR) * sum(&ways))
    }
}

struct HazardCycles<'a> {
    iteration: &'a mut Iteration,
    process: &'a Process,
    /// The least tolerance for the equivalent chain.
    finest: f64,
    anderson: Anderson,
    count: usize,
    options: &'a Options,
}

impl IterativeMethod for HazardCycles<'_> {
    fn step(&mut self) -> Result<Step> {
        let Iteration {
            times,
            chain,
            inner,
            ..
        } = &mut *self.iteration;
        // Times that come from outside do not solve the chain, so the first step tells nothing about
        // the later ones.
        if self.count <= 1 {
            self.anderson.restart();
        }
        self.count += 1;
        let before = Vector::copied(times);
        let HazardChange { residual, change } =
            update_hazards(self.process, chain, times, &mut self.anderson)?;
        inner.follow(self.process, chain, change, self.options)?;
        let sweeps = inner.solve(self.process, times, self.finest.max(INNER_SHARE * change))?;
        let change = disagreement(&before, times, LEAST_STEERING).max(residual);
        Ok(Step {
            work: sweeps + 1,
            residual,
            change,
            typical_change: change,
        })
    }
}

impl Inner {
    /// Takes note that the hazards of `chain` have changed by this logarithm.
    fn follow(
        &mut self,
        process: &Process,
        chain: &Equivalent,
        change: f64,
        options: &Options,
    ) -> Result<()> {
        self.drift += change;
        // While the hazards leap, a vetting would be out of date by the next cycle.
        let has_drifted = self.drift > MOST_DRIFT && change < NEARLY_LINEAR;
        if has_drifted && self.equations.solver() != Solver::Lu {
            self.equations = Equations::new(Box::new(chain.clone()), process.kind, options)?;
            self.drift = 0.0;
        } else if self.equations.stores_rates() {
            self.equations = self.equations.for_nearby(Box::new(chain.clone()))?;
        }
        Ok(())
    }

    /// Improves each of `times` to `tolerance`, and returns the sweeps that this took.
    fn solve(&mut self, process: &Process, times: &mut [f64], tolerance: f64) -> Result<u64> {
        times.iter_mut().for_each(|time| *time = time.max(FLOOR));
        let equations = &mut self.equations;
        let before = equations.work.iterations;
        self.error = equations.estimate(process.source(), times, tolerance)?;
        if !sum(times).is_finite() {
            return Err(out_of_range());
        }
        Ok(equations.work.iterations - before)
    }
}

/// The largest change in the logarithm of a hazard.
struct HazardChange {
    /// The one that the times implied.
    residual: f64,
    /// The one that was made.
    change: f64,
}

/// Gives `chain` the hazards that its `times` imply.
fn update_hazards(
    process: &Process,
    chain: &Equivalent,
    times: &mut [f64],
    anderson: &mut Anderson,
) -> Result<HazardChange> {
    let starts = process.regenerations(times, &firings(process, chain, times), process.source())?;
    let mut hazards = disaggregate(process, &starts)?;
    drop(starts);
    let mut before = chain.with_hazards(Vector::copied);
    for ((old, &new), &time) in before.iter_mut().zip(&*hazards).zip(&*times) {
        *old = if time < LEAST_STEERING { new } else { *old };
    }
    let residual = largest_change(&before, &hazards);
    let mut change = residual;
    match accelerated(anderson, &before, &hazards, residual) {
        Some(mixed) => (change, hazards) = (largest_change(&before, &mixed), mixed),
        None => anderson.restart(),
    }
    chain.set_hazards(&hazards);
    Ok(HazardChange { residual, change })
}

/// A better step than that from `before` to `after`, whose size is `residual`, if there is one.
fn accelerated(
    anderson: &mut Anderson,
    before: &[f64],
    after: &[f64],
    residual: f64,
) -> Option<Vector> {
    /// A step of less than this share has stagnated, which would look like convergence.
    const LEAST_SHARE: f64 = 0.25;
    // Far from the solution the cycle is not linear.
    if residual > NEARLY_LINEAR {
        return None;
    }
    let mut mixed = Vector::copied(after);
    anderson.accelerate(before, &mut mixed);
    (largest_change(before, &mixed) >= LEAST_SHARE * residual).then_some(mixed)
}

/// The hazards that follow from so many `starts` of a delay in each state.
fn disaggregate(process: &Process, starts: &[f64]) -> Result<Vector> {
    // A state without a delay has an entry that has no effect.
    let mut hazards = Vector::filled(starts.len(), 1.0);
    for clock in &process.clocks {
        let starts = clock.gather(starts);
        let followed = starts.map(|it| clock.subordinated.follow(it)).transpose()?;
        let usual = clock.subordinated.delay.mean().recip();
        for (own, index) in clock.states() {
            let (time, fired) = (followed.as_ref()).map_or((0.0, 0.0), |it| (it.0[own], it.1[own]));
            // What a time lacks of the least is made up at the usual hazard, so that nothing jumps.
            let lacking = (LEAST_TIME - time).max(0.0);
            hazards[index] = ((fired + lacking * usual) / (time + lacking)).max(FLOOR);
        }
    }
    Ok(hazards)
}

fn firings(process: &Process, chain: &Equivalent, times: &[f64]) -> Vector {
    let mut firings = chain.with_hazards(Vector::copied);
    for ((count, time), &is_clocked) in firings.iter_mut().zip(times).zip(&process.is_clocked) {
        *count = if is_clocked { *count * time } else { 0.0 };
    }
    firings
}

fn largest_change(old: &[f64], new: &[f64]) -> f64 {
    let changes = old.iter().zip(new).map(|(&old, &new)| log_change(old, new));
    changes.map(f64::abs).fold(0.0, f64::max)
}
