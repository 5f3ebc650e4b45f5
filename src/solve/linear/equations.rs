//! The linear systems of one generator, as an analysis sees them.

use kronmark_kronecker::{Direction, RightHandSide, Vector};
use serde::{Deserialize, Serialize};

use super::classical;
use super::portfolio::{MethodChoice, Portfolio, Task};
use super::prover::{Proof, ProofPhase};
use super::solution::Accuracy;
use super::stage::Stage;
use crate::chain::Generator;
use crate::checkpoint::Keeper;
use crate::collective::encode;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};
use crate::solve::backend::{FLOOR, System, sum};
use crate::solve::certify::Bound;
use crate::solve::driver::{Driver, Work};

/// What the solver is told about a chain.
#[derive(Clone, Copy)]
pub(crate) struct ChainKind {
    /// No move leaves it, and it is irreducible.
    pub closed: bool,
    /// Storing its rates is allowed, and costs little more than the descriptor already does.
    pub storable: bool,
    /// The most roundings in one rate, inflow or exit rate.
    pub roundings: usize,
}

/// A generator, with what has been learnt about solving systems in it.
pub(crate) struct Equations {
    pub chain: Box<dyn Generator>,
    pub kind: ChainKind,
    pub work: Work,
    pub(super) options: Options,
    pub(super) portfolio: Portfolio,
    /// What gave the solution at hand, if other equations did.
    inherited: Option<MethodChoice>,
}

/// What a checkpoint holds of a solve, besides its iterate.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Position {
    /// The names of the stage in use, and of those that are left.
    stages: Vec<String>,
    iterations: u64,
    history: Vec<(u64, f64)>,
    #[serde(default)]
    tuning: Option<f64>,
    /// Whether the record is that of a proof. A record of another kind is of no use.
    #[serde(default)]
    has_proof: bool,
    /// This rank's part of the proof so far.
    #[serde(skip)]
    pub record: Vec<u8>,
}

impl Position {
    fn new(stages: Vec<String>, proof: &Proof, work: &Work) -> Self {
        let mut record = encode(proof);
        if let ProofPhase::Certified(certificate) = &proof.phase {
            record.extend(&certificate.entries.bytes);
        }
        Self {
            stages,
            iterations: work.iterations,
            history: work.history.clone(),
            tuning: work.tuning,
            has_proof: true,
            record,
        }
    }

    fn proof(&self) -> Option<Proof> {
        let mut rest = &self.record[..];
        let mut proof: Proof = ciborium::from_reader(&mut rest).ok()?;
        if let ProofPhase::Certified(certificate) = &mut proof.phase {
            certificate.entries.bytes = rest.to_vec();
        }
        self.has_proof.then_some(proof)
    }
}

/// How a solve is saved.
#[derive(Clone, Copy)]
pub(crate) struct Saving<'a> {
    pub keeper: &'a Keeper<'a>,
    /// Hands the keeper this solve with its iterate, and whatever belongs with it.
    pub save: &'a dyn Fn(Position, &[f64]) -> Result<()>,
}

impl Equations {
    pub fn new(chain: Box<dyn Generator>, kind: ChainKind, options: &Options) -> Result<Self> {
        let solver = options.solver;
        let can_run = solver == Solver::Auto || classical::only_multiplies(solver);
        if chain.entrywise().is_none() && !can_run {
            return Err(Error::usage(format!(
                "`{solver}` reads the generator state by state, and `kronecker` storage only multiplies"
            ))
            .with_help("use `power`, `jacobi` or `bicgstab`, or another storage"));
        }
        let forward = (Direction::Forward, kind.closed);
        Ok(Self {
            portfolio: Portfolio::new(&*chain, forward, kind.storable, options)?,
            chain,
            kind,
            work: Work::default(),
            inherited: None,
            options: options.clone(),
        })
    }

    /// Those of a `chain` whose rates hardly differ. They go on where these have stopped.
    pub fn for_nearby(&self, chain: Box<dyn Generator>) -> Result<Self> {
        Ok(Self {
            portfolio: self.portfolio.for_nearby(&*chain, &self.options)?,
            chain,
            kind: self.kind,
            work: Work::default(),
            inherited: None,
            options: self.options.clone(),
        })
    }

    /// The vectors that a forward solve holds.
    pub fn vectors(solver: Solver) -> usize {
        1 + classical::extra_vectors(solver)
    }

    /// The method in use: never `Auto`. It is another than was asked for if that one has failed.
    pub fn solver(&self) -> Solver {
        self.choice().solver()
    }

    /// Whether that method holds a copy of the rates.
    pub fn stores_rates(&self) -> bool {
        self.portfolio.stage.stores_rates()
    }

    /// Names the initial marking of a closed chain, if it is one of this rank's states.
    pub fn set_origin(&mut self, origin: Option<usize>) {
        self.portfolio.origin = origin;
    }

    pub fn choice(&self) -> MethodChoice {
        (self.inherited).unwrap_or_else(|| self.portfolio.choice(&self.options))
    }

    /// [`Self::resume`], but only once there is something to solve.
    pub fn inherit(&mut self, choice: MethodChoice) {
        self.inherited = Some(choice);
    }

