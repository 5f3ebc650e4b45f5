//! Drops the variables that cannot matter: the cone of influence of what is asked.
//!
//! Transitions that have the same effect on the kept variables count together. A full buffer that
//! turns `pass` into `lose`, at the same rate, does not matter to the queue before it.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::subject::Subject;
use crate::model::{EventId, Expr, Model, Op, Query, Timing, Update, VarId};

/// The rates of a larger group are not compared.
const MOST_COMPARED: usize = 8;

/// The smaller subject, and in words what was dropped. `None` if nothing can be.
pub(crate) fn drop_irrelevant(subject: &Subject) -> Option<(Subject, String)> {
    if subject.sees_every_firing() {
        return None;
    }
    let model = &subject.model;
    let mut cone = Cone::new(model);
    let (mut read, mut counted) = (Vec::new(), Vec::new());
    for expr in &subject.asked {
        expr.each_leaf(&mut |leaf| match leaf {
            Expr::Var(id) => read.push(*id),
            Expr::Query(query) if let Query::Throughput(id) = **query => counted.push(id),
            _ => {}
        });
    }
    cone.close(read, &counted);

    let changes = |id: &usize| !cone.is_kept[*id] && !cone.updaters[*id].is_empty();
    let dropped = Vec::from_iter((0..model.variables.len()).filter(changes));
    if dropped.is_empty() || !cone.is_kept.contains(&true) {
        return None;
    }
    let first = &model.variables[dropped[0]].name;
    let words = match dropped.len() {
        1 => format!("{first} cannot matter and is dropped"),
        count => format!("{count} places such as {first} cannot matter and are dropped"),
    };
    Some((
        subject.restricted(&cone.is_kept, |id| cone.group_of[id.index()].is_some()),
        words,
    ))
}

struct Cone<'a> {
    model: &'a Model,
    is_kept: Vec<bool>,
    /// For each variable, the events that change it.
    updaters: Vec<Vec<EventId>>,
    is_counted: Vec<bool>,
    /// The events that matter, by their effect. One that is counted or not exponential is alone.
    groups: Vec<BTreeSet<EventId>>,
    group_of: Vec<Option<usize>>,
    by_effect: HashMap<(Vec<Update>, Option<EventId>), usize>,
}

impl<'a> Cone<'a> {
    fn new(model: &'a Model) -> Self {
        let mut updaters = vec![Vec::new(); model.variables.len()];
        for (id, event) in model.event_ids().zip(&model.events) {
            (event.updates.iter()).for_each(|it| updaters[it.variable.index()].push(id));
        }
        Self {
            model,
            is_kept: vec![false; model.variables.len()],
            updaters,
            is_counted: vec![false; model.events.len()],
            groups: Vec::new(),
            group_of: vec![None; model.events.len()],
            by_effect: HashMap::new(),
        }
    }

    /// Keeps `variables` and the `counted` events, and all that they depend on.
    fn close(&mut self, mut variables: Vec<VarId>, counted: &[EventId]) {
        counted
            .iter()
            .for_each(|id| self.is_counted[id.index()] = true);
        let mut events = counted.to_vec();
        while !(variables.is_empty() && events.is_empty()) {
            for id in variables.drain(..) {
                if !std::mem::replace(&mut self.is_kept[id.index()], true) {
                    events.extend(&self.updaters[id.index()]);
                }
            }
            events.sort_unstable();
            events.dedup();
            let changed: BTreeSet<_> = events
                .drain(..)
                .flat_map(|id| self.regroup(id))
                .flatten()
                .collect();
            variables.extend(changed.into_iter().flat_map(|group| self.influences(group)));
        }
    }

    /// Moves `id` to the group of its effect. Returns the groups that it leaves and joins.
    fn regroup(&mut self, id: EventId) -> [Option<usize>; 2] {
        let event = &self.model.events[id.index()];
        let kept = event
            .updates
            .iter()
            .filter(|it| self.is_kept[it.variable.index()]);
        let is_alone =
            self.is_counted[id.index()] || !matches!(event.timing, Timing::Exponential { .. });
        let effect = (kept.cloned().collect(), is_alone.then_some(id));
        let joined = *self.by_effect.entry(effect).or_insert_with(|| {
            self.groups.push(BTreeSet::new());
            self.groups.len() - 1
        });
        let left = self.group_of[id.index()].replace(joined);
        left.inspect(|&left| _ = self.groups[left].remove(&id));
        self.groups[joined].insert(id);
        [left, Some(joined)]
    }

    /// The variables that are not yet kept, and on which the effect or the rate of `group` depends.
    fn influences(&self, group: usize) -> Vec<VarId> {
        let events = || {
            self.groups[group]
                .iter()
                .map(|id| &self.model.events[id.index()])
        };
        let new_in = |exprs: &mut dyn Iterator<Item = &Expr>| {
            let read = exprs.flat_map(Expr::variables);
            BTreeSet::from_iter(read.filter(|id| !self.is_kept[id.index()]))
        };
        let updates = events().flat_map(|event| &event.updates);
        let of_effect = new_in(
            &mut updates
                .filter(|it| self.is_kept[it.variable.index()])
                .map(|it| &it.value),
        );
        let mut of_rate = new_in(&mut events().flat_map(|it| it.timing.exprs().chain([&it.guard])));
        if (2..=MOST_COMPARED).contains(&self.groups[group].len()) && !of_rate.is_empty() {
            let rates =
                events().filter_map(|it| Some(it.guard.clone().truth() * it.intensity()?.clone()));
            let total = Expr::sum(rates);
            of_rate
                .retain(|&id| !is_independent(&total, id, self.model.variables[id.index()].range));
        }
        of_effect.into_iter().chain(of_rate).collect()
    }
}

/// Whether `expr` is seen to be the same for every value of `variable` within its range.
fn is_independent(expr: &Expr, variable: VarId, (least, most): (i64, i64)) -> bool {
    let mut thresholds = Vec::new();
    if !is_only_compared(expr, variable, &mut thresholds) {
        return false;
    }
    let at = |value: f64| {
        let value = Expr::number(value.clamp(least as f64, most as f64));
        expr.substitute(&mut |leaf| (*leaf == Expr::Var(variable)).then(|| value.clone()))
    };
    let first = at(least as f64);
    let mut around = thresholds
        .iter()
        .flat_map(|it| [it.floor(), it.floor() + 1.0]);
    around.all(|value| at(value) == first)
}

/// Whether `variable` is only ever compared with constants. Those are added to `thresholds`.
fn is_only_compared(expr: &Expr, variable: VarId, thresholds: &mut Vec<f64>) -> bool {
    let Expr::Apply(op, operands) = expr else {
        return *expr != Expr::Var(variable);
    };
    match (op, &operands[..]) {
        (
            Op::Eq | Op::Ne | Op::Lt | Op::Le,
            [Expr::Var(_), Expr::Const(it)] | [Expr::Const(it), Expr::Var(_)],
        ) => {
            thresholds.extend(operands.contains(&Expr::Var(variable)).then_some(it.0));
            true
        }
        _ => (operands.iter()).all(|it| is_only_compared(it, variable, thresholds)),
    }
}
