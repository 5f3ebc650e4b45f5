//! Uniformization of a whole vector: a distribution forward, or values backward.

use kronmark_kronecker::{Coefficients, Direction, RightHandSide, Vector};

use super::TangibleChain;
use super::settling::Settling;
use super::step_clock::StepClock;
use super::tangible::largest;
use super::uniformization::rounding_of;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::{ROUNDING, add_scaled};

/// How far vectors are to be taken, and how accurately. No entry of one may be negative.
pub(crate) struct Propagation<'a> {
    pub chain: &'a TangibleChain,
    pub time: f64,
    /// The error of each entry may be this much, on top of the relative tolerance of `options`.
    pub absolute: f64,
    pub options: &'a Options,
}

/// A vector, of which each entry has the sum of both errors.
pub(crate) struct Propagated {
    pub values: Vector,
    pub relative: f64,
    pub absolute: f64,
    /// Whether the errors count the most that rounding can do, and not what it is expected to.
    pub is_proved: bool,
    pub steps: u64,
}

impl Propagation<'_> {
    /// The distribution at the time, from the state `start`.
    pub fn distribution(&self, start: usize) -> Result<Propagated> {
        let mut x = Vector::zeros(self.chain.states());
        x[start] = 1.0;
        self.mix(Direction::Forward, x, false)
    }

    /// From each state, the mean of `terminal` at the time.
    pub fn mean_at_the_end(&self, terminal: Vector) -> Result<Propagated> {
        self.mix(Direction::Backward, terminal, false)
    }

    /// From each state, the mean of what is earned at `rates` until the time.
    pub fn mean_total(&self, rates: &[f64]) -> Result<Propagated> {
        let chain = self.chain;
        let source = RightHandSide::Dense(rates);
        // A tangible state also earns what its moves bring on their way through vanishing ones.
        let [mut on_the_way, mut rates] = [(); 2].map(|()| Vector::zeros(chain.states()));
        chain.look_ahead(source, &mut on_the_way)?;
        chain.inflow(Direction::Backward, source, &on_the_way, &mut rates);
        drop(on_the_way);
        let mut totals = self.mix(Direction::Backward, rates, true)?;
        chain.look_ahead(source, &mut totals.values)?;
        Ok(totals)
    }

    /// The mixture of the steps from `x`: at the time, or its integral until then.
    fn mix(&self, direction: Direction, mut x: Vector, integrate: bool) -> Result<Propagated> {
        let chain = self.chain;
        let mut clock = StepClock::new(chain.fastest, self.time, self.options);
        let law = clock.steps_until(self.time)?;
        let rate = clock.rate;
        let pick =
            |(at_the_time, tails): (f64, f64)| if integrate { tails / rate } else { at_the_time };
        let [mut sum, mut next] = [(); 2].map(|()| Vector::zeros(x.len()));
        let mut visits = Vector::zeros(if direction == Direction::Forward {
            x.len()
        } else {
            0
        });
        let mut leave_vanishing = |x: &mut [f64]| match direction {
            Direction::Forward => chain.pass_on(x, &mut visits),
            Direction::Backward => chain.look_ahead(RightHandSide::None, x),
        };
        leave_vanishing(&mut x)?;
        let ceiling = match direction {
            Direction::Forward => 1.0,
            Direction::Backward => largest(&x),
        };

        let (cut_off, absolute, steps) = loop {
            let step = clock.steps;
            let weight = pick((law.weight(step), law.tails(step).0));
            if weight > 0.0 {
                add_scaled(&mut sum, weight, &x);
            }
            let rest = pick(law.tails(step));
            if rest * ceiling <= self.absolute {
                break (0.0, rest * ceiling, step);
            }
            clock.tick()?;
            let one_step = Coefficients::uniformized(rate);
            (chain.generator).multiply(direction, one_step, RightHandSide::None, &x, &mut next);
            leave_vanishing(&mut next)?;
            if Settling::is_due(step) {
                let tolerance = self.options.tolerance / 4.0;
                let settling = Settling::of(
                    chain.ranks(),
                    direction,
                    &x,
                    &next,
                    law.last() - step,
                    tolerance,
                );
                if settling.absolute * rest <= self.absolute {
                    add_scaled(&mut sum, pick(law.geometric_rest(step, settling.decay)), &x);
                    break (settling.relative, settling.absolute * rest, law.last());
                }
            }
            std::mem::swap(&mut x, &mut next);
        };
        // Two more steps stand for the making of `x` and for its last look ahead.
        let proved = rounding_of(chain, &law, steps + 2).exp_m1();
        let is_proved = proved <= self.options.tolerance / 2.0;
        let rounding = if is_proved {
            proved
        } else {
            2.0 * ROUNDING * steps as f64
        };
        Ok(Propagated {
            values: sum,
            relative: cut_off + rounding,
            is_proved,
            absolute,
            steps: clock.steps,
        })
    }
}
