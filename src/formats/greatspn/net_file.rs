//! GreatSPN's `.net` files, after the editor's `GreatSpnFormat.java` and the solvers' readers.
//!
//! A term from the `.def` file is relocated to the line that uses it, since a model has one source.

use std::ops::Range;
use std::str::Lines;

use hashbrown::{HashMap, HashSet};

use super::def_file::{self, DefFile, NamedText};
use super::fields::Fields;
use super::{
    ColourDomain, ColouredArc, ColouredTransition, Constant, DelayField, Place, Servers, Subclass,
    Unfolding,
};
use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::builder::Builder;
use crate::formats::net::ArcKind;
use crate::formats::syntax::{Dialect, Head, Term};
use crate::formats::text::Text;

/// The value of a parameter that has none.
const UNSET: f64 = -7134.0;
/// The rate of a transition that has an expression in the `.def` file.
const RATE_IN_DEF: f64 = -510.0;
/// Markings below this number the definitions of the `.def` file.
const MARKING_IN_DEF: i64 = -10_000;
/// Weights from this on number the marking parameters.
const WEIGHT_PARAMETERS: u64 = 20_000;
/// The group of the transitions that are neither exponential nor immediate.
const GENERAL: usize = 127;

pub fn read_net_file(builder: &mut Builder) -> Result<()> {
    let source = builder.source;
    let def_source = def_file::beside(source)?;
    let def = def_source.as_ref().map(DefFile::read).transpose()?;
    let has_def = def.is_some();
    let def = def.unwrap_or_default();
    let mut reader = NetFile {
        net: Unfolding::new(builder, Dialect::GreatSpnNet, HashSet::new()),
        source,
        lines: source.text().trim_start().lines(),
        by_name: def
            .definitions
            .iter()
            .map(|entry| (entry.name, entry))
            .collect(),
        def: &def,
        has_def,
        marking_parameters: Vec::new(),
        rate_parameters: Vec::new(),
        places: Vec::new(),
        priorities: Vec::new(),
    };
    reader.read()?;
    reader.net.finish();
    Ok(())
}

struct NetFile<'r, 'a> {
    net: Unfolding<'r, 'a>,
    source: &'a SourceFile,
    lines: Lines<'a>,
    def: &'r DefFile<'r>,
    by_name: HashMap<&'r str, &'r NamedText<'r>>,
    has_def: bool,
    marking_parameters: Vec<String>,
    rate_parameters: Vec<String>,
    places: Vec<Place>,
    /// Of each group of immediate transitions.
    priorities: Vec<Term>,
}

/// How many there are of each thing, in the order of the `f` line.
struct Counts {
    marking_parameters: usize,
    places: usize,
    rate_parameters: usize,
    transitions: usize,
    groups: usize,
    /// Old files leave this out.
    layers: usize,
    span: Range<usize>,
}

/// Names may repeat. From the second on, they get their position added, as in `wait (7)`.
fn distinct(name: &str, position: usize, taken: &mut HashSet<String>) -> String {
    if taken.insert(name.to_owned()) {
        name.to_owned()
    } else {
        format!("{name} ({position})")
    }
}

