//! What expressions and multisets come to once each colour variable has a colour.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::colours::{ClassId, Colours, combinations, terms_for_name};
use crate::error::{Error, Result};
use crate::formats::builder::Builder;
use crate::formats::limits::{NESTING, too_deep};
use crate::formats::suggestions::unknown;
use crate::formats::syntax::greatspn::{FILTERED, MEMBER, PREDECESSOR, SUCCESSOR, TUPLE};
use crate::formats::syntax::{Head, Term};
use crate::model::Op;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Colour {
    pub class: ClassId,
    pub position: usize,
}

#[derive(PartialEq)]
struct ColourSet {
    class: ClassId,
    members: BTreeSet<usize>,
}

/// For each tuple, the terms that add up to its number of tokens.
type Summands = BTreeMap<Vec<usize>, Vec<Term>>;

/// Turns terms with colours into terms without.
pub struct Binding<'b, 'a> {
    pub builder: &'b mut Builder<'a>,
    colours: &'b Colours,
    /// In the order of their names.
    variables: Vec<(&'b str, Colour)>,
    /// The tuple that a filter is being asked about.
    filtered: Vec<Colour>,
    depth: usize,
    /// `++` or `--` left a class that is not circular, outside a comparison. GreatSPN drops such a
    /// binding.
    pub is_out_of_range: bool,
}

const OTHER_DOMAIN: &str = "this multiset is over other colours than are expected here";

fn call_name(term: &Term) -> &str {
    match &term.head {
        Head::Call(name) => name,
        _ => "",
    }
}

fn number(value: f64, like: &Term) -> Term {
    Term::leaf(Head::Number(value), like.span.clone())
}

fn sum(mut terms: Vec<Term>, span: &Range<usize>) -> Term {
    match terms.len() {
        1 => terms.remove(0),
        _ => Term::new(Head::Apply(Op::Sum), terms, span.clone()),
    }
}

impl<'b, 'a> Binding<'b, 'a> {
    pub fn new(
        builder: &'b mut Builder<'a>,
        colours: &'b Colours,
        variables: Vec<(&'b str, Colour)>,
    ) -> Self {
        Self {
            builder,
            colours,
            variables,
            filtered: Vec::new(),
            depth: 0,
            is_out_of_range: false,
        }
    }

    fn fault(&self, message: impl Into<String>, term: &Term) -> Error {
        self.builder.source.fault(message, &term.span)
    }

    /// A number or a condition.
    pub fn scalar(&mut self, term: &Term) -> Result<Term> {
        self.builder.spend(1, &term.span)?;
        let value = match (&term.head, call_name(term), &term.operands[..]) {
            (Head::Tokens, ..) => return Ok(term.clone()),
            (_, MEMBER, [colour, set]) => self.is_member(colour, set)?.into(),
            (_, "cn", [colour]) => self.colour(colour, None)?.position as f64 + 1.0,
            (_, "card", [multiset]) => {
                let mut summands = Summands::new();
                self.add_multiset(multiset, None, false, &mut summands)?;
                return Ok(sum(summands.into_values().flatten().collect(), &term.span));
            }
            (Head::Apply(op @ (Op::Eq | Op::Ne | Op::Lt | Op::Le)), _, [left, right])
                if self.is_coloured(left) || self.is_coloured(right) =>
            {
                self.compare(*op, left, right)?.into()
            }
            _ if self.is_coloured(term) => {
                return Err(self.fault("expected a number, found a colour", term));
            }
            (head, _, operands) => {
                let operands = operands.iter().map(|operand| self.scalar(operand));
                return Ok(Term::new(
                    head.clone(),
                    operands.collect::<Result<_>>()?,
                    term.span.clone(),
                ));
            }
        };
        Ok(number(value, term))
    }

    /// Whether `term` can only be a colour or a set of them. Other names are left to the model.
    fn is_coloured(&self, term: &Term) -> bool {
        matches!(
            call_name(term),
            SUCCESSOR | PREDECESSOR | FILTERED | "subclass"
        ) || term
            .name()
            .is_some_and(|name| self.colours.variables.contains_key(name))
    }

    fn compare(&mut self, op: Op, left: &Term, right: &Term) -> Result<bool> {
        let was_out_of_range = std::mem::take(&mut self.is_out_of_range);
        let telling = if self.is_coloured(left) { left } else { right };
        let class = Some(self.set(telling, None)?.class);
        let holds = match op {
            Op::Eq | Op::Ne => {
                (self.set(left, class)? == self.set(right, class)?) == (op == Op::Eq)
            }
            Op::Lt => self.colour(left, class)?.position < self.colour(right, class)?.position,
            _ => self.colour(left, class)?.position <= self.colour(right, class)?.position,
        };
        Ok(!std::mem::replace(&mut self.is_out_of_range, was_out_of_range) && holds)
    }

    fn is_member(&mut self, colour: &Term, set: &Term) -> Result<bool> {
        let Colour { class, position } = self.colour(colour, None)?;
        Ok(self.set(set, Some(class))?.members.contains(&position))
    }

    fn check_class(&self, found: ClassId, expected: Option<ClassId>, term: &Term) -> Result<()> {
        let name = |class: ClassId| &self.colours.classes[class].name;
        match expected {
            Some(expected) if expected != found => Err(self.fault(
                format!(
                    "expected a colour of `{}`, found one of `{}`",
                    name(expected),
                    name(found)
                ),
                term,
            )),
            _ => Ok(()),
        }
    }

    fn colour(&mut self, term: &Term, expected: Option<ClassId>) -> Result<Colour> {
        let colour = match (call_name(term), term.name()) {
            (step @ (SUCCESSOR | PREDECESSOR), _) => {
                let colour = self.colour(&term.operands[0], expected)?;
                self.neighbour(colour, step == SUCCESSOR)
            }
            (FILTERED, _) => self.filtered_colour(term)?,
            (_, Some(name)) => self
                .named_colour(name, expected)
                .map_err(|error| self.builder.source.locate(error, &term.span))?,
            _ => return Err(self.fault("expected a colour", term)),
        };
        self.check_class(colour.class, expected, term)
            .map(|()| colour)
    }

    fn neighbour(&mut self, Colour { class, position }: Colour, is_next: bool) -> Colour {
        let size = self.colours.classes[class].colours.len();
        let (step, edge) = if is_next {
            (1, size - 1)
        } else {
            (size - 1, 0)
        };
        self.is_out_of_range |= position == edge && !self.colours.classes[class].is_circular;
        Colour {
            class,
            position: (position + step) % size,
        }
    }

    fn named_colour(&self, name: &str, expected: Option<ClassId>) -> Result<Colour> {
        if let Ok(at) = self
            .variables
            .binary_search_by_key(&name, |(variable, _)| variable)
        {
            return Ok(self.variables[at].1);
        }
        if self.colours.variables.contains_key(name) {
            return Err(Error::input(format!(
                "the variable `{name}` has no colour outside a transition"
            )));
        }
        let within = |class: ClassId| {
            let position = *self.colours.classes[class].positions.get(name)?;
            Some(Colour { class, position })
        };
        let found = expected
            .and_then(within)
            .or_else(|| within(*self.colours.owners.get(name)?));
        let known = || {
            self.colours
                .variables
                .keys()
                .chain(self.colours.owners.keys())
        };
        found.ok_or_else(|| unknown("colour", name, known().map(String::as_str)))
    }

    fn filtered_colour(&self, term: &Term) -> Result<Colour> {
        let class = term.operands.get(1).and_then(Term::name);
        let is_candidate = |colour: &&Colour| {
            class.is_none_or(|name| self.colours.classes[colour.class].name == name)
        };
        let found = match term.operands[0].head {
            Head::Number(position) => self
                .filtered
                .iter()
                .filter(is_candidate)
                .nth(position as usize),
            _ => None,
        };
        found
            .copied()
            .ok_or_else(|| self.fault("this `@` stands for no colour of a filtered tuple", term))
    }

    fn set(&mut self, term: &Term, expected: Option<ClassId>) -> Result<ColourSet> {
        if term.head == Head::Apply(Op::Sum) {
            return self.combined_set(&term.operands, expected);
        }
        let colours = self.colours;
        let whole = |class: ClassId| (class, 0..colours.classes[class].colours.len());
        let name = term
            .name()
            .filter(|name| !colours.variables.contains_key(*name));
        let (class, members) = match (name, call_name(term)) {
            (Some("All"), _) => whole(
                expected.ok_or_else(|| self.fault("the class of this `All` is unknown", term))?,
            ),
            (Some(name), _)
                if let Some(&[class]) = colours.domains.get(name).map(Vec::as_slice) =>
            {
                whole(class)
            }
            (Some(name), _) if let Some(subclass) = colours.subclasses.get(name) => {
                subclass.clone()
            }
            (_, "subclass") => {
                let Colour { class, position } = self.colour(&term.operands[0], expected)?;
                let parts = &colours.classes[class].parts;
                (
                    class,
                    parts[parts.partition_point(|part| part.end <= position)].clone(),
                )
            }
            _ => {
                let Colour { class, position } = self.colour(term, expected)?;
                (class, position..position + 1)
            }
        };
        self.check_class(class, expected, term)?;
        self.builder.spend(members.len() as u64, &term.span)?;
        Ok(ColourSet {
            class,
            members: members.collect(),
        })
    }

    /// The colours at one position of a tuple, and how often each is there.
    fn coefficients(
        &mut self,
        term: &Term,
        mut expected: Option<ClassId>,
    ) -> Result<Vec<(Colour, f64)>> {
        let summands = match term.head {
            Head::Apply(Op::Sum) if self.colours.adds_within_tuples => &term.operands[..],
            _ => std::slice::from_ref(term),
        };
        let mut coefficients = BTreeMap::new();
        for summand in summands {
            let (sign, set) = match summand.head {
                Head::Apply(Op::Neg) => (-1.0, &summand.operands[0]),
                _ => (1.0, summand),
            };
            let ColourSet { class, members } = self.set(set, expected)?;
            expected = Some(class);
            for position in members {
                *coefficients
                    .entry(Colour { class, position })
                    .or_insert(0.0) += sign;
            }
        }
        Ok(coefficients
            .into_iter()
            .filter(|&(_, it)| it != 0.0)
            .collect())
    }

    /// For the editor, `+` and `-` within a tuple are the union and the difference of sets.
    fn combined_set(&mut self, terms: &[Term], expected: Option<ClassId>) -> Result<ColourSet> {
        let mut set = self.set(&terms[0], expected)?;
        for term in &terms[1..] {
            let is_difference = term.head == Head::Apply(Op::Neg);
            let other = if is_difference {
                &term.operands[0]
            } else {
                term
            };
            for member in self.set(other, Some(set.class))?.members {
                if is_difference {
                    set.members.remove(&member);
                } else if !set.members.insert(member) {
                    self.builder.note("a colour that `+` repeats within a tuple counts once, as in GreatSPN's editor");
                }
            }
        }
        Ok(set)
    }

    /// The number of tokens of each tuple that `term` mentions.
    pub fn multiset(&mut self, term: &Term, domain: &[ClassId]) -> Result<Vec<(Vec<usize>, Term)>> {
        let mut summands = Summands::new();
        self.add_multiset(term, Some(domain), false, &mut summands)?;
        let counts = summands
            .into_iter()
            .map(|(tuple, terms)| (tuple, sum(terms, &term.span)));
        Ok(counts.collect())
    }

    fn add_multiset(
        &mut self,
        term: &Term,
        domain: Option<&[ClassId]>,
        subtract: bool,
        into: &mut Summands,
    ) -> Result<()> {
        if self.depth == NESTING {
            return Err(self.builder.source.locate(too_deep(), &term.span));
        }
        self.builder.spend(1, &term.span)?;
        self.depth += 1;
        let colours = self.colours;
        match (&term.head, call_name(term)) {
            (Head::Apply(Op::Sum), _) => {
                for item in &term.operands {
                    self.add_multiset(item, domain, subtract, into)?;
                }
            }
            (Head::Apply(Op::Neg), _) => {
                self.add_multiset(&term.operands[0], domain, !subtract, into)?
            }
            (Head::Name(name), _) if let Some((own, constant)) = colours.constants.get(name) => {
                if domain.is_some_and(|domain| domain != own) {
                    return Err(self.fault(OTHER_DOMAIN, term));
                }
                self.add_multiset(constant, Some(own), subtract, into)?;
            }
            (_, call) => {
                let counts = if call == TUPLE {
                    self.tuples(term, domain)?
                } else {
                    self.marking(term, domain)?
                };
                for (tuple, mut count) in counts {
                    if subtract {
                        count.wrap(Head::Apply(Op::Neg));
                    }
                    into.entry(tuple).or_default().push(count);
                }
            }
        }
        self.depth -= 1;
        Ok(())
    }

    /// `#place`
    fn marking(
        &mut self,
        term: &Term,
        domain: Option<&[ClassId]>,
    ) -> Result<Vec<(Vec<usize>, Term)>> {
        let name = term.operands.first().and_then(Term::name);
        let place = name.and_then(|name| self.colours.places.get(name));
        let Some(place) = place.filter(|place| domain.is_none_or(|domain| domain == place.domain))
        else {
            return Err(self.fault(OTHER_DOMAIN, term));
        };
        let mut counts = Vec::new();
        for tuple in self.colours.tuples(&place.domain) {
            let name = self.colours.spelling(&place.name, &place.domain, &tuple);
            self.builder.spend(terms_for_name(name.len()), &term.span)?;
            let mut tokens = Term::leaf(Head::Quoted(name), term.span.clone());
            tokens.wrap(Head::Tokens);
            counts.push((tuple, tokens));
        }
        Ok(counts)
    }

    /// `factor [condition] <sets> [filter]`
    fn tuples(
        &mut self,
        term: &Term,
        domain: Option<&[ClassId]>,
    ) -> Result<Vec<(Vec<usize>, Term)>> {
        let ([factor, condition, filter], sets) = term
            .operands
            .split_first_chunk()
            .expect("the parser gives a tuple these");
        if let Some(domain) = domain.filter(|domain| domain.len() != sets.len()) {
            return Err(self.fault(
                format!("expected a tuple of {} colours", domain.len()),
                term,
            ));
        }
        let factor = self.scalar(factor)?;
        let Some(count) = self.only_where(condition, factor)? else {
            return Ok(Vec::new());
        };
        let mut choices = Vec::new();
        for (at, set) in sets.iter().enumerate() {
            choices.push(self.coefficients(set, domain.map(|domain| domain[at]))?);
        }
        let sizes: Vec<_> = choices.iter().map(Vec::len).collect();
        let cost = 4 * count.size() + sets.len() as u64;
        let total = sizes
            .iter()
            .fold(cost, |total, &size| total.saturating_mul(size as u64));
        self.builder.spend(total, &term.span)?;

        let outer = std::mem::take(&mut self.filtered);
        let mut counts = Vec::new();
        for picks in combinations(sizes) {
            let picked = picks.iter().zip(&choices).map(|(&pick, all)| all[pick]);
            self.filtered = picked.clone().map(|(colour, _)| colour).collect();
            let tuple = self.filtered.iter().map(|colour| colour.position).collect();
            let count = match picked.map(|(_, coefficient)| coefficient).product() {
                1.0 => count.clone(),
                times => {
                    let factors = vec![number(times, &count), count.clone()];
                    Term::new(Head::Apply(Op::Product), factors, count.span.clone())
                }
            };
            counts.extend(self.only_where(filter, count)?.map(|count| (tuple, count)));
        }
        self.filtered = outer;
        Ok(counts)
    }

    /// `count` where the condition holds and 0 elsewhere, or nothing if it never holds.
    fn only_where(&mut self, condition: &Term, count: Term) -> Result<Option<Term>> {
        let condition = self.scalar(condition)?;
        Ok(
            match self.builder.lower().structure(&condition)?.constant() {
                Some(holds) => (holds != 0.0).then_some(count),
                None => {
                    let (zero, span) = (number(0.0, &count), count.span.clone());
                    Some(Term::new(
                        Head::Apply(Op::If),
                        vec![condition, count, zero],
                        span,
                    ))
                }
            },
        )
    }
}
