//! How expected rewards change with the rates, from forward solves at nearby values of a parameter.
//!
//! It costs four solves or more for each parameter, and serves where the adjoint method cannot. The
//! solves subtract nothing, so they can be far more accurate than the step is small. Central
//! differences of their logarithms are extrapolated to a step of zero (Ridders, 1982).

use kronmark_kronecker::{Function, Vector};
use rayon::prelude::*;

use super::RewardSystem;
use crate::analysis::accuracy::LEAST_TOLERANCE;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::Derivative;
use crate::analysis::perturbation::Perturbation;
use crate::error::Result;
use crate::model::Expr;
use crate::options::Options;
use crate::solve::NEGLIGIBLE;

/// As a share of the parameter. It leaves ten digits of a double to the difference.
pub(in crate::analysis) const FIRST_STEP: f64 = 1e-3;
/// The least error of a difference, as a share of the value: that of the solves over the step.
pub(in crate::analysis) const FINEST: f64 = 1e-9;
const SHRINKING: f64 = 3.0;
const MOST_STEPS: usize = 6;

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

/// The scaled derivatives of `values`, from their logarithms at `step` either way and at shorter
/// steps. `log_values` also gives the error of those.
pub(in crate::analysis) fn extrapolate(
    values: &[f64],
    mut step: f64,
    tolerance: f64,
    mut log_values: impl FnMut(f64) -> Result<(Vec<f64>, f64)>,
) -> Result<Vec<Derivative>> {
    let mut tableaux = vec![Tableau::default(); values.len()];
    for _ in 0..MOST_STEPS {
        let (above, error_above) = log_values(step)?;
        let (below, error_below) = log_values(-step)?;
        for (tableau, (above, below)) in tableaux.iter_mut().zip(above.iter().zip(below)) {
            tableau.add(
                (above - below) / (2.0 * step),
                (error_above + error_below) / step,
            );
        }
        if tableaux
            .iter()
            .all(|tableau| tableau.is_within(tolerance / 2.0))
        {
            break;
        }
        step /= SHRINKING;
    }
    let scaled = |(tableau, value): (Tableau, &f64)| Derivative {
        value: value * tableau.best.value,
        noise: value * tableau.best.noise + NEGLIGIBLE,
    };
    Ok(tableaux.into_iter().zip(values).map(scaled).collect())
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
        let moved = |rate: &Expr| self.by.moved(rate, step);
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

/// Richardson's extrapolation of differences at ever shorter steps.
#[derive(Clone)]
struct Tableau {
    /// The last difference, and its extrapolations of each order.
    row: Vec<f64>,
    best: Derivative,
}

impl Default for Tableau {
    fn default() -> Self {
        Self {
            row: Vec::new(),
            best: Derivative {
                value: f64::NAN,
                noise: f64::INFINITY,
            },
        }
    }
}

impl Tableau {
    /// Takes the next difference, which the errors of its solves make uncertain by `noise`.
    fn add(&mut self, difference: f64, noise: f64) {
        let (mut row, mut weight) = (vec![difference], 1.0);
        for &earlier in &self.row {
            weight *= SHRINKING * SHRINKING;
            let lower = row[row.len() - 1];
            let value = lower + (lower - earlier) / (weight - 1.0);
            let noise = noise + (value - lower).abs();
            if noise < self.best.noise {
                self.best = Derivative { value, noise };
            }
            row.push(value);
        }
        self.row = row;
    }

    fn is_within(&self, tolerance: f64) -> bool {
        self.best.noise <= tolerance * self.best.value.abs().max(1.0)
    }
}
