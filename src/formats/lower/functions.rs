//! The built-in functions.

use std::ops::Range;

use super::Lowering;
use crate::error::{Error, Result};
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{FUNCTIONS, Head, SIGNED_REMAINDER, TRUNCATED, Term};
use crate::model::{EventId, Expr, Op, Query, VarId};

impl Lowering<'_> {
    /// The tokens of all colours, if `term` is a coloured place's name, with or without `#`.
    pub(super) fn total(&mut self, term: &Term) -> Result<Option<Expr>> {
        let name = if term.head == Head::Tokens {
            &term.operands[0]
        } else {
            term
        };
        let whole = name.name().filter(|_| name.operands.is_empty());
        let Some(places) = whole.and_then(|name| self.names.totals.get(name)) else {
            return Ok(None);
        };
        self.context.budget.spend(places.len() as u64)?;
        Ok(Some(Expr::sum(
            places.clone().map(|id| Expr::Var(VarId(id))),
        )))
    }

    /// `of_size` of the size of the first argument, with its sign.
    fn odd_function(&mut self, of_size: Op, arguments: &[Term]) -> Result<Expr> {
        let mut operands = Vec::new();
        for argument in arguments {
            let operand = self.measure(argument)?;
            self.charge_for(&operand, self.depth)?;
            operands.push(operand);
        }
        let is_negative = Expr::apply(Op::Lt, [operands[0].clone(), Expr::ZERO]);
        let sign = is_negative.choose(-Expr::ONE, Expr::ONE);
        operands[0] = Expr::apply(Op::Abs, [operands[0].clone()]);
        Ok(sign * Expr::apply(of_size, operands))
    }

    /// The sum or the disjunction of `query` over the events that go by one name.
    pub fn over_events(
        &mut self,
        events: &Range<u32>,
        op: Op,
        query: fn(EventId) -> Query,
    ) -> Result<Expr> {
        self.context.budget.spend(events.len() as u64)?;
        Ok(Expr::apply(
            op,
            events.clone().map(|id| Expr::query(query(EventId(id)))),
        ))
    }

    pub(super) fn call(&mut self, function: &str, arguments: &[Term]) -> Result<Expr> {
        if let ("throughput" | "enabled", [transition]) = (function, arguments) {
            let name = self.spelling(transition)?;
            let events = self.names.transitions.get("transition", &name);
            let events = events.map_err(|error| self.source.locate(error, &transition.span))?;
            return match function {
                "enabled" => self.over_events(events, Op::Or, Query::Enabled),
                _ => self.over_events(events, Op::Sum, Query::Throughput),
            };
        }
        match function {
            TRUNCATED => return self.odd_function(Op::Floor, arguments),
            SIGNED_REMAINDER => return self.odd_function(Op::Mod, arguments),
            _ if FUNCTIONS.contains(&function) => {}
            _ => return Err(unknown("function", function, FUNCTIONS)),
        }
        let mut values = Vec::new();
        for argument in arguments {
            values.push(self.measure(argument)?);
        }
        apply_function(function, values)
    }
}

fn apply_function(function: &str, values: Vec<Expr>) -> Result<Expr> {
    let ln = |value: &Expr| Expr::apply(Op::Ln, [value.clone()]);
    let op = match (function, &values[..]) {
        ("min", _) => Op::Min,
        ("max", _) => Op::Max,
        ("floor", [_]) => Op::Floor,
        ("ceil", [_]) => Op::Ceil,
        ("abs", [_]) => Op::Abs,
        ("exp", [_]) => Op::Exp,
        ("ln", [_]) => Op::Ln,
        ("sin", [_]) => Op::Sin,
        ("cos", [_]) => Op::Cos,
        ("tan", [_]) => Op::Tan,
        ("asin", [_]) => Op::Asin,
        ("acos", [_]) => Op::Acos,
        ("atan", [_]) => Op::Atan,
        ("factorial", [_]) => Op::Factorial,
        ("binomial", [_, _]) => Op::Binomial,
        ("pow", [_, _]) => Op::Pow,
        ("mod", [_, _]) => Op::Mod,
        ("round", [value]) => {
            return Ok(Expr::apply(Op::Floor, [value.clone() + Expr::number(0.5)]));
        }
        ("sqrt", [value]) => return Ok(Expr::apply(Op::Pow, [value.clone(), Expr::number(0.5)])),
        ("log", [value, base]) => return Ok(ln(value) / ln(base)),
        ("mean", [reward]) => return Ok(Expr::query(Query::Mean(reward.clone()))),
        ("accumulated", [reward]) => return Ok(Expr::query(Query::Accumulated(reward.clone()))),
        ("variance", [of]) => return Ok(Expr::query(Query::Variance(of.clone()))),
        ("frequency", [of]) => return Ok(Expr::query(Query::Frequency(of.clone().truth()))),
        ("quantile", [of, share]) => {
            return Ok(Expr::query(Query::Quantile(of.clone(), share.clone())));
        }
        ("pow" | "mod" | "log" | "binomial" | "quantile", _) => {
            return Err(Error::input(format!("`{function}` takes two arguments")));
        }
        _ => return Err(Error::input(format!("`{function}` takes one argument"))),
    };
    Ok(Expr::apply(op, values))
}
