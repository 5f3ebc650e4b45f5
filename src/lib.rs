//! Performance and reliability of stochastic Petri nets too large for a stored matrix.
//!
//! The reachable markings are found on a decision diagram, and the Markov chain is held as
//! Kronecker products of small matrices, so that a solve needs little more memory than one vector.
//! A value is returned only if it is within the tolerance.
//!
//! A [`Study`] reads a model from a [`Source`], explores it once, and answers any number of
//! questions:
//!
//! ```
//! use kronmark::{Source, Study};
//!
//! let text = "
//!     param fail = 1
//!     place up = 1, down
//!     timed breaks: up -> down rate fail
//!     timed mend: down -> up rate 9
//! ";
//! let mut study = Study::new(Source::from_text("machine", text)?);
//! assert_eq!(study.states()?.answer.state_count(), Some(2));
//!
//! let availability = study.steady(&["up"])?.results[0].value.number();
//! assert!((availability - 0.9).abs() < 1e-6);
//!
//! // Only a rate changes, so the markings are not explored again.
//! study.set("fail", 0.25);
//! let lifetime = study.mtff(&["down = 1"], &[])?.results[0].value.number();
//! assert!((lifetime - 4.0).abs() < 1e-5);
//! # Ok::<(), kronmark::Error>(())
//! ```
//!
//! [`Options`] holds the tolerance and the methods, and its [`Watch`] holds budgets, progress and
//! cancellation:
//!
//! ```
//! use kronmark::{ErrorKind, Source, Study, Watch};
//!
//! let watch = Watch::default().on_progress(|progress| eprintln!("{}", progress.phase));
//! let mut study = Study::new(Source::open("kanban")?);
//! study.options.watch = watch.clone();
//!
//! watch.cancel(); // usually from another thread
//! assert_eq!(study.steady(&[]).unwrap_err().kind(), ErrorKind::Interrupted);
//! assert!(study.steady(&[]).is_ok()); // it ended that question only
//! # Ok::<(), kronmark::Error>(())
//! ```
//!
//! [`Study::ask`] takes a [`Question`] and gives the values that can be had where some cannot, and
//! [`Study::sweep`] does so at many parameter points. [`report`] makes tables, JSON, CSV, plots and
//! pages of them.
//!
//! The work runs on threads of the library's own, so it needs no large stack from its caller. The
//! default feature `cli` builds the `kronmark` command; a program can do without it.

#![warn(missing_docs, missing_debug_implementations)]

mod analysis;
mod answer;
mod api;
mod cancellation;
mod chain;
mod checkpoint;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod collective;
mod error;
mod explore;
mod formats;
mod laws;
mod memory;
mod model;
mod options;
mod progress;
mod quadrature;
mod reduce;
pub mod report;
mod simulation;
mod solve;
mod text;
mod watch;

pub use answer::{
    Answer, Census, Crosscheck, Evidence, Invariant, Method, Outcome, Timings, Tokens, Trial, Value,
};
pub use api::{Distribution, Files, Marking, Point, Question, RateMatrix, Source, Study, Sweep};
pub use error::{Error, ErrorKind, Result};
pub use options::{Exploration, Format, Options, Reduce, Solver, Storage};
pub use progress::Progress;
pub use simulation::Sampling;
pub use watch::Watch;
