//! Draws the net for Graphviz: places are ellipses, transitions boxes, and immediate ones are grey.

use super::Written;
use super::arcs::Wiring;
use super::spelling::{Language, quoted};
use super::text::ExprPrinter;
use crate::formats::net::ArcKind;
use crate::model::{Event, Expr, Model, Timing, Variable};

/// Graphviz reads entities even in a plain label.
pub(in crate::formats) fn label(lines: impl IntoIterator<Item = String>) -> String {
    let lines: Vec<_> = lines.into_iter().collect();
    quoted(
        &lines
            .join("\n")
            .replace('&', "&amp;")
            .replace(" &amp; ", " & "),
    )
    .replace('\n', "\\n")
}

pub fn write(model: &Model) -> Written<Vec<String>> {
    let printer = ExprPrinter::new(model, Language::Spn);
    let mut lines = vec!["digraph net {".to_owned()];
    for (
        at,
        Variable {
            name,
            initial,
            range: (_, most),
        },
    ) in model.variables.iter().enumerate()
    {
        let tokens = match (*initial, *most) {
            (0, Variable::UNLIMITED) => None,
            (_, Variable::UNLIMITED) => Some(initial.to_string()),
            _ => Some(format!("{initial} of {most}")),
        };
        lines.push(format!(
            "  p{at} [shape=ellipse, label={}];",
            label([name.clone()].into_iter().chain(tokens))
        ));
    }
    for (at, event) in model.events.iter().enumerate() {
        let wiring = Wiring::new(model, event, true);
        let guard = (wiring.guard != Expr::ONE)
            .then(|| printer.condition(&wiring.guard))
            .transpose()?;
        let text = [
            Some(event.name.clone()),
            timing(&printer, event)?,
            guard.map(|guard| format!("when {guard}")),
        ];
        let fill = if event.priority() > 0 {
            ", style=filled, fillcolor=lightgrey"
        } else {
            ""
        };
        lines.push(format!(
            "  t{at} [shape=box, label={}{fill}];",
            label(text.into_iter().flatten())
        ));
        for arc in &wiring.arcs {
            let (place, transition) = (format!("p{}", arc.place.0), format!("t{at}"));
            let ends = if arc.kind == ArcKind::Output {
                [transition, place]
            } else {
                [place, transition]
            };
            let mut attributes = Vec::new();
            if arc.weight != Expr::ONE {
                attributes.push(format!("label={}", label([printer.number(&arc.weight)?])));
            }
            if arc.kind == ArcKind::Inhibitor {
                attributes.push("arrowhead=odot, style=dashed".to_owned());
            }
            let attributes = if attributes.is_empty() {
                String::new()
            } else {
                format!(" [{}]", attributes.join(", "))
            };
            lines.push(format!("  {}{attributes};", ends.join(" -> ")));
        }
    }
    lines.push("}".to_owned());
    Ok(lines)
}

fn timing(printer: &ExprPrinter, event: &Event) -> Written<Option<String>> {
    Ok(Some(match &event.timing {
        Timing::Untimed => return Ok(None),
        Timing::Exponential { rate } => format!("rate {}", printer.number(rate)?),
        Timing::Immediate { weight, priority } => {
            format!("weight {}, priority {priority}", printer.number(weight)?)
        }
        Timing::General(laws) => format!("delay {}", printer.law(&laws[0])?),
        Timing::Delayed { least, most } if least == most => {
            format!("delay {}", printer.number(least)?)
        }
        Timing::Delayed { least, most } => {
            format!(
                "delay {} to {}",
                printer.number(least)?,
                printer.number(most)?
            )
        }
    }))
}
