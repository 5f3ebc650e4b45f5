//! What the errors along the way make of the values at the end.

use serde::{Deserialize, Serialize};

use crate::solve::transient::Evolution;

/// One sample of the run. Its errors are norms.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub time: f64,
    /// When its window began.
    pub since: f64,
    /// That of its window.
    pub shift: f64,
    /// What a value that is read here, or at the end of the window, lacks.
    pub truncation: f64,
    /// What has been added since the sample before.
    pub noise: f64,
    /// The rarity that the norm was for.
    pub rarity: f64,
    /// The rate at which each wanted reward is earned.
    pub rates: Vec<f64>,
    /// Their means at an exponential time later, whose mean is the shift.
    pub ahead: Vec<f64>,
}

/// In the order of time.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct History(pub Vec<Entry>);

impl History {
    /// The error at `time` of wanted reward number `at`, which has this `value`.
    ///
    /// An error is relative to the distribution at the start of its window, and to that one shift
    /// ahead. So what it does in the time that is left is relative to what those distributions earn
    /// in as long a time. For a reward that rises steeply the second is far more.
    pub fn error(&self, task: &Evolution, at: usize, time: f64, value: f64) -> f64 {
        let wanted = &task.wanted[at];
        let last = self.first_from(time).min(self.0.len() - 1);
        let mut error = 0.0;
        for window in self.0[..=last].chunk_by(|a, b| a.since == b.since && a.shift == b.shift) {
            let end = &window[window.len() - 1];
            let floor = end.rarity * task.worth(wanted, 1.0);
            let ahead = Self::rate_ahead(at, end, &self.0[last], time, floor);
            let scale = |entry: &Entry| {
                let size = if wanted.accumulated {
                    value.abs() + entry.shift * ahead
                } else {
                    let as_long = (entry.since + time - entry.time).max(entry.since);
                    self.rate_near(at, as_long).max(ahead)
                };
                size + entry.rarity * task.worth(wanted, time)
            };
            error += window
                .iter()
                .map(|entry| entry.noise * scale(entry))
                .sum::<f64>();
            let around = if window[window.len() - 1].time > time {
                2
            } else {
                1
            };
            let truncations = window.iter().rev().take(around);
            error += truncations
                .map(|entry| entry.truncation * scale(entry))
                .fold(0.0, f64::max);
        }
        error
    }

    /// The mean rate at an exponential time after `time`, with the shift of the window that `end`
    /// ends. `now` is the sample at `time`, and rates under `floor` are noise.
    fn rate_ahead(at: usize, end: &Entry, now: &Entry, time: f64, floor: f64) -> f64 {
        if end.shift == 0.0 {
            return 0.0;
        }
        let (rate, ahead) = (now.rates[at].abs(), now.ahead[at].abs());
        if end.shift <= now.shift || ahead <= rate {
            return ahead;
        }
        // As if it rose exponentially; or by the chance that the wait from `end` lasts until
        // `time`.
        let rise = end.shift / now.shift * (ahead - rate) / (ahead + floor);
        let if_exponential = (rate + floor) / (1.0 - rise).max(0.0);
        let from_the_end = (end.ahead[at].abs() + floor) * ((time - end.time) / end.shift).exp();
        if_exponential.min(from_the_end)
    }

    fn first_from(&self, time: f64) -> usize {
        self.0.partition_point(|entry| entry.time < time)
    }

    /// The greatest rate in the samples around `time`.
    fn rate_near(&self, at: usize, time: f64) -> f64 {
        let around = self.0.iter().skip(self.first_from(time).saturating_sub(1));
        around
            .take(3)
            .map(|entry| entry.rates[at].abs())
            .fold(0.0, f64::max)
    }
}
