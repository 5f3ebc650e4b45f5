//! From a generator to a vector and its error. Each module uses only those below it.
//!
//! | Module | Job |
//! |---|---|
//! | [`regenerative`] | the long run of a net with delays |
//! | [`transient`] | methods over time |
//! | [`linear`] | methods for balance equations, and the steps of their proof |
//! | [`certify`] | turns any candidate into an enclosure |
//! | [`driver`] | gives a method work, judges its progress, and saves its state |
//! | [`backend`] | sums, sweeps and numbers, on one rank or many and in any precision |
//! | [`quadrature`] | integrals of smooth functions |

mod backend;
mod certify;
mod driver;
mod linear;
pub(crate) mod regenerative;
pub(crate) mod transient;

pub(crate) use backend::{NEGLIGIBLE, ROUNDING, add_scaled, dot, sum, sum_of_pairs};
pub(crate) use linear::{
    Accuracy, ChainKind, Equations, MethodChoice, Position, RelativeValues, Saving, leaks,
};
