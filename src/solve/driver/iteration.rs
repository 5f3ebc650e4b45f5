//! Drives a method that converges.

use serde::{Deserialize, Serialize};

use crate::checkpoint::Keeper;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};

/// The sweeps or products of one solve, unless the user sets a limit.
const MOST_ITERATIONS: u64 = 200_000;
/// Relative changes below this may be rounding, and say nothing about the rate of convergence.
const NOISE: f64 = 1e-13;
/// An entry that changes by this share is still far from its size.
const LARGE: f64 = 0.5;

/// A state that can be improved step by step.
pub(in crate::solve) trait IterativeMethod {
    fn step(&mut self) -> Result<Step>;

    /// A number that it has measured on this chain, and that a later solve need not measure again.
    fn tuning(&self) -> Option<f64> {
        None
    }

    /// Shows `save` the vector that it would go on from, if it has one.
    fn show(&mut self, _save: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        Ok(())
    }
}

/// What one step cost and did. Residuals and changes are relative to each entry.
#[derive(Clone, Copy, Default)]
pub(in crate::solve) struct Step {
    /// Sweeps or products.
    pub work: u64,
    /// About the greatest residual that is left.
    pub residual: f64,
    /// About the most that an entry has changed.
    pub change: f64,
    /// What progress is judged on. It should halve as often as the error does.
    pub typical_change: f64,
}

impl Step {
    /// One after which the method cannot go on.
    pub const FAILED: Self = Self {
        work: 0,
        residual: f64::NAN,
        change: f64::NAN,
        typical_change: f64::NAN,
    };
}

/// Where a run stands.
#[derive(Clone, Copy)]
pub(in crate::solve) struct Convergence {
    pub last: Step,
    /// The sum of the changes still to come, if they go on shrinking as they have. It proves
    /// nothing: a slow mode looks like no change at all.
    pub error: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::solve) enum Ending {
    Reached,
    /// Rounding keeps it from the goal.
    Settled,
    /// It converges too slowly, or not at all.
    Stalled,
    /// It has stalled before it found even the sizes of the entries.
    Lost,
}

/// How many steps a method may take to halve its changes. It stands for the cost of the method that
/// would take over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::solve) enum Patience {
    /// So many, after the time that sweeps have needed to carry probability across the chain.
    Steps(usize),
    /// So many. For the first time it is eight times that, but only `at_first` while most entries change
    /// by large factors.
    Trial { steps: usize, at_first: usize },
    /// So many of those that change no entry by a large factor. Sweeps can do that only while they
    /// carry probability to where it belongs, which is progress however long it takes.
    QuietSteps(usize),
    /// Three times as long again as it has run. Any steady rate of convergence passes.
    Unlimited,
}

/// All that the solves of one chain have cost.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Work {
    pub iterations: u64,
    /// The expected error after each step that had one.
    pub history: Vec<(u64, f64)>,
    /// The last [`IterativeMethod::tuning`].
    pub tuning: Option<f64>,
    /// The most sweeps that have been seen to carry probability across the chain.
    #[serde(skip)]
    crossing: u64,
    /// By how much a step last shrank the changes, or 0.
    #[serde(skip)]
    rate: f64,
}

impl Work {
    /// Ends the history of a solve with the `error` that it has come to.
    pub(in crate::solve) fn finish(&mut self, error: f64) {
        self.history.pop_if(|last| last.0 == self.iterations);
        if self.iterations > 0 {
            self.history.push((self.iterations, error));
        }
    }
}

/// Saves a vector, with the work so far.
pub(in crate::solve) type Save<'a> = dyn Fn(&Work, &[f64]) -> Result<()> + 'a;

pub(in crate::solve) struct Driver<'a> {
    pub work: &'a mut Work,
    pub options: &'a Options,
    /// With one, each step ends in a safe point.
    pub keeper: Option<&'a Keeper<'a>>,
    /// The error that a residual of 1 is expected to leave, while that is known.
    pub loss: Option<f64>,
    tolerance: f64,
    limit: u64,
}

impl<'a> Driver<'a> {
    /// For one solve, which aims at the relative error `tolerance`.
    pub fn new(work: &'a mut Work, tolerance: f64, options: &'a Options) -> Self {
        let allowed = options.max_iterations.unwrap_or(MOST_ITERATIONS);
        Self {
            limit: work.iterations.saturating_add(allowed),
            work,
            options,
            keeper: None,
            loss: None,
            tolerance,
        }
    }

