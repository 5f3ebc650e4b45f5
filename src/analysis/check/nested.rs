//! CSL inside other formulas: thresholds become sets, and filters become numbers.

use kronmark_mdd::Node;

use super::compare;
use crate::analysis::distribution::indices;
use crate::analysis::inquiry::{Inquiry, member};
use crate::analysis::ledger::Estimate;
use crate::error::{Error, Result};
use crate::model::{Csl, Expr, Filter, Interval, Query, Relation};

impl Inquiry<'_> {
    /// Replaces the CSL in `expr`, whose parameters are bound, so that only CTL and sets are left.
    pub fn without_csl(&mut self, expr: &Expr) -> Result<Expr> {
        expr.try_substitute(|leaf| {
            let Expr::Query(query) = leaf else { return Ok(None) };
            match &**query {
                Query::Threshold(csl, relation, bound) => {
                    Ok(Some(member(self.threshold(csl, *relation, bound)?)))
                }
                Query::Filter(..) => self.filter(query).and_then(|estimate| {
                    match estimate.range == Interval::point(estimate.value) {
                        true => Ok(Some(Expr::number(estimate.value))),
                        false => Err(Error::input(
                            "a filter with a computed value cannot stand inside another formula",
                        )),
                    }
                }),
                Query::Value(_) => Err(Error::input("`=?` cannot stand inside a condition or a measure")
                    .with_help("give it a threshold, as in `P>0.5 [...]`")),
                Query::Throughput(_) | Query::Mean(_) | Query::Accumulated(_) => {
                    Err(Error::input("a condition cannot hold `throughput`, `mean` or `accumulated`")
                        .with_help("ask `steady` or `transient` for those"))
                }
                Query::Deadlock
                | Query::Initial
                | Query::Enabled(_)
                | Query::Exists(_)
                | Query::Forall(_) => Ok(None),
            }
        })
    }

    /// The markings in which the value of `csl` meets a threshold.
    fn threshold(&mut self, csl: &Csl, relation: Relation, bound: &Expr) -> Result<Node> {
        self.require_chain()?;
        if let Some(set) = self.qualitative(csl, relation, bound)? {
            return Ok(set);
        }
        let (test, halves) = (compare(Expr::Slot(0), relation, bound.clone()), self.halves()?);
        let mut tolerance = self.options.tolerance;
        loop {
            let field = self.field(csl, tolerance)?;
            let verdict = |state: usize| test.range(&|_| field.at(state).range);
            let pairs = || field.layout.pairs().enumerate();
            let Some((state, pair)) = pairs().find(|(state, _)| verdict(*state).low != verdict(*state).high)
            else {
                let paths: Vec<_> = pairs()
                    .filter(|(state, _)| verdict(*state).low == 1.0)
                    .map(|(_, pair)| halves.path(&pair))
                    .collect();
                return self.study.reachable.set_of(&paths);
            };
            if tolerance <= 1e-12 {
                let mut marking = self.study.model.initial_marking();
                halves.decode(&pair, &mut marking);
                let (marking, value) = (self.study.model.describe(&marking), field.at(state).value);
                return Err(Error::accuracy(format!(
                    "a value of about {value:.9} in the marking {marking} is too close to its threshold to decide"
                )));
            }
            tolerance = (tolerance / 1e3).max(1e-12);
        }
    }

    /// The value of a [`Query::Filter`].
    pub(super) fn filter(&mut self, query: &Query) -> Result<Estimate> {
        let Query::Filter(filter, property, among) = query else { unreachable!("only filters are filtered") };
        let among = self.set(among)?;
        let count = |this: &Self, set: Node| {
            this.study.reachable.count(set).to_string().parse().unwrap_or(f64::INFINITY)
        };
        let size: f64 = count(self, among);
        if (*filter == Filter::State && size != 1.0)
            || (size == 0.0 && matches!(filter, Filter::Min | Filter::Max | Filter::Average))
        {
            return Err(Error::input(format!("the condition of a filter holds in {size} markings")));
        }
        if matches!(filter, Filter::Count | Filter::Forall | Filter::Exists)
            || (*filter == Filter::State && property.is_condition())
        {
            let holding = self.set(property).and_then(|set| self.study.reachable.intersection(set, among))?;
            return Ok(Estimate::exact(match filter {
                Filter::Count => count(self, holding),
                Filter::Exists => (holding != Node::EMPTY).into(),
                _ => (holding == among).into(),
            }));
        }
        if among == Node::EMPTY {
            return Ok(Estimate::exact(0.0));
        }
        let field = match property {
            Expr::Query(query) if let Query::Value(csl) = &**query => {
                self.field(csl, self.options.tolerance)?
            }
            _ => self.resolve(property).and_then(|plain| self.exact_field(&plain))?,
        };
        let combine = |a: f64, b: f64| match filter {
            Filter::Min => a.min(b),
            Filter::Max => a.max(b),
            _ => a + b,
        };
        let layout = self.layout(among)?;
        let parts = indices(&layout, &field.layout)
            .map(|state| field.at(state))
            .map(|each| [each.value, each.range.low, each.range.high]);
        let total = parts.reduce(|a, b| [0, 1, 2].map(|at| combine(a[at], b[at]))).unwrap_or_default();
        let [value, low, high] = total.map(|sum| if *filter == Filter::Average { sum / size } else { sum });
        Ok(Estimate { value, range: Interval { low, high } })
    }
}
