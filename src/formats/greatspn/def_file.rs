//! The `.def` file beside a `.net`: the rates that read the marking, the measures, and the colours.

use std::path::PathBuf;

use hashbrown::HashMap;

use crate::error::Result;
use crate::formats::SourceFile;
use crate::formats::text::Text;

#[derive(Default)]
pub struct DefFile<'a> {
    /// By the transition's position, from 1.
    pub rates: HashMap<usize, Text<'a>>,
    pub measures: Vec<(String, Text<'a>)>,
    pub definitions: Vec<NamedText<'a>>,
}

/// `(name kind x y (@kind body))`
pub struct NamedText<'a> {
    pub name: &'a str,
    /// `c` for colours, `m` for a marking, `f` for an arc's function or a guard.
    pub kind: &'a str,
    pub body: Text<'a>,
}

/// Where the `.def` file of `net` is looked for, if that is a `.net` file.
pub fn def_paths(net: &SourceFile) -> Vec<PathBuf> {
    let Some(path) = net.path().filter(|_| super::is_net_file(net)) else {
        return Vec::new();
    };
    let unzipped = match path.extension() {
        Some(extension) if extension == "gz" => path.with_extension(""),
        _ => path.to_owned(),
    };
    let candidates = ["def", "DEF", "def.gz"].map(|extension| unzipped.with_extension(extension));
    candidates.into_iter().filter(|it| it != path).collect()
}

/// The file that belongs to the net, if there is one.
pub fn beside(net: &SourceFile) -> Result<Option<SourceFile>> {
    let found = def_paths(net).into_iter().find(|path| path.is_file());
    found.map(|path| SourceFile::from_path(&path)).transpose()
}

/// The text up to the next line that `ends` it, and the text from that line on.
fn split_before(text: &str, ends: impl Fn(&str) -> bool) -> (&str, &str) {
    let lines = text
        .split_inclusive('\n')
        .take_while(|line| !ends(line.trim()));
    text.split_at(lines.map(str::len).sum())
}

fn split_line(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_at(text.find('\n').unwrap_or(text.len()))
}

fn section_number(line: &str) -> Option<usize> {
    line.trim().strip_prefix('|')?.parse().ok()
}

impl<'a> DefFile<'a> {
    pub fn read(source: &'a SourceFile) -> Result<Self> {
        let mut file = Self::default();
        let rest = file.read_rates(source)?;
        let rest = file.read_measures(source, rest)?;
        file.read_definitions(source, rest)?;
        Ok(file)
    }

    /// Each rate follows its `|n`. They end at `|256` and `%`, though a transition may have that
    /// number too.
    fn read_rates(&mut self, source: &'a SourceFile) -> Result<&'a str> {
        let mut rest = source.text();
        while !rest.trim().is_empty() {
            let (header, after) = split_line(rest);
            let Some(number) = section_number(header) else {
                return Err(source.fault(
                    "expected `|` and a transition's number",
                    &source.span_of(header),
                ));
            };
            if let Some(measures) = after.trim_start().strip_prefix('%') {
                return Ok(measures);
            }
            let (rate, next) = split_before(after, |line| section_number(line).is_some());
            self.rates
                .extend(Text::within(source, rate).map(|rate| (number, rate)));
            rest = next;
        }
        Ok(rest)
    }

    /// `|name x y : measure`, until a bare `|`.
    fn read_measures(&mut self, source: &'a SourceFile, mut rest: &'a str) -> Result<&'a str> {
        while let Some(entry) = rest.trim_start().strip_prefix('|') {
            let first_line = entry.lines().next().unwrap_or_default();
            let Some(name) = first_line.split_whitespace().next() else {
                return Ok(entry);
            };
            let malformed = || {
                source.fault(
                    "expected a name, a position, `:` and a measure",
                    &source.span_of(first_line),
                )
            };
            let colon = first_line.find(':').ok_or_else(malformed)?;
            let (measure, next) = split_before(&entry[colon + 1..], |line| line.starts_with('|'));
            self.measures.push((
                name.to_owned(),
                Text::within(source, measure).ok_or_else(malformed)?,
            ));
            rest = next;
        }
        Ok(rest)
    }

    fn read_definitions(&mut self, source: &'a SourceFile, mut rest: &'a str) -> Result<()> {
        while !rest.trim().is_empty() {
            let (header, after) = split_line(rest);
            let (body, closing) = split_before(after, |line| line == "))");
            let mut words = header
                .strip_prefix('(')
                .unwrap_or_default()
                .split_whitespace();
            match (words.next(), words.next(), Text::within(source, body)) {
                (Some(name), Some(kind @ ("c" | "m" | "f")), Some(body)) if !closing.is_empty() => {
                    self.definitions.push(NamedText { name, kind, body });
                }
                _ => {
                    let message =
                        "expected `(name c`, `(name m` or `(name f`, a definition, and `))`";
                    return Err(source.fault(message, &source.span_of(header)));
                }
            }
            (_, rest) = split_line(closing);
        }
        Ok(())
    }
}
