//! GreatSPN's integers. Their quotients round towards 0, and a remainder has its dividend's sign.

use hashbrown::HashMap;

use crate::formats::syntax::greatspn::REAL;
use crate::formats::syntax::{Head, Term};
use crate::formats::syntax::{SIGNED_REMAINDER, TRUNCATED};
use crate::model::Op;

#[derive(Clone, Copy)]
pub struct NumberType {
    pub is_integer: bool,
    /// Where it cannot be negative, the cheaper rounding down and plain remainder will do.
    pub is_unsigned: bool,
}

/// What `/` means between two integers.
#[derive(Clone, Copy, PartialEq)]
pub enum Division {
    /// In markings, arcs, guards and whatever compares integers.
    Rounded,
    /// In rates, weights and the arguments of real functions.
    Exact,
}

/// The type of each constant and template.
#[derive(Default)]
pub struct Types(pub HashMap<String, NumberType>);

impl NumberType {
    const COUNT: Self = Self {
        is_integer: true,
        is_unsigned: true,
    };
    const REAL: Self = Self {
        is_integer: false,
        is_unsigned: false,
    };

    fn and(self, other: Self) -> Self {
        Self {
            is_integer: self.is_integer && other.is_integer,
            is_unsigned: self.is_unsigned && other.is_unsigned,
        }
    }
}

impl Types {
    pub fn of(&self, term: &Term) -> NumberType {
        let of_all = |terms: &[Term]| {
            terms
                .iter()
                .fold(NumberType::COUNT, |all, term| all.and(self.of(term)))
        };
        let operands = &term.operands[..];
        match &term.head {
            Head::Name(name) | Head::Quoted(name) => {
                self.0.get(name).copied().unwrap_or(NumberType::REAL)
            }
            Head::Apply(op) if op.is_condition() => NumberType::COUNT,
            Head::Apply(Op::If) => of_all(&operands[1..]),
            Head::Apply(Op::Neg) => NumberType {
                is_unsigned: false,
                ..of_all(operands)
            },
            Head::Apply(Op::Ln) => NumberType::REAL,
            Head::Apply(_) => of_all(operands),
            Head::Call(name) => match name.as_str() {
                "floor" | "ceil" | "round" => NumberType {
                    is_integer: true,
                    ..of_all(operands)
                },
                "abs" | "factorial" | "binomial" => NumberType {
                    is_unsigned: true,
                    ..of_all(operands)
                },
                "min" | "max" => of_all(operands),
                "cn" | "card" => NumberType::COUNT,
                REAL | "sqrt" | "exp" => NumberType {
                    is_integer: false,
                    is_unsigned: true,
                },
                _ => NumberType::REAL,
            },
            _ => NumberType::COUNT,
        }
    }

    /// Spells out the rounding that the types imply, so that `term` means the same in the shared
    /// language.
    pub fn spell_out(&self, term: &mut Term, division: Division) {
        if matches!(&term.head, Head::Call(name) if name == REAL) {
            term.head = term.operands.remove(0).head;
            return;
        }
        let inner = self.division_within(term, division);
        let rounding = self.rounding(term, division);
        if term.head == Head::Apply(Op::Mod) && !self.of(&term.operands[0]).is_unsigned {
            term.head = Head::Call(SIGNED_REMAINDER.to_owned());
        }
        for operand in &mut term.operands {
            self.spell_out(operand, inner);
        }
        if let Some(rounding) = rounding {
            term.wrap(rounding);
        }
    }

    fn division_within(&self, term: &Term, outer: Division) -> Division {
        let compares_integers = || term.operands.iter().all(|side| self.of(side).is_integer);
        match &term.head {
            Head::Apply(Op::Eq | Op::Ne | Op::Lt | Op::Le) if compares_integers() => {
                Division::Rounded
            }
            Head::Call(name) if name == "card" => Division::Rounded,
            Head::Call(name)
                if matches!(name.as_str(), "floor" | "ceil" | "round" | "sqrt" | "exp") =>
            {
                Division::Exact
            }
            _ => outer,
        }
    }

    fn rounding(&self, term: &Term, division: Division) -> Option<Head> {
        let can_be_fraction = match term.head {
            Head::Apply(Op::Div) => true,
            Head::Apply(Op::Pow) => !self.of(&term.operands[1]).is_unsigned,
            _ => false,
        };
        if !can_be_fraction || division == Division::Exact {
            return None;
        }
        match self.of(term) {
            NumberType {
                is_integer: false, ..
            } => None,
            NumberType {
                is_unsigned: true, ..
            } => Some(Head::Apply(Op::Floor)),
            _ => Some(Head::Call(TRUNCATED.to_owned())),
        }
    }
}
