//! GreatSPN's `.PNPRO` projects: a net's page.

use hashbrown::HashMap;

use super::pnpro_measures::{Assignments, formulas};
use super::{Element, Inert, choose_net};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::greatspn::{
    ColouredArc, ColouredTransition, Constant, DelayField, Servers, Subclass, Unfolding,
};
use crate::formats::net::ArcKind;
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Dialect, Head, Term};

/// Drawing, tags for composition, automata, the solvers' settings and their stored results.
pub const INERT: Inert = Inert(
    "text-box point resource-list dta unfolding greatspn cosmos mc4cslta nsolve rgmedd rgmedd2 \
     rgmedd3 rgmedd4 rgmedd5 starmc ode project@name project@version @x @y @*-x @*-y @*-k @*-magnet @*-cmd @zoom \
     @view-names @view-rates @magnets @rotation @height @broken @text-size @alt-name-fn @shown-as \
     @superposition-tags place@partition measures@name measures@log-uuid measures@rapid-type \
     measures@simplified-UI formula@comment formula@comment-shown",
);

pub fn read(builder: &mut Builder, project: Element) -> Result<()> {
    let pages: Vec<_> = project.all("gspn").collect();
    let page = choose_net(builder, project, &pages)?;
    builder.model.name = page.required("name")?.value;
    note_compositions(builder, project);
    let measures = measures_of(project, &builder.model.name);

    let places = || nodes(page, "place");
    let multisets = places().chain(nodes(page, "constant")).filter(is_coloured);
    let multisets = multisets.filter_map(|node| Some(node.attribute("name")?.value));
    let mut net = Unfolding::new(builder, Dialect::GreatSpn, multisets.collect());
    let assignments = Assignments::read(&measures);
    numbers(&mut net, page, &assignments)?;
    colours(&mut net, page)?;
    places().try_for_each(|node| place(&mut net, node))?;
    transitions(&mut net, page)?;
    for page in measures {
        formulas(&mut net, page, &assignments)?;
    }
    net.finish();
    Ok(())
}

fn nodes<'a>(page: Element<'a>, tag: &'static str) -> impl Iterator<Item = Element<'a>> {
    page.all("nodes").flat_map(move |list| list.all(tag))
}

fn is_coloured(node: &Element) -> bool {
    node.attribute("domain").is_some()
}

/// The pages of measures that belong to one net.
fn measures_of<'a>(project: Element<'a>, net: &str) -> Vec<Element<'a>> {
    let belongs = |page: &Element| {
        page.attribute("gspn-name")
            .is_some_and(|name| name.value == net)
    };
    let (own, others): (Vec<_>, Vec<_>) = project.all("measures").partition(belongs);
    others.into_iter().for_each(Element::pass_over);
    own
}

/// The templates and the plain constants, in the order of the file.
fn numbers<'a>(
    net: &mut Unfolding,
    page: Element<'a>,
    assignments: &Assignments<'a>,
) -> Result<()> {
    let is_number =
        |node: &Element| node.tag() == "template" || node.tag() == "constant" && !is_coloured(node);
    let declared = page
        .all("nodes")
        .flat_map(Element::children)
        .filter(is_number);
    let constants = declared.map(|node| constant(net, node, assignments));
    let constants = constants.collect::<Result<_>>()?;
    net.constants(constants)
}

fn colours(net: &mut Unfolding, page: Element) -> Result<()> {
    classes(net, nodes(page, "color-class").collect())?;
    for node in nodes(page, "color-var") {
        net.variable(node.required("name")?.value, &node.required("domain")?)?;
    }
    for node in nodes(page, "constant").filter(is_coloured) {
        // Only continuous places could hold a real multiset, and each count is checked to be whole.
        node.raw("consttype");
        let domain = net.domain(node.attribute("domain").as_ref())?;
        let value = net.tokens(&node.required("value")?, &domain)?;
        net.multiset_constant(node.required("name")?.value, domain, value);
    }
    Ok(())
}

fn transitions(net: &mut Unfolding, page: Element) -> Result<()> {
    let names = nodes(page, "transition").filter_map(|node| node.attribute("name"));
    let mut arcs: HashMap<_, _> = names.map(|name| (name.value, Vec::new())).collect();
    for edge in page.all("edges").flat_map(|edges| edges.all("arc")) {
        arc(net, edge, &mut arcs)?;
    }
    nodes(page, "transition").try_for_each(|node| transition(net, node, &mut arcs))
}

fn note_compositions(builder: &mut Builder, project: Element) {
    let mut pages = ["algebra", "algebra2", "multinet"]
        .into_iter()
        .flat_map(|tag| project.all(tag))
        .peekable();
    if let Some(first) = pages.peek() {
        let name = first.raw("name").unwrap_or_default();
        builder.note(format!(
            "pages that compose nets, such as `{name:.40}`, are not read"
        ));
    }
    pages.for_each(Element::pass_over);
}

/// The expression of an attribute, or the number that stands for a missing one.
fn scalar_or(net: &Unfolding, node: Element, attribute: &str, default: f64) -> Result<Term> {
    match node.attribute(attribute) {
        Some(text) => net.scalar(&text),
        None => Ok(Term::leaf(Head::Number(default), node.span())),
    }
}

