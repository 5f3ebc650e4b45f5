//! Writes a JANI `ctmc` of one automaton, with an edge for each event. A measure becomes a
//! transient variable, and a property for its long-run value.

use std::f64::consts::E;

use hashbrown::HashSet;
use serde_json::{Value, json};

use super::spelling::{Language, Namer};
use super::text::{is_integer, require_integers};
use super::zeros::{concession, with_zero_tests};
use super::{Unwritable, Written, heading};
use crate::model::{EventId, Expr, Model, Op, Reward, Timing, Variable};

const AUTOMATON: &str = "net";
const LOCATION: &str = "net";

pub fn write(model: &Model) -> Written<Vec<String>> {
    let mut writer = JaniWriter::new(model);
    let mut omissions: Vec<_> = model.omissions().collect();
    let mut rewards = Transients::new(model);
    for measure in &model.measures {
        if let Err(Unwritable(what)) = writer.add_reward(&measure.name, &measure.expr, &mut rewards)
        {
            let name = &measure.name;
            omissions.push(format!(
                "the measure `{name}` is left out, as {what} cannot be written here"
            ));
        }
    }

    let edges = (model.event_ids().zip(rewards.in_step))
        .map(|(id, earned)| writer.edge(id, earned))
        .collect::<Written<Vec<_>>>()?;
    let automaton = json!({
        "name": AUTOMATON,
        "locations": [{"name": LOCATION, "transient-values": rewards.in_state}],
        "initial-locations": [LOCATION],
        "edges": edges,
    });

    let mut seen = HashSet::new();
    let actions = model.events.iter().map(|event| &event.name);
    let actions: Vec<_> = actions.filter(|name| seen.insert(*name)).collect();
    let alone = |name| json!({"synchronise": [name], "result": name});
    let transients = rewards.names.iter().map(transient);
    let file = json!({
        "jani-version": 1,
        "name": heading(model),
        "metadata": {"description": omissions.join("; ")},
        "type": "ctmc",
        "features": writer.features(),
        "actions": Value::from_iter(actions.iter().map(|name| json!({"name": name}))),
        "constants": writer.constants(),
        "variables": Value::from_iter(writer.variables().chain(transients)),
        "properties": Value::from_iter(rewards.names.iter().map(long_run)),
        "automata": [automaton],
        "system": {
            "elements": [{"automaton": AUTOMATON}],
            "syncs": Value::from_iter(actions.iter().map(alone)),
        },
    });
    Ok(vec![format!("{file:#}")])
}

fn transient(name: &String) -> Value {
    json!({"name": name, "type": "real", "transient": true, "initial-value": 0.0})
}

fn long_run(name: &String) -> Value {
    let mean = json!({"op": "Smin", "exp": name, "accumulate": ["steps", "time"]});
    let at_start =
        json!({"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": mean});
    json!({"name": name, "expression": at_start})
}

/// The transient variables, and what is assigned to them.
struct Transients {
    names: Vec<String>,
    in_state: Vec<Value>,
    /// For each event.
    in_step: Vec<Vec<Value>>,
}

impl Transients {
    fn new(model: &Model) -> Self {
        Self {
            names: Vec::new(),
            in_state: Vec::new(),
            in_step: vec![Vec::new(); model.events.len()],
        }
    }
}

struct JaniWriter<'a> {
    model: &'a Model,
    namer: Namer,
    variables: Vec<String>,
    /// A structural parameter has no name: changing it would not change the structure, so its value
    /// is written.
    parameters: Vec<Option<String>>,
    is_trigonometric: bool,
}

impl<'a> JaniWriter<'a> {
    fn new(model: &'a Model) -> Self {
        // JANI allows any name, as `.spn` does.
        let mut namer = Namer::new(Language::Spn);
        let variables = model.variables.iter().map(|it| namer.give(&it.name));
        let variables = variables.collect();
        let parameters = (model.parameters.iter())
            .map(|parameter| (!parameter.structural).then(|| namer.give(&parameter.name)))
            .collect();
        Self {
            model,
            namer,
            variables,
            parameters,
            is_trigonometric: false,
        }
    }

