//! The iterate of the halves. It starts in single precision, where a sweep costs
//! little more than half, and stays there while its entries are in range and far from their limit.

use std::ops::Range;

use kronmark_kronecker::{
    Direction, Grouping, Half, Ranks, Relaxation, RightHandSide, SingleOperator,
};
use rayon::prelude::*;

use super::fingerprint::{Change, Fingerprint, disturb};
use super::iterate::Iterate;
use super::number::Entry;
use super::outline::{self, LogRatios};
use super::{
    CHUNK, Readout, System, count_negligible, dot, put_at, single, spread_evenly, sum, vectorised,
};
use crate::chain::{Entrywise, Outflow};
use crate::error::Result;

/// It leaves doubles in its vector when it is dropped.
pub(super) struct Mixed<'a> {
    pub chain: &'a dyn Entrywise,
    pub system: &'a System<'a>,
    x: &'a mut [f64],
    /// `None` if it must stay in double precision.
    operator: Option<SingleOperator<'a>>,
    is_packed: bool,
    lodger: Lodger,
}

/// The [`outline`] of an earlier iterate, which takes no memory of its own.
#[derive(Clone, Copy)]
enum Lodger {
    None,
    /// It lies behind the entries in single precision.
    Present,
    /// The doubles have pushed it out. This is its least [`LogRatios`] then, less the most that any
    /// entry has grown by since.
    Gone(f64),
}

/// The entries of a [`Mixed`].
pub(super) enum Entries<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// Evaluates an expression on the entries of a [`Mixed`], in whichever precision they are.
macro_rules! in_either {
    ($mixed:expr, |$x:ident| $body:expr) => {
        match $mixed.entries() {
            $crate::solve::mixed::Entries::Single($x) => $body,
            $crate::solve::mixed::Entries::Double($x) => $body,
        }
    };
}

pub(super) use in_either;

impl<'a> Mixed<'a> {
    /// `may_round` says that `x` is only a guess, and that sums of it are wanted.
    pub fn new(
        chain: &'a dyn Entrywise,
        system: &'a System<'a>,
        x: &'a mut [f64],
        may_round: bool,
    ) -> Self {
        // The amounts of a dense source may be out of range.
        let may_round = may_round && !matches!(system.source, RightHandSide::Dense(_));
        let operator = may_round.then(|| chain.in_single_precision());
        let operator = operator.flatten();
        let is_lacking = system.ranks.any(operator.is_none());
        let mut mixed = Self {
            chain,
            system,
            x,
            operator: operator.filter(|_| !is_lacking),
            is_packed: false,
            lodger: Lodger::None,
        };
        mixed.narrow();
        mixed
    }

    /// Goes from double to single precision, if that can hold the entries.
    fn narrow(&mut self) {
        let least = f64::from(f32::LEAST_WATCHED) / single::ONE;
        let fits = |chunk: &[f64]| chunk.iter().fold(true, |all, &it| all & (it >= least));
        let ranks = self.system.ranks;
        self.is_packed = self.operator.is_some()
            && !ranks.any(!self.x.par_chunks(CHUNK).all(fits))
            && self.can_hold(ranks.sum(sum(self.x)));
        if self.is_packed {
            single::pack(self.x);
        }
    }

    /// Whether sweeps in single precision stay in range on all ranks, if the entries sum to `mass`.
    fn can_hold(&self, mass: f64) -> bool {
        let source = if self.system.closed { 0.0 } else { single::ONE };
        let can_sweep = |it: &SingleOperator| it.can_sweep(single::ONE * mass, source);
        !(self.system.ranks).any(!self.operator.as_ref().is_some_and(can_sweep))
    }

    /// Leaves single precision if an entry may owe its value to the floor there.
    pub fn keep_in_range(&mut self) {
        if self.is_packed && self.count_negligible() > 0 {
            self.widen();
        }
    }

