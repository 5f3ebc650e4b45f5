//! The state space that is a product of independent parts. Each part is asked alone, and the law of
//! the whole is the product of theirs.
//!
//! | Step | Module |
//! |---|---|
//! | an expected reward as terms that single parts can answer | [`terms`] |
//! | a function of several parts, from the chances of what it reads in each | [`circuit`] |
//! | sums and products of estimates with their derivatives | [`dual`] |
//! | what is accumulated, and the mean time of a passage | [`integral`] |
//! | asking the parts | [`solver`] |

mod circuit;
mod dual;
mod integral;
mod solver;
mod terms;

use std::collections::BTreeMap;

use hashbrown::HashMap;

use self::solver::{ProductSolver, Wish};
use self::terms::{Summand, summands};
use super::accuracy::Finding;
use super::check::without_complements;
use super::inquiry::{Inquiry, Passage};
use super::log::Log;
use super::reward_solver::find_values;
use super::rewards::Target;
use super::state_space::StateSpace;
use crate::error::Result;
use crate::model::{Event, Expr, Formula, Measure, Model, Op, Property, Query, Reward};
use crate::options::Options;
use crate::reduce::{IndependentParts, never_reverts};

pub(super) struct Product<'a> {
    model: &'a Model,
    parts: IndependentParts<'a>,
    /// Each part stops once its condition here holds.
    stops: Vec<Expr>,
    /// `None` in the long run, and for the mean time of a passage.
    times: Option<Vec<f64>>,
    /// For each measure, the part that can answer it alone, if there is one.
    homes: Vec<Option<(usize, Measure)>>,
    /// The other measures. They read wish `i` as slot `i`.
    targets: Vec<Target>,
    wishes: Vec<Wish>,
}

