//! CSL inside other formulas: thresholds and comparisons become sets.

use std::sync::Arc;

use kronmark_kronecker::Layout;
use kronmark_mdd::Node;

use super::complements::without_complements;
use super::{Checker, reward_of};
use crate::analysis::accuracy::{Estimate, for_operands};
use crate::analysis::ctmc::member;
use crate::analysis::rewards::{ResolvedMeasure, gains_and_losses};
use crate::analysis::value_vector::ValueVector;
use crate::error::{Error, Result};
use crate::model::{Csl, Expr, Filter, Formula, Measure, Op, Query, Reward};

/// An expression in every marking: arithmetic on computed values.
pub(super) struct Pointwise {
    pub layout: Arc<Layout>,
    /// It reads operand `i` as slot `i`.
    arithmetic: Expr,
    operands: Vec<Operand>,
}

enum Operand {
    Vector(ValueVector),
    /// That of a filter, which is the same in every marking.
    Global(Estimate),
}

impl Pointwise {
    pub fn at(&self, state: usize) -> Estimate {
        Estimate::of(&self.arithmetic, &|leaf| match leaf {
            Expr::Slot(slot) => match &self.operands[*slot as usize] {
                Operand::Vector(vector) => vector.at(state),
                Operand::Global(estimate) => *estimate,
            },
            _ => Estimate::exact(f64::NAN),
        })
    }
}

/// Whether `leaf` is a number that a solver finds, and so has an error.
fn is_value(leaf: &Expr) -> bool {
    let Expr::Query(query) = leaf else {
        return false;
    };
    match &**query {
        Query::Filter(filter, property, _) if !query.is_condition() => {
            *filter != Filter::Count && property.any_leaf(&mut is_value)
        }
        query => matches!(query, Query::Value(_)),
    }
}

/// The next tolerance to try where values are too close to tell apart, if there is one.
pub(super) fn tighter(tolerance: f64) -> Option<f64> {
    const TIGHTEST: f64 = 1e-12;
    (tolerance > TIGHTEST).then(|| (tolerance / 1e3).max(TIGHTEST))
}

