//! Variances, quantiles, tails and moments. Each is found by further inquiries, so any state space
//! serves, and the proofs carry over.

mod quantile;
mod variance;

use self::quantile::QuantileSearch;
use super::accuracy::{Estimate, Estimates, Finding, for_operands, refine};
use super::inquiry::{Inquiry, OfTotal, Passage, TotalInquiry};
use super::log::Log;
use super::rewards::Target;
use super::state_space::StateSpace;
use crate::answer::{Evidence, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{
    Event, Expr, Measure, Model, Op, Query, RandomVariable, Relation, Statistic, Statistics,
    check_share, variance_around,
};
use crate::options::Options;

/// The tolerance of a mean time that only guides the search for quantiles.
const ROUGH_MEAN: f64 = 1e-2;

pub(super) struct Statistician<'a> {
    pub space: &'a mut dyn StateSpace,
    pub model: &'a Model,
    pub log: &'a mut Log,
}

/// A measure's name, and its times. With none it is for the long run.
#[derive(Clone, Copy)]
struct Occasion<'a> {
    name: &'a str,
    times: &'a [f64],
}

impl<'a> Occasion<'a> {
    fn each(self) -> impl Iterator<Item = Self> {
        let alone = self
            .times
            .chunks(1)
            .chain(self.times.is_empty().then_some(self.times));
        alone.map(move |times| Self { times, ..self })
    }

    fn last(self) -> Self {
        self.each()
            .max_by(|a, b| a.times[0].total_cmp(&b.times[0]))
            .unwrap_or(self)
    }

    fn measure(self, expr: Expr) -> Measure {
        let name = self.name.to_owned();
        Measure { name, expr }
    }

    fn inquiry(self, exprs: impl IntoIterator<Item = Expr>) -> Inquiry {
        let measures = exprs.into_iter().map(|it| self.measure(it)).collect();
        match self.times {
            [] => Inquiry::LongRun(measures),
            times => Inquiry::AtTimes(measures, times.to_vec()),
        }
    }

    fn of_total(self, reward: &Expr, wanted: OfTotal) -> Result<Inquiry> {
        if self.times.is_empty() {
            let message = "`accumulated` needs a time, and the long run has none";
            return Err(Error::input(message).with_help("ask `transient` for it"));
        }
        Ok(Inquiry::Total(TotalInquiry {
            reward: self.measure(reward.clone()),
            times: self.times.to_vec(),
            wanted,
        }))
    }
}

fn accumulated(reward: &Expr) -> Expr {
    Expr::query(Query::Accumulated(reward.clone()))
}

