//! Gauss–Seidel sweeps of a stored chain on several threads. Each takes a block of states, and sees
//! the old values of the others. The blocks depend on the chain alone, so the threads change no
//! digit.

use rayon::prelude::*;

use crate::solve::backend::DAMPING;

#[derive(Clone, Copy)]
pub(super) enum SweepOrder {
    Up,
    Down,
}

/// A vector, as the sweep of one block sees it.
pub(super) struct Block<'a, T> {
    pub first: usize,
    pub own: &'a [T],
    /// All states, and then a zero for the outside.
    pub old: &'a [T],
}

impl<T: Copy> Block<'_, T> {
    #[inline(always)]
    pub fn at(&self, state: usize) -> T {
        self.fresh(state).unwrap_or_else(|| self.old[state])
    }

    /// The value of a state of this block.
    #[inline(always)]
    pub fn fresh(&self, state: usize) -> Option<T> {
        self.own.get(state.wrapping_sub(self.first)).copied()
    }

    /// Whether `state` is in another block, and so has its old value.
    #[inline(always)]
    pub fn is_stale(&self, state: usize) -> bool {
        state.wrapping_sub(self.first) >= self.own.len() && state + 1 < self.old.len()
    }
}

/// For a state whose update rests on old values for this `share`. Blocks that a fast cycle joins
/// would otherwise pass its error round for ever (the ℓ1 smoother of Baker and others, 2011).
#[inline(always)]
pub(super) fn relaxation(share: f64) -> f64 {
    DAMPING / (1.0 + share)
}

/// The states that one thread sweeps, of so many. Each further block leaves more edges with an old
/// value, and a small one is not worth a thread.
fn block_size(states: usize) -> usize {
    let blocks = (states / 8192).clamp(1, 8);
    states.div_ceil(1 << blocks.ilog2()).max(1)
}

/// Sweeps `x` in each of `orders`. `update` gives the new value of a state.
pub(super) fn sweep_blocks<T: Copy + Default + Send + Sync>(
    x: &mut [T],
    orders: [SweepOrder; 2],
    update: impl Fn(usize, &Block<T>) -> T + Sync,
) {
    let (size, old) = (block_size(x.len()), &[x, &[T::default()][..]].concat());
    x.par_chunks_mut(size).enumerate().for_each(|(block, own)| {
        let (first, count) = (block * size, own.len());
        for order in orders {
            for step in 0..count {
                let at = match order {
                    SweepOrder::Up => step,
                    SweepOrder::Down => count - 1 - step,
                };
                own[at] = update(first + at, &Block { first, own, old });
            }
        }
    });
}
