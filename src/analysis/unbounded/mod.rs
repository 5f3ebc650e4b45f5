//! Nets without a bound, answered from growing finite parts of them: the finite state projection of
//! Munsky and Khammash (2006).
//!
//! | Step | Module |
//! |---|---|
//! | what each value is, and how far the question looks | [`scope`] |
//! | what the expressions prove about all markings | [`drift`] |
//! | how soon a stable net comes back from beyond the limits | [`recurrence`] |
//! | the error that each overflow can cause | [`remainder`] |
//! | a finite part, and how much overflows from it | [`truncation`], [`parts`] |
//! | whether that is within the tolerance, and if not, wider limits | [`assessment`], [`growth`] |

mod assessment;
mod delays;
mod drift;
mod growth;
mod parts;
mod properties;
mod recurrence;
mod remainder;
mod scope;
mod truncation;

use std::collections::BTreeMap;
use std::time::Duration;

use self::drift::Generator;
use self::growth::{Ask, Growth};
use self::parts::Parts;
use self::remainder::unless_refused;
use self::scope::{Horizon, Quantity, Scope};
use self::truncation::{FinitePart, Truncation, being_in, drop_unread_counters, stopped_at};
use super::accuracy::Finding;
use super::check::Checker;
use super::ctmc::Ctmc;
use super::log::Log;
use super::rewards::ResolvedMeasure;
use super::{mtff, over_time, steady, transient};
use crate::answer::{Answer, Timings};
use crate::error::{Error, Result};
use crate::model::{Enabling, Event, Expectation, Expr, Measure, Model, Query, Reward, VarId};
use crate::options::{Options, Solver};

pub(super) struct UnboundedNet {
    model: Model,
    partition: Option<Vec<Vec<VarId>>>,
    /// Why it has no finite chain.
    pub refusal: Error,
    /// The counts of the last finite part that a question has used.
    last_part: Answer,
    /// The greatest limit of each place that the present question has cut.
    limits: BTreeMap<VarId, i64>,
    exploring: Duration,
}

impl UnboundedNet {
    pub fn new(model: Model, partition: Option<Vec<Vec<VarId>>>, refusal: Error) -> Self {
        Self {
            model,
            partition,
            refusal,
            last_part: Answer::default(),
            limits: BTreeMap::new(),
            exploring: Duration::ZERO,
        }
    }

    pub fn begin_question(&mut self) {
        self.limits.clear();
        self.exploring = Duration::ZERO;
    }

    /// An answer to the question that has just taken this long, with everything but the results.
    pub fn blank_answer(&mut self, taken: Duration) -> Answer {
        let named =
            |(id, limit): (VarId, i64)| (self.model.variables[id.index()].name.clone(), limit);
        Answer {
            truncation: std::mem::take(&mut self.limits)
                .into_iter()
                .map(named)
                .collect(),
            timings: Timings {
                explore: self.exploring,
                solve: taken.saturating_sub(self.exploring),
                ..Timings::default()
            },
            ..std::mem::take(&mut self.last_part)
        }
    }

    pub fn steady(
        &mut self,
        measures: &[Measure],
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let mut measures = self.local_measures(measures)?;
        let scope = Scope::of_measures(Horizon::LongRun, &mut measures);
        self.solve(&scope, options, log, &|ctmc, part, options, log| {
            let measures = resolve(Checker::new(ctmc, options, log), part, &measures);
            steady::long_run(ctmc, &measures, options, log)
        })
    }

    pub fn transient(
        &mut self,
        times: &[f64],
        measures: &[Measure],
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let mut measures = self.local_measures(measures)?;
        let scope = Scope::of_measures(Horizon::Times(times), &mut measures);
        self.at_times(&scope, &measures, times, options, log)
    }

    fn at_times(
        &mut self,
        scope: &Scope,
        measures: &[Measure],
        times: &[f64],
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        self.solve(scope, options, log, &|ctmc, part, options, log| {
            let measures = resolve(Checker::new(ctmc, options, log), part, measures);
            transient::at_times(ctmc, &measures, times, options, log)
        })
    }

    pub fn mtff(
        &mut self,
        modes: &[Measure],
        times: &[f64],
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let modes = self.local_measures(modes)?;
        if times.is_empty() {
            return self.until_failure(&modes, options, log);
        }
        // The solver that was asked for serves the part that it is a method for.
        let automatic = &Options {
            solver: Solver::Auto,
            ..options.clone()
        };
        let (for_times, for_means) = match over_time::is_method(options.solver) {
            true => (options, automatic),
            false => (automatic, options),
        };
        let expr = Expr::any(modes.iter().map(|mode| mode.expr.clone()));
        let (quantities, goal) = (vec![Quantity::Chance(expr.clone())], expr.clone());
        let failed = [Measure {
            name: "failed".into(),
            expr,
        }];
        let scope = Scope::new(Horizon::Times(times), goal, &failed, quantities);
        let by_then = self.at_times(&scope, &failed, times, for_times, log)?;
        let means = unless_refused(self.until_failure(&modes, for_means, log))?;
        let mut findings = means.unwrap_or_else(|error| {
            let names = std::iter::once("mtff").chain(modes.iter().map(|it| it.name.as_str()));
            names
                .map(|name| Finding::missing(name, error.clone()))
                .collect()
        });
        findings.extend(by_then);
        Ok(findings)
    }