impl<'r, 'a> NetFile<'r, 'a> {
    fn line(&mut self, what: &str) -> Result<Fields<'a>> {
        let source = self.source;
        let Some(line) = self
            .lines
            .by_ref()
            .map(str::trim)
            .find(|line| !line.is_empty())
        else {
            let end = source.text().trim_end().len();
            return Err(source.fault(format!("expected {what}, found the end"), &(end..end)));
        };
        Ok(Fields::new(source, line))
    }

    fn read(&mut self) -> Result<()> {
        let header = self.header()?;
        self.marking_parameters = self.parameters(header.marking_parameters, true)?;
        self.classes(&header.span)?;
        self.read_places(header.places)?;
        self.rate_parameters = self.parameters(header.rate_parameters, false)?;
        for _ in 0..header.groups {
            self.group()?;
        }
        let mut taken = HashSet::new();
        for position in 1..=header.transitions {
            self.transition(position, &mut taken)?;
        }
        self.note_leftovers(header.layers);
        self.measures(&header.span)
    }

    fn header(&mut self) -> Result<Counts> {
        self.lines.next();
        while self.line("the `|` that ends the comment")?.rest != "|" {}
        let mut fields = self.line("the numbers of nodes")?;
        if fields.word("`f`")? != "f" {
            return Err(fields.fault("expected `f` and the numbers of nodes"));
        }
        Ok(Counts {
            marking_parameters: fields.number("the number of marking parameters")?,
            places: fields.number("the number of places")?,
            rate_parameters: fields.number("the number of rate parameters")?,
            transitions: fields.number("the number of transitions")?,
            groups: fields.number("the number of groups")?,
            layers: fields.word("").and_then(|_| fields.number("")).unwrap_or(0),
            span: fields.line,
        })
    }

    /// Only the names of the drawing's layers may follow the transitions.
    fn note_leftovers(&mut self, layers: usize) {
        let mut rest = self.lines.by_ref().filter(|line| !line.trim().is_empty());
        if let Some(extra) = rest.nth(layers) {
            let line = self.source.line_of(self.source.span_of(extra).start);
            let note = format!(
                "the file goes on after its last transition; from line {line} on it was ignored"
            );
            self.net.builder.note(note);
        }
    }

    fn parameters(&mut self, count: usize, is_integer: bool) -> Result<Vec<String>> {
        let mut constants = Vec::new();
        for _ in 0..count {
            let mut fields = self.line("a parameter")?;
            let name = fields.name()?.to_owned();
            let value: f64 = fields.number("a value")?;
            let value = (value != UNSET).then(|| fields.term(Head::Number(value)));
            constants.push(Constant {
                name,
                is_integer,
                value,
                span: fields.line,
            });
        }
        let names = constants
            .iter()
            .map(|constant| constant.name.clone())
            .collect();
        self.net.constants(constants).map(|()| names)
    }

    /// A class is `u` or `o`, for unordered or circular, and the names of its subclasses.
    fn classes(&mut self, span: &Range<usize>) -> Result<()> {
        let is_class = |entry: &&NamedText| entry.kind == "c" && !entry.body.value.contains('{');
        for NamedText { name, body, .. } in self.def.definitions.iter().filter(is_class) {
            let Some((order @ ("u" | "o"), subclasses)) = body.value.split_once(' ') else {
                return Err(body.fault("expected `u` or `o`, and the subclasses"));
            };
            let mut parts = Vec::new();
            for subclass in subclasses.split(',').map(str::trim) {
                let entry = self.by_name.get(subclass);
                let entry = entry
                    .ok_or_else(|| body.fault(format!("unknown subclass `{subclass:.40}`")))?;
                let entry = *entry;
                self.charge_for(&entry.body.value, span)?;
                let mut parser = entry.body.parser(Dialect::GreatSpnNet)?;
                let mut part = Subclass::parse(&mut parser)?;
                parser.finish()?;
                part.name = Some(subclass.to_owned());
                part.relocate(span);
                parts.push(part);
            }
            self.net
                .class((*name).to_owned(), order == "o", parts, span)?;
        }
        Ok(())
    }

    /// A few digits can refer to a long name or definition, any number of times.
    fn charge_for(&mut self, text: &str, span: &Range<usize>) -> Result<()> {
        self.net.builder.spend(text.len() as u64, span)
    }

    fn lacks_def(&self, fields: &Fields, what: &str) -> Error {
        if self.has_def {
            return fields.fault(format!("the `.def` file lacks {what}"));
        }
        fields
            .fault(format!(
                "{what} must come from a `.def` file, and there is none"
            ))
            .with_help("keep the `.def` file beside the `.net`, under the same name")
    }

    fn read_places(&mut self, count: usize) -> Result<()> {
        let mut taken = HashSet::new();
        for position in 1..=count {
            let mut fields = self.line("a place")?;
            let name = distinct(fields.name()?, position, &mut taken);
            let marking = fields.number("a marking")?;
            fields.skip_coordinates(4)?;
            let classes = fields.inscription()?;
            if classes.is_some() && !self.has_def {
                return Err(self.lacks_def(&fields, "this place's colours"));
            }
            let domain = self.net.domain(classes.as_ref())?;
            if !domain.is_empty() {
                self.net.multisets.insert(name.clone());
            }
            let marking = self.marking(marking, &domain, &fields)?;
            self.places
                .push(self.net.place(name, domain, marking, &fields.line)?);
        }
        Ok(())
    }

    fn marking(
        &mut self,
        number: i64,
        domain: &ColourDomain,
        fields: &Fields,
    ) -> Result<Option<Term>> {
        let head = match (number, domain.is_empty()) {
            (0, _) => return Ok(None),
            (1.., true) => Head::Number(number as f64),
            (MARKING_IN_DEF..0, true) => {
                let name = fields.nth(
                    &self.marking_parameters,
                    -number as usize,
                    "marking parameter",
                )?;
                Head::Quoted(name.clone())
            }
            (..MARKING_IN_DEF, _) => {
                let entry = self
                    .def
                    .definitions
                    .get(number.abs_diff(MARKING_IN_DEF) as usize - 1);
                let entry = entry.filter(|entry| entry.kind == "m");
                let body = &entry
                    .ok_or_else(|| self.lacks_def(fields, "this place's marking"))?
                    .body;
                self.charge_for(&body.value, &fields.line)?;
                let mut marking = self.net.tokens(&with_tuple(body, domain), domain)?;
                marking.relocate(&fields.line);
                return Ok(Some(marking));
            }
            _ => return Err(fields.fault("a coloured place's marking must be a multiset")),
        };
        Ok(Some(fields.term(head)))
    }

    fn group(&mut self) -> Result<()> {
        let mut fields = self.line("a group of immediate transitions")?;
        fields.name()?;
        fields.skip_coordinates(2)?;
        let priority = fields.number("a priority")?;
        self.priorities.push(fields.term(Head::Number(priority)));
        Ok(())
    }

    fn transition(&mut self, position: usize, taken: &mut HashSet<String>) -> Result<()> {
        let mut fields = self.line("a transition")?;
        let name = distinct(fields.name()?, position, taken);
        let delay = self.delay(position, &mut fields)?;
        let inputs = fields.number("the number of input arcs")?;
        // The orientation, and the positions of the box, the name and the rate.
        fields.skip_coordinates(7)?;
        let span = fields.line.clone();
        let guard = fields
            .inscription()?
            .map(|text| self.guard(&text))
            .transpose()?;

        let mut arcs = self.arcs(ArcKind::Input, inputs)?;
        for (kind, what) in [
            (ArcKind::Output, "the number of output arcs"),
            (ArcKind::Inhibitor, "the number of inhibitor arcs"),
        ] {
            let count = self.line(what)?.number(what)?;
            arcs.extend(self.arcs(kind, count)?);
        }
        self.net.colours.variables.clear();
        for ColouredArc { place, weight, .. } in &arcs {
            self.net.colours.infer_variables(weight, &place.domain);
        }
        self.net.transition(ColouredTransition {
            name,
            arcs,
            guard,
            delay,
            span,
        })
    }

    fn delay(&self, position: usize, fields: &mut Fields) -> Result<DelayField> {
        let value: f64 = fields.number("a rate")?;
        let servers: i64 = fields.number("the number of servers")?;
        let group = fields.number("a transition's group")?;
        if servers < 0 {
            return Err(fields.fault("a table of load-dependent rates is not supported"));
        }
        let expression = (value == RATE_IN_DEF).then(|| {
            let text = self.def.rates.get(&position);
            text.ok_or_else(|| self.lacks_def(fields, "this transition's rate"))
        });
        let expression = expression.transpose()?;
        let mut rate = match expression {
            Some(density) if group == GENERAL => {
                let mut delay = self.net.density(density)?;
                if let DelayField::Uniform { least, most }
                | DelayField::Erlang {
                    rate: least,
                    stages: most,
                } = &mut delay
                {
                    least.relocate(&fields.line);
                    most.relocate(&fields.line);
                }
                return Ok(delay);
            }
            Some(text) => self.net.scalar(text)?,
            None if value < 0.0 && value.fract() == 0.0 => {
                let name = fields.nth(&self.rate_parameters, -value as usize, "rate parameter")?;
                fields.term(Head::Quoted(name.clone()))
            }
            None => fields.term(Head::Number(value)),
        };
        rate.relocate(&fields.line);
        let servers = match servers {
            _ if expression.is_some() => Servers::Single,
            0 => Servers::Infinite,
            count => Servers::Multiple(fields.term(Head::Number(count as f64))),
        };
        Ok(match group {
            0 => DelayField::Exponential { rate, servers },
            GENERAL => DelayField::Uniform {
                least: rate.clone(),
                most: rate,
            },
            _ => DelayField::Immediate {
                weight: rate,
                priority: fields.nth(&self.priorities, group, "group")?.clone(),
            },
        })
    }

    /// What `parse` makes of an inscription, or of the function in the `.def` file that it names.
    fn resolved(
        &mut self,
        text: &Text,
        parse: impl FnOnce(&Unfolding, &Text) -> Result<Term>,
    ) -> Result<Term> {
        let name = text.value.trim_matches(['[', ']', ' ']);
        let Some(&function) = self.by_name.get(name).filter(|entry| entry.kind == "f") else {
            return parse(&self.net, text);
        };
        self.charge_for(&function.body.value, &text.span)?;
        let mut term = parse(&self.net, &function.body)?;
        term.relocate(&text.span);
        Ok(term)
    }

    fn guard(&mut self, text: &Text) -> Result<Term> {
        self.resolved(text, |net, text| {
            if text.value.starts_with('[') {
                net.parse(text, |parser| parser.square_condition())
            } else {
                net.scalar(text)
            }
        })
    }

    fn arcs(&mut self, kind: ArcKind, count: usize) -> Result<Vec<ColouredArc>> {
        (0..count).map(|_| self.arc(kind)).collect()
    }

    fn arc(&mut self, kind: ArcKind) -> Result<ColouredArc> {
        let mut fields = self.line("an arc")?;
        // The sign only says that the arc is drawn broken.
        let number = fields.number::<i64>("a weight")?.unsigned_abs();
        let place = fields.number("a place's number")?;
        let place = fields.nth(&self.places, place, "place")?.clone();
        for _ in 0..fields.number::<usize>("the number of bends")? {
            self.line("a bend")?;
        }
        let parameter = number
            .checked_sub(WEIGHT_PARAMETERS)
            .and_then(|at| self.marking_parameters.get(at as usize));
        let plain = fields.term(parameter.map_or(Head::Number(number as f64), |name| {
            Head::Quoted(name.clone())
        }));
        self.charge_for(plain.name().unwrap_or_default(), &fields.line)?;
        self.charge_for(&place.name, &fields.line)?;
        let weight = match fields.inscription()? {
            Some(text) => self.resolved(&text, |net, text| {
                net.tokens(&with_tuple(text, &place.domain), &place.domain)
            })?,
            None if place.domain.is_empty() => plain,
            None => {
                return Err(self
                    .source
                    .fault("an arc of a coloured place needs a multiset", &plain.span));
            }
        };
        Ok(ColouredArc {
            kind,
            place,
            weight,
        })
    }

    fn measures(&mut self, span: &Range<usize>) -> Result<()> {
        for (name, text) in &self.def.measures {
            let expr = self.net.performance_index(text).and_then(|mut term| {
                term.relocate(span);
                self.net.query(term)
            });
            self.net.builder.measure(name.clone(), expr, span)?;
        }
        Ok(())
    }
}

/// `2 S` is short for two of every tuple, `2 <S, S>`.
fn with_tuple<'t>(text: &Text<'t>, domain: &ColourDomain) -> Text<'t> {
    let mut text = text.clone();
    if !domain.is_empty() && !text.value.contains(['<', '#']) && text.value.ends_with('S') {
        text.value.pop();
        text.value += &format!(" <{}>", vec!["S"; domain.len()].join(","));
    }
    text
}
