//! What users of the library hold: the text of a file, and a study of the model in it.

mod matrix_market;
mod study;

pub use study::Study;

use crate::error::Result;
use crate::formats;

/// The text of a model, a property file or a partition. It is cheap to clone.
#[derive(Clone)]
pub struct Source(formats::Source);

impl Source {
    /// Reads a file, standard input for `-`, or else the bundled model of that name. A file may be
    /// gzipped, and in any common encoding.
    pub fn open(name: &str) -> Result<Self> {
        formats::Source::open(name).map(Self)
    }

    /// Takes text, or the bytes of a file. Messages call it `origin`.
    pub fn from_text(origin: &str, text: impl AsRef<[u8]>) -> Result<Self> {
        formats::Source::from_bytes(origin, text.as_ref()).map(Self)
    }

    /// The name and the text of each bundled model.
    pub fn bundled() -> impl Iterator<Item = (&'static str, &'static str)> {
        formats::BUNDLED.iter().copied()
    }
}
