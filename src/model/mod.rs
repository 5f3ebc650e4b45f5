//! The one model type that every format is read into: integer variables, and events that change
//! them.
//!
//! A Petri net is the case in which each guard and update is about one place at a time.

mod automata;
mod cancellation;
mod cell;
mod delays;
mod derivative;
mod enabling;
mod expr;
mod folding;
mod grouping;
mod interval;
mod linear;
mod measure;
mod observers;
mod operator;
mod polynomial;
mod property;
mod ranges;
mod statistics;

pub(crate) use automata::has_path_formula;
pub(crate) use cell::Cell;
pub(crate) use delays::{DelayFamily, DelayLaw, Ticks};
pub(crate) use enabling::{Enabling, non_zero};
pub(crate) use expr::{Csl, Expr, Filter, Path, Query, Relation, Span, Temporal};
pub(crate) use folding::MOST_FACTORS;
pub(crate) use interval::Interval;
pub(crate) use linear::LinearForm;
pub(crate) use measure::{Expectation, Formula, Measure, Reward};
pub(crate) use observers::has_frequency;
pub(crate) use operator::Op;
pub(crate) use polynomial::Monomial;
pub(crate) use property::{Printout, Property, Report};
pub(crate) use statistics::{
    RandomVariable, Statistic, Statistics, check_share, needs_statistics, variance_around,
};

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Error;

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index_type!(
    /// A position in [`Model::variables`], and so in a marking.
    VarId
);
index_type!(
    /// A position in [`Model::parameters`].
    ParamId
);
index_type!(
    /// A position in [`Model::events`].
    EventId
);

/// A model whose parameters all have values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub variables: Vec<Variable>,
    /// PRISM and JANI may give more than the one that [`Variable::initial`] holds.
    pub other_initial_markings: Vec<Vec<i64>>,
    pub events: Vec<Event>,
    /// The named measures that the file holds.
    pub measures: Vec<Measure>,
    /// The names of those that could not be read.
    pub unread_measures: Vec<String>,
    /// What is reported before the file's measures when none is asked for.
    pub overview: Vec<Measure>,
    /// Disjoint groups of variables that the file keeps together: a hint for the partition.
    pub components: Vec<Vec<VarId>>,
    /// The file says that no component ever holds more than one token. This too is only a hint.
    pub components_are_sequential: bool,
    /// For the fixed delays that have one. Without any, immediate events fire first, and delays
    /// that end together fire in random order.
    pub tie_rules: BTreeMap<EventId, TieRule>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Parameter {
    pub name: String,
    pub value: f64,
    /// Something other than a rate, a weight, a delay or a measure read it, so it has no
    /// derivative.
    pub structural: bool,
}

/// A place, or a PRISM variable.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Variable {
    pub name: String,
    pub initial: i64,
    /// The least and greatest value. A firing that leaves the range is an error in the model. A
    /// place's capacity is its greatest value, and is also in the guards, so such a firing is
    /// disabled instead.
    pub range: (i64, i64),
}

impl Variable {
    /// The greatest value of a place without a capacity: every count up to it is exact in an `f64`.
    pub const UNLIMITED: i64 = 1 << 53;
}

/// A transition, or one way for PRISM commands to fire together.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Event {
    /// The events of one PRISM action share a name.
    pub name: String,
    /// Reads variables only. Arcs and capacities are in it; rates and priorities are not: see
    /// [`Enabling`].
    pub guard: Expr,
    /// At most one for each variable. All read the marking before the firing, and variables only.
    pub updates: Vec<Update>,
    /// The arcs' weights that read the marking. None may be negative where the event fires.
    pub varying_weights: Vec<Expr>,
    pub timing: Timing,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Update {
    pub variable: VarId,
    pub value: Expr,
}

/// When an event fires. The expressions read variables and parameters.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Timing {
    /// The file gives no rate, so the net can be counted and checked but not solved.
    Untimed,
    /// After an exponential delay. The number of busy servers is already a factor of the rate.
    Exponential { rate: Expr },
    /// At once, before every timed event and every lower priority. Priorities start at 1.
    Immediate { weight: Expr, priority: u32 },
    /// After a delay that is uniform between two times, or fixed if they are equal.
    Delayed { least: Expr, most: Expr },
    /// After a delay of the first law, given that it is less than one of each other law.
    General(Vec<DelayLaw>),
}

/// A delay that has ended competes like an immediate event with this priority and weight.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TieRule {
    pub priority: u32,
    /// Reads variables only.
    pub weight: Expr,
}

impl Timing {
    pub fn fixed(delay: Expr) -> Self {
        Self::Delayed {
            least: delay.clone(),
            most: delay,
        }
    }

    /// The rate, the weight, or what the delay is given by.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let exprs = match self {
            Self::Exponential { rate: only } | Self::Immediate { weight: only, .. } => vec![only],
            Self::Delayed { least, most } => vec![least, most],
            Self::General(laws) => laws.iter().flat_map(|it| &it.parameters).collect(),
            Self::Untimed => Vec::new(),
        };
        exprs.into_iter()
    }

    /// The same with `change` made to each of [`Self::exprs`], in their order.
    pub fn map(&self, mut change: impl FnMut(&Expr) -> Expr) -> Self {
        match self {
            Self::Untimed => Self::Untimed,
            Self::General(laws) => {
                Self::General(laws.iter().map(|it| it.map(&mut change)).collect())
            }
            Self::Exponential { rate } => Self::Exponential { rate: change(rate) },
            Self::Immediate { weight, priority } => Self::Immediate {
                weight: change(weight),
                priority: *priority,
            },
            Self::Delayed { least, most } => Self::Delayed {
                least: change(least),
                most: change(most),
            },
        }
    }
}

