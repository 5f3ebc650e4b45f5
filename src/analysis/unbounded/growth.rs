//! Widens the limits of a net until they no longer matter to what is asked.

use kronmark_mdd::Node;

use super::UnboundedNet;
use super::escape::escapes;
use super::truncation::{Truncation, greatest_threshold, stopped_at};
use crate::analysis::accuracy::{Finding, LEAST_TOLERANCE, SMALLEST_VALUE};
use crate::analysis::ctmc::Ctmc;
use crate::analysis::log::Log;
use crate::answer::{Evidence, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expr, Interval, Measure, Model, VarId};
use crate::options::Options;

/// No place is given more room, as exploration gives up there too.
const WIDEST_MARGIN: i64 = 1 << 22;
/// A place is not taken to drift before it has had this much room.
const MARGIN_OF_A_DRIFT: i64 = 256;
/// Or this much on the way to a goal, of which nothing shows until it is within the limits.
const MARGIN_OF_A_DRIFT_TO_A_GOAL: i64 = 4096;

/// What a question needs to see of the net.
pub(super) struct Scope<'a> {
    /// It looks no further than these. With none, it looks for ever.
    pub times: &'a [f64],
    /// Nothing matters once this holds.
    pub goal: Expr,
    /// The expressions that are asked about.
    pub asked: Vec<Expr>,
    /// For the results in turn, over and over: whether it is a probability.
    pub is_probability: Vec<bool>,
}

impl<'a> Scope<'a> {
    pub fn of(measures: &[Measure], times: &'a [f64], goal: Expr) -> Self {
        Self {
            times,
            goal,
            asked: measures.iter().map(|it| it.expr.clone()).collect(),
            is_probability: vec![false],
        }
    }

    pub fn has_goal(&self) -> bool {
        self.goal != Expr::ZERO
    }

    /// Whether the escape bounds the error of result number `at`. In others it only suggests it.
    fn is_bounded(&self, at: usize) -> bool {
        !self.times.is_empty() && self.is_probability[at % self.is_probability.len()]
    }

    /// The place among the times that `finding` is for.
    fn time_of(&self, finding: &Finding) -> usize {
        let is_its_time = |&time: &f64| Some(time) == finding.outcome.time;
        self.times.iter().position(is_its_time).unwrap_or(0)
    }
}

pub(super) struct Growth<'a> {
    net: &'a mut UnboundedNet,
    scope: &'a Scope<'a>,
    options: &'a Options,
    log: &'a mut Log,
    /// The net, stopped at the goal.
    model: Model,
    truncation: Truncation,
    /// For each place, its escape before each doubling of its margin.
    escapes_so_far: Vec<Vec<f64>>,
    /// The findings of the last part that was large enough to be asked.
    earlier: Vec<Finding>,
    /// Its escapes, until the next part has used them.
    earlier_escapes: Option<Vec<Vec<f64>>>,
}

/// A finite part, and for each place the markings in which it is held back.
struct Part {
    ctmc: Ctmc,
    borders: Vec<Node>,
}

impl<'a> Growth<'a> {
    pub fn new(
        net: &'a mut UnboundedNet,
        scope: &'a Scope<'a>,
        options: &'a Options,
        log: &'a mut Log,
    ) -> Self {
        let truncation = Truncation::first(&net.model);
        Self {
            model: stopped_at(&net.model, &scope.goal),
            escapes_so_far: vec![Vec::new(); truncation.margins.len()],
            earlier: Vec::new(),
            earlier_escapes: None,
            truncation,
            net,
            scope,
            options,
            log,
        }
    }

    /// What `ask` finds in a part that is large enough.
    pub fn solve(
        mut self,
        ask: impl Fn(&mut Ctmc, &Options, &mut Log) -> Result<Vec<Finding>>,
    ) -> Result<Vec<Finding>> {
        self.model.require_one_initial_marking()?;
        let finite = self.up_to_the_goal(&ask)?;
        finite.map_or_else(|| self.in_growing_parts(&ask), Ok)
    }

    /// `None` unless the markings before the goal are finitely many.
    fn up_to_the_goal(
        &mut self,
        ask: impl Fn(&mut Ctmc, &Options, &mut Log) -> Result<Vec<Finding>>,
    ) -> Result<Option<Vec<Finding>>> {
        if !self.scope.has_goal() {
            return Ok(None);
        }
        let mut ctmc = match self.explore(self.model.clone()) {
            Err(error) if error.is_unbounded() => return Ok(None),
            other => other?,
        };
        self.net.last_part = ctmc.blank_answer()?;
        ask(&mut ctmc, self.options, self.log).map(Some)
    }

