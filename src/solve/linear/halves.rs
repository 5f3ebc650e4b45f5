//! The default iteration: Gauss–Seidel sweeps, and between them a correction from the chain summed
//! onto the states of one half. The halves take turns. It holds a byte a state, for momentum.
//! A correction after every sweep would cost what it saves, and over-relaxation stalls most chains.

use kronmark_kronecker::{Grouping, Half as Side};
use rayon::prelude::*;

use super::acceleration::Acceleration;
use super::balance::Moves;
use super::method::{Correction, LinearMethod};
use super::multilevel::{Coarse, Effort, Rates};
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::{DAMPING, Iterate, System, add_scaled};
use crate::solve::driver::{IterativeMethod, Step};

/// The sweeps between two corrections, which then cost about as much as the sweeps.
pub(super) const SWEEPS: u64 = 2;

pub(super) struct Halves {
    halves: Vec<Half>,
    cycles: usize,
    acceleration: Acceleration,
}

struct Half {
    side: Side,
    groups: Grouping,
    coarse: Coarse<f64>,
}

impl Halves {
    /// `None` for a stored matrix, which has no halves, and where neither half is worth solving.
    pub fn new(chain: &dyn Entrywise) -> Option<Self> {
        let half = |(side, groups): (Side, Grouping)| {
            let rates = Rates::new(groups.pattern().clone());
            let effort = effort(chain.moves(), &rates);
            Half {
                side,
                groups,
                coarse: Coarse::new(rates, effort),
            }
        };
        // A half with nearly as many states as the chain, as where one invariant ties all places
        // together, is no easier to solve.
        let most = chain.all_states() / 2;
        let of_side = |side| Some(half((side, chain.groups_by(side, most)?)));
        let (rows, columns) = rayon::join(|| of_side(Side::Rows), || of_side(Side::Columns));
        let halves = Vec::from_iter(rows.into_iter().chain(columns));
        (!halves.is_empty()).then_some(Self {
            halves,
            cycles: 0,
            acceleration: Acceleration::default(),
        })
    }
}

/// What the correction from one `half` of a chain with so many `moves` may cost. A sweep visits a
/// rate some 20 times faster than it does, and a rough correction saves as many sweeps as an exact
/// one.
fn effort(moves: usize, half: &Rates<f64>) -> Effort {
    let visits = (moves as f64 / 100.0).max(1e5);
    // A hopeless attempt on a bulky chain would take more memory than all the levels.
    let is_bulky = half.moves() > (5 * half.states()).max(50_000);
    let size = half.moves() as f64;
    Effort {
        elimination: if is_bulky {
            0.0
        } else {
            (visits / 8.0).max(4.0 * size)
        },
        cycles: ((visits / (10.0 * size)) as usize).clamp(1, 8),
        cycles_below: 1,
    }
}

impl LinearMethod<f64> for Halves {
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [f64],
        is_guess: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        self.acceleration.restart();
        Box::new(HalfCycles {
            method: self,
            x: Iterate::new(system, x, is_guess),
            options,
        })
    }

    fn recall(&mut self, tuning: Option<f64>) {
        if let (0, Some(rate)) = (self.cycles, tuning) {
            (self.cycles, self.acceleration) = (1, Acceleration::for_plain_rate(rate));
        }
    }

    fn for_chain(&self, chain: &dyn Entrywise) -> Option<Box<dyn LinearMethod<f64>>> {
        Some(Box::new(Self::new(chain)?))
    }

    fn corrections<'a>(&'a self, x: &'a [f64]) -> Vec<Correction<'a>> {
        let of_half = |half: &'a Half| -> Correction<'a> {
            Box::new(move |residual, values| half.correct_backward(x, residual, values))
        };
        self.halves.iter().map(of_half).collect()
    }
}

struct HalfCycles<'a> {
    method: &'a mut Halves,
    x: Iterate<'a>,
    options: &'a Options,
}

impl IterativeMethod for HalfCycles<'_> {
    /// Corrects with each half. It ends with sweeps, which leave the smaller residual.
    fn step(&mut self) -> Result<Step> {
        let (
            Halves {
                halves,
                cycles,
                acceleration,
            },
            x,
        ) = (&mut *self.method, &mut self.x);
        let relaxation = self.options.relaxation.unwrap_or(DAMPING);
        let mut step = Step::default();
        if *cycles == 0 {
            (0..SWEEPS).for_each(|_| x.sweep(relaxation));
            step.work += SWEEPS;
        }
        *cycles += 1;
        x.push(acceleration.momentum());
        let count = halves.len();
        for (number, half) in (1..).zip(halves) {
            // The rates of a half change quickly at first, then hardly.
            if cycles.is_power_of_two() && cycles.ilog2() % 2 == 1 {
                half.coarse.regroup();
            }
            half.aggregate(x);
            step.change += half.coarse.solve(&self.options.watch)?;
            x.correct(&half.groups, &half.coarse.factors, &half.coarse.masses);
            (1..SWEEPS).for_each(|_| x.sweep(relaxation));
            match number == count {
                true => (step.residual, step.typical_change) = x.sweep_and_measure(relaxation),
                false => x.sweep(relaxation),
            }
            step.work += SWEEPS;
            self.options.watch.check()?;
        }
        step.change += step.work as f64 * step.residual;
        acceleration.observe(&step);
        Ok(step)
    }

    fn tuning(&self) -> Option<f64> {
        self.method.acceleration.plain_rate()
    }

    fn show(&mut self, save: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.x.as_doubles(save)
    }
}

impl Half {
    /// Gives the coarse chain the rates that `x` implies.
    fn aggregate(&mut self, x: &Iterate) {
        let Coarse { rates, masses, .. } = &mut self.coarse;
        let (pattern, discount) = (self.groups.pattern(), x.system.discount);
        rates.replace_flows(masses, |masses| {
            let mut sums = x.masses_and_flows(self.side, &self.groups);
            let (own, flows) = sums.split_at_mut(masses.len());
            let (within, flows) = flows.split_at_mut(masses.len());
            masses.copy_from_slice(own);
            if discount > 0.0 {
                for (&from, flow) in pattern.origins.iter().zip(&*flows) {
                    within[from as usize] += flow;
                }
                add_scaled(&mut flows[pattern.inner_edges()..], discount, within);
            }
            sums.drain(..2 * masses.len());
            sums
        });
        rates.sources = x.sources(&self.groups);
    }

    /// Corrects `h` from its `residual`, which is overwritten. `x` is the last forward iterate.
    fn correct_backward(&self, x: &[f64], residual: &mut [f64], h: &mut [f64]) {
        let entries = residual.par_iter_mut().zip(x);
        entries.for_each(|(entry, weight)| *entry *= weight);
        let shifts = self.coarse.solve_backward(self.groups.masses(residual));
        self.groups.update(h, &shifts, |value, shift| value + shift);
    }
}
