//! Balance equations, as elimination and multilevel aggregation see them: in each state, what flows
//! in equals what flows out.

use kronmark_kronecker::{Direction, OUTSIDE, RightHandSide};

use super::number::Number;
use super::{System, policy};
use crate::chain::Entrywise;

/// The rates of a chain.
pub(super) trait Moves<T> {
    fn states(&self) -> usize;

    /// How many moves [`Self::each_move`] visits.
    fn moves(&self) -> usize;

    /// The source, target and rate of each move, always in the same order. The target may be
    /// `OUTSIDE`.
    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, T));

    /// The sources and the rates in that order, if they are stored. Only such rates may change.
    fn stored(&self) -> Option<(&[u32], &[T])> {
        None
    }
}

/// A chain with a flow into it from outside.
pub(super) trait Balance<T: Number>: Moves<T> {
    /// Each state that something enters from outside, and how much.
    fn each_source(&self, visit: &mut dyn FnMut(usize, T));

    /// Evens out the error between neighbouring states, by Gauss–Seidel sweeps.
    fn smooth(&self, x: &mut [T]);
}

impl Moves<f64> for &dyn Entrywise {
    fn states(&self) -> usize {
        (**self).all_states()
    }

    fn moves(&self) -> usize {
        (**self).moves()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        (**self).each_move(visit);
    }
}

/// The first states of a chain. A move to any other leaves it.
pub(super) struct Prefix<'a> {
    chain: &'a dyn Moves<f64>,
    states: usize,
    moves: usize,
}

impl<'a> Prefix<'a> {
    pub fn of(chain: &'a dyn Moves<f64>, states: usize) -> Self {
        let mut moves = 0;
        chain.each_move(&mut |from, _, _| moves += usize::from((from as usize) < states));
        Self {
            chain,
            states,
            moves,
        }
    }
}

impl Moves<f64> for Prefix<'_> {
    fn states(&self) -> usize {
        self.states
    }

    fn moves(&self) -> usize {
        self.moves
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        let is_inside = |state: u32| (state as usize) < self.states;
        self.chain.each_move(&mut |from, to, rate| {
            if is_inside(from) {
                visit(from, if is_inside(to) { to } else { OUTSIDE }, rate);
            }
        });
    }
}

/// A system whose source is not negative, with sweeps on the kernel.
///
/// A backward system `(−Q) h = f` is the balance of the chain in reversed time: if `w (−Q) = 1`,
/// then `w ∘ h` is balanced by moves from `j` to `i` at the rates `w(i) Q(i, j) / w(j)`, leaks
/// `1 / w` and the source `w ∘ f`. No term of that is negative either. The unknown of a backward
/// `Flows` is therefore `w ∘ h`.
pub(super) struct Flows<'a> {
    chain: &'a dyn Entrywise,
    pub system: &'a System<'a>,
}

impl<'a> Flows<'a> {
    pub fn new(chain: &'a dyn Entrywise, system: &'a System<'a>) -> Self {
        Self { chain, system }
    }

    /// From the solution of the system to the unknown of the balance.
    pub fn weigh(&self, x: &mut [f64]) {
        for (value, weight) in x.iter_mut().zip(self.system.weights) {
            *value *= weight;
        }
    }

    pub fn unweigh(&self, x: &mut [f64]) {
        for (value, weight) in x.iter_mut().zip(self.system.weights) {
            *value /= weight;
        }
    }
}

impl Moves<f64> for Flows<'_> {
    fn states(&self) -> usize {
        self.chain.states()
    }

    fn moves(&self) -> usize {
        self.chain.moves() + self.system.weights.len()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        if self.system.direction == Direction::Forward {
            return self.chain.each_move(visit);
        }
        let weights = self.system.weights;
        self.chain.each_move(&mut |from, to, rate| {
            if to != OUTSIDE {
                visit(
                    to,
                    from,
                    weights[from as usize] / weights[to as usize] * rate,
                );
            }
        });
        for (state, weight) in (0..).zip(weights) {
            visit(state, OUTSIDE, weight.recip());
        }
    }
}

impl Balance<f64> for Flows<'_> {
    fn each_source(&self, visit: &mut dyn FnMut(usize, f64)) {
        let weight = |state: usize| self.system.weights.get(state).unwrap_or(&1.0);
        match self.system.source {
            RightHandSide::None => {}
            RightHandSide::Point(state) => visit(state, *weight(state)),
            RightHandSide::Dense(amounts) => (0..)
                .zip(amounts)
                .for_each(|(state, amount)| visit(state, amount * weight(state))),
        }
    }

    fn smooth(&self, x: &mut [f64]) {
        let System {
            direction, source, ..
        } = *self.system;
        let relax = self.system.relax(policy::DAMPING);
        self.unweigh(x);
        for _ in 0..policy::MULTILEVEL_SWEEPS {
            self.chain.sweep(direction, relax, source, x);
        }
        self.weigh(x);
    }
}
