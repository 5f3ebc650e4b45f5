//! Widens the limits of a net until what lies beyond them is within the tolerance.

use super::assessment::Assessment;
use super::parts::{Overflows, Parts};
use super::remainder::{Remainders, unless_refused};
use super::scope::{Horizon, Quantity, Scope};
use super::truncation::{FinitePart, OVERFLOW};
use crate::analysis::accuracy::{Finding, LEAST_TOLERANCE};
use crate::analysis::ctmc::Ctmc;
use crate::analysis::log::Log;
use crate::answer::Timings;
use crate::error::{Error, ErrorKind, Result};
use crate::model::VarId;
use crate::options::Options;
use crate::solve::NEGLIGIBLE;

/// A part from which more overflows is not worth asking.
const ROUGH_OVERFLOW: f64 = 1e-2;
/// Nor is a large one from which this many times more overflows than the last could bear.
const HOPELESS: f64 = 400.0;
/// The most states of a part that is only tried on the chance that it will do.
const MOST_STATES_ON_TRIAL: f64 = (1 << 16) as f64;
/// The most states in which a value is looked for that has been 0 so far.
const MOST_STATES_FOR_A_ZERO: f64 = (1 << 21) as f64;
/// Derivatives have no bound. Each further part has a thousandth of the overflow, until two agree
/// on them or rounding hides the rest.
const MOST_CONFIRMATIONS: usize = 4;

/// Gives one finding for each quantity of the scope, at each of its times.
pub(super) type Ask<'a> =
    dyn Fn(&mut Ctmc, Option<&FinitePart>, &Options, &mut Log) -> Result<Vec<Finding>> + 'a;

pub(super) struct Growth<'a> {
    parts: Parts<'a>,
    scope: &'a Scope<'a>,
    remainders: Remainders,
    /// What the part is solved to.
    tolerance: f64,
    /// At each time, the least overflow that a value could bear in the last part that was asked.
    bearable: Vec<f64>,
    /// For each margin, how fast the logarithm of its overflow has last been seen to fall with it.
    decays: Vec<f64>,
    /// Whether those promise that the present limits will do.
    is_promising: bool,
    /// The margins of the last part, and what overflowed from them.
    earlier: Option<(Vec<(VarId, i64)>, Overflows)>,
    /// The derivatives of the parts that were large enough for the values.
    derivatives: Vec<Vec<f64>>,
    /// What the last part that was asked gave, and the notes of it.
    best: Option<(Vec<Finding>, Log)>,
    /// Those of its findings that need a larger part.
    unfinished: Vec<usize>,
}

impl<'a> Growth<'a> {
    pub fn solve(
        mut parts: Parts<'a>,
        scope: &'a Scope<'a>,
        ask: &Ask,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let first = parts.truncation.apply(parts.model, None);
        match scope.horizon {
            Horizon::Times(_) | Horizon::NextFiring => {
                parts.explore(&first)?.require_markovian()?
            }
            Horizon::Rest(_) | Horizon::LongRun => parts.explore(&first)?.require_timed()?,
        }
        let remainders = parts.remainders(scope)?;
        let mut growth = Self {
            tolerance: (parts.options.tolerance / 3.0).max(LEAST_TOLERANCE),
            bearable: Vec::new(),
            is_promising: false,
            decays: vec![0.0; parts.truncation.margins.len()],
            earlier: None,
            derivatives: Vec::new(),
            best: None,
            unfinished: Vec::new(),
            remainders,
            parts,
            scope,
        };
        let ending = loop {
            match unless_refused(growth.try_part(ask))? {
                Ok(true) => break None,
                Ok(false) => {}
                Err(error) => break Some(growth.naming_the_place(error)),
            }
        };
        let Some((mut findings, own)) = growth.best else {
            return Err(ending.expect("a part that will do has been asked"));
        };
        for (at, error) in growth.unfinished.into_iter().zip(ending.iter().cycle()) {
            findings[at].withdraw(error.clone());
        }
        log.absorb(own);
        log.spends(Timings {
            explore: growth.parts.exploring,
            ..Timings::default()
        });
        Ok(scope.only_results(findings))
    }

