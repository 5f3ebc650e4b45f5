//! The last digits of a value that is close to a round level, as an availability is to 1.
//!
//! What it lacks of that level is solved for as a value of its own, in which nothing cancels. That
//! gives the digits behind the nines, and derivatives and condition numbers that are tiny.

use std::collections::{BTreeMap, BTreeSet};

use super::accuracy::Finding;
use super::check::csl_of;
use super::inquiry::{Inquiry, Passage};
use super::log::Log;
use super::routing::Router;
use super::state_space::StateSpace;
use crate::answer::Value;
use crate::error::Result;
use crate::model::{Csl, Expr, Formula, Interval, LinearForm, Measure, Property, Query};
use crate::options::Options;

/// From here to 1, a value begins with a nine.
const FIRST_NINE: f64 = 0.9;
/// No more work is spent on the nines once their error, as a share of the level, is below this.
const LEAST_ERROR: f64 = 1e-24;

impl Finding {
    pub(super) fn is_near_one(&self) -> bool {
        let Interval { low, high } = self.range;
        FIRST_NINE < self.outcome.value.number() && low < 1.0 && low < high
    }

    /// Whether what it lacks of 1 is not known to the tolerance.
    fn hides_nines(&self, options: &Options) -> bool {
        let value = self.outcome.value.number();
        let allowed = options.tolerance * (1.0 - value);
        self.range.reach(value) > allowed.max(options.absolute.unwrap_or(0.0))
    }

    fn has_cancelling_derivative(&self) -> bool {
        !self.outcome.sensitivity_intervals.is_empty()
    }

    /// Whether its condition number is so small that the error allowed to it takes its digits.
    fn has_tiny_condition(&self, options: &Options) -> bool {
        let is_tiny = |condition: f64| condition < 1e3 * options.tolerance;
        self.range.low < self.range.high && self.outcome.condition.is_some_and(is_tiny)
    }

    /// The round number that it is close to, if the rates hardly move it.
    fn level(&self, options: &Options) -> Option<f64> {
        let value = self.outcome.value.number();
        let level: f64 = format!("{value:.2e}").parse().ok()?;
        let is_still = self.has_cancelling_derivative() || self.has_tiny_condition(options);
        (is_still && (level - value).abs() < 1e-4 * level.abs()).then_some(level)
    }

    /// Takes from `shortfall`, which is `level` less this value, whatever that knows better.
    pub(super) fn narrow(&mut self, level: f64, shortfall: &Finding) {
        let (outcome, lack) = (&mut self.outcome, &shortfall.outcome);
        let Interval { low, high } = shortfall.range;
        if lack.error.is_none() && high - low < self.range.high - self.range.low {
            outcome.complement = (level == 1.0).then_some((low, high));
            let mut value = level - low.midpoint(high);
            if let Some((least, most)) = &mut outcome.bounds {
                if let Some((low, high)) = lack.bounds {
                    *least = least.max((level - high).next_down());
                    *most = most.min((level - low).next_up());
                }
                value = value.max(*least).min(*most);
            }
            outcome.value = Value::Number(value);
        }
        if let Some(condition) = lack.condition {
            let share = (lack.value.number() / outcome.value.number()).abs();
            let parts = lack.condition_by_transition.iter();
            outcome.condition = Some(condition * share);
            outcome.condition_by_transition =
                parts.map(|(of, part)| (of.clone(), part * share)).collect();
        }
        for (by, slope) in &lack.sensitivity {
            let Some((low, high)) = outcome.sensitivity_interval(by) else {
                continue;
            };
            let other = lack
                .sensitivity_interval(by)
                .map(|(low, high)| (-high, -low));
            if other.is_some_and(|other| other.1 - other.0 >= high - low) {
                continue;
            }
            outcome.sensitivity_intervals.retain(|it| it.0 != *by);
            outcome
                .sensitivity_intervals
                .extend(other.map(|it| (by.clone(), it)));
            for (_, own) in outcome.sensitivity.iter_mut().filter(|it| it.0 == *by) {
                *own = 0.0 - slope;
            }
        }
    }
}

/// Narrows those of the `findings` of `inquiry` that are close to a level.
pub(super) fn narrow(
    space: &mut Router,
    inquiry: &Inquiry,
    mut findings: Vec<Finding>,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let mut by_level = BTreeMap::<u64, Vec<usize>>::new();
    let mut shares = BTreeMap::new();
    for (at, finding) in findings.iter_mut().enumerate() {
        let has_nines = finding.is_near_one()
            && match inquiry {
                Inquiry::LongRun(measures) | Inquiry::AtTimes(measures, _) => {
                    let (at, time) = (at % measures.len(), finding.outcome.time);
                    *shares
                        .entry(at)
                        .or_insert_with(|| is_share(space, &measures[at], time))
                }
                Inquiry::MeanPassage(_) => at > 0,
                Inquiry::PassageBy(..) => true,
                Inquiry::PassageQuantiles(..) | Inquiry::Total(_) => false,
                Inquiry::Check(all) => {
                    !all[at].is_condition
                        && all[at].formula.as_ref().is_ok_and(scales_a_probability)
                }
            };
        let Interval { low, high } = finding.range;
        finding.outcome.complement = has_nines.then_some((1.0 - high, 1.0 - low));
        let one = (has_nines && finding.hides_nines(options)).then_some(1.0);
        if let Some(level) = one.or(finding.level(options)) {
            by_level.entry(level.to_bits()).or_default().push(at);
        }
    }
    /// With more results in one inquiry, the memory of very many times would double.
    const MOST_AT_ONCE: usize = 16_384;
    let batches = by_level
        .iter()
        .flat_map(|(&level, all)| all.chunks(MOST_AT_ONCE).map(move |it| (level, it)));
    for (level, positions) in batches {
        let level = f64::from_bits(level);
        let Some((short, results)) = shortfalls(inquiry, level, positions) else {
            continue;
        };
        let asked = || positions.iter().map(|&at| &findings[at]);
        let sensitivity = asked().any(Finding::has_cancelling_derivative);
        let enough = (!sensitivity).then_some(LEAST_ERROR * level.abs());
        let options = &Options {
            absolute: options.absolute.or(enough),
            sensitivity,
            conditioning: asked().any(|it| it.has_tiny_condition(options)),
            ..options.clone()
        };
        let found = log.aside(options, |options, log| space.ask(&short, options, log));
        let errors = found.iter().flatten().flat_map(|it| &it.outcome.error);
        // After any other error the values are within the tolerance as they are.
        if let Some(error) = errors
            .chain(found.as_ref().err())
            .find(|it| it.ends_everything())
        {
            return Err(error.clone());
        }
        for (at, shortfall) in results.into_iter().zip(found.iter().flatten()) {
            if let Some(at) = at.filter(|at| positions.binary_search(at).is_ok()) {
                findings[at].narrow(level, shortfall);
            }
        }
    }
    Ok(findings)
}

