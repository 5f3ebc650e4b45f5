//! Sloan's ordering (1986), for hypergraphs: sweep from one end of the graph to the other behind a
//! narrow front.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Edge, Order, UnitGraph};

/// How much a unit's distance from the far end counts, and how much each edge that it takes off the
/// front.
#[derive(Clone, Copy)]
pub(super) struct Weights {
    distance: i64,
    front: i64,
}

impl Weights {
    pub const NARROW: Self = Self {
        distance: 1,
        front: 2,
    };
    pub const STRAIGHT: Self = Self {
        distance: 16,
        front: 1,
    };
}

pub(super) fn sloan(graph: &UnitGraph, weights: Weights) -> Order {
    let mut search = Search {
        graph,
        unit_seen: vec![0; graph.units()],
        edge_seen: vec![0; graph.edges.len()],
        round: 0,
    };
    let mut priority = vec![0; graph.units()];
    let mut placed = vec![false; graph.units()];
    let mut unplaced: Vec<_> = graph.edges.iter().map(|edge| edge.units.len()).collect();
    let mut order = Vec::with_capacity(graph.units());
    for seed in 0..graph.units() {
        if placed[seed] {
            continue;
        }
        let from_end = search.across(seed);
        for &(unit, distance) in &from_end {
            let opens: i64 = graph.incident[unit]
                .iter()
                .map(|&edge| graph.edges[edge].weight)
                .sum();
            priority[unit] = weights.distance * distance - weights.front * opens;
        }
        // Among equals, the unit that was touched last stays with its neighbours.
        let mut front = BinaryHeap::from([(0, 0, Reverse(search.farthest(&from_end).0))]);
        while let Some((_, _, Reverse(unit))) = front.pop() {
            if std::mem::replace(&mut placed[unit], true) {
                continue;
            }
            order.push(unit);
            for &edge in &graph.incident[unit] {
                let Edge { units, weight } = &graph.edges[edge];
                unplaced[edge] -= 1;
                let (opened, closing) = (unplaced[edge] + 1 == units.len(), unplaced[edge] == 1);
                if opened || closing {
                    for &other in units.iter().filter(|&&other| !placed[other]) {
                        priority[other] +=
                            weights.front * weight * (i64::from(opened) + i64::from(closing));
                        front.push((priority[other], order.len(), Reverse(other)));
                    }
                }
            }
        }
    }
    order
}

/// Breadth-first searches, each of which costs only as much as the connected part that it visits.
struct Search<'a> {
    graph: &'a UnitGraph,
    unit_seen: Vec<usize>,
    edge_seen: Vec<usize>,
    round: usize,
}

impl Search<'_> {
    /// The units connected with `seed`, with their distances from one end of a long shortest path.
    fn across(&mut self, seed: usize) -> Vec<(usize, i64)> {
        let mut found = self.from(seed);
        loop {
            let (far, depth) = self.farthest(&found);
            found = self.from(far);
            if self.farthest(&found).1 <= depth {
                return found;
            }
        }
    }

    fn farthest(&self, found: &[(usize, i64)]) -> (usize, i64) {
        let remoteness = |&&(unit, distance): &&(usize, i64)| {
            (distance, Reverse(self.graph.incident[unit].len()))
        };
        *found
            .iter()
            .max_by_key(remoteness)
            .expect("a search finds its start")
    }

    fn from(&mut self, start: usize) -> Vec<(usize, i64)> {
        self.round += 1;
        let is_new = |seen: &mut usize| std::mem::replace(seen, self.round) != self.round;
        is_new(&mut self.unit_seen[start]);
        let (mut found, mut done) = (vec![(start, 0)], 0);
        while let Some(&(unit, distance)) = found.get(done) {
            for &edge in self.graph.incident[unit]
                .iter()
                .filter(|&&edge| is_new(&mut self.edge_seen[edge]))
            {
                let others = self.graph.edges[edge]
                    .units
                    .iter()
                    .filter(|&&other| is_new(&mut self.unit_seen[other]));
                found.extend(others.map(|&other| (other, distance + 1)));
            }
            done += 1;
        }
        found
    }
}
