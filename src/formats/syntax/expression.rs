//! Arithmetic and conditions, by precedence climbing.

use super::{Dialect, FUNCTIONS, Head, Kind, Parser, Term, parse_number};
use crate::error::Result;
use crate::formats::syntax::SIGNED_REMAINDER;
use crate::model::Op;

/// How tightly an operator binds, from the loosest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Any,
    Choice,
    Implication,
    Equivalence,
    Or,
    And,
    Not,
    Equality,
    Order,
    Sum,
    Product,
    Sign,
    Power,
}

fn level_of(symbol: &str) -> Option<Precedence> {
    Some(match symbol {
        "?" => Precedence::Choice,
        "=>" => Precedence::Implication,
        "<=>" => Precedence::Equivalence,
        "|" => Precedence::Or,
        "&" => Precedence::And,
        "=" | "!=" => Precedence::Equality,
        "<" | "<=" | ">" | ">=" => Precedence::Order,
        "+" | "-" => Precedence::Sum,
        "*" | "/" | "%" => Precedence::Product,
        "^" => Precedence::Power,
        _ => return None,
    })
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Term> {
        if self.dialect.is_greatspn() {
            return self.greatspn_expression();
        }
        self.tighter_than(Precedence::Any)
    }

    /// An expression that is all of the remaining text.
    pub fn whole_expression(&mut self) -> Result<Term> {
        let term = self.expression()?;
        self.finish().map(|()| term)
    }

    pub fn finish(&mut self) -> Result<()> {
        self.eat(";");
        if self.at_end() {
            Ok(())
        } else {
            Err(self.expected("an operator"))
        }
    }

    /// An expression whose operators outside brackets all bind more tightly than `floor`.
    pub fn tighter_than(&mut self, floor: Precedence) -> Result<Term> {
        self.nested(|parser| {
            let start = parser.start();
            let mut left = parser.operand()?;
            while let Some(level) = level_of(parser.word(0)).filter(|&level| level > floor) {
                left = parser.infix(left, level, start)?;
            }
            Ok(left)
        })
    }

    fn apply(&self, op: Op, operands: Vec<Term>, start: usize) -> Result<Term> {
        self.term(Head::Apply(op), operands, start)
    }

    fn infix(&mut self, left: Term, level: Precedence, start: usize) -> Result<Term> {
        match self.word(0) {
            "|" => self.chain(left, Op::Or, &["|"], level, start),
            "&" => self.chain(left, Op::And, &["&"], level, start),
            "+" | "-" => self.chain(left, Op::Sum, &["+", "-"], level, start),
            "*" => self.chain(left, Op::Product, &["*"], level, start),
            "?" => {
                self.advance();
                let yes = self.expression()?;
                self.expect(":")?;
                let no = self.expression()?;
                self.apply(Op::If, vec![left, yes, no], start)
            }
            symbol => {
                self.advance();
                // Implications and powers group from the right.
                let right = self.tighter_than(match level {
                    Precedence::Implication => Precedence::Choice,
                    // In ORIS all comparisons bind alike.
                    Precedence::Equality if self.dialect == Dialect::Oris => Precedence::Order,
                    Precedence::Power if self.dialect != Dialect::Oris => Precedence::Sign,
                    _ => level,
                })?;
                self.binary(left, symbol, right, start)
            }
        }
    }

    /// A run of one associative operator is one term, however long it is.
    fn chain(
        &mut self,
        first: Term,
        op: Op,
        symbols: &[&str],
        level: Precedence,
        start: usize,
    ) -> Result<Term> {
        let mut operands = vec![first];
        while symbols.contains(&self.word(0)) {
            let symbol = self.advance();
            let next = self.tighter_than(level)?;
            operands.push(match symbol.text {
                "-" => self.apply(Op::Neg, vec![next], symbol.span.start)?,
                _ => next,
            });
        }
        self.apply(op, operands, start)
    }

    pub(super) fn binary(
        &mut self,
        left: Term,
        symbol: &str,
        right: Term,
        start: usize,
    ) -> Result<Term> {
        if level_of(symbol) == Some(Precedence::Order) {
            if self.at("[") && !self.dialect.is_foreign_net() {
                return self.threshold(left, symbol, right, start);
            }
            if level_of(self.word(0)) == Some(Precedence::Order) {
                return Err(self
                    .unsupported("a chain of comparisons is")
                    .with_help("join them with `&`"));
            }
        }
        let not = |term| self.apply(Op::Not, vec![term], start);
        let (op, operands) = match symbol {
            "=>" => (Op::Or, [not(left)?, right]),
            "<=>" => (Op::Eq, [not(left)?, not(right)?]),
            "=" => (Op::Eq, [left, right]),
            "!=" => (Op::Ne, [left, right]),
            "<" => (Op::Lt, [left, right]),
            "<=" => (Op::Le, [left, right]),
            ">" => (Op::Lt, [right, left]),
            ">=" => (Op::Le, [right, left]),
            "/" => (Op::Div, [left, right]),
            "%" if self.dialect == Dialect::Oris => {
                return self.term(
                    Head::Call(SIGNED_REMAINDER.to_owned()),
                    vec![left, right],
                    start,
                );
            }
            "%" => (Op::Mod, [left, right]),
            _ => (Op::Pow, [left, right]),
        };
        self.apply(op, operands.into(), start)
    }

    fn operand(&mut self) -> Result<Term> {
        let own = match self.dialect {
            dialect if dialect.is_greatspn() => self.greatspn_operand()?,
            Dialect::TimeNet => self.timenet_operand()?,
            _ => None,
        };
        if let Some(term) = own {
            return Ok(term);
        }
        let start = self.start();
        let (head, floor) = match self.word(0) {
            "(" => return self.bracketed(),
            "!" => (Head::Apply(Op::Not), Precedence::Not),
            // In PRISM `-2^2` is 4.
            "-" if self.dialect == Dialect::Prism => (Head::Apply(Op::Neg), Precedence::Power),
            "-" => (Head::Apply(Op::Neg), Precedence::Sign),
            "#" | "cap" if self.dialect == Dialect::Pipe && self.word(1) == "(" => {
                return self.pipe_place();
            }
            "#" => (Head::Tokens, Precedence::Power),
            _ => return self.primary(),
        };
        self.advance();
        let operand = self.tighter_than(floor)?;
        self.term(head, vec![operand], start)
    }

    fn bracketed(&mut self) -> Result<Term> {
        self.advance();
        let in_time_bound = std::mem::take(&mut self.in_time_bound);
        let inner = self.path_formula()?;
        self.in_time_bound = in_time_bound;
        self.close(")")?;
        Ok(inner)
    }

    fn primary(&mut self) -> Result<Term> {
        if !self.dialect.is_foreign_net()
            && let Some(term) = self.temporal()?
        {
            return Ok(term);
        }
        match (self.peek().kind, self.word(0), self.word(1)) {
            (Kind::Number, ..) => self.number(),
            (_, "true" | "false", _) => self.truth_value(),
            (Kind::Name, name, "(") if !self.in_time_bound || FUNCTIONS.contains(&name) => {
                self.call()
            }
            (Kind::Name | Kind::Quoted, ..) => self.name(),
            _ => Err(self.expected("an expression")),
        }
    }

    pub(super) fn number(&mut self) -> Result<Term> {
        let token = self.advance();
        let significant = token.text.split(['e', 'E']).next().unwrap_or_default();
        let is_zero = significant.trim_matches(['0', '.']).is_empty();
        match parse_number::<f64>(token.text) {
            Some(value) if value.is_normal() || is_zero => {
                Ok(Term::leaf(Head::Number(value), token.span))
            }
            _ => Err(self.fault(
                format!("the number {:.40} is out of range", token.text),
                &token.span,
            )),
        }
    }

    pub(super) fn truth_value(&mut self) -> Result<Term> {
        // An empty conjunction or disjunction, which unlike 1 and 0 is known to be a condition.
        let token = self.advance();
        let holds = token.text.eq_ignore_ascii_case("true");
        let op = if holds { Op::And } else { Op::Or };
        Ok(Term::leaf(Head::Apply(op), token.span))
    }

    /// A name and its indices. A bracket after a space is no index, as in `P>=bound [F goal]`.
    pub fn name(&mut self) -> Result<Term> {
        let head = if self.peek().kind == Kind::Quoted {
            Head::Quoted
        } else {
            Head::Name
        };
        let (name, span) = self.identifier()?;
        let mut indices = Vec::new();
        let has_indices = self.dialect != Dialect::Prism && !self.dialect.is_foreign_net();
        while has_indices && self.peek().attached && self.eat("[") {
            indices.extend(self.indices()?);
            self.expect("]")?;
        }
        self.term(head(name), indices, span.start)
    }

    /// `i`, or a tuple of colours, `a, b`.
    fn indices(&mut self) -> Result<Vec<Term>> {
        self.list(|parser| {
            let index = parser.expression()?;
            if parser.at_decimal_comma(0) {
                Err(parser.decimal_comma())
            } else {
                Ok(index)
            }
        })
    }

    /// `from..to`
    pub fn range(&mut self) -> Result<[Term; 2]> {
        let from = self.expression()?;
        self.expect("..")?;
        Ok([from, self.expression()?])
    }

    fn call(&mut self) -> Result<Term> {
        let (mut name, span) = self.identifier()?;
        self.advance();
        match self.dialect {
            dialect if dialect.is_foreign_net() => name.make_ascii_lowercase(),
            Dialect::Prism if name == "func" => {
                (name, _) = self.identifier()?;
                self.expect(",")?;
            }
            _ => {}
        }
        let (head, operands) = match self.word(1) {
            "in" => self.fold(&name)?,
            _ => (Head::Call(name), self.list(Self::expression)?),
        };
        self.expect(")")?;
        let head = match (&head, self.dialect, operands.len()) {
            (Head::Call(name), Dialect::Oris, 3) if name == "if" => Head::Apply(Op::If),
            (Head::Call(name), Dialect::Oris, 1) if name == "log" => Head::Apply(Op::Ln),
            _ => head,
        };
        self.term(head, operands, span.start)
    }

    fn fold(&mut self, function: &str) -> Result<(Head, Vec<Term>)> {
        let op = match function {
            "sum" => Op::Sum,
            "min" => Op::Min,
            "max" => Op::Max,
            "all" => Op::And,
            "any" => Op::Or,
            _ => {
                return Err(
                    self.unsupported("outside `sum`, `min`, `max`, `all` and `any`, a range is")
                );
            }
        };
        let (index, _) = self.identifier()?;
        self.advance();
        let [from, to] = self.range()?;
        self.expect(":")?;
        Ok((Head::Fold(op, index), vec![from, to, self.expression()?]))
    }

    /// PIPE's `#(place)`, `#(place, colour)` and `cap(place)`.
    fn pipe_place(&mut self) -> Result<Term> {
        let start = self.start();
        let head = if self.advance().text == "#" {
            Head::TokensOf
        } else {
            Head::CapacityOf
        };
        self.advance();
        let (id, _) = self.identifier()?;
        self.after(",", Self::identifier)?;
        self.expect(")")?;
        self.term(head(id), Vec::new(), start)
    }
}
