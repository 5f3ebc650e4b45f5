//! The states of a run of levels, numbered so that everything else can be an index.
//!
//! They are kept as a diagram whose edges carry offsets, and for each level as runs of states that
//! take the same edge. Neither grows with the states times the levels.

use std::ops::Range;

use hashbrown::HashMap;
use kronmark_mdd::{Forest, Node};

/// Consecutive levels of a diagram, and every path across them that a set uses.
pub struct Part {
    levels: Range<usize>,
    /// The first has one node.
    layers: Vec<Layer>,
    states: u32,
}

#[derive(Default)]
struct Layer {
    /// For each node, its edges, by ascending local state.
    nodes: Vec<Range<u32>>,
    edges: Vec<OffsetEdge>,
    runs: Vec<EdgeRun>,
}

/// The number of a state is the sum of the offsets on its path.
#[derive(Clone, Copy)]
struct OffsetEdge {
    node: u32,
    local: u32,
    child: u32,
    offset: u32,
}

/// The states before `end` that are in no earlier run take this edge.
#[derive(Clone, Copy)]
struct EdgeRun {
    end: u32,
    edge: u32,
}

impl Layer {
    /// The layer whose nodes are the `unions` of some nodes of `forest`, and the unions below it.
    fn of_unions(forest: &Forest, unions: &[Vec<Node>]) -> (Self, Vec<Vec<Node>>) {
        let (mut layer, mut numbers) = (Self::default(), HashMap::<Vec<Node>, u32>::new());
        for (node, members) in (0..).zip(unions) {
            let mut edges = Vec::from_iter(members.iter().flat_map(|&it| forest.edges(it)));
            edges.sort_unstable();
            edges.dedup();
            let first = layer.edges.len() as u32;
            for own in edges.chunk_by(|a, b| a.0 == b.0) {
                let (children, next) = (own.iter().map(|it| it.1), numbers.len() as u32);
                layer.edges.push(OffsetEdge {
                    node,
                    local: own[0].0,
                    child: *numbers.entry(children.collect()).or_insert(next),
                    offset: 0,
                });
            }
            layer.nodes.push(first..layer.edges.len() as u32);
        }
        let mut below = vec![Vec::new(); numbers.len()];
        for (children, number) in numbers {
            below[number as usize] = children;
        }
        (layer, below)
    }

    /// Orders the edges of each node by `rank`. Takes the paths below each child, and returns those
    /// below each node.
    fn set_offsets(&mut self, below: &[u32], rank: impl Fn(u32) -> u32) -> Vec<u32> {
        let of_node = |edges: &Range<u32>| {
            let mut own = Vec::from_iter(&mut self.edges[edges.start as usize..edges.end as usize]);
            own.sort_by_key(|edge| rank(edge.local));
            own.into_iter().fold(0, |offset, edge| {
                edge.offset = offset;
                offset + below[edge.child as usize]
            })
        };
        self.nodes.iter().map(of_node).collect()
    }

    /// Takes the nodes that the states pass in turn, each with the end of its states, and returns
    /// the same for the layer below.
    fn set_runs(&mut self, passed: &[(u32, u32)], below: &[u32]) -> Vec<(u32, u32)> {
        let mut in_order = Vec::from_iter(0..self.edges.len() as u32);
        in_order.sort_by_key(|&at| (self.edges[at as usize].node, self.edges[at as usize].offset));
        let (mut next, mut end) = (Vec::<(u32, u32)>::new(), 0);
        for &(node, last) in passed {
            let Range { start, end: beyond } = self.nodes[node as usize];
            let own = &in_order[start as usize..beyond as usize];
            for &edge in own.iter().cycle() {
                let child = self.edges[edge as usize].child;
                end = match own {
                    [_] => last,
                    _ => end + below[child as usize],
                };
                self.runs.push(EdgeRun { end, edge });
                next.pop_if(|it| it.0 == child);
                next.push((child, end));
                if end == last {
                    break;
                }
            }
        }
        self.runs.shrink_to_fit();
        next
    }