    pub fn run(
        &mut self,
        method: &mut dyn IterativeMethod,
        patience: Patience,
        goal: &dyn Fn(&Convergence) -> bool,
        save: Option<&Save>,
    ) -> Result<(Ending, Convergence)> {
        let mut steps = Vec::new();
        loop {
            let last = method.step()?;
            steps.push(last);
            self.work.tuning = method.tuning();
            let progress = Convergence {
                last,
                error: self.still_to_come(&steps),
            };
            let error = self
                .loss
                .map_or(progress.error, |loss| loss * last.residual);
            self.spend(last.work, error)?;
            let ending = match () {
                () if (last.residual + last.change + last.typical_change).is_nan() => {
                    Ending::Stalled
                }
                () if goal(&progress) => Ending::Reached,
                () if has_settled(&steps) => Ending::Settled,
                () if !patience.has_run_out(&steps, &mut self.work.crossing) => {
                    if let Some(save) = save.filter(|_| self.keeper.is_some_and(Keeper::is_due)) {
                        method.show(&mut |values| save(self.work, values))?;
                    }
                    continue;
                }
                () if is_lost(&last) => Ending::Lost,
                () => Ending::Stalled,
            };
            return Ok((ending, progress));
        }
    }

    /// For steps on another system, whose changes shrink at another rate.
    pub fn forget_rate(&mut self) {
        self.work.rate = 0.0;
    }

    /// Counts more iterations, after which the error is expected to be `error`.
    pub fn spend(&mut self, iterations: u64, error: f64) -> Result<()> {
        self.work.iterations += iterations;
        let (done, error) = (
            self.work.iterations,
            Some(error).filter(|it| it.is_finite()),
        );
        self.work
            .history
            .extend(error.filter(|_| iterations > 0).map(|error| (done, error)));
        if done > self.limit {
            return Err(self.shortfall("ran out of iterations"));
        }
        let fraction = error.map(|error| (error.ln() / self.tolerance.ln()).clamp(0.0, 1.0));
        (self.options.watch).step_with_error("solving", done, fraction, error)
    }

    /// Does `work` that has no safe points, and can be cancelled at once.
    pub fn without_saving<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(keeper) = self.keeper.take() else {
            return work(self);
        };
        let result = keeper.unprotected(|| work(self));
        self.keeper = Some(keeper);
        result
    }

    fn still_to_come(&mut self, steps: &[Step]) -> f64 {
        let (last, span) = (steps[steps.len() - 1], (steps.len() / 4).max(2));
        if steps.len() > span && last.change > NOISE {
            let shrinking = |span: usize| {
                let gain = last.change / steps[steps.len() - 1 - span].change;
                gain.powf(1.0 / span as f64)
            };
            self.work.rate = shrinking(1).max(shrinking(span));
        }
        match self.work.rate {
            rate if 0.0 < rate && rate < 1.0 => 2.0 * last.change / (1.0 - rate),
            _ if last.change <= NOISE => 2.0 * last.change,
            _ => f64::INFINITY,
        }
    }

    pub fn shortfall(&self, what: &str) -> Error {
        let reached = self
            .work
            .history
            .last()
            .map_or(String::new(), |(_, error)| {
                format!(" (last estimate of the error: {error:.1e})")
            });
        let method = match self.options.solver {
            Solver::Auto => "the solver".into(),
            solver => format!("`{solver}`"),
        };
        let message = format!(
            "the tolerance was not reached: {method} {what} after {} iterations{reached}",
            self.work.iterations
        );
        Error::accuracy(message).with_help(match self.options.solver {
            _ if self.options.max_iterations.is_some() => "allow more with `--max-iterations`",
            _ if self.options.watch.ranks().are_several() => {
                "multilevel aggregation cannot be spread over ranks, and needs more `--memory` for one"
            }
            Solver::Auto => "try a larger `--tolerance`, or more `--memory`",
            _ => "try `--solver auto`",
        })
    }
}

fn is_lost(step: &Step) -> bool {
    step.typical_change > LARGE / 2.0
}

/// Whether the changes are mere noise, and no longer shrink at all.
fn has_settled(steps: &[Step]) -> bool {
    let is_quiet = |step: &Step| step.residual <= NOISE && step.change <= 100.0 * NOISE;
    steps.last().is_some_and(is_quiet) && !has_shrunk(steps, 3, 1.0)
}

/// Whether one of the last `span` of `steps` has less than `share` of the change of all before.
fn has_shrunk(steps: &[Step], span: usize, share: f64) -> bool {
    let least = |steps: &[Step]| {
        let changes = steps.iter().map(|step| step.typical_change);
        changes.fold(f64::INFINITY, f64::min)
    };
    let (before, recent) = steps.split_at(steps.len().saturating_sub(span));
    before.is_empty() || least(recent) < share * least(before)
}

