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

use self::drift::DriftOperator;
use self::growth::{Ask, Growth};
use self::parts::Parts;
use self::scope::{Horizon, Quantity, Scope};
use self::truncation::{FinitePart, Truncation, being_in, drop_unread_counters};
use super::accuracy::Finding;
use super::check::Checker;
use super::ctmc::Ctmc;
use super::inquiry::{Inquiry, Passage};
use super::log::Log;
use super::rewards::ResolvedMeasure;
use super::state_space::StateSpace;
use super::{steady, transient};
use crate::error::{Error, Result};
use crate::model::{Enabling, Event, Expectation, Expr, Measure, Model, Query, Reward, VarId};
use crate::options::Options;

pub(super) struct UnboundedNet {
    model: Model,
    partition: Option<Vec<Vec<VarId>>>,
    /// Why it has no finite chain.
    pub refusal: Error,
}

impl StateSpace for UnboundedNet {
    fn ask(&mut self, inquiry: &Inquiry, options: &Options, log: &mut Log) -> Result<Vec<Finding>> {
        match inquiry {
            _ if inquiry.has_start() => Err(self.refusal.clone()),
            Inquiry::Total(_) | Inquiry::PassageQuantiles(..) => Err(self.refusal.clone()),
            Inquiry::LongRun(measures) => {
                let mut measures = self.local_measures(measures)?;
                let scope = Scope::of_measures(Horizon::LongRun, &mut measures);
                self.solve(&scope, options, log, &|ctmc, part, options, log| {
                    let measures = resolve(Checker::new(ctmc, options, log), part, &measures);
                    steady::long_run(ctmc, &measures, options, log)
                })
            }
            Inquiry::AtTimes(measures, times) => {
                let mut measures = self.local_measures(measures)?;
                let scope = Scope::of_measures(Horizon::Times(times), &mut measures);
                self.at_times(&scope, &measures, times, options, log)
            }
            Inquiry::MeanPassage(passage) => self.until_failure(passage, options, log),
            Inquiry::PassageBy(passage, times) => {
                let goal = self.local(&passage.goal())?;
                let expr = if passage.is_complemented {
                    !goal.clone()
                } else {
                    goal.clone()
                };
                let quantities = vec![Quantity::Chance(expr.clone())];
                let failed = [Measure {
                    name: "failed".into(),
                    expr,
                }];
                let scope = Scope::new(Horizon::Times(times), goal, &failed, quantities);
                self.at_times(&scope, &failed, times, options, log)
            }
            Inquiry::Check(properties) => Ok(self.check(properties, options, log)),
        }
    }
}

impl UnboundedNet {
    pub fn new(model: Model, partition: Option<Vec<Vec<VarId>>>, refusal: Error) -> Self {
        Self {
            model,
            partition,
            refusal,
        }
    }

    fn at_times(
        &self,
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

    /// The mean time, and then the chance of each mode.
    fn until_failure(
        &self,
        passage: &Passage,
        options: &Options,
        log: &mut Log,
    ) -> Result<Vec<Finding>> {
        let modes = &self.local_measures(&passage.modes)?;
        let failed = Expr::any(modes.iter().map(|mode| mode.expr.clone()));
        let time = Quantity::Expected(Expectation {
            reward: Reward::new(&Expr::ONE).map_err(Error::input)?,
            accumulated: true,
        });
        let chances = modes.iter().map(|mode| {
            Quantity::Chance(if passage.is_complemented {
                Expr::ONE
            } else {
                mode.expr.clone()
            })
        });
        let quantities = std::iter::once(time).chain(chances).collect();
        let scope = Scope::new(Horizon::Rest(failed.clone()), failed, modes, quantities);
        self.solve(&scope, options, log, &|ctmc, part, options, log| {
            let overflow = part.map(|part| Measure {
                name: truncation::OVERFLOW.into(),
                expr: part.has_overflowed(),
            });
            let modes = modes.iter().cloned().chain(overflow).collect();
            let mut findings = ctmc.ask(
                &Inquiry::MeanPassage(Passage {
                    modes,
                    ..passage.clone()
                }),
                options,
                log,
            )?;
            findings.truncate(1 + passage.modes.len());
            Ok(findings)
        })
    }

    /// What `ask` finds in the markings that matter if they are finitely many, and otherwise in a
    /// part that is large enough.
    fn solve(
        &self,
        scope: &Scope,
        options: &Options,
        log: &mut Log,
        ask: &Ask,
    ) -> Result<Vec<Finding>> {
        self.model.require_one_initial_marking()?;
        let mut whole = self.model.clone();
        let is_reduced = drop_unread_counters(&mut whole, &scope.asked) || scope.goal != Expr::ZERO;
        let model = whole.stopped_at(&scope.goal);
        if is_reduced {
            match Ctmc::explore(model.clone().into(), self.partition.clone(), options) {
                Err(error) if error.is_unbounded() => {}
                finite => {
                    let mut ctmc = finite?;
                    log.spends(ctmc.timings);
                    log.counts = Some(ctmc.counts()?);
                    return Ok(scope.only_results(ask(&mut ctmc, None, options, log)?));
                }
            }
        }
        let markovian = delays::with_exponential_delays(&whole);
        let generator = DriftOperator::new(&markovian, &scope.goal, &options.watch)?;
        let markovian = markovian.stopped_at(&scope.goal);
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
            exploring: Default::default(),
        };
        Growth::solve(parts, scope, ask, log)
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
                _ if query.is_of_a_run() => return Ok(None),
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
