//! Expression trees. They simplify as they are built, so substituting values is partial evaluation.

mod query;

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::ops::{Add, Div, Mul, Neg, Not, Sub};
use std::sync::Arc;

use smallvec::SmallVec;

pub(crate) use self::query::{Csl, Filter, Path, Query, Relation, Span, Temporal};
use super::{Op, ParamId, VarId};

/// A number that is compared by its bits, so that expressions can be keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bits(pub f64);

impl PartialEq for Bits {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Bits {}

impl Hash for Bits {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr {
    Const(Bits),
    Var(VarId),
    Param(ParamId),
    /// Built only by [`Expr::apply`]. In an associative operator, a constant is the last operand.
    Apply(Op, Arc<[Expr]>),
    /// Something that one marking does not decide. Only measures and properties hold these.
    Query(Arc<Query>),
    /// The condition of being in a set of markings, which is given by its node in the decision
    /// diagram.
    Member(u32),
    /// A value that a later stage computes, by its position in the list that goes with the
    /// expression.
    Slot(u32),
}

impl Expr {
    pub const ZERO: Self = Self::Const(Bits(0.0));
    pub const ONE: Self = Self::Const(Bits(1.0));

    pub fn number(value: f64) -> Self {
        // Adding zero turns -0 into 0, which has other bits.
        Self::Const(Bits(value + 0.0))
    }

    pub fn query(query: Query) -> Self {
        Self::Query(Arc::new(query))
    }

    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Const(number) => Some(number.0),
            _ => None,
        }
    }

    /// `op` of `operands`, with constants folded and nested associative operators flattened.
    pub fn apply(op: Op, operands: impl IntoIterator<Item = Self>) -> Self {
        if op.is_associative() {
            return Self::associate(op, operands);
        }
        if op.is_as_written() {
            return Self::in_written_order(op, operands);
        }
        let operands: SmallVec<[Self; 3]> = operands.into_iter().collect();
        if operands.iter().all(|operand| operand.constant().is_some()) {
            return Self::number(op.compute(operands.len(), |at| operands[at].value(&[])));
        }
        match (op, &*operands) {
            (Op::If, [Self::Const(test), yes, no]) => if test.0 != 0.0 { yes } else { no }.clone(),
            (Op::If, [_, yes, no]) if yes == no => yes.clone(),
            (Op::Neg, [Self::Apply(Op::Neg, inner)]) => inner[0].clone(),
            (Op::Not, [Self::Apply(Op::Not, inner)]) => inner[0].clone().truth(),
            (Op::Ne, [condition, zero]) if *zero == Self::ZERO && condition.is_condition() => {
                condition.clone()
            }
            (Op::Div | Op::Pow, [base, one]) if *one == Self::ONE => base.clone(),
            _ => Self::Apply(op, operands[..].into()),
        }
    }

