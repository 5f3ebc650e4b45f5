//! The time to failure and its chance by a time, by splitting with a fixed effort (Garvels, 2000).
//!
//! The way to the failure is cut into levels by a distance that is read off its condition. Paths that
//! reach a level are the starts of those for the next, so a chance is a product of larger ones. That is
//! unbiased whatever the distance is. The batches split on their own, so their spread is honest.
//!
//! For the mean time a path ends where the net is as it was at the start. The mean is then that
//! of such a cycle over the chance that it fails.

use rand::RngExt;

use super::estimate::Sample;
use super::rounds::{Experiment, SampleEstimate, Simulator, Standing};
use super::walk::{Dice, Walk};
use crate::error::{Error, Result};
use crate::model::{Expr, Op};

const MOST_LEVELS: f64 = 64.0;
/// The paths are alike but for chance, so the first to reach a level can stand for all.
const MOST_STARTS: usize = 1024;
/// Batches that are further than this from normal rest on too few failures.
const MOST_KURTOSIS: f64 = 6.0;

pub(super) struct UntilFailure<'a> {
    modes: &'a [Expr],
    has_failed: Expr,
    distance: Expr,
    /// Without any, it is the mean time and the modes that are wanted.
    times: &'a [f64],
    paths: u64,
}

/// About how many tokens must change for `condition` to be `wanted`. It is 0 just where it is.
fn distance(condition: &Expr, wanted: bool) -> Expr {
    let is_unmet = if wanted {
        !condition.clone()
    } else {
        condition.clone().truth()
    };
    let Expr::Apply(op, operands) = condition else {
        return is_unmet;
    };
    let gap = match (op, &operands[..]) {
        (Op::Not, [inner]) => return distance(inner, !wanted),
        (Op::And | Op::Or, parts) => {
            let op = if (*op == Op::And) == wanted {
                Op::Sum
            } else {
                Op::Min
            };
            return Expr::apply(op, parts.iter().map(|it| distance(it, wanted)));
        }
        (Op::Lt | Op::Le | Op::Eq | Op::Ne, [a, b]) => {
            let must_pass = matches!((op, wanted), (Op::Lt, true) | (Op::Le, false));
            Expr::apply(Op::Abs, [a.clone() - b.clone()]) + Expr::number(must_pass.into())
        }
        _ => Expr::ONE,
    };
    is_unmet.choose(Expr::apply(Op::Max, [gap, Expr::ONE]), Expr::ZERO)
}

impl<'a> UntilFailure<'a> {
    pub fn new(modes: &'a [Expr], times: &'a [f64]) -> Self {
        let has_failed = Expr::any(modes.iter().cloned());
        Self {
            distance: distance(&has_failed, true),
            paths: 16,
            has_failed,
            modes,
            times,
        }
    }

    /// One batch's estimates of the chance of failure by `limit`, of the time that a path takes, and
    /// of the chance of each mode.
    fn split(
        &self,
        simulator: &Simulator,
        limit: Option<f64>,
        dice: &mut Dice,
    ) -> Result<Vec<f64>> {
        let initial = simulator.net.model.initial_marking();
        let farthest = Some(self.distance.value(&initial))
            .filter(|it| it.is_finite())
            .unwrap_or(1.0);
        let levels = farthest.ceil().clamp(1.0, MOST_LEVELS) as u32;
        let (mut starts, mut weight) = (vec![Walk::start(simulator.net, dice)?], 1.0);
        let mut sums = vec![0.0; 2 + self.modes.len()];
        for left in (0..levels).rev() {
            let threshold = farthest * f64::from(left) / f64::from(levels);
            let (mut arrivals, mut count, share) = (Vec::new(), 0_u64, weight / self.paths as f64);
            for _ in 0..self.paths {
                simulator.watch.check()?;
                let mut walk = starts[dice.random.random_range(0..starts.len())].clone();
                walk.redraw_delays(dice);
                let begun = walk.now();
                let has_arrived = self.pursue(&mut walk, threshold, (limit, &initial), dice)?;
                sums[1] += share * (walk.now() - begun);
                count += u64::from(has_arrived);
                if has_arrived && left == 0 {
                    let holding = self.modes.iter().map(|it| it.value(walk.marking()) != 0.0);
                    (sums[2..].iter_mut().zip(holding))
                        .for_each(|(sum, it)| *sum += share * f64::from(it));
                } else if has_arrived && arrivals.len() < MOST_STARTS {
                    arrivals.push(walk);
                }
            }
            (starts, weight) = (arrivals, share * count as f64);
            if count == 0 {
                break;
            }
        }
        sums[0] = weight;
        Ok(sums)
    }

