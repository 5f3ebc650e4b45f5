//! What an answer says beside its values: the method that found them, and notes.

use crate::answer::Method;
use crate::options::{Options, Solver, Storage};

#[derive(Default)]
pub(super) struct Log {
    pub method: Option<Method>,
    pub notes: Vec<String>,
}

impl Log {
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Adds one solve, with its estimated relative `error`.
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