    #[inline]
    fn edge(&self, node: u32, local: u32) -> Option<&OffsetEdge> {
        let Range { start, end } = self.nodes[node as usize];
        let own = &self.edges[start as usize..end as usize];
        // Most nodes have an edge for each local state up to some.
        let direct = own.get(local as usize).filter(|it| it.local == local);
        direct.or_else(|| Some(&own[own.binary_search_by_key(&local, |it| it.local).ok()?]))
    }
}

/// Reads one level of a part, fastest for states that ascend.
pub struct LevelCursor<'a> {
    layer: &'a Layer,
    run: usize,
}

impl LevelCursor<'_> {
    /// The local state in `state`, and a later state before which that stays the same.
    #[inline]
    pub fn seek(&mut self, state: u32) -> (u32, u32) {
        let (edge, end) = self.edge_of(state);
        (edge.local, end)
    }

    #[inline]
    fn edge_of(&mut self, state: u32) -> (OffsetEdge, u32) {
        let runs = &self.layer.runs;
        self.run += usize::from(runs[self.run].end <= state);
        if runs[self.run].end <= state || (self.run > 0 && state < runs[self.run - 1].end) {
            self.run = runs.partition_point(|run| run.end <= state);
        }
        let EdgeRun { end, edge } = runs[self.run];
        (self.layer.edges[edge as usize], end)
    }
}

impl Part {
    /// Cuts the levels before each of `cuts`, and numbers the states of each part in `set`.
    ///
    /// States are numbered in the lexicographic order of `rank(level, local state)`, which is the
    /// order in which a sweep visits them.
    pub fn split(
        forest: &Forest,
        set: Node,
        cuts: &[usize],
        rank: impl Fn(usize, u32) -> u32,
    ) -> Vec<Self> {
        let (mut tops, mut first) = (vec![set], 0);
        let part = |&end: &usize| {
            let levels = std::mem::replace(&mut first, end)..end;
            let (mut layers, mut unions) = (Vec::new(), vec![std::mem::take(&mut tops)]);
            for _ in levels.clone() {
                let layer;
                (layer, unions) = Layer::of_unions(forest, &unions);
                layers.push(layer);
            }
            tops = unions.concat();
            tops.sort_unstable();
            tops.dedup();
            Self::numbered(levels, layers, unions.len(), &rank)
        };
        cuts.iter().chain(&[forest.levels()]).map(part).collect()
    }

    /// There are so many nodes, the `bottoms`, below the last of `layers`.
    fn numbered(
        levels: Range<usize>,
        mut layers: Vec<Layer>,
        bottoms: usize,
        rank: impl Fn(usize, u32) -> u32,
    ) -> Self {
        let mut paths = vec![vec![1; bottoms]];
        for (level, layer) in levels.clone().zip(&mut layers).rev() {
            paths.push(layer.set_offsets(&paths[paths.len() - 1], |local| rank(level, local)));
        }
        let states = paths.pop().map_or(0, |top| top[0]);
        let mut passed = Vec::from_iter((states > 0).then_some((0, states)));
        for (layer, below) in layers.iter_mut().zip(paths.iter().rev()) {
            passed = layer.set_runs(&passed, below);
        }
        Self {
            levels,
            layers,
            states,
        }
    }

    /// The levels that this part covers. A part without levels has one state.
    pub fn levels(&self) -> Range<usize> {
        self.levels.clone()
    }

    /// How many states it has.
    pub fn states(&self) -> usize {
        self.states as usize
    }

