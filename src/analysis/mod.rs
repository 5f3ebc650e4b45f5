//! From vectors to the values that users ask for.

mod answer;

pub use answer::{Answer, Census, Crosscheck, Method, Outcome, Timings, Trial, Value};
