//! Writes a SMART `pn` called `net`. The file prints its count of states, and defines each long-run
//! measure.

use std::collections::BTreeSet;

use super::arcs::{Wiring, refuse_negative_counts};
use super::spelling::Language;
use super::text::ExprPrinter;
use super::zeros::{concession, with_zero_tests};
use super::{Unwritable, Written, heading, joined};
use crate::formats::net::{Arc, ArcKind};
use crate::model::{Event, Expr, Model, Op, ParamId, Timing, VarId};

pub fn write(model: &Model) -> Written<Vec<String>> {
    refuse_negative_counts(model)?;
    let model = &with_rounded_parameters_fixed(model);
    let printer = ExprPrinter::new(model, Language::Smart);
    let mut lines = vec![format!("// {}", heading(model))];
    lines.extend(
        printer
            .parameters()
            .map(|(name, value)| format!("real {name} := {value};")),
    );
    lines.extend([String::new(), "pn net := {".to_owned()]);
    for (variable, name) in model.variables.iter().zip(&printer.variables) {
        let tokens =
            (variable.initial > 0).then(|| format!(" init({name} : {});", variable.initial));
        lines.push(format!("  place {name};{}", tokens.unwrap_or_default()));
    }
    lines.extend(partition(model, &printer));
    let mut weights = Vec::new();
    for (event, name) in model.events.iter().zip(&printer.events) {
        lines.push(format!("  trans {name};"));
        // SMART takes a rate of zero for an error, where we take it to disable.
        let event = Event {
            guard: with_zero_tests(&concession(model, event))?,
            ..event.clone()
        };
        wiring(
            &printer,
            &Wiring::new(model, &event, false),
            name,
            &mut lines,
        )?;
        match &event.timing {
            Timing::Untimed => {}
            Timing::Exponential { rate } => lines.push(format!(
                "    firing({name} : expo({}));",
                printer.number(&with_zero_tests(rate)?)?
            )),
            Timing::Immediate { weight, priority } => {
                lines.push(format!(
                    "    firing({name} : 0); priority({name} : {priority});"
                ));
                weights.push(format!(
                    "{name} : {}",
                    printer.number(&with_zero_tests(weight)?)?
                ));
            }
            Timing::Delayed { .. } | Timing::General(_) => return Err(Unwritable::timing(&event)),
        }
    }
    // Weights compete only within one call.
    lines.extend((!weights.is_empty()).then(|| format!("  weight({});", weights.join(", "))));
    lines.push("  bigint states := num_states;".to_owned());
    for (measure, name) in model.measures.iter().zip(&printer.measures) {
        lines.push(
            match with_zero_tests(&measure.expr).and_then(|it| printer.number(&it)) {
                Ok(reward) => format!("  real {name} := avg_ss({reward});"),
                Err(unwritable) => format!("  {}", unwritable.note(&measure.name)),
            },
        );
    }
    lines.extend(["};", "", r#"print("states ", net.states, "\n");"#].map(str::to_owned));
    Ok(lines)
}

/// SMART cannot round, so a parameter that is rounded somewhere has its value written everywhere.
fn with_rounded_parameters_fixed(model: &Model) -> Model {
    fn find(expr: &Expr, rounded: &mut BTreeSet<ParamId>) {
        match expr {
            Expr::Apply(Op::Floor | Op::Ceil | Op::Mod, _) => expr.find_parameters(rounded),
            Expr::Apply(_, operands) => operands.iter().for_each(|it| find(it, rounded)),
            _ => {}
        }
    }
    let (mut fixed, mut rounded) = (model.clone(), BTreeSet::new());
    let rates = model.events.iter().filter_map(Event::intensity);
    let measures = model.measures.iter().map(|measure| &measure.expr);
    rates.chain(measures).for_each(|it| find(it, &mut rounded));
    for id in rounded {
        fixed.parameters[id.index()].structural = true;
    }
    fixed
}

/// The components, if there are any, and one more for the places outside them, as SMART warns about
/// those.
fn partition(model: &Model, printer: &ExprPrinter) -> Vec<String> {
    let mut outside: Vec<_> = printer
        .variables
        .iter()
        .map(|name| Some(name.as_str()))
        .collect();
    let mut take = |component: &Vec<VarId>| {
        component
            .iter()
            .filter_map(|place| outside[place.index()].take())
            .collect()
    };
    let mut groups: Vec<Vec<_>> = model.components.iter().map(&mut take).collect();
    let rest: Vec<_> = outside.into_iter().flatten().collect();
    if !groups.is_empty() && !rest.is_empty() {
        groups.insert(0, rest);
    }
    groups
        .iter()
        .map(|places| format!("  partition({{{}}});", places.join(", ")))
        .collect()
}

fn wiring(
    printer: &ExprPrinter,
    wiring: &Wiring,
    name: &str,
    lines: &mut Vec<String>,
) -> Written<()> {
    let spell = |arc: &Arc| {
        let place = printer.variables[arc.place.index()].as_str();
        let ends = if arc.kind == ArcKind::Output {
            [name, place]
        } else {
            [place, name]
        }
        .join(" : ");
        Ok(if arc.weight == Expr::ONE {
            ends
        } else {
            format!("{ends} : {}", printer.integer(&arc.weight)?)
        })
    };
    let flows = joined(
        wiring
            .of_kind(ArcKind::Input)
            .chain(wiring.of_kind(ArcKind::Output))
            .map(spell),
        ", ",
    )?;
    let inhibitors = joined(wiring.of_kind(ArcKind::Inhibitor).map(spell), ", ")?;
    let guard = if wiring.guard == Expr::ONE {
        String::new()
    } else {
        format!("{name} : {}", printer.condition(&wiring.guard)?)
    };
    let calls = [("arcs", flows), ("inhibit", inhibitors), ("guard", guard)].into_iter();
    lines.extend(
        calls
            .filter(|(_, arguments)| !arguments.is_empty())
            .map(|(function, arguments)| format!("    {function}({arguments});")),
    );
    Ok(())
}
