//! A model that is explored once and then asked many questions.

use std::sync::Arc;
use std::time::Instant;

use super::accuracy::{Finding, check_tolerance};
use super::check::Checker;
use super::ctmc::Ctmc;
use super::log::Log;
use super::rate_matrix::{Rates, rate_matrix};
use super::unbounded::UnboundedNet;
use super::{census, crosscheck, distribution, mtff, shortfall, steady, transient};
use crate::answer::{Answer, Census, Crosscheck, Outcome, Value};
use crate::error::{Error, Result};
use crate::model::{Measure, Model, Property, VarId};
use crate::options::Options;

const NO_CONDITION: &str = "a condition number is given only for the long run and the first \
    failure of a net without delays, and only for a value that is neither 0 nor infinite";

/// A measure or property that gets no value is a missing one in the answer. A question fails as a
/// whole only if it is interrupted, or if all its values are missing for the same reason.
pub(crate) struct ExploredModel(Markings);

enum Markings {
    Finite(Box<Ctmc>),
    Unbounded(Box<UnboundedNet>),
}

impl Markings {
    /// What is left of a model whose exploration has ended with `error`.
    fn unbounded(
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        error: Error,
    ) -> Result<Self> {
        if !error.is_unbounded() {
            return Err(error);
        }
        Ok(Self::Unbounded(Box::new(UnboundedNet::new(
            Arc::unwrap_or_clone(model),
            partition,
            error,
        ))))
    }
}

impl ExploredModel {
    pub fn new(
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        options: &Options,
    ) -> Result<Self> {
        match Ctmc::explore(Arc::clone(&model), partition.clone(), options) {
            Ok(ctmc) => Ok(Self(Markings::Finite(Box::new(ctmc)))),
            Err(error) => Markings::unbounded(model, partition, error).map(Self),
        }
    }

    /// Moves on to another model, and keeps all that does not depend on the rates if only those
    /// differ. After a failure it still is the earlier model.
    pub fn update(
        &mut self,
        model: Arc<Model>,
        partition: Option<Vec<Vec<VarId>>>,
        options: &Options,
    ) -> Result<()> {
        let Markings::Finite(ctmc) = &mut self.0 else {
            *self = Self::new(model, partition, options)?;
            return Ok(());
        };
        if let Err(error) = ctmc.update(Arc::clone(&model), partition.clone(), options) {
            self.0 = Markings::unbounded(model, partition, error)?;
        }
        Ok(())
    }

    /// For a question that needs every marking.
    fn finite(&mut self) -> Result<&mut Ctmc> {
        match &mut self.0 {
            Markings::Finite(ctmc) => Ok(ctmc),
            Markings::Unbounded(net) => Err(net.refusal.clone()),
        }
    }

    pub fn census(&mut self) -> Result<Census> {
        let ctmc = self.finite()?;
        let mut census = census::take(ctmc)?;
        census.answer = Answer {
            analysis: "states",
            notes: census.answer.notes,
            ..ctmc.blank_answer()?
        };
        Ok(census)
    }

    /// The model with each variable's range narrowed to the values that exploration has met.
    pub fn narrowed_model(&mut self) -> Result<Model> {
        let ctmc = self.finite()?;
        let mut model = Model::clone(&ctmc.model);
        for (variable, range) in model.variables.iter_mut().zip(ctmc.reachable.ranges()) {
            variable.range = range;
        }
        Ok(model)
    }

    pub fn steady(&mut self, measures: &[Measure], options: &Options) -> Result<Answer> {
        self.answer("steady", options, |markings, log| match markings {
            Markings::Finite(ctmc) => {
                let measures = Checker::new(ctmc, options, log).resolve_measures(measures);
                let findings = steady::long_run(ctmc, &measures, options, log)?;
                shortfall::of_measures(ctmc, &measures, findings, options, log)
            }
            Markings::Unbounded(net) => net.steady(measures, options, log),
        })
    }

    pub fn transient(
        &mut self,
        times: &[f64],
        measures: &[Measure],
        options: &Options,
    ) -> Result<Answer> {
        self.answer("transient", options, |markings, log| match markings {
            Markings::Finite(ctmc) => {
                ctmc.model.require_one_initial_marking()?;
                let measures = Checker::new(ctmc, options, log).resolve_measures(measures);
                let findings = transient::at_times(ctmc, &measures, times, options, log)?;
                shortfall::of_measures(ctmc, &measures, findings, options, log)
            }
            Markings::Unbounded(net) => net.transient(times, measures, options, log),
        })
    }