    /// Whether the present part will do. If not, the limits are widened or the tolerance lowered.
    fn try_part(&mut self, ask: &Ask) -> Result<bool> {
        let part = self
            .parts
            .truncation
            .apply(self.parts.model, self.remainders.restart);
        let mut ctmc = self.parts.explore(&part)?;
        let states = ctmc.size(ctmc.all());
        let asked_for = self.least_bearable() / 16.0;
        // The solution for the values also gives the overflow of a long run.
        let is_promising = self.is_promising && matches!(self.scope.horizon, Horizon::LongRun);
        let mut overflows = None;
        if !is_promising {
            let found = self.overflows((&mut ctmc, &part), asked_for)?;
            if let Some(bearable) = self.unless_worth_asking(&found, states) {
                return self.widen(found, &bearable, states).map(|()| false);
            }
            overflows = Some(found);
        }

        let options = self.parts.options;
        let accurate = &Options {
            tolerance: self.tolerance,
            absolute: options
                .absolute
                .map(|allowed| allowed * self.tolerance / options.tolerance),
            ..options.clone()
        };
        let mut log = Log::default();
        let mut findings = ask(&mut ctmc, Some(&part), accurate, &mut log)?;
        let mut overflows =
            overflows.map_or_else(|| self.overflows((&mut ctmc, &part), asked_for), Ok)?;
        let (count, results) = (self.scope.quantities.len(), self.scope.results);
        let beyond = self
            .parts
            .generator
            .one_firing_beyond(&self.parts.truncation.limits());
        let assess = |findings| {
            let remainders = (&self.remainders.each[..], &beyond);
            Assessment::new(
                (&self.scope.quantities, findings),
                remainders,
                self.parts.model,
                options,
            )
        };
        let assessments: Vec<_> = findings.chunks(count).map(assess).collect();
        let least_of = |it: &Assessment| {
            (0..results)
                .map(|at| it.bearable(at))
                .fold(f64::INFINITY, f64::min)
        };
        let mut bearable: Vec<_> = assessments.iter().map(least_of).collect();
        let least = bearable.iter().copied().fold(1.0, f64::min);
        if least < asked_for
            && totals(&overflows)
                .zip(&bearable)
                .any(|(total, &most)| total > most && total < asked_for)
        {
            overflows = self.overflows((&mut ctmc, &part), least)?;
        }

        let (mut enclosures, mut unfinished) = (Vec::new(), Vec::new());
        let (mut lacks_digits, mut only_zeros) = (false, true);
        for (row, (assessment, total)) in assessments.iter().zip(totals(&overflows)).enumerate() {
            for at in 0..results {
                enclosures.push((row * count + at, assessment.enclosure(at, total)));
                lacks_digits |= assessment.lacks_digits(at);
                if total > assessment.bearable(at) {
                    unfinished.push(row * count + at);
                    only_zeros &= assessment.has_zero(at);
                }
            }
        }
        let is_proved = overflows.are_proved && !ctmc.has_delays();
        for (at, enclosure) in enclosures
            .into_iter()
            .filter(|it| !unfinished.contains(&it.0))
        {
            findings[at]
                .outcome
                .condition_by_transition
                .retain(|it| it.0 != OVERFLOW);
            match enclosure {
                Ok(enclosure) => enclosure.attach(&mut findings[at], is_proved, options, &mut log),
                Err(error) => findings[at].withdraw(error),
            }
        }
        self.bearable.clone_from(&bearable);
        let is_cut = totals(&overflows).any(|total| total > 0.0);
        if unfinished.is_empty() && is_cut && !self.are_derivatives_confirmed(&mut findings) {
            unfinished = (0..findings.len()).collect();
            (bearable, only_zeros) = (totals(&overflows).map(|total| total / 1e3).collect(), false);
        }
        log.counts = Some(ctmc.counts()?);
        self.log_limits(&mut ctmc, &part, &mut log)?;
        self.best = Some((findings, log));
        self.unfinished = unfinished;

        if self.unfinished.is_empty() {
            let is_final = !lacks_digits || self.tolerance == LEAST_TOLERANCE;
            self.tolerance = (self.tolerance / 1e3).max(LEAST_TOLERANCE);
            return Ok(is_final);
        }
        if only_zeros && states > MOST_STATES_FOR_A_ZERO {
            return Err(Error::limit(
                "a value is 0 within the limits, and may not be beyond them",
            ));
        }
        self.widen(overflows, &bearable, states).map(|()| false)
    }

    /// The overflow to aim at for each time, if a part with these `overflows` and so many `states` is too
    /// small to be worth asking.
    fn unless_worth_asking(&self, overflows: &Overflows, states: f64) -> Option<Vec<f64>> {
        // The bound on what lies beyond the limits grows with them.
        let hoped = Vec::from_iter(self.bearable.iter().map(|it| it / 16.0));
        let cost = states * (self.scope.quantities.len() * hoped.len()) as f64;
        let is_hopeless = |(total, &most): (f64, &f64)| most > 0.0 && total > HOPELESS * most;
        if cost > MOST_STATES_ON_TRIAL && totals(overflows).zip(&hoped).any(is_hopeless) {
            return Some(hoped);
        }
        let is_rough = totals(overflows).any(|total| total > ROUGH_OVERFLOW);
        (is_rough && (self.best.is_some() || !self.remainders.may_need_no_growth()))
            .then(|| vec![self.least_bearable(); overflows.by_place.len()])
    }

