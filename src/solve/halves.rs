//! The default iteration: Gauss–Seidel sweeps, and between them a correction from the chain summed
//! onto the states of one half. The halves take turns. It holds nothing of the chain's size.

use kronmark_kronecker::{Grouping, Half as Side, RightHandSide};
use rayon::prelude::*;

use super::confirmation::Cycle;
use super::mixed::Mixed;
use super::multilevel::{Coarse, Pattern, Rates};
use super::{System, policy};
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::Options;

pub(super) struct Halves {
    pub halves: Vec<Half>,
    cycles: usize,
}

pub(super) struct Half {
    side: Side,
    groups: Grouping,
    coarse: Coarse<f64>,
}

impl Halves {
    /// `None` for a stored matrix, which has no halves, and where neither half is worth solving.
    pub fn new(chain: &dyn Entrywise, closed: bool) -> Option<Self> {
        let half = |(side, groups): (Side, Grouping)| {
            let rates = Rates::new(Pattern::from_sorted(groups.groups(), groups.edges()));
            let effort = policy::effort_on_half(&chain, &rates);
            let coarse = Coarse::new(rates, closed, effort);
            Half {
                side,
                groups,
                coarse,
            }
        };
        let most = policy::most_groups(chain.all_states());
        let of_side = |side| Some(half((side, chain.groups_by(side, most)?)));
        let (rows, columns) = rayon::join(|| of_side(Side::Rows), || of_side(Side::Columns));
        let halves = Vec::from_iter(rows.into_iter().chain(columns));
        (!halves.is_empty()).then_some(Self { halves, cycles: 0 })
    }

    /// Corrects a forward iterate with each half.
    pub fn cycle(&mut self, x: &mut Mixed, options: &Options) -> Result<Cycle> {
        self.cycles += 1;
        let mut largest: f64 = 0.0;
        for half in &mut self.halves {
            for _ in 0..policy::HALVES_SWEEPS {
                x.sweep(options.relaxation.unwrap_or(policy::DAMPING));
                options.watch.check()?;
            }
            if policy::regroups_halves(self.cycles) {
                half.coarse.regroup();
            }
            half.aggregate(x.system, &x.masses_and_flows(half.side, &half.groups));
            largest = largest.max(half.coarse.solve(&options.watch)?);
            x.correct(&half.groups, &half.coarse.factors, &half.coarse.masses);
        }
        x.keep_in_range();
        Ok(Cycle {
            iterations: self.halves.len() as u64 * policy::HALVES_SWEEPS,
            corrected: largest,
        })
    }
}

impl Half {
    /// Gives the coarse chain the rates that the `sums` of an iterate imply.
    fn aggregate(&mut self, system: &System, sums: &[f64]) {
        let Coarse { rates, masses, .. } = &mut self.coarse;
        let (own, flows) = sums.split_at(self.groups.groups());
        masses.copy_from_slice(own);
        rates.set_flows(masses, |_, sums| sums.copy_from_slice(flows));
        if let RightHandSide::Dense(amounts) = system.source {
            rates.sources = self.groups.masses(amounts);
        } else if !system.closed {
            // Only the rank that holds the start knows of it.
            rates.sources.fill(0.0);
            if let RightHandSide::Point(state) = system.source {
                rates.sources[self.groups.group_of(state)] = 1.0;
            }
            system.ranks.add_up(&mut rates.sources);
        }
    }

    /// Corrects `h` from its `residual`, which is overwritten. `x` is the last forward iterate.
    pub fn correct_backward(&self, x: &[f64], residual: &mut [f64], h: &mut [f64]) {
        let entries = residual.par_iter_mut().zip(x);
        entries.for_each(|(entry, weight)| *entry *= weight);
        let shifts = self.coarse.solve_backward(self.groups.masses(residual));
        self.groups.update(h, &shifts, |value, shift| value + shift);
    }
}
