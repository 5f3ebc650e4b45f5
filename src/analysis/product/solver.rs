//! Asks each part for its terms and the chances of its classes, and puts those together.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::circuit::Circuit;
use super::dual::Dual;
use super::integral::{integrals, whole_integral};
use super::terms::Summand;
use crate::analysis::accuracy::{Estimate, Finding, for_operands};
use crate::analysis::derivatives::{Derivative, Slopes};
use crate::analysis::inquiry::Inquiry;
use crate::analysis::log::Log;
use crate::analysis::perturbation::Variation;
use crate::analysis::reward_solver::RewardSolver;
use crate::analysis::state_space::StateSpace;
use crate::error::Result;
use crate::model::{Event, Expr, Measure, Model, ParamId, Query, Timing};
use crate::options::Options;
use crate::reduce::IndependentParts;

/// An expected reward that is wanted of the whole.
pub(super) struct Wish {
    pub summands: Vec<Summand>,
    pub is_accumulated: bool,
}

impl Wish {
    /// Whether it takes a quadrature. Without times, it is accumulated for ever.
    pub fn is_integral(&self, has_times: bool) -> bool {
        self.is_accumulated
            && (!has_times
                || self
                    .summands
                    .iter()
                    .any(|it| matches!(it, Summand::Joint(_))))
    }
}

/// `measures` at some times, or else in the long run.
pub(super) fn inquiry(measures: Vec<Measure>, times: Option<&[f64]>) -> Inquiry {
    match times {
        Some(times) => Inquiry::AtTimes(measures, times.to_vec()),
        None => Inquiry::LongRun(measures),
    }
}

/// That at which the initial marking is left.
fn first_rate(model: &Model) -> f64 {
    let initial = model.initial_marking();
    let value = |expr: &Expr| model.bind(expr).value(&initial);
    let rate = |event: &Event| match &event.timing {
        Timing::Exponential { rate } => value(rate),
        _ => f64::INFINITY,
    };
    let enabled = model.events.iter().filter(|it| value(&it.guard) != 0.0);
    enabled.map(rate).sum()
}

/// A wish as the parts are asked for it.
#[derive(Default)]
struct Recipe {
    /// Each with its part.
    terms: Vec<(usize, Expr)>,
    circuits: Vec<Circuit>,
    is_integral: bool,
}

pub(super) struct ProductSolver<'a, S> {
    parts: PartSpaces<'a, S>,
    recipes: Vec<Recipe>,
    times: Option<&'a [f64]>,
    /// For each time each wish, and the tolerance that they were found to.
    last: (Vec<Vec<Dual>>, f64),
}

struct PartSpaces<'a, S> {
    model: &'a Model,
    spaces: &'a mut [S],
    /// For each part, the first that behaves alike, and answers for it.
    first_alike: Vec<usize>,
    options: &'a Options,
    /// Whether every part has given a derivative by each parameter.
    is_differentiable: Vec<bool>,
}

