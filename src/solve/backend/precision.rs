//! What a proof reads of a vector, in doubles on the kernel or in extended numbers move by move.

use kronmark_kronecker::{Direction, OUTSIDE, Ranks, Vector};

use super::extended_float::ExtendedFloat;
use super::number::{Number, total};
use super::system::System;
use super::vectors::{roundings_of_sum, sum};
use crate::chain::{BalanceVisitor, Generator};

pub(in crate::solve) trait Precision: Number {
    /// The flow into a state that a product may lose to underflow.
    const UNDERFLOW: f64;
    /// How many neighbouring entries are close enough in size to share one scale.
    const NEIGHBOURS: usize;

    /// A key that grows with a positive number, and about as its logarithm does.
    fn key(self) -> u64;

    /// The least number with this key.
    fn with_key(key: u64) -> Self;

    /// `values`, if they are doubles, which are all that a checkpoint holds.
    fn as_doubles(values: &[Self]) -> Option<&[f64]>;

    /// As [`Generator::each_balance`], with the source of `system`.
    fn each_balance(system: &System, x: &[Self], visit: &BalanceVisitor<Self>);

    /// As [`Generator::outflow`].
    fn outflow(chain: &dyn Generator, x: &[Self]) -> Self;

    /// As [`Generator::leakage`].
    fn leakage(chain: &dyn Generator, x: &[Self]) -> (Self, usize);

    /// The sum over all ranks, and the most roundings in a term of it.
    fn mass(ranks: &Ranks, x: &[Self]) -> (Self, usize);
}

impl Precision for f64 {
    const UNDERFLOW: f64 = 1e-284;
    const NEIGHBOURS: usize = 256;

    #[inline]
    fn key(self) -> u64 {
        self.to_bits()
    }

    #[inline]
    fn with_key(key: u64) -> Self {
        Self::from_bits(key)
    }

    fn as_doubles(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }

    fn each_balance(system: &System, x: &[Self], visit: &BalanceVisitor) {
        (system.chain).each_balance(system.direction, system.source, x, visit);
    }

    fn outflow(chain: &dyn Generator, x: &[Self]) -> Self {
        chain.outflow(x)
    }

    fn leakage(chain: &dyn Generator, x: &[Self]) -> (Self, usize) {
        chain.leakage(x)
    }

    fn mass(ranks: &Ranks, x: &[Self]) -> (Self, usize) {
        let roundings = ranks.greatest(roundings_of_sum(x.len()) as f64) as usize;
        (ranks.sum(sum(x)), roundings + ranks.count())
    }
}

/// The bits of an extended number's digits that its key keeps.
const KEPT_BITS: u32 = 24;
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - KEPT_BITS;
/// Makes every exponent positive.
const BIAS: i64 = 1 << 38;

impl Precision for ExtendedFloat {
    const UNDERFLOW: f64 = 0.0;
    const NEIGHBOURS: usize = 1;

    fn key(self) -> u64 {
        let (digits, doublings) = self.split();
        (digits.to_bits() >> DROPPED_BITS) + (((doublings + BIAS) as u64) << KEPT_BITS)
    }

    fn with_key(key: u64) -> Self {
        let digits = f64::from_bits(1f64.to_bits() + ((key % (1 << KEPT_BITS)) << DROPPED_BITS));
        Self::join(digits, (key >> KEPT_BITS) as i64 - BIAS - 1023)
    }

    fn as_doubles(_: &[Self]) -> Option<&[f64]> {
        None
    }

    fn each_balance(system: &System, x: &[Self], visit: &BalanceVisitor<Self>) {
        let sources = (0..x.len()).map(|state| Self::of(system.source.at(state)));
        let (mut inflows, mut exits) = (Vec::from_iter(sources), Vector::zeros(x.len()));
        system.entrywise().each_move(&mut |from, to, rate| {
            let (giver, taker) = match system.direction {
                Direction::Forward => (from, to),
                Direction::Backward => (to, from),
            };
            if to != OUTSIDE {
                inflows[taker as usize] += x[giver as usize] * Self::of(rate);
            }
        });
        system.chain.exit_rates(&mut exits);
        visit(0, &inflows, &exits);
    }

    fn outflow(chain: &dyn Generator, x: &[Self]) -> Self {
        flow(x, |rates| chain.exit_rates(rates))
    }

    fn leakage(chain: &dyn Generator, x: &[Self]) -> (Self, usize) {
        (flow(x, |rates| chain.leak_rates(rates)), x.len())
    }

    fn mass(_: &Ranks, x: &[Self]) -> (Self, usize) {
        (total(x), x.len())
    }
}

/// The sum of `x` times the rates that `write` gives.
fn flow(x: &[ExtendedFloat], write: impl FnOnce(&mut [f64])) -> ExtendedFloat {
    let mut rates = Vector::zeros(x.len());
    write(&mut rates);
    let flows = x.iter().zip(&*rates).map(|(&x, &rate)| x * rate.to());
    flows.fold(ExtendedFloat::default(), |sum, flow| sum + flow)
}
