//! A question as a value, so that it can be asked again at other parameters.

use crate::simulation::Sampling;

/// What to ask of a model, for [`Study::ask`](crate::Study::ask) and
/// [`Study::sweep`](crate::Study::sweep). Each constructor takes what the method of
/// [`Study`](crate::Study) with its name takes.
#[derive(Clone, Debug)]
pub struct Question {
    pub(super) analysis: Analysis,
    /// The measures, failure conditions or properties.
    pub(super) texts: Vec<String>,
    pub(super) times: Vec<f64>,
    pub(super) top: usize,
    pub(super) quantiles: Vec<f64>,
    pub(super) start: Option<String>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Analysis {
    States,
    Steady,
    Transient,
    Mtff,
    Check,
    Crosscheck,
    Simulate(Sampling),
    SimulateFailure(Sampling),
}

impl Analysis {
    pub fn name(self) -> &'static str {
        match self {
            Self::States => "states",
            Self::Steady => "steady",
            Self::Transient => "transient",
            Self::Mtff => "mtff",
            Self::Check => "check",
            Self::Crosscheck => "crosscheck",
            Self::Simulate(_) | Self::SimulateFailure(_) => "simulate",
        }
    }

    /// Whether its texts are the modes of a failure.
    pub fn is_of_a_failure(self) -> bool {
        matches!(self, Self::Mtff | Self::SimulateFailure(_))
    }
}

impl Question {
    fn new(analysis: Analysis, texts: &[&str], times: &[f64]) -> Self {
        Self {
            analysis,
            texts: texts.iter().map(|&text| text.to_owned()).collect(),
            times: times.to_vec(),
            top: 0,
            quantiles: Vec::new(),
            start: None,
        }
    }

    /// The numbers of reachable and of dead markings.
    pub fn states() -> Self {
        Self::new(Analysis::States, &[], &[])
    }

    /// The long-run value of each measure.
    pub fn steady(measures: &[&str]) -> Self {
        Self::new(Analysis::Steady, measures, &[])
    }

    /// The value of each measure at each time.
    pub fn transient(times: &[f64], measures: &[&str]) -> Self {
        Self::new(Analysis::Transient, measures, times)
    }

    /// The mean time to first failure, the chance of each mode, and that of failure by each time.
    pub fn mtff(failures: &[&str], times: &[f64]) -> Self {
        Self::new(Analysis::Mtff, failures, times)
    }

    /// CTL and CSL properties, and then those of the study's property file.
    pub fn check(properties: &[&str]) -> Self {
        Self::new(Analysis::Check, properties, &[])
    }

    /// The long-run value of each measure, by every storage and solver that fits.
    pub fn crosscheck(measures: &[&str]) -> Self {
        Self::new(Analysis::Crosscheck, measures, &[])
    }

    /// An estimate of each measure at each time or, with no times, in the long run.
    pub fn simulate(times: &[f64], measures: &[&str], sampling: &Sampling) -> Self {
        Self::new(Analysis::Simulate(*sampling), measures, times)
    }

    /// An estimate of the chance of failure by each time or, with no times, of the mean time to failure
    /// and the chance of each mode. A rare failure is reached by splitting.
    pub fn simulate_failure(failures: &[&str], times: &[f64], sampling: &Sampling) -> Self {
        Self::new(Analysis::SimulateFailure(*sampling), failures, times)
    }

    /// Also asks for the `count` most likely markings, at each time or else in the long run.
    pub fn top(self, count: usize) -> Self {
        Self { top: count, ..self }
    }

    /// For a time to failure: also asks for the time by which each of these shares has failed.
    pub fn quantiles(self, shares: &[f64]) -> Self {
        let quantiles = shares.to_vec();
        Self { quantiles, ..self }
    }

    /// For a time to failure: begins where the long run enters `condition`, weighted by the flow into
    /// each marking.
    pub fn start(self, condition: &str) -> Self {
        let start = Some(condition.to_owned());
        Self { start, ..self }
    }

    pub(super) fn named_quantiles(&self) -> Vec<(String, f64)> {
        let named = |&share: &f64| (format!("quantile {share}"), share);
        self.quantiles.iter().map(named).collect()
    }

    /// The time of each round of results: every measure has a value in each round.
    pub(super) fn rounds(&self) -> Vec<Option<f64>> {
        rounds(&self.times)
    }
}

/// Each of `times`, or else the long run.
pub(super) fn rounds(times: &[f64]) -> Vec<Option<f64>> {
    match times {
        [] => vec![None],
        _ => times.iter().copied().map(Some).collect(),
    }
}
