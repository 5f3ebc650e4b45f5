//! Garbage collection by mark and sweep. Live nodes keep their numbers; their edges are compacted.

use hashbrown::hash_map::Entry;

use crate::draft::Draft;
use crate::forest::{Forest, Header};
use crate::node::Node;

impl Forest {
    /// Protects `node` and all below it from collection, until it is released as often as it was
    /// kept.
    pub fn keep(&mut self, node: Node) -> Node {
        *self.kept.entry(node).or_default() += 1;
        node
    }

    /// Undoes one [`Self::keep`].
    pub fn release(&mut self, node: Node) {
        if let Entry::Occupied(mut times) = self.kept.entry(node) {
            *times.get_mut() -= 1;
            if *times.get() == 0 {
                times.remove();
            }
        }
    }

    /// Frees what is neither kept nor below `roots`, if enough garbage may have piled up.
    #[inline]
    pub fn tidy(&mut self, roots: &[Node]) {
        if self.meter.collection_due {
            self.collect(roots);
        }
    }

    #[cold]
    fn collect(&mut self, roots: &[Node]) {
        let mut live = vec![false; self.headers.len()];
        live[..=Node::TERMINAL.index()].fill(true);
        let drafted = self.drafts.iter().flat_map(Draft::nodes);
        self.mark(
            &mut live,
            self.kept
                .keys()
                .chain(roots)
                .copied()
                .chain(drafted)
                .collect(),
        );
        // A firing from live nodes is likely to be asked for again, and can take long to repeat.
        if self.meter.survived < self.meter.budget.bytes / 4 {
            let wanted = self
                .firings
                .iter()
                .filter(|(firing, _)| firing.reads_only(|node| is_live(&live, node)));
            let successors = self.successors.iter();
            let results = successors
                .filter_map(|(source, _, result)| live[source.index()].then_some(result))
                .chain(wanted.map(|(_, &result)| result))
                .collect();
            self.mark(&mut live, results);
        } else {
            self.firings = Default::default();
            self.successors = Default::default();
        }
        self.successors.retain(|node| live[node.index()]);
        self.firings.retain(|firing, result| {
            live[result.index()] && firing.reads_only(|node| is_live(&live, node))
        });
        self.firings.shrink_to(2 * self.firings.len());
        self.set_cache.clear();
        self.sweep(&live);
        self.meter.survived = self.bytes();
        self.meter.collection_due = self.meter.budget.collect_above == 0;
    }

    fn mark(&self, live: &mut [bool], mut pending: Vec<Node>) {
        let mut is_new =
            |node: Node| node != Node::ANY && !std::mem::replace(&mut live[node.index()], true);
        pending.retain(|&node| is_new(node));
        while let Some(node) = pending.pop() {
            pending.extend(
                self.edges(node)
                    .map(|(_, child)| child)
                    .filter(|&child| is_new(child)),
            );
        }
    }

    fn sweep(&mut self, live: &[bool]) {
        let Self {
            headers,
            arena,
            unique,
            free,
            ..
        } = self;
        let nodes = (Node::TERMINAL.0 + 1..headers.len() as u32).rev().map(Node);
        let mut survivors: Vec<_>;
        (survivors, *free) = nodes.partition(|node| live[node.index()]);
        for node in free {
            headers[node.index()] = Header::default();
        }
        survivors.sort_unstable_by_key(|node| headers[node.index()].start);
        unique.retain(|node| live[node.index()]);
        let mut end = 0;
        for node in survivors {
            let header = headers[node.index()];
            arena.copy_within(header.range(), end);
            headers[node.index()].start = end;
            end += header.len as usize;
        }
        arena.truncate(end);
    }
}

fn is_live(live: &[bool], node: Node) -> bool {
    node == Node::ANY || live[node.index()]
}
