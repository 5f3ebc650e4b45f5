//! CTL and CSL properties, judged in the initial marking (Baier, Haverkort, Hermanns and Katoen,
//! 2003).
//!
//! A value that is needed there alone comes from the same forward solves as measures do
//! ([`initial`]). A [`nested`] or filtered one is needed in every marking, and comes from backward
//! solves ([`everywhere`]). Both start from what the graph alone decides ([`phases`]).

mod complements;
mod everywhere;
mod filters;
mod initial;
mod nested;
mod phases;

pub(super) use complements::{csl_of, without_complements};

use super::accuracy::{Estimates, Finding, for_operands, refine};
use super::census;
use super::ctmc::Ctmc;
use super::log::Log;
use super::rewards::Target;
use super::steady;
use crate::answer::Value;
use crate::error::{Error, Result};
use crate::model::{Csl, Expr, Filter, Measure, Property, Query, Report, Reward};
use crate::options::Options;

/// Formulas nest, so the model checker carries along what each of them is checked with.
pub(super) struct Checker<'a> {
    ctmc: &'a mut Ctmc,
    options: &'a Options,
    log: &'a mut Log,
}

/// A property in the initial marking, once all is decided that needs no numbers.
enum Reduced {
    Decided(Box<Finding>),
    /// Arithmetic on long-run values alone, as a measure.
    LongRun(Expr),
    /// Arithmetic and logic on values and filters. It reads query `i` as slot `i`.
    Numerical(Expr, Vec<Query>),
}

fn is_numerical(leaf: &Expr) -> bool {
    matches!(leaf, Expr::Query(query)
        if matches!(**query, Query::Value(_) | Query::Threshold(..) | Query::Filter(..)))
}

fn reward_of(expr: &Expr) -> Result<Reward> {
    Reward::new(expr).map_err(Error::input)
}

impl<'a> Checker<'a> {
    pub fn new(ctmc: &'a mut Ctmc, options: &'a Options, log: &'a mut Log) -> Self {
        Self { ctmc, options, log }
    }

    /// A checker of the same chain under other `options`.
    fn with<'b>(&'b mut self, options: &'b Options) -> Checker<'b> {
        Checker::new(self.ctmc, options, self.log)
    }

    /// One finding for each property. Those that need only the long run share one solve.
    pub fn check(&mut self, properties: &[Property]) -> Vec<Finding> {
        let reduced: Vec<_> = properties
            .iter()
            .map(|property| self.reduce(property))
            .collect();
        let mut long_run = self.long_run_properties(properties, &reduced).into_iter();
        let mut findings = Vec::new();
        for (property, reduced) in properties.iter().zip(reduced) {
            let name = &property.name;
            let found = reduced.and_then(|reduced| match reduced {
                Reduced::Decided(finding) => Ok(*finding),
                Reduced::LongRun(_) => Ok(long_run.next().expect("each has been solved for")),
                Reduced::Numerical(arithmetic, queries) => self.compute(name, arithmetic, &queries),
            });
            let found = found.and_then(|finding| match &property.report {
                Report::Printout(printout) => {
                    self.list(printout, property.is_condition).map(|()| finding)
                }
                _ => Ok(finding),
            });
            let mut finding = found.unwrap_or_else(|error| Finding::missing(name, error));
            let outcome = &mut finding.outcome;
            outcome.time = None;
            if let Value::Number(number) = outcome.value
                && property.is_condition
            {
                outcome.value = Value::Truth(number != 0.0);
                outcome.bounds = None;
                outcome.sensitivity.clear();
                outcome.sensitivity_intervals.clear();
            }
            findings.push(finding);
        }
        findings
    }

    fn reduce(&mut self, property: &Property) -> Result<Reduced> {
        self.ctmc.watch.check()?;
        let (name, expr) = (&property.name, &property.formula.clone()?);
        if property.is_condition && !expr.any_leaf(&mut is_numerical) {
            return Ok(Reduced::Decided(Box::new(self.with_trace(name, expr)?)));
        }
        let mut queries = Vec::new();
        let arithmetic = without_complements(expr)
            .try_substitute(|leaf| self.reduce_leaf(leaf, &mut queries))?;
        let as_mean = |query: &Query| match query {
            Query::Value(Csl::LongRun(reward)) => Some(Expr::query(Query::Mean(reward.clone()))),
            _ => None,
        };
        Ok(
            match queries.iter().map(as_mean).collect::<Option<Vec<_>>>() {
                Some(means) if !means.is_empty() => {
                    Reduced::LongRun(arithmetic.substitute(&mut |leaf| match leaf {
                        Expr::Slot(at) => Some(means[*at as usize].clone()),
                        _ => None,
                    }))
                }
                _ => Reduced::Numerical(arithmetic, queries),
            },
        )
    }

