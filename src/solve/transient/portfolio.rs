//! Which method follows a chain over time. Each that `auto` tries gets no more work than the one
//! after it would take, so a wrong guess costs a small factor.

use super::faber::{Faber, SeriesEnd};
use super::krylov::Krylov;
use super::tr_bdf2::TrBdf2;
use super::uniformization::{Adaptation, Pass};
use super::{Evolution, Reading, ShiftedChain, upper_bound};
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Options, Solver};

/// Up to this many steps the Faber series saves under a third, which is too little to risk a try.
const STEPS_AGAINST_FABER: f64 = 70.0;
/// The narrowest ellipse is this wide, over the root of the steps. That adds a quarter to the
/// length of Chebyshev's series.
const NARROWEST: f64 = 2.0;
/// A series on a wider ellipse would save less than half the steps.
const WIDEST: f64 = 0.4;
/// The terms of a series settle no faster than at the rate of its width, so one that is to settle
/// is given this much.
const WIDTH_TO_SETTLE: f64 = 1.0 / 8.0;
/// The linear solves of the Krylov method seldom take less work than this many steps.
const STEPS_AGAINST_KRYLOV: f64 = 2e4;
/// One of their sweeps, with its share of the work on vectors, takes as long as this many steps.
const STEPS_OF_A_SWEEP: f64 = 2.0;
/// Past this many steps TR-BDF2 is faster, where elimination solves its systems.
const STEPS_AGAINST_ELIMINATION: f64 = 2e5;
/// And past this many, where they are iterated.
const STEPS_AGAINST_ITERATION: f64 = 2e6;
/// A late time need not mean a stiff chain, which may settle long before.
const STEPS_TO_SETTLE: u64 = 200_000;
/// Rates of uniformization are tried this far apart, so all failed tries take a third of the last.
const RATE_FACTOR: f64 = 4.0;
/// Each turn of a method may take this many times the work of its last, for the same reason.
const TURN_FACTOR: f64 = 4.0;
/// Fewer steps than this are not worth the search for the states that are too fast.
const FEWEST_STEPS: f64 = 250.0;

pub(crate) struct Evolved {
    pub readings: Vec<Reading>,
    /// The method that gave them.
    pub solver: Solver,
    /// Those of every method that was tried.
    pub steps: u64,
}

pub(crate) fn evolve(task: &Evolution, shifted: &dyn ShiftedChain) -> Result<Evolved> {
    let mut attempts = Attempts {
        task,
        shifted,
        tried_rate: 0.0,
        narrow_width: 0.0,
        unsettled: 0.0,
        solver: Solver::Uniformization,
        steps: 0,
    };
    let Options { solver, bounds, .. } = *task.options;
    let readings = match solver {
        Solver::Faber | Solver::Krylov | Solver::TrBdf2 if bounds => Err(Error::usage(format!(
            "`{solver}` proves no bounds; use `uniformization`"
        ))),
        Solver::Faber => attempts.by_faber(),
        Solver::Krylov => attempts.by_krylov(),
        Solver::TrBdf2 => attempts.tr_bdf2(),
        Solver::Auto if !bounds => attempts.automatic(),
        _ => attempts.uniformization(task),
    }?;
    Ok(Evolved {
        readings,
        solver: attempts.solver,
        steps: attempts.steps,
    })
}

struct Attempts<'a> {
    task: &'a Evolution<'a>,
    shifted: &'a dyn ShiftedChain,
    /// Uniformization at this rate has been found too slow for the states that hold probability.
    tried_rate: f64,
    /// Faber series on narrower ellipses than this have been found to fail.
    narrow_width: f64,
    /// The steps within which a series has been found not to settle.
    unsettled: f64,
    solver: Solver,
    steps: u64,
}

/// `None` if a method has given up, which leaves room for another.
fn unless_given_up<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::Accuracy => Ok(None),
        other => other.map(Some),
    }
}

