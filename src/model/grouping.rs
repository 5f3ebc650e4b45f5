//! Where sums and products keep the order in which they were written.
//!
//! With doubles `(10 * 0.1) * 3` is 3 and `10 * (0.1 * 3)` is not. So readers build sums and
//! products [as written](Op::as_written). Those become ordinary ones, which later stages take
//! apart, where they are exact or their last digit decides nothing.

use super::{Expr, Op};

impl Expr {
    /// A sum or a product from left to right, with its leading constants folded.
    pub(super) fn in_written_order(op: Op, operands: impl IntoIterator<Item = Self>) -> Self {
        let neutral = Self::number(op.compute(0, |_| 0.0));
        let mut kept: Vec<Self> = Vec::new();
        for operand in operands.into_iter().filter(|it| *it != neutral) {
            match (&mut kept[..], operand.constant()) {
                ([Self::Const(first)], Some(next)) => {
                    first.0 = op.compute(2, |at| [first.0, next][at]) + 0.0;
                }
                _ => kept.push(operand),
            }
        }
        let is_zero = op == Op::ProductAsWritten && kept.contains(&Self::ZERO);
        // The value of a query is no double that a file could count on.
        let asks = |it: &Self| it.any_leaf(&mut |leaf| matches!(leaf, Self::Query(_)));
        if kept.len() < 2 || is_zero || kept.iter().all(Self::is_exact) || kept.iter().any(asks) {
            return Self::apply(op.regrouped(), kept);
        }
        Self::Apply(op, kept.into())
    }

    /// Whether its values are whole, or have so few binary places that arithmetic does not round.
    pub fn is_exact(&self) -> bool {
        const FINEST: f64 = 1.0 / 1024.0;
        const LARGEST: f64 = (1u64 << 40) as f64;
        let is_short = |value: f64| value % FINEST == 0.0 && value.abs() <= LARGEST;
        let Self::Apply(op, operands) = self else {
            return matches!(self, Self::Var(_)) || self.constant().is_some_and(is_short);
        };
        match (op, &operands[..]) {
            _ if op.is_condition() => true,
            (Op::Floor | Op::Ceil | Op::Factorial | Op::Binomial, _) => true,
            (Op::Sum | Op::Product | Op::Neg | Op::Abs | Op::Min | Op::Max | Op::Mod, all)
            | (Op::If, [_, all @ ..]) => all.iter().all(Self::is_exact),
            (Op::Pow, [base, Self::Const(power)]) => power.0 == 2.0 && base.is_exact(),
            (Op::Div, [dividend, Self::Const(divisor)]) => {
                is_short(divisor.0) && is_short(divisor.0.recip()) && dividend.is_exact()
            }
            _ => false,
        }
    }

    /// A measure, free to be regrouped outside its conditions and roundings.
    pub fn regrouped_measure(&self) -> Self {
        self.regrouped(false)
    }

    /// A rate or a weight. A difference in it stays as written too, since a 0 disables.
    pub fn regrouped_rate(&self) -> Self {
        self.regrouped(true)
    }

    fn regrouped(&self, keeps_differences: bool) -> Self {
        let regroup = |inner: &Self| inner.regrouped(keeps_differences);
        let (op, operands) = match self {
            Self::Apply(op, operands) => (op.regrouped(), operands),
            Self::Query(query) => return Self::query(query.map(&mut |inner| regroup(inner))),
            _ => return self.clone(),
        };
        let is_negative = |term: &Self| {
            let is_minus = |it: &Self| {
                matches!(it, Self::Apply(Op::Neg, _)) || it.constant().is_some_and(|it| it < 0.0)
            };
            term.operands_of(Op::ProductAsWritten).iter().any(is_minus)
        };
        let asks = || self.any_leaf(&mut |leaf| matches!(leaf, Self::Query(_)));
        match op {
            Op::Sum if keeps_differences && operands.iter().any(is_negative) => self.clone(),
            Op::If => {
                let test = match asks() {
                    true => regroup(&operands[0]),
                    false => operands[0].clone(),
                };
                test.choose(regroup(&operands[1]), regroup(&operands[2]))
            }
            Op::Floor | Op::Ceil | Op::Mod | Op::Factorial | Op::Binomial if !asks() => {
                self.clone()
            }
            _ if op.is_condition() && !asks() => self.clone(),
            _ => Self::apply(op, operands.iter().map(regroup)),
        }
    }
}
