//! From the texts of a question to the measures that they stand for, and back to a result for each.

use super::families::{self, Ranges};
use super::question::{Analysis, Question};
use super::request::Request;
use super::session::Session;
use crate::answer::Outcome;
use crate::error::{Error, Result};
use crate::formats::Loaded;

/// What `question` asks of `loaded`, with the defaults where it names nothing.
fn read(question: &Question, loaded: &Loaded, ranges: &Ranges) -> Vec<Request> {
    let texts = question.texts.iter();
    match question.analysis {
        Analysis::States => Vec::new(),
        Analysis::Check => {
            let properties = loaded.properties(&question.texts).into_iter();
            properties.map(Request::from).collect()
        }
        analysis if analysis.is_of_a_failure() && question.texts.is_empty() => {
            let default = loaded.default_failure().into_iter();
            default
                .flat_map(|text| families::read(text, loaded, ranges))
                .collect()
        }
        _ if question.texts.is_empty() => {
            let defaults = loaded.model.default_measures(!question.times.is_empty());
            defaults.into_iter().map(Request::from).collect()
        }
        _ => texts
            .flat_map(|text| families::read(text, loaded, ranges))
            .collect(),
    }
}

impl Session<'_> {
    pub fn requests(&mut self, question: &Question) -> Result<Vec<Request>> {
        let ranges = self.ranges(question);
        Ok(read(question, self.load()?, &ranges))
    }

    fn ranges(&mut self, question: &Question) -> Ranges {
        let is_needed = question.texts.iter().any(|it| families::needs_ranges(it));
        let sees_every_marking =
            !matches!(question.analysis, Analysis::Simulate(_)) && !self.options.truncate;
        if !(is_needed && sees_every_marking) {
            return Err(Error::input("the place has no known bound"));
        }
        let places = self.narrowed_model()?.variables;
        Ok(places.iter().map(|place| place.range).collect())
    }

    /// The results of a point where nothing could be computed: each one is missing.
    pub fn missing_results(&self, question: &Question, error: &Error) -> Vec<Outcome> {
        let names: Vec<_> = match self.last_loaded() {
            Some(loaded) => read(question, loaded, &Err(error.clone())),
            None => (question.texts.iter())
                .map(|text| Request::refused(text, error.clone()))
                .collect(),
        }
        .into_iter()
        .map(|request| request.name)
        .collect();
        let missing = |name: &str, time| Outcome::unanswered(name, time, error.clone());
        let round = |time| names.iter().map(move |name| missing(name, time));
        match question.analysis {
            Analysis::SimulateFailure(_) if !question.times.is_empty() => question
                .times
                .iter()
                .map(|&time| missing("failed", Some(time)))
                .collect(),
            Analysis::Mtff | Analysis::SimulateFailure(_) => std::iter::once(missing("mtff", None))
                .chain(round(None))
                .chain((question.times.iter()).map(|&time| missing("failed", Some(time))))
                .chain(
                    question
                        .named_quantiles()
                        .iter()
                        .map(|it| missing(&it.0, None)),
                )
                .collect(),
            _ => question.rounds().into_iter().flat_map(round).collect(),
        }
    }
}

/// Puts the results for the requests that could be read among the errors of those that could not.
pub(super) fn interleave(
    requests: &[Request],
    rounds: &[Option<f64>],
    mut results: Vec<Outcome>,
) -> Vec<Outcome> {
    // With very many times, a copy would double the memory.
    if requests.iter().all(|request| request.measure.is_ok()) {
        results.truncate(requests.len() * rounds.len());
        for (outcome, request) in results.iter_mut().zip(requests.iter().cycle()) {
            outcome.bin = request.bin.clone();
        }
        return results;
    }
    let mut results = results.into_iter();
    let mut all = Vec::new();
    for &time in rounds {
        for request in requests {
            all.extend(match &request.measure {
                Ok(_) => results.next().map(|outcome| Outcome {
                    bin: request.bin.clone(),
                    ..outcome
                }),
                Err(error) => Some(Outcome::unanswered(&request.name, time, error.clone())),
            });
        }
    }
    all
}
