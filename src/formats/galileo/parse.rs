//! The statements of a Galileo file.

use std::ops::Range;

use hashbrown::HashMap;

use crate::error::Result;
use crate::formats::SourceFile;
use crate::formats::suggestions::unknown;

const QUOTES: [char; 3] = ['"', '“', '”'];

#[derive(Clone)]
pub struct Word<'a> {
    pub text: &'a str,
    pub span: Range<usize>,
    is_quoted: bool,
}

impl Word<'_> {
    fn is(&self, symbol: &str) -> bool {
        !self.is_quoted && self.text.eq_ignore_ascii_case(symbol)
    }
}

#[derive(Clone)]
pub enum GateKind<'a> {
    /// It fails with so many of its inputs.
    Voting(usize),
    Pand {
        is_inclusive: bool,
    },
    Por {
        is_inclusive: bool,
    },
    /// With the dormancy of an event that gives none.
    Spare(Option<f64>),
    /// With its probability, unless it is certain.
    Dependency(Option<Word<'a>>),
    Sequence,
    Mutex,
    /// It ends each repair, and then serves the highest `prio`, or else the first to have failed.
    RepairUnit {
        by_priority: bool,
    },
    /// With its stages and the rate of each, or else its period.
    Inspection(Option<i64>, Word<'a>),
}

impl GateKind<'_> {
    pub fn has_output(&self) -> bool {
        matches!(
            self,
            Self::Voting(_) | Self::Pand { .. } | Self::Por { .. } | Self::Spare(_)
        )
    }
}

pub enum Declared<'a> {
    Event(HashMap<String, Word<'a>>),
    Gate(Word<'a>, Vec<Word<'a>>),
}

#[derive(Default)]
pub struct Statements<'a> {
    pub top: Option<Word<'a>>,
    pub parameters: Vec<Word<'a>>,
    pub elements: Vec<(Word<'a>, Declared<'a>)>,
}

fn words(source: &SourceFile) -> Result<Vec<Word<'_>>> {
    let (mut rest, mut words) = (source.text().trim_start(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let unclosed = |what| {
            source.fault(
                format!("this {what} is not closed"),
                &source.span_of(&rest[..first.len_utf8()]),
            )
        };
        let mut take = |text, is_quoted| {
            let span = source.span_of(text);
            words.push(Word {
                text,
                span,
                is_quoted,
            });
        };
        rest = if rest.starts_with("//") {
            rest.split_once('\n').map_or("", |it| it.1)
        } else if let Some(comment) = rest.strip_prefix("/*") {
            comment
                .split_once("*/")
                .ok_or_else(|| unclosed("comment"))?
                .1
        } else if let Some(quoted) = rest.strip_prefix(QUOTES) {
            let closed = quoted.split_once(QUOTES).filter(|it| !it.0.contains('\n'));
            let (name, after) = closed.ok_or_else(|| unclosed("name"))?;
            take(name, true);
            after
        } else {
            let ends = |&(at, letter): &(usize, char)| {
                let is_comment = rest[at..].starts_with("//") || rest[at..].starts_with("/*");
                let is_equals = letter == '=' && !rest[..at].ends_with('<');
                letter.is_whitespace()
                    || letter == ';'
                    || QUOTES.contains(&letter)
                    || is_equals
                    || is_comment
            };
            let end = rest.char_indices().find(ends).map_or(rest.len(), |it| it.0);
            let (word, after) = rest.split_at(end.max(first.len_utf8()));
            take(word, false);
            after
        }
        .trim_start();
    }
    Ok(words)
}

pub fn statements(source: &SourceFile) -> Result<Statements<'_>> {
    let mut all = Statements::default();
    for statement in words(source)?.split(|word| word.is(";")) {
        match statement {
            [] => {}
            [keyword, name] if keyword.is("toplevel") => {
                if all.top.replace(name.clone()).is_some() {
                    return Err(source.fault("there is a `toplevel` already", &keyword.span));
                }
            }
            [keyword, name] if keyword.is("param") => all.parameters.push(name.clone()),
            [keyword, _, next, ..] if keyword.is("toplevel") || keyword.is("param") => {
                return Err(source.fault("expected `;`", &next.span));
            }
            [name, key, equals, ..] if equals.is("=") && !key.is("pdep") => {
                all.elements.push((
                    name.clone(),
                    Declared::Event(keys(source, &statement[1..])?),
                ));
            }
            [name, kind, inputs @ ..] => all
                .elements
                .push((name.clone(), Declared::Gate(kind.clone(), inputs.to_vec()))),
            [name] => {
                return Err(
                    source.fault("expected a gate with its inputs, or `lambda=`", &name.span)
                );
            }
        }
    }
    Ok(all)
}

