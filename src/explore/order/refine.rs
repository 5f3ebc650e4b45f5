//! Ways to shorten the edges of an order.

use super::graph::{Edge, Order, UnitGraph, positions};

/// FORCE (Aloul, Markov and Sakallah, 2003): moves each unit to the mean of its edges' centres,
/// over and over.
pub(super) fn force(graph: &UnitGraph, mut order: Order) -> Order {
    const MOST_ROUNDS: usize = 100;
    const PATIENCE: usize = 10;

    let mut best = order.clone();
    let mut least = graph.span(&positions(&order));
    let mut improved = 0;
    for round in 0..MOST_ROUNDS {
        let targets = centres_of_gravity(graph, &positions(&order));
        order.sort_by(|&a, &b| targets[a].total_cmp(&targets[b]));
        let span = graph.span(&positions(&order));
        if span < least {
            (best, least, improved) = (order.clone(), span, round);
        } else if round >= improved + PATIENCE {
            break;
        }
    }
    best
}

/// For each unit, the weighted mean of its edges' centres.
fn centres_of_gravity(graph: &UnitGraph, position: &[usize]) -> Vec<f64> {
    let centre = |edge: &Edge| {
        let sum: usize = edge.units.iter().map(|&unit| position[unit]).sum();
        sum as f64 / edge.units.len() as f64
    };
    let centres: Vec<_> = graph.edges.iter().map(centre).collect();
    let weight = |&edge: &usize| graph.edges[edge].weight as f64;
    let mean = |(edges, &position): (&Vec<usize>, &usize)| {
        if edges.is_empty() {
            return position as f64;
        }
        let moment: f64 = edges.iter().map(|edge| centres[*edge] * weight(edge)).sum();
        moment / edges.iter().map(weight).sum::<f64>()
    };
    graph.incident.iter().zip(position).map(mean).collect()
}

/// Moves one unit at a time to the best place nearby, for as long as that shortens the edges.
pub(super) fn sift(graph: &UnitGraph, order: Order) -> Order {
    const EFFORT: usize = 1 << 15;
    const MOST_PASSES: usize = 5;

    let reach = (EFFORT / graph.pins().max(1)).max(4);
    let mut sifter = Sifter {
        graph,
        extents: graph.extents(&positions(&order)),
        order,
    };
    for _ in 0..MOST_PASSES {
        let gain: i64 = (0..graph.units()).map(|at| sifter.settle(at, reach)).sum();
        if gain == 0 {
            break;
        }
    }
    sifter.order
}

struct Sifter<'a> {
    graph: &'a UnitGraph,
    order: Order,
    extents: Vec<(usize, usize)>,
}

impl Sifter<'_> {
    /// Moves the unit at `home` by at most `reach` places, and returns the change of the span.
    fn settle(&mut self, home: usize, reach: usize) -> i64 {
        let (top, bottom) = (
            home.saturating_sub(reach),
            (home + reach).min(self.order.len() - 1),
        );
        let mut change: i64 = (top..home).rev().map(|at| self.swap(at)).sum();
        let mut best = (change, home.abs_diff(top), top);
        for at in top..bottom {
            change += self.swap(at);
            best = best.min((change, home.abs_diff(at + 1), at + 1));
        }
        change + (best.2..bottom).rev().map(|at| self.swap(at)).sum::<i64>()
    }

    /// Swaps the units at `at` and `at + 1`, and returns the change of the span.
    fn swap(&mut self, at: usize) -> i64 {
        let mut change = 0;
        for (from, to) in [(at, at + 1), (at + 1, at)] {
            for &edge in &self.graph.incident[self.order[from]] {
                let (Edge { units, weight }, (first, last)) =
                    (&self.graph.edges[edge], &mut self.extents[edge]);
                if (*first == from || *last == from)
                    && units.binary_search(&self.order[to]).is_err()
                {
                    let before = *last - *first;
                    *(if *first == from {
                        &mut *first
                    } else {
                        &mut *last
                    }) = to;
                    change += weight * ((*last - *first) as i64 - before as i64);
                }
            }
        }
        self.order.swap(at, at + 1);
        change
    }
}
