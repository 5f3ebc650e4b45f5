//! A set with its levels in the opposite order.

use hashbrown::HashMap;

use crate::budget::Stopped;
use crate::forest::Forest;
use crate::node::Node;

impl Forest {
    /// The paths of `root`, a set of `other`, each read from its end. This is the subset construction
    /// on the reversed automaton, and may take exponential work.
    pub fn mirror_of(&mut self, other: &Self, root: Node) -> Result<Node, Stopped> {
        self.run(|forest| {
            // For each level of the result, and each of its nodes, the edges to numbers on the next.
            let mut tables: Vec<Vec<Vec<(u32, usize)>>> = Vec::new();
            let (mut subsets, mut entries) = (vec![vec![Node::TERMINAL]], 0);
            for layer in other.layers(root).iter().rev() {
                let mut entering = HashMap::<Node, Vec<(u32, Node)>>::new();
                for &node in layer {
                    forest.spend(other.edge_slice(node).len())?;
                    for (local, child) in other.edges(node) {
                        entering.entry(child).or_default().push((local, node));
                    }
                }
                let (mut above, mut numbers, mut table) = (Vec::new(), HashMap::new(), Vec::new());
                for subset in &subsets {
                    let edges = subset.iter().filter_map(|node| entering.get(node));
                    let mut edges = Vec::from_iter(edges.flatten().copied());
                    entries += edges.len();
                    forest.meter.relation_bytes = 24 * entries;
                    forest.spend(edges.len())?;
                    edges.sort_unstable();
                    let edge = |own: &[(u32, Node)]| {
                        let parents = Vec::from_iter(own.iter().map(|it| it.1));
                        let number = numbers.entry(parents).or_insert_with_key(|parents| {
                            above.push(parents.clone());
                            above.len() - 1
                        });
                        (own[0].0, *number)
                    };
                    table.push(edges.chunk_by(|a, b| a.0 == b.0).map(edge).collect());
                }
                tables.push(table);
                subsets = above;
            }
            let mut below = vec![Node::TERMINAL; subsets.len()];
            for table in tables.iter().rev() {
                let node = |edges: &Vec<(u32, usize)>| {
                    (forest.stack)
                        .extend(edges.iter().map(|&(local, child)| (local, below[child])));
                    forest.intern(0)
                };
                below = table.iter().map(node).collect();
            }
            Ok(below[0])
        })
    }
}
