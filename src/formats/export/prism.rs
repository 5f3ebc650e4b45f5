//! Writes a PRISM `ctmc` of one module, with an action for each event and a reward structure for
//! each measure.

use super::spelling::Language;
use super::text::ExprPrinter;
use super::zeros::{concession, with_zero_tests};
use super::{Unwritable, Written, heading, joined};
use crate::formats::net::{fits, increment};
use crate::formats::syntax::Precedence;
use crate::model::{Event, Expr, Model, Op, Reward, Timing, Update, Variable};

pub fn write(model: &Model) -> Written<Vec<String>> {
    let printer = ExprPrinter::new(model, Language::Prism);
    let mut lines = vec![
        format!("// {}", heading(model)),
        "ctmc".to_owned(),
        String::new(),
    ];
    lines.extend(
        printer
            .parameters()
            .map(|(name, value)| format!("const double {name} = {value};")),
    );
    lines.extend([String::new(), "module net".to_owned()]);
    for (
        Variable {
            initial,
            range: (least, most),
            ..
        },
        name,
    ) in model.variables.iter().zip(&printer.variables)
    {
        if i32::try_from(*least).and(i32::try_from(*most)).is_err() {
            return Err(Unwritable(format!("the range of `{name}`")));
        }
        // PRISM refuses a range of one value.
        lines.push(format!(
            "  {name} : [{least}..{}] init {initial};",
            most.max(&(least + 1))
        ));
    }
    lines.push(String::new());
    for (event, name) in model.events.iter().zip(&printer.events) {
        lines.push(format!("  [{name}] {};", command(model, &printer, event)?));
    }
    lines.push("endmodule".to_owned());
    for (measure, name) in model.measures.iter().zip(&printer.measures) {
        lines.push(String::new());
        lines.push(match rewards(&printer, &measure.expr) {
            Ok(items) => format!("rewards \"{name}\"\n{items}endrewards"),
            Err(unwritable) => unwritable.note(&measure.name),
        });
    }
    Ok(lines)
}

/// PRISM also checks unreachable states, so the guard rules out rates of zero and values out of
/// range.
fn command(model: &Model, printer: &ExprPrinter, event: &Event) -> Written<String> {
    let Timing::Exponential { rate } = &event.timing else {
        return Err(Unwritable::timing(event));
    };
    let in_range = event.updates.iter().flat_map(|Update { variable, value }| {
        let (least, most) = model.variables[variable.index()].range;
        let floor = match increment(*variable, value) {
            Some(0.0..) => None,
            Some(change) => Some([Expr::number(least as f64 - change), Expr::Var(*variable)]),
            None => Some([Expr::number(least as f64), value.clone()]),
        };
        floor
            .map(|operands| Expr::apply(Op::Le, operands))
            .into_iter()
            .chain(fits(*variable, value, most))
    });
    let mut seen = hashbrown::HashSet::new();
    let concession = concession(model, event);
    let conditions = concession
        .operands_of(Op::And)
        .iter()
        .cloned()
        .chain(in_range);
    let guard = Expr::all(conditions.filter(|condition| seen.insert(condition.clone())));
    let guard = printer.condition(&with_zero_tests(&guard)?)?;
    let assignment = |update: &Update| {
        Ok(format!(
            "({}' = {})",
            printer.variables[update.variable.index()],
            printer.integer(&with_zero_tests(&update.value)?)?
        ))
    };
    let updates = if event.updates.is_empty() {
        "true".to_owned()
    } else {
        joined(event.updates.iter().map(assignment), " & ")?
    };
    Ok(format!(
        "{guard} -> {} : {updates}",
        printer.number_above(&with_zero_tests(rate)?, Precedence::Choice)?
    ))
}

fn rewards(printer: &ExprPrinter, measure: &Expr) -> Written<String> {
    let Reward { rate, impulses } =
        Reward::new(measure).map_err(|_| Unwritable("arithmetic on throughputs".into()))?;
    let state = (rate != Expr::ZERO || impulses.is_empty()).then(|| (String::new(), &rate));
    let actions = impulses
        .iter()
        .map(|(event, value)| (format!("[{}] ", printer.events[event.index()]), value));
    let item = |(action, value)| {
        Ok(format!(
            "  {action}true : {};\n",
            printer.number(&with_zero_tests(value)?)?
        ))
    };
    joined(state.into_iter().chain(actions).map(item), "")
}
