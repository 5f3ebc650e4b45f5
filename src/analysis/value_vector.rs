//! A value for every reachable marking, with its error.

use std::sync::Arc;

use kronmark_kronecker::{Coefficients, Direction, Layout, RightHandSide, Vector};

use super::accuracy::Estimate;
use super::ctmc::{Ctmc, indices};
use crate::error::Result;
use crate::model::Expr;

pub(super) struct ValueVector {
    pub layout: Arc<Layout>,
    pub values: Vector,
    /// Absolute ones. A value that has an error is not negative.
    pub errors: Vector,
    /// Whether all of the errors are proved bounds.
    pub is_proved: bool,
}

impl ValueVector {
    /// The vectors that a formula in every marking may hold at once.
    const HELD: usize = 10;

    /// The vector in which `expr` is the exact value.
    pub fn exact(ctmc: &mut Ctmc, expr: &Expr) -> Result<Self> {
        let layout = Self::layout(ctmc)?;
        Ok(Self {
            values: ctmc.tabulate(&layout, expr)?,
            errors: Vector::zeros(layout.states()),
            is_proved: true,
            layout,
        })
    }

    /// The layout that all value vectors have, if they can be afforded.
    pub fn layout(ctmc: &mut Ctmc) -> Result<Arc<Layout>> {
        ctmc.require_markovian()?;
        ctmc.afford(ctmc.all(), Self::HELD)?;
        ctmc.layout(ctmc.all())
    }

    pub fn at(&self, state: usize) -> Estimate {
        match self.errors[state] {
            0.0 => Estimate::exact(self.values[state]),
            error if self.is_proved => Estimate::bounded(self.values[state], error, error),
            error => Estimate::non_negative(self.values[state], error),
        }
    }

    /// The entries of `values`, which has this layout, that belong to the states of `part`.
    pub fn restrict(&self, values: &[f64], part: &Layout) -> Vector {
        let mut restricted = Vector::zeros(part.states());
        for (entry, index) in restricted.iter_mut().zip(indices(part, &self.layout)) {
            *entry = values[index];
        }
        restricted
    }

    /// Gives the states of `part` these values, each with the sum of the two errors.
    pub fn assign(&mut self, part: &Layout, values: &[f64], relative: f64, absolute: f64) {
        for (index, &value) in indices(part, &self.layout).zip(values) {
            self.values[index] = value;
            self.errors[index] = relative * value + absolute;
        }
    }

    /// For each marking, the rate of each move times the value at its target.
    pub fn on_entry(&self, ctmc: &mut Ctmc) -> Result<Vector> {
        let mut rates = Vector::zeros(self.layout.states());
        ctmc.operator(&self.layout)?.multiply(
            Direction::Backward,
            Coefficients::INFLOW,
            RightHandSide::None,
            &self.values,
            &mut rates,
        );
        Ok(rates)
    }
}
