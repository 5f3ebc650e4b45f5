//! Partition files: one component a line, or `#k` and a number of places for each component.

use std::ops::Range;

use super::{Loaded, SourceFile};
use crate::error::{Error, Result};
use crate::model::VarId;

impl Loaded {
    /// The components that `file` lists. Together they hold every variable once.
    pub fn partition(&self, file: &SourceFile) -> Result<Vec<Vec<VarId>>> {
        let lines = file.text().lines().map(str::trim);
        let lines: Vec<_> = lines
            .filter(|line| !line.is_empty() && !line.starts_with("//"))
            .collect();
        match lines[..] {
            [mark, ref rest @ ..] if mark.eq_ignore_ascii_case("#k") => match rest {
                [size] if let Ok(size @ 1..) = size.parse() => {
                    let all: Vec<_> = (0..self.model.variables.len() as u32).map(VarId).collect();
                    Ok(all.chunks(size).map(<[VarId]>::to_vec).collect())
                }
                _ => Err(file.fault(
                    "one line must follow, with the places in a component",
                    &file.span_of(mark),
                )),
            },
            _ => self.listed_components(file, &lines),
        }
    }

    /// One place, or all the colours of a coloured one.
    fn places_called(&self, name: &str) -> Result<Range<u32>> {
        match self.names.totals.get(name) {
            Some(places) => Ok(places.clone()),
            None => self
                .names
                .places
                .get("place", name)
                .map(|&VarId(id)| id..id + 1),
        }
    }

    fn listed_components(&self, file: &SourceFile, lines: &[&str]) -> Result<Vec<Vec<VarId>>> {
        let mut is_listed = vec![false; self.model.variables.len()];
        let mut components = Vec::new();
        for line in lines {
            let mut component = Vec::new();
            for name in fields(line) {
                let span = file.span_of(name);
                for place in self
                    .places_called(name)
                    .map_err(|error| file.locate(error, &span))?
                {
                    if std::mem::replace(&mut is_listed[place as usize], true) {
                        return Err(
                            file.fault(format!("`{name}` is in the partition twice"), &span)
                        );
                    }
                    component.push(VarId(place));
                }
            }
            components.extend(Some(component).filter(|component| !component.is_empty()));
        }
        match is_listed.iter().position(|is_listed| !is_listed) {
            None => Ok(components),
            Some(place) => {
                let name = &self.model.variables[place].name;
                Err(Error::input(format!(
                    "the partition in `{}` leaves out `{name}`",
                    file.origin()
                )))
            }
        }
    }
}

/// The names on a line. Quotes may hold one with a comma.
fn fields(line: &str) -> impl Iterator<Item = &str> {
    const QUOTES: [char; 3] = ['"', '“', '”'];
    let mut is_quoted = false;
    let fields = line.split(move |letter| {
        is_quoted ^= QUOTES.contains(&letter);
        letter == ',' && !is_quoted
    });
    fields
        .map(|field| field.trim().trim_matches(QUOTES))
        .filter(|field| !field.is_empty())
}
