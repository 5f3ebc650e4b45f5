//! What a question needs to see of the net, and what each of its values is.

use crate::analysis::accuracy::Finding;
use crate::model::{EventId, Expectation, Expr, Formula, Measure, Query, Reward};

pub(super) struct Scope<'a> {
    pub horizon: Horizon<'a>,
    /// Nothing matters once this holds.
    pub goal: Expr,
    /// The expressions that are asked about.
    pub asked: Vec<Expr>,
    /// What is found for each time, or else once.
    pub quantities: Vec<Quantity>,
    /// How many of them are results. The others are their operands.
    pub results: usize,
}

pub(super) enum Horizon<'a> {
    Times(&'a [f64]),
    NextFiring,
    /// Until the net comes to rest, which it may do only where this holds if a total is to be
    /// finite.
    Rest(Expr),
    LongRun,
}

pub(super) enum Quantity {
    /// The probability of some paths, each of which meets this condition.
    Chance(Expr),
    /// Until the net rests, it is a total.
    Expected(Expectation),
    /// It reads quantity `i` as slot `i`.
    Arithmetic(Expr),
}

impl<'a> Scope<'a> {
    pub fn new(
        horizon: Horizon<'a>,
        goal: Expr,
        asked: &[Measure],
        quantities: Vec<Quantity>,
    ) -> Self {
        Self {
            horizon,
            goal,
            asked: asked.iter().map(|it| it.expr.clone()).collect(),
            results: quantities.len(),
            quantities,
        }
    }

    /// Adds to `measures` the expected values that they do arithmetic on.
    pub fn of_measures(horizon: Horizon<'a>, measures: &mut Vec<Measure>) -> Self {
        let results = measures.len();
        let (mut quantities, mut operands) = (Vec::new(), Vec::new());
        for at in 0..results {
            // The finite part says what is wrong with a measure.
            let Formula {
                values,
                mut expectations,
            } = Formula::new(&measures[at..=at]).unwrap_or_default();
            let value = values.into_iter().next().unwrap_or(Expr::ZERO);
            if let Expr::Slot(only) = value {
                quantities.push(Quantity::Expected(expectations.swap_remove(only as usize)));
                continue;
            }
            let first = measures.len() as u32;
            quantities.push(Quantity::Arithmetic(value.substitute(
                &mut |leaf| match leaf {
                    Expr::Slot(slot) => Some(Expr::Slot(first + slot)),
                    _ => None,
                },
            )));
            for expectation in expectations {
                let (name, expr) = (measures[at].name.clone(), as_measure(&expectation));
                measures.push(Measure { name, expr });
                operands.push(Quantity::Expected(expectation));
            }
        }
        quantities.extend(operands);
        Self {
            results,
            ..Self::new(horizon, Expr::ZERO, measures, quantities)
        }
    }

    /// `findings` without the operands.
    pub fn only_results(&self, findings: Vec<Finding>) -> Vec<Finding> {
        let numbered = findings.into_iter().enumerate();
        numbered
            .filter(|(at, _)| at % self.quantities.len() < self.results)
            .map(|it| it.1)
            .collect()
    }
}

/// The expression that `reward` was made from.
pub(super) fn as_expr(Reward { rate, impulses }: &Reward) -> Expr {
    let earned = |(event, impulse): &(EventId, Expr)| {
        impulse.clone() * Expr::query(Query::Throughput(*event))
    };
    rate.clone() + Expr::sum(impulses.iter().map(earned))
}

fn as_measure(
    Expectation {
        reward,
        accumulated,
    }: &Expectation,
) -> Expr {
    let reward = as_expr(reward);
    Expr::query(if *accumulated {
        Query::Accumulated(reward)
    } else {
        Query::Mean(reward)
    })
}
