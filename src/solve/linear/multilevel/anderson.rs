//! Anderson acceleration (Anderson, 1965; Walker and Ni, 2011) of the logarithms of an iterate, so
//! that every entry counts alike and stays positive. Only changes are kept, and single precision
//! holds those well enough.

use std::collections::VecDeque;

use rayon::prelude::*;

use crate::solve::backend::{Number, factor_of, log_change};

/// The cycles that it mixes. More save little, and each takes 8 bytes a state.
const DEPTH: usize = 5;

#[derive(Default)]
pub(in crate::solve) struct Anderson {
    /// What the last cycle changed, and what was added to that.
    last: Option<Pair>,
    /// From one cycle to the next: how its change differed, and how its outcome did.
    history: VecDeque<Pair>,
}

struct Pair {
    change: Vec<f32>,
    shift: Vec<f32>,
}

impl Anderson {
    pub const BYTES_PER_STATE: f64 = 8.0 * (DEPTH + 2) as f64;
    /// Entries for one task. Sums over tasks are taken in order, so that they do not depend on the
    /// threads.
    const CHUNK: usize = 1 << 14;

    pub fn restart(&mut self) {
        *self = Self::default();
    }

    /// A cycle turned `before` into `x`. Moves `x` on to the mix of recent outcomes whose changes
    /// cancel best.
    pub fn accelerate<T: Number>(&mut self, before: &[T], x: &mut [T]) {
        let changes = before.par_iter().zip(&*x).with_min_len(Self::CHUNK);
        let change: Vec<_> = changes
            .map(|(&old, &new)| log_change(old, new) as f32)
            .collect();
        let shift = self.mix(change);
        let entries = x.par_iter_mut().zip(shift).with_min_len(Self::CHUNK);
        entries.for_each(|(value, shift)| {
            *shift = shift.clamp(-1.0, 1.0);
            *value = *value * factor_of(f64::from(*shift));
        });
    }

    /// The same for values of either sign, in which a change counts by its size in `unit`s.
    pub fn accelerate_signed(&mut self, before: &[f64], x: &mut [f64], unit: f64) {
        let changes = before.par_iter().zip(&*x).with_min_len(Self::CHUNK);
        let change = changes.map(|(old, new)| ((new - old) / unit) as f32);
        let shift = self.mix(change.collect());
        let entries = x.par_iter_mut().zip(shift).with_min_len(Self::CHUNK);
        entries.for_each(|(value, shift)| *value += unit * f64::from(*shift));
    }

    /// What to add to the outcome of the cycle that made `change`. The caller may limit it.
    fn mix(&mut self, change: Vec<f32>) -> &mut [f32] {
        if let Some(mut pair) = self.last.take() {
            for ((earlier, shift), now) in pair.change.iter_mut().zip(&mut pair.shift).zip(&change)
            {
                (*earlier, *shift) = (now - *earlier, now + *shift);
            }
            self.history.truncate(DEPTH - 1);
            self.history.push_front(pair);
        }
        let mut shift = vec![0.0; change.len()];
        for (pair, weight) in self.history.iter().zip(self.weights(&change)) {
            for (sum, step) in shift.iter_mut().zip(&pair.shift) {
                *sum -= weight as f32 * step;
            }
        }
        &mut self.last.insert(Pair { change, shift }).shift
    }

    /// The least-squares fit of `change` by the history, from the normal equations. An old entry
    /// that adds nothing to the newer ones gets no weight.
    fn weights(&self, change: &[f32]) -> Vec<f64> {
        const DEPENDENT: f64 = 1e-8;
        let size = self.history.len();
        let mut rows = vec![vec![0.0; size + 1]; size];
        for (row, pair) in self.history.iter().enumerate() {
            for (column, entry) in rows[row].iter_mut().enumerate().skip(row) {
                let other = self.history.get(column).map_or(change, |pair| &pair.change);
                *entry = Self::dot(&pair.change, other);
            }
        }
        let norms: Vec<_> = (0..size).map(|row| rows[row][row]).collect();
        let mut independent = Vec::new();
        for pivot in 0..size {
            if rows[pivot][pivot] > DEPENDENT * norms[pivot] {
                independent.push(pivot);
                let (done, rest) = rows.split_at_mut(pivot + 1);
                for (row, entries) in (pivot + 1..).zip(rest) {
                    let share = done[pivot][row] / done[pivot][pivot];
                    (row..=size).for_each(|at| entries[at] -= share * done[pivot][at]);
                }
            }
        }
        let mut weights = vec![0.0; size];
        for &row in independent.iter().rev() {
            let known: f64 = (row + 1..size).map(|at| rows[row][at] * weights[at]).sum();
            weights[row] = (rows[row][size] - known) / rows[row][row];
        }
        weights
    }

    fn dot(a: &[f32], b: &[f32]) -> f64 {
        let of_chunk = |(a, b): (&[f32], &[f32])| {
            let mut sums = [0.0; 8];
            for (a, b) in a.chunks(8).zip(b.chunks(8)) {
                for ((sum, &a), &b) in sums.iter_mut().zip(a).zip(b) {
                    *sum += f64::from(a) * f64::from(b);
                }
            }
            sums.iter().sum::<f64>()
        };
        let chunks = a.par_chunks(Self::CHUNK).zip(b.par_chunks(Self::CHUNK));
        chunks.map(of_chunk).collect::<Vec<_>>().iter().sum()
    }
}
