//! The weights of the Faber series: the law of a walk that steps up and down at Poisson times
//! (Skellam, 1946). Each weight comes of sums of positive terms, and keeps its digits.

use crate::solve::backend::ROUNDING;

/// The walk takes `steps` steps on average, and `momentum` times as many down as up.
pub(super) struct Skellam {
    first: u64,
    /// The chance of ending at each height from `first` on.
    weights: Vec<f64>,
    /// The mean number of steps from each of those heights.
    stays: Vec<f64>,
    /// That number for a height which the walk has left behind.
    full_stay: f64,
}

impl Skellam {
    /// The table reaches this many standard deviations from the mean, where the chances are about
    /// 1e-87, and `MARGIN` further up for walks too short to be normal.
    const DEVIATIONS: f64 = 20.0;
    const MARGIN: f64 = 64.0;
    /// More than the weights outside the table add up to.
    pub const LEFT_OUT: f64 = 1e-80;

    pub fn new(steps: f64, momentum: f64) -> Self {
        let up = steps / (1.0 + momentum);
        let down = momentum * up;
        let reach = Self::DEVIATIONS * steps.sqrt();
        let first = (up - down - reach).max(0.0) as u64;
        let last = (up - down + reach + Self::MARGIN) as u64;

        // Each weight over the one before, by Miller's backward recurrence.
        let mut weights = vec![1.0; (last - first + 1) as usize];
        let mut ratio = 0.0;
        for height in (first + 1..=last).rev() {
            ratio = up / (height as f64 + down * ratio);
            weights[(height - first) as usize] = ratio;
        }
        for at in 1..weights.len() {
            weights[at] *= weights[at - 1];
        }
        // The height `−k` is `momentum^k` times as likely as `k`.
        let mirrored = (first..)
            .zip(&weights)
            .skip_while(|(height, _)| *height == 0);
        let mirrored = mirrored.map_while(|(height, weight)| {
            let ratio = momentum.powf(height as f64);
            (ratio > ROUNDING * ROUNDING).then_some(ratio * weight)
        });
        let total = weights.iter().sum::<f64>() + mirrored.sum::<f64>();
        weights.iter_mut().for_each(|weight| *weight /= total);

        // The steps up from a height, less those down to it, make the chance of ending above it.
        let mut stays = vec![0.0; weights.len()];
        let mut above = 0.0;
        for at in (1..weights.len()).rev() {
            above += weights[at];
            stays[at - 1] = (1.0 + momentum) * above + momentum * stays[at];
        }
        Self {
            first,
            weights,
            stays,
            full_stay: (1.0 + momentum) / (1.0 - momentum),
        }
    }

    /// The greatest height that has a weight.
    pub fn last(&self) -> u64 {
        self.first + self.weights.len() as u64 - 1
    }

    /// The chance of ending at `height`, and the mean number of steps from it. Both are 0 above
    /// the table.
    pub fn at(&self, height: u64) -> (f64, f64) {
        match height.checked_sub(self.first).map(|at| at as usize) {
            None => (0.0, self.full_stay),
            Some(at) if at < self.weights.len() => (self.weights[at], self.stays[at]),
            Some(_) => (0.0, 0.0),
        }
    }

    /// The sums of both numbers of [`Self::at`] above `height`, each times `1 − decay` for every
    /// height that it lies above.
    pub fn geometric_rest(&self, height: u64, decay: f64) -> (f64, f64) {
        let log_ratio = (-decay).ln_1p();
        let passed = self.first.saturating_sub(height + 1) as f64;
        let before_the_table = if decay == 0.0 || passed == 0.0 {
            passed
        } else {
            -(log_ratio * passed).exp_m1() * (1.0 - decay) / decay
        };
        let mut sums = (0.0, self.full_stay * before_the_table);
        for later in self.first.max(height + 1)..=self.last() {
            let reading = (log_ratio * (later - height) as f64).exp();
            let (weight, stay) = self.at(later);
            sums = (sums.0 + reading * weight, sums.1 + reading * stay);
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The series of a single state that leaks, whose Faber polynomials are `w^k + (β / w)^k`.
    #[test]
    fn the_weights_expand_the_exponential_and_its_integral() {
        for steps in [0.0, 1e-6, 0.7, 30.0, 399.0, 2e4, 1e7] {
            for momentum in [0.0, 0.5, 0.99] {
                let law = Skellam::new(steps, momentum);
                let decay = (1.0 - momentum) / (4.0 + steps);
                let root = 1.0 - decay;
                let leak = decay * (1.0 - momentum / root) / (1.0 + momentum);
                let parts = [
                    law.at(0),
                    law.geometric_rest(0, decay),
                    law.geometric_rest(0, 1.0 - momentum / root),
                ];
                let left: f64 = parts.iter().map(|part| part.0).sum();
                let lived: f64 = parts.iter().map(|part| part.1).sum();
                let exact = -(-leak * steps).exp_m1() / leak;
                assert!(
                    (left / (-leak * steps).exp() - 1.0).abs() < 1e-11,
                    "{steps} {momentum}"
                );
                assert!((lived - exact).abs() <= 1e-11 * exact, "{steps} {momentum}");
            }
        }
    }
}
