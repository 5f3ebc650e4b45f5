//! Keeps a computation within its budgets, lets the caller stop it, and tells the caller how far it
//! is.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use kronmark_kronecker::Ranks;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cancellation::Cancellation;
use crate::checkpoint::{Checkpoint, Keeper, Numbering};
use crate::error::{Error, Result};
use crate::progress::{Pace, Progress, unit_of};
use crate::text::size_in_words;

type Listener = dyn Fn(&Progress) + Send + Sync;

/// Budgets of time and memory, cancellation and progress. Clones share one cancellation.
#[derive(Clone, Default)]
pub struct Watch {
    cancellation: Cancellation,
    timeout: Option<(Instant, Duration)>,
    memory: Option<u64>,
    listener: Option<Arc<Listener>>,
    pace: Arc<Mutex<Option<Pace>>>,
    /// The processes that do the same work, and share what they can of it.
    ranks: Ranks,
    checkpoint: Option<Arc<Checkpoint>>,
}

impl fmt::Debug for Watch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Watch")
            .field("timeout", &self.timeout.map(|(_, limit)| limit))
            .field("memory", &self.memory)
            .finish_non_exhaustive()
    }
}

impl Watch {
    /// Gives up on each question once it has taken `limit`.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some((Instant::now(), limit));
        self
    }

    /// Refuses work that needs more than `bytes`. The default is what the machine, its cgroups
    /// and `ulimit` allow.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// Calls `listener` often while a computation runs.
    pub fn on_progress(mut self, listener: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.listener = Some(Arc::new(listener));
        self
    }

    /// Ends one question of each study under this watch, soon and with [`crate::ErrorKind::Interrupted`]:
    /// the one that is running, or else the next. Later questions run as usual.
    pub fn cancel(&self) {
        self.cancellation.request();
    }

    /// This watch, for a question that starts now and follows one that ended with `earlier`.
    pub(crate) fn for_question(&self, earlier: &Cancellation) -> Self {
        let mut watch = self.clone();
        if earlier.is_shared_with(&self.cancellation) {
            watch.cancellation = earlier.clone();
        }
        watch.timeout = self.timeout.map(|(_, limit)| (Instant::now(), limit));
        watch.pace = Arc::default();
        watch
    }

    pub(crate) fn cancellation(&self) -> Cancellation {
        self.cancellation.clone()
    }

    #[cfg(feature = "cli")]
    pub(crate) fn on_ranks(self, ranks: Ranks) -> Self {
        Self { ranks, ..self }
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    #[cfg(feature = "cli")]
    pub(crate) fn saving_to(self, checkpoint: Arc<Checkpoint>) -> Self {
        let checkpoint = Some(checkpoint);
        Self { checkpoint, ..self }
    }

    /// For work that a checkpoint neither holds nor waits for.
    pub(crate) fn without_checkpoint(&self) -> Self {
        let checkpoint = None;
        Self {
            checkpoint,
            ..self.clone()
        }
    }

    pub(crate) fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_deref()
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancellation.is_pending()
    }

    /// What `solve` gives, or gave before a checkpoint. `subject` tells it from the other solves of
    /// the command.
    pub(crate) fn once<T: Serialize + DeserializeOwned>(
        &self,
        subject: impl FnOnce() -> String,
        solve: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        match self.checkpoint() {
            Some(checkpoint) => checkpoint.once(&subject(), &self.ranks, solve),
            None => solve(),
        }
    }

    /// Saves the innermost solve of [`Self::once`], which has a vector for each of `numberings`.
    pub(crate) fn keeper(&self, numberings: Vec<Numbering>) -> Keeper<'_> {
        Keeper::new(
            self.checkpoint(),
            &self.cancellation,
            &self.ranks,
            numberings,
        )
    }

    /// Fails once the work is cancelled or out of time.
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled()
            && !self
                .checkpoint()
                .is_some_and(Checkpoint::defers_cancellation)
        {
            return Err(Error::interrupted());
        }
        match self.timeout {
            Some((start, limit)) if start.elapsed() > limit => Err(Error::limit(format!(
                "the time limit of {} s has passed",
                limit.as_secs_f64()
            ))),
            _ => Ok(()),
        }
    }

    /// Reports progress, then does [`Self::check`].
    pub(crate) fn step(
        &self,
        phase: &'static str,
        steps: u64,
        fraction: Option<f64>,
    ) -> Result<()> {
        self.step_with_error(phase, steps, fraction, None)
    }

    /// [`Self::step`], for a method that estimates its relative `error`.
    pub(crate) fn step_with_error(
        &self,
        phase: &'static str,
        steps: u64,
        fraction: Option<f64>,
        error: Option<f64>,
    ) -> Result<()> {
        if let Some(listener) = &self.listener {
            let remaining = fraction.and_then(|fraction| {
                Pace::remaining(&mut *self.pace.try_lock().ok()?, phase, steps, fraction)
            });
            listener(&Progress {
                phase,
                steps,
                unit: unit_of(phase),
                fraction,
                error: error.filter(|error| error.is_finite()),
                remaining,
            });
        }
        self.check()
    }

    /// The bytes that a computation may use in all.
    pub(crate) fn memory_limit(&self) -> u64 {
        static MACHINE: std::sync::OnceLock<u64> = std::sync::OnceLock::new();
        self.memory
            .unwrap_or_else(|| *MACHINE.get_or_init(crate::memory::available))
    }

    /// Fails if `what` cannot have `bytes`. Call it before allocating.
    pub(crate) fn afford(&self, bytes: f64, what: impl FnOnce() -> String) -> Result<()> {
        let limit = self.memory_limit() as f64;
        if bytes <= limit {
            return Ok(());
        }
        let (needed, allowed) = (size_in_words(bytes), size_in_words(limit));
        Err(Error::limit(format!(
            "{} needs {needed} of memory, and {allowed} is allowed",
            what()
        )))
    }
}
