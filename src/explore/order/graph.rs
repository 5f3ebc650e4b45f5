//! Which units belong together: a hypergraph, and the cost of an order on it.

/// Units, from the top level down.
pub(in crate::explore) type Order = Vec<usize>;

pub(super) struct Graph {
    /// The units of each edge: at least two, ascending. No two edges are equal.
    pub edges: Vec<Vec<usize>>,
    /// The edges of each unit.
    pub incident: Vec<Vec<usize>>,
}

impl Graph {
    pub fn new(units: usize, edges: impl IntoIterator<Item = Vec<usize>>) -> Self {
        let tidy = |mut edge: Vec<usize>| {
            edge.sort_unstable();
            edge.dedup();
            (edge.len() > 1).then_some(edge)
        };
        let mut edges: Vec<_> = edges.into_iter().filter_map(tidy).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut incident = vec![Vec::new(); units];
        for (at, edge) in edges.iter().enumerate() {
            edge.iter().for_each(|&unit| incident[unit].push(at));
        }
        Self { edges, incident }
    }

    pub fn units(&self) -> usize {
        self.incident.len()
    }

    /// The first and the last position of each edge.
    pub fn extents(&self, order: &[usize]) -> Vec<(usize, usize)> {
        let position = positions(order);
        let widen = |(first, last): (usize, usize), &unit: &usize| {
            (first.min(position[unit]), last.max(position[unit]))
        };
        self.edges.iter().map(|edge| edge.iter().fold((usize::MAX, 0), widen)).collect()
    }

    /// The number of times that an edge passes from one level to the next.
    pub fn span(&self, order: &[usize]) -> usize {
        self.extents(order).iter().map(|(first, last)| last - first).sum()
    }
}

/// The inverse of a permutation.
pub(super) fn positions(order: &[usize]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(at, &unit)| position[unit] = at);
    position
}
