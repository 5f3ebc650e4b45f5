//! Places, arcs and servers, as the variables, guards and updates of the one model type.

use std::collections::BTreeMap;
use std::ops::Range;

use super::builder::Builder;
use super::lower::whole;
use super::syntax::Term;
use crate::error::Result;
use crate::model::{Event, Expr, Op, Timing, Update, VarId, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArcKind {
    Input,
    Output,
    /// Needs the tokens, and leaves them.
    Read,
    /// Needs fewer tokens than its weight.
    Inhibitor,
}

pub struct Arc {
    pub kind: ArcKind,
    pub place: VarId,
    pub weight: Expr,
}

pub struct Transition {
    pub name: String,
    pub arcs: Vec<Arc>,
    pub guard: Expr,
    pub timing: Timing,
    /// How many firings can be under way at once. It may be infinite.
    pub servers: f64,
    /// Places that are set once the arcs have moved their tokens. The values read the marking at
    /// that point.
    pub assignments: Vec<Update>,
}

impl Transition {
    /// One with a single server and no guard.
    pub fn new(name: String, arcs: Vec<Arc>, timing: Timing) -> Self {
        Self {
            name,
            arcs,
            guard: Expr::ONE,
            timing,
            servers: 1.0,
            assignments: Vec::new(),
        }
    }
}

impl Builder<'_> {
    pub fn place(
        &mut self,
        name: String,
        initial: i64,
        capacity: Option<i64>,
        span: &Range<usize>,
    ) -> Result<VarId> {
        self.variable(
            Variable {
                name,
                initial,
                range: (0, capacity.unwrap_or(Variable::UNLIMITED)),
            },
            span,
        )
    }

    pub fn arc_weight(&mut self, term: &Term) -> Result<Expr> {
        let weight = self.lower().structure(term)?;
        if let Some(value) = weight.constant() {
            whole(value, "an arc's weight", 0)
                .map_err(|error| self.source.locate(error, &term.span))?;
        }
        Ok(weight)
    }

    pub fn token_count(&mut self, term: &Term) -> Result<i64> {
        self.lower().integer(term, "a token count", 0)
    }

    pub fn priority(&mut self, term: &Term) -> Result<u32> {
        self.priority_from(1, term)
    }

    /// A priority in a format whose `lowest` is the model's 1.
    pub fn priority_from(&mut self, lowest: i64, term: &Term) -> Result<u32> {
        let priority = self.lower().integer(term, "a priority", lowest)?;
        let too_high = |_| {
            self.source
                .fault("a priority must be below 2^32", &term.span)
        };
        u32::try_from(priority - lowest + 1).map_err(too_high)
    }

    /// A guard, which holds everywhere if there is none.
    pub fn guard(&mut self, term: Option<&Term>) -> Result<Expr> {
        term.map_or(Ok(Expr::ONE), |term| self.lower().structure(term))
    }

    /// A rate, a weight or a delay, which is 1 if there is none.
    pub fn rate_or_one(&mut self, term: Option<&Term>) -> Result<Expr> {
        term.map_or(Ok(Expr::ONE), |term| self.lower().rate(term))
    }

    pub fn transition(&mut self, transition: Transition, span: &Range<usize>) -> Result<()> {
        let Transition {
            name,
            arcs,
            guard,
            mut timing,
            servers,
            assignments,
        } = transition;
        if self.names.transitions.full.contains_key(&name) {
            let message = format!("the transition `{name}` is declared twice");
            return Err(self.source.fault(message, span));
        }
        let weights = arcs.iter().map(|arc| &arc.weight);
        let varying_weights = weights
            .filter(|weight| weight.constant().is_none())
            .cloned()
            .collect();
        let mut conditions: Vec<_> = arcs.iter().filter_map(Arc::test).collect();
        let mut updates = Vec::new();
        let flows = TokenFlow::of(arcs);
        for flow in &flows {
            conditions.extend(flow.demand());
            if let Some(update) = flow.update() {
                let (_, capacity) = self.model.variables[flow.place.index()].range;
                conditions.extend(fits(flow.place, &update.value, capacity));
                updates.push(update);
            }
        }
        conditions.push(guard);
        if let Timing::Exponential { rate } = &mut timing
            && servers != 1.0
        {
            let busy = Expr::apply(Op::Min, [enabling_degree(&flows), Expr::number(servers)]);
            *rate = rate.clone() * busy;
        }
        let event = Event {
            name,
            guard: Expr::all(conditions),
            updates: followed_by(updates, assignments),
            varying_weights,
            timing,
        };
        self.event(event, span)
    }
}

