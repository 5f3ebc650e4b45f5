//! How each parameter changes the chain and its rewards, and which parameters have no derivative.

use std::collections::BTreeSet;

use kronmark_kronecker::{Descriptor, Function};
use kronmark_mdd::Node;

use super::ctmc::{Ctmc, RewardRate, is_finite};
use super::log::Log;
use super::rewards::ExpectedRewards;
use crate::chain::Sign;
use crate::error::Result;
use crate::model::{EventId, Expr, Model, Op, ParamId};

/// A parameter that values are differentiated by.
#[derive(Clone)]
pub(super) struct Variation {
    pub name: String,
    /// What derivatives by it are scaled by.
    pub size: f64,
    parameter: Expr,
}

impl Variation {
    pub fn new(model: &Model, id: ParamId) -> Self {
        let declared = &model.parameters[id.index()];
        Self {
            name: declared.name.clone(),
            size: if declared.value == 0.0 {
                1.0
            } else {
                declared.value.abs()
            },
            parameter: Expr::Param(id),
        }
    }

    /// The scaled derivative of `expr`, with its slots held fixed.
    pub fn of(&self, expr: &Expr) -> Expr {
        expr.derivative(&self.parameter) * Expr::number(self.size)
    }

    /// `expr` with the parameter greater by `step` times its size.
    pub fn moved(&self, expr: &Expr, step: f64) -> Expr {
        let moved = self.parameter.clone() + Expr::number(step * self.size);
        expr.substitute(&mut |leaf| (*leaf == self.parameter).then(|| moved.clone()))
    }
}

/// How the chain changes with one parameter.
pub(super) struct Perturbation {
    pub variation: Variation,
    /// The scaled derivative of the transition rates.
    pub rates: Descriptor,
    /// Whether any rate depends on it.
    pub moves_rates: bool,
    /// The events whose timing reads it.
    readers: Vec<EventId>,
}

impl Perturbation {
    /// One for each parameter that has derivatives.
    pub fn all(ctmc: &mut Ctmc, rewards: &ExpectedRewards, log: &mut Log) -> Result<Vec<Self>> {
        let model = ctmc.model.clone();
        let halves = ctmc.halves()?;
        let thresholds = thresholds_in_timing(&model);
        let readers = readers_of_parameters(&model);
        let mut perturbations = Vec::new();
        for (id, declared) in (0..).zip(&model.parameters) {
            if declared.structural {
                continue;
            }
            let name = &declared.name;
            let (parameter, readers) = (Expr::Param(ParamId(id)), &readers[id as usize][..]);
            let obstacle = if thresholds.contains(&ParamId(id)) {
                Some("a comparison or a rounding reads it in a rate, a weight or a delay")
            } else if changes_the_graph(ctmc, &parameter, readers)? {
                Some("the least change of it makes a rate appear or jump")
            } else if has_kink(ctmc, rewards, &parameter, readers)? {
                Some("a `min`, `max` or `abs` that reads it is at its corner")
            } else {
                None
            };
            if let Some(obstacle) = obstacle {
                log.note(format!("there is no derivative by `{name}`: {obstacle}"));
                continue;
            }
            let by = Variation::new(&model, ParamId(id));
            let rates = ctmc
                .descriptor_of(&halves, readers, Sign::Any, |rate| by.of(rate))?
                .without_loops();
            let mut intensities = readers
                .iter()
                .filter_map(|id| model.events[id.index()].intensity());
            perturbations.push(Self {
                moves_rates: intensities.any(|rate| by.of(rate) != Expr::ZERO),
                variation: by,
                readers: readers.to_vec(),
                rates,
            });
        }
        Ok(perturbations)
    }

    pub fn variations(all: &[Self]) -> Vec<Variation> {
        all.iter().map(|it| it.variation.clone()).collect()
    }

