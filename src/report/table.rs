//! The tables of an answer, as the terminal and the page both show them.

use super::digits::{self, brief, enclosure, nines, significant, within};
use super::effects::ranked_effects;
pub use super::grid::Table;
use super::names::{assignments, describe, title};
use super::structure;
use crate::answer::{Answer, Census, Crosscheck, Outcome, Value};
use crate::api::{Marking, Point};
use crate::text::{grouped, shortest};

/// With more measures than this, a column for each is too wide.
const MOST_COLUMNS: usize = 6;
const DERIVATIVE_DIGITS: usize = 4;
const CONDITION_DIGITS: usize = 3;
const LONGEST_BAR: f64 = 32.0;
/// What stands in a narrow cell for a value that is missing.
const NO_VALUE: &str = "error";

/// Whether a [`series`] would leave something out.
pub fn has_details(point: &Point) -> bool {
    let has_more = |outcome: &Outcome| {
        !outcome.sensitivity.is_empty() || outcome.trace.is_some() || outcome.condition.is_some()
    };
    point.crosscheck.is_some()
        || !point.markings.is_empty()
        || point.answer.results.iter().any(has_more)
}

/// A point's values as rows of a table that the next point can continue, if they fit in one.
/// `open` is the header of the table so far.
pub fn series(point: &Point, open: Option<&[String]>) -> Option<Table> {
    let mut table = match &point.census {
        Some(census) if !point.swept.is_empty() => {
            let (header, row) = counts(census, brief).into_iter().unzip();
            Table {
                caption: None,
                header,
                rows: vec![row],
            }
        }
        None if point.answer.results.is_empty() => {
            let header = open?.get(point.swept.len()..)?;
            Table {
                caption: None,
                header: header.to_vec(),
                rows: vec![vec![NO_VALUE.to_owned(); header.len()]],
            }
        }
        None => grid(point)?,
        _ => return None,
    };
    let names = point.swept.iter().map(|(name, _)| name.clone());
    table.header.splice(..0, names);
    for row in &mut table.rows {
        row.splice(..0, point.swept.iter().map(|(_, value)| shortest(*value)));
    }
    Some(table)
}

/// A row for each time and a column for each measure, if they are few.
fn grid(point: &Point) -> Option<Table> {
    let results = &point.answer.results;
    let rounds: Vec<_> = results.chunk_by(|a, b| a.time == b.time).collect();
    let names = |round: &[Outcome]| Vec::from_iter(round.iter().map(|it| it.name.clone()));
    let measures = names(rounds.first()?);
    let is_grid =
        measures.len() <= MOST_COLUMNS && rounds.iter().all(|round| names(round) == measures);
    if !is_grid || (point.swept.is_empty() && rounds.len() == 1) {
        return None;
    }

    let digits = digits::supported(point.tolerance);
    let row = |round: &&[Outcome]| {
        let time = round[0].time.map(shortest);
        let values = round.iter().map(|outcome| value(outcome, digits));
        time.into_iter().chain(values).collect()
    };
    let time = results[0].time.map(|_| "time".to_owned());
    Some(Table {
        caption: None,
        header: time.into_iter().chain(measures).collect(),
        rows: rounds.iter().map(row).collect(),
    })
}

/// Everything about one point. The first table's caption says which point of a sweep it is.
pub fn details(point: &Point) -> Vec<Table> {
    let digits = digits::supported(point.tolerance);
    let mut tables = match (&point.census, &point.crosscheck, &point.error) {
        (Some(census), ..) => census_tables(census),
        (_, Some(crosscheck), _) => vec![trials(crosscheck, digits)],
        (.., Some(error)) if point.answer.results.is_empty() => {
            let row = vec![format!("{NO_VALUE}: {}", error.message())];
            vec![Table::new(&[], [row])]
        }
        _ => value_tables(point, digits),
    };
    if !point.swept.is_empty() {
        tables[0].caption = Some(assignments(&point.swept));
    }
    tables
}

fn value_tables(point: &Point, digits: usize) -> Vec<Table> {
    let answer = &point.answer;
    let results = || answer.results.iter();
    let mut tables = vec![values(answer, digits)];
    tables.extend(results().filter_map(|outcome| sensitivities(answer, outcome, digits)));
    tables.extend(results().filter_map(conditioning));
    tables.extend(results().filter_map(trace));
    if !point.markings.is_empty() {
        tables.push(likeliest(&point.markings, digits));
    }
    tables
}

fn value(outcome: &Outcome, digits: usize) -> String {
    let number = outcome.value.number();
    let shown = || {
        let near_one = outcome.complement.and_then(|lack| nines(lack, digits));
        near_one.unwrap_or_else(|| significant(number, digits))
    };
    match (outcome.value, outcome.interval, outcome.shown_bounds()) {
        (Value::Missing, ..) => NO_VALUE.to_owned(),
        (Value::Truth(truth), ..) => truth.to_string(),
        (_, Some(interval), _) => within(number, interval),
        (_, _, Some(bounds)) => format!("{} in {}", shown(), enclosure(bounds, digits + 1)),
        _ => shown(),
    }
}

fn values(answer: &Answer, digits: usize) -> Table {
    let subject = if answer.analysis == "check" {
        "property"
    } else {
        "measure"
    };
    let row = |(outcome, bar): (&Outcome, String)| {
        let value = match &outcome.error {
            Some(error) => format!("{NO_VALUE}: {}", error.message()),
            None => value(outcome, digits),
        };
        let condition = outcome
            .condition
            .map(|it| significant(it, CONDITION_DIGITS));
        vec![
            outcome.time.map(shortest).unwrap_or_default(),
            outcome.name.clone(),
            value,
            condition.unwrap_or_default(),
            bar,
        ]
    };
    let header = ["time", subject, "value", "condition", ""];
    let rows = answer.results.iter().zip(bars(&answer.results)).map(row);
    Table::new(&header, rows).pruned()
}

