//! The balance equations over one set of markings, and their solution so far.

use std::sync::{Arc, Weak};

use kronmark_kronecker::{Descriptor, Function, Layout, Ranks, RightHandSide, Vector};
use kronmark_mdd::Node;

use crate::analysis::ctmc::{Ctmc, LastSolution};
use crate::analysis::log::Log;
use crate::analysis::over_time;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};
use crate::solve::{Equations, Readout, Saving};

pub(in crate::analysis) struct LinearSystem {
    pub(super) set: Node,
    pub layout: Arc<Layout>,
    pub(super) equations: Equations,
    rates: Weak<Descriptor>,
    /// In a set that is passed through, the initial state, if this rank holds it.
    pub(super) start: Option<usize>,
    pub x: Vector,
    /// The estimated relative error of the last solve.
    pub(super) error: f64,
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
        system.equations.origin = ctmc.start_in_share(&system.layout)?;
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
        system.start = ctmc.start_in_share(&system.layout)?;
        Ok(system)
    }

    fn new(
        ctmc: &mut Ctmc,
        set: Node,
        is_closed: bool,
        ranks: &Ranks,
        options: &Options,
    ) -> Result<Self> {
        refuse_method_over_time(options)?;
        let subchain = ctmc.shared_subchain(set, ranks, options)?;
        let mut equations = subchain.equations(is_closed, &Function::default())?;
        let rates = Arc::downgrade(&ctmc.rates()?);
        let last = ctmc.last_solution.take();
        let is_alike = |last: &LastSolution| Arc::ptr_eq(&last.layout, &subchain.layout);
        let last = last.filter(|last| is_alike(last) && equations.solver != Solver::Lu);
        let has_same_rates = last.as_ref().is_some_and(|last| last.rates.ptr_eq(&rates));
        let (x, error) = match last.map(|last| (last.eliminated, last.experience, last.x)) {
            Some((None, experience, x)) => {
                if has_same_rates {
                    equations.resume(experience)?;
                }
                (x, f64::INFINITY)
            }
            // Its factors are gone, but values alone need none.
            Some((Some(error), experience, x))
                if has_same_rates && experience.holds_for(options) && !options.has_extras() =>
            {
                equations.solver = Solver::Lu;
                (x, error)
            }
            _ => (equations.uniform(), f64::INFINITY),
        };
        Ok(Self {
            set,
            layout: subchain.layout,
            equations,
            rates,
            start: None,
            x,
            error,
        })
    }

    /// Improves the solution until what is `wanted` is within `tolerance`. Returns the estimated
    /// relative error.
    pub fn solve(&mut self, wanted: Readout, tolerance: f64) -> Result<f64> {
        self.solve_and_save(wanted, tolerance, None)
    }

    pub(super) fn solve_and_save(
        &mut self,
        wanted: Readout,
        tolerance: f64,
        saving: Option<Saving>,
    ) -> Result<f64> {
        if self.error > tolerance {
            // A solve that fails leaves a vector of which nothing is known.
            self.error = f64::INFINITY;
            let source = self.source();
            self.error =
                self.equations
                    .forward_and_save(source, &mut self.x, wanted, tolerance, saving)?;
        }
        Ok(self.error)
    }

    pub(super) fn source(&self) -> RightHandSide<'static> {
        self.start.map_or(RightHandSide::None, RightHandSide::Point)
    }

    /// Logs how it was solved, and leaves its solution for the next solve over the same set.
    pub fn finish(self, ctmc: &mut Ctmc, options: &Options, log: &mut Log) {
        record(&self.equations, self.error, options, log);
        ctmc.last_solution = Some(LastSolution {
            eliminated: (self.equations.solver == Solver::Lu).then_some(self.error),
            layout: self.layout,
            x: self.x,
            rates: self.rates,
            experience: self.equations.experience(),
        });
    }
}

/// Logs the solves of `equations`, the last of which had this `error`.
pub(super) fn record(equations: &Equations, error: f64, options: &Options, log: &mut Log) {
    let (asked, used) = (options.solver, equations.solver);
    if asked != Solver::Auto && asked != used {
        log.note(format!(
            "`{asked}` could not give a confirmed solution of this chain, so `{used}` took over"
        ));
    }
    log.record(
        options,
        used,
        equations.iterations,
        error,
        &equations.history,
    );
}

pub(in crate::analysis) fn refuse_method_over_time(options: &Options) -> Result<()> {
    if !over_time::is_method(options.solver) {
        return Ok(());
    }
    Err(Error::usage(format!(
        "`{}` is a method over time, and this question has no time",
        options.solver
    )))
}