impl<'a, S: StateSpace> ProductSolver<'a, S> {
    /// `None` if some circuit cannot be had.
    pub fn new(
        (model, parts): (&'a Model, &IndependentParts),
        (spaces, first_alike): (&'a mut [S], Vec<usize>),
        wishes: &[Wish],
        times: Option<&'a [f64]>,
        options: &'a Options,
    ) -> Result<Option<Self>> {
        let mut recipes = Vec::new();
        for wish in wishes {
            let is_integral = wish.is_integral(times.is_some());
            let mut recipe = Recipe {
                is_integral,
                ..Recipe::default()
            };
            let as_measure = if wish.is_accumulated && !is_integral {
                Query::Accumulated
            } else {
                Query::Mean
            };
            for summand in &wish.summands {
                match summand {
                    Summand::Local(part, reward) => recipe
                        .terms
                        .push((*part, Expr::query(as_measure(reward.clone())))),
                    Summand::Joint(expr) => {
                        let values_in = &mut |part: usize, exprs: &[Expr]| {
                            spaces[first_alike[part]].values(exprs, options)
                        };
                        let Some(circuit) = Circuit::new(expr, parts, values_in, &options.watch)?
                        else {
                            return Ok(None);
                        };
                        recipe.circuits.push(circuit);
                    }
                }
            }
            recipes.push(recipe);
        }
        let is_differentiable = vec![true; model.parameters.len()];
        let parts = PartSpaces {
            model,
            spaces,
            first_alike,
            options,
            is_differentiable,
        };
        Ok(Some(Self {
            parts,
            recipes,
            times,
            last: (Vec::new(), f64::INFINITY),
        }))
    }

    fn solve(&mut self, tolerance: f64, log: &mut Log) -> Result<()> {
        let (model, parts, times) = (self.parts.model, &mut self.parts, self.times);
        let plain = Vec::from_iter(self.recipes.iter().filter(|it| !it.is_integral));
        let mut rows = parts.means(&plain, times, tolerance, log)?;
        for (at, recipe) in self
            .recipes
            .iter()
            .enumerate()
            .filter(|it| it.1.is_integral)
        {
            let mut mean = |times: Option<&[f64]>| -> Result<Vec<Dual>> {
                Ok(parts
                    .means(&[recipe], times, tolerance / 8.0, log)?
                    .concat())
            };
            let column = match times {
                Some(times) => integrals(&mut |at| mean(Some(at)), times, tolerance / 2.0)?,
                None if mean(None)?[0].estimate.value > 0.0 => vec![Dual::constant(f64::INFINITY)],
                None => vec![whole_integral(
                    &mut |at| mean(Some(at)),
                    first_rate(model),
                    tolerance / 2.0,
                )?],
            };
            rows.iter_mut()
                .zip(column)
                .for_each(|(row, value)| row.insert(at, value));
        }
        self.last = (rows, tolerance);
        Ok(())
    }

    fn differentiable(&self) -> impl Iterator<Item = (usize, Variation)> {
        let ids = (0..).zip(&self.parts.is_differentiable).filter(|it| *it.1);
        ids.map(|(id, _)| (id as usize, Variation::new(self.parts.model, ParamId(id))))
    }
}

impl<S: StateSpace> PartSpaces<'_, S> {
    /// For each time, or else once, the mean of each of `recipes`.
    fn means(
        &mut self,
        recipes: &[&Recipe],
        times: Option<&[f64]>,
        tolerance: f64,
        log: &mut Log,
    ) -> Result<Vec<Vec<Dual>>> {
        let circuits = || recipes.iter().flat_map(|it| &it.circuits);
        let mut asked = vec![Vec::<Expr>::new(); self.spaces.len()];
        let classes = circuits()
            .flat_map(|it| &it.layers)
            .flat_map(|it| it.classes.iter().map(|class| (it.part, class)));
        for (part, expr) in recipes
            .iter()
            .flat_map(|it| &it.terms)
            .map(|it| (it.0, &it.1))
            .chain(classes)
        {
            asked[part].push(expr.clone());
        }
        // The errors of the factors of a product add up.
        let factors = circuits().map(|it| it.layers.len()).max().unwrap_or(1);
        let options = &Options {
            sensitivity: self.options.sensitivity,
            absolute: None,
            ..for_operands(self.options, tolerance / (2 * factors) as f64)
        };
        let questions = Vec::from_iter(self.first_alike.iter().copied().zip(asked));
        let mut known = HashMap::new();
        for question @ (part, exprs) in &questions {
            if !known.contains_key(question) {
                known.insert(
                    question,
                    self.ask(*part, exprs.clone(), times, options, log)?,
                );
            }
        }
        let mut answers = Vec::from_iter(questions.iter().map(|it| known[it].iter().cloned()));
        let rounds = 0..times.map_or(1, <[f64]>::len);
        let row = |_| {
            let mut next = |part: usize| answers[part].next().expect("each has been asked for");
            let mut sums = vec![Dual::constant(0.0); recipes.len()];
            for (sum, recipe) in sums.iter_mut().zip(recipes) {
                recipe
                    .terms
                    .iter()
                    .for_each(|term| sum.add(1.0, &next(term.0)));
            }
            for (sum, recipe) in sums.iter_mut().zip(recipes) {
                for circuit in &recipe.circuits {
                    let layers = circuit.layers.iter();
                    let chances =
                        layers.map(|it| it.classes.iter().map(|_| next(it.part)).collect());
                    sum.add(1.0, &circuit.mean(&Vec::from_iter(chances)));
                }
            }
            sums
        };
        Ok(rounds.map(row).collect())
    }

    fn ask(
        &mut self,
        part: usize,
        exprs: Vec<Expr>,
        times: Option<&[f64]>,
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Dual>> {
        if exprs.is_empty() {
            return Ok(Vec::new());
        }
        let name = format!("a mean in part {} of the model", part + 1);
        let measures = exprs.into_iter().map(|expr| Measure {
            name: name.clone(),
            expr,
        });
        let findings = self.spaces[part].ask(&inquiry(measures.collect(), times), options, log)?;
        findings
            .iter()
            .map(|it| self.dual_of(it, options))
            .collect()
    }

    fn dual_of(&mut self, finding: &Finding, options: &Options) -> Result<Dual> {
        let (outcome, mut slopes) = (&finding.outcome, Vec::new());
        let estimate = finding.estimate()?;
        let mut given = outcome.sensitivity.iter().peekable();
        let parameters = self
            .model
            .parameters
            .iter()
            .zip(&mut self.is_differentiable);
        for (parameter, is_differentiable) in parameters.filter(|_| options.sensitivity) {
            let slope = given.next_if(|it| it.0 == parameter.name).map(|it| it.1);
            *is_differentiable &= slope.is_some();
            let value = slope.unwrap_or(0.0);
            let interval = outcome.sensitivity_interval(&parameter.name);
            let noise = interval.map_or(options.tolerance * value.abs(), |(low, high)| high - low);
            slopes.push(Derivative { value, noise });
        }
        Ok(Dual { estimate, slopes })
    }
}

impl<S: StateSpace> RewardSolver for ProductSolver<'_, S> {
    const FINEST: f64 = 1e-10;

    fn estimate(&mut self, tolerance: f64, log: &mut Log) -> Result<Vec<Vec<Estimate>>> {
        let share = if self.parts.options.sensitivity {
            0.1
        } else {
            1.0
        };
        self.solve(share * tolerance, log)?;
        let estimates = |row: &Vec<Dual>| row.iter().map(|it| it.estimate).collect();
        Ok(self.last.0.iter().map(estimates).collect())
    }

    fn variations(&mut self, _: &mut Log) -> Result<Vec<Variation>> {
        Ok(self.differentiable().map(|it| it.1).collect())
    }

    fn slopes(&mut self, accuracy: f64, _: &BTreeSet<usize>, log: &mut Log) -> Result<Vec<Slopes>> {
        let variations = Vec::from_iter(self.differentiable());
        if accuracy < self.last.1 {
            self.solve(accuracy, log)?;
        }
        let scaled = |dual: &Dual| {
            let by = |(id, variation): &(usize, Variation)| {
                let Derivative { value, noise } = dual.slopes.get(*id).copied().unwrap_or_default();
                Derivative {
                    value: value * variation.size,
                    noise: noise * variation.size,
                }
            };
            variations.iter().map(by).collect()
        };
        let of_row = |row: &Vec<Dual>| Slopes {
            slots: row.iter().map(|it| it.estimate).collect(),
            derivatives: row.iter().map(scaled).collect(),
        };
        Ok(self.last.0.iter().map(of_row).collect())
    }
}
