//! The bytes of a checkpoint, as docs/checkpoints.md describes them.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use ciborium::Value;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use xxhash_rust::xxh3::Xxh3;

use super::journal::Finished;
use super::{Identity, refusal};
use crate::collective::encode;
use crate::error::{Error, Result};

const SIGNATURE: &str = "kronmark checkpoint ";
const VERSION: &str = "1";
const CHECKSUM_BYTES: u64 = 8;
const BUFFER_BYTES: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Header {
    pub identity: Identity,
    pub finished: Finished,
    pub snapshot: Option<Snapshot>,
}

/// A solve that is under way. Its vectors follow the header.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub key: String,
    pub state: Value,
    pub vectors: Vec<VectorShape>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct VectorShape {
    /// A digest of the markings, in the order of the entries.
    pub layout: u64,
    /// The bytes of each rank's record, which follow the entries.
    pub records: Vec<usize>,
    /// A digest of the order in which the ranks hold their rows, which the records follow.
    #[serde(default)]
    pub order: u64,
}

/// Writes beside the file, and replaces that only with a whole save.
///
/// A failure is told at the end, since the other ranks must be heard out in any case.
pub(super) struct FileWriter {
    path: PathBuf,
    draft: io::Result<BufWriter<NamedTempFile>>,
    checksum: Xxh3,
    bytes: u64,
}

impl FileWriter {
    pub fn new(path: &Path, header: &Header) -> Self {
        let mut checksum = Xxh3::new();
        checksum.update(SIGNATURE.as_bytes());
        let mut writer = Self {
            path: path.to_owned(),
            draft: new_draft(path).map(|file| BufWriter::with_capacity(BUFFER_BYTES, file)),
            checksum,
            bytes: SIGNATURE.len() as u64,
        };
        writer.write(format!("{VERSION}\n").as_bytes());
        writer.write(&encode(header));
        writer
    }

    pub fn try_out(path: &Path) -> io::Result<()> {
        new_draft(path).map(drop)
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.checksum.update(bytes);
        self.bytes += bytes.len() as u64;
        if let Ok(draft) = &mut self.draft
            && let Err(fault) = draft.write_all(bytes)
        {
            self.draft = Err(fault);
        }
    }

    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Waits for the disk, and replaces the file.
    pub fn finish(mut self) -> io::Result<()> {
        self.write(&self.checksum.digest().to_ne_bytes());
        let draft = self.draft?.into_inner()?;
        draft.as_file().sync_all()?;
        draft.persist(&self.path)?;
        // Not every system can sync a folder, and the old save is as whole as the new one.
        let _ = std::path::absolute(&self.path)
            .and_then(|path| File::open(path.parent().unwrap_or(&path))?.sync_all());
        Ok(())
    }
}

/// A locked file beside `path`, named `FILE.RANDOM.saving`, that holds the signature.
///
/// Killed runs leave such files, which may be large. Those are removed first.
fn new_draft(path: &Path) -> io::Result<NamedTempFile> {
    const RANDOM_LETTERS: usize = 12;
    const SUFFIX: &str = ".saving";
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    let prefix = format!("{}.", path.file_name().unwrap_or_default().display());
    let is_draft_name = |name: &str| {
        let random = (name.strip_prefix(&prefix)).and_then(|rest| rest.strip_suffix(SUFFIX));
        random.is_some_and(|it| it.len() == RANDOM_LETTERS && it.chars().all(char::is_alphanumeric))
    };
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(is_draft_name) && is_abandoned(&entry.path()) {
            let _ = fs::remove_file(entry.path());
        }
    }
    let mut draft = (tempfile::Builder::new().prefix(&prefix).suffix(SUFFIX))
        .rand_bytes(RANDOM_LETTERS)
        .make_in(folder, |path| File::create_new(path))?;
    // Some file systems of clusters have no locks.
    let _ = draft.as_file().try_lock();
    draft.write_all(SIGNATURE.as_bytes())?;
    Ok(draft)
}

/// Whether the file begins as a checkpoint does, and no run is writing it.
fn is_abandoned(draft: &Path) -> bool {
    let mut start = [0; SIGNATURE.len()];
    draft.is_file()
        && File::open(draft).is_ok_and(|mut file| {
            file.read_exact(&mut start).is_ok()
                && start == SIGNATURE.as_bytes()
                && !matches!(file.try_lock_shared(), Err(fs::TryLockError::WouldBlock))
        })
}

/// A file that has been found whole.
pub(super) struct StoredFile {
    reader: BufReader<File>,
    /// Where the vectors begin.
    start: u64,
    fault: Option<io::Error>,
}

impl StoredFile {
    /// `None` if there is no such file, or it is empty.
    pub fn open(path: &Path) -> Result<Option<(Header, Self)>> {
        let cannot_read = |fault| Error::input(format!("cannot read {}: {fault}", path.display()));
        let size = match fs::metadata(path) {
            Err(fault) if fault.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(fault) => return Err(cannot_read(fault)),
            Ok(found) if !found.is_file() => return Err(refusal(path, "is not a regular file")),
            Ok(found) if found.len() == 0 => return Ok(None),
            Ok(found) => found.len(),
        };
        let file = File::open(path).map_err(cannot_read)?;
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, file);
        let mut line = Vec::new();
        let first_line = reader.by_ref().take(40).read_until(b'\n', &mut line);
        first_line.map_err(cannot_read)?;
        let Some(version) = line.strip_prefix(SIGNATURE.as_bytes()) else {
            return Err(refusal(path, "is some other kind of file"));
        };
        let version = String::from_utf8_lossy(version.trim_ascii());
        if version != VERSION && version.parse::<u32>().is_ok() {
            let reason = format!("has format {version}, and this kronmark reads format {VERSION}");
            return Err(refusal(path, &reason));
        }
        if !is_whole(&mut reader, size).map_err(cannot_read)? {
            return Err(refusal(
                path,
                "is cut short or damaged: its checksum is wrong",
            ));
        }
        let after_line = SeekFrom::Start(line.len() as u64);
        reader.seek(after_line).map_err(cannot_read)?;
        let header = ciborium::from_reader(&mut reader)
            .map_err(|_| refusal(path, "has a header that cannot be read"))?;
        let stored = Self {
            start: reader.stream_position().map_err(cannot_read)?,
            reader,
            fault: None,
        };
        Ok(Some((header, stored)))
    }

    pub fn rewind(&mut self) {
        self.fault = self.reader.seek(SeekFrom::Start(self.start)).err();
    }

    /// As with a [`FileWriter`], a failure is told at the end.
    pub fn read(&mut self, bytes: &mut [u8]) {
        if self.fault.is_none() {
            self.fault = self.reader.read_exact(bytes).err();
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.fault.take().map_or(Ok(()), Err)
    }
}

fn is_whole(reader: &mut BufReader<File>, size: u64) -> io::Result<bool> {
    reader.rewind()?;
    let mut checksum = Xxh3::new();
    let mut body = reader.by_ref().take(size - CHECKSUM_BYTES);
    while let bytes @ [_, ..] = body.fill_buf()? {
        checksum.update(bytes);
        let count = bytes.len();
        body.consume(count);
    }
    let mut written = [0; CHECKSUM_BYTES as usize];
    reader.read_exact(&mut written)?;
    Ok(written == checksum.digest().to_ne_bytes())
}
