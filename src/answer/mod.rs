//! What an analysis returns: values, and the evidence for them.

pub(crate) mod json;

use std::time::Duration;

use serde::Serialize;

use crate::error::Error;
use crate::options::{Solver, Storage};

/// The answer to one question at one parameter point. It serialises to the command line's JSON.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// The command that asks this question, such as `steady`.
    pub analysis: &'static str,
    /// Every parameter of the model, with its value.
    #[serde(serialize_with = "json::numbers_by_name")]
    pub parameters: Vec<(String, f64)>,
    /// The number of the model's own reachable markings, in decimal. A simulation has none, and
    /// neither has an answer for which a reduction has spared a long exploration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<String>,
    /// How many of them are tangible, in a net with immediate transitions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tangible: Option<String>,
    /// The number of states of the largest chain that was solved, in decimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solved_states: Option<String>,
    /// Each exact reduction that was made before solving, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reductions: Vec<String>,
    /// In the order asked, times first.
    pub results: Vec<Outcome>,
    /// Where an unbounded net was cut: each such place, with the most tokens that it was allowed.
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "json::map")]
    pub truncation: Vec<(String, i64)>,
    /// How the values were computed, if a numerical solver was needed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<Method>,
    /// How many firings a simulation made.
    #[serde(
        skip_serializing_if = "Option::is_none",
        serialize_with = "json::count"
    )]
    pub firings: Option<u64>,
    /// Where the time went.
    #[serde(rename = "seconds")]
    pub timings: Timings,
    /// What the reader should know beside the values.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

impl Answer {
    /// The first result called `name`.
    pub fn get(&self, name: &str) -> Option<&Outcome> {
        self.results.iter().find(|outcome| outcome.name == name)
    }

    /// The result called `name` at `time`.
    pub fn get_at(&self, name: &str, time: f64) -> Option<&Outcome> {
        let is_wanted = |outcome: &&Outcome| outcome.name == name && outcome.time == Some(time);
        self.results.iter().find(is_wanted)
    }

    /// [`Self::states`] as an integer, if it fits.
    pub fn state_count(&self) -> Option<u128> {
        self.states.as_ref()?.parse().ok()
    }

    /// The number of tangible markings, if it fits. Without immediate transitions that is all of
    /// them.
    pub fn tangible_count(&self) -> Option<u128> {
        self.tangible
            .as_ref()
            .or(self.states.as_ref())?
            .parse()
            .ok()
    }

    /// This answer if every value is there, or else the error of the first that is missing.
    pub(crate) fn complete(self) -> Result<Self, Error> {
        self.results
            .iter()
            .find_map(Outcome::failure)
            .map_or(Ok(self), Err)
    }
}

/// A marking: the places that are not empty, each with its tokens.
pub type Tokens = Vec<(String, i64)>;

/// One value.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The name of the measure or property.
    pub name: String,
    /// The time that the value is for.
    pub time: Option<f64>,
    /// The value, within the tolerance.
    pub value: Value,
    /// Why there is no value, if it is [`Value::Missing`].
    pub error: Option<Error>,
    /// What the value rests on.
    pub evidence: Evidence,
    /// The interval that it is proved to lie in. An estimated value has one only on request, and it
    /// is then wider than the tolerance.
    pub bounds: Option<(f64, f64)>,
    /// The 95 % confidence interval of a simulation. Otherwise the value is 0, and only stands for
    /// some number in this interval: it cancels, or is too small to be held.
    pub interval: Option<(f64, f64)>,
    /// Its derivative by each parameter.
    pub sensitivity: Vec<(String, f64)>,
    /// The interval of each derivative that cancels, and so is not within the tolerance of itself.
    pub sensitivity_intervals: Vec<(String, (f64, f64))>,
    /// The transitions to fire from the initial marking, as a witness or a counterexample.
    pub trace: Option<Vec<String>>,
    /// The initial marking and the one after each of those firings. A very long trace has none.
    pub trace_markings: Vec<Tokens>,
    /// If the trace ends in a loop: the number of firings before that.
    pub loop_start: Option<usize>,
    /// The greatest relative change of the value, to first order, over the relative change that is
    /// allowed to every rate on its own.
    pub condition: Option<f64>,
    /// Each transition's part of that condition number, the largest first.
    pub condition_by_transition: Vec<(String, f64)>,
    /// In a [`Crosscheck`], the range of the trials' values, relative to the largest.
    pub spread: Option<f64>,
    pub(crate) bin: Option<Bin>,
    /// Whether a table or a plot shows its bounds.
    pub(crate) shows_bounds: bool,
    /// For a value just under 1, the interval of what it lacks, which a double near 1 cannot hold.
    pub(crate) complement: Option<(f64, f64)>,
}

/// Says that an outcome is the probability of one value in a distribution.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Bin {
    /// What has the distribution.
    pub of: String,
    pub value: i64,
}

impl Outcome {
    pub(crate) fn new(name: &str, value: Value) -> Self {
        let name = name.to_owned();
        Self {
            name,
            time: None,
            value,
            error: None,
            evidence: Evidence::Estimated,
            condition: None,
            condition_by_transition: Vec::new(),
            bounds: None,
            interval: None,
            sensitivity: Vec::new(),
            sensitivity_intervals: Vec::new(),
            complement: None,
            trace: None,
            trace_markings: Vec::new(),
            loop_start: None,
            spread: None,
            bin: None,
            shows_bounds: false,
        }
    }

