//! Measures that ask more of a random quantity than its mean, as arithmetic on single statistics.

use super::{Expr, LinearForm, Model, Op, Query, Relation};
use crate::error::{Error, Result};

/// The greatest power of an accumulated reward whose mean is found.
const HIGHEST_MOMENT: u32 = 8;

/// A random quantity.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum RandomVariable {
    OfMarking(Expr),
    /// The integral of `reward` up to the time, plus `offset`.
    Total {
        reward: Expr,
        offset: f64,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Statistic {
    /// An ordinary measure.
    Mean(Expr),
    Variance(RandomVariable),
    Quantile(RandomVariable, f64),
    /// The chance that the integral of a reward has a relation to a bound.
    Tail(Expr, Relation, f64),
    /// The mean of a power of the integral of a reward.
    Moment(Expr, u32),
}

/// A measure that reads statistic `i` as slot `i`.
pub(crate) struct Statistics {
    pub arithmetic: Expr,
    pub list: Vec<Statistic>,
}

pub(super) fn is_total(leaf: &Expr) -> bool {
    matches!(leaf, Expr::Query(query) if matches!(**query, Query::Accumulated(_)))
}

/// Whether `expr` is more than arithmetic on means.
pub(crate) fn needs_statistics(expr: &Expr) -> bool {
    LinearForm::of(expr, &is_total).is_none()
        || expr.any_leaf(&mut |leaf| match leaf {
            Expr::Query(query) if let Query::Mean(inner) = &**query => needs_statistics(inner),
            Expr::Query(query) => matches!(**query, Query::Variance(_) | Query::Quantile(..)),
            _ => false,
        })
}

impl Statistics {
    pub fn of(expr: &Expr, model: &Model) -> Result<Self> {
        let mut splitter = StatisticsSplitter {
            model,
            list: Vec::new(),
        };
        Ok(Self {
            arithmetic: splitter.expected(expr)?,
            list: splitter.list,
        })
    }

    /// The same measure, with `write` of each statistic in its slot.
    pub fn rewritten(&self, mut write: impl FnMut(&Statistic) -> Result<Expr>) -> Result<Expr> {
        self.arithmetic.try_substitute(|leaf| match leaf {
            Expr::Slot(at) => write(&self.list[*at as usize]).map(Some),
            _ => Ok(None),
        })
    }
}

/// The variance of `quantity` as arithmetic on means. The nearer `centre` is to its mean, the less
/// cancels.
pub(crate) fn variance_around(quantity: &Expr, centre: f64) -> Expr {
    let square = |it: Expr| Expr::apply(Op::Pow, [it, Expr::number(2.0)]);
    let mean = |it| Expr::query(Query::Mean(it));
    let deviation = quantity.clone() - Expr::number(centre);
    mean(square(deviation.clone())) - square(mean(deviation))
}

struct StatisticsSplitter<'a> {
    model: &'a Model,
    list: Vec<Statistic>,
}

