//! A GreatSPN project's pages of measures: the values that they give to templates, and their
//! formulas.

use hashbrown::HashMap;

use super::Element;
use crate::error::{Error, Result};
use crate::formats::builder::Builder;
use crate::formats::greatspn::Unfolding;
use crate::formats::syntax::parse_number;
use crate::formats::text::Text;

/// The values for which a page of measures solves the net.
struct TemplateValues<'a> {
    first: Text<'a>,
    /// All of them, in words.
    description: String,
}

impl<'a> TemplateValues<'a> {
    fn read(element: Element<'a>) -> Option<Self> {
        let (first, description) = match element.raw("bind-model") {
            Some("RANGE") => {
                let from = element.attribute("range-from")?;
                let description = format!("{:.20} to {:.20}", from.value, element.raw("range-to")?);
                (from, description)
            }
            Some("MULTIPLE_VALUES") => {
                let mut list = element.attribute("multiple-vals")?;
                let description = format!("{:.40}", list.value);
                list.value
                    .truncate(list.value.find(',').unwrap_or(list.value.len()));
                (list, description)
            }
            _ => {
                let value = element.attribute("single-val")?;
                let description = format!("{:.40}", value.value);
                (value, description)
            }
        };
        Some(Self { first, description })
    }

    fn is_just(&self, value: &Text) -> bool {
        are_equal(&self.description, &value.value)
    }
}

/// What the pages assign to each template, in their order.
pub struct Assignments<'a>(HashMap<String, Vec<TemplateValues<'a>>>);

impl<'a> Assignments<'a> {
    pub fn read(pages: &[Element<'a>]) -> Self {
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        let lists = pages.iter().flat_map(|page| page.all("assignments"));
        for element in lists.flat_map(|list| list.all("assignment")) {
            // The editor keeps the values of the other ways to bind it too.
            element.pass_over();
            if let Some(name) = element.attribute("varname") {
                by_name
                    .entry(name.value)
                    .or_default()
                    .extend(TemplateValues::read(element));
            }
        }
        Self(by_name)
    }

    /// A template takes the first value that is assigned to it, as in GreatSPN's solvers. Its last
    /// binding is only what the token game remembers, and serves where there is no such value.
    pub fn value(
        &self,
        builder: &mut Builder,
        name: &str,
        last_binding: Option<Text<'a>>,
    ) -> Option<Text<'a>> {
        let Some(assignments @ [first, ..]) = self.0.get(name).map(Vec::as_slice) else {
            return last_binding;
        };
        let value = first.first.clone();
        let other = assignments.iter().find(|it| !it.is_just(&value));
        let other =
            other.map(|it| format!("the project's measures are set up for {}", it.description));
        let last = last_binding.filter(|it| !are_equal(&it.value, &value.value));
        let last = last.map(|it| format!("its last binding in the editor was {:.40}", it.value));
        if let Some(rival) = other.or(last).filter(|_| builder.setting(name).is_none()) {
            builder.note(format!(
                "`{name}` is {:.40} here, while {rival}",
                value.value
            ));
        }
        Some(value)
    }

    /// Fails if `page` solves the net for another value of some template than the net has here.
    fn require_values_of(&self, builder: &Builder, page: Element) -> Result<()> {
        let mut own = Vec::from_iter(Assignments::read(&[page]).0);
        own.sort_by(|a, b| a.0.cmp(&b.0));
        for (name, values) in own
            .iter()
            .filter(|(name, _)| builder.setting(name).is_none())
        {
            if let (Some(wanted), Some(taken)) = (values.first(), self.0[name].first())
                && !are_equal(&wanted.first.value, &taken.first.value)
            {
                let (wanted, taken) = (&wanted.first, &taken.first.value);
                let value = &wanted.value;
                let message = format!(
                    "this formula's page has `{name}` at {value:.40}, and an earlier page at {taken:.40}"
                );
                let help = format!("choose with `-p {name}={value:.40}`");
                return Err(wanted.fault(message).with_help(help));
            }
        }
        Ok(())
    }
}

fn are_equal(one: &str, other: &str) -> bool {
    one == other || parse_number::<f64>(one).is_some_and(|it| parse_number(other) == Some(it))
}

/// Formulas have no names. GreatSPN's results call them `MEASURE0` and so on, by their position at
/// the time.
fn formula_name(builder: &Builder, page: Element, formula: Element, position: usize) -> String {
    let table = formula.child("result-table");
    let stored = table.and_then(|table| table.children().next()?.attribute("name"));
    let stored = stored
        .map(|name| name.value)
        .filter(|name| name.starts_with("MEASURE"));
    let by_position = format!("MEASURE{position}");
    let by_page = format!("{:.60}.{by_position}", page.raw("name").unwrap_or_default());
    let by_offset = format!("{by_page} ({})", formula.span().start);
    let mut names = stored.into_iter().chain([by_position, by_page]);
    names
        .find(|name| !builder.has_stored(name))
        .unwrap_or(by_offset)
}

pub fn formulas(net: &mut Unfolding, page: Element, assignments: &Assignments) -> Result<()> {
    let agreement = assignments.require_values_of(net.builder, page);
    let formulas = page.all("formulas").flat_map(|list| list.all("formula"));
    for (position, formula) in formulas.enumerate() {
        formula.all("result-table").for_each(Element::pass_over);
        let language = formula.required("language")?;
        let Some(text) = formula.attribute("expr") else {
            continue;
        };
        let name = formula_name(net.builder, page, formula, position);
        match language.value.as_str() {
            "PERFORMANCE_INDEX" => {
                let expr = (agreement.clone())
                    .and_then(|()| net.performance_index(&text))
                    .and_then(|term| net.query(term));
                net.builder.measure(name, expr, &formula.span())?;
            }
            "CTL" => {
                let expr = (agreement.clone())
                    .and_then(|()| net.ctl(&text))
                    .and_then(|term| net.query(term));
                net.builder.property(name, expr, &formula.span())?;
            }
            "LTL" | "CTLSTAR" | "CSLTA" => {
                let error =
                    language.locate(Error::input(format!("{} is not supported", language.value)));
                net.builder.property(name, Err(error), &formula.span())?;
            }
            // Statistics, drawings and invariants have no formula, whatever is left in the field.
            _ => {}
        }
    }
    Ok(())
}
