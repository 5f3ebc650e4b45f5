//! Which method follows a chain over time. Each that `auto` tries gets no more work than the one
//! after it would take, so a wrong guess costs a small factor.

use super::faber::Faber;
use super::krylov::{Krylov, LEAST_RARITY};
use super::tr_bdf2::TrBdf2;
use super::uniformization::{Adaptation, Pass};
use super::upper_bound::UpperBounds;
use super::widths::WidthSearch;
use super::{Evolution, Reading, ShiftedChain, unless_given_up};
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Options, Solver};

/// Up to this many steps the Faber series saves under a third, which is too little to risk a try.
const STEPS_AGAINST_FABER: f64 = 70.0;
/// The weights of a Faber series for one time cost as much as a step of so many states, times the root
/// of the steps. Those of uniformization cost next to nothing once it has settled.
const WEIGHTS_OF_A_TIME: f64 = 500.0;
/// A step costs this many states more than it has.
const STATES_OF_A_STEP: f64 = 500.0;
/// The linear solves of the Krylov method seldom take less work than this many steps.
const STEPS_AGAINST_KRYLOV: f64 = 2e4;
/// One of their sweeps, with its share of the work on vectors, takes as long as this many steps.
const STEPS_OF_A_SWEEP: f64 = 2.0;
/// Where it eliminates, the chain is small, and its dense work makes a step this many times dearer.
const COST_OF_ELIMINATIONS: f64 = 5.0;
/// It gets this share of the time of uniformization, which may end early and has a proof.
const SHARE_OF_KRYLOV: f64 = 0.5;
/// It uniformizes its head start twice more, so from this share of the time on it saves nothing.
const MOST_HEAD_START: f64 = 0.2;
/// Past this many steps TR-BDF2 is faster.
const STEPS_AGAINST_TR_BDF2: f64 = 2e6;
/// A late time need not mean a stiff chain, which may settle long before.
const STEPS_TO_SETTLE: u64 = 200_000;
/// Where the cost of a solve is known, it is given the time of so many, as TR-BDF2 takes at least.
const SOLVES_OF_TR_BDF2: f64 = 5e3;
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
        widths: WidthSearch::new(task, shifted.afford(Faber::vectors(task)).is_ok()),
        upper_bounds: None,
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
    widths: WidthSearch<'a>,
    /// Once they have been sought.
    upper_bounds: Option<Option<UpperBounds>>,
    solver: Solver,
    steps: u64,
}

impl<'a> Attempts<'a> {
    fn automatic(&mut self) -> Result<Vec<Reading>> {
        let task = self.task;
        let steps = task.chain.fastest * task.horizon();
        let of_weights =
            WEIGHTS_OF_A_TIME * steps.sqrt() * task.times.len().saturating_sub(1) as f64;
        let of_steps = steps * (task.chain.generator.all_states() as f64 + STATES_OF_A_STEP);
        if steps <= STEPS_AGAINST_FABER || of_steps < of_weights {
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
            if let Some(readings) = self.below_the_absolute_error()? {
                return Ok(readings);
            }
            let is_eliminated = self.shifted.is_eliminated(1.0 / task.horizon())?;
            let share = SHARE_OF_KRYLOV
                / if is_eliminated {
                    COST_OF_ELIMINATIONS
                } else {
                    1.0
                };
            if let Some(readings) = self.by_turns((share * steps).min(STEPS_AGAINST_TR_BDF2))? {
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
            let is_first = allowed == STEPS_AGAINST_KRYLOV;
            // A turn starts anew, so one that the next would hardly outdo is left out.
            let is_last = allowed * TURN_FACTOR.sqrt() >= most_steps
                || !is_first && self.widths.next_width().is_none();
            let sweeps = if is_last { most_steps } else { allowed } / STEPS_OF_A_SWEEP;
            let before = self.steps;
            if let Some(readings) = unless_given_up(self.krylov(sweeps))? {
                return Ok(Some(readings));
            }
            let needs_more = (self.steps - before) as f64 >= sweeps;
            let task = self.task;
            if !is_last
                && self
                    .upper_bounds()?
                    .is_some_and(|it| it.rarity(task) < LEAST_RARITY)
            {
                return Ok(None);
            }
            if is_last || !needs_more {
                return self.faber(STEPS_AGAINST_TR_BDF2);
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
        let series = self.faber(STEPS_AGAINST_TR_BDF2)?;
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
        let implicit_is_faster = task.chain.fastest * task.horizon() > STEPS_AGAINST_TR_BDF2;
        if !implicit_is_faster || self.shifted.afford_whole(TrBdf2::vectors(task)).is_err() {
            return self.uniformization(task);
        }
        let of_a_solve = self
            .upper_bounds
            .iter()
            .flatten()
            .map(|it| it.cost)
            .sum::<f64>();
        let patience = STEPS_TO_SETTLE.max((SOLVES_OF_TR_BDF2 * of_a_solve) as u64);
        let options = &Options {
            max_iterations: Some(patience.min(task.options.max_iterations.unwrap_or(u64::MAX))),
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

    /// Tries Faber series on ever wider ellipses, each of at most about `most_steps` steps.
    fn faber(&mut self, most_steps: f64) -> Result<Option<Vec<Reading>>> {
        self.solver = Solver::Faber;
        self.widths.run(most_steps, &mut self.steps)
    }

    /// `None` if the solve for them fails.
    fn upper_bounds(&mut self) -> Result<Option<&UpperBounds>> {
        if self.upper_bounds.is_none() {
            let found = unless_given_up(UpperBounds::of(self.task, self.shifted))?;
            self.steps += found.as_ref().map_or(0, |it| it.iterations);
            self.upper_bounds = Some(found);
        }
        Ok(self.upper_bounds.iter().flatten().next())
    }

    fn below_the_absolute_error(&mut self) -> Result<Option<Vec<Reading>>> {
        let task = self.task;
        if task.absolute == 0.0 || !task.derivatives.is_empty() {
            return Ok(None);
        }
        // It is the resolvent that this method would begin with.
        self.solver = Solver::Krylov;
        Ok(self.upper_bounds()?.and_then(|bounds| bounds.zeros(task)))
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
        if most_steps.is_finite() && head_start > MOST_HEAD_START * task.horizon() {
            return Err(Error::accuracy("the waves last too long for `krylov`"));
        }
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
