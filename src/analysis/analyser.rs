//! A model that is asked many questions, and explored no more often than they need.

use std::sync::Arc;
use std::time::Instant;

use super::accuracy::check_tolerance;
use super::inquiry::Inquiry;
use super::log::Log;
use super::rate_matrix::{RateEntries, rate_matrix};
use super::routing::Router;
use super::{census, crosscheck, dispatch, distribution};
use crate::answer::{Answer, Census, Crosscheck, Outcome, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Measure, Model, VarId};
use crate::options::{Options, Solver};

const NO_CONDITION: &str = "a condition number is given only for the long run and the first \
    failure of a net without delays, and only for a value that is neither 0 nor infinite";

#[derive(Default)]
pub(crate) struct Analyser(Router);

impl Analyser {
    /// Moves on to another model, and keeps all that does not depend on the rates if only those
    /// differ.
    pub fn set_model(&mut self, model: Arc<Model>, partition: Option<Vec<Vec<VarId>>>) {
        self.0.set_model(model, partition);
    }

    /// The results of one inquiry after another. One that gets no value is a missing one. The answer
    /// fails as a whole only if it is interrupted, or if all values are missing for the same reason.
    pub fn answer(&mut self, inquiries: &[Inquiry], options: &Options) -> Result<Answer> {
        check_tolerance(options)?;
        let (started, mut log, mut findings) = (Instant::now(), Log::default(), Vec::new());
        for inquiry in inquiries {
            let options = &options_for(inquiry, inquiries, options);
            let mut found = match dispatch::ask(&mut self.0, inquiry, options, &mut log) {
                Err(error)
                    if inquiries.len() > 1
                        && matches!(error.kind(), ErrorKind::Accuracy | ErrorKind::Limit) =>
                {
                    inquiry.missing(&error)
                }
                findings => findings?,
            };
            // With very many times, a copy would double the memory.
            found.splice(..0, findings);
            findings = found;
        }
        let results = Vec::from_iter(findings.into_iter().map(|it| it.into_outcome(&mut log)));
        if let Some(error) = failure_of_all(&results) {
            return Err(error.clone());
        }
        let lacks_condition =
            |it: &Outcome| it.condition.is_none() && matches!(it.value, Value::Number(_));
        if options.conditioning && results.iter().any(lacks_condition) {
            log.note(NO_CONDITION.into());
        }
        if let Some(ctmc) = self.0.explored() {
            log.spends(std::mem::take(&mut ctmc.timings));
            log.counts = Some(ctmc.counts()?);
        } else if !log.reductions.is_empty() {
            log.counts = None;
        }
        Ok(Answer {
            results,
            ..log.into_answer(&self.0.model, started.elapsed())
        })
    }

    pub fn census(&mut self, options: &Options) -> Result<Census> {
        let ctmc = self.0.whole(options)?;
        let mut log = Log::default();
        let census = census::take(ctmc, &mut log)?;
        let timings = std::mem::take(&mut ctmc.timings);
        log.spends(timings);
        log.counts = Some(ctmc.counts()?);
        Ok(Census {
            answer: log.into_answer(&ctmc.model, timings.explore),
            ..census
        })
    }

    /// The model with each variable's range narrowed to the values that exploration has met.
    pub fn narrowed_model(&mut self, options: &Options) -> Result<Model> {
        let ctmc = self.0.whole(options)?;
        let mut model = Model::clone(&ctmc.model);
        for (variable, range) in model.variables.iter_mut().zip(ctmc.reachable.ranges()) {
            variable.range = range;
        }
        Ok(model)
    }

    pub fn crosscheck(&mut self, measures: &[Measure], options: &Options) -> Result<Crosscheck> {
        let inquiry = [Inquiry::LongRun(measures.to_vec())];
        crosscheck::by_every_method(options, |options| {
            // A trial that started from another's solution would check nothing.
            self.0.forget_solutions();
            self.answer(&inquiry, options)
        })
    }

    /// Visits each tangible marking with its probability at `time`, or in the long run.
    pub fn distribution(
        &mut self,
        time: Option<f64>,
        options: &Options,
        visit: &mut dyn FnMut(&[i64], f64) -> Result<()>,
    ) -> Result<Option<f64>> {
        check_tolerance(options)?;
        let ctmc = self.0.whole(options)?;
        ctmc.model.require_one_initial_marking()?;
        distribution::visit_markings(ctmc, time, options, visit)
    }

    pub fn rates(&mut self, options: &Options) -> Result<RateEntries> {
        rate_matrix(self.0.whole(options)?)
    }
}

/// Of a question with a time and without, the solver that was asked for serves the part that it is a
/// method for.
fn options_for(inquiry: &Inquiry, all: &[Inquiry], options: &Options) -> Options {
    let serves =
        |it: &Inquiry| matches!(it, Inquiry::MeanPassage(_)) != options.solver.is_over_time();
    match serves(inquiry) || !all.iter().any(serves) {
        true => options.clone(),
        false => Options {
            solver: Solver::Auto,
            ..options.clone()
        },
    }
}

/// What ends everything, or the one reason for which every value is missing.
fn failure_of_all(results: &[Outcome]) -> Option<&Error> {
    let mut errors = results.iter().filter_map(|outcome| outcome.error.as_ref());
    let first = errors.clone().next()?;
    let alike = errors
        .clone()
        .filter(|error| error.message() == first.message());
    if alike.count() == results.len() {
        return Some(first);
    }
    errors.find(|error| error.ends_everything())
}
