//! Bounds what the net earns beyond the limits of a finite part.

use super::drift::DriftOperator;
use super::parts::Parts;
use super::recurrence::Recurrence;
use super::scope::{Horizon, Quantity, Scope};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Cell, Expectation, Expr, Op, Reward, VarId};

/// How the error of a quantity follows from the overflows.
#[derive(Clone)]
pub(super) enum Remainder {
    /// The mean magnitude of what is still to come in a marking, which an overflow loses.
    Outlook(Expr),
    /// The part restarts at `rate`, and so shifts the solution of Poisson's equation. That is at
    /// most `function` times the sum of `share` and the value's magnitude.
    Restart {
        function: Expr,
        share: f64,
        rate: f64,
    },
}

/// The error of one quantity in one part.
#[derive(Clone, Copy)]
pub(super) struct ErrorBound {
    per_overflow: f64,
    /// Beyond this much overflow, nothing is known.
    most_overflow: f64,
}

impl ErrorBound {
    pub fn at(self, overflow: f64) -> f64 {
        match overflow {
            0.0 => 0.0,
            _ if overflow > self.most_overflow => f64::INFINITY,
            _ => self.per_overflow * overflow,
        }
    }
}

impl Remainder {
    /// Where `beyond` holds the part and all that overflows from it.
    pub fn bound(&self, beyond: &Cell, value: f64) -> ErrorBound {
        match self {
            Self::Outlook(function) => ErrorBound {
                per_overflow: beyond.range(function).high,
                most_overflow: f64::INFINITY,
            },
            Self::Restart {
                function,
                share,
                rate,
            } => {
                // The error is at most `shift * overflow * (share + |value| + error)`.
                let shift = 2.0 * rate * beyond.range(function).high;
                ErrorBound {
                    per_overflow: if *share == 0.0 {
                        0.0
                    } else {
                        2.0 * shift * (share + value.abs())
                    },
                    most_overflow: 0.5 / shift,
                }
            }
        }
    }
}

pub(super) struct Remainders {
    /// One for each quantity. Arithmetic has none of its own.
    pub each: Vec<Result<Remainder>>,
    /// The rate at which a part starts again after an overflow.
    pub restart: Option<f64>,
    /// An overflow at the very time asked loses immediate firings, so its rate counts too.
    pub needs_rate: bool,
}

impl Remainders {
    /// Whether some quantity is refused, or none has an error. Any part may then settle the question.
    pub fn may_need_no_growth(&self) -> bool {
        let is_zero = |it: &Result<Remainder>| matches!(it, Ok(Remainder::Outlook(bound)) if *bound == Expr::ZERO);
        self.each.iter().any(Result::is_err) || self.each.iter().all(is_zero)
    }
}

/// The magnitude of what a reward earns for each time unit, in tangible and in vanishing markings.
type Earnings = [Expr; 2];

