//! Colour classes, and what is declared over them.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use crate::error::{Error, Result};
use crate::formats::builder::Builder;
use crate::formats::limits::{NESTING, NODES};
use crate::formats::suggestions::unknown;
use crate::formats::syntax::greatspn::TUPLE;
use crate::formats::syntax::{Head, Kind, Parser, Precedence, Term};
use crate::formats::text::Text;
use crate::model::VarId;

/// A position in [`Colours::classes`].
pub type ClassId = usize;
/// The classes of a place's tuples. A plain place has none.
pub type ColourDomain = Vec<ClassId>;

#[derive(Default)]
pub struct Class {
    pub name: String,
    pub colours: Vec<String>,
    pub positions: HashMap<String, usize>,
    /// The static subclasses, named or not, in order.
    pub parts: Vec<Range<usize>>,
    /// The successor of the last colour is the first.
    pub is_circular: bool,
}

/// One static subclass as it is written: `{a, b}` or `p{1..N}`, and perhaps `is Name`.
pub struct Subclass {
    pub name: Option<String>,
    colours: ColourList,
}

enum ColourList {
    Named(Vec<String>),
    Numbered {
        prefix: String,
        from: Term,
        to: Term,
    },
}

/// A place as it was declared. Its tuples, in lexical order, are consecutive variables.
#[derive(Clone)]
pub struct Place {
    pub name: String,
    pub domain: ColourDomain,
    pub first: VarId,
}

#[derive(Default)]
pub struct Colours {
    pub classes: Vec<Class>,
    /// Each class on its own, and each product of classes.
    pub domains: HashMap<String, ColourDomain>,
    pub subclasses: HashMap<String, (ClassId, Range<usize>)>,
    /// The first class in which each colour's name is found.
    pub owners: HashMap<String, ClassId>,
    /// In the order of their names, which is the order of a binding.
    pub variables: BTreeMap<String, ClassId>,
    pub constants: HashMap<String, (ColourDomain, Term)>,
    pub places: HashMap<String, Place>,
    /// `<x + y>` is `<x> + <y>`, as for the solvers of `.net` files. The editor takes a union.
    pub adds_within_tuples: bool,
}

impl Subclass {
    pub fn parse(parser: &mut Parser) -> Result<Self> {
        let prefix = (!parser.at("{")).then(|| parser.identifier()).transpose()?;
        parser.expect("{")?;
        let is_numbered = prefix.is_some() || matches!(parser.word(1), ".." | "-");
        let colours = if is_numbered {
            let from = parser.tighter_than(Precedence::Sum)?;
            if !parser.eat("-") {
                parser.expect("..")?;
            }
            ColourList::Numbered {
                prefix: prefix.map(|(prefix, _)| prefix).unwrap_or_default(),
                from,
                to: parser.expression()?,
            }
        } else {
            ColourList::Named(parser.list(|parser| match parser.peek().kind {
                Kind::Number => Ok(parser.advance().text.to_owned()),
                _ => Ok(parser.identifier()?.0),
            })?)
        };
        parser.expect("}")?;
        let name = parser.after("is", Parser::identifier)?;
        Ok(Self {
            name: name.map(|(name, _)| name),
            colours,
        })
    }

    /// Errors in its bounds will point at `span`.
    pub fn relocate(&mut self, span: &Range<usize>) {
        if let ColourList::Numbered { from, to, .. } = &mut self.colours {
            from.relocate(span);
            to.relocate(span);
        }
    }
}

impl ColourList {
    fn spell(self, builder: &mut Builder) -> Result<Vec<String>> {
        let (prefix, from, to) = match self {
            Self::Named(names) => return Ok(names),
            Self::Numbered { prefix, from, to } => (prefix, from, to),
        };
        let numbers = builder.lower().range(&from, &to)?;
        let count = (numbers.end() - numbers.start() + 1).max(0) as u64;
        if count > NODES as u64 {
            let error = Error::limit(format!(
                "a class has more than the limit of {NODES} colours"
            ));
            return Err(builder.source.locate(error, &to.span));
        }
        builder.spend(count * terms_for_name(prefix.len()), &to.span)?;
        Ok(numbers.map(|number| format!("{prefix}{number}")).collect())
    }
}

/// What a name of so many bytes is charged, as each is kept in a list and in a table or two.
pub fn terms_for_name(bytes: usize) -> u64 {
    8 + bytes as u64 / 8
}

