//! Condition numbers: how far a value can move if every rate is off by the same small share, each
//! in the direction that moves it most.
//!
//! If `h` solves Poisson's equation for the value, then raising the rate `q` of a move from `i` to
//! `j` by a share adds that share of `xᵢ q (hⱼ − hᵢ + c)`, where `c` is what the move itself earns.
//! The condition number is the sum of the sizes of these terms, over the size of the value.

use std::cell::Cell;
use std::collections::BTreeMap;

use kronmark_kronecker::{
    Coefficients, Descriptor, Direction, Function, Operator, RightHandSide, Vector,
};

use super::{LinearSystem, RewardSystem};
use crate::analysis::accuracy::{Estimates, Finding, LEAST_TOLERANCE};
use crate::analysis::ctmc::{Ctmc, RewardRate, member};
use crate::analysis::derivatives::gradient;
use crate::analysis::rewards::{ExpectedRewards, Target};
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Options, Solver};
use crate::solve::{RelativeValues, dot, sum_of_pairs};

/// The relative error that is aimed at. A condition number is shown with three digits.
const AIM: f64 = 1e-4;
/// The relative error that is still accepted where rounding keeps it from that.
const ACCEPTED: f64 = 1e-3;
/// Each round of a backward solve leaves a residual this many times smaller than the one before.
const GAIN: f64 = 30.0;

/// Values that have been found, and are to get their condition numbers.
pub(super) struct Conditioning<'a> {
    pub rewards: &'a ExpectedRewards,
    pub targets: &'a [Target],
    pub estimates: Estimates<'a>,
    pub options: &'a Options,
}

/// A condition number, event by event.
struct ConditionShares {
    of_events: Vec<f64>,
    /// The estimated error of their sum.
    error: f64,
}

impl ConditionShares {
    fn total(&self) -> f64 {
        self.of_events.iter().sum()
    }
}

/// What one event does within one system.
struct EventMoves<'a> {
    rates: &'a Descriptor,
    /// The rate at which it earns, relative to the value.
    earning: Function,
    /// The rate at which it leaves the system's set.
    leaving: Function,
}

impl Conditioning<'_> {
    /// Gives a condition number to each finding that has a size to relate it to.
    pub fn attach(
        &self,
        ctmc: &mut Ctmc,
        systems: &mut [RewardSystem],
        findings: &mut [Finding],
    ) -> Result<()> {
        let events = self.estimates.model.event_ids();
        let rates = events.map(|event| ctmc.rates_of(&[event]));
        let rates = rates.collect::<Result<Vec<_>>>()?;
        for (target, finding) in self.targets.iter().zip(findings) {
            let size = finding.outcome.value.number().abs();
            let Ok(expr) = &target.expr else { continue };
            let is_verdict = expr.is_condition() && expr.constant().is_none();
            if is_verdict || !size.is_normal() {
                continue;
            }
            let mut weights = gradient(expr, self.estimates);
            weights.iter_mut().for_each(|weight| *weight /= size);
            match self.parts(ctmc, systems, &rates, &weights) {
                Err(error) if error.kind() == ErrorKind::Accuracy => finding.withdraw(error),
                parts => self.report(&parts?, finding),
            }
        }
        Ok(())
    }

    /// For the sum of the slots with these `weights`. No two systems share a marking.
    fn parts(
        &self,
        ctmc: &mut Ctmc,
        systems: &mut [RewardSystem],
        rates: &[Descriptor],
        weights: &[f64],
    ) -> Result<ConditionShares> {
        let mut sum = ConditionShares {
            of_events: vec![0.0; rates.len()],
            error: 0.0,
        };
        for solved in systems {
            if solved.members.iter().all(|&slot| weights[slot] == 0.0) {
                continue;
            }
            let mut reward = Function::default();
            for &slot in &solved.members {
                reward.add(weights[slot], &self.rewards.list[slot].function);
            }
            let moves = self.moves(ctmc, solved, rates, weights)?;
            let parts = solve(solved, &reward, &moves, self.options)?;
            for (sum, part) in sum.of_events.iter_mut().zip(parts.of_events) {
                *sum += part;
            }
            sum.error += parts.error;
        }
        Ok(sum)
    }

    fn moves<'a>(
        &self,
        ctmc: &mut Ctmc,
        solved: &RewardSystem,
        rates: &'a [Descriptor],
        weights: &[f64],
    ) -> Result<Vec<EventMoves<'a>>> {
        let mut on_entry = Function::default();
        let mut on_firing = vec![Function::default(); rates.len()];
        for &slot in &solved.members {
            let reward = &self.rewards.list[slot];
            match &reward.rate {
                RewardRate::State(_) => {}
                RewardRate::OnEntry(value) => {
                    on_entry.add(weights[slot], &ctmc.signed_function(value)?);
                }
                RewardRate::Firings(event, _) => {
                    on_firing[event.index()].add(weights[slot], &reward.function);
                }
            }
        }
        let outside = match solved.system.start {
            Some(_) => {
                let others = ctmc.complement(solved.system.set)?;
                ctmc.signed_function(&member(others))?
            }
            None => Function::default(),
        };
        let of_event = |(rates, mut earning): (&'a Descriptor, Function)| {
            earning.add(1.0, &rates.before(&on_entry));
            EventMoves {
                rates,
                earning,
                leaving: rates.before(&outside),
            }
        };
        Ok(rates.iter().zip(on_firing).map(of_event).collect())
    }

    fn report(&self, parts: &ConditionShares, finding: &mut Finding) {
        let total = parts.total();
        let allowed = self.options.tolerance.max(ACCEPTED * total);
        if !total.is_finite() || parts.error > allowed {
            let message = format!(
                "the tolerance was not reached: rounding swamps the condition number of `{}`",
                finding.outcome.name
            );
            return finding.withdraw(Error::accuracy(message));
        }
        let mut by_name = BTreeMap::new();
        for (event, part) in self.estimates.model.events.iter().zip(&parts.of_events) {
            *by_name.entry(event.name.clone()).or_insert(0.0) += part;
        }
        // A part that is within the error may be nothing but that.
        let mut ranked: Vec<_> = by_name.into_iter().collect();
        ranked.retain(|&(_, part)| part > parts.error);
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        finding.outcome.condition = Some(if total > parts.error { total } else { 0.0 });
        finding.outcome.condition_by_transition = ranked;
    }
}

