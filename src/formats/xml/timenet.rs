//! TimeNET's eDSPN nets, after its `eDSPN.xsd`.

use super::ends::{End, Ends, Link};
use super::{Element, Inert, expression};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::foreign;
use crate::formats::net::{Arc, Transition};
use crate::formats::syntax::{Dialect, Head, Term};
use crate::model::{Expr, Op, Query, Timing, VarId};

/// A definition's type is inert, as real files leave it at `int` for fractions.
pub const INERT: Inert = Inert(
    "graphics handle comment additionalData @id @type @schemaLocation net@gridActive net@sharpEdges \
     measure@result definition@defType",
);

const TRANSITIONS: [&str; 4] = [
    "exponentialTransition",
    "immediateTransition",
    "deterministicTransition",
    "generalTransition",
];

pub fn is_timenet(root: Element) -> bool {
    root.raw("netclass").is_some() || root.namespace().to_lowercase().contains("timenet")
}

pub fn read(builder: &mut Builder, net: Element) -> Result<()> {
    builder.refuse_choice_of_net()?;
    refuse_other_classes(net)?;
    for definition in net.all("definition") {
        let value = expression(definition, "expression", Dialect::TimeNet)?;
        builder.constant(
            definition.required("name")?.value,
            value,
            &definition.span(),
        )?;
    }
    let mut ends = Ends::default();
    for element in net.all("place") {
        ends.declare(element, "id", End::Place(place(builder, element)?))?;
    }
    let mut transitions = Vec::new();
    for element in net
        .children()
        .filter(|element| TRANSITIONS.contains(&element.tag()))
    {
        ends.declare(element, "id", End::Transition(transitions.len()))?;
        transitions.push((element, Vec::new()));
    }
    for element in net.all("arc").chain(net.all("inhibit")) {
        let (from, to) = (ends.get(element, "fromNode")?, ends.get(element, "toNode")?);
        let Link {
            kind,
            place,
            transition,
        } = Link::new(element, from, to, element.tag() == "inhibit")?;
        let weight = weight(builder, element)?;
        transitions[transition].1.push(Arc {
            kind,
            place,
            weight,
        });
    }
    for (element, arcs) in transitions {
        transition(builder, element, arcs)?;
    }
    net.all("measure")
        .try_for_each(|element| measure(builder, element))
}

fn refuse_other_classes(net: Element) -> Result<()> {
    match net.raw("netclass").or(net.namespace().rsplit('/').next()) {
        None | Some("eDSPN") => Ok(()),
        Some(class) => {
            let what = format!("a TimeNET net of the class `{class:.40}`");
            Err(net.locate(foreign::refusal(
                &what,
                "of TimeNET's classes, only eDSPN is read",
            )))
        }
    }
}

fn name(node: Element) -> Result<String> {
    let label = node
        .child("label")
        .and_then(|label| label.attribute("text"));
    Ok(label.map_or_else(|| node.required("id"), Ok)?.value)
}

fn place(builder: &mut Builder, element: Element) -> Result<VarId> {
    let marking = expression(element, "initialMarking", Dialect::TimeNet)?;
    let initial = marking.map_or(Ok(0), |term| builder.token_count(&term))?;
    builder.place(name(element)?, initial, None, &element.span())
}

fn weight(builder: &mut Builder, arc: Element) -> Result<Expr> {
    match arc
        .child("inscription")
        .and_then(|inner| inner.attribute("text"))
    {
        Some(text) => builder.arc_weight(&text.parse(Dialect::TimeNet)?),
        None => Ok(Expr::ONE),
    }
}

fn transition(builder: &mut Builder, element: Element, arcs: Vec<Arc>) -> Result<()> {
    let mut transition = Transition::new(name(element)?, arcs, timing(builder, element)?);
    let guard = expression(element, "enablingFunction", Dialect::TimeNet)?;
    transition.guard = builder.guard(guard.as_ref())?;
    let is_delayed = !transition.timing.laws().is_empty();
    match element.attribute("serverType") {
        Some(servers) if servers.is("InfiniteServer") && !is_delayed => {
            transition.servers = f64::INFINITY
        }
        Some(servers) if !servers.is("ExclusiveServer") => {
            return Err(servers.fault(format!(
                "`{:.40}` is not supported for this transition",
                servers.value
            )));
        }
        _ => {}
    }
    // An exponential delay is the same whether it resumes or restarts.
    if let Some(policy) = element.attribute("preemptionPolicy")
        && is_delayed
        && !policy.is("PRD")
    {
        let error = policy.fault(format!(
            "the preemption policy `{:.40}` is not supported",
            policy.value
        ));
        return Err(error.with_help("`PRD`, which restarts an interrupted delay, is"));
    }
    builder.transition(transition, &element.span())
}

