//! The moves out of the vanishing states, ordered and rid of their loops once, so that one pass
//! over them does all immediate firings.
//!
//! It is an LU factorisation that subtracts nothing (Grassmann, Taksar and Heyman, 1985). The
//! strongly connected components come in topological order, so only a loop can cause fill.

use std::collections::BTreeMap;

use kronmark_kronecker::{OUTSIDE, RightHandSide};

use crate::chain::Entrywise;
use crate::watch::Watch;

/// A list of states and weights for each row.
struct Rows {
    starts: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Rows {
    fn empty() -> Self {
        Self {
            starts: vec![0],
            entries: Vec::new(),
        }
    }

    fn of(&self, row: usize) -> &[(u32, f64)] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    fn end_row(&mut self) {
        self.starts.push(self.entries.len());
    }

    /// A row for each state, with the moves of the vanishing ones. `None` if they do not fit.
    fn of_vanishing(chain: &dyn Entrywise, inverse: &[f64], watch: &Watch) -> Option<Self> {
        let mut starts = vec![0; inverse.len() + 1];
        chain.each_move(&mut |from, _, _| {
            starts[from as usize] += usize::from(inverse[from as usize] != 0.0);
        });
        for state in 0..inverse.len() {
            starts[state + 1] += starts[state];
        }
        let moves = starts[inverse.len()];
        let bytes =
            3 * size_of::<(u32, f64)>() * moves + Reduction::BYTES_PER_STATE * inverse.len();
        if bytes as u64 > watch.memory_limit() {
            return None;
        }
        let mut entries = vec![(0, 0.0); moves];
        chain.each_move(&mut |from, to, weight| {
            if inverse[from as usize] != 0.0 {
                starts[from as usize] -= 1;
                entries[starts[from as usize]] = (to, weight);
            }
        });
        Some(Self { starts, entries })
    }
}

/// The rows of its factors are those of `order`.
pub(super) struct Reduction {
    /// The vanishing states, each with one over the weight of its row in `onward`.
    order: Vec<(u32, f64)>,
    /// The moves to later and to tangible states, where earlier ones are passed through.
    onward: Rows,
    /// The earlier states that are passed through, each with its multiplier.
    through: Rows,
    depth: usize,
}

/// Stands for the row of a state that is not vanishing.
const NO_ROW: u32 = u32::MAX;

impl Reduction {
    /// While it is made, with the vectors that are held beside it.
    const BYTES_PER_STATE: usize = 120;

    /// `inverse` is not zero in the vanishing states. `None` if the factors would be too large.
    pub fn new(chain: &dyn Entrywise, inverse: &[f64], watch: &Watch) -> Option<Self> {
        if inverse.len() >= OUTSIDE as usize {
            return None;
        }
        let moves = Rows::of_vanishing(chain, inverse, watch)?;
        let (states, depth) = topological_order(&moves, inverse);
        let mut rows = vec![NO_ROW; inverse.len()];
        for (row, &state) in (0..).zip(&states) {
            rows[state as usize] = row;
        }
        let mut reduction = Self {
            order: Vec::with_capacity(states.len()),
            onward: Rows::empty(),
            through: Rows::empty(),
            depth,
        };
        let most_entries = 2 * moves.entries.len() + 1_000_000;
        for state in states {
            reduction.eliminate(state, moves.of(state as usize), &rows);
            if reduction.onward.entries.len() + reduction.through.entries.len() > most_entries {
                return None;
            }
        }
        Some(reduction)
    }

    /// A pass rounds no more than this many products in a row.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Adds the row of `state`, which has these `moves`.
    fn eliminate(&mut self, state: u32, moves: &[(u32, f64)], rows: &[u32]) {
        let own = self.order.len() as u32;
        let key = |to: u32| (rows.get(to as usize).copied().unwrap_or(NO_ROW), to);
        if moves.iter().all(|&(to, _)| key(to).0 > own) {
            self.onward.entries.extend(moves);
        } else {
            let mut pending = BTreeMap::new();
            for &(to, weight) in moves {
                *pending.entry(key(to)).or_insert(0.0) += weight;
            }
            while let Some(((row, to), weight)) = pending.pop_first() {
                if row > own {
                    self.onward.entries.push((to, weight));
                } else if row < own {
                    let multiplier = weight * self.order[row as usize].1;
                    self.through.entries.push((to, multiplier));
                    for &(next, weight) in self.onward.of(row as usize) {
                        *pending.entry(key(next)).or_insert(0.0) += multiplier * weight;
                    }
                }
            }
        }
        self.onward.end_row();
        self.through.end_row();
        let total: f64 = self
            .onward
            .of(own as usize)
            .iter()
            .map(|entry| entry.1)
            .sum();
        self.order.push((state, total.recip()));
    }

