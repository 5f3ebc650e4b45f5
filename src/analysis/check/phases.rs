//! What the diagram alone says of a CSL formula: where its value is 0, 1 or infinite. Rounding
//! cannot touch these.

use kronmark_mdd::Node;

use super::Checker;
use crate::analysis::ctmc::Ctmc;
use crate::error::{Error, Result};
use crate::model::{Csl, Expr, Path, Relation, Span, Temporal};

/// One stretch of time in a path formula. Between `possible` and `certain` the probability needs
/// numbers.
#[derive(Clone, Copy)]
pub(super) struct Phase {
    pub possible: Node,
    pub certain: Node,
    pub time: f64,
    pub terminal: TerminalValue,
}

impl Phase {
    pub fn undecided(&self, ctmc: &mut Ctmc) -> Result<Node> {
        ctmc.reachable.difference(self.possible, self.certain)
    }

    /// The phase of an `Until` with success and failure swapped. Its values are computed as they
    /// are, and not as 1 less the others, so small ones keep their digits.
    fn negated(&self, ctmc: &mut Ctmc) -> Result<Self> {
        Ok(Self {
            possible: ctmc.complement(self.certain)?,
            certain: ctmc.complement(self.possible)?,
            time: self.time,
            // Given for ever, no path stays undecided.
            terminal: match self.terminal {
                TerminalValue::Zero if self.time.is_finite() => TerminalValue::One,
                other => other,
            },
        })
    }
}

/// The value of still being undecided when a phase's time is up.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TerminalValue {
    Zero,
    One,
    /// That of the phase which follows in time, and comes before in the list.
    Later,
    /// The phase is a single firing into this set, no sooner than the time given.
    Next(Node, f64),
}

/// A reward that is earned for as long as the chain is `underway`, and is infinite from the
/// `infinite` markings.
pub(super) struct TotalReward {
    pub rate: Expr,
    pub underway: Node,
    pub infinite: Node,
}

