//! JANI's `ctmc` models, with their properties (Budde et al., "JANI: Quantitative Model and Tool
//! Interaction", 2017).

mod declarations;
mod edges;
mod expression;
mod json;
mod network;
mod property;
mod transient;

use hashbrown::HashMap;
use json::{Json, Object};
use transient::Transient;

use super::SourceFile;
use super::builder::Builder;
use super::types::DeclaredType;
use crate::error::{Error, Result};
use crate::model::VarId;

/// No other format that is read begins with a brace.
pub fn is_jani(source: &SourceFile) -> bool {
    source.text().trim_start().starts_with('{')
}

pub fn read_model(builder: &mut Builder) -> Result<()> {
    let root = Json::root(builder.source)?;
    check_header(&root.object()?)?;
    let mut reader = Reader {
        builder,
        namespaces: vec![Namespace::default()],
        transients: Vec::new(),
        depth: 0,
    };
    let model = reader.open(root, &MODEL_KEYS)?;
    reader.declare_functions(&model, GLOBAL)?;
    reader.declare_constants(&model)?;
    reader.read_network(&model)?;
    reader.publish_transients()?;
    reader.read_properties(&model)
}

const MODEL_KEYS: [&str; 13] = [
    "jani-version",
    "name",
    "metadata",
    "type",
    "features",
    "actions",
    "constants",
    "variables",
    "functions",
    "restrict-initial",
    "properties",
    "automata",
    "system",
];

/// A feature is refused only where it is used, as exporters declare more than they need.
fn check_header(model: &Object) -> Result<()> {
    let Some(version) = model.get("jani-version") else {
        let message = "this is JSON, but no JANI model: it has no `jani-version`";
        return Err(model.json.fault(message));
    };
    if version.number()? != 1.0 {
        return Err(version.unsupported("versions of JANI other than 1 are"));
    }
    let kind = model.need("type")?;
    match kind.name()?.as_str() {
        "ctmc" => Ok(()),
        other => Err(kind
            .unsupported(&format!("`{other:.40}` models are"))
            .with_help("only `ctmc` models are")),
    }
}

struct Reader<'b, 'a> {
    builder: &'b mut Builder<'a>,
    /// The model's own, and then one for each element of the system.
    namespaces: Vec<Namespace<'a>>,
    transients: Vec<Transient>,
    /// Of the expression that is being read.
    depth: usize,
}

const GLOBAL: usize = 0;

#[derive(Default)]
struct Namespace<'a> {
    variables: HashMap<String, (Assignable, DeclaredType)>,
    functions: HashMap<String, FunctionDefinition<'a>>,
}

/// What a variable's name stands for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Assignable {
    State(VarId),
    /// A position in [`Reader::transients`].
    Transient(usize),
}

#[derive(Clone)]
struct FunctionDefinition<'a> {
    parameters: Vec<String>,
    body: Json<'a>,
    returns: DeclaredType,
}

impl<'a> Reader<'_, 'a> {
    /// Opens an object. A key that is not `known` gets a note, so that nothing is dropped in
    /// silence.
    fn open(&mut self, json: Json<'a>, known: &[&str]) -> Result<Object<'a>> {
        let object = self.scan(json)?;
        self.account_for(&object, known);
        Ok(object)
    }

    /// Opening an object goes over all the text inside it, and is charged for that.
    fn scan(&mut self, json: Json<'a>) -> Result<Object<'a>> {
        const BYTES_A_TERM: usize = 256;
        self.spend(1 + json.span().len() / BYTES_A_TERM, json)?;
        json.object()
    }

    fn account_for(&mut self, object: &Object, known: &[&str]) {
        let is_unknown = |key: &&str| *key != "comment" && !known.contains(key);
        for key in object.keys().filter(is_unknown) {
            let key = key.escape_debug().to_string();
            let note = format!("the JANI key `{key:.40}` is unknown, and is ignored");
            self.builder.note(note);
        }
    }

    fn spend(&mut self, terms: usize, json: Json) -> Result<()> {
        let charged = self.builder.context.budget.spend(terms as u64);
        charged.map_err(|error| json.locate(error))
    }

    /// The variable that `name` means within `namespace`.
    fn variable(&self, name: &str, namespace: usize) -> Option<(Assignable, DeclaredType)> {
        let find = |namespace: usize| self.namespaces[namespace].variables.get(name);
        find(namespace).or_else(|| find(GLOBAL)).copied()
    }
}

fn declared_twice(name: &str) -> Error {
    Error::input(format!("`{name}` is declared twice"))
}
