//! GreatSPN's nets, whether from a `.PNPRO` project or from `.net` and `.def`.
//!
//! Colours are unfolded: a place for each tuple, and a transition for each binding of its
//! variables.

mod binding;
mod colours;
pub(super) mod def_file;
mod fields;
mod net_file;
mod transition;
mod types;

use std::collections::BTreeMap;
use std::ops::Range;

use binding::{Binding, Colour};
pub use colours::{ColourDomain, Place, Subclass};
use colours::{Colours, terms_for_name};
use hashbrown::HashSet;
pub use net_file::read_net_file;
use transition::counts;
pub use transition::{ColouredArc, ColouredTransition, DelayField, Servers};
use types::{Division, NumberType, Types};

use super::builder::Builder;
use super::limits::NODES;
use super::suggestions::unknown;
use super::syntax::greatspn::external_function;
use super::syntax::{Dialect, Head, Parser, Term, parse_number};
use super::text::Text;
use crate::error::{Error, Result};
use crate::model::{Expr, Measure, Op, Query, VarId};

pub struct Constant {
    pub name: String,
    pub is_integer: bool,
    pub value: Option<Term>,
    pub span: Range<usize>,
}

/// A net that is being read and unfolded. Constants come first, then classes, places, transitions
/// and measures.
pub struct Unfolding<'n, 'a> {
    pub builder: &'n mut Builder<'a>,
    dialect: Dialect,
    types: Types,
    colours: Colours,
    /// The coloured places and constants, which the parser must tell from numbers.
    multisets: HashSet<String>,
    /// The tokens of each place and the throughput of each transition, over all their colours.
    totals: Vec<Measure>,
}

impl<'n, 'a> Unfolding<'n, 'a> {
    pub fn new(builder: &'n mut Builder<'a>, dialect: Dialect, multisets: HashSet<String>) -> Self {
        Self {
            builder,
            dialect,
            types: Types::default(),
            colours: Colours {
                adds_within_tuples: dialect == Dialect::GreatSpnNet,
                ..Colours::default()
            },
            multisets,
            totals: Vec::new(),
        }
    }

    /// All of `text`, by one rule of the grammar.
    fn parse(&self, text: &Text, rule: impl FnOnce(&mut Parser) -> Result<Term>) -> Result<Term> {
        self.parse_as(self.dialect, text, rule)
    }

    fn parse_as(
        &self,
        dialect: Dialect,
        text: &Text,
        rule: impl FnOnce(&mut Parser) -> Result<Term>,
    ) -> Result<Term> {
        if text.value.starts_with("FN:") {
            return Err(text.locate(external_function(&format!("{:.40}", text.value))));
        }
        let mut parser = text.parser(dialect)?;
        parser.multisets = Some(&self.multisets);
        let term = rule(&mut parser)?;
        parser.finish().map(|()| term)
    }

    pub fn scalar(&self, text: &Text) -> Result<Term> {
        self.parse(text, |parser| parser.expression())
    }

    /// A marking, or an arc's weight.
    pub fn tokens(&self, text: &Text, domain: &ColourDomain) -> Result<Term> {
        match domain[..] {
            [] => self.scalar(text),
            _ => self.parse(text, |parser| parser.multiset()),
        }
    }

    /// A general transition's delay, which is written as a density: `I[t]` is all at one time.
    pub fn density(&self, text: &Text) -> Result<DelayField> {
        let density = self.scalar(text)?;
        let (least, most) = match (&density.head, &density.operands[..]) {
            (Head::Call(name), [time]) if name == "i" => (time.clone(), time.clone()),
            (Head::Call(name), [least, most]) if name == "uniform" => (least.clone(), most.clone()),
            (Head::Call(name), [rate, stages]) if name == "erlang" => {
                let (rate, stages) = (rate.clone(), stages.clone());
                return Ok(DelayField::Erlang { rate, stages });
            }
            _ => {
                let message = format!(
                    "the general distribution `{:.60}` is not supported",
                    text.value
                );
                return Err(text
                    .fault(message)
                    .with_help("`I[t]`, `Uniform[a, b]` and `Erlang[rate, stages]` are"));
            }
        };
        Ok(DelayField::Uniform { least, most })
    }

