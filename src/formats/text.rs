//! A piece of a file: an XML attribute, an element's text, or a field of a line.

use std::ops::Range;

use super::SourceFile;
use super::syntax::{Dialect, Parser, Term};
use crate::error::{Error, Result};

/// Trimmed text that knows where it stands. It is never empty.
#[derive(Clone)]
pub struct Text<'a> {
    pub value: String,
    pub span: Range<usize>,
    source: &'a SourceFile,
}

impl<'a> Text<'a> {
    pub fn new(value: &str, span: Range<usize>, source: &'a SourceFile) -> Option<Self> {
        let value = value.trim().replace(char::is_control, " ");
        (!value.is_empty()).then_some(Self {
            value,
            span,
            source,
        })
    }

    /// `part` is a slice of the source's own text.
    pub fn within(source: &'a SourceFile, part: &str) -> Option<Self> {
        Self::new(part, source.span_of(part.trim()), source)
    }

    pub fn is(&self, word: &str) -> bool {
        self.value.eq_ignore_ascii_case(word)
    }

    pub fn truth(&self) -> Result<bool> {
        match self.value.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(self.fault(format!(
                "expected `true` or `false`, found `{:.40}`",
                self.value
            ))),
        }
    }

    pub fn parser(&self, dialect: Dialect) -> Result<Parser<'_>> {
        Parser::embedded(self.source, &self.value, self.span.clone(), dialect)
    }

    pub fn parse(&self, dialect: Dialect) -> Result<Term> {
        self.parser(dialect)?.whole_expression()
    }

    pub fn locate(&self, error: Error) -> Error {
        self.source.locate(error, &self.span)
    }

    pub fn fault(&self, message: impl Into<String>) -> Error {
        self.locate(Error::input(message))
    }
}
