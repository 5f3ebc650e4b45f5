//! ANDL, the text format of Snoopy, Marcie and Spike.

mod transition;

use transition::FunctionRole;

use super::builder::Builder;
use super::syntax::{Dialect, Head, Kind, Parser, Term};
use super::{SourceFile, foreign};
use crate::error::Result;
use crate::model::{Expr, Op, Query};

const CLASSES: [&str; 11] = [
    "pn", "qpn", "xpn", "spn", "gspn", "xspn", "dspn", "cpn", "tpn", "hpn", "ghpn",
];
const SECTIONS: [&str; 5] = [
    "functions",
    "constants",
    "places",
    "transitions",
    "observers",
];
const KINDS: [&str; 5] = [
    "stochastic",
    "immediate",
    "deterministic",
    "scheduled",
    "continuous",
];

/// The class of net that the file begins with, before its `[name]` or its brace.
fn class(source: &SourceFile) -> Option<&str> {
    let mut rest = source.text().trim_start();
    loop {
        let end = match rest.get(..2) {
            Some("//") => "\n",
            Some("/*") => "*/",
            _ => break,
        };
        rest = rest[2..].split_once(end)?.1.trim_start();
    }
    let (word, after) = rest.split_at(rest.find(|letter: char| !letter.is_ascii_lowercase())?);
    let is_class = CLASSES.contains(&word.strip_prefix("col").unwrap_or(word));
    (is_class && after.trim_start().starts_with(['[', '{'])).then_some(word)
}

pub fn is_andl(source: &SourceFile) -> bool {
    class(source).is_some()
}

pub fn read(builder: &mut Builder) -> Result<()> {
    let source = builder.source;
    match class(source).unwrap_or_default() {
        class if class.starts_with("col") => {
            return Err(source.locate(foreign::candl(), &source.span_of(class)));
        }
        class @ "cpn" => {
            return Err(source.fault("continuous nets are not supported", &source.span_of(class)));
        }
        class @ "tpn" => {
            return Err(source.fault("time Petri nets are not supported", &source.span_of(class)));
        }
        _ => {}
    }
    Andl {
        builder,
        parser: Parser::new(source, Dialect::Andl)?,
        integers: Vec::new(),
    }
    .net()
}

struct Andl<'r, 'a> {
    builder: &'r mut Builder<'a>,
    parser: Parser<'a>,
    /// The values of `int` constants that divide.
    integers: Vec<Term>,
}

impl Andl<'_, '_> {
    fn net(&mut self) -> Result<()> {
        let is_timed = !matches!(self.parser.advance().text, "pn" | "qpn" | "xpn");
        if self.parser.at("[") {
            self.builder.model.name = self.title()?;
        }
        self.parser.expect("{")?;
        while !self.parser.eat("}") {
            match self.heading(&SECTIONS) {
                Some("functions") if self.in_section() => {
                    return Err(self.parser.unsupported("functions are"));
                }
                Some("functions") => {}
                Some("constants") => self.constants()?,
                Some("places") => self.places()?,
                Some("transitions") => self.transitions(is_timed)?,
                Some(_) => self.observers()?,
                None => {
                    return Err(self
                        .parser
                        .expected("`constants:`, `places:`, `transitions:` or `}`"));
                }
            }
        }
        while self.parser.eat("rewards") {
            self.rewards()?;
        }
        if !self.parser.at_end() {
            return Err(self.parser.expected("`rewards` or the end"));
        }
        for value in &self.integers {
            self.builder
                .lower()
                .integer(value, "an `int` constant", i64::MIN)?;
        }
        Ok(())
    }

    /// Any text in square brackets.
    fn title(&mut self) -> Result<String> {
        self.parser.expect("[")?;
        let start = self.parser.start();
        while !self.parser.at("]") && !self.parser.at_end() {
            self.parser.advance();
        }
        let title = &self.builder.source.text()[self.parser.since(start)];
        self.parser.expect("]")?;
        Ok(title.replace(char::is_control, " "))
    }

