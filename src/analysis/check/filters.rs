//! Filters: a property over a set of markings, as one value, as a set, or as a list.

use std::collections::BTreeMap;

use kronmark_mdd::Node;

use super::nested::tighter;
use super::{Checker, csl_of};
use crate::analysis::accuracy::Estimate;
use crate::analysis::ctmc::{indices, member};
use crate::error::{Error, Result};
use crate::model::{Csl, Expr, Filter, Interval, Op, Printout, Query, VarId};

impl Checker<'_> {
    /// The value of a filter that has one for all markings.
    pub(super) fn filter(
        &mut self,
        filter: Filter,
        property: &Expr,
        among: &Expr,
    ) -> Result<Estimate> {
        let among = self.filtered_markings(filter, among)?;
        let is_single = matches!(filter, Filter::State | Filter::First);
        if filter.is_condition() || filter == Filter::Count || is_single && property.is_condition()
        {
            let holding = self.satisfying(property)?;
            let holding = self.ctmc.reachable.intersection(holding, among)?;
            return Ok(Estimate::exact(match filter {
                Filter::Count => self.ctmc.size(holding),
                Filter::Exists => (holding != Node::EMPTY).into(),
                _ => (holding == among).into(),
            }));
        }
        if among == Node::EMPTY {
            return Ok(Estimate::exact(0.0));
        }
        let values = self.pointwise(property, self.options.tolerance)?;
        let layout = self.ctmc.layout(among)?;
        let each = indices(&layout, &values.layout).map(|state| values.at(state));
        Ok(match filter {
            Filter::Min => fold(Op::Min, each),
            Filter::Max => fold(Op::Max, each),
            Filter::Average => {
                let sum = fold(Op::Sum, each);
                let mean = Expr::Slot(0) / Expr::number(self.ctmc.size(among));
                Estimate::of(&mean, &|_| sum)
            }
            _ => fold(Op::Sum, each),
        })
    }

    /// The markings that `filter` reads, if there are as many as it needs.
    fn filtered_markings(&mut self, filter: Filter, among: &Expr) -> Result<Node> {
        let among = self.satisfying(among)?;
        let size = self.ctmc.size(among);
        let is_enough = match filter {
            Filter::State => size == 1.0,
            Filter::Sum | Filter::Count | Filter::Forall | Filter::Exists => true,
            _ => size > 0.0,
        };
        if !is_enough {
            let message = format!("the condition of a filter holds in {size} markings");
            return Err(Error::input(message));
        }
        match filter {
            Filter::First => self.first_marking(among),
            _ => Ok(among),
        }
    }

    /// The lexicographically first marking of `set`: each variable in turn is bisected down to its
    /// least value.
    fn first_marking(&mut self, mut set: Node) -> Result<Node> {
        let model = self.ctmc.model.clone();
        for (id, variable) in (0..).map(VarId).zip(&model.variables) {
            if self.ctmc.size(set) == 1.0 {
                break;
            }
            let (mut least, mut most) = variable.range;
            while least < most {
                let middle = least + (most - least) / 2;
                let is_low = Expr::apply(Op::Le, [Expr::Var(id), Expr::number(middle as f64)]);
                match self.ctmc.satisfying(&Expr::all([member(set), is_low]))? {
                    Node::EMPTY => least = middle + 1,
                    lower => (set, most) = (lower, middle),
                }
            }
        }
        Ok(set)
    }

    /// The markings of `argmin` or `argmax`. Values that the tightest tolerance cannot tell apart
    /// are a tie.
    pub(super) fn optimal_markings(
        &mut self,
        filter: Filter,
        property: &Expr,
        among: &Expr,
    ) -> Result<Node> {
        let among = self.filtered_markings(filter, among)?;
        let op = if filter == Filter::ArgMin {
            Op::Min
        } else {
            Op::Max
        };
        let mut tolerance = self.options.tolerance;
        loop {
            let values = self.pointwise(property, tolerance)?;
            let (layout, halves) = (self.ctmc.layout(among)?, self.ctmc.halves()?);
            let each = || indices(&layout, &values.layout).map(|state| values.at(state));
            let best = fold(op, each());
            if best.value.is_nan() {
                return Err(Error::input("a filter reads a value that is not a number"));
            }
            // Chances near 1 differ in digits that only their opposites hold.
            if best.value > 0.75
                && let Some(Csl::Probability(path)) = csl_of(property)
                && let Ok(opposite) = path.clone().negated()
            {
                let opposite = Expr::query(Query::Value(Csl::Probability(opposite)));
                let reversed = if op == Op::Min {
                    Filter::ArgMax
                } else {
                    Filter::ArgMin
                };
                return self.optimal_markings(reversed, &opposite, &member(among));
            }
            let may_be_best = |own: &Estimate| {
                own.range.low <= best.range.high && best.range.low <= own.range.high
            };
            let (rivals, paths): (Vec<_>, Vec<_>) = (each().zip(layout.pairs()))
                .filter(|(own, _)| may_be_best(own))
                .map(|(own, pair)| (own, halves.path(&pair)))
                .unzip();
            let is_exact = |own: &Estimate| own.range.low == own.range.high;
            let is_settled = rivals.len() == 1 || rivals.iter().all(is_exact);
            match tighter(tolerance).filter(|_| !is_settled) {
                Some(next) => tolerance = next,
                None => {
                    self.log.rests_on_estimate |= !rivals.iter().all(Estimate::is_proved);
                    return self.ctmc.reachable.set_of(&paths);
                }
            }
        }
    }

    /// Notes the values of a property in the first markings of `printout`.
    pub(super) fn list(&mut self, printout: &Printout, is_condition: bool) -> Result<()> {
        const MOST_LISTED: usize = 100;
        let name = &printout.name;
        let among = self.satisfying(&printout.among)?;
        if among == Node::EMPTY {
            return Err(Error::input(
                "the condition of a filter holds in 0 markings",
            ));
        }
        let tolerance = self.options.tolerance;
        let values = if is_condition {
            let holding = self.satisfying(&printout.values)?;
            self.pointwise(&member(holding), tolerance)?
        } else {
            self.pointwise(&printout.values, tolerance)?
        };
        let (layout, halves) = (self.ctmc.layout(among)?, self.ctmc.halves()?);

        let (mut first, mut others) = (BTreeMap::new(), 0u64);
        let (mut marking, mut decode) = (self.ctmc.model.initial_marking(), halves.decoder());
        for (state, pair) in indices(&layout, &values.layout).zip(layout.pairs()) {
            let estimate = values.at(state);
            if printout.has_zeros || estimate.value != 0.0 {
                decode(&pair, &mut marking);
                first.insert(marking.clone(), estimate);
            }
            if first.len() > MOST_LISTED {
                first.pop_last();
                others += 1;
            }
        }
        for (marking, estimate) in first {
            let value = if is_condition {
                (estimate.value != 0.0).to_string()
            } else {
                known_digits(estimate, tolerance)
            };
            let marking = self.ctmc.model.describe(&marking);
            self.log.note(format!("in {marking}, `{name}` is {value}"));
        }
        if others > 0 {
            self.log.note(format!(
                "the values of `{name}` in {others} more markings are left out"
            ));
        }
        Ok(())
    }
}

