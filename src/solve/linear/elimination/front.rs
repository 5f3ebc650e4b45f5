//! The dense matrix of the rates between a separator and its border, and its elimination.

use kronmark_kronecker::{Kernel, Vector};
use rayon::prelude::*;
use smallvec::SmallVec;

use crate::watch::Watch;

/// The pivots that update the rest together, so that the rest is read once for them all.
const PANEL: usize = 32;
/// The rows that the kernel updates together.
const TILE: usize = 4;
/// The rows that are worth a task.
const ROWS_PER_TASK: usize = 64;

/// Each row has the rate to each state, and then the rate of leaving the chain. The diagonal
/// gathers the loops, and is never read.
pub(super) struct Front {
    size: usize,
    rates: Vector,
}

/// The first states of a front, each as it was when it was eliminated.
pub(super) struct Eliminated {
    size: usize,
    pub exits: Vec<f64>,
    /// For each pivot, the rate from each later state.
    incoming: Vec<f64>,
    /// For each pivot, the chance of going to each later state, and then that of leaving.
    outgoing: Vec<f64>,
}

impl Eliminated {
    /// The numbers that so many `pivots` of a front of `size` states take.
    pub fn numbers(size: usize, pivots: usize) -> usize {
        pivots * (2 * size + 1 - pivots)
    }

    /// Where the chances of `pivot` begin.
    fn start(&self, pivot: usize) -> usize {
        Self::numbers(self.size, pivot) / 2
    }

    #[inline]
    pub fn incoming(&self, pivot: usize) -> &[f64] {
        &self.incoming[self.start(pivot) - pivot..][..self.size - pivot - 1]
    }

    #[inline]
    pub fn outgoing(&self, pivot: usize) -> &[f64] {
        &self.outgoing[self.start(pivot)..][..self.size - pivot]
    }
}

impl Front {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            rates: Vector::zeros(size * (size + 1)),
        }
    }

    #[inline]
    pub fn row(&mut self, state: usize) -> &mut [f64] {
        &mut self.rates[state * (self.size + 1)..][..self.size + 1]
    }

    /// Adds the rates of `other`, whose states and outside are at these `places` here.
    pub fn absorb(&mut self, other: &Self, places: &[usize]) {
        for (rates, &state) in other.rates.chunks(other.size + 1).zip(places) {
            let row = self.row(state);
            for (rate, &target) in rates.iter().zip(places) {
                row[target] += rate;
            }
        }
    }

    /// Eliminates the first `pivots` states, and also returns the front of the others. `None` if a
    /// number would leave the range of a double, or `watch` says to stop.
    pub fn eliminate(mut self, pivots: usize, watch: &Watch) -> Option<(Eliminated, Self)> {
        let chances = Eliminated::numbers(self.size, pivots) / 2;
        let mut done = Eliminated {
            size: self.size,
            exits: Vec::with_capacity(pivots),
            incoming: Vec::with_capacity(chances - pivots),
            outgoing: Vec::with_capacity(chances),
        };
        let mut column = Vec::with_capacity(self.size);
        for first in (0..pivots).step_by(PANEL) {
            for _ in first..pivots.min(first + PANEL) {
                self.take_pivot(first, &mut done, &mut column)?;
            }
            self.update(first, &done);
            watch.check().ok()?;
        }
        let mut rest = Self::new(self.size - pivots);
        for state in 0..rest.size {
            (rest.row(state)).copy_from_slice(&self.row(pivots + state)[pivots..]);
        }
        Some((done, rest))
    }

    /// Adds the next pivot to `done`. Its row and column still lack the paths through the pivots
    /// from `first` on.
    fn take_pivot(
        &mut self,
        first: usize,
        done: &mut Eliminated,
        column: &mut Vec<f64>,
    ) -> Option<()> {
        let pivot = done.exits.len();
        column.clear();
        column.extend((pivot + 1..self.size).map(|state| self.row(state)[pivot]));
        let row = &mut self.row(pivot)[pivot + 1..];
        let paths = (first..pivot).map(|earlier| {
            let at = pivot - earlier - 1;
            (&done.incoming(earlier)[at..], &done.outgoing(earlier)[at..])
        });
        let ahead = paths
            .clone()
            .map(|(rates, chances)| (rates[0], &chances[1..]));
        Kernel::best().add_lines(row, ahead);
        let behind = paths.map(|(rates, chances)| (chances[0], &rates[1..]));
        Kernel::best().add_lines(column, behind);
        let exit = compensated_sum(row);
        // Where the least of the products is normal, all are, and rounding is the only error.
        let least_chance = least_positive(row) / exit;
        let least_product = least_chance * least_positive(column).min(1.0);
        if !exit.is_normal() || !least_product.is_normal() {
            return None;
        }
        done.exits.push(exit);
        done.incoming.extend_from_slice(column);
        done.outgoing.extend(row.iter().map(|rate| rate / exit));
        Some(())
    }

    /// Adds the paths through the pivots from `first` on to the rates between the later states.
    fn update(&mut self, first: usize, done: &Eliminated) {
        let (end, width) = (done.exits.len(), self.size + 1);
        let (depth, later) = (end - first, self.size - end);
        let panel = || (first..end).map(|pivot| (pivot, end - pivot - 1));
        let rates = panel().map(|(pivot, at)| &done.incoming(pivot)[at..]);
        let chances = panel().map(|(pivot, at)| &done.outgoing(pivot)[at..]);
        let (rates, chances) = (in_tiles(rates, later), in_tiles(chances, later + 1));
        let update_rows = |(rows, rates): (&mut [f64], &[[f64; TILE]])| {
            let rows = rows.chunks_exact_mut(width).map(|row| &mut row[end..]);
            let mut rows: SmallVec<[_; TILE]> = rows.collect();
            Kernel::best().add_product(&mut rows, rates, &chances);
        };
        self.rates[end * width..]
            .par_chunks_mut(TILE * width)
            .zip(rates.par_chunks(depth))
            .with_min_len(ROWS_PER_TASK / TILE)
            .for_each(update_rows);
    }
}

/// The first tile of each of `lines`, which are `length` long, then the second of each, and so on.
fn in_tiles<'a, const N: usize>(
    lines: impl ExactSizeIterator<Item = &'a [f64]>,
    length: usize,
) -> Vec<[f64; N]> {
    let depth = lines.len();
    let mut tiles = vec![[0.0; N]; length.div_ceil(N) * depth];
    for (at, line) in lines.enumerate() {
        let (whole, rest) = line.as_chunks::<N>();
        for (number, tile) in whole.iter().enumerate() {
            tiles[number * depth + at] = *tile;
        }
        for (place, &value) in rest.iter().enumerate() {
            tiles[whole.len() * depth + at][place] = value;
        }
    }
    tiles
}

/// Within two roundings, however many terms there are.
fn compensated_sum(terms: &[f64]) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    for &term in terms {
        let next = sum + term;
        let taken = next - sum;
        lost += (sum - (next - taken)) + (term - taken);
        sum = next;
    }
    sum + lost
}

fn least_positive(values: &[f64]) -> f64 {
    let lesser = |least: f64, &value: &f64| match 0.0 < value && value < least {
        true => value,
        false => least,
    };
    values.iter().fold(f64::INFINITY, lesser)
}
