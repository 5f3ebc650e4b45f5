//! The textbook iterations, for users who ask for them and as a check on the default.

use kronmark_kronecker::{Coefficients, Direction, Relaxation, RightHandSide, Vector};
use rayon::prelude::*;

use super::{CHUNK, System, add_scaled, dot};
use crate::chain::{Entrywise, Generator};
use crate::options::Solver;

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

/// Some iterations of `solver`. Returns how many sweeps or products they took.
pub(super) fn cycle(
    solver: Solver,
    relaxation: Option<f64>,
    chain: &dyn Generator,
    system: &System,
    x: &mut [f64],
) -> u64 {
    match chain.entrywise().filter(|_| !only_multiplies(solver)) {
        Some(chain) => by_sweeps(solver, relaxation, chain, system, x),
        None => by_products(solver, relaxation, chain, system, x),
    }
}

/// Makes `steps` sweeps, or steps of Jacobi if `chain` only multiplies.
pub(super) fn relax(
    chain: &dyn Generator,
    direction: Direction,
    relax: Relaxation,
    source: RightHandSide,
    steps: u64,
    x: &mut [f64],
) {
    match chain.entrywise() {
        Some(chain) => (0..steps).for_each(|_| chain.sweep(direction, relax, source, x)),
        None => Jacobi::new(chain).steps(direction, |_| relax, source, steps, x),
    }
}

struct Jacobi<'a> {
    chain: &'a dyn Generator,
    exits: Vector,
}

impl<'a> Jacobi<'a> {
    fn new(chain: &'a dyn Generator) -> Self {
        let mut exits = Vector::zeros(chain.states());
        chain.exit_rates(&mut exits);
        Self { chain, exits }
    }

    /// `relax` gives the update of a state from its exit rate.
    fn steps(
        &self,
        direction: Direction,
        relax: impl Fn(f64) -> Relaxation + Sync,
        source: RightHandSide,
        steps: u64,
        x: &mut [f64],
    ) {
        let mut inflows = Vector::zeros(x.len());
        for _ in 0..steps {
            self.chain
                .multiply(direction, Coefficients::INFLOW, source, x, &mut inflows);
            let entries = (&mut *x, &*inflows, &*self.exits).into_par_iter();
            entries
                .with_min_len(CHUNK)
                .for_each(|(value, &inflow, &exit)| {
                    *value = relax(exit).of(*value, inflow, exit);
                });
        }
    }
}

fn by_products(
    solver: Solver,
    relaxation: Option<f64>,
    chain: &dyn Generator,
    system: &System,
    x: &mut [f64],
) -> u64 {
    let jacobi = Jacobi::new(chain);
    let products = match solver {
        Solver::Bicgstab => bicgstab(chain, system, &jacobi.exits, x),
        _ => 0,
    };
    // The power method is Jacobi with one exit rate for all states, the rest being a loop. After
    // BiCGSTAB, Jacobi gives the small entries the relative accuracy that a Krylov method ignores.
    let uniform = (solver == Solver::Power).then(|| {
        1.05 * system
            .ranks
            .greatest(jacobi.exits.iter().copied().fold(0.0, f64::max))
    });
    let damping = relaxation.unwrap_or(JACOBI_DAMPING);
    let relax = |exit: f64| system.relax(uniform.map_or(damping, |rate| exit / rate));
    jacobi.steps(system.direction, relax, system.source, STEPS, x);
    products + STEPS
}

fn by_sweeps(
    solver: Solver,
    relaxation: Option<f64>,
    chain: &dyn Entrywise,
    system: &System,
    x: &mut [f64],
) -> u64 {
    if solver == Solver::GaussSeidel {
        let relax = system.relax(relaxation.unwrap_or(SWEEP_DAMPING));
        (0..STEPS).for_each(|_| chain.sweep(system.direction, relax, system.source, x));
        return STEPS;
    }
    let within_groups = Relaxation {
        repeats: 4,
        ..system.relax(SWEEP_DAMPING)
    };
    // Repeats undo the damping within a group, so the whole step is damped too.
    let whole = system.relax(relaxation.unwrap_or(JACOBI_DAMPING));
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
    let dot = |a: &[f64], b: &[f64]| system.ranks.sum(dot(a, b));
    let mut products = 0;
    let mut apply = |sign: f64, source: RightHandSide, vector: &[f64], result: &mut [f64]| {
        chain.multiply(
            system.direction,
            Coefficients::GENERATOR,
            source,
            vector,
            result,
        );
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
