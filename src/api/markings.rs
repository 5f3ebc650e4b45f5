//! The probabilities of single markings.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::mpsc::SyncSender;

use serde::Serialize;

use super::session::Session;
use crate::answer::Evidence;
use crate::answer::json;
use crate::error::{Error, Result};
use crate::model::Interval;
use crate::solve::NEGLIGIBLE;

/// How many numbers go from one thread to another at once: few enough to stay in a cache.
const BATCH_NUMBERS: usize = 1 << 14;

/// One of the most likely markings.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Marking {
    /// The time that the probability is for, or none in the long run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    /// The places that are not empty.
    #[serde(rename = "marking", serialize_with = "json::map")]
    pub tokens: Vec<(String, i64)>,
    /// Its probability.
    pub probability: f64,
    /// What stands behind that.
    pub evidence: Evidence,
    /// The interval that it is proved to lie in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds: Option<(f64, f64)>,
    /// For the likeliest of all, the interval of the probability of the others.
    #[serde(skip)]
    pub(crate) complement: Option<(f64, f64)>,
}

/// Markings, one after another, and the probability of each.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Distribution {
    /// For each marking, the tokens of every place.
    pub tokens: Vec<i64>,
    /// One for each marking.
    pub probabilities: Vec<f64>,
}

impl Distribution {
    /// Each marking with its probability.
    pub fn iter(&self) -> impl Iterator<Item = (&[i64], f64)> {
        let places = self.tokens.len() / self.probabilities.len().max(1);
        let markings = self.tokens.chunks(places.max(1));
        markings.zip(self.probabilities.iter().copied())
    }
}

/// The interval around a probability that is proved to within the share `bound`.
fn within(probability: f64, bound: f64) -> (f64, f64) {
    let Interval { low, high } = Interval::around(probability, bound * probability + NEGLIGIBLE);
    (low.max(0.0), high.min(1.0))
}

impl Session<'_> {
    /// The `count` most likely markings at `time`, or in the long run, the most likely first.
    pub fn likeliest(&mut self, count: usize, time: Option<f64>) -> Result<Vec<Marking>> {
        // The least likely so far is on top. Positive numbers sort as their bits do.
        let mut leaders: BinaryHeap<(Reverse<u64>, Vec<i64>)> = BinaryHeap::new();
        let (mut greatest, mut others) = (0.0, 0.0);
        let options = self.options;
        let bound = self
            .analyser()?
            .distribution(time, options, &mut |marking, probability| {
                (greatest, others) = (
                    probability.max(greatest),
                    others + probability.min(greatest),
                );
                let rank = Reverse(probability.to_bits());
                let qualifies =
                    leaders.len() < count || leaders.peek().is_some_and(|(last, _)| rank < *last);
                if probability > 0.0 && qualifies {
                    leaders.push((rank, marking.to_vec()));
                    if leaders.len() > count {
                        leaders.pop();
                    }
                }
                Ok(())
            })?;

        let places = self.places()?;
        let describe = |(Reverse(bits), marking): (Reverse<u64>, Vec<i64>)| Marking {
            time,
            tokens: (places.iter().cloned().zip(marking))
                .filter(|(_, tokens)| *tokens != 0)
                .collect(),
            probability: f64::from_bits(bits),
            evidence: bound.map_or(Evidence::Estimated, |_| Evidence::Proved),
            bounds: bound.map(|bound| within(f64::from_bits(bits), bound)),
            complement: (f64::from_bits(bits) > 0.9)
                .then(|| within(others, bound.unwrap_or(options.tolerance))),
        };
        Ok(leaders
            .into_sorted_vec()
            .into_iter()
            .map(describe)
            .collect())
    }

    pub fn collect_distribution(&mut self, time: Option<f64>) -> Result<Distribution> {
        let mut all = Distribution::default();
        let options = self.options;
        self.analyser()?
            .distribution(time, options, &mut |marking, probability| {
                let count = all.probabilities.len();
                if count.is_power_of_two() {
                    // There must be room to double again.
                    let bytes = 2 * count * (marking.len() + 1) * size_of::<f64>();
                    let what = || format!("a distribution of over {count} markings");
                    options.watch.afford(bytes as f64, what)?;
                    options.watch.check()?;
                }
                all.tokens.extend_from_slice(marking);
                all.probabilities.push(probability);
                Ok(())
            })?;
        Ok(all)
    }

    /// Sends every tangible marking to another thread, until that stops listening.
    pub fn send_distribution(
        &mut self,
        time: Option<f64>,
        to: SyncSender<Distribution>,
    ) -> Result<()> {
        let send = |batch| to.send(batch).map_err(|_| Error::interrupted());
        let mut batch = Distribution::default();
        let options = self.options;
        self.analyser()?
            .distribution(time, options, &mut |marking, probability| {
                batch.tokens.extend_from_slice(marking);
                batch.probabilities.push(probability);
                if batch.tokens.len() < BATCH_NUMBERS {
                    return Ok(());
                }
                send(std::mem::take(&mut batch))
            })?;
        send(batch)
    }
}