    /// The mean time, and then the chance of each mode.
    fn until_failure(
        &mut self,
        modes: &[Measure],
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let failed = Expr::any(modes.iter().map(|mode| mode.expr.clone()));
        let time = Quantity::Expected(Expectation {
            reward: Reward::new(&Expr::ONE).map_err(Error::input)?,
            accumulated: true,
        });
        let chances = modes.iter().map(|mode| Quantity::Chance(mode.expr.clone()));
        let quantities = std::iter::once(time).chain(chances).collect();
        let scope = Scope::new(Horizon::Rest(failed.clone()), failed, modes, quantities);
        self.solve(&scope, options, log, &|ctmc, part, options, log| {
            ctmc.require_timed()?;
            let mut sets = Checker::new(ctmc, options, log).named_sets(modes)?;
            if let Some(part) = part {
                sets.push((
                    truncation::OVERFLOW,
                    ctmc.satisfying(&part.has_overflowed())?,
                ));
            }
            let mut findings = mtff::first_failure(ctmc, &sets, &[], options, log)?;
            findings.truncate(1 + modes.len());
            Ok(findings)
        })
    }

    /// What `ask` finds in the markings that matter if they are finitely many, and otherwise in a
    /// part that is large enough.
    fn solve(
        &mut self,
        scope: &Scope,
        options: &Options,
        log: &mut Log,
        ask: &Ask,
    ) -> Result<Vec<Finding>> {
        self.model.require_one_initial_marking()?;
        let mut whole = self.model.clone();
        let is_reduced = drop_unread_counters(&mut whole, &scope.asked) || scope.goal != Expr::ZERO;
        let model = stopped_at(&whole, &scope.goal);
        if is_reduced {
            match Ctmc::explore(model.clone().into(), self.partition.clone(), options) {
                Err(error) if error.is_unbounded() => {}
                finite => return self.solve_whole(finite?, scope, options, log, ask),
            }
        }
        let markovian = delays::with_exponential_delays(&whole);
        let generator = Generator::new(&markovian, &scope.goal, &options.watch)?;
        let markovian = stopped_at(&markovian, &scope.goal);
        let is_for_ever = matches!(scope.horizon, Horizon::Rest(_) | Horizon::LongRun);
        if is_for_ever && model.events.iter().any(Event::is_delayed) {
            delays::require_steady_pace(&whole, &generator)?;
            if !options.truncate {
                return Err(self.refusal.clone().with_help(
                    "give the place a `capacity`; with delays nothing is proved beyond a limit, and `--truncate` accepts an estimate",
                ));
            }
            log.note(delays::ESTIMATED.into());
        }
        let truncation = Truncation::first(&model, &generator.region.hull);
        if truncation.margins.is_empty() {
            return Err(self.refusal.clone());
        }
        let parts = Parts {
            model: &model,
            markovian: &markovian,
            generator: &generator,
            truncation,
            partition: &self.partition,
            options,
            exploring: &mut self.exploring,
        };
        let solved = Growth::solve(parts, scope, ask, log)?;
        self.last_part = solved.counts;
        for (id, limit) in solved.limits {
            let known = self.limits.entry(id).or_insert(limit);
            *known = limit.max(*known);
        }
        Ok(solved.findings)
    }

    fn solve_whole(
        &mut self,
        mut ctmc: Ctmc,
        scope: &Scope,
        options: &Options,
        log: &mut Log,
        ask: &Ask,
    ) -> Result<Vec<Finding>> {
        self.exploring += ctmc.timings.explore;
        self.last_part = ctmc.blank_answer()?;
        Ok(scope.only_results(ask(&mut ctmc, None, options, log)?))
    }

    fn local_measures(&self, measures: &[Measure]) -> Result<Vec<Measure>> {
        let local = |Measure { name, expr }: &Measure| {
            Ok(Measure {
                name: name.clone(),
                expr: self.local(expr)?,
            })
        };
        measures.iter().map(local).collect()
    }

    /// `expr` with conditions that read the marking alone, and so mean the same in any finite part.
    /// CTL and nested CSL are refused.
    fn local(&self, expr: &Expr) -> Result<Expr> {
        let model = &self.model;
        expr.try_substitute(|leaf| {
            let Expr::Query(query) = leaf else {
                return Ok(None);
            };
            Ok(Some(match **query {
                Query::Throughput(_) | Query::Mean(_) | Query::Accumulated(_) => return Ok(None),
                Query::Enabled(event) => Enabling::new(model).of(event),
                Query::Deadlock => {
                    let enabling = Enabling::new(model);
                    Expr::all(model.event_ids().map(|id| !enabling.concession(id).clone()))
                }
                Query::Initial => being_in(&model.initial_marking()),
                _ => return Err(self.refusal.clone()),
            }))
        })
    }
}

/// `measures` as they are asked of `part`, or of the whole net.
fn resolve(
    mut checker: Checker,
    part: Option<&FinitePart>,
    measures: &[Measure],
) -> Vec<ResolvedMeasure> {
    let mut resolved = checker.resolve_measures(measures);
    let formulas = resolved
        .iter_mut()
        .filter_map(|it| it.formula.as_mut().ok());
    for expectation in formulas.flat_map(|it| &mut it.expectations) {
        part.inspect(|part| part.adapt(&mut expectation.reward));
    }
    resolved
}