impl Parts<'_> {
    pub fn remainders(&mut self, scope: &Scope) -> Result<Remainders> {
        let mut remainders = Remainders {
            each: vec![Ok(Remainder::Outlook(Expr::ZERO)); scope.quantities.len()],
            restart: None,
            needs_rate: false,
        };
        let mut rewards = Vec::new();
        for (at, quantity) in scope.quantities.iter().enumerate() {
            match quantity {
                Quantity::Chance(needed)
                    if !self.generator.region.excludes(&self.model.bind(needed))? =>
                {
                    remainders.each[at] = Ok(Remainder::Outlook(Expr::ONE));
                }
                Quantity::Expected(Expectation {
                    reward,
                    accumulated,
                }) => {
                    rewards.push((at, self.earnings(reward), *accumulated));
                }
                _ => {}
            }
        }
        if let Horizon::Times(times) = scope.horizon {
            let time = times.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
            for (at, earnings, accumulated) in rewards {
                remainders.needs_rate |= !accumulated && earnings[1] != Expr::ZERO;
                let outlook = unless_refused(self.outlook(earnings, accumulated, time))?;
                remainders.each[at] = outlook.map(Remainder::Outlook);
            }
            return Ok(remainders);
        }

        let (mut degree, mut bounded) = (0, Vec::new());
        for (at, [timed, at_once], _) in rewards {
            let earned = timed + at_once;
            match unless_refused(self.degree_of(&earned))? {
                Ok(own) => {
                    degree = degree.max(own);
                    bounded.push((at, earned));
                }
                Err(error) => remainders.each[at] = Err(error),
            }
        }
        if bounded.is_empty() {
            return Ok(remainders);
        }
        let rates: Vec<_> = bounded.iter().map(|it| it.1.clone()).collect();
        let proof = unless_refused(self.prove_recurrence(degree, &scope.horizon, &rates))?;
        for (number, (at, earned)) in bounded.into_iter().enumerate() {
            let (recurrence, descent) = match &proof {
                Ok(proof) => proof,
                Err(error) => {
                    remainders.each[at] = Err(error.clone());
                    continue;
                }
            };
            let (share, rate) = (
                self.generator.share_of(&earned, descent)?,
                self.generator.pace,
            );
            if matches!(scope.horizon, Horizon::LongRun)
                && !matches!(recurrence, Recurrence::Classes(_))
            {
                remainders.restart = Some(rate);
            }
            remainders.each[at] = Ok(match (recurrence, &scope.horizon) {
                (Recurrence::OneClass, _) => Remainder::Outlook(Expr::ZERO),
                (Recurrence::Classes(descents), _) => {
                    Remainder::Outlook(Expr::number(share * descents[number]))
                }
                (Recurrence::Within(function), Horizon::Rest(_)) => {
                    Remainder::Outlook(function.clone() * Expr::number(share))
                }
                (Recurrence::Within(function), _) => {
                    // The wait for the restart earns nothing, and so lacks the mean.
                    let function = function.clone() + Expr::number(1.0 / rate);
                    Remainder::Restart {
                        function,
                        share,
                        rate,
                    }
                }
            });
        }
        Ok(remainders)
    }

    fn earnings(&self, reward: &Reward) -> Earnings {
        let size = |expr: &Expr| Expr::apply(Op::Abs, [self.model.bind(expr)]);
        self.generator.reward_rates(&Reward {
            rate: size(&reward.rate),
            impulses: reward
                .impulses
                .iter()
                .map(|(id, it)| (*id, size(it)))
                .collect(),
        })
    }

    /// Also gives the descent.
    fn prove_recurrence(
        &mut self,
        degree: u32,
        horizon: &Horizon,
        rates: &[Expr],
    ) -> Result<(Recurrence, Expr)> {
        let stability = self
            .generator
            .stability(degree)?
            .map_err(|places| self.may_drift_away(&places))?;
        let at_rest = match horizon {
            Horizon::Rest(at_rest) => Some(at_rest),
            _ => None,
        };
        Ok((
            self.recurrence(&stability, at_rest, rates)?,
            stability.descent,
        ))
    }

    /// From any marking, a bound on what is earned at any time up to `time`, or until then.
    fn outlook(&self, [timed, at_once]: Earnings, accumulated: bool, time: f64) -> Result<Expr> {
        let generator: &DriftOperator = self.generator;
        let moment_bound = |degree: u32| {
            let bound = generator
                .moment_bound(degree, time)?
                .filter(|it| it.growth.is_finite());
            bound.ok_or_else(|| self.may_explode())
        };
        let mean_of = |rate: &Expr| {
            Ok::<_, Error>(match self.degree_of(rate)? {
                0 => Expr::number(generator.share_of(rate, &Expr::ONE)?),
                degree => {
                    let bound = moment_bound(degree)?;
                    let share = generator.share_of(rate, &bound.function)?;
                    bound.function * Expr::number(share * bound.growth)
                }
            })
        };
        // What immediate firings earn, the function loses.
        let firings = match at_once == Expr::ZERO {
            true => Expr::ZERO,
            false => {
                let bound = moment_bound(self.degree_of(&at_once)?.max(1))?;
                let share = generator.share_of(&at_once, &bound.descent)?;
                bound.function * Expr::number(share * bound.growth)
            }
        };
        Ok(firings.clone()
            + match accumulated {
                true => mean_of(&timed)? * Expr::number(time),
                false => mean_of(&(timed + generator.after_timed_firings(&firings)))?,
            })
    }

    fn degree_of(&self, rate: &Expr) -> Result<u32> {
        self.generator.degree_of(rate)?.ok_or_else(|| {
            let open = self.generator.region.open();
            let read: Vec<_> = rate
                .variables()
                .into_iter()
                .filter(|id| open.contains(id))
                .collect();
            let places = if read.is_empty() { open } else { read };
            self.no_bound(
                &places,
                "no power of the tokens was found that bounds the reward",
            )
        })
    }

    fn may_drift_away(&self, places: &[VarId]) -> Error {
        self.no_bound(
            places,
            "no proof was found that the tokens do not drift away",
        )
        .with_help("give the place a `capacity`, or ask `transient` for values at a time")
    }

    fn may_explode(&self) -> Error {
        let places = self.generator.region.open();
        self.no_bound(
            &places,
            "no bound was found on how fast the tokens can grow",
        )
    }

    fn no_bound(&self, places: &[VarId], reason: &str) -> Error {
        const SHOWN: usize = 4;
        let name = |id: &VarId| format!("`{}`", self.model.variables[id.index()].name);
        let names = Vec::from_iter(places.iter().take(SHOWN).map(name)).join(", ");
        let subject = match places.len() {
            0 => "the net is".into(),
            1 => format!("the place {names} is"),
            _ => format!("the places {names} are"),
        };
        Error::unbounded(format!("{subject} unbounded, and {reason}"))
            .with_help("give the place a `capacity`")
    }
}

/// Tells an error that costs one value from one that ends the question.
pub(super) fn unless_refused<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error)
            if error.ends_everything()
                || !matches!(error.kind(), ErrorKind::Limit | ErrorKind::Accuracy) =>
        {
            Err(error)
        }
        other => Ok(other),
    }
}
