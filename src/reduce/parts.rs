//! The parts of a model that share no variable, and so move independently.

use super::subject::Renumbering;
use crate::model::{EventId, Expr, Interval, Model, Op, Query, VarId};

pub(crate) struct IndependentParts<'a> {
    whole: &'a Model,
    pub models: Vec<Model>,
    /// A variable that never changes is in no part.
    of_variable: Vec<Option<usize>>,
    of_event: Vec<usize>,
    numbering: Renumbering,
}

impl<'a> IndependentParts<'a> {
    /// `None` unless there are several. No event may read a constant variable.
    pub fn of(whole: &'a Model) -> Option<Self> {
        let mut sets = DisjointSets::new(whole.variables.len());
        let mut first_of_event = Vec::new();
        for event in &whole.events {
            let written = event.updates.iter().map(|update| update.variable);
            let mut touched = written
                .chain(event.exprs().flat_map(Expr::variables))
                .map(VarId::index);
            let first = touched.next();
            first.inspect(|&first| touched.for_each(|other| sets.join(first, other)));
            first_of_event.push(first);
        }
        let (mut of_root, mut members) = (vec![None; whole.variables.len()], Vec::new());
        let mut of_event = Vec::new();
        for first in first_of_event {
            // An event without variables may go with any part.
            of_event.push(first.map_or(0, |first| {
                *of_root[sets.root(first)].get_or_insert_with(|| {
                    members.push((Vec::new(), Vec::new()));
                    members.len() - 1
                })
            }));
        }
        if members.len() < 2 {
            return None;
        }
        let of_variable =
            Vec::from_iter((0..whole.variables.len()).map(|id| of_root[sets.root(id)]));
        for (id, part) in (0..).zip(&of_variable) {
            part.inspect(|&part| members[part].0.push(VarId(id)));
        }
        (0..)
            .zip(&of_event)
            .for_each(|(id, &part)| members[part].1.push(EventId(id)));
        let mut numbering = Renumbering::new(whole);
        let models = members
            .iter()
            .map(|(variables, events)| numbering.submodel(whole, variables, events));
        Some(Self {
            models: models.collect(),
            whole,
            of_variable,
            of_event,
            numbering,
        })
    }

    /// The one part that `expr` reads, or `None` if it reads several. A constant is of the first.
    pub fn home_of(&self, expr: &Expr) -> Option<usize> {
        let (mut home, mut is_one) = (None, true);
        expr.each_leaf(&mut |leaf| {
            let part = match leaf {
                Expr::Var(id) => self.of_variable[id.index()],
                Expr::Query(query) if let Query::Throughput(id) = **query => {
                    Some(self.of_event[id.index()])
                }
                _ => None,
            };
            is_one &= part.is_none_or(|part| *home.get_or_insert(part) == part);
        });
        is_one.then(|| home.unwrap_or(0))
    }

    /// `expr`, which reads one part, in the terms of that part's model.
    pub fn translate(&self, expr: &Expr) -> Expr {
        self.numbering.translate(self.whole, expr)
    }
}

pub(super) struct DisjointSets(Vec<usize>);

impl DisjointSets {
    pub fn new(elements: usize) -> Self {
        Self((0..elements).collect())
    }

    /// The least element of its set.
    pub fn root(&mut self, mut element: usize) -> usize {
        while self.0[element] != element {
            self.0[element] = self.0[self.0[element]];
            element = self.0[element];
        }
        element
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b);
    }
}

/// The ways in which a value can change along a path.
#[derive(Clone, Copy, Default)]
struct Trend {
    rises: bool,
    falls: bool,
}

impl Trend {
    const ANY: Self = Self {
        rises: true,
        falls: true,
    };

    fn and(self, other: Self) -> Self {
        Self {
            rises: self.rises || other.rises,
            falls: self.falls || other.falls,
        }
    }

    fn reversed(self) -> Self {
        Self {
            rises: self.falls,
            falls: self.rises,
        }
    }
}

/// Gives a test of whether a condition is seen to hold for ever once it holds.
pub(crate) fn never_reverts(model: &Model) -> impl Fn(&Expr) -> bool {
    let mut trends = vec![Trend::default(); model.variables.len()];
    for update in model.events.iter().flat_map(|event| &event.updates) {
        let (least, most) = model.variables[update.variable.index()].range;
        let own = match (update.increment(), update.value.constant()) {
            (Some(by), _) => Trend {
                rises: by > 0.0,
                falls: by < 0.0,
            },
            (_, Some(to)) => Trend {
                rises: to > least as f64,
                falls: to < most as f64,
            },
            _ if update
                .value
                .operands_of(Op::Max)
                .contains(&Expr::Var(update.variable)) =>
            {
                Trend {
                    rises: true,
                    falls: false,
                }
            }
            _ => Trend::ANY,
        };
        trends[update.variable.index()] = own.and(trends[update.variable.index()]);
    }
    move |condition| !trend(&model.bind(condition), model, &trends).falls
}

fn trend(expr: &Expr, model: &Model, of_variables: &[Trend]) -> Trend {
    let (op, operands) = match expr {
        Expr::Const(_) => return Trend::default(),
        Expr::Var(id) => return of_variables[id.index()],
        Expr::Apply(op, operands) => (op.regrouped(), &operands[..]),
        _ => return Trend::ANY,
    };
    let of = |operand: &Expr| trend(operand, model, of_variables);
    let together = || operands.iter().map(of).fold(Trend::default(), Trend::and);
    let range = |operand: &Expr| model.range_of(operand);
    let are_counts = || operands.iter().all(|it| range(it).low >= 0.0);
    match (op, operands) {
        (Op::Sum | Op::Min | Op::Max, _) => together(),
        (Op::And | Op::Or | Op::Product, _) if are_counts() => together(),
        (Op::Not, _) if are_counts() => together().reversed(),
        (Op::Neg, _) => together().reversed(),
        (Op::Lt | Op::Le, [small, large]) => of(small).reversed().and(of(large)),
        (Op::Eq | Op::Ne, [value, Expr::Const(end)] | [Expr::Const(end), value]) => {
            let Interval { low, high } = range(value);
            let of_equality = match end.0 {
                end if end >= high => of(value),
                end if end <= low => of(value).reversed(),
                _ => Trend::ANY,
            };
            if op == Op::Eq {
                of_equality
            } else {
                of_equality.reversed()
            }
        }
        _ => Trend::ANY,
    }
}