    fn features(&self) -> Vec<&'static str> {
        let trigonometry = self.is_trigonometric.then_some("trigonometric-functions");
        ["derived-operators"]
            .into_iter()
            .chain(trigonometry)
            .collect()
    }

    fn constants(&self) -> Vec<Value> {
        let all = self.parameters.iter().zip(&self.model.parameters);
        all.filter(|(name, _)| name.is_some())
            .map(|(name, it)| json!({"name": name, "type": "real", "value": it.value}))
            .collect()
    }

    fn variables(&self) -> impl Iterator<Item = Value> {
        let declare = |(name, variable): (&String, &Variable)| {
            let (least, most) = variable.range;
            let mut bounded = json!({"kind": "bounded", "base": "int"});
            for (key, bound) in [("lower-bound", least), ("upper-bound", most)] {
                if bound.abs() < Variable::UNLIMITED {
                    bounded[key] = bound.into();
                }
            }
            let is_free = variable.range == (-Variable::UNLIMITED, Variable::UNLIMITED);
            let declared = if is_free { "int".into() } else { bounded };
            json!({"name": name, "type": declared, "initial-value": variable.initial})
        };
        self.variables
            .iter()
            .zip(&self.model.variables)
            .map(declare)
    }

    /// Adds all of a measure to `rewards`, or nothing.
    fn add_reward(&mut self, name: &str, measure: &Expr, rewards: &mut Transients) -> Written<()> {
        let reward = Reward::new(measure);
        let reward = reward.map_err(|_| Unwritable("arithmetic on throughputs".into()))?;
        let rate = self.number(&with_zero_tests(&reward.rate)?)?;
        let impulses = (reward.impulses.iter())
            .map(|(event, impulse)| Ok((event.index(), self.number(&with_zero_tests(impulse)?)?)))
            .collect::<Written<Vec<_>>>()?;
        let name = self.namer.give(name);
        rewards.in_state.push(json!({"ref": name, "value": rate}));
        for (event, impulse) in impulses {
            rewards.in_step[event].push(json!({"ref": name, "value": impulse}));
        }
        rewards.names.push(name);
        Ok(())
    }

    fn edge(&mut self, id: EventId, earned: Vec<Value>) -> Written<Value> {
        let event = &self.model.events[id.index()];
        let Timing::Exponential { rate } = &event.timing else {
            return Err(Unwritable::timing(event));
        };
        let mut assignments = Vec::new();
        for update in &event.updates {
            let value = self.integer(&with_zero_tests(&update.value)?)?;
            let name = &self.variables[update.variable.index()];
            assignments.push(json!({"ref": name, "value": value}));
        }
        assignments.extend(earned);
        Ok(json!({
            "location": LOCATION,
            "action": event.name,
            "guard": {"exp": self.condition(&with_zero_tests(&concession(self.model, event))?)?},
            "rate": {"exp": self.number(&with_zero_tests(rate)?)?},
            "destinations": [{"location": LOCATION, "assignments": assignments}],
        }))
    }

    fn condition(&mut self, expr: &Expr) -> Written<Value> {
        let expr = expr.clone().truth();
        match &expr {
            Expr::Const(number) => Ok((number.0 != 0.0).into()),
            Expr::Apply(op, operands) => self.operation(*op, operands),
            _ => self.number(&expr),
        }
    }

    /// A number that is known to be whole, in a form that has the type `int`.
    fn integer(&mut self, expr: &Expr) -> Written<Value> {
        let number = self.number(expr)?;
        Ok(if is_integer(expr) {
            number
        } else {
            unary("floor", number)
        })
    }

    fn number(&mut self, expr: &Expr) -> Written<Value> {
        Ok(match expr {
            Expr::Const(number) if is_integer(expr) => (number.0 as i64).into(),
            Expr::Const(number) if number.0.is_finite() => number.0.into(),
            Expr::Const(number) => return Err(Unwritable(format!("the number {}", number.0))),
            Expr::Var(id) => self.variables[id.index()].as_str().into(),
            Expr::Param(id) => match &self.parameters[id.index()] {
                Some(name) => name.as_str().into(),
                None => self.number(&self.model.bind(expr))?,
            },
            Expr::Apply(op, operands) if op.is_condition() => {
                choice(self.operation(*op, operands)?, 1.into(), 0.into())
            }
            Expr::Apply(op, operands) => self.operation(*op, operands)?,
            _ => return Err(Unwritable("what looks beyond one marking".into())),
        })
    }

    fn operation(&mut self, op: Op, operands: &[Expr]) -> Written<Value> {
        let mut parts = Vec::new();
        for (position, operand) in operands.iter().enumerate() {
            parts.push(match (op, position) {
                (Op::And | Op::Or | Op::Not, _) | (Op::If, 0) => self.condition(operand)?,
                (Op::Mod, _) => self.integer(operand)?,
                _ => self.number(operand)?,
            });
        }
        let name = format!("{op:?}").to_lowercase();
        let mut next = |position: usize| parts[position].take();
        Ok(match op {
            Op::If => choice(next(0), next(1), next(2)),
            Op::Not => unary("¬", next(0)),
            Op::Neg => binary("-", 0.into(), next(0)),
            // Storm has no `exp`.
            Op::Exp => binary("pow", E.into(), next(0)),
            Op::Ln => binary("log", next(0), E.into()),
            Op::Mod => {
                require_integers(self.model, operands)?;
                remainder(next(0), next(1))
            }
            Op::Floor | Op::Ceil | Op::Abs => unary(&name, next(0)),
            Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan => {
                self.is_trigonometric = true;
                unary(&name, next(0))
            }
            Op::SumAsWritten | Op::ProductAsWritten => {
                let sign = if op == Op::SumAsWritten { "+" } else { "*" };
                let pairs = parts
                    .into_iter()
                    .reduce(|left, right| binary(sign, left, right));
                pairs.expect("it has operands")
            }
            _ => balanced(
                symbol(op).ok_or(Unwritable(format!("`{name}`")))?,
                &mut parts,
            ),
        })
    }
}

