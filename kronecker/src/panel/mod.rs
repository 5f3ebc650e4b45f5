//! The two-half form: a vector is a stack of dense matrices, with one half's states as rows and the
//! other's as columns, and a product is `Y = Aᵀ X + X B + Σ Aₑᵀ X Bₑ − D ∘ X`.

mod bisection;
mod column_map;
mod diagonals;
mod exit;
mod grouping;
mod halo;
mod layout;
mod links;
mod lists;
mod operator;
mod pass_plan;
mod plan;
mod reach;
mod reward_sums;
mod row_split;
mod schedule;
mod single;
mod spread;
mod step;
mod sums;
#[cfg(test)]
mod tests;
mod tiles;
mod totals;

pub(crate) use column_map::MapStrip;
pub(crate) use diagonals::Diagonals;
pub(crate) use exit::ExitRates;
pub use grouping::{Grouping, OUTSIDE};
pub(crate) use layout::Band;
pub use layout::{Half, Layout};
pub use operator::Operator;
pub(crate) use pass_plan::PassPlan;
pub(crate) use plan::{BandPlan, MappedRow};
pub use reward_sums::RewardSums;
pub use single::SingleOperator;
pub(crate) use tiles::{Layer, Tile, Tiles};
