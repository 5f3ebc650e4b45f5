//! CSL in the initial marking of an unbounded net. Each value gets a finite part of its own.

use super::UnboundedNet;
use super::scope::{Horizon, Quantity, Scope, as_expr};
use super::truncation::FinitePart;
use crate::analysis::accuracy::{Estimates, Finding, for_operands, refine};
use crate::analysis::check::{Checker, without_complements};
use crate::analysis::log::Log;
use crate::analysis::rewards::Target;
use crate::answer::Value;
use crate::error::{Error, Result};
use crate::model::{
    Csl, Enabling, Expectation, Expr, Filter, Measure, Property, Query, Report, Reward, Temporal,
};
use crate::options::Options;

impl UnboundedNet {
    pub(super) fn check(
        &self,
        properties: &[Property],
        options: &Options,
        log: &mut Log,
    ) -> Vec<Finding> {
        let check = |property: &Property| {
            let found = self.property(property, options, log);
            let mut finding = found.unwrap_or_else(|error| Finding::missing(&property.name, error));
            if let (Value::Number(number), true) = (finding.outcome.value, property.is_condition) {
                finding.outcome.value = Value::Truth(number != 0.0);
            }
            finding
        };
        properties.iter().map(check).collect()
    }

    fn property(&self, property: &Property, options: &Options, log: &mut Log) -> Result<Finding> {
        if property.report != Report::Initial {
            return Err(self.refusal.clone());
        }
        let name = &property.name;
        let mut values = Vec::new();
        let arithmetic = self.in_initial_marking(&property.formula.clone()?, &mut values)?;
        match (&arithmetic, &values[..]) {
            // Without a value it is a matter for CTL, which needs all markings.
            (_, []) => return Err(self.refusal.clone()),
            (Expr::Slot(_), [only]) => return self.value(name, only, options, log),
            _ => {}
        }
        let targets = [Target::new(name, arithmetic)];
        let plain = &for_operands(options, options.tolerance);
        let mut findings = refine(&targets, plain, |tolerance| {
            let tighter = &for_operands(options, tolerance);
            let estimate = |csl| self.value(name, csl, tighter, log)?.estimate();
            let slots = &values.iter().map(estimate).collect::<Result<Vec<_>>>()?;
            let model = &self.model;
            Ok(Estimates { model, slots }.assess(&targets, options))
        })?;
        Ok(findings.remove(0))
    }

    /// `formula` as arithmetic on slots, one for each of what is added to `values`.
    fn in_initial_marking(&self, formula: &Expr, values: &mut Vec<Csl>) -> Result<Expr> {
        without_complements(formula).try_substitute(|leaf| {
            let query = match leaf {
                Expr::Var(id) => {
                    let tokens = self.model.variables[id.index()].initial;
                    return Ok(Some(Expr::number(tokens as f64)));
                }
                Expr::Query(query) => &**query,
                _ => return Ok(None),
            };
            let mut slot_for = |csl: &Csl| {
                values.push(csl.clone());
                Expr::Slot(values.len() as u32 - 1)
            };
            Ok(Some(match query {
                Query::Value(csl) => slot_for(csl),
                Query::Threshold(csl, relation, bound) => {
                    relation.compare(slot_for(csl), bound.clone())
                }
                Query::Filter(
                    Filter::State
                    | Filter::First
                    | Filter::Min
                    | Filter::Max
                    | Filter::Average
                    | Filter::Sum,
                    inner,
                    among,
                ) if *among == Expr::query(Query::Initial) => {
                    self.in_initial_marking(inner, values)?
                }
                _ => return Err(self.refusal.clone()),
            }))
        })
    }

