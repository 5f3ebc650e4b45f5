//! `name : conditions : updates : function;`

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashSet;

use super::Andl;
use crate::error::Result;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::formats::syntax::{Head, Precedence, Term};
use crate::model::{Expr, Op, Timing, Update, VarId};

/// What the function of a transition stands for, which its section decides.
#[derive(Clone, Copy)]
pub enum FunctionRole {
    Rate,
    Weight,
    Delay,
    /// The net has no timing.
    Nothing,
}

#[derive(Default)]
struct Effects {
    arcs: Vec<Arc>,
    /// Those that are no read arcs.
    conditions: Vec<Expr>,
    assignments: Vec<Update>,
}

impl Andl<'_, '_> {
    pub(super) fn transition(&mut self, meaning: FunctionRole) -> Result<()> {
        let (name, span) = self.parser.identifier()?;
        let mut effects = Effects::default();
        self.bracketed_list(&mut effects, Self::condition)?;
        self.bracketed_list(&mut effects, Self::update)?;
        self.refuse_refilling(&effects, &span)?;
        let timing = self.timing(meaning, &effects.arcs)?;
        self.parser.expect(";")?;
        let transition = Transition {
            guard: Expr::all(effects.conditions),
            assignments: effects.assignments,
            ..Transition::new(name, effects.arcs, timing)
        };
        self.builder.transition(transition, &span)
    }

    /// A colon, and then any number of `[item]`, joined by `&`.
    fn bracketed_list(
        &mut self,
        effects: &mut Effects,
        item: fn(&mut Self, &mut Effects) -> Result<()>,
    ) -> Result<()> {
        self.parser.expect(":")?;
        let mut is_expected = self.parser.at("[");
        while is_expected {
            self.parser.expect("[")?;
            item(self, effects)?;
            self.parser.expect("]")?;
            is_expected = self.parser.eat("&");
        }
        Ok(())
    }

    /// `P >= 1`, `P < 3`, `P = 2` or `1 <= P < 3`. A bare `P` only lets the rate read that place.
    fn condition(&mut self, effects: &mut Effects) -> Result<()> {
        let first = self.parser.tighter_than(Precedence::Order)?;
        if self.parser.at("]") {
            return self.builder.lower().place(&first).map(drop);
        }
        let mut left = self.builder.lower().structure(&first)?;
        while !self.parser.at("]") {
            let (op, is_reversed) = match self.parser.word(0) {
                "<" => (Op::Lt, false),
                "<=" => (Op::Le, false),
                ">" => (Op::Lt, true),
                ">=" => (Op::Le, true),
                "=" => (Op::Eq, false),
                "!=" => (Op::Ne, false),
                _ => return Err(self.parser.expected("a comparison or `]`")),
            };
            self.parser.advance();
            let right = self.parser.tighter_than(Precedence::Order)?;
            let right = self.builder.lower().structure(&right)?;
            let sides = if is_reversed {
                [right.clone(), left]
            } else {
                [left, right.clone()]
            };
            if let Some((place, least)) = least_tokens(op, &sides) {
                effects.arcs.push(Arc {
                    kind: ArcKind::Read,
                    place,
                    weight: Expr::number(least),
                });
                if op == Op::Eq {
                    let most = [Expr::Var(place), Expr::number(least)];
                    effects.conditions.push(Expr::apply(Op::Le, most));
                }
            } else {
                effects.conditions.push(Expr::apply(op, sides));
            }
            left = right;
        }
        Ok(())
    }

    /// `P - 1`, `P + 1` or `P = 0`
    fn update(&mut self, effects: &mut Effects) -> Result<()> {
        let place = self.builder.lower().place(&self.parser.name()?)?;
        let kind = match self.parser.word(0) {
            "-" => Some(ArcKind::Input),
            "+" => Some(ArcKind::Output),
            "=" => None,
            _ => return Err(self.parser.expected("`+`, `-` or `=`")),
        };
        self.parser.advance();
        let term = self.parser.expression()?;
        let weight = self.builder.arc_weight(&term)?;
        match kind {
            Some(kind) => effects.arcs.push(Arc {
                kind,
                place,
                weight,
            }),
            None if weight.constant().is_some() => effects.assignments.push(Update {
                variable: place,
                value: weight,
            }),
            None => {
                return Err(self
                    .parser
                    .fault("a place can only be set to a constant", &term.span));
            }
        }
        Ok(())
    }

