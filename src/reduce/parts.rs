//! The parts of a model that share no variable, and so move independently.

use super::subject::Renumbering;
use crate::model::{EventId, Expr, Model, Query, VarId};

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
