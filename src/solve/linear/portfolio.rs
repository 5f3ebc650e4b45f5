//! The method in use for one chain, and the next when that fails.

use std::collections::VecDeque;

use kronmark_kronecker::Direction;

use super::method::LinearMethod;
use super::multilevel::Multilevel;
use super::prover::{Attempt, MethodFailure, Proof, ProofPhase, Prover, SaveProof, Stop};
use super::solution::{self, Accuracy};
use super::stage::{Prepared, Stage};
use crate::chain::{Entrywise, Generator};
use crate::error::{Error, Result};
use crate::options::{Options, Solver, Storage};
use crate::solve::backend::{ExtendedFloat, FLOOR, Number, Precision, System, sum};
use crate::solve::driver::{Driver, Work};

/// What is wanted of a solve: an error within this tolerance.
#[derive(Clone, Copy)]
pub(super) enum Task {
    Prove(f64),
    Estimate(f64),
}

/// Saves the names of the stages that are left, the first of which is in use, with the rest.
pub(super) type SaveStages<'a> = dyn Fn(Vec<String>, &Proof, &Work, &[f64]) -> Result<()> + 'a;

pub(super) struct Portfolio {
    pub stage: Stage,
    pub method: Prepared,
    /// That of the one system that is proved on this chain.
    pub proof: Proof,
    /// In a closed chain: the initial marking, if it is one of this rank's states.
    pub origin: Option<usize>,
    remaining: VecDeque<Stage>,
    direction: Direction,
    closed: bool,
    /// Whether the method has found a strict subsolution on this chain.
    is_vetted: bool,
}

/// The stage that a chain needed.
#[derive(Clone, Copy)]
pub(crate) struct MethodChoice {
    stage: Stage,
    /// The options that it depends on.
    setting: (Solver, Storage, Option<f64>),
}

impl MethodChoice {
    pub fn holds_for(&self, options: &Options) -> bool {
        self.setting == setting(options)
    }

    pub fn solver(&self) -> Solver {
        self.stage.solver()
    }
}

fn setting(options: &Options) -> (Solver, Storage, Option<f64>) {
    (options.solver, options.storage, options.relaxation)
}

impl Portfolio {
    pub fn new(
        chain: &dyn Generator,
        (direction, closed): (Direction, bool),
        storable: bool,
        options: &Options,
    ) -> Result<Self> {
        let moves = chain.entrywise().map_or(0, Entrywise::moves);
        let stages = Stage::all(options.solver, moves, storable, closed);
        Self::of_stages(stages.into(), chain, (direction, closed), options)
    }

    fn of_stages(
        mut remaining: VecDeque<Stage>,
        chain: &dyn Generator,
        (direction, closed): (Direction, bool),
        options: &Options,
    ) -> Result<Self> {
        let Some((stage, method)) = next(&mut remaining, chain, (direction, closed), options)?
        else {
            let states = chain.all_states();
            return Err(Error::limit(format!(
                "no solver for a chain of {states} states fits in the memory"
            )));
        };
        Ok(Self {
            stage,
            method,
            proof: Proof::default(),
            origin: None,
            remaining,
            direction,
            closed,
            is_vetted: false,
        })
    }

    /// The same for a `chain` whose rates hardly differ. The stages that have failed are not
    /// prepared again.
    pub fn for_nearby(&self, chain: &dyn Generator, options: &Options) -> Result<Self> {
        let stages = self.stages().collect();
        let mut nearby = Self::of_stages(stages, chain, (self.direction, self.closed), options)?;
        nearby.is_vetted = self.is_vetted && nearby.stage == self.stage;
        Ok(nearby)
    }

    fn stages(&self) -> impl Iterator<Item = Stage> {
        [self.stage]
            .into_iter()
            .chain(self.remaining.iter().copied())
    }

    pub fn names(&self) -> Vec<String> {
        self.stages().map(Stage::name).collect()
    }

    pub fn choice(&self, options: &Options) -> MethodChoice {
        MethodChoice {
            stage: self.stage,
            setting: setting(options),
        }
    }

    /// Goes straight to the stage of `choice`.
    pub fn resume(
        &mut self,
        choice: MethodChoice,
        chain: &dyn Generator,
        options: &Options,
    ) -> Result<()> {
        if choice.holds_for(options) {
            let mut is_there = false;
            let is_left = |stage: Stage| {
                is_there |= stage == choice.stage;
                is_there
            };
            self.narrow_to(is_left, chain, options)?;
        }
        Ok(())
    }

    /// Keeps only the stages that `is_left`, if one of them can be had. Says whether that is so.
    pub fn narrow_to(
        &mut self,
        mut is_left: impl FnMut(Stage) -> bool,
        chain: &dyn Generator,
        options: &Options,
    ) -> Result<bool> {
        let mut left: VecDeque<_> = self.stages().filter(|&stage| is_left(stage)).collect();
        if left.front() == Some(&self.stage) {
            left.pop_front();
        } else if !self.advance(&mut left, chain, options)? {
            return Ok(false);
        }
        self.remaining = left;
        Ok(true)
    }

    /// Takes up the first of `stages` that can be had.
    fn advance(
        &mut self,
        stages: &mut VecDeque<Stage>,
        chain: &dyn Generator,
        options: &Options,
    ) -> Result<bool> {
        let Some(found) = next(stages, chain, (self.direction, self.closed), options)? else {
            return Ok(false);
        };
        ((self.stage, self.method), self.is_vetted) = (found, false);
        self.proof.phase = ProofPhase::Guessing;
        Ok(true)
    }