    /// Follows `walk`, and says whether it comes within `threshold` of the failure before it ends.
    fn pursue(
        &self,
        walk: &mut Walk,
        threshold: f64,
        (limit, initial): (Option<f64>, &[i64]),
        dice: &mut Dice,
    ) -> Result<bool> {
        let is_near = |marking: &[i64]| {
            let is_close = threshold > 0.0 && self.distance.value(marking) <= threshold;
            is_close || self.has_failed.value(marking) != 0.0
        };
        while !is_near(walk.marking()) {
            match (walk.step(limit.unwrap_or(f64::MAX), dice)?, limit) {
                (false, Some(_)) => return Ok(false),
                (false, None) => {
                    let message = "a path has come to rest without failing, so the mean time to failure is infinite";
                    return Err(Error::accuracy(message)
                        .with_help("ask for the chance of failure by a `--time`"));
                }
                (true, None) if walk.marking() == initial && !walk.has_running_delay() => {
                    return Ok(false);
                }
                (true, _) => {}
            }
        }
        Ok(true)
    }
}

impl Experiment for UntilFailure<'_> {
    fn run(&mut self, simulator: &mut Simulator) -> Result<Vec<SampleEstimate>> {
        let (slot, mut estimates) = (|at: usize| Expr::Slot(at as u32), Vec::new());
        let has_failed_at_once = self
            .has_failed
            .value(&simulator.net.model.initial_marking())
            != 0.0;
        let limits = self
            .times
            .iter()
            .copied()
            .map(Some)
            .chain(self.times.is_empty().then_some(None));
        for limit in limits {
            let shared = simulator.clone();
            let sample =
                Sample::new(simulator.in_batches(|_, dice| self.split(&shared, limit, dice))?);
            simulator.paths += self.paths * super::estimate::BATCHES as u64;
            let formulas = match limit {
                Some(_) => vec![slot(0)],
                None => (1..2 + self.modes.len())
                    .map(|at| slot(at) / slot(0))
                    .collect(),
            };
            for (at, formula) in formulas.iter().enumerate() {
                let statistic = sample.statistic(formula, 0);
                let (value, margin) = (statistic.value, statistic.margin());
                let is_certain = has_failed_at_once || (at > 0 && self.modes.len() == 1);
                // What no path showed may still happen on 3 in as many paths.
                let unseen = 3.0 * value / (self.paths * super::estimate::BATCHES as u64) as f64;
                estimates.push(match () {
                    () if is_certain => SampleEstimate {
                        value: value.round(),
                        margin: 0.0,
                        standing: Standing::Exact,
                    },
                    () if value == 0.0 => SampleEstimate {
                        value,
                        margin,
                        standing: Standing::Unvarying,
                    },
                    () if margin < unseen => SampleEstimate {
                        value,
                        margin: unseen,
                        standing: Standing::Sampled,
                    },
                    () if statistic.kurtosis() > MOST_KURTOSIS => SampleEstimate {
                        value,
                        margin,
                        standing: Standing::Sparse,
                    },
                    () => SampleEstimate {
                        value,
                        margin,
                        standing: Standing::Sampled,
                    },
                });
            }
        }
        Ok(estimates)
    }

    fn grow(&mut self, factor: f64) {
        self.paths = (self.paths as f64 * factor) as u64;
    }
}
