//! The one error type: what kind of thing went wrong, where, and what to do about it.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

/// The result of anything in kronmark that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why no answer was given. Each kind has its own exit status on the command line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A bad model, query or file.
    Input,
    /// Options that cannot work, alone or together.
    Usage,
    /// The tolerance was not reached.
    Accuracy,
    /// Over a limit on memory, time, size or nesting, or an unbounded net.
    Limit,
    /// Cancelled by the caller.
    Interrupted,
}

/// A failure. Its `Display` form is a complete message, with the source line where there is one.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

/// An error as a checkpoint holds it, and as it passes between ranks.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredError(Box<Details>);

impl From<&Error> for StoredError {
    fn from(error: &Error) -> Self {
        Self(error.0.clone())
    }
}

impl From<StoredError> for Error {
    fn from(stored: StoredError) -> Self {
        Self(stored.0)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "ErrorKind")]
enum StoredKind {
    Input,
    Usage,
    Accuracy,
    Limit,
    Interrupted,
}

/// What callers do about an error, where its kind does not tell.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Cause {
    Unbounded,
    Unspreadable,
    Fatal,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Details {
    #[serde(with = "StoredKind")]
    kind: ErrorKind,
    cause: Option<Cause>,
    message: String,
    excerpt: Option<Excerpt>,
    help: Option<Help>,
}

/// Advice is written once, with flags, and each kind of user gets the names that they can type.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Help {
    #[cfg(feature = "cli")]
    with_flags: String,
    with_fields: String,
}

/// The part of one source line around a fault.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Excerpt {
    origin: String,
    line: usize,
    column: usize,
    text: String,
    span: Range<usize>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            cause: None,
            message: message.into(),
            excerpt: None,
            help: None,
        }))
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn accuracy(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Accuracy, message)
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn interrupted() -> Self {
        Self::new(ErrorKind::Interrupted, "interrupted")
    }

    /// The limit that a net without a bound meets.
    pub(crate) fn unbounded(message: impl Into<String>) -> Self {
        Self::limit(message).because(Cause::Unbounded)
    }

    /// The solve needs this `method`, for which each rank must hold the whole chain.
    pub(crate) fn unspreadable(method: &str) -> Self {
        Self::limit(method).because(Cause::Unspreadable)
    }

    /// A fault after which no other value or point of a sweep may be tried.
    pub(crate) fn fatal(message: impl Into<String>) -> Self {
        Self::input(message).because(Cause::Fatal)
    }

    fn because(mut self, cause: Cause) -> Self {
        self.0.cause = Some(cause);
        self
    }

    pub(crate) fn is_unbounded(&self) -> bool {
        self.0.cause == Some(Cause::Unbounded)
    }

    pub(crate) fn is_unspreadable(&self) -> bool {
        self.0.cause == Some(Cause::Unspreadable)
    }

    /// Whether it ends the question and its sweep, whichever value it is about.
    pub(crate) fn ends_everything(&self) -> bool {
        self.0.cause == Some(Cause::Fatal) || self.kind() == ErrorKind::Interrupted
    }

    /// Points at the bytes `span` of `source`, which came from `origin`. The first location given
    /// stays.
    pub(crate) fn at(mut self, origin: &str, source: &str, span: Range<usize>) -> Self {
        self.0
            .excerpt
            .get_or_insert_with(|| Excerpt::new(origin, source, span));
        self
    }

    /// Adds advice. Only this part of an error may name an option, and it does so by the flag.
    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        let with_flags = help.into();
        self.0.help = Some(Help {
            with_fields: flags_as_fields(&with_flags),
            #[cfg(feature = "cli")]
            with_flags,
        });
        self
    }

    /// Says which measure or property this is about, unless the message does already.
    pub(crate) fn about(mut self, name: &str) -> Self {
        /// A measure without a name goes by its text, which may be of any length.
        const LONGEST_NAME: usize = 60;
        if !self.0.message.contains(&format!("`{name}`")) {
            let shown = &name[..name.floor_char_boundary(LONGEST_NAME)];
            let cut = if shown.len() < name.len() { "…" } else { "" };
            let shown = shown.replace(char::is_control, " ");
            self.0.message = format!("in `{shown}{cut}`: {}", self.0.message);
        }
        self
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The first line of the message, without location or advice.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        Some(&self.0.help.as_ref()?.with_fields)
    }

    /// The file that the fault is in, or `<measure>` or `<property>` for the text of a question.
    pub fn origin(&self) -> Option<&str> {
        Some(&self.0.excerpt.as_ref()?.origin)
    }

    /// The line of the fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        Some(self.0.excerpt.as_ref()?.line)
    }

    /// The column of the fault, in characters and counted from 1.
    pub fn column(&self) -> Option<usize> {
        Some(self.0.excerpt.as_ref()?.column)
    }

    /// The `Display` form, for users of the command line.
    #[cfg(feature = "cli")]
    pub(crate) fn with_flags(&self) -> String {
        self.render(self.0.help.as_ref().map(|help| help.with_flags.as_str()))
    }

    fn render(&self, help: Option<&str>) -> String {
        let Details {
            message, excerpt, ..
        } = &*self.0;
        let title = match excerpt {
            Some(at) => format!("{}:{}:{}: {message}", at.origin, at.line, at.column),
            None => message.clone(),
        };
        let snippet = excerpt.iter().map(|at| {
            Snippet::source(&at.text)
                .line_start(at.line)
                .annotation(AnnotationKind::Primary.span(at.span.clone()))
        });
        let group = Level::ERROR
            .no_name()
            .primary_title(title)
            .elements(snippet)
            .elements(help.map(|help| Level::HELP.message(help)));
        Renderer::plain().render(&[group])
    }
}

