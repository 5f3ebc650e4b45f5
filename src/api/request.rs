//! One value that is asked for, or why its text cannot be read.

use crate::answer::Bin;
use crate::error::{Error, Result};
use crate::model::{Measure, Property};

/// One value that is asked for in each round of results.
pub(super) struct Request {
    pub name: String,
    pub measure: Result<Measure>,
    pub bin: Option<Bin>,
}

impl From<Measure> for Request {
    fn from(measure: Measure) -> Self {
        Self {
            name: measure.name.clone(),
            measure: Ok(measure),
            bin: None,
        }
    }
}

impl From<Property> for Request {
    fn from(Property { name, formula, .. }: Property) -> Self {
        match formula {
            Ok(expr) => Measure { name, expr }.into(),
            Err(error) => Self {
                measure: Err(error.about(&name)),
                bin: None,
                name,
            },
        }
    }
}

impl Request {
    pub fn refused(text: &str, error: Error) -> Self {
        let name = title(text).unwrap_or(text.trim()).to_owned();
        Self {
            measure: Err(error),
            name,
            bin: None,
        }
    }
}

/// The `NAME` of `NAME: EXPRESSION`, even where the rest cannot be read.
pub(super) fn title(text: &str) -> Option<&str> {
    let title = text.split_once(':')?.0.trim();
    let quoted = title.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    let is_plain = |letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '.');
    match quoted {
        Some(name) => Some(name).filter(|name| !name.contains('"')),
        None => Some(title).filter(|name| !name.is_empty() && name.chars().all(is_plain)),
    }
}
