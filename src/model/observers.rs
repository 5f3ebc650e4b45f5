//! Places that are added to a model to watch its paths. They change nothing of its behaviour.

use super::{Enabling, Event, EventId, Expr, Model, Op, Query, Timing, Update, VarId, Variable};
use crate::error::{Error, Result};

impl Model {
    /// Replaces the queries that one marking decides by conditions on it.
    pub fn localise(&self, enabling: &Enabling, expr: &Expr) -> Expr {
        let starts = |marking: Vec<i64>| {
            let equal = |(id, tokens)| Expr::Var(VarId(id)).equals(tokens);
            Expr::all((0..).zip(marking).map(equal))
        };
        expr.substitute(&mut |leaf| match leaf {
            Expr::Query(query) => match **query {
                Query::Enabled(event) => Some(enabling.of(event)),
                Query::Deadlock => Some(!Expr::any(
                    self.event_ids().map(|id| enabling.concession(id).clone()),
                )),
                Query::Initial => Some(Expr::any(self.initial_markings().map(starts))),
                _ => None,
            },
            _ => None,
        })
    }

    /// `condition` as a guard. `reader` names what needs that.
    pub fn as_guard(&self, enabling: &Enabling, condition: &Expr, reader: &str) -> Result<Expr> {
        let guard = self.localise(enabling, &self.bind(condition)).truth();
        match guard.has_query(&|_| true) {
            true => Err(Error::input(format!(
                "{reader} takes only conditions that one marking decides, without CTL, CSL or means"
            ))),
            false => Ok(guard),
        }
    }

    pub fn add_variable(&mut self, name: String, initial: i64, most: i64) -> VarId {
        let range = (0, most);
        self.variables.push(Variable {
            name,
            initial,
            range,
        });
        (self.other_initial_markings.iter_mut()).for_each(|marking| marking.push(initial));
        VarId(self.variables.len() as u32 - 1)
    }

    /// Leaves the priority 1 free.
    pub fn make_room_below_priorities(&mut self) {
        for event in &mut self.events {
            if let Timing::Immediate { priority, .. } = &mut event.timing {
                *priority = priority.saturating_add(1);
            }
        }
        (self.tie_rules.values_mut())
            .for_each(|rule| rule.priority = rule.priority.saturating_add(1));
    }

    /// An event that fires, with the weight 1 and no rival, whenever `guard` holds in a tangible
    /// marking and did not in the one before.
    pub fn observe_entries(&mut self, guard: &Expr) -> EventId {
        self.make_room_below_priorities();
        let name = format!("(observer {})", self.variables.len());
        let held = self.add_variable(name.clone(), 1, 1);
        for (turned, before) in [(!guard.clone(), 1), (guard.clone(), 0)] {
            let guard = Expr::all([turned, Expr::Var(held).equals(before)]);
            let updates = [(held, Expr::number((1 - before) as f64))];
            let timing = Timing::Immediate {
                weight: Expr::ONE,
                priority: 1,
            };
            (self.events).push(Event::new(
                format!("{name} {before}"),
                guard,
                updates,
                timing,
            ));
        }
        EventId(self.events.len() as u32 - 1)
    }

    /// The model in which each `frequency` of `exprs` is a throughput, which replaces it. `None` if
    /// they have none.
    pub fn observe_frequencies<'a>(
        &self,
        exprs: impl IntoIterator<Item = &'a mut Expr>,
    ) -> Result<Option<Self>> {
        let mut exprs = Vec::from_iter(exprs.into_iter().filter(|it| has_frequency(it)));
        if exprs.is_empty() {
            return Ok(None);
        }
        let (enabling, mut observed) = (Enabling::new(self), self.clone());
        let mut known: Vec<(Expr, EventId)> = Vec::new();
        for expr in &mut exprs {
            **expr = self
                .localise(&enabling, expr)
                .try_substitute(|leaf| -> Result<_> {
                    let Expr::Query(query) = leaf else {
                        return Ok(None);
                    };
                    let condition = match &**query {
                        Query::Frequency(condition) => condition,
                        _ if query.is_condition() => leaf,
                        _ => return Ok(None),
                    };
                    let guard =
                        self.as_guard(&enabling, condition, "a measure with `frequency`")?;
                    let event = known.iter().find(|it| it.0 == guard).map(|it| it.1);
                    let event = event.unwrap_or_else(|| observed.observe_entries(&guard));
                    known.push((guard, event));
                    Ok(Some(Expr::query(Query::Throughput(event))))
                })?;
        }
        Ok(Some(observed))
    }
}

pub(crate) fn has_frequency(expr: &Expr) -> bool {
    expr.has_query(&|query| matches!(query, Query::Frequency(_)))
}

impl Expr {
    pub fn equals(self, value: i64) -> Self {
        Self::apply(Op::Eq, [self, Self::number(value as f64)])
    }
}

impl Event {
    pub fn new(
        name: String,
        guard: Expr,
        updates: impl IntoIterator<Item = (VarId, Expr)>,
        timing: Timing,
    ) -> Self {
        let update = |(variable, value)| Update { variable, value };
        Self {
            name,
            guard,
            updates: updates.into_iter().map(update).collect(),
            varying_weights: Vec::new(),
            timing,
        }
    }
}
