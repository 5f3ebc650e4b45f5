//! Everything that one question gave at one setting of the parameters.

use std::sync::Arc;

use super::Marking;
use super::session::Inputs;
use crate::answer::{Answer, Census, Crosscheck, Outcome};
use crate::error::{Error, ErrorKind};

/// What a [`Question`](crate::Question) gave at one parameter point, with whatever failed.
///
/// Its `Display` form is the command line's table, and it serialises to the command line's JSON.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Point {
    /// The parameters that a sweep set for this point.
    pub swept: Vec<(String, f64)>,
    /// The values. Each one that is missing has its own error.
    pub answer: Answer,
    /// The size and shape of the state space, if that was the question.
    pub census: Option<Census>,
    /// The trials, if the question was a crosscheck.
    pub crosscheck: Option<Crosscheck>,
    /// The most likely markings, if they were asked for.
    pub markings: Vec<Marking>,
    /// A failure that is not that of one value: of a whole point of a sweep, of the markings, or of
    /// the methods of a crosscheck to agree.
    pub error: Option<Error>,
    /// Tables show the digits that this supports.
    pub(crate) tolerance: f64,
    /// Whether condition numbers were asked for, and so have a column even where they are missing.
    pub(crate) conditioning: bool,
    pub(super) provenance: Arc<Provenance>,
}

/// What a point was computed from. The texts of the files are shared, and not copied.
#[derive(Debug)]
pub(super) struct Provenance {
    pub inputs: Inputs,
    /// The measures, failure conditions or properties, as they were written.
    pub texts: Vec<String>,
}

impl Point {
    /// Everything that went wrong, each error naming its measure. Faults in the input come first.
    pub fn failures(&self) -> Vec<Error> {
        let of_values = self.answer.results.iter().filter_map(Outcome::failure);
        let mut failures: Vec<_> = match &self.error {
            // Such a point's values are all missing for the one reason.
            Some(error)
                if self.answer.results.iter().all(|it| it.error.is_some())
                    && self.answer.states.is_none() =>
            {
                vec![error.clone()]
            }
            _ => of_values.chain(self.error.clone()).collect(),
        };
        failures.sort_by_key(|error| error.kind() != ErrorKind::Input);
        failures
    }
}
