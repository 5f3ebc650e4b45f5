//! What PetriDotNet adds to PNML: parameters, rate functions and stored rewards.

use hashbrown::HashMap;

use super::Element;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Dialect, Head, Term};
use crate::formats::text::Text;
use crate::model::{Expr, Op, Query, Timing};

pub const TOOL: &str = "Petri.NET";

pub fn page_name(page: Element) -> Option<Text> {
    page.tool(TOOL)?.child("coarsetransition")?.label("name")
}

/// In a file that `is_ours`, a name keeps the spaces at its ends.
pub fn parameters(builder: &mut Builder, tool: Element, is_ours: bool) -> Result<()> {
    // The configurations that are not current have no effect.
    tool.descendants("SensitivityConfiguration")
        .for_each(Element::pass_over);
    let mut overrides = HashMap::new();
    if let Some(current) = tool.label("current-sensitivity-config") {
        let configs = tool.descendants("SensitivityConfiguration");
        let configs: HashMap<_, _> = configs
            .filter_map(|config| Some((config.label("Name")?.value, config)))
            .collect();
        let missing = || {
            current.locate(unknown(
                "configuration",
                &current.value,
                configs.keys().map(String::as_str),
            ))
        };
        for binding in configs
            .get(&current.value)
            .ok_or_else(missing)?
            .descendants("SensitivityParameterBinding")
        {
            overrides.insert(
                binding.required("ParameterName")?.value,
                binding.required("ParameterValue")?,
            );
        }
    }
    for parameter in tool.descendants("SensitivityNetParameter") {
        let padded = parameter.child("Name").and_then(Element::padded_text);
        let name = match padded.filter(|_| is_ours) {
            Some(name) => name.to_owned(),
            None => parameter.required("Name")?.value,
        };
        let value = overrides.remove(&name).or(parameter.label("DefaultValue"));
        builder.constant(
            name,
            value.map(|value| value.parse(Dialect::Query)).transpose()?,
            &parameter.span(),
        )?;
    }
    Ok(())
}

/// Priorities make no difference only while they are all the same.
pub fn refuse_priorities<'a>(transitions: impl Iterator<Item = Element<'a>>) -> Result<()> {
    let mut priorities =
        transitions.filter_map(|transition| transition.tool(TOOL)?.label("priority"));
    match priorities
        .next()
        .and_then(|first| priorities.find(|other| other.value != first.value))
    {
        Some(other) => Err(other.fault("PetriDotNet's priorities are not supported")),
        None => Ok(()),
    }
}

pub fn timing(builder: &mut Builder, tool: Element) -> Result<Timing> {
    for extension in ["condition", "command"] {
        if let Some(text) = tool.label(extension) {
            return Err(text.fault(format!("a transition's {extension} is not supported")));
        }
    }
    let Some(distribution) = tool.child("distribution") else {
        return Ok(Timing::Untimed);
    };
    let kind = distribution.required("type")?;
    if !kind.is("Exponential") {
        return Err(kind.fault(format!(
            "the distribution `{}` is not supported",
            kind.value
        )));
    }
    let constant = distribution.required("param1");
    let rate = distribution.label("rate-function").map_or(constant, Ok)?;
    Ok(Timing::Exponential {
        rate: builder.lower().rate(&rate.parse(Dialect::Query)?)?,
    })
}

pub fn rewards(builder: &mut Builder, tool: Element) -> Result<()> {
    let simple = tool
        .descendants("StateRewardConfiguration")
        .map(|config| (config, false));
    let combined = tool
        .descendants("ComplexRewardConfiguration")
        .map(|config| (config, true));
    for (config, is_combined) in simple.chain(combined) {
        let name = config.required("ConfigurationName")?;
        let reward = if is_combined {
            combined_reward(builder, config)
        } else {
            state_reward(builder, config)
        };
        if reward.is_err() {
            config.pass_over();
        }
        builder.measure(name.value, reward, &name.span)?;
    }
    Ok(())
}

fn expression(builder: &mut Builder, element: Element, tag: &'static str) -> Result<Expr> {
    builder
        .lower()
        .measure(&element.required(tag)?.parse(Dialect::Query)?)
}

fn state_reward(builder: &mut Builder, config: Element) -> Result<Expr> {
    let listed = |list| config.all(list).flat_map(Element::children);
    let mut terms = Vec::new();
    for reward in listed("PlaceRateRewards") {
        let id = reward.required("ElementId")?;
        let place = *builder
            .names
            .places
            .by_id("place", &id.value)
            .map_err(|error| id.locate(error))?;
        terms.push(Expr::Var(place) * expression(builder, reward, "ScaleFactor")?);
    }
    for reward in listed("TransitionImpulseRewards") {
        let id = reward.required("ElementId")?;
        let events = builder
            .names
            .transitions
            .by_id("transition", &id.value)
            .map_err(|error| id.locate(error))?
            .clone();
        let firings = builder
            .lower()
            .over_events(&events, Op::Sum, Query::Throughput)?;
        terms.push(firings * expression(builder, reward, "ScaleFactor")?);
    }
    for reward in listed("CtlBasedRewards") {
        let holds = expression(builder, reward, "CtlExpression")?;
        terms.push(holds.choose(expression(builder, reward, "RewardExpression")?, Expr::ZERO));
    }
    Ok(Expr::sum(terms))
}

fn combined_reward(builder: &mut Builder, config: Element) -> Result<Expr> {
    fn translate(term: &mut Term) {
        match (&mut term.head, &mut term.operands[..]) {
            (Head::Call(function), [reward]) if function == "inst" || function == "acc" => {
                *function = if function == "inst" {
                    "mean"
                } else {
                    "accumulated"
                }
                .to_owned();
                // A place of the same name is not meant.
                if let Some(name) = reward.name() {
                    reward.head = Head::Quoted(name.to_owned());
                    reward.wrap(Head::Reward);
                }
            }
            (_, operands) => operands.iter_mut().for_each(translate),
        }
    }
    let mut term = config.required("RewardExpression")?.parse(Dialect::Query)?;
    translate(&mut term);
    builder.lower().measure(&term)
}
