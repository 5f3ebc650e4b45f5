//! The textbook iterations, for users who ask for them and as a check on the default.

use kronmark_kronecker::{Coefficients, Direction, Relaxation, RightHandSide, Vector};

use super::method::LinearMethod;
use crate::chain::{Entrywise, Generator};
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::backend::{
    FLOOR, Jacobi, Number, System, add_scaled, dot, scale, sum, sum_of_pairs,
};
use crate::solve::certify::Residual;
use crate::solve::driver::{IterativeMethod, Step};

/// The iterations between two looks at the convergence. It is a prime, so that short periods cannot
/// hide.
const STEPS: u64 = 11;

/// Undamped, Jacobi and Gauss–Seidel can circle for ever on a periodic chain.
const JACOBI_DAMPING: f64 = 0.9;
const SWEEP_DAMPING: f64 = 0.95;

/// The vectors that `solver` holds besides the solution.
pub(super) fn extra_vectors(solver: Solver) -> usize {
    match solver {
        Solver::Bicgstab => 7,
        Solver::Power | Solver::Jacobi => 2,
        Solver::GroupJacobi | Solver::GroupGaussSeidel => 1,
        _ => 0,
    }
}

/// Whether `solver` needs nothing of a generator but products.
pub(super) fn only_multiplies(solver: Solver) -> bool {
    matches!(solver, Solver::Power | Solver::Jacobi | Solver::Bicgstab)
}

#[derive(Clone, Copy)]
pub(super) struct Classical(pub Solver);

impl LinearMethod<f64> for Classical {
    fn begin<'a>(
        &'a mut self,
        system: &'a System<'a>,
        x: &'a mut [f64],
        _: bool,
        options: &'a Options,
    ) -> Box<dyn IterativeMethod + 'a> {
        Box::new(Iterations {
            solver: self.0,
            relaxation: options.relaxation,
            system,
            x,
        })
    }

    fn for_chain(&self, _: &dyn Entrywise) -> Option<Box<dyn LinearMethod<f64>>> {
        Some(Box::new(*self))
    }
}

struct Iterations<'a> {
    solver: Solver,
    relaxation: Option<f64>,
    system: &'a System<'a>,
    x: &'a mut [f64],
}

impl IterativeMethod for Iterations<'_> {
    fn step(&mut self) -> Result<Step> {
        let (system, x, ranks) = (self.system, &mut *self.x, self.system.ranks());
        let rescaled = rescale(system, x);
        let (work, residual, typical_change) = if self.solver == Solver::GaussSeidel {
            let (chain, source) = (system.entrywise(), system.source);
            let relax = system.relax(self.relaxation.unwrap_or(SWEEP_DAMPING));
            (1..STEPS).for_each(|_| chain.sweep(system.direction, relax, source, x));
            let change =
                chain.sweep_and_measure(system.direction, relax, source, x, f64::RESOLUTION);
            let mean = ranks.sum(change.total) / chain.all_states() as f64;
            (STEPS, ranks.greatest(change.largest), mean)
        } else {
            let work = match only_multiplies(self.solver) {
                true => by_products(self.solver, self.relaxation, system, x),
                false => by_groups(self.solver, self.relaxation, system, x),
            };
            let residual = Residual::of(system, x, None, None).largest();
            (work, residual, residual)
        };
        Ok(Step {
            work,
            residual,
            change: rescaled + STEPS as f64 * residual,
            typical_change,
        })
    }

    fn show(&mut self, save: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        save(self.x)
    }
}

/// Scales `x` so that as much leaves as enters, where that is known and sweeps would be slow to find
/// it. Returns the relative change.
fn rescale(system: &System, x: &mut [f64]) -> f64 {
    let (chain, weights) = (system.chain, system.weights);
    let entering = || match system.source {
        RightHandSide::Dense(amounts) if weights.is_empty() => sum(amounts),
        RightHandSide::Dense(amounts) => dot(weights, amounts),
        RightHandSide::Point(state, amount) if !weights.is_empty() => weights[state] * amount,
        _ => system.point().1,
    };
    let factor = if system.closed {
        system.ranks().sum(sum(x)).recip()
    } else if system.direction == Direction::Backward {
        let mut leaks = Vector::zeros(x.len());
        if system.discount > 0.0 {
            chain.exit_rates(&mut leaks);
            scale(&mut leaks, system.discount);
        }
        (system.leaks.iter()).for_each(|&(state, rate)| leaks[state] += rate);
        (leaks.iter_mut().zip(weights)).for_each(|(leak, weight)| *leak *= weight);
        entering() / sum_of_pairs(x, &leaks, |x, leak| x * (1.0 + leak))
    } else if system.discount > 0.0 {
        let (lost, (leaked, _)) = (system.discount * chain.outflow(x), chain.leakage(x));
        if lost < leaked {
            return 0.0;
        }
        entering() / (lost + leaked)
    } else {
        return 0.0;
    };
    scale(x, factor.max(FLOOR));
    (factor - 1.0).abs()
}

