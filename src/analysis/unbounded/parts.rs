//! Explores the finite parts of one question, and asks them how much overflows.

use std::time::Duration;

use super::drift::DriftOperator;
use super::scope::Horizon;
use super::truncation::{FinitePart, Truncation};
use crate::analysis::accuracy::Finding;
use crate::analysis::check::Checker;
use crate::analysis::ctmc::Ctmc;
use crate::analysis::log::Log;
use crate::analysis::{steady, transient};
use crate::answer::Evidence;
use crate::error::Result;
use crate::model::{Csl, Expr, Measure, Model, Path, Property, Query, Span, Temporal, VarId};
use crate::options::Options;

pub(super) struct Parts<'a> {
    /// The net, stopped at the goal.
    pub model: &'a Model,
    /// The same, with an exponential delay of the same mean for each of the others.
    pub markovian: &'a Model,
    pub generator: &'a DriftOperator,
    pub truncation: Truncation<'a>,
    pub partition: &'a Option<Vec<Vec<VarId>>>,
    pub options: &'a Options,
    pub exploring: Duration,
}

/// Upper bounds on how much overflows.
pub(super) struct Overflows {
    /// For each time or else once, and then for each margin.
    pub by_place: Vec<Vec<f64>>,
    pub are_proved: bool,
}

impl Parts<'_> {
    pub fn explore(&mut self, part: &FinitePart) -> Result<Ctmc> {
        let mut partition = self.partition.clone();
        if let Some(last) = partition.as_mut().and_then(|it| it.last_mut()) {
            last.push(VarId(self.model.variables.len() as u32));
        }
        let ctmc = Ctmc::explore(part.model.clone().into(), partition, self.options)?;
        self.exploring += ctmc.timings.explore;
        Ok(ctmc)
    }

    /// For values that only go into a bound, each of which may be too high by `precision`.
    pub fn rough(&self, precision: Option<f64>) -> Options {
        Options {
            tolerance: 1e-2,
            absolute: precision,
            watch: self.options.watch.clone(),
            ..Options::default()
        }
    }

    /// The chance of an overflow within `horizon`, or in the long run the share of the time after
    /// one. Over time, its rate is added if `with_rate`.
    pub fn overflows(
        &self,
        (ctmc, part): (&mut Ctmc, &FinitePart),
        horizon: &Horizon,
        with_rate: bool,
        precision: f64,
    ) -> Result<Overflows> {
        let options = &Options {
            bounds: self.options.bounds,
            ..self.rough(Some(precision))
        };
        let log = &mut Log::default();
        let overflow = |place: usize| {
            let expr = match horizon {
                Horizon::NextFiring => {
                    let path = Path::new(Temporal::Next(part.overflow_of(place)), Span::FOREVER);
                    Expr::query(Query::Value(Csl::Probability(path)))
                }
                _ if with_rate => part.overflow_of(place) + part.overflows_of(place),
                _ => part.overflow_of(place),
            };
            let name = format!(
                "the chance that `{}` passes its limit",
                self.truncation.name_of(place)
            );
            Measure { name, expr }
        };
        let measures: Vec<_> = (0..self.truncation.ways_out()).map(overflow).collect();
        let mut checker = Checker::new(ctmc, options, log);
        let findings = match horizon {
            Horizon::NextFiring => checker.check(&Vec::from_iter(
                measures.iter().cloned().map(Property::from),
            )),
            Horizon::Times(times) => {
                let measures = checker.resolve_measures(&measures);
                transient::at_times(ctmc, &measures, times, options, log)?
            }
            Horizon::Rest(_) | Horizon::LongRun => {
                let measures = checker.resolve_measures(&measures);
                steady::long_run(ctmc, &measures, options, log)?
            }
        };
        let bound = |finding: &Finding| {
            let believed = finding.estimate()?.range.high;
            Ok(finding.outcome.bounds.map_or(believed, |it| it.1))
        };
        let of_one_time = |findings: &[Finding]| findings.iter().map(bound).collect();
        // Bounds are proved also where they are too wide for the value to be called so.
        let is_proved =
            |it: &Finding| it.outcome.bounds.is_some() || it.outcome.evidence == Evidence::Exact;
        Ok(Overflows {
            by_place: findings
                .chunks(measures.len())
                .map(of_one_time)
                .collect::<Result<_>>()?,
            are_proved: findings.iter().all(is_proved),
        })
    }
}
