//! What every method for balance equations offers.

use super::elimination::Factors;
use crate::chain::Entrywise;
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::System;
use crate::solve::driver::IterativeMethod;

/// Improves a trial solution of Poisson's equation from its residual, which it may overwrite.
pub(super) type Correction<'a> = Box<dyn Fn(&mut [f64], &mut [f64]) + 'a>;

/// A method, with what it has built for one chain. It serves every source and discount.
pub(super) trait LinearMethod<T> {
    /// Steps that improve the positive `x`. `is_guess` says that `x` is not where this method left
    /// the same system.
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [T],
        is_guess: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a>;

    /// The same method for another `chain`, if it can serve that.
    fn for_chain(&self, chain: &dyn Entrywise) -> Option<Box<dyn LinearMethod<T>>>;

    /// Takes up the [`IterativeMethod::tuning`] of an earlier solve, unless it has found its own.
    fn recall(&mut self, _tuning: Option<f64>) {}

    /// Makes its next solve differ from the last, where another start would not.
    fn vary(&mut self, _system: &System, _options: &Options) -> Result<()> {
        Ok(())
    }

    /// Those of an elimination.
    fn factors(&mut self) -> Option<&mut Factors> {
        None
    }

    /// The backward twins of the corrections that gave the forward solution `x`.
    fn corrections<'a>(&'a self, _x: &'a [f64]) -> Vec<Correction<'a>> {
        Vec::new()
    }
}