    /// A step of at most `longest`, either way, by which no rate changes by more than a tenth.
    pub fn safe_step(&self, ctmc: &mut Ctmc, longest: f64) -> Result<f64> {
        let model = ctmc.model.clone();
        let mut step = longest;
        for &id in &self.readers {
            let Some(rate) = model.events[id.index()].intensity() else {
                continue;
            };
            let change = Expr::apply(Op::Abs, [self.variation.of(rate)]);
            loop {
                let tenfold = change.clone() * Expr::number(10.0 * step);
                let is_too_far = Expr::apply(Op::Lt, [rate.clone(), tenfold]);
                let somewhere = Expr::all([ctmc.enabling.of(id), is_too_far]);
                if ctmc.satisfying(&somewhere)? == Node::EMPTY {
                    break;
                }
                step /= 10.0;
            }
        }
        Ok(step)
    }

    /// The scaled derivative of the function of an expected reward.
    pub fn of_reward(&self, ctmc: &mut Ctmc, rate: &RewardRate) -> Result<Function> {
        match rate {
            RewardRate::State(expr) | RewardRate::Firings(_, expr) => {
                ctmc.signed_function(&self.variation.of(expr))
            }
            RewardRate::OnEntry(expr) => {
                let mut sum = ctmc
                    .rates()?
                    .before(&ctmc.signed_function(&self.variation.of(expr))?);
                sum.add(1.0, &self.rates.before(&ctmc.signed_function(expr)?));
                Ok(sum)
            }
        }
    }
}

/// For each parameter, the events whose timing reads it.
fn readers_of_parameters(model: &Model) -> Vec<Vec<EventId>> {
    let mut readers = vec![Vec::new(); model.parameters.len()];
    for (id, event) in model.event_ids().zip(&model.events) {
        let mut read = BTreeSet::new();
        (event.timing.exprs()).for_each(|expr| expr.find_parameters(&mut read));
        read.iter().for_each(|it| readers[it.index()].push(id));
    }
    readers
}

fn thresholds_in_timing(model: &Model) -> BTreeSet<ParamId> {
    let mut found = BTreeSet::new();
    let all = model.events.iter().flat_map(|event| event.timing.exprs());
    all.for_each(|expr| expr.find_thresholds(&mut found));
    found
}

/// Whether some timing or reward changes at one pace if `parameter` rises, and at another if it
/// falls.
fn has_kink(
    ctmc: &mut Ctmc,
    rewards: &ExpectedRewards,
    parameter: &Expr,
    readers: &[EventId],
) -> Result<bool> {
    let model = ctmc.model.clone();
    let mut kinks: Vec<_> = (rewards.list.iter())
        .map(|reward| reward.rate.expr().kink(parameter))
        .collect();
    for &id in readers {
        let event = &model.events[id.index()];
        let where_enabled = |expr: &Expr| Expr::all([ctmc.enabling.of(id), expr.kink(parameter)]);
        kinks.extend(event.timing.exprs().map(where_enabled));
    }
    for kink in kinks.iter().filter(|&kink| *kink != Expr::ZERO) {
        if ctmc.satisfying(kink)? != Node::EMPTY {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether some rate that depends on `parameter` is zero, or has no finite derivative.
fn changes_the_graph(ctmc: &mut Ctmc, parameter: &Expr, readers: &[EventId]) -> Result<bool> {
    let model = ctmc.model.clone();
    for &id in readers {
        let event = &model.events[id.index()];
        let Some(rate) = event.intensity() else {
            continue;
        };
        let derivative = rate.derivative(parameter);
        let appears = Expr::all([!rate.clone(), derivative.clone().truth()]);
        let singular = Expr::any([appears, !is_finite(derivative)]);
        let unopposed = ctmc.enabling.unopposed(id).clone();
        if ctmc.satisfying(&Expr::all([event.guard.clone(), unopposed, singular]))? != Node::EMPTY {
            return Ok(true);
        }
    }
    Ok(false)
}
