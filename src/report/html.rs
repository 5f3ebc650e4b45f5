//! One page that holds everything and fetches nothing, to send to a colleague.

use std::collections::{BTreeSet, HashMap};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::digits::significant;
use super::names::assignments;
use super::summary::summary;
use super::table::{Table, details, has_details, series};
use super::{net, panels};
use crate::answer::Outcome;
use crate::api::{Exhibits, Point};
use crate::error::{Error, Result};
use crate::text::printable;
use crate::text::shortest;

const STYLE: &str = include_str!("page.css");
/// Beyond the values, what is longer than this is folded, so that the rest of the page stays in
/// sight.
const MOST_UNFOLDED_LINES: usize = 60;
/// A larger file would make the page too heavy to send.
const MOST_LISTED_BYTES: usize = 4 << 20;
/// A sweep of more values than this is given by its ends.
const MOST_LISTED_VALUES: usize = 8;

/// One HTML page that fetches nothing, and holds what it takes to repeat the work: the values,
/// plots, the measures' definitions, the parameters, the model, the method and the version.
///
/// The points are those of one question. `command` is what gave them, in a shell or a program, and
/// may be empty.
pub fn page(points: &[Point], command: &str) -> Result<String> {
    let answered = points.iter().rfind(|point| point.error.is_none());
    let last =
        (answered.or(points.last())).ok_or_else(|| Error::usage("a report needs a point"))?;
    let exhibits = last.exhibits();
    let title = printable(&format!("{}: {}", exhibits.title, question(last)));

    let at = printable(&assignments(&last.swept));
    let figure_of_last = |svg| html! { @if !at.is_empty() { p { "At " (at) ":" } } (figure(svg)) };
    let plots = is_worth_plotting(points).then(|| panels::plot(points).ok());
    let drawing = exhibits.dot.as_deref().and_then(net::draw);
    let convergence = last.answer.method.as_ref().and_then(panels::convergence);
    let sections = [
        ("Values", Some(value_tables(points))),
        ("Plots", plots.flatten().map(figure)),
        ("Measures", definitions(points)),
        ("Parameters", parameters(points, last)),
        ("Command", Some(repetition(command))),
        ("Model", Some(files(&exhibits))),
        ("Net", drawing.map(figure_of_last)),
        ("Method", Some(method(points))),
        ("Convergence", convergence.map(figure_of_last)),
    ];
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (title) }
                @for (title, body) in sections {
                    @if let Some(body) = body { "\n" h2 { (title) } (body) }
                }
            }
        }
    };
    Ok(page.into_string() + "\n")
}

/// The tables of the points, and their notes and errors, as HTML for a larger page or a notebook.
pub fn html_tables(points: &[Point]) -> String {
    value_tables(points).into_string()
}

fn value_tables(points: &[Point]) -> Markup {
    let mut tables: Vec<Table> = Vec::new();
    let mut appendix = Vec::new();
    for point in points {
        let open = tables.last().map(|table| &table.header[..]);
        let Some(rows) = series(point, open).filter(|_| points.len() > 1 || !has_details(point))
        else {
            tables.extend(details(point));
            continue;
        };
        match tables.last_mut() {
            Some(open) if open.header == rows.header => open.rows.extend(rows.rows),
            _ => tables.push(rows),
        }
        if has_details(point) {
            appendix.extend(details(point));
        }
    }
    html! {
        @for each in &tables { (table(each)) }
        @for remark in remarks(points) { p.note { (printable(&remark)) } }
        @if !appendix.is_empty() {
            details {
                summary { "Show each point in full" }
                @for each in &appendix { (table(each)) }
            }
        }
    }
}

/// Each note and each error, once.
fn remarks(points: &[Point]) -> Vec<String> {
    let mut remarks = Vec::new();
    for point in points {
        let errors = point
            .failures()
            .into_iter()
            .map(|error| match assignments(&point.swept) {
                at if at.is_empty() => format!("Error: {}", error.message()),
                at => format!("Error at {at}: {}", error.message()),
            });
        remarks.extend(errors.chain(point.answer.notes.iter().cloned()));
    }
    let mut seen = BTreeSet::new();
    remarks.retain(|remark| seen.insert(remark.clone()));
    remarks
}

fn question(point: &Point) -> &'static str {
    match point.answer.analysis {
        "states" => "reachable markings",
        "steady" => "long-run values",
        "transient" => "values over time",
        "mtff" => "time to first failure",
        "check" => "properties",
        "simulate" => "simulation",
        other => other,
    }
}

