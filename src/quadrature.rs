//! The Gauss–Legendre rule, which integrates a smooth function from a few of its values.

use std::sync::LazyLock;

pub(crate) const POINTS: usize = 10;

/// The nodes in (−1, 1) and their weights, by Newton's method on Legendre's polynomial.
static RULE: LazyLock<[(f64, f64); POINTS]> = LazyLock::new(|| {
    let degree = POINTS as f64;
    let with_slope = |x: f64| {
        let next = |(before, last): (f64, f64), n: f64| {
            (last, ((2.0 * n - 1.0) * x * last - (n - 1.0) * before) / n)
        };
        let (before, value) = (2..=POINTS as u32).map(f64::from).fold((1.0, x), next);
        (value, degree * (x * value - before) / (x * x - 1.0))
    };
    std::array::from_fn(|at| {
        let guess = -(std::f64::consts::PI * (at as f64 + 0.75) / (degree + 0.5)).cos();
        let node = (0..8).fold(guess, |x, _| x - with_slope(x).0 / with_slope(x).1);
        (
            node,
            2.0 / ((1.0 - node * node) * with_slope(node).1.powi(2)),
        )
    })
});

/// The points between `from` and `to`, each with its weight.
pub(crate) fn gauss_legendre(from: f64, to: f64) -> [(f64, f64); POINTS] {
    let (middle, half) = (from.midpoint(to), (to - from) / 2.0);
    RULE.map(|(node, weight)| (middle + half * node, half * weight))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_exact_up_to_twice_its_points() {
        for power in 0..2 * POINTS as i32 {
            let sum: f64 = gauss_legendre(0.0, 2.0)
                .iter()
                .map(|(x, weight)| weight * x.powi(power))
                .sum();
            assert!((sum * f64::from(power + 1) / 2f64.powi(power + 1) - 1.0).abs() < 1e-14);
        }
    }
}