impl Patience {
    fn has_run_out(self, steps: &[Step], crossing: &mut u64) -> bool {
        let has_halved = |steps, span| has_shrunk(steps, span, 0.5);
        let sweeps = |steps: &[Step]| steps.iter().map(|step| step.work).sum::<u64>();
        match self {
            Self::Steps(_) if sweeps(steps) < 2 * *crossing => false,
            Self::Trial { at_first, .. } if steps.len() == at_first + 1 => {
                steps.iter().all(is_lost) && !has_halved(steps, at_first)
            }
            // Errors may have to cross the chain before they fade. That costs a fifth of aggregation.
            Self::Trial { steps: span, .. }
                if steps.len() <= 8 * span && !is_lost(&steps[steps.len() - 1]) =>
            {
                false
            }
            Self::Steps(span) | Self::Trial { steps: span, .. } => !has_halved(steps, span),
            Self::QuietSteps(span) => {
                let last_large = steps.iter().rposition(|step| step.change > LARGE);
                let (carrying, quiet) = steps.split_at(last_large.unwrap_or(0));
                *crossing = sweeps(carrying).max(*crossing);
                !has_halved(quiet, span)
            }
            Self::Unlimited => !has_halved(steps, (steps.len() * 3 / 4).max(100)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    /// A method whose change in each step is a function of the step's number.
    struct Scripted(usize, fn(usize) -> f64);

    impl IterativeMethod for Scripted {
        fn step(&mut self) -> Result<Step> {
            let change = self.1(self.0);
            self.0 += 1;
            Ok(Step {
                work: 2,
                residual: change,
                change,
                typical_change: change,
            })
        }
    }

    /// How a run to a residual of 1e-20 ends, and after how many steps.
    fn run(patience: Patience, changes: fn(usize) -> f64) -> (Ending, usize) {
        let (mut work, options) = (Work::default(), Options::default());
        let mut method = Scripted(0, changes);
        let goal = |progress: &Convergence| progress.last.residual <= 1e-20;
        let run = Driver::new(&mut work, 1e-6, &options).run(&mut method, patience, &goal, None);
        assert_eq!(work.iterations, 2 * method.0 as u64);
        (run.unwrap().0, method.0)
    }

    #[test]
    fn a_method_keeps_its_turn_while_it_halves_its_changes_in_time() {
        let slowly = |step| 0.1 * 0.9f64.powi(step as i32);
        assert_eq!(run(Patience::Steps(7), slowly).0, Ending::Reached);
        assert_eq!(run(Patience::Steps(6), slowly), (Ending::Stalled, 7));
        assert_eq!(run(Patience::Unlimited, slowly).0, Ending::Reached);
        assert_eq!(run(Patience::Unlimited, |_| 0.1), (Ending::Stalled, 101));
    }

    #[test]
    fn only_a_trial_that_never_finds_the_sizes_ends_early() {
        let trial = Patience::Trial {
            steps: 12,
            at_first: 3,
        };
        assert_eq!(run(trial, |_| 0.9), (Ending::Lost, 4));
        assert_eq!(run(trial, |_| 0.1), (Ending::Stalled, 97));
        assert_eq!(
            run(trial, |step| [9.0, 0.9][step.min(1)]),
            (Ending::Lost, 14)
        );
    }

    #[test]
    fn carrying_probability_is_progress_for_sweeps() {
        let changes = |step| if step < 50 { 0.9 } else { 0.2 };
        assert_eq!(run(Patience::QuietSteps(5), changes), (Ending::Stalled, 56));
    }

    #[test]
    fn noise_ends_a_run_soon_and_a_nan_at_once() {
        let changes = |step| 0.1f64.powi(step as i32).max(1e-15);
        assert!(matches!(
            run(Patience::Unlimited, changes),
            (Ending::Settled, ..=20)
        ));
        assert_eq!(run(Patience::Unlimited, |_| f64::NAN), (Ending::Stalled, 1));
    }

    #[test]
    fn the_estimate_covers_a_geometric_tail() {
        let (mut work, options) = (Work::default(), Options::default());
        let mut method = Scripted(0, |step| 0.99f64.powi(step as i32));
        let mut driver = Driver::new(&mut work, 1e-6, &options);
        let run = driver.run(
            &mut method,
            Patience::Unlimited,
            &|it| it.error <= 1e-6,
            None,
        );
        let tail = 0.99f64.powi(method.0 as i32) / 0.01;
        assert!((1.0..3.0).contains(&(run.unwrap().1.error / tail)));
    }

    #[test]
    fn the_limit_on_iterations_is_an_error() {
        let options = Options {
            max_iterations: Some(9),
            ..Options::default()
        };
        let (mut work, mut method) = (Work::default(), Scripted(0, |_| 0.1));
        let mut driver = Driver::new(&mut work, 1e-6, &options);
        let run = driver.run(&mut method, Patience::Unlimited, &|_| false, None);
        assert_eq!(run.err().map(|it| it.kind()), Some(ErrorKind::Accuracy));
        assert_eq!(method.0, 5);
    }
}
