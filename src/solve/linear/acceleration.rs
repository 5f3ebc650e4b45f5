//! How much momentum the cycles of the halves get.
//!
//! It doubles their pace where the slowest errors only fade, and slows it where they circle. So it is
//! kept only while it is measured to beat plain cycles.

use crate::solve::driver::Step;

/// The cycles over which a rate is measured. One before them shows the change of pace instead.
const WINDOW: usize = 3;

#[derive(Default)]
pub(super) struct Acceleration {
    pace: MomentumTrial,
    /// The typical changes at this pace, since the last measurement.
    changes: Vec<f64>,
    /// The largest change of the last cycle, if that was about linear.
    last_change: Option<f64>,
}

#[derive(Clone, Copy, Default)]
enum MomentumTrial {
    #[default]
    Measuring,
    /// Plain cycles shrank the changes by this factor.
    Pushing(f64),
    /// Cycles with momentum shrank them by this one, which was no better.
    Comparing(f64),
    Plain,
}

impl Acceleration {
    pub fn for_plain_rate(rate: f64) -> Self {
        Self {
            pace: MomentumTrial::Pushing(rate),
            ..Self::default()
        }
    }

    /// By how much a cycle without momentum shrinks the changes, while momentum pays.
    pub fn plain_rate(&self) -> Option<f64> {
        match self.pace {
            MomentumTrial::Pushing(rate) => Some(rate),
            _ => None,
        }
    }

    /// For cycles on another iterate.
    pub fn restart(&mut self) {
        (self.changes, self.last_change) = (Vec::new(), None);
    }

    /// The share of its last change that the iterate is to be moved on by, and the size of that
    /// change.
    pub fn momentum(&self) -> Option<(f64, f64)> {
        let rate = self.plain_rate()?;
        // Somewhat over the best share for errors that only fade, since an early rate is too hopeful.
        // Past the cap, those that circle would grow.
        let root = (1.0 - rate).sqrt();
        let share = 1.4 * (1.0 - root) / (1.0 + root);
        Some((share.min(0.4), self.last_change?))
    }

    pub fn observe(&mut self, step: &Step) {
        if !(..=0.5).contains(&step.change) {
            return self.restart();
        }
        self.last_change = Some(step.change);
        self.changes.push(step.typical_change);
        let Some(first) = self.changes.get(..=WINDOW).map(|changes| changes[0]) else {
            return;
        };
        let rate = (step.typical_change / first).powf(1.0 / WINDOW as f64);
        self.changes.clear();
        self.pace = match self.pace {
            MomentumTrial::Comparing(pushed) if rate < pushed => MomentumTrial::Plain,
            MomentumTrial::Measuring | MomentumTrial::Comparing(_) if rate < 1.0 => {
                MomentumTrial::Pushing(rate)
            }
            MomentumTrial::Pushing(plain) if rate > plain => MomentumTrial::Comparing(rate),
            same => same,
        };
    }
}
