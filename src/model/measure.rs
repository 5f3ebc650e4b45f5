//! Measures, taken apart into the expected rewards that an analysis computes and the arithmetic on
//! them.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::statistics::is_total;
use super::{EventId, Expr, LinearForm, Model, Query, VarId};
use crate::error::{Error, Result};

/// A named measure, failure mode or property.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Measure {
    pub name: String,
    pub expr: Expr,
}

/// What is earned along a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Reward {
    /// For each time unit in a marking.
    pub rate: Expr,
    /// For each firing of an event, read in the marking before it.
    pub impulses: Vec<(EventId, Expr)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Expectation {
    pub reward: Reward,
    /// The integral up to a time, not the value at it.
    pub accumulated: bool,
}

/// Some measures as arithmetic on shared expectations.
#[derive(Clone, Debug, Default)]
pub(crate) struct Formula {
    /// One for each measure. It reads parameters, and expectation `i` as `Expr::Slot(i)`.
    pub values: Vec<Expr>,
    pub expectations: Vec<Expectation>,
}

impl Model {
    /// What is reported when no measure is asked for. Only analyses over time can give accumulated
    /// ones.
    pub fn default_measures(&self, over_time: bool) -> Vec<Measure> {
        let own = self
            .measures
            .iter()
            .filter(|measure| over_time || !measure.expr.any_leaf(&mut needs_time));
        let measures: Vec<_> = self.overview.iter().chain(own).cloned().collect();
        if measures.is_empty() {
            self.tokens_and_throughputs()
        } else {
            measures
        }
    }

    /// A measure for each variable, and one for each name of an event.
    fn tokens_and_throughputs(&self) -> Vec<Measure> {
        let tokens = self
            .variables
            .iter()
            .zip(0..)
            .map(|(variable, id)| Measure {
                name: variable.name.clone(),
                expr: Expr::Var(VarId(id)),
            });
        let mut positions = HashMap::new();
        let mut firings: Vec<(&str, Vec<Expr>)> = Vec::new();
        for (id, event) in self.event_ids().zip(&self.events) {
            let at = *positions.entry(&event.name).or_insert_with(|| {
                firings.push((&event.name, Vec::new()));
                firings.len() - 1
            });
            firings[at].1.push(Expr::query(Query::Throughput(id)));
        }
        let throughputs = firings.into_iter().map(|(name, terms)| Measure {
            name: format!("throughput({name})"),
            expr: Expr::sum(terms),
        });
        tokens.chain(throughputs).collect()
    }

    /// A sentence on one line for each stored measure that could not be read.
    pub fn omissions(&self) -> impl Iterator<Item = String> {
        self.unread_measures.iter().map(|name| {
            let name = name.replace(char::is_control, " ");
            format!("the stored measure `{name}` is left out, as it cannot be read: ask for it to see why")
        })
    }
}

impl Formula {
    pub fn new(measures: &[Measure]) -> Result<Self> {
        let mut formula = Self::default();
        for Measure { name, expr } in measures {
            let value = formula
                .expected(expr, false)
                .map_err(|fault| fault.about(name))?;
            formula.values.push(value);
        }
        Ok(formula)
    }

    /// The mean or the integral of `expr`, as arithmetic on slots.
    fn expected(&mut self, expr: &Expr, accumulated: bool) -> Result<Expr> {
        // Only a simulation can take a function of totals for a reward.
        if !expr.any_leaf(&mut is_expectation) || LinearForm::of(expr, &is_total).is_none() {
            let expectation = Expectation {
                reward: Reward::new(expr).map_err(Error::input)?,
                accumulated,
            };
            let known = self
                .expectations
                .iter()
                .position(|other| *other == expectation);
            return Ok(Expr::Slot(known.unwrap_or_else(|| {
                self.expectations.push(expectation);
                self.expectations.len() - 1
            }) as u32));
        }
        if accumulated {
            return Err(Error::input(
                "`accumulated` cannot hold `mean` or `accumulated`",
            ));
        }
        expr.try_substitute(|leaf| match leaf {
            Expr::Param(_) => Ok(None),
            Expr::Query(query) if let Query::Mean(inner) = &**query => self.expected(inner, false).map(Some),
            Expr::Query(query) if let Query::Accumulated(inner) = &**query => {
                self.expected(inner, true).map(Some)
            }
            _ => {
                Err(Error::input("expected values are mixed with the marking; put each part that reads it in `mean(...)`"))
            }
        })
    }
}

fn is_expectation(leaf: &Expr) -> bool {
    matches!(leaf, Expr::Query(query) if matches!(**query, Query::Mean(_) | Query::Accumulated(_)))
}

fn needs_time(leaf: &Expr) -> bool {
    leaf.has_query(&|query| matches!(query, Query::Accumulated(_)))
}

fn counted_event(leaf: &Expr) -> Option<EventId> {
    match leaf {
        Expr::Query(query) if let Query::Throughput(event) = **query => Some(event),
        _ => None,
    }
}

impl Reward {
    /// Separates the throughputs in `expr` from the rest. It must be linear in them.
    pub fn new(expr: &Expr) -> std::result::Result<Self, &'static str> {
        let is_throughput = |leaf: &Expr| counted_event(leaf).is_some();
        let LinearForm { rest, terms } = LinearForm::of(expr, &is_throughput).ok_or(NOT_LINEAR)?;
        let impulse = |(throughput, factor)| Some((counted_event(&throughput)?, factor));
        Ok(Self::of_parts(rest, terms.into_iter().filter_map(impulse)))
    }

    /// The impulses of one event are added up.
    pub fn of_parts(rate: Expr, impulses: impl IntoIterator<Item = (EventId, Expr)>) -> Self {
        let mut terms: BTreeMap<EventId, Vec<Expr>> = BTreeMap::new();
        for (event, impulse) in impulses {
            terms.entry(event).or_default().push(impulse);
        }
        let impulses = terms
            .into_iter()
            .map(|(event, terms)| (event, Expr::sum(terms)));
        Self {
            rate,
            impulses: impulses.collect(),
        }
    }
}

const NOT_LINEAR: &str =
    "a throughput can only be added and scaled; for other arithmetic write `mean(throughput(...))`";
