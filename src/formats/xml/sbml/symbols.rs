//! What each identifier of an SBML model stands for, at the start and at all times.

use hashbrown::HashMap;

use super::mathml::{self, MathScope};
use crate::error::{Error, Result};
use crate::formats::builder::Builder;
use crate::formats::limits::{NESTING, too_deep};
use crate::formats::names::Definition;
use crate::formats::suggestions::unknown;
use crate::formats::xml::element::Element;
use crate::model::{Expr, VarId};

pub struct Symbols<'a, 'b> {
    pub builder: &'a mut Builder<'b>,
    /// The element that declares each.
    pub declarations: HashMap<String, Element<'a>>,
    pub rules: HashMap<String, Element<'a>>,
    pub assignments: HashMap<String, Element<'a>>,
    pub places: HashMap<String, VarId>,
    /// The local parameters of a law, or the arguments of a function, which sees nothing else.
    locals: HashMap<String, Expr>,
    is_in_function: bool,
    is_at_start: bool,
    known: HashMap<(String, bool), Expr>,
    open: Vec<String>,
    depth: usize,
}

pub fn number(element: Element, attribute: &str) -> Result<Option<f64>> {
    let parse = |text: &str| {
        let value = text.trim().parse::<f64>().ok().filter(|it| it.is_finite());
        value.ok_or_else(|| {
            element.fault(format!(
                "`{attribute}` is not a finite number: `{text:.40}`"
            ))
        })
    };
    element.raw(attribute).map(parse).transpose()
}

impl<'a, 'b> Symbols<'a, 'b> {
    pub fn new(builder: &'a mut Builder<'b>) -> Self {
        Self {
            builder,
            declarations: HashMap::new(),
            rules: HashMap::new(),
            assignments: HashMap::new(),
            places: HashMap::new(),
            locals: HashMap::new(),
            is_in_function: false,
            is_at_start: false,
            known: HashMap::new(),
            open: Vec::new(),
            depth: 0,
        }
    }

    /// The formula of `owner`, which sees these `locals` and no others.
    pub fn formula(
        &mut self,
        owner: Element<'a>,
        locals: HashMap<String, Expr>,
        is_at_start: bool,
    ) -> Result<Expr> {
        self.within(mathml::formula(owner)?, (locals, false, is_at_start))
    }

    fn within(
        &mut self,
        term: Element<'a>,
        scope: (HashMap<String, Expr>, bool, bool),
    ) -> Result<Expr> {
        let outer = (
            std::mem::take(&mut self.locals),
            self.is_in_function,
            self.is_at_start,
        );
        (self.locals, self.is_in_function, self.is_at_start) = scope;
        let value = self.nested(term);
        (self.locals, self.is_in_function, self.is_at_start) = outer;
        value
    }

    pub fn law(&mut self, reaction: Element<'a>, is_at_start: bool) -> Result<Expr> {
        let law = reaction
            .child("kineticLaw")
            .ok_or_else(|| reaction.lacks("kineticLaw"))?;
        let mut locals = HashMap::new();
        for local in law
            .descendants("localParameter")
            .chain(law.descendants("parameter"))
        {
            let value = number(local, "value")?.ok_or_else(|| local.lacks("value"))?;
            locals.insert(local.required("id")?.value, Expr::number(value));
        }
        self.formula(law, locals, is_at_start)
    }

    /// What a species' amount is divided by where a formula reads it.
    fn volume(&mut self, species: Element<'a>, is_at_start: bool) -> Result<Expr> {
        let compartment = species.required("compartment")?.value;
        let has_no_size = self
            .declarations
            .get(&compartment)
            .is_some_and(|it| it.raw("spatialDimensions") == Some("0") && it.raw("size").is_none());
        match species.flag("hasOnlySubstanceUnits")? || has_no_size {
            true => Ok(Expr::ONE),
            false => self.value(&compartment, species, is_at_start),
        }
    }

    /// The amount of a species.
    pub fn amount(&mut self, id: &str, species: Element<'a>, is_at_start: bool) -> Result<Expr> {
        if let Some(&place) = self.places.get(id).filter(|_| !is_at_start) {
            return Ok(Expr::Var(place));
        }
        let is_at_start = is_at_start || !self.rules.contains_key(id);
        if let Some(&rule) = self.rules.get(id).or(self.assignments.get(id)) {
            return Ok(self.formula(rule, HashMap::new(), is_at_start)?
                * self.volume(species, is_at_start)?);
        }
        match (
            number(species, "initialAmount")?,
            number(species, "initialConcentration")?,
        ) {
            (Some(amount), _) => Ok(Expr::number(amount)),
            (_, Some(it)) => Ok(Expr::number(it)
                * self.value(&species.required("compartment")?.value, species, true)?),
            _ => Err(species.lacks("initialAmount")),
        }
    }

