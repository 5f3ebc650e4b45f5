//! Long-run values: time averages over paths whose first quarter, the warm-up, is left out.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::estimate::{BATCHES, reach};
use super::far_starts::{FarPath, FarStarts};
use super::observed::Observed;
use super::rounds::{Experiment, SampleEstimate, Simulator, Standing};
use super::walk::{Dice, Walk};
use super::windows::{Record, RoundStatistics};
use crate::error::{Error, Result};
use crate::model::{Expr, VarId};

/// Shares of the horizon. The early window lies between the first two, and only tests for drift.
const WINDOW_ENDS: [f64; 3] = [0.125, 0.25, 1.0];
/// The horizon is at least this many times the wait for a transition that is often enabled.
const WAITS: f64 = 8.0;
/// A place must also be off by this many tokens, which no short visit to a rare marking makes.
const LEAST_TOKENS: f64 = 0.1;

pub(super) struct LongRun<'a> {
    observed: &'a Observed,
    horizon: f64,
    paths: u64,
    need: Need,
}

/// What the last round lacked.
#[derive(Clone, Copy)]
enum Need {
    /// The start still shows in a measure.
    WarmUp,
    /// This transition, with this wait, has hardly had a chance to fire.
    SlowTransition(usize, f64),
    /// The tokens of this place still rise or fall.
    DriftingPlace(VarId),
    /// This place had the first number of tokens on a path, and the second after a far-flung start.
    StartDependentPlace(VarId, f64, f64),
    /// Each path keeps to a value of its own, as when there are several closed classes.
    MorePaths,
    LongerPaths,
}

impl<'a> LongRun<'a> {
    /// Takes the first horizon from a short trial path.
    pub fn new(observed: &'a Observed, simulator: &mut Simulator) -> Result<Self> {
        let random = Xoshiro256PlusPlus::from_rng(&mut simulator.seeds);
        let mut dice = Dice {
            random,
            firings: 0,
            check: &|_| simulator.watch.check(),
        };
        let mut walk = Walk::start(simulator.net, &mut dice)?;
        let firings = 256 + 16 * simulator.net.transitions.len() as u64;
        while (dice.firings < firings || walk.now() == 0.0) && walk.step(f64::MAX, &mut dice)? {}
        walk.advance(walk.now(), &mut dice)?;
        let horizon = if walk.now() > 0.0 { walk.now() } else { 1.0 };
        Ok(Self {
            observed,
            horizon,
            paths: 1,
            need: Need::WarmUp,
        })
    }

    /// Fails if the last round was too short for the net as a whole to reach its long run.
    pub fn check_horizon(&self, simulator: &Simulator) -> Result<()> {
        let (model, horizon) = (simulator.net.model, self.horizon);
        let place = |id: VarId| &model.variables[id.index()].name;
        let fault = match self.need {
            Need::SlowTransition(transition, wait) => format!(
                "`{}` is too rare for the long run to be estimated: it waits about {wait:.1e} time units",
                model.events[transition].name
            ),
            Need::DriftingPlace(id) => format!(
                "`{}` is still drifting, so the net may have no long run",
                place(id)
            ),
            Need::StartDependentPlace(id, usual, far) => format!(
                "the long run cannot be estimated: `{}` stays near {usual:.1} or near {far:.1}, depending on where a path starts",
                place(id)
            ),
            Need::WarmUp | Need::MorePaths | Need::LongerPaths => return Ok(()),
        };
        Err(
            Error::accuracy(format!("{fault}, and the paths reached {horizon:.1e}")).with_help(
                "ask for values over a time with --time, raise --max-iterations, or use `steady`",
            ),
        )
    }

    fn observe(&self, walk: &mut Walk, dice: &mut Dice, sums: &mut [f64]) -> Result<Record> {
        let mut levels = Vec::new();
        let mut window = |share: f64| -> Result<_> {
            let start = walk.now();
            walk.advance(share * self.horizon, dice)?;
            levels.push(walk.levels());
            Ok(walk.take_averages(start))
        };
        let [first, second, third] = WINDOW_ENDS;
        let (_, early, late) = (window(first)?, window(second)?, window(third)?);
        for (sum, average) in sums.iter_mut().zip(early.iter().chain(&late)) {
            *sum += average;
        }
        Ok(Record {
            early,
            late,
            levels,
        })
    }

    /// A transition that a quarter of the `walks` wait too long for.
    fn slow_transition(&self, walks: &[Walk]) -> Option<Need> {
        let mut waits: Vec<_> = walks.iter().filter_map(Walk::slowest).collect();
        waits.sort_by(|a, b| b.1.total_cmp(&a.1));
        let &(transition, wait) = waits.get(BATCHES / 4)?;
        (WAITS * wait > self.horizon).then_some(Need::SlowTransition(transition, wait))
    }

