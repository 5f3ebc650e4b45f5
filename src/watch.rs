//! Keeps a computation within its budgets, lets the caller stop it, and tells the caller how far it
//! is.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use kronmark_kronecker::Ranks;

use crate::checkpoint::Checkpoint;
use crate::error::{Error, ErrorKind, Result};
use crate::progress::{Pace, Progress, unit_of};

/// Requests to stop, counted so that each study can tell those that it has met from new ones.
#[derive(Clone, Default)]
pub(crate) struct Cancellation {
    requests: Arc<AtomicU64>,
    met: u64,
}

impl Cancellation {
    fn is_pending(&self) -> bool {
        self.requests.load(Ordering::Relaxed) > self.met
    }

    /// Takes note that a question has stopped for the requests so far.
    pub fn meet(&mut self) {
        self.met = self.requests.load(Ordering::Relaxed);
    }
}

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

    /// Ends one question of each study under this watch, soon and with [`ErrorKind::Interrupted`]:
    /// the one that is running, or else the next. Later questions run as usual.
    pub fn cancel(&self) {
        self.cancellation.requests.fetch_add(1, Ordering::Relaxed);
    }

    /// This watch, for a question that starts now and follows one that ended with `earlier`.
    pub(crate) fn for_question(&self, earlier: &Cancellation) -> Self {
        let mut watch = self.clone();
        if Arc::ptr_eq(&earlier.requests, &self.cancellation.requests) {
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

    pub(crate) fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_deref()
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancellation.is_pending()
    }

    pub(crate) fn interruption() -> Error {
        Error::new(ErrorKind::Interrupted, "interrupted")
    }

    /// Fails once the work is cancelled or out of time.
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled()
            && !self
                .checkpoint()
                .is_some_and(Checkpoint::defers_cancellation)
        {
            return Err(Self::interruption());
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

pub(crate) fn size_in_words(bytes: f64) -> String {
    const UNITS: [&str; 6] = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];
    let power = (bytes.max(1.0).log2() / 10.0) as usize;
    match UNITS.get(power) {
        Some(unit) => format!("{:.1} {unit}", bytes / 1024f64.powi(power as i32)),
        None if bytes.is_finite() => format!("{bytes:.1e} bytes"),
        None => "over 1e308 bytes".into(),
    }
}
