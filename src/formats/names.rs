//! What each name in a model stands for.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};

use super::SourceFile;
use super::suggestions::unknown;
use super::syntax::Term;
use crate::error::{Error, Result};
use crate::model::{Expr, Property, VarId};

#[derive(Clone, Debug, Default)]
pub struct Names {
    /// Parameters, constants and formulas.
    pub values: HashMap<String, Definition>,
    pub measures: HashMap<String, Definition>,
    /// PRISM's labels and named properties.
    pub labels: HashMap<String, Definition>,
    /// The variables, constants and labels that are declared to be true or false.
    pub booleans: HashSet<String>,
    /// Those that the model holds.
    pub properties: Vec<Property>,
    pub places: Nodes<VarId>,
    /// The variables into which each coloured place was unfolded.
    pub totals: HashMap<String, Range<u32>>,
    /// The names that stand for themselves as an index.
    pub colours: HashSet<String>,
    /// The events that go by each name: one, or those of an action or a coloured transition.
    pub transitions: Nodes<Range<u32>>,
    /// Queries about a PRISM model follow PRISM's rules.
    pub is_prism: bool,
    /// Of a fault tree: the measure that is its top event, each basic event with its importance, and
    /// the tree in the language of Graphviz.
    pub default_failure: Option<String>,
    pub basic_events: Vec<(String, Expr)>,
    pub drawing: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Definition {
    Known(Expr),
    /// Read at each use, so it may come before what it reads, and a module's renaming reaches into
    /// it.
    Formula(SourceFile, Term),
    /// Like a formula, but out of the reach of renaming.
    Constant(SourceFile, Term),
    /// An error only once it is used.
    Broken(Error),
}

/// Places or transitions, by full name, then by the name within a page, then by id.
#[derive(Clone, Debug)]
pub struct Nodes<T> {
    pub full: HashMap<String, T>,
    /// The full names that each short one may stand for.
    pub short: HashMap<String, Vec<String>>,
    pub ids: HashMap<String, T>,
}

impl<T> Default for Nodes<T> {
    fn default() -> Self {
        Self {
            full: HashMap::new(),
            short: HashMap::new(),
            ids: HashMap::new(),
        }
    }
}

impl<T> Nodes<T> {
    pub fn find(&self, name: &str) -> Result<Option<&T>> {
        if let Some(node) = self.full.get(name) {
            return Ok(Some(node));
        }
        match self.short.get(name).map(Vec::as_slice) {
            None => Ok(self.ids.get(name)),
            Some([only]) => Ok(self.full.get(only)),
            Some(several) => {
                let shown = several[..several.len().min(8)].join("`, `");
                Err(Error::input(format!(
                    "`{name}` is ambiguous: it may be `{shown}`"
                )))
            }
        }
    }

    pub fn get(&self, what: &str, name: &str) -> Result<&T> {
        self.find(name)?
            .ok_or_else(|| unknown(what, name, self.spellings()))
    }

    pub fn by_id(&self, what: &str, id: &str) -> Result<&T> {
        self.ids.get(id).map_or_else(|| self.get(what, id), Ok)
    }

    fn spellings(&self) -> impl Iterator<Item = &str> {
        self.full
            .keys()
            .chain(self.short.keys())
            .map(String::as_str)
    }
}

impl Names {
    /// Everything that an expression can read.
    pub fn spellings(&self) -> impl Iterator<Item = &str> {
        let defined = self
            .values
            .keys()
            .chain(self.measures.keys())
            .chain(self.totals.keys())
            .chain(self.labels.keys());
        defined.map(String::as_str).chain(self.places.spellings())
    }
}
