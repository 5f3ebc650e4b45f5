//! Dynamic fault trees in Galileo's format. Where tools differ, the rules are Storm's, and those of
//! repair are DFTCalc's.

mod gates;
mod implied;
mod parse;
mod ties;
mod transitions;
mod tree;

use self::transitions::TreeTransitions;
use self::tree::FaultTree;
use super::SourceFile;
use super::builder::Builder;
use super::names::Definition;
use crate::error::Result;
use crate::model::{Expr, Query};

/// Whether a line begins as only a statement of this format does.
pub fn is_galileo(source: &SourceFile) -> bool {
    source.text().lines().any(|line| {
        let mut words = line.split_whitespace();
        let (first, second) = (
            words.next().unwrap_or_default(),
            words.next().unwrap_or_default(),
        );
        let is_name =
            second.starts_with(|letter: char| letter.is_alphanumeric() || "\"“_".contains(letter));
        (first.eq_ignore_ascii_case("toplevel") && is_name)
            || (first.starts_with('"') && second.starts_with("lambda="))
    })
}

pub fn read(builder: &mut Builder) -> Result<()> {
    let statements = parse::statements(builder.source)?;
    for name in &statements.parameters {
        builder.parameter(name.text.to_owned(), None, &name.span)?;
    }
    let mut tree = FaultTree::new(builder.source, statements)?;
    tree.refuse_ties()?;
    builder.names.drawing = Some(drawing(&tree));
    let implied = tree.imply_dependents();
    let failed = TreeTransitions::add_all(builder, &tree, &implied)?;

    let (top, span) = (&failed[tree.top], &tree.elements[tree.top].name.span);
    for (at, element) in tree
        .elements
        .iter()
        .enumerate()
        .filter(|it| tree.has_output(it.0))
    {
        let name = element.name.text.to_owned();
        if name == "failed" && at != tree.top {
            return Err(tree.fault(
                at,
                "is the name of the top event, so no other element can have it",
            ));
        }
        if !builder.names.places.full.contains_key(&name) {
            builder.define(
                name.clone(),
                Definition::Known(failed[at].clone()),
                &element.name.span,
            )?;
        }
        if element.kind.is_none() {
            builder
                .names
                .basic_events
                .push((name, birnbaum(top, &failed[at])));
        }
    }
    builder.names.default_failure = Some("failed".to_owned());
    builder.measure("failed".to_owned(), Ok(top.clone()), span)
}

/// By how much the chance of `top` is greater where `event` has failed than where it has not.
fn birnbaum(top: &Expr, event: &Expr) -> Expr {
    let chance = |condition| Expr::query(Query::Mean(condition));
    let given = |it: Expr| chance(Expr::all([top.clone(), it.clone()])) / chance(it);
    given(event.clone()) - given(!event.clone())
}

/// The tree in the language of Graphviz.
fn drawing(tree: &FaultTree) -> String {
    let mut lines = vec!["digraph tree {".to_owned()];
    for (at, element) in tree.elements.iter().enumerate().rev() {
        let shape = if element.kind.is_none() {
            "circle"
        } else {
            "box"
        };
        let words = [element.name.text, element.kind_name]
            .into_iter()
            .filter(|it| !it.is_empty());
        let label = super::export::dot_label(words.map(String::from));
        lines.push(format!("  e{at} [shape={shape}, label={label}];"));
    }
    for (at, element) in tree.elements.iter().enumerate() {
        let style = if tree.has_output(at) {
            "solid"
        } else {
            "dashed"
        };
        lines.extend(
            element
                .inputs
                .iter()
                .map(|input| format!("  e{at} -> e{input} [style={style}];")),
        );
    }
    lines.join("\n") + "\n}\n"
}
