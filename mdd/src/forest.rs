//! The node store: an arena of edges, in which no two nodes are equal.

use hashbrown::HashMap;

use crate::budget::Meter;
use crate::bundle::Bundles;
use crate::cache::{Firing, SetCache};
use crate::draft::Draft;
use crate::node::{Edge, Node};
use crate::successors::Successors;
use crate::unique::Unique;

/// Where a node's edges are. A free header has none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Header {
    pub start: usize,
    pub len: u32,
}

impl Header {
    pub fn range(self) -> std::ops::Range<usize> {
        self.start..self.start + self.len as usize
    }
}

/// Owns diagrams of one height. A node takes about 32 bytes, and 8 more for each edge that is not
/// empty.
///
/// [`Self::saturate`], [`Self::closure`] and [`Self::tidy`] may free every node that is not below
/// one of their operands or one passed to [`Self::keep`]. Nothing else frees a node.
pub struct Forest {
    pub(crate) headers: Vec<Header>,
    pub(crate) arena: Vec<Edge>,
    pub(crate) unique: Unique,
    pub(crate) free: Vec<Node>,
    /// How often each root has been kept.
    pub(crate) kept: HashMap<Node, usize>,
    pub(crate) set_cache: SetCache,
    pub(crate) firings: HashMap<Firing, Node>,
    /// The firings of a saturation that has no bounds. All others are in `firings`.
    pub(crate) successors: Successors,
    pub(crate) bundles: Bundles,
    /// The edges of the nodes that set operations are building, innermost last.
    pub(crate) stack: Vec<Edge>,
    /// For each level, the node that a firing is building there.
    pub(crate) drafts: Vec<Draft>,
    pub(crate) meter: Meter,
    peak: usize,
}

impl Forest {
    /// A forest for paths of `levels` local states, with no budget.
    pub fn new(levels: usize) -> Self {
        Self {
            headers: vec![Header::default(); 2],
            arena: Vec::new(),
            unique: Unique::default(),
            free: Vec::new(),
            kept: HashMap::new(),
            set_cache: SetCache::default(),
            firings: HashMap::new(),
            successors: Successors::default(),
            bundles: Bundles::default(),
            stack: Vec::new(),
            drafts: vec![Draft::default(); levels],
            meter: Meter::default(),
            peak: 0,
        }
    }

    /// The length of every path.
    pub fn levels(&self) -> usize {
        self.drafts.len()
    }

    /// The most nodes that were held at once.
    pub fn peak_nodes(&self) -> usize {
        self.peak
    }

