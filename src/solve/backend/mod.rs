//! Sums, sweeps and numbers, on one rank or many and in any precision.

mod extended_float;
mod iterate;
mod momentum;
mod number;
mod precision;
#[cfg(test)]
pub(super) mod samples;
mod single;
mod sweeps;
mod system;
mod vectors;

pub(super) use extended_float::ExtendedFloat;
pub(super) use iterate::{Iterate, SINGLE_NOISE};
pub(super) use number::{FLOOR, Number, factor_of, log_change, total};
pub(crate) use number::{NEGLIGIBLE, ROUNDING};
pub(super) use precision::Precision;
pub(super) use sweeps::{Jacobi, relax};
pub(super) use system::{DAMPING, System};
pub(super) use vectors::{CHUNK, likeliest, scale};
pub(crate) use vectors::{add_scaled, dot, sum, sum_of_pairs};