impl<'a> Product<'a> {
    /// `None` unless `model` has several parts, and their laws give what is asked.
    pub fn plan(model: &'a Model, inquiry: &Inquiry, options: &Options) -> Option<Self> {
        let parts = IndependentParts::of(model)?;
        let mut product = Self {
            stops: vec![Expr::ZERO; parts.models.len()],
            times: None,
            homes: Vec::new(),
            targets: Vec::new(),
            wishes: Vec::new(),
            model,
            parts,
        };
        product.add(inquiry)?;
        // A circuit holds the values of its parameters.
        let has_parameter = |it: &Summand| matches!(it, Summand::Joint(expr) if expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Param(_))));
        let is_differentiable = !product
            .wishes
            .iter()
            .flat_map(|it| &it.summands)
            .any(has_parameter);
        // A curve that jumps at the ticks of a timetable defeats the quadrature.
        let is_smooth = !(product.integrates() && model.events.iter().any(Event::is_delayed));
        (is_smooth && (is_differentiable || !options.sensitivity)).then_some(product)
    }

    fn add(&mut self, inquiry: &Inquiry) -> Option<()> {
        let has_delay = |part: &&Model| part.events.iter().any(Event::is_delayed);
        match inquiry {
            _ if inquiry.has_start() => None,
            // Two parts with delays may be periodic, and their phases then stay related.
            Inquiry::LongRun(_) | Inquiry::MeanPassage(_)
                if self.parts.models.iter().filter(has_delay).count() > 1 =>
            {
                None
            }
            Inquiry::LongRun(measures) => measures.iter().try_for_each(|it| self.add_measure(it)),
            Inquiry::AtTimes(measures, times) => {
                self.times = Some(times.clone());
                measures.iter().try_for_each(|it| self.add_measure(it))
            }
            Inquiry::PassageBy(passage, times) => {
                self.times = Some(times.clone());
                let has_ended = self.stop_at(passage)?;
                let chance = if passage.is_complemented {
                    !has_ended
                } else {
                    has_ended
                };
                self.add_wish("failed", chance, false)
            }
            Inquiry::MeanPassage(passage)
                if self.parts.models.iter().filter(has_delay).count() == 0 =>
            {
                let ([mode], has_ended) = (&passage.modes[..], self.stop_at(passage)?) else {
                    return None;
                };
                self.add_wish("mtff", !has_ended.clone(), true)?;
                let chance = if passage.is_complemented {
                    !has_ended
                } else {
                    has_ended
                };
                self.add_wish(&mode.name, chance, false)
            }
            Inquiry::Check(properties) if let [only] = &properties[..] => {
                let formula = Ok(without_complements(only.formula.as_ref().ok()?));
                self.add(&Inquiry::of_value(&Property {
                    formula,
                    ..only.clone()
                })?)
            }
            _ => None,
        }
    }

    /// The condition that `passage` has ended, once each part that can end it alone stops there.
    /// `None` unless that condition never turns false again.
    fn stop_at(&mut self, passage: &Passage) -> Option<Expr> {
        let (goal, never_reverts) = (self.model.bind(&passage.goal()), never_reverts(self.model));
        if goal.has_query(&|_| true) {
            return None;
        }
        for way in goal.operands_of(Op::Or) {
            match self.parts.home_of(way) {
                Some(part) => {
                    self.stops[part] =
                        Expr::any([self.stops[part].clone(), self.parts.translate(way)])
                }
                None if never_reverts(way) => {}
                None => return None,
            }
        }
        Some(goal)
    }

    fn add_wish(&mut self, name: &str, rate: Expr, is_accumulated: bool) -> Option<()> {
        let slot = self.slot_for(&Reward::of_parts(rate, []), is_accumulated)?;
        self.targets.push(Target::new(name, slot));
        self.homes.push(None);
        Some(())
    }

    fn add_measure(&mut self, measure: &Measure) -> Option<()> {
        let is_plain = |it: &Query| {
            matches!(
                it,
                Query::Mean(_) | Query::Accumulated(_) | Query::Throughput(_)
            )
        };
        if measure.expr.has_query(&|it| !is_plain(it)) {
            return None;
        }
        if let Some(part) = self.parts.home_of(&measure.expr) {
            let (name, expr) = (measure.name.clone(), self.parts.translate(&measure.expr));
            self.homes.push(Some((part, Measure { name, expr })));
            return Some(());
        }
        let horizon = self.times.iter().flatten().copied().reduce(f64::max);
        let formula = Formula::new(std::slice::from_ref(measure))
            .ok()?
            .folded(self.model, horizon);
        let expr = formula.values[0].try_substitute(|leaf| match leaf {
            Expr::Slot(at) => {
                let expectation = &formula.expectations[*at as usize];
                let has_time = self.times.is_some() || !expectation.accumulated;
                let slot = self.slot_for(&expectation.reward, expectation.accumulated);
                slot.filter(|_| has_time).map(Some).ok_or(())
            }
            _ => Ok(None),
        });
        self.targets.push(Target::new(&measure.name, expr.ok()?));
        self.homes.push(None);
        Some(())
    }

    /// The gains of `reward` less its losses.
    fn slot_for(&mut self, reward: &Reward, is_accumulated: bool) -> Option<Expr> {
        let both = summands(
            self.model,
            &self.parts,
            reward,
            is_accumulated && self.times.is_some(),
        )?;
        let [gains, losses] = both.map(|summands| {
            if summands.is_empty() {
                return Expr::ZERO;
            }
            self.wishes.push(Wish {
                summands,
                is_accumulated,
            });
            Expr::Slot(self.wishes.len() as u32 - 1)
        });
        Some(gains - losses)
    }

    /// Whether some value is an integral over time of what the parts give.
    pub fn integrates(&self) -> bool {
        self.wishes
            .iter()
            .any(|it| it.is_integral(self.times.is_some()))
    }

    /// Those that [`Self::ask`] needs the state spaces of.
    pub fn models(&self) -> Vec<Model> {
        let each = self.parts.models.iter().zip(&self.stops);
        each.map(|(model, stop)| model.stopped_at(stop)).collect()
    }

    /// For each part, the first that differs from it only in its names.
    fn first_alike(&self) -> Vec<usize> {
        let mut firsts = HashMap::new();
        let parts = self.parts.models.iter().zip(&self.stops).enumerate();
        let first = |(part, (model, stop)): (usize, (&Model, &Expr))| {
            let places = model.variables.iter().map(|it| (it.initial, it.range));
            let events = (model.events.iter()).map(|it| {
                (
                    it.guard.clone(),
                    it.updates.clone(),
                    it.varying_weights.clone(),
                    it.timing.clone(),
                )
            });
            let behaviour = (Vec::from_iter(places), Vec::from_iter(events), stop.clone());
            *firsts.entry(behaviour).or_insert(part)
        };
        parts.map(first).collect()
    }

    /// `None` if a function of several parts turns out to have too many cases.
    pub fn ask(
        &self,
        inquiry: &Inquiry,
        spaces: &mut [impl StateSpace],
        options: &Options,
        log: &mut Log,
    ) -> Result<Option<Vec<Finding>>> {
        let times = self.times.as_deref();
        let count = spaces.len();
        let Some(solver) = ProductSolver::new(
            (self.model, &self.parts),
            (spaces, self.first_alike()),
            &self.wishes,
            times,
            options,
        )?
        else {
            return Ok(None);
        };
        log.reduces(format!("{count} independent parts are solved alone"));
        let asked = (&self.targets[..], times.unwrap_or_default());
        let mut joint = find_values(solver, self.model, asked, options, log)?.into_iter();

        let mut by_part = BTreeMap::<usize, Vec<Measure>>::new();
        for (part, measure) in self.homes.iter().flatten() {
            by_part.entry(*part).or_default().push(measure.clone());
        }
        let mut own = BTreeMap::new();
        for (part, measures) in by_part {
            own.insert(
                part,
                spaces[part]
                    .ask(&solver::inquiry(measures, times), options, log)?
                    .into_iter(),
            );
        }
        let found = self
            .homes
            .iter()
            .cycle()
            .zip(inquiry.results())
            .map(|(home, (name, time))| {
                let mut finding = match home {
                    Some((part, _)) => own.get_mut(part)?.next()?,
                    None => joint.next()?,
                };
                finding.outcome.name = name.to_owned();
                Some(finding.at(time))
            });
        Ok(found.collect())
    }
}
