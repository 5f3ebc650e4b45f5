//! The moves of a chain from one group of states to another, and their flows.

use kronmark_kronecker::{OUTSIDE, Pattern};
use rayon::prelude::*;

use crate::solve::backend::Number;
use crate::solve::linear::balance::Moves;

/// The moves are sorted by the group that they enter, as the edges between the groups are. So a
/// thread sums the flows of its own stretch of edges, and reads its moves in order.
pub(super) struct Crossings<T> {
    /// For each group and then for the outside, its first move; and the number of moves.
    starts: Vec<u32>,
    moves: CrossingMoves<T>,
}

enum CrossingMoves<T> {
    /// The edge, the origin and the rate of each.
    Copied(Vec<u32>, Vec<u32>, Vec<T>),
    /// Where each lies among the [`Moves::stored`], whose rates change. They are in the order of their
    /// edges, all of which have one, and the last of each is marked.
    Positions(Vec<u32>),
}

const LAST_OF_EDGE: u32 = 1 << 31;

impl<T: Number> Crossings<T> {
    /// The groups whose inflow is worth a task.
    const GROUPS_PER_TASK: usize = 2048;

    /// Those between the groups of `chain`, which `labels` numbers up to `groups`, and the edges
    /// that they make.
    pub fn between(chain: &dyn Moves<T>, labels: &[u32], groups: usize) -> (Pattern, Self) {
        let group = |state: u32| labels.get(state as usize).map_or(groups, |&at| at as usize);
        let mut starts = vec![0u32; groups + 2];
        chain.each_move(&mut |from, to, _| {
            starts[group(to) + 1] += u32::from(group(from) != group(to));
        });
        (0..=groups).for_each(|target| starts[target + 1] += starts[target]);

        let count = starts[groups + 1] as usize;
        let (mut next, mut edges, mut position) = (starts.clone(), vec![0; count], 0);
        let mut moves = match chain.stored() {
            Some(_) => CrossingMoves::Positions(vec![0; count]),
            None => CrossingMoves::Copied(Vec::new(), vec![0; count], vec![T::default(); count]),
        };
        chain.each_move(&mut |from, to, rate| {
            let target = group(to);
            if group(from) != target {
                let at = next[target] as usize;
                next[target] += 1;
                edges[at] = labels[from as usize];
                match &mut moves {
                    CrossingMoves::Copied(_, origins, rates) => {
                        (origins[at], rates[at]) = (from, rate)
                    }
                    CrossingMoves::Positions(positions) => positions[at] = position,
                }
            }
            position += 1;
        });

        let pattern = merge_parallel(&mut edges, &starts);
        match &mut moves {
            CrossingMoves::Copied(own, ..) => *own = edges,
            CrossingMoves::Positions(positions) => {
                assert!(position < LAST_OF_EDGE);
                sort_by_edge(positions, &edges, &starts);
            }
        }
        (pattern, Self { starts, moves })
    }

    /// Overwrites `flows` with that of `x` along each edge of `pattern`. The chain and the pattern
    /// are those of [`Self::between`].
    pub fn sum_flows(&self, chain: &dyn Moves<T>, x: &[T], pattern: &Pattern, flows: &mut [T]) {
        let (targets, mut rest) = (self.starts.len() - 1, flows);
        let tasks = (0..targets).step_by(Self::GROUPS_PER_TASK).map(|first| {
            let end = targets.min(first + Self::GROUPS_PER_TASK);
            let edges = pattern.starts[end] - pattern.starts[first];
            let own = rest.split_off_mut(..edges as usize);
            let moves = self.starts[first] as usize..self.starts[end] as usize;
            (
                moves,
                pattern.starts[first],
                own.expect("a flow for each edge"),
            )
        });
        let stored = chain.stored().unwrap_or_default();
        let tasks = Vec::from_iter(tasks).into_par_iter();
        tasks.for_each(|(moves, first_edge, flows)| {
            flows.fill(T::default());
            match &self.moves {
                CrossingMoves::Copied(edges, origins, rates) => {
                    for at in moves {
                        flows[(edges[at] - first_edge) as usize] +=
                            x[origins[at] as usize] * rates[at];
                    }
                }
                CrossingMoves::Positions(positions) => {
                    let mut edge = 0;
                    for &position in &positions[moves] {
                        let at = (position & !LAST_OF_EDGE) as usize;
                        flows[edge] += x[stored.0[at] as usize] * stored.1[at];
                        edge += usize::from(position >= LAST_OF_EDGE);
                    }
                }
            }
        });
    }
}

/// Sorts each run of `positions` by their `edges`, and marks the last of each edge.
fn sort_by_edge(positions: &mut [u32], edges: &[u32], starts: &[u32]) {
    let mut pairs = Vec::new();
    for run in starts.windows(2).map(|it| it[0] as usize..it[1] as usize) {
        pairs.clear();
        pairs.extend(run.clone().map(|at| (edges[at], positions[at])));
        pairs.sort_unstable();
        for (at, (position, &(edge, own))) in positions[run].iter_mut().zip(&pairs).enumerate() {
            let is_last = pairs.get(at + 1).is_none_or(|next| next.0 != edge);
            *position = own | if is_last { LAST_OF_EDGE } else { 0 };
        }
    }
}

/// Replaces each of `origins`, which come in one run for each target, by the number of its edge.
fn merge_parallel(origins: &mut [u32], starts: &[u32]) -> Pattern {
    let mut pattern = Pattern {
        starts: vec![0],
        origins: Vec::new(),
    };
    let mut latest_edge = vec![OUTSIDE; starts.len()];
    let groups = starts.len() - 2;
    for (target, run) in starts.windows(2).enumerate() {
        let first_edge = pattern.origins.len() as u32;
        if target == groups {
            pattern.origins.extend(0..groups as u32);
            (latest_edge.iter_mut().zip(first_edge..)).for_each(|(edge, number)| *edge = number);
        }
        for origin in &mut origins[run[0] as usize..run[1] as usize] {
            let edge = &mut latest_edge[*origin as usize];
            if *edge == OUTSIDE || *edge < first_edge {
                *edge = pattern.origins.len() as u32;
                pattern.origins.push(*origin);
            }
            *origin = *edge;
        }
        pattern.starts.push(pattern.origins.len() as u32);
    }
    pattern.origins.shrink_to_fit();
    pattern
}
