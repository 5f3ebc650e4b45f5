//! Derivatives from values nearby: central differences of their logarithms are extrapolated to a step
//! of zero (Ridders, 1982).

use super::derivatives::Derivative;
use crate::error::Result;
use crate::solve::NEGLIGIBLE;

/// As a share of the parameter. It leaves ten digits of a double to the difference.
pub(super) const FIRST_STEP: f64 = 1e-3;
/// The least error of a difference, as a share of the value: that of the solves over the step.
pub(super) const FINEST: f64 = 1e-9;
const SHRINKING: f64 = 3.0;
const MOST_STEPS: usize = 6;

/// The scaled derivatives of `values`, from their logarithms at `step` either way and at shorter
/// steps. `log_values` also gives the error of those.
pub(super) fn extrapolate(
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
