//! Texts that stand for several measures: `queue[*]`, and `distribution(queue)`.

use hashbrown::HashSet;

use super::request::{Request, title};
use crate::answer::{Bin, Outcome};
use crate::error::{Error, Result};
use crate::formats::Loaded;
use crate::model::{Expr, Measure, Op, Variable};

const IMPORTANCE: &str = "importance";
const ANY_INDEX: &str = "[*]";
/// Each value is a measure of its own, with its own accuracy and its own cost.
const MOST_BINS: i64 = 2000;

/// Where the tokens of a place lie in the reachable markings, or why that is not known.
pub(super) type Ranges = Result<Vec<(i64, i64)>>;

/// Whether [`read`] may need the ranges, which take an exploration.
pub(super) fn needs_ranges(text: &str) -> bool {
    distribution_arguments(text).is_some_and(|(_, span)| span.is_none())
}

/// The measures that `text` stands for. What can be read as one measure is one.
pub(super) fn read(text: &str, loaded: &Loaded, ranges: &Ranges) -> Vec<Request> {
    let error = match loaded.measure(text) {
        Ok(measure) => return vec![measure.into()],
        Err(error) => error,
    };
    if let (IMPORTANCE, importances @ [_, ..]) = (text.trim(), &loaded.importances()[..]) {
        return importances.iter().cloned().map(Request::from).collect();
    }
    let members = members(text, loaded);
    if !members.is_empty() {
        let read_member = |text: &String| read(text, loaded, ranges);
        return members.iter().flat_map(read_member).collect();
    }
    let requests = match distribution_arguments(text) {
        Some((subject, span)) => bins(title(text), subject, span, loaded, ranges),
        None if text.contains(ANY_INDEX) => Err(error
            .with_help("`[*]` must follow the name of indexed places, transitions or measures")),
        None => Err(error),
    };
    requests.unwrap_or_else(|error| vec![Request::refused(text, error)])
}

/// Puts the importances at each time in descending order.
pub(super) fn rank_importances(results: &mut [Outcome]) {
    let is_one = |it: &Outcome| {
        it.name
            .strip_prefix(IMPORTANCE)
            .is_some_and(|it| it.starts_with('('))
    };
    for run in results.chunk_by_mut(|a, b| is_one(a) && is_one(b) && a.time == b.time) {
        let size = |it: &Outcome| it.value.number().max(f64::NEG_INFINITY);
        run.sort_by(|a, b| size(b).total_cmp(&size(a)));
    }
}

/// `text` once for each first index that its first family has. A family's bare name is all of it.
fn members(text: &str, loaded: &Loaded) -> Vec<String> {
    let is_in_name = |letter: char| letter.is_alphanumeric() || "_.[]-".contains(letter);
    let Some((before, _)) = untitled(text).split_once(ANY_INDEX) else {
        let name = text.trim();
        return indices(name, loaded)
            .iter()
            .map(|index| format!("{name}[{index}]"))
            .collect();
    };
    // In `a-b[*]` and `x[b[*]]` the family is a shorter ending than all that may be a name.
    let word = &before[before.trim_end_matches(is_in_name).len()..];
    let starts = word.match_indices(['-', '[']).map(|(at, _)| at + 1);
    let mut candidates = [0]
        .into_iter()
        .chain(starts)
        .map(|at| indices(&word[at..], loaded));
    let indices = candidates.find(|it| !it.is_empty()).unwrap_or_default();
    indices
        .iter()
        .map(|index| with_index(text, index))
        .collect()
}

/// The indices that follow `family` in the model's names, in the model's order.
fn indices<'a>(family: &str, loaded: &'a Loaded) -> Vec<&'a str> {
    let model = &loaded.model;
    let places = model.variables.iter().map(|it| &it.name);
    let measures = model.measures.iter().map(|it| &it.name);
    let transitions = model.events.iter().map(|it| &it.name);
    let index = |name: &'a String| {
        Some(
            name.strip_prefix(family)?
                .strip_prefix('[')?
                .split_once(']')?
                .0,
        )
    };
    let mut seen = HashSet::new();
    (places.chain(measures).chain(transitions))
        .filter_map(index)
        .filter(|&index| loaded.is_index(index) && seen.insert(index))
        .collect()
}

