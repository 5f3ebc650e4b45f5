//! Output files that replace the old ones whole, or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::NamedTempFile;

use super::failure::{CommandResult, Failure};

/// Every temporary file that has been made. Most are gone again.
static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Removes the drafts of work that will not get to drop them, as the process is about to end.
pub fn discard_all() {
    let paths = TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner);
    for path in paths.iter() {
        let _ = fs::remove_file(path);
    }
    // The lock stays taken, so that no further draft is begun.
    std::mem::forget(paths);
}

/// A temporary file beside its destination. Dropping it leaves nothing behind.
pub struct Draft {
    file: NamedTempFile,
    destination: PathBuf,
}

impl Draft {
    pub fn new(path: &Path) -> CommandResult<Self> {
        Self::beside(path).map_err(|error| Failure::cannot_write(path.display(), error))
    }

    fn beside(path: &Path) -> io::Result<Self> {
        // A symbolic link stays one.
        let destination = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let old = fs::metadata(&destination).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let folder = destination.parent().unwrap_or(&destination);
        let mut temporary = TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner);
        // `create_new` gives the usual permissions, where `tempfile` would hide the file from
        // others.
        let file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        temporary.push(file.path().to_owned());
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        Ok(Self { file, destination })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn publish(self) -> CommandResult<()> {
        let published = self
            .file()
            .sync_all()
            .and_then(|()| Ok(self.file.persist(&self.destination)?));
        published
            .map(drop)
            .map_err(|error| Failure::cannot_write(self.destination.display(), error))
    }
}

pub fn replace(path: &Path, text: &str) -> CommandResult<()> {
    let draft = Draft::new(path)?;
    draft
        .file()
        .write_all(text.as_bytes())
        .map_err(|error| Failure::cannot_write(path.display(), error))?;
    draft.publish()
}
