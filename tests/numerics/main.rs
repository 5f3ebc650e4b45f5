//! The numerical analyses against closed forms, and against a plain dense solver on seeded random
//! nets.

mod campaign;
mod cancelling;
mod closed_forms;
mod conditioning;
mod csl;
mod delays;
mod dense;
mod distributions;
mod horizon;
mod lifetimes;
mod methods;
mod net;
mod outcomes;
mod renewal;
mod slopes;
mod unbounded;
mod wide;

use kronmark::{Answer, Reduce, Source, Study};

/// Without reductions, so that the solvers meet the whole chain.
fn study(text: &str) -> Study {
    let mut study = Study::new(Source::from_text("model", text).unwrap());
    study.options.reduce = Reduce::None;
    study
}

fn numbers(answer: &Answer) -> Vec<f64> {
    answer
        .results
        .iter()
        .map(|result| result.value.number())
        .collect()
}

fn is_close(got: f64, want: f64, tolerance: f64) -> bool {
    got == want || (want.is_finite() && (got - want).abs() <= tolerance * want.abs())
}

/// To the default tolerance.
#[track_caller]
fn assert_values(answer: kronmark::Result<Answer>, want: &[f64]) {
    let got = numbers(&answer.unwrap_or_else(|error| panic!("{error}")));
    assert!(
        got.len() == want.len()
            && got
                .iter()
                .zip(want)
                .all(|(&got, &want)| is_close(got, want, 1e-6)),
        "{got:?}, not {want:?}"
    );
}