    /// Snoopy never writes both, and their order is nowhere defined.
    fn refuse_refilling(&self, effects: &Effects, span: &Range<usize>) -> Result<()> {
        let set: HashSet<_> = effects
            .assignments
            .iter()
            .map(|update| update.variable)
            .collect();
        let refills = |arc: &Arc| arc.kind == ArcKind::Output && set.contains(&arc.place);
        if effects.arcs.iter().any(refills) {
            let error = self.parser.fault(
                "setting a place and adding to it at once is not supported",
                span,
            );
            return Err(error.with_help("set it to the number that it should hold afterwards"));
        }
        Ok(())
    }

    fn timing(&mut self, meaning: FunctionRole, arcs: &[Arc]) -> Result<Timing> {
        let mut value = None;
        if self.parser.eat(":") && !self.parser.at(";") {
            let term = self.parser.expression()?;
            value = Some(self.function(&term, arcs)?);
        }
        Ok(match (meaning, value) {
            (FunctionRole::Weight, weight) => {
                if weight == Some(Expr::ZERO) {
                    self.builder.note(
                        "an immediate transition of weight 0 never fires, and the net has some",
                    );
                }
                Timing::Immediate {
                    weight: weight.unwrap_or(Expr::ONE),
                    priority: 1,
                }
            }
            (FunctionRole::Rate, Some(rate)) => Timing::Exponential { rate },
            (FunctionRole::Delay, Some(delay)) => Timing::fixed(delay),
            (FunctionRole::Nothing, _) | (_, None) => Timing::Untimed,
        })
    }

    /// An expression in which `MassAction(k)` may stand.
    fn function(&mut self, term: &Term, arcs: &[Arc]) -> Result<Expr> {
        match (&term.head, &term.operands[..]) {
            (Head::Call(name), [constant]) if name == "massaction" || name == "biomassaction" => {
                self.builder.spend(arcs.len() as u64, &term.span)?;
                Ok(self.builder.lower().rate(constant)? * self.ways_to_pick_tokens(arcs))
            }
            (Head::Apply(op), operands) => {
                let operands = operands.iter().map(|operand| self.function(operand, arcs));
                Ok(Expr::apply(
                    op.as_written(),
                    operands.collect::<Result<Vec<_>>>()?,
                ))
            }
            _ => self.builder.lower().rate(term),
        }
    }

    fn ways_to_pick_tokens(&mut self, arcs: &[Arc]) -> Expr {
        let needed = || {
            arcs.iter()
                .filter(|arc| matches!(arc.kind, ArcKind::Input | ArcKind::Read))
        };
        // Tools agree only on plain input arcs.
        if needed().any(|arc| arc.kind == ArcKind::Read || arc.weight != Expr::ONE) {
            self.builder.note("`MassAction(k)` is k times the number of ways to pick the tokens of the input and read arcs");
        }
        // A place gives one factor, for the greater of what is taken and what is read.
        let mut demands: BTreeMap<VarId, [Vec<Expr>; 2]> = BTreeMap::new();
        for arc in needed() {
            let [taken, read] = demands.entry(arc.place).or_default();
            let weights = if arc.kind == ArcKind::Input {
                taken
            } else {
                read
            };
            weights.push(arc.weight.clone());
        }
        let ways = demands.into_iter().map(|(place, [taken, read])| {
            match Expr::apply(Op::Max, read.into_iter().chain([Expr::sum(taken)])) {
                weight if weight == Expr::ONE => Expr::Var(place),
                weight => Expr::apply(Op::Binomial, [Expr::Var(place), weight]),
            }
        });
        Expr::apply(Op::Product, ways)
    }
}

/// The read arc in a comparison of a place with a number. Snoopy's equal arc is one too.
fn least_tokens(op: Op, sides: &[Expr; 2]) -> Option<(VarId, f64)> {
    match (op, sides) {
        (Op::Le, [Expr::Const(least), Expr::Var(place)]) => Some((*place, least.0.ceil())),
        (Op::Lt, [Expr::Const(below), Expr::Var(place)]) => Some((*place, below.0.floor() + 1.0)),
        (
            Op::Eq,
            [Expr::Const(count), Expr::Var(place)] | [Expr::Var(place), Expr::Const(count)],
        ) => Some((*place, count.0)),
        _ => None,
    }
}
