//! From reachable markings to a generator: where to cut the diagram, the descriptor, and the ways
//! to hold it.

mod cut;
mod generator;
mod leaves;
mod separate;
#[cfg(test)]
mod separate_tests;
mod shuffle;
mod space;
mod stored;
mod sweep_order;

pub(crate) use cut::Cut;
pub(crate) use generator::{BalanceVisitor, Entrywise, Generator};
pub(crate) use separate::{Separator, Sign};
pub(crate) use shuffle::Shuffle;
pub(crate) use space::Space;
pub(crate) use stored::{Dense, Sparse};
