//! A cursor over tokens, on which the grammars of expressions, `.spn` and PRISM are written.

use std::ops::Range;

use hashbrown::HashSet;

use super::lexer::{COMMENTS, Kind, Token, tokenize, unescape};
use super::{Dialect, Head, Term};
use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::limits::{NESTING, too_deep};

pub struct Parser<'a> {
    source: &'a SourceFile,
    pub(super) dialect: Dialect,
    tokens: Vec<Token<'a>>,
    position: usize,
    depth: usize,
    /// In `F<=T (a | b)` the bound `T` is no function.
    pub(super) in_time_bound: bool,
    /// Within a path formula (LTL), its operators may stand wherever a condition can.
    pub(super) in_path: bool,
    /// GreatSPN's coloured places and constants: only by them does `S - 2<x>` differ from
    /// `N - 2<x>`.
    pub multisets: Option<&'a HashSet<String>>,
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a SourceFile, dialect: Dialect) -> Result<Self> {
        Self::embedded(source, source.text(), 0..source.text().len(), dialect)
    }

    /// Parses `text`, which was decoded from the bytes `span` of an XML file.
    pub fn embedded(
        source: &'a SourceFile,
        text: &'a str,
        span: Range<usize>,
        dialect: Dialect,
    ) -> Result<Self> {
        // Where entities were replaced, positions are lost, and errors point at the whole span.
        let offset = source.text()[span.clone()]
            .find(text)
            .map(|at| span.start + at);
        let place =
            |own: &Range<usize>| offset.map_or(span.clone(), |at| at + own.start..at + own.end);
        let mut tokens =
            tokenize(text, dialect).map_err(|(error, at)| source.locate(error, &place(&at)))?;
        tokens
            .iter_mut()
            .for_each(|token| token.span = place(&token.span));
        Ok(Self {
            source,
            dialect,
            tokens,
            position: 0,
            depth: 0,
            in_time_bound: false,
            in_path: false,
            multisets: None,
        })
    }

    pub fn peek(&self) -> &Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(&self, count: usize) -> &Token<'a> {
        &self.tokens[(self.position + count).min(self.tokens.len() - 1)]
    }

    pub(super) fn previous(&self) -> &Token<'a> {
        &self.tokens[self.position.saturating_sub(1)]
    }

    /// A place to [rewind](Self::rewind) to. Later places are greater.
    pub fn mark(&self) -> usize {
        self.position
    }

    pub fn rewind(&mut self, mark: usize) {
        self.position = mark;
    }

    /// The symbol or the unquoted name `count` tokens ahead, or else nothing.
    pub fn word(&self, count: usize) -> &'a str {
        let token = self.ahead(count);
        if matches!(token.kind, Kind::Name | Kind::Symbol) {
            token.text
        } else {
            ""
        }
    }

    pub fn at(&self, word: &str) -> bool {
        self.word(0) == word
    }

    pub fn at_end(&self) -> bool {
        self.peek().kind == Kind::End
    }

    pub fn advance(&mut self) -> Token<'a> {
        let token = self.peek().clone();
        self.position += usize::from(token.kind != Kind::End);
        token
    }

    pub fn eat(&mut self, word: &str) -> bool {
        let found = self.at(word);
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, word: &str) -> Result<()> {
        if self.eat(word) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{word}`")))
        }
    }

    /// A name, quoted or not, without indices.
    pub fn identifier(&mut self) -> Result<(String, Range<usize>)> {
        let name = match self.peek() {
            Token {
                kind: Kind::Name,
                text,
                ..
            } => (*text).to_owned(),
            Token {
                kind: Kind::Quoted,
                text,
                ..
            } if !text.is_empty() => unescape(text),
            _ => return Err(self.expected("a name")),
        };
        Ok((name, self.advance().span))
    }

    /// The `NAME:` that a measure or a property may begin with.
    pub fn title(&mut self) -> Result<Option<String>> {
        if self.word(1) != ":" {
            return Ok(None);
        }
        let (name, _) = self.identifier()?;
        self.advance();
        Ok(Some(name))
    }

    /// One or more of `item`, separated by commas.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// What `parse` reads, after `word`, if that comes next.
    pub fn after<T>(
        &mut self,
        word: &str,
        parse: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(word).then(|| parse(self)).transpose()
    }

    /// Runs `parse` one level deeper.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == NESTING {
            return Err(self.locate(too_deep()));
        }
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    pub fn start(&self) -> usize {
        self.peek().span.start
    }

    /// The bytes from `start` to the end of the last token taken.
    pub fn since(&self, start: usize) -> Range<usize> {
        start..self.previous().span.end.max(start)
    }

    /// A term that began at `start` and ends here.
    pub fn term(&self, head: Head, operands: Vec<Term>, start: usize) -> Result<Term> {
        let term = Term::new(head, operands, self.since(start));
        if term.depth > NESTING {
            return Err(self.locate(too_deep()));
        }
        Ok(term)
    }

    /// Takes the token `count` ahead for another symbol.
    pub(super) fn respell(&mut self, count: usize, symbol: &'static str) {
        self.tokens[self.position + count].text = symbol;
    }

    /// A number that the syntax implies.
    pub fn implied(&self, value: f64) -> Term {
        Term::leaf(Head::Number(value), self.previous().span.clone())
    }

    /// Whether the token `count` ahead is a comma with a number close on each side.
    pub fn at_decimal_comma(&self, count: isize) -> bool {
        let first = self.position.checked_add_signed(count - 1);
        matches!(first.and_then(|first| self.tokens.get(first..first + 3)), Some([whole, comma, fraction])
            if (whole.kind, comma.text, fraction.kind) == (Kind::Number, ",", Kind::Number)
                && comma.attached && fraction.attached)
    }

    pub fn locate(&self, error: Error) -> Error {
        self.source.locate(error, &self.peek().span)
    }

    pub fn fault(&self, message: impl Into<String>, span: &Range<usize>) -> Error {
        self.source.fault(message, span)
    }

    pub fn unsupported(&self, what: &str) -> Error {
        self.locate(Error::input(format!("{what} not supported")))
    }

    pub fn decimal_comma(&self) -> Error {
        self.locate(Error::input("this looks like a decimal comma"))
            .with_help(
                "write numbers with a decimal point, and put a space after a comma that separates",
            )
    }

    pub fn expected(&self, what: &str) -> Error {
        if self.at_decimal_comma(0) || self.at_decimal_comma(-1) {
            return self.decimal_comma();
        }
        let found = match self.peek() {
            Token {
                kind: Kind::Newline,
                ..
            } => "the end of the line".to_owned(),
            Token {
                kind: Kind::End, ..
            } => "the end".to_owned(),
            Token {
                kind: Kind::Quoted,
                text,
                ..
            } => format!("`\"{text:.40}\"`"),
            Token { text, .. } => format!("`{text:.40}`"),
        };
        self.with_advice(self.locate(Error::input(format!("expected {what}, found {found}"))))
    }

    /// Adds help where the next token shows a habit from another language.
    pub fn with_advice(&self, error: Error) -> Error {
        if !matches!(self.dialect, Dialect::Spn | Dialect::Query) {
            return error;
        }
        let is_after =
            |word: &str| self.position > 0 && self.previous().text.eq_ignore_ascii_case(word);
        let help = match (self.word(0).to_ascii_lowercase().as_str(), self.word(1)) {
            ("and", _) => "write `&` for \"and\"",
            ("or", _) => "write `|` for \"or\"",
            ("not", _) => "write `!` for \"not\"",
            _ if is_after("not") => "write `!` for \"not\"",
            _ if self.dialect == Dialect::Query => return error,
            ("#" | "%", _) | ("/", "*") => COMMENTS,
            ("*", _) if is_after("/") => COMMENTS,
            (";", _) => "a statement ends with its line, and needs no `;`",
            _ => return error,
        };
        error.with_help(help)
    }
}
