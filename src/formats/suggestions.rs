//! What a misspelt name probably meant.

use crate::error::Error;

pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let error = Error::input(format!("unknown {what} `{name}`"));
    match nearest(name, known) {
        Some(other) => error.with_help(format!("did you mean `{other}`?")),
        None => error,
    }
}

/// The known name that is fewest edits away, if it is close enough to be a slip.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST: usize = 100;
    if name.len() > LONGEST {
        return None;
    }
    let (name, allowed) = (name.to_lowercase(), name.len().div_ceil(3));
    let distance = |other: &str| match other.strip_prefix(&name) {
        Some(rest) if rest.starts_with('[') => Some(1),
        _ if other.len().abs_diff(name.len()) > allowed => None,
        _ => Some(strsim::osa_distance(&name, other)).filter(|&edits| edits <= allowed),
    };
    let close = known
        .into_iter()
        .filter_map(|other| Some((distance(&other.to_lowercase())?, other)));
    close.min().map(|(_, other)| other)
}