/// Fills the first `[*]` of every name, and adds the index to the title.
fn with_index(text: &str, index: &str) -> String {
    let mut filled = title(text).map_or(String::new(), |title| format!("\"{title}[{index}]\":"));
    let mut pieces = untitled(text).split(ANY_INDEX);
    filled += pieces.next().unwrap_or_default();
    let mut is_first_of_name = true;
    for piece in pieces {
        filled += &format!("[{}]{piece}", if is_first_of_name { index } else { "*" });
        is_first_of_name = !piece.is_empty();
    }
    filled
}

fn untitled(text: &str) -> &str {
    let parts = title(text).and(text.split_once(':'));
    parts.map_or(text, |(_, expression)| expression)
}

type BinRange<'a> = (&'a str, &'a str);

/// The parts of `[NAME:] distribution(SUBJECT[, FROM..TO])`.
fn distribution_arguments(text: &str) -> Option<(&str, Option<BinRange<'_>>)> {
    let brackets = untitled(text)
        .trim()
        .strip_prefix("distribution")?
        .trim_start();
    let arguments = brackets.strip_prefix('(')?.strip_suffix(')')?;
    let mut depth = 0;
    let is_separator = |letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == ',' && depth == 0
    };
    Some(match arguments.split_once(is_separator) {
        Some((subject, span)) => (subject.trim(), Some(span.split_once("..")?)),
        None => (arguments.trim(), None),
    })
}

/// The probability that `subject` has each value.
fn bins(
    title: Option<&str>,
    subject: &str,
    span: Option<BinRange>,
    loaded: &Loaded,
    ranges: &Ranges,
) -> Result<Vec<Request>> {
    let expr = loaded.measure(subject)?.expr;
    let ask_for_span = |error: Error| {
        error.with_help(format!(
            "say which values, as in `distribution({subject}, 0..20)`"
        ))
    };
    let (least, most) = match (span, &expr, ranges) {
        (Some((from, to)), ..) => (whole_number(from, loaded)?, whole_number(to, loaded)?),
        (None, Expr::Var(place), Ok(ranges)) => ranges[place.index()],
        (None, Expr::Var(place), Err(unknown)) => match loaded.model.variables[place.index()].range
        {
            (_, Variable::UNLIMITED) => return Err(ask_for_span(unknown.clone())),
            declared => declared,
        },
        (None, ..) => {
            return Err(ask_for_span(Error::input(format!(
                "`{subject}` is not a place"
            ))));
        }
    };
    let count = most - least + 1;
    if count < 1 {
        return Err(Error::input(format!(
            "there is no value in {least}..{most}"
        )));
    }
    if count > MOST_BINS {
        let message = format!("the distribution has {count} values, and the limit is {MOST_BINS}");
        return Err(ask_for_span(Error::limit(message)));
    }

    let of = title.unwrap_or(subject);
    let bin = |value: i64| Request {
        bin: Some(Bin {
            of: of.to_owned(),
            value,
        }),
        ..Request::from(Measure {
            name: format!("{of} = {value}"),
            expr: Expr::apply(Op::Eq, [expr.clone(), Expr::number(value as f64)]),
        })
    };
    Ok((least..=most).map(bin).collect())
}

fn whole_number(text: &str, loaded: &Loaded) -> Result<i64> {
    let value = loaded.measure(text)?.expr.evaluate(&|leaf| match leaf {
        Expr::Param(id) => loaded.model.parameters[id.index()].value,
        _ => f64::NAN,
    });
    if value.fract() == 0.0 && value.abs() < Variable::UNLIMITED as f64 {
        return Ok(value as i64);
    }
    Err(Error::input(format!(
        "`{}` is not a constant whole number",
        text.trim()
    )))
}
