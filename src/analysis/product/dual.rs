//! An estimate with its derivatives, and arithmetic that carries both.

use crate::analysis::accuracy::Estimate;
use crate::analysis::derivatives::Derivative;
use crate::solve::ROUNDING;

#[derive(Clone)]
pub(super) struct Dual {
    pub estimate: Estimate,
    /// By each parameter of the model, unscaled. None at all stands for zeros.
    pub slopes: Vec<Derivative>,
}

impl Dual {
    pub fn constant(value: f64) -> Self {
        Self {
            estimate: Estimate::exact(value),
            slopes: Vec::new(),
        }
    }

    /// Adds the product of `a` and `b`.
    pub fn add_product(&mut self, a: &Self, b: &Self) {
        let (own, [x, y]) = (&mut self.estimate, [a.estimate, b.estimate]);
        own.value += if x.value == 0.0 || y.value == 0.0 {
            0.0
        } else {
            x.value * y.value
        };
        own.range = own.range + x.range * y.range;
        own.bounds = own.bounds + x.bounds * y.bounds;
        for (slopes, factor) in [(&a.slopes, y), (&b.slopes, x)] {
            self.slopes
                .resize(slopes.len().max(self.slopes.len()), Derivative::default());
            let error = factor.range.reach(factor.value) + 4.0 * ROUNDING * factor.value.abs();
            for (sum, Derivative { value, noise }) in self.slopes.iter_mut().zip(slopes) {
                sum.value += value * factor.value;
                sum.noise += noise * factor.value.abs() + error * (value.abs() + noise);
            }
        }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.add_product(&Self::constant(weight), other);
    }
}