    /// The value of `leaf` in the initial marking, with a slot for what is added to `queries`.
    fn reduce_leaf(&mut self, leaf: &Expr, queries: &mut Vec<Query>) -> Result<Option<Expr>> {
        let mut slot_for = |query: Query| {
            queries.push(query);
            Expr::Slot(queries.len() as u32 - 1)
        };
        let query = match leaf {
            Expr::Var(id) => {
                let initial = self.ctmc.model.variables[id.index()].initial;
                return Ok(Some(Expr::number(initial as f64)));
            }
            Expr::Query(query) => &**query,
            _ => return Ok(None),
        };
        let set = match query {
            Query::Filter(filter, property, among) if self.is_the_initial_marking(among) => {
                // Over one marking a filter changes nothing, and forward solves need less memory.
                let value = match filter {
                    Filter::ArgMin | Filter::ArgMax => Expr::ONE,
                    Filter::Count | Filter::Forall | Filter::Exists => property.clone().truth(),
                    _ => without_complements(property),
                };
                return value
                    .try_substitute(|leaf| self.reduce_leaf(leaf, queries))
                    .map(Some);
            }
            Query::Filter(filter, ..) if !filter.is_global() => self.satisfying(leaf)?,
            Query::Value(_) | Query::Filter(..) => return Ok(Some(slot_for(query.clone()))),
            Query::Threshold(csl, relation, bound) => {
                let Some(set) = self.qualitative(csl, *relation, bound)? else {
                    let value = slot_for(Query::Value(csl.clone()));
                    return Ok(Some(relation.compare(value, bound.clone())));
                };
                set
            }
            _ => self.satisfying(leaf)?,
        };
        Ok(Some(Expr::number(self.ctmc.starts_in(set)?.into())))
    }

    fn is_the_initial_marking(&self, among: &Expr) -> bool {
        *among == Expr::query(Query::Initial) && self.ctmc.model.other_initial_markings.is_empty()
    }

    /// The truth of a CTL formula, with a witness or counterexample if it has one.
    fn with_trace(&mut self, name: &str, formula: &Expr) -> Result<Finding> {
        let plain = self.without_csl(&self.ctmc.model.bind(formula))?;
        let set = self.ctmc.reachable.satisfying(&plain)?;
        let mut trace = self.ctmc.reachable.trace(&plain)?;
        let mut finding = Finding::exact(name, Value::Truth(self.ctmc.starts_in(set)?));
        if let Some([way, around]) = self.ctmc.reachable.lasso(&plain)? {
            finding.outcome.loop_start = (!around.is_empty()).then_some(way.len());
            trace = Some([way, around].concat());
        }
        if let Some(trace) = trace {
            finding.outcome.trace = Some(census::firings(&self.ctmc.model, &trace));
            finding.outcome.trace_markings = census::markings_along(&self.ctmc.model, &trace);
        }
        Ok(finding)
    }

    /// One finding for each [`Reduced::LongRun`].
    fn long_run_properties(
        &mut self,
        properties: &[Property],
        reduced: &[Result<Reduced>],
    ) -> Vec<Finding> {
        let as_measure = |(property, reduced): (&Property, &Result<Reduced>)| match reduced {
            Ok(Reduced::LongRun(expr)) => Some(Measure {
                name: property.name.clone(),
                expr: expr.clone(),
            }),
            _ => None,
        };
        let measures: Vec<_> = properties
            .iter()
            .zip(reduced)
            .filter_map(as_measure)
            .collect();
        if measures.is_empty() {
            return Vec::new();
        }
        let resolved = self.resolve_measures(&measures);
        steady::long_run(self.ctmc, &resolved, self.options, self.log).unwrap_or_else(|error| {
            let missing = |measure: &Measure| Finding::missing(&measure.name, error.clone());
            measures.iter().map(missing).collect()
        })
    }

    /// The value of a [`Reduced::Numerical`].
    fn compute(&mut self, name: &str, arithmetic: Expr, queries: &[Query]) -> Result<Finding> {
        if let (Expr::Slot(_), [Query::Value(csl)]) = (&arithmetic, queries) {
            return self.in_initial_marking(name, csl);
        }
        let options = self.options;
        if !arithmetic.is_condition() && options.sensitivity {
            self.log.note(format!(
                "`{name}` has no derivatives: only a lone `P` or `R` value has them, and arithmetic on long-run values"
            ));
        }
        let targets = [Target::new(name, arithmetic)];
        let plain = &for_operands(options, options.tolerance);
        let mut findings = refine(&targets, plain, |tolerance| {
            let tighter = for_operands(options, tolerance);
            let mut checker = self.with(&tighter);
            let estimate = |query: &Query| match query {
                Query::Value(csl) => checker.in_initial_marking(name, csl)?.estimate(),
                Query::Filter(filter, property, among) => checker.filter(*filter, property, among),
                _ => unreachable!("all else has been reduced"),
            };
            let slots = &queries.iter().map(estimate).collect::<Result<Vec<_>>>()?;
            let model = &self.ctmc.model;
            Ok(Estimates { model, slots }.assess(&targets, options))
        })?;
        Ok(findings.remove(0))
    }

    /// A time bound, which may be infinite.
    fn time(&self, expr: &Expr) -> Result<f64> {
        let time = self.ctmc.model.bind(expr).constant();
        time.filter(|&time| time >= 0.0)
            .ok_or_else(|| Error::input("a time bound must be a constant that is not negative"))
    }
}
