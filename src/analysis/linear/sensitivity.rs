//! Derivatives of values without a time.
//!
//! An expected reward `x · f` changes through its reward, by `x · f′`, and through the rates. That
//! part comes from the [`adjoint`] method, or where that fails from [`differences`].

use std::collections::BTreeSet;

use kronmark_kronecker::{Function, Operator, Vector};

use super::{FINEST, LinearSystem, RewardSystem, adjoint, differences};
use crate::analysis::accuracy::{Estimate, Estimates, Finding, LEAST_TOLERANCE};
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::{ChainRule, Derivative, Slopes};
use crate::analysis::log::Log;
use crate::analysis::perturbation::Perturbation;
use crate::analysis::rewards::{ExpectedRewards, Target};
use crate::error::{ErrorKind, Result};
use crate::options::Options;
use crate::solve::{ROUNDING, dot, sum_of_pairs};

/// Values that have been found, and are to be differentiated.
pub(super) struct Differentiation<'a> {
    pub rewards: &'a ExpectedRewards,
    pub targets: &'a [Target],
    pub estimates: Estimates<'a>,
    pub options: &'a Options,
}

/// One attempt at the derivatives of some slots.
#[derive(Clone, Copy)]
struct Request<'a> {
    perturbations: &'a [Perturbation],
    needed: &'a BTreeSet<usize>,
    accuracy: f64,
}

impl Differentiation<'_> {
    /// Gives each finding its derivatives.
    pub fn attach(
        &self,
        ctmc: &mut Ctmc,
        systems: &mut [RewardSystem],
        findings: &mut [Finding],
        log: &mut Log,
    ) -> Result<()> {
        let perturbations = &Perturbation::all(ctmc, self.rewards, log)?;
        let chain_rule = ChainRule {
            model: self.estimates.model,
            targets: self.targets,
            perturbations,
            options: self.options,
        };
        chain_rule.attach(findings, LEAST_TOLERANCE, |accuracy, needed| {
            let request = Request {
                perturbations,
                needed,
                accuracy,
            };
            let mut slopes = Slopes {
                slots: self.estimates.slots.to_vec(),
                derivatives: vec![Vec::new(); self.rewards.list.len()],
            };
            for solved in &mut *systems {
                if solved.members.iter().any(|slot| needed.contains(slot)) {
                    self.add_slopes(ctmc, solved, request, &mut slopes)?;
                }
            }
            Ok(vec![slopes])
        })?;
        // A solve that was asked too much of has left nothing known of its vector.
        for solved in systems {
            solved.system.improve(self.options.tolerance)?;
        }
        Ok(())
    }

    /// Fills in the members of one system.
    fn add_slopes(
        &self,
        ctmc: &mut Ctmc,
        solved: &mut RewardSystem,
        request: Request,
        slopes: &mut Slopes,
    ) -> Result<()> {
        let through = self.through_rates(ctmc, solved, request)?;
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
            for (sum, by) in derivatives.iter_mut().zip(request.perturbations) {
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
        Request {
            perturbations,
            needed,
            accuracy,
        }: Request,
    ) -> Result<Vec<Vec<Derivative>>> {
        adjoint::improve_forward(solved, accuracy)?;
        let moving = || (perturbations.iter().enumerate()).filter(|(_, by)| by.moves_rates);
        let layout = &solved.system.layout;
        let changes: Vec<_> = moving()
            .map(|(_, by)| Operator::new(layout, &by.rates, &Function::default()))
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