impl<'a> Attempts<'a> {
    fn automatic(&mut self) -> Result<Vec<Reading>> {
        let task = self.task;
        let steps = task.chain.fastest * task.horizon();
        if steps <= STEPS_AGAINST_FABER {
            return self.uniformization(task);
        }
        let shortest = Faber::length(steps, 0.0).min(STEPS_AGAINST_KRYLOV);
        if let Some(readings) = self.at_a_lower_rate(task, shortest)? {
            return Ok(readings);
        }
        let krylov_fits = self
            .shifted
            .afford_whole(Krylov::fewest_vectors(task))
            .is_ok();
        let tries_krylov = krylov_fits && steps > STEPS_AGAINST_KRYLOV;
        let affordable = if tries_krylov {
            STEPS_AGAINST_KRYLOV / 2.0
        } else {
            f64::INFINITY
        };
        if let Some(readings) = self.faber(affordable)? {
            return Ok(readings);
        }
        if let Some(readings) = self.at_a_lower_rate(task, STEPS_AGAINST_KRYLOV)? {
            return Ok(readings);
        }
        if tries_krylov {
            self.require_whole(Solver::Krylov)?;
            if let Some(readings) = unless_given_up(self.below_the_absolute_error())?.flatten() {
                return Ok(readings);
            }
            if let Some(readings) = self.by_turns(steps.min(STEPS_AGAINST_ITERATION))? {
                return Ok(readings);
            }
        }
        self.last_resort()
    }

    /// Neither the Krylov method nor a series that may settle can tell its work beforehand. So they
    /// take turns with ever more, up to that of `most_steps` steps.
    fn by_turns(&mut self, most_steps: f64) -> Result<Option<Vec<Reading>>> {
        let mut allowed = STEPS_AGAINST_KRYLOV;
        loop {
            let is_last = allowed >= most_steps || self.next_width().is_none();
            let sweeps = if is_last { most_steps } else { allowed } / STEPS_OF_A_SWEEP;
            let before = self.steps;
            if let Some(readings) = unless_given_up(self.krylov(sweeps))? {
                return Ok(Some(readings));
            }
            let needs_more = (self.steps - before) as f64 >= sweeps;
            if is_last || !needs_more {
                return self.faber(STEPS_AGAINST_ITERATION);
            }
            if let Some(readings) = self.faber(allowed)? {
                return Ok(Some(readings));
            }
            allowed *= TURN_FACTOR;
        }
    }

    fn require_whole(&self, solver: Solver) -> Result<()> {
        match self.task.chain.ranks().are_several() {
            true => Err(Error::unspreadable(&format!("`{solver}`"))),
            false => Ok(()),
        }
    }

    fn by_faber(&mut self) -> Result<Vec<Reading>> {
        let series = self.faber(STEPS_AGAINST_ITERATION)?;
        series.map_or_else(|| self.last_resort(), Ok)
    }

    /// A value that is too small for it goes to another method.
    fn by_krylov(&mut self) -> Result<Vec<Reading>> {
        match self.krylov(f64::INFINITY) {
            Err(error) if error.kind() == ErrorKind::Accuracy => {
                unless_given_up(self.last_resort())?.ok_or(error)
            }
            other => other,
        }
    }

    /// The methods that serve any chain and any value, however long they take.
    fn last_resort(&mut self) -> Result<Vec<Reading>> {
        let task = self.task;
        let horizon = task.horizon();
        let steps = task.chain.fastest * horizon;
        let implicit_is_faster = steps > STEPS_AGAINST_ITERATION
            || (steps > STEPS_AGAINST_ELIMINATION && self.shifted.is_eliminated(1.0 / horizon)?);
        if !implicit_is_faster || self.shifted.afford_whole(TrBdf2::vectors(task)).is_err() {
            return self.uniformization(task);
        }
        let patience = task.options.max_iterations.unwrap_or(u64::MAX);
        let options = &Options {
            max_iterations: Some(patience.min(STEPS_TO_SETTLE)),
            ..task.options.clone()
        };
        let settled = unless_given_up(self.at_the_full_rate(&Evolution { options, ..*task }))?;
        settled.map_or_else(|| self.tr_bdf2(), Ok)
    }

