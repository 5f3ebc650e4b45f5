//! Numbers for distinct values.

use std::hash::{BuildHasher, Hash};
use std::ops::Index;

use hashbrown::{DefaultHashBuilder, HashTable};

/// Numbers keys from 0 as they first appear, and holds a value beside each.
pub(super) struct Interner<K, V> {
    entries: Vec<(K, V)>,
    /// The number and the hash of each key, so that the table grows without reading the keys.
    index: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

impl<K, V> Default for Interner<K, V> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            index: HashTable::new(),
            hasher: Default::default(),
        }
    }
}

impl<K: Hash + Eq, V> Interner<K, V> {
    pub fn number(&mut self, key: K, value: V) -> u32 {
        let Self {
            entries,
            index,
            hasher,
        } = self;
        let hash = hasher.hash_one(&key) as u32;
        // The table reads both ends of a hash.
        let widened = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_key = |&(number, _): &(u32, u32)| entries[number as usize].0 == key;
        let entry = index.entry(widened(hash), is_key, |&(_, hash)| widened(hash));
        let entry = entry.or_insert_with(|| {
            entries.push((key, value));
            (entries.len() as u32 - 1, hash)
        });
        entry.get().0
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn value_mut(&mut self, number: u32) -> &mut V {
        &mut self.entries[number as usize].1
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.entries.iter_mut().map(|entry| &mut entry.1)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + self.index.allocation_size()
    }
}

impl<K, V> Index<u32> for Interner<K, V> {
    type Output = (K, V);

    fn index(&self, number: u32) -> &(K, V) {
        &self.entries[number as usize]
    }
}
