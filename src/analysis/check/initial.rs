//! The value of a CSL formula in the initial marking alone, by forward solves.

use kronmark_mdd::Node;

use super::phases::{Phase, TerminalValue};
use super::{Checker, reward_of};
use crate::analysis::accuracy::{Estimate, Estimates, Finding, for_operands, refine};
use crate::analysis::ctmc::{RewardRate, member};
use crate::analysis::pipeline::{Timeline, evaluate};
use crate::analysis::rewards::{ExpectedRewards, Occupancy, Target};
use crate::analysis::value_vector::ValueVector;
use crate::analysis::{linear, over_time, steady, transient};
use crate::error::Result;
use crate::model::{Csl, Expr, Measure, Query};

impl Checker<'_> {
    pub(super) fn in_initial_marking(&mut self, name: &str, csl: &Csl) -> Result<Finding> {
        if !matches!(csl, Csl::LongRun(_)) {
            self.ctmc.require_markovian()?;
        }
        let mut findings = match csl {
            Csl::LongRun(reward) => self.by_measure(name, reward.clone(), None),
            Csl::Instant(reward, time) => {
                self.by_measure(name, reward_of(reward)?.rate, Some(self.time(time)?))
            }
            Csl::Cumulative(reward, time) if self.time(time)?.is_finite() => {
                let accumulated = Expr::query(Query::Accumulated(reward.clone()));
                self.by_measure(name, accumulated, Some(self.time(time)?))
            }
            Csl::Cumulative(..) | Csl::UntilReached(..) => {
                let total = self.total_reward(csl)?;
                if self.ctmc.starts_in(total.infinite)? {
                    self.constant(name, f64::INFINITY)
                } else {
                    let set = self.ctmc.reached_within(total.underway)?;
                    self.until_exit(name, set, RewardRate::State(total.rate))
                }
            }
            Csl::Probability(path) => match self.phases(path)?[..] {
                [only] if matches!(only.terminal, TerminalValue::Zero | TerminalValue::One) => {
                    let stays = Expr::number((only.terminal == TerminalValue::One).into());
                    self.single_phase(name, only, stays)
                }
                [last, first] if self.is_decided_at_once(last)? => {
                    self.single_phase(name, first, member(last.certain))
                }
                _ => self.by_value_vector(name, csl),
            },
        }?;
        Ok(findings.remove(0))
    }

    /// `expr` at `time`, or else in the long run.
    fn by_measure(&mut self, name: &str, expr: Expr, time: Option<f64>) -> Result<Vec<Finding>> {
        let name = name.to_owned();
        let measures = self.resolve_measures(&[Measure { name, expr }]);
        match time {
            Some(time) => {
                transient::at_times(self.ctmc, &measures, &[time], self.options, self.log)
            }
            None => steady::long_run(self.ctmc, &measures, self.options, self.log),
        }
    }

    /// With the derivatives that are asked for.
    fn constant(&mut self, name: &str, value: f64) -> Result<Vec<Finding>> {
        let targets = [Target::new(name, Expr::number(value))];
        let none = ExpectedRewards::default();
        evaluate(
            self.ctmc,
            Timeline::Unbounded,
            &none,
            &targets,
            self.options,
            self.log,
        )
    }

    /// The expected total of `rate` until `set` is left.
    fn until_exit(&mut self, name: &str, set: Node, rate: RewardRate) -> Result<Vec<Finding>> {
        if set == Node::EMPTY {
            return self.constant(name, 0.0);
        }
        // A total reward does not tell what each transition earns, as a condition number needs.
        let mut options = self.options.clone();
        options.conditioning &= matches!(rate, RewardRate::OnEntry(_));
        self.ctmc.within(set, |ctmc| {
            ctmc.afford_shares(set, linear::vectors(&options))?;
            let mut rewards = ExpectedRewards::default();
            let targets = [Target::new(
                name,
                rewards.add(ctmc, Occupancy::UntilExit(set), rate)?,
            )];
            evaluate(
                ctmc,
                Timeline::Unbounded,
                &rewards,
                &targets,
                &options,
                self.log,
            )
        })
    }

    /// Whether `phase` leaves nothing open in a marking in which time passes, as that of `F=t`.
    fn is_decided_at_once(&mut self, phase: Phase) -> Result<bool> {
        let undecided = phase.undecided(self.ctmc)?;
        let tangible = self.ctmc.tangible()?;
        Ok(self.ctmc.reachable.intersection(undecided, tangible)? == Node::EMPTY)
    }

    /// A path that is still undecided when the time is up has the value `terminal`.
    fn single_phase(&mut self, name: &str, phase: Phase, terminal: Expr) -> Result<Vec<Finding>> {
        let undecided = phase.undecided(self.ctmc)?;
        let set = self.ctmc.reached_within(undecided)?;
        if set == Node::EMPTY {
            let is_certain = self.ctmc.starts_in(phase.certain)?;
            return self.constant(name, is_certain.into());
        }
        let success = RewardRate::OnEntry(member(phase.certain));
        if phase.time.is_infinite() {
            return self.until_exit(name, set, success);
        }
        self.ctmc.within(set, |ctmc| {
            let mut rewards = ExpectedRewards::default();
            let undecided = RewardRate::State(ctmc.time_passes() * terminal);
            let chance = rewards.add(ctmc, Occupancy::Cumulative, success)?
                + rewards.add(ctmc, Occupancy::Instant, undecided)?;
            let (timeline, targets) = (
                Timeline::Within(set, &[phase.time]),
                [Target::new(name, chance)],
            );
            evaluate(ctmc, timeline, &rewards, &targets, self.options, self.log)
        })
    }

    fn by_value_vector(&mut self, name: &str, csl: &Csl) -> Result<Vec<Finding>> {
        let options = self.options;
        if options.sensitivity {
            self.log.note(format!(
                "`{name}` has no derivatives: `X`, and intervals that start after 0, have none"
            ));
        }
        let targets = [Target::new(name, Expr::Slot(0))];
        refine(&targets, options, |tolerance| {
            let slots = &[self.by_later_values(csl, tolerance)?];
            let model = &self.ctmc.model;
            Ok(Estimates { model, slots }.assess(&targets, options))
        })
    }

    fn by_later_values(&mut self, csl: &Csl, tolerance: f64) -> Result<Estimate> {
        let options = self.options;
        if let Csl::Probability(path) = csl
            && let [last, first] = self.phases(path)?[..]
            && let undecided = first.undecided(self.ctmc)?
            && self.ctmc.starts_in(undecided)?
        {
            // The wait before an interval goes forward, where the methods for long horizons are.
            let half = &for_operands(options, tolerance / 2.0);
            let none = ValueVector::exact(self.ctmc, &Expr::ZERO)?;
            let later = self.with(half).phase_values(last, none)?;
            let sets = (self.ctmc.reached_within(undecided)?, first.certain);
            return over_time::chance_with_terminal(
                self.ctmc, sets, first.time, &later, half, self.log,
            );
        }
        let values = self
            .with(&for_operands(options, tolerance))
            .value_vector(csl)?;
        Ok(values.at(self.ctmc.start_in(&values.layout)?))
    }
}