    fn uniformization(&mut self, task: &Evolution) -> Result<Vec<Reading>> {
        let cheaper = self.at_a_lower_rate(task, f64::INFINITY)?;
        cheaper.map_or_else(|| self.at_the_full_rate(task), Ok)
    }

    /// Tries ever higher rates below the chain's own, while they take at most `most_steps`.
    fn at_a_lower_rate(
        &mut self,
        task: &Evolution,
        most_steps: f64,
    ) -> Result<Option<Vec<Reading>>> {
        // No bound is known on what lost probability changes in a derivative.
        if !task.derivatives.is_empty() {
            return Ok(None);
        }
        let lower = |rate: &f64| Some(rate / RATE_FACTOR);
        let rates: Vec<_> = std::iter::successors(lower(&task.chain.fastest), lower)
            .take_while(|rate| rate * task.horizon() >= FEWEST_STEPS && *rate > self.tried_rate)
            .filter(|rate| rate * task.horizon() <= most_steps)
            .collect();
        for &fastest in rates.iter().rev() {
            self.tried_rate = fastest;
            let drops = true;
            if let Some(readings) = self.uniformize(task, Adaptation { fastest, drops })? {
                return Ok(Some(readings));
            }
        }
        Ok(None)
    }

    fn at_the_full_rate(&mut self, task: &Evolution) -> Result<Vec<Reading>> {
        let fastest = task.chain.fastest;
        let drops = task.derivatives.is_empty();
        if drops && let Some(readings) = self.uniformize(task, Adaptation { fastest, drops })? {
            return Ok(readings);
        }
        let drops = false;
        let readings = self.uniformize(task, Adaptation { fastest, drops })?;
        readings.ok_or_else(|| Error::accuracy("a reward is beyond the range of double precision"))
    }

    fn uniformize(
        &mut self,
        task: &Evolution,
        adaptation: Adaptation,
    ) -> Result<Option<Vec<Reading>>> {
        let Adaptation { fastest, drops } = adaptation;
        self.solver = Solver::Uniformization;
        let readings;
        (readings, self.steps) = task.once(
            format_args!("uniformization at {fastest:?}, {drops}"),
            || {
                let mut pass = Pass::new(task, adaptation)?;
                let readings = task.finish(&mut pass);
                self.steps += pass.run.clock.steps;
                Ok((readings?, self.steps))
            },
        )?;
        Ok(readings)
    }

    /// That of the narrowest ellipse on which a Faber series may still serve.
    fn next_width(&self) -> Option<f64> {
        let task = self.task;
        let steps = task.chain.fastest * task.horizon();
        let width = self.narrow_width.max(NARROWEST / steps.sqrt());
        let may_serve = width <= WIDEST
            && task.derivatives.is_empty()
            && Faber::is_precise_enough(steps, task.tolerance)
            && self.shifted.afford(Faber::vectors(task)).is_ok();
        may_serve.then_some(width)
    }

    /// Tries Faber series on ever wider ellipses, each of at most about `most_steps` steps.
    fn faber(&mut self, most_steps: f64) -> Result<Option<Vec<Reading>>> {
        let steps = self.task.chain.fastest * self.task.horizon();
        let length = |width| Faber::length(steps, width);
        // A chain that comes to rest early needs far fewer terms than any whole series has.
        if let Some(shortest) = self.next_width().map(length)
            && (self.narrow_width, self.unsettled) == (0.0, 0.0)
            && length(WIDTH_TO_SETTLE) > 2.0 * shortest
            && let Some(readings) = self.series(WIDTH_TO_SETTLE, shortest.min(most_steps))?
        {
            return Ok(Some(readings));
        }
        while let Some(mut width) = self.next_width() {
            // Where no whole series can be afforded, one may still settle.
            if length(width) > most_steps {
                if most_steps <= self.unsettled {
                    break;
                }
                width = width.max(WIDTH_TO_SETTLE);
            }
            let readings = self.series(width, most_steps)?;
            if readings.is_some() || self.narrow_width <= width {
                return Ok(readings);
            }
        }
        Ok(None)
    }

