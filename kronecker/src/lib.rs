//! Generators of Markov chains as block Kronecker descriptors, and fast products with them.
//!
//! The levels of a decision diagram are cut into [`Part`]s. The set of states is then a union of [`Blocks`],
//! each a full Cartesian product, and the rates are a [`Descriptor`]: a sum of Kronecker products of small
//! matrices. With two parts a vector is a stack of dense matrices (a [`Layout`]), on which an [`Operator`]
//! multiplies and sweeps with vector instructions and threads. The matrix itself is never stored.
#![warn(missing_docs)]

mod blocks;
mod descriptor;
mod factor;
mod function;
mod kernel;
mod panel;
mod part;
mod pass;
mod vector;

pub use blocks::Blocks;
pub use descriptor::Descriptor;
pub use factor::{Entry, Factor};
pub use function::{Function, Product};
pub use kernel::Kernel;
pub use panel::{Grouping, Half, Layout, OUTSIDE, Operator, Probe};
pub use part::Part;
pub use pass::{Direction, Mix, Relax, Source};
pub use vector::Vector;
