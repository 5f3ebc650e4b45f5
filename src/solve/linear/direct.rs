//! Elimination as a method: one step solves the system.

use kronmark_kronecker::{OUTSIDE, Vector};

use super::balance::Moves;
use super::elimination::Factors;
use super::method::LinearMethod;
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::{Number, System};
use crate::solve::driver::{IterativeMethod, Step};

impl LinearMethod<f64> for Factors {
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [f64],
        _: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        Box::new(Substitution {
            factors: self,
            system,
            x,
            options,
        })
    }

    /// Its own bound does not depend on wells, so further references would not help it.
    fn for_chain(&self, _: &dyn Entrywise) -> Option<Box<dyn LinearMethod<f64>>> {
        None
    }

    fn vary(&mut self, system: &System, options: &Options) -> Result<()> {
        let states = system.chain.states();
        let other = self.last().map(|last| (last + states / 2) % states);
        if let Some(factors) = self.of(&system.entrywise(), system.closed, other, options)? {
            *self = factors;
        }
        Ok(())
    }

    fn factors(&mut self) -> Option<&mut Factors> {
        Some(self)
    }
}

struct Substitution<'a> {
    factors: &'a Factors,
    system: &'a System<'a>,
    x: &'a mut [f64],
    options: &'a Options,
}

impl IterativeMethod for Substitution<'_> {
    fn step(&mut self) -> Result<Step> {
        let (system, discounted);
        system = self.system;
        let factors = if system.discount > 0.0 {
            discounted = (self.factors).of(&Discounted(system), false, None, self.options)?;
            discounted.as_ref()
        } else {
            Some(self.factors)
        };
        let Some(factors) = factors else {
            return Ok(Step::FAILED);
        };
        factors.solve(system.direction, |state| system.source.at(state), self.x);
        // The certifier takes only positive entries.
        (self.x.iter_mut()).for_each(|entry| *entry = entry.at_least(f64::MIN_POSITIVE));
        Ok(Step::default())
    }
}

/// The chain of a system, with its discount as a leak.
struct Discounted<'a>(&'a System<'a>);

impl Moves<f64> for Discounted<'_> {
    fn states(&self) -> usize {
        self.0.chain.states()
    }

    fn moves(&self) -> usize {
        self.0.entrywise().moves() + self.states()
    }

    fn each_move(&self, visit: &mut dyn FnMut(u32, u32, f64)) {
        self.0.entrywise().each_move(visit);
        let mut exits = Vector::zeros(self.states());
        self.0.chain.exit_rates(&mut exits);
        for (state, exit) in (0..).zip(&*exits) {
            visit(state, OUTSIDE, self.0.discount * exit);
        }
    }
}
