//! Hands a question to its analysis, and puts together what comes back.

use std::sync::Arc;

use super::families;
use super::point::{Point, Provenance};
use super::probabilities;
use super::question::{Analysis, Question};
use super::request::Request;
use super::requests::interleave;
use super::session::{Session, assign, parameters};
use super::thresholds;
use crate::analysis::{Inquiry, Passage, Start};
use crate::answer::{Answer, Census, Crosscheck};
use crate::error::{Error, Result};
use crate::model::Measure;
use crate::options::{Options, Reduce, check_tolerance};
use crate::simulation::{simulate, simulate_failure};

/// What the failure of one value does to the others.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failures {
    /// The whole question fails.
    Fatal,
    /// They are still given.
    Contained,
}

impl Session<'_> {
    pub fn ask(&mut self, question: &Question, failures: Failures) -> Result<Point> {
        check_question(question)?;
        let requests = self.requests(question)?;
        let unreadable = (requests.iter())
            .find_map(|it| Some(it.measure.as_ref().err()?.clone().about(&it.name)));
        // Every value of a time to failure depends on every mode.
        let needs_all = failures == Failures::Fatal || question.analysis.is_of_a_failure();
        if let Some(error) = unreadable
            && (needs_all || requests.len() == 1)
        {
            return Err(error);
        }
        let mut point = self.analyse(question, &requests)?;
        let results = &mut point.answer.results;
        let before_quantiles = results.len() - question.quantiles.len();
        probabilities::confine(
            question.analysis,
            &requests,
            &mut results[..before_quantiles],
        );
        thresholds::omit_derivatives(question.analysis, &requests, &mut point.answer);
        families::rank_importances(&mut point.answer.results);
        for outcome in &mut point.answer.results {
            outcome.shows_bounds = self.options.bounds;
        }
        self.add_notes(question, &mut point.answer)?;
        if question.top > 0 {
            self.add_likeliest(question, &mut point);
        }
        if let Some(census) = &mut point.census {
            census.answer = point.answer.clone();
        }
        if let Some(crosscheck) = &mut point.crosscheck {
            crosscheck.answer = point.answer.clone();
        }
        let of_values = point.answer.results.iter().flat_map(|it| &it.error);
        if let Some(error) = of_values
            .chain(&point.error)
            .find(|it| it.ends_everything())
        {
            return Err(error.clone());
        }
        if failures == Failures::Fatal {
            point.answer = point.answer.complete()?;
        }
        Ok(point)
    }

    /// The point of a sweep at which `question` gave nothing but `error`.
    pub fn failed_point(&self, question: &Question, error: Error) -> Point {
        let answer = Answer {
            results: self.missing_results(question, &error),
            ..self.empty_answer()
        };
        Point {
            error: Some(error),
            ..self.point(question, answer)
        }
    }

    fn analyse(&mut self, question: &Question, requests: &[Request]) -> Result<Point> {
        let measures: Vec<Measure> = (requests.iter())
            .filter_map(|request| request.measure.clone().ok())
            .collect();
        // The likeliest markings need the whole chain, whose solution then serves the measures too.
        let reduce = if question.top > 0 {
            Reduce::None
        } else {
            self.options.reduce
        };
        let options = &Options {
            reduce,
            ..self.options.clone()
        };
        let times = question.times.clone();
        let mut answer = match question.analysis {
            Analysis::States => return self.census(question),
            Analysis::Check if requests.is_empty() => {
                return Err(Error::input("there is no property to check"));
            }
            analysis if analysis.is_of_a_failure() && requests.is_empty() => {
                return Err(Error::usage("a time to failure needs a failure condition")
                    .with_help("give one with `--failure`"));
            }
            Analysis::SimulateFailure(sampling) => {
                let answer =
                    simulate_failure(&self.load()?.model, &times, &measures, &sampling, options)?;
                return Ok(self.point(question, answer));
            }
            _ if measures.is_empty() => self.empty_answer(),
            Analysis::Crosscheck => return self.crosscheck(question, requests, &measures),
            Analysis::Mtff => {
                let mut passage = Passage::new(measures);
                if let Some(start) = &question.start {
                    passage.start = Start::Entering(self.load()?.measure(start)?.expr);
                }
                let mut inquiries = vec![Inquiry::MeanPassage(passage.clone())];
                if !times.is_empty() {
                    inquiries.push(Inquiry::PassageBy(passage.clone(), times));
                }
                if !question.quantiles.is_empty() {
                    inquiries.push(Inquiry::PassageQuantiles(
                        passage,
                        question.named_quantiles(),
                    ));
                }
                let answer = self.analyser()?.answer(&inquiries, options)?;
                return Ok(self.point(question, answer));
            }
            // Given no measures, a simulation takes those of the defaults that it can estimate.
            Analysis::Simulate(sampling) if question.texts.is_empty() => {
                let answer = simulate(&self.load()?.model, &times, &[], &sampling, options)?;
                return Ok(self.point(question, answer));
            }
            Analysis::Simulate(sampling) => {
                simulate(&self.load()?.model, &times, &measures, &sampling, options)?
            }
            Analysis::Steady => self
                .analyser()?
                .answer(&[Inquiry::LongRun(measures)], options)?,
            Analysis::Transient => self
                .analyser()?
                .answer(&[Inquiry::AtTimes(measures, times)], options)?,
            Analysis::Check => {
                let mut properties = self.load()?.properties(&question.texts);
                properties.retain(|property| property.formula.is_ok());
                self.analyser()?
                    .answer(&[Inquiry::Check(properties)], options)?
            }
        };
        answer.results = interleave(requests, &question.rounds(), answer.results);
        Ok(self.point(question, answer))
    }

    fn census(&mut self, question: &Question) -> Result<Point> {
        let options = self.options;
        let census: Census = self.analyser()?.census(options)?;
        let point = self.point(question, census.answer.clone());
        Ok(Point {
            census: Some(census),
            ..point
        })
    }

    fn crosscheck(
        &mut self,
        question: &Question,
        requests: &[Request],
        measures: &[Measure],
    ) -> Result<Point> {
        let options = self.options;
        let mut crosscheck: Crosscheck = self.analyser()?.crosscheck(measures, options)?;
        let trials = crosscheck.trials.iter_mut();
        let answers = trials.filter_map(|trial| trial.answer.as_mut().ok());
        for answer in answers.chain([&mut crosscheck.answer]) {
            answer.analysis = Analysis::Steady.name();
            answer.results = interleave(requests, &[None], std::mem::take(&mut answer.results));
        }
        let mut point = self.point(question, crosscheck.answer.clone());
        if !crosscheck.agrees {
            point.error = Some(Error::accuracy(disagreement(&crosscheck)));
        }
        point.crosscheck = Some(crosscheck);
        Ok(point)
    }

    fn add_notes(&mut self, question: &Question, answer: &mut Answer) -> Result<()> {
        let loaded = self.load()?;
        answer.notes.extend(loaded.notes(&question.texts));
        let has_defaults = !matches!(question.analysis, Analysis::States | Analysis::Check);
        if has_defaults && question.texts.is_empty() {
            answer.notes.extend(loaded.model.omissions());
        }
        Ok(())
    }

    fn add_likeliest(&mut self, question: &Question, point: &mut Point) {
        for time in question.rounds() {
            match self.likeliest(question.top, time) {
                Ok(markings) => point.markings.extend(markings),
                Err(error) => {
                    point.error = Some(error);
                    return;
                }
            }
        }
    }

    fn empty_answer(&self) -> Answer {
        let mut parameters = self.last_loaded().map(parameters).unwrap_or_default();
        for (name, value) in self.settings() {
            assign(&mut parameters, &name, value);
        }
        Answer {
            parameters,
            ..Answer::default()
        }
    }

    fn point(&self, question: &Question, answer: Answer) -> Point {
        Point {
            swept: self.swept.clone(),
            answer: Answer {
                analysis: question.analysis.name(),
                ..answer
            },
            census: None,
            crosscheck: None,
            markings: Vec::new(),
            error: None,
            tolerance: self.options.tolerance,
            conditioning: self.options.conditioning,
            provenance: Arc::new(Provenance {
                inputs: self.inputs.clone(),
                texts: question.texts.clone(),
            }),
        }
    }
}

fn check_question(question: &Question) -> Result<()> {
    let is_of_a_passage = question.start.is_some() || !question.quantiles.is_empty();
    match question.analysis {
        analysis if is_of_a_passage && !matches!(analysis, Analysis::Mtff) => {
            Err(Error::usage("only `mtff` takes quantiles and a start"))
        }
        Analysis::Transient if question.times.is_empty() => {
            Err(Error::usage("a transient analysis needs a time"))
        }
        Analysis::Steady | Analysis::Transient => Ok(()),
        _ if question.top > 0 => Err(Error::usage(
            "only `steady` and `transient` give the most likely markings",
        )),
        Analysis::Simulate(sampling) | Analysis::SimulateFailure(sampling) => {
            check_tolerance(sampling.tolerance)
        }
        _ => Ok(()),
    }
}

fn disagreement(crosscheck: &Crosscheck) -> &'static str {
    if crosscheck
        .answer
        .results
        .iter()
        .any(|it| it.spread > Some(0.0))
    {
        "the methods disagree by more than the tolerance allows"
    } else {
        "no independent method confirms the values"
    }
}
