//! What PIPE adds to PNML: timing, definitions, and values with a colour. Storm writes the same
//! labels.

use hashbrown::HashMap;

use super::Element;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Dialect, Head, Kind, Term};
use crate::formats::text::Text;
use crate::model::{Expr, Op, Timing};

fn definition_name(definition: Element) -> Result<Text> {
    definition
        .attribute("name")
        .map_or_else(|| definition.required("id"), Ok)
}

pub fn definitions(builder: &mut Builder, net: Element) -> Result<()> {
    for definition in net.all("definition") {
        let name = definition_name(definition)?;
        let term = definition.required("expression")?.parse(Dialect::Pipe)?;
        builder.constant(name.value, Some(term), &name.span)?;
    }
    Ok(())
}

/// A number or an expression, alone or after the net's one colour, as in `Default,3`.
pub fn value(builder: &Builder, text: &Text) -> Result<Term> {
    if builder.names.values.contains_key(&text.value) {
        return Ok(Term::leaf(
            Head::Quoted(text.value.clone()),
            text.span.clone(),
        ));
    }
    let mut parser = text.parser(Dialect::Pipe)?;
    if parser.peek().kind != Kind::Name || parser.word(1) != "," {
        return parser.whole_expression();
    }
    parser.advance();
    parser.advance();
    let term = parser.expression()?;
    if parser.at(",") && parser.ahead(1).kind == Kind::Name {
        return Err(parser.unsupported("coloured tokens are"));
    }
    parser.finish().map(|()| term)
}

fn is_immediate(transition: Element) -> Result<bool> {
    Ok((transition.has("rate") || transition.has("timed")) && !transition.flag("timed")?)
}

/// How the transitions of one net are read.
pub struct PipeRules<'a> {
    /// The name of each definition, by its id.
    definitions: HashMap<String, Text<'a>>,
    /// Storm's priorities start at 0.
    priorities_start_at_zero: bool,
    has_tokens: bool,
    is_pipe_5: bool,
}

impl<'a> PipeRules<'a> {
    pub fn new(net: Element<'a>, mut transitions: impl Iterator<Item = Element<'a>>) -> Self {
        let definitions = net.all("definition").filter_map(|definition| {
            Some((
                definition.attribute("id")?.value,
                definition_name(definition).ok()?,
            ))
        });
        let has_tokens = net.child("token").is_some();
        Self {
            definitions: definitions.collect(),
            priorities_start_at_zero: transitions.any(|transition| {
                is_immediate(transition).unwrap_or(false)
                    && transition.label("priority").is_some_and(|own| own.is("0"))
            }),
            has_tokens,
            // Earlier versions give the net an id.
            is_pipe_5: has_tokens && net.raw("id").is_none(),
        }
    }

    /// The kind and the weight of an `arc` of this `kind` that states no weight. In PIPE 5 it moves
    /// nothing, though an input arc still needs a token.
    pub fn blank_arc(&self, arc: Element, kind: ArcKind) -> Result<(ArcKind, Expr)> {
        match kind {
            _ if !self.is_pipe_5 => Ok((kind, Expr::ONE)),
            ArcKind::Input | ArcKind::Output if !arc.has("inscription") => Err(arc
                .fault("an arc without an inscription moves one token in PNML, and none in PIPE 5")
                .with_help("add `<inscription><value>Default,1</value></inscription>`")),
            ArcKind::Input => Ok((ArcKind::Read, Expr::ONE)),
            ArcKind::Output => Ok((kind, Expr::ZERO)),
            ArcKind::Read | ArcKind::Inhibitor => Ok((kind, Expr::ONE)),
        }
    }

