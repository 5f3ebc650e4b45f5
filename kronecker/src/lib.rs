//! Generators of Markov chains as block Kronecker descriptors, and fast products with them.
//!
//! The levels of a decision diagram are cut into [`Part`]s. The set of states is then a union of
//! [`Blocks`], each a full Cartesian product, and the rates are a [`Descriptor`]: a sum of
//! Kronecker products of small matrices. With two parts a vector is a stack of dense matrices (a
//! [`Layout`]), on which an [`Operator`] multiplies and sweeps with vector instructions and
//! threads. The matrix itself is never stored. The rows of a layout can be dealt to several
//! processes, its [`Ranks`].
//!
//! The block Kronecker form is that of Buchholz (1999). Klenik and Marussy (2015) derive it from a
//! decision diagram, as [`Blocks`] does.
//!
//! Two independent switches that each flip at rate 3:
//!
//! ```
//! use std::sync::Arc;
//!
//! use kronmark_kronecker::*;
//! use kronmark_mdd::Forest;
//!
//! let mut forest = Forest::new(2);
//! let set = forest.set_of(&[[0, 0], [0, 1], [1, 0], [1, 1]]);
//! let parts = Part::split(&forest, set, &[1], |_, local| local);
//!
//! let flip = || Factor::Entries([0, 1].map(|from| Entry { from, to: 1 - from, weight: 3.0 }).into());
//! let rates = Descriptor::new(vec![2, 2], vec![vec![flip(), Factor::Identity], vec![Factor::Identity, flip()]]);
//! let layout = Arc::new(Layout::new(Blocks::new(&forest, set, &parts), &rates));
//! let operator = Operator::new(&layout, &rates, &Function::default());
//!
//! let mut flow = [0.0; 4];
//! operator.multiply(Direction::Forward, Coefficients::GENERATOR, RightHandSide::None, &[1.0, 0.0, 0.0, 0.0], &mut flow);
//! assert_eq!(flow, [-6.0, 3.0, 3.0, 0.0]);
//! ```
#![warn(missing_docs)]

mod before;
mod blocks;
mod descriptor;
mod extent;
mod factor;
mod function;
mod geometry;
mod index;
mod kernel;
mod panel;
mod part;
mod pass;
mod pattern;
mod ranks;
mod real;
mod state_map;
mod vector;
mod weights;

pub use blocks::Blocks;
pub use descriptor::Descriptor;
pub use factor::{Entry, Factor};
pub use function::{Function, Product};
pub use kernel::Kernel;
pub use panel::{Grouping, Half, Layout, OUTSIDE, Operator, RewardSums, SingleOperator};
pub use part::{LevelCursor, Part};
pub use pass::{Change, Coefficients, Direction, Relaxation, RightHandSide};
pub use pattern::Pattern;
pub use ranks::{Ranks, Transport};
pub use vector::{OutOfMemory, Vector};
pub use weights::Weights;
