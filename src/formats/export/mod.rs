//! Writes a model in another format.

use crate::error::{Error, Result};
use crate::model::Model;

pub(crate) fn export(_: &Model, format: &str) -> Result<String> {
    Err(Error::usage(format!("cannot write `{format}`")))
}
