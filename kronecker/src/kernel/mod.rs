//! The vectorised loops, written once over [`lanes::Lanes`] and compiled for each instruction set.
//! This is the only module with `unsafe` code.
//!
//! Its safety rests on three things.
//!
//! - **Instructions.** A [`Kernel`] exists only for an instruction set that has been detected.
//! - **Bounds.** The inner loops do not check the column offsets of a band's tiles and diagonals. They
//!   are checked when those are laid. The transposed panel is as wide as the tiles, and the rows of a
//!   product have the margins of the diagonals. Every other read of the vector is a checked slice.
//! - **Races.** A product writes disjoint `&mut` slices. In a sweep all threads share one vector: a task
//!   writes only its own rows, and reads only those and the rows that `BandPlan::sources` lists. The
//!   schedule is made from those lists, and never runs a task beside one that reads its rows.
#![allow(unsafe_code)]

mod dense;
mod dispatch;
mod inflow;
mod lanes;
#[cfg(target_arch = "aarch64")]
mod neon;
mod panels;
mod reduce;
mod rows;
mod rule;
mod shared;
#[cfg(target_arch = "x86_64")]
mod x86;
#[cfg(target_arch = "x86_64")]
mod x86_single;

pub use dispatch::Kernel;
pub(crate) use panels::{BandRates, Panels};
pub(crate) use reduce::RowTerm;
