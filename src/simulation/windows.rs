//! What the early and the late window of long paths say of a measure or a place.

use super::estimate::{BATCHES, Sample, SampleStatistic, has_steps, value_of};
use super::far_starts::FarPath;
use super::rounds::{SampleEstimate, Standing};
use crate::model::Expr;

/// A drift of this share of the tolerance is negligible.
const NEGLIGIBLE_DRIFT: f64 = 0.25;
/// A path from a far-flung marking disagrees if it is this many standard deviations off.
const OUTLYING: f64 = 6.0;
/// Normal batches all but never have a greater kurtosis, and those with under 100 events mostly do.
const MOST_KURTOSIS: f64 = 6.0;
/// The relative difference that rounding can make between two time averages of a constant.
const ROUNDING: f64 = 1e-9;

/// Each reward on one path.
pub(super) struct Record {
    /// Its averages in the two windows.
    pub early: Vec<f64>,
    pub late: Vec<f64>,
    /// Its level at the end of each window, and at the start of the first.
    pub levels: Vec<Vec<f64>>,
}

/// What the paths of one round have shown.
pub(super) struct RoundStatistics {
    pub sample: Sample,
    /// Those of the last path of each batch.
    pub records: Vec<Record>,
    pub rewards: usize,
    pub tolerance: f64,
    /// In standard errors. Among many measures and places, some seem to drift by chance.
    pub significant: f64,
}

impl RoundStatistics {
    /// Those of the late window.
    pub fn means(&self) -> &[f64] {
        &self.sample.means()[self.rewards..]
    }

    pub fn windows(&self, formula: &Expr) -> [SampleStatistic; 2] {
        [0, self.rewards].map(|offset| self.sample.statistic(formula, offset))
    }

    /// How much `formula` changes between the windows, unless chance can explain it.
    fn drift(&self, formula: &Expr) -> f64 {
        let [early, late] = self.windows(formula);
        let change = late.minus(&early);
        let is_real = change.value.abs() > self.significant * change.standard_error();
        if is_real { change.value.abs() } else { 0.0 }
    }

    /// How far `formula` moves, to first order, if the rewards go `from` some values `to` others.
    /// One path's own value of it may be 0 / 0.
    fn deviation(&self, formula: &Expr, from: &[f64], to: &[f64]) -> f64 {
        const STEP: f64 = 1e-3;
        let at = |step: f64| value_of(formula, &|it| self.means()[it] + step * (to[it] - from[it]));
        ((at(STEP) - at(0.0)) / STEP).abs()
    }

    /// The furthest that `formula` was seen from its average on a path.
    fn amplitude(&self, formula: &Expr) -> f64 {
        let of_path = |record: &Record| {
            let deviations = record
                .levels
                .iter()
                .map(|it| self.deviation(formula, &record.late, it));
            deviations.fold(0.0, f64::max)
        };
        self.records.iter().map(of_path).fold(0.0, f64::max)
    }

    /// Whether `test` holds for `formula`. One with steps is judged by the means that it reads.
    fn judge(formula: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
        match has_steps(formula) {
            true => formula.any_leaf(&mut |leaf| matches!(leaf, Expr::Slot(_)) && test(leaf)),
            false => test(formula),
        }
    }

    fn is_unvarying(&self, formula: &Expr) -> bool {
        Self::judge(formula, |smooth| {
            let late = self.sample.statistic(smooth, self.rewards);
            let rounding = ROUNDING * late.value.abs();
            late.standard_error() <= rounding && self.amplitude(smooth) <= rounding
        })
    }

    fn is_sparse(&self, formula: &Expr) -> bool {
        Self::judge(formula, |smooth| {
            let late = self.sample.statistic(smooth, self.rewards);
            late.standard_error() > ROUNDING * late.value.abs() && late.kurtosis() > MOST_KURTOSIS
        })
    }

    /// A place is measured against how much it moves, as a large stock runs out by a small share.
    pub fn is_drifting(&self, place: usize) -> bool {
        let tokens = &Expr::Slot(place as u32);
        let rounding = ROUNDING * self.means()[place].abs();
        self.drift(tokens)
            > rounding.max(NEGLIGIBLE_DRIFT * self.tolerance * self.amplitude(tokens))
    }

    pub fn estimate(&self, formula: &Expr) -> SampleEstimate {
        let (late, drift) = (
            self.sample.statistic(formula, self.rewards),
            self.drift(formula),
        );
        let size = late.value.abs();
        let standing = if formula.constant().is_some() {
            Standing::Exact
        } else if drift > NEGLIGIBLE_DRIFT * self.tolerance * size {
            Standing::Drifting
        } else if self.is_unvarying(formula) {
            Standing::Unvarying
        } else if self.is_sparse(formula) {
            Standing::Sparse
        } else {
            Standing::Sampled
        };
        SampleEstimate {
            value: late.value,
            margin: late.margin().max(drift),
            standing,
        }
    }

    /// For each reward that never varied, how far it did on the way to the far-flung markings.
    pub fn unseen_rewards(&self, far: &[FarPath]) -> Vec<f64> {
        let of_reward = |slot: usize| {
            let deviations = far
                .iter()
                .map(|path| (path.on_the_way[slot] - self.means()[slot]).abs());
            match self.is_unvarying(&Expr::Slot(slot as u32)) {
                true => deviations.fold(0.0, f64::max),
                false => 0.0,
            }
        };
        (0..self.rewards).map(of_reward).collect()
    }

    /// The `far` paths on which `formula` is further from that of the ordinary ones than `least`
    /// and chance explain, each with that distance.
    pub fn outliers<'p>(
        &self,
        formula: &Expr,
        far: &'p [FarPath],
        least: f64,
    ) -> Vec<(&'p FarPath, f64)> {
        let by_chance =
            |record: &Record| self.deviation(formula, &record.late, &record.early).powi(2);
        let variance = self.records.iter().map(by_chance).sum::<f64>() / BATCHES as f64;
        let with_deviation = |path: &'p FarPath| {
            let usual = path
                .continues
                .map_or(self.means(), |batch| &self.records[batch].late);
            (path, self.deviation(formula, usual, &path.settled))
        };
        let allowed = least + OUTLYING * variance.sqrt();
        let all = far.iter().map(with_deviation);
        all.filter(|(_, deviation)| *deviation > allowed).collect()
    }
}
