//! How soon a stable net comes back from anywhere.
//!
//! A drift condition brings it to the condition's exceptions. A finite part that starts in each of
//! them shows how it goes on from there. That also rules out a closed class that can be entered
//! only beyond the limits, since every closed class holds an exception.

use kronmark_mdd::Node;

use super::drift::Stability;
use super::parts::Parts;
use super::truncation::{FinitePart, being_in};
use crate::analysis::check::Checker;
use crate::analysis::ctmc::{Ctmc, member};
use crate::analysis::distribution::visit_markings;
use crate::analysis::log::Log;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Csl, Expr, Filter, Measure, Path, Query, Span};

pub(super) enum Recurrence {
    /// From any marking the net comes to rest, or else to one fixed marking, and the integral of the
    /// descent until then has at most this mean.
    Within(Expr),
    /// It ends in one finite closed class.
    OneClass,
    /// It ends in one of several. For each of the rates that were given, the greatest mean of the
    /// descent in a class that earns it.
    Classes(Vec<f64>),
}

impl Parts<'_> {
    /// Widens the limits until the way back is more likely than an overflow. With `at_rest`, it must
    /// end in closed classes in which that holds.
    pub fn recurrence(
        &mut self,
        stability: &Stability,
        at_rest: Option<&Expr>,
        rates: &[Expr],
    ) -> Result<Recurrence> {
        /// A second infinite closed class would make the limits grow for ever.
        const PATIENCE: f64 = 64.0;
        const FEW_STATES: f64 = (1 << 10) as f64;
        self.truncation.include(&stability.exceptions)?;
        let mut most_states = None;
        loop {
            let mut part = self.truncation.apply(self.markovian, None);
            let initial = self.model.initial_marking();
            let others = stability.exceptions.iter().filter(|it| **it != initial);
            part.model.other_initial_markings = others.map(|it| [&it[..], &[0]].concat()).collect();
            let mut ctmc = self
                .explore(&part)
                .map_err(|error| self.unless_reachable(error))?;
            ctmc.require_timed()
                .map_err(|error| self.unless_reachable(error))?;
            let states = ctmc.size(ctmc.all());
            if states > *most_states.get_or_insert(PATIENCE * states.max(FEW_STATES)) {
                return Err(self.may_not_return());
            }
            let overflowed = ctmc.satisfying(&part.has_overflowed())?;
            let classes = ctmc.classes()?;
            let closed = ctmc.complement(classes.transient)?;
            let closed = ctmc.reachable.difference(closed, overflowed)?;
            let is_absorbing = closed != Node::EMPTY || at_rest.is_some();
            let destination = if is_absorbing {
                member(closed)
            } else {
                self.likeliest()?
            };
            let ends = Expr::any([destination, part.has_overflowed()]);
            let chance = self.greatest_chance(&mut ctmc, &ends, part.has_overflowed())?;
            if chance > 0.5 {
                self.widen_on_the_way((&mut ctmc, &part), &ends)?;
                continue;
            }
            if let Some(at_rest) = at_rest
                && ctmc.satisfying(&Expr::all([member(closed), !at_rest.clone()]))? != Node::EMPTY
            {
                return Err(self.may_not_return());
            }

            let count =
                classes.closed.len() as f64 + ctmc.size(classes.dead) - ctmc.size(overflowed);
            let descent = self.truncation.limits().range(&stability.descent).high;
            let time = self.duration(&part);
            if at_rest.is_none() && count == 1.0 {
                return Ok(Recurrence::OneClass);
            }
            if at_rest.is_none() && count > 1.0 {
                let stretch = match classes.closed.is_empty() {
                    true => 1.0,
                    false => self.greatest(&mut ctmc, Csl::LongRun(time), None)?,
                };
                let greatest = |rate: &Expr| {
                    let earning = ctmc.satisfying(&Expr::all([member(closed), rate.clone()]))?;
                    Ok(if earning == Node::EMPTY {
                        0.0
                    } else {
                        descent * stretch
                    })
                };
                return Ok(Recurrence::Classes(
                    rates.iter().map(greatest).collect::<Result<_>>()?,
                ));
            }
            let beyond = self
                .generator
                .one_firing_beyond(&self.truncation.limits())
                .range(&stability.function)
                .high;
            let longest = self.greatest(&mut ctmc, Csl::UntilReached(time, ends), None)?;
            // Each overflow is followed by at most `beyond`, and then by a new start.
            let from_exceptions = (descent * longest + chance * beyond) / (1.0 - chance);
            return Ok(Recurrence::Within(
                stability.function.clone() + Expr::number(from_exceptions),
            ));
        }
    }

    /// The condition of being in the marking in which most time is spent.
    fn likeliest(&mut self) -> Result<Expr> {
        let part = self
            .truncation
            .apply(self.markovian, Some(self.generator.pace));
        let mut ctmc = self.explore(&part)?;
        let (overflowed, mut best) = (part.has_overflowed(), (0.0, part.model.initial_marking()));
        visit_markings(
            &mut ctmc,
            None,
            &self.rough(Some(1e-9)),
            &mut |marking, share| {
                if share > best.0 && overflowed.value(marking) == 0.0 {
                    best = (share, marking.to_vec());
                }
                Ok(())
            },
        )?;
        Ok(being_in(&best.1))
    }

    /// The reward that adds up to the time, with at least that which the generator gives to
    /// vanishing markings.
    fn duration(&self, FinitePart { model, .. }: &FinitePart) -> Expr {
        let events = model
            .event_ids()
            .zip(&model.events)
            .filter(|it| it.1.priority() > 0);
        let stays = events.filter_map(|(id, event)| {
            let rate = model.bind(event.intensity()?) * Expr::number(self.generator.speed);
            Some(Expr::query(Query::Throughput(id)) * (Expr::ONE / rate))
        });
        Expr::sum(stays) + Expr::ONE
    }

    fn widen_on_the_way(
        &mut self,
        (ctmc, part): (&mut Ctmc, &FinitePart),
        ends: &Expr,
    ) -> Result<()> {
        let places = self.truncation.margins.len();
        let mut chances = vec![1.0; places];
        for (place, chance) in chances.iter_mut().enumerate().filter(|_| places > 1) {
            *chance = self.greatest_chance(ctmc, ends, part.overflow_of(place))?;
        }
        let greatest = chances.iter().copied().fold(0.0, f64::max);
        for place in (0..places).filter(|&place| chances[place] >= greatest / 4.0) {
            self.truncation
                .widen(place, self.truncation.margins[place].1 / 2)?;
        }
        Ok(())
    }

    /// That `target` is the first of the `ends` to hold.
    fn greatest_chance(&self, ctmc: &mut Ctmc, ends: &Expr, target: Expr) -> Result<f64> {
        let path = Path::until(!ends.clone(), target, Span::FOREVER);
        self.greatest(ctmc, Csl::Probability(path), Some(1e-3))
    }

    /// Twice the most that the solver allows for `csl` in any of the exceptions.
    fn greatest(&self, ctmc: &mut Ctmc, csl: Csl, precision: Option<f64>) -> Result<f64> {
        let (value, among) = (Expr::query(Query::Value(csl)), Expr::query(Query::Initial));
        let property = Measure {
            name: "the way back from beyond the limits".into(),
            expr: Expr::query(Query::Filter(Filter::Max, value, among)),
        };
        let (options, log) = (&self.rough(precision), &mut Log::default());
        let findings = Checker::new(ctmc, options, log).check(&[property.into()]);
        match findings[0].estimate() {
            Err(error) if error.kind() == ErrorKind::Accuracy => {
                Err(self.refusal(&format!("the way back has no bound: {}", error.message())))
            }
            estimate => Ok(2.0 * estimate?.range.high),
        }
    }

    /// A fault of the model in an exception is none if that cannot be reached.
    fn unless_reachable(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Input => self.refusal(&format!("if it can get there, {}", error.message())),
            _ => error,
        }
    }

    fn may_not_return(&self) -> Error {
        self.refusal("after it has grown, the net may end up elsewhere than within any limits that were tried")
    }

    fn refusal(&self, reason: &str) -> Error {
        let name = self
            .truncation
            .widest()
            .map_or("", |place| self.truncation.name_of(place));
        Error::unbounded(format!("the place `{name}` is unbounded, and {reason}"))
            .with_help("give the place a `capacity`")
    }
}
