//! Finds an ellipse on which a Faber series serves, by trying ever wider ones.

use super::faber::{Faber, SeriesEnd};
use super::{Evolution, Reading, unless_given_up};
use crate::error::Result;

/// The narrowest ellipse is this wide, over the root of the steps. That adds a quarter to the
/// length of Chebyshev's series.
const NARROWEST: f64 = 2.0;
/// A series on a wider ellipse would save less than half the steps.
const WIDEST: f64 = 0.4;
/// The terms of a series settle no faster than at the rate of its width, so one that is to settle
/// is given this much.
const WIDTH_TO_SETTLE: f64 = 1.0 / 8.0;

pub(super) struct WidthSearch<'a> {
    task: &'a Evolution<'a>,
    /// Series on narrower ellipses than this have been found to fail.
    narrow_width: f64,
    /// The steps within which a series has been found not to settle.
    unsettled: f64,
}

impl<'a> WidthSearch<'a> {
    /// No series is tried unless its vectors `fit` in memory.
    pub fn new(task: &'a Evolution<'a>, fit: bool) -> Self {
        let steps = task.chain.fastest * task.horizon();
        let may_serve =
            fit && task.derivatives.is_empty() && Faber::is_precise_enough(steps, task.tolerance);
        Self {
            task,
            narrow_width: if may_serve { 0.0 } else { f64::INFINITY },
            unsettled: 0.0,
        }
    }

    /// That of the narrowest ellipse on which a series may still serve.
    pub fn next_width(&self) -> Option<f64> {
        let steps = self.task.chain.fastest * self.task.horizon();
        Some(self.narrow_width.max(NARROWEST / steps.sqrt())).filter(|&width| width <= WIDEST)
    }

    /// Tries series of at most about `most_steps` steps each, and adds those to `taken`.
    pub fn run(&mut self, most_steps: f64, taken: &mut u64) -> Result<Option<Vec<Reading>>> {
        let steps = self.task.chain.fastest * self.task.horizon();
        let length = |width| Faber::length(steps, width);
        // A chain that comes to rest early needs far fewer terms than any whole series has.
        if let Some(shortest) = self.next_width().map(length)
            && (self.narrow_width, self.unsettled) == (0.0, 0.0)
            && length(WIDTH_TO_SETTLE) > 2.0 * shortest
            && let Some(readings) = self.series(WIDTH_TO_SETTLE, shortest.min(most_steps), taken)?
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
            let readings = self.series(width, most_steps, taken)?;
            if readings.is_some() || self.narrow_width <= width {
                return Ok(readings);
            }
        }
        Ok(None)
    }

    fn series(
        &mut self,
        width: f64,
        most_steps: f64,
        taken: &mut u64,
    ) -> Result<Option<Vec<Reading>>> {
        let task = self.task;
        let method = format_args!("faber of width {width:?}, up to {most_steps:?} steps");
        let outcome;
        (outcome, *taken) = task.once(method, || {
            let budget = most_steps.min(Faber::most_steps(task));
            let mut run = Faber::new(task, width, budget)?;
            let outcome = unless_given_up(task.follow(&mut run, budget))?;
            let outcome = outcome.map(|it| it.unwrap_or(SeriesEnd::TooLong));
            Ok((outcome, *taken + run.clock.steps))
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
}
