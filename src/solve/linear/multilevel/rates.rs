//! A stored chain whose pattern is fixed and whose rates change.

use std::sync::{Arc, OnceLock};

use kronmark_kronecker::Pattern;
use rayon::prelude::*;

use super::blocks::{Block, SweepOrder, relaxation, sweep_blocks};
use super::crossings::Crossings;
use crate::solve::backend::CHUNK;
use crate::solve::backend::Number;
use crate::solve::linear::balance::{Balance, Moves};

pub(in crate::solve::linear) struct Rates<T> {
    pattern: Arc<Pattern>,
    /// One for each edge.
    rates: Vec<T>,
    exits: Vec<T>,
    /// What enters each state from outside.
    pub sources: Vec<T>,
    /// The edges by their origins, once a backward sweep has needed them.
    reversed: OnceLock<(Pattern, Vec<T>)>,
}

impl<T: Number> Rates<T> {
    pub fn new(pattern: impl Into<Arc<Pattern>>) -> Self {
        let pattern = pattern.into();
        Self {
            rates: vec![T::default(); pattern.origins.len()],
            exits: vec![T::default(); pattern.states()],
            sources: vec![T::default(); pattern.states()],
            pattern,
            reversed: OnceLock::new(),
        }
    }

    /// The same equations, stored.
    pub fn copy_of(balance: &dyn Balance<f64>) -> Self {
        let alone: Vec<_> = (0..balance.states() as u32).collect();
        let (pattern, moves) = Crossings::between(balance, &alone, alone.len());
        let mut rates = vec![0.0; pattern.origins.len()];
        let ones = vec![1.0; alone.len()];
        moves.sum_flows(balance, &ones, &pattern, &mut rates);
        drop(moves);
        balance.add_losses(&ones, &alone, &mut rates[pattern.inner_edges()..]);
        let mut copy = Self::new(pattern);
        copy.set_flows(&vec![T::of(1.0); alone.len()], |_, flows| {
            (flows.iter_mut().zip(rates)).for_each(|(flow, rate)| *flow = T::of(rate));
        });
        balance.each_source(&mut |state, amount| copy.sources[state] = T::of(amount));
        copy
    }

    /// Sets the rates that give the flows which `write` gives each edge, where the states have
    /// these `masses`.
    pub fn set_flows(&mut self, masses: &[T], write: impl FnOnce(&Pattern, &mut [T])) {
        write(&self.pattern, &mut self.rates);
        self.divide_by(masses);
    }

    /// The same for flows that `find` returns, while it writes the masses. The old rates are freed first.
    pub fn replace_flows(&mut self, masses: &mut [T], find: impl FnOnce(&mut [T]) -> Vec<T>) {
        self.rates = Vec::new();
        self.rates = find(masses);
        self.divide_by(masses);
    }

    fn divide_by(&mut self, masses: &[T]) {
        self.reversed.take();
        self.exits.fill(T::default());
        for (rate, &origin) in self.rates.iter_mut().zip(&self.pattern.origins) {
            *rate = *rate / masses[origin as usize];
            self.exits[origin as usize] += *rate;
        }
    }
}

impl Rates<f64> {
    /// The entry of `source + Q h` for a state, and its rate to stale states. The differences keep
    /// the digits where `h` is large.
    fn residual_of(&self, source: &[f64]) -> impl Fn(usize, &Block<f64>) -> (f64, f64) + Sync {
        let (pattern, rates) = (self.reversed).get_or_init(|| self.pattern.reversed(&self.rates));
        move |state, h| {
            let (here, mut residual, mut stale) = (h.at(state), source[state], 0.0);
            for (target, rate) in pattern.edges_into(state, rates) {
                residual += rate * (h.at(target) - here);
                stale += rate * f64::from(h.is_stale(target));
            }
            (residual, stale)
        }
    }

    /// `source + Q h`.
    pub fn backward_residual(&self, source: &[f64], h: &[f64]) -> Vec<f64> {
        let (residual, values) = (self.residual_of(source), [h, &[0.0]].concat());
        let h = Block {
            first: 0,
            own: &[],
            old: &values,
        };
        let states = (0..source.len()).into_par_iter().with_min_len(CHUNK / 4);
        states.map(|state| residual(state, &h).0).collect()
    }

    /// Sweeps `(−Q) h = source` down and up again.
    pub fn smooth_backward(&self, source: &[f64], h: &mut [f64]) {
        let residual = self.residual_of(source);
        sweep_blocks(h, [SweepOrder::Down, SweepOrder::Up], |state, h| {
            let ((residual, stale), exit) = (residual(state, h), self.exits[state]);
            h.at(state) + residual * (relaxation(stale / exit) / exit)
        });
    }
}

impl<T: Number> Moves<T> for Rates<T> {
    fn states(&self) -> usize {
        self.exits.len()
    }

