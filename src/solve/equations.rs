//! The linear systems of one generator, as an analysis sees them.

use kronmark_kronecker::{Direction, RightHandSide, Vector};

use super::progress::Progress;
use super::resumption::{Phase, Position, Saving};
use super::stages::{Experience, Method, Stages};
use super::{FLOOR, Readout, System, classical};
use crate::chain::Generator;
use crate::error::{Error, Result};
use crate::options::{Options, Solver};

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
    /// In a closed chain: the initial marking, if it is one of this rank's states.
    pub origin: Option<usize>,
    /// The method of the last solve: never `Auto`. It is another than was asked for if that one
    /// failed.
    pub solver: Solver,
    pub iterations: u64,
    /// The estimated error after each cycle that had one.
    pub history: Vec<(u64, f64)>,
    pub(super) options: Options,
    pub(super) stages: Stages,
    /// Where a checkpoint has left the confirmation of the next solve, and its record.
    resumed: (Phase, Option<Vec<u8>>),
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
        let ChainKind {
            closed, storable, ..
        } = kind;
        let stages = Stages::new(&*chain, Direction::Forward, closed, storable, options)?;
        Ok(Self::in_stages(chain, kind, stages, options))
    }

    /// Those of a `chain` whose rates hardly differ. They go on where these have stopped.
    pub fn for_nearby(&self, chain: Box<dyn Generator>) -> Result<Self> {
        let stages = self.stages.for_nearby(&*chain, &self.options)?;
        Ok(Self::in_stages(chain, self.kind, stages, &self.options))
    }

    fn in_stages(
        chain: Box<dyn Generator>,
        kind: ChainKind,
        stages: Stages,
        options: &Options,
    ) -> Self {
        Self {
            chain,
            kind,
            origin: None,
            solver: stages.solver(),
            iterations: 0,
            history: Vec::new(),
            options: options.clone(),
            stages,
            resumed: Default::default(),
        }
    }

    /// The vectors that a forward solve holds.
    pub fn vectors(solver: Solver) -> usize {
        1 + classical::extra_vectors(solver)
    }

    pub fn experience(&self) -> Experience {
        self.stages.experience(&self.options)
    }

    /// Goes on where other equations of the same chain have stopped.
    pub fn resume(&mut self, experience: Experience) -> Result<()> {
        self.stages.resume(experience, &*self.chain, &self.options)
    }

    /// Where it stands between two solves.
    pub fn position(&self) -> Position {
        Position {
            iterations: self.iterations,
            history: self.history.clone(),
            ..self.stages.position()
        }
    }

    /// Goes on from a checkpoint. Where its stage cannot be had, its iterate is only a guess.
    pub fn go_to(&mut self, position: Position, record: Option<Vec<u8>>) -> Result<()> {
        if self.stages.go_to(&position, &*self.chain, &self.options)? {
            self.resumed = (position.phase, record);
        }
        self.solver = self.stages.solver();
        (self.iterations, self.history) = (position.iterations, position.history);
        Ok(())
    }

    /// A vector to start a forward solve from.
    pub fn uniform(&self) -> Vector {
        Vector::filled(self.chain.states(), 1.0 / self.chain.all_states() as f64)
    }

    /// After an elimination: a proved bound on the relative error of each entry of a forward
    /// solution.
    pub fn error_bound(&self) -> Option<f64> {
        match &self.stages.method {
            Method::Elimination(factors) => Some(factors.error_bound(self.kind.roundings)),
            _ => None,
        }
    }

    /// Solves `x (−Q) = source`, starting from a positive `x`, until the values that `read` gives
    /// have a relative error below `tolerance`. If it gives none, that holds for every entry.
    /// Returns the estimate of the error.
    pub fn forward(
        &mut self,
        source: RightHandSide,
        x: &mut [f64],
        read: &dyn Fn(&[f64]) -> Vec<f64>,
        tolerance: f64,
    ) -> Result<f64> {
        self.forward_and_save(source, x, Readout::Values(read), tolerance, None)
    }

    pub fn forward_and_save(
        &mut self,
        source: RightHandSide,
        x: &mut [f64],
        wanted: Readout,
        tolerance: f64,
        saving: Option<Saving>,
    ) -> Result<f64> {
        if self.kind.closed && self.chain.all_states() == 1 {
            x.fill(1.0);
            return Ok(0.0);
        }
        let system = System {
            direction: Direction::Forward,
            source,
            closed: self.kind.closed,
            origin: self.origin,
            weights: &[],
            ranks: self.chain.ranks(),
        };
        let mut progress = Progress::new(
            &mut self.iterations,
            &mut self.history,
            tolerance,
            &self.options,
        );
        (progress.ranks, progress.saving) = (system.ranks, saving);
        progress.resumed = std::mem::take(&mut self.resumed);
        let error = self
            .stages
            .solve(&*self.chain, &system, x, wanted, &mut progress);
        self.solver = self.stages.solver();
        error
    }

    /// The total of `reward`, which is never negative, from each state until the chain is left: the
    /// solution of `(−Q) totals = reward`. Returns it with the estimated relative error of each
    /// entry, however rare leaving is.
    pub fn totals(&mut self, reward: &[f64], tolerance: f64) -> Result<(Vector, f64)> {
        let mut totals = Vector::filled(reward.len(), FLOOR);
        if let Method::Elimination(_) = self.stages.method {
            let error = self.solve_backward(reward, &[], &mut totals, tolerance)?;
            return Ok((totals, error));
        }
        // The error of the weights enters the totals, and may be magnified on the way.
        const MARGIN: f64 = 100.0;
        let mut weights = Vector::filled(reward.len(), 1.0);
        let everywhere = Vector::copied(&weights);
        let tighter = (tolerance / MARGIN).max(1e-13);
        self.forward(
            RightHandSide::Dense(&everywhere),
            &mut weights,
            &|_| Vec::new(),
            tighter,
        )?;
        drop(everywhere);
        if !weights.iter().all(|weight| weight.is_finite()) {
            return Err(Error::accuracy(
                "an expected time is beyond the range of double precision",
            ));
        }
        let error = self.solve_backward(reward, &weights, &mut totals, tolerance)?;
        Ok((totals, error))
    }

    fn solve_backward(
        &mut self,
        reward: &[f64],
        weights: &[f64],
        totals: &mut [f64],
        tolerance: f64,
    ) -> Result<f64> {
        let system = System {
            direction: Direction::Backward,
            source: RightHandSide::Dense(reward),
            closed: false,
            origin: None,
            weights,
            ranks: self.chain.ranks(),
        };
        let (chain, options) = (&*self.chain, &self.options);
        let mut own;
        let stages = match self.stages.method {
            Method::Elimination(_) => &mut self.stages,
            _ => {
                own = Stages::new(chain, Direction::Backward, false, false, options)?;
                &mut own
            }
        };
        let mut progress =
            Progress::new(&mut self.iterations, &mut self.history, tolerance, options);
        stages.solve(
            chain,
            &system,
            totals,
            Readout::Values(&|_| Vec::new()),
            &mut progress,
        )
    }
}
