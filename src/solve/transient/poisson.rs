//! Poisson probabilities with their tails, each to its own relative accuracy.

use std::sync::OnceLock;

use super::geometric::{PoissonWalk, rest_from_table};
use crate::solve::backend::ROUNDING;

/// The distribution of `N`, cut where a probability is under 1e-300 of the largest.
#[derive(Clone)]
pub(in crate::solve) struct Poisson {
    mean: f64,
    first: u64,
    last: u64,
    /// It is made when it is first read. A chain often settles before the steps of a late time begin.
    table: OnceLock<Vec<PoissonRow>>,
}

#[derive(Clone, Copy, Default)]
struct PoissonRow {
    weight: f64,
    tails: (f64, f64),
}

impl Poisson {
    /// Beyond this mean the steps could never be taken, and the table grows with its root.
    pub const LARGEST_MEAN: f64 = 1e10;

    pub fn new(mean: f64) -> Self {
        let mode = mean as u64;
        let log_weight = |k: u64| k as f64 * mean.ln() - libm::lgamma(k as f64 + 1.0);
        let least = log_weight(mode) + 1e-300_f64.ln();
        let last_with_weight = |mut inner: u64, mut outer: u64| {
            while inner.abs_diff(outer) > 1 {
                match inner.midpoint(outer) {
                    middle if log_weight(middle) > least => inner = middle,
                    middle => outer = middle,
                }
            }
            if log_weight(outer) > least {
                outer
            } else {
                inner
            }
        };
        Self {
            mean,
            first: last_with_weight(mode, 0),
            last: last_with_weight(mode, 4 * mode + 1000),
            table: OnceLock::new(),
        }
    }

    /// Recurs outward from the mode and then normalises (Fox and Glynn, 1988), so nothing
    /// underflows.
    fn tabulate(&self) -> Vec<PoissonRow> {
        let mut rows = vec![PoissonRow::default(); (self.last - self.first + 1) as usize];
        let mode = (self.mean as u64 - self.first) as usize;
        let count = |at: usize| (self.first + at as u64) as f64;
        rows[mode].weight = 1.0;
        for at in (1..=mode).rev() {
            rows[at - 1].weight = rows[at].weight * (count(at) / self.mean);
        }
        for at in mode + 1..rows.len() {
            rows[at].weight = rows[at - 1].weight * (self.mean / count(at));
        }
        let total: f64 = rows.iter().map(|row| row.weight).sum();
        rows.iter_mut().for_each(|row| row.weight /= total);
        for at in (1..rows.len()).rev() {
            let PoissonRow { weight, tails } = rows[at];
            rows[at - 1].tails = (tails.0 + weight, tails.1 + tails.0);
        }
        rows
    }

    /// Frees its table, which is made again if it is read again.
    pub fn forget_table(&mut self) {
        self.table.take();
    }

    fn row(&self, k: u64) -> PoissonRow {
        if k < self.first {
            let tails = (1.0, self.mean - (k + 1) as f64);
            return PoissonRow { weight: 0.0, tails };
        }
        let table = self.table.get_or_init(|| self.tabulate());
        table
            .get((k - self.first) as usize)
            .copied()
            .unwrap_or_default()
    }

    /// `P(N = k)`
    pub fn weight(&self, k: u64) -> f64 {
        self.row(k).weight
    }

    /// `P(N > k)`, and the sum of `P(N > j)` over all `j > k`.
    pub fn tails(&self, k: u64) -> (f64, f64) {
        self.row(k).tails
    }

    /// What the steps after `k` add if each reads `1 − decay` times the one before, and step `k`
    /// reads 1: their sum under the weights, and under the tails.
    pub fn geometric_rest(&self, k: u64, decay: f64) -> (f64, f64) {
        if decay == 0.0 {
            return self.tails(k);
        }
        let (up, down) = (self.mean, 0.0);
        PoissonWalk { up, down }
            .rest_far_above(k, decay)
            .unwrap_or_else(|| {
                let at = |k| (self.weight(k), self.tails(k).0);
                rest_from_table((self.first, self.last), at, 1.0, (k, decay))
            })
    }

    /// The least count that `N` reaches with a chance of at most `negligible`.
    pub fn count_within(&self, negligible: f64) -> usize {
        let most = (self.first..self.last).find(|&k| self.tails(k).0 <= negligible);
        1 + most.unwrap_or(self.last) as usize
    }

    /// The least `k` that has a weight.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The greatest `k` that has a weight.
    pub fn last(&self) -> u64 {
        self.last
    }

    /// A bound on the relative error of each weight and tail.
    pub fn rounding(&self) -> f64 {
        6.0 * ROUNDING * (self.last - self.first) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_have_the_mean_and_variance_of_a_poisson_law() {
        for mean in [0.0, 1e-9, 0.3, 1.0, 25.0, 745.5, 1e6, 1e9] {
            let poisson = Poisson::new(mean);
            let moment = |power: i32| {
                (poisson.first..=poisson.last())
                    .map(|k| poisson.weight(k) * (k as f64 - mean).powi(power))
                    .sum::<f64>()
            };
            assert!((moment(0) - 1.0).abs() < 1e-10, "{mean}");
            assert!(moment(1).abs() <= 1e-9 * mean.sqrt(), "{mean}");
            assert!((moment(2) - mean).abs() <= 1e-9 * mean, "{mean}");
            let (tail, later) = poisson.tails(poisson.first);
            assert!(
                (poisson.first as f64 + tail + later - mean).abs() <= 1e-10 * mean,
                "{mean}"
            );
        }
    }

    #[test]
    fn a_geometric_rest_is_the_generating_function() {
        for (mean, decay) in [(0.5, 0.3), (40.0, 1.0), (5000.0, 1e-3), (1e7, 1e-9)] {
            let poisson = Poisson::new(mean);
            let (weighted, under_tails) = poisson.geometric_rest(0, decay);
            let survival = (weighted + poisson.weight(0)) / (-mean * decay).exp();
            let steps = (under_tails + poisson.tails(0).0) * decay / -(-mean * decay).exp_m1();
            assert!((survival - 1.0).abs() < 1e-10, "{mean}");
            assert!((steps - 1.0).abs() < 1e-10, "{mean}");
        }
    }

    #[test]
    fn far_tails_keep_their_digits() {
        let exact = (-0.1f64).exp() * 1e-10 / 3_628_800.0;
        assert!((Poisson::new(0.1).weight(10) / exact - 1.0).abs() < 1e-13);
        assert!((Poisson::new(500.0).weight(0) / (-500f64).exp() - 1.0).abs() < 1e-12);
    }
}