fn keys<'a>(source: &SourceFile, words: &[Word<'a>]) -> Result<HashMap<String, Word<'a>>> {
    const KEYS: [&str; 14] = [
        "lambda", "dorm", "prob", "phases", "repair", "interval", "shape", "rate", "mean",
        "stddev", "cov", "res", "repl", "prio",
    ];
    let mut keys = HashMap::new();
    for pair in words.chunks(3) {
        let ([key, _, value], true) = (pair, pair.get(1).is_some_and(|it| it.is("="))) else {
            return Err(source.fault("expected `key=value` or `;`", &pair[0].span));
        };
        let name = key.text.to_ascii_lowercase();
        if !KEYS.contains(&name.as_str()) {
            return Err(source.locate(unknown("key", key.text, KEYS), &key.span));
        }
        if keys.insert(name, value.clone()).is_some() {
            return Err(source.fault(format!("`{}` is given twice", key.text), &key.span));
        }
    }
    Ok(keys)
}

/// That of a gate with these `inputs`, from which it takes the probability of a `pdep`.
pub fn gate_kind<'a>(
    source: &SourceFile,
    word: &Word<'a>,
    inputs: &mut Vec<Word<'a>>,
) -> Result<GateKind<'a>> {
    const KINDS: [&str; 13] = [
        "and", "or", "pand", "por", "csp", "wsp", "hsp", "fdep", "pdep", "seq", "mutex", "ru_f",
        "ru_p",
    ];
    let (name, count) = (word.text.to_ascii_lowercase(), inputs.len());
    let fault = |message: String| Err(source.fault(message, &word.span));
    let ordering = |gate: &str| match name.strip_prefix(gate)? {
        "" | "-incl" | "-inc" | "<=" => Some(true),
        "-excl" | "-ex" | "<" => Some(false),
        _ => None,
    };
    let number = |text: &str| text.parse::<usize>().ok();
    let kind = match name.as_str() {
        "and" => GateKind::Voting(count),
        "or" => GateKind::Voting(1),
        "csp" => GateKind::Spare(Some(0.0)),
        "hsp" => GateKind::Spare(Some(1.0)),
        "wsp" | "spare" => GateKind::Spare(None),
        "fdep" => GateKind::Dependency(None),
        "pdep" if count > 2 && inputs[0].is("=") => GateKind::Dependency(inputs.drain(..2).nth(1)),
        "pdep" => {
            return fault("write `pdep=PROBABILITY`, the trigger and the dependent events".into());
        }
        "seq" => GateKind::Sequence,
        "mutex" => GateKind::Mutex,
        "ru_f" | "ru_p" => GateKind::RepairUnit {
            by_priority: name == "ru_p",
        },
        "ru" | "ru_nd" => {
            return fault(format!(
                "`{name}` leaves the order of repair open; `ru_f` serves the first to have failed, and `ru_p` the highest `prio`"
            ));
        }
        _ if let Some(is_inclusive) = ordering("pand") => GateKind::Pand { is_inclusive },
        _ if let Some(is_inclusive) = ordering("por") => GateKind::Por { is_inclusive },
        _ if let Some(needed) = name.strip_prefix("vot").and_then(number) => {
            GateKind::Voting(needed)
        }
        _ if let Some((needed, all)) = name
            .split_once("of")
            .and_then(|it| number(it.0).zip(number(it.1))) =>
        {
            if all != count {
                return fault(format!("`{name}` needs {all} inputs, and has {count}"));
            }
            GateKind::Voting(needed)
        }
        _ if let Some((stages, _)) = name
            .split_once("insp")
            .filter(|it| it.0.is_empty() || number(it.0) > Some(0)) =>
        {
            let text = &word.text[stages.len() + "insp".len()..];
            let span = source.span_of(text);
            GateKind::Inspection(
                stages.parse().ok(),
                Word {
                    text,
                    span,
                    is_quoted: false,
                },
            )
        }
        _ => return Err(source.locate(unknown("gate", word.text, KINDS), &word.span)),
    };
    match kind {
        _ if inputs.is_empty() => fault("this gate has no inputs".into()),
        GateKind::Voting(needed) if !(1..=count).contains(&needed) => {
            fault(format!("`{name}` cannot count {needed} of {count} inputs"))
        }
        kind => Ok(kind),
    }
}
