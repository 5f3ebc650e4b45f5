//! Keeps the progress of a command in a file, so that the same command goes on from there.
//!
//! A command does the same solves whenever it is run. So a resumed one starts from the top. Each
//! solve that had finished gives its result from the [`journal`], and the one that had not gets its
//! vectors back from a [`Keeper`].

// Only the command line opens a checkpoint.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

mod file;
mod journal;
mod keeper;
mod schedule;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use kronmark_kronecker::Ranks;

pub(crate) use keeper::{Keeper, Numbering, Part};

use self::file::{FileWriter, Header, Snapshot, StoredFile};
use self::journal::Journal;
use self::schedule::SaveSchedule;
use crate::collective::{first_failure, from_first};
use crate::error::{Error, Result};

/// Digests of all that the results of a command depend on, each with the name that a user knows it by.
/// Of the digests that share a name, one must agree.
pub(crate) type Identity = Vec<(String, u64)>;

/// Only the first rank touches the file.
pub(crate) struct Checkpoint {
    path: PathBuf,
    identity: Identity,
    tell: Box<dyn Fn(&str) + Send + Sync>,
    state: Mutex<CheckpointState>,
    /// Whether a [`Keeper`] is at work, which will save before it stops.
    is_kept: AtomicBool,
    /// Whether a cancellation must wait for its next safe point.
    defers: AtomicBool,
}

struct CheckpointState {
    journal: Journal,
    /// The solve that the file was in the middle of, until the file is replaced.
    snapshot: Option<Snapshot>,
    stored: Option<StoredFile>,
    schedule: SaveSchedule,
    /// The thread that takes the last save to the disk.
    syncing: Option<io::Result<JoinHandle<io::Result<()>>>>,
    has_failed: bool,
}

impl Checkpoint {
    /// Reads the file, or begins it. `tell` is given notes for the user.
    pub fn open(
        path: &Path,
        identity: Identity,
        ranks: &Ranks,
        tell: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<Self> {
        // A symbolic link stays one.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut schedule = SaveSchedule::default();
        let opened =
            (ranks.rank() == 0).then(|| Self::read_or_begin(&path, &identity, &mut schedule));
        let (header, stored) = first_failure(ranks, opened.transpose())?.unzip();
        let header: Header = from_first(ranks, header);
        if let count @ 1.. = header.finished.len() {
            let solves = if count == 1 { "solve" } else { "solves" };
            tell(&format!(
                "{} holds {count} finished {solves}",
                path.display()
            ));
        }
        Ok(Self {
            path,
            identity,
            tell: Box::new(tell),
            state: Mutex::new(CheckpointState {
                journal: Journal::new(header.finished),
                snapshot: header.snapshot,
                stored: stored.flatten(),
                schedule,
                syncing: None,
                has_failed: false,
            }),
            is_kept: AtomicBool::new(false),
            defers: AtomicBool::new(false),
        })
    }

    fn read_or_begin(
        path: &Path,
        identity: &Identity,
        schedule: &mut SaveSchedule,
    ) -> Result<(Header, Option<StoredFile>)> {
        let cannot_write =
            |fault| Error::input(format!("cannot write {}: {fault}", path.display()));
        let Some((mut header, stored)) = StoredFile::open(path)? else {
            let header = Header {
                identity: identity.clone(),
                ..Header::default()
            };
            let started = Instant::now();
            FileWriter::new(path, &header)
                .finish()
                .map_err(cannot_write)?;
            schedule.observe(started, 0);
            return Ok((header, None));
        };
        let agrees =
            |name| (identity.iter()).any(|it| it.0 == name && header.identity.contains(it));
        if let Some((name, _)) = identity
            .iter()
            .chain(&header.identity)
            .find(|(name, _)| !agrees(name.as_str()))
        {
            return Err(refusal(path, &format!("was written for another {name}")));
        }
        // Only the budget of iterations can differ, and with it what fails.
        if header.identity != *identity {
            journal::forget_failures(&mut header.finished);
        }
        // Learn now, and not after hours of work, that it cannot be replaced.
        FileWriter::try_out(path).map_err(cannot_write)?;
        Ok((header, Some(stored)))
    }

    fn state(&self) -> MutexGuard<'_, CheckpointState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether cancelled work will save first, and is worth waiting for.
    pub fn is_kept(&self) -> bool {
        self.is_kept.load(Ordering::Relaxed)
    }

    pub fn defers_cancellation(&self) -> bool {
        self.defers.load(Ordering::Relaxed)
    }

    /// Saves the results that the file lacks, and waits until all is on the disk. It is for the
    /// first rank alone.
    pub fn flush(&self) {
        // Work that has been abandoned may hold the lock for ever.
        let Ok(mut state) = self.state.try_lock() else {
            return;
        };
        let started = Instant::now();
        self.wait_for_the_disk(&mut state);
        if state.journal.has_news() {
            let writer = self.begin_save(&mut state, None);
            let bytes = writer.bytes();
            Self::end_save(&mut state, writer);
            self.wait_for_the_disk(&mut state);
            state.schedule.observe(started, bytes);
        }
    }

    fn begin_save(&self, state: &mut CheckpointState, snapshot: Option<Snapshot>) -> FileWriter {
        self.wait_for_the_disk(state);
        state.journal.set_news(false);
        let header = Header {
            identity: self.identity.clone(),
            finished: state.journal.finished().clone(),
            snapshot,
        };
        FileWriter::new(&self.path, &header)
    }

    /// The disk takes longer than the writing, and the work goes on meanwhile.
    fn end_save(state: &mut CheckpointState, writer: FileWriter) {
        state.stored = None;
        state.syncing = Some(thread::Builder::new().spawn(|| writer.finish()));
    }

    /// A save that has failed does not end the work, which may still give its answer.
    fn wait_for_the_disk(&self, state: &mut CheckpointState) {
        let Some(thread) = state.syncing.take() else {
            return;
        };
        let saved = thread.and_then(|thread| thread.join().expect("it only writes"));
        let had_failed = std::mem::replace(&mut state.has_failed, saved.is_err());
        if let Err(fault) = saved {
            state.journal.set_news(true);
            if !had_failed {
                let path = self.path.display();
                (self.tell)(&format!(
                    "cannot save to {path}, which keeps its last save: {fault}"
                ));
            }
        }
    }

    /// Whether it is time for a save with so many `bytes` of vectors.
    fn is_due(&self, bytes: usize) -> bool {
        let mut state = self.state();
        if matches!(&state.syncing, Some(Ok(thread)) if !thread.is_finished()) {
            return false;
        }
        self.wait_for_the_disk(&mut state);
        state.schedule.is_due(bytes + state.journal.bytes())
    }
}

/// It ends the command, so that nothing is saved over the file.
fn refusal(path: &Path, reason: &str) -> Error {
    Error::fatal(format!("the checkpoint {} {reason}", path.display()))
        .with_help("it is left as it is; name another file, or remove it to start again")
}