impl Update {
    /// The constant that it adds to its variable, if that is all it does.
    pub fn increment(&self) -> Option<f64> {
        let (own, rest): (Vec<_>, Vec<_>) = (self.value.operands_of(Op::Sum).iter())
            .partition(|&term| *term == Expr::Var(self.variable));
        (own.len() == 1).then(|| Expr::sum(rest.into_iter().cloned()).constant())?
    }
}

impl Event {
    /// All that it evaluates.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let values = self.updates.iter().map(|update| &update.value);
        (values.chain([&self.guard]).chain(&self.varying_weights)).chain(self.timing.exprs())
    }

    /// The same with `change` made to each of [`Self::exprs`].
    pub fn map(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        let update = |it: &Update| Update {
            variable: it.variable,
            value: change(&it.value),
        };
        Self {
            name: self.name.clone(),
            guard: change(&self.guard),
            updates: self.updates.iter().map(update).collect(),
            varying_weights: self.varying_weights.iter().map(&change).collect(),
            timing: self.timing.map(&change),
        }
    }

    /// The rate or the weight.
    pub fn intensity(&self) -> Option<&Expr> {
        match &self.timing {
            Timing::Exponential { rate } => Some(rate),
            Timing::Immediate { weight, .. } => Some(weight),
            _ => None,
        }
    }

    pub fn is_delayed(&self) -> bool {
        matches!(self.timing, Timing::Delayed { .. } | Timing::General(_))
    }

    /// Zero for all but immediate events.
    pub fn priority(&self) -> u32 {
        match self.timing {
            Timing::Immediate { priority, .. } => priority,
            _ => 0,
        }
    }
}

impl Model {
    pub fn initial_marking(&self) -> Vec<i64> {
        self.variables
            .iter()
            .map(|variable| variable.initial)
            .collect()
    }

    pub fn initial_markings(&self) -> impl Iterator<Item = Vec<i64>> {
        std::iter::once(self.initial_marking()).chain(self.other_initial_markings.iter().cloned())
    }

    /// Refuses to give what depends on the start, where that is left open.
    pub fn require_one_initial_marking(&self) -> Result<(), Error> {
        let count = 1 + self.other_initial_markings.len();
        if count == 1 {
            return Ok(());
        }
        Err(Error::input(format!(
            "this needs one initial marking, and the model has {count}"
        ))
        .with_help("`check` gives the range of a property over all of them"))
    }

    pub fn event_ids(&self) -> impl Iterator<Item = EventId> + use<> {
        (0..self.events.len() as u32).map(EventId)
    }

    /// The parameters that shaped the model, or that its timing or its measures read.
    pub fn parameters_read(&self) -> BTreeSet<ParamId> {
        let numbered = (0..).map(ParamId).zip(&self.parameters);
        let mut read = numbered
            .filter(|(_, parameter)| parameter.structural)
            .map(|(id, _)| id)
            .collect();
        for expr in self.events.iter().flat_map(|event| event.timing.exprs()) {
            expr.find_parameters(&mut read);
        }
        for measure in &self.measures {
            measure.expr.find_parameters(&mut read);
        }
        read
    }

    /// Replaces the parameters in `expr` by their values.
    pub fn bind(&self, expr: &Expr) -> Expr {
        expr.substitute(&mut |leaf| match leaf {
            Expr::Param(id) => Some(Expr::number(self.parameters[id.index()].value)),
            _ => None,
        })
    }

    /// Encloses `expr` in all markings within the variables' ranges. It is NaN where nothing is known.
    pub fn range_of(&self, expr: &Expr) -> Interval {
        Interval::of(&self.bind(expr), &|id| {
            let (least, most) = self.variables[id.index()].range;
            Interval::new(least as f64, most as f64)
        })
    }

    /// The same model, with nothing firing once `condition` holds.
    pub fn stopped_at(&self, condition: &Expr) -> Self {
        let goes_on = !self.bind(condition);
        let mut stopped = self.clone();
        for event in &mut stopped.events {
            event.guard = Expr::all([event.guard.clone(), goes_on.clone()]);
        }
        stopped
    }

    /// The error for one of an event's [`Event::varying_weights`] that is negative in `marking`.
    pub fn negative_arc(&self, event: EventId, weight: &Expr, marking: &[i64]) -> Error {
        let (name, value) = (&self.events[event.index()].name, weight.value(marking));
        Error::input(format!(
            "an arc of `{name}` has the weight {value} in the marking {}",
            self.describe(marking)
        ))
        .with_help("an arc's weight must not be negative; a guard can keep the transition from firing there")
    }

    /// A marking as users read it: its non-zero variables.
    pub fn describe(&self, marking: &[i64]) -> String {
        let set = self
            .variables
            .iter()
            .zip(marking)
            .filter(|(_, value)| **value != 0);
        let parts: Vec<_> = set
            .map(|(variable, value)| format!("{} = {value}", variable.name))
            .collect();
        format!("{{{}}}", parts.join(", "))
    }
}