    /// Holds the `estimates` against paths from far-flung markings. Returns what those call for.
    fn confront(
        &self,
        round: &RoundStatistics,
        far: &[FarPath],
        firings: u64,
        estimates: &mut [SampleEstimate],
    ) -> Option<Need> {
        let mut need = None;
        let met = round.unseen_rewards(far);
        for (formula, estimate) in self.observed.formulas.iter().zip(estimates) {
            if estimate.standing != Standing::Sampled {
                continue;
            }
            // What no firing has led to may still follow 3 in as many (the rule of three).
            let unseen = reach(formula, round.means(), &|slot| {
                3.0 * met[slot] / firings as f64
            });
            estimate.margin = estimate.margin.max(unseen);
            let least = round.tolerance * estimate.value.abs();
            for (path, deviation) in round.outliers(formula, far, least) {
                if path.continues.is_some() {
                    estimate.standing = Standing::StartDependent;
                    continue;
                }
                // It may have ended in a closed class that 3 in as many paths would end in.
                let unseen = 3.0 * deviation / (self.paths * BATCHES as u64) as f64;
                estimate.margin = estimate.margin.max(unseen);
                if unseen > least {
                    need = Some(Need::MorePaths);
                }
            }
        }
        let start_dependent = |&(id, slot): &(VarId, usize)| {
            let outliers = round.outliers(&Expr::Slot(slot as u32), far, LEAST_TOKENS);
            outliers.into_iter().find_map(|(path, _)| {
                let usual = round.records[path.continues?].late[slot];
                Some(Need::StartDependentPlace(id, usual, path.settled[slot]))
            })
        };
        self.observed
            .places
            .iter()
            .find_map(start_dependent)
            .or(need)
    }
}

impl Experiment for LongRun<'_> {
    fn run(&mut self, simulator: &mut Simulator) -> Result<Vec<SampleEstimate>> {
        let Observed {
            formulas, places, ..
        } = self.observed;
        let (rewards, tolerance, before) = (
            simulator.net.rewards,
            simulator.tolerance,
            simulator.firings,
        );
        let (sample, lasts) = simulator.sample(self.paths, 2 * rewards, |walk, dice, sums| {
            self.observe(walk, dice, sums)
        })?;
        let firings = (simulator.firings - before).max(1);
        let (walks, records): (Vec<_>, _) = lasts.into_iter().unzip();
        let round = RoundStatistics {
            sample,
            records,
            rewards,
            tolerance,
            significant: 2.5 + ((formulas.len() + places.len()) as f64).ln().sqrt(),
        };
        let mut estimates: Vec<_> = formulas.iter().map(|it| round.estimate(it)).collect();
        let is_precise = |estimate: &SampleEstimate| estimate.shortfall(tolerance) <= 1.0;

        let drifting = || places.iter().find(|(_, slot)| round.is_drifting(*slot));
        let mut need =
            (self.slow_transition(&walks)).or_else(|| Some(Need::DriftingPlace(drifting()?.0)));
        if need.is_none() && estimates.iter().any(is_precise) {
            let starts = FarStarts {
                places,
                window: [WINDOW_ENDS[0], WINDOW_ENDS[1]].map(|share| share * self.horizon),
                firing_rate: firings as f64 / (self.horizon * (self.paths * BATCHES as u64) as f64),
            };
            let far = starts.follow(&walks, simulator)?;
            need = self.confront(&round, &far, firings, &mut estimates);
        }
        if !matches!(need, None | Some(Need::MorePaths)) {
            estimates
                .iter_mut()
                .for_each(|it| it.standing = Standing::Drifting);
        }

        let is_unsettled = |it: &SampleEstimate| {
            matches!(it.standing, Standing::Drifting | Standing::StartDependent)
        };
        let keeps_to_itself = |(formula, estimate): (&Expr, &SampleEstimate)| {
            let [early, late] = round.windows(formula);
            !is_precise(estimate) && late.correlation(&early) > 0.5
        };
        let alive = walks.iter().filter_map(Walk::slowest).count();
        self.need = match need {
            None | Some(Need::MorePaths) if estimates.iter().any(is_unsettled) => Need::WarmUp,
            Some(need) => need,
            None if alive < BATCHES / 2 || formulas.iter().zip(&estimates).any(keeps_to_itself) => {
                Need::MorePaths
            }
            None => Need::LongerPaths,
        };
        Ok(estimates)
    }

    fn grow(&mut self, factor: f64) {
        match self.need {
            Need::MorePaths => self.paths = (self.paths as f64 * factor) as u64,
            Need::LongerPaths => self.horizon *= factor,
            _ => self.horizon *= factor.min(4.0),
        }
        self.horizon = self.horizon.min(f64::MAX);
    }
}
