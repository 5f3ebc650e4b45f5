//! The tables about a net's structure and its firing sequences.

use hashbrown::{HashMap, HashSet};

use super::grid::Table;
use super::names::braced;
use crate::answer::{Census, Invariant, Tokens};

/// A longer table is cut short; JSON has all of it.
const MOST_ROWS: usize = 20;
/// A marking with more places than this is shown by its changes.
const MOST_PLACES_IN_A_ROW: usize = 10;

/// Those that have something to say, the most urgent first.
pub fn census_tables(census: &Census) -> Vec<Table> {
    let way = census.deadlock_trace.as_ref().map(|firings| {
        trace(firings, &census.deadlock_markings).captioned("A way to a deadlock".into())
    });
    let dead = census
        .dead_transitions
        .iter()
        .map(|name| vec![name.clone()]);
    let bounds = census.place_bounds.iter();
    let bounds = bounds
        .map(|(place, (least, most))| vec![place.clone(), least.to_string(), most.to_string()]);
    let invariants = census
        .invariants
        .iter()
        .map(|invariant| vec![equation(invariant)]);
    let components = census.partition.iter().enumerate();
    let components = components.map(|(at, places)| vec![(at + 1).to_string(), places.join(", ")]);
    let lists = [
        shortened(&[], dead, "transitions").captioned("Transitions that never fire".into()),
        shortened(&["place", "least", "most"], bounds, "places"),
        shortened(&[], invariants, "invariants").captioned("Place invariants".into()),
        shortened(&["component", "places"], components, "components"),
    ];
    way.into_iter()
        .chain(lists)
        .filter(|table| !table.rows.is_empty())
        .collect()
}

fn shortened(
    header: &[&str],
    rows: impl ExactSizeIterator<Item = Vec<String>>,
    things: &str,
) -> Table {
    let count = rows.len();
    let mut table = Table::new(header, rows.take(MOST_ROWS));
    if count > MOST_ROWS {
        let mut last = vec![String::new(); table.rows[0].len()];
        last[0] = format!("... {count} {things} in all");
        table.rows.push(last);
    }
    table
}

fn equation(invariant: &Invariant) -> String {
    let term = |(place, weight): &(String, i64)| match weight {
        1 => place.clone(),
        _ => format!("{weight}*{place}"),
    };
    let terms: Vec<_> = invariant.weights.iter().map(term).collect();
    format!("{} = {}", terms.join(" + "), invariant.total)
}

/// The `firings`, each run of equal ones with the marking that it leads to. Without `markings` it
/// is one line.
pub fn trace(firings: &[String], markings: &[Tokens]) -> Table {
    let runs = firings.chunk_by(|a, b| a == b);
    let label = |run: &[String]| match run {
        [once] => once.clone(),
        _ => format!("{} ({} times)", run[0], run.len()),
    };
    let Some(initial) = markings.first() else {
        return Table::new(&[], [vec![Vec::from_iter(runs.map(label)).join(", ")]]);
    };
    let is_wide = markings
        .iter()
        .any(|marking| marking.len() > MOST_PLACES_IN_A_ROW);
    let mut table = Table::new(
        &["fire", "marking"],
        [vec!["(start)".into(), braced(initial)]],
    );
    if is_wide {
        table = Table::new(&["fire", "changes"], []);
    }
    let mut at = 0;
    for run in runs {
        let (before, after) = (&markings[at], &markings[at + run.len()]);
        let shown = if is_wide {
            changes(before, after)
        } else {
            after.clone()
        };
        table.rows.push(vec![label(run), braced(&shown)]);
        at += run.len();
    }
    if table.rows.is_empty() {
        table = Table::new(&[], [vec!["the initial marking".into()]]);
    }
    table
}

/// The places that are emptied, and then those that get another number of tokens.
fn changes(before: &Tokens, after: &Tokens) -> Tokens {
    let old: HashMap<_, _> = before
        .iter()
        .map(|(place, tokens)| (place, tokens))
        .collect();
    let kept: HashSet<_> = after.iter().map(|(place, _)| place).collect();
    let emptied = before.iter().filter(|(place, _)| !kept.contains(place));
    let changed = after
        .iter()
        .filter(|(place, tokens)| old.get(place) != Some(&tokens));
    emptied
        .map(|(place, _)| (place.clone(), 0))
        .chain(changed.cloned())
        .collect()
}
