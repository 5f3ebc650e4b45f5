//! One level of the diagram: some variables, and a number for each combination of their values.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use smallvec::SmallVec;

use crate::model::VarId;

/// Once exploration has ended, the local states are exactly those that are reached, sorted by their
/// values.
#[derive(Clone)]
pub(crate) struct Level {
    variables: Vec<VarId>,
    /// The local states, one after another.
    values: SmallVec<[i64; 2]>,
    index: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Level {
    pub(super) fn new(variables: Vec<VarId>) -> Self {
        Self {
            variables,
            values: SmallVec::new(),
            index: HashTable::new(),
            hasher: Default::default(),
        }
    }

    pub fn variables(&self) -> &[VarId] {
        &self.variables
    }

    /// The number of local states.
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// The value of each of [`Self::variables`].
    pub fn values(&self, local: u32) -> &[i64] {
        row(&self.values, self.variables.len(), local)
    }

    pub fn find(&self, values: &[i64]) -> Option<u32> {
        self.index
            .find(self.hasher.hash_one(values), |&local| {
                self.values(local) == values
            })
            .copied()
    }

    /// Sets this level's variables in `marking`.
    pub fn write(&self, local: u32, marking: &mut [i64]) {
        for (variable, &value) in self.variables.iter().zip(self.values(local)) {
            marking[variable.index()] = value;
        }
    }

    /// This level's part of `marking`.
    pub(super) fn read(&self, marking: &[i64]) -> SmallVec<[i64; 8]> {
        self.variables
            .iter()
            .map(|variable| marking[variable.index()])
            .collect()
    }

    pub(super) fn find_or_add(&mut self, values: &[i64]) -> u32 {
        self.find(values).unwrap_or_else(|| {
            let local = self.len() as u32;
            self.values.extend_from_slice(values);
            let hash = |&local: &u32| self.hasher.hash_one(row(&self.values, values.len(), local));
            self.index.insert_unique(hash(&local), local, hash);
            local
        })
    }

    /// Keeps the local states that are `reached`, sorts them, and returns the new number of each.
    pub(super) fn renumber(&mut self, reached: &[bool]) -> Vec<Option<u32>> {
        let (old, width) = (std::mem::take(&mut self.values), self.variables.len());
        let mut kept: SmallVec<[u32; 8]> = (0..self.len() as u32)
            .filter(|&local| reached[local as usize])
            .collect();
        kept.sort_unstable_by_key(|&local| row(&old, width, local));
        let mut numbers = vec![None; self.len()];
        self.index.clear();
        for local in kept {
            numbers[local as usize] = Some(self.find_or_add(row(&old, width, local)));
        }
        numbers
    }
}

fn row(values: &[i64], width: usize, local: u32) -> &[i64] {
    &values[local as usize * width..][..width]
}
