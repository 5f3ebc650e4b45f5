//! The text that a study reads.

use std::fmt;
use std::path::Path;

use crate::error::Result;
use crate::formats;

/// The text of a model, a property file or a partition. It is cheap to clone.
#[derive(Clone)]
pub struct Source(pub(super) formats::SourceFile);

impl Source {
    /// Reads a file, standard input for `-`, or else the bundled model of that name. A file may be
    /// gzipped, and in any common encoding.
    pub fn open(name: &str) -> Result<Self> {
        formats::SourceFile::open(name).map(Self)
    }

    /// Reads a file, whatever it is called.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self> {
        formats::SourceFile::from_path(path.as_ref()).map(Self)
    }

    /// Takes text, or the bytes of a file. Messages call it `origin`.
    pub fn from_text(origin: &str, text: impl AsRef<[u8]>) -> Result<Self> {
        formats::SourceFile::from_bytes(origin, text.as_ref()).map(Self)
    }

    /// The same file, of whose several nets the one called `name` is meant.
    pub fn with_net(&self, name: &str) -> Self {
        Self(self.0.with_net(name))
    }

    /// The name and the text of each bundled model.
    pub fn bundled() -> impl Iterator<Item = (&'static str, &'static str)> {
        formats::BUNDLED.iter().copied()
    }
}

/// Without the text, which may be megabytes long.
impl fmt::Debug for Source {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Source")
            .field("origin", &self.0.origin())
            .finish_non_exhaustive()
    }
}
