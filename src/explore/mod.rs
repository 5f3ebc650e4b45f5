//! From a model to its reachable markings as a decision diagram, and questions about them that need
//! no rates.

mod automata;
mod build;
mod classes;
mod ctl;
mod diagram;
mod explicit;
mod growth;
mod interner;
mod invariants;
mod level;
mod mirror;
mod net;
mod order;
mod race;
mod reachable;
mod survey;
mod term;
#[cfg(test)]
mod tests;
mod trace;
mod validate;

pub(crate) use self::invariants::minimal_invariants;
pub(crate) use self::level::Level;
pub(crate) use self::reachable::Reachable;
pub(crate) use self::term::Terms;
