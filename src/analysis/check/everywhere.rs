//! The value of a CSL formula in every marking, by backward solves.

use kronmark_kronecker::Vector;
use kronmark_mdd::Node;

use super::phases::{Phase, TerminalValue};
use super::{Checker, reward_of};
use crate::analysis::accuracy::for_operands;
use crate::analysis::ctmc::member;
use crate::analysis::linear::total_until_exit;
use crate::analysis::over_time::{Payoff, value_within};
use crate::analysis::pipeline::{Timeline, evaluate};
use crate::analysis::rewards::{ExpectedRewards, Target};
use crate::analysis::steady::class_mean;
use crate::analysis::value_vector::ValueVector;
use crate::chain::Sign;
use crate::error::Result;
use crate::model::{Csl, Expr};
use crate::solve::ROUNDING;

impl Checker<'_> {
    /// The value of `csl` in every marking, within the tolerance. No reward may be negative.
    pub(super) fn value_vector(&mut self, csl: &Csl) -> Result<ValueVector> {
        let all = self.ctmc.all();
        let mut values = ValueVector::exact(self.ctmc, &Expr::ZERO)?;
        match csl {
            Csl::Probability(path) => {
                for phase in self.phases(path)? {
                    values = self.phase_values(phase, values)?;
                }
            }
            Csl::LongRun(reward) => values = self.long_run_values(reward)?,
            Csl::Instant(reward, time) => {
                let rate = self.resolve(&reward_of(reward)?.rate)?;
                let payoff = Payoff {
                    time: self.time(time)?,
                    rates: None,
                    terminal: Some(&ValueVector::exact(self.ctmc, &rate)?),
                };
                value_within(self.ctmc, all, payoff, &mut values, self.options, self.log)?;
            }
            Csl::Cumulative(reward, time) if self.time(time)?.is_finite() => {
                let rate = self.reward_rate(reward)?;
                let payoff = Payoff {
                    time: self.time(time)?,
                    rates: Some(&ValueVector::exact(self.ctmc, &rate)?.values),
                    terminal: None,
                };
                value_within(self.ctmc, all, payoff, &mut values, self.options, self.log)?;
            }
            Csl::Cumulative(..) | Csl::UntilReached(..) => {
                let total = self.total_reward(csl)?;
                let rates = ValueVector::exact(self.ctmc, &total.rate)?.values;
                self.add_totals(total.underway, &rates, &mut values)?;
                let marks = self
                    .ctmc
                    .tabulate(&values.layout, &member(total.infinite))?;
                for (value, &mark) in values.values.iter_mut().zip(&*marks) {
                    if mark != 0.0 {
                        *value = f64::INFINITY;
                    }
                }
            }
        }
        Ok(values)
    }

    fn add_totals(&mut self, set: Node, rates: &[f64], values: &mut ValueVector) -> Result<()> {
        total_until_exit(self.ctmc, set, (rates, 0.0), values, self.options, self.log)
    }

    /// The values at the start of `phase`, given those of the phase that follows it in time.
    pub(super) fn phase_values(&mut self, phase: Phase, later: ValueVector) -> Result<ValueVector> {
        let mut values = ValueVector::exact(self.ctmc, &member(phase.certain))?;
        let undecided = phase.undecided(self.ctmc)?;
        if undecided == Node::EMPTY {
            return Ok(values);
        }
        let success = values.on_entry(self.ctmc)?;
        let terminal = match phase.terminal {
            TerminalValue::Next(goal, from) => {
                self.next_firing(&mut values, undecided, goal, from, phase.time)?;
                return Ok(values);
            }
            TerminalValue::Zero if phase.time.is_infinite() => {
                self.add_totals(undecided, &success, &mut values)?;
                return Ok(values);
            }
            TerminalValue::Zero => None,
            TerminalValue::One => Some(ValueVector::exact(self.ctmc, &Expr::ONE)?),
            TerminalValue::Later => Some(later),
        };
        let payoff = Payoff {
            time: phase.time,
            rates: Some(&success),
            terminal: terminal.as_ref(),
        };
        value_within(
            self.ctmc,
            undecided,
            payoff,
            &mut values,
            self.options,
            self.log,
        )?;
        Ok(values)
    }

    /// The mean in each closed class, and on the way there the mean of those means.
    fn long_run_values(&mut self, reward: &Expr) -> Result<ValueVector> {
        let classes = self.ctmc.classes()?;
        let rate = self.reward_rate(reward)?;
        let mut values = ValueVector::exact(self.ctmc, &(member(classes.dead) * rate.clone()))?;

        let half = &for_operands(self.options, self.options.tolerance / 2.0);
        let mut rewards = ExpectedRewards::default();
        let mut means = Vec::new();
        for &class in &classes.closed {
            let mean = class_mean(self.ctmc, &mut rewards, class, &rate)?;
            means.push(Target::new("a long-run value", mean));
        }
        let findings = evaluate(
            self.ctmc,
            Timeline::Unbounded,
            &rewards,
            &means,
            half,
            self.log,
        )?;
        let mut relative: f64 = 0.0;
        for (class, finding) in classes.closed.into_iter().zip(findings) {
            let layout = self.ctmc.layout(class)?;
            let mean = finding.estimate()?;
            let error = mean.range.reach(mean.value);
            values.is_proved &= mean.bounds.reach(mean.value) <= error;
            values.assign(&layout, &vec![mean.value; layout.states()], 0.0, error);
            if mean.value > 0.0 {
                relative = relative.max(error / mean.value);
            }
        }
        let arriving = values.on_entry(self.ctmc)?;
        let rates = (&*arriving, relative);
        total_until_exit(
            self.ctmc,
            classes.transient,
            rates,
            &mut values,
            half,
            self.log,
        )?;
        Ok(values)
    }

    /// Gives each marking of `set` the chance that its next firing is between `from` and `to`, and
    /// enters `goal`.
    fn next_firing(
        &mut self,
        values: &mut ValueVector,
        set: Node,
        goal: Node,
        from: f64,
        to: f64,
    ) -> Result<()> {
        let ctmc = &mut *self.ctmc;
        let layout = ctmc.layout(set)?;
        let halves = ctmc.halves()?;
        // A firing that changes nothing is a step too.
        let firings = ctmc.descriptor(&halves, Sign::NonNegative, Expr::clone)?;
        let mut rates_into = |target: &Expr| -> Result<Vector> {
            let mut rates = Vector::zeros(layout.states());
            layout.tabulate(&firings.before(&ctmc.signed_function(target)?), &mut rates);
            Ok(rates)
        };
        let mut chances = rates_into(&member(goal))?;
        let totals = rates_into(&Expr::ONE)?;
        let tangible = ctmc.tangible_in(&layout)?;
        // An exponential magnifies the rounding of its argument, until it underflows.
        let exponent = totals.iter().map(|total| total * from).fold(0.0, f64::max);
        for (state, (chance, &total)) in chances.iter_mut().zip(&*totals).enumerate() {
            // PRISM's loop on a dead marking has rate 1.
            let (share, total) = if total == 0.0 {
                (1.0, 1.0)
            } else {
                (*chance / total, total)
            };
            let in_time = if tangible.as_ref().is_none_or(|all| all[state] != 0.0) {
                (-total * from).exp() * -(-total * (to - from)).exp_m1()
            } else {
                1.0
            };
            *chance = share * in_time;
        }
        values.assign(
            &layout,
            &chances,
            64.0 * ROUNDING * (1.0 + exponent.min(750.0)),
            0.0,
        );
        Ok(())
    }
}
