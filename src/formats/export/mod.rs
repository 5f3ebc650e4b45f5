//! Writes a model in another format, or says what that format cannot hold.

mod arcs;
mod dot;
mod jani;
mod pnml;
mod prism;
mod smart;
mod spelling;
mod spn;
mod text;
mod zeros;

pub(super) use dot::label as dot_label;
pub(crate) use zeros::{enabling_parameters, for_any_parameters};

use crate::error::{Error, Result};
use crate::model::{Event, Model, Timing};

/// `prism` needs a greatest value for every variable.
pub(crate) fn export(model: &Model, format: &str) -> Result<String> {
    model.require_one_initial_marking()?;
    let mut rules = model.tie_rules.values();
    let has_tie_rules = rules
        .next()
        .is_some_and(|first| rules.any(|other| other != first));
    let lines = match format {
        "spn" if has_tie_rules => Err(Unwritable(
            "the priorities and weights of fixed delays".into(),
        )),
        "spn" => spn::write(model),
        "pnml" => pnml::write(model),
        "prism" => prism::write(model),
        "jani" => jani::write(model),
        "smart" => smart::write(model),
        "dot" => dot::write(model),
        _ => return Err(Error::usage(format!("unknown format `{format}`"))),
    };
    let comment = |text: String| match format {
        // Two hyphens would end the comment.
        "pnml" => format!("<!-- {} -->\n", text.replace("--", "- - ")),
        // JSON has no comments, so the writer has put these in the file.
        "jani" => String::new(),
        _ => format!("// {text}\n"),
    };
    match lines {
        Ok(lines) => {
            Ok(lines.join("\n") + "\n" + &model.omissions().map(comment).collect::<String>())
        }
        Err(Unwritable(what)) => Err(Error::input(format!("cannot write {what} as `{format}`"))),
    }
}

/// What a format has no way to say, as a noun phrase.
struct Unwritable(String);

type Written<T> = std::result::Result<T, Unwritable>;

impl Unwritable {
    fn timing(event: &Event) -> Self {
        let name = &event.name;
        Self(match event.timing {
            Timing::Untimed => format!("`{name}`, which has no rate,"),
            Timing::Exponential { .. } => format!("the rate of `{name}`"),
            Timing::Immediate { .. } => format!("the immediate transition `{name}`"),
            Timing::Delayed { .. } | Timing::General(_) => format!("the delay of `{name}`"),
        })
    }

    /// The comment that stands in for a measure. The model is whole without it.
    fn note(&self, measure: &str) -> String {
        format!(
            "// The measure `{measure}` is left out, as {} cannot be written here.",
            self.0
        )
    }
}

/// The model's name, and the values that its structure was built for.
fn heading(model: &Model) -> String {
    let fixed = model
        .parameters
        .iter()
        .filter(|parameter| parameter.structural);
    let fixed: String = fixed
        .map(|parameter| format!(", {} = {}", parameter.name, parameter.value))
        .collect();
    model.name.replace(char::is_control, " ") + &fixed
}

fn joined(items: impl IntoIterator<Item = Written<String>>, separator: &str) -> Written<String> {
    Ok(items
        .into_iter()
        .collect::<Written<Vec<_>>>()?
        .join(separator))
}
