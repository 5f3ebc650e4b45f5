//! Performance and reliability of stochastic Petri nets too large for a stored matrix.

mod analysis;
mod chain;
mod error;
mod explore;
mod formats;
mod model;
mod options;
mod solve;
mod watch;
