//! Passes over the balance of every state, which hold no vector of their own.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use kronmark_kronecker::vectorised;

use super::lower_bounds::LowerBounds;
use crate::solve::backend::{Precision, System};

/// The states whose scales are decoded at a time.
const RUN: usize = 256;

/// How far a vector is from balance. Each flow is divided by its state's exit rate and *scale*.
/// What the floor and underflow may explain of it is left out.
#[derive(Clone, Copy)]
pub(in crate::solve) struct Residual {
    /// The most that an inflow exceeds the outflow, and the other way round. Either may be negative.
    pub excess: f64,
    pub deficit: f64,
    /// The greatest entry.
    pub ratio: f64,
    /// The least and the greatest exit rate.
    pub exits: [f64; 2],
}

impl Residual {
    /// Of all states but `exempt`. Without `scales`, each entry is its own. It is infinite unless
    /// every entry is positive, and every flow a number.
    pub fn of<T: Precision>(
        system: &System,
        x: &[T],
        scales: Option<&LowerBounds>,
        exempt: Option<usize>,
    ) -> Self {
        let kept = (1.0 + system.discount).recip();
        let all = Mutex::new(Maxima::NONE);
        T::each_balance(system, x, &|first, inflows, exits| {
            let (mut own, mut decoded) = (Maxima::NONE, [T::default(); RUN]);
            for run in runs(first..first + inflows.len(), exempt) {
                let within = run.start - first..run.end - first;
                let scales = scales.map_or(&x[run.clone()], |scales| {
                    scales.decode(run.start, &mut decoded[..run.len()]);
                    &decoded[..run.len()]
                });
                let flows = (&inflows[within.clone()], &exits[within]);
                own = own.and(vectorised!(Maxima::of(flows, kept, &x[run], scales)));
            }
            let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
            *all = all.and(own);
        });
        let maxima = all.into_inner().unwrap_or_else(PoisonError::into_inner).0;
        let [excess, deficit, ratio, size, negated, exit, stay] =
            maxima.map(|key| system.ranks().greatest(f64::from_bits(order(key) as u64)));
        let unless_broken = |value| match size < f64::INFINITY && negated < 0.0 {
            true => value,
            false => f64::INFINITY,
        };
        Self {
            excess: unless_broken(excess),
            deficit: unless_broken(deficit),
            ratio: unless_broken(ratio.max(0.0)),
            exits: [stay.max(0.0).recip(), exit.max(0.0)],
        }
    }

    pub fn largest(&self) -> f64 {
        self.excess.max(self.deficit).max(0.0)
    }
}

/// `states` without `exempt`, in pieces of at most [`RUN`].
fn runs(states: Range<usize>, exempt: Option<usize>) -> impl Iterator<Item = Range<usize>> {
    let gap = exempt
        .filter(|it| states.contains(it))
        .unwrap_or(states.end);
    let pieces = |Range { start, end }: Range<usize>| {
        (start..end)
            .step_by(RUN)
            .map(move |it| it..end.min(it + RUN))
    };
    pieces(states.start..gap).chain(pieces(gap + 1..states.end))
}

/// Turns the bits of a double into an integer of the same order, and back. Unlike those of doubles,
/// maxima of integers are vectorised.
#[inline(always)]
const fn order(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// What [`Residual::of`] gathers, each as the [`order`] of its greatest value.
#[derive(Clone, Copy)]
struct Maxima([i64; 7]);

impl Maxima {
    const NONE: Self = Self([order(f64::NEG_INFINITY.to_bits() as i64); 7]);

    #[inline(always)]
    fn of<T: Precision>(
        (inflows, exits): (&[T], &[f64]),
        kept: f64,
        x: &[T],
        scales: &[T],
    ) -> Self {
        let mut maxima = Self::NONE;
        for (((&inflow, &exit), &entry), &scale) in inflows.iter().zip(exits).zip(x).zip(scales) {
            let (stay, unit) = (exit.recip(), T::of(1.0) / scale);
            let enters = (inflow * T::of(kept * stay) * unit).get();
            let leaves = (entry * unit).get();
            let unresolved = ((T::RESOLUTION + T::of(T::UNDERFLOW * stay)) * unit).get();
            let values = [
                enters - leaves - unresolved,
                leaves - enters - unresolved,
                leaves,
                // Without its sign, a NaN is above every number.
                (enters + leaves).abs(),
                if entry > T::default() { -1.0 } else { 1.0 },
                exit,
                stay,
            ];
            maxima = maxima.and(Self(values.map(|value: f64| order(value.to_bits() as i64))));
        }
        maxima
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at].max(other.0[at])))
    }
}

/// Of the states that `admits`, the one with the greatest outflow. Only the rank that holds it gets
/// it.
pub(in crate::solve) fn heaviest<T: Precision>(
    system: &System,
    x: &[T],
    admits: impl Fn(usize) -> bool + Sync,
) -> Option<usize> {
    let best = Mutex::new((T::default(), usize::MAX));
    T::each_balance(system, x, &|first, _, exits| {
        let mut own = (T::default(), usize::MAX);
        for (state, &exit) in (first..).zip(exits) {
            let flow = x[state] * T::of(exit * system.weights.get(state).unwrap_or(&1.0));
            if flow > own.0 && admits(state) {
                own = (flow, state);
            }
        }
        let mut best = best.lock().unwrap_or_else(PoisonError::into_inner);
        if own.0 > best.0 || (own.0 == best.0 && own.1 < best.1) {
            *best = own;
        }
    });
    let (flow, state) = best.into_inner().unwrap_or_else(PoisonError::into_inner);
    let ranks = system.ranks();
    let flows = ranks.of_each(flow.get());
    let greatest = flows.iter().copied().fold(0.0, f64::max);
    let is_ours = flows.iter().position(|&flow| flow == greatest) == Some(ranks.rank());
    (is_ours && state < x.len()).then_some(state)
}
