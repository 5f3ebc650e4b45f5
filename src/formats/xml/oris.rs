//! ORIS's `.xpn` nets.

use hashbrown::{HashMap, HashSet};

use super::ends::{End, Ends, Link, id_of};
use super::{Element, Inert, expression, oris_density};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::formats::restarts::{Interruption, restart_delays};
use crate::formats::syntax::Dialect;
use crate::formats::text::Text;
use crate::model::{DelayFamily, Expr, TieRule, Timing, Update, VarId};

pub const INERT: Inert = Inert("note @x @y @uuid @rotation-angle @satellite-x @satellite-y");

pub fn read(builder: &mut Builder, root: Element) -> Result<()> {
    builder.refuse_choice_of_net()?;
    let entities = root.child("tpn-entities");
    let entities = entities.ok_or_else(|| root.lacks("tpn-entities"))?;
    for entity in entities.children().filter(|entity| entity.tag() != "note") {
        account_for_lists(entity);
    }
    let transitions: Vec<_> = entities.all("transition").collect();
    let mut ends = Ends::default();
    for element in entities.all("place") {
        ends.declare(element, "uuid", End::Place(place(builder, element)?))?;
    }
    for (position, element) in transitions.iter().enumerate() {
        ends.declare(*element, "uuid", End::Transition(position))?;
    }
    let mut arcs: Vec<Vec<Arc>> = transitions.iter().map(|_| Vec::new()).collect();
    for Link {
        kind,
        place,
        transition,
    } in links(entities, &ends)?
    {
        arcs[transition].push(Arc {
            kind,
            place,
            weight: Expr::ONE,
        });
    }
    let mut interruptions = Vec::new();
    for (&element, arcs) in transitions.iter().zip(arcs) {
        let inputs = arcs.iter().filter(|arc| arc.kind == ArcKind::Input);
        interruptions.push(Interruption {
            inputs: inputs.map(|arc| arc.place).collect(),
            resets: resets(element),
            span: element.span(),
        });
        transition(builder, element, arcs)?;
    }
    read_tie_rules(builder, &transitions)?;
    restart_delays(builder, &interruptions)
}

/// Every entity has both lists, if only empty. A feature just says that its property is there.
fn account_for_lists(entity: Element) {
    if !matches!(
        entity.tag(),
        "place" | "transition" | "joint" | "arc" | "inhibitor-arc"
    ) {
        return;
    }
    entity.child("properties");
    if let Some(features) = entity.child("features") {
        features.keyed("feature", "id", "transition.stochastic");
    }
}

fn property<'a>(entity: Element<'a>, id: &str) -> Option<Element<'a>> {
    entity.child("properties")?.keyed("property", "id", id)
}

fn setting<'a>(entity: Element<'a>, id: &str, attribute: &str) -> Option<Text<'a>> {
    property(entity, id)?.attribute(attribute)
}

fn name(entity: Element) -> Result<String> {
    let name = setting(entity, "0.default.name", "name");
    Ok(name.ok_or_else(|| entity.lacks("name"))?.value)
}

fn place(builder: &mut Builder, element: Element) -> Result<VarId> {
    let initial = match setting(element, "default.marking", "marking") {
        Some(text) => builder.token_count(&text.parse(Dialect::Oris)?)?,
        None => 0,
    };
    builder.place(name(element)?, initial, None, &element.span())
}

/// An arc that is drawn with bends is a chain of segments, from joint to joint.
fn links(entities: Element, ends: &Ends) -> Result<Vec<Link>> {
    let joints = entities.all("joint").map(|joint| id_of(joint, "uuid"));
    let joints: HashSet<_> = joints.collect::<Result<_>>()?;
    let mut first_segments = Vec::new();
    let mut after_joint = HashMap::new();
    for segment in entities.all("arc").chain(entities.all("inhibitor-arc")) {
        let from = id_of(segment, "from")?;
        if !joints.contains(&from) {
            first_segments.push(segment);
        } else if after_joint.insert(from, segment).is_some() {
            return Err(segment.fault("two arcs leave one joint"));
        }
    }
    let mut links = Vec::new();
    for first in first_segments {
        let mut last = first;
        let mut inhibits = first.tag() == "inhibitor-arc";
        while let Some(joint) = joints.get(&id_of(last, "to")?) {
            let next = after_joint.remove(joint);
            last = next.ok_or_else(|| last.fault("this arc ends at a joint that leads nowhere"))?;
            inhibits |= last.tag() == "inhibitor-arc";
        }
        links.push(Link::new(
            first,
            ends.get(first, "from")?,
            ends.get(last, "to")?,
            inhibits,
        )?);
    }
    match after_joint
        .into_values()
        .min_by_key(|segment| segment.span().start)
    {
        Some(stray) => Err(stray.fault("this arc starts at a joint to which nothing leads")),
        None => Ok(links),
    }
}