    fn associate(op: Op, operands: impl IntoIterator<Item = Self>) -> Self {
        let neutral = op.compute(0, |_| 0.0);
        let counts = |operand: &Self| operand.constant() != Some(neutral);
        let mut operands = operands.into_iter().filter(counts).peekable();
        let first = match operands.next() {
            Some(only @ Self::Apply(own, _)) if own == op && operands.peek().is_none() => {
                return only;
            }
            first => first,
        };
        let (mut folded, mut kept) = (neutral, SmallVec::<[Self; 4]>::new());
        let mut take = |operand: Self| match operand.constant() {
            Some(value) => folded = op.compute(2, |at| [folded, value][at]),
            None => kept.push(operand),
        };
        for operand in first.into_iter().chain(operands) {
            match &operand {
                Self::Apply(inner, nested) if *inner == op => {
                    nested.iter().cloned().for_each(&mut take)
                }
                _ => take(operand),
            }
        }
        let decided = matches!((op, folded), (Op::Product | Op::And, 0.0) | (Op::Or, 1.0));
        if decided || kept.is_empty() {
            return Self::number(folded);
        }
        if folded != neutral {
            kept.push(Self::number(folded));
        }
        match &kept[..] {
            [only] if op.is_condition() => only.clone().truth(),
            [only] => only.clone(),
            _ => Self::Apply(op, kept[..].into()),
        }
    }

    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        Self::apply(Op::Sum, terms)
    }

    pub fn all(conditions: impl IntoIterator<Item = Self>) -> Self {
        Self::apply(Op::And, conditions)
    }

    pub fn any(conditions: impl IntoIterator<Item = Self>) -> Self {
        Self::apply(Op::Or, conditions)
    }

    pub fn choose(self, yes: Self, no: Self) -> Self {
        Self::apply(Op::If, [self, yes, no])
    }

    /// Whether the value is always 1 or 0.
    pub fn is_condition(&self) -> bool {
        match self {
            Self::Const(number) => number.0 == 0.0 || number.0 == 1.0,
            Self::Apply(op, _) => op.is_condition(),
            Self::Query(query) => query.is_condition(),
            Self::Member(_) => true,
            Self::Var(_) | Self::Param(_) | Self::Slot(_) => false,
        }
    }

    /// The condition that this is not zero.
    pub fn truth(self) -> Self {
        if self.is_condition() {
            self
        } else {
            Self::apply(Op::Ne, [self, Self::ZERO])
        }
    }

    /// The operands if this is an `op`, and otherwise the expression itself.
    pub fn operands_of(&self, op: Op) -> &[Self] {
        match self {
            Self::Apply(own, operands) if *own == op => operands,
            _ => std::slice::from_ref(self),
        }
    }

    /// Replaces each leaf for which `replace` has a value, and simplifies. A query counts as a
    /// leaf; where it is kept, the replacement goes on inside it.
    pub fn substitute(&self, replace: &mut impl FnMut(&Self) -> Option<Self>) -> Self {
        match self {
            Self::Const(_) => self.clone(),
            Self::Apply(op, operands) => {
                Self::apply(*op, operands.iter().map(|inner| inner.substitute(replace)))
            }
            Self::Query(query) => replace(self)
                .unwrap_or_else(|| Self::query(query.map(&mut |inner| inner.substitute(replace)))),
            _ => replace(self).unwrap_or_else(|| self.clone()),
        }
    }

    /// Like [`Self::substitute`], for a `replace` that can fail.
    pub fn try_substitute<E>(
        &self,
        mut replace: impl FnMut(&Self) -> Result<Option<Self>, E>,
    ) -> Result<Self, E> {
        let mut failure = None;
        let result = self.substitute(&mut |leaf| match failure {
            Some(_) => Some(Self::ZERO),
            None => replace(leaf)
                .map_err(|error| failure = Some(error))
                .unwrap_or(Some(Self::ZERO)),
        });
        failure.map_or(Ok(result), Err)
    }

    /// Whether `test` holds for some leaf. A query counts as a leaf.
    pub fn any_leaf(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        match self {
            Self::Apply(_, operands) => operands.iter().any(|operand| operand.any_leaf(test)),
            _ => test(self),
        }
    }

    /// The variables that are read outside queries, in order and each once.
    pub fn variables(&self) -> Vec<VarId> {
        let mut found = Vec::new();
        self.any_leaf(&mut |leaf| {
            if let Self::Var(id) = leaf {
                found.push(*id);
            }
            false
        });
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Shows `visit` every leaf, and after a query the leaves in that.
    pub fn each_leaf(&self, visit: &mut dyn FnMut(&Self)) {
        self.any_leaf(&mut |leaf| {
            visit(leaf);
            if let Self::Query(query) = leaf {
                query.map(&mut |inner| {
                    inner.each_leaf(visit);
                    Self::ZERO
                });
            }
            false
        });
    }

    /// Whether `test` holds for some query, however deeply it is nested in others.
    pub fn has_query(&self, test: &dyn Fn(&Query) -> bool) -> bool {
        let mut has_one = false;
        self.each_leaf(&mut |leaf| has_one |= matches!(leaf, Self::Query(query) if test(query)));
        has_one
    }

    /// Adds the parameters that are read, in queries too, to `found`.
    pub fn find_parameters(&self, found: &mut BTreeSet<ParamId>) {
        self.each_leaf(&mut |leaf| {
            if let Self::Param(id) = leaf {
                found.insert(*id);
            }
        });
    }

    /// How many leaves it has, each as often as it occurs.
    pub fn leaves(&self) -> u32 {
        let mut count = 0u32;
        self.each_leaf(&mut |_| count = count.saturating_add(1));
        count
    }

    /// The slots that are read, in order and each once.
    pub fn slots(&self) -> Vec<usize> {
        let mut slots = BTreeSet::new();
        self.each_leaf(&mut |leaf| {
            if let Self::Slot(slot) = leaf {
                slots.insert(*slot as usize);
            }
        });
        slots.into_iter().collect()
    }

    /// The value, given that of every leaf that is not a constant.
    pub fn evaluate(&self, leaf: &impl Fn(&Self) -> f64) -> f64 {
        match self {
            Self::Const(number) => number.0,
            Self::Apply(op, operands) => {
                op.compute(operands.len(), |at| operands[at].evaluate(leaf))
            }
            _ => leaf(self),
        }
    }

    /// The value in a marking, of an expression whose only leaves are constants and variables.
    pub fn value(&self, marking: &[i64]) -> f64 {
        self.evaluate(&|leaf| match leaf {
            Self::Var(id) => marking[id.index()] as f64,
            _ => f64::NAN,
        })
    }
}

impl Add for Expr {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self::sum([self, other])
    }
}

impl Sub for Expr {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self::sum([self, -other])
    }
}

impl Mul for Expr {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self::apply(Op::Product, [self, other])
    }
}

impl Div for Expr {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        Self::apply(Op::Div, [self, other])
    }
}

impl Neg for Expr {
    type Output = Self;
    fn neg(self) -> Self {
        Self::apply(Op::Neg, [self])
    }
}

impl Not for Expr {
    type Output = Self;
    fn not(self) -> Self {
        Self::apply(Op::Not, [self])
    }
}
