//! The package's `Options` and `Question`, read by their attributes.

use std::time::Duration;

use kronmark::{Sampling, Sweep, Watch};
use pyo3::prelude::*;

use crate::errors::{OrRaise, usage};

#[derive(FromPyObject)]
pub struct Options {
    tolerance: Option<f64>,
    absolute: Option<f64>,
    bounds: bool,
    sensitivity: bool,
    conditioning: bool,
    truncate: bool,
    reduce: String,
    exploration: String,
    storage: String,
    solver: String,
    relaxation: Option<f64>,
    max_iterations: Option<u64>,
    seed: u64,
    threads: Option<usize>,
    memory: Option<f64>,
    timeout: Option<f64>,
}

impl Options {
    pub fn convert(&self, py: Python<'_>) -> PyResult<kronmark::Options> {
        let mut options = kronmark::Options::default();
        options.tolerance = self.tolerance.unwrap_or(options.tolerance);
        options.absolute = self.absolute;
        options.bounds = self.bounds;
        options.sensitivity = self.sensitivity;
        options.conditioning = self.conditioning;
        options.truncate = self.truncate;
        options.reduce = self.reduce.parse().or_raise(py)?;
        options.exploration = self.exploration.parse().or_raise(py)?;
        options.storage = self.storage.parse().or_raise(py)?;
        options.solver = self.solver.parse().or_raise(py)?;
        options.relaxation = self.relaxation;
        options.max_iterations = self.max_iterations;
        options.threads = self.threads;
        options.watch = self.watch(py)?;
        Ok(options)
    }

    fn watch(&self, py: Python<'_>) -> PyResult<Watch> {
        let mut watch = Watch::default();
        if let Some(bytes) = self.memory {
            watch = watch.memory(bytes as u64);
        }
        if let Some(seconds) = self.timeout {
            let limit = Duration::try_from_secs_f64(seconds);
            watch =
                watch.timeout(limit.map_err(|_| usage(py, "`timeout` is a number of seconds"))?);
        }
        Ok(watch)
    }

    fn sampling(&self) -> Sampling {
        let mut sampling = Sampling::default();
        sampling.seed = self.seed;
        sampling.tolerance = self.tolerance.unwrap_or(sampling.tolerance);
        sampling
    }
}

#[derive(FromPyObject)]
pub struct Question {
    analysis: String,
    texts: Vec<String>,
    times: Vec<f64>,
    top: usize,
    axes: Vec<(String, Vec<f64>)>,
    quantiles: Vec<f64>,
    start: Option<String>,
}

impl Question {
    pub fn convert(&self, py: Python<'_>, options: &Options) -> PyResult<kronmark::Question> {
        use kronmark::Question as Ask;
        let texts: Vec<_> = self.texts.iter().map(String::as_str).collect();
        let question = match (self.analysis.as_str(), &self.times[..]) {
            ("states", []) if texts.is_empty() => Ask::states(),
            ("steady", []) => Ask::steady(&texts),
            ("check", []) => Ask::check(&texts),
            ("crosscheck", []) => Ask::crosscheck(&texts),
            ("transient", times) => Ask::transient(times, &texts),
            ("mtff", times) => Ask::mtff(&texts, times),
            ("simulate", times) => Ask::simulate(times, &texts, &options.sampling()),
            ("simulate_failure", times) => {
                Ask::simulate_failure(&texts, times, &options.sampling())
            }
            ("states", _) => return Err(usage(py, "`states` takes no measures and no times")),
            (name @ ("steady" | "check" | "crosscheck"), _) => {
                return Err(usage(py, &format!("`{name}` takes no times")));
            }
            (name, _) => {
                let known = "states, steady, transient, mtff, check, crosscheck, simulate, simulate_failure";
                return Err(usage(py, &format!("`{name}` is not one of {known}")));
            }
        };
        let question = question.top(self.top).quantiles(&self.quantiles);
        Ok(self
            .start
            .iter()
            .fold(question, |question, start| question.start(start)))
    }

    pub fn sweep(&self) -> kronmark::Result<Sweep> {
        let over = |sweep: Sweep, (name, values): &(String, Vec<f64>)| sweep.over(name, values);
        self.axes.iter().try_fold(Sweep::default(), over)
    }
}