    pub fn entries(&self) -> Entries<'_> {
        match self.single() {
            Some((_, x)) => Entries::Single(x),
            None => Entries::Double(self.x),
        }
    }

    fn single(&self) -> Option<(&SingleOperator<'a>, &[f32])> {
        let operator = self.operator.as_ref().filter(|_| self.is_packed)?;
        Some((operator, single::entries(self.x)))
    }

    fn single_mut(&mut self) -> Option<(&SingleOperator<'a>, &mut [f32])> {
        let operator = self.operator.as_ref().filter(|_| self.is_packed)?;
        Some((operator, single::entries_mut(self.x)))
    }

    pub fn sweep(&mut self, relaxation: f64) {
        let relax = self.system.relax(relaxation);
        let (floor, source) = (single::FLOOR.into(), (single::ONE, self.system.source));
        if let Some((operator, x)) = self.single_mut() {
            operator.sweep(Relaxation { floor, ..relax }, source, x);
        } else if let (Lodger::Gone(least), Some(operator)) = (&mut self.lodger, &self.operator) {
            let growth = (operator.double()).sweep_and_watch(relax, self.system.source, self.x);
            *least -= growth.ln();
        } else {
            (self.chain).sweep(Direction::Forward, relax, self.system.source, self.x);
        }
    }

    /// Keeps its own outline, if it is in single precision, and says whether it is.
    pub fn lodge_outline(&mut self) -> bool {
        if self.is_packed {
            let (entries, spare) = single::with_spare_mut(self.x);
            outline::record(&mut spare[..outline::len(entries.len())], entries);
            self.lodger = Lodger::Present;
        }
        self.is_packed
    }

    /// Those of the iterate that was outlined over this one, on this rank.
    pub fn lodged_log_ratios(&self) -> LogRatios {
        let least = match self.lodger {
            Lodger::Present => {
                let (entries, spare) = single::with_spare(self.x);
                return outline::log_ratios(&spare[..outline::len(entries.len())], entries);
            }
            Lodger::Gone(least) => least,
            Lodger::None => f64::NEG_INFINITY,
        };
        let greatest = f64::INFINITY;
        LogRatios { least, greatest }
    }

    pub fn forget_outline(&mut self) {
        self.lodger = Lodger::None;
    }

    pub fn read(&self, wanted: Readout) -> Vec<f64> {
        match (self.single(), wanted) {
            (Some((operator, x)), Readout::Sums(sums)) => unscaled(operator.read(sums, x)),
            (Some(_), Readout::Values(_)) => unreachable!("only sums are read off rounded entries"),
            (None, _) => wanted.of(self.x),
        }
    }

    /// As [`Entrywise::masses_and_flows`].
    pub fn masses_and_flows(&self, half: Half, groups: &Grouping) -> Vec<f64> {
        match self.single() {
            Some((operator, x)) => unscaled(operator.masses_and_flows(groups, x)),
            None => self.chain.masses_and_flows(half, groups, self.x),
        }
    }

    /// Multiplies each entry by the factor of its group. The groups have these `masses`.
    pub fn correct(&mut self, groups: &Grouping, factors: &[f64], masses: &[f64]) {
        let is_in_range = || {
            factors.iter().all(|&factor| (factor as f32).is_normal())
                && self.can_hold(dot(factors, masses))
        };
        if self.is_packed && !is_in_range() {
            self.widen();
        }
        if let Lodger::Gone(least) = &mut self.lodger {
            *least -= factors.iter().copied().fold(0.0, f64::max).ln();
        }
        match self.single_mut() {
            Some((operator, x)) => operator.scale(groups, x, factors),
            None => groups.update(self.x, factors, |value, factor| value * factor),
        }
    }

    pub fn outflow(&self) -> Outflow<'_> {
        let Some((operator, x)) = self.single() else {
            return self.chain.outflow(self.x);
        };
        Box::new(move |states: Range<usize>| operator.outflow(x, states) / single::ONE)
    }

    pub fn count_negligible(&self) -> usize {
        in_either!(self, |x| count_negligible(x, self.system.ranks))
    }

    /// Gives it the sum that the solution has, where that is known.
    pub fn normalise(&mut self) {
        let ranks = self.system.ranks;
        let Some((_, x)) = self.single_mut() else {
            self.system.normalise(self.x);
            return;
        };
        let scale = ranks.sum(single::mass(x)).recip() as f32;
        x.par_chunks_mut(CHUNK).for_each(|chunk| {
            vectorised!(for value in chunk {
                *value = (*value * scale).max(single::FLOOR);
            });
        });
    }

    /// Overwrites it with 1 in `state`, and next to nothing elsewhere.
    pub fn put_at(&mut self, state: Option<usize>) {
        let Some((_, x)) = self.single_mut() else {
            return put_at(state, self.x);
        };
        (x.par_chunks_mut(CHUNK)).for_each(|chunk| chunk.fill(single::FLOOR));
        if let Some(state) = state {
            x[state] = single::ONE as f32;
        }
    }

    pub fn spread_evenly(&mut self) {
        self.forget_outline();
        spread_evenly(self.chain, self.x);
        self.narrow();
    }
}

fn unscaled(mut sums: Vec<f64>) -> Vec<f64> {
    sums.iter_mut().for_each(|sum| *sum /= single::ONE);
    sums
}