    /// What `id` stands for in a formula, which `at` is part of.
    pub fn value(&mut self, id: &str, at: Element<'a>, is_at_start: bool) -> Result<Expr> {
        let key = (id.to_owned(), is_at_start);
        if let Some(known) = self.known.get(&key).cloned() {
            return self.charge(known, at);
        }
        let Some(&declaration) = self.declarations.get(id) else {
            return Err(at.locate(unknown(
                "identifier",
                id,
                self.declarations.keys().map(String::as_str),
            )));
        };
        let label = format!("{id} {is_at_start}");
        if self.open.contains(&label) {
            return Err(at.fault(format!("`{id}` is defined in terms of itself")));
        }
        self.open.push(label);
        let value = self.work_out(id, declaration, is_at_start);
        self.open.pop();
        self.known.insert(key, value.clone()?);
        value
    }

    fn work_out(&mut self, id: &str, declaration: Element<'a>, is_at_start: bool) -> Result<Expr> {
        let attribute = match (declaration.tag(), self.rules.get(id)) {
            ("species", _) => {
                return Ok(self.amount(id, declaration, is_at_start)?
                    / self.volume(declaration, is_at_start)?);
            }
            ("reaction", _) => return self.law(declaration, is_at_start),
            ("functionDefinition", _) => {
                return Err(
                    declaration.fault(format!("the function `{id}` is used without arguments"))
                );
            }
            (_, Some(&rule)) => return self.formula(rule, HashMap::new(), is_at_start),
            _ if !is_at_start => return self.value(id, declaration, true),
            ("compartment", _) => "size",
            ("parameter", _) => "value",
            _ => "stoichiometry",
        };
        let default = match self.assignments.get(id) {
            Some(&assignment) => Some(self.formula(assignment, HashMap::new(), true)?),
            None => number(declaration, attribute)?.map(Expr::number),
        };
        if default.is_none() && self.builder.setting(id).is_none() {
            return Err(declaration
                .lacks(attribute)
                .with_help(format!("give it one, or set it with `-p {id}=VALUE`")));
        }
        self.builder
            .parameter(id.to_owned(), default, &declaration.span())?;
        match &self.builder.names.values[id] {
            Definition::Known(value) => Ok(value.clone()),
            _ => Err(Error::input(format!("`{id}` has no value"))),
        }
    }
}

impl<'a> MathScope<'a> for Symbols<'a, '_> {
    fn name(&mut self, name: &str, at: Element<'a>) -> Result<Expr> {
        match self.locals.get(name).cloned() {
            Some(local) => self.charge(local, at),
            None if self.is_in_function => {
                Err(at.fault(format!("`{name}` is no argument of this function")))
            }
            None => self.value(name, at, self.is_at_start),
        }
    }

    fn call(&mut self, function: &str, arguments: Vec<Expr>, at: Element<'a>) -> Result<Expr> {
        let definition = self
            .declarations
            .get(function)
            .filter(|it| it.tag() == "functionDefinition");
        let lambda = mathml::formula(
            *definition.ok_or_else(|| at.fault(format!("unknown function `{function:.40}`")))?,
        )?;
        let (bound, body): (Vec<_>, Vec<_>) = lambda.children().partition(|it| it.tag() == "bvar");
        let (true, [body]) = (bound.len() == arguments.len(), &body[..]) else {
            return Err(at.fault(format!("`{function}` takes {} arguments", bound.len())));
        };
        let name = |it: &Element| mathml::identifier(it.child("ci").ok_or_else(|| it.lacks("ci"))?);
        let names = bound.iter().map(name).collect::<Result<Vec<_>>>()?;
        self.within(
            *body,
            (
                names.into_iter().zip(arguments).collect(),
                true,
                self.is_at_start,
            ),
        )
    }

    fn charge(&mut self, value: Expr, at: Element<'a>) -> Result<Expr> {
        let charged = self.builder.lower().charge_for(&value, self.depth);
        charged.map(|()| value).map_err(|error| at.locate(error))
    }

    fn nested(&mut self, at: Element<'a>) -> Result<Expr> {
        self.builder.spend(1, &at.span())?;
        if self.depth >= NESTING {
            return Err(at.locate(too_deep()));
        }
        self.depth += 1;
        let value = mathml::term(at, self);
        self.depth -= 1;
        value
    }
}