    /// The mean time to failure, then the chance that each of `modes` holds at that moment, then
    /// the chance of having failed by each of `times`.
    pub fn mtff(&mut self, modes: &[Measure], times: &[f64], options: &Options) -> Result<Answer> {
        self.answer("mtff", options, |markings, log| match markings {
            Markings::Finite(ctmc) => {
                ctmc.model.require_one_initial_marking()?;
                ctmc.require_timed()?;
                let modes = Checker::new(ctmc, options, log).named_sets(modes)?;
                let findings = mtff::first_failure(ctmc, &modes, times, options, log)?;
                shortfall::of_failures(ctmc, (&modes, times), findings, options, log)
            }
            Markings::Unbounded(net) => net.mtff(modes, times, options, log),
        })
    }

    pub fn check(&mut self, properties: &[Property], options: &Options) -> Result<Answer> {
        self.answer("check", options, |markings, log| {
            Ok(match markings {
                Markings::Finite(ctmc) => {
                    let findings = Checker::new(ctmc, options, log).check(properties);
                    shortfall::of_properties(ctmc, properties, findings, options, log)?
                }
                Markings::Unbounded(net) => net.check(properties, options, log),
            })
        })
    }

    pub fn crosscheck(&mut self, measures: &[Measure], options: &Options) -> Result<Crosscheck> {
        crosscheck::by_every_method(options, |options| {
            // A trial that started from another's solution would check nothing.
            if let Markings::Finite(ctmc) = &mut self.0 {
                ctmc.last_solution = None;
            }
            self.steady(measures, options)
        })
    }

    /// Visits each tangible marking with its probability at `time`, or in the long run.
    pub fn distribution(
        &mut self,
        time: Option<f64>,
        options: &Options,
        visit: &mut dyn FnMut(&[i64], f64) -> Result<()>,
    ) -> Result<Option<f64>> {
        self.begin_question(options)?;
        let ctmc = self.finite()?;
        ctmc.model.require_one_initial_marking()?;
        distribution::visit_markings(ctmc, time, options, visit)
    }

    pub fn rates(&mut self, options: &Options) -> Result<Rates> {
        self.begin_question(options)?;
        rate_matrix(self.finite()?)
    }

    fn begin_question(&mut self, options: &Options) -> Result<()> {
        check_tolerance(options)?;
        match &mut self.0 {
            Markings::Finite(ctmc) => ctmc.begin_question(options),
            Markings::Unbounded(net) => {
                net.begin_question();
                Ok(())
            }
        }
    }

    /// Wraps what `question` finds in an answer.
    fn answer(
        &mut self,
        analysis: &'static str,
        options: &Options,
        question: impl FnOnce(&mut Markings, &mut Log) -> Result<Vec<Finding>>,
    ) -> Result<Answer> {
        self.begin_question(options)?;
        if let Markings::Finite(ctmc) = &mut self.0 {
            // The answer counts them, and a time limit may have passed by then.
            ctmc.tangible()?;
        }
        let started = Instant::now();
        let mut log = Log::default();
        let findings = question(&mut self.0, &mut log)?;
        let results: Vec<_> = findings
            .into_iter()
            .map(|finding| finding.into_outcome(&mut log))
            .collect();
        if let Some(error) = failure_of_all(&results) {
            return Err(error.clone());
        }
        let lacks_condition =
            |it: &Outcome| it.condition.is_none() && matches!(it.value, Value::Number(_));
        if options.conditioning && results.iter().any(lacks_condition) {
            log.note(NO_CONDITION.into());
        }
        let blank = match &mut self.0 {
            Markings::Finite(ctmc) => {
                ctmc.timings.solve = started.elapsed().saturating_sub(ctmc.timings.decompose);
                ctmc.blank_answer()?
            }
            Markings::Unbounded(net) => net.blank_answer(started.elapsed()),
        };
        Ok(Answer {
            analysis,
            results,
            method: log.method,
            notes: log.notes,
            ..blank
        })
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