    /// GreatSPN counts servers only where the text of a rate is a number or a real constant's name.
    /// Unfolding makes a number of a rate that depends on nothing but the binding.
    pub fn counts_servers(&self, text: &Text, rate: &Term) -> bool {
        fn reads_marking(term: &Term) -> bool {
            term.head == Head::Tokens || term.operands.iter().any(reads_marking)
        }
        let is_number = rate.name().is_none() && parse_number::<f64>(&text.value).is_some();
        let is_real_constant = self
            .types
            .0
            .get(&text.value)
            .is_some_and(|own| !own.is_integer);
        let mut variables = BTreeMap::new();
        self.colours.find_variables(rate, &mut variables);
        is_number || is_real_constant || !variables.is_empty() && !reads_marking(rate)
    }

    pub fn constants(&mut self, constants: Vec<Constant>) -> Result<()> {
        for Constant {
            name,
            is_integer,
            value,
            ..
        } in &constants
        {
            let is_literal = value
                .as_ref()
                .is_some_and(|value| matches!(value.head, Head::Number(0.0..)));
            let is_unsigned = self
                .builder
                .setting(name)
                .map_or(is_literal, |value| value >= 0.0);
            self.types.0.insert(
                name.clone(),
                NumberType {
                    is_integer: *is_integer,
                    is_unsigned,
                },
            );
        }
        for Constant {
            name,
            is_integer,
            mut value,
            span,
        } in constants
        {
            if let Some(value) = &mut value {
                self.types.spell_out(
                    value,
                    if is_integer {
                        Division::Rounded
                    } else {
                        Division::Exact
                    },
                );
            }
            self.builder.constant(name, value, &span)?;
        }
        Ok(())
    }

    pub fn class(
        &mut self,
        name: String,
        is_circular: bool,
        parts: Vec<Subclass>,
        span: &Range<usize>,
    ) -> Result<()> {
        self.colours
            .add_class(self.builder, name, is_circular, parts, span)
    }

    pub fn product(&mut self, name: String, classes: &Text) -> Result<()> {
        let domain = self.colours.domain(classes)?;
        self.colours.domains.insert(name, domain);
        Ok(())
    }

    pub fn domain(&self, text: Option<&Text>) -> Result<ColourDomain> {
        text.map_or(Ok(ColourDomain::new()), |text| self.colours.domain(text))
    }

    pub fn variable(&mut self, name: String, class: &Text) -> Result<()> {
        let [class] = self.colours.domain(class)?[..] else {
            return Err(class.fault("a variable ranges over a single class"));
        };
        self.colours.variables.insert(name, class);
        Ok(())
    }

    pub fn multiset_constant(&mut self, name: String, domain: ColourDomain, mut value: Term) {
        self.types.spell_out(&mut value, Division::Rounded);
        self.colours.constants.insert(name, (domain, value));
    }

    pub fn place(
        &mut self,
        name: String,
        domain: ColourDomain,
        marking: Option<Term>,
        span: &Range<usize>,
    ) -> Result<Place> {
        let first = VarId(self.builder.model.variables.len() as u32);
        let place = Place {
            name,
            domain,
            first,
        };
        let size = self.colours.size(&place.domain);
        if size > NODES as u64 {
            let message = format!(
                "`{}` unfolds to more than the limit of {NODES} places",
                place.name
            );
            return Err(self.builder.source.locate(Error::limit(message), span));
        }
        let initial = self.initial_marking(&place, marking)?;
        for tuple in self.colours.tuples(&place.domain) {
            let name = self.colours.spelling(&place.name, &place.domain, &tuple);
            self.builder.spend(terms_for_name(name.len()), span)?;
            self.builder
                .place(name, initial.get(&tuple).copied().unwrap_or(0), None, span)?;
        }
        let variables = first.0..first.0 + size as u32;
        if !place.domain.is_empty() {
            self.builder
                .names
                .totals
                .insert(place.name.clone(), variables.clone());
        }
        self.totals.push(Measure {
            name: place.name.clone(),
            expr: Expr::sum(variables.map(|id| Expr::Var(VarId(id)))),
        });
        match self
            .colours
            .places
            .insert(place.name.clone(), place.clone())
        {
            Some(_) => Err(self
                .builder
                .source
                .fault(format!("`{}` is declared twice", place.name), span)),
            None => Ok(place),
        }
    }

