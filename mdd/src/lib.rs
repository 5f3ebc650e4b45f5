//! Quasi-reduced multivalued decision diagrams, and saturation.
//!
//! A [`Node`] stands for a set of paths. A path holds one local state for each level, from level 0
//! at the top down to [`Node::TERMINAL`]. The nodes of a [`Forest`] are unique, so equal sets are
//! equal nodes. A [`Relation`] says how paths change, one level at a time, and may invent local
//! states as it goes.
//!
//! ```
//! use kronmark_mdd::Forest;
//!
//! let mut forest = Forest::new(2);
//! let diagonal = forest.set_of(&[[0, 0], [1, 1], [2, 2]]);
//! let row = forest.set_of(&[[1, 0], [1, 1]]);
//! let both = forest.union(diagonal, row)?;
//! assert_eq!(forest.count(both), 4u32.into());
//! assert!(forest.contains(both, &[1, 0]));
//! # Ok::<(), kronmark_mdd::Stopped>(())
//! ```

mod budget;
mod bundle;
mod cache;
mod collect;
mod dead;
mod draft;
mod enabled;
mod firing;
mod forest;
mod inspect;
mod listing;
mod metering;
mod mirror;
mod node;
mod relation;
mod sets;
mod successors;
mod unique;
mod windows;
mod witness;

pub use budget::{Budget, Stopped};
pub use forest::Forest;
pub use listing::Listing;
pub use node::Node;
pub use relation::{Direction, Relation, Rule, Window};
