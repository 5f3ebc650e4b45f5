//! A value for some of the states of a part, in memory that follows their number.

use crate::weights::STATES_FOR_AN_ENTRY;

/// A set of states that is tiny beside its parts, as one of many closed classes is, must not pay for
/// the others.
#[derive(Clone)]
pub(crate) enum StateMap<T> {
    Dense(Vec<Option<T>>),
    /// The number of states, and the entries by ascending state.
    Sparse(usize, Vec<(u32, T)>),
}

impl<T: Copy> StateMap<T> {
    /// For a part with `states` states, each of which has at most one of the `entries`.
    pub fn new(states: usize, mut entries: Vec<(u32, T)>) -> Self {
        if entries.len() * STATES_FOR_AN_ENTRY < states {
            entries.sort_unstable_by_key(|entry| entry.0);
            return Self::Sparse(states, entries);
        }
        let mut values = vec![None; states];
        for (state, value) in entries {
            values[state as usize] = Some(value);
        }
        Self::Dense(values)
    }

    /// Those of the part, with a value or not.
    pub fn states(&self) -> usize {
        match self {
            Self::Dense(values) => values.len(),
            Self::Sparse(states, _) => *states,
        }
    }

    #[inline]
    pub fn get(&self, state: u32) -> Option<T> {
        match self {
            Self::Dense(values) => values[state as usize],
            Self::Sparse(_, entries) => {
                let at = entries.binary_search_by_key(&state, |entry| entry.0).ok()?;
                Some(entries[at].1)
            }
        }
    }

    /// The states that have a value, in order, if they are few enough to be listed.
    pub fn listed(&self) -> Option<impl Iterator<Item = u32>> {
        match self {
            Self::Dense(_) => None,
            Self::Sparse(_, entries) => Some(entries.iter().map(|entry| entry.0)),
        }
    }
}