    /// The interval of the derivative by `parameter`, if that cancels.
    pub(crate) fn sensitivity_interval(&self, parameter: &str) -> Option<(f64, f64)> {
        let mut intervals = self.sensitivity_intervals.iter();
        intervals.find(|(by, _)| by == parameter).map(|it| it.1)
    }

    pub(crate) fn shown_bounds(&self) -> Option<(f64, f64)> {
        self.bounds.filter(|_| self.shows_bounds)
    }

    /// Its error, saying which value is missing.
    pub(crate) fn failure(&self) -> Option<Error> {
        Some(self.error.clone()?.about(&self.name))
    }

    /// The result for something that could not even be put to an analysis.
    pub(crate) fn unanswered(name: &str, time: Option<f64>, error: Error) -> Self {
        Self {
            time,
            error: Some(error),
            ..Self::new(name, Value::Missing)
        }
    }
}

/// What a value rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Evidence {
    /// It was read off the decision diagram.
    Exact,
    /// A proved interval around it is within the tolerance.
    Proved,
    /// Its error is estimated.
    Estimated,
}

impl Evidence {
    /// The name in tables and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Proved => "proved",
            Self::Estimated => "estimated",
        }
    }
}

/// A number, which may be infinite, or the truth of a property.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// A measure.
    Number(#[serde(serialize_with = "json::number")] f64),
    /// A property.
    Truth(bool),
    /// None could be given, and [`Outcome::error`] says why.
    Missing,
}

impl Value {
    /// The number, or 1 for true and 0 for false. A missing value is NaN.
    pub fn number(self) -> f64 {
        match self {
            Self::Number(number) => number,
            Self::Truth(truth) => truth.into(),
            Self::Missing => f64::NAN,
        }
    }
}

/// The numerical method that gave an answer, and how it converged.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Method {
    /// How the generator was held.
    pub storage: Storage,
    /// The solver that finished the work.
    pub solver: Solver,
    /// Sweeps, products or steps over the whole chain.
    pub iterations: u64,
    /// The relative error of the least accurate expected value.
    #[serde(serialize_with = "json::number")]
    pub error: f64,
    /// What that was expected to be after some of the iterations.
    #[serde(skip)]
    pub convergence: Vec<(u64, f64)>,
}

/// Wall time by phase.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Timings {
    /// Finding the reachable markings.
    #[serde(serialize_with = "json::seconds")]
    pub explore: Duration,
    /// Building the descriptor.
    #[serde(serialize_with = "json::seconds")]
    pub decompose: Duration,
    /// Everything else.
    #[serde(serialize_with = "json::seconds")]
    pub solve: Duration,
}

/// The size and shape of a state space.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Census {
    /// The parameters, the counts of markings and the time taken.
    #[serde(flatten)]
    pub answer: Answer,
    /// The number of dead markings, in decimal.
    pub deadlocks: String,
    /// The places of each component, from the top of the diagram down.
    pub partition: Vec<Vec<String>>,
    /// Nodes in the final diagram.
    pub nodes: usize,
    /// The most nodes held at once.
    pub peak_nodes: usize,
    /// Each place, with the fewest and the most tokens that it holds in a reachable marking.
    #[serde(serialize_with = "json::map")]
    pub place_bounds: Vec<(String, (i64, i64))>,
    /// The transitions that no reachable marking enables.
    pub dead_transitions: Vec<String>,
    /// The minimal place invariants with positive weights. Of a net that has very many, some.
    pub invariants: Vec<Invariant>,
    /// The transitions to fire from the initial marking to a dead one, if such a way was quick to
    /// find.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadlock_trace: Option<Vec<String>>,
    /// The initial marking and the one after each of those firings. A very long trace has none.
    #[serde(
        skip_serializing_if = "Vec::is_empty",
        serialize_with = "json::markings"
    )]
    pub deadlock_markings: Vec<Tokens>,
}

/// A weighted sum of tokens that no transition changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Invariant {
    /// Each of its places, with its weight.
    #[serde(serialize_with = "json::map")]
    pub weights: Vec<(String, i64)>,
    /// What the sum always is.
    pub total: i64,
}

impl Census {
    /// [`Self::deadlocks`] as an integer, if it fits.
    pub fn deadlock_count(&self) -> Option<u128> {
        self.deadlocks.parse().ok()
    }
}

/// The same measures by every storage and solver that fits.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Crosscheck {
    /// The values by the default method.
    #[serde(flatten)]
    pub answer: Answer,
    /// One for each pair of storage and solver.
    pub trials: Vec<Trial>,
    /// Whether every spread is within what the tolerance allows.
    pub agrees: bool,
}

/// One storage and solver in a [`Crosscheck`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// How the generator was held.
    pub storage: Storage,
    /// The solver.
    pub solver: Solver,
    /// Its answer, or why it gave none.
    pub answer: Result<Answer, Error>,
}