fn is_worth_plotting(points: &[Point]) -> bool {
    let results = &points[0].answer.results;
    let varies = |outcome: &Outcome| {
        outcome.time != results[0].time || !outcome.sensitivity.is_empty() || outcome.bin.is_some()
    };
    points.len() > 1 || results.iter().any(varies)
}

/// A definition that differs between points has a row for each form, which says where it holds.
fn definitions(points: &[Point]) -> Option<Markup> {
    let mut forms: Vec<((String, String), Vec<&Point>)> = Vec::new();
    let mut positions = HashMap::new();
    let mut counts = HashMap::<String, usize>::new();
    for point in points {
        for definition in point.definitions() {
            let at = *positions
                .entry(definition)
                .or_insert_with_key(|definition| {
                    *counts.entry(definition.0.clone()).or_default() += 1;
                    forms.push((definition.clone(), Vec::new()));
                    forms.len() - 1
                });
            forms[at].1.push(point);
        }
    }
    let rows = forms.into_iter().map(|((name, text), points)| {
        let listed = points.iter().map(|point| assignments(&point.swept));
        let at = match counts[&name] {
            1 => String::new(),
            _ => Vec::from_iter(listed).join("; "),
        };
        vec![name, text, at]
    });
    (rows.len() > 0)
        .then(|| folded_table(&Table::new(&["name", "definition", "at"], rows).pruned()))
}

fn parameters(points: &[Point], last: &Point) -> Option<Markup> {
    let rows = last.answer.parameters.iter().map(|(name, value)| {
        let value = swept_range(points, name).unwrap_or_else(|| shortest(*value));
        vec![name.clone(), value]
    });
    (rows.len() > 0).then(|| folded_table(&Table::new(&["parameter", "value"], rows)))
}

/// The values that `parameter` took, if it was swept.
fn swept_range(points: &[Point], parameter: &str) -> Option<String> {
    let settings = points.iter().flat_map(|point| &point.swept);
    let mut values: Vec<_> = settings
        .filter(|(name, _)| name == parameter)
        .map(|(_, value)| *value)
        .collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    let values: Vec<_> = values.into_iter().map(shortest).collect();
    let (least, most) = (values.first()?, values.last()?);
    Some(match values.len() {
        ..=MOST_LISTED_VALUES => values.join(", "),
        count => format!("{count} values from {least} to {most}"),
    })
}

fn repetition(command: &str) -> Markup {
    html! {
        @if !command.is_empty() { (listing(command)) }
        p { "Made with kronmark " (env!("CARGO_PKG_VERSION")) "." }
    }
}

fn files(exhibits: &Exhibits) -> Markup {
    html! {
        @for (name, text) in &exhibits.files {
            h3 { (printable(name)) }
            @if text.len() <= MOST_LISTED_BYTES {
                (folded(listing(text), text.lines().count(), "lines"))
            } @else {
                p { "Its " (text.len()) " bytes are too many to be held here." }
            }
        }
    }
}

fn method(points: &[Point]) -> Markup {
    let rows = points.iter().map(|Point { swept, answer, .. }| {
        let error = answer.method.as_ref().map(|it| significant(it.error, 2));
        vec![
            assignments(swept),
            summary(answer),
            error.unwrap_or_default(),
        ]
    });
    let header = ["point", "work", "relative error"];
    html! {
        (folded_table(&Table::new(&header, rows).pruned()))
        @if let Some(solved) = points.iter().find(|point| point.answer.method.is_some()) {
            p { "The relative tolerance was " (shortest(solved.tolerance)) "." }
        }
    }
}

fn listing(text: &str) -> Markup {
    html! { pre { (Vec::from_iter(text.lines().map(printable)).join("\n")) } }
}

fn folded_table(long: &Table) -> Markup {
    folded(table(long), long.rows.len(), "rows")
}

fn folded(body: Markup, length: usize, unit: &str) -> Markup {
    if length <= MOST_UNFOLDED_LINES {
        return body;
    }
    html! { details { summary { "Show the " (length) " " (unit) } (body) } }
}

/// The writers of SVG have escaped its text.
fn figure(svg: String) -> Markup {
    html! { figure { (PreEscaped(svg)) } }
}

fn table(table: &Table) -> Markup {
    html! {
        @if let Some(caption) = &table.caption { h3 { (printable(caption)) } }
        div.table {
            table {
                @if !table.header.is_empty() {
                    tr { @for cell in &table.header { th { (printable(cell)) } } }
                }
                @for row in &table.rows {
                    "\n" tr { @for cell in row { td { (printable(cell)) } } }
                }
            }
        }
    }
}
