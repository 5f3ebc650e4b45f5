//! One question at every combination of some parameters' values.

use super::ask::Failures;
use super::session::{Session, Settings};
use super::{Point, Question, Study};
use crate::error::{Error, ErrorKind, Result};

/// Every combination of the values of some parameters. The last parameter changes fastest.
///
/// `Sweep::default()` varies nothing, and so has one point.
#[derive(Clone, Debug, Default)]
pub struct Sweep {
    pub(super) axes: Vec<(String, Vec<f64>)>,
}

impl Sweep {
    /// The most points that a sweep may have.
    pub const MOST_POINTS: usize = 1_000_000;

    /// Also varies `parameter`. Fails if it is varied already, has no values, or makes too many
    /// points.
    pub fn over(mut self, parameter: &str, values: &[f64]) -> Result<Self> {
        if self.axes.iter().any(|(earlier, _)| earlier == parameter) {
            return Err(Error::usage(format!("`{parameter}` is swept twice")));
        }
        if values.is_empty() {
            return Err(Error::usage(format!("`{parameter}` has no values to take")));
        }
        let points = self.points() as f64 * values.len() as f64;
        if points > Self::MOST_POINTS as f64 {
            return Err(Error::limit(format!(
                "the sweep has {points:.3e} points, and the limit is {}",
                Self::MOST_POINTS
            )));
        }
        self.axes.push((parameter.to_owned(), values.to_vec()));
        Ok(self)
    }

    /// How many points it has.
    pub fn points(&self) -> usize {
        self.axes.iter().map(|(_, values)| values.len()).product()
    }

    /// The value of each parameter at a point, counted from 0.
    pub(crate) fn settings(&self, point: usize) -> Settings {
        let mut stride = self.points();
        let setting = |(name, values): &(String, Vec<f64>)| {
            stride /= values.len();
            (name.clone(), values[point / stride % values.len()])
        };
        self.axes.iter().map(setting).collect()
    }
}

impl Study {
    /// Asks `question` at each point of `sweep`, as the iterator is advanced. The study's own
    /// parameters stay as they are.
    ///
    /// Each point is a question of its own. One that fails is still given, with its
    /// [`error`](Point::error) and with every value missing. An `Err` ends the sweep: it was
    /// cancelled, the options cannot work, or the model cannot be read at any point.
    pub fn sweep<'a>(
        &'a mut self,
        question: &'a Question,
        sweep: &'a Sweep,
    ) -> impl Iterator<Item = Result<Point>> + 'a {
        let mut has_ended = false;
        (0..sweep.points()).map_while(move |index| {
            if has_ended {
                return None;
            }
            let point = self.run(|session| session.ask_in_sweep(question, sweep, index));
            has_ended = point.is_err();
            Some(point)
        })
    }
}

impl Session<'_> {
    fn ask_in_sweep(&mut self, question: &Question, sweep: &Sweep, index: usize) -> Result<Point> {
        if index == 0 {
            self.load_somewhere(sweep)?;
        }
        self.swept = sweep.settings(index);
        match self.ask(question, Failures::Contained) {
            Err(error) if !self.swept.is_empty() && !ends_a_sweep(&error) => {
                Ok(self.failed_point(question, error))
            }
            point => point,
        }
    }

    /// Reads the model at the first point that allows it, so that earlier ones can name their
    /// results. A fault that every point has is the model's, and is told once.
    fn load_somewhere(&mut self, sweep: &Sweep) -> Result<()> {
        let mut first = None;
        for index in 0..sweep.points() {
            self.swept = sweep.settings(index);
            match self.load() {
                Ok(_) => return Ok(()),
                Err(error) => first.get_or_insert(error),
            };
            self.options.watch.check()?;
        }
        first.map_or(Ok(()), Err)
    }
}

fn ends_a_sweep(error: &Error) -> bool {
    error.kind() == ErrorKind::Usage || error.ends_everything()
}
