//! The statements of the `.spn` language.

use crate::error::{Error, Result};
use crate::formats::net::ArcKind;
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Head, Kind, Parser, Precedence, Term};
use crate::model::{DelayFamily, Op};

pub const STATEMENTS: [&str; 10] = [
    "param",
    "place",
    "timed",
    "immediate",
    "transition",
    "measure",
    "formula",
    "component",
    "for",
    "if",
];
pub const CLAUSES: [&str; 6] = ["rate", "servers", "delay", "weight", "priority", "when"];

const INHIBITORS: &str =
    "write an inhibitor arc as a guard at the end of its transition: `when queue < 1`";

pub enum Statement {
    Param {
        name: Term,
        value: Option<Term>,
    },
    Array {
        name: Term,
        values: Vec<Term>,
    },
    Place {
        name: Term,
        initial: Option<Term>,
        capacity: Option<Term>,
    },
    Transition(Box<TransitionStatement>),
    Measure {
        name: Term,
        value: Term,
    },
    Formula {
        name: Term,
        value: Term,
    },
    Component(Vec<Statement>),
    For {
        index: String,
        range: [Term; 2],
        body: Vec<Statement>,
    },
    If {
        condition: Term,
        yes: Vec<Statement>,
        no: Vec<Statement>,
    },
}

pub struct TransitionStatement {
    pub name: Term,
    pub arcs: Vec<ArcTerm>,
    pub guard: Option<Term>,
    pub clauses: TimingClauses,
}

pub struct ArcTerm {
    pub kind: ArcKind,
    pub weight: Option<Term>,
    pub place: Term,
}

pub enum TimingClauses {
    Untimed,
    Exponential {
        rate: Term,
        servers: Option<Term>,
    },
    Immediate {
        weight: Option<Term>,
        priority: Option<Term>,
    },
    Delayed(DelayFamily, [Term; 2]),
}

pub fn file(parser: &mut Parser) -> Result<Vec<Statement>> {
    let statements = statements(parser)?;
    if parser.at_end() {
        Ok(statements)
    } else {
        Err(parser.expected("a statement"))
    }
}

fn statements(parser: &mut Parser) -> Result<Vec<Statement>> {
    let mut statements = Vec::new();
    while !parser.at_end() && !parser.at("}") {
        statement(parser, &mut statements)?;
        if parser.peek().kind == Kind::Newline {
            parser.advance();
        } else if !parser.at_end() && !parser.at("}") {
            return Err(parser.expected("the end of the line"));
        }
    }
    Ok(statements)
}

fn block(parser: &mut Parser) -> Result<Vec<Statement>> {
    if parser.word(1) == "{" && parser.peek().kind == Kind::Newline {
        parser.advance();
    }
    parser.expect("{")?;
    let body = parser.nested(statements)?;
    parser.expect("}")?;
    Ok(body)
}

fn statement(parser: &mut Parser, statements: &mut Vec<Statement>) -> Result<()> {
    let keyword = parser.word(0);
    if !STATEMENTS.contains(&keyword) {
        return Err(match parser.peek().kind {
            Kind::Name => unknown_word(parser, "statement", &STATEMENTS),
            _ => parser.expected("a statement"),
        });
    }
    parser.advance();
    match keyword {
        "param" => statements.extend(parser.list(parameter)?),
        "place" => statements.extend(parser.list(place)?),
        "measure" | "formula" => {
            let name = parser.name()?;
            parser.expect("=")?;
            let value = parser.expression()?;
            statements.push(match keyword {
                "measure" => Statement::Measure { name, value },
                _ => Statement::Formula { name, value },
            });
        }
        "component" => {
            parser.name()?;
            statements.push(Statement::Component(block(parser)?));
        }
        "for" => {
            let (index, _) = parser.identifier()?;
            parser.expect("in")?;
            statements.push(Statement::For {
                index,
                range: parser.range()?,
                body: block(parser)?,
            });
        }
        "if" => statements.push(selection(parser)?),
        _ => statements.push(Statement::Transition(transition(parser, keyword)?)),
    }
    Ok(())
}

