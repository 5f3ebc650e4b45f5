//! From text to names, numbers and symbols.

use std::ops::Range;
use std::str::FromStr;

use unicode_normalization::char::is_combining_mark;

use super::Dialect;
use crate::error::Error;
use crate::formats::limits::WORDS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    Quoted,
    Number,
    Symbol,
    /// The end of a `.spn` statement's line.
    Newline,
    End,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    /// A symbol's usual spelling; a quoted name without its quotes.
    pub text: &'a str,
    pub span: Range<usize>,
    /// No space separates it from the token before.
    pub attached: bool,
}

/// Longer symbols come before their beginnings.
const SYMBOLS: [&str; 31] = [
    "<=>", "->", "=>", "<=", ">=", "!=", "..", "(", ")", "[", "]", "{", "}", ",", ":", ";", "+",
    "-", "*", "/", "%", "^", "=", "<", ">", "!", "&", "|", "?", "#", "'",
];

/// Other spellings, and what word processors make of ours.
const SYNONYMS: [(&str, &str); 8] = [
    ("==", "="),
    ("&&", "&"),
    ("||", "|"),
    ("’", "'"),
    ("‘", "'"),
    ("−", "-"),
    ("–", "-"),
    ("→", "->"),
];

pub const COMMENTS: &str = "a comment begins with `//`, and runs to the end of the line";

/// The symbols and words that a dialect has besides, and the symbol that each is.
fn own_spellings(dialect: Dialect) -> &'static [(&'static str, &'static str)] {
    match dialect {
        Dialect::GreatSpn | Dialect::GreatSpnCtl => {
            &[("<->", "<->"), ("++", "++"), ("--", "--"), ("@", "@")]
        }
        Dialect::GreatSpnNet => &[
            ("<->", "<->"),
            ("@", "@"),
            ("<>", "!="),
            ("/=", "!="),
            ("~", "!"),
            ("not", "!"),
            ("and", "&"),
            ("or", "|"),
        ],
        Dialect::TimeNet => &[("/=", "!="), ("NOT", "!"), ("AND", "&"), ("OR", "|")],
        Dialect::Pipe => &[("@", ",")],
        _ => &[],
    }
}

/// A number, whose minus signs may be those of a word processor.
pub fn parse_number<T: FromStr>(text: &str) -> Option<T> {
    text.replace(['−', '–'], "-").parse().ok()
}

pub fn is_plain_name(text: &str) -> bool {
    text.starts_with(starts_name) && name_length(text) == text.len()
}

pub fn tokenize(text: &str, dialect: Dialect) -> Result<Vec<Token<'_>>, (Error, Range<usize>)> {
    let mut tokens: Vec<Token> = Vec::new();
    let (mut at, mut brackets) = (0, 0usize);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let fault = |error: Error| (error, at..at + first.len_utf8());
        let (kind, word, length) = match first {
            '\n' if dialect == Dialect::Spn
                && brackets == 0
                && tokens.last().is_some_and(can_end_line) =>
            {
                (Kind::Newline, "", 1)
            }
            _ if first.is_whitespace() || matches!(first, '\u{feff}' | '\u{200b}' | '\u{1a}') => {
                at += first.len_utf8();
                continue;
            }
            '/' if rest.starts_with("//") => {
                at += rest.find('\n').unwrap_or(rest.len());
                continue;
            }
            '/' if dialect == Dialect::Andl && rest.starts_with("/*") => {
                let end = rest[2..].find("*/");
                at += 4 + end.ok_or_else(|| fault(Error::input("this comment is not closed")))?;
                continue;
            }
            _ => match scan(rest, first, dialect) {
                Ok(token) => token,
                Err(_) if let Some(sign) = foreign_comment(text, &tokens, at, dialect) => {
                    let error = Error::input(format!("`{}` begins no comment", sign.text));
                    return Err((error.with_help(COMMENTS), sign.span.clone()));
                }
                Err(message) => return Err(fault(Error::input(message))),
            },
        };
        match (kind, word) {
            (Kind::Symbol, "(" | "[") => brackets += 1,
            (Kind::Symbol, ")" | "]") => brackets = brackets.saturating_sub(1),
            _ => {}
        }
        if tokens.len() == WORDS {
            return Err(fault(Error::limit(format!(
                "the text is longer than the limit of {WORDS} words"
            ))));
        }
        let attached = tokens.last().is_some_and(|last| last.span.end == at);
        tokens.push(Token {
            kind,
            text: word,
            span: at..at + length,
            attached,
        });
        at += length;
    }
    let end = text.trim_end().len();
    tokens.push(Token {
        kind: Kind::End,
        text: "",
        span: end..end,
        attached: false,
    });
    Ok(tokens)
}