    /// The edges that are not empty, by ascending local state.
    pub fn edges(&self, node: Node) -> impl ExactSizeIterator<Item = (u32, Node)> + Clone + '_ {
        self.edge_slice(node).iter().copied()
    }

    /// The paths that go on from `local`.
    #[inline]
    pub fn child(&self, node: Node, local: u32) -> Node {
        if node == Node::ANY {
            return node;
        }
        let edges = self.edge_slice(node);
        match edges.get(local as usize) {
            Some(&(found, child)) if found == local => child,
            _ => edges
                .binary_search_by_key(&local, |edge| edge.0)
                .map_or(Node::EMPTY, |at| edges[at].1),
        }
    }

    /// The set of `paths`, which may come in any order and may repeat.
    ///
    /// # Panics
    /// If a path does not have one local state for each level.
    pub fn set_of(&mut self, paths: &[impl AsRef<[u32]>]) -> Node {
        self.set_of_slices(paths.iter().map(AsRef::as_ref).collect())
    }

    pub(crate) fn set_of_slices<L: Copy + Ord + Into<u32>>(
        &mut self,
        mut paths: Vec<&[L]>,
    ) -> Node {
        assert!(
            paths.iter().all(|path| path.len() == self.levels()),
            "a path has the wrong length"
        );
        paths.sort_unstable();
        paths.dedup();
        self.with_stack(|forest| forest.suffixes(&paths, 0))
    }

    fn suffixes<L: Copy + Ord + Into<u32>>(&mut self, sorted: &[&[L]], level: usize) -> Node {
        if level == self.levels() && !sorted.is_empty() {
            return Node::TERMINAL;
        }
        let base = self.stack.len();
        for run in sorted.chunk_by(|a, b| a[level] == b[level]) {
            let child = self.suffixes(run, level + 1);
            self.stack.push((run[0][level].into(), child));
        }
        self.intern(base)
    }

    /// A new forest with `root` alone, in which `rename(level, local)` replaces each local state.
    /// Within a level, `rename` must not give one name twice.
    pub fn renamed(&self, root: Node, rename: impl Fn(usize, u32) -> u32) -> (Self, Node) {
        let mut copy = Self::new(self.levels());
        let mut copies = vec![Node::EMPTY; self.headers.len()];
        copies[Node::TERMINAL.index()] = Node::TERMINAL;
        for (level, layer) in self.layers(root).iter().enumerate().rev() {
            for &node in layer {
                let edges = self
                    .edges(node)
                    .map(|(local, child)| (rename(level, local), copies[child.index()]));
                copy.stack.extend(edges);
                copy.stack.sort_unstable();
                copies[node.index()] = copy.intern(0);
            }
        }
        (copy, copies[root.index()])
    }

    #[inline]
    pub(crate) fn edge_slice(&self, node: Node) -> &[Edge] {
        &self.arena[self.headers[node.index()].range()]
    }

    /// Pops the edges above `base` off the stack, and returns the one node that has them.
    pub(crate) fn intern(&mut self, base: usize) -> Node {
        let Self {
            headers,
            arena,
            unique,
            free,
            stack,
            ..
        } = self;
        let edges = &stack[base..];
        if edges.is_empty() {
            return Node::EMPTY;
        }
        let hash = hash_of(edges);
        let found = unique.find(hash, |node| arena[headers[node.index()].range()] == *edges);
        let node = found.unwrap_or_else(|vacant| {
            let node = free.pop().unwrap_or_else(|| {
                headers.push(Header::default());
                Node(headers.len() as u32 - 1)
            });
            headers[node.index()] = Header {
                start: arena.len(),
                len: edges.len() as u32,
            };
            arena.extend_from_slice(edges);
            unique.fill(vacant, hash, node);
            self.peak = self.peak.max(unique.len());
            node
        });
        stack.truncate(base);
        node
    }

    /// Like [`Self::intern`], for edges that are often those of an operand. These are at hand,
    /// while the table must be waited for.
    #[inline]
    pub(crate) fn intern_like(&mut self, base: usize, operands: &[Node]) -> Node {
        let is_same = |&&operand: &&Node| *self.edge_slice(operand) == self.stack[base..];
        let Some(&operand) = operands.iter().find(is_same) else {
            return self.intern(base);
        };
        self.stack.truncate(base);
        operand
    }

    /// Runs `operation` on a call stack that is deep enough to recurse through every level.
    pub(crate) fn with_stack<T>(&mut self, operation: impl FnOnce(&mut Self) -> T) -> T {
        const BYTES_PER_LEVEL: usize = 2 << 10;
        const BYTES_FOR_CALLBACKS: usize = 512 << 10;
        let needed = self.levels() * BYTES_PER_LEVEL + BYTES_FOR_CALLBACKS;
        stacker::maybe_grow(needed, needed + BYTES_FOR_CALLBACKS, || operation(self))
    }
}

fn hash_of(edges: &[Edge]) -> u32 {
    // A sum of mixed edges has no long chain of dependent multiplications.
    let terms = edges.iter().map(|&(local, child)| mix(local, child.0));
    (terms.fold(0, u64::wrapping_add) >> 32) as u32
}

/// A hash of two numbers that may be added to others.
#[inline]
pub(crate) fn mix(high: u32, low: u32) -> u64 {
    let mixed = (u64::from(high) << 32 | u64::from(low)).wrapping_mul(0xff51_afd7_ed55_8ccd);
    (mixed ^ mixed >> 32).wrapping_mul(0xc4ce_b9fe_1a85_ec53)
}
