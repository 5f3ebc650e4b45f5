//! One page that holds everything and fetches nothing, to send to a colleague.

use std::collections::{BTreeSet, HashMap};

use super::digits::{shortest, significant};
use super::names::{assignments, printable};
use super::summary::summary;
use super::table::{Table, details, has_details, series};
use super::{net, panels};
use crate::answer::Outcome;
use crate::api::{Exhibits, Point};
use crate::error::{Error, Result};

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
    let title = escape(&format!("{}: {}", exhibits.title, question(last)));

    let caption = match assignments(&last.swept) {
        at if at.is_empty() => at,
        at => format!("<p>At {}:</p>\n", escape(&at)),
    };
    let figure_of_last = |svg| format!("{caption}{}", figure(svg));
    let plots = is_worth_plotting(points).then(|| panels::plot(points).ok());
    let drawing = exhibits.dot.as_deref().and_then(net::draw);
    let convergence = last.answer.method.as_ref().and_then(panels::convergence);
    let sections = [
        ("Values", Some(html_tables(points))),
        ("Plots", plots.flatten().map(figure)),
        ("Measures", definitions(points)),
        ("Parameters", parameters(points, last)),
        ("Command", Some(repetition(command))),
        ("Model", Some(files(&exhibits))),
        ("Net", drawing.map(figure_of_last)),
        ("Method", Some(method(points))),
        ("Convergence", convergence.map(figure_of_last)),
    ];
    let sections: String = sections
        .into_iter()
        .filter_map(|(title, body)| Some(format!("<h2>{title}</h2>\n{}", body?)))
        .collect();
    Ok(format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n\
         {sections}</body>\n</html>\n"
    ))
}

/// The tables of the points, and their notes and errors, as HTML for a larger page or a notebook.
pub fn html_tables(points: &[Point]) -> String {
    let mut tables: Vec<Table> = Vec::new();
    let mut appendix = String::new();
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
            appendix.extend(details(point).iter().map(table));
        }
    }
    let mut html: String = tables.iter().map(table).chain(remarks(points)).collect();
    if !appendix.is_empty() {
        html +=
            &format!("<details><summary>Show each point in full</summary>\n{appendix}</details>\n");
    }
    html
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
    (remarks.iter())
        .filter(|&remark| seen.insert(remark))
        .map(|remark| format!("<p class=\"note\">{}</p>\n", escape(remark)))
        .collect()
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
fn definitions(points: &[Point]) -> Option<String> {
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

fn parameters(points: &[Point], last: &Point) -> Option<String> {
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

fn repetition(command: &str) -> String {
    let version = format!("<p>Made with kronmark {}.</p>\n", env!("CARGO_PKG_VERSION"));
    match command {
        "" => version,
        _ => listing(command) + &version,
    }
}

fn files(exhibits: &Exhibits) -> String {
    let file = |(name, text): &(String, String)| {
        let body = match text.len() {
            ..=MOST_LISTED_BYTES => folded(listing(text), text.lines().count(), "lines"),
            bytes => format!("<p>Its {bytes} bytes are too many to be held here.</p>\n"),
        };
        format!("<h3>{}</h3>\n{body}", escape(name))
    };
    exhibits.files.iter().map(file).collect()
}

fn method(points: &[Point]) -> String {
    let rows = points.iter().map(|Point { swept, answer, .. }| {
        let error = answer.method.as_ref().map(|it| significant(it.error, 2));
        vec![
            assignments(swept),
            summary(answer),
            error.unwrap_or_default(),
        ]
    });
    let header = ["point", "work", "relative error"];
    let mut body = folded_table(&Table::new(&header, rows).pruned());
    if let Some(solved) = points.iter().find(|point| point.answer.method.is_some()) {
        let tolerance = shortest(solved.tolerance);
        body += &format!("<p>The relative tolerance was {tolerance}.</p>\n");
    }
    body
}

fn listing(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(escape).collect();
    format!("<pre>{}</pre>\n", lines.join("\n"))
}

fn folded_table(long: &Table) -> String {
    folded(table(long), long.rows.len(), "rows")
}

fn folded(body: String, length: usize, unit: &str) -> String {
    if length <= MOST_UNFOLDED_LINES {
        return body;
    }
    format!("<details><summary>Show the {length} {unit}</summary>\n{body}</details>\n")
}

fn figure(svg: String) -> String {
    format!("<figure>\n{svg}</figure>\n")
}

fn table(table: &Table) -> String {
    let row = |tag: &str, cells: &[String]| {
        let cells: String = cells
            .iter()
            .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
            .collect();
        if cells.is_empty() {
            cells
        } else {
            format!("<tr>{cells}</tr>\n")
        }
    };
    let caption = table
        .caption
        .as_ref()
        .map(|caption| format!("<h3>{}</h3>\n", escape(caption)));
    let rows: String = table.rows.iter().map(|cells| row("td", cells)).collect();
    let header = row("th", &table.header);
    let body = format!("<div class=\"table\"><table>\n{header}{rows}</table></div>\n");
    caption.unwrap_or_default() + &body
}

/// For text between tags. No name ever goes into an attribute.
fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
