//! Runs an iteration to its tolerance, and confirms that it has no hidden slow mode.
//!
//! A mode that is slow enough looks like no change at all. So once every entry has roughly settled,
//! the iterate is disturbed and the iteration goes on: such a mode keeps the disturbance, and the
//! entries do not come back. All this is judged on the logarithms of all entries, so a set of
//! states counts even if the iterate has drained it.

use std::cell::OnceCell;

use serde::{Deserialize, Serialize};

use super::convergence::{Errors, Monitor};
use super::fingerprint::{Change, Fingerprint};
use super::iterate::Iterate;
use super::mixed::Mixed;
use super::policy::{self, Patience};
use super::probe::{Probe, Spreading, share_of_moves};
use super::progress::Progress;
use super::resumption::{Phase, Recorded};
use super::{System, spread_evenly};
use crate::chain::Generator;
use crate::error::Result;

/// Why an iteration gave no answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    /// It converges too slowly, or not at all.
    Stalled,
    /// It has stalled before it even found the sizes of the entries.
    Adrift,
    /// It seems to converge, but to a vector that depends on where it started.
    HiddenMode,
}

/// The estimated relative error of the values.
pub(super) type Outcome = std::result::Result<f64, Failure>;

/// What one cycle of an iteration did.
pub(super) struct Cycle {
    /// Sweeps or products.
    pub iterations: u64,
    /// The largest relative change that a correction made between them.
    pub corrected: f64,
}

/// What is known of one iteration on one chain. It holds for every source.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Confirmed {
    /// Once it is confirmed: the rate at which it converged.
    rate: Option<f64>,
    /// Whether the negligible states hide no well.
    pub drains: bool,
}

impl Confirmed {
    pub fn has_converged(self) -> bool {
        self.rate.is_some()
    }
}

pub(super) struct Run<'a, 'p, X: ?Sized> {
    /// Makes a cycle, given its number since the iterate was last changed from outside.
    pub cycle: &'a mut dyn FnMut(&mut X, usize) -> Result<Cycle>,
    /// The values that are wanted of an iterate. If there are none, its entries are.
    pub read: &'a dyn Fn(&X) -> Vec<f64>,
    pub patience: Patience,
    /// What the estimate of an error is multiplied by.
    pub caution: f64,
    pub progress: &'a mut Progress<'p>,
}

/// When an iteration is far enough, from its estimated errors, its last change and the iterate.
type Test<'a, X> = &'a dyn Fn(Errors, Change, &X) -> bool;

