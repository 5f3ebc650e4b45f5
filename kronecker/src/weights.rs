//! A function of the state of one part.

use std::ops::Range;
use std::sync::Arc;

/// A lookup in a list takes a search, so it must save most of the memory.
pub(crate) const STATES_FOR_AN_ENTRY: usize = 64;

/// A weight for each state of a part. Its memory follows the number of weights that are not zero.
#[derive(Clone, Debug)]
pub struct Weights(Storage);

#[derive(Clone, Debug)]
enum Storage {
    Dense(Arc<[f64]>),
    /// By ascending state, each once, and none zero.
    Sparse(Arc<[(u32, f64)]>),
}

impl Weights {
    /// For a part with `states` states, from `entries` in any order. Those of one state add up.
    pub fn from_entries(states: usize, entries: Vec<(u32, f64)>) -> Self {
        if size_of_val(&entries[..]) < states * size_of::<f64>() {
            return Self(Storage::Sparse(consolidate(entries).into()));
        }
        let mut weights = vec![0.0; states];
        for (state, weight) in entries {
            weights[state as usize] += weight;
        }
        weights.into()
    }

    /// The same from runs of states that have one weight, and do not overlap.
    pub fn from_runs(states: usize, runs: &[(Range<u32>, f64)]) -> Self {
        let covered: usize = runs.iter().map(|run| run.0.len()).sum();
        if covered <= states / STATES_FOR_AN_ENTRY {
            let entries = runs
                .iter()
                .flat_map(|(own, it)| own.clone().map(|state| (state, *it)));
            return Self(Storage::Sparse(consolidate(entries.collect()).into()));
        }
        let mut weights = vec![0.0; states];
        for (own, weight) in runs {
            weights[own.start as usize..own.end as usize].fill(*weight);
        }
        Self(Storage::Dense(weights.into()))
    }

    /// The weight of one state.
    pub fn get(&self, state: u32) -> f64 {
        match &self.0 {
            Storage::Dense(weights) => weights[state as usize],
            Storage::Sparse(entries) => entries
                .binary_search_by_key(&state, |entry| entry.0)
                .map_or(0.0, |at| entries[at].1),
        }
    }

    /// The states whose weight is not zero, in order, each with that weight.
    pub fn non_zeros(&self) -> impl Iterator<Item = (u32, f64)> {
        let (dense, sparse) = match &self.0 {
            Storage::Dense(weights) => (&weights[..], &[][..]),
            Storage::Sparse(entries) => (&[][..], &entries[..]),
        };
        let dense = (0..).zip(dense.iter().copied());
        dense
            .filter(|(_, weight)| *weight != 0.0)
            .chain(sparse.iter().copied())
    }

    /// The product with `other`, state by state.
    pub fn times(&self, other: &Self) -> Self {
        match (&self.0, &other.0) {
            (Storage::Dense(own), Storage::Dense(others)) => {
                own.iter().zip(&**others).map(|(a, b)| a * b).collect()
            }
            (Storage::Dense(_), Storage::Sparse(_)) => other.times(self),
            (Storage::Sparse(entries), _) => {
                let products = entries
                    .iter()
                    .map(|&(state, weight)| (state, weight * other.get(state)));
                let kept = products.filter(|(_, weight)| *weight != 0.0);
                Self(Storage::Sparse(kept.collect()))
            }
        }
    }

    /// The non-zeros, if they are few enough to be listed.
    pub(crate) fn listed(&self) -> Option<&[(u32, f64)]> {
        match &self.0 {
            Storage::Dense(_) => None,
            Storage::Sparse(entries) => Some(entries),
        }
    }
}

impl From<Vec<f64>> for Weights {
    fn from(weights: Vec<f64>) -> Self {
        let dense = Self(Storage::Dense(weights.as_slice().into()));
        let too_many = dense.non_zeros().nth(weights.len() / STATES_FOR_AN_ENTRY);
        match too_many {
            Some(_) => dense,
            None => Self(Storage::Sparse(dense.non_zeros().collect())),
        }
    }
}

impl FromIterator<f64> for Weights {
    fn from_iter<I: IntoIterator<Item = f64>>(weights: I) -> Self {
        Self(Storage::Dense(weights.into_iter().collect()))
    }
}

/// Sorts `entries`, adds up those of one index, and drops the zeros.
pub(crate) fn consolidate(mut entries: Vec<(u32, f64)>) -> Vec<(u32, f64)> {
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by(|next, kept| {
        let same = next.0 == kept.0;
        if same {
            kept.1 += next.1;
        }
        same
    });
    entries.retain(|entry| entry.1 != 0.0);
    entries
}
