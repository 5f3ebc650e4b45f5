//! The local states of a run of levels, listed once so that everything else can be an index.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::{DefaultHashBuilder, HashSet, HashTable};
use kronmark_mdd::{Forest, Node};
use rayon::prelude::*;

/// Consecutive levels of a diagram, and every path across them that a set uses.
pub struct Part {
    levels: Range<usize>,
    /// One path after another.
    paths: Vec<u32>,
    index: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Part {
    /// Cuts the levels before each of `cuts`, and lists the states of each part in `set`.
    ///
    /// States are numbered in the lexicographic order of `rank(level, local state)`, which is the
    /// order in which a sweep visits them.
    pub fn split(
        forest: &Forest,
        set: Node,
        cuts: &[usize],
        rank: impl Fn(usize, u32) -> u32,
    ) -> Vec<Self> {
        let mut tops = vec![set];
        let mut first = 0;
        let mut parts = Vec::new();
        for &end in cuts.iter().chain(&[forest.levels()]) {
            let mut found = Self::empty(first..end);
            let mut bottoms = HashSet::new();
            for &top in &tops {
                walk(forest, top, end - first, |path, bottom| {
                    found.insert(path);
                    bottoms.insert(bottom);
                });
            }
            let of_state = |state| (first..).zip(found.path(state));
            let locals = (0..found.states() as u32).flat_map(of_state);
            let ranks = Vec::from_iter(locals.map(|(level, &local)| rank(level, local)));
            let mut order: Vec<u32> = (0..found.states() as u32).collect();
            order.par_sort_by_key(|&state| &ranks[state as usize * (end - first)..][..end - first]);
            drop(ranks);
            found.renumber(&order);
            parts.push(found);
            tops = bottoms.into_iter().collect();
            first = end;
        }
        parts
    }

    fn empty(levels: Range<usize>) -> Self {
        Self {
            levels,
            paths: Vec::new(),
            index: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
        }
    }

    /// Gives the number 0 to the first state of `order`, and so on.
    fn renumber(&mut self, order: &[u32]) {
        let mut numbers = vec![0; order.len()];
        for (number, &state) in (0..).zip(order) {
            numbers[state as usize] = number;
        }
        let paths = order.iter().flat_map(|&state| self.path(state));
        self.paths = paths.copied().collect();
        for state in &mut self.index {
            *state = numbers[*state as usize];
        }
    }

    fn insert(&mut self, path: &[u32]) {
        if self.find(path).is_some() {
            return;
        }
        let Self {
            paths,
            index,
            hasher,
            ..
        } = self;
        paths.extend_from_slice(path);
        let rehash =
            |&state: &u32| hasher.hash_one(&paths[state as usize * path.len()..][..path.len()]);
        index.insert_unique(hasher.hash_one(path), index.len() as u32, rehash);
    }

    /// The levels that this part covers. A part without levels has one state.
    pub fn levels(&self) -> Range<usize> {
        self.levels.clone()
    }

    /// How many states it has.
    pub fn states(&self) -> usize {
        self.index.len()
    }

    /// The local state of each level.
    pub fn path(&self, state: u32) -> &[u32] {
        &self.paths[state as usize * self.levels.len()..][..self.levels.len()]
    }

    /// The states on the paths from `top`, a node at the first of its levels.
    pub fn states_from(&self, forest: &Forest, top: Node) -> Vec<u32> {
        let mut states = Vec::new();
        let mut find = self.finder();
        walk(forest, top, self.levels.len(), |path, _| {
            states.extend(find(path));
        });
        states
    }

    /// [`Self::find`], for paths that mostly come in order. A neighbour of the last state is in the
    /// cache, which the index of a large part is not.
    pub fn finder(&self) -> impl FnMut(&[u32]) -> Option<u32> {
        let mut last: u32 = 0;
        move |path| {
            let is_it = |&state: &u32| (state as usize) < self.states() && self.path(state) == path;
            let neighbour = [last + 1, last.wrapping_sub(1)].into_iter().find(is_it);
            last = neighbour.or_else(|| self.find(path))?;
            Some(last)
        }
    }

    /// The state with this path.
    pub fn find(&self, path: &[u32]) -> Option<u32> {
        self.index
            .find(self.hasher.hash_one(path), |&state| {
                self.path(state) == path
            })
            .copied()
    }
}

/// Visits every path of `depth` edges from `top`, with the node at which it ends.
pub(crate) fn walk(forest: &Forest, top: Node, depth: usize, mut visit: impl FnMut(&[u32], Node)) {
    if depth == 0 {
        return visit(&[], top);
    }
    let mut path = vec![0; depth];
    let mut unvisited = vec![forest.edges(top)];
    while let Some(edges) = unvisited.last_mut() {
        let Some((local, child)) = edges.next() else {
            unvisited.pop();
            continue;
        };
        path[unvisited.len() - 1] = local;
        if unvisited.len() == depth {
            visit(&path, child);
        } else {
            unvisited.push(forest.edges(child));
        }
    }
}
