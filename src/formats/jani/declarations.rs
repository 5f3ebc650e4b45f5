//! Constants, functions and variables.

use super::expression::NameScope;
use super::json::{Json, Object, Scalar};
use super::transient::Transient;
use super::{Assignable, FunctionDefinition, GLOBAL, Reader, declared_twice};
use crate::error::{ErrorKind, Result};
use crate::formats::lower::whole;
use crate::formats::names::Definition;
use crate::formats::types::DeclaredType;
use crate::model::Variable;

/// A type, and the bounds that it may have.
struct BoundedType<'a> {
    base: DeclaredType,
    bounds: [Option<Json<'a>>; 2],
}

impl<'a> Reader<'_, 'a> {
    fn domain(&mut self, declaration: &Object<'a>) -> Result<BoundedType<'a>> {
        let mut written = declaration.need("type")?;
        let mut bounds = [None; 2];
        if written.scalar()?.is_none() {
            let keys = ["kind", "base", "lower-bound", "upper-bound"];
            let bounded = self.open(written, &keys)?;
            match bounded.name("kind")?.as_str() {
                "bounded" => written = bounded.need("base")?,
                kind => return Err(written.unsupported(&format!("the type `{kind:.40}` is"))),
            }
            bounds = [bounded.get("lower-bound"), bounded.get("upper-bound")];
        }
        let base = match written.name()?.as_str() {
            "bool" => DeclaredType::Boolean,
            "int" => DeclaredType::Integer,
            "real" => DeclaredType::Real,
            other => return Err(written.unsupported(&format!("the type `{other:.40}` is"))),
        };
        Ok(BoundedType { base, bounds })
    }

    pub(super) fn declare_functions(&mut self, owner: &Object<'a>, namespace: usize) -> Result<()> {
        for json in owner.list("functions")? {
            let declaration = self.open(json, &["name", "type", "parameters", "body"])?;
            let mut parameters = Vec::new();
            for parameter in declaration.list("parameters")? {
                parameters.push(self.open(parameter, &["name", "type"])?.name("name")?);
            }
            let function = FunctionDefinition {
                parameters,
                body: declaration.need("body")?,
                returns: self.domain(&declaration)?.base,
            };
            let name = declaration.name("name")?;
            let functions = &mut self.namespaces[namespace].functions;
            if functions.insert(name.clone(), function).is_some() {
                return Err(json.locate(declared_twice(&name)));
            }
        }
        Ok(())
    }

    /// A constant that has no value, or reads one that has none, is an error only where it is used.
    pub(super) fn declare_constants(&mut self, model: &Object<'a>) -> Result<()> {
        for json in model.list("constants")? {
            let constant = self.open(json, &["name", "type", "value"])?;
            let (name, span) = (constant.name("name")?, constant.need("name")?.span());
            let domain = self.domain(&constant)?;
            domain.base.admit(self.builder, &name, &span)?;
            let value = match self.builder.setting(&name) {
                Some(set) => self.check_bounds(&name, set, &domain).map(|()| None)?,
                None => constant.get("value"),
            };
            let value = value.map(|value| self.rate(value, NameScope::state(GLOBAL)));
            match value.transpose() {
                Ok(default) => self.builder.parameter(name, default, &span)?,
                Err(error) if error.kind() == ErrorKind::Input => {
                    self.builder
                        .context
                        .budget
                        .spend_on_fault(self.builder.source.origin(), self.builder.source.text())?;
                    (self.builder).define(name, Definition::Broken(error), &span)?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn check_bounds(&mut self, name: &str, set: f64, domain: &BoundedType<'a>) -> Result<()> {
        for (bound, (side, sign)) in domain.bounds.iter().zip([("least", 1.0), ("most", -1.0)]) {
            let Some(bound) = *bound else { continue };
            let limit = self.constant(bound, "a bound")?;
            if sign * (set - limit) < 0.0 {
                return Err(bound.fault(format!("`{name}` is at {side} {limit}, not {set}")));
            }
        }
        Ok(())
    }

    /// Declares a variable in `namespace`, which the model knows as `full_name`. Unless it is
    /// transient, returns the least and the greatest value that it may start with.
    pub(super) fn declare_variable(
        &mut self,
        json: Json<'a>,
        namespace: usize,
        full_name: impl Fn(&str) -> String,
    ) -> Result<Option<(i64, i64)>> {
        let declaration = self.open(json, &["name", "type", "transient", "initial-value"])?;
        let name = declaration.name("name")?;
        if self.namespaces[namespace].variables.contains_key(&name)
            || namespace == GLOBAL && self.builder.names.values.contains_key(&name)
        {
            return Err(json.locate(declared_twice(&name)));
        }
        let domain = self.domain(&declaration)?;
        let is_transient = declaration.get("transient").map(Json::boolean);
        let (target, start) = if is_transient.transpose()? == Some(true) {
            let initial = self.rate(declaration.need("initial-value")?, NameScope::constant())?;
            let transient = Transient::new(full_name(&name), json.span(), domain.base, initial);
            self.transients.push(transient);
            (Assignable::Transient(self.transients.len() - 1), None)
        } else {
            let range = self.range(&domain, json)?;
            let initial = declaration.get("initial-value");
            let initial = initial.map(|value| self.integer(value, "an initial value"));
            let start = initial.transpose()?.map_or(range, |value| (value, value));
            let variable = Variable {
                name: full_name(&name),
                initial: start.0,
                range,
            };
            if domain.base == DeclaredType::Boolean {
                self.builder.names.booleans.insert(variable.name.clone());
            }
            let id = self.builder.variable(variable, &json.span())?;
            (Assignable::State(id), Some(start))
        };
        let variables = &mut self.namespaces[namespace].variables;
        variables.insert(name, (target, domain.base));
        Ok(start)
    }

    fn range(&mut self, domain: &BoundedType<'a>, json: Json) -> Result<(i64, i64)> {
        let mut bound = |written: Option<Json<'a>>, unlimited| {
            written.map_or(Ok(unlimited), |bound| self.integer(bound, "a bound"))
        };
        match domain.base {
            DeclaredType::Boolean => Ok((0, 1)),
            DeclaredType::Integer => Ok((
                bound(domain.bounds[0], -Variable::UNLIMITED)?,
                bound(domain.bounds[1], Variable::UNLIMITED)?,
            )),
            DeclaredType::Real => Err(json.unsupported("a real variable that is not transient is")),
        }
    }

    fn integer(&mut self, json: Json<'a>, what: &str) -> Result<i64> {
        let value = self.constant(json, what)?;
        whole(value, what, -Variable::UNLIMITED).map_err(|error| json.locate(error))
    }

    /// Whether JANI's type of an expression that has been read is `bool`.
    pub(super) fn is_boolean(&mut self, mut json: Json<'a>) -> Result<bool> {
        const CONDITIONS: [&str; 15] = [
            "∨", "∧", "¬", "⇒", "=", "≠", "<", "≤", ">", "≥", "∀", "∃", "initial", "deadlock",
            "timelock",
        ];
        loop {
            match json.scalar()? {
                Some(Scalar::Boolean(_)) => return Ok(true),
                Some(Scalar::Number(_)) => return Ok(false),
                Some(Scalar::Name(name)) => {
                    return Ok(match self.variable(&name, GLOBAL) {
                        Some((_, declared)) => declared == DeclaredType::Boolean,
                        None => self.builder.names.booleans.contains(&name),
                    });
                }
                None => {}
            }
            let object = self.scan(json)?;
            let Some(op) = object.get("op") else {
                return Ok(false);
            };
            json = match op.name()?.as_str() {
                "ite" => object.need("then")?,
                "filter" => match object.name("fun")?.as_str() {
                    "values" => object.need("values")?,
                    fun => return Ok(matches!(fun, "∀" | "∃" | "argmin" | "argmax")),
                },
                "call" => {
                    let (function, _) = self.function(object.need("function")?, GLOBAL)?;
                    return Ok(function.returns == DeclaredType::Boolean);
                }
                op => return Ok(CONDITIONS.contains(&op)),
            };
        }
    }
}
