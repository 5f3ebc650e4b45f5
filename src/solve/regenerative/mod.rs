//! Markov regenerative processes: exponential and immediate moves, beside at most one
//! other delay at a time (German, 2001).
//!
//! The future depends on the marking alone at a *regeneration*: a moment at which no delay has run
//! for any time yet. From one, the [`subordinated`] chain of the delay that starts is followed
//! until it fires or is cancelled, which gives the next ([`process`]). What is wanted is the time
//! spent in each state, and how often a delay fires there.
//!
//! A small process is solved by eliminating its [`embedded`] chain. Any other is iterated on its
//! [`hazards`], and stores neither that chain nor the generator.

mod embedded;
mod equivalent;
mod hazards;
mod process;
mod subordinated;
mod timetable;

use kronmark_kronecker::Vector;

pub(crate) use process::{Clock, Description, ProcessMoves};
pub(crate) use subordinated::Delay;
pub(crate) use timetable::Timetabled;

use self::hazards::Iteration;
use self::process::Process;
use super::driver::Work;
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Options, Solver};

/// Up to this many tangible states, the embedded chain costs less than iterating does.
const SMALL: usize = 200;
/// Up to this many, it takes some minutes at most, which are better than a refusal.
const LAST_RESORT: usize = 3000;

/// The estimated error of a solution.
#[derive(Clone, Copy)]
pub(crate) struct ProcessAccuracy {
    /// Of each entry, relative to itself.
    pub relative: f64,
    /// The share of the whole solution that may be misplaced, because chances have underflowed.
    pub underflow: f64,
}

/// A process, and its solution so far. In a closed set the times add up to 1. Otherwise they are
/// those from the start until the set is left.
pub(crate) struct Regenerative {
    process: Process,
    method: Solution,
    accuracy: Option<ProcessAccuracy>,
    pub work: Work,
}

enum Solution {
    Unsolved,
    Eliminated { times: Vector, firings: Vector },
    Iterated(Box<Iteration>),
}

impl Regenerative {
    /// The vectors that an iteration holds at most, with those of the solves within it.
    pub const VECTORS: usize = 19;

    pub fn new(description: Description, options: &Options) -> Result<Self> {
        Ok(Self {
            process: Process::new(description, options)?,
            method: Solution::Unsolved,
            accuracy: None,
            work: Work::default(),
        })
    }

    /// Starts from the solution of `other`, whose rates and delays hardly differ.
    pub fn start_from(&mut self, other: &Self, options: &Options) -> Result<()> {
        self.method = match &other.method {
            Solution::Unsolved => Solution::Unsolved,
            Solution::Eliminated { .. } => self.eliminate(options)?,
            Solution::Iterated(near) => {
                let mut iteration = Iteration::new(&mut self.process, options)?;
                iteration.start_from(near);
                Solution::Iterated(Box::new(iteration))
            }
        };
        Ok(())
    }

    /// An iteration is an aggregation, unless a solver was `asked` for the chains within it.
    pub fn solver(&self, asked: Solver) -> Solver {
        match &self.method {
            Solution::Iterated(_) if asked == Solver::Auto => Solver::Aggregation,
            Solution::Iterated(iteration) => iteration.solver(),
            _ => Solver::Lu,
        }
    }

    /// Improves the solution until every entry is within `tolerance`.
    pub fn solve(&mut self, tolerance: f64, options: &Options) -> Result<ProcessAccuracy> {
        let states = self.process.tangible_states().count();
        let may_choose = options.solver == Solver::Auto && self.process.kind.storable;
        if let Solution::Unsolved = self.method {
            self.method = if options.solver == Solver::Lu || may_choose && states <= SMALL {
                self.eliminate(options)?
            } else {
                Solution::Iterated(Box::new(Iteration::new(&mut self.process, options)?))
            };
        }
        let is_solved = self.accuracy.is_some_and(|it| it.relative <= tolerance);
        if let (Solution::Iterated(iteration), false) = (&mut self.method, is_solved) {
            self.accuracy = None;
            match iteration.solve(&self.process, tolerance, &mut self.work, options) {
                Err(error)
                    if error.kind() == ErrorKind::Accuracy
                        && may_choose
                        && options.max_iterations.is_none()
                        && states <= LAST_RESORT =>
                {
                    self.method = self.eliminate(options)?;
                }
                accuracy => self.accuracy = Some(accuracy?),
            }
        }
        let accuracy = self.accuracy.filter(|it| it.underflow <= tolerance);
        accuracy.ok_or_else(out_of_range)
    }

    fn eliminate(&mut self, options: &Options) -> Result<Solution> {
        let (times, firings, accuracy) = embedded::solve(&mut self.process, options)?;
        self.accuracy = Some(accuracy);
        Ok(Solution::Eliminated { times, firings })
    }

    /// What `read` gives of the solution.
    pub fn read<T>(&self, read: impl FnOnce(&[f64], &[f64]) -> T) -> T {
        match &self.method {
            Solution::Unsolved => unreachable!("a process is solved before it is read"),
            Solution::Eliminated { times, firings } => read(times, firings),
            Solution::Iterated(iteration) => iteration.read(&self.process, read),
        }
    }
}

pub(crate) fn out_of_range() -> Error {
    Error::accuracy("the result rests on chances that are beyond the range of double precision")
}
