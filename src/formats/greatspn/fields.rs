//! One line of a `.net` file.

use std::ops::Range;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::syntax::{Head, Term, parse_number};
use crate::formats::text::Text;

/// What is left of a line, whose fields are separated by spaces.
pub struct Fields<'a> {
    source: &'a SourceFile,
    pub rest: &'a str,
    pub line: Range<usize>,
}

impl<'a> Fields<'a> {
    /// `line` is a slice of the source's text.
    pub fn new(source: &'a SourceFile, line: &'a str) -> Self {
        Self {
            source,
            rest: line,
            line: source.span_of(line),
        }
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str> {
        let rest = self.rest.trim_start();
        let (word, after) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        self.rest = after;
        match word {
            "" => Err(self.source.fault(
                format!("expected {what}, found the end of the line"),
                &self.line,
            )),
            _ => Ok(word),
        }
    }

    pub fn number<T: FromStr>(&mut self, what: &str) -> Result<T> {
        let word = self.word(what)?;
        let fault = || {
            self.source.fault(
                format!("expected {what}, found `{word:.40}`"),
                &self.source.span_of(word),
            )
        };
        parse_number(word).ok_or_else(fault)
    }

    pub fn skip_coordinates(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.word("a coordinate").map(drop))
    }

    /// A node's name, without the tags by which nets are composed.
    pub fn name(&mut self) -> Result<&'a str> {
        let word = self.word("a name")?;
        Ok(word
            .split('|')
            .find(|part| !part.is_empty())
            .unwrap_or(word))
    }

    /// The expression that may end the line, after the layers of the drawing and its own position.
    pub fn inscription(&mut self) -> Result<Option<Text<'a>>> {
        while !self.rest.trim().is_empty() && self.number::<u32>("a layer")? != 0 {}
        if self.rest.trim().is_empty() {
            return Ok(None);
        }
        self.skip_coordinates(2)?;
        Ok(Text::within(self.source, self.rest))
    }

    pub fn fault(&self, message: impl Into<String>) -> Error {
        self.source.fault(message, &self.line)
    }

    /// The item that the file numbers from 1.
    pub fn nth<'i, T>(&self, items: &'i [T], number: usize, what: &str) -> Result<&'i T> {
        let item = items.get(number.wrapping_sub(1));
        item.ok_or_else(|| self.fault(format!("there is no {what} number {number}")))
    }

    pub fn term(&self, head: Head) -> Term {
        Term::leaf(head, self.line.clone())
    }
}
