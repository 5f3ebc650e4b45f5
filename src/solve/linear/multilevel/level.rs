//! Corrects an iterate with the solution of a smaller chain, which is in turn corrected by smaller
//! ones (Horton and Leutenegger, 1994).
//!
//! Forward, a correction rescales each group, so nothing is subtracted. Backward it adds to each
//! group.

use kronmark_kronecker::Direction;

use super::clusters::Clusters;
use super::crossings::Crossings;
use super::rates::Rates;
use crate::error::Result;
use crate::solve::backend::{Number, dot, factor_of, log_change, sum, total};
use crate::solve::linear::balance::{Balance, Moves};
use crate::solve::linear::elimination::Factors;
use crate::watch::Watch;

/// Once no correction is larger than this, the clusters are kept and the cycles are accelerated.
/// Until then a correction can throw the iterate further off.
pub(in crate::solve) const NEARLY_LINEAR: f64 = 0.5;
/// A factor for a whole group falls short of a smooth error, so this share is added (Blaheta,
/// 1988).
const OVERCORRECTION: f64 = 0.4;

/// The chain between the groups of a larger one, and the means to solve it.
pub(in crate::solve::linear) struct Coarse<T> {
    pub rates: Rates<T>,
    /// The mass of each group, under the iterate that the rates were taken from.
    pub masses: Vec<T>,
    /// After a solve, what each group is to be multiplied by.
    pub factors: Vec<T>,
    effort: Effort,
    below: Below<T>,
}

/// What one solve of a coarse chain may cost.
#[derive(Clone, Copy)]
pub(in crate::solve::linear) struct Effort {
    /// The steps of an elimination.
    pub elimination: f64,
    /// Otherwise, cycles over a hierarchy.
    pub cycles: usize,
    /// The most cycles that a level further down takes for each of those above it.
    pub cycles_below: usize,
}

enum Below<T> {
    Untried,
    Eliminated(Factors),
    Aggregated(Option<Box<ClusterLevel<T>>>),
}

impl<T: Number> Coarse<T> {
    pub fn new(rates: Rates<T>, effort: Effort) -> Self {
        Self {
            masses: vec![T::default(); rates.states()],
            factors: vec![T::default(); rates.states()],
            rates,
            effort,
            below: Below::Untried,
        }
    }

    /// Whether nothing enters it, and so nothing leaves.
    fn is_closed(&self) -> bool {
        self.rates.sources.iter().all(|&it| it == T::default())
    }

    /// Drops the groups of the levels below, so that they are found from the next rates.
    pub fn regroup(&mut self) {
        if let Below::Aggregated(level) = &mut self.below {
            *level = None;
        }
    }

    /// Solves for the `factors`, and returns the largest relative change that they make.
    pub fn solve(&mut self, watch: &Watch) -> Result<f64> {
        if !matches!(self.below, Below::Aggregated(_)) {
            self.below = self.eliminate(watch)?;
        }
        let is_closed = self.is_closed();
        let (rates, solution) = (&self.rates, &mut self.factors);
        solution.copy_from_slice(&self.masses);
        match &mut self.below {
            Below::Untried => unreachable!("an elimination was tried"),
            Below::Eliminated(factors) => {
                factors.solve(Direction::Forward, |state| rates.sources[state], solution);
            }
            Below::Aggregated(level) => {
                let level = level.get_or_insert_with(|| {
                    Box::new(ClusterLevel::new(rates, self.effort.cycles_below))
                });
                for _ in 0..self.effort.cycles {
                    rates.smooth(solution);
                    level.correct(rates, solution, watch)?;
                }
                rates.smooth(solution);
            }
        }
        let scale = match is_closed {
            true => T::of(1.0) / total(solution),
            false => T::of(1.0),
        };
        let mut largest: f64 = 0.0;
        for (entry, &mass) in solution.iter_mut().zip(&self.masses) {
            let solved = (*entry * scale).at_least(T::FLOOR);
            largest = largest.max(log_change(mass, solved).abs());
            *entry = solved / mass;
        }
        Ok(largest)
    }

    fn eliminate(&self, watch: &Watch) -> Result<Below<T>> {
        let heavier = |best: usize, state| match self.masses[state] > self.masses[best] {
            true => state,
            false => best,
        };
        let last = (0..self.masses.len())
            .reduce(heavier)
            .filter(|_| self.is_closed());
        let factors = Factors::new(
            &self.rates,
            self.is_closed(),
            last,
            self.effort.elimination,
            watch,
        )?;
        Ok(factors.map_or(Below::Aggregated(None), Below::Eliminated))
    }
}

