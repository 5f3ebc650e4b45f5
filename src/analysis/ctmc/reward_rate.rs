//! What a marking earns.

use crate::model::{EventId, Expr};

/// What a marking earns for each time unit. It reads variables, parameters and sets.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::analysis) enum RewardRate {
    State(Expr),
    /// The rate of each move times the value at its target, which is zero within the set.
    OnEntry(Expr),
    /// What the firings of one event earn. It is proportional to that event's rate.
    Firings(EventId, Expr),
}

impl RewardRate {
    pub fn expr(&self) -> &Expr {
        let (Self::State(expr) | Self::OnEntry(expr) | Self::Firings(_, expr)) = self;
        expr
    }

    /// One of the same kind.
    pub fn with(&self, expr: Expr) -> Self {
        match *self {
            Self::State(_) => Self::State(expr),
            Self::OnEntry(_) => Self::OnEntry(expr),
            Self::Firings(event, _) => Self::Firings(event, expr),
        }
    }
}
