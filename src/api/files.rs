//! Keeps an output from replacing an input, or another output.

use std::fs;
use std::path::{Path, PathBuf};

use same_file::Handle;

use super::session::Inputs;
use super::{Point, Study};
use crate::error::{Error, Result};
use crate::formats;

/// The files that some work reads and writes. It refuses an output that is one of them already,
/// also through a link or another spelling of the path.
#[derive(Debug, Default)]
pub struct Files(Vec<UsedFile>);

#[derive(Debug)]
struct UsedFile {
    /// What it is to the user, such as "the model".
    role: String,
    /// Without links. A standard stream has none.
    path: Option<PathBuf>,
    /// That of a regular file that exists.
    handle: Option<Handle>,
}

impl Study {
    /// The files that it reads.
    pub fn files(&self) -> Files {
        Files::of(&self.inputs)
    }
}

impl Point {
    /// The files that it was computed from.
    pub fn files(&self) -> Files {
        Files::of(&self.provenance.inputs)
    }
}

impl Files {
    fn of(inputs: &Inputs) -> Self {
        let sources = [
            ("the model", Some(&inputs.model)),
            ("the property file", inputs.properties.as_ref()),
            ("the partition", inputs.partition.as_ref()),
        ];
        let named = (sources.into_iter())
            .filter_map(|(role, source)| Some(UsedFile::at(role, source?.0.path()?)));
        let definitions = formats::def_paths(&inputs.model.0);
        let definitions = (definitions.iter()).map(|path| UsedFile::at("the `.def` file", path));
        Self(named.chain(definitions).collect())
    }

    /// Adds the file at `path`, which is about to be written. Messages call it by its `role`, such
    /// as "the plot".
    pub fn add_output(&mut self, role: &str, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let output = UsedFile::at(role, path);
        self.refuse_overlap(&output, &format!("{role} `{}`", path.display()))?;
        self.0.push(output);
        Ok(())
    }

    /// Adds the files to which a shell has redirected this process's streams.
    #[cfg(feature = "cli")]
    pub(crate) fn add_standard_streams(&mut self) -> Result<()> {
        let stream = |role: &str, handle: std::io::Result<Handle>| UsedFile {
            role: role.to_owned(),
            path: None,
            handle: (handle.ok()).filter(|it| it.as_file().metadata().is_ok_and(|it| it.is_file())),
        };
        // The last two may well be one file.
        let streams = [
            stream("standard input", Handle::stdin()),
            stream("standard error", Handle::stderr()),
            stream("standard output", Handle::stdout()),
        ];
        self.refuse_overlap(&streams[2], "standard output")?;
        self.0.extend(streams);
        Ok(())
    }

    fn refuse_overlap(&self, output: &UsedFile, subject: &str) -> Result<()> {
        let Some(UsedFile { role, .. }) = self.0.iter().find(|used| used.is(output)) else {
            return Ok(());
        };
        let message = format!("{subject} is the same file as {role}, which would be lost");
        Err(Error::usage(message).with_help("name another file"))
    }
}

impl UsedFile {
    fn at(role: &str, path: &Path) -> Self {
        Self {
            role: role.to_owned(),
            path: Some(without_links(path)),
            // Opening a named pipe would wait for its other end.
            handle: (path.is_file().then(|| Handle::from_path(path))).and_then(|it| it.ok()),
        }
    }

    fn is(&self, other: &Self) -> bool {
        self.path.is_some() && self.path == other.path
            || self.handle.is_some() && self.handle == other.handle
    }
}

/// As [`Path::canonicalize`], for a file that need not exist yet.
fn without_links(path: &Path) -> PathBuf {
    /// Links may form a circle.
    const MOST_LINKS: usize = 40;
    let start = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    let targets = std::iter::successors(Some(start), follow).take(MOST_LINKS);
    let target = targets.last().expect("there is a start");
    let folder = target.parent().and_then(|it| it.canonicalize().ok());
    match folder.zip(target.file_name()) {
        Some((folder, name)) => folder.join(name),
        None => target,
    }
}