    /// Goes on where other equations of the same chain have stopped.
    pub fn resume(&mut self, choice: MethodChoice) -> Result<()> {
        (self.portfolio).resume(choice, &*self.chain, &self.options)
    }

    /// Where it stands between two solves.
    pub fn position(&self) -> Position {
        Position::new(self.portfolio.names(), &self.portfolio.proof, &self.work)
    }

    /// Goes on from a checkpoint. Without its record, the iterate is only a guess.
    pub fn go_to(&mut self, position: Position) -> Result<()> {
        let is_left = |stage: Stage| position.stages.contains(&stage.name());
        (self.portfolio).narrow_to(is_left, &*self.chain, &self.options)?;
        self.portfolio.proof = position.proof().unwrap_or_default();
        (self.work.iterations, self.work.history) = (position.iterations, position.history);
        self.work.tuning = position.tuning;
        Ok(())
    }

    /// Turns to numbers that do not underflow, and says whether it could.
    pub fn extend_range(&mut self) -> Result<bool> {
        let is_extended = |stage| stage == Stage::Extended;
        Ok(!is_extended(self.portfolio.stage)
            && (self.portfolio).narrow_to(is_extended, &*self.chain, &self.options)?)
    }

    /// A vector to start a forward solve from.
    pub fn uniform(&self) -> Vector {
        Vector::filled(self.chain.states(), 1.0 / self.chain.all_states() as f64)
    }

    /// Solves `x (−Q) = source` from a positive `x`, and proves every entry to `tolerance` if
    /// rounding allows that. All its calls must have the same source.
    pub fn prove(
        &mut self,
        source: RightHandSide,
        x: &mut [f64],
        tolerance: f64,
        saving: Option<Saving>,
    ) -> Result<Accuracy> {
        self.forward(source, x, Task::Prove(tolerance), saving)
    }

    /// The same for any source, with no proof. Returns the estimated relative error of each entry.
    pub fn estimate(
        &mut self,
        source: RightHandSide,
        x: &mut [f64],
        tolerance: f64,
    ) -> Result<f64> {
        Ok(self
            .forward(source, x, Task::Estimate(tolerance), None)?
            .error)
    }

    fn forward(
        &mut self,
        source: RightHandSide,
        x: &mut [f64],
        task: Task,
        saving: Option<Saving>,
    ) -> Result<Accuracy> {
        if let Some(choice) = self.inherited.take() {
            self.resume(choice)?;
        }
        if self.kind.closed && self.chain.all_states() == 1 {
            x.fill(1.0);
            let (relative, absolute) = (0.0, 0.0);
            return Ok(Accuracy::proved(Bound { relative, absolute }));
        }
        let system = system(&*self.chain, self.kind, source);
        let (Task::Prove(tolerance) | Task::Estimate(tolerance)) = task;
        let mut driver = Driver::new(&mut self.work, tolerance, &self.options);
        driver.keeper = saving.map(|saving| saving.keeper);
        let save = saving.map(|Saving { save, .. }| {
            move |stages, proof: &Proof, work: &Work, x: &[f64]| {
                save(Position::new(stages, proof, work), x)
            }
        });
        let save = save.as_ref().map(|save| save as _);
        let accuracy = self.portfolio.solve(&system, x, task, &mut driver, save)?;
        self.work.finish(accuracy.error);
        Ok(accuracy)
    }

    /// The total of `reward`, which is never negative, from each state until the chain is left: the
    /// solution of `(−Q) totals = reward`. It is proved as by [`Self::prove`], however rare leaving
    /// is.
    pub fn totals(&mut self, reward: &[f64], tolerance: f64) -> Result<(Vector, Accuracy)> {
        let weights = (self.solver() != Solver::Lu).then(|| self.weights());
        let weights = weights.transpose()?;
        let system = System {
            direction: Direction::Backward,
            weights: weights.as_deref().unwrap_or_default(),
            ..system(&*self.chain, self.kind, RightHandSide::Dense(reward))
        };
        if self.solver() != Solver::Lu {
            let backward = (Direction::Backward, false);
            self.portfolio = Portfolio::new(&*self.chain, backward, false, &self.options)?;
        }
        let mut totals = Vector::filled(reward.len(), FLOOR);
        let mut driver = Driver::new(&mut self.work, tolerance, &self.options);
        let task = Task::Prove(tolerance);
        let accuracy = (self.portfolio).solve(&system, &mut totals, task, &mut driver, None)?;
        Ok((totals, accuracy))
    }

    /// Those of a backward system. Any error in them would keep a method from its solution.
    fn weights(&mut self) -> Result<Vector> {
        let [everywhere, mut weights] = [(); 2].map(|()| Vector::filled(self.chain.states(), 1.0));
        self.estimate(RightHandSide::Dense(&everywhere), &mut weights, 1e-14)?;
        match sum(&weights).is_finite() {
            true => Ok(weights),
            false => Err(Error::accuracy(
                "an expected time is beyond the range of double precision",
            )),
        }
    }
}

fn system<'a>(chain: &'a dyn Generator, kind: ChainKind, source: RightHandSide<'a>) -> System<'a> {
    System {
        chain,
        direction: Direction::Forward,
        source,
        closed: kind.closed,
        discount: 0.0,
        roundings: kind.roundings,
        has_spare_bytes: true,
        weights: &[],
        leaks: &[],
    }
}
