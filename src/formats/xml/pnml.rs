//! PNML place/transition nets: the structure that ISO's, PetriDotNet's and PIPE's files have in
//! common.

use hashbrown::HashMap;

use super::ends::{End, Ends, Link, id_of};
use super::pipe::PipeRules;
use super::prom::PromRules;
use super::{Element, Inert, choose_net, petridotnet, pipe, prom};
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::limits::NESTING;
use crate::formats::names::Nodes;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::formats::syntax::Dialect;
use crate::formats::text::Text;
use crate::model::{Expr, VarId};

/// Drawing, comments, and what describes a net without changing it.
pub const INERT: Inert = Inert(
    "graphics name finalmarkings declaration @id @schemaLocation toolspecific@version \
     arcpath labels orientation stategroup token@red token@green token@blue tokenclass@red \
     tokenclass@green tokenclass@blue definition@defType definition@type \
     abnormal important interface order textalign textvisible visualedge Description ElementName Guid \
     reward-configs complex-reward-configs sensitivity-configs sensitivity-parameters \
     @positionX @positionY @nameOffsetX @nameOffsetY @markingOffsetX @markingOffsetY @displayName \
     @angle net@active k-bound feature query",
);

/// The tools whose additions to a net, page or node do not change its behaviour.
const DESCRIPTIVE_TOOLS: [&str; 2] = ["nupn", "ProM"];

/// A place or a transition.
struct NamedNode<'a> {
    element: Element<'a>,
    id: String,
    /// The name within its page.
    short: String,
    /// The name in the model, once [`make_unique`] has run.
    full: String,
}

/// What the pages hold, in the order of the file.
#[derive(Default)]
struct PageContents<'a> {
    places: Vec<NamedNode<'a>>,
    transitions: Vec<NamedNode<'a>>,
    references: Vec<Element<'a>>,
    arcs: Vec<Element<'a>>,
    /// The places directly in each page.
    pages: Vec<Vec<VarId>>,
}

pub fn read(builder: &mut Builder, root: Element) -> Result<()> {
    let holders = std::iter::once(root).chain(root.all("module"));
    let nets: Vec<_> = holders.flat_map(|holder| holder.all("net")).collect();
    let net = choose_net(builder, root, &nets)?;
    if let Some(name) = net.label("name") {
        builder.model.name = name.value;
    }
    refuse_colours(net)?;
    let petridotnet = net.tool(petridotnet::TOOL);
    let own = net.tool("kronmark");
    let prefix = (petridotnet.is_some() && own.is_none()).then(|| builder.model.name.clone());
    let mut contents = PageContents::default();
    contents.gather(net, prefix.as_deref())?;
    if own.is_some() {
        for node in contents.places.iter_mut().chain(&mut contents.transitions) {
            node.restore_padding();
        }
    }
    make_unique(&mut contents.places);
    make_unique(&mut contents.transitions);

    pipe::definitions(builder, net)?;
    if let Some(tool) = petridotnet {
        petridotnet::parameters(builder, tool, own.is_some())?;
    }
    for node in &contents.places {
        place(builder, node)?;
    }
    add_aliases(&mut builder.names.places, &contents.places);
    if contents.pages.len() > 1 {
        builder.model.components = std::mem::take(&mut contents.pages);
    }
    transitions(builder, net, &contents)?;
    nested_units(builder, net, &contents.places);
    add_aliases(&mut builder.names.transitions, &contents.transitions);

    if let Some(tool) = petridotnet {
        petridotnet::rewards(builder, tool)?;
    }
    own.map_or(Ok(()), |tool| exported_measures(builder, tool))
}

fn exported_measures(builder: &mut Builder, tool: Element) -> Result<()> {
    for measure in tool.all("measure") {
        let term = measure.required("text")?.parse(Dialect::Query)?;
        let expr = builder.lower().measure(&term)?;
        let name = measure.raw("name").ok_or_else(|| measure.lacks("name"))?;
        builder.measure(
            name.replace(char::is_control, " "),
            Ok(expr),
            &measure.span(),
        )?;
    }
    Ok(())
}

