//! When to save: as often as a small share of the time allows.

use std::time::Instant;

pub(super) struct SaveSchedule {
    last: Instant,
    /// The seconds that a save holds up the work however small it is, and those for each byte.
    latency: f64,
    slowness: f64,
}

impl Default for SaveSchedule {
    /// Until a save has been timed, that of writing into the system's cache.
    fn default() -> Self {
        Self {
            last: Instant::now(),
            latency: Self::LEAST_LATENCY,
            slowness: 1e-9,
        }
    }
}

impl SaveSchedule {
    /// The work between two saves, as a multiple of one. That leaves a margin to 5 %.
    const WORK_FOR_A_SAVE: f64 = 25.0;
    /// The time of a smaller save is all latency.
    const SMALL: u64 = 1 << 20;
    /// More than a few saves a second would only wear the disk.
    const LEAST_LATENCY: f64 = 0.01;

    pub fn is_due(&self, bytes: usize) -> bool {
        let cost = self.latency + self.slowness * bytes as f64;
        self.last.elapsed().as_secs_f64() >= Self::WORK_FOR_A_SAVE * cost
    }

    /// Takes note of a save, also of one that has failed.
    pub fn observe(&mut self, started: Instant, bytes: u64) {
        let seconds = started.elapsed().as_secs_f64();
        if bytes < Self::SMALL {
            self.latency = seconds.max(Self::LEAST_LATENCY);
        } else {
            self.slowness = seconds / bytes as f64;
        }
        self.last = Instant::now();
    }
}
