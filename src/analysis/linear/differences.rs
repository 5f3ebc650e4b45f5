//! How expected rewards change with the rates, from forward solves at nearby values of a parameter.
//!
//! It costs four solves or more for each parameter, and serves where the adjoint method cannot. The
//! solves subtract nothing, so they can be far more accurate than the step is small.

use kronmark_kronecker::{Function, Vector};
use rayon::prelude::*;

use super::RewardSystem;
use crate::analysis::accuracy::LEAST_TOLERANCE;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::Derivative;
use crate::analysis::extrapolation::{FIRST_STEP, extrapolate};
use crate::analysis::perturbation::Perturbation;
use crate::error::Result;
use crate::model::Expr;
use crate::options::Options;
use crate::solve::NEGLIGIBLE;

/// For each member of `solved`, the scaled derivative of its value through the rates. Its `noise`
/// is the estimate of its error.
pub(super) fn through_rates(
    ctmc: &mut Ctmc,
    solved: &mut RewardSystem,
    by: &Perturbation,
    accuracy: f64,
    options: &Options,
) -> Result<Vec<Derivative>> {
    let values = solved.sums.read(&solved.system.x);
    let step = by.safe_step(ctmc, FIRST_STEP)?;
    let mut nearby = Nearby {
        x: Vector::copied(&solved.system.x),
        step: 0.0,
        solved,
        by,
        accuracy,
        options,
    };
    let log_values = |step| nearby.log_values(ctmc, step);
    extrapolate(&values, step, accuracy, log_values)
}

/// The solution where the parameter is `step` away.
struct Nearby<'a> {
    solved: &'a mut RewardSystem,
    by: &'a Perturbation,
    accuracy: f64,
    options: &'a Options,
    step: f64,
    x: Vector,
}

impl Nearby<'_> {
    /// Moves to `step`, and returns the logarithms of the members' values, and their error.
    fn log_values(&mut self, ctmc: &mut Ctmc, step: f64) -> Result<(Vec<f64>, f64)> {
        let RewardSystem { system, sums, .. } = &mut *self.solved;
        // The logarithms of the entries are nearly linear in the step, which gives a close start.
        if self.step != 0.0 {
            let power = step / self.step;
            let pairs = self.x.par_iter_mut().zip(&*system.x);
            pairs.for_each(|(entry, &middle)| {
                *entry = middle * (*entry / middle).clamp(0.5, 2.0).powf(power);
            });
        }
        self.step = step;
        let moved = |rate: &Expr| self.by.variation.moved(rate, step);
        let subchain = ctmc.subchain_with_rates(system.set, moved, self.options)?;
        let (chain, _) = subchain.generator(system.start.is_none(), &Function::default())?;
        let mut equations = system.equations.for_nearby(chain)?;
        let tolerance = (self.accuracy * step.abs() / 10.0).max(LEAST_TOLERANCE);
        let error = equations.estimate(system.source(), &mut self.x, tolerance)?;
        system.equations.work.iterations += equations.work.iterations;
        let logarithm = |value: f64| (value + NEGLIGIBLE).ln();
        Ok((
            sums.read(&self.x).into_iter().map(logarithm).collect(),
            error,
        ))
    }
}
