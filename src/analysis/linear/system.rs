//! The balance equations over one set of markings, and their solution so far.

use std::sync::Arc;

use kronmark_kronecker::{Function, Layout, Ranks, RightHandSide, Vector};
use kronmark_mdd::Node;

use crate::analysis::ctmc::{Ctmc, InitialVector, LastSolution};
use crate::analysis::log::Log;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::{Accuracy, Equations, Saving};

pub(in crate::analysis) struct LinearSystem {
    pub(super) set: Node,
    pub layout: Arc<Layout>,
    pub(super) equations: Equations,
    /// In a set that is passed through, where that begins.
    pub(super) start: Option<InitialVector>,
    pub x: Vector,
    pub accuracy: Accuracy,
    /// The least tolerance that a proof has been tried for, since `x` last changed otherwise.
    tried: f64,
}

impl LinearSystem {
    /// For the stationary distribution of a closed class.
    pub fn stationary(
        ctmc: &mut Ctmc,
        class: Node,
        ranks: &Ranks,
        options: &Options,
    ) -> Result<Self> {
        let mut system = Self::new(ctmc, class, true, ranks, options)?;
        (system.equations).set_origin(ctmc.start_in_share(&system.layout)?);
        Ok(system)
    }

    /// For the time spent in each marking of `set`, from the initial one until the set is left.
    pub fn until_exit(
        ctmc: &mut Ctmc,
        set: Node,
        ranks: &Ranks,
        options: &Options,
    ) -> Result<Self> {
        let mut system = Self::new(ctmc, set, false, ranks, options)?;
        system.start = Some(ctmc.initial_vector(&system.layout)?);
        Ok(system)
    }

    fn new(
        ctmc: &mut Ctmc,
        set: Node,
        is_closed: bool,
        ranks: &Ranks,
        options: &Options,
    ) -> Result<Self> {
        options.require_method(false)?;
        let subchain = ctmc.shared_subchain(set, ranks, options)?;
        let mut equations = subchain.equations(is_closed, &Function::default())?;
        if !ctmc.is_storable(set, options) {
            ctmc.free_rates();
        }
        let last = ctmc.take_solution();
        let is_alike = |last: &LastSolution| Arc::ptr_eq(&last.layout, &subchain.layout);
        let (x, accuracy) =
            match last.filter(|last| is_alike(last) && equations.solver() != Solver::Lu) {
                None => (equations.uniform(), Accuracy::UNKNOWN),
                Some(last) if last.is_outdated || !last.choice.holds_for(options) => {
                    equations.work.tuning = last.tuning;
                    (last.x, Accuracy::UNKNOWN)
                }
                // Values alone need nothing that the method has built, such as its factors.
                Some(last)
                    if last.accuracy.bound <= options.tolerance / 2.0 && !options.has_extras() =>
                {
                    equations.inherit(last.choice);
                    (last.x, last.accuracy)
                }
                Some(last) => {
                    equations.resume(last.choice)?;
                    (last.x, Accuracy::UNKNOWN)
                }
            };
        Ok(Self {
            set,
            layout: subchain.layout,
            equations,
            start: None,
            x,
            accuracy,
            tried: f64::INFINITY,
        })
    }

    /// Proves every entry to `tolerance`, or as near to that as rounding allows.
    pub fn prove(&mut self, tolerance: f64, saving: Option<Saving>) -> Result<()> {
        let Accuracy { error, bound, .. } = self.accuracy;
        let is_enough = error <= tolerance && (bound == error || self.tried.is_finite());
        if is_enough || self.tried <= tolerance || self.tried < error {
            return Ok(());
        }
        // A solve that fails leaves a vector of which nothing is known.
        (self.accuracy, self.tried) = (Accuracy::UNKNOWN, f64::INFINITY);
        let source = source_of(&self.start);
        self.accuracy = (self.equations).prove(source, &mut self.x, tolerance, saving)?;
        self.tried = tolerance;
        Ok(())
    }

    /// Proves it again in numbers that do not underflow, if it can, and says whether it has.
    pub fn prove_in_extended_range(&mut self, tolerance: f64) -> Result<bool> {
        if !self.equations.extend_range()? {
            return Ok(false);
        }
        (self.accuracy, self.tried) = (Accuracy::UNKNOWN, f64::INFINITY);
        self.prove(tolerance, None).map(|()| true)
    }

    /// Improves a proved solution to `tolerance`, for a derivative or the like. Returns the
    /// estimated relative error of each entry.
    pub fn improve(&mut self, tolerance: f64) -> Result<f64> {
        if self.accuracy.error > tolerance {
            (self.accuracy, self.tried) = (Accuracy::UNKNOWN, f64::INFINITY);
            let source = source_of(&self.start);
            self.accuracy.error = self.equations.estimate(source, &mut self.x, tolerance)?;
        }
        Ok(self.accuracy.error)
    }

    pub(super) fn source(&self) -> RightHandSide<'_> {
        source_of(&self.start)
    }

    /// Logs how it was solved, and leaves its solution for the next solve over the same set.
    pub fn finish(self, ctmc: &mut Ctmc, options: &Options, log: &mut Log) {
        record(&self.equations, self.accuracy.error, options, log);
        ctmc.leave_solution(LastSolution {
            accuracy: self.accuracy,
            layout: self.layout,
            x: self.x,
            is_outdated: false,
            choice: self.equations.choice(),
            tuning: self.equations.work.tuning,
        });
    }
}

/// Logs the solves of `equations`, the last of which had this `error`.
pub(super) fn record(equations: &Equations, error: f64, options: &Options, log: &mut Log) {
    let (asked, used) = (options.solver, equations.solver());
    if asked != Solver::Auto && asked != used {
        log.note(format!(
            "`{asked}` could not prove a solution of this chain, so `{used}` took over"
        ));
    }
    log.record(
        options,
        used,
        equations.work.iterations,
        error,
        &equations.work.history,
    );
}

fn source_of(start: &Option<InitialVector>) -> RightHandSide<'_> {
    start
        .as_ref()
        .map_or(RightHandSide::None, InitialVector::as_source)
}
