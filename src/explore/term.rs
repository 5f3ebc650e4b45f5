//! Expressions arranged by level, so that they can be evaluated from the top down, one level at a
//! time.
//!
//! What is left of an expression below a level is again a term. Equal terms have equal numbers, and
//! so serve as the states of an automaton. A long sum or conjunction is a list sorted by level
//! whose tails are shared, so a step costs only as much as the operands that read that level.

use smallvec::{SmallVec, smallvec};

use super::interner::Interner;
use crate::model::{Expr, Interval, Op, VarId, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Residue(u32);

impl Residue {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);
}

/// The top level of something that reads no level.
pub(super) const NO_LEVEL: u32 = u32::MAX;

type Operands = SmallVec<[Residue; 4]>;

#[derive(Clone, PartialEq, Eq, Hash)]
enum TermShape {
    /// A constant, or an expression that reads one level.
    Leaf(Expr),
    /// An associative operator has two operands: the first of its list, and the rest.
    Apply(Op, Operands),
}

#[derive(Clone, Copy)]
struct Facts {
    top: u32,
    /// The last level that is read, and 0 if there is none.
    bottom: u32,
    bounds: Interval,
    /// The leaves that an evaluation may read.
    leaves: u32,
}

pub(crate) struct Terms {
    table: Interner<TermShape, Facts>,
    /// The level and the range of each variable.
    variables: Vec<Facts>,
    /// How many terms have been restricted, with their operands.
    pub restrictions: usize,
    /// The leaves of those that were evaluated instead.
    pub evaluated: usize,
}

