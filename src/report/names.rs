//! What things are called in tables and pictures. Users' text stays text.

use crate::answer::Outcome;
use crate::api::Marking;
use crate::text::{printable, shortest};

/// Such as `N = 3, rate = 0.5`.
pub fn assignments(values: &[(String, f64)]) -> String {
    let parts: Vec<_> = values
        .iter()
        .map(|(name, value)| format!("{name} = {}", shortest(*value)))
        .collect();
    parts.join(", ")
}

/// Such as `{up = 1, queue = 4}`.
pub fn describe(marking: &Marking) -> String {
    braced(&marking.tokens)
}

pub fn braced(tokens: &[(String, i64)]) -> String {
    let parts: Vec<_> = (tokens.iter())
        .map(|(place, tokens)| format!("{place} = {tokens}"))
        .collect();
    format!("{{{}}}", parts.join(", "))
}

/// A value's name, with its time if it has one.
pub fn title(outcome: &Outcome) -> String {
    match outcome.time {
        Some(time) => format!("{} at time {}", outcome.name, shortest(time)),
        None => outcome.name.clone(),
    }
}

pub fn clipped(text: &str, letters: usize) -> String {
    let text = printable(text);
    match text.char_indices().nth(letters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}
