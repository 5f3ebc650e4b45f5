//! What a reduction works on: a model, and the expressions that are asked about it.

use crate::model::{
    Csl, Enabling, Event, EventId, Expr, Model, Query, Temporal, Timing, Update, VarId,
};

#[derive(Clone)]
pub(crate) struct Subject {
    pub model: Model,
    pub asked: Vec<Expr>,
}

/// Whether `expr` means the same in a reduced model. What counts or picks markings does not.
pub(crate) fn is_reducible(expr: &Expr) -> bool {
    !expr.has_query(&|query| matches!(query, Query::Filter(..) | Query::Initial))
}

impl Subject {
    /// `None` if no reduction can serve `model`. Parameters become their values, so that equal rates
    /// are seen to be equal, unless there are to be derivatives.
    pub fn new(model: &Model, asked: &[Expr], keeps_parameters: bool) -> Option<Self> {
        let is_untimed = |event: &Event| event.timing == Timing::Untimed;
        if !(model.other_initial_markings.is_empty() && model.tie_rules.is_empty())
            || model.events.iter().any(is_untimed)
        {
            return None;
        }
        let mut is_constant = vec![true; model.variables.len()];
        let can_fire = |event: &Event| event.intensity() != Some(&Expr::ZERO);
        let firing = model.events.iter().filter(|it| can_fire(it));
        for update in firing.flat_map(|event| &event.updates) {
            is_constant[update.variable.index()] = false;
        }
        let known = |leaf: &Expr| match leaf {
            Expr::Var(id) if is_constant[id.index()] => {
                Some(model.variables[id.index()].initial as f64)
            }
            Expr::Param(id) if !keeps_parameters => Some(model.parameters[id.index()].value),
            _ => None,
        };
        let plain = |expr: &Expr| match expr
            .any_leaf(&mut |leaf| known(leaf).is_some() || matches!(leaf, Expr::Query(_)))
        {
            true => expr.substitute(&mut |leaf| known(leaf).map(Expr::number)),
            false => expr.clone(),
        };
        let plain_event = |event: &Event| match can_fire(event) {
            true => event.map(plain),
            false => Event::new(event.name.clone(), Expr::ZERO, [], event.timing.clone()),
        };
        let enabling = std::cell::LazyCell::new(|| Enabling::new(model));
        let enabled = &mut |leaf: &Expr| match leaf {
            Expr::Query(query) if let Query::Enabled(event) = **query => Some(enabling.of(event)),
            _ => None,
        };
        Some(Self {
            asked: asked
                .iter()
                .map(|it| plain(&it.substitute(enabled)))
                .collect(),
            model: Model {
                parameters: model.parameters.clone(),
                variables: model.variables.clone(),
                events: model.events.iter().map(plain_event).collect(),
                components: model.components.clone(),
                components_are_sequential: model.components_are_sequential,
                ..Model::default()
            },
        })
    }

    /// Whether something is asked that tells a firing which changes nothing from no firing at all.
    pub fn sees_every_firing(&self) -> bool {
        let is_next = |csl: &Csl| matches!(csl, Csl::Probability(path) if matches!(path.shape, Temporal::Next(_)));
        let sees = |query: &Query| match query {
            Query::Deadlock | Query::Exists(_) | Query::Forall(_) => true,
            Query::Value(csl) | Query::Threshold(csl, ..) => is_next(csl),
            _ => false,
        };
        self.asked.iter().any(|expr| expr.has_query(&sees))
    }

    /// The same with only the variables that `is_kept`, and the events that `keeps_event`. The other
    /// variables keep their initial values.
    pub(super) fn restricted(
        &self,
        is_kept: &[bool],
        keeps_event: impl Fn(EventId) -> bool,
    ) -> Self {
        let model = &self.model;
        let mut numbering = Renumbering::new(model);
        let variables = (0..)
            .map(VarId)
            .zip(is_kept)
            .filter(|it| *it.1)
            .map(|it| it.0);
        let events = model.event_ids().filter(|&id| keeps_event(id));
        let mut restricted =
            numbering.submodel(model, &Vec::from_iter(variables), &Vec::from_iter(events));
        let kept_of = |group: &Vec<VarId>| {
            Vec::from_iter(
                group
                    .iter()
                    .filter_map(|id| numbering.variables[id.index()]),
            )
        };
        restricted.components = model.components.iter().map(kept_of).collect();
        restricted.components.retain(|group| !group.is_empty());
        restricted.components_are_sequential = model.components_are_sequential;
        Self {
            asked: self
                .asked
                .iter()
                .map(|it| numbering.translate(model, it))
                .collect(),
            model: restricted,
        }
    }
}

/// The new numbers of the variables and events that are in some submodel.
pub(super) struct Renumbering {
    variables: Vec<Option<VarId>>,
    events: Vec<Option<EventId>>,
}

impl Renumbering {
    pub fn new(model: &Model) -> Self {
        Self {
            variables: vec![None; model.variables.len()],
            events: vec![None; model.events.len()],
        }
    }

    /// Numbers `variables` and `events` from 0, and returns the model that they make.
    pub fn submodel(&mut self, model: &Model, variables: &[VarId], events: &[EventId]) -> Model {
        (0..)
            .zip(variables)
            .for_each(|(new, old)| self.variables[old.index()] = Some(VarId(new)));
        (0..)
            .zip(events)
            .for_each(|(new, old)| self.events[old.index()] = Some(EventId(new)));
        let event = |id: &EventId| {
            let mut event = model.events[id.index()].map(|expr| self.translate(model, expr));
            let renumbered = |Update { variable, value }: Update| {
                let variable = self.variables[variable.index()]?;
                Some(Update { variable, value })
            };
            event.updates = event.updates.into_iter().filter_map(renumbered).collect();
            event
        };
        Model {
            parameters: model.parameters.clone(),
            variables: variables
                .iter()
                .map(|id| model.variables[id.index()].clone())
                .collect(),
            events: events.iter().map(event).collect(),
            ..Model::default()
        }
    }

    pub fn translate(&self, model: &Model, expr: &Expr) -> Expr {
        expr.substitute(&mut |leaf| match leaf {
            Expr::Var(id) => Some(match self.variables[id.index()] {
                Some(new) => Expr::Var(new),
                None => Expr::number(model.variables[id.index()].initial as f64),
            }),
            Expr::Query(query) if let Query::Throughput(id) = **query => {
                let new = self.events[id.index()].expect("a counted event is kept");
                Some(Expr::query(Query::Throughput(new)))
            }
            _ => None,
        })
    }
}
