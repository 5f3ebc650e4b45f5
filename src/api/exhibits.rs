//! What a report shows of the model and the question, so that its reader can repeat the work.

use std::path::Path;

use hashbrown::{HashMap, HashSet};

use super::request::title;
use super::{Point, Source, Study};
use crate::options::Format;

pub(crate) struct Exhibits {
    /// What the model is called.
    pub title: String,
    /// The name and the text of each file that was read.
    pub files: Vec<(String, String)>,
    /// The net in the language of Graphviz. Not every model can be drawn.
    pub dot: Option<String>,
}

impl Point {
    /// A study of the model as it was at this point.
    fn study(&self) -> Study {
        let mut study = Study::of(self.provenance.inputs.clone());
        study.options.threads = Some(1);
        for (name, value) in &self.swept {
            study.set(name, *value);
        }
        study
    }

    pub(crate) fn exhibits(&self) -> Exhibits {
        let inputs = &self.provenance.inputs;
        let sources = [&inputs.model]
            .into_iter()
            .chain(&inputs.properties)
            .chain(&inputs.partition);
        Exhibits {
            title: file_name(&inputs.model),
            files: sources
                .map(|it| (file_name(it), it.0.text().to_owned()))
                .collect(),
            dot: self.study().export(Format::Dot).ok(),
        }
    }

    /// The name and the expression of each result that is not its own definition. A measure that
    /// the model holds is spelt as in its export, whatever its format. That has the values of the
    /// parameters which shape the net, so it may differ between points.
    pub(crate) fn definitions(&self) -> Vec<(String, String)> {
        let spn = self.study().export(Format::Spn).unwrap_or_default();
        let stored: HashMap<_, _> = (spn.lines())
            .filter_map(|line| line.strip_prefix("measure ")?.split_once(" = "))
            .map(|(name, expression)| (name.trim_matches('"'), expression))
            .collect();
        let mut definitions = Vec::new();
        let mut defined = HashSet::new();
        for text in &self.provenance.texts {
            if let (Some(name), Some((_, expression))) = (title(text), text.split_once(':')) {
                defined.insert(name);
                definitions.push((name.to_owned(), expression.trim().to_owned()));
            }
        }
        for outcome in &self.answer.results {
            if let Some((&name, &expression)) = stored.get_key_value(outcome.name.as_str())
                && defined.insert(name)
            {
                definitions.push((name.to_owned(), expression.to_owned()));
            }
        }
        definitions
    }
}

fn file_name(source: &Source) -> String {
    match Path::new(source.0.origin()).file_name() {
        Some(name) if name != "<stdin>" => name.to_string_lossy().into_owned(),
        _ => "model".to_owned(),
    }
}
