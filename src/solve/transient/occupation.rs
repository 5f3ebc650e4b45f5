//! The tail of the time in a set of states, where that is a small share of a long horizon.
//!
//! That time is over `x` by the time `t` just if it is so when `t − x` has been spent elsewhere. So
//! the clock stands still within the set, and the steps of uniformization there are counted instead.
//! The result is a chain over time like any other, which a Faber series can follow. Each counted step
//! stands for an exponential time, so the tail is a reward on the count.

use std::sync::Arc;

use kronmark_kronecker::{
    Coefficients, Direction, Function, Layout, Product, RewardSums, RightHandSide, Vector,
    vectorised,
};

use super::poisson::Poisson;
use super::step_clock::StepClock;
use super::widths::WidthSearch;
use super::{Evolution, TangibleChain, Wanted};
use crate::chain::{Entrywise, Generator};
use crate::checkpoint::Numbering;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::dot;

pub(super) struct Occupation<'a> {
    pub chain: &'a Arc<TangibleChain>,
    pub start: usize,
    /// 1 in the set, and 0 elsewhere.
    pub in_set: Vector,
    /// For each tail, the time outside the set and the time in it.
    pub durations: Vec<[f64; 2]>,
    /// Whether the chance is that of more time in the set.
    pub is_above: bool,
    pub options: &'a Options,
}

impl Occupation<'_> {
    /// Each chance with its estimated error, unless no series serves. Counts so high that they have
    /// a `negligible` chance within the durations are lumped.
    pub fn chances(&self, negligible: f64, products: &mut u64) -> Result<Option<Vec<(f64, f64)>>> {
        let (outside, fastest) = (self.fastest_outside(), self.chain.fastest);
        match self.chances_at(outside, negligible, products)? {
            // A count that only rises needs a wide ellipse, which loops make narrower.
            None if outside < fastest => self.chances_at(fastest, negligible, products),
            found => Ok(found),
        }
    }

    /// With loops that give each state this `exit` rate.
    fn chances_at(
        &self,
        exit: f64,
        negligible: f64,
        products: &mut u64,
    ) -> Result<Option<Vec<(f64, f64)>>> {
        let (states, watch) = (self.chain.states(), &self.options.watch);
        let clock = StepClock::new(self.chain.fastest, 1.0, self.options);
        let [times, bounds] = [0, 1].map(|side| {
            let mut own = Vec::from_iter(self.durations.iter().map(|it| it[side]));
            own.sort_by(f64::total_cmp);
            own.dedup();
            own
        });
        let laws = Vec::from_iter(bounds.iter().map(|bound| Poisson::new(clock.rate * bound)));
        let counts = laws.last().map_or(1, |law| law.count_within(negligible));
        let bytes = 4.0 * size_of::<f64>() as f64 * (counts + 1) as f64 * states as f64;
        watch.afford(bytes, || "the distribution of a reward with 2 rates".into())?;

        let layout = Arc::new(Layout::full(counts + 1, states));
        let functions = Vec::from_iter(laws.iter().map(|law| self.reward(law, counts)));
        let counted = CountedChain {
            chain: Arc::clone(self.chain),
            rate: clock.rate,
            exit,
            in_set: Vector::copied(&self.in_set),
            counts,
        };
        let start = counted.start_from(self.start)?;
        let chain = &TangibleChain::new(Box::new(counted), 0, None, watch)?;
        let wanted = |function| Wanted {
            function,
            accumulated: false,
            ceiling: 1.0,
        };
        let task = Evolution {
            chain,
            derivatives: &[],
            rewards: &RewardSums::new(&layout, &functions),
            numbering: &Numbering { layout, digest: 0 },
            start: RightHandSide::Dense(&start),
            wanted: &Vec::from_iter((0..laws.len()).map(wanted)),
            times: &times,
            tolerance: self.options.tolerance / 4.0,
            absolute: self.options.absolute.unwrap_or(0.0) / 4.0,
            options: &Options {
                watch: watch.without_checkpoint(),
                ..self.options.clone()
            },
        };
        let mut steps = 0;
        let readings = WidthSearch::new(&task, true).run(f64::INFINITY, &mut steps)?;
        *products += steps * counts as u64;
        let Some(readings) = readings else {
            return Ok(None);
        };
        let chance = |&[time, bound]: &[f64; 2]| {
            let reading = &readings[times.partition_point(|&it| it < time)];
            let at = bounds.partition_point(|&it| it < bound);
            let value = reading.get(0, at, false);
            let lumped =
                laws[at].tails(counts as u64 - 1).0 * if self.is_above { value } else { 1.0 };
            (value, reading.errors[at] + lumped)
        };
        Ok(Some(self.durations.iter().map(chance).collect()))
    }

    /// The greatest exit rate outside the set. Where the set is an outage, repairs do not count in it.
    fn fastest_outside(&self) -> f64 {
        /// A product is a difference of terms at the chain's own rate, so its rounding grows with this.
        const MOST_RATIO: f64 = 1e4;
        let mut exits = Vector::zeros(self.chain.states());
        self.chain.generator.exit_rates(&mut exits);
        let is_outside =
            |&state: &usize| self.in_set[state] == 0.0 && self.chain.is_tangible(state);
        let outside = (0..exits.len())
            .filter(is_outside)
            .map(|state| exits[state]);
        outside.fold(self.chain.fastest / MOST_RATIO, f64::max)
    }

    /// For each count, the chance that so many steps outlast a duration with this `law` of steps, or
    /// else that they do not.
    fn reward(&self, law: &Poisson, counts: usize) -> Function {
        let mut fewer = 0.0;
        let chance = |count: u64| {
            let Some(last) = count.checked_sub(1) else {
                return f64::from(!self.is_above);
            };
            fewer += law.weight(last);
            if self.is_above {
                fewer
            } else {
                law.tails(last).0
            }
        };
        let weights = vec![Some((0..=counts as u64).map(chance).collect()), None];
        let products = vec![Product {
            scale: 1.0,
            weights,
        }];
        Function { products }
    }
}