fn short_of(level: f64, Measure { name, expr }: &Measure) -> Measure {
    let is_mean = expr.has_query(&|it| matches!(it, Query::Mean(_) | Query::Accumulated(_)));
    let mean = if is_mean {
        expr.clone()
    } else {
        Expr::query(Query::Mean(expr.clone()))
    };
    Measure {
        name: format!("{level} less {name}"),
        expr: Expr::number(level) - mean,
    }
}

/// An inquiry for what the results of `inquiry` at `positions` lack of `level`, and for each of its
/// results the position that it is about.
fn shortfalls(
    inquiry: &Inquiry,
    level: f64,
    positions: &[usize],
) -> Option<(Inquiry, Vec<Option<usize>>)> {
    let opposite = |passage: &Passage| Passage {
        is_complemented: true,
        ..passage.clone()
    };
    let each = positions.iter().copied().map(Some).collect();
    Some(match inquiry {
        Inquiry::LongRun(measures) => {
            let short = positions.iter().map(|&at| short_of(level, &measures[at]));
            (Inquiry::LongRun(short.collect()), each)
        }
        Inquiry::AtTimes(measures, times) => {
            let count = measures.len();
            let rows = BTreeSet::from_iter(positions.iter().map(|at| at / count));
            let columns = BTreeSet::from_iter(positions.iter().map(|at| at % count));
            let short = columns.iter().map(|&at| short_of(level, &measures[at]));
            let cells = rows
                .iter()
                .flat_map(|row| columns.iter().map(move |at| Some(row * count + at)));
            (
                Inquiry::AtTimes(short.collect(), rows.iter().map(|&at| times[at]).collect()),
                cells.collect(),
            )
        }
        Inquiry::MeanPassage(passage) if level == 1.0 => {
            let modes = (0..=passage.modes.len()).map(|at| Some(at).filter(|&at| at > 0));
            (Inquiry::MeanPassage(opposite(passage)), modes.collect())
        }
        Inquiry::PassageBy(passage, times) if level == 1.0 => (
            Inquiry::PassageBy(
                opposite(passage),
                positions.iter().map(|&at| times[at]).collect(),
            ),
            each,
        ),
        Inquiry::Check(properties) => {
            let short = |&at: &usize| {
                let Property { name, formula, .. } = &properties[at];
                let formula = formula.clone().map(|it| Expr::number(level) - it);
                Property::new(format!("{level} less {name}"), formula, false)
            };
            (Inquiry::Check(positions.iter().map(short).collect()), each)
        }
        _ => return None,
    })
}

/// Whether `measure` cannot exceed 1 at `time`: no reward of what it lacks of that is ever negative.
fn is_share(space: &mut Router, measure: &Measure, time: Option<f64>) -> bool {
    let model = space.model.clone();
    let Ok(formula) = Formula::new(&[short_of(1.0, measure)]) else {
        return false;
    };
    let Formula {
        values,
        expectations,
    } = formula.folded(&model, time);
    values[0].slots().into_iter().all(|slot| {
        let reward = &expectations[slot].reward;
        let mut terms = reward.impulses.iter().map(|it| &it.1).chain([&reward.rate]);
        terms.all(|it| model.range_of(it).low >= 0.0)
            || space.explored().is_some_and(|ctmc| {
                let terms = ctmc.reward_terms(reward, |event| event.is_delayed());
                terms.iter().all(|it| {
                    ctmc.is_ever_negative(&model.bind(it.expr()).without_residues())
                        .is_ok_and(|it| !it)
                })
            })
    })
}

/// Whether `formula` is linear in one probability, or in the time for which one condition holds.
fn scales_a_probability(formula: &Expr) -> bool {
    let form = LinearForm::of(formula, &|leaf| csl_of(leaf).is_some());
    match form.as_ref().map(|form| &form.terms[..]) {
        Some([(value, _)]) => match csl_of(value) {
            Some(Csl::LongRun(reward) | Csl::Instant(reward, _) | Csl::Cumulative(reward, _)) => {
                reward.is_condition()
            }
            csl => matches!(csl, Some(Csl::Probability(_))),
        },
        _ => false,
    }
}
