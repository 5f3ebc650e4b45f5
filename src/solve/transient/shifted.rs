//! The chain with a further leak from each tangible state, whose linear systems the implicit
//! methods solve.
//!
//! With a leak at the rate `1 / γ`, the time spent in each state after a start from `x` is `γ`
//! times the resolvent `x (I − γ Q)⁻¹`.

use kronmark_kronecker::{RightHandSide, Vector};

use crate::chain::Generator;
use crate::error::Result;
use crate::solve::backend::{FLOOR, add_scaled};
use crate::solve::linear::Equations;

pub(crate) trait ShiftedChain {
    fn generator(&self, rate: f64) -> Result<Box<dyn Generator>>;

    fn equations(&self, rate: f64) -> Result<Equations>;

    /// Whether those equations are solved by elimination.
    fn is_eliminated(&self, rate: f64) -> Result<bool>;

    /// Refuses `vectors` vectors unless they fit in memory.
    fn afford(&self, vectors: usize) -> Result<()>;

    /// The same for a method that cannot be spread over ranks.
    fn afford_whole(&self, vectors: usize) -> Result<()>;
}

/// The solvers take no negative source. Adds to `x` the solution for the part of `source` that has
/// this `sign`, and returns that solution's magnitude and relative error, if there is such a part.
pub(super) fn solve_part(
    equations: &mut Equations,
    (source, sign): (&[f64], f64),
    leak: f64,
    tolerance: f64,
    x: &mut [f64],
) -> Result<Option<(Vector, f64)>> {
    if !source.iter().any(|&amount| sign * amount > FLOOR) {
        return Ok(None);
    }
    let [mut part, mut solution] = [(); 2].map(|()| Vector::zeros(source.len()));
    for ((part, guess), amount) in part.iter_mut().zip(&mut *solution).zip(source) {
        *part = (sign * amount).max(0.0);
        *guess = (*part / leak).max(FLOOR);
    }
    let part = RightHandSide::Dense(&part);
    let error = equations.estimate(part, &mut solution, tolerance)?;
    add_scaled(x, sign, &solution);
    Ok(Some((solution, error)))
}