    /// See [`TangibleChain::pass_on`](super::TangibleChain::pass_on).
    pub fn pass_on(&self, x: &mut [f64], visits: &mut [f64]) {
        for (row, &(state, inverse)) in self.order.iter().enumerate() {
            let stay = std::mem::take(&mut x[state as usize]) * inverse;
            visits[state as usize] = stay;
            for &(to, weight) in self.onward.of(row) {
                if let Some(target) = x.get_mut(to as usize) {
                    *target += stay * weight;
                }
            }
        }
        if self.through.entries.is_empty() {
            return;
        }
        for (row, &(state, _)) in self.order.iter().enumerate().rev() {
            for &(earlier, multiplier) in self.through.of(row) {
                visits[earlier as usize] += visits[state as usize] * multiplier;
            }
        }
    }

    /// See [`TangibleChain::look_ahead`](super::TangibleChain::look_ahead).
    pub fn look_ahead(&self, rates: RightHandSide, h: &mut [f64]) {
        let weighted = |entries: &[(u32, f64)], h: &[f64]| -> f64 {
            let value = |to: u32| h.get(to as usize).copied().unwrap_or(0.0);
            entries.iter().map(|&(to, weight)| weight * value(to)).sum()
        };
        for (row, &(state, _)) in self.order.iter().enumerate() {
            h[state as usize] = rates.at(state as usize) + weighted(self.through.of(row), h);
        }
        for (row, &(state, inverse)) in self.order.iter().enumerate().rev() {
            h[state as usize] = (h[state as usize] + weighted(self.onward.of(row), h)) * inverse;
        }
    }
}

/// The vanishing states, with every move between two components leading on (Tarjan, 1972). And the
/// longest path, on which a component counts with the square of its size, as its rounding does.
fn topological_order(moves: &Rows, inverse: &[f64]) -> (Vec<u32>, usize) {
    const UNSEEN: u32 = 0;
    const DONE: u32 = u32::MAX;
    let is_vanishing = |state: u32| inverse.get(state as usize).is_some_and(|&it| it != 0.0);
    // For a state on `open`: the least height on it, from 1, that the state is known to reach.
    let mut low = vec![UNSEEN; inverse.len()];
    let mut depths = vec![0; inverse.len()];
    let (mut order, mut open, mut path) = (Vec::new(), Vec::new(), Vec::new());
    for root in (0..inverse.len() as u32).filter(|&state| is_vanishing(state)) {
        let mut entering = (low[root as usize] == UNSEEN).then_some(root);
        loop {
            if let Some(state) = entering.take() {
                open.push(state);
                low[state as usize] = open.len() as u32;
                path.push((state as usize, open.len(), 0));
            }
            let Some((state, height, next)) = path.last_mut() else {
                break;
            };
            match moves.of(*state).get(*next) {
                Some(&(to, _)) if !is_vanishing(to) => *next += 1,
                Some(&(to, _)) if low[to as usize] == UNSEEN => entering = Some(to),
                Some(&(to, _)) => {
                    low[*state] = low[*state].min(low[to as usize]);
                    *next += 1;
                }
                None => {
                    if low[*state] as usize == *height {
                        let component = &open[*height - 1..];
                        let targets = component.iter().flat_map(|&it| moves.of(it as usize));
                        let after = targets.filter_map(|&(to, _)| depths.get(to as usize)).max();
                        let depth = after.unwrap_or(&0) + component.len().pow(2);
                        for member in open.drain(*height - 1..) {
                            low[member as usize] = DONE;
                            depths[member as usize] = depth;
                            order.push(member);
                        }
                    }
                    path.pop();
                }
            }
        }
    }
    order.reverse();
    (order, depths.into_iter().max().unwrap_or(0))
}
