//! Generators that hold their rates: for users who ask for them, and as a check on the descriptor.

use std::sync::OnceLock;

use kronmark_kronecker::{Coefficients, Direction, OUTSIDE, Relaxation, RightHandSide};

use super::generator::{Entrywise, Generator};

/// A matrix of rates, from which products and sweeps follow.
pub(crate) trait Stored: Send + Sync {
    fn exits(&self) -> &[f64];

    /// One entry of `x R` or of `R x`.
    fn inflow(&self, direction: Direction, state: usize, x: &[f64]) -> f64;

    fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)>;

    fn entry_count(&self) -> usize;
}

pub(crate) struct Sparse {
    /// The source and target of each rate, sorted by target.
    edges: Vec<(u32, u32)>,
    rates: Vec<f64>,
    /// For each state, its first edge.
    starts: Vec<usize>,
    exits: Vec<f64>,
    /// The positions of the edges sorted by source, and each state's first.
    by_source: OnceLock<(Vec<usize>, Vec<usize>)>,
}

impl Sparse {
    /// The bytes that a move takes while one is built.
    pub const BYTES_PER_MOVE: f64 = 40.0;

    pub fn copy_of(chain: &dyn Entrywise) -> Self {
        let mut moves = Vec::with_capacity(chain.moves());
        chain.each_move(&mut |from, to, rate| moves.push((from, to, rate)));
        Self::from_moves(chain.states(), moves)
    }

    /// From the source, target and rate of each move.
    pub fn from_moves(states: usize, mut moves: Vec<(u32, u32, f64)>) -> Self {
        moves.sort_by_key(|&(from, to, _)| (to, from));
        let (mut edges, mut rates) = (Vec::new(), Vec::new());
        let mut exits = vec![0.0; states];
        for parallel in moves.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (from, to, _) = parallel[0];
            let rate: f64 = parallel.iter().map(|(.., rate)| rate).sum();
            edges.push((from, to));
            rates.push(rate);
            exits[from as usize] += rate;
        }
        Self {
            starts: starts(states, edges.iter().map(|edge| edge.1)),
            edges,
            rates,
            exits,
            by_source: OnceLock::new(),
        }
    }

    fn backward_inflow(&self, state: usize, x: &[f64]) -> f64 {
        let (positions, starts) = self.by_source.get_or_init(|| {
            let inside = &self.edges[..self.starts[self.exits.len()]];
            let mut positions: Vec<_> = (0..inside.len()).collect();
            positions.sort_by_key(|&at| inside[at].0);
            (
                positions,
                starts(self.exits.len(), inside.iter().map(|edge| edge.0)),
            )
        });
        positions[starts[state]..starts[state + 1]]
            .iter()
            .map(|&at| self.rates[at] * x[self.edges[at].1 as usize])
            .sum()
    }
}

/// Where the items of each state would begin if they were sorted by `keys`. Those of `OUTSIDE` come
/// last.
fn starts(states: usize, keys: impl Iterator<Item = u32>) -> Vec<usize> {
    let mut starts = vec![0; states + 1];
    keys.filter(|&key| key != OUTSIDE)
        .for_each(|key| starts[key as usize + 1] += 1);
    (0..states).for_each(|state| starts[state + 1] += starts[state]);
    starts
}

impl Stored for Sparse {
    fn exits(&self) -> &[f64] {
        &self.exits
    }

    #[inline(always)]
    fn inflow(&self, direction: Direction, state: usize, x: &[f64]) -> f64 {
        if direction == Direction::Backward {
            return self.backward_inflow(state, x);
        }
        let own = self.starts[state]..self.starts[state + 1];
        self.edges[own.clone()]
            .iter()
            .zip(&self.rates[own])
            .map(|(edge, rate)| x[edge.0 as usize] * rate)
            .sum()
    }

    fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        self.edges
            .iter()
            .zip(&self.rates)
            .map(|(&(from, to), &rate)| (from, to, rate))
    }

    fn entry_count(&self) -> usize {
        self.edges.len()
    }
}