impl Checker<'_> {
    /// The markings in which `condition` holds.
    pub fn satisfying(&mut self, condition: &Expr) -> Result<Node> {
        let plain = self.without_csl(&self.ctmc.model.bind(condition))?;
        self.ctmc.reachable.satisfying(&plain)
    }

    /// The name of each condition, and the markings in which it holds.
    pub fn named_sets<'a>(&mut self, conditions: &'a [Measure]) -> Result<Vec<(&'a str, Node)>> {
        let named = |it: &'a Measure| Ok((it.name.as_str(), self.satisfying(&it.expr)?));
        conditions.iter().map(named).collect()
    }

    pub fn resolve_measures(&mut self, measures: &[Measure]) -> Vec<ResolvedMeasure> {
        let resolve = |measure: &Measure| ResolvedMeasure {
            name: measure.name.clone(),
            formula: self.resolve_measure(measure),
        };
        measures.iter().map(resolve).collect()
    }

    fn resolve_measure(&mut self, Measure { name, expr }: &Measure) -> Result<Formula> {
        let mut formula = Formula::new(&[Measure {
            name: name.clone(),
            expr: without_complements(expr),
        }])?;
        for expectation in &mut formula.expectations {
            self.resolve_reward(&mut expectation.reward)?;
        }
        Ok(formula)
    }

    fn resolve_reward(&mut self, reward: &mut Reward) -> Result<()> {
        reward.rate = self.resolve(&reward.rate)?;
        for (_, impulse) in &mut reward.impulses {
            *impulse = self.resolve(impulse)?;
        }
        Ok(())
    }

    /// What the reward `expr` earns for each time unit in a marking.
    pub(super) fn reward_rate(&mut self, expr: &Expr) -> Result<Expr> {
        let mut reward = reward_of(expr)?;
        self.resolve_reward(&mut reward)?;
        Ok(self.ctmc.reward_rate(&reward))
    }

    /// Replaces every CTL and CSL condition in `expr` by its set. Parameters outside them stay.
    pub fn resolve(&mut self, expr: &Expr) -> Result<Expr> {
        match expr {
            _ if !expr.any_leaf(&mut |leaf| matches!(leaf, Expr::Query(_))) => Ok(expr.clone()),
            _ if is_value(expr) => Err(Error::input("`=?` cannot stand inside a measure")
                .with_help("give it a threshold, as in `P>0.5 [...]`, or use `check`")),
            Expr::Apply(op, operands)
                if !(op.is_condition() && operands.iter().any(reads_value)) =>
            {
                let operands = operands.iter().map(|operand| self.resolve(operand));
                Ok(Expr::apply(*op, operands.collect::<Result<Vec<_>>>()?))
            }
            _ => {
                let plain = self.without_csl(&self.ctmc.model.bind(expr))?;
                self.ctmc.reachable.resolve(&plain)
            }
        }
    }

    pub(super) fn pointwise(&mut self, expr: &Expr, tolerance: f64) -> Result<Pointwise> {
        let layout = ValueVector::layout(self.ctmc)?;
        let expr = without_complements(&self.ctmc.model.bind(expr));
        let options = for_operands(self.options, tolerance);
        let mut operands = Vec::new();
        let arithmetic = self.with(&options).take_operands(&expr, &mut operands)?;
        Ok(Pointwise {
            layout,
            arithmetic,
            operands,
        })
    }

    /// Makes an operand of each computed value in `expr` and of each largest part without one, and
    /// puts slots for them.
    fn take_operands(&mut self, expr: &Expr, taken: &mut Vec<Operand>) -> Result<Expr> {
        let operand = match expr {
            Expr::Const(_) => return Ok(expr.clone()),
            Expr::Query(query) if let Query::Value(csl) = &**query => {
                if let Some(difference) = self.gains_less_losses(csl, taken)? {
                    return Ok(difference);
                }
                Operand::Vector(self.value_vector(csl)?)
            }
            Expr::Query(query)
                if let Query::Filter(filter, property, among) = &**query
                    && is_value(expr) =>
            {
                Operand::Global(self.filter(*filter, property, among)?)
            }
            Expr::Apply(op, operands) if reads_value(expr) => {
                let operands = operands.iter().map(|it| self.take_operands(it, taken));
                return Ok(Expr::apply(*op, operands.collect::<Result<Vec<_>>>()?));
            }
            _ => {
                let plain = self.resolve(expr)?;
                Operand::Vector(ValueVector::exact(self.ctmc, &plain)?)
            }
        };
        Ok(slot_for(operand, taken))
    }

    /// An expected reward that can be negative, as the difference of two that cannot. Backward
    /// solves need those for their relative errors.
    fn gains_less_losses(&mut self, csl: &Csl, taken: &mut Vec<Operand>) -> Result<Option<Expr>> {
        let (written, rate) = match csl {
            Csl::Probability(_) => return Ok(None),
            Csl::Cumulative(_, time) if self.time(time)?.is_infinite() => return Ok(None),
            Csl::Instant(reward, _) => (reward, self.resolve(&reward_of(reward)?.rate)?),
            Csl::LongRun(reward) | Csl::Cumulative(reward, _) | Csl::UntilReached(reward, _) => {
                (reward, self.reward_rate(reward)?)
            }
        };
        if !self.ctmc.is_ever_negative(&rate)? {
            return Ok(None);
        }
        let mut reward = reward_of(written)?;
        self.resolve_reward(&mut reward)?;
        let mut part = |side: fn((Expr, Expr)) -> Expr| -> Result<Expr> {
            let part = with_each_term(&reward, |term| side(gains_and_losses(term)));
            let values = self.value_vector(&csl.with_reward(part))?;
            Ok(slot_for(Operand::Vector(values), taken))
        };
        let (gains, losses) = (part(|both| both.0)?, part(|both| both.1)?);
        // Where a goal may be missed, both are infinite, and so is the whole.
        let is_finite = Expr::apply(Op::Lt, [gains.clone(), Expr::number(f64::INFINITY)]);
        Ok(Some(is_finite.choose(gains.clone() - losses, gains)))
    }

    /// Replaces the CSL in the condition `expr`, whose parameters are bound, so that only CTL and
    /// sets are left.
    pub(super) fn without_csl(&mut self, expr: &Expr) -> Result<Expr> {
        if reads_value(expr) {
            return self.decide(&expr.clone().truth()).map(member);
        }
        expr.try_substitute(|leaf| match leaf {
            Expr::Query(query) => self.query_without_csl(query).map(Some),
            _ => Ok(None),
        })
    }

    fn query_without_csl(&mut self, query: &Query) -> Result<Expr> {
        match query {
            Query::Threshold(csl, relation, bound) => {
                self.ctmc.require_markovian()?;
                if let Some(set) = self.qualitative(csl, *relation, bound)? {
                    return Ok(member(set));
                }
                let value = Expr::query(Query::Value(csl.clone()));
                self.decide(&relation.compare(value, bound.clone()))
                    .map(member)
            }
            Query::Filter(filter, property, among) if filter.is_global() => {
                Ok(Expr::number(self.filter(*filter, property, among)?.value))
            }
            Query::Filter(filter, property, among) => {
                self.optimal_markings(*filter, property, among).map(member)
            }
            query if query.is_of_a_run() => {
                let message =
                    "a condition cannot hold `throughput`, `mean`, `accumulated` or the like";
                Err(Error::input(message).with_help("ask `steady` or `transient` for those"))
            }
            _ => {
                let mut failure = None;
                let inner = query.map(&mut |operand| {
                    self.without_csl(operand).unwrap_or_else(|error| {
                        failure.get_or_insert(error);
                        Expr::ZERO
                    })
                });
                failure.map_or(Ok(Expr::query(inner)), Err)
            }
        }
    }

    /// The markings in which `condition`, which reads computed values, holds.
    fn decide(&mut self, condition: &Expr) -> Result<Node> {
        let mut tolerance = self.options.tolerance;
        loop {
            let verdicts = self.pointwise(condition, tolerance)?;
            let halves = self.ctmc.halves()?;
            let each = || {
                let states = verdicts.layout.pairs().enumerate();
                states.map(|(state, pair)| (verdicts.at(state), pair))
            };
            let Some((_, undecided)) = each().find(|(it, _)| it.range.low != it.range.high) else {
                let mut paths = Vec::new();
                for (verdict, pair) in each() {
                    self.log.rests_on_estimate |= !verdict.is_proved();
                    paths.extend((verdict.range.low == 1.0).then(|| halves.path(&pair)));
                }
                return self.ctmc.reachable.set_of(&paths);
            };
            tolerance = tighter(tolerance).ok_or_else(|| {
                let mut marking = self.ctmc.model.initial_marking();
                halves.decoder()(&undecided, &mut marking);
                let marking = self.ctmc.model.describe(&marking);
                Error::accuracy(format!(
                    "in the marking {marking} a value is too close to its threshold to decide"
                ))
            })?;
        }
    }
}

fn reads_value(expr: &Expr) -> bool {
    expr.any_leaf(&mut is_value)
}

fn slot_for(operand: Operand, taken: &mut Vec<Operand>) -> Expr {
    taken.push(operand);
    Expr::Slot(taken.len() as u32 - 1)
}

/// `reward` as an expression, with `change` made to its rate and to each impulse.
fn with_each_term(reward: &Reward, change: impl Fn(&Expr) -> Expr) -> Expr {
    let impulses = (reward.impulses.iter())
        .map(|(event, impulse)| change(impulse) * Expr::query(Query::Throughput(*event)));
    change(&reward.rate) + Expr::sum(impulses)
}
