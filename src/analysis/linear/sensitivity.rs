//! Derivatives of values without a time.
//!
//! An expected reward `x · f` changes through its reward, by `x · f′`, and through the rates. That
//! part comes from the [`adjoint`] method, or where that fails from [`differences`].

use std::collections::BTreeSet;

use kronmark_kronecker::{Function, Vector};

use super::rate_change::RateChange;
use super::{LinearSystem, RewardSystem, adjoint, differences};
use crate::analysis::accuracy::Estimate;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::{Derivative, Slopes};
use crate::analysis::extrapolation::FINEST;
use crate::analysis::perturbation::Perturbation;
use crate::analysis::rewards::ExpectedRewards;
use crate::error::{ErrorKind, Result};
use crate::options::Options;
use crate::solve::{ROUNDING, dot, sum_of_pairs};

/// One attempt at the derivatives of some slots.
pub(super) struct Differentiation<'a> {
    pub rewards: &'a ExpectedRewards,
    pub perturbations: &'a [Perturbation],
    pub needed: &'a BTreeSet<usize>,
    pub accuracy: f64,
    pub options: &'a Options,
}

impl Differentiation<'_> {
    /// Fills in the members of one system.
    pub fn add_slopes(
        &self,
        ctmc: &mut Ctmc,
        solved: &mut RewardSystem,
        slopes: &mut Slopes,
    ) -> Result<()> {
        let through = self.through_rates(ctmc, solved)?;
        let RewardSystem {
            system,
            sums,
            members,
            ..
        } = solved;
        let values = sums.read(&system.x);
        for (at, (&slot, mut derivatives)) in members.iter().zip(through).enumerate() {
            let (known, error) = (&mut slopes.slots[slot], system.accuracy.error * values[at]);
            if error < known.range.reach(known.value) {
                *known = Estimate::non_negative(values[at], error);
            }
            for (sum, by) in derivatives.iter_mut().zip(self.perturbations) {
                let change = by.of_reward(ctmc, &self.rewards.list[slot].rate)?;
                let own = expected(system, &change);
                sum.value += own.value;
                sum.noise += own.noise;
            }
            slopes.derivatives[slot] = derivatives;
        }
        Ok(())
    }

    /// For each member that is needed and each parameter, how the member changes through the rates.
    fn through_rates(
        &self,
        ctmc: &mut Ctmc,
        solved: &mut RewardSystem,
    ) -> Result<Vec<Vec<Derivative>>> {
        let Self {
            perturbations,
            needed,
            accuracy,
            ..
        } = *self;
        adjoint::improve_forward(solved, accuracy)?;
        let moving = || (perturbations.iter().enumerate()).filter(|(_, by)| by.moves_rates);
        let layout = &solved.system.layout;
        let changes: Vec<_> = moving()
            .map(|(_, by)| RateChange::new(layout, &by.rates))
            .collect();
        let mut members = Vec::new();
        for slot in solved.members.clone() {
            let mut derivatives = Vec::new();
            if needed.contains(&slot) {
                derivatives.resize(perturbations.len(), Derivative::default());
                let reward = &self.rewards.list[slot].function;
                let found = adjoint::through_rates(solved, &changes, reward, accuracy)?;
                (moving().zip(found)).for_each(|((at, _), found)| derivatives[at] = found);
            }
            members.push(derivatives);
        }

        let values = solved.sums.read(&solved.system.x);
        let accuracy = accuracy.max(FINEST);
        for (at, by) in moving() {
            let is_swamped = |(derivatives, value): (&Vec<Derivative>, &f64)| {
                let own = derivatives.get(at);
                own.is_some_and(|own| own.noise > accuracy * value.max(own.value.abs()))
            };
            if !members.iter().zip(&values).any(is_swamped) {
                continue;
            }
            let found = match differences::through_rates(ctmc, solved, by, accuracy, self.options) {
                Err(error) if error.kind() == ErrorKind::Accuracy => continue,
                found => found?,
            };
            for (derivatives, found) in members.iter_mut().zip(found) {
                if let Some(own) = derivatives.get_mut(at) {
                    own.improve(found);
                }
            }
        }
        Ok(members)
    }
}

/// The sum of `function`, of either sign, against the solution.
fn expected(system: &LinearSystem, function: &Function) -> Derivative {
    if function.products.is_empty() {
        return Derivative::default();
    }
    let mut table = Vector::zeros(system.x.len());
    system.layout.tabulate(function, &mut table);
    let gross = sum_of_pairs(&system.x, &table, |x, entry| x * entry.abs());
    Derivative {
        value: dot(&system.x, &table),
        noise: (system.accuracy.error + 8.0 * ROUNDING) * gross,
    }
}
