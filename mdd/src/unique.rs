//! The table that keeps nodes unique.
//!
//! A slot holds a node's hash beside it, so a look-up waits for memory once before it compares
//! edges, and the table grows without reading a node.

use crate::node::Node;

type Slot = (u32, Node);

const VACANT: Slot = (0, Node::EMPTY);

/// Open addressing with linear probing. The number of slots is a power of two.
pub(crate) struct Unique {
    slots: Vec<Slot>,
    len: usize,
}

impl Default for Unique {
    fn default() -> Self {
        Self {
            slots: vec![VACANT; 1 << 6],
            len: 0,
        }
    }
}

impl Unique {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    /// The node with this `hash` that `is_wanted`, or else the slot that it would take.
    #[inline]
    pub fn find(&self, hash: u32, is_wanted: impl Fn(Node) -> bool) -> Result<Node, usize> {
        // With the high bits, growing fills the new slots from first to last.
        let mut at = ((u64::from(hash) * self.slots.len() as u64) >> u32::BITS) as usize;
        loop {
            match self.slots[at] {
                (_, Node::EMPTY) => return Err(at),
                (known, node) if known == hash && is_wanted(node) => return Ok(node),
                _ => at = (at + 1) & (self.slots.len() - 1),
            }
        }
    }

    /// Fills the slot that [`Self::find`] has just named.
    #[inline]
    pub fn fill(&mut self, at: usize, hash: u32, node: Node) {
        self.slots[at] = (hash, node);
        self.len += 1;
        if self.len > self.slots.len() / 4 * 3 {
            self.rebuild(2 * self.slots.len(), |_| true);
        }
    }

    pub fn retain(&mut self, is_live: impl Fn(Node) -> bool) {
        self.rebuild(self.slots.len(), is_live);
    }

    #[cold]
    fn rebuild(&mut self, slots: usize, is_live: impl Fn(Node) -> bool) {
        self.len = 0;
        for (hash, node) in std::mem::replace(&mut self.slots, vec![VACANT; slots]) {
            if node != Node::EMPTY
                && is_live(node)
                && let Err(at) = self.find(hash, |_| false)
            {
                self.slots[at] = (hash, node);
                self.len += 1;
            }
        }
    }
}
