//! A run from window to window, and the readings that it takes on the way.

use serde::{Deserialize, Serialize};

use super::history::{Entry, History};
use super::window::{Goal, Window};
use super::{RunTarget, small, wanted_of};
use crate::solve::transient::{Evolution, Reading, add_lists};

/// A run so far, without its vector.
#[derive(Serialize, Deserialize)]
pub(super) struct Trajectory {
    pub now: f64,
    /// That of the next window.
    pub shift: f64,
    pub accuracy: RunTarget,
    pub earned: Vec<Vec<f64>>,
    /// Those of the times up to now, without their errors.
    pub readings: Vec<Reading>,
    pub history: History,
}

impl Trajectory {
    /// Takes `x` to the end of `window`, and returns its length in shifts.
    pub fn cross(
        &mut self,
        task: &Evolution,
        mut window: Window,
        goal: Goal,
        x: &mut [f64],
    ) -> f64 {
        let shift = self.shift;
        let of_basis = window.rewards(task);
        window.end_before_a_fall(task, &of_basis, goal);
        let projection = &window.projection;
        let reach = projection.reach();
        if reach == 0.0 {
            return reach;
        }
        let end = if reach >= goal.times.span {
            task.horizon()
        } else {
            self.now + reach * shift
        };
        let reading_at = |point: &small::FlowPoint| {
            let mut reading = Reading::new(self.earned.clone());
            for ((rewards, &y), integral) in of_basis.iter().zip(&point.y).zip(&point.integral) {
                add_lists(&mut reading.instant, y, rewards);
                add_lists(&mut reading.accumulated, shift * integral, rewards);
            }
            reading
        };
        for &time in task.times[self.readings.len()..]
            .iter()
            .take_while(|&&time| time <= end)
        {
            self.readings
                .push(reading_at(&projection.at((time - self.now) / shift)));
        }
        for sample in &projection.samples {
            self.history.0.push(Entry {
                time: end.min(self.now + sample.point.time * shift),
                since: self.now,
                shift,
                ahead: window.rates_ahead(task, &sample.point),
                truncation: sample.truncation,
                noise: sample.noise,
                rarity: goal.rarity,
                rates: wanted_of(task, &reading_at(&sample.point).instant[0]),
            });
        }
        self.earned = reading_at(&projection.at(reach)).accumulated;
        window.end(x);
        self.now = end;
        reach
    }

    pub fn finish(mut self, task: &Evolution) -> Vec<Reading> {
        for (reading, &time) in self.readings.iter_mut().zip(task.times) {
            let error = |(at, wanted)| self.history.error(task, at, time, reading.value(wanted));
            reading.errors = task.wanted.iter().enumerate().map(error).collect();
        }
        self.readings
    }
}
