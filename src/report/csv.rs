//! CSV with one row for each value, so that the columns stay the same along a sweep.

use super::names::describe;
use crate::answer::{Answer, Outcome, Value};
use crate::api::Point;
use crate::text::inert;
use crate::text::shortest;

const VALUE_COLUMNS: [&str; 6] = ["time", "measure", "value", "low", "high", "derivative_by"];
const CENSUS_COLUMNS: [&str; 5] = ["states", "tangible", "deadlocks", "nodes", "peak_nodes"];
const TRIAL_COLUMNS: [&str; 6] = [
    "storage",
    "solver",
    "measure",
    "value",
    "iterations",
    "seconds",
];

fn optional(number: Option<f64>) -> String {
    number.map(shortest).unwrap_or_default()
}

pub(super) fn rows(point: &Point, with_header: bool) -> String {
    let (columns, rows) = table(point);
    let names = point.swept.iter().map(|(name, _)| inert(name));
    let header = names.chain(columns.into_iter().map(String::from)).collect();
    let settings = || point.swept.iter().map(|(_, value)| shortest(*value));
    let rows = rows
        .into_iter()
        .map(|row| settings().chain(row).collect::<Vec<_>>());
    let mut text = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut text);
    for record in with_header.then_some(header).into_iter().chain(rows) {
        writer
            .write_record(record)
            .expect("the rows are of one length, and go to memory");
    }
    drop(writer);
    String::from_utf8_lossy(&text).into_owned()
}

/// A point that failed has the columns of one that did not, and is empty where values are missing.
fn table(point: &Point) -> (Vec<&'static str>, Vec<Vec<String>>) {
    match point.answer.analysis {
        "states" => (CENSUS_COLUMNS.to_vec(), vec![census_row(point)]),
        "crosscheck" => (TRIAL_COLUMNS.to_vec(), trial_rows(point)),
        _ => {
            let mut columns = VALUE_COLUMNS.to_vec();
            columns.extend(point.conditioning.then_some("condition"));
            let mut rows = value_rows(point);
            for row in &mut rows {
                row.resize(columns.len(), String::new());
            }
            (columns, rows)
        }
    }
}

fn cell(value: Value) -> String {
    match value {
        Value::Number(number) => shortest(number),
        Value::Truth(truth) => truth.to_string(),
        Value::Missing => String::new(),
    }
}

fn census_row(point: &Point) -> Vec<String> {
    let Some(census) = &point.census else {
        return vec![String::new(); CENSUS_COLUMNS.len()];
    };
    let states = point.answer.states.clone().unwrap_or_default();
    vec![
        states.clone(),
        point.answer.tangible.clone().unwrap_or(states),
        census.deadlocks.clone(),
        census.nodes.to_string(),
        census.peak_nodes.to_string(),
    ]
}

fn trial_rows(point: &Point) -> Vec<Vec<String>> {
    let Some(crosscheck) = &point.crosscheck else {
        let empty = |outcome: &Outcome| {
            ["", "", &inert(&outcome.name), "", "", ""]
                .map(String::from)
                .to_vec()
        };
        return point.answer.results.iter().map(empty).collect();
    };
    let mut rows = Vec::new();
    for trial in &crosscheck.trials {
        let Ok(Answer {
            results,
            method,
            timings,
            ..
        }) = &trial.answer
        else {
            continue;
        };
        let iterations = method.as_ref().map_or(0, |method| method.iterations);
        rows.extend(results.iter().map(|outcome| {
            vec![
                trial.storage.to_string(),
                trial.solver.to_string(),
                inert(&outcome.name),
                cell(outcome.value),
                iterations.to_string(),
                shortest(timings.solve.as_secs_f64()),
            ]
        }));
    }
    rows
}

/// Each value followed by its derivatives, and then the likeliest markings. A row ends with its
/// last cell that can hold something.
fn value_rows(point: &Point) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for outcome in &point.answer.results {
        let row =
            |rest: &[String]| [&[optional(outcome.time), inert(&outcome.name)], rest].concat();
        let (low, high) = outcome.bounds.or(outcome.interval).unzip();
        rows.push(row(&[
            cell(outcome.value),
            optional(low),
            optional(high),
            String::new(),
            optional(outcome.condition),
        ]));
        for (by, derivative) in &outcome.sensitivity {
            let (low, high) = outcome.sensitivity_interval(by).unzip();
            rows.push(row(&[
                shortest(*derivative),
                optional(low),
                optional(high),
                inert(by),
            ]));
        }
    }
    for marking in &point.markings {
        rows.push(vec![
            optional(marking.time),
            inert(&describe(marking)),
            shortest(marking.probability),
        ]);
    }
    rows
}
