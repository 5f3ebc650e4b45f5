//! Counts the iterations of a solve, shows them, enforces their limit, and saves them.

use kronmark_kronecker::Ranks;

use crate::checkpoint::Part;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};

use super::iterate::Iterate;
use super::policy;
use super::resumption::{Phase, Position, Recorded, Saving};

/// One solve's share in the record of a chain.
pub(super) struct Progress<'a> {
    iterations: &'a mut u64,
    history: &'a mut Vec<(u64, f64)>,
    limit: u64,
    /// The relative error that the solve aims at.
    pub tolerance: f64,
    pub options: &'a Options,
    /// Those that share the iterate.
    pub ranks: &'a Ranks,
    pub saving: Option<Saving<'a>>,
    /// The stage that it is in, as a checkpoint holds it.
    pub stage: Position,
    /// Where a checkpoint has left the confirmation, with its record if that is of use.
    pub resumed: (Phase, Option<Vec<u8>>),
}

impl<'a> Progress<'a> {
    pub fn new(
        iterations: &'a mut u64,
        history: &'a mut Vec<(u64, f64)>,
        tolerance: f64,
        options: &'a Options,
    ) -> Self {
        let allowed = options.max_iterations.unwrap_or(policy::MOST_ITERATIONS);
        Self {
            limit: iterations.saturating_add(allowed),
            iterations,
            history,
            tolerance,
            options,
            ranks: Ranks::alone(),
            saving: None,
            stage: Position::default(),
            resumed: Default::default(),
        }
    }

    pub fn iterations(&self) -> u64 {
        *self.iterations
    }

    /// Counts more iterations, after which the error is estimated at `error`.
    pub fn advance(&mut self, iterations: u64, error: f64) -> Result<()> {
        *self.iterations += iterations;
        if error.is_finite() {
            self.history.push((*self.iterations, error));
        }
        if *self.iterations > self.limit {
            return Err(self.shortfall("ran out of iterations"));
        }
        let fraction = error
            .is_finite()
            .then(|| (error.ln() / self.tolerance.ln()).clamp(0.0, 1.0));
        let error = error.is_finite().then_some(error);
        self.options
            .watch
            .step_with_error("solving", *self.iterations, fraction, error)
    }

    pub fn may_save(&self) -> bool {
        self.options.watch.checkpoint().is_some()
    }

    /// A safe point, from which the solve can go on with `x`, in the phase and with the record that
    /// `phase` gives.
    pub fn offer<'r, X: Iterate + ?Sized>(
        &self,
        x: &mut X,
        phase: impl FnOnce(&X) -> Recorded<'r>,
    ) -> Result<()> {
        let Some(saving) = self.saving.filter(|_| x.can_be_saved()) else {
            return Ok(());
        };
        if !saving.keeper.is_due() {
            return Ok(());
        }
        let (phase, record) = phase(x);
        let position = Position {
            phase,
            iterations: *self.iterations,
            history: self.history.clone(),
            ..self.stage.clone()
        };
        x.save_with(|values| (saving.save)(position, Part { values, record }))
    }

    /// A safe point from which it cannot go on.
    pub fn pass(&self) -> Result<()> {
        self.saving.map_or(Ok(()), |saving| saving.keeper.pass())
    }

    /// Does `work` that has no safe points.
    pub fn unprotected<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        match self.saving {
            Some(saving) => saving.keeper.unprotected(|| work(self)),
            None => work(self),
        }
    }

    pub fn shortfall(&self, what: &str) -> Error {
        let reached = self.history.last().map_or(String::new(), |(_, error)| {
            format!(" (last estimate of the error: {error:.1e})")
        });
        let method = match self.options.solver {
            Solver::Auto => "the solver".into(),
            solver => format!("`{solver}`"),
        };
        let message = format!(
            "the tolerance was not reached: {method} {what} after {} iterations{reached}",
            self.iterations
        );
        Error::accuracy(message).with_help(match self.options.solver {
            _ if self.options.max_iterations.is_some() => "allow more with `--max-iterations`",
            _ if self.ranks.are_several() => {
                "multilevel aggregation cannot be spread over ranks, and needs more `--memory` for one"
            }
            Solver::Auto => "try a larger `--tolerance`, or more `--memory`",
            _ => "try `--solver auto`",
        })
    }
}
