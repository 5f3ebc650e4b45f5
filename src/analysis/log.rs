//! What an answer says beside its values: the method that found them, and notes.

use crate::answer::Method;
use crate::options::{Options, Solver, Storage};

#[derive(Default)]
pub(super) struct Log {
    pub method: Option<Method>,
    pub notes: Vec<String>,
    /// Whether a set of markings was decided by values that are not proved.
    pub rests_on_estimate: bool,
}

impl Log {
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Adds one solve, with its relative `error`.
    pub fn record(
        &mut self,
        options: &Options,
        solver: Solver,
        iterations: u64,
        error: f64,
        convergence: &[(u64, f64)],
    ) {
        let storage = match (options.storage, solver) {
            (Storage::Auto, Solver::Lu) => Storage::Sparse,
            (Storage::Auto, _) => Storage::BlockKronecker,
            (asked, _) => asked,
        };
        self.add(Method {
            storage,
            solver,
            iterations,
            error,
            residual: error,
            convergence: convergence.to_vec(),
        });
    }

    /// Runs `solve`, which only adds digits to what has been found for a chain of so many `states`.
    /// It may take a few times the work so far, and leaves nothing here but its count of iterations.
    pub fn aside<T>(
        &mut self,
        states: f64,
        options: &Options,
        solve: impl FnOnce(&Options, &mut Self) -> T,
    ) -> T {
        let cheap = (1e8 / states).clamp(1e3, 2e4) as u64;
        // The method of last resort has taken too long already.
        let repeatable = self
            .method
            .as_ref()
            .filter(|it| it.solver != Solver::TrBdf2);
        let allowed = cheap + 4 * repeatable.map_or(0, |method| method.iterations);
        let allowed = allowed.min(options.max_iterations.unwrap_or(u64::MAX));
        let options = Options {
            max_iterations: Some(allowed),
            ..options.clone()
        };
        let mut own = Self::default();
        let solved = solve(&options, &mut own);
        if let (Some(method), Some(own)) = (&mut self.method, own.method) {
            method.iterations += own.iterations;
        }
        solved
    }

    /// The method that is named is the one that iterated most.
    pub fn add(&mut self, solve: Method) {
        let method = self.method.get_or_insert_default();
        if solve.iterations >= method.iterations {
            method.storage = solve.storage;
            method.solver = solve.solver;
            method.convergence = solve.convergence;
        }
        method.iterations += solve.iterations;
        method.error = method.error.max(solve.error);
        method.residual = method.error;
    }
}
