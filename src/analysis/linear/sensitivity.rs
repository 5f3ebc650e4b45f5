//! Derivatives of values without a time.
//!
//! An expected reward `x · f` changes through its reward, by `x · f′`, and through the rates. That
//! part comes from the [`adjoint`] method, or where that fails from [`differences`].

use kronmark_kronecker::{Function, Operator, RewardSums};

use super::{RewardSystem, adjoint, differences};
use crate::analysis::accuracy::{Estimates, Finding, LEAST_TOLERANCE};
use crate::analysis::ctmc::Ctmc;
use crate::analysis::derivatives::{Derivative, Perturbation, attach_derivatives, gradient};
use crate::analysis::log::Log;
use crate::analysis::rewards::{ExpectedRewards, Target};
use crate::error::{ErrorKind, Result};
use crate::model::Expr;
use crate::options::Options;
use crate::solve::{NEGLIGIBLE, ROUNDING, Readout, dot, sum_of_pairs};

/// Values that have been found, and are to be differentiated.
pub(super) struct Differentiation<'a> {
    pub rewards: &'a ExpectedRewards,
    pub targets: &'a [Target],
    pub estimates: Estimates<'a>,
    pub options: &'a Options,
}

/// How one system changes with each parameter.
struct Perturbed<'a> {
    perturbations: &'a [Perturbation],
    /// `Q′`
    generators: Vec<Operator>,
    /// `f′` for each member.
    rewards: Vec<RewardSums>,
    /// The change of each member through the rates, once the adjoint method has failed.
    differences: Option<Vec<Vec<Derivative>>>,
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
        let perturbations = Perturbation::all(ctmc, log)?;
        if perturbations.is_empty() {
            return Ok(());
        }
        let direct = |expr: &Expr, by: &Perturbation| Derivative {
            value: self.estimates.of(&by.of(expr)).value,
            noise: 0.0,
        };
        let mut open = Vec::new();
        for (target, finding) in self.targets.iter().zip(findings) {
            if let Ok(expr) = &target.expr {
                let so_far: Vec<_> = perturbations.iter().map(|by| direct(expr, by)).collect();
                open.push((expr, finding, so_far));
            }
        }
        for system in systems {
            let mut perturbed = self.perturb(ctmc, system, &perturbations)?;
            for (expr, finding, so_far) in &mut open {
                let size = finding.outcome.value.number().abs();
                match self.add_share(ctmc, system, &mut perturbed, expr, size, so_far) {
                    Err(error) if error.kind() == ErrorKind::Accuracy => finding.withdraw(error),
                    other => other?,
                }
            }
        }
        for (_, finding, derivatives) in open {
            attach_derivatives(finding, &perturbations, &derivatives, self.options);
        }
        Ok(())
    }

    fn perturb<'a>(
        &self,
        ctmc: &mut Ctmc,
        RewardSystem {
            system, members, ..
        }: &RewardSystem,
        perturbations: &'a [Perturbation],
    ) -> Result<Perturbed<'a>> {
        let mut generators = Vec::new();
        let mut rewards = Vec::new();
        for by in perturbations {
            generators.push(Operator::new(
                &system.layout,
                &by.rates,
                &Function::default(),
            ));
            let functions = members
                .iter()
                .map(|&slot| by.of_reward(ctmc, &self.rewards.list[slot].rate))
                .collect::<Result<Vec<_>>>()?;
            rewards.push(RewardSums::new(&system.layout, &functions));
        }
        Ok(Perturbed {
            perturbations,
            generators,
            rewards,
            differences: None,
        })
    }

    /// Adds to the `derivatives` of `expr`, whose value has this `size`, what one system makes of
    /// them.
    fn add_share(
        &self,
        ctmc: &mut Ctmc,
        solved: &mut RewardSystem,
        perturbed: &mut Perturbed,
        expr: &Expr,
        size: f64,
        derivatives: &mut [Derivative],
    ) -> Result<()> {
        let gradient = gradient(expr, self.estimates);
        let weights: Vec<_> = solved.members.iter().map(|&slot| gradient[slot]).collect();
        if !size.is_finite() || weights.iter().all(|&weight| weight == 0.0) {
            return Ok(());
        }
        let shares = self.through_rates(ctmc, solved, perturbed, &weights, size)?;
        let RewardSystem { system, sums, .. } = solved;
        // The two parts may cancel, as they do for a throughput that a parameter hardly limits.
        let tighter = (self.options.tolerance / 100.0).max(LEAST_TOLERANCE);
        system.solve(Readout::Sums(sums), tighter)?;
        for ((sum, share), own) in derivatives.iter_mut().zip(shares).zip(&perturbed.rewards) {
            sum.value += share.value + dot(&weights, &own.read(&system.x));
            sum.noise += share.noise + 4.0 * ROUNDING * share.value.abs();
        }
        Ok(())
    }

    /// For each parameter, how the members' sum with these `weights` changes through the rates.
    fn through_rates(
        &self,
        ctmc: &mut Ctmc,
        solved: &mut RewardSystem,
        perturbed: &mut Perturbed,
        weights: &[f64],
        size: f64,
    ) -> Result<Vec<Derivative>> {
        if perturbed.differences.is_none() {
            let mut reward = Function::default();
            for (&slot, &weight) in solved.members.iter().zip(weights) {
                reward.add(weight, &self.rewards.list[slot].function);
            }
            let (changes, tolerance) = (&perturbed.generators, self.options.tolerance);
            // A value of zero has no size of its own, so that of its terms stands in.
            let values = solved.sums.read(&solved.system.x);
            let terms = sum_of_pairs(weights, &values, |weight, value| (weight * value).abs());
            let size = if size > 0.0 { size } else { terms + NEGLIGIBLE };
            if let Some(found) = adjoint::through_rates(solved, changes, &reward, size, tolerance)?
            {
                return Ok(found);
            }
            let of_members = |by| differences::through_rates(ctmc, solved, by, self.options);
            let found = perturbed.perturbations.iter().map(of_members);
            perturbed.differences = Some(found.collect::<Result<_>>()?);
        }
        let weighted = |members: &Vec<Derivative>| {
            let mut sum = Derivative::default();
            for (member, weight) in members.iter().zip(weights) {
                sum.value += weight * member.value;
                sum.noise += weight.abs() * member.noise;
            }
            sum
        };
        Ok(perturbed
            .differences
            .iter()
            .flatten()
            .map(weighted)
            .collect())
    }
}