impl StatisticsSplitter<'_> {
    fn slot(&mut self, statistic: Statistic) -> Expr {
        let known = self.list.iter().position(|it| *it == statistic);
        Expr::Slot(known.unwrap_or_else(|| {
            self.list.push(statistic);
            self.list.len() - 1
        }) as u32)
    }

    /// The expectation of `expr`.
    fn expected(&mut self, expr: &Expr) -> Result<Expr> {
        let is_random = |it: &&Expr| it.any_leaf(&mut is_total);
        let (op, operands) = match expr {
            _ if is_total(expr) => return Ok(self.slot(Statistic::Mean(expr.clone()))),
            Expr::Apply(op, operands) if is_random(&expr) => (op.regrouped(), &operands[..]),
            _ => return expr.try_substitute(|leaf| self.of_leaf(leaf)),
        };
        let (random, fixed): (Vec<_>, Vec<_>) = operands.iter().partition(is_random);
        let is_linear = match op {
            Op::Sum | Op::Neg => true,
            Op::Product => random.len() == 1,
            Op::Div => !is_random(&&operands[1]),
            _ => false,
        };
        match (op, operands) {
            _ if is_linear => {
                let operands = operands.iter().map(|it| self.expected(it));
                Ok(Expr::apply(op, operands.collect::<Result<Vec<_>>>()?))
            }
            (Op::Product, _) if random.iter().all(|it| *it == random[0]) => {
                let factor = self.expected(&Expr::apply(op, fixed.into_iter().cloned()))?;
                Ok(factor * self.moment(random[0], random.len() as f64)?)
            }
            (Op::Pow, [base, power]) if let Some(power) = self.model.bind(power).constant() => {
                self.moment(base, power)
            }
            (Op::Not, [Expr::Apply(inner, sides)]) => self.chance(*inner, sides, true),
            _ => self.chance(op, operands, false),
        }
    }

    fn of_leaf(&mut self, leaf: &Expr) -> Result<Option<Expr>> {
        let statistic = match leaf {
            Expr::Param(_) => return Ok(None),
            Expr::Query(query) => match &**query {
                Query::Mean(inner) if needs_statistics(inner) => {
                    return self.expected(inner).map(Some);
                }
                Query::Mean(_) => Some(Statistic::Mean(leaf.clone())),
                Query::Variance(inner) => {
                    let terms = inner.operands_of(Op::Sum).iter().cloned();
                    let varying = Expr::sum(terms.filter(|it| it.constant().is_none()));
                    Some(Statistic::Variance(self.variable(&varying)?))
                }
                Query::Quantile(inner, share) => {
                    let share = self.model.bind(share).constant().unwrap_or(f64::NAN);
                    Some(Statistic::Quantile(
                        self.variable(inner)?,
                        check_share(share)?,
                    ))
                }
                _ => None,
            },
            _ => None,
        };
        let statistic = statistic.ok_or_else(|| {
            Error::input("expected values are mixed with the marking; put each part that reads it in `mean(...)`")
        })?;
        Ok(Some(self.slot(statistic)))
    }

    fn variable(&self, expr: &Expr) -> Result<RandomVariable> {
        if expr.any_leaf(&mut is_total) {
            let (reward, offset) = self.total(expr)?;
            return Ok(RandomVariable::Total { reward, offset });
        }
        let is_no_function =
            |leaf: &Expr| matches!(leaf, Expr::Query(query) if !query.is_condition());
        match expr.any_leaf(&mut |leaf| is_no_function(leaf)) {
            true => Err(Error::input(
                "`variance` and `quantile` take a function of the marking, or an `accumulated`",
            )),
            false => Ok(RandomVariable::OfMarking(expr.clone())),
        }
    }

    /// `expr` as the integral of one reward, and a constant.
    fn total(&self, expr: &Expr) -> Result<(Expr, f64)> {
        let form = LinearForm::of(&regrouped(expr), &is_total).ok_or_else(unanswerable)?;
        let constant = |it: &Expr| self.model.bind(it).constant().ok_or_else(unanswerable);
        let term = |(total, factor): &(Expr, Expr)| match total {
            Expr::Query(query) if let Query::Accumulated(reward) = &**query => {
                Ok(Expr::number(constant(factor)?) * regrouped(reward))
            }
            _ => Err(unanswerable()),
        };
        let terms = form.terms.iter().map(term).collect::<Result<Vec<_>>>()?;
        Ok((Expr::sum(terms), constant(&form.rest)?))
    }

    fn moment(&mut self, base: &Expr, power: f64) -> Result<Expr> {
        let (reward, offset) = self.total(base)?;
        if power.fract() != 0.0 || !(1.0..=HIGHEST_MOMENT.into()).contains(&power) {
            return Err(Error::input(format!(
                "a power of `accumulated` must be a whole number from 1 to {HIGHEST_MOMENT}"
            )));
        }
        let (highest, mut terms) = (power as u32, vec![Expr::number(offset.powf(power))]);
        for own in (1..=highest).filter(|&own| own == highest || offset != 0.0) {
            let ways = Expr::apply(Op::Binomial, [power, own.into()].map(Expr::number));
            let factor = ways * Expr::number(offset.powi((highest - own) as i32));
            terms.push(factor * self.slot(Statistic::Moment(reward.clone(), own)));
        }
        Ok(Expr::sum(terms))
    }

    /// That of a comparison, or of its opposite.
    fn chance(&mut self, op: Op, sides: &[Expr], is_negated: bool) -> Result<Expr> {
        let (Op::Lt | Op::Le | Op::Eq | Op::Ne, [left, right]) = (op, sides) else {
            return Err(unanswerable());
        };
        let (reward, offset) = self.total(&(left.clone() - right.clone()))?;
        let mut tail = |relation| self.slot(Statistic::Tail(reward.clone(), relation, -offset));
        Ok(match (op, is_negated) {
            (Op::Lt, false) => tail(Relation::Below),
            (Op::Lt, true) => tail(Relation::AtLeast),
            (Op::Le, false) => tail(Relation::AtMost),
            (Op::Le, true) => tail(Relation::Above),
            (Op::Eq, false) | (Op::Ne, true) => tail(Relation::AtMost) - tail(Relation::Below),
            _ => tail(Relation::Below) + tail(Relation::Above),
        })
    }
}

/// `expr` with sums and products in any order, outside its conditions and roundings.
fn regrouped(expr: &Expr) -> Expr {
    match expr {
        Expr::Apply(op, operands)
            if matches!(op.regrouped(), Op::Sum | Op::Product | Op::Neg | Op::Div) =>
        {
            Expr::apply(op.regrouped(), operands.iter().map(regrouped))
        }
        _ => expr.clone(),
    }
}

pub(crate) fn check_share(share: f64) -> Result<f64> {
    match 0.0 < share && share < 1.0 {
        true => Ok(share),
        false => Err(Error::input(format!(
            "a quantile is for a constant above 0 and below 1, and not for {share}"
        ))),
    }
}

fn unanswerable() -> Error {
    Error::input(
        "`accumulated` is a random total, which can be added, scaled, raised to a power or compared with a constant",
    )
    .with_help(
        "for other arithmetic on its mean, put `mean` directly around it: \
         `mean(accumulated(a)) / mean(accumulated(b))`",
    )
}
