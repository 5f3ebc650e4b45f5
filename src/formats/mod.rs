//! From files and query text to a model, and back.
//!
//! Every reader parses expressions with [`syntax`], resolves them with [`lower`], and fills one
//! [`Builder`].

mod andl;
mod builder;
mod export;
mod foreign;
mod galileo;
mod greatspn;
mod initial;
mod jani;
mod limits;
mod lower;
mod names;
mod net;
mod notes;
mod partition;
mod prism;
mod properties;
mod restarts;
mod source;
mod spn;
mod suggestions;
mod synchronise;
mod syntax;
mod text;
mod types;
mod xml;

use std::sync::Arc;

use builder::Builder;
pub(crate) use export::{enabling_parameters, export, for_any_parameters};
pub(crate) use greatspn::def_file::def_paths;
use lower::{Context, Lowering};
use names::Names;
pub(crate) use source::SourceFile;
use syntax::{Dialect, Parser};

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Measure, Model, ParamId, Property};
use crate::watch::Watch;

macro_rules! bundle {
    ($($name:literal $extension:literal),*) => {
        &[$(($name, include_str!(concat!("../../models/", $name, $extension)))),*]
    };
}

/// The name and text of each model inside the binary. Its first line says what it shows.
pub(crate) const BUNDLED: &[(&str, &str)] = bundle![
    "cloud" ".spn",
    "cooling" ".dft",
    "enzyme" ".spn",
    "fms" ".spn",
    "fork-join" ".spn",
    "gene" ".xml",
    "greedy-philosophers" ".spn",
    "kanban" ".spn",
    "philosophers" ".spn",
    "rejuvenation" ".spn",
    "safety" ".spn",
    "shared-resource" ".spn",
    "tmr" ".spn"
];

/// A model, and the names by which queries refer to its parts.
#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    pub model: Arc<Model>,
    /// Those of the property file, in its order.
    listed_properties: Vec<Property>,
    /// What the reader had to say.
    notes: Vec<String>,
    /// Those that were given a value from outside the file.
    set_parameters: Vec<ParamId>,
    names: Names,
}

impl SourceFile {
    /// Reads the model, in whichever format it is. `values` set its parameters and the property
    /// file's constants.
    pub fn load(
        &self,
        values: &[(String, f64)],
        properties: Option<&SourceFile>,
        watch: &Watch,
    ) -> Result<Loaded> {
        if self.text().trim().is_empty() {
            return Err(Error::input(format!("`{}` is empty", self.origin())));
        }
        let mut builder = Builder::new(self, values, watch);
        read_model(&mut builder, watch)?;
        if builder.model.variables.is_empty() {
            return Err(Error::input(format!("`{}` has no places", self.origin())));
        }
        let Some(file) = properties else {
            return builder.finish(Vec::new());
        };
        builder.source = file;
        let read = if xml::is_xml(file) {
            let formulas = xml::read_properties(&mut builder)?;
            formulas.into_iter().map(Property::from).collect()
        } else {
            properties::read(&mut builder)?
        };
        match read {
            none if none.is_empty() => Err(Error::input(format!(
                "`{}` has no properties",
                file.origin()
            ))),
            properties => builder.finish(properties),
        }
    }
}

/// All that is read for `source`: its text, the choice of a net, and the file that belongs with it.
#[cfg(feature = "cli")]
pub(crate) fn all_text(source: &SourceFile) -> String {
    let beside = greatspn::def_file::beside(source).ok().flatten();
    let parts = [
        Some(source.text()),
        source.net(),
        beside.as_ref().map(SourceFile::text),
    ];
    parts.map(Option::unwrap_or_default).join("\0")
}

/// Tells the format by the content.
fn read_model(builder: &mut Builder, watch: &Watch) -> Result<()> {
    let source = builder.source;
    if xml::is_xml(source) {
        let bytes = source.text().len() as f64 * xml::TREE_BYTES_A_BYTE;
        watch.afford(bytes, || "reading the model".into())?;
        return xml::read_model(builder);
    }
    builder.refuse_choice_of_net()?;
    let read = if greatspn::is_net_file(source) {
        greatspn::read_net_file
    } else if jani::is_jani(source) {
        jani::read_model
    } else if andl::is_andl(source) {
        andl::read
    } else if prism::is_prism(source) && !spn::declares_places(source) {
        prism::read_model
    } else if galileo::is_galileo(source) && !spn::declares_places(source) {
        galileo::read
    } else {
        spn::read
    };
    read(builder).map_err(|error| match error.kind() {
        ErrorKind::Input => foreign::text_refusal(source).unwrap_or(error),
        _ => error,
    })
}

impl Loaded {
    /// What `mtff` takes for the failure if none is given.
    pub fn default_failure(&self) -> Option<&str> {
        self.names.default_failure.as_deref()
    }

    /// The importance of each basic event of a fault tree.
    pub fn importances(&self) -> Vec<Measure> {
        let named = |(event, expr): &(String, crate::model::Expr)| Measure {
            name: format!("importance({event})"),
            expr: expr.clone(),
        };
        self.names.basic_events.iter().map(named).collect()
    }

    /// The model as its file sees it, if that is not as a net, in the language of Graphviz.
    pub fn drawing(&self) -> Option<&str> {
        self.names.drawing.as_deref()
    }

    /// Whether a query can write `text` between square brackets: it is a whole number or a colour.
    pub fn is_index(&self, text: &str) -> bool {
        text.parse::<i64>().is_ok() || self.names.colours.contains(text)
    }

    /// Reads `[NAME:] EXPRESSION`, or the name of a stored measure. Failure conditions are spelt
    /// the same way.
    pub fn measure(&self, text: &str) -> Result<Measure> {
        let source = SourceFile::new("<measure>", text.to_owned());
        let mut context = Context::default();
        let mut lowering = Lowering::new(&source, &self.model, &self.names, &mut context);
        let name = text.trim().to_owned();
        if let Some(stored) = self.names.measures.get(&name) {
            return Ok(Measure {
                expr: lowering.inline(&name, stored)?.regrouped_measure(),
                name,
            });
        }
        let mut parser = Parser::new(&source, Dialect::Query)?;
        let name = parser.title()?.unwrap_or(name);
        Ok(Measure {
            name,
            expr: lowering
                .measure(&parser.whole_expression()?)?
                .regrouped_measure(),
        })
    }
}
