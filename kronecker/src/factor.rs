//! The small sparse matrices whose Kronecker products make up a generator.

use std::hash::{Hash, Hasher};

use crate::weights::consolidate;

/// One non-zero of a [`Factor`].
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The state before the event.
    pub from: u32,
    /// The state after it.
    pub to: u32,
    /// This part's share of the rate.
    pub weight: f64,
}

impl Entry {
    fn key(&self) -> (u32, u32, u64) {
        (self.from, self.to, self.weight.to_bits())
    }

    pub(crate) fn reversed(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            weight: self.weight,
        }
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Entry {}

impl Hash for Entry {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

/// What an event does to one part.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Factor {
    /// It neither reads nor changes the part.
    Identity,
    /// Its non-zeros. Those at the same position add up.
    Entries(Vec<Entry>),
}

impl Factor {
    /// The non-zeros, for a part with `states` states.
    pub fn entries(&self, states: usize) -> impl Iterator<Item = Entry> + Clone {
        let (ones, listed) = match self {
            Self::Identity => (states as u32, &[][..]),
            Self::Entries(entries) => (0, &entries[..]),
        };
        (0..ones)
            .map(|state| Entry {
                from: state,
                to: state,
                weight: 1.0,
            })
            .chain(listed.iter().copied())
    }

    /// Its entries are sorted by their sources.
    pub(crate) fn transposed(&self) -> Self {
        let Self::Entries(entries) = self else {
            return Self::Identity;
        };
        let mut entries = Vec::from_iter(entries.iter().map(|entry| entry.reversed()));
        entries.sort_by_key(|entry| entry.from);
        Self::Entries(entries)
    }

    /// The non-zeros out of each of `states` in turn, with its position among those. The entries
    /// must be sorted by their sources. It is fastest if the states mostly ascend.
    pub(crate) fn leaving(
        &self,
        states: impl Iterator<Item = u32>,
    ) -> impl Iterator<Item = (u32, Entry)> {
        let (ones, listed, mut end) = match self {
            Self::Identity => (true, &[][..], 0),
            Self::Entries(entries) => (false, &entries[..], 0),
        };
        (0..).zip(states).flat_map(move |(position, state)| {
            let is_before = |entry: &Entry| entry.from < state;
            if listed.get(end).is_some_and(is_before) || !listed[..end].last().is_none_or(is_before)
            {
                end = listed.partition_point(is_before);
            }
            let start = end;
            end += listed[start..]
                .iter()
                .take_while(|it| it.from == state)
                .count();
            let stays = ones.then_some(Entry {
                from: state,
                to: state,
                weight: 1.0,
            });
            let entries = listed[start..end].iter().copied().chain(stays);
            entries.map(move |entry| (position, entry))
        })
    }

    pub(crate) fn is_zero(&self) -> bool {
        matches!(self, Self::Entries(entries) if entries.is_empty())
    }

    pub(crate) fn is_diagonal(&self) -> bool {
        self.entries(0).all(|entry| entry.from == entry.to)
    }

    /// The diagonal, and the rest.
    pub(crate) fn split_diagonal(self) -> (Self, Self) {
        let Self::Entries(entries) = self else {
            return (self, Self::Entries(Vec::new()));
        };
        let (diagonal, rest) = entries
            .into_iter()
            .partition(|entry| entry.from == entry.to);
        (Self::Entries(diagonal), Self::Entries(rest))
    }

    /// The states that have weight out of them, in order and each with the total.
    pub(crate) fn row_sums(&self, states: usize) -> Vec<(u32, f64)> {
        let weights = self.entries(states).map(|entry| (entry.from, entry.weight));
        consolidate(weights.collect())
    }

    /// The sum of `factors`, in the one form that equal matrices share.
    pub(crate) fn sum(mut factors: Vec<Self>, states: usize) -> Self {
        if factors == [Self::Identity] {
            return factors.remove(0);
        }
        let mut entries: Vec<_> = factors
            .iter()
            .flat_map(|factor| factor.entries(states))
            .collect();
        entries.sort_by_key(|entry| (entry.from, entry.to));
        entries.dedup_by(|next, kept| {
            let same = (next.from, next.to) == (kept.from, kept.to);
            kept.weight += if same { next.weight } else { 0.0 };
            same
        });
        entries.shrink_to_fit();
        Self::Entries(entries)
    }
}
