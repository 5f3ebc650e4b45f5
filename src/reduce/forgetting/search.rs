//! Lists the markings in which all that cannot matter has one fixed value.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::table::TableRow;
use crate::model::{Expr, Interval, Model, Op};
use crate::reduce::graph::{Label, ModelGraph};
use crate::reduce::replicas::Replicas;
use crate::reduce::trends::Trend;

struct SettledMarking {
    tokens: Vec<i64>,
    matters: Vec<bool>,
    /// The events that may change what matters.
    events: Vec<usize>,
}

pub(super) struct SettledSearch<'a> {
    model: &'a Model,
    graph: &'a ModelGraph,
    trends: Vec<Trend>,
    /// The inner ones first.
    sets: Vec<Replicas>,
    /// For each variable, the events that change it, each with the vertex of the new value.
    updaters: Vec<Vec<(usize, u32)>>,
    /// For each vertex, where its value lies, once that is known. The variables come first.
    ranges: Vec<Option<Interval>>,
    markings: Vec<SettledMarking>,
    /// The number of the settled form of each marking that has been met.
    numbers: HashMap<Vec<i64>, usize>,
    work: usize,
    has_forgotten: bool,
}

impl<'a> SettledSearch<'a> {
    pub fn new(
        model: &'a Model,
        graph: &'a ModelGraph,
        trends: Vec<Trend>,
        sets: Vec<Replicas>,
    ) -> Self {
        let mut updaters = vec![Vec::new(); model.variables.len()];
        for (event, &vertex) in graph.events.iter().enumerate() {
            for [variable, value] in graph.updates(vertex) {
                updaters[variable as usize].push((event, value));
            }
        }
        Self {
            model,
            graph,
            trends,
            sets,
            updaters,
            ranges: vec![None; graph.vertices.len()],
            markings: Vec::new(),
            numbers: HashMap::new(),
            work: 0,
            has_forgotten: false,
        }
    }

    /// One for each marking, the initial one first. `None` if they take over `most_work`, or nothing is
    /// forgotten.
    pub fn rows(mut self, most_work: usize) -> Option<Vec<TableRow>> {
        self.number(self.model.initial_marking());
        let mut rows = Vec::new();
        while let Some(marking) = self.markings.get(rows.len()) {
            self.assume(marking.tokens.clone().into_iter().map(|it| (it, it)));
            let values = self
                .graph
                .asked
                .iter()
                .map(|&it| Some(self.range(it).only()? as i64));
            let observed = values.collect::<Option<_>>()?;
            let (moves, is_vanishing) = self.moves_from(rows.len())?;
            rows.push(TableRow {
                observed,
                moves,
                is_vanishing,
            });
            (self.work <= most_work).then_some(())?;
        }
        self.has_forgotten.then_some(rows)
    }

    /// Those of the marking that is assumed, and whether they are immediate. `None` at a fault of the model, which exploring it tells.
    fn moves_from(&mut self, from: usize) -> Option<(BTreeMap<usize, Expr>, bool)> {
        let (graph, model) = (self.graph, self.model);
        let (tokens, mut firings) = (self.markings[from].tokens.clone(), Vec::new());
        for at in self.markings[from].events.clone() {
            if self.range(graph.children(graph.events[at])[1]).only()? == 0.0 {
                continue;
            }
            let intensity = model.events[at]
                .intensity()?
                .substitute(&mut |leaf| match leaf {
                    Expr::Var(id) => Some(Expr::number(tokens[id.index()] as f64)),
                    _ => None,
                });
            let value = model.bind(&intensity).constant()?;
            // A parameter that makes a rate zero has no derivative, which the whole model tells.
            (value.is_normal() && value > 0.0 || intensity == Expr::ZERO).then_some(())?;
            let mut next = tokens.clone();
            for [variable, value] in graph.updates(graph.events[at]) {
                let id = variable as usize;
                if self.markings[from].matters[id] {
                    let (new, (least, most)) =
                        (self.range(value).only()?, model.variables[id].range);
                    next[id] = Some(new as i64)
                        .filter(|it| new.fract() == 0.0 && (least..=most).contains(it))?;
                }
            }
            firings.extend((value > 0.0).then_some((model.events[at].priority(), next, intensity)));
        }
        let priority = firings.iter().map(|it| it.0).max().unwrap_or(0);
        let mut moves = BTreeMap::new();
        for (_, next, intensity) in firings.into_iter().filter(|it| it.0 == priority) {
            let sum = moves.entry(self.number(next)).or_insert(Expr::ZERO);
            *sum = sum.clone() + intensity;
        }
        Some((moves, priority > 0))
    }

