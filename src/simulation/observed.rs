//! What is recorded along paths: each term of the measures, and for the long run each place that
//! has a bearing on them.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::model::{Expectation, Expr, Formula, Model, Op, Query, Reward, VarId};

#[derive(Default)]
pub(super) struct Observed {
    /// One for each measure. It reads term `i` as slot `i`.
    pub formulas: Vec<Expr>,
    /// Each has a rate or one impulse.
    pub terms: Vec<Expectation>,
    /// The places that are watched, each with the slot that counts its tokens.
    pub places: Vec<(VarId, usize)>,
    /// The slots that stand for a function of other terms on one path.
    pub functions: Vec<(usize, Expr)>,
    slots: HashMap<Expectation, usize>,
}

impl Observed {
    /// Terms are held apart, so that one which no path has seen cannot hide behind the others.
    pub fn new(formula: &Formula) -> Self {
        let mut observed = Self::default();
        let sums: Vec<_> = (formula.expectations.iter())
            .map(|expectation| observed.sum_for(expectation))
            .collect();
        let by_terms = |value: &Expr| {
            value.substitute(&mut |leaf| match leaf {
                Expr::Slot(at) => Some(sums[*at as usize].clone()),
                _ => None,
            })
        };
        observed.formulas = formula.values.iter().map(by_terms).collect();
        observed
    }

    /// Watches each place that a transition or a term reads.
    pub fn watch_places(&mut self, model: &Model) {
        let mut read = read_by_transitions(model);
        read.extend(
            self.terms
                .iter()
                .flat_map(|term| expr_of(&term.reward).variables()),
        );
        for id in read {
            let slot = self.slot_for(Reward::of_parts(Expr::Var(id), []), false);
            self.places.push((id, slot));
        }
    }

    /// What one token, one firing or the truth of a condition adds to the term in `slot`, at `time`
    /// or up to it.
    pub fn unit(&self, slot: usize, time: f64) -> f64 {
        let Expectation {
            reward,
            accumulated,
        } = &self.terms[slot];
        let duration = if *accumulated && reward.impulses.is_empty() {
            time
        } else {
            1.0
        };
        duration * scale(expr_of(reward))
    }

    fn sum_for(
        &mut self,
        Expectation {
            reward,
            accumulated,
        }: &Expectation,
    ) -> Expr {
        if reward.rate.has_query(&|_| true) {
            return self.slot_for_function(&reward.rate);
        }
        let of_markings = reward.rate.operands_of(Op::Sum).iter();
        let of_markings = of_markings.map(|term| Reward::of_parts(term.clone(), []));
        let of_firings =
            (reward.impulses.iter()).map(|it| Reward::of_parts(Expr::ZERO, [it.clone()]));
        Expr::sum(
            of_markings
                .chain(of_firings)
                .map(|term| match term.rate.constant() {
                    Some(rate) if term.impulses.is_empty() && (rate == 0.0 || !accumulated) => {
                        term.rate
                    }
                    _ => Expr::Slot(self.slot_for(term, *accumulated) as u32),
                }),
        )
    }

    fn slot_for_function(&mut self, of_totals: &Expr) -> Expr {
        let function = of_totals.substitute(&mut |leaf| match leaf {
            Expr::Query(query) if let Query::Accumulated(reward) = &**query => {
                let (reward, accumulated) = (Reward::new(reward).ok()?, true);
                Some(self.sum_for(&Expectation {
                    reward,
                    accumulated,
                }))
            }
            _ => None,
        });
        self.functions.push((self.terms.len(), function));
        self.terms.push(Expectation {
            reward: Reward::of_parts(Expr::ONE, []),
            accumulated: false,
        });
        Expr::Slot(self.terms.len() as u32 - 1)
    }

    fn slot_for(&mut self, reward: Reward, accumulated: bool) -> usize {
        let term = Expectation {
            reward,
            accumulated,
        };
        *self.slots.entry(term).or_insert_with_key(|term| {
            self.terms.push(term.clone());
            self.terms.len() - 1
        })
    }
}

fn expr_of(term: &Reward) -> &Expr {
    term.impulses
        .first()
        .map_or(&term.rate, |(_, impulse)| impulse)
}

/// The size of the constants that `expr` is multiplied by.
fn scale(expr: &Expr) -> f64 {
    match expr {
        Expr::Const(number) => number.0.abs(),
        Expr::Apply(Op::Product | Op::Neg, operands) => operands.iter().map(scale).product(),
        Expr::Apply(Op::Sum, terms) => terms.iter().map(scale).fold(0.0, f64::max),
        Expr::Apply(Op::If, parts) => scale(&parts[1]).max(scale(&parts[2])),
        Expr::Apply(Op::Div, parts) => scale(&parts[0]) / scale(&parts[1]),
        _ => 1.0,
    }
}

/// A place that only counts firings is not among them, and may grow for ever.
fn read_by_transitions(model: &Model) -> BTreeSet<VarId> {
    let mut read = BTreeSet::new();
    for event in &model.events {
        read.extend(
            event
                .timing
                .exprs()
                .chain([&event.guard])
                .flat_map(Expr::variables),
        );
        for update in &event.updates {
            let others = update.value.variables().into_iter();
            read.extend(others.filter(|&id| id != update.variable));
        }
    }
    read
}