    fn value(&self, name: &str, csl: &Csl, options: &Options, log: &mut Log) -> Result<Finding> {
        let mut failure = None;
        let query = Query::Value(csl.clone()).map(&mut |operand| {
            self.local(operand).unwrap_or_else(|error| {
                failure = Some(error);
                Expr::ZERO
            })
        });
        let (None, Query::Value(csl)) = (failure, &query) else {
            return Err(self.refusal.clone());
        };
        let time = |expr: &Expr| self.model.bind(expr).constant().filter(|it| it.is_finite());
        let end = match csl {
            Csl::Instant(_, end) | Csl::Cumulative(_, end) => time(end),
            Csl::Probability(path) => time(&path.span.to),
            Csl::LongRun(_) | Csl::UntilReached(..) => None,
        };
        let asked = |csl: Csl| {
            [Measure {
                name: name.to_owned(),
                expr: Expr::query(Query::Value(csl)),
            }]
        };
        let (horizon, goal, quantity) = self.reach_of(csl, end.as_slice())?;
        let scope = Scope::new(horizon, goal, &asked(csl.clone()), vec![quantity]);
        let mut findings = self.solve(&scope, options, log, &|ctmc, part, options, log| {
            let csl = part.map_or_else(
                || csl.clone(),
                |part| within(part, csl, &scope.quantities[0]),
            );
            let properties = asked(csl).map(Property::from);
            Ok(Checker::new(ctmc, options, log).check(&properties))
        })?;
        Ok(findings.remove(0))
    }

    /// How far `csl` looks, the condition after which nothing matters to it, and what it is. It has
    /// one `end` in time, or none.
    fn reach_of<'a>(&self, csl: &Csl, end: &'a [f64]) -> Result<(Horizon<'a>, Expr, Quantity)> {
        let reward_of = |expr: &Expr| Reward::new(expr).map_err(Error::input);
        let expected = |reward: Reward, accumulated| {
            Quantity::Expected(Expectation {
                reward,
                accumulated,
            })
        };
        let until = |at_rest: Expr| match end {
            [] => Horizon::Rest(at_rest),
            _ => Horizon::Times(end),
        };
        Ok(match csl {
            Csl::LongRun(reward) => (
                Horizon::LongRun,
                Expr::ZERO,
                expected(reward_of(reward)?, false),
            ),
            Csl::Instant(..) if end.is_empty() => {
                return Err(Error::input("`I` needs a finite time"));
            }
            Csl::Instant(reward, _) => {
                let reward = reward_of(&reward_of(reward)?.rate)?;
                (Horizon::Times(end), Expr::ZERO, expected(reward, false))
            }
            Csl::Cumulative(reward, _) => {
                let (reward, enabling) = (reward_of(reward)?, Enabling::new(&self.model));
                let firings = reward.impulses.iter().map(|(id, _)| enabling.of(*id));
                let earns = Expr::any(firings.chain([reward.rate.clone()]));
                (until(!earns), Expr::ZERO, expected(reward, true))
            }
            Csl::UntilReached(reward, goal) => (
                until(goal.clone()),
                goal.clone(),
                expected(reward_of(reward)?, true),
            ),
            Csl::Probability(path) => {
                let (decided, needed) = match &path.shape {
                    Temporal::Next(_) => {
                        return Ok((Horizon::NextFiring, Expr::ZERO, Quantity::Chance(Expr::ONE)));
                    }
                    Temporal::Until(safe, goal) => {
                        (Expr::any([!safe.clone(), goal.clone()]), goal.clone())
                    }
                    Temporal::Globally(safe) => (!safe.clone(), safe.clone()),
                };
                let is_from_the_start = self.model.bind(&path.span.from) == Expr::ZERO;
                let goal = if is_from_the_start {
                    decided
                } else {
                    Expr::ZERO
                };
                let needed = if path.is_negated { Expr::ONE } else { needed };
                (until(Expr::ONE), goal, Quantity::Chance(needed))
            }
        })
    }
}

/// `csl`, which is that `quantity`, as it is asked of `part`.
fn within(part: &FinitePart, csl: &Csl, quantity: &Quantity) -> Csl {
    let Quantity::Expected(Expectation { reward, .. }) = quantity else {
        return csl.clone();
    };
    let mut reward = reward.clone();
    part.adapt(&mut reward);
    match csl.with_reward(as_expr(&reward)) {
        // The part rests after an overflow, which must not make the total infinite.
        Csl::UntilReached(reward, goal) => {
            Csl::UntilReached(reward, Expr::any([goal, part.has_overflowed()]))
        }
        other => other,
    }
}
