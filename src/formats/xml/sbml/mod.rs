//! Reaction networks in SBML, levels 2 and 3. A species is a place that holds its amount, and a
//! kinetic law is the whole rate of its reaction.

mod mathml;
mod symbols;

use std::collections::BTreeMap;

use hashbrown::HashMap;

use self::symbols::{Symbols, number};
use super::element::Element;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::lower::whole;
use crate::formats::names::Definition;
use crate::formats::net::{Arc, ArcKind, Transition};
use crate::model::{Expr, Measure, Timing};

/// What has no Markov chain, by its list and its tag, with what to do instead.
const REFUSED: [(&str, &str, &str); 3] = [
    (
        "listOfEvents",
        "event",
        "ask for each stretch between events apart, or write the event as a reaction",
    ),
    (
        "listOfRules",
        "rateRule",
        "write the change as reactions that make and remove the species",
    ),
    (
        "listOfRules",
        "algebraicRule",
        "solve it for one variable, and write that as an `<assignmentRule>`",
    ),
];

fn listed<'a>(
    owner: Element<'a>,
    list: &'static str,
    tag: &'static str,
) -> impl Iterator<Item = Element<'a>> {
    owner.all(list).flat_map(move |list| list.all(tag))
}

pub fn read<'a>(builder: &'a mut Builder, root: Element<'a>) -> Result<()> {
    let model = root.child("model").ok_or_else(|| root.lacks("model"))?;
    refuse_what_has_no_chain(root, model)?;
    let mut symbols = Symbols::new(builder);
    declare(&mut symbols, model)?;

    for species in listed(model, "listOfSpecies", "species") {
        let id = species.required("id")?.value;
        let is_fixed = species.flag("boundaryCondition")? || species.flag("constant")?;
        if !symbols.rules.contains_key(&id) && !is_fixed {
            let amount = symbols.amount(&id, species, true)?;
            let tokens = count(
                &mut symbols,
                amount,
                &format!("the initial amount of `{id}`"),
                species,
            )?;
            if tokens < 0 {
                return Err(species.fault(format!("the initial amount of `{id}` is negative")));
            }
            let place = symbols
                .builder
                .place(id.clone(), tokens, None, &species.span())?;
            symbols.places.insert(id, place);
        }
    }
    name_the_rest(&mut symbols, model)?;
    for reaction in listed(model, "listOfReactions", "reaction") {
        let (id, rate) = (
            reaction.required("id")?.value,
            symbols.law(reaction, false)?,
        );
        let arcs = arcs(
            &mut symbols,
            reaction,
            model,
            root.raw("level") == Some("3"),
        )?;
        symbols.builder.transition(
            Transition::new(id, arcs, Timing::Exponential { rate }),
            &reaction.span(),
        )?;
    }
    if listed(model, "listOfConstraints", "constraint")
        .next()
        .is_some()
    {
        symbols
            .builder
            .note("the model's constraints are not checked; ask for the chance that one fails");
    }
    root.pass_over();
    Ok(())
}

fn refuse_what_has_no_chain(root: Element, model: Element) -> Result<()> {
    if !matches!(root.raw("level"), Some("2" | "3")) {
        return Err(root
            .fault("only levels 2 and 3 of SBML are read")
            .with_help("libSBML and COPASI can convert it"));
    }
    if let Some(package) = root.required_packages().next() {
        let error = root.unsupported(&format!("the required package `{package}` is"));
        return Err(error.with_help("flatten the model to SBML's core"));
    }
    for (list, tag, help) in REFUSED {
        if let Some(element) = listed(model, list, tag).next() {
            let name = element
                .raw("id")
                .or(element.raw("variable"))
                .map(|it| format!(" `{it:.40}`"));
            return Err(element
                .unsupported(&format!("the `<{tag}>`{} is", name.unwrap_or_default()))
                .with_help(help));
        }
    }
    for reaction in listed(model, "listOfReactions", "reaction") {
        let id = reaction.required("id")?.value;
        if reaction.flag("fast")? {
            let error = reaction.fault(format!(
                "the reaction `{id}` is `fast`, which gives it no rate"
            ));
            return Err(error.with_help("set `fast=\"false\"`, and give it a large rate"));
        }
        if reaction.raw("reversible").is_none() || reaction.flag("reversible")? {
            let error = reaction.fault(format!("the reaction `{id}` is `reversible`, so its law gives only the difference of two rates"));
            return Err(error.with_help("write one reaction for each direction, with `reversible=\"false\"`, which is not the default"));
        }
    }
    Ok(())
}

