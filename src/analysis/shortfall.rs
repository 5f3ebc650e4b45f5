//! The last digits of a value that is close to a round level, as an availability is to 1.
//!
//! What it lacks of that level is solved for as a value of its own, in which nothing cancels. That
//! gives the digits behind the nines, and derivatives and condition numbers that are tiny.

use std::collections::BTreeMap;

use kronmark_mdd::Node;

use super::accuracy::Finding;
use super::check::{Checker, csl_of};
use super::ctmc::Ctmc;
use super::log::Log;
use super::rewards::ResolvedMeasure;
use super::{mtff, steady, transient};
use crate::answer::Value;
use crate::chain::Sign;
use crate::error::Result;
use crate::model::{Csl, Expr, Formula, Interval, LinearForm, Property};
use crate::options::Options;

/// From here to 1, a value begins with a nine.
const FIRST_NINE: f64 = 0.9;
/// No more work is spent on the nines once their error, as a share of the level, is below this.
const LEAST_ERROR: f64 = 1e-24;

impl Finding {
    fn is_near_one(&self) -> bool {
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
    fn narrow(&mut self, level: f64, shortfall: &Finding) {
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

/// Narrows the `findings` that are close to a level. `is_share` tells whether the one at a position
/// cannot exceed 1, and `solve` gives the shortfalls from a level of those at some positions.
fn narrow_all(
    ctmc: &mut Ctmc,
    mut findings: Vec<Finding>,
    (options, log): (&Options, &mut Log),
    mut is_share: impl FnMut(&mut Ctmc, usize) -> bool,
    mut solve: impl FnMut(&mut Ctmc, f64, &[usize], &Options, &mut Log) -> Result<Vec<Finding>>,
) -> Result<Vec<Finding>> {
    let mut by_level = BTreeMap::<u64, Vec<usize>>::new();
    for (at, finding) in findings.iter_mut().enumerate() {
        let has_nines = finding.is_near_one() && is_share(ctmc, at);
        let Interval { low, high } = finding.range;
        finding.outcome.complement = has_nines.then_some((1.0 - high, 1.0 - low));
        let one = (has_nines && finding.hides_nines(options)).then_some(1.0);
        if let Some(level) = one.or(finding.level(options)) {
            by_level.entry(level.to_bits()).or_default().push(at);
        }
    }
    for (level, positions) in by_level {
        let level = f64::from_bits(level);
        let asked = || positions.iter().map(|&at| &findings[at]);
        let sensitivity = asked().any(Finding::has_cancelling_derivative);
        let enough = (!sensitivity).then_some(LEAST_ERROR * level.abs());
        let options = &Options {
            absolute: options.absolute.or(enough),
            sensitivity,
            conditioning: asked().any(|it| it.has_tiny_condition(options)),
            ..options.clone()
        };
        match log.aside(ctmc.size(ctmc.all()), options, |options, log| {
            solve(ctmc, level, &positions, options, log)
        }) {
            Ok(shortfalls) => (positions.iter().zip(&shortfalls))
                .for_each(|(&at, shortfall)| findings[at].narrow(level, shortfall)),
            Err(error) if error.ends_everything() => return Err(error),
            // The values are within the tolerance as they are.
            Err(_) => {}
        }
    }
    Ok(findings)
}

fn short_of(level: f64, measure: &ResolvedMeasure) -> ResolvedMeasure {
    let short = |formula: Formula| Formula {
        values: vec![Expr::number(level) - formula.values[0].clone()],
        ..formula
    };
    ResolvedMeasure {
        name: format!("{level} less {}", measure.name),
        formula: measure.formula.clone().map(short),
    }
}

/// `findings` are those of `measures` in the long run, or at one time after another.
pub(super) fn of_measures(
    ctmc: &mut Ctmc,
    measures: &[ResolvedMeasure],
    findings: Vec<Finding>,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let count = measures.len();
    let times: Vec<_> = findings.iter().map(|it| it.outcome.time).collect();
    let mut shares = vec![None; count];
    let is_share = |ctmc: &mut Ctmc, at: usize| {
        *shares[at % count].get_or_insert_with(|| {
            only_earns(ctmc, &short_of(1.0, &measures[at % count]), times[at])
        })
    };
    let solve = |ctmc: &mut Ctmc, level, positions: &[usize], options: &Options, log: &mut Log| {
        let distinct = |of: &dyn Fn(usize) -> usize| {
            let mut all: Vec<_> = positions.iter().map(|&at| of(at)).collect();
            all.sort_unstable();
            all.dedup();
            all
        };
        let (columns, rows) = (distinct(&|at| at % count), distinct(&|at| at / count));
        let asked: Vec<_> = columns
            .iter()
            .map(|&at| short_of(level, &measures[at]))
            .collect();
        let times: Vec<_> = rows.iter().filter_map(|row| times[row * count]).collect();
        let found = match times.is_empty() {
            true => steady::long_run(ctmc, &asked, options, log)?,
            false => transient::at_times(ctmc, &asked, &times, options, log)?,
        };
        let cells = rows
            .iter()
            .flat_map(|row| columns.iter().map(move |at| row * count + at));
        let wanted = cells
            .zip(found)
            .filter(|(at, _)| positions.binary_search(at).is_ok());
        Ok(wanted.map(|(_, finding)| finding).collect())
    };
    narrow_all(ctmc, findings, (options, log), is_share, solve)
}

/// Whether no reward of `measure` is ever negative.
fn only_earns(ctmc: &mut Ctmc, measure: &ResolvedMeasure, time: Option<f64>) -> bool {
    let (model, mut only_earns) = (ctmc.model.clone(), true);
    let target = measure.target(&model, time, |expectation| {
        let terms = ctmc.reward_terms(&expectation.reward, |event| event.is_delayed());
        for term in terms {
            only_earns &= ctmc.function(term.expr(), Sign::NonNegative)?.is_some();
        }
        Ok(Expr::ONE)
    });
    only_earns && target.expr.is_ok()
}

/// `findings` are those of the first failure by some modes and some times.
pub(super) fn of_failures(
    ctmc: &mut Ctmc,
    question: (&[(&str, Node)], &[f64]),
    mut findings: Vec<Finding>,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    // The mean time comes first, and all the rest are chances.
    let chances = findings.split_off(1);
    let solve =
        |ctmc: &mut Ctmc, level, positions: &[usize], options: &Options, log: &mut Log| match level
        {
            1.0 => mtff::opposites(ctmc, question, positions, options, log),
            _ => Ok(Vec::new()),
        };
    findings.extend(narrow_all(
        ctmc,
        chances,
        (options, log),
        |_, _| true,
        solve,
    )?);
    Ok(findings)
}

/// `findings` are those of `properties`.
pub(super) fn of_properties(
    ctmc: &mut Ctmc,
    properties: &[Property],
    findings: Vec<Finding>,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let is_share = |_: &mut Ctmc, at: usize| {
        let Property {
            formula,
            is_condition,
            ..
        } = &properties[at];
        !is_condition && formula.as_ref().is_ok_and(scales_a_probability)
    };
    let solve = |ctmc: &mut Ctmc, level, positions: &[usize], options: &Options, log: &mut Log| {
        let short = |&at: &usize| {
            let Property { name, formula, .. } = &properties[at];
            let formula = formula.clone().map(|it| Expr::number(level) - it);
            Property::new(format!("{level} less {name}"), formula, false)
        };
        let asked: Vec<_> = positions.iter().map(short).collect();
        let found = Checker::new(ctmc, options, log).check(&asked);
        let mut errors = found.iter().filter_map(|it| it.outcome.error.as_ref());
        match errors.find(|error| error.ends_everything()) {
            Some(error) => Err(error.clone()),
            None => Ok(found),
        }
    };
    narrow_all(ctmc, findings, (options, log), is_share, solve)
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