/// Respells `--max-iterations` as `max_iterations`, `--solver lu` as `solver = lu`, and `-p N=3` as
/// `N=3`.
fn flags_as_fields(help: &str) -> String {
    let help = help.replace("`-p ", "`").replace(" --time`", "`");
    let respell = |word: &str| {
        let Some(("" | "`", flag)) = word.split_once("--") else {
            return word.to_owned();
        };
        let end = flag.find(|letter: char| !letter.is_ascii_lowercase() && letter != '-');
        let (name, rest) = flag.split_at(end.unwrap_or(flag.len()));
        let field = match name {
            "time" => "times".to_owned(),
            "explore" => "exploration".to_owned(),
            _ => name.replace('-', "_"),
        };
        match (word.starts_with('`'), rest) {
            (true, "") => format!("`{field} ="),
            (true, _) => format!("`{field}{rest}"),
            (false, _) => format!("`{field}`{rest}"),
        }
    };
    Vec::from_iter(help.split(' ').map(respell)).join(" ")
}

impl Excerpt {
    /// Generated XML is often one line of megabytes, so only this many bytes are kept on each side.
    const CONTEXT: usize = 60;

    fn new(origin: &str, source: &str, span: Range<usize>) -> Self {
        let start = source.floor_char_boundary(span.start);
        let line_start = source[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = source[start..]
            .find(['\r', '\n'])
            .map_or(source.len(), |at| start + at);
        let end =
            source.floor_char_boundary(span.end.clamp(start, line_end.min(start + Self::CONTEXT)));
        let from = source.floor_char_boundary(start.saturating_sub(Self::CONTEXT).max(line_start));
        let to = source.floor_char_boundary(line_end.min(end + Self::CONTEXT));
        Self {
            origin: origin.to_owned(),
            line: source[..line_start].matches('\n').count() + 1,
            column: source[line_start..start].chars().count() + 1,
            text: source[from..to].to_owned(),
            span: start - from..end - from,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.render(self.help()))
    }
}

impl std::error::Error for Error {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_names_no_flags_in_the_library() {
        let cases = [
            (
                "allow more with `--max-iterations`",
                "allow more with `max_iterations`",
            ),
            (
                "raise --tolerance, or use `--solver tr-bdf2`",
                "raise `tolerance`, or use `solver = tr-bdf2`",
            ),
            ("use `transient --time`", "use `transient`"),
            (
                "give it one with `-p c=VALUE`",
                "give it one with `c=VALUE`",
            ),
            ("did you mean `a--b`?", "did you mean `a--b`?"),
        ];
        for (written, shown) in cases {
            assert_eq!(Error::input("").with_help(written).help(), Some(shown));
        }
    }
}
