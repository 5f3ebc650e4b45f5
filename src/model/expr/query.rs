//! The parts of measures and properties that look beyond one marking: CTL, CSL, firings and
//! expectations.

use super::{Bits, Expr};
use crate::error::{Error, Result};
use crate::model::{EventId, Op};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Query {
    Deadlock,
    Initial,
    Enabled(EventId),
    /// CTL: on some maximal path.
    Exists(Temporal),
    /// CTL: on every maximal path.
    Forall(Temporal),
    /// Firings per time unit. As a reward, one unit for each firing.
    Throughput(EventId),
    /// The expected value, in the long run or at the time asked.
    Mean(Expr),
    /// The integral from 0 to the time asked.
    Accumulated(Expr),
    Variance(Expr),
    /// The least value whose cumulative probability is at least the constant.
    Quantile(Expr, Expr),
    /// How often per time unit a condition turns true, from one tangible marking to the next.
    Frequency(Expr),
    /// An operator of a path formula (LTL), which may hold others. The whole formula stands in `P` as
    /// the goal of [`Path::at_once`], and in `R` as that of [`Csl::UntilReached`].
    Path(Temporal),
    /// CSL with `=?`: a number for each marking.
    Value(Csl),
    /// CSL with a threshold, which is the last operand and a constant.
    Threshold(Csl, Relation, Expr),
    /// A property reduced over the markings that satisfy a condition, which is the last operand.
    Filter(Filter, Expr, Expr),
}

/// What a path must do.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Temporal {
    Next(Expr),
    /// `F goal` is `true U goal`.
    Until(Expr, Expr),
    Globally(Expr),
}

/// A closed interval of time. Both ends are constants, and `to` may be infinite.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub from: Expr,
    pub to: Expr,
}

/// What a path must do, and when.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub shape: Temporal,
    pub span: Span,
    /// The paths that fail to. Only an `Until` is ever negated, since `X` and `G` have duals.
    pub is_negated: bool,
}