impl Statistician<'_> {
    /// One finding for each of `times`, or else one for the long run.
    pub fn measure(
        &mut self,
        measure: &Measure,
        times: &[f64],
        options: &Options,
    ) -> Result<Vec<Finding>> {
        let name = &measure.name;
        let (occasion, statistics) = (
            Occasion { name, times },
            Statistics::of(&measure.expr, self.model)?,
        );
        let mut findings = self.find(&statistics, occasion, 0, options)?;
        if statistics
            .list
            .iter()
            .any(|it| matches!(it, Statistic::Variance(_)))
        {
            // A variance that cancels needs a centre near its mean.
            for (finding, alone) in findings.iter_mut().zip(occasion.each()) {
                for rounds in [1, 2] {
                    let kind = finding.outcome.error.as_ref().map(Error::kind);
                    if finding.is_too_wide() || kind == Some(ErrorKind::Accuracy) {
                        *finding = self.find(&statistics, alone, rounds, options)?.remove(0);
                    }
                }
            }
        }
        let is_chance = matches!(
            (&statistics.arithmetic, &statistics.list[..]),
            (Expr::Slot(_), [Statistic::Tail(..)])
        );
        if is_chance && measure.expr.is_condition() && findings.iter().any(Finding::is_near_one) {
            let opposite = Statistics::of(&!measure.expr.clone(), self.model)?;
            let lacks = self.find(&opposite, occasion, 1, options)?;
            for (finding, lack) in findings
                .iter_mut()
                .zip(lacks)
                .filter(|it| it.0.is_near_one())
            {
                finding.outcome.complement =
                    Some((1.0 - finding.range.high, 1.0 - finding.range.low));
                finding.narrow(1.0, &lack);
            }
        }
        Ok(findings)
    }

    /// The centres of variances are improved so many `rounds`.
    fn find(
        &mut self,
        statistics: &Statistics,
        occasion: Occasion,
        rounds: usize,
        options: &Options,
    ) -> Result<Vec<Finding>> {
        let mut list = Vec::new();
        let arithmetic = statistics.rewritten(|statistic| {
            let mut slot = |statistic| {
                list.push(statistic);
                Expr::Slot(list.len() as u32 - 1)
            };
            Ok(match statistic {
                Statistic::Variance(RandomVariable::OfMarking(quantity))
                    if occasion.times.len() <= 1 || options.sensitivity =>
                {
                    let centre = self.centre(quantity.clone(), occasion.last(), rounds, options)?;
                    slot(Statistic::Mean(variance_around(quantity, centre)))
                }
                Statistic::Variance(RandomVariable::Total { reward, .. }) => {
                    let time = occasion
                        .last()
                        .times
                        .first()
                        .map_or(1.0, |it| it.max(f64::MIN_POSITIVE));
                    let centre =
                        self.centre(accumulated(reward), occasion.last(), 1, options)? / time;
                    let centre = Expr::number(centre);
                    let square = slot(Statistic::Moment(reward.clone() - centre.clone(), 2));
                    let drift = slot(Statistic::Mean(accumulated(reward)))
                        - centre * slot(Statistic::Mean(accumulated(&Expr::ONE)));
                    // As a product it shows the size of what cancels, if the total is certain.
                    square - drift.clone() * drift
                }
                other => slot(other.clone()),
            })
        })?;
        let statistics = Statistics { arithmetic, list };
        let as_mean = |it: &Statistic| match it {
            Statistic::Mean(expr) => Ok(expr.clone()),
            _ => Err(Error::input("not a mean")),
        };
        match statistics.rewritten(as_mean) {
            Ok(means) => self
                .space
                .ask(&occasion.inquiry([means]), options, self.log),
            Err(_) => self.by_operands(&statistics, occasion, options),
        }
    }

    /// About the mean of `quantity` on an occasion with one value.
    fn centre(
        &mut self,
        quantity: Expr,
        occasion: Occasion,
        rounds: usize,
        options: &Options,
    ) -> Result<f64> {
        let (mut centre, mut options) = (0.0, for_operands(options, options.tolerance));
        for _ in 0..rounds {
            let inquiry = occasion.inquiry([quantity.clone() - Expr::number(centre)]);
            centre += self.estimates(&inquiry, &options)?[0].value;
            options.absolute = Some(options.tolerance.powi(2) * centre.abs());
        }
        Ok(centre)
    }

    fn estimates(&mut self, inquiry: &Inquiry, options: &Options) -> Result<Vec<Estimate>> {
        let findings = self.space.ask(inquiry, options, self.log)?;
        findings.iter().map(Finding::estimate).collect()
    }

    fn by_operands(
        &mut self,
        statistics: &Statistics,
        occasion: Occasion,
        options: &Options,
    ) -> Result<Vec<Finding>> {
        if options.sensitivity {
            self.log.note(format!(
                "`{}` has no derivatives: it is more than arithmetic on means",
                occasion.name
            ));
        }
        let targets = [Target::new(occasion.name, statistics.arithmetic.clone())];
        let has_quantile = statistics
            .list
            .iter()
            .any(|it| matches!(it, Statistic::Quantile(..)));
        refine(
            &targets,
            &for_operands(options, options.tolerance),
            |tolerance| {
                let tighter = &for_operands(options, tolerance);
                let columns = statistics
                    .list
                    .iter()
                    .map(|it| self.statistic(it, occasion, tighter));
                let (columns, model) = (columns.collect::<Result<Vec<_>>>()?, self.model);
                let assess = |(at, alone): (usize, Occasion)| {
                    let slots = &Vec::from_iter(columns.iter().map(|column| column[at]));
                    let finding = Estimates { model, slots }
                        .assess(&targets, options)
                        .remove(0);
                    let finding = finding.at(alone.times.first().copied());
                    if has_quantile {
                        solved(finding)
                    } else {
                        finding
                    }
                };
                Ok(occasion.each().enumerate().map(assess).collect())
            },
        )
    }

    fn statistic(
        &mut self,
        statistic: &Statistic,
        occasion: Occasion,
        options: &Options,
    ) -> Result<Vec<Estimate>> {
        let inquiry = match statistic {
            Statistic::Mean(expr) => occasion.inquiry([expr.clone()]),
            Statistic::Tail(reward, relation, bound) => {
                occasion.of_total(reward, OfTotal::Tails(*relation, vec![*bound]))?
            }
            Statistic::Moment(reward, power) => {
                occasion.of_total(reward, OfTotal::Moment(*power))?
            }
            Statistic::Quantile(variable, share) => {
                return occasion
                    .each()
                    .map(|it| self.quantile(variable, *share, it, options))
                    .collect();
            }
            Statistic::Variance(RandomVariable::OfMarking(quantity)) => {
                return self.variances(quantity, occasion, options);
            }
            Statistic::Variance(_) => unreachable!("it has become means and moments"),
        };
        self.estimates(&inquiry, options)
    }

    fn quantile(
        &mut self,
        variable: &RandomVariable,
        share: f64,
        occasion: Occasion,
        options: &Options,
    ) -> Result<Estimate> {
        let (quantity, is_whole) = match variable {
            RandomVariable::OfMarking(quantity) => {
                (quantity.clone(), self.model.bind(quantity).is_whole())
            }
            RandomVariable::Total { reward, offset } => {
                (accumulated(reward) + Expr::number(*offset), false)
            }
        };
        let centre = self.centre(quantity.clone(), occasion, 1, options)?;
        let scale = if centre == 0.0 { 1.0 } else { centre.abs() };
        let search = QuantileSearch {
            guesses: (-5..=8)
                .map(|at| centre + scale * f64::from(at) / 4.0)
                .chain([0.0])
                .collect(),
            floor: f64::NEG_INFINITY,
            is_whole,
            is_smooth: false,
            tolerance: options.tolerance,
        };
        search
            .run(&[share], &mut |points, is_upper, tolerance| {
                let inquiry = match variable {
                    RandomVariable::OfMarking(quantity) => {
                        occasion.inquiry(points.iter().map(|&point| {
                            let at_most =
                                Expr::apply(Op::Le, [quantity.clone(), Expr::number(point)]);
                            if is_upper { !at_most } else { at_most }
                        }))
                    }
                    RandomVariable::Total { reward, offset } => {
                        let relation = if is_upper {
                            Relation::Above
                        } else {
                            Relation::AtMost
                        };
                        let bounds = points.iter().map(|point| point - offset).collect();
                        occasion.of_total(reward, OfTotal::Tails(relation, bounds))?
                    }
                };
                self.estimates(&inquiry, &for_comparing(options, tolerance, &[share]))
            })?
            .remove(0)
    }

    /// The time by which each of `shares` of the passages has ended.
    pub fn passage_quantiles(
        &mut self,
        passage: &Passage,
        shares: &[(String, f64)],
        options: &Options,
    ) -> Result<Vec<Finding>> {
        if options.sensitivity {
            self.log.note("a quantile has no derivatives".into());
        }
        let any_mode = Passage {
            modes: vec![Measure {
                name: "failed".into(),
                expr: passage.goal(),
            }],
            ..passage.clone()
        };
        let mut solve = |tolerance| -> Result<_> {
            let inquiry = Inquiry::MeanPassage(any_mode.clone());
            let found = self.estimates(&inquiry, &for_operands(options, tolerance))?;
            Ok((found[0], found[1]))
        };
        let (mut mean, mut ever) = solve(options.tolerance.max(ROUGH_MEAN))?;
        if shares
            .iter()
            .any(|it| (ever.range.low..=ever.range.high).contains(&it.1))
        {
            (mean, ever) = solve(options.tolerance)?;
        }
        let is_reached = |share: f64| 0.0 < share && share < ever.range.low.min(1.0);
        let reached = Vec::from_iter(shares.iter().map(|it| it.1).filter(|&it| is_reached(it)));
        // The first guesses reach as far as the quantiles of an exponential time.
        let scale = if mean.value.is_normal() {
            mean.value
        } else {
            1.0
        };
        let near = |share: &f64| {
            let guess = -scale * (-share).ln_1p();
            (-16..=5).map(move |at| guess * 1.03f64.powi(at))
        };
        let latest = reached.iter().flat_map(near).fold(scale, f64::max);
        let spread = (0..=32).map(|at| latest * (f64::from(at) / 32.0).powi(2));
        let search = QuantileSearch {
            guesses: reached.iter().flat_map(near).chain(spread).collect(),
            floor: 0.0,
            is_whole: false,
            is_smooth: !self.model.events.iter().any(Event::is_delayed),
            tolerance: options.tolerance,
        };
        let found = search.run(&reached, &mut |times, is_complemented, tolerance| {
            let passage = Passage {
                is_complemented,
                ..passage.clone()
            };
            let options = &for_comparing(options, tolerance, &reached);
            self.estimates(&Inquiry::PassageBy(passage, times.to_vec()), options)
        })?;
        let mut found = found.into_iter();
        let finding = |(name, share): &(String, f64)| {
            let estimate = check_share(*share).and_then(|share| match is_reached(share) {
                true => found.next().expect("each has been searched for"),
                false if share > ever.range.high => Ok(Estimate::exact(f64::INFINITY)),
                false => Err(Error::accuracy(format!(
                    "`{name}` cannot be decided: it is about the chance of ever failing"
                ))),
            });
            match estimate {
                Ok(estimate) => solved(Finding::of_estimate(name, estimate, self.model, options)),
                Err(error) => Finding::missing(name, error),
            }
        };
        Ok(shares.iter().map(finding).collect())
    }
}

/// For chances that are only compared with `shares`, so that far smaller ones need no digits.
fn for_comparing(options: &Options, tolerance: f64, shares: &[f64]) -> Options {
    let least = shares.iter().map(|it| it.min(1.0 - it)).fold(1.0, f64::min);
    Options {
        absolute: Some(tolerance * least),
        ..for_operands(options, tolerance)
    }
}

/// A quantile that is a single value still rests on the chances that were solved for.
fn solved(mut finding: Finding) -> Finding {
    if let (Evidence::Exact, Value::Number(_)) = (finding.outcome.evidence, finding.outcome.value) {
        finding.outcome.evidence = Evidence::Proved;
    }
    finding
}