/// Solves Poisson's equation for `reward` ever more accurately, until two rounds agree.
fn solve(
    solved: &mut RewardSystem,
    reward: &Function,
    moves: &[EventMoves],
    options: &Options,
) -> Result<ConditionShares> {
    let system = &mut solved.system;
    system.improve(AIM / GAIN)?;
    let mut rewards = Vector::zeros(system.x.len());
    system.layout.tabulate(reward, &mut rewards);
    let mut trial = RelativeValues::new(&system.equations);
    let is_direct = system.equations.solver() == Solver::Lu;
    let mut best = ConditionShares {
        of_events: vec![0.0; moves.len()],
        error: f64::INFINITY,
    };
    let mut goal = AIM / GAIN;
    loop {
        let LinearSystem { equations, x, .. } = &mut *system;
        let residual = Cell::new(0.0);
        let excess = |residuals: &[f64]| {
            residual.set(sum_of_pairs(x, residuals, |x, r| x * r.abs()));
            residual.get() / goal
        };
        if !equations.relative_values(&rewards, x, &mut trial, &excess)? && !is_direct {
            return Ok(best);
        }
        let rounding = dot(x, &trial.rounding(&*equations.chain, &rewards, 0));
        let of_event = |moves| options.watch.check().map(|()| part(system, &trial, moves));
        let of_events = moves.iter().map(of_event).collect::<Result<Vec<_>>>()?;
        let change = sum_of_pairs(&of_events, &best.of_events, |new, old| (new - old).abs());
        best = ConditionShares {
            of_events,
            error: rounding + residual.get() + if is_direct { 0.0 } else { change },
        };
        if is_direct || best.error <= LEAST_TOLERANCE.max(AIM * best.total()) {
            return Ok(best);
        }
        // Nothing is left to improve, so another round would agree.
        if residual.get() <= rounding {
            best.error = 2.0 * rounding;
            return Ok(best);
        }
        goal = rounding.max(residual.get() / GAIN);
    }
}

/// The sum over the markings of the size of one event's term.
fn part(system: &LinearSystem, trial: &RelativeValues, moves: &EventMoves) -> f64 {
    // The common part of `h` is lost only on leaving.
    let mut earning = moves.earning.clone();
    earning.add(-trial.common, &moves.leaving);
    let [mut earned, mut terms] = [(); 2].map(|()| Vector::zeros(system.x.len()));
    system.layout.tabulate(&earning, &mut earned);
    Operator::new(&system.layout, moves.rates, &Function::default()).multiply(
        Direction::Backward,
        Coefficients::GENERATOR,
        RightHandSide::Dense(&earned),
        &trial.values,
        &mut terms,
    );
    sum_of_pairs(&system.x, &terms, |x, term| x * term.abs())
}
