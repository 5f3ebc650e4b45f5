//! What ProM's stochastic nets add to PNML: a distribution, a weight and a priority for each
//! transition.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use super::Element;
use crate::error::{Error, Result};
use crate::formats::builder::Builder;
use crate::formats::syntax::{Dialect, parse_number};
use crate::formats::text::Text;
use crate::model::{DelayFamily, Expr, Timing};

pub fn annotation(element: Element) -> Option<Element> {
    element
        .tool("StochasticPetriNet")
        .or_else(|| element.tool("StochasticPetriNets"))
}

fn property<'a>(annotation: Element<'a>, key: &str) -> Option<Text<'a>> {
    annotation.keyed("property", "key", key)?.text()
}

fn pass_over(annotation: Element, keys: &[&str]) {
    let properties = keys
        .iter()
        .filter_map(|key| annotation.keyed("property", "key", key));
    properties.for_each(Element::pass_over);
}

/// How the transitions of one net are read.
pub struct PromRules {
    /// How the next transition is chosen, and what becomes of the other clocks.
    policy: String,
    has_noted_untimed: bool,
}

impl PromRules {
    const ENABLING_MEMORY: &str = "race (enabling memory)";

    pub fn new(net: Element) -> Self {
        let policy = annotation(net).and_then(|tool| {
            pass_over(tool, &["timeUnit"]);
            property(tool, "executionPolicy")
        });
        Self {
            policy: policy.map_or(Self::ENABLING_MEMORY.to_owned(), |policy| policy.value),
            has_noted_untimed: false,
        }
    }

    pub fn timing(&mut self, builder: &mut Builder, tool: Element, name: &str) -> Result<Timing> {
        pass_over(tool, &["invisible", "trainingData"]);
        let weight = property(tool, "weight");
        let parameters = property(tool, "distributionParameters");
        let priority = priority(tool)?;
        let Some(kind) = property(tool, "distributionType") else {
            return Err(tool.lacks("distributionType"));
        };
        if kind.is("IMMEDIATE") {
            let weight = weight.map(|text| text.parse(Dialect::Query)).transpose()?;
            return Ok(Timing::Immediate {
                weight: builder.rate_or_one(weight.as_ref())?,
                priority: priority.saturating_add(1),
            });
        }
        let is_race = self.policy.starts_with("race");
        let keeps_clocks = self.policy == Self::ENABLING_MEMORY;
        let values = || numbers(&kind, parameters.as_ref());
        Ok(match kind.value.to_uppercase().as_str() {
            "EXPONENTIAL" if is_race => {
                let [mean] = values()?[..] else {
                    return Err(miscounted(&kind, "its mean"));
                };
                Timing::Exponential {
                    rate: Expr::number(1.0 / mean),
                }
            }
            "DETERMINISTIC" if keeps_clocks => {
                let [delay] = values()?[..] else {
                    return Err(miscounted(&kind, "its delay"));
                };
                Timing::fixed(Expr::number(delay))
            }
            other if keeps_clocks && let Some(family) = family_of(other) => {
                let [a, b] = values()?[..] else {
                    let wanted = if family == DelayFamily::Uniform {
                        "two bounds"
                    } else {
                        "two parameters"
                    };
                    return Err(miscounted(&kind, wanted));
                };
                Timing::general(family, [a, b].map(Expr::number))
            }
            _ => {
                if !std::mem::replace(&mut self.has_noted_untimed, true) {
                    builder.note(format!(
                        "the distribution `{:.40}` of `{name}` is not supported under the policy \"{:.40}\", so the net can be counted and checked but not solved",
                        kind.value, self.policy
                    ));
                }
                Timing::Untimed
            }
        })
    }
}

/// ProM gives their parameters in the same order.
fn family_of(kind: &str) -> Option<DelayFamily> {
    let is_it =
        |it: &DelayFamily| *it != DelayFamily::Erlang && it.name().eq_ignore_ascii_case(kind);
    DelayFamily::ALL.into_iter().find(is_it)
}

/// Only the highest enabled priority fires, timed or not. An immediate transition goes before
/// a timed one in any case, so what is left is to let timed ones hold back those below them.
pub fn impose_priorities<'a>(
    builder: &mut Builder,
    transitions: impl Iterator<Item = Element<'a>>,
) -> Result<()> {
    let mut ranked = Vec::new();
    let mut timed_guards: BTreeMap<u32, Vec<Expr>> = BTreeMap::new();
    for (at, tool) in transitions.map(annotation).enumerate() {
        let Some(tool) = tool else { continue };
        let (own, event) = (priority(tool)?, &builder.model.events[at]);
        if event.priority() == 0 {
            timed_guards
                .entry(own)
                .or_default()
                .push(event.guard.clone());
        }
        ranked.push((at, own, tool));
    }
    for (at, own, tool) in ranked {
        let rivals = timed_guards.range((Excluded(own), Unbounded));
        let unopposed = Expr::all(rivals.flat_map(|(_, all)| all).map(|it| !it.clone()));
        if unopposed != Expr::ONE && builder.model.events[at].is_delayed() {
            let what = "a fixed or uniform delay below the priority of a timed transition is";
            return Err(tool.unsupported(what));
        }
        let charged = builder.lower().charge_for(&unopposed, 0);
        charged.map_err(|error| tool.locate(error))?;
        let guard = &mut builder.model.events[at].guard;
        *guard = Expr::all([guard.clone(), unopposed]);
    }
    Ok(())
}

fn priority(tool: Element) -> Result<u32> {
    property(tool, "priority").map_or(Ok(0), |text| {
        let priority = text.value.parse();
        priority.map_err(|_| text.fault("a priority must be a whole number that is not negative"))
    })
}

fn numbers(kind: &Text, parameters: Option<&Text>) -> Result<Vec<f64>> {
    let text = parameters.ok_or_else(|| miscounted(kind, "parameters"))?;
    let fields = text.value.split_terminator(';');
    let numbers = fields.map(|field| parse_number(field.trim()).filter(|it: &f64| it.is_finite()));
    let numbers: Option<Vec<_>> = numbers.collect();
    numbers.ok_or_else(|| text.fault("expected numbers with a decimal point, joined by `;`"))
}

fn miscounted(kind: &Text, what: &str) -> Error {
    kind.fault(format!("the distribution `{}` takes {what}", kind.value))
}