fn transition(builder: &mut Builder, element: Element, arcs: Vec<Arc>) -> Result<()> {
    let timing = match property(element, "transition.stochastic") {
        Some(stochastic) => timing(builder, stochastic)?,
        None if property(element, "transition.timed").is_some() => {
            return Err(element.unsupported("a firing interval without a distribution is"));
        }
        None => Timing::Untimed,
    };
    if let Some(preemptive) = property(element, "transition.preemptive") {
        return Err(preemptive.unsupported("preemption is"));
    }
    let mut transition = Transition::new(name(element)?, arcs, timing);
    if let Some(text) = setting(element, "10.default.enablingFunction", "enabling-function") {
        transition.guard = builder.lower().structure(&text.parse(Dialect::Oris)?)?;
    }
    if let Some(text) = setting(element, "11.default.markingUpdate", "marking-update") {
        transition.assignments = assignments(builder, &text)?;
    }
    builder.transition(transition, &element.span())
}

fn timing(builder: &mut Builder, property: Element) -> Result<Timing> {
    let required = |attribute| property.required(attribute)?.parse(Dialect::Oris);
    // The editor may save these where no tie can happen.
    property.raw("weight");
    property.raw("priority");
    let kind = property.required("property-data-type")?;
    match kind.value.rsplit('.').next().unwrap_or_default() {
        "exponential" => Ok(Timing::Exponential {
            rate: builder.lower().rate(&required("lambda")?)?,
        }),
        "immediate" => immediate(builder, property),
        "deterministic" => match builder.lower().rate(&required("value")?)? {
            delay if delay == Expr::ZERO => immediate(builder, property),
            delay => Ok(Timing::fixed(delay)),
        },
        "uniform" => Ok(Timing::Delayed {
            least: builder.lower().rate(&required("eft")?)?,
            most: builder.lower().rate(&required("lft")?)?,
        }),
        "erlang" => {
            let stages = builder.lower().rate(&required("k")?)?;
            let mean = stages.clone() / builder.lower().rate(&required("lambda")?)?;
            Ok(Timing::general(DelayFamily::Erlang, [stages, mean]))
        }
        "expolynomial" => {
            let density = oris_density::read(property)?;
            let ends = density.support().map(Expr::number);
            Ok(Timing::general(DelayFamily::Expolynomial(density.into()), ends))
        }
        other => Err(kind
            .fault(format!("the distribution `{other:.40}` is not supported"))
            .with_help(
                "immediate, exponential, deterministic, uniform, Erlang and expolynomial transitions are",
            )),
    }
}

/// ORIS counts priorities from 0.
fn tie_rule(builder: &mut Builder, property: Element) -> Result<TieRule> {
    let weight = expression(property, "weight", Dialect::Oris)?;
    let priority = expression(property, "priority", Dialect::Oris)?;
    Ok(TieRule {
        weight: builder.rate_or_one(weight.as_ref())?,
        priority: priority.map_or(Ok(1), |term| builder.priority_from(0, &term))?,
    })
}

fn immediate(builder: &mut Builder, property: Element) -> Result<Timing> {
    let TieRule { priority, weight } = tie_rule(builder, property)?;
    Ok(Timing::Immediate { weight, priority })
}

/// `a = 0; b = a + 1`, or the same with commas.
fn assignments(builder: &mut Builder, text: &Text) -> Result<Vec<Update>> {
    let mut parser = text.parser(Dialect::Oris)?;
    let mut updates = Vec::new();
    while !parser.at_end() {
        let variable = builder.lower().place(&parser.name()?)?;
        parser.expect("=")?;
        let value = builder.lower().structure(&parser.expression()?)?;
        updates.push(Update { variable, value });
        if !parser.eat(";") && !parser.eat(",") {
            parser.finish()?;
        }
    }
    Ok(updates)
}

/// The transitions whose clocks a firing of this one restarts.
fn resets(transition: Element) -> Vec<String> {
    let list = setting(
        transition,
        "12.default.resetTransitions",
        "reset-transitions",
    );
    let names = list.iter().flat_map(|it| it.value.split([',', ';', ' ']));
    names.map(str::to_owned).collect()
}

/// Of the delays that end together, those of the highest priority fire, chosen by weight.
fn read_tie_rules(builder: &mut Builder, transitions: &[Element]) -> Result<()> {
    for (id, &element) in builder.model.event_ids().zip(transitions) {
        if let Timing::Delayed { least, most } = &builder.model.events[id.index()].timing
            && least == most
            && let Some(stochastic) = property(element, "transition.stochastic")
        {
            let rule = tie_rule(builder, stochastic)?;
            builder.model.tie_rules.insert(id, rule);
        }
    }
    Ok(())
}
