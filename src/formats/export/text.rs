//! Expressions as each language spells them.

use super::spelling::{Language, Namer, spn_name};
use super::{Unwritable, Written, joined};
use crate::formats::syntax::Precedence;
use crate::model::{Expr, Model, Op, Query, Temporal};

/// Distinct names for a model's parts, and its expressions in terms of them.
pub struct ExprPrinter<'a> {
    language: Language,
    model: &'a Model,
    pub variables: Vec<String>,
    /// A structural parameter has no name: changing it would not change the structure, so its value
    /// is written.
    parameters: Vec<Option<String>>,
    pub events: Vec<String>,
    pub measures: Vec<String>,
}

fn numeral(value: f64) -> String {
    match value {
        _ if is_small_integer(value) => value.to_string(),
        _ if value.is_finite() => format!("{value:?}"),
        _ => format!(
            "({} / 0)",
            if value.is_nan() { 0.0 } else { value.signum() }
        ),
    }
}

fn is_small_integer(value: f64) -> bool {
    value.fract() == 0.0 && value.abs() <= f64::from(i32::MAX)
}

/// Whether PRISM and SMART lack the function.
fn is_special(op: Op) -> bool {
    use Op::{Acos, Asin, Atan, Binomial, Cos, Factorial, Sin, Tan};
    matches!(
        op,
        Sin | Cos | Tan | Asin | Acos | Atan | Factorial | Binomial
    )
}

/// Whether a typed language takes the value for an integer.
pub fn is_integer(expr: &Expr) -> bool {
    match expr {
        Expr::Const(number) => is_small_integer(number.0),
        Expr::Apply(Op::Div | Op::Pow | Op::Exp | Op::Ln, _) => false,
        Expr::Apply(op, _) if is_special(*op) => false,
        Expr::Apply(Op::Floor | Op::Ceil | Op::Mod, _) | Expr::Var(_) => true,
        Expr::Apply(op, operands) => op.is_condition() || operands.iter().all(is_integer),
        _ => false,
    }
}

/// A typed language has a remainder of integers only.
pub fn require_integers(model: &Model, operands: &[Expr]) -> Written<()> {
    if operands
        .iter()
        .all(|operand| is_integer(&model.bind(operand)))
    {
        return Ok(());
    }
    Err(Unwritable(
        "the remainder of a number that may not be whole".into(),
    ))
}

/// A text, and how tightly its outermost operator binds.
type Piece = (String, Precedence);

const ATOM: Precedence = Precedence::Power;

fn bracket((text, own): Piece, floor: Precedence) -> String {
    if own > floor {
        text
    } else {
        format!("({text})")
    }
}

impl<'a> ExprPrinter<'a> {
    pub fn new(model: &'a Model, language: Language) -> Self {
        let (mut namer, mut apart) = (Namer::new(language), Namer::new(language));
        let variables = model
            .variables
            .iter()
            .map(|variable| namer.give(&variable.name))
            .collect();
        let parameters = model
            .parameters
            .iter()
            .map(|parameter| (!parameter.structural).then(|| namer.give(&parameter.name)));
        let parameters = parameters.collect();
        // PRISM's rewards and our transitions have names of their own.
        let for_measures = if language == Language::Prism {
            &mut apart
        } else {
            &mut namer
        };
        let measures = model
            .measures
            .iter()
            .map(|measure| for_measures.give(&measure.name))
            .collect();
        let for_events = if language == Language::Spn {
            &mut apart
        } else {
            &mut namer
        };
        let events = model
            .events
            .iter()
            .map(|event| for_events.give(&event.name))
            .collect();
        Self {
            language,
            model,
            variables,
            parameters,
            events,
            measures,
        }
    }

