//! The inner product in which errors are measured, and orthogonal bases in it.
//!
//! Let `u` be about the distribution, and let a reward with the ceiling `C` have the mean `V ≥ φ C`
//! under it. In the norm `‖r‖² = Σ rᵢ² / (uᵢ max(uᵢ, φ))`, an error `r` changes that mean by at
//! most `‖r‖ V`, by the inequality of Cauchy and Schwarz. So a small norm is a small relative
//! error, however rare the reward is, and states far less likely than `φ` ask for little work.

use kronmark_kronecker::Vector;
use rayon::prelude::*;

use crate::solve::transient::TangibleChain;

/// The entries that are worked on while they are in the cache.
const BLOCK: usize = 1 << 12;
/// A thread is not worth waking for fewer blocks.
const BLOCKS_OF_A_TASK: usize = 8;

pub(super) struct Norm {
    weights: Vector,
    /// An entry that is too small to count, and large enough for no subnormal number to come of it.
    pub next_to_nothing: f64,
}

impl Norm {
    /// With the greater of the magnitudes of `a` and `b` for `u`, and `rarity` for `φ`. Vanishing
    /// states do not count.
    pub fn new(chain: &TangibleChain, a: &[f64], b: &[f64], rarity: f64) -> Self {
        let mut weights = Vector::zeros(chain.states());
        let floor = rarity / weights.len() as f64;
        for ((weight, a), b) in weights.iter_mut().zip(a).zip(b) {
            let likelihood = a.abs().max(b.abs()) + floor;
            *weight = (likelihood * likelihood.max(rarity)).recip();
        }
        chain.clear_vanishing(&mut weights);
        Self {
            weights,
            next_to_nothing: 1e-30 * floor,
        }
    }

    /// `x` may be several vectors end to end.
    pub fn of(&self, x: &[f64]) -> f64 {
        self.products(&[], x)[0].sqrt()
    }

    /// The inner product of `x` with each of `basis`, and last with itself.
    fn products(&self, basis: &[Vector], x: &[f64]) -> Vec<f64> {
        let states = self.weights.len();
        let blocks = states.div_ceil(BLOCK);
        let of_block = |block: usize| {
            let first = block % blocks * BLOCK;
            let weights = &self.weights[first..states.min(first + BLOCK)];
            let start = block / blocks * states + first;
            let own = &x[start..start + weights.len()];
            let weighted: Vec<_> = own
                .iter()
                .zip(weights)
                .map(|(x, weight)| x * weight)
                .collect();
            let others = basis
                .iter()
                .map(|vector| &vector[start..start + weights.len()]);
            others
                .chain([own])
                .map(|other| dot(&weighted, other))
                .collect()
        };
        let all = (0..x.len() / states * blocks).into_par_iter();
        let parts: Vec<Vec<f64>> = all.with_min_len(BLOCKS_OF_A_TASK).map(of_block).collect();
        (0..=basis.len())
            .map(|at| parts.iter().map(|part| part[at]).sum())
            .collect()
    }

    /// Makes `x` a unit vector orthogonal to `basis`. Returns its former coordinates, that along
    /// itself last.
    pub fn orthonormalise(&self, basis: &[Vector], x: &mut [f64]) -> Vec<f64> {
        /// Once a pass leaves this share of the square, rounding has not tilted what is left
        /// (Daniel, Gragg, Kaufman and Stewart, 1976).
        const ENOUGH: f64 = 0.25;
        const MOST_PASSES: usize = 3;
        let mut coordinates = vec![0.0; basis.len()];
        let mut length = None;
        for _ in 0..MOST_PASSES {
            let mut products = self.products(basis, x);
            let square = products.pop().unwrap_or(0.0);
            let left = square - dot(&products, &products);
            for (sum, part) in coordinates.iter_mut().zip(&products) {
                *sum += part;
            }
            length = (left > ENOUGH * square).then(|| left.sqrt());
            let scale = length.map_or(1.0, f64::recip);
            products.iter_mut().for_each(|product| *product *= -scale);
            combine(scale, x, &products, basis);
            if length.is_some() {
                break;
            }
        }
        // If nothing but rounding is left, it is of no use as a direction.
        coordinates.push(length.unwrap_or_else(|| self.of(x)));
        coordinates
    }
}

/// Replaces `x` by `keep · x + Σ coefficientₖ basisₖ`.
pub(super) fn combine(keep: f64, x: &mut [f64], coefficients: &[f64], basis: &[Vector]) {
    let blocks = x.par_chunks_mut(BLOCK).enumerate();
    blocks
        .with_min_len(BLOCKS_OF_A_TASK)
        .for_each(|(block, x)| {
            if keep == 0.0 {
                x.fill(0.0);
            } else {
                x.iter_mut().for_each(|value| *value *= keep);
            }
            for (coefficient, vector) in coefficients.iter().zip(basis) {
                for (value, other) in x.iter_mut().zip(&vector[block * BLOCK..]) {
                    *value += coefficient * other;
                }
            }
        });
}

/// It keeps eight sums, so that it is vectorised.
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_eights, a_rest) = a.as_chunks::<8>();
    let (b_eights, b_rest) = b.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_eights.iter().zip(b_eights) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
