//! The same long-run measures by every storage and solver that fits.

use crate::answer::{Answer, Crosscheck, Trial};
use crate::error::{ErrorKind, Result};
use crate::options::{Options, Reduce, Solver, Storage};

/// Asks `solve` for the values by the default method, and then by each of the others.
pub(super) fn by_every_method(
    options: &Options,
    mut solve: impl FnMut(&Options) -> Result<Answer>,
) -> Result<Crosscheck> {
    let mut solve_by = |storage, solver| {
        solve(&Options {
            storage,
            solver,
            reduce: Reduce::None,
            sensitivity: false,
            conditioning: false,
            ..options.clone()
        })
    };
    let answer = solve_by(Storage::Auto, Solver::Auto)?;
    let states = answer.states.as_ref().and_then(|count| count.parse().ok());
    let mut trials = Vec::new();
    for &storage in Storage::ALL {
        for &solver in Solver::ALL {
            if !is_worth_trying(storage, solver, states.unwrap_or(usize::MAX)) {
                continue;
            }
            match solve_by(storage, solver) {
                Err(error) if error.kind() == ErrorKind::Usage => {}
                answer => trials.push(Trial {
                    storage,
                    solver,
                    answer,
                }),
            }
            options.watch.check()?;
        }
    }
    Ok(compare(answer, trials, options))
}

/// The slow storages and elimination are left out where they would take minutes.
fn is_worth_trying(storage: Storage, solver: Solver, states: usize) -> bool {
    let most = match (storage, solver) {
        (Storage::Auto, _) | (_, Solver::Auto) => 0,
        (Storage::Dense, _) => 3000,
        (_, Solver::Lu) => 10_000,
        (Storage::Kronecker, _) => 100_000,
        (Storage::Sparse, _) => 1_000_000,
        (Storage::BlockKronecker, _) => usize::MAX,
    };
    states <= most
}

/// Whether `trial` found its values by another solver than `answer` did. One that handed over to
/// another solver has not, and neither has the same solver on another storage.
fn is_independent(trial: &Trial, answer: &Answer) -> bool {
    let solver_of = |answer: &Answer| answer.method.as_ref().map(|method| method.solver);
    // A value that is read off the diagram has no solver to doubt.
    trial.answer.as_ref().is_ok_and(|own| {
        solver_of(answer)
            .is_none_or(|default| solver_of(own) == Some(trial.solver) && trial.solver != default)
    })
}

fn compare(mut answer: Answer, trials: Vec<Trial>, options: &Options) -> Crosscheck {
    let value_in = |trial: &Trial, measure: usize| {
        let outcome = &trial.answer.as_ref().ok()?.results[measure];
        outcome.error.is_none().then(|| outcome.value.number())
    };
    let mut spreads = Vec::new();
    let mut agrees = true;
    let mut unconfirmed = Vec::new();
    for (measure, outcome) in answer.results.iter().enumerate() {
        let own = outcome.value.number();
        let values = trials.iter().filter_map(|trial| value_in(trial, measure));
        let least = values.clone().fold(own, f64::min);
        let most = values.fold(own, f64::max);
        let range = if least == most { 0.0 } else { most - least };
        let spread = if range == 0.0 {
            0.0
        } else {
            range / most.abs().max(least.abs())
        };
        spreads.push(spread);
        // Two values may each be a tolerance away from the truth, on either side.
        agrees &=
            spread <= 2.0 * options.tolerance || range <= 2.0 * options.absolute.unwrap_or(0.0);

        let confirms =
            |trial: &Trial| is_independent(trial, &answer) && value_in(trial, measure).is_some();
        if outcome.error.is_some() || !trials.iter().any(confirms) {
            unconfirmed.push(format!("`{}`", outcome.name));
        }
    }
    for (outcome, spread) in answer.results.iter_mut().zip(spreads) {
        outcome.spread = Some(spread).filter(|it| !it.is_nan());
    }
    if !unconfirmed.is_empty() {
        let names = unconfirmed.join(", ");
        answer
            .notes
            .push(format!("no second solver gave a value for {names}"));
    }
    Crosscheck {
        answer,
        trials,
        agrees: agrees && unconfirmed.is_empty(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::answer::{Method, Outcome, Value};
    use crate::error::Error;

    fn answer(value: f64, solver: Solver) -> Answer {
        Answer {
            results: vec![Outcome::new("queue", Value::Number(value))],
            method: Some(Method {
                solver,
                ..Method::default()
            }),
            ..Answer::default()
        }
    }

    fn agrees(solver: Solver, trial: Result<Answer>) -> bool {
        let trial = Trial {
            storage: Storage::Sparse,
            solver,
            answer: trial,
        };
        compare(
            answer(2.0, Solver::Aggregation),
            vec![trial],
            &Options::default(),
        )
        .agrees
    }

    #[test]
    fn agreement_needs_a_second_value_within_the_tolerance() {
        let by_power = |value| agrees(Solver::Power, Ok(answer(value, Solver::Power)));
        assert!(by_power(2.000_003));
        assert!(!by_power(2.000_005));
        assert!(!by_power(f64::INFINITY));
        assert!(!agrees(Solver::Power, Err(Error::accuracy("stopped"))));
    }

    #[test]
    fn the_default_solver_does_not_confirm_itself() {
        let same = || Ok(answer(2.0, Solver::Aggregation));
        assert!(!agrees(Solver::Aggregation, same()));
        assert!(!agrees(Solver::Power, same()), "it was handed over");
    }
}