/// The sum, the least or the greatest of some estimates.
fn fold(op: Op, estimates: impl Iterator<Item = Estimate>) -> Estimate {
    let combine = |a: f64, b: f64| op.compute(2, |at| [a, b][at]);
    let ends = |a: Interval, b: Interval| {
        let (low, high) = (combine(a.low, b.low), combine(a.high, b.high));
        match op == Op::Sum && low < high {
            true => Interval::new(low.next_down(), high.next_up()),
            false => Interval::new(low, high),
        }
    };
    estimates.fold(Estimate::exact(op.compute(0, |_| 0.0)), |a, b| Estimate {
        value: combine(a.value, b.value),
        range: ends(a.range, b.range),
        bounds: ends(a.bounds, b.bounds),
    })
}

/// The value to the digits of the `tolerance`, or its interval where that is wider.
fn known_digits(Estimate { value, range, .. }: Estimate, tolerance: f64) -> String {
    let decimals = (-tolerance.log10()).round().max(1.0) as usize - 1;
    let rounded = |value: f64| {
        format!(
            "{:?}",
            format!("{value:.decimals$e}").parse().unwrap_or(value)
        )
    };
    match range.reach(value) {
        0.0 => value.to_string(),
        error if error <= tolerance * value.abs() => rounded(value),
        _ => format!("between {} and {}", rounded(range.low), rounded(range.high)),
    }
}