/// In the reward operators the first operand is the reward, which may hold throughputs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Csl {
    /// `P [path]`
    Probability(Path),
    /// `S [condition]` and `R [S]`
    LongRun(Expr),
    /// `R [I=time]`, to which firings add nothing.
    Instant(Expr, Expr),
    /// `R [C<=time]`. The time is infinite for `R [C]`.
    Cumulative(Expr, Expr),
    /// `R [F goal]`
    UntilReached(Expr, Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Relation {
    Below,
    AtMost,
    AtLeast,
    Above,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Filter {
    Min,
    Max,
    Sum,
    Average,
    Count,
    Forall,
    Exists,
    /// The value in the one marking that satisfies the condition.
    State,
    /// The value in the first of them, in the lexicographic order of the variables.
    First,
    /// The condition of being one of them at which the value is least.
    ArgMin,
    ArgMax,
}

impl Query {
    /// Whether it is a number for the long run or for a time, and has no value in a marking.
    pub fn is_of_a_run(&self) -> bool {
        use Query::{Accumulated, Frequency, Mean, Quantile, Throughput, Variance};
        matches!(
            self,
            Throughput(_) | Mean(_) | Accumulated(_) | Variance(_) | Quantile(..) | Frequency(_)
        )
    }

    pub fn is_condition(&self) -> bool {
        match self {
            _ if self.is_of_a_run() => false,
            Self::Value(_) => false,
            Self::Filter(filter, property, _) => match filter {
                Filter::State | Filter::First => property.is_condition(),
                _ => filter.is_condition(),
            },
            _ => true,
        }
    }

    /// The same query about `change` of each operand.
    pub fn map(&self, change: &mut dyn FnMut(&Expr) -> Expr) -> Self {
        match self {
            Self::Deadlock | Self::Initial | Self::Enabled(_) | Self::Throughput(_) => self.clone(),
            Self::Exists(shape) => Self::Exists(shape.map(change)),
            Self::Forall(shape) => Self::Forall(shape.map(change)),
            Self::Mean(reward) => Self::Mean(change(reward)),
            Self::Accumulated(reward) => Self::Accumulated(change(reward)),
            Self::Variance(quantity) => Self::Variance(change(quantity)),
            Self::Quantile(quantity, share) => Self::Quantile(change(quantity), change(share)),
            Self::Frequency(condition) => Self::Frequency(change(condition)),
            Self::Path(shape) => Self::Path(shape.map(change)),
            Self::Value(csl) => Self::Value(csl.map(change)),
            Self::Threshold(csl, relation, bound) => {
                Self::Threshold(csl.map(change), *relation, change(bound))
            }
            Self::Filter(filter, property, among) => {
                Self::Filter(*filter, change(property), change(among))
            }
        }
    }
}

impl Relation {
    pub fn compare(self, value: Expr, bound: Expr) -> Expr {
        match self {
            Self::Below => Expr::apply(Op::Lt, [value, bound]),
            Self::AtMost => Expr::apply(Op::Le, [value, bound]),
            Self::AtLeast => Expr::apply(Op::Le, [bound, value]),
            Self::Above => Expr::apply(Op::Lt, [bound, value]),
        }
    }
}

impl Filter {
    /// Whether it gives a condition, whatever it filters.
    pub fn is_condition(self) -> bool {
        matches!(
            self,
            Self::Forall | Self::Exists | Self::ArgMin | Self::ArgMax
        )
    }

    /// Whether it gives one value for all markings.
    pub fn is_global(self) -> bool {
        !matches!(self, Self::ArgMin | Self::ArgMax)
    }
}

impl Span {
    pub const FOREVER: Self = Self {
        from: Expr::ZERO,
        to: Expr::Const(Bits(f64::INFINITY)),
    };

    pub fn new(from: f64, to: f64) -> Result<Self> {
        if from > to {
            return Err(Error::input("this interval of time ends before it starts"));
        }
        Ok(Self {
            from: Expr::number(from),
            to: Expr::number(to),
        })
    }
}

impl Path {
    pub fn new(shape: Temporal, span: Span) -> Self {
        Self {
            shape,
            span,
            is_negated: false,
        }
    }

    pub fn until(safe: Expr, goal: Expr, span: Span) -> Self {
        Self::new(Temporal::Until(safe, goal), span)
    }

    /// The paths whose first marking satisfies `condition`.
    pub fn at_once(condition: Expr) -> Self {
        Self::until(Expr::ZERO, condition, Span::FOREVER)
    }

    /// `releasing R safe`, which is `!(!releasing U !safe)`.
    pub fn release(releasing: Expr, safe: Expr, span: Span) -> Self {
        Self::not_until(!releasing, !safe, span)
    }

    /// `safe W goal`, which is `!(safe & !goal U !safe & !goal)`.
    pub fn weak_until(safe: Expr, goal: Expr, span: Span) -> Self {
        let waiting = Expr::all([safe.clone(), !goal.clone()]);
        Self::not_until(waiting, Expr::all([!safe, !goal]), span)
    }

    fn not_until(safe: Expr, goal: Expr, span: Span) -> Self {
        if safe == Expr::ONE {
            return Self::new(Temporal::Globally(!goal), span);
        }
        Self {
            is_negated: true,
            ..Self::until(safe, goal, span)
        }
    }

    /// All the other paths.
    pub fn negated(self) -> Result<Self> {
        let span = self.span;
        Ok(match self.shape {
            shape if self.is_negated => Self::new(shape, span),
            Temporal::Until(safe, goal) => Self::not_until(safe, goal, span),
            Temporal::Globally(safe) => Self::until(Expr::ONE, !safe, span),
            Temporal::Next(goal) if span == Span::FOREVER => Self::new(Temporal::Next(!goal), span),
            Temporal::Next(_) => {
                return Err(Error::input(
                    "negating `X` with a time bound is not supported",
                ));
            }
        })
    }

    /// CTL's `E`.
    pub fn on_some_path(self) -> Result<Expr> {
        self.quantified(Query::Exists, Query::Forall)
    }

    /// CTL's `A`.
    pub fn on_every_path(self) -> Result<Expr> {
        self.quantified(Query::Forall, Query::Exists)
    }

    fn quantified(self, own: fn(Temporal) -> Query, dual: fn(Temporal) -> Query) -> Result<Expr> {
        if self.span != Span::FOREVER {
            return Err(Error::input(
                "a time bound needs `P`; `E` and `A` know no time",
            ));
        }
        Ok(if self.is_negated {
            !Expr::query(dual(self.shape))
        } else {
            Expr::query(own(self.shape))
        })
    }
}

impl Temporal {
    fn map(&self, change: &mut dyn FnMut(&Expr) -> Expr) -> Self {
        match self {
            Self::Next(goal) => Self::Next(change(goal)),
            Self::Until(safe, goal) => Self::Until(change(safe), change(goal)),
            Self::Globally(safe) => Self::Globally(change(safe)),
        }
    }
}

impl Csl {
    /// The same operator on another reward.
    pub fn with_reward(&self, reward: Expr) -> Self {
        match self.clone() {
            Self::Probability(path) => Self::Probability(path),
            Self::LongRun(_) => Self::LongRun(reward),
            Self::Instant(_, time) => Self::Instant(reward, time),
            Self::Cumulative(_, time) => Self::Cumulative(reward, time),
            Self::UntilReached(_, goal) => Self::UntilReached(reward, goal),
        }
    }

    fn map(&self, change: &mut dyn FnMut(&Expr) -> Expr) -> Self {
        match self {
            Self::Probability(path) => Self::Probability(Path {
                shape: path.shape.map(change),
                span: Span {
                    from: change(&path.span.from),
                    to: change(&path.span.to),
                },
                is_negated: path.is_negated,
            }),
            Self::LongRun(reward) => Self::LongRun(change(reward)),
            Self::Instant(reward, time) => Self::Instant(change(reward), change(time)),
            Self::Cumulative(reward, time) => Self::Cumulative(change(reward), change(time)),
            Self::UntilReached(reward, goal) => Self::UntilReached(change(reward), change(goal)),
        }
    }
}