/// Takes the units of a nested-unit net (Garavel, 2015) as components. They are a hint, so what is
/// amiss in them is passed over.
fn nested_units(builder: &mut Builder, net: Element, places: &[NamedNode]) {
    let mut holders = std::iter::once(net).chain(net.all("page"));
    let Some(structure) = holders.find_map(|holder| holder.tool("nupn")?.child("structure")) else {
        return;
    };
    let ids = places.iter().map(|place| place.id.as_str());
    let mut unclaimed: HashMap<_, _> = ids.zip((0..).map(VarId)).collect();
    let mut members = |list: Text| -> Vec<VarId> {
        let ids = list.value.split_whitespace();
        ids.filter_map(|id| unclaimed.remove(id)).collect()
    };
    let lists = structure
        .all("unit")
        .filter_map(|unit| unit.child("places")?.text());
    let units = lists.map(&mut members).filter(|unit| !unit.is_empty());
    builder.model.components = units.collect();
    builder.model.components_are_sequential = structure
        .attribute("safe")
        .is_some_and(|safe| safe.is("true"));
}

fn refuse_colours(net: Element) -> Result<()> {
    let grammar = net.raw("type").unwrap_or_default();
    let is_colour = |child: &Element| {
        matches!(child.tag(), "token" | "tokenclass") && child.raw("enabled") != Some("false")
    };
    match net.children().filter(is_colour).nth(1) {
        Some(second) => Err(second.unsupported("coloured tokens are")),
        None if ["symmetricnet", "highlevel", "hlpn"]
            .iter()
            .any(|kind| grammar.contains(kind)) =>
        {
            Err(net
                .unsupported("coloured nets are")
                .with_help("unfold it into a place/transition net"))
        }
        None => Ok(()),
    }
}

/// Refuses the labels of other kinds of net, which would change the behaviour.
fn refuse_extensions(element: Element) -> Result<()> {
    for label in element.children() {
        match label.tag() {
            "hlinitialMarking" | "hlinscription" => {
                return Err(label.unsupported("coloured tokens are"));
            }
            "condition" | "guard" | "delay" | "time"
                if label.text().is_some() || label.children().next().is_some() =>
            {
                return Err(label.unsupported(&format!("`<{}>` is", label.tag())));
            }
            "tagged" if element.flag("tagged")? => {
                return Err(label.unsupported("tagged tokens are"));
            }
            "toolspecific" if label.has("distributionType") => {
                return Err(label.unsupported("this tool's distributions are"));
            }
            _ => {}
        }
    }
    refuse_ages(element)
}

/// TAPAAL's tokens have ages, which make no difference as long as nothing bounds them.
fn refuse_ages(element: Element) -> Result<()> {
    let interval = element
        .attribute("inscription")
        .filter(|text| text.value.starts_with(['[', '(']));
    for (bound, unbounded) in [
        (interval, "[0,inf)"),
        (element.attribute("invariant"), "<inf"),
    ] {
        if let Some(bound) = bound.filter(|bound| bound.value.replace(' ', "") != unbounded) {
            return Err(bound.fault("bounds on the age of tokens are not supported"));
        }
    }
    if element.flag("urgent")? {
        return Err(element.unsupported("urgent transitions are"));
    }
    Ok(())
}

fn pass_over_descriptions(element: Element) {
    let tools = DESCRIPTIVE_TOOLS
        .iter()
        .filter_map(|name| element.tool(name));
    tools.for_each(Element::pass_over);
}

