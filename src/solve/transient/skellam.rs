//! The weights of the Faber series: the law of a walk that steps up and down at Poisson times
//! (Skellam, 1946). Each weight comes of sums of positive terms, and keeps its digits.

use std::cell::OnceCell;

use super::geometric::{PoissonWalk, rest_from_table};
use crate::solve::backend::ROUNDING;

/// The walk takes `steps` steps on average, and `momentum` times as many down as up.
pub(super) struct Skellam {
    walk: PoissonWalk,
    momentum: f64,
    first: u64,
    last: u64,
    /// For each height from `first` on, the chance of ending there and the mean number of steps from
    /// it. A series often settles before it reads one.
    table: OnceCell<Vec<(f64, f64)>>,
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
        Self {
            walk: PoissonWalk { up, down },
            momentum,
            first: (up - down - reach).max(0.0) as u64,
            last: (up - down + reach + Self::MARGIN) as u64,
            table: OnceCell::new(),
        }
    }

    fn tabulate(&self) -> Vec<(f64, f64)> {
        let (first, last, momentum) = (self.first, self.last, self.momentum);
        let PoissonWalk { up, down } = self.walk;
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
        weights.into_iter().zip(stays).collect()
    }

    /// The mean number of steps from a height that the walk has left behind.
    fn full_stay(&self) -> f64 {
        (1.0 + self.momentum) / (1.0 - self.momentum)
    }

    /// The greatest height that has a weight.
    pub fn last(&self) -> u64 {
        self.last
    }

    /// The chance of ending at `height`, and the mean number of steps from it. Both are 0 above
    /// the table.
    pub fn at(&self, height: u64) -> (f64, f64) {
        let Some(at) = height.checked_sub(self.first) else {
            return (0.0, self.full_stay());
        };
        let table = self.table.get_or_init(|| self.tabulate());
        table.get(at as usize).copied().unwrap_or_default()
    }

    /// The sums of both numbers of [`Self::at`] above `height`, each times `1 − decay` for every
    /// height that it lies above.
    pub fn geometric_rest(&self, height: u64, decay: f64) -> (f64, f64) {
        self.walk.rest_far_above(height, decay).unwrap_or_else(|| {
            let (heights, at) = ((self.first, self.last), |height| self.at(height));
            rest_from_table(heights, at, self.full_stay(), (height, decay))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closed_form_of_a_rest_agrees_with_the_table() {
        for (momentum, decay) in [
            (0.0, 0.0),
            (0.0, 1e-4),
            (0.7, 0.0),
            (0.7, 1e-12),
            (0.7, 1e-4),
        ] {
            let law = Skellam::new(3e5, momentum);
            let closed = law.walk.rest_far_above(500, decay).unwrap();
            let (heights, at) = ((law.first, law.last), |height| law.at(height));
            let summed = rest_from_table(heights, at, law.full_stay(), (500, decay));
            assert!(
                (closed.0 / summed.0 - 1.0).abs() < 1e-10,
                "{momentum} {decay}"
            );
            assert!(
                (closed.1 / summed.1 - 1.0).abs() < 1e-10,
                "{momentum} {decay}"
            );
        }
    }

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
