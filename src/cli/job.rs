//! From a command's arguments to the library's study, question and sweep.

use std::path::Path;

use super::args::{AnalysisCommand, ModelArgs, Numerics};
use super::failure::{CommandResult, Failure};
use super::parameters::{Parameters, numbers};
use super::supervise::Means;
use crate::checkpoint::Identity;
use crate::{Options, Question, Sampling, Source, Study, Sweep};

/// An argument of `check` that ends so is a file, even if there is no such file.
const PROPERTY_EXTENSIONS: [&str; 5] = ["props", "prop", "csl", "pctl", "xml"];

pub struct Job {
    pub study: Study,
    pub question: Question,
    pub sweep: Sweep,
    pub times: Vec<f64>,
}

impl Job {
    pub fn new(analysis: &AnalysisCommand, means: &Means) -> CommandResult<Self> {
        let model = &analysis.common().model;
        let times = analysis.times().map_or(Ok(Vec::new()), numbers)?;
        let partition = analysis.space().and_then(|it| it.partition.as_deref());
        let properties = property_file(analysis)?;
        let files = [Some(model.model.as_str()), partition, properties];
        if files.iter().filter(|&&name| name == Some("-")).count() > 1 {
            return Err(Failure::usage("only one file can come from standard input"));
        }

        if files.contains(&Some("-")) && means.watch.ranks().are_several() {
            return Err(Failure::usage(
                "only the first rank has standard input, so name a file",
            ));
        }

        let (mut study, sweep) = open(model, means)?;
        study.set_partition(partition.map(Source::open).transpose()?);
        study.set_properties(properties.map(Source::open).transpose()?);
        set_options(&mut study.options, analysis);
        if matches!(analysis, AnalysisCommand::Crosscheck { numerics, .. } if numerics.checkpoint.is_some())
        {
            return Err(Failure::usage(
                "`crosscheck` solves afresh, so it takes no `--checkpoint`",
            ));
        }
        if let AnalysisCommand::Check { property, .. } = analysis
            && property.is_empty()
            && properties.is_none()
            && study.properties().is_ok_and(|held| held.is_empty())
        {
            return Err(Failure::usage(
                "the model holds no properties, so give a property or a property file",
            ));
        }
        Ok(Self {
            study,
            question: question(analysis, &times)?,
            sweep,
            times,
        })
    }

    pub fn identity(&self) -> Identity {
        self.study.identity(&self.question, &self.sweep)
    }
}

/// A study with the parameters that have one value, and the sweep of the others.
pub fn open(model: &ModelArgs, means: &Means) -> CommandResult<(Study, Sweep)> {
    let parameters = Parameters::parse(&model.parameter)?;
    let source = Source::open(&model.model)?;
    let mut study = Study::new(match &parameters.net {
        Some(net) => source.with_net(net),
        None => source,
    });
    for (name, value) in &parameters.fixed {
        study.set(name, *value);
    }
    study.options.watch = means.watch.clone();
    study.options.threads = means.threads;
    Ok((study, parameters.sweep))
}

fn property_file(analysis: &AnalysisCommand) -> CommandResult<Option<&str>> {
    let AnalysisCommand::Check {
        property,
        properties,
        ..
    } = analysis
    else {
        return Ok(None);
    };
    let mut files = property.iter().filter(|it| is_file(it)).chain(properties);
    match (files.next(), files.next()) {
        (Some(first), Some(second)) => Err(Failure::usage(format!(
            "`check` takes one property file, and not both `{first}` and `{second}`"
        ))),
        (file, _) => Ok(file.map(String::as_str)),
    }
}

/// A bare word stays a property, such as `deadlock`, whatever files there are.
fn is_file(argument: &str) -> bool {
    let path = Path::new(argument);
    let is_listed =
        |extension: &std::ffi::OsStr| PROPERTY_EXTENSIONS.iter().any(|it| extension == *it);
    argument == "-"
        || (argument.contains(['.', '/']) && path.exists())
        || (!argument.contains([' ', '=', '<', '>']) && path.extension().is_some_and(is_listed))
}

fn set_options(options: &mut Options, analysis: &AnalysisCommand) {
    options.exploration = analysis.space().map(|it| it.explore).unwrap_or_default();
    if let AnalysisCommand::Simulate { max_iterations, .. } = analysis {
        options.max_iterations = max_iterations.map(u64::from);
    }
    if let Some(numerics) = analysis.numerics() {
        set_numerics(options, numerics);
    }
}

fn set_numerics(options: &mut Options, numerics: &Numerics) {
    options.tolerance = numerics.tolerance;
    options.absolute = numerics.absolute;
    options.bounds = numerics.bounds;
    options.sensitivity = numerics.sensitivity;
    options.conditioning = numerics.conditioning;
    options.truncate = numerics.truncate;
    options.reduce = numerics.reduce;
    options.solver = numerics.solver;
    options.relaxation = numerics.relaxation;
    options.storage = numerics.storage;
    options.max_iterations = numerics.max_iterations.map(u64::from);
}

fn question(analysis: &AnalysisCommand, times: &[f64]) -> CommandResult<Question> {
    fn texts(texts: &[String]) -> Vec<&str> {
        texts.iter().map(String::as_str).collect()
    }
    let question = match analysis {
        AnalysisCommand::States { .. } => Question::states(),
        AnalysisCommand::Steady { measures, .. } => Question::steady(&texts(&measures.measure)),
        AnalysisCommand::Transient { measures, .. } => {
            Question::transient(times, &texts(&measures.measure))
        }
        AnalysisCommand::Mtff {
            failure,
            quantile,
            start,
            ..
        } => {
            let shares = quantile.as_deref().map(numbers).transpose()?;
            let question =
                Question::mtff(&texts(failure), times).quantiles(&shares.unwrap_or_default());
            start
                .iter()
                .fold(question, |question, start| question.start(start))
        }
        AnalysisCommand::Check { property, .. } => {
            let mut properties = texts(property);
            properties.retain(|argument| !is_file(argument));
            Question::check(&properties)
        }
        AnalysisCommand::Simulate {
            measures,
            failure,
            seed,
            tolerance,
            ..
        } => {
            let sampling = Sampling {
                seed: *seed,
                tolerance: *tolerance,
            };
            match &failure[..] {
                [] => Question::simulate(times, &texts(&measures.measure), &sampling),
                modes => Question::simulate_failure(&texts(modes), times, &sampling),
            }
        }
        AnalysisCommand::Crosscheck { measures, .. } => {
            Question::crosscheck(&texts(&measures.measure))
        }
    };
    let top = analysis.markings().and_then(|markings| markings.top);
    Ok(question.top(top.map_or(0, usize::from)))
}
