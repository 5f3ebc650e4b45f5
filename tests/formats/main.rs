//! Every reader and writer, through the public API. Expected values are closed forms.

mod andl;
mod damage;
mod export;
mod foreign;
mod galileo;
mod greatspn;
mod greatspn_colours;
mod greatspn_net;
mod grouping;
mod jani;
mod language;
mod oris;
mod prism;
mod round_trips;
mod sbml;
mod timenet;
mod xml;

use kronmark::{Answer, Error, ErrorKind, Format, Source, Study};

fn study(text: impl AsRef<[u8]>) -> Study {
    Study::new(Source::from_text("model", text).unwrap())
}

#[track_caller]
fn ok<T>(result: kronmark::Result<T>) -> T {
    result.unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn count(study: &mut Study) -> u64 {
    ok(study.states()).answer.states.unwrap().parse().unwrap()
}

fn values(answer: &Answer) -> Vec<f64> {
    answer
        .results
        .iter()
        .map(|outcome| outcome.value.number())
        .collect()
}

#[track_caller]
fn assert_values(answer: kronmark::Result<Answer>, expected: &[f64]) {
    let found = values(&ok(answer));
    let is_close =
        |(found, expected): (&f64, &f64)| (found - expected).abs() <= 4e-6 * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_close),
        "{found:?}, not {expected:?}"
    );
}

#[track_caller]
fn assert_error<T>(result: Result<T, Error>, kind: ErrorKind, words: &str) {
    let Err(error) = result else {
        panic!("no error, where one should say {words:?}")
    };
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "expected {kind:?} with {words:?}:\n{error}"
    );
}

/// Reading `text` fails as bad input, with `words` in the message.
#[track_caller]
fn refused(text: &str, words: &str) {
    assert_error(study(text).places(), ErrorKind::Input, words);
}

/// Reading `text` gives just one note, with `words` in it.
#[track_caller]
fn noted(text: &str, words: &str) {
    let notes = ok(study(text).notes());
    assert!(notes.len() == 1 && notes[0].contains(words), "{notes:?}");
}

#[track_caller]
fn assert_no_notes(study: &mut Study) {
    assert_eq!(ok(study.notes()), [""; 0]);
}

/// The model, written as `.spn` and read again, gives the same values.
#[track_caller]
fn assert_reads_back(original: &mut Study, measures: &[&str]) {
    let mut copy = study(ok(original.export(Format::Spn)));
    assert_eq!(count(&mut copy), count(original));
    assert_values(
        copy.steady(measures),
        &values(&ok(original.steady(measures))),
    );
}