impl Checker<'_> {
    /// The phases of a path formula, from the last in time to the first.
    pub(super) fn phases(&mut self, path: &Path) -> Result<Vec<Phase>> {
        let phases = self.unnegated_phases(&path.shape, &path.span)?;
        if !path.is_negated {
            return Ok(phases);
        }
        phases
            .iter()
            .map(|phase| phase.negated(self.ctmc))
            .collect()
    }

    fn unnegated_phases(&mut self, shape: &Temporal, span: &Span) -> Result<Vec<Phase>> {
        let (from, to) = (self.time(&span.from)?, self.time(&span.to)?);
        if from > to || from.is_infinite() {
            return Err(Error::input(format!(
                "the interval of time from {from} to {to} is empty"
            )));
        }
        let (all, tangible) = (self.ctmc.all(), self.ctmc.tangible()?);
        let (last, safe_before) = match shape {
            Temporal::Next(goal) => {
                return self
                    .satisfying(goal)
                    .and_then(|goal| self.next_phase(goal, from, to))
                    .map(|phase| vec![phase]);
            }
            Temporal::Until(safe, goal) => {
                let (safe, goal) = (self.satisfying(safe)?, self.satisfying(goal)?);
                (self.until_phase(safe, goal, to - from)?, safe)
            }
            Temporal::Globally(safe) => (
                self.satisfying(safe)
                    .and_then(|safe| self.globally_phase(safe, to - from))?,
                all,
            ),
        };
        if from == 0.0 {
            return Ok(vec![last]);
        }
        let (unsafe_before, uncertain) = (
            self.ctmc.complement(safe_before)?,
            self.ctmc.reachable.difference(tangible, last.certain)?,
        );
        let reachable = &mut self.ctmc.reachable;
        let (hopeful, losing) = (
            reachable.intersection(tangible, last.possible)?,
            reachable.union(unsafe_before, uncertain)?,
        );
        let hopeful = reachable.intersection(hopeful, safe_before)?;
        let (possible, at_risk) = (
            reachable.until(safe_before, hopeful)?,
            reachable.until(all, losing)?,
        );
        Ok(vec![
            last,
            Phase {
                possible,
                certain: self.ctmc.complement(at_risk)?,
                time: from,
                terminal: TerminalValue::Later,
            },
        ])
    }

    fn until_phase(&mut self, safe: Node, goal: Node, time: f64) -> Result<Phase> {
        let tangible = self.ctmc.tangible()?;
        let at_once = self.ctmc.reachable.difference(safe, tangible)?;
        let possible = self
            .ctmc
            .reachable
            .until(if time == 0.0 { at_once } else { safe }, goal)?;
        let certain = self
            .ctmc
            .almost_surely(if time.is_finite() { at_once } else { safe }, goal)?;
        Ok(Phase {
            possible,
            certain,
            time,
            terminal: TerminalValue::Zero,
        })
    }

    fn globally_phase(&mut self, safe: Node, time: f64) -> Result<Phase> {
        let (tangible, broken) = (self.ctmc.tangible()?, self.ctmc.complement(safe)?);
        let within_time = if time == 0.0 {
            self.ctmc.complement(tangible)?
        } else {
            self.ctmc.all()
        };
        let at_risk = self.ctmc.reachable.until(within_time, broken)?;
        let certain = self.ctmc.complement(at_risk)?;
        if time.is_infinite() {
            return self.until_phase(safe, certain, time);
        }
        let resting = self.ctmc.reachable.intersection(safe, tangible)?;
        Ok(Phase {
            possible: self.ctmc.reachable.until(safe, resting)?,
            certain,
            time,
            terminal: TerminalValue::One,
        })
    }

    /// As in PRISM, a dead marking steps to itself.
    fn next_phase(&mut self, goal: Node, from: f64, to: f64) -> Result<Phase> {
        let dead = self.ctmc.reachable.dead()?;
        let steps_into = |this: &mut Self, set: Node| {
            let (before, stays) = (
                this.ctmc.reachable.predecessors(set)?,
                this.ctmc.reachable.intersection(dead, set)?,
            );
            this.ctmc.reachable.union(before, stays)
        };
        let elsewhere = self.ctmc.complement(goal)?;
        let (mut possible, may_miss) = (steps_into(self, goal)?, steps_into(self, elsewhere)?);
        let (tangible, mut certain) = (self.ctmc.tangible()?, self.ctmc.complement(may_miss)?);
        let reachable = &mut self.ctmc.reachable;
        if from > 0.0 {
            (possible, certain) = (reachable.intersection(possible, tangible)?, Node::EMPTY);
        }
        if from == to {
            possible = reachable.difference(possible, tangible)?;
        }
        if to.is_finite() {
            certain = reachable.difference(certain, tangible)?;
        }
        Ok(Phase {
            possible,
            certain,
            time: to,
            terminal: TerminalValue::Next(goal, from),
        })
    }

    /// The recurrent markings in which `rate` is not zero.
    fn recurrent_with(&mut self, rate: &Expr) -> Result<Node> {
        let (transient, earning) = (
            self.ctmc.classes()?.transient,
            self.satisfying(&rate.clone().truth())?,
        );
        self.ctmc.reachable.difference(earning, transient)
    }

    /// For `R [F goal]`, and `R [C]` without an end.
    pub(super) fn total_reward(&mut self, csl: &Csl) -> Result<TotalReward> {
        let (Csl::UntilReached(reward, _) | Csl::Cumulative(reward, _)) = csl else {
            unreachable!("only rewards have totals")
        };
        let (all, rate) = (self.ctmc.all(), self.reward_rate(reward)?);
        let (infinite, open) = if let Csl::UntilReached(_, goal) = csl {
            let goal = self.satisfying(goal)?;
            let arrives = self.ctmc.almost_surely(all, goal)?;
            (self.ctmc.complement(arrives)?, self.ctmc.complement(goal)?)
        } else {
            if self.ctmc.is_ever_negative(&rate)? {
                return Err(Error::input(
                    "a total reward, `R [C]`, needs rewards that are never negative",
                ));
            }
            let earning = self.recurrent_with(&rate)?;
            (
                self.ctmc.reachable.until(all, earning)?,
                self.ctmc.classes()?.transient,
            )
        };
        Ok(TotalReward {
            rate,
            underway: self.ctmc.reachable.difference(open, infinite)?,
            infinite,
        })
    }

    /// The markings that satisfy a threshold of 0 or 1 on a probability. `None` for any other
    /// threshold.
    pub(super) fn qualitative(
        &mut self,
        csl: &Csl,
        relation: Relation,
        bound: &Expr,
    ) -> Result<Option<Node>> {
        let Some(bound @ (0.0 | 1.0)) = self.ctmc.model.bind(bound).constant() else {
            return Ok(None);
        };
        let all = self.ctmc.all();
        let (possible, certain) = match csl {
            Csl::Probability(path) => self
                .phases(path)?
                .last()
                .map_or((all, all), |first| (first.possible, first.certain)),
            Csl::LongRun(condition) if condition.is_condition() => {
                let (tangible, condition) = (self.ctmc.time_passes(), self.resolve(condition)?);
                let holds = self.recurrent_with(&(tangible.clone() * condition.clone()))?;
                let fails = self.recurrent_with(&(tangible * !condition))?;
                let may_fail = self.ctmc.reachable.until(all, fails)?;
                (
                    self.ctmc.reachable.until(all, holds)?,
                    self.ctmc.complement(may_fail)?,
                )
            }
            _ => return Ok(None),
        };
        let (above, at_least) = if bound == 0.0 {
            (possible, all)
        } else {
            (Node::EMPTY, certain)
        };
        Ok(Some(match relation {
            Relation::Above => above,
            Relation::AtLeast => at_least,
            Relation::AtMost => self.ctmc.complement(above)?,
            Relation::Below => self.ctmc.complement(at_least)?,
        }))
    }
}