fn timing(builder: &mut Builder, element: Element) -> Result<Timing> {
    let mut number =
        |attribute| builder.rate_or_one(expression(element, attribute, Dialect::TimeNet)?.as_ref());
    match element.tag() {
        "exponentialTransition" => Ok(Timing::Exponential {
            rate: Expr::ONE / number("delay")?,
        }),
        "deterministicTransition" => number("delay").map(Timing::fixed),
        "immediateTransition" => Ok(Timing::Immediate {
            weight: number("weight")?,
            priority: expression(element, "priority", Dialect::TimeNet)?
                .map_or(Ok(1), |term| builder.priority(&term))?,
        }),
        _ => general_delay(builder, element),
    }
}

fn general_delay(builder: &mut Builder, element: Element) -> Result<Timing> {
    let Some(text) = element.attribute("delay") else {
        return Ok(Timing::Delayed {
            least: Expr::ZERO,
            most: Expr::ONE,
        });
    };
    if let Ok(Term {
        head: Head::Call(name),
        operands,
        ..
    }) = text.parse(Dialect::TimeNet)
    {
        match (name.as_str(), &operands[..]) {
            ("deterministic" | "det", [delay]) => {
                return builder.lower().rate(delay).map(Timing::fixed);
            }
            ("uniform" | "uni", [least, most]) => {
                return Ok(Timing::Delayed {
                    least: builder.lower().rate(least)?,
                    most: builder.lower().rate(most)?,
                });
            }
            _ => {}
        }
    }
    let error = text.fault(format!(
        "the general distribution `{:.60}` is not supported",
        text.value
    ));
    Err(error.with_help("`DETERMINISTIC(t)` and `UNIFORM(a, b)` are"))
}

fn measure(builder: &mut Builder, element: Element) -> Result<()> {
    let name = element.required("name")?.value;
    let expr = element.required("expression").and_then(|text| {
        let mut term = text.parse(Dialect::TimeNet)?;
        count_firings(builder, &mut term);
        builder.lower().measure(&term)
    });
    if expr
        .as_ref()
        .is_ok_and(|it| multiplies_markings(&it.regrouped_measure()))
    {
        builder.note(format!(
            "the stored measure `{name}` is the mean of its whole expression, and not arithmetic on the means of its parts"
        ));
    }
    builder.measure(name, expr, &element.span())
}

/// In a measure, `#` before a transition's name is its throughput.
fn count_firings(builder: &Builder, term: &mut Term) {
    let names = &builder.names;
    if term.head == Head::Tokens
        && let Some(name) = term.operands[0].name()
        && !names.places.full.contains_key(name)
        && names.transitions.full.contains_key(name)
    {
        term.head = Head::Call("throughput".to_owned());
    }
    for operand in &mut term.operands {
        count_firings(builder, operand);
    }
}

/// Whether the mean of `expr` may differ from `expr` of the means, outside its conditions.
fn multiplies_markings(expr: &Expr) -> bool {
    let varies = |expr: &Expr| {
        expr.any_leaf(&mut |leaf| match leaf {
            Expr::Query(query) => !matches!(**query, Query::Mean(_)),
            _ => matches!(leaf, Expr::Var(_)),
        })
    };
    match expr {
        Expr::Apply(Op::Product, factors)
            if factors.iter().filter(|factor| varies(factor)).count() > 1 =>
        {
            true
        }
        Expr::Apply(Op::Div, parts) if varies(&parts[1]) => true,
        Expr::Apply(op, operands) => !op.is_condition() && operands.iter().any(multiplies_markings),
        _ => false,
    }
}
