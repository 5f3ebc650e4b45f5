//! The formats that are XML, and what their readers share.

mod contest;
mod document;
mod element;
mod ends;
mod oris;
mod oris_density;
mod petridotnet;
mod pipe;
mod pnml;
mod pnpro;
mod pnpro_measures;
mod prom;
mod sbml;
mod timenet;

use element::{Element, Inert, Tree};

use super::builder::Builder;
use super::syntax::{Dialect, Term};
use super::{SourceFile, foreign};
use crate::error::{Error, Result};
use crate::model::{Measure, ParamId};

/// What the tree of a typical file needs for each byte of its text.
pub const TREE_BYTES_A_BYTE: f64 = 6.0;

pub fn is_xml(source: &SourceFile) -> bool {
    source.text().trim_start().starts_with('<')
}

pub fn read_model(builder: &mut Builder) -> Result<()> {
    let tree = Tree::parse(builder.source)?;
    let root = tree.root();
    let inert = match root.tag() {
        "pnml" => pnml::read(builder, root).map(|()| pnml::INERT)?,
        tag if tag != "net" && !root.has("gspn") && foreign::is_mercury_project(builder.source) => {
            return Err(root.locate(foreign::mercury_project()));
        }
        "project" => pnpro::read(builder, root).map(|()| pnpro::INERT)?,
        "sbml" => sbml::read(builder, root).map(|()| Inert(""))?,
        "tpn-editor" => oris::read(builder, root).map(|()| oris::INERT)?,
        "net" if timenet::is_timenet(root) => {
            timenet::read(builder, root).map(|()| timenet::INERT)?
        }
        "property-set" => return Err(root.fault("this is a property file, and no model")),
        other => return Err(root.locate(foreign::xml_refusal(other))),
    };
    builder.notes.extend(tree.unread(inert));
    Ok(())
}

pub fn read_properties(builder: &mut Builder) -> Result<Vec<Measure>> {
    let tree = Tree::parse(builder.source)?;
    contest::read(&builder.names, tree.root())
}

/// The expression in an attribute, unless that is missing or empty.
fn expression(element: Element, attribute: &str, dialect: Dialect) -> Result<Option<Term>> {
    let text = element.attribute(attribute);
    text.map(|text| text.parse(dialect)).transpose()
}

fn net_name(net: Element) -> String {
    let name = net.field("name").or_else(|| net.field("id"));
    name.map(|name| name.value).unwrap_or_default()
}

/// The one net of a file, or, of several, the one that is chosen by its name or its position.
fn choose_net<'a>(
    builder: &mut Builder,
    root: Element,
    nets: &[Element<'a>],
) -> Result<Element<'a>> {
    if nets.is_empty() {
        return Err(root.fault("the file holds no net"));
    }
    let chosen = match builder.source.net() {
        Some(name) => position_by_name(nets, name)?,
        None => position_by_number(builder, nets)?,
    };
    let others = nets[..chosen].iter().chain(&nets[chosen + 1..]);
    others.copied().for_each(Element::pass_over);
    Ok(nets[chosen])
}

fn position_by_name(nets: &[Element], wanted: &str) -> Result<usize> {
    let position = nets.iter().position(|net| net_name(*net) == wanted);
    position.ok_or_else(|| Error::input(format!("unknown net `{wanted}`")).with_help(choices(nets)))
}

fn position_by_number(builder: &mut Builder, nets: &[Element]) -> Result<usize> {
    let is_position =
        |number: f64| number.fract() == 0.0 && (1.0..=nets.len() as f64).contains(&number);
    match builder.setting("net") {
        _ if nets.len() == 1 => Ok(0),
        Some(number) if is_position(number) => {
            let id = ParamId(builder.model.parameters.len() as u32);
            builder.context.structural.insert(id);
            builder.parameter("net".to_owned(), None, &nets[0].span())?;
            Ok(number as usize - 1)
        }
        _ => Err(nets[1]
            .fault("the file holds several nets")
            .with_help(choices(nets))),
    }
}

fn choices(nets: &[Element]) -> String {
    const MOST_LISTED: usize = 10;
    let listed: Vec<_> = (1..=MOST_LISTED)
        .zip(nets)
        .map(|(position, net)| format!("`-p net={position}` for `{}`", net_name(*net)))
        .collect();
    format!("choose one, by position or by name: {}", listed.join(", "))
}
