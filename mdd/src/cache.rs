//! What a forest remembers of its operations.

use crate::node::Node;
use crate::relation::Rule;

/// Recent results, 16 bytes each. A new result overwrites the one that has its slot.
pub(crate) struct SetCache(Vec<(Key, Node)>);

type Key = (u32, Node, Node);

impl Default for SetCache {
    fn default() -> Self {
        Self(vec![Default::default(); 1 << 10])
    }
}

impl SetCache {
    const MOST_SLOTS: usize = 1 << 23;

    #[inline]
    pub fn slot(&mut self, (operation, a, b): Key) -> &mut (Key, Node) {
        let mixed = (u64::from(a.0) << 32 | u64::from(b.0 ^ operation << 30))
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let at = mixed >> (u64::BITS - self.0.len().trailing_zeros());
        &mut self.0[at as usize]
    }

    pub fn grow_for(&mut self, nodes: usize) {
        let slots = (2 * nodes).next_power_of_two().min(Self::MOST_SLOTS);
        if slots > self.0.len() {
            for entry in std::mem::replace(&mut self.0, vec![Default::default(); slots]) {
                *self.slot(entry.0) = entry;
            }
        }
    }

    pub fn clear(&mut self) {
        self.0.fill(Default::default());
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}

/// The paths in `within` that `rule` connects with those in `source`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Task {
    pub rule: Rule,
    pub source: Node,
    pub within: Node,
}

/// The key under which the result of a task is remembered.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Firing {
    pub task: Task,
    pub operation: Operation,
}

impl Firing {
    pub fn reads_only(&self, is_live: impl Fn(Node) -> bool) -> bool {
        is_live(self.task.source) && is_live(self.task.within)
    }
}

/// What was made of a [`Task`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Image,
    Preimage,
    ForwardClosure,
    BackwardClosure,
}
