//! Balance equations: the long run, and totals until a set is left.
//!
//! A [`method`] only improves a vector. The [`prover`] asks it for what the certifier needs, a
//! [`solution`] may take further [`references`], and the [`portfolio`] says which method is next
//! when one fails.

mod acceleration;
mod balance;
mod classical;
mod direct;
mod elimination;
mod equations;
mod halves;
mod method;
mod multilevel;
mod poisson;
mod portfolio;
mod prover;
mod references;
mod solution;
mod stage;
#[cfg(test)]
mod tests;

pub(crate) use equations::{ChainKind, Equations, Position, Saving};
pub(super) use multilevel::{Anderson, NEARLY_LINEAR};
pub(crate) use poisson::{RelativeValues, leaks};
pub(crate) use portfolio::MethodChoice;
pub(crate) use solution::Accuracy;
pub(super) use solution::{disagreement, perturb};