/// For each result, its row of a histogram, if it is in a distribution.
fn bars(results: &[Outcome]) -> Vec<String> {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let are_neighbours = |a: &Outcome, b: &Outcome| match (&a.bin, &b.bin) {
        (Some(a), Some(b)) => a.of == b.of && a.value < b.value,
        _ => false,
    };
    let mut bars = Vec::new();
    for distribution in results.chunk_by(are_neighbours) {
        let chances = || {
            distribution
                .iter()
                .map(|it| it.bin.as_ref().map_or(0.0, |_| it.value.number()))
        };
        let greatest = chances().fold(f64::MIN_POSITIVE, f64::max);
        bars.extend(chances().map(|chance| {
            let eighths = (chance / greatest * LONGEST_BAR * 8.0).round() as usize;
            "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
        }));
    }
    bars
}

fn conditioning(outcome: &Outcome) -> Option<Table> {
    let rows = (outcome.condition_by_transition.iter())
        .map(|(name, part)| vec![name.clone(), significant(*part, CONDITION_DIGITS)]);
    let table = Table::new(&["transition", "condition"], rows);
    (!table.rows.is_empty()).then(|| table.captioned(format!("Conditioning of {}", title(outcome))))
}

fn sensitivities(answer: &Answer, outcome: &Outcome, digits: usize) -> Option<Table> {
    let digits = digits.min(DERIVATIVE_DIGITS);
    let rows = ranked_effects(answer, outcome).into_iter().map(|effect| {
        let interval = outcome.sensitivity_interval(effect.parameter);
        // One that cancels has only the digits that its interval leaves it.
        let rough = interval.filter(|(low, high)| {
            (high - low) * 10f64.powi(digits as i32) > effect.derivative.abs()
        });
        let relative = (effect.relative.is_finite() && rough.is_none())
            .then(|| significant(effect.relative, digits));
        vec![
            effect.parameter.to_owned(),
            match interval {
                Some(interval) => within(effect.derivative, interval),
                None => significant(effect.derivative, digits),
            },
            relative.unwrap_or_default(),
        ]
    });
    let table = Table::new(&["parameter", "derivative", "relative effect"], rows).pruned();
    (!table.rows.is_empty()).then(|| table.captioned(format!("Sensitivity of {}", title(outcome))))
}

fn trace(outcome: &Outcome) -> Option<Table> {
    let firings = outcome.trace.as_ref()?;
    let kind = if outcome.value == Value::Truth(false) {
        "Counterexample"
    } else {
        "Witness"
    };
    let table = structure::trace(firings, &outcome.trace_markings);
    let repeats = outcome.loop_start.map(|start| match firings.len() - start {
        1 => ", whose last firing repeats for ever".to_owned(),
        count => format!(", whose last {count} firings repeat for ever"),
    });
    Some(table.captioned(format!(
        "{kind} of {}{}",
        outcome.name,
        repeats.unwrap_or_default()
    )))
}

fn likeliest(markings: &[Marking], digits: usize) -> Table {
    let row = |marking: &Marking| {
        let time = marking.time.map(shortest).unwrap_or_default();
        vec![
            time,
            (marking.complement.and_then(|lack| nines(lack, digits)))
                .unwrap_or_else(|| significant(marking.probability, digits)),
            describe(marking),
        ]
    };
    Table::new(
        &["time", "probability", "marking"],
        markings.iter().map(row),
    )
    .pruned()
}

fn counts(census: &Census, write: fn(&str) -> String) -> Vec<(String, String)> {
    let counts = [
        ("states", census.answer.states.clone()),
        ("tangible", census.answer.tangible.clone()),
        ("deadlocks", Some(census.deadlocks.clone())),
        ("nodes", Some(census.nodes.to_string())),
        ("peak nodes", Some(census.peak_nodes.to_string())),
    ];
    counts
        .into_iter()
        .filter_map(|(title, count)| Some((title.to_owned(), write(&count?))))
        .collect()
}

fn census_tables(census: &Census) -> Vec<Table> {
    let facts = counts(census, grouped)
        .into_iter()
        .map(|(title, count)| vec![title, count]);
    let mut tables = vec![Table::new(&[], facts)];
    tables.extend(structure::census_tables(census));
    tables
}

fn trials(crosscheck: &Crosscheck, digits: usize) -> Table {
    let measures = crosscheck
        .answer
        .results
        .iter()
        .map(|outcome| outcome.name.as_str());
    let header: Vec<_> = ["storage", "solver", "iterations", "seconds"]
        .into_iter()
        .chain(measures)
        .collect();
    let mut table = Table::new(&header, []);
    for trial in &crosscheck.trials {
        let mut row = vec![trial.storage.to_string(), trial.solver.to_string()];
        match &trial.answer {
            Ok(answer) => {
                row.push(
                    answer
                        .method
                        .as_ref()
                        .map_or(0, |method| method.iterations)
                        .to_string(),
                );
                row.push(format!("{:.3}", answer.timings.solve.as_secs_f64()));
                row.extend(answer.results.iter().map(|outcome| value(outcome, digits)));
            }
            Err(error) => row.push(format!("no answer: {}", error.message())),
        }
        table.rows.push(row);
    }
    let spreads = (crosscheck.answer.results.iter()).map(|outcome| {
        outcome
            .spread
            .map(|it| significant(it, 2))
            .unwrap_or_default()
    });
    table.rows.push(
        ["spread", "", "", ""]
            .map(String::from)
            .into_iter()
            .chain(spreads)
            .collect(),
    );
    table
}
