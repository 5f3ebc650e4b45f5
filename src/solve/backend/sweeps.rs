//! Relaxation on any storage.

use kronmark_kronecker::{Coefficients, Direction, Relaxation, RightHandSide, Vector};
use rayon::prelude::*;

use super::vectors::CHUNK;
use crate::chain::Generator;

/// Makes `steps` sweeps, or steps of Jacobi if `chain` only multiplies.
pub(in crate::solve) fn relax(
    chain: &dyn Generator,
    direction: Direction,
    relax: Relaxation,
    source: RightHandSide,
    steps: u64,
    x: &mut [f64],
) {
    match chain.entrywise() {
        Some(chain) => (0..steps).for_each(|_| chain.sweep(direction, relax, source, x)),
        None => Jacobi::new(chain).steps(direction, |_| relax, source, steps, x),
    }
}

pub(in crate::solve) struct Jacobi<'a> {
    chain: &'a dyn Generator,
    pub exits: Vector,
}

impl<'a> Jacobi<'a> {
    pub fn new(chain: &'a dyn Generator) -> Self {
        let mut exits = Vector::zeros(chain.states());
        chain.exit_rates(&mut exits);
        Self { chain, exits }
    }

    /// `relax` gives the update of a state from its exit rate.
    pub fn steps(
        &self,
        direction: Direction,
        relax: impl Fn(f64) -> Relaxation + Sync,
        source: RightHandSide,
        steps: u64,
        x: &mut [f64],
    ) {
        let mut inflows = Vector::zeros(x.len());
        for _ in 0..steps {
            (self.chain).multiply(direction, Coefficients::INFLOW, source, x, &mut inflows);
            let entries = (&mut *x, &*inflows, &*self.exits).into_par_iter();
            entries
                .with_min_len(CHUNK)
                .for_each(|(value, &inflow, &exit)| {
                    *value = relax(exit).of(*value, inflow, exit);
                });
        }
    }
}