    /// Takes `word:`, if it is one of `words`.
    fn heading(&mut self, words: &[&'static str]) -> Option<&'static str> {
        let word = words
            .iter()
            .find(|word| self.parser.at(word) && self.parser.word(1) == ":")?;
        self.parser.advance();
        self.parser.advance();
        Some(word)
    }

    fn in_section(&self) -> bool {
        let word = self.parser.word(0);
        let is_heading =
            self.parser.word(1) == ":" && (SECTIONS.contains(&word) || word == "colorsets");
        self.parser.peek().kind == Kind::Name && !is_heading
    }

    /// Passes the name of a group and its colon, if they come next.
    fn skip_group(&mut self) -> bool {
        let is_group = self.parser.word(1) == ":";
        if is_group {
            self.parser.advance();
            self.parser.advance();
        }
        is_group
    }

    fn constants(&mut self) -> Result<()> {
        while self.in_section() {
            if self.parser.eat("valuesets") {
                let sets = self.title()?;
                if let Some((first, _)) = sets.split_once(':') {
                    self.builder.note(format!(
                        "the constants take their first set of values, `{:.40}`",
                        first.trim()
                    ));
                }
            } else if !self.skip_group() {
                self.constant()?;
            }
        }
        Ok(())
    }

    /// `int N = 5;`, `int N;`, or with a value for each set, `double k = [0.1:0.2];`
    fn constant(&mut self) -> Result<()> {
        let is_integer = self.parser.eat("int");
        if !is_integer && !self.parser.eat("double") {
            return Err(self.parser.expected("`int` or `double`"));
        }
        let (name, span) = self.parser.identifier()?;
        let value = self.parser.after("=", |parser| {
            if !parser.eat("[") {
                return parser.expression();
            }
            let first = parser.expression()?;
            while parser.eat(":") {
                if !matches!(parser.word(0), ":" | "]") {
                    parser.expression()?;
                }
            }
            parser.expect("]").map(|()| first)
        })?;
        self.parser.expect(";")?;
        if is_integer && value.as_ref().is_some_and(divides) {
            self.integers
                .push(Term::leaf(Head::Name(name.clone()), span.clone()));
        }
        self.builder.constant(name, value, &span)
    }

    fn places(&mut self) -> Result<()> {
        let mut is_continuous = false;
        while self.in_section() {
            if let Some(kind) = self.heading(&["discrete", "continuous"]) {
                is_continuous = kind == "continuous";
                continue;
            }
            if is_continuous {
                return Err(self.parser.unsupported("continuous places are"));
            }
            let (name, span) = self.parser.identifier()?;
            self.parser.expect("=")?;
            let initial = self.builder.token_count(&self.parser.expression()?)?;
            self.parser.expect(";")?;
            self.builder.place(name, initial, None, &span)?;
        }
        Ok(())
    }

    fn transitions(&mut self, is_timed: bool) -> Result<()> {
        let mut kind = "stochastic";
        while self.in_section() {
            if let Some(next) = self.heading(&KINDS) {
                kind = next;
                continue;
            }
            let meaning = match kind {
                "stochastic" if is_timed => FunctionRole::Rate,
                "stochastic" => FunctionRole::Nothing,
                "immediate" => FunctionRole::Weight,
                "deterministic" => FunctionRole::Delay,
                _ => return Err(self.parser.unsupported(&format!("{kind} transitions are"))),
            };
            self.transition(meaning)?;
        }
        Ok(())
    }

    /// `int name = expression;`
    fn observers(&mut self) -> Result<()> {
        while self.in_section() {
            if self.skip_group() {
                continue;
            }
            if self.parser.word(1) != "=" {
                self.parser.advance();
            }
            let (name, span) = self.parser.identifier()?;
            self.parser.expect("=")?;
            let value = self.parser.expression()?;
            self.parser.expect(";")?;
            let expr = self.builder.lower().measure(&value);
            self.builder.measure(name, expr, &span)?;
        }
        Ok(())
    }

    /// `rewards [name] { condition : rate; [transition] condition : impulse; }`
    fn rewards(&mut self) -> Result<()> {
        let start = self.parser.start();
        let name = self.title()?;
        let span = self.parser.since(start);
        self.parser.expect("{")?;
        let mut items = Vec::new();
        while !self.parser.eat("}") {
            let firings = self.parser.at("[").then(|| self.firings()).transpose()?;
            let condition = self.builder.lower().structure(&self.parser.expression()?)?;
            self.parser.expect(":")?;
            let value = self.builder.lower().rate(&self.parser.expression()?)?;
            self.parser.expect(";")?;
            items.push(condition.choose(value * firings.unwrap_or(Expr::ONE), Expr::ZERO));
        }
        self.builder.measure(name, Ok(Expr::sum(items)), &span)
    }

    fn firings(&mut self) -> Result<Expr> {
        self.parser.expect("[")?;
        let (name, span) = self.parser.identifier()?;
        self.parser.expect("]")?;
        let events = self.builder.names.transitions.get("transition", &name);
        let events = events
            .map_err(|error| self.builder.source.locate(error, &span))?
            .clone();
        self.builder
            .lower()
            .over_events(&events, Op::Sum, Query::Throughput)
    }
}

fn divides(term: &Term) -> bool {
    term.head == Head::Apply(Op::Div) || term.operands.iter().any(divides)
}