    fn moves(&self) -> usize {
        self.pattern.origins.len()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, T)) {
        let edges = self.pattern.edges().enumerate();
        edges.for_each(|(edge, (from, to))| visit(from, to, self.rates[edge]));
    }

    fn stored(&self) -> Option<(&[u32], &[T])> {
        Some((&self.pattern.origins, &self.rates))
    }
}

impl<T: Number> Balance<T> for Rates<T> {
    fn each_source(&self, visit: &mut dyn FnMut(usize, T)) {
        (0..)
            .zip(&self.sources)
            .for_each(|(state, &amount)| visit(state, amount));
    }

    /// Up and down again, since groups are in no order that follows the flow.
    fn smooth(&self, x: &mut [T]) {
        sweep_blocks(x, [SweepOrder::Up, SweepOrder::Down], |state, x| {
            let (mut inflow, mut stale) = (self.sources[state], None);
            for (origin, rate) in self.pattern.edges_into(state, &self.rates) {
                if let Some(value) = x.fresh(origin) {
                    inflow += value * rate;
                } else {
                    inflow += x.old[origin] * rate;
                    *stale.get_or_insert(T::default()) += x.old[origin] * rate;
                }
            }
            // Few states have a stale inflow, and the next state would wait for its divisions.
            let taken = stale.map_or(relaxation(0.0), |stale: T| {
                relaxation((stale / inflow.at_least(T::FLOOR)).get())
            });
            let balanced = inflow / self.exits[state];
            (T::of(1.0 - taken) * x.at(state) + T::of(taken) * balanced).at_least(T::FLOOR)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A queue with arrivals at 1 and services at 3, which the last customer's departure leaves.
    fn queue(states: u32) -> Rates<f64> {
        let into = |to: u32| [to.wrapping_sub(1), to + 1].map(|from| (from, to));
        let edges = (0..states).flat_map(into).filter(|edge| edge.0 < states);
        let edges: Vec<_> = edges.collect();
        let mut rates = Rates::new(Pattern::from_sorted(states as usize, &edges));
        rates.set_flows(&vec![1.0; states as usize], |_, flows| {
            for (flow, &(from, to)) in flows.iter_mut().zip(&edges) {
                *flow = if to == from + 1 { 1.0 } else { 3.0 };
            }
            flows[edges.len()] = 3.0;
        });
        rates
    }

    /// Large enough for several blocks.
    const STATES: usize = 40_001;

    #[test]
    fn sweeps_in_blocks_keep_a_solution_and_restore_it() {
        let mut rates = queue(STATES as u32);
        // The sources that balance 1 in every state, and the reward whose total is `state + 1`.
        rates.sources[0] = 1.0;
        rates.sources[STATES - 1] = 2.0;
        let mut reward = vec![2.0; STATES];
        reward[STATES - 1] = 3.0;
        let mut x = vec![1.0; STATES];
        let mut h: Vec<_> = (0..STATES).map(|at| at as f64 + 1.0).collect();
        assert!(rates.backward_residual(&reward, &h) == vec![0.0; STATES]);
        // Each error drifts to the nearer end.
        (x[3], h[STATES - 4]) = (5.0, 0.0);
        for _ in 0..200 {
            rates.smooth(&mut x);
            rates.smooth_backward(&reward, &mut h);
        }
        assert!(x.iter().all(|value| (value - 1.0).abs() < 1e-9));
        assert!(
            (1..)
                .zip(h)
                .all(|(exact, total)| (total - f64::from(exact)).abs() < 1e-6)
        );
    }

    #[test]
    fn an_error_does_not_go_round_between_blocks() {
        const HALF: u32 = 20_000;
        let edges: Vec<_> = (0..2 * HALF)
            .map(|to| ((to + HALF) % (2 * HALF), to))
            .collect();
        let mut rates = Rates::new(Pattern::from_sorted(edges.len(), &edges));
        rates.set_flows(&vec![1.0; edges.len()], |_, flows| {
            flows[..edges.len()].fill(1.0)
        });
        let mut x = [1.5, 0.5].map(|value| vec![value; HALF as usize]).concat();
        let (mut h, none) = (x.clone(), vec![0.0; x.len()]);
        for _ in 0..20 {
            rates.smooth(&mut x);
            rates.smooth_backward(&none, &mut h);
        }
        assert!(x.iter().chain(&h).all(|value| (value - 1.0).abs() < 1e-5));
    }

    #[test]
    fn the_threads_change_no_digit() {
        let rates = queue(STATES as u32);
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            let mut x: Vec<_> = (0..STATES).map(|state| (state % 7 + 1) as f64).collect();
            pool.unwrap().install(|| rates.smooth(&mut x));
            x
        });
        assert!(one == three);
    }
}
