//! Findings as a checkpoint holds them, so that no solve is done twice.

use kronmark_mdd::Node;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ctmc::Ctmc;
use super::log::Log;
use crate::answer::{Evidence, Method, Outcome, Value};
use crate::collective::keep_in_step;
use crate::error::{Result, StoredError};
use crate::options::Options;

/// What tells a solve from the others of a command.
pub(super) struct SolveKey<'a> {
    pub names: Vec<&'a str>,
    pub sets: Vec<Node>,
    pub times: &'a [f64],
}

/// What `solve` gives and logs, or did in an earlier run.
pub(super) fn once<T: Serialize + DeserializeOwned>(
    ctmc: &mut Ctmc,
    SolveKey { names, sets, times }: SolveKey,
    options: &Options,
    log: &mut Log,
    solve: impl FnOnce(&mut Ctmc, &mut Log) -> Result<T>,
) -> Result<T> {
    let watch = &options.watch;
    if watch.checkpoint().is_none() && !watch.ranks().are_several() {
        return solve(ctmc, log);
    }
    let values: Vec<_> = ctmc.model.parameters.iter().map(|it| it.value).collect();
    let sizes = sets.iter().map(|&set| ctmc.reachable.count(set));
    let (sizes, tolerance) = (Vec::from_iter(sizes), options.tolerance);
    let subject = format!(
        "{names:?} at {values:?} over {sizes:?} states, for {} times to {:?}, within {tolerance:?}",
        times.len(),
        times.last().unwrap_or(&f64::INFINITY)
    );
    keep_in_step(watch.ranks(), || subject.clone())?;
    let states = log.solved_states();
    let (result, own) = watch.once(
        || subject,
        || {
            let mut own = Log::default();
            own.solves(states);
            Ok((solve(ctmc, &mut own)?, StoredLog::from(own)))
        },
    )?;
    own.add_to(log);
    Ok(result)
}

#[derive(Serialize, Deserialize)]
struct StoredLog {
    method: Option<StoredMethod>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct StoredMethod {
    storage: String,
    solver: String,
    iterations: u64,
    error: f64,
    convergence: Vec<(u64, f64)>,
}

impl From<Log> for StoredLog {
    fn from(Log { method, notes, .. }: Log) -> Self {
        let method = method.map(|method| StoredMethod {
            storage: method.storage.to_string(),
            solver: method.solver.to_string(),
            iterations: method.iterations,
            error: method.error,
            convergence: method.convergence,
        });
        Self { method, notes }
    }
}

impl StoredLog {
    fn add_to(self, log: &mut Log) {
        self.notes.into_iter().for_each(|note| log.note(note));
        if let Some(method) = self.method {
            log.add(Method {
                storage: method.storage.parse().unwrap_or_default(),
                solver: method.solver.parse().unwrap_or_default(),
                iterations: method.iterations,
                error: method.error,
                convergence: method.convergence,
            });
        }
    }
}

/// The part of an [`Outcome`] that a solve fills in. Its own `Serialize` writes the JSON of a
/// result, which cannot be read back whole.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Outcome")]
pub(super) struct StoredOutcome {
    name: String,
    time: Option<f64>,
    #[serde(with = "StoredValue")]
    value: Value,
    #[serde(with = "optional_error")]
    error: Option<crate::Error>,
    #[serde(with = "StoredEvidence")]
    evidence: Evidence,
    bounds: Option<(f64, f64)>,
    sensitivity: Vec<(String, f64)>,
    condition: Option<f64>,
    condition_by_transition: Vec<(String, f64)>,
    #[serde(default)]
    interval: Option<(f64, f64)>,
    #[serde(default)]
    sensitivity_intervals: Vec<(String, (f64, f64))>,
    #[serde(skip)]
    complement: Option<(f64, f64)>,
    #[serde(skip)]
    trace: Option<Vec<String>>,
    #[serde(skip)]
    trace_markings: Vec<crate::Tokens>,
    #[serde(skip)]
    loop_start: Option<usize>,
    #[serde(skip)]
    shows_bounds: bool,
    #[serde(skip)]
    spread: Option<f64>,
    #[serde(skip)]
    bin: Option<crate::answer::Bin>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Value")]
enum StoredValue {
    Number(f64),
    Truth(bool),
    Missing,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Evidence")]
enum StoredEvidence {
    Exact,
    Proved,
    Estimated,
}

mod optional_error {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::StoredError;
    use crate::Error;

    pub fn serialize<S: Serializer>(error: &Option<Error>, out: S) -> Result<S::Ok, S::Error> {
        error.as_ref().map(StoredError::from).serialize(out)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Option<Error>, D::Error> {
        Ok(Option::<StoredError>::deserialize(from)?.map(Into::into))
    }
}
