//! Nested dissection (George, 1973). A few states separate the chain into parts, which are
//! eliminated before them, each dissected in turn. A two-dimensional chain of `n` states then takes
//! of the order of `n^1.5` steps.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::graph::{Levels, Subgraph};
use crate::solve::linear::balance::Moves;
use crate::watch::Watch;

/// Dissecting a part of so few states would save less than it costs.
const SMALLEST_PART: usize = 12;
/// No side of a separator has more than this share of the states, so the tree stays shallow.
const LARGEST_SIDE: f64 = 0.75;

/// A separator, and the parts that are eliminated before it.
pub(super) struct Dissection {
    /// The states of the separator, and then the later ones that it or its parts border on.
    pub states: Vec<u32>,
    /// How many of them are the separator's.
    pub pivots: usize,
    pub parts: Vec<Dissection>,
}

/// The multiplications that the separators found so far will take.
struct FillBudget<'a> {
    spent: AtomicU64,
    most: f64,
    watch: &'a Watch,
}

impl Dissection {
    /// `None` if its elimination would take more than `budget` multiplications. The largest
    /// separators are found first, so a chain of many dimensions is given up at once.
    pub fn of(
        chain: &dyn Moves<f64>,
        last: Option<usize>,
        budget: f64,
        watch: &Watch,
    ) -> Option<Self> {
        let budget = FillBudget {
            spent: AtomicU64::new(0),
            most: budget,
            watch,
        };
        let last = last.map(|state| state as u32);
        Self::at(last.as_slice(), Subgraph::of(chain), &budget)
    }

    fn at(separator: &[u32], graph: Subgraph, budget: &FillBudget) -> Option<Self> {
        let (pivots, border) = (separator.len(), &graph.states[graph.inner()..]);
        budget.spend(pivots, border.len())?;
        let own = separator.iter().map(|&at| &graph.states[at as usize]);
        let states = own.chain(border).copied().collect();
        let parts = match pivots < graph.inner() {
            true => graph.parts_without(separator),
            false => Vec::new(),
        };
        drop(graph);
        let dissect = |part: Subgraph| Self::at(&separator_of(&part), part, budget);
        Some(Self {
            states,
            pivots,
            parts: parts.into_par_iter().map(dissect).collect::<Option<_>>()?,
        })
    }

    /// Visits the separators in the order of their elimination.
    pub fn each<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        self.parts.iter().for_each(|part| part.each(visit));
        visit(self);
    }
}

impl FillBudget<'_> {
    fn spend(&self, pivots: usize, border: usize) -> Option<()> {
        let steps = (((pivots + border) as f64).powi(3) - (border as f64).powi(3)) / 3.0;
        let spent = self.spent.fetch_add(steps as u64, Ordering::Relaxed);
        ((spent.saturating_add(steps as u64) as f64) <= self.most).then_some(())?;
        self.watch.check().ok()
    }
}

/// The best level of a search from either end of the connected `graph` (George and Liu, 1978).
fn separator_of(graph: &Subgraph) -> Vec<u32> {
    let count = graph.inner();
    if count <= SMALLEST_PART {
        return (0..count as u32).collect();
    }
    let there = graph.levels_from(count as u32 - 1);
    let back = graph.levels_from(there.vertices[count - 1]);
    let (_, best) = [&there, &back]
        .into_iter()
        .flat_map(balanced_levels)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .expect("the level of the middle vertex is balanced");
    best.to_vec()
}

/// Each with its size for the pairs of states that it separates.
fn balanced_levels(levels: &Levels) -> impl Iterator<Item = (f64, &[u32])> {
    let count = levels.vertices.len();
    let rated = move |level: Range<usize>| {
        let (before, after) = (level.start as f64, (count - level.end) as f64);
        let cost = level.len() as f64 / (before * after);
        (before.max(after) <= LARGEST_SIDE * count as f64).then(|| (cost, &levels.vertices[level]))
    };
    let ranges = levels.starts.windows(2).map(|ends| ends[0]..ends[1]);
    ranges.filter_map(rated)
}
