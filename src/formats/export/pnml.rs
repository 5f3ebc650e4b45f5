//! Writes ISO PNML, with rates as PetriDotNet spells them and immediate transitions as PIPE does.

use std::io;

use quick_xml::events::{BytesDecl, BytesStart, BytesText, Event as XmlEvent};

use super::arcs::{Wiring, refuse_negative_counts};
use super::spelling::Language;
use super::text::ExprPrinter;
use super::{Unwritable, Written};
use crate::formats::net::ArcKind;
use crate::model::{Event, Expr, Model, Timing, Variable};

/// The events that write some elements.
type Xml = Vec<XmlEvent<'static>>;

fn element(tag: &str, attributes: &[(&str, &str)], children: impl IntoIterator<Item = Xml>) -> Xml {
    let start = BytesStart::new(tag.to_owned()).with_attributes(attributes.iter().copied());
    let end = XmlEvent::End(start.to_end().into_owned());
    let inside = children.into_iter().flatten();
    ([XmlEvent::Start(start)]
        .into_iter()
        .chain(inside)
        .chain([end]))
    .collect()
}

fn text(tag: &str, text: &str) -> Xml {
    element(
        tag,
        &[],
        [vec![XmlEvent::Text(BytesText::new(text).into_owned())]],
    )
}

fn label(tag: &str, value: &str) -> Xml {
    element(tag, &[], [text("text", value)])
}

fn for_petridotnet(child: Xml) -> Xml {
    element(
        "toolspecific",
        &[("tool", "Petri.NET"), ("version", "1.3")],
        [child],
    )
}

pub fn write(model: &Model) -> Written<Vec<String>> {
    refuse_negative_counts(model)?;
    let printer = &ExprPrinter::new(model, Language::Spn);
    let net = element(
        "net",
        &[
            ("id", "net"),
            ("type", "http://www.pnml.org/version-2009/grammar/ptnet"),
        ],
        [
            label("name", &model.name.replace(char::is_control, " ")),
            parameters(printer),
            measures(model, printer)?,
            page(model, printer)?,
        ],
    );
    let root = element(
        "pnml",
        &[("xmlns", "http://www.pnml.org/version-2009/grammar/pnml")],
        [net],
    );
    let declaration = XmlEvent::Decl(BytesDecl::new("1.0", Some("UTF-8"), None));
    let mut writer = quick_xml::Writer::new_with_indent(Vec::new(), ' ', 1);
    let written: io::Result<()> =
        ([declaration].into_iter().chain(root)).try_for_each(|it| writer.write_event(it));
    written.expect("it goes to memory");
    Ok(vec![
        String::from_utf8_lossy(&writer.into_inner()).into_owned(),
    ])
}

fn parameters(printer: &ExprPrinter) -> Xml {
    let each = printer.parameters().map(|(name, value)| {
        element(
            "SensitivityNetParameter",
            &[],
            [text("Name", name), text("DefaultValue", &value)],
        )
    });
    let array = element("ArrayOfSensitivityNetParameter", &[], each);
    for_petridotnet(element("sensitivity-parameters", &[], [array]))
}

fn measures(model: &Model, printer: &ExprPrinter) -> Written<Xml> {
    let mut each = Vec::new();
    for (measure, name) in model.measures.iter().zip(&printer.measures) {
        each.push(element(
            "measure",
            &[("name", name)],
            [text("text", &printer.number(&measure.expr)?)],
        ));
    }
    Ok(element(
        "toolspecific",
        &[("tool", "kronmark"), ("version", "1")],
        each,
    ))
}

fn page(model: &Model, printer: &ExprPrinter) -> Written<Xml> {
    let mut nodes = Vec::new();
    for (at, (variable, name)) in model.variables.iter().zip(&printer.variables).enumerate() {
        let capacity = match variable.range.1 {
            Variable::UNLIMITED => Xml::new(),
            most => for_petridotnet(text("capacity", &most.to_string())),
        };
        let tokens = label("initialMarking", &variable.initial.to_string());
        nodes.push(element(
            "place",
            &[("id", &format!("p{at}"))],
            [label("name", name), tokens, capacity],
        ));
    }
    for (at, (event, name)) in model.events.iter().zip(&printer.events).enumerate() {
        let (id, labels) = (
            &format!("t{at}"),
            [label("name", name), timing(model, printer, event)?],
        );
        nodes.extend([
            element("transition", &[("id", id)], labels),
            arcs(model, event, id)?,
        ]);
    }
    Ok(element("page", &[("id", "page")], nodes))
}

fn timing(model: &Model, printer: &ExprPrinter, event: &Event) -> Written<Xml> {
    match &event.timing {
        Timing::Untimed => Ok(Xml::new()),
        Timing::Exponential { rate } => {
            let value = model.bind(rate).constant();
            let value = value.map_or(Xml::new(), |value| text("param1", &value.to_string()));
            let function = text("rate-function", &printer.number(rate)?);
            Ok(for_petridotnet(element(
                "distribution",
                &[("type", "Exponential")],
                [value, function],
            )))
        }
        Timing::Immediate { weight, priority } => {
            let labels = [
                ("timed", "false".to_owned()),
                ("rate", printer.number(weight)?),
                ("priority", priority.to_string()),
            ];
            Ok(labels
                .map(|(tag, value)| element(tag, &[], [text("value", &value)]))
                .concat())
        }
        Timing::Delayed { .. } | Timing::General(_) => Err(Unwritable::timing(event)),
    }
}

fn arcs(model: &Model, event: &Event, transition: &str) -> Written<Xml> {
    let wiring = Wiring::new(model, event, true);
    if wiring.guard != Expr::ONE {
        return Err(Unwritable(format!("the guard of `{}`", event.name)));
    }
    let varies = || {
        Unwritable(format!(
            "the arcs of `{}`, which read the marking,",
            event.name
        ))
    };
    let mut arcs = Xml::new();
    for (at, arc) in wiring.arcs.iter().enumerate() {
        let (id, place) = (format!("{transition}a{at}"), format!("p{}", arc.place.0));
        let weight = &arc.weight.constant().ok_or_else(varies)?.to_string();
        let (source, target) = match arc.kind {
            ArcKind::Output => (transition, &*place),
            _ => (&*place, transition),
        };
        let kind = (arc.kind == ArcKind::Inhibitor).then(|| label("type", "inhibitor"));
        let weights = [
            label("inscription", weight),
            for_petridotnet(text("weight", weight)),
        ];
        let ends = [("id", &*id), ("source", source), ("target", target)];
        arcs.extend(element("arc", &ends, kind.into_iter().chain(weights)));
    }
    Ok(arcs)
}