impl<'a> PageContents<'a> {
    /// Only PetriDotNet has a `prefix` for the names in a page.
    fn gather(&mut self, page: Element<'a>, prefix: Option<&str>) -> Result<()> {
        pass_over_descriptions(page);
        let mut own = Vec::new();
        for element in page.children() {
            match element.tag() {
                "place" => {
                    own.push(VarId(self.places.len() as u32));
                    self.places.push(NamedNode::new(element, prefix)?);
                }
                "transition" => self.transitions.push(NamedNode::new(element, prefix)?),
                "referencePlace" | "referenceTransition" => self.references.push(element),
                "arc" | "inputArc" | "outputArc" | "inhibitorArc" => self.arcs.push(element),
                "transportArc" => return Err(element.unsupported("transport arcs are")),
                "page" => {
                    let title = petridotnet::page_name(element);
                    self.gather(
                        element,
                        title.as_ref().map(|title| title.value.as_str()).or(prefix),
                    )?;
                }
                _ => {}
            }
        }
        self.pages.extend(Some(own).filter(|own| !own.is_empty()));
        Ok(())
    }

    /// What each id stands for, those of references too.
    fn ends(&self) -> Result<Ends> {
        let mut ends = Ends::default();
        for (node, id) in self.places.iter().zip(0..) {
            ends.declare(node.element, "id", End::Place(VarId(id)))?;
        }
        for (position, node) in self.transitions.iter().enumerate() {
            ends.declare(node.element, "id", End::Transition(position))?;
        }
        self.follow_references(&mut ends)?;
        Ok(ends)
    }

    /// A reference may lead to another, which may come later.
    fn follow_references(&self, ends: &mut Ends) -> Result<()> {
        let mut targets = HashMap::new();
        for &reference in &self.references {
            // PetriDotNet draws a reference as it does a place.
            if let Some(drawing) = reference.tool(petridotnet::TOOL) {
                drawing.pass_over();
            }
            let target = reference
                .attribute("refid")
                .map_or_else(|| reference.required("ref"), Ok)?;
            targets.insert(id_of(reference, "id")?, target.value);
        }
        for &reference in &self.references {
            let first = targets.get(&id_of(reference, "id")?);
            let chain = std::iter::successors(first, |target| targets.get(*target));
            let end = chain.take(NESTING).find_map(|target| ends.find(target));
            let end = end
                .ok_or_else(|| reference.fault("this reference leads to no place or transition"))?;
            ends.declare(reference, "id", end)?;
        }
        Ok(())
    }
}

impl<'a> NamedNode<'a> {
    fn new(element: Element<'a>, prefix: Option<&str>) -> Result<Self> {
        refuse_extensions(element)?;
        pass_over_descriptions(element);
        let id = id_of(element, "id")?;
        let short = match element.label("name").or(element.attribute("name")) {
            Some(name) => name.value,
            None if id.is_empty() => "unnamed".to_owned(),
            None => id.clone(),
        };
        let full = prefix.map_or_else(|| short.clone(), |prefix| format!("{prefix:.200}.{short}"));
        Ok(Self {
            element,
            id,
            short,
            full,
        })
    }

    /// In our own exports, expressions spell a name with all its spaces.
    fn restore_padding(&mut self) {
        let text = self
            .element
            .child("name")
            .and_then(|name| name.child("text"));
        if let Some(name) = text.and_then(Element::padded_text) {
            (self.short, self.full) = (name.to_owned(), name.to_owned());
        }
    }
}

/// Nodes that share a name are told apart by their ids, as in `buffer (p7)`.
fn make_unique(nodes: &mut [NamedNode]) {
    let mut is_shared = HashMap::<String, bool>::new();
    for node in nodes.iter() {
        is_shared
            .entry_ref(&node.full)
            .and_modify(|is_shared| *is_shared = true)
            .or_insert(false);
    }
    for node in nodes.iter_mut().filter(|node| is_shared[&node.full]) {
        node.full = format!("{} ({})", node.full, node.id);
    }
}

fn add_aliases<T: Clone>(table: &mut Nodes<T>, nodes: &[NamedNode]) {
    for NamedNode {
        id, short, full, ..
    } in nodes
    {
        table.ids.insert(id.clone(), table.full[full].clone());
        if short != full {
            table.short.entry_ref(short).or_default().push(full.clone());
        }
    }
}