fn by_products(solver: Solver, relaxation: Option<f64>, system: &System, x: &mut [f64]) -> u64 {
    let chain = system.chain;
    let jacobi = Jacobi::new(chain);
    let products = match solver {
        Solver::Bicgstab => bicgstab(chain, system, &jacobi.exits, x),
        _ => 0,
    };
    // The power method is Jacobi with one exit rate for all states, the rest being a loop. After
    // BiCGSTAB, Jacobi gives the small entries the relative accuracy that a Krylov method ignores.
    let uniform = (solver == Solver::Power).then(|| {
        1.05 * system
            .ranks()
            .greatest(jacobi.exits.iter().copied().fold(0.0, f64::max))
    });
    let damping = relaxation.unwrap_or(JACOBI_DAMPING);
    let relax = |exit: f64| system.relax(uniform.map_or(damping, |rate| exit / rate));
    jacobi.steps(system.direction, relax, system.source, STEPS, x);
    products + STEPS
}

fn by_groups(solver: Solver, relaxation: Option<f64>, system: &System, x: &mut [f64]) -> u64 {
    let chain = system.entrywise();
    let within_groups = Relaxation {
        repeats: 4,
        ..system.relax(SWEEP_DAMPING)
    };
    // Repeats undo the damping within a group, so the whole step is damped too.
    let whole = Relaxation {
        discount: 0.0,
        ..system.relax(relaxation.unwrap_or(JACOBI_DAMPING))
    };
    let mut next = Vector::zeros(x.len());
    for _ in 0..STEPS {
        if solver == Solver::GroupJacobi {
            chain.sweep_groups(system.direction, within_groups, system.source, x, &mut next);
        } else {
            next.copy_from_slice(x);
            chain.sweep(system.direction, within_groups, system.source, &mut next);
        }
        x.iter_mut()
            .zip(next.iter())
            .for_each(|(value, &new)| *value = whole.of(*value, new, 1.0));
    }
    STEPS
}

/// One restart of BiCGSTAB (van der Vorst, 1992) on the system divided by its exit rates.
fn bicgstab(chain: &dyn Generator, system: &System, exits: &[f64], x: &mut [f64]) -> u64 {
    const RESTART: usize = 40;
    let dot = |a: &[f64], b: &[f64]| system.ranks().sum(dot(a, b));
    let discounted = Coefficients {
        exit: 1.0 + system.discount,
        ..Coefficients::GENERATOR
    };
    let mut products = 0;
    let mut apply = |sign: f64, source: RightHandSide, vector: &[f64], result: &mut [f64]| {
        chain.multiply(system.direction, discounted, source, vector, result);
        result
            .iter_mut()
            .zip(exits)
            .for_each(|(value, exit)| *value *= sign / exit);
        products += 1;
    };
    let [mut residual, mut image, mut second_image, mut correction] =
        [(); 4].map(|()| Vector::zeros(x.len()));
    apply(1.0, system.source, x, &mut residual);
    let (shadow, mut search) = (Vector::copied(&residual), Vector::copied(&residual));
    let start = dot(&residual, &residual);
    let mut rho = start;
    for _ in 0..RESTART {
        apply(-1.0, RightHandSide::None, &search, &mut image);
        let alpha = rho / dot(&shadow, &image);
        if !alpha.is_normal() {
            break;
        }
        add_scaled(&mut correction, alpha, &search);
        add_scaled(&mut residual, -alpha, &image);
        apply(-1.0, RightHandSide::None, &residual, &mut second_image);
        let omega = dot(&second_image, &residual) / dot(&second_image, &second_image);
        if !omega.is_normal() || dot(&residual, &residual) < 1e-12 * start {
            break;
        }
        add_scaled(&mut correction, omega, &residual);
        add_scaled(&mut residual, -omega, &second_image);
        let previous = std::mem::replace(&mut rho, dot(&shadow, &residual));
        let beta = rho / previous * alpha / omega;
        for ((search, residual), image) in search.iter_mut().zip(residual.iter()).zip(image.iter())
        {
            *search = residual + beta * (*search - omega * image);
        }
    }
    // Near a breakdown the residual grows, and the steps are better forgotten.
    if dot(&residual, &residual) < start {
        for (value, change) in x.iter_mut().zip(correction.iter()) {
            *value = (*value + change).max(1e-3 * *value);
        }
    }
    products
}
