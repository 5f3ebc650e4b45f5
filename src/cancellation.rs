//! Requests to stop a computation.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Requests to stop, counted so that each study can tell those that it has met from new ones.
#[derive(Clone, Default)]
pub(crate) struct Cancellation {
    requests: Arc<AtomicU64>,
    met: u64,
}

impl Cancellation {
    pub fn request(&self) {
        self.requests.fetch_add(1, Ordering::Relaxed);
    }

    /// Whether both count the same requests.
    pub fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.requests, &other.requests)
    }

    pub fn is_pending(&self) -> bool {
        self.requests.load(Ordering::Relaxed) > self.met
    }

    /// Takes note that a question has stopped for the requests so far.
    pub fn meet(&mut self) {
        self.met = self.requests.load(Ordering::Relaxed);
    }
}
