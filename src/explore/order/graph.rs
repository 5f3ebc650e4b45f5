//! Which units belong together: a hypergraph, and the cost of an order on it.

/// Units, from the top level down.
pub(in crate::explore) type Order = Vec<usize>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge {
    pub units: Vec<usize>,
    pub weight: i64,
}

pub(super) struct UnitGraph {
    /// Each has at least two units, ascending. No two edges are equal.
    pub edges: Vec<Edge>,
    /// The edges of each unit.
    pub incident: Vec<Vec<usize>>,
}

impl UnitGraph {
    pub fn new(units: usize, edges: impl IntoIterator<Item = Edge>) -> Self {
        let tidy = |mut edge: Edge| {
            edge.units.sort_unstable();
            edge.units.dedup();
            (edge.units.len() > 1).then_some(edge)
        };
        let mut edges: Vec<_> = edges.into_iter().filter_map(tidy).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut incident = vec![Vec::new(); units];
        for (at, edge) in edges.iter().enumerate() {
            edge.units.iter().for_each(|&unit| incident[unit].push(at));
        }
        Self { edges, incident }
    }

    pub fn units(&self) -> usize {
        self.incident.len()
    }

    /// The sum of the edges' sizes.
    pub fn pins(&self) -> usize {
        self.incident.iter().map(Vec::len).sum()
    }

    /// The first and the last position of each edge, given that of each unit.
    pub fn extents(&self, position: &[usize]) -> Vec<(usize, usize)> {
        let widen = |(first, last): (usize, usize), &unit: &usize| {
            (first.min(position[unit]), last.max(position[unit]))
        };
        self.edges
            .iter()
            .map(|edge| edge.units.iter().fold((usize::MAX, 0), widen))
            .collect()
    }

    /// The weight of the edges that pass from one level to the next, summed over the levels.
    pub fn span(&self, position: &[usize]) -> i64 {
        let spans = self
            .extents(position)
            .into_iter()
            .map(|(first, last)| (last - first) as i64);
        spans
            .zip(&self.edges)
            .map(|(span, edge)| span * edge.weight)
            .sum()
    }

    /// `order` or its reverse, whichever lets edges start lower, where saturation fires them on
    /// smaller nodes.
    pub fn upright(&self, mut order: Order) -> Order {
        let middles: usize = self
            .extents(&positions(&order))
            .iter()
            .map(|(first, last)| first + last)
            .sum();
        if middles < self.edges.len() * (order.len() - 1) {
            order.reverse();
        }
        order
    }
}

/// The inverse of a permutation.
pub(super) fn positions(order: &[usize]) -> Vec<usize> {
    let mut position = vec![0; order.len()];
    order
        .iter()
        .enumerate()
        .for_each(|(at, &unit)| position[unit] = at);
    position
}
