//! Multilevel aggregation over clusters of the chain's own states. It finds the slow modes wherever
//! they lie, and pays for that by storing a good part of Q.

mod anderson;
mod blocks;
mod clusters;
mod crossings;
mod level;
mod rates;

pub(in crate::solve) use anderson::Anderson;
pub(in crate::solve) use level::NEARLY_LINEAR;
pub(super) use level::{Coarse, Effort};
pub(super) use rates::Rates;

use self::level::ClusterLevel;
use super::balance::{Balance, Flows, Moves, SWEEPS, unweigh, weigh};
use super::method::{Correction, LinearMethod};
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::{ExtendedFloat, Precision, System, log_change, scale};
use crate::solve::certify::Residual;
use crate::solve::driver::{IterativeMethod, Step};
use crate::watch::Watch;

#[derive(Default)]
pub(super) struct Multilevel<T> {
    top: Option<ClusterLevel<T>>,
    anderson: Anderson,
}

impl<T: Precision> Multilevel<T> {
    /// About the most memory that it takes for `chain`. Infinite if its indices do not reach that
    /// far.
    pub fn bytes(chain: &dyn Moves<f64>) -> f64 {
        let (states, moves) = (chain.states() as f64, chain.moves() as f64);
        if 2.0 * states + moves >= f64::from(i32::MAX) {
            return f64::INFINITY;
        }
        let number = size_of::<T>() as f64;
        states * (Anderson::BYTES_PER_STATE + 5.0 * number) + moves * (8.0 + 2.0 * number)
    }

    fn cycles<'a>(
        &'a mut self,
        fine: impl Balance<T> + 'a,
        (system, x): (&'a System<'a>, &'a mut [T]),
        is_guess: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        Box::new(MultilevelCycles {
            // A W-cycle. With one cycle on each level, the corrections would fade with the depth.
            top: self.top.get_or_insert_with(|| ClusterLevel::new(&fine, 2)),
            anderson: &mut self.anderson,
            fine,
            system,
            before: x.to_vec(),
            x,
            is_guess,
            rounds: 1,
            last_leap: u64::MAX,
            watch: &options.watch,
        })
    }
}

impl LinearMethod<f64> for Multilevel<f64> {
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [f64],
        is_guess: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        self.cycles(Flows::new(system), (system, x), is_guess, options)
    }

    fn for_chain(&self, _: &dyn Entrywise) -> Option<Box<dyn LinearMethod<f64>>> {
        Some(Box::new(Self::default()))
    }

    fn corrections<'a>(&'a self, x: &'a [f64]) -> Vec<Correction<'a>> {
        let of_level = |top: &'a ClusterLevel<f64>| -> Correction<'a> {
            Box::new(move |residual, values| top.correct_backward(x, residual, values))
        };
        self.top.iter().map(of_level).collect()
    }
}

/// The kernel has no such numbers, so it sweeps a stored copy.
impl LinearMethod<ExtendedFloat> for Multilevel<ExtendedFloat> {
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [ExtendedFloat],
        is_guess: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        self.cycles(
            Rates::copy_of(&Flows::new(system)),
            (system, x),
            is_guess,
            options,
        )
    }

    fn for_chain(&self, _: &dyn Entrywise) -> Option<Box<dyn LinearMethod<ExtendedFloat>>> {
        Some(Box::new(Self::default()))
    }
}

struct MultilevelCycles<'a, T, B> {
    top: &'a mut ClusterLevel<T>,
    anderson: &'a mut Anderson,
    fine: B,
    system: &'a System<'a>,
    x: &'a mut [T],
    before: Vec<T>,
    is_guess: bool,
    /// The rounds of sweeps in a cycle. A correction that is larger than the last adds one.
    rounds: u64,
    /// The largest change of a key in the last cycle that was not nearly linear.
    last_leap: u64,
    watch: &'a Watch,
}

impl<T: Precision, B: Balance<T>> IterativeMethod for MultilevelCycles<'_, T, B> {
    fn step(&mut self) -> Result<Step> {
        weigh(self.system, self.x);
        let step = self.cycle();
        unweigh(self.system, self.x);
        let residual = Residual::of(self.system, self.x, None, None).largest();
        step.map(|step| Step { residual, ..step })
    }

    fn show(&mut self, save: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        T::as_doubles(self.x).map_or(Ok(()), save)
    }
}

impl<T: Precision, B: Balance<T>> MultilevelCycles<'_, T, B> {
    fn cycle(&mut self) -> Result<Step> {
        /// Acceleration would only magnify changes that are this close to rounding.
        const TOO_SMALL_TO_MIX: f64 = 1e-13;
        let (fine, x) = (&self.fine, &mut *self.x);
        let mut work = 0;
        if std::mem::take(&mut self.is_guess) {
            self.anderson.restart();
            fine.smooth(x);
            work += SWEEPS;
        }
        self.before.copy_from_slice(x);
        let is_wild = self.top.correct(fine, x, self.watch)? > NEARLY_LINEAR;
        if is_wild {
            let key = |entry: &T| entry.at_least(T::RESOLUTION).key();
            let leaps = self
                .before
                .iter()
                .zip(&*x)
                .map(|(a, b)| key(a).abs_diff(key(b)));
            let leap = leaps.max().unwrap_or(0);
            self.rounds += u64::from(leap >= self.last_leap);
            self.last_leap = leap;
        } else {
            (self.rounds, self.last_leap) = (1, u64::MAX);
        }
        for _ in 0..self.rounds {
            fine.smooth(x);
            self.watch.check()?;
        }
        if self.system.closed {
            scale(x, T::of(1.0) / T::mass(self.system.ranks(), x).0);
        }
        let changes = self
            .before
            .iter()
            .zip(&*x)
            .map(|(&a, &b)| log_change(a, b).abs());
        let (change, total) = changes.fold((0.0, 0.0), |(most, sum), it| (it.max(most), sum + it));
        // Far from the solution the cycle is not linear, and the coarse rates are not yet what they
        // will be.
        if is_wild {
            self.anderson.restart();
            self.top.coarse.regroup();
        } else if change > TOO_SMALL_TO_MIX {
            self.anderson.accelerate(&self.before, x);
        }
        Ok(Step {
            work: work + self.rounds * SWEEPS,
            change,
            typical_change: total / x.len() as f64,
            ..Step::default()
        })
    }
}