enum Goal<'a, X: ?Sized> {
    /// The start of a confirmation, which may be reached in single precision.
    Interim(Test<'a, X>),
    Answer(Test<'a, X>),
}

impl<'m> Run<'_, '_, Mixed<'m>> {
    /// As [`Self::solve`], but it first tries whether a [`Probe`] confirms a closed system.
    pub fn probe_and_solve(&mut self, x: &mut Mixed<'m>, known: &mut Confirmed) -> Result<Outcome> {
        let is_past = matches!(self.progress.resumed.0, Phase::Settling | Phase::Disturbed);
        if known.has_converged() || !x.system.closed || is_past {
            return self.solve(x, known);
        }
        let tolerance = self.progress.tolerance;
        let mut print = self.fingerprint(x);
        let probe = match std::mem::take(&mut self.progress.resumed) {
            (Phase::Probed { share, sweeps }, _) => Some(Probe::resume(x, share, sweeps)),
            (Phase::Probing { rough, sweeps }, Some(record)) => {
                let spreading = Spreading::resume(&record, rough, sweeps);
                Probe::spread(x, spreading, self.progress)?
            }
            _ => {
                let before = self.progress.iterations();
                let rough = Goal::Interim(&|_, change, _: &Mixed| change.largest <= policy::ROUGH);
                let guessing = &|_: &Mixed| (Phase::Guessing, &[][..]);
                if let Err(failure) = self.converge(x, &mut print, rough, 0.0, guessing)? {
                    return Ok(Err(failure));
                }
                let spreading =
                    Spreading::new(x, self.progress.iterations() - before, self.progress);
                Probe::spread(x, spreading, self.progress)?
            }
        };
        if let Some(probe) = probe {
            let growth = OnceCell::new();
            let is_solved = |errors: Errors, change: Change, x: &Mixed| {
                errors.values <= tolerance
                    && (growth.get_or_init(|| probe.least_growth(x)))
                        .is_none_or(|growth| change.largest <= growth)
            };
            x.record_in(&mut print);
            let probed = &|x: &Mixed| (probe.phase(x), &[][..]);
            let end = match self.converge(x, &mut print, Goal::Answer(&is_solved), 0.0, probed)? {
                Ok(end) => end,
                Err(failure) => return Ok(Err(failure)),
            };
            if probe.least_growth(x).is_some() {
                known.rate = Some(end.rate);
                return Ok(Ok(end.errors.values));
            }
        }
        drop(print);
        x.forget_outline();
        self.solve(x, known)
    }
}

impl Run<'_, '_, [f64]> {
    /// As [`Self::solve`], but plain sweeps that began in the initial marking confirm themselves if
    /// that stays a busy one. They are then a [`Probe`] that ran to the end: a set of
    /// states that is slow to fill would still be growing.
    pub fn fill_and_solve(
        &mut self,
        chain: &dyn Generator,
        system: &System,
        x: &mut [f64],
        known: &mut Confirmed,
    ) -> Result<Outcome> {
        if matches!(self.progress.resumed.0, Phase::Filling) {
            self.progress.resumed = Default::default();
            let (mut print, tolerance) = (self.fingerprint(x), self.progress.tolerance);
            let is_busy =
                |x: &[f64]| share_of_moves(chain, x, system.origin) >= policy::BUSY_ORIGIN;
            let is_over = |errors: Errors, _, x: &[f64]| {
                (errors.values <= tolerance && errors.entries <= policy::SETTLED) || !is_busy(x)
            };
            let filling = &|_: &[f64]| (Phase::Filling, &[][..]);
            let end = match self.converge(x, &mut print, Goal::Answer(&is_over), 0.0, filling)? {
                Ok(end) => end,
                Err(_) => return Ok(Err(Failure::Stalled)),
            };
            if is_busy(x) {
                known.rate = Some(end.rate);
                return Ok(Ok(end.errors.values));
            }
            // Probability that leaves the initial marking for good may have a long way to go.
            spread_evenly(chain, x);
        }
        self.solve(x, known)
    }
}

/// Where an iteration ended.
struct End {
    errors: Errors,
    rate: f64,
}

impl<X: Iterate + ?Sized> Run<'_, '_, X> {
    pub fn solve(&mut self, x: &mut X, known: &mut Confirmed) -> Result<Outcome> {
        let (mut print, tolerance) = (self.fingerprint(x), self.progress.tolerance);
        // Only a confirmation needs the entries to be more accurate than the values.
        let settled = known.rate.map_or(0.0, |_| tolerance).max(policy::SETTLED);
        let is_settled = |errors: Errors, _, _: &X| errors.entries <= settled;
        let is_solved = |errors: Errors, change, x: &X| {
            errors.values <= tolerance && is_settled(errors, change, x)
        };
        let mut undisturbed = match std::mem::take(&mut self.progress.resumed) {
            (Phase::Disturbed, Some(record)) => Some(print.with_record(&record)),
            _ => None,
        };
        let settling = (Phase::Settling, &[][..]);
        if !known.has_converged() && undisturbed.is_none() {
            let goal = Goal::Interim(&is_settled);
            if let Err(failure) = self.converge(x, &mut print, goal, 0.0, &|_| settling)? {
                return Ok(Err(failure));
            }
            undisturbed = Some(print.clone());
            x.disturb(self.progress.iterations(), self.progress.ranks);
            x.record_in(&mut print);
        }
        let phase = (undisturbed.as_ref()).map_or(settling, |it| (Phase::Disturbed, it.record()));
        let rate = known.rate.unwrap_or(0.0);
        let end = match self.converge(x, &mut print, Goal::Answer(&is_solved), rate, &|_| phase)? {
            Ok(end) => end,
            Err(failure) => return Ok(Err(failure)),
        };
        if let Some(undisturbed) = undisturbed {
            if print.distance(&undisturbed) > policy::SETTLED + end.errors.entries {
                return Ok(Err(Failure::HiddenMode));
            }
            known.rate = Some(end.rate);
        }
        Ok(Ok(end.errors.values))
    }

    fn fingerprint(&self, x: &X) -> Fingerprint {
        match (self.read)(x).is_empty() {
            true => Fingerprint::entrywise(x, self.progress.ranks),
            false => Fingerprint::in_blocks(x, self.progress.ranks),
        }
    }

    /// Iterates until the `goal` is met. `phase` tells a checkpoint what an iterate is.
    fn converge<'r>(
        &mut self,
        x: &mut X,
        print: &mut Fingerprint,
        goal: Goal<X>,
        known_rate: f64,
        phase: &dyn Fn(&X) -> Recorded<'r>,
    ) -> Result<std::result::Result<End, Failure>> {
        let mut monitor = Monitor::new((self.read)(x), known_rate, self.caution);
        let mut doubles_owed = 0u32;
        while !monitor.has_stalled(self.patience) {
            let was_single = x.is_single();
            let cycle = (self.cycle)(x, monitor.cycles())?;
            let (values, change) = ((self.read)(x), x.record_in(print));
            if self.progress.ranks.any(x.is_lost()) || values.iter().any(|value| value.is_nan()) {
                break;
            }
            let errors = monitor.observe(values, change);
            self.progress.advance(cycle.iterations, errors.values)?;
            // Sweeps and corrections that undo each other would also look like no change.
            let is_consistent =
                cycle.corrected <= policy::MOST_UNDONE * change.largest + self.progress.tolerance;
            doubles_owed = match was_single {
                true => policy::CYCLES_IN_DOUBLE,
                false => doubles_owed.saturating_sub(1),
            };
            let is_met = match goal {
                Goal::Interim(test) => is_consistent && test(errors, change, x),
                Goal::Answer(test) if x.is_single() => {
                    // Doubles take over where the cycles that they are owed promise to be the last.
                    let gain = monitor.rate.powi(policy::CYCLES_IN_DOUBLE as i32);
                    if test(errors.times(gain), change.times(gain), x) {
                        x.widen();
                    }
                    false
                }
                Goal::Answer(test) => is_consistent && doubles_owed == 0 && test(errors, change, x),
            };
            if change.largest <= policy::SINGLE_NOISE {
                x.widen();
            }
            if is_met {
                let rate = monitor.rate;
                return Ok(Ok(End { errors, rate }));
            }
            self.progress.offer(x, phase)?;
        }
        Ok(Err(match monitor.is_adrift() {
            true => Failure::Adrift,
            false => Failure::Stalled,
        }))
    }
}
