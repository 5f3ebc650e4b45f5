//! The one expression syntax that all readers share, from text to a tree of unresolved names.

mod expression;
pub mod greatspn;
mod lexer;
mod parser;
mod temporal;
mod timenet;

use std::ops::Range;

pub use expression::Precedence;
pub use lexer::{Kind, is_plain_name, parse_number};
pub use parser::Parser;
pub use temporal::EXCLUDED_END;

use crate::model::{Filter, Op, Relation};

pub const FUNCTIONS: [&str; 27] = [
    "min",
    "max",
    "floor",
    "ceil",
    "round",
    "abs",
    "sqrt",
    "exp",
    "ln",
    "log",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "factorial",
    "binomial",
    "pow",
    "mod",
    "mean",
    "accumulated",
    "variance",
    "quantile",
    "frequency",
    "throughput",
    "enabled",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// A `.spn` file, in which the end of a line counts.
    Spn,
    /// An expression of the same language on its own.
    Query,
    Prism,
    GreatSpn,
    /// With the older spellings of `.net` and `.def` files.
    GreatSpnNet,
    GreatSpnCtl,
    Pipe,
    Oris,
    TimeNet,
    Andl,
}

impl Dialect {
    fn is_greatspn(self) -> bool {
        matches!(self, Self::GreatSpn | Self::GreatSpnNet | Self::GreatSpnCtl)
    }

    /// Whether it is one whose functions may be written with capitals, and which has no indices and
    /// no CSL.
    fn is_foreign_net(self) -> bool {
        self.is_greatspn() || matches!(self, Self::Oris | Self::TimeNet | Self::Andl)
    }
}

#[derive(Clone, Debug)]
pub struct Term {
    pub head: Head,
    pub operands: Vec<Term>,
    /// Bytes of the source.
    pub span: Range<usize>,
    depth: usize,
}

/// What a term is. The comments list its operands.
#[derive(Clone, Debug, PartialEq)]
pub enum Head {
    Number(f64),
    /// Its indices.
    Name(String),
    /// A name in double quotes: its indices.
    Quoted(String),
    /// `#place`: the name.
    Tokens,
    /// PIPE's `#(place)`, which has the place's id.
    TokensOf(String),
    /// PIPE's `cap(place)`.
    CapacityOf(String),
    Apply(Op),
    /// A function: its arguments.
    Call(String),
    /// `sum(index in from..to: body)` and its kin: from, to, body.
    Fold(Op, String),
    /// CTL: safe, goal.
    Exists(PathOperator),
    /// CTL: safe, goal.
    Forall(PathOperator),
    /// An operator within a path formula (LTL): safe, goal.
    Path(PathOperator),
    /// `P`: safe, goal, earliest time, latest time.
    Probability {
        shape: PathOperator,
        is_negated: bool,
    },
    /// `S` and `R [S]`: the reward.
    LongRun,
    /// `R [I=time]`: reward, time.
    Instant,
    /// `R [C<=time]`: reward, time.
    Cumulative,
    /// `R [F goal]`: reward, goal.
    UntilReached,
    /// What is between the braces of `R{...}`: a quoted name or a position.
    Reward,
    /// One of the CSL operators above, and its bound.
    Threshold(Relation),
    /// Property, markings.
    Filter(Filter),
    /// Property, markings. Inside another formula it stands for the property.
    Shown(Showing),
}

/// PRISM's filters that change what is shown of a property, and not its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Showing {
    Range,
    Print,
    PrintAll,
    Store,
}

/// A path operator. Only the binary ones read the safe condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathOperator {
    Next,
    Until,
    WeakUntil,
    Release,
    Globally,
}

impl Term {
    pub fn leaf(head: Head, span: Range<usize>) -> Self {
        Self {
            head,
            operands: Vec::new(),
            span,
            depth: 1,
        }
    }

    pub fn new(head: Head, operands: Vec<Self>, span: Range<usize>) -> Self {
        let deepest = operands.iter().map(|operand| operand.depth).max();
        Self {
            head,
            operands,
            span,
            depth: 1 + deepest.unwrap_or(0),
        }
    }

    /// The number of terms in it.
    pub fn size(&self) -> u64 {
        1 + self.operands.iter().map(Self::size).sum::<u64>()
    }

    /// Makes errors anywhere in it point at `span`.
    pub fn relocate(&mut self, span: &Range<usize>) {
        self.span = span.clone();
        for operand in &mut self.operands {
            operand.relocate(span);
        }
    }

    /// Makes this the one operand of `head`.
    pub fn wrap(&mut self, head: Head) {
        let inner = std::mem::replace(self, Self::leaf(head, self.span.clone()));
        self.depth = inner.depth + 1;
        self.operands.push(inner);
    }

    /// The name without its indices, if this is a name.
    pub fn name(&self) -> Option<&str> {
        match &self.head {
            Head::Name(name) | Head::Quoted(name) => Some(name),
            _ => None,
        }
    }

    pub fn reads_names(&self) -> bool {
        matches!(
            self.head,
            Head::Name(_) | Head::Quoted(_) | Head::TokensOf(_) | Head::CapacityOf(_)
        ) || self.operands.iter().any(Self::reads_names)
    }
}

/// Two functions that other tools' integers need, under names that no file can spell: rounding
/// towards 0,
pub const TRUNCATED: &str = "rounded towards 0";
/// and the remainder that has its dividend's sign.
pub const SIGNED_REMAINDER: &str = "signed remainder";