/// The chain outside the set, with a row of states for each count of steps within it. The first
/// entry of a last row holds all higher counts. With its loops, each state has the same exit rate.
struct CountedChain {
    chain: Arc<TangibleChain>,
    /// That of uniformization.
    rate: f64,
    exit: f64,
    in_set: Vector,
    counts: usize,
}

impl CountedChain {
    fn start_from(&self, state: usize) -> Result<Vector> {
        let [mut first, mut visits] = [(); 2].map(|()| Vector::zeros(self.chain.states()));
        first[state] = 1.0;
        self.chain.pass_on(&mut first, &mut visits)?;
        let [nothing, mut start] = [(); 2].map(|()| Vector::zeros(self.states()));
        self.step(Some(&first), &nothing, [0.0, 1.0, 0.0], &mut start)?;
        Ok(start)
    }

    /// Overwrites `y` with a mix of `x`, of `x` after one step, and of the old `y`. With `first`, that
    /// is the first row after the step.
    fn step(&self, first: Option<&[f64]>, x: &[f64], mix: [f64; 3], y: &mut [f64]) -> Result<()> {
        let (states, [kept, stepped, carried]) = (self.chain.states(), mix);
        let [mut before, mut after] = [(); 2].map(|()| Vector::zeros(states));
        let rows = x.chunks(states).zip(y.chunks_mut(states));
        for (count, (x, y)) in rows.take(self.counts).enumerate() {
            vectorised!(for ((it, old), (last, is_in)) in
                (before.iter_mut().zip(x)).zip(after.iter().zip(&*self.in_set))
            {
                *it = old + last * is_in;
            });
            let (one_step, none) = (Coefficients::uniformized(self.rate), RightHandSide::None);
            (self.chain.generator).multiply(
                Direction::Forward,
                one_step,
                none,
                &before,
                &mut after,
            );
            self.chain.pass_on(&mut after, &mut before)?;
            first
                .filter(|_| count == 0)
                .inspect(|it| after.copy_from_slice(it));
            vectorised!(for ((it, old), (new, is_in)) in
                (y.iter_mut().zip(x)).zip(after.iter().zip(&*self.in_set))
            {
                *it = (kept * old + stepped * new + carried * *it) * (1.0 - is_in);
            });
        }
        let (last, beyond) = (self.counts * states, dot(&after, &self.in_set));
        y[last] = kept * x[last] + stepped * (x[last] + beyond) + carried * y[last];
        Ok(())
    }

    /// A failure shows as entries that are no numbers, on which a series gives up.
    fn product(&self, mix: Coefficients, carry: f64, x: &[f64], y: &mut [f64]) {
        let kept = mix.keep - mix.exit * self.exit - mix.inflow * (self.rate - self.exit);
        if self
            .step(None, x, [kept, mix.inflow * self.rate, carry], y)
            .is_err()
        {
            y.fill(f64::NAN);
        }
    }
}

impl Generator for CountedChain {
    fn states(&self) -> usize {
        (self.counts + 1) * self.chain.states()
    }

    fn exit_rates(&self, rates: &mut [f64]) {
        rates.fill(self.exit);
    }

    fn leak_rates(&self, rates: &mut [f64]) {
        rates.fill(0.0);
    }

    fn multiply(
        &self,
        direction: Direction,
        mix: Coefficients,
        source: RightHandSide,
        x: &[f64],
        y: &mut [f64],
    ) {
        assert!(matches!(
            (direction, source),
            (Direction::Forward, RightHandSide::None)
        ));
        y.fill(0.0);
        self.product(mix, 0.0, x, y);
    }

    fn multiply_and_read(
        &self,
        mix: Coefficients,
        carry: f64,
        x: &Vector,
        y: &mut Vector,
        probe: &RewardSums,
        _negligible: f64,
    ) -> Vec<f64> {
        self.product(mix, carry, x, y);
        probe.read(y)
    }

    fn entrywise(&self) -> Option<&dyn Entrywise> {
        None
    }
}
