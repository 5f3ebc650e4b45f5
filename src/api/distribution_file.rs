//! The probability of every marking, as CSV.

use std::io::{self, Write};

use crate::text::{inert, shortest};

/// A row for each marking: the time if there is one, the tokens of each place, and the probability.
pub(super) struct DistributionWriter<W: Write>(csv::Writer<W>);

impl<W: Write> DistributionWriter<W> {
    pub fn new(out: W, places: &[String], over_time: bool) -> io::Result<Self> {
        let mut writer = csv::Writer::from_writer(out);
        let names = over_time
            .then_some("time")
            .into_iter()
            .chain(places.iter().map(String::as_str));
        writer.write_record(names.chain(["probability"]).map(inert))?;
        Ok(Self(writer))
    }

    pub fn write(
        &mut self,
        time: Option<f64>,
        marking: &[i64],
        probability: f64,
    ) -> io::Result<()> {
        let fields = time
            .map(shortest)
            .into_iter()
            .chain(marking.iter().map(i64::to_string));
        Ok(self.0.write_record(fields.chain([shortest(probability)]))?)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}