impl Iterate for Mixed<'_> {
    fn states(&self) -> usize {
        self.x.len()
    }

    fn record_in(&self, print: &mut Fingerprint) -> Change {
        in_either!(self, |x| print.update(x))
    }

    fn is_lost(&self) -> bool {
        in_either!(self, |x| x.first().is_some_and(|value| value.is_nan()))
    }

    fn disturb(&mut self, seed: u64, ranks: &Ranks) {
        self.widen();
        disturb(self.x, seed, ranks);
        self.narrow();
    }

    fn can_be_saved(&self) -> bool {
        true
    }

    fn save_with(&mut self, save: impl FnOnce(&[f64]) -> Result<()>) -> Result<()> {
        if !self.is_packed {
            return save(self.x);
        }
        single::unpack(self.x);
        let saved = save(self.x);
        single::pack(self.x);
        saved
    }

    fn is_single(&self) -> bool {
        self.is_packed
    }

    fn widen(&mut self) {
        if let Lodger::Present = self.lodger {
            self.lodger = Lodger::Gone(self.lodged_log_ratios().least);
        }
        if std::mem::take(&mut self.is_packed) {
            single::unpack(self.x);
        }
    }
}

impl Drop for Mixed<'_> {
    fn drop(&mut self) {
        self.forget_outline();
        self.widen();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use kronmark_kronecker::{Blocks, Descriptor, Entry, Factor, Function, Layout, Operator, Part};
    use kronmark_mdd::Forest;

    use super::*;

    /// Two independent walks on `SIDE` states each.
    fn walks() -> Operator {
        const SIDE: u32 = 21;
        let mut forest = Forest::new(2);
        let set = forest.set_of(&Vec::from_iter(
            (0..SIDE * SIDE).map(|at| [at / SIDE, at % SIDE]),
        ));
        let parts = Part::split(&forest, set, &[1], |_, local| local);
        let entry = |(from, to, weight)| Entry { from, to, weight };
        let steps = (1..SIDE).flat_map(|at| [(at - 1, at, 1.0), (at, at - 1, 2.0)].map(entry));
        let walk = Factor::Entries(steps.collect());
        let terms = vec![
            vec![walk.clone(), Factor::Identity],
            vec![Factor::Identity, walk],
        ];
        let rates = Descriptor::new(vec![SIDE as usize; 2], terms);
        let layout = Layout::new(Blocks::new(&forest, set, &parts), &rates);
        Operator::new(&Arc::new(layout), &rates, &Function::default())
    }

    fn system(closed: bool) -> System<'static> {
        System {
            direction: Direction::Forward,
            source: if closed {
                RightHandSide::None
            } else {
                RightHandSide::Point(0)
            },
            closed,
            origin: None,
            weights: &[],
            ranks: Ranks::alone(),
        }
    }

    #[test]
    fn an_outline_that_is_pushed_out_hides_no_later_growth() {
        let (chain, system) = (walks(), system(true));
        let mut values = vec![1.0 / chain.layout().states() as f64; chain.layout().states()];
        let mut x = Mixed::new(&chain, &system, &mut values, true);
        let mut sizes = vec![0; outline::len(x.states())];
        in_either!(x, |x| outline::record(&mut sizes, x));
        assert!(x.lodge_outline());
        let true_least = |x: &Mixed| in_either!(x, |x| outline::log_ratios(&sizes, x)).least;

        x.sweep(1.0);
        assert_eq!(x.lodged_log_ratios().least, true_least(&x));
        x.widen();
        let at_first = true_least(&x);
        assert_eq!(x.lodged_log_ratios().least, at_first);
        (0..20).for_each(|_| x.sweep(1.0));
        let swept = true_least(&x);
        assert!(x.lodged_log_ratios().least <= swept && swept < at_first - 1.0);

        let rows = chain.grouping(Half::Rows);
        let mut factors = vec![1.0; rows.groups()];
        factors[3] = 1e12;
        x.correct(&rows, &factors, &factors);
        assert!(x.lodged_log_ratios().least <= true_least(&x) && true_least(&x) < swept - 10.0);
    }

    #[test]
    fn a_time_that_is_too_long_for_single_precision_leaves_it() {
        let (chain, system) = (walks(), system(false));
        let mut values = vec![1.0; chain.layout().states()];
        let mut x = Mixed::new(&chain, &system, &mut values, true);
        let rows = chain.grouping(Half::Rows);
        for (factor, is_single) in [(1e3, true), (1e9, false)] {
            let masses = x.masses_and_flows(Half::Rows, &rows);
            x.correct(
                &rows,
                &vec![factor; rows.groups()],
                &masses[..rows.groups()],
            );
            assert_eq!(x.is_single(), is_single);
        }
        drop(x);
        assert!(values.iter().all(|value| (value / 1e12 - 1.0).abs() < 1e-6));
    }
}
