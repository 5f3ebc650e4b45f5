//! What a name stands for, and writing out its definition.

use super::Lowering;
use crate::error::{Error, Result};
use crate::formats::names::Definition;
use crate::formats::suggestions::unknown;
use crate::formats::syntax::{Head, Term};
use crate::model::{Expr, Query};

/// What a name is found to be.
pub(super) enum Meaning<'a> {
    /// A place or a built-in label.
    Plain(Expr),
    Defined(&'a Definition),
}

impl<'a> Lowering<'a> {
    pub(super) fn name(&mut self, term: &Term) -> Result<Expr> {
        let is_index =
            |(index, _): &&(String, i64)| term.operands.is_empty() && term.name() == Some(index);
        if let Some((_, value)) = self.context.indices.iter().rfind(is_index) {
            return Ok(Expr::number(*value as f64));
        }
        let name = self.spelling(term)?;
        match self.meaning(&name, matches!(term.head, Head::Quoted(_)))? {
            Meaning::Plain(expr) => Ok(expr),
            Meaning::Defined(definition) => self.inline(&name, definition),
        }
    }

    /// Quotes put labels first. Then come parameters and formulas, places, and what the model
    /// stores.
    pub(super) fn meaning(&self, name: &str, is_quoted: bool) -> Result<Meaning<'a>> {
        let names = self.names;
        let label = names.labels.get(name).map(Meaning::Defined);
        let built_in = |query| Ok(Meaning::Plain(Expr::query(query)));
        match (label, name) {
            (Some(label), _) if is_quoted => return Ok(label),
            // PRISM's own labels are not hidden by a variable or a formula of the same name.
            (_, "deadlock") if is_quoted && names.is_prism => return built_in(Query::Deadlock),
            (_, "init") if is_quoted && names.is_prism => return built_in(Query::Initial),
            _ => {}
        }
        if let Some(definition) = names.values.get(name) {
            return Ok(Meaning::Defined(definition));
        }
        let stored = names.measures.get(name).or(names.labels.get(name));
        match (names.places.find(name), stored, name) {
            (Ok(Some(place)), ..) => Ok(Meaning::Plain(Expr::Var(*place))),
            (_, Some(definition), _) => Ok(Meaning::Defined(definition)),
            (Err(ambiguous), ..) => Err(ambiguous),
            (.., "deadlock") => built_in(Query::Deadlock),
            (.., "initial" | "init") => built_in(Query::Initial),
            _ => Err(self.unknown_name(name)),
        }
    }

    fn unknown_name(&self, name: &str) -> Error {
        if let Ok(Some(_)) = self.names.transitions.find(name) {
            let help = "a measure can read its `throughput(...)`, or whether it is `enabled(...)`";
            return Error::input(format!("`{name}` is a transition, and has no value"))
                .with_help(help);
        }
        unknown(
            "name",
            name,
            self.names.spellings().chain(["deadlock", "initial"]),
        )
    }

    pub fn inline(&mut self, name: &str, definition: &'a Definition) -> Result<Expr> {
        let (source, term) = match definition {
            Definition::Known(expr) => {
                return self.charge_for(expr, self.depth).map(|()| expr.clone());
            }
            Definition::Broken(error) => return Err(error.clone()),
            Definition::Formula(source, term) | Definition::Constant(source, term) => {
                (source, term)
            }
        };
        if self.open.iter().any(|open| std::ptr::eq(*open, term)) {
            let message = format!("`{name}` is defined in terms of itself");
            return Err(Error::input(message));
        }

        // A definition sees no index of the place where it is used, and a constant no renaming.
        let is_constant = matches!(definition, Definition::Constant(..));
        let renaming = is_constant.then(|| std::mem::take(&mut self.context.renaming));
        let indices = std::mem::take(&mut self.context.indices);
        let outer = std::mem::replace(&mut self.source, source);
        self.open.push(term);

        let result = self.measure(term);

        self.open.pop();
        self.source = outer;
        self.context.indices = indices;
        if let Some(renaming) = renaming {
            self.context.renaming = renaming;
        }
        result
    }
}