fn symbol(op: Op) -> Option<&'static str> {
    Some(match op {
        Op::Sum => "+",
        Op::Product => "*",
        Op::Min => "min",
        Op::Max => "max",
        Op::And => "∧",
        Op::Or => "∨",
        Op::Div => "/",
        Op::Pow => "pow",
        Op::Eq => "=",
        Op::Ne => "≠",
        Op::Lt => "<",
        Op::Le => "≤",
        _ => return None,
    })
}

/// Tools differ on the remainder of a negative number. With a plain divisor, this form has the same
/// value in all.
fn remainder(dividend: Value, divisor: Value) -> Value {
    let plain = binary("%", dividend, divisor.clone());
    if divisor.is_object() {
        return plain;
    }
    binary("%", binary("+", plain, divisor.clone()), divisor)
}

/// JANI's operators take two operands. A balanced tree keeps a long sum from being deep.
fn balanced(op: &str, operands: &mut [Value]) -> Value {
    if let [only] = operands {
        return only.take();
    }
    let (left, right) = operands.split_at_mut(operands.len() / 2);
    binary(op, balanced(op, left), balanced(op, right))
}

/// `json!` would copy the operands, at each level again.
fn object<const N: usize>(members: [(&str, Value); N]) -> Value {
    Value::from_iter(members)
}

fn unary(op: &str, operand: Value) -> Value {
    object([("op", op.into()), ("exp", operand)])
}

fn binary(op: &str, left: Value, right: Value) -> Value {
    object([("op", op.into()), ("left", left), ("right", right)])
}

fn choice(test: Value, yes: Value, no: Value) -> Value {
    object([
        ("op", "ite".into()),
        ("if", test),
        ("then", yes),
        ("else", no),
    ])
}