fn parameter(parser: &mut Parser) -> Result<Statement> {
    let name = parser.name()?;
    if (parser.word(0), parser.word(1)) != ("=", "[") {
        return Ok(Statement::Param {
            name,
            value: parser.after("=", Parser::expression)?,
        });
    }
    parser.advance();
    parser.advance();
    // `[0,5, 0,7]` may be two numbers or four.
    let (mut tight, mut spaced) = (false, false);
    let values = parser.list(|parser| {
        let value = parser.expression()?;
        tight |= parser.at_decimal_comma(0);
        spaced |= parser.at(",") && !parser.ahead(1).attached;
        if tight && spaced {
            Err(parser.decimal_comma())
        } else {
            Ok(value)
        }
    })?;
    parser.expect("]")?;
    Ok(Statement::Array { name, values })
}

fn place(parser: &mut Parser) -> Result<Statement> {
    let name = parser.name()?;
    let initial = parser.after("=", Parser::expression)?;
    Ok(Statement::Place {
        name,
        initial,
        capacity: parser.after("capacity", Parser::expression)?,
    })
}

fn selection(parser: &mut Parser) -> Result<Statement> {
    let (condition, yes) = (parser.expression()?, block(parser)?);
    if parser.word(1) == "else" && parser.peek().kind == Kind::Newline {
        parser.advance();
    }
    let no = parser.after("else", |parser| {
        if parser.eat("if") {
            Ok(vec![parser.nested(selection)?])
        } else {
            block(parser)
        }
    })?;
    Ok(Statement::If {
        condition,
        yes,
        no: no.unwrap_or_default(),
    })
}

fn transition(parser: &mut Parser, keyword: &str) -> Result<Box<TransitionStatement>> {
    let name = parser.name()?;
    parser.expect(":")?;
    let mut arcs = side(parser, ArcKind::Input)?;
    parser.expect("->")?;
    // A place may be called `formula`, but no name follows a place except that of a clause.
    let is_place = parser.word(1) == "formula"
        && (!parser.starts_operand(2)
            || (CLAUSES.contains(&parser.word(2)) && parser.word(3) != "="));
    let next_line_is_new =
        (STATEMENTS.contains(&parser.word(1)) && !is_place) || parser.word(1) == "}";
    if parser.peek().kind == Kind::Newline && !next_line_is_new {
        parser.advance();
    }
    arcs.extend(side(parser, ArcKind::Output)?);

    let clauses = clauses(parser)?;
    let [timing @ .., guard] = clauses;
    let timing = timing_of(keyword, timing).map_err(|message| parser.fault(message, &name.span))?;
    Ok(Box::new(TransitionStatement {
        name,
        arcs,
        guard,
        clauses: timing,
    }))
}

/// The value of each of [`CLAUSES`] that is given.
fn clauses(parser: &mut Parser) -> Result<[Option<Term>; CLAUSES.len()]> {
    let mut clauses: [Option<Term>; CLAUSES.len()] = Default::default();
    while parser.peek().kind == Kind::Name {
        let word = parser.word(0);
        let clause = CLAUSES.iter().position(|clause| *clause == word);
        let clause = clause.ok_or_else(|| unknown_word(parser, "clause", &CLAUSES))?;
        let span = parser.advance().span;
        let value = if word == "servers" && parser.eat("infinite") {
            parser.implied(f64::INFINITY)
        } else {
            parser.expression()?
        };
        if clauses[clause].replace(value).is_some() {
            return Err(parser.fault(format!("`{word}` is given twice"), &span));
        }
    }
    if parser.peek().kind == Kind::Newline && CLAUSES.contains(&parser.word(1)) {
        parser.advance();
        let message = format!("`{}` must be on its transition's line", parser.word(0));
        return Err(parser.locate(Error::input(message)).with_help(
            "a statement ends with its line, unless a bracket is open or the line ends with an operator or `->`",
        ));
    }
    // What is missing may only be hidden behind something unexpected.
    if !matches!(parser.peek().kind, Kind::Newline | Kind::End) && !parser.at("}") {
        return Err(parser.expected("a clause or the end of the line"));
    }
    Ok(clauses)
}