    /// For one of its levels.
    pub fn cursor(&self, level: usize) -> LevelCursor<'_> {
        let layer = &self.layers[level - self.levels.start];
        LevelCursor { layer, run: 0 }
    }

    /// All states in order, as runs that have one local state at `level`.
    pub fn runs(&self, level: usize) -> impl ExactSizeIterator<Item = (Range<u32>, u32)> {
        let (layer, mut start) = (&self.layers[level - self.levels.start], 0);
        layer.runs.iter().map(move |run| {
            let states = std::mem::replace(&mut start, run.end)..run.end;
            (states, layer.edges[run.edge as usize].local)
        })
    }

    /// The local state of each level.
    pub fn path(&self, state: u32) -> impl Iterator<Item = u32> {
        (self.levels()).map(move |level| self.cursor(level).seek(state).0)
    }

    /// The state with this path.
    pub fn find(&self, path: &[u32]) -> Option<u32> {
        let step = |(node, state): (u32, u32), (layer, &local): (&Layer, &u32)| {
            let edge = layer.edge(node, local)?;
            Some((edge.child, state + edge.offset))
        };
        let (_, state) = self.layers.iter().zip(path).try_fold((0, 0), step)?;
        Some(state)
    }

    /// Gives the state that each becomes, if there is one, when the local states at the ascending
    /// `levels` change. `change` takes the position of one of those, and its local state.
    pub fn mover(
        &self,
        levels: &[usize],
        mut change: impl FnMut(usize, u32) -> Option<u32>,
    ) -> impl FnMut(u32) -> Option<u32> {
        let first = levels.first().map_or(self.levels.end, |&level| level);
        let mut cursors = Vec::new();
        // The shift of `state`, and the end of the states that share it.
        let mut shift_of = move |state: u32| {
            let (mut shift, mut end, mut changed, mut node) = (0u32, u32::MAX, 0, None);
            for level in first..self.levels.end {
                if cursors.len() == level - first {
                    cursors.push(self.cursor(level));
                }
                let cursor = &mut cursors[level - first];
                let (old, until) = cursor.edge_of(state);
                end = end.min(until);
                let mut local = Some(old.local);
                if levels.get(changed) == Some(&level) {
                    (local, changed) = (change(changed, old.local), changed + 1);
                }
                let from = node.unwrap_or(old.node);
                let Some(new) = local.and_then(|local| cursor.layer.edge(from, local)) else {
                    return (None, end);
                };
                shift = shift.wrapping_add(new.offset).wrapping_sub(old.offset);
                if changed == levels.len() && new.child == old.child {
                    break;
                }
                node = Some(new.child);
            }
            (Some(shift), end)
        };
        let (mut shared, mut shift) = (0..0, None);
        move |state| {
            if !shared.contains(&state) {
                (shift, shared.end) = shift_of(state);
                shared.start = state;
            }
            shift.map(|shift| state.wrapping_add(shift))
        }
    }

    /// Visits each of `tops`, which are nodes at the first of its levels, with every state on a path
    /// from there and the node at which that path ends.
    pub fn traverse(&self, forest: &Forest, tops: &[Node], mut visit: impl FnMut(Node, u32, Node)) {
        // The product of the two diagrams: each pair of nodes, and the offsets to other pairs.
        let mut pairs = Vec::from_iter(tops.iter().map(|&top| (top, 0)));
        let (mut starts, mut steps) = (vec![0], Vec::<(u32, usize)>::new());
        for layer in &self.layers {
            let mut numbers = HashMap::new();
            for at in starts.len() - 1..pairs.len() {
                let (node, own) = pairs[at];
                for (local, child) in forest.edges(node) {
                    steps.extend(layer.edge(own, local).map(|edge| {
                        let number = numbers.entry((child, edge.child)).or_insert_with_key(|it| {
                            pairs.push(*it);
                            pairs.len() - 1
                        });
                        (edge.offset, *number)
                    }));
                }
                starts.push(steps.len());
            }
        }
        let steps_of = |pair: usize| Some(*starts.get(pair)?..*starts.get(pair + 1)?);
        // A chain of single steps becomes one, so that a path costs only as much as it branches.
        for at in (0..steps.len()).rev() {
            if let Some(only) = steps_of(steps[at].1).filter(|it| it.len() == 1) {
                steps[at] = (steps[at].0 + steps[only.start].0, steps[only.start].1);
            }
        }
        for (pair, &top) in tops.iter().enumerate() {
            let mut open = vec![(0, pair)];
            while let Some((state, pair)) = open.pop() {
                match steps_of(pair) {
                    Some(own) => {
                        open.extend(steps[own].iter().rev().map(|it| (state + it.0, it.1)));
                    }
                    None => visit(top, state, pairs[pair].0),
                }
            }
        }
    }
}
