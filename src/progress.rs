//! How far a computation has come, and how long the rest will take.

use std::fmt;
use std::time::{Duration, Instant};

use crate::text::grouped;

/// How far a computation has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, such as `exploring` or `solving`.
    pub phase: &'static str,
    /// Work done in this phase.
    pub steps: u64,
    /// What `steps` counts, such as `nodes`, `iterations` or `firings`.
    pub unit: &'static str,
    /// The estimated share of the phase that is done, where there is an estimate.
    pub fraction: Option<f64>,
    /// The estimated relative error so far, where the method has one.
    pub error: Option<f64>,
    /// How long the rest of the phase will take at its pace so far.
    pub remaining: Option<Duration>,
}

/// Such as `solving: 120 iterations, error 3.1e-4, 12 s left`.
impl fmt::Display for Progress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps = grouped(&self.steps.to_string());
        write!(out, "{}: {steps} {}", self.phase, self.unit)?;
        if let Some(error) = self.error {
            write!(out, ", error {error:.1e}")?;
        }
        match self.remaining.map(|time| time.as_secs_f64().ceil()) {
            Some(seconds @ ..120.0) => write!(out, ", {seconds} s left"),
            Some(seconds @ ..7200.0) => write!(out, ", {:.0} min left", seconds / 60.0),
            Some(seconds) => write!(out, ", {:.0} h left", seconds / 3600.0),
            None => Ok(()),
        }
    }
}

pub(crate) fn unit_of(phase: &str) -> &'static str {
    match phase {
        "reading" => "terms",
        "exploring" => "nodes",
        "listing" => "markings",
        "simulating" => "firings",
        "stepping" => "steps",
        _ => "iterations",
    }
}

/// Where the present run of a phase began, from which its pace is measured.
pub(crate) struct Pace {
    phase: &'static str,
    since: Instant,
    /// The share that was done then.
    start: f64,
    /// The last count of steps.
    steps: u64,
}

impl Pace {
    /// Less progress than this says little about the rest.
    const LEAST_ADVANCE: f64 = 0.01;

    /// A new phase, or a count or share that falls back, as in a second solve, starts anew.
    pub fn remaining(
        pace: &mut Option<Self>,
        phase: &'static str,
        steps: u64,
        fraction: f64,
    ) -> Option<Duration> {
        pace.take_if(|pace| pace.phase != phase || steps < pace.steps || fraction < pace.start);
        let pace = pace.get_or_insert_with(|| Self {
            phase,
            since: Instant::now(),
            start: fraction,
            steps,
        });
        pace.steps = steps;
        let advance = fraction - pace.start;
        let seconds = pace.since.elapsed().as_secs_f64() * (1.0 - fraction) / advance;
        Duration::try_from_secs_f64(seconds)
            .ok()
            .filter(|_| advance >= Self::LEAST_ADVANCE && fraction < 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_the_pace_of_the_present_solve() {
        let since = Instant::now() - Duration::from_secs(100);
        let mut pace = Some(Pace {
            phase: "solving",
            since,
            start: 0.25,
            steps: 5,
        });
        let remaining = Pace::remaining(&mut pace, "solving", 120, 0.5);
        let progress = Progress {
            phase: "solving",
            steps: 120,
            unit: unit_of("solving"),
            fraction: Some(0.5),
            error: Some(3.1e-4),
            remaining,
        };
        assert_eq!(
            progress.to_string(),
            "solving: 120 iterations, error 3.1e-4, 3 min left"
        );
        assert_eq!(Pace::remaining(&mut pace, "solving", 1, 0.6), None);
    }
}