/// The `#` or `%` on this line that was probably meant to begin a comment.
fn foreign_comment<'t, 'a>(
    text: &str,
    tokens: &'t [Token<'a>],
    at: usize,
    dialect: Dialect,
) -> Option<&'t Token<'a>> {
    let line = text[..at].rfind('\n').map_or(0, |end| end + 1);
    let on_line = &tokens[tokens.partition_point(|token| token.span.start < line)..];
    let is_sign = |(position, token): &(usize, &Token)| match (token.kind, token.text) {
        (Kind::Symbol, "#") => *position == 0 || text[token.span.end..].starts_with(' '),
        (Kind::Symbol, "%") => *position == 0,
        _ => false,
    };
    let (_, sign) = on_line.iter().enumerate().find(is_sign)?;
    (dialect == Dialect::Spn).then_some(sign)
}

/// After an operator the statement goes on. An arrow may or may not be followed by places.
fn can_end_line(last: &Token) -> bool {
    match last.kind {
        Kind::Symbol => matches!(last.text, ")" | "]" | "}" | "->"),
        kind => kind != Kind::Newline,
    }
}

/// The kind, text and length of the token that `rest` begins with.
fn scan(rest: &str, first: char, dialect: Dialect) -> Result<(Kind, &str, usize), String> {
    let whole = |kind, length| Ok((kind, &rest[..length], length));
    let own = own_spellings(dialect);
    if starts_name(first) {
        let name = &rest[..name_length(rest)];
        return match own.iter().find(|(word, _)| *word == name) {
            Some((_, symbol)) => Ok((Kind::Symbol, symbol, name.len())),
            None => whole(Kind::Name, name.len()),
        };
    }
    if starts_with_digit(rest.strip_prefix('.').unwrap_or(rest)) {
        return whole(Kind::Number, number_length(rest));
    }
    if matches!(first, '"' | '“' | '”' | '„') {
        return quoted(rest, first)
            .ok_or_else(|| "this quoted name is not closed on its line".to_owned());
    }
    let mut spellings = own
        .iter()
        .copied()
        .chain(SYNONYMS)
        .chain(SYMBOLS.map(|symbol| (symbol, symbol)));
    match spellings.find(|(spelling, _)| rest.starts_with(spelling)) {
        Some((spelling, symbol)) => Ok((Kind::Symbol, symbol, spelling.len())),
        None => Err(format!("unexpected character `{}`", first.escape_debug())),
    }
}

fn starts_name(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_digit())
}

fn name_length(text: &str) -> usize {
    // Many scripts write vowels and accents as marks on a letter.
    let continues = |letter: char| {
        letter.is_alphanumeric() || letter == '_' || !letter.is_ascii() && is_combining_mark(letter)
    };
    let ends = |&(at, letter): &(usize, char)| {
        !(continues(letter) || letter == '.' && text[at + 1..].starts_with(continues))
    };
    text.char_indices()
        .find(ends)
        .map_or(text.len(), |(at, _)| at)
}

fn number_length(text: &str) -> usize {
    fn after_digits(text: &str) -> &str {
        text.trim_start_matches(|letter: char| letter.is_ascii_digit())
    }
    let mut rest = after_digits(text);
    if let Some(fraction) = rest
        .strip_prefix('.')
        .filter(|fraction| !fraction.starts_with('.'))
    {
        rest = after_digits(fraction);
    }
    let exponent = rest
        .strip_prefix(['e', 'E'])
        .map(|power| power.strip_prefix(['+', '-', '−', '–']).unwrap_or(power));
    text.len()
        - exponent
            .filter(|power| starts_with_digit(power))
            .map_or(rest, after_digits)
            .len()
}

fn quoted(text: &str, opening: char) -> Option<(Kind, &str, usize)> {
    let mut letters = text
        .char_indices()
        .skip(1)
        .take_while(|(_, letter)| !letter.is_control())
        .peekable();
    while let Some((at, letter)) = letters.next() {
        if letter == '"' || opening != '"' && matches!(letter, '“' | '”') {
            return Some((
                Kind::Quoted,
                &text[opening.len_utf8()..at],
                at + letter.len_utf8(),
            ));
        }
        letters.next_if(|(_, next)| letter == '\\' && matches!(next, '"' | '\\'));
    }
    None
}

/// The name that the text between two quotes stands for.
pub fn unescape(text: &str) -> String {
    let mut letters = text.chars().peekable();
    let mut name = String::new();
    while let Some(letter) = letters.next() {
        name.push(
            letters
                .next_if(|next| letter == '\\' && matches!(next, '"' | '\\'))
                .unwrap_or(letter),
        );
    }
    name
}
