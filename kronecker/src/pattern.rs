//! Which states of a stored chain have an edge between them.

use std::ops::Range;

use crate::panel::OUTSIDE;

/// The edges of a chain, sorted by target. Last comes one to the outside from each state, so that
/// any discount fits.
pub struct Pattern {
    /// For each state and then for the outside, its first edge; and the number of edges.
    pub starts: Vec<u32>,
    /// The state that each edge comes from.
    pub origins: Vec<u32>,
}

impl Pattern {
    /// From the source and target of each edge between two states, sorted by target.
    pub fn from_sorted(states: usize, edges: &[(u32, u32)]) -> Self {
        let mut before = 0;
        let first = |target: usize| {
            let later = edges[before..].iter();
            before += later.take_while(|edge| (edge.1 as usize) < target).count();
            before
        };
        let starts = (0..=states).map(first).chain([edges.len() + states]);
        Self {
            starts: starts.map(|start| start as u32).collect(),
            origins: (edges.iter().map(|edge| edge.0).chain(0..states as u32)).collect(),
        }
    }

    /// How many states the chain has.
    pub fn states(&self) -> usize {
        self.starts.len() - 2
    }

    /// How many edges come before those to the outside.
    pub fn inner_edges(&self) -> usize {
        self.origins.len() - self.states()
    }

    /// The origin and the target of each edge in turn. A target may be [`OUTSIDE`].
    pub fn edges(&self) -> impl Iterator<Item = (u32, u32)> {
        let targets = (0..self.states() as u32).chain([OUTSIDE]).enumerate();
        targets.flat_map(|(at, to)| {
            self.origins[self.run_into(at)]
                .iter()
                .map(move |&from| (from, to))
        })
    }

    #[inline]
    fn run_into(&self, target: usize) -> Range<usize> {
        self.starts[target] as usize..self.starts[target + 1] as usize
    }

    /// The same edges turned round, and their `rates` in that order. The outside is then the origin
    /// after the last state.
    pub fn reversed<T: Copy + Default>(&self, rates: &[T]) -> (Self, Vec<T>) {
        let mut starts = vec![0u32; self.starts.len()];
        for &origin in &self.origins {
            starts[origin as usize + 1] += 1;
        }
        (1..starts.len()).for_each(|state| starts[state] += starts[state - 1]);
        let mut next = starts.clone();
        let (mut origins, mut turned) = (vec![0; rates.len()], vec![T::default(); rates.len()]);
        for target in 0..=self.states() {
            for edge in self.run_into(target) {
                let at = &mut next[self.origins[edge] as usize];
                (origins[*at as usize], turned[*at as usize]) = (target as u32, rates[edge]);
                *at += 1;
            }
        }
        (Self { starts, origins }, turned)
    }

    /// The origin and the rate of each edge into `target`.
    #[inline]
    pub fn edges_into<T: Copy>(
        &self,
        target: usize,
        rates: &[T],
    ) -> impl Iterator<Item = (usize, T)> {
        let edges = self.run_into(target);
        let origins = self.origins[edges.clone()].iter();
        let origins = origins.map(|&origin| origin as usize);
        origins.zip(rates[edges].iter().copied())
    }
}
