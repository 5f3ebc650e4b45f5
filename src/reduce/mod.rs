//! Exact reductions, from a model and the expressions that are asked about it to a smaller model.
//!
//! | Reduction | Module |
//! |---|---|
//! | drop what cannot matter | [`slicing`] |
//! | find independent parts | [`parts`] |
//! | find replicas, and count them | [`replicas`], [`counting`] |
//! | forget what can no longer matter | [`forgetting`] |
//!
//! Each keeps the law of the paths as far as the expressions can see them. So the result is an
//! ordinary model, and whatever is proved of it holds for the original.

mod counting;
mod forgetting;
mod graph;
mod local_states;
mod parts;
mod refinement;
mod replicas;
mod slicing;
mod subject;
mod trends;

pub(crate) use counting::count_replicas;
pub(crate) use forgetting::Forgetting;
pub(crate) use parts::IndependentParts;
pub(crate) use replicas::has_replicas;
pub(crate) use slicing::drop_irrelevant;
pub(crate) use subject::{Subject, is_reducible};
pub(crate) use trends::never_reverts;