/// The error for a word that is none of the `known` keywords, with what other languages may mean by
/// it.
fn unknown_word(parser: &Parser, what: &str, known: &[&'static str]) -> Error {
    let word = parser.word(0);
    let error = parser.locate(unknown(what, word, known.iter().copied()));
    match word {
        "const" | "constant" | "let" | "var" => {
            error.with_help("write a constant as `param N = 4`, without a type")
        }
        "inhibit" | "inhibits" | "inhibited" | "inhibitor" | "inhibitors" | "unless" => {
            error.with_help(INHIBITORS)
        }
        "guard" | "if" => error.with_help("a guard begins with `when`"),
        _ => parser.with_advice(error),
    }
}

fn timing_of(
    keyword: &str,
    clauses: [Option<Term>; 5],
) -> std::result::Result<TimingClauses, &'static str> {
    match (keyword, clauses) {
        ("timed", [Some(rate), servers, None, None, None]) => {
            Ok(TimingClauses::Exponential { rate, servers })
        }
        ("timed", [None, None, Some(delay), None, None]) => {
            let is_called =
                |it: &DelayFamily| matches!(&delay.head, Head::Call(name) if name == it.name());
            match (
                DelayFamily::ALL.into_iter().find(is_called),
                &delay.operands[..],
            ) {
                (Some(family), [a, b]) => {
                    Ok(TimingClauses::Delayed(family, [a.clone(), b.clone()]))
                }
                (Some(DelayFamily::Uniform), _) => {
                    Err("`uniform` takes the least and the greatest delay")
                }
                (Some(DelayFamily::Erlang), _) => {
                    Err("`erlang` takes the stages and their mean in all")
                }
                (Some(DelayFamily::Lognormal), _) => {
                    Err("`lognormal` takes the mean and the standard deviation of the logarithm")
                }
                (Some(_), _) => Err("`weibull` and `gamma` take the shape and the scale"),
                (None, _) => Ok(TimingClauses::Delayed(
                    DelayFamily::Uniform,
                    [delay.clone(), delay],
                )),
            }
        }
        ("timed", _) => {
            Err("a timed transition takes either `rate`, with or without `servers`, or `delay`")
        }
        ("immediate", [None, None, None, weight, priority]) => {
            Ok(TimingClauses::Immediate { weight, priority })
        }
        ("immediate", _) => {
            Err("an immediate transition takes only `weight`, `priority` and `when`")
        }
        (_, [None, None, None, None, None]) => Ok(TimingClauses::Untimed),
        _ => Err("`transition` has no timing; write `timed` or `immediate`"),
    }
}

/// The arcs on one side of the arrow.
fn side(parser: &mut Parser, kind: ArcKind) -> Result<Vec<ArcTerm>> {
    let mut arcs = Vec::new();
    let is_empty = matches!(parser.peek().kind, Kind::Newline | Kind::End)
        || matches!(parser.word(0), "->" | "}")
        || kind == ArcKind::Output && CLAUSES.contains(&parser.word(0));
    while !is_empty && (arcs.is_empty() || parser.eat("+")) {
        let mut term = parser.tighter_than(Precedence::Sum)?;
        let place = if term.head == Head::Apply(Op::Product) {
            term.operands.pop()
        } else {
            None
        };
        let arc = match place {
            Some(place) => ArcTerm {
                kind,
                weight: Some(term),
                place,
            },
            None => ArcTerm {
                kind,
                weight: None,
                place: term,
            },
        };
        if arc.place.name().is_none() {
            let error = parser.fault("expected a place, or `weight*place`", &arc.place.span);
            let is_negated = arc.place.head == Head::Apply(Op::Not);
            return Err(if is_negated {
                error.with_help(INHIBITORS)
            } else {
                error
            });
        }
        arcs.push(arc);
    }
    let last_place = arcs.last().and_then(|arc| arc.place.name());
    let inhibits = parser.word(0).starts_with("inhibit")
        || last_place.is_some_and(|name| name.starts_with("inhibit"));
    if kind == ArcKind::Input && inhibits && !parser.at("->") {
        return Err(parser.expected("`->`").with_help(INHIBITORS));
    }
    Ok(arcs)
}