impl Coarse<f64> {
    /// What to add to each group of a backward iterate, from the `sums` over each group of its
    /// weighted residual. The weights are the forward iterate of the last solve.
    pub fn solve_backward(&self, mut sums: Vec<f64>) -> Vec<f64> {
        for (sum, mass) in sums.iter_mut().zip(&self.masses) {
            *sum /= mass;
        }
        let mut source = sums;
        // Rounding must not give the source of a closed chain a mean.
        self.centre(&mut source);
        let mut shifts = vec![0.0; source.len()];
        match &self.below {
            Below::Eliminated(factors) => {
                factors.solve(Direction::Backward, |state| source[state], &mut shifts);
            }
            Below::Aggregated(Some(level)) => {
                for _ in 0..self.effort.cycles {
                    self.rates.smooth_backward(&source, &mut shifts);
                    let residual = self.rates.backward_residual(&source, &shifts);
                    level.correct_backward(&self.masses, &residual, &mut shifts);
                }
                self.rates.smooth_backward(&source, &mut shifts);
            }
            Below::Untried | Below::Aggregated(None) => {}
        }
        self.centre(&mut shifts);
        shifts
    }

    fn centre(&self, values: &mut [f64]) {
        if self.is_closed() {
            let mean = dot(&self.masses, values) / sum(&self.masses);
            values.iter_mut().for_each(|value| *value -= mean);
        }
    }
}

/// The clusters of a chain, and the coarse chain that they make.
pub(in crate::solve::linear) struct ClusterLevel<T> {
    clusters: Clusters,
    crossings: Crossings<T>,
    pub coarse: Coarse<T>,
}

impl<T: Number> ClusterLevel<T> {
    /// A correction makes up to `cycles` cycles on the coarse chain, and so on down.
    pub fn new(chain: &dyn Moves<T>, cycles: usize) -> Self {
        let clusters = Clusters::of(chain);
        let (pattern, crossings) = Crossings::between(chain, &clusters.labels, clusters.count);
        let rates = Rates::new(pattern);
        let between = |it: &dyn Moves<T>| it.moves() - it.stored().map_or(0, |_| it.states());
        // Two cycles on a chain that is not half the size would make each level cost more than the
        // last, and eliminating a dozen states costs less than another level.
        let has_shrunk = 2 * between(&rates) <= between(chain);
        let effort = Effort {
            elimination: if rates.states() <= 12 {
                f64::INFINITY
            } else {
                0.0
            },
            cycles: if has_shrunk { cycles } else { 1 },
            cycles_below: cycles,
        };
        Self {
            clusters,
            crossings,
            coarse: Coarse::new(rates, effort),
        }
    }

    /// Corrects `x`, and returns the largest relative change.
    pub fn correct(&mut self, fine: &dyn Balance<T>, x: &mut [T], watch: &Watch) -> Result<f64> {
        let (labels, coarse) = (&self.clusters.labels, &mut self.coarse);
        self.clusters.sum(x.iter().copied(), &mut coarse.masses);
        coarse.rates.set_flows(&coarse.masses, |pattern, flows| {
            self.crossings.sum_flows(fine, x, pattern, flows);
            fine.add_losses(x, labels, &mut flows[pattern.inner_edges()..]);
        });
        let sources = &mut coarse.rates.sources;
        sources.fill(T::default());
        fine.each_source(&mut |state, amount| sources[labels[state] as usize] += amount);
        let largest = coarse.solve(watch)?;
        // It takes a second cycle to undo an overshoot.
        if coarse.effort.cycles_below > 1 && largest <= NEARLY_LINEAR {
            for factor in &mut coarse.factors {
                *factor = *factor * factor_of(OVERCORRECTION * log_change(T::of(1.0), *factor));
            }
        }
        for (value, &label) in x.iter_mut().zip(labels) {
            *value = (*value * coarse.factors[label as usize]).at_least(T::FLOOR);
        }
        Ok(largest)
    }
}

impl ClusterLevel<f64> {
    /// Corrects `h`, whose residual is `source + Q h`. `weights` is the last forward iterate.
    pub fn correct_backward(&self, weights: &[f64], residual: &[f64], h: &mut [f64]) {
        let mut sums = vec![0.0; self.clusters.count];
        let weighted = weights.iter().zip(residual).map(|(a, b)| a * b);
        self.clusters.sum(weighted, &mut sums);
        let shifts = self.coarse.solve_backward(sums);
        let scale = match self.coarse.effort.cycles_below {
            1 => 1.0,
            _ => 1.0 + OVERCORRECTION,
        };
        for (value, &label) in h.iter_mut().zip(&self.clusters.labels) {
            *value += scale * shifts[label as usize];
        }
    }
}
