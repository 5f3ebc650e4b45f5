//! What an answer says beside its values: the method that found them, and notes.

use std::time::Duration;

use super::ctmc::MarkingCounts;
use crate::answer::{Answer, Method, Timings};
use crate::model::Model;
use crate::options::{Options, Solver, Storage};

#[derive(Default)]
pub(super) struct Log {
    pub method: Option<Method>,
    pub notes: Vec<String>,
    /// Whether a set of markings was decided by values that are not proved.
    pub rests_on_estimate: bool,
    pub reductions: Vec<String>,
    pub counts: Option<MarkingCounts>,
    /// Each place that was cut, with the most tokens that it was allowed.
    truncation: Vec<(String, i64)>,
    /// The states of the largest chain that was solved.
    solved_states: f64,
    timings: Timings,
}

impl Log {
    pub fn reduces(&mut self, words: String) {
        if !self.reductions.contains(&words) {
            self.reductions.push(words);
        }
    }

    pub fn solves(&mut self, states: f64) {
        self.solved_states = self.solved_states.max(states);
    }

    pub fn solved_states(&self) -> f64 {
        self.solved_states
    }

    pub fn truncates(&mut self, place: String, limit: i64) {
        match self.truncation.iter_mut().find(|known| known.0 == place) {
            Some(known) => known.1 = known.1.max(limit),
            None => self.truncation.push((place, limit)),
        }
    }

    pub fn spends(&mut self, timings: Timings) {
        self.timings.explore += timings.explore;
        self.timings.decompose += timings.decompose;
    }

    /// Adds all that `other` says.
    pub fn absorb(&mut self, other: Self) {
        other.method.into_iter().for_each(|method| self.add(method));
        other.notes.into_iter().for_each(|note| self.note(note));
        other
            .reductions
            .into_iter()
            .for_each(|words| self.reduces(words));
        (other.truncation.into_iter()).for_each(|(place, limit)| self.truncates(place, limit));
        self.rests_on_estimate |= other.rests_on_estimate;
        self.counts = other.counts.or(self.counts.take());
        self.solves(other.solved_states);
        self.spends(other.timings);
    }

    /// The answer to a question that has `taken` so long, with all but its results.
    pub fn into_answer(self, model: &Model, taken: Duration) -> Answer {
        let (states, tangible) = self.counts.unzip();
        let solve = taken.saturating_sub(self.timings.explore + self.timings.decompose);
        Answer {
            parameters: (model.parameters.iter())
                .map(|it| (it.name.clone(), it.value))
                .collect(),
            states,
            tangible: tangible.flatten(),
            solved_states: (self.solved_states > 0.0).then(|| self.solved_states.to_string()),
            reductions: self.reductions,
            truncation: self.truncation,
            method: self.method,
            timings: Timings {
                solve,
                ..self.timings
            },
            notes: self.notes,
            ..Answer::default()
        }
    }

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
            convergence: convergence.to_vec(),
        });
    }

    /// Runs `solve`, which only adds digits to what has been found.
    /// It may take a few times the work so far, and leaves nothing here but its count of iterations.
    pub fn aside<T>(
        &mut self,
        options: &Options,
        solve: impl FnOnce(&Options, &mut Self) -> T,
    ) -> T {
        let cheap = (1e8 / self.solved_states).clamp(1e3, 2e4) as u64;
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
    }
}