    fn least_bearable(&self) -> f64 {
        let least = self.bearable.iter().copied().reduce(f64::min);
        least.map_or(self.parts.options.tolerance, |it| it.min(1.0))
    }

    /// Accurate enough to be compared with `bearable`.
    fn overflows(&self, part: (&mut Ctmc, &FinitePart), bearable: f64) -> Result<Overflows> {
        let places = self.parts.truncation.ways_out();
        let precision = (bearable / (16 * places) as f64).max(NEGLIGIBLE);
        let overflows = self.parts.overflows(
            part,
            &self.scope.horizon,
            self.remainders.needs_rate,
            precision,
        );
        // No tolerance that the user can set would help.
        overflows.map_err(|error| match error.kind() {
            ErrorKind::Accuracy => {
                Error::limit(format!("its overflow has no bound: {}", error.message()))
            }
            _ => error,
        })
    }

    /// Logs the limit of each place that overflows.
    fn log_limits(&self, ctmc: &mut Ctmc, part: &FinitePart, log: &mut Log) -> Result<()> {
        let truncation = &self.parts.truncation;
        let limits = truncation.limits();
        for (place, &(id, _)) in truncation.margins.iter().enumerate() {
            let overflowed = ctmc.satisfying(&part.overflow_of(place))?;
            if ctmc.size(overflowed) > 0.0 || truncation.reach.is_some() {
                log.truncates(
                    truncation.name_of(place).to_owned(),
                    limits.side(id).high as i64,
                );
            }
        }
        Ok(())
    }

    fn are_derivatives_confirmed(&mut self, findings: &mut [Finding]) -> bool {
        let of_outcome = |Finding { outcome, .. }: &Finding| {
            Vec::from_iter(
                outcome
                    .sensitivity
                    .iter()
                    .map(|it| it.1)
                    .chain(outcome.condition),
            )
        };
        let present: Vec<_> = findings.iter().flat_map(of_outcome).collect();
        let tolerance = self.parts.options.tolerance;
        let agrees = |earlier: &Vec<f64>| {
            let is_close =
                |(old, new): (&f64, &f64)| (old - new).abs() <= tolerance / 2.0 * new.abs();
            earlier.len() == present.len() && earlier.iter().zip(&present).all(is_close)
        };
        let earlier = self.derivatives.last();
        let is_confirmed = present.is_empty() || earlier.is_some_and(agrees);
        let is_last = self.derivatives.len() >= MOST_CONFIRMATIONS;
        if let (false, true, Some(earlier)) = (is_confirmed, is_last, earlier) {
            show_disagreement(findings, earlier, tolerance);
        }
        self.derivatives.push(present);
        is_confirmed || is_last
    }