impl Terms {
    pub fn new(variables: &[Variable], level_of: &[u32]) -> Self {
        let facts = |(variable, &top): (&Variable, _)| Facts {
            top,
            bottom: top,
            bounds: Interval::new(variable.range.0 as f64, variable.range.1 as f64),
            leaves: 1,
        };
        let variables = variables.iter().zip(level_of).map(facts).collect();
        let mut terms = Self {
            table: Interner::default(),
            variables,
            restrictions: 0,
            evaluated: 0,
        };
        assert_eq!(
            [terms.leaf_of(0.0), terms.leaf_of(1.0)],
            [Residue::FALSE, Residue::TRUE]
        );
        terms
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    pub fn level_of(&self, variable: VarId) -> u32 {
        self.variables[variable.index()].top
    }

    /// The first level that `term` reads.
    pub fn top(&self, term: Residue) -> u32 {
        self.table[term.0].1.top
    }

    /// Conditions on the first level of `term` alone, without which it is zero.
    pub fn first_conditions(&self, term: Residue) -> Vec<&Expr> {
        let (mut items, mut rest) = (Operands::new(), Some(term));
        while let Some(list) = rest.filter(|&list| self.top(list) == self.top(term)) {
            rest = self.pop(Op::And, list, &mut items);
        }
        let condition = |item: &Residue| match &self.table[item.0].0 {
            TermShape::Leaf(expr) => Some(expr),
            TermShape::Apply(..) => None,
        };
        items.iter().filter_map(condition).collect()
    }

    /// The term of `expr`, whose only leaves are constants and variables.
    pub fn compile(&mut self, expr: &Expr) -> Residue {
        let mut top = NO_LEVEL;
        let spans_levels = expr.any_leaf(&mut |leaf| match leaf {
            Expr::Var(id) => ![NO_LEVEL, self.level_of(*id)]
                .contains(&std::mem::replace(&mut top, self.level_of(*id))),
            _ => false,
        });
        match expr {
            Expr::Apply(op, operands) if spans_levels => {
                let balanced = balance(*op, operands);
                let operands = balanced.as_ref().map_or(&operands[..], |sides| sides);
                let operands = operands
                    .iter()
                    .map(|operand| self.compile(operand))
                    .collect();
                self.apply(*op, operands, None)
            }
            _ if top == NO_LEVEL => self.constant(expr.value(&[])),
            _ => {
                let bounds = Interval::of(expr, &|id| self.variables[id.index()].bounds);
                self.intern(
                    TermShape::Leaf(expr.clone()),
                    Facts {
                        top,
                        bottom: top,
                        bounds,
                        leaves: expr.leaves(),
                    },
                )
            }
        }
    }

    /// What is left of `term`, which reads nothing above `level`, once that level is as in
    /// `marking`.
    pub fn restrict(&mut self, term: Residue, level: u32, marking: &[i64]) -> Residue {
        if self.top(term) > level {
            return term;
        }
        self.restrictions += 1;
        let (op, mut operands) = match &self.table[term.0] {
            (TermShape::Apply(op, operands), facts) if facts.bottom > level => {
                (*op, operands.clone())
            }
            (_, facts) => {
                self.evaluated += facts.leaves as usize;
                return self.constant(self.evaluate(term, marking));
            }
        };
        let mut rest = None;
        if op.is_associative() {
            rest = operands.pop();
            while let Some(list) = rest.filter(|&list| self.top(list) == level) {
                rest = self.pop(op, list, &mut operands);
            }
        }
        for operand in &mut operands {
            *operand = self.restrict(*operand, level, marking);
        }
        self.apply(op, operands, rest)
    }

    /// The value of `term`, all of whose levels are in `marking`. It makes no term on the way.
    fn evaluate(&self, term: Residue, marking: &[i64]) -> f64 {
        let (op, operands) = match &self.table[term.0].0 {
            TermShape::Leaf(expr) => return expr.value(marking),
            TermShape::Apply(op, operands) => (*op, operands),
        };
        if !op.is_associative() {
            return op.compute(operands.len(), |at| self.evaluate(operands[at], marking));
        }
        let (mut folded, mut rest) = (self.evaluate(operands[0], marking), operands[1]);
        while let (TermShape::Apply(own, operands), _) = &self.table[rest.0]
            && *own == op
        {
            folded = self.fold(op, folded, operands[0], marking);
            rest = operands[1];
        }
        self.fold(op, folded, rest, marking)
    }

    #[inline]
    fn fold(&self, op: Op, folded: f64, next: Residue, marking: &[i64]) -> f64 {
        op.compute(2, |at| match at {
            0 => folded,
            _ => self.evaluate(next, marking),
        })
    }

    /// `op` of `operands` and, if it is associative, of a sorted list without a constant.
    fn apply(&mut self, op: Op, operands: Operands, rest: Option<Residue>) -> Residue {
        if op.is_associative() {
            return self.associate(op, operands, rest);
        }
        if op.is_as_written() {
            return self.in_written_order(op, operands);
        }
        if let Some(shorter) = self.without_last_summand(op, &operands) {
            return shorter;
        }
        match (op, self.value(operands[0])) {
            (Op::If, Some(test)) => operands[if test != 0.0 { 1 } else { 2 }],
            _ => self.compose(op, operands),
        }
    }

    /// Only the constants at its start can be folded.
    fn in_written_order(&mut self, op: Op, mut operands: Operands) -> Residue {
        let neutral = op.compute(0, |_| 0.0);
        operands.retain(|operand| self.value(*operand) != Some(neutral));
        while let [first, second, ..] = operands[..]
            && let (Some(first), Some(second)) = (self.value(first), self.value(second))
        {
            operands.remove(0);
            operands[0] = self.constant(op.compute(2, |at| [first, second][at]));
        }
        match operands[..] {
            [only] => only,
            _ => self.compose(op, operands),
        }
    }

    /// `rest + last <= bound` and its kin as `rest <= limit`, where `last` and `bound` are
    /// constants. Rounding is monotone, so some limit is exact. Without it, a sum whose levels come
    /// from its end would remember every summand.
    fn without_last_summand(&mut self, op: Op, sides: &[Residue]) -> Option<Residue> {
        let (Op::Lt | Op::Le, &[left, right]) = (op, sides) else {
            return None;
        };
        let is_left = self.value(right).is_some();
        let (sum, bound) = if is_left {
            (left, right)
        } else {
            (right, left)
        };
        let TermShape::Apply(Op::SumAsWritten, summands) = &self.table[sum.0].0 else {
            return None;
        };
        let (&last, rest) = summands.split_last()?;
        let finite = |term| self.value(term).filter(|value| value.is_finite());
        let (last, bound, rest) = (finite(last)?, finite(bound)?, Operands::from(rest));
        let is_inclusive = is_left == (op == Op::Le);
        let limit = greatest_double(|x| x + last < bound || is_inclusive && x + last == bound);
        let (rest, limit) = (
            self.in_written_order(Op::SumAsWritten, rest),
            self.constant(limit),
        );
        Some(match is_left {
            true => self.apply(Op::Le, smallvec![rest, limit], None),
            false => self.apply(Op::Lt, smallvec![limit, rest], None),
        })
    }

    fn associate(&mut self, op: Op, operands: Operands, mut rest: Option<Residue>) -> Residue {
        let mut items = Operands::new();
        for operand in operands {
            let mut list = Some(operand);
            while let Some(term) = list {
                list = self.pop(op, term, &mut items);
            }
        }
        let neutral = op.compute(0, |_| 0.0);
        let constants = items.iter().filter_map(|&item| self.value(item));
        let folded = constants.fold(neutral, |folded, value| {
            op.compute(2, |at| [folded, value][at])
        });
        if matches!((op, folded), (Op::Product | Op::And, 0.0) | (Op::Or, 1.0)) {
            return self.constant(folded);
        }
        items.retain(|item| self.value(*item).is_none());
        let deepest = items.iter().map(|&item| self.top(item)).max();
        while let Some(list) = rest.filter(|&list| Some(self.top(list)) <= deepest) {
            rest = self.pop(op, list, &mut items);
        }
        items.sort_unstable_by_key(|&item| (self.top(item), item));
        if !matches!(op, Op::Sum | Op::Product) {
            items.dedup();
        }
        if folded != neutral {
            items.insert(0, self.constant(folded));
        }
        let Some(last) = rest.or_else(|| items.pop()) else {
            return self.constant(neutral);
        };
        let list = items
            .iter()
            .rfold(last, |list, &item| self.compose(op, smallvec![item, list]));
        if op.is_condition() {
            self.truth(list)
        } else {
            list
        }
    }

    /// Moves the first operand of `list` to `items`, and returns the others.
    fn pop(&self, op: Op, list: Residue, items: &mut Operands) -> Option<Residue> {
        let (first, rest) = match &self.table[list.0].0 {
            TermShape::Apply(own, operands) if *own == op => (operands[0], Some(operands[1])),
            _ => (list, None),
        };
        items.push(first);
        rest
    }

    fn truth(&mut self, term: Residue) -> Residue {
        let is_condition = match &self.table[term.0].0 {
            TermShape::Leaf(expr) => expr.is_condition(),
            TermShape::Apply(op, _) => op.is_condition(),
        };
        if is_condition {
            term
        } else {
            self.compose(Op::Ne, smallvec![term, Residue::FALSE])
        }
    }

    fn compose(&mut self, op: Op, operands: Operands) -> Residue {
        let top = operands
            .iter()
            .map(|&operand| self.top(operand))
            .min()
            .unwrap_or(NO_LEVEL);
        let bounds: SmallVec<[_; 4]> = operands
            .iter()
            .map(|operand| self.table[operand.0].1.bounds)
            .collect();
        if top == NO_LEVEL {
            return self.constant(op.compute(bounds.len(), |at| bounds[at].low));
        }
        let bottoms = operands
            .iter()
            .map(|operand| self.table[operand.0].1.bottom);
        let bottom = bottoms.max().unwrap_or(0);
        let leaves = operands.iter().map(|it| self.table[it.0].1.leaves);
        let leaves = leaves.fold(0, u32::saturating_add);
        self.intern(
            TermShape::Apply(op, operands),
            Facts {
                top,
                bottom,
                bounds: Interval::apply(op, &bounds),
                leaves,
            },
        )
    }

    fn intern(&mut self, shape: TermShape, facts: Facts) -> Residue {
        match facts.bounds.only() {
            Some(value) => self.constant(value),
            None => Residue(self.table.number(shape, facts)),
        }
    }

    fn constant(&mut self, value: f64) -> Residue {
        match value {
            0.0 => Residue::FALSE,
            1.0 => Residue::TRUE,
            _ => self.leaf_of(value),
        }
    }

    fn leaf_of(&mut self, value: f64) -> Residue {
        let facts = Facts {
            top: NO_LEVEL,
            bottom: 0,
            bounds: Interval::point(value),
            leaves: 1,
        };
        Residue(
            self.table
                .number(TermShape::Leaf(Expr::number(value)), facts),
        )
    }

    /// That of a term that reads no level.
    pub fn value(&self, term: Residue) -> Option<f64> {
        let Facts { top, bounds, .. } = self.table[term.0].1;
        (top == NO_LEVEL).then_some(bounds.low)
    }
}

/// The last double that `is_small`, which −∞ is and ∞ is not, by bisection.
fn greatest_double(is_small: impl Fn(f64) -> bool) -> f64 {
    // The bits of a positive double count the doubles below it.
    let nth = |n: i64| f64::from_bits(n.unsigned_abs()).copysign(n as f64);
    let mut large = f64::INFINITY.to_bits() as i64;
    let mut small = -large;
    while small + 1 < large {
        let middle = small.midpoint(large);
        *(if is_small(nth(middle)) {
            &mut small
        } else {
            &mut large
        }) = middle;
    }
    nth(small)
}

/// Moves both sides of a comparison of token counts to the left, so that one partial sum is
/// carried, not two.
fn balance(op: Op, sides: &[Expr]) -> Option<[Expr; 2]> {
    fn gather(expr: &Expr, negated: bool, terms: &mut Vec<Expr>) -> Option<()> {
        match expr {
            Expr::Apply(Op::Sum, operands) => operands
                .iter()
                .try_for_each(|term| gather(term, negated, terms)),
            Expr::Apply(Op::Neg, operands) => gather(&operands[0], !negated, terms),
            // With anything but integers, rounding could change the outcome.
            _ => (matches!(expr, Expr::Var(_)) || expr.constant()?.fract() == 0.0)
                .then(|| terms.push(if negated { -expr.clone() } else { expr.clone() })),
        }
    }
    let (Op::Eq | Op::Ne | Op::Lt | Op::Le, [left, right]) = (op, sides) else {
        return None;
    };
    let mut terms = Vec::new();
    gather(left, false, &mut terms)?;
    gather(right, true, &mut terms)?;
    Some([Expr::sum(terms), Expr::ZERO])
}