impl Colours {
    pub fn add_class(
        &mut self,
        builder: &mut Builder,
        name: String,
        is_circular: bool,
        parts: Vec<Subclass>,
        span: &Range<usize>,
    ) -> Result<()> {
        let id = self.classes.len();
        let mut class = Class {
            name,
            is_circular,
            ..Class::default()
        };
        for part in parts {
            let first = class.colours.len();
            for colour in part.colours.spell(builder)? {
                if class
                    .positions
                    .insert(colour.clone(), class.colours.len())
                    .is_some()
                {
                    return Err(builder
                        .source
                        .fault(format!("the colour `{colour}` is declared twice"), span));
                }
                self.owners.entry_ref(&colour).or_insert(id);
                builder.names.colours.insert(colour.clone());
                class.colours.push(colour);
            }
            let range = first..class.colours.len();
            if let Some(name) = part.name {
                self.subclasses.entry(name).or_insert((id, range.clone()));
            }
            class.parts.push(range);
        }
        if class.colours.is_empty() {
            return Err(builder
                .source
                .fault(format!("the class `{}` has no colours", class.name), span));
        }
        if self.domains.insert(class.name.clone(), vec![id]).is_some() {
            return Err(builder
                .source
                .fault(format!("`{}` is declared twice", class.name), span));
        }
        self.classes.push(class);
        Ok(())
    }

    /// A class, a named product, or classes joined by `*` or commas.
    pub fn domain(&self, text: &Text) -> Result<ColourDomain> {
        let mut domain = ColourDomain::new();
        for name in text.value.split(['*', ',']).map(str::trim) {
            let known = || self.domains.keys().map(String::as_str);
            let classes = self.domains.get(name);
            domain.extend(
                classes.ok_or_else(|| text.locate(unknown("colour class", name, known())))?,
            );
            if domain.len() > NESTING {
                let message = format!("a domain has more than the limit of {NESTING} classes");
                return Err(text.locate(Error::limit(message)));
            }
        }
        Ok(domain)
    }

    /// The number of tuples, or more than any limit.
    pub fn size(&self, domain: &[ClassId]) -> u64 {
        let sizes = domain
            .iter()
            .map(|&class| self.classes[class].colours.len() as u64);
        sizes.fold(1, u64::saturating_mul)
    }

    /// Every tuple of the domain, in lexical order.
    pub fn tuples(&self, domain: &[ClassId]) -> impl Iterator<Item = Vec<usize>> + use<> {
        combinations(
            domain
                .iter()
                .map(|&class| self.classes[class].colours.len())
                .collect(),
        )
    }

    /// `name[colour][colour]`
    pub fn spelling(&self, name: &str, domain: &[ClassId], tuple: &[usize]) -> String {
        let mut spelling = name.to_owned();
        for (&class, &colour) in domain.iter().zip(tuple) {
            spelling.extend(["[", &self.classes[class].colours[colour], "]"]);
        }
        spelling
    }

    pub fn variable_of(&self, place: &Place, tuple: &[usize]) -> VarId {
        let digits = place.domain.iter().zip(tuple);
        let offset = digits.fold(0, |offset, (&class, colour)| {
            offset * self.classes[class].colours.len() + colour
        });
        VarId(place.first.0 + offset as u32)
    }

    /// Adds the colour variables that `term` reads to `found`.
    pub fn find_variables<'c>(&'c self, term: &Term, found: &mut BTreeMap<&'c str, ClassId>) {
        if let Some((name, class)) = term
            .name()
            .and_then(|name| self.variables.get_key_value(name))
        {
            found.insert(name, *class);
        }
        if term.head != Head::Tokens {
            for operand in &term.operands {
                self.find_variables(operand, found);
            }
        }
    }

    /// A `.net` file declares no variables: they are the unknown names in its tuples.
    pub fn infer_variables(&mut self, multiset: &Term, domain: &[ClassId]) {
        if !matches!(&multiset.head, Head::Call(name) if name == TUPLE) {
            return multiset
                .operands
                .iter()
                .for_each(|item| self.infer_variables(item, domain));
        }
        for (set, &class) in multiset.operands[3..].iter().zip(domain) {
            let mut names = HashSet::new();
            gather_names(set, &mut names);
            for name in names {
                let is_known = name == "All"
                    || self.classes[class].positions.contains_key(name)
                    || self.subclasses.contains_key(name)
                    || self.domains.contains_key(name);
                if !is_known {
                    self.variables.entry(name.to_owned()).or_insert(class);
                }
            }
        }
    }
}

fn gather_names<'t>(term: &'t Term, names: &mut HashSet<&'t str>) {
    names.extend(term.name());
    for operand in &term.operands {
        gather_names(operand, names);
    }
}

/// Every way to pick a position below each of `sizes`, in lexical order.
pub fn combinations(sizes: Vec<usize>) -> impl Iterator<Item = Vec<usize>> {
    let first = (!sizes.contains(&0)).then(|| vec![0; sizes.len()]);
    std::iter::successors(first, move |last| {
        let turning = (0..sizes.len()).rfind(|&at| last[at] + 1 < sizes[at])?;
        let mut next = last.clone();
        next[turning] += 1;
        next[turning + 1..].fill(0);
        Some(next)
    })
}