impl Arc {
    /// The condition of an arc that moves no tokens.
    fn test(&self) -> Option<Expr> {
        let (tokens, weight) = (Expr::Var(self.place), self.weight.clone());
        match self.kind {
            ArcKind::Read => Some(Expr::apply(Op::Le, [weight, tokens])),
            ArcKind::Inhibitor => Some(Expr::apply(Op::Lt, [tokens, weight])),
            ArcKind::Input | ArcKind::Output => None,
        }
    }
}

/// What one firing takes from a place and gives to it.
struct TokenFlow {
    place: VarId,
    taken: Expr,
    given: Expr,
}

impl TokenFlow {
    fn of(mut arcs: Vec<Arc>) -> Vec<Self> {
        arcs.retain(|arc| matches!(arc.kind, ArcKind::Input | ArcKind::Output));
        arcs.sort_by_key(|arc| arc.place);
        let total = |arcs: &[Arc], kind| {
            let of_kind = arcs.iter().filter(|arc| arc.kind == kind);
            Expr::sum(of_kind.map(|arc| arc.weight.clone()))
        };
        let flows = arcs.chunk_by(|a, b| a.place == b.place).map(|arcs| Self {
            place: arcs[0].place,
            taken: total(arcs, ArcKind::Input),
            given: total(arcs, ArcKind::Output),
        });
        flows.collect()
    }

    fn empties(&self) -> bool {
        self.taken == Expr::Var(self.place)
    }

    /// The condition that the place holds enough, where it might not.
    fn demand(&self) -> Option<Expr> {
        (self.taken != Expr::ZERO && !self.empties())
            .then(|| Expr::apply(Op::Le, [self.taken.clone(), Expr::Var(self.place)]))
    }

    fn update(&self) -> Option<Update> {
        if self.taken == self.given {
            return None;
        }
        let value = if self.empties() {
            self.given.clone()
        } else {
            Expr::sum([
                Expr::Var(self.place),
                -self.taken.clone(),
                self.given.clone(),
            ])
        };
        Some(Update {
            variable: self.place,
            value,
        })
    }
}

/// The updates that have the effect of `first` and then `second`.
fn followed_by(first: Vec<Update>, second: Vec<Update>) -> Vec<Update> {
    if second.is_empty() {
        return first;
    }
    let between: BTreeMap<_, _> = first
        .into_iter()
        .map(|update| (update.variable, update.value))
        .collect();
    let mut after = between.clone();
    for Update { variable, value } in second {
        let value = value.substitute(&mut |leaf| match leaf {
            Expr::Var(place) => between.get(place).cloned(),
            _ => None,
        });
        after.insert(variable, value);
    }
    let updates = after
        .into_iter()
        .map(|(variable, value)| Update { variable, value });
    updates.collect()
}

/// The constant that `value` adds to `place`, if that is all it does.
pub fn increment(place: VarId, value: &Expr) -> Option<f64> {
    match value.operands_of(Op::Sum) {
        [Expr::Var(read), change] if *read == place => change.constant(),
        _ => None,
    }
}

/// The condition that the new `value` of `place` is within its capacity, where it might not be.
pub fn fits(place: VarId, value: &Expr, capacity: i64) -> Option<Expr> {
    let (tokens, most) = match increment(place, value) {
        _ if capacity == Variable::UNLIMITED => return None,
        Some(..=0.0) => return None,
        Some(change) => (Expr::Var(place), capacity as f64 - change),
        None => (value.clone(), capacity as f64),
    };
    Some(Expr::apply(Op::Le, [tokens, Expr::number(most)]))
}

/// How many times over the input arcs are satisfied; once, where all their weights are zero.
fn enabling_degree(flows: &[TokenFlow]) -> Expr {
    let inputs = || flows.iter().filter(|flow| flow.taken != Expr::ZERO);
    let is_idle = |flow: &TokenFlow| Expr::apply(Op::Eq, [flow.taken.clone(), Expr::ZERO]);
    let degrees = inputs().map(|flow| {
        let tokens = Expr::Var(flow.place);
        let degree = if flow.taken == Expr::ONE {
            tokens
        } else {
            Expr::apply(Op::Floor, [tokens / flow.taken.clone()])
        };
        is_idle(flow).choose(Expr::number(Variable::UNLIMITED as f64), degree)
    });
    Expr::all(inputs().map(is_idle)).choose(Expr::ONE, Expr::apply(Op::Min, degrees))
}
