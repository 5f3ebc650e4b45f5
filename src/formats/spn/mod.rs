//! The `.spn` language: its loops and choices are run to declare a net.

mod parse;

pub use parse::{CLAUSES, STATEMENTS};
use parse::{Statement, TimingClauses};

use super::SourceFile;
use super::builder::Builder;
use super::names::Definition;
use super::net::{Arc, Transition};
use super::syntax::{Dialect, Head, Parser, Term};
use crate::error::Result;
use crate::model::{Expr, Timing, VarId};

/// The file is run once for each, so that a transition may name a later place, and a measure a
/// later transition.
#[derive(Clone, Copy, PartialEq)]
enum ReadingPass {
    Places,
    Formulas,
    Transitions,
    Measures,
}

/// Whether a line declares a place, which no line of PRISM's language does.
pub fn declares_places(source: &SourceFile) -> bool {
    let mut declarations = source
        .text()
        .lines()
        .filter_map(|line| line.trim_start().strip_prefix("place "));
    declarations.any(|rest| {
        rest.trim_start()
            .starts_with(|letter: char| letter.is_alphabetic() || letter == '"')
    })
}

pub fn read(builder: &mut Builder) -> Result<()> {
    let statements = parse::file(&mut Parser::new(builder.source, Dialect::Spn)?)?;
    [
        ReadingPass::Places,
        ReadingPass::Formulas,
        ReadingPass::Transitions,
        ReadingPass::Measures,
    ]
    .into_iter()
    .try_for_each(|pass| run(builder, &statements, pass))
}

fn run(builder: &mut Builder, statements: &[Statement], pass: ReadingPass) -> Result<()> {
    builder.context.budget.spend(statements.len() as u64)?;
    for statement in statements {
        match statement {
            Statement::For {
                index,
                range: [from, to],
                body,
            } => {
                for value in builder.lower().range(from, to)? {
                    builder.context.indices.push((index.clone(), value));
                    run(builder, body, pass)?;
                    builder.context.indices.pop();
                }
            }
            Statement::If { condition, yes, no } => {
                let holds = builder
                    .lower()
                    .constant(condition, "the condition of an `if`")?
                    != 0.0;
                run(builder, if holds { yes } else { no }, pass)?;
            }
            Statement::Component(body) => component(builder, body, pass)?,
            _ => declare(builder, statement, pass)?,
        }
    }
    Ok(())
}

/// A component holds the places that are declared in it and in no component inside it.
fn component(builder: &mut Builder, body: &[Statement], pass: ReadingPass) -> Result<()> {
    let (first_place, first_inner) = (
        builder.model.variables.len(),
        builder.model.components.len(),
    );
    run(builder, body, pass)?;
    let mut is_free = vec![true; builder.model.variables.len() - first_place];
    for place in builder.model.components[first_inner..].iter().flatten() {
        is_free[place.index() - first_place] = false;
    }
    let places = (first_place as u32..)
        .zip(is_free)
        .filter(|(_, is_free)| *is_free);
    let places: Vec<_> = places.map(|(id, _)| VarId(id)).collect();
    if !places.is_empty() {
        builder.model.components.push(places);
    }
    Ok(())
}

fn declare(builder: &mut Builder, statement: &Statement, pass: ReadingPass) -> Result<()> {
    match (statement, pass) {
        (Statement::Param { name, value }, ReadingPass::Places) => {
            let value = value
                .as_ref()
                .map(|value| builder.lower().rate(value))
                .transpose()?;
            let spelling = fresh_name(builder, name)?;
            builder.parameter(spelling, value, &name.span)
        }
        (Statement::Array { name, values }, ReadingPass::Places) => {
            let spelling = fresh_name(builder, name)?;
            values.iter().zip(1..).try_for_each(|(value, index)| {
                let default = builder.lower().rate(value)?;
                builder.parameter(format!("{spelling}[{index}]"), Some(default), &value.span)
            })
        }
        (
            Statement::Place {
                name,
                initial,
                capacity,
            },
            ReadingPass::Places,
        ) => {
            let mut count = |term: &Option<Term>, what| {
                term.as_ref()
                    .map(|term| builder.lower().integer(term, what, 0))
                    .transpose()
            };
            let (initial, capacity) = (
                count(initial, "a token count")?,
                count(capacity, "a capacity")?,
            );
            let spelling = fresh_name(builder, name)?;
            builder
                .place(spelling, initial.unwrap_or(0), capacity, &name.span)
                .map(drop)
        }
        (Statement::Formula { name, value }, ReadingPass::Formulas) => {
            let (spelling, value) = (fresh_name(builder, name)?, builder.lower().rate(value)?);
            builder.define(spelling, Definition::Known(value), &name.span)
        }
        (Statement::Transition(written), ReadingPass::Transitions) => transition(builder, written),
        (Statement::Measure { name, value }, ReadingPass::Measures) => {
            let (spelling, value) = (fresh_name(builder, name)?, builder.lower().measure(value)?);
            builder.measure(spelling, Ok(value), &name.span)
        }
        _ => Ok(()),
    }
}

/// Parameters, places and measures are all read by their bare names, so no two may share one.
fn fresh_name(builder: &mut Builder, term: &Term) -> Result<String> {
    let name = builder.lower().spelling(term)?;
    if builder.names.values.contains_key(&name) || builder.names.places.full.contains_key(&name) {
        return Err(builder
            .source
            .fault(format!("`{name}` is declared twice"), &term.span));
    }
    Ok(name)
}

fn transition(builder: &mut Builder, written: &parse::TransitionStatement) -> Result<()> {
    let arcs = written.arcs.iter().map(|written| arc(builder, written));
    let arcs = arcs.collect::<Result<_>>()?;
    let timing = timing(builder, &written.clauses)?;
    let transition = Transition {
        servers: servers(builder, &written.clauses)?,
        guard: builder.guard(written.guard.as_ref())?,
        ..Transition::new(builder.lower().spelling(&written.name)?, arcs, timing)
    };
    builder.transition(transition, &written.name.span)
}

fn arc(builder: &mut Builder, written: &parse::ArcTerm) -> Result<Arc> {
    let weight = written
        .weight
        .as_ref()
        .map(|weight| builder.arc_weight(weight));
    Ok(Arc {
        kind: written.kind,
        weight: weight.transpose()?.unwrap_or(Expr::ONE),
        place: builder.lower().place(&written.place)?,
    })
}

fn timing(builder: &mut Builder, clauses: &TimingClauses) -> Result<Timing> {
    Ok(match clauses {
        TimingClauses::Untimed => Timing::Untimed,
        TimingClauses::Exponential { rate, .. } => Timing::Exponential {
            rate: builder.lower().rate(rate)?,
        },
        TimingClauses::Immediate { weight, priority } => Timing::Immediate {
            weight: builder.rate_or_one(weight.as_ref())?,
            priority: priority
                .as_ref()
                .map_or(Ok(1), |priority| builder.priority(priority))?,
        },
        TimingClauses::Delayed(family, [a, b]) => Timing::general(
            family.clone(),
            [builder.lower().rate(a)?, builder.lower().rate(b)?],
        ),
    })
}

fn servers(builder: &mut Builder, clauses: &TimingClauses) -> Result<f64> {
    let TimingClauses::Exponential {
        servers: Some(count),
        ..
    } = clauses
    else {
        return Ok(1.0);
    };
    if count.head == Head::Number(f64::INFINITY) {
        return Ok(f64::INFINITY);
    }
    Ok(builder.lower().integer(count, "the number of servers", 0)? as f64)
}