    fn initial_marking(
        &mut self,
        place: &Place,
        marking: Option<Term>,
    ) -> Result<BTreeMap<Vec<usize>, i64>> {
        let Some(mut marking) = marking else {
            return Ok(BTreeMap::new());
        };
        self.types.spell_out(&mut marking, Division::Rounded);
        let mut binding = Binding::new(self.builder, &self.colours, Vec::new());
        let counts = counts(&mut binding, &marking, place)?;
        if binding.is_out_of_range {
            return Err(self.builder.source.fault(
                "`++` or `--` leaves a class that is not circular",
                &marking.span,
            ));
        }
        let whole = |(tuple, count)| Ok((tuple, self.builder.token_count(&count)?));
        counts.into_iter().map(whole).collect()
    }

    pub fn place_named(&self, name: &Text) -> Result<Place> {
        let places = &self.colours.places;
        let known = || places.keys().map(String::as_str);
        let place = places.get(&name.value).cloned();
        place.ok_or_else(|| name.locate(unknown("place", &name.value, known())))
    }

    pub fn transition(&mut self, mut transition: ColouredTransition) -> Result<()> {
        for (term, division) in transition.terms() {
            self.types.spell_out(term, division);
        }
        let mut variables = BTreeMap::new();
        for (term, _) in transition.terms() {
            self.colours.find_variables(term, &mut variables);
        }
        let ColouredTransition { name, span, .. } = &transition;
        if self.builder.names.transitions.full.contains_key(name) {
            return Err(self
                .builder
                .source
                .fault(format!("the transition `{name}` is declared twice"), span));
        }
        let classes: ColourDomain = variables.values().copied().collect();
        let bindings = self.colours.size(&classes);
        self.builder
            .spend(bindings.saturating_mul(classes.len() as u64), span)?;

        let first = self.builder.model.events.len() as u32;
        for tuple in self.colours.tuples(&classes) {
            let bound = variables.iter().zip(&tuple);
            let bound =
                bound.map(|((&name, &class), &position)| (name, Colour { class, position }));
            let mut binding = Binding::new(self.builder, &self.colours, bound.collect());
            let guard = transition.guard(&mut binding)?;
            if guard == Expr::ZERO && !classes.is_empty() {
                continue;
            }
            let spelling = self.colours.spelling(name, &classes, &tuple);
            binding
                .builder
                .spend(terms_for_name(spelling.len()), span)?;
            let instance = transition.instance(&mut binding, &self.colours, spelling, guard)?;
            if !binding.is_out_of_range {
                self.builder.transition(instance, span)?;
            }
        }
        let events = first..self.builder.model.events.len() as u32;
        self.totals.push(Measure {
            name: format!("throughput({name})"),
            expr: self
                .builder
                .lower()
                .over_events(&events, Op::Sum, Query::Throughput)?,
        });
        self.builder
            .names
            .transitions
            .full
            .insert(name.clone(), events);
        Ok(())
    }

    /// A stored `PERFORMANCE_INDEX`, or a measure of a `.def` file.
    pub fn performance_index(&self, text: &Text) -> Result<Term> {
        match self.dialect {
            Dialect::GreatSpnNet => self.parse(text, |parser| parser.def_measure()),
            _ => self.parse(text, |parser| parser.performance_index()),
        }
    }

    /// A stored CTL formula.
    pub fn ctl(&self, text: &Text) -> Result<Term> {
        self.parse_as(Dialect::GreatSpnCtl, text, |parser| parser.expression())
    }

    pub fn query(&mut self, mut term: Term) -> Result<Expr> {
        self.types.spell_out(&mut term, Division::Rounded);
        let term = Binding::new(self.builder, &self.colours, Vec::new()).scalar(&term)?;
        self.builder.lower().measure(&term)
    }

    /// As in GreatSPN, stored measures are reported beside the places and transitions, and colours
    /// are added up.
    pub fn finish(self) {
        if !self.colours.classes.is_empty() || !self.builder.model.measures.is_empty() {
            self.builder.model.overview = self.totals;
        }
    }
}

pub fn is_net_file(source: &super::SourceFile) -> bool {
    source.text().trim_start().starts_with("|0|")
}
