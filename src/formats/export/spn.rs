//! Writes our own language, with loops written out.

use super::arcs::{Wiring, refuse_negative_counts};
use super::spelling::{Language, spn_name};
use super::text::ExprPrinter;
use super::{Written, heading, joined};
use crate::formats::net::ArcKind;
use crate::formats::syntax::Precedence;
use crate::model::{Event, Expr, Model, Op, Timing, Variable};

pub fn write(model: &Model) -> Written<Vec<String>> {
    refuse_negative_counts(model)?;
    let printer = ExprPrinter::new(model, Language::Spn);
    let mut lines = vec![format!("// {}", heading(model))];
    lines.extend(
        printer
            .parameters()
            .map(|(name, value)| format!("param {} = {value}", spn_name(name))),
    );
    lines.push(String::new());
    places(model, &printer, &mut lines);
    lines.push(String::new());
    for (event, name) in model.events.iter().zip(&printer.events) {
        lines.push(transition(model, &printer, event, name)?);
    }
    for (measure, name) in model.measures.iter().zip(&printer.measures) {
        lines.push(match printer.number(&measure.expr) {
            Ok(value) => format!("measure {} = {value}", spn_name(name)),
            Err(unwritable) => unwritable.note(name),
        });
    }
    Ok(lines)
}

fn places(model: &Model, printer: &ExprPrinter, lines: &mut Vec<String>) {
    let mut homes = vec![None; model.variables.len()];
    for (component, number) in model.components.iter().zip(1..) {
        component
            .iter()
            .for_each(|place| homes[place.index()] = Some((number, component)));
    }
    let declaration = |at: usize| {
        let Variable {
            initial,
            range: (_, most),
            ..
        } = model.variables[at];
        let tokens = if initial == 0 {
            String::new()
        } else {
            format!(" = {initial}")
        };
        let capacity = if most == Variable::UNLIMITED {
            String::new()
        } else {
            format!(" capacity {most}")
        };
        format!(
            "place {}{tokens}{capacity}",
            spn_name(&printer.variables[at])
        )
    };
    for (at, home) in homes.into_iter().enumerate() {
        match home {
            None => lines.push(declaration(at)),
            Some((number, component)) if component[0].index() == at => {
                lines.push(format!("component part[{number}] {{"));
                lines.extend(
                    component
                        .iter()
                        .map(|place| format!("  {}", declaration(place.index()))),
                );
                lines.push("}".to_owned());
            }
            Some(_) => {}
        }
    }
}

fn transition(model: &Model, printer: &ExprPrinter, event: &Event, name: &str) -> Written<String> {
    let wiring = Wiring::new(model, event, true);
    let side = |kind| {
        let arcs = wiring.of_kind(kind).map(|arc| {
            let place = printer.number(&Expr::Var(arc.place))?;
            let weight = printer.number_above(&arc.weight, Precedence::Product)?;
            Ok(if arc.weight == Expr::ONE {
                format!(" {place}")
            } else {
                format!(" {weight}*{place}")
            })
        });
        joined(arcs, " +")
    };
    let (keyword, timing) = match &event.timing {
        Timing::Untimed => ("transition", String::new()),
        Timing::Exponential { rate } => ("timed", format!(" rate {}", printer.number(rate)?)),
        Timing::Immediate { weight, priority } => (
            "immediate",
            format!(" weight {} priority {priority}", printer.number(weight)?),
        ),
        Timing::General(laws) if !crate::model::DelayFamily::ALL.contains(&laws[0].family) => {
            return Err(super::Unwritable::timing(event));
        }
        Timing::General(laws) => ("timed", format!(" delay {}", printer.law(&laws[0])?)),
        Timing::Delayed { least, most } if least == most => {
            ("timed", format!(" delay {}", printer.number(least)?))
        }
        Timing::Delayed { least, most } => (
            "timed",
            format!(
                " delay uniform({}, {})",
                printer.number(least)?,
                printer.number(most)?
            ),
        ),
    };
    let inhibitors = wiring
        .of_kind(ArcKind::Inhibitor)
        .map(|arc| Expr::apply(Op::Lt, [Expr::Var(arc.place), arc.weight.clone()]));
    let guard = match Expr::all(inhibitors.chain([wiring.guard.clone()])) {
        guard if guard == Expr::ONE => String::new(),
        guard => format!(" when {}", printer.condition(&guard)?),
    };
    let (inputs, outputs) = (side(ArcKind::Input)?, side(ArcKind::Output)?);
    Ok(format!(
        "{keyword} {}:{inputs} ->{outputs}{timing}{guard}",
        spn_name(name)
    ))
}
