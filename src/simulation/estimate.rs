//! Confidence intervals from independent batches, by the jackknife (Quenouille 1956, Tukey 1958),
//! which also serves arithmetic on several means.

use crate::model::{Expr, Interval, Op};

/// Fixed, so that the digits do not depend on the number of threads.
pub(super) const BATCHES: usize = 64;
/// The 97.5 % point of Student's t with `BATCHES - 1` degrees of freedom.
const STUDENT: f64 = 1.998_340_5;
/// A comparison of means is decided once they are this many standard errors from its threshold.
const DECISIVE: f64 = 4.0;

/// The mean of each observed quantity in each batch, and over all of them.
pub(super) struct Sample {
    batches: Vec<Vec<f64>>,
    means: Vec<f64>,
}

impl Sample {
    pub fn new(batches: Vec<Vec<f64>>) -> Self {
        let mean = |at: usize| batches.iter().map(|batch| batch[at]).sum::<f64>() / BATCHES as f64;
        Self {
            means: (0..batches[0].len()).map(mean).collect(),
            batches,
        }
    }

    /// `formula`, whose slot 0 is the quantity at `offset`.
    pub fn statistic(&self, formula: &Expr, offset: usize) -> SampleStatistic {
        let evaluate =
            |quantity: &dyn Fn(usize) -> f64| value_of(formula, &|slot| quantity(offset + slot));
        let value = evaluate(&|at| self.means[at]);
        let others = (BATCHES - 1) as f64;
        let without =
            |batch: &[f64]| evaluate(&|at| self.means[at] + (self.means[at] - batch[at]) / others);
        let influences: [f64; BATCHES] =
            std::array::from_fn(|at| others * (value - without(&self.batches[at])));
        let centre = influences.iter().sum::<f64>() / BATCHES as f64;
        // No single batch moves a comparison, however close it is.
        let error = |slot: usize| {
            let of_slot = self.statistic(&Expr::Slot(slot as u32), offset);
            DECISIVE * of_slot.standard_error()
        };
        SampleStatistic {
            value,
            influences: influences.map(|influence| influence - centre),
            jump: match has_steps(formula) {
                true => reach(formula, &self.means[offset..], &error),
                false => 0.0,
            },
        }
    }

    pub fn means(&self) -> &[f64] {
        &self.means
    }
}

pub(super) fn value_of(formula: &Expr, slots: &dyn Fn(usize) -> f64) -> f64 {
    formula.evaluate(&|leaf| match leaf {
        Expr::Slot(slot) => slots(*slot as usize),
        _ => f64::NAN,
    })
}

/// How far `formula` can move if each slot is off its mean by up to its `error`.
pub(super) fn reach(formula: &Expr, means: &[f64], error: &dyn Fn(usize) -> f64) -> f64 {
    let range = formula.range(&|leaf| match *leaf {
        Expr::Slot(slot) => Interval::around(means[slot as usize], error(slot as usize)),
        _ => Interval::point(f64::NAN),
    });
    range.reach(value_of(formula, &|slot| means[slot]))
}

/// Whether `formula` compares or rounds.
pub(super) fn has_steps(formula: &Expr) -> bool {
    let Expr::Apply(op, operands) = formula else {
        return false;
    };
    let is_step = op.is_condition() || matches!(op, Op::Floor | Op::Ceil | Op::Mod | Op::If);
    is_step || operands.iter().any(has_steps)
}

/// A value, and how far each batch pulls it. For a plain mean that is the batch's deviation.
pub(super) struct SampleStatistic {
    pub value: f64,
    influences: [f64; BATCHES],
    /// How far a step of its formula that the batches leave undecided could move it.
    jump: f64,
}

impl SampleStatistic {
    fn covariance(&self, other: &Self) -> f64 {
        let products = self
            .influences
            .iter()
            .zip(&other.influences)
            .map(|(a, b)| a * b);
        products.sum::<f64>() / (BATCHES * (BATCHES - 1)) as f64
    }

    pub fn standard_error(&self) -> f64 {
        self.covariance(self).sqrt()
    }

    /// Half the width of the 95 % confidence interval.
    pub fn margin(&self) -> f64 {
        let smooth = STUDENT * self.standard_error();
        if self.jump > smooth {
            self.jump
        } else {
            smooth
        }
    }

    /// It is 3 for normal batches, as the interval assumes, and far more if a few events make all
    /// the variance.
    pub fn kurtosis(&self) -> f64 {
        let deviation = self.standard_error() * (BATCHES as f64 - 1.0).sqrt();
        let powers = self.influences.iter().map(|it| (it / deviation).powi(4));
        powers.sum::<f64>() / BATCHES as f64
    }

    pub fn correlation(&self, other: &Self) -> f64 {
        self.covariance(other) / (self.standard_error() * other.standard_error())
    }

    pub fn minus(&self, other: &Self) -> Self {
        let influences = std::array::from_fn(|at| self.influences[at] - other.influences[at]);
        Self {
            value: self.value - other.value,
            influences,
            jump: self.jump + other.jump,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_gets_the_textbook_error_and_a_fixed_ratio_gets_none() {
        let sample = Sample::new(
            (0..BATCHES)
                .map(|at| vec![at as f64, 3.0 * at as f64])
                .collect(),
        );
        let mean = sample.statistic(&Expr::Slot(0), 0);
        assert_eq!(mean.value, 31.5);
        assert!((mean.standard_error() - (65.0f64 / 12.0).sqrt()).abs() < 1e-12);
        let ratio = sample.statistic(&(Expr::Slot(1) / Expr::Slot(0)), 0);
        assert!(ratio.value == 3.0 && ratio.margin() < 1e-12);
    }
}