    fn series(&mut self, width: f64, most_steps: f64) -> Result<Option<Vec<Reading>>> {
        let task = self.task;
        self.solver = Solver::Faber;
        let method = format_args!("faber of width {width:?}, up to {most_steps:?} steps");
        let outcome;
        (outcome, self.steps) = task.once(method, || {
            let budget = most_steps.min(Faber::most_steps(task));
            let mut run = Faber::new(task, width, budget)?;
            let outcome = unless_given_up(task.follow(&mut run, budget))?;
            let outcome = outcome.map(|it| it.unwrap_or(SeriesEnd::TooLong));
            Ok((outcome, self.steps + run.clock.steps))
        })?;
        match outcome {
            Some(SeriesEnd::Readings(readings)) => return Ok(Some(readings)),
            // The ellipse of a mode is wider by the rate at which it grows, but some growth is
            // borne.
            Some(SeriesEnd::TooNarrow { growth }) => {
                self.narrow_width = width + width.max(growth / 2.0)
            }
            Some(SeriesEnd::TooLong) => self.unsettled = most_steps,
            Some(SeriesEnd::TooSmall) | None => self.narrow_width = f64::INFINITY,
        }
        Ok(None)
    }

    fn below_the_absolute_error(&mut self) -> Result<Option<Vec<Reading>>> {
        if self.task.absolute == 0.0 || !self.task.derivatives.is_empty() {
            return Ok(None);
        }
        let (readings, iterations) = upper_bound::zeros(self.task, self.shifted)?;
        // It is the resolvent that this method would begin with.
        self.solver = Solver::Krylov;
        self.steps += iterations;
        Ok(readings)
    }

    /// Answers by uniformization for the times up to `limit`, and returns the others.
    fn early_times(&mut self, limit: f64) -> Result<(Vec<Reading>, &'a [f64])> {
        let task = self.task;
        let (times, later) = task
            .times
            .split_at(task.times.partition_point(|&time| time <= limit));
        if times.is_empty() {
            return Ok((Vec::new(), later));
        }
        Ok((self.at_the_full_rate(&Evolution { times, ..*task })?, later))
    }

    /// It gives up after the work of `most_steps` steps.
    fn krylov(&mut self, most_steps: f64) -> Result<Vec<Reading>> {
        let (task, shifted) = (self.task, self.shifted);
        let (head_start, steps) =
            task.once(format_args!("head start"), || Krylov::head_start(task))?;
        self.steps += steps;
        let (mut readings, times) = self.early_times(head_start)?;
        if !times.is_empty() {
            let later = Evolution { times, ..*task };
            let mut krylov = Krylov::new(&later, shifted, most_steps)?;
            let result = krylov.evolve(head_start);
            self.solver = Solver::Krylov;
            self.steps += krylov.steps();
            readings.extend(result?);
        }
        Ok(readings)
    }

    fn tr_bdf2(&mut self) -> Result<Vec<Reading>> {
        self.require_whole(Solver::TrBdf2)?;
        let (task, shifted) = (self.task, self.shifted);
        let (mut readings, times) = self.early_times(0.0)?;
        if !times.is_empty() {
            shifted.afford(TrBdf2::vectors(task))?;

            let later = Evolution { times, ..*task };
            let mut stepper = TrBdf2::new(&later, shifted);
            readings.extend(stepper.evolve()?);
            self.solver = Solver::TrBdf2;
            self.steps += stepper.steps;
        }
        Ok(readings)
    }
}
