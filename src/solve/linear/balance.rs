//! Balance equations, as elimination and multilevel aggregation see them: in each state, what flows
//! in equals what flows out.

use kronmark_kronecker::{Direction, OUTSIDE, RightHandSide, Vector};

use crate::chain::Entrywise;
use crate::solve::backend::{DAMPING, Number, System};

/// The sweeps on the kernel between two corrections of multilevel aggregation, which then cost about
/// as much as summing the flows.
pub(super) const SWEEPS: u64 = 12;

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

    /// Adds to the leak of each state's label what `x` loses there besides its moves.
    fn add_losses(&self, _x: &[T], _labels: &[u32], _leaks: &mut [T]) {}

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

/// A small chain, as the source, target and rate of each move.
pub(super) struct Listed<T> {
    pub states: usize,
    pub moves: Vec<(u32, u32, T)>,
}

impl<T: Copy> Moves<T> for Listed<T> {
    fn states(&self) -> usize {
        self.states
    }

    fn moves(&self) -> usize {
        self.moves.len()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, T)) {
        (self.moves.iter()).for_each(|&(from, to, rate)| visit(from, to, rate));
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
    system: &'a System<'a>,
    /// If there is a discount.
    exits: Option<Vector>,
}

impl<'a> Flows<'a> {
    pub fn new(system: &'a System<'a>) -> Self {
        let chain = system.entrywise();
        let exits = (system.discount > 0.0).then(|| {
            let mut exits = Vector::zeros(chain.states());
            chain.exit_rates(&mut exits);
            exits
        });
        Self {
            chain,
            system,
            exits,
        }
    }
}

/// From the solution of `system` to the unknown of its [`Flows`].
pub(super) fn weigh<T: Number>(system: &System, x: &mut [T]) {
    (x.iter_mut().zip(system.weights)).for_each(|(value, &weight)| *value = *value * T::of(weight));
}

pub(super) fn unweigh<T: Number>(system: &System, x: &mut [T]) {
    (x.iter_mut().zip(system.weights)).for_each(|(value, &weight)| *value = *value / T::of(weight));
}

impl Moves<f64> for Flows<'_> {
    fn states(&self) -> usize {
        self.chain.states()
    }

    fn moves(&self) -> usize {
        self.chain.moves() + self.system.weights.len() + self.system.leaks.len()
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
        for &(state, rate) in self.system.leaks {
            visit(state as u32, OUTSIDE, rate);
        }
    }
}

impl Balance<f64> for Flows<'_> {
    fn each_source(&self, visit: &mut dyn FnMut(usize, f64)) {
        let weight = |state: usize| self.system.weights.get(state).unwrap_or(&1.0);
        match self.system.source {
            RightHandSide::None => {}
            RightHandSide::Point(state, amount) => visit(state, amount * weight(state)),
            RightHandSide::Dense(amounts) => (0..)
                .zip(amounts)
                .for_each(|(state, amount)| visit(state, amount * weight(state))),
        }
    }

    fn add_losses(&self, x: &[f64], labels: &[u32], leaks: &mut [f64]) {
        let exits = self.exits.as_deref().unwrap_or_default();
        for ((exit, value), &label) in exits.iter().zip(x).zip(labels) {
            leaks[label as usize] += self.system.discount * exit * value;
        }
    }

    fn smooth(&self, x: &mut [f64]) {
        let (system, relax) = (self.system, self.system.relax(DAMPING));
        unweigh(system, x);
        (0..SWEEPS).for_each(|_| self.chain.sweep(system.direction, relax, system.source, x));
        weigh(system, x);
    }
}
