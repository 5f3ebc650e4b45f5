//! Applies the resolvent `S = (I − γ Q)⁻¹` to vectors of both signs.
//!
//! By default that is GMRES (Saad and Schultz, 1986) on several Gauss–Seidel sweeps at a time. Its
//! residual bounds its error, so no slow mode can hide. Where rounding keeps the residual too
//! large, or the chain is small enough to eliminate, the solvers of the long run take over.

use std::cell::Cell;

use kronmark_kronecker::{Coefficients, Direction, Relaxation, RightHandSide, Vector};

use super::norm::{Norm, combine};
use crate::chain::{Entrywise, Generator};
use crate::error::{Error, Result};
use crate::options::Solver;
use crate::solve::backend::{ROUNDING, add_scaled};
use crate::solve::driver::count_steps;
use crate::solve::linear::Equations;
use crate::solve::transient::shifted::solve_part;
use crate::solve::transient::{Evolution, ShiftedChain};

/// The iterations of GMRES between restarts.
const RESTART: usize = 12;
/// So many sweeps take about as long as the work on vectors in one iteration.
const FEWEST_SWEEPS: usize = 6;
/// The sweeps are doubled if the residual falls by less than this between restarts.
const LEAST_GAIN: f64 = 1e3;
/// A chain that needs more is left to aggregation.
const MOST_SWEEPS: usize = 400;

/// The norms of what a solution `x` of `x (I − γ Q) = b` may be off by.
#[derive(Clone, Copy, Default)]
pub(super) struct SolveError {
    /// In `b`.
    pub residual: f64,
    /// In `x`.
    pub defect: f64,
}

/// Counts sweeps and products, and ends a run that takes too many.
pub(super) struct SweepBudget<'a> {
    pub task: &'a Evolution<'a>,
    pub most: f64,
    pub used: Cell<u64>,
    /// The share of the horizon that has been reached.
    pub done: Cell<f64>,
}

impl SweepBudget<'_> {
    pub fn spend(&self, steps: usize) -> Result<()> {
        self.used.update(|used| used + steps as u64);
        let (steps, done) = ((self.used.get(), self.most), self.done.get());
        count_steps(Solver::Krylov, steps, done, self.task.options)
    }
}

enum ResolventMethod {
    Gmres(Box<dyn Generator>),
    Equations(Box<Equations>),
}

pub(super) struct Resolvent<'a> {
    budget: &'a SweepBudget<'a>,
    shifted: &'a dyn ShiftedChain,
    pub shift: f64,
    method: ResolventMethod,
    /// For each iteration of GMRES. It grows when a round of them achieves little.
    sweeps: usize,
    basis: Vec<Vector>,
    scratch: Vector,
}

impl<'a> Resolvent<'a> {
    pub const VECTORS: usize = RESTART + 2;

    pub fn new(
        budget: &'a SweepBudget<'a>,
        shifted: &'a dyn ShiftedChain,
        shift: f64,
    ) -> Result<Self> {
        let chain = budget.task.chain;
        let method =
            if chain.generator.entrywise().is_none() || shifted.is_eliminated(1.0 / shift)? {
                ResolventMethod::Equations(Box::new(shifted.equations(1.0 / shift)?))
            } else {
                ResolventMethod::Gmres(shifted.generator(1.0 / shift)?)
            };
        Ok(Self {
            budget,
            shifted,
            shift,
            method,
            sweeps: FEWEST_SWEEPS,
            basis: Vec::new(),
            scratch: Vector::zeros(chain.states()),
        })
    }

    pub fn set_shift(&mut self, shift: f64) -> Result<()> {
        if shift != self.shift {
            self.shift = shift;
            self.method = match self.method {
                ResolventMethod::Gmres(_) => {
                    ResolventMethod::Gmres(self.shifted.generator(1.0 / shift)?)
                }
                ResolventMethod::Equations(_) => self.by_equations()?,
            };
        }
        Ok(())
    }

    fn by_equations(&self) -> Result<ResolventMethod> {
        let equations = self.shifted.equations(1.0 / self.shift)?;
        Ok(ResolventMethod::Equations(Box::new(equations)))
    }

