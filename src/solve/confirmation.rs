//! Runs an iteration to its tolerance, and confirms that it has no hidden slow mode.
//!
//! A mode that is slow enough looks like no change at all. So once every entry has roughly settled,
//! the iterate is disturbed and the iteration goes on: such a mode keeps the disturbance, and the
//! entries do not come back. All this is judged on the logarithms of all entries, so a set of
//! states counts even if the iterate has drained it.

use std::cell::OnceCell;

use serde::{Deserialize, Serialize};

use super::convergence::{Errors, Monitor};
use super::fingerprint::{Change, Fingerprint, disturb};
use super::number::Number;
use super::policy::{self, Patience};
use super::probe::{Probe, Spreading, share_of_moves};
use super::progress::Progress;
use super::resumption::{Phase, Recorded};
use super::{System, spread_evenly};
use crate::chain::{Entrywise, Generator};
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

pub(super) struct Run<'a, 'p, T> {
    /// Makes a cycle, given its number since the iterate was last changed from outside.
    pub cycle: &'a mut dyn FnMut(&mut [T], usize) -> Result<Cycle>,
    /// The values that are wanted of an iterate. If there are none, its entries are.
    pub read: &'a dyn Fn(&[T]) -> Vec<f64>,
    pub patience: Patience,
    /// What the estimate of an error is multiplied by.
    pub caution: f64,
    pub progress: &'a mut Progress<'p>,
}

/// When an iteration is far enough, from its estimated errors, its last change and the iterate.
type Goal<'a, T> = &'a dyn Fn(Errors, Change, &[T]) -> bool;

impl Run<'_, '_, f64> {
    /// As [`Self::solve`], but it first tries whether a [`Probe`] confirms the closed `system`.
    pub fn probe_and_solve(
        &mut self,
        chain: &dyn Entrywise,
        system: &System,
        x: &mut [f64],
        known: &mut Confirmed,
    ) -> Result<Outcome> {
        let is_past = matches!(self.progress.resumed.0, Phase::Settling | Phase::Disturbed);
        if known.rate.is_some() || !system.closed || is_past {
            return self.solve(x, known);
        }
        let (tolerance, ranks) = (self.progress.tolerance, system.ranks);
        let mut print = self.fingerprint(x);
        let probe = match std::mem::take(&mut self.progress.resumed) {
            (Phase::Probed { share, sweeps }, _) => Some(Probe::resume(x, share, sweeps, ranks)),
            (Phase::Probing { rough, sweeps }, Some(record)) => {
                let spreading = Spreading::resume(&record, rough, sweeps, ranks);
                Probe::spread(chain, system, x, spreading, self.progress)?
            }
            _ => {
                let before = self.progress.iterations();
                let is_rough = |_, change: Change, _: &[f64]| change.largest <= policy::ROUGH;
                let guessing = &|_: &[f64]| (Phase::Guessing, &[][..]);
                if let Err(failure) = self.converge(x, &mut print, &is_rough, 0.0, guessing)? {
                    return Ok(Err(failure));
                }
                let spreading = Spreading::new(chain, x, self.progress.iterations() - before);
                Probe::spread(chain, system, x, spreading, self.progress)?
            }
        };
        if let Some(probe) = probe {
            let growth = OnceCell::new();
            let is_solved = |errors: Errors, change: Change, x: &[f64]| {
                errors.values <= tolerance
                    && (growth.get_or_init(|| probe.least_growth(x)))
                        .is_none_or(|growth| change.largest <= growth)
            };
            print.update(x);
            let probed = &|x: &[f64]| (probe.phase(x), &[][..]);
            let end = match self.converge(x, &mut print, &is_solved, 0.0, probed)? {
                Ok(end) => end,
                Err(failure) => return Ok(Err(failure)),
            };
            if probe.least_growth(x).is_some() {
                known.rate = Some(end.rate);
                return Ok(Ok(end.errors.values));
            }
        }
        drop(print);
        self.solve(x, known)
    }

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
            let end = match self.converge(x, &mut print, &is_over, 0.0, filling)? {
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

impl<T: Number> Run<'_, '_, T> {
    pub fn solve(&mut self, x: &mut [T], known: &mut Confirmed) -> Result<Outcome> {
        let (mut print, tolerance) = (self.fingerprint(x), self.progress.tolerance);
        // Only a confirmation needs the entries to be more accurate than the values.
        let settled = known.rate.map_or(0.0, |_| tolerance).max(policy::SETTLED);
        let is_settled = |errors: Errors, _, _: &[T]| errors.entries <= settled;
        let is_solved = |errors: Errors, change, x: &[T]| {
            errors.values <= tolerance && is_settled(errors, change, x)
        };
        let mut undisturbed = match std::mem::take(&mut self.progress.resumed) {
            (Phase::Disturbed, Some(record)) => Some(print.with_record(&record)),
            _ => None,
        };
        let settling = (Phase::Settling, &[][..]);
        if known.rate.is_none() && undisturbed.is_none() {
            if let Err(failure) = self.converge(x, &mut print, &is_settled, 0.0, &|_| settling)? {
                return Ok(Err(failure));
            }
            undisturbed = Some(print.clone());
            disturb(x, self.progress.iterations(), self.progress.ranks);
            print.update(x);
        }
        let phase = (undisturbed.as_ref()).map_or(settling, |it| (Phase::Disturbed, it.record()));
        let rate = known.rate.unwrap_or(0.0);
        let end = match self.converge(x, &mut print, &is_solved, rate, &|_| phase)? {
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

    fn fingerprint(&self, x: &[T]) -> Fingerprint {
        match (self.read)(x).is_empty() {
            true => Fingerprint::entrywise(x, self.progress.ranks),
            false => Fingerprint::in_blocks(x, self.progress.ranks),
        }
    }

    /// Iterates until the `goal` is met. `phase` tells a checkpoint what an iterate is.
    fn converge<'r>(
        &mut self,
        x: &mut [T],
        print: &mut Fingerprint,
        goal: Goal<T>,
        known_rate: f64,
        phase: &dyn Fn(&[T]) -> Recorded<'r>,
    ) -> Result<std::result::Result<End, Failure>> {
        let mut monitor = Monitor::new((self.read)(x), known_rate, self.caution);
        while !monitor.has_stalled(self.patience) {
            let cycle = (self.cycle)(x, monitor.cycles())?;
            let (values, change) = ((self.read)(x), print.update(x));
            let is_lost = x.first().is_some_and(|value| value.get().is_nan());
            if self.progress.ranks.any(is_lost) || values.iter().any(|value| value.is_nan()) {
                break;
            }
            let errors = monitor.observe(values, change);
            self.progress.advance(cycle.iterations, errors.values)?;
            // Sweeps and corrections that undo each other would also look like no change.
            let is_consistent =
                cycle.corrected <= policy::MOST_UNDONE * change.largest + self.progress.tolerance;
            if is_consistent && goal(errors, change, x) {
                let rate = monitor.rate;
                return Ok(Ok(End { errors, rate }));
            }
            self.progress.offer(x, || phase(x))?;
        }
        Ok(Err(match monitor.is_adrift() {
            true => Failure::Adrift,
            false => Failure::Stalled,
        }))
    }
}
