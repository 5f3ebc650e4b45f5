//! Questions about a diagram that build no node.

use std::ops::AddAssign;

use hashbrown::HashMap;
use num_bigint::BigUint;

use crate::forest::Forest;
use crate::node::Node;

impl Forest {
    /// For each level, the nodes there that `root` leads to.
    pub fn layers(&self, root: Node) -> Vec<Vec<Node>> {
        let mut seen = vec![false; self.headers.len()];
        let mut layer = Vec::from_iter((root != Node::EMPTY).then_some(root));
        let mut descend = || {
            let children = layer
                .iter()
                .flat_map(|&node| self.edges(node))
                .map(|(_, child)| child);
            let is_new = |child: &Node| !std::mem::replace(&mut seen[child.index()], true);
            let below = children.filter(is_new).collect();
            std::mem::replace(&mut layer, below)
        };
        (0..self.levels()).map(|_| descend()).collect()
    }

    /// The number of paths in `root`, which may be at any level.
    pub fn count(&self, root: Node) -> BigUint {
        self.paths(root)
    }

    /// Like [`Self::count`], rounded. It is infinite where the count is beyond an `f64`.
    pub fn estimate(&self, root: Node) -> f64 {
        self.paths(root)
    }

    fn paths<N: From<u32> + Default + for<'a> AddAssign<&'a N>>(&self, root: Node) -> N {
        // Counting the ways down to each node needs the numbers of two levels only.
        let mut ways: HashMap<Node, N> = HashMap::from_iter([(root, N::from(1))]);
        let mut below: HashMap<Node, N> = HashMap::new();
        while !ways.is_empty() && !ways.contains_key(&Node::TERMINAL) {
            let mut layer: Vec<_> = ways.drain().collect();
            // Rounding must not depend on the order of a hash table.
            layer.sort_unstable_by_key(|(node, _)| *node);
            for (node, count) in layer {
                for (_, child) in self.edges(node) {
                    *below.entry(child).or_default() += &count;
                }
            }
            std::mem::swap(&mut ways, &mut below);
        }
        ways.remove(&Node::TERMINAL).unwrap_or_default()
    }

    /// Whether `path`, which starts at the level of `node`, is in it.
    pub fn contains(&self, node: Node, path: &[u32]) -> bool {
        let descend =
            |node, &local| Some(self.child(node, local)).filter(|&child| child != Node::EMPTY);
        path.iter().try_fold(node, descend) == Some(Node::TERMINAL)
    }

    /// One path of `node`. Given a number of edges, `choose` says which of them to follow.
    pub fn pick(&self, mut node: Node, mut choose: impl FnMut(usize) -> usize) -> Option<Vec<u32>> {
        let mut path = Vec::with_capacity(self.levels());
        while let edges @ [_, ..] = self.edge_slice(node) {
            let (local, child) = edges[choose(edges.len())];
            path.push(local);
            node = child;
        }
        (node == Node::TERMINAL).then_some(path)
    }
}