    /// Improves `x` towards `γ source S`, until its error is `wanted`. One up to `bearable` will do
    /// where rounding allows no better.
    pub fn solve(
        &mut self,
        source: &[f64],
        x: &mut [f64],
        norm: &Norm,
        (wanted, bearable): (f64, f64),
    ) -> Result<SolveError> {
        let mut before = f64::INFINITY;
        let mut was_promised = false;
        while let Some(residual) = self.residual(source, x, norm)? {
            let defect = 4.0 * ROUNDING;
            if residual <= wanted {
                return Ok(SolveError { residual, defect });
            }
            let is_rounding = was_promised && residual > before / 2.0;
            if is_rounding && residual <= bearable {
                return Ok(SolveError { residual, defect });
            }
            if !was_promised && residual > before / LEAST_GAIN {
                self.sweeps *= 2;
            }
            if is_rounding || self.sweeps > MOST_SWEEPS || !residual.is_finite() {
                self.basis.clear();
                self.method = self.by_equations()?;
                break;
            }
            before = residual;
            was_promised = self.round(x, norm, residual, wanted.min(residual / 8.0))?;
        }
        self.solve_by_signs(source, x, norm, wanted)
    }

    /// One round of improvement, whatever it achieves. Returns the norm of the residual before it.
    pub fn improve(
        &mut self,
        source: &[f64],
        x: &mut [f64],
        norm: &Norm,
        share: f64,
    ) -> Result<f64> {
        let Some(residual) = self.residual(source, x, norm)? else {
            self.solve_by_signs(source, x, norm, share)?;
            return Ok(0.0);
        };
        if residual > share && !self.round(x, norm, residual, share.max(1e-4 * residual) / 2.0)? {
            self.sweeps = MOST_SWEEPS.min(self.sweeps * 3 / 2);
        }
        Ok(residual)
    }

    /// Puts the residual in the first vector of the basis, and returns its norm. `None` if GMRES
    /// is not in use.
    fn residual(&mut self, source: &[f64], x: &mut [f64], norm: &Norm) -> Result<Option<f64>> {
        let ResolventMethod::Gmres(generator) = &self.method else {
            return Ok(None);
        };
        if self.basis.is_empty() {
            self.basis.push(Vector::zeros(x.len()));
        }
        let chain = self.budget.task.chain;
        let residual = &mut self.basis[0];
        multiply(&**generator, source, x, residual);
        if chain.has_vanishing() {
            self.scratch.fill(0.0);
            chain.pass_on(residual, &mut self.scratch)?;
            add_scaled(x, 1.0, &self.scratch);
        }
        self.budget.spend(1)?;
        Ok(Some(self.shift * norm.of(residual)))
    }

    /// The iterations between two restarts, from a `residual` of this norm. Returns whether they
    /// have reached `wanted`, rounding aside.
    fn round(&mut self, x: &mut [f64], norm: &Norm, residual: f64, wanted: f64) -> Result<bool> {
        let ResolventMethod::Gmres(generator) = &self.method else {
            return Ok(false);
        };
        let generator = generator
            .entrywise()
            .expect("GMRES is for chains that can be swept");
        let length = residual / self.shift;
        combine(length.recip(), &mut self.basis[0], &[], &[]);
        let mut least_squares = LeastSquares::new(length);
        for step in 0..RESTART {
            if self.basis.len() == step + 1 {
                self.basis.push(Vector::zeros(x.len()));
            }
            let (basis, rest) = self.basis.split_at_mut(step + 1);
            self.budget.spend(self.sweeps + 1)?;
            sweep(
                generator,
                self.sweeps,
                norm,
                &basis[step],
                &mut self.scratch,
            );
            // What the sweeps leave of the vector, which spans the same space as what they remove.
            multiply(generator, &basis[step], &self.scratch, &mut rest[0]);
            self.budget
                .task
                .chain
                .pass_on(&mut rest[0], &mut self.scratch)?;
            let mut column = norm.orthonormalise(basis, &mut rest[0]);
            column.iter_mut().for_each(|entry| *entry = -*entry);
            column[step] += 1.0;
            if self.shift * least_squares.add(column) <= wanted {
                break;
            }
        }
        let coefficients = least_squares.solution();
        let (basis, rest) = self.basis.split_at_mut(coefficients.len());
        combine(0.0, &mut rest[0], &coefficients, basis);
        self.budget.spend(self.sweeps)?;
        sweep(generator, self.sweeps, norm, &rest[0], &mut self.scratch);
        combine(1.0, x, &[1.0], std::slice::from_ref(&self.scratch));
        Ok(self.shift * least_squares.residual() <= wanted)
    }

