//! From vectors to the values that users ask for.

mod answer;
mod bounds;
mod check;
mod course;
mod crosscheck;
mod distribution;
mod generators;
mod inquiry;
mod ledger;
mod mtff;
mod regions;
mod sensitivity;
pub(crate) mod simulate;
mod steady;
mod study;
mod transient;

pub use answer::{Answer, Census, Crosscheck, Method, Outcome, Timings, Trial, Value};
pub(crate) use study::Study;