    /// Solves `system` from the positive `x`, by one method after another until one succeeds.
    pub fn solve(
        &mut self,
        system: &System,
        x: &mut [f64],
        task: Task,
        driver: &mut Driver,
        save: Option<&SaveStages>,
    ) -> Result<Accuracy> {
        let (chain, options) = (system.chain, driver.options);
        loop {
            let failure = match self.attempt(system, x, task, driver, save) {
                Ok(accuracy) => {
                    self.is_vetted = true;
                    return Ok(accuracy);
                }
                Err(Stop::Error(error)) => return Err(error),
                Err(Stop::Failure(failure)) => failure,
            };
            let is_next = |&next: &Stage| may_follow(self.stage, failure, next, options);
            let mut stages = self.remaining.iter().copied().filter(is_next).collect();
            if !driver.without_saving(|_| self.advance(&mut stages, chain, options))? {
                return Err(driver.shortfall(match failure {
                    MethodFailure::Stalled | MethodFailure::Lost => "made no more progress",
                    MethodFailure::Unproved | MethodFailure::Underflow => {
                        "found parts of the chain that hardly communicate"
                    }
                }));
            }
            self.remaining = stages;
            self.restart(system, x, failure);
        }
    }

    /// Where no method has found even the sizes of the entries, they span a vast range, as where
    /// failures are rare. Sweeps raise an entry that is too small at once, but must carry away what
    /// one has too much. So they start from the initial marking.
    fn restart(&self, system: &System, x: &mut [f64], failure: MethodFailure) {
        let ranks = system.ranks();
        if failure == MethodFailure::Lost
            && self.stage == Stage::SWEEPS
            && ranks.any(self.origin.is_some())
        {
            x.fill(FLOOR);
            self.origin.into_iter().for_each(|origin| x[origin] = 1.0);
        } else if !ranks.sum(sum(x)).is_finite() {
            x.fill(1.0 / system.chain.all_states() as f64);
        }
    }

    fn attempt(
        &mut self,
        system: &System,
        x: &mut [f64],
        task: Task,
        driver: &mut Driver,
        save: Option<&SaveStages>,
    ) -> Attempt<Accuracy> {
        let (names, setting) = (self.names(), (self.stage, task, self.is_vetted));
        let Prepared::Double(method) = &mut self.method else {
            let mut wide: Vec<ExtendedFloat> = x.iter().map(|it| it.max(FLOOR).to()).collect();
            let (method, proof) = (&mut Multilevel::default(), &mut self.proof);
            proof.phase = ProofPhase::Guessing;
            let found = driver.without_saving(|driver| {
                perform(method, setting, proof, system, &mut wide, driver, None)
            });
            proof.phase = ProofPhase::Guessing;
            let least = f64::MIN_POSITIVE;
            (x.iter_mut().zip(wide)).for_each(|(entry, wide)| *entry = wide.get().at_least(least));
            let absolute = x.len() as f64 * least;
            return found.map(|found| Accuracy { absolute, ..found });
        };
        let save = save.map(|save| {
            move |proof: &Proof, work: &Work, x: &[f64]| save(names.clone(), proof, work, x)
        });
        let save = save.as_ref().map(|save| save as _);
        perform(
            &mut **method,
            setting,
            &mut self.proof,
            system,
            x,
            driver,
            save,
        )
    }
}

fn perform<T: Precision>(
    method: &mut dyn LinearMethod<T>,
    (stage, task, is_vetted): (Stage, Task, bool),
    proof: &mut Proof,
    system: &System,
    x: &mut [T],
    driver: &mut Driver,
    save: Option<&SaveProof>,
) -> Attempt<Accuracy> {
    let mut passing = Proof::default();
    let mut prover = Prover {
        method,
        stage,
        // An estimate may be for another source, which the proof does not hold for.
        proof: match task {
            Task::Prove(_) => proof,
            Task::Estimate(_) => &mut passing,
        },
        driver,
        save,
    };
    match task {
        Task::Prove(tolerance) => solution::prove(&mut prover, system, x, tolerance),
        Task::Estimate(tolerance) => {
            solution::estimate(&mut prover, system, x, tolerance, is_vetted)
        }
    }
}

/// Takes stages off `stages` until one can be prepared.
fn next(
    stages: &mut VecDeque<Stage>,
    chain: &dyn Generator,
    kind: (Direction, bool),
    options: &Options,
) -> Result<Option<(Stage, Prepared)>> {
    while let Some(stage) = stages.pop_front() {
        if let Some(method) = stage.prepare(chain, kind, stages.is_empty(), options)? {
            return Ok(Some((stage, method)));
        }
    }
    Ok(None)
}

/// Whether `next` is worth a try after `failed` has ended in this `failure`.
fn may_follow(failed: Stage, failure: MethodFailure, next: Stage, options: &Options) -> bool {
    match failure {
        MethodFailure::Unproved => next.resolves_slow_modes(),
        MethodFailure::Underflow => next.stores_rates() && next != Stage::Multilevel,
        // A relaxation that fails is the user's to change.
        _ if options.relaxation.is_some() && options.solver != Solver::Auto => false,
        // In a closed chain, only halves that were lost may have been given up early. From a source,
        // sweeps may first have to carry probability a long way.
        MethodFailure::Stalled => failed != Stage::FIRST_HALVES || next != Stage::PATIENT_HALVES,
        MethodFailure::Lost => true,
    }
}