    fn number(&mut self, tokens: Vec<i64>) -> usize {
        let tokens = self.sorted(tokens);
        if let Some(&number) = self.numbers.get(&tokens) {
            return number;
        }
        let mut settled = self.settle(&tokens);
        self.has_forgotten |= settled.tokens != tokens && !settled.events.is_empty();
        let sorted = self.sorted(settled.tokens.clone());
        let number = self.numbers.get(&sorted).copied().unwrap_or_else(|| {
            if sorted != settled.tokens {
                settled = self.settle(&sorted);
            }
            self.markings.push(settled);
            self.numbers.insert(sorted, self.markings.len() - 1);
            self.markings.len() - 1
        });
        self.numbers.insert(tokens, number);
        number
    }

    /// A marking that no question can tell from `tokens`.
    fn sorted(&mut self, mut tokens: Vec<i64>) -> Vec<i64> {
        for replicas in &self.sets {
            let of =
                |replica: &Vec<u32>| Vec::from_iter(replica.iter().map(|&it| tokens[it as usize]));
            let mut states = Vec::from_iter(replicas.iter().map(of));
            self.has_forgotten |= !states.is_sorted();
            states.sort_unstable();
            for (&variable, &value) in replicas.iter().flatten().zip(states.iter().flatten()) {
                tokens[variable as usize] = value;
            }
            self.work += replicas.len() * (4 + replicas[0].len() / 4);
        }
        tokens
    }

    fn settle(&mut self, tokens: &[i64]) -> SettledMarking {
        let (graph, variables) = (self.graph, &self.model.variables);
        let future = |at: usize| {
            let ((least, most), Trend { rises, falls }) = (variables[at].range, self.trends[at]);
            (
                if falls { least } else { tokens[at] },
                if rises { most } else { tokens[at] },
            )
        };
        let futures = Vec::from_iter((0..tokens.len()).map(future));
        self.assume(futures.iter().copied());
        let (mut matters, mut events) = (vec![false; graph.vertices.len()], Vec::new());
        let mut open = graph.asked.clone();
        while let Some(vertex) = open.pop() {
            self.work += 1;
            if matters[vertex as usize] || self.range(vertex).only().is_some() {
                continue;
            }
            matters[vertex as usize] = true;
            match (graph.label(vertex), graph.children(vertex)) {
                (Label::Operator(Op::If), &[test, yes, no])
                    if let Some(verdict) = self.range(test).only() =>
                {
                    open.push(if verdict == 0.0 { no } else { yes });
                }
                (_, children) => open.extend(children),
            }
            for at in 0..self.updaters.get(vertex as usize).map_or(0, Vec::len) {
                let (event, value) = self.updaters[vertex as usize][at];
                let conditions = &graph.children(graph.events[event])[1..];
                if self.range(conditions[0]).only() != Some(0.0)
                    && !self.leaves_alone(vertex, value)
                {
                    events.push(event);
                    open.extend(conditions.iter().chain([&value]));
                }
            }
        }
        events.sort_unstable();
        events.dedup();
        matters.truncate(tokens.len());
        let fixed = |at: usize| match self.trends[at] {
            _ if matters[at] => tokens[at],
            Trend { rises: true, .. } => futures[at].1,
            _ => futures[at].0,
        };
        SettledMarking {
            tokens: (0..tokens.len()).map(fixed).collect(),
            matters,
            events,
        }
    }

    /// Whether `value` is the greater of `variable` and of what can never exceed that.
    fn leaves_alone(&mut self, variable: u32, value: u32) -> bool {
        let (least, operands) = (self.range(variable).low, self.graph.children(value));
        *self.graph.label(value) == Label::Operator(Op::Max)
            && operands.contains(&variable)
            && operands
                .iter()
                .all(|&it| it == variable || self.range(it).high <= least)
    }

    /// From now on each variable is within its side.
    fn assume(&mut self, sides: impl Iterator<Item = (i64, i64)>) {
        self.work += self.ranges.len() / 16;
        self.ranges.fill(None);
        for (range, (least, most)) in self.ranges.iter_mut().zip(sides) {
            *range = Some(Interval::new(least as f64, most as f64));
        }
    }

    fn range(&mut self, vertex: u32) -> Interval {
        self.work += 1;
        if let Some(known) = self.ranges[vertex as usize] {
            return known;
        }
        let range = match self.graph.label(vertex) {
            &Label::Operator(op) => self.range_of(op, self.graph.children(vertex)),
            Label::Leaf(Expr::Const(number)) => Interval::point(number.0),
            _ => Interval::ANYTHING,
        };
        *self.ranges[vertex as usize].insert(range)
    }

    fn range_of(&mut self, op: Op, operands: &[u32]) -> Interval {
        let mut ranges = smallvec::SmallVec::<[Interval; 8]>::new();
        for &operand in operands {
            let range = self.range(operand);
            match (op, range.only()) {
                (Op::And | Op::Product, Some(0.0)) | (Op::Or, Some(1.0)) => return range,
                (Op::If, Some(test)) if ranges.is_empty() => {
                    return self.range(operands[if test == 0.0 { 2 } else { 1 }]);
                }
                _ => ranges.push(range),
            }
        }
        Interval::apply(op, &ranges)
    }
}