    fn explore(&mut self, model: Model) -> Result<Ctmc> {
        let ctmc = Ctmc::explore(model.into(), self.net.partition.clone(), self.options)?;
        self.net.exploring += ctmc.timings.explore;
        Ok(ctmc)
    }

    fn in_growing_parts(
        &mut self,
        ask: impl Fn(&mut Ctmc, &Options, &mut Log) -> Result<Vec<Finding>>,
    ) -> Result<Vec<Finding>> {
        if self.scope.times.is_empty() && !self.options.truncate {
            return Err(self.net.refusal.clone().with_help(
                "if the net is stable, `--truncate` solves growing finite parts of it; or give the place a `capacity`, or use `simulate`",
            ));
        }
        loop {
            match self.try_part(&ask) {
                Ok(None) => {}
                Ok(Some(findings)) => return Ok(findings),
                Err(error) if error.kind() == ErrorKind::Limit && !error.is_unbounded() => {
                    return Err(self.too_large(error));
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// The findings in the present part, or else `None` and wider limits.
    fn try_part(
        &mut self,
        ask: impl Fn(&mut Ctmc, &Options, &mut Log) -> Result<Vec<Finding>>,
    ) -> Result<Option<Vec<Finding>>> {
        let Part { mut ctmc, borders } = self.part()?;
        let (scope, options) = (self.scope, self.options);
        let rough = options.tolerance / 4.0;
        // Over time no more escapes from a part than from one within it.
        let inherited = self
            .earlier_escapes
            .take()
            .filter(|_| !scope.times.is_empty());
        let is_inherited = inherited.is_some();
        let mut escapes = inherited.map_or_else(|| self.escapes(&mut ctmc, &borders, rough), Ok)?;
        if self.widen_where(&escapes, &vec![rough; escapes.len()])? {
            return Ok(None);
        }

        // Two parts are compared, and each has the error of its own solve.
        let accurate = &Options {
            tolerance: (options.tolerance / 8.0).max(LEAST_TOLERANCE),
            absolute: options.absolute.map(|allowed| allowed / 2.0),
            ..options.clone()
        };
        let mut findings = ask(&mut ctmc, accurate, self.log)?;
        let allowed = self.allowed_escapes(&findings, escapes.len());
        let least = allowed.iter().copied().fold(rough, f64::min);
        let is_enough =
            |(escapes, &allowed): (&Vec<f64>, &f64)| escapes.iter().sum::<f64>() <= allowed;
        let could_be_less = is_inherited || (!scope.times.is_empty() && least < rough / 2.0);
        if could_be_less && !escapes.iter().zip(&allowed).all(is_enough) {
            escapes = self.escapes(&mut ctmc, &borders, least)?;
        }
        let is_cut = borders.iter().any(|&border| border != Node::EMPTY);
        if self.widen_where(&escapes, &allowed)?
            || (is_cut && self.widen_to_confirm(&findings, &borders)?)
        {
            self.earlier = findings;
            self.earlier_escapes = Some(escapes);
            return Ok(None);
        }

        if is_cut {
            self.add_errors(&mut findings, &escapes);
        }
        self.net.last_part = ctmc.blank_answer()?;
        for (&(id, margin), _) in
            (self.truncation.margins.iter().zip(borders)).filter(|it| it.1 != Node::EMPTY)
        {
            let limit = self.model.variables[id.index()].initial + margin;
            let known = self.net.limits.entry(id).or_insert(limit);
            *known = limit.max(*known);
        }
        Ok(Some(findings))
    }

    fn part(&mut self) -> Result<Part> {
        let finite = self.truncation.apply(&self.model);
        let mut ctmc = self.explore(finite.model)?;
        match self.scope.times.is_empty() {
            true => ctmc.require_timed()?,
            false => ctmc.require_markovian()?,
        }
        let borders = finite.borders.iter().map(|border| ctmc.satisfying(border));
        let borders = borders.collect::<Result<_>>()?;
        Ok(Part { ctmc, borders })
    }

    /// Accurate enough to be compared with `allowed`.
    fn escapes(&self, ctmc: &mut Ctmc, borders: &[Node], allowed: f64) -> Result<Vec<Vec<f64>>> {
        let precision = allowed / (8 * borders.len()) as f64;
        escapes(ctmc, borders, self.scope, precision, self.options)
    }

    /// For each of `count` times, the escape that its findings can bear.
    fn allowed_escapes(&self, findings: &[Finding], count: usize) -> Vec<f64> {
        let Options {
            tolerance,
            absolute,
            ..
        } = *self.options;
        let mut allowed = vec![tolerance / 4.0; count];
        for finding in findings
            .iter()
            .filter(|it| it.outcome.error.is_none() && !is_exactly_zero(it))
        {
            let Interval { low, high } = finding.range;
            let bearable = (tolerance * finding.outcome.value.number().abs())
                .max(high - low)
                .max(absolute.unwrap_or(SMALLEST_VALUE));
            let slot = &mut allowed[self.scope.time_of(finding)];
            *slot = slot.min(bearable / 4.0);
        }
        allowed
    }

    /// If the escapes at some time add up to more than is allowed, doubles the margins that let
    /// most escape. Returns whether it did.
    fn widen_where(&mut self, escapes: &[Vec<f64>], allowed: &[f64]) -> Result<bool> {
        /// A place that lets this many times less escape than another can wait.
        const MINOR: f64 = 100.0;
        let excess = |&at: &usize| escapes[at].iter().sum::<f64>() / allowed[at];
        let worst = (0..escapes.len()).max_by(|a, b| excess(a).total_cmp(&excess(b)));
        let Some(worst) = worst.filter(|at| excess(at) > 1.0) else {
            return Ok(false);
        };
        let escapes = &escapes[worst];
        let greatest = escapes.iter().copied().fold(0.0, f64::max);
        let notable = (greatest / MINOR).max(allowed[worst] / escapes.len() as f64);
        for (place, &escape) in escapes.iter().enumerate() {
            // In the long run a place also fills up because a full one holds back its tokens.
            let is_backed_up = self.scope.times.is_empty()
                && (self.truncation.downstream(&self.model, place))
                    .any(|next| escapes[next] > escape);
            if escape < notable.min(greatest) || is_backed_up {
                continue;
            }
            self.escapes_so_far[place].push(escape);
            self.refuse_drift(place)?;
            self.set_margin(place, 2 * self.truncation.margins[place].1)?;
        }
        Ok(true)
    }

    /// Widens every border a little, unless `findings` need no second part to confirm them. Returns
    /// whether it did.
    fn widen_to_confirm(&mut self, findings: &[Finding], borders: &[Node]) -> Result<bool> {
        let is_confirmed = |(at, finding): (usize, &Finding)| {
            let needs_none = self.scope.is_bounded(at) && !self.options.sensitivity;
            needs_none
                || self
                    .earlier
                    .get(at)
                    .is_some_and(|earlier| self.agree(earlier, finding))
        };
        let all_agree = findings.iter().enumerate().all(is_confirmed);
        // What never happens within the limits may begin to at a threshold beyond them.
        let at_start = |finding: &Finding| finding.outcome.time == Some(0.0);
        let has_zero = findings
            .iter()
            .any(|it| is_exactly_zero(it) && !at_start(it));
        let mut has_widened = false;
        for place in (0..borders.len()).filter(|&place| borders[place] != Node::EMPTY) {
            let (id, margin) = self.truncation.margins[place];
            let threshold = if has_zero {
                self.greatest_threshold(&self.scope.asked, None)
            } else if self.scope.times.is_empty() {
                // In the long run even the rarest passage beyond one may lead to where most time is
                // spent.
                self.greatest_threshold(&[], Some(id))
                    - self.model.variables[id.index()].initial as f64
            } else {
                0.0
            };
            if margin as f64 <= threshold {
                self.set_margin(place, 2 * margin)?;
            } else if !all_agree {
                self.set_margin(place, margin + margin / 4)?;
            }
            has_widened |= self.truncation.margins[place].1 > margin;
        }
        Ok(has_widened)
    }

    fn agree(&self, earlier: &Finding, later: &Finding) -> bool {
        let (Value::Number(old), Value::Number(new)) = (earlier.outcome.value, later.outcome.value)
        else {
            return earlier.outcome.value == later.outcome.value;
        };
        let absolute = self.options.absolute.unwrap_or(0.0) / 2.0;
        let is_close = |old: f64, new: f64, size: f64| {
            old == new || (old - new).abs() <= absolute.max(self.options.tolerance / 2.0 * size)
        };
        let mut derivatives = earlier
            .outcome
            .sensitivity
            .iter()
            .zip(&later.outcome.sensitivity);
        is_close(old, new, old.abs().min(new.abs()))
            && derivatives.all(|((_, before), (name, after))| {
                let parameter = self.model.parameters.iter().find(|it| it.name == *name);
                let size = parameter.map_or(1.0, |it| it.value.abs());
                is_close(*before, *after, after.abs().max(new.abs() / size))
            })
    }

    /// Of the transitions, and of `asked`.
    fn greatest_threshold(&self, asked: &[Expr], variable: Option<VarId>) -> f64 {
        let events = self.model.events.iter();
        let of_events = events
            .flat_map(|event| [Some(&event.guard), event.intensity()])
            .flatten();
        let all = of_events.chain(asked);
        all.map(|expr| greatest_threshold(&self.model.bind(expr), variable))
            .fold(0.0, f64::max)
    }

    /// Counts the truncation in the errors, and says where that is only an estimate.
    fn add_errors(&mut self, findings: &mut [Finding], escapes: &[Vec<f64>]) {
        for (at, finding) in findings.iter_mut().enumerate() {
            let escape: f64 = escapes[self.scope.time_of(finding)].iter().sum();
            if escape == 0.0 || finding.outcome.error.is_some() {
                continue;
            }
            let name = &finding.outcome.name;
            if is_exactly_zero(finding) {
                self.log.note(format!(
                    "`{name}` is 0 within the limits, which are met with a chance of at most {:.0e}",
                    2.0 * escape
                ));
            }
            let outcome = &mut finding.outcome;
            let widen = |low: f64, high: f64| ((low - escape).max(0.0), (high + escape).min(1.0));
            if self.scope.is_bounded(at) {
                (finding.range.low, finding.range.high) =
                    widen(finding.range.low, finding.range.high);
                outcome.bounds = outcome.bounds.map(|(low, high)| widen(low, high));
            } else {
                let value = outcome.value.number();
                let error = finding.range.reach(value) + self.options.tolerance / 2.0 * value.abs();
                if value.is_finite() {
                    finding.range = Interval::around(value, error);
                }
                outcome.bounds = None;
                self.log.note(self.only_estimated().to_owned());
            }
            if outcome.evidence == Evidence::Exact || outcome.bounds.is_none() {
                outcome.evidence = Evidence::Estimated;
            }
        }
    }

    fn only_estimated(&self) -> &'static str {
        if self.scope.times.is_empty() {
            "the values have settled as the limits grew, but no finite part proves that the net is stable"
        } else {
            "a reward may have no bound beyond the limits, so its error is estimated from two finite parts"
        }
    }

    fn name_of(&self, place: usize) -> &str {
        let (id, _) = self.truncation.margins[place];
        &self.model.variables[id.index()].name
    }

    fn set_margin(&mut self, place: usize, margin: i64) -> Result<()> {
        if margin > WIDEST_MARGIN {
            return Err(Error::unbounded(format!(
                "the place `{}` still matters after it has grown by {WIDEST_MARGIN} tokens",
                self.name_of(place)
            )));
        }
        self.truncation.margins[place].1 = margin;
        Ok(())
    }

    /// In a stable net the escape falls to nothing as a margin doubles. If it tends to something
    /// else, the place drifts away.
    fn refuse_drift(&self, place: usize) -> Result<()> {
        let least_margin = if self.scope.has_goal() {
            MARGIN_OF_A_DRIFT_TO_A_GOAL
        } else {
            MARGIN_OF_A_DRIFT
        };
        let margin = self.truncation.margins[place].1;
        let [.., first, second, third] = self.escapes_so_far[place][..] else {
            return Ok(());
        };
        let (fall, last_fall) = (first - second, second - third);
        let has_levelled_off =
            last_fall.abs() <= 0.01 * third && last_fall <= fall.max(0.0) / 2.0 + 1e-4 * third;
        if !self.scope.times.is_empty() || margin < least_margin || !has_levelled_off {
            return Ok(());
        }
        Err(Error::unbounded(format!(
            "the place `{}` seems to drift away: with room for {margin} more tokens it meets its limit as often as with less, so the net has no long run",
            self.name_of(place)
        ))
        .with_help("`transient` gives values at a time; or give the place a `capacity`"))
    }

    /// Adds to a limit on memory or time which place has grown most.
    fn too_large(&self, error: Error) -> Error {
        let margins = &self.truncation.margins;
        let Some(widest) = (0..margins.len()).max_by_key(|&place| margins[place].1) else {
            return error;
        };
        Error::limit(format!(
            "the place `{}` is unbounded, and with room for {} more tokens in it, {}",
            self.name_of(widest),
            margins[widest].1,
            error.message()
        ))
        .with_help("`simulate` needs no bound, and `--absolute` lets a tiny value end the growth")
    }
}

fn is_exactly_zero(finding: &Finding) -> bool {
    finding.range == Interval::point(0.0)
}