fn place(builder: &mut Builder, node: &NamedNode) -> Result<()> {
    let mut count = |text: Option<Text>, what| match text {
        Some(text) if !text.is("unlimited") => {
            let term = pipe::value(builder, &text)?;
            builder.lower().integer(&term, what, 0).map(Some)
        }
        _ => Ok(None),
    };
    let element = node.element;
    let initial = count(element.field("initialMarking"), "a token count")?.unwrap_or(0);
    let plain_capacity = element.label("capacity");
    let petridotnet = element.tool(petridotnet::TOOL);
    let capacity = match petridotnet.and_then(|tool| tool.label("capacity")) {
        Some(capacity) => count(Some(capacity), "a capacity")?,
        None => count(plain_capacity, "a capacity")?.filter(|&capacity| capacity > 0),
    };
    builder
        .place(node.full.clone(), initial, capacity, &element.span())
        .map(drop)
}

fn transitions(builder: &mut Builder, net: Element, contents: &PageContents) -> Result<()> {
    let ends = contents.ends()?;
    let elements = || contents.transitions.iter().map(|node| node.element);
    let pipe = PipeRules::new(net, elements());
    let mut arcs: Vec<Vec<Arc>> = contents.transitions.iter().map(|_| Vec::new()).collect();
    for &element in &contents.arcs {
        let (transition, arc) = arc(builder, element, &ends, &pipe)?;
        arcs[transition].push(arc);
    }
    petridotnet::refuse_priorities(elements())?;
    let mut prom = PromRules::new(net);
    for (NamedNode { element, full, .. }, arcs) in contents.transitions.iter().zip(arcs) {
        let transition = if let Some(tool) = element.tool(petridotnet::TOOL) {
            Transition::new(full.clone(), arcs, petridotnet::timing(builder, tool)?)
        } else if let Some(tool) = prom::annotation(*element) {
            Transition::new(full.clone(), arcs, prom.timing(builder, tool, full)?)
        } else {
            pipe.transition(builder, *element, full.clone(), arcs)?
        };
        builder.transition(transition, &element.span())?;
    }
    prom::impose_priorities(builder, elements())
}

/// An arc, and the position of its transition.
fn arc(
    builder: &mut Builder,
    element: Element,
    ends: &Ends,
    pipe: &PipeRules,
) -> Result<(usize, Arc)> {
    refuse_extensions(element)?;
    let (from, to) = (ends.get(element, "source")?, ends.get(element, "target")?);
    let Link {
        kind: direction,
        place,
        transition,
    } = Link::new(element, from, to, false)?;
    let mut weight = weight(builder, element)?;
    let word = element.field("type").or_else(|| element.label("arctype"));
    let spelling = word.as_ref().map_or(element.tag(), |word| &word.value);
    let kind = match spelling.to_lowercase().as_str() {
        "arc" | "inputarc" | "outputarc" | "normal" | "regular" | "timed" => direction,
        "inhibitor" | "inhibition" | "inhibitorarc" | "tapninhibitor" => ArcKind::Inhibitor,
        "test" | "read" => ArcKind::Read,
        "reset" => {
            weight = Some(Expr::Var(place));
            ArcKind::Input
        }
        other => return Err(element.unsupported(&format!("`{other}` arcs are"))),
    };
    let (kind, mut weight) = match weight {
        Some(weight) => (kind, weight),
        None => pipe.blank_arc(element, kind)?,
    };
    // PIPE saves an inhibitor's missing weight as 0.
    if kind == ArcKind::Inhibitor && weight == Expr::ZERO && element.has("arcpath") {
        weight = Expr::ONE;
    }
    Ok((
        transition,
        Arc {
            kind,
            place,
            weight,
        },
    ))
}

fn weight(builder: &mut Builder, arc: Element) -> Result<Option<Expr>> {
    let petridotnet = arc
        .tool(petridotnet::TOOL)
        .and_then(|tool| tool.label("weight"));
    let tapaal = arc
        .attribute("inscription")
        .filter(|text| !text.value.starts_with('['));
    let written = petridotnet
        .or(arc.label("inscription"))
        .or(arc.attribute("weight"))
        .or(tapaal);
    let weight = written.map(|text| builder.arc_weight(&pipe::value(builder, &text)?));
    weight.transpose()
}