    /// The names and values of the parameters that stay free.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, String)> {
        let all = self.parameters.iter().zip(&self.model.parameters);
        all.filter_map(|(name, parameter)| Some((name.as_deref()?, numeral(parameter.value))))
    }

    pub fn number(&self, expr: &Expr) -> Written<String> {
        self.number_above(expr, Precedence::Any)
    }

    pub fn condition(&self, expr: &Expr) -> Written<String> {
        self.condition_above(expr, Precedence::Any)
    }

    /// A number that is known to be whole, in a form that a typed language accepts as such.
    pub fn integer(&self, expr: &Expr) -> Written<String> {
        if is_integer(expr) {
            self.number(expr)
        } else {
            self.number(&Expr::apply(Op::Floor, [expr.clone()]))
        }
    }

    /// In brackets unless it binds more tightly than `floor`.
    pub fn number_above(&self, expr: &Expr, floor: Precedence) -> Written<String> {
        let needs_cast =
            self.language != Language::Spn && expr.is_condition() && expr.constant().is_none();
        let piece = if needs_cast {
            self.choice(expr, &Expr::ONE, &Expr::ZERO)
        } else {
            self.piece(expr)
        };
        Ok(bracket(piece?, floor))
    }

    fn condition_above(&self, expr: &Expr, floor: Precedence) -> Written<String> {
        match expr.constant() {
            Some(value) => Ok((value != 0.0).to_string()),
            None => Ok(bracket(self.piece(&expr.clone().truth())?, floor)),
        }
    }

    fn name(&self, name: &str) -> Piece {
        (
            if self.language == Language::Spn {
                spn_name(name)
            } else {
                name.to_owned()
            },
            ATOM,
        )
    }

    fn piece(&self, expr: &Expr) -> Written<Piece> {
        match expr {
            Expr::Const(number) => Ok((
                numeral(number.0),
                if number.0 < 0.0 {
                    Precedence::Sum
                } else {
                    ATOM
                },
            )),
            Expr::Var(id) if self.language == Language::Smart => {
                Ok((format!("tk({})", self.variables[id.index()]), ATOM))
            }
            Expr::Var(id) => Ok(self.name(&self.variables[id.index()])),
            Expr::Param(id) => match &self.parameters[id.index()] {
                Some(name) => Ok(self.name(name)),
                None => self.piece(&self.model.bind(expr)),
            },
            Expr::Apply(op, operands) => self.operation(*op, operands),
            Expr::Query(query) => self.query(query),
            Expr::Member(_) | Expr::Slot(_) => Err(Unwritable("a computed value".into())),
        }
    }

    fn operation(&self, op: Op, operands: &[Expr]) -> Written<Piece> {
        let numbers = |separator, level| {
            joined(
                operands
                    .iter()
                    .map(|operand| self.number_above(operand, level)),
                separator,
            )
        };
        let infix = |separator, level| Ok((numbers(separator, level)?, level));
        let logic = |separator, level| {
            Ok((
                joined(
                    operands
                        .iter()
                        .map(|operand| self.condition_above(operand, level)),
                    separator,
                )?,
                level,
            ))
        };
        let compare =
            |separator| Ok((numbers(separator, Precedence::Order)?, Precedence::Equality));
        match (op.regrouped(), operands) {
            (Op::Sum, _) => self.sum(operands),
            (Op::Product, _) => infix(" * ", Precedence::Product),
            (Op::Div, _) => infix(" / ", Precedence::Product),
            (Op::And, _) => logic(" & ", Precedence::And),
            (Op::Or, _) => logic(" | ", Precedence::Or),
            (Op::Not, [inner]) => Ok((
                format!("!{}", self.condition_above(inner, Precedence::Sign)?),
                Precedence::Not,
            )),
            (Op::Neg, [inner]) => Ok((
                format!("-{}", self.number_above(inner, Precedence::Sign)?),
                Precedence::Sum,
            )),
            (Op::Lt | Op::Le, [least @ Expr::Const(_), other]) => {
                let (other, relation) = (
                    self.number_above(other, Precedence::Order)?,
                    if op == Op::Lt { ">" } else { ">=" },
                );
                Ok((
                    format!("{other} {relation} {}", self.number(least)?),
                    Precedence::Equality,
                ))
            }
            (Op::Lt, _) => compare(" < "),
            (Op::Le, _) => compare(" <= "),
            (Op::Ne, _) => compare(" != "),
            (Op::Eq, _) => compare(if self.language == Language::Smart {
                " == "
            } else {
                " = "
            }),
            (Op::If, [test, yes, no]) => self.choice(test, yes, no),
            _ => self.function(op, operands),
        }
    }

    fn function(&self, op: Op, operands: &[Expr]) -> Written<Piece> {
        let name = format!("{op:?}").to_lowercase();
        let numbers =
            |operands: &[Expr]| joined(operands.iter().map(|operand| self.number(operand)), ", ");
        let text = match (self.language, op, operands) {
            (Language::Prism | Language::Smart, ..) if is_special(op) => {
                return Err(Unwritable(format!("the function `{name}`")));
            }
            (Language::Prism | Language::Smart, Op::Abs, [inner]) => {
                format!("max({})", numbers(&[inner.clone(), -inner.clone()])?)
            }
            (Language::Prism, Op::Exp, _) => {
                format!("pow({}, {})", std::f64::consts::E, numbers(operands)?)
            }
            (Language::Prism, Op::Ln, _) => {
                format!("log({}, {})", numbers(operands)?, std::f64::consts::E)
            }
            // PRISM's power of two integers is an integer, which can overflow.
            (Language::Prism, Op::Pow, [base, power]) => {
                format!(
                    "pow(1.0 * {}, {})",
                    self.number_above(base, Precedence::Product)?,
                    self.number(power)?
                )
            }
            (Language::Prism, Op::Mod, _) => {
                require_integers(self.model, operands)?;
                format!(
                    "mod({})",
                    joined(operands.iter().map(|operand| self.integer(operand)), ", ")?
                )
            }
            (Language::Smart, Op::Floor, [Expr::Apply(Op::Div, parts)])
                if parts.iter().all(is_integer) =>
            {
                format!("div({})", numbers(parts)?)
            }
            (Language::Smart, Op::Floor | Op::Ceil | Op::Mod, _) => {
                return match self.model.bind(&Expr::apply(op, operands.to_vec())) {
                    value @ Expr::Const(_) => self.piece(&value),
                    _ => Err(Unwritable(format!("`{name}` of the marking"))),
                };
            }
            (Language::Smart, Op::Pow, [_, power]) if !is_integer(power) => {
                return Err(Unwritable("a fractional power".into()));
            }
            _ => format!("{name}({})", numbers(operands)?),
        };
        Ok((text, ATOM))
    }

    fn sum(&self, terms: &[Expr]) -> Written<Piece> {
        let mut text = self.number_above(&terms[0], Precedence::Order)?;
        for term in &terms[1..] {
            let is_negative = matches!(term, Expr::Apply(Op::Neg, _))
                || term.constant().is_some_and(|value| value < 0.0);
            let (sign, size) = if is_negative {
                (" - ", -term.clone())
            } else {
                (" + ", term.clone())
            };
            text = text + sign + &self.number_above(&size, Precedence::Sum)?;
        }
        Ok((text, Precedence::Sum))
    }

    fn choice(&self, test: &Expr, yes: &Expr, no: &Expr) -> Written<Piece> {
        let test = self.condition_above(test, Precedence::Choice)?;
        let (yes, no) = (
            self.number_above(yes, Precedence::Choice)?,
            self.number(no)?,
        );
        Ok(match self.language {
            Language::Smart => (format!("cond({test}, {yes}, {no})"), ATOM),
            _ => (format!("{test} ? {yes} : {no}"), Precedence::Choice),
        })
    }

    fn query(&self, query: &Query) -> Written<Piece> {
        let call = |function, argument: String| Ok((format!("{function}({argument})"), ATOM));
        match (self.language, query) {
            (Language::Smart, Query::Throughput(event))
                if self.model.events[event.index()].priority() == 0 =>
            {
                call("rate", self.events[event.index()].clone())
            }
            (_, Query::Value(_) | Query::Threshold(..) | Query::Filter(..)) => {
                Err(Unwritable("CSL".into()))
            }
            (Language::Spn, Query::Throughput(event)) => {
                call("throughput", spn_name(&self.events[event.index()]))
            }
            (Language::Spn, Query::Enabled(event)) => {
                call("enabled", spn_name(&self.events[event.index()]))
            }
            (Language::Spn, Query::Mean(reward)) => call("mean", self.number(reward)?),
            (Language::Spn, Query::Accumulated(reward)) => {
                call("accumulated", self.number(reward)?)
            }
            (Language::Spn, Query::Variance(of)) => call("variance", self.number(of)?),
            (Language::Spn, Query::Frequency(of)) => call("frequency", self.condition(of)?),
            (Language::Spn, Query::Quantile(of, share)) => call(
                "quantile",
                format!("{}, {}", self.number(of)?, self.number(share)?),
            ),
            (Language::Spn, Query::Deadlock) => Ok(("deadlock".into(), ATOM)),
            (Language::Spn, Query::Initial) => Ok(("initial".into(), ATOM)),
            (Language::Spn, Query::Exists(path)) => self.ctl('E', path),
            (Language::Spn, Query::Forall(path)) => self.ctl('A', path),
            (_, Query::Throughput(_)) => Err(Unwritable(
                "the throughput of an immediate transition".into(),
            )),
            (_, query) if query.is_of_a_run() => {
                Err(Unwritable("`mean`, `accumulated` and the like".into()))
            }
            _ => Err(Unwritable("CTL".into())),
        }
    }

    pub fn law(&self, law: &crate::model::DelayLaw) -> Written<String> {
        let [a, b] = &law.parameters;
        Ok(format!(
            "{}({}, {})",
            law.family.name(),
            self.number(a)?,
            self.number(b)?
        ))
    }

    fn ctl(&self, quantifier: char, path: &Temporal) -> Written<Piece> {
        let unary = |letter, goal| {
            Ok((
                format!("{quantifier}{letter}({})", self.condition(goal)?),
                Precedence::Not,
            ))
        };
        match path {
            Temporal::Next(goal) => unary('X', goal),
            Temporal::Globally(safe) => unary('G', safe),
            Temporal::Until(safe, goal) if *safe == Expr::ONE => unary('F', goal),
            Temporal::Until(safe, goal) => Ok((
                format!(
                    "{quantifier}[{} U {}]",
                    self.condition(safe)?,
                    self.condition(goal)?
                ),
                ATOM,
            )),
        }
    }
}
