//! What a user should know of how a model was read. It goes with every answer.

use std::collections::BTreeSet;

use super::lower::{Context, Lowering};
use super::properties::{dialect, titled};
use super::{Loaded, SourceFile};
use crate::model::ParamId;

impl Loaded {
    /// The reader's notes, and one for each parameter that was set and that neither the model nor
    /// `queries` read.
    pub fn notes(&self, queries: &[String]) -> Vec<String> {
        let idle = self.idle_parameters(queries).into_iter().map(|id| {
            let name = &self.model.parameters[id.index()].name;
            format!("nothing reads `{name}`, so setting it has no effect")
        });
        self.notes.iter().cloned().chain(idle).collect()
    }

    fn idle_parameters(&self, queries: &[String]) -> Vec<ParamId> {
        if self.set_parameters.is_empty() {
            return Vec::new();
        }
        let mut read = self.model.parameters_read();
        for formula in self
            .stored_properties()
            .flat_map(|property| &property.formula)
        {
            formula.find_parameters(&mut read);
        }
        for query in queries {
            self.find_parameters(query, &mut read);
        }
        let set = self.set_parameters.iter().copied();
        set.filter(|id| !read.contains(id)).collect()
    }

    /// A query that is no single expression, or has a fault, may have been meant to read anything.
    fn find_parameters(&self, query: &str, read: &mut BTreeSet<ParamId>) {
        let source = SourceFile::new("<query>", query.to_owned());
        let mut context = Context::default();
        let (_, term) = titled(&source, dialect(&self.names));
        let mut lowering = Lowering::new(&source, &self.model, &self.names, &mut context);
        let is_stored = self
            .stored_properties()
            .any(|stored| stored.name == query.trim());
        match term.and_then(|term| lowering.measure(&term)) {
            Ok(expr) => expr.find_parameters(read),
            Err(_) if is_stored => {}
            Err(_) => read.extend(&self.set_parameters),
        }
        read.extend(context.structural);
    }
}