    fn solve_by_signs(
        &mut self,
        source: &[f64],
        x: &mut [f64],
        norm: &Norm,
        wanted: f64,
    ) -> Result<SolveError> {
        /// What one solve with factors counts as.
        const STEPS_OF_AN_ELIMINATION: usize = 10;
        let ResolventMethod::Equations(equations) = &mut self.method else {
            return Err(Error::accuracy(
                "the linear systems of `krylov` have no solver",
            ));
        };
        let mut error = SolveError::default();
        let tolerance = wanted.clamp(1e-13, 1e-3);
        x.fill(0.0);
        for sign in [1.0, -1.0] {
            let before = equations.work.iterations;
            let part = solve_part(equations, (source, sign), 1.0 / self.shift, tolerance, x)?;
            if let Some((solution, relative)) = part {
                error.defect += (relative + 4.0 * ROUNDING) * norm.of(&solution);
            }
            self.budget
                .spend((equations.work.iterations - before) as usize + STEPS_OF_AN_ELIMINATION)?;
        }
        Ok(error)
    }
}

fn multiply(generator: &dyn Generator, source: &[f64], x: &[f64], residual: &mut [f64]) {
    let source = RightHandSide::Dense(source);
    generator.multiply(
        Direction::Forward,
        Coefficients::GENERATOR,
        source,
        x,
        residual,
    );
}

/// Overwrites `x` with what `count` sweeps make of nothing.
fn sweep(generator: &dyn Entrywise, count: usize, norm: &Norm, source: &[f64], x: &mut [f64]) {
    let plain = Relaxation::by(1.0);
    // Subnormal numbers, which would spread from zeros, are slow.
    x.fill(norm.next_to_nothing);
    for _ in 0..count {
        generator.sweep(Direction::Forward, plain, RightHandSide::Dense(source), x);
    }
}

/// Minimises `‖length e₁ − H y‖` for a growing Hessenberg matrix, by Givens rotations.
struct LeastSquares {
    /// Those of the triangular factor.
    columns: Vec<Vec<f64>>,
    /// The cosine and sine of each.
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl LeastSquares {
    fn new(length: f64) -> Self {
        Self {
            columns: Vec::new(),
            rotations: Vec::new(),
            target: vec![length],
        }
    }

    /// Returns the residual with this further column.
    fn add(&mut self, mut column: Vec<f64>) -> f64 {
        let rotate = |(cos, sin): (f64, f64), pair: &mut [f64]| {
            (pair[0], pair[1]) = (cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]);
        };
        for (at, &rotation) in self.rotations.iter().enumerate() {
            rotate(rotation, &mut column[at..]);
        }
        let last = self.columns.len();
        let length = column[last].hypot(column[last + 1]);
        let rotation = (column[last] / length, column[last + 1] / length);
        rotate(rotation, &mut column[last..]);
        self.target.push(0.0);
        rotate(rotation, &mut self.target[last..]);
        self.rotations.push(rotation);
        self.columns.push(column);
        self.residual()
    }

    fn residual(&self) -> f64 {
        self.target[self.columns.len()].abs()
    }

    fn solution(&self) -> Vec<f64> {
        let mut y = self.target[..self.columns.len()].to_vec();
        for (at, column) in self.columns.iter().enumerate().rev() {
            y[at] /= column[at];
            for row in 0..at {
                y[row] -= y[at] * column[row];
            }
        }
        y
    }
}