pub(crate) struct Dense {
    /// For each target in turn and then for the outside, the rate from each state.
    rates: Vec<f64>,
    exits: Vec<f64>,
}

impl Dense {
    pub fn copy_of(chain: &dyn Entrywise) -> Self {
        let states = chain.states();
        let (mut rates, mut exits) = (vec![0.0; (states + 1) * states], vec![0.0; states]);
        chain.each_move(&mut |from, to, rate| {
            rates[(to as usize).min(states) * states + from as usize] += rate;
            exits[from as usize] += rate;
        });
        Self { rates, exits }
    }
}

impl Stored for Dense {
    fn exits(&self) -> &[f64] {
        &self.exits
    }

    fn inflow(&self, direction: Direction, state: usize, x: &[f64]) -> f64 {
        let (first, step) = if direction == Direction::Forward {
            (state * x.len(), 1)
        } else {
            (state, x.len())
        };
        self.rates[first..]
            .iter()
            .step_by(step)
            .zip(x)
            .map(|(rate, value)| rate * value)
            .sum()
    }

    fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        let states = self.exits.len();
        let present = self
            .rates
            .iter()
            .enumerate()
            .filter(|(_, rate)| **rate != 0.0);
        present.map(move |(at, &rate)| {
            (
                (at % states) as u32,
                if at / states < states {
                    (at / states) as u32
                } else {
                    OUTSIDE
                },
                rate,
            )
        })
    }

    fn entry_count(&self) -> usize {
        self.entries().count()
    }
}

impl<M: Stored> Generator for M {
    fn states(&self) -> usize {
        self.exits().len()
    }

    fn exit_rates(&self, rates: &mut [f64]) {
        rates.copy_from_slice(self.exits());
    }

    fn leak_rates(&self, rates: &mut [f64]) {
        rates.fill(0.0);
        for (from, _, rate) in self.entries().filter(|&(_, to, _)| to == OUTSIDE) {
            rates[from as usize] += rate;
        }
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        for (state, (new, &exit)) in y.iter_mut().zip(self.exits()).enumerate() {
            *new = mix.of(
                x[state],
                self.inflow(direction, state, x) + source.at(state),
                exit,
            );
        }
    }

    fn entrywise(&self) -> Option<&dyn Entrywise> {
        Some(self)
    }
}

/// How many consecutive states the group methods treat as one group.
const GROUP: usize = 64;

fn sweep_group(
    matrix: &impl Stored,
    first: usize,
    direction: Direction,
    relax: Relaxation,
    source: RightHandSide,
    x: &mut [f64],
) {
    for _ in 0..relax.repeats {
        for (state, &exit) in (first..).zip(&matrix.exits()[first..x.len().min(first + GROUP)]) {
            x[state] = relax.of(
                x[state],
                matrix.inflow(direction, state, x) + source.at(state),
                exit,
            );
        }
    }
}

impl<M: Stored> Entrywise for M {
    fn sweep(&self, direction: Direction, relax: Relaxation, source: RightHandSide, x: &mut [f64]) {
        (0..x.len())
            .step_by(GROUP)
            .for_each(|first| sweep_group(self, first, direction, relax, source, x));
    }

    fn sweep_groups(
        &self,
        direction: Direction,
        relax: Relaxation,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        let mut mixed = x.to_vec();
        for (first, new) in (0..).step_by(GROUP).zip(y.chunks_mut(GROUP)) {
            let own = first..first + new.len();
            sweep_group(self, first, direction, relax, source, &mut mixed);
            new.copy_from_slice(&mixed[own.clone()]);
            mixed[own.clone()].copy_from_slice(&x[own]);
        }
    }

    fn with_leaks(&self, leaks: &[(usize, f64)]) -> Box<dyn Generator> {
        let leaks = leaks
            .iter()
            .map(|&(from, rate)| (from as u32, OUTSIDE, rate));
        let moves = self.entries().chain(leaks).collect();
        Box::new(Sparse::from_moves(self.states(), moves))
    }

    fn moves(&self) -> usize {
        self.entry_count()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        self.entries()
            .for_each(|(from, to, rate)| visit(from, to, rate));
    }
}
