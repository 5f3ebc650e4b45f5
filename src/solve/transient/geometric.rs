//! The rest of a mixture of steps, once each step reads a fixed share less than the one before.

/// A walk that steps up and down at Poisson times, so many on average. With none down, its height
/// has a Poisson law.
#[derive(Clone, Copy)]
pub(super) struct PoissonWalk {
    pub up: f64,
    pub down: f64,
}

impl PoissonWalk {
    /// Over the heights above `height`, the sums of the chance of ending at each and of the mean
    /// steps from it, both times `1 − decay` for every height that it lies above.
    ///
    /// This closed form of the generating function needs no table. `None` unless the walk is sure to
    /// end far above `height`.
    pub fn rest_far_above(self, height: u64, decay: f64) -> Option<(f64, f64)> {
        /// Beyond so many standard deviations the chances are under 1e-300.
        const DEVIATIONS: f64 = 40.0;
        let (Self { up, down }, height, ratio) = (self, height as f64, 1.0 - decay);
        let momentum = down / up;
        // Those of the walk under the weights `ratio` to the power of its height.
        let (mean, variance) = (up * ratio - down / ratio, up * ratio + down / ratio);
        let full_stay = (1.0 + momentum) / (1.0 - momentum);
        (mean - DEVIATIONS * variance.sqrt() > height + 1.0).then(|| {
            let logarithm = -decay * (up - down / ratio) - height * (-decay).ln_1p();
            let lacking = -(logarithm - (-decay / (1.0 - momentum)).ln_1p()).exp_m1();
            let steps = match decay {
                0.0 => mean - height - 1.0 / (1.0 - momentum),
                _ => lacking * ratio / decay,
            };
            (logarithm.exp(), full_stay * steps)
        })
    }
}

/// The same sums from the two numbers `at` each of the heights `first..=last`. Below those the walk
/// does not end, and takes `full_stay` steps from each.
pub(super) fn rest_from_table(
    (first, last): (u64, u64),
    at: impl Fn(u64) -> (f64, f64),
    full_stay: f64,
    (height, decay): (u64, f64),
) -> (f64, f64) {
    /// A power is computed afresh after so many products.
    const PRODUCTS: u64 = 32;
    let log_ratio = (-decay).ln_1p();
    let passed = first.saturating_sub(height + 1) as f64;
    let before_the_table = match decay == 0.0 || passed == 0.0 {
        true => passed,
        false => -(log_ratio * passed).exp_m1() * (1.0 - decay) / decay,
    };
    let (mut sums, mut power) = ((0.0, full_stay * before_the_table), 1.0);
    for (count, later) in (0..).zip(first.max(height + 1)..=last) {
        power = match count % PRODUCTS {
            0 => (log_ratio * (later - height) as f64).exp(),
            _ => power * (1.0 - decay),
        };
        let (weight, stay) = at(later);
        sums = (sums.0 + power * weight, sums.1 + power * stay);
    }
    sums
}
