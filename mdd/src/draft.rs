//! A node under construction, whose edges can be read and replaced in constant time.

use std::collections::BinaryHeap;

use crate::cache::Task;
use crate::node::{Edge, Node};

#[derive(Clone, Default)]
pub(crate) struct Draft {
    /// By local state.
    slots: Vec<Slot>,
    /// The local states whose edge is not empty.
    used: Vec<u32>,
    /// The local states whose edge has grown since events last fired from it.
    pending: BinaryHeap<u32>,
    /// The task that it is for, while that waits for more work.
    pub suspended: Option<Task>,
    /// The local state from which events were firing when it had to stop.
    pub interrupted: Option<u32>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    child: Node,
    pending: bool,
}

impl Draft {
    #[inline]
    pub fn child(&self, local: u32) -> Node {
        self.slots
            .get(local as usize)
            .map_or(Node::EMPTY, |slot| slot.child)
    }

    pub fn children(&self) -> impl Iterator<Item = Node> {
        self.used.iter().map(|&local| self.child(local))
    }

    /// All that a collection must spare for it.
    pub fn nodes(&self) -> impl Iterator<Item = Node> {
        self.children()
            .chain(self.suspended.map(|task| task.source))
    }

    /// Replaces an edge by a larger one.
    #[inline]
    pub fn grow(&mut self, local: u32, child: Node) {
        if self.slots.len() <= local as usize {
            self.slots.resize(local as usize + 1, Slot::default());
        }
        let old = std::mem::replace(
            &mut self.slots[local as usize],
            Slot {
                child,
                pending: true,
            },
        );
        if old.child == Node::EMPTY {
            self.used.push(local);
        }
        if !old.pending {
            self.pending.push(local);
        }
    }

    /// Lets the interrupted local state fire again. Tells whether there is one.
    #[inline]
    pub fn resume(&mut self) -> bool {
        let local = self.interrupted.take();
        local
            .inspect(|&local| self.grow(local, self.child(local)))
            .is_some()
    }

    /// The greatest first. Local states are numbered as they are found, so this follows a chain of
    /// firings to its end before it repeats any, which leaves far fewer intermediate nodes than
    /// taking them in turn.
    pub fn next_pending(&mut self) -> Option<u32> {
        let local = self.pending.pop()?;
        self.slots[local as usize].pending = false;
        Some(local)
    }

    /// Moves the edges, in order, to `edges`.
    pub fn drain_into(&mut self, edges: &mut Vec<Edge>) {
        self.pending.clear();
        self.used.sort_unstable();
        for &local in &self.used {
            edges.push((local, std::mem::take(&mut self.slots[local as usize]).child));
        }
        self.used.clear();
    }
}