    /// Widens the margins that overflow most, at the time at which that is furthest from `bearable`.
    fn widen(&mut self, overflows: Overflows, bearable: &[f64], states: f64) -> Result<()> {
        /// While much overflows, a place that lets this many times less do so can wait.
        const MINOR: f64 = 100.0;
        let totals: Vec<_> = totals(&overflows).collect();
        let excess = |&row: &usize| {
            if totals[row] > 0.0 {
                totals[row] / bearable[row]
            } else {
                0.0
            }
        };
        let row = (0..totals.len())
            .max_by(|a, b| excess(a).total_cmp(&excess(b)))
            .unwrap_or(0);
        let (by_place, margins) = (
            &overflows.by_place[row],
            self.parts.truncation.margins.clone(),
        );
        let before = self
            .earlier
            .as_ref()
            .map(|(margins, it)| (margins, &it.by_place[row]));
        let is_stalled =
            before.is_some_and(|(_, before)| totals[row] > before.iter().sum::<f64>() / 2.0);
        if totals[row] < 16.0 * NEGLIGIBLE * margins.len() as f64 {
            return Err(Error::limit(
                "what lies beyond it is too rare for double precision",
            ));
        }
        if is_stalled && states > MOST_STATES_ON_TRIAL && !self.is_sure_to_end()? {
            return Err(Error::limit(
                "no bound was found on how often it passes that",
            ));
        }

        let aim = bearable[row] / by_place.len() as f64;
        self.is_promising = self.best.is_some();
        let (by_place, beyond_reach) = by_place.split_at(margins.len());
        let greatest = by_place.iter().copied().fold(0.0, f64::max);
        if let (Some(reach), &[overflow]) = (&mut self.parts.truncation.reach, beyond_reach) {
            let is_in_the_way = match totals[row] > ROUGH_OVERFLOW || is_stalled {
                true => overflow > greatest,
                false => overflow > aim && (greatest < aim || overflow > MINOR * greatest),
            };
            if is_in_the_way {
                *reach *= if overflow > MINOR * greatest.max(aim) {
                    1.5
                } else {
                    1.1
                };
                (self.earlier, self.is_promising) = (None, false);
                return Ok(());
            }
        }
        let notable = if totals[row] > ROUGH_OVERFLOW {
            greatest / MINOR
        } else {
            aim.min(greatest)
        };
        for (place, &overflow) in by_place.iter().enumerate().filter(|it| *it.1 >= notable) {
            let margin = margins[place].1;
            // A tail seldom falls more slowly than it has so far. Limits that have grown far more
            // can hide that.
            let has_grown = |it: &(&Vec<(VarId, i64)>, _)| {
                let growth = |at: usize| (margins[at].1 as f64 / it.0[at].1 as f64).ln();
                growth(place) > (0..margins.len()).map(growth).fold(0.0, f64::max) / 2.0
            };
            if let Some((earlier, before)) = before.filter(has_grown) {
                self.decays[place] =
                    (before[place] / overflow).ln() / (margin - earlier[place].1) as f64;
            }
            let decay = self.decays[place];
            let more = match decay > 0.0 && decay.is_finite() {
                true => ((4.0 * overflow / aim).ln() / decay).ceil() as i64,
                false => margin,
            };
            self.is_promising &= more < margin;
            self.parts
                .truncation
                .widen(place, more.clamp(margin / 16 + 1, margin))?;
        }
        self.earlier = Some((margins, overflows));
        self.cut_the_corner(states);
        Ok(())
    }

    /// Gives a large part with three or more margins a reach.
    fn cut_the_corner(&mut self, states: f64) {
        /// Independent geometric tails leave about as much beyond this as beyond their margins.
        const FIRST_REACH: f64 = 1.2;
        let truncation = &mut self.parts.truncation;
        if truncation.margins.len() >= 3 && states > MOST_STATES_ON_TRIAL {
            truncation.reach.get_or_insert(FIRST_REACH);
        }
    }

    /// Whether the overflow tends to 0 as the limits grow.
    fn is_sure_to_end(&self) -> Result<bool> {
        let (generator, scope) = (self.parts.generator, self.scope);
        let has_proof = |(quantity, remainder): (&Quantity, &Result<_>)| {
            matches!(quantity, Quantity::Expected(_)) && remainder.is_ok()
        };
        Ok(match scope.horizon {
            Horizon::Times(times) => {
                let time = times.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
                generator.moment_bound(1, time)?.is_some()
            }
            _ => scope
                .quantities
                .iter()
                .zip(&self.remainders.each)
                .any(has_proof),
        })
    }

    /// Adds to a limit which place has grown most.
    fn naming_the_place(&self, error: Error) -> Error {
        let truncation = &self.parts.truncation;
        let is_nameless = error.kind() == ErrorKind::Limit && !error.is_unbounded();
        let Some(widest) = truncation.widest().filter(|_| is_nameless) else {
            return error;
        };
        Error::limit(format!(
            "the place `{}` is unbounded, and with room for {} more tokens in it, {}",
            truncation.name_of(widest),
            truncation.margins[widest].1,
            error.message()
        ))
        .with_help("give the place a `capacity`; or `--absolute` lets a tiny value end the growth")
    }
}

/// For each time, what overflows from all places.
fn totals(overflows: &Overflows) -> impl Iterator<Item = f64> {
    overflows.by_place.iter().map(|it| it.iter().sum())
}

/// Gives each derivative that differs from its `earlier` value an interval that holds both.
fn show_disagreement(findings: &mut [Finding], earlier: &[f64], tolerance: f64) {
    let mut earlier = earlier.iter();
    for Finding { outcome, .. } in findings {
        for ((by, new), old) in outcome.sensitivity.iter().zip(earlier.by_ref()) {
            let gap = (new - old).abs();
            if gap > tolerance * new.abs() && outcome.sensitivity_interval(by).is_none() {
                (outcome.sensitivity_intervals).push((by.clone(), (new - gap, new + gap)));
            }
        }
        outcome.condition.and_then(|_| earlier.next());
    }
}