fn declare<'a>(symbols: &mut Symbols<'a, '_>, model: Element<'a>) -> Result<()> {
    let lists = [
        ("listOfFunctionDefinitions", "functionDefinition"),
        ("listOfCompartments", "compartment"),
        ("listOfSpecies", "species"),
        ("listOfParameters", "parameter"),
        ("listOfReactions", "reaction"),
    ];
    let references = model
        .all("listOfReactions")
        .flat_map(|it| it.descendants("speciesReference"));
    let all = lists
        .into_iter()
        .flat_map(|(list, tag)| listed(model, list, tag));
    let keep =
        |known: &mut HashMap<String, Element<'a>>, element: Element<'a>, key, twice: &str| {
            let id = element.required(key)?.value;
            match known.insert(id.clone(), element) {
                Some(_) => Err(element.fault(format!("`{id}` {twice}"))),
                None => Ok(id),
            }
        };
    for element in all.chain(references.filter(|it| it.raw("id").is_some())) {
        keep(
            &mut symbols.declarations,
            element,
            "id",
            "is declared twice",
        )?;
    }
    for (list, tag, key) in [
        ("listOfRules", "assignmentRule", "variable"),
        ("listOfInitialAssignments", "initialAssignment", "symbol"),
    ] {
        // One without a formula assigns nothing.
        for element in listed(model, list, tag).filter(|it| it.has("math")) {
            let known = if key == "variable" {
                &mut symbols.rules
            } else {
                &mut symbols.assignments
            };
            let id = keep(known, element, key, "is assigned twice")?;
            if !symbols.declarations.contains_key(&id) {
                return Err(element.fault(format!("unknown identifier `{id:.40}`")));
            }
        }
    }
    Ok(())
}

/// Lets questions read the parameters, and the species that are no places.
fn name_the_rest<'a>(symbols: &mut Symbols<'a, '_>, model: Element<'a>) -> Result<()> {
    let sizes = listed(model, "listOfCompartments", "compartment");
    let others = listed(model, "listOfParameters", "parameter").chain(sizes);
    for element in listed(model, "listOfSpecies", "species").chain(others) {
        let id = element.required("id")?.value;
        let value = match element.tag() {
            "species" => symbols.amount(&id, element, false),
            _ => symbols.value(&id, element, false),
        };
        if let (Ok(expr), "species") = (&value, element.tag()) {
            let (name, expr) = (id.clone(), expr.regrouped_measure());
            symbols.builder.model.overview.push(Measure { name, expr });
        }
        // What has no value is an error only where it is needed.
        if !symbols.places.contains_key(&id) && !symbols.builder.names.values.contains_key(&id) {
            let definition = value.map_or_else(Definition::Broken, Definition::Known);
            symbols.builder.define(id, definition, &element.span())?;
        }
    }
    Ok(())
}

/// `amount` as a whole number, which it may miss by rounding.
fn count(symbols: &mut Symbols, amount: Expr, what: &str, at: Element) -> Result<i64> {
    let Some(value) = symbols.builder.lower().fold_parameters(amount).constant() else {
        return Err(at.fault(format!(
            "{what} changes with the amounts, and must be a constant"
        )));
    };
    let is_whole = (value - value.round()).abs() <= 1e-12 * value.abs();
    let help = "a Markov chain counts molecules: give amounts in items, and whole stoichiometries";
    whole(if is_whole { value.round() } else { value }, what, i64::MIN)
        .map_err(|error| at.locate(error).with_help(help))
}

/// One for the net change of each species.
fn arcs<'a>(
    symbols: &mut Symbols<'a, '_>,
    reaction: Element<'a>,
    model: Element<'a>,
    is_level_3: bool,
) -> Result<Vec<Arc>> {
    let mut changes = BTreeMap::new();
    for (list, sign) in [("listOfReactants", -1), ("listOfProducts", 1)] {
        for reference in listed(reaction, list, "speciesReference") {
            let id = reference.required("species")?.value;
            let species = symbols
                .declarations
                .get(&id)
                .copied()
                .filter(|it| it.tag() == "species");
            let species =
                species.ok_or_else(|| reference.fault(format!("unknown species `{id:.40}`")))?;
            if species.flag("boundaryCondition")? {
                continue;
            }
            let Some(&place) = symbols.places.get(&id) else {
                return Err(reference.fault(format!(
                    "`{id}` is constant or set by a rule, so it must be a boundary species to react"
                )));
            };
            let is_assigned = |id: &&str| {
                symbols.rules.contains_key(*id) || symbols.assignments.contains_key(*id)
            };
            let mut change = match (
                reference.raw("id").filter(is_assigned),
                reference.child("stoichiometryMath"),
            ) {
                (Some(own), _) => symbols.value(own, reference, false)?,
                (_, Some(math)) => symbols.formula(math, HashMap::new(), false)?,
                _ => match number(reference, "stoichiometry")? {
                    None if is_level_3 => return Err(reference.lacks("stoichiometry")),
                    given => Expr::number(given.unwrap_or(1.0)),
                },
            };
            if let Some(factor) = species
                .raw("conversionFactor")
                .or(model.raw("conversionFactor"))
            {
                change = change * symbols.value(factor, species, false)?;
            }
            *changes.entry(place).or_insert(0) +=
                sign * count(symbols, change, &format!("the change of `{id}`"), reference)?;
        }
    }
    let arc = |(place, change): (_, i64)| Arc {
        kind: if change < 0 {
            ArcKind::Input
        } else {
            ArcKind::Output
        },
        weight: Expr::number(change.abs() as f64),
        place,
    };
    Ok(changes
        .into_iter()
        .filter(|it| it.1 != 0)
        .map(arc)
        .collect())
}