    pub fn transition(
        &self,
        builder: &mut Builder,
        element: Element,
        name: String,
        arcs: Vec<Arc>,
    ) -> Result<Transition> {
        let mut transition = Transition::new(name, arcs, self.timing(builder, element)?);
        if element.flag("infiniteServer")? {
            transition.servers = f64::INFINITY;
        }
        let may_vanish = |arc: &Arc| {
            arc.kind == ArcKind::Input && arc.weight.constant().is_none_or(|weight| weight == 0.0)
        };
        if self.is_pipe_5 {
            let takes_tokens = transition.arcs.iter().any(|arc| arc.kind == ArcKind::Input);
            if is_infinite_server(&transition) && !takes_tokens {
                let message =
                    "PIPE 5 gives 2,147,483,647 servers to an infinite server that takes no tokens";
                return Err(element.fault(message).with_help("give it a single server"));
            }
            follow_pipe_5(&mut transition);
        } else if self.has_tokens && transition.arcs.iter().any(may_vanish) {
            builder.note(
                "an input arc whose weight is 0 needs no token here; PIPE 5 would demand one",
            );
        }
        Ok(transition)
    }

    fn timing(&self, builder: &mut Builder, transition: Element) -> Result<Timing> {
        let term = self.rate(builder, transition)?;
        let rate = term.map(|term| builder.lower().rate(&term)).transpose()?;
        // Only immediate transitions heed it, though PIPE saves one for all.
        let priority = transition.label("priority");
        if !is_immediate(transition)? {
            return Ok(rate.map_or(Timing::Untimed, |rate| Timing::Exponential { rate }));
        }
        let priority = match priority {
            Some(priority) if priority.is("0") => 0,
            Some(priority) => builder.priority(&priority.parse(Dialect::Pipe)?)?,
            None => 1,
        };
        Ok(Timing::Immediate {
            weight: rate.unwrap_or(Expr::ONE),
            priority: priority.saturating_add(self.priorities_start_at_zero.into()),
        })
    }

    /// A transition that names a definition also holds a copy of its value, which the definition
    /// overrides.
    fn rate(&self, builder: &Builder, transition: Element) -> Result<Option<Term>> {
        let copy = transition.label("rate");
        let parameter = transition.label("parameter");
        let parameter = parameter.filter(|name| builder.names.values.contains_key(&name.value));
        let reference = transition
            .tool("PIPE")
            .and_then(|tool| tool.attribute("rateDefinition"));
        let defined = reference.map(|id| self.definition(&id)).transpose()?;
        let written = defined.or(parameter.as_ref()).or(copy.as_ref());
        written.map(|text| value(builder, text)).transpose()
    }

    fn definition(&self, id: &Text) -> Result<&Text<'a>> {
        self.definitions.get(&id.value).ok_or_else(|| {
            let known = self.definitions.keys().map(String::as_str);
            id.locate(unknown("definition", &id.value, known))
        })
    }
}

fn is_infinite_server(transition: &Transition) -> bool {
    transition.servers > 1.0 && matches!(transition.timing, Timing::Exponential { .. })
}

/// In PIPE 5 an input arc needs a token even where its weight is 0, only whole tokens move, and an
/// inhibitor has no weight. An infinite server is idle while it would take nothing.
fn follow_pipe_5(transition: &mut Transition) {
    let at_least = |least, value| Expr::apply(Op::Le, [least, value]);
    let is_infinite_server = is_infinite_server(transition);
    let mut conditions = Vec::new();
    for Arc {
        kind,
        place,
        weight,
    } in &mut transition.arcs
    {
        if *kind == ArcKind::Inhibitor {
            *weight = Expr::ONE;
        } else if weight.constant().is_none_or(|weight| weight == 0.0) {
            if *kind == ArcKind::Input {
                conditions.push(at_least(Expr::ONE, Expr::Var(*place)));
                conditions.push(at_least(weight.clone(), Expr::Var(*place)));
                conditions.extend(is_infinite_server.then(|| at_least(Expr::ONE, weight.clone())));
            }
            if !matches!(weight, Expr::Var(_)) {
                *weight = Expr::apply(Op::Floor, [weight.clone()]);
            }
        }
    }
    transition.guard = Expr::all(conditions);
}