fn constant<'a>(
    net: &mut Unfolding,
    node: Element<'a>,
    assignments: &Assignments<'a>,
) -> Result<Constant> {
    let name = node.required("name")?.value;
    let is_integer = match node.raw("consttype").or(node.raw("type")) {
        Some("INTEGER") => true,
        None | Some("REAL") => false,
        Some(other) => {
            return Err(node.unsupported(&format!("constants of type `{other:.40}` are")));
        }
    };
    let value = match node.tag() {
        "template" => assignments.value(net.builder, &name, node.attribute("last-binding")),
        _ => node.attribute("value"),
    };
    Ok(Constant {
        is_integer,
        value: value.map(|text| net.scalar(&text)).transpose()?,
        name,
        span: node.span(),
    })
}

/// A product may name classes that come after it.
fn classes(net: &mut Unfolding, nodes: Vec<Element>) -> Result<()> {
    let mut products = Vec::new();
    for node in nodes {
        let (name, definition) = (node.required("name")?.value, node.required("definition")?);
        if !definition.value.contains('{') {
            products.push((name, definition));
            continue;
        }
        let mut parser = definition.parser(Dialect::GreatSpn)?;
        let mut is_circular = false;
        while let word @ ("circular" | "ordered" | "unordered" | "enum" | "agent") = parser.word(0)
        {
            is_circular |= matches!(word, "circular" | "ordered");
            parser.advance();
        }
        let mut parts = vec![Subclass::parse(&mut parser)?];
        while parser.eat("+") {
            parts.push(Subclass::parse(&mut parser)?);
        }
        parser.finish()?;
        net.class(name, is_circular, parts, &definition.span)?;
    }
    products
        .into_iter()
        .try_for_each(|(name, classes)| net.product(name, &classes))
}

fn place(net: &mut Unfolding, node: Element) -> Result<()> {
    match node.raw("type") {
        None | Some("DISCRETE") => {}
        Some("CONTINUOUS") => return Err(node.unsupported("continuous places and transitions are")),
        Some(other) => return Err(node.unsupported(&format!("places of type `{other:.40}` are"))),
    }
    let domain = net.domain(node.attribute("domain").as_ref())?;
    let marking = node
        .attribute("marking")
        .map(|text| net.tokens(&text, &domain));
    let marking = marking.transpose()?;
    net.place(node.required("name")?.value, domain, marking, &node.span())
        .map(drop)
}

fn arc(net: &Unfolding, edge: Element, arcs: &mut HashMap<String, Vec<ColouredArc>>) -> Result<()> {
    let (tail, head) = (edge.required("tail")?, edge.required("head")?);
    let word = edge
        .attribute("type")
        .map_or_else(|| edge.required("kind"), Ok)?;
    let (kind, place, transition) = match word.value.as_str() {
        "INPUT" => (ArcKind::Input, tail, head),
        "INHIBITOR" => (ArcKind::Inhibitor, tail, head),
        "OUTPUT" => (ArcKind::Output, head, tail),
        other => return Err(word.fault(format!("`{other}` arcs are not supported"))),
    };
    let place = net.place_named(&place)?;
    let weight = match edge.attribute("mult").or(edge.attribute("multiplicity")) {
        Some(text) => net.tokens(&text, &place.domain)?,
        None if place.domain.is_empty() => Term::leaf(Head::Number(1.0), edge.span()),
        None => return Err(edge.fault("an arc of a coloured place needs a multiset")),
    };
    let Some(own) = arcs.get_mut(&transition.value) else {
        let known = arcs.keys().map(String::as_str);
        return Err(transition.locate(unknown("transition", &transition.value, known)));
    };
    own.push(ColouredArc {
        kind,
        place,
        weight,
    });
    Ok(())
}

fn transition(
    net: &mut Unfolding,
    node: Element,
    arcs: &mut HashMap<String, Vec<ColouredArc>>,
) -> Result<()> {
    // The editor keeps what was set while the transition had another type.
    for attribute in ["delay", "nservers", "weight", "priority"] {
        node.raw(attribute);
    }
    let delay = match node.required("type")?.value.as_str() {
        "EXP" => exponential(net, node)?,
        "IMM" => DelayField::Immediate {
            weight: scalar_or(net, node, "weight", 1.0)?,
            priority: scalar_or(net, node, "priority", 1.0)?,
        },
        "GEN" => net.density(&node.required("delay")?)?,
        "CONT" => return Err(node.unsupported("continuous places and transitions are")),
        other => return Err(node.unsupported(&format!("transitions of type `{other}` are"))),
    };
    let name = node.required("name")?.value;
    net.transition(ColouredTransition {
        arcs: arcs.remove(&name).unwrap_or_default(),
        guard: node
            .attribute("guard")
            .map(|text| net.scalar(&text))
            .transpose()?,
        name,
        delay,
        span: node.span(),
    })
}

fn exponential(net: &Unfolding, node: Element) -> Result<DelayField> {
    let rate = scalar_or(net, node, "delay", 1.0)?;
    let counts_servers = node
        .attribute("delay")
        .is_none_or(|text| net.counts_servers(&text, &rate));
    let servers = match node.attribute("nservers") {
        _ if !counts_servers => Servers::Single,
        // Storm writes this.
        Some(text) if text.value == "Single" => Servers::Single,
        Some(text) if text.value != "Infinite" => Servers::Multiple(net.scalar(&text)?),
        _ => Servers::Infinite,
    };
    Ok(DelayField::Exponential { rate, servers })
}
