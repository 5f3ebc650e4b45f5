//! What the floor under the entries adds to them.
//!
//! Holding an entry at the floor is a tiny source in that state. It stays tiny unless the chain
//! lingers among such states, as in a well that lies below the range of a double. So it is enough
//! to show that from each of them the chain reaches a larger entry, or leaves, with a chance that
//! is not absurdly small. Backward sweeps bound that chance from below, and need not converge.

use kronmark_kronecker::{Direction, Relaxation, RightHandSide, Vector};
use rayon::prelude::*;

use super::lower_bounds::LowerBounds;
use crate::error::Result;
use crate::solve::backend::{CHUNK, Precision, ROUNDING, System, relax};
use crate::solve::driver::Driver;

/// The jumps that the chain may be expected to take before it gets away.
const MOST_JUMPS: f64 = 1e22;
/// The sweeps between two looks.
const SWEEPS: u64 = 4;
/// It is given up after so many looks in which no further state got away.
const PATIENCE: usize = 8;

/// The share of an entry that the floor and underflow may explain, given the `slowest` exit rate.
fn unresolved<T: Precision>(slowest: f64) -> f64 {
    T::RESOLUTION.get() + T::UNDERFLOW / slowest
}

/// Whether the floor is lost in the rounding of entries of these `sizes`.
pub(super) fn is_far<T: Precision>(system: &System, sizes: &LowerBounds, slowest: f64) -> bool {
    // A way out of n states takes fewer than 2^(2100 n) jumps, which extended numbers cannot feel.
    let least = sizes.least::<T>(system.chain.states()).get();
    let unresolved = unresolved::<T>(slowest);
    unresolved == 0.0 || !system.ranks().any(ROUNDING * least < unresolved)
}

/// A bound on the sum of what the floor adds, given the `sizes` of the entries and the range of the
/// `exits`. `None` if none is found.
pub(super) fn influence<T: Precision>(
    system: &System,
    sizes: &LowerBounds,
    [slowest, fastest]: [f64; 2],
    driver: &mut Driver,
) -> Result<Option<f64>> {
    let (chain, ranks) = (system.chain, system.ranks());
    let states = chain.all_states() as f64;
    if is_far::<T>(system, sizes, slowest) {
        return Ok(Some(0.0));
    }
    let influence = MOST_JUMPS * 2.0 * unresolved::<T>(slowest) * states * (fastest / slowest);
    let bytes = 3.0 * size_of::<f64>() as f64 * states / ranks.count() as f64;
    (driver.options.watch).afford(bytes, || "the proof for the smallest entries".into())?;
    let is_large = |state| ROUNDING * sizes.at::<T>(state).get() >= influence;
    let are_large: Vec<_> = (0..chain.states()).into_par_iter().map(is_large).collect();
    let gets_away = driver.without_saving(|driver| gets_away(system, &are_large, driver))?;
    Ok(gets_away.then_some(influence))
}

/// Whether from every state the chain reaches one of the `targets`, or leaves, within
/// [`MOST_JUMPS`] on average.
fn gets_away(system: &System, targets: &[bool], driver: &mut Driver) -> Result<bool> {
    let chain = system.chain;
    let leaks = (!system.closed).then(|| {
        let mut leaks = Vector::zeros(targets.len());
        chain.leak_rates(&mut leaks);
        leaks
    });
    let source = leaks
        .as_deref()
        .map_or(RightHandSide::None, RightHandSide::Dense);
    let plain = Relaxation {
        floor: MOST_JUMPS.powi(-3),
        ..Relaxation::by(1.0)
    };
    let mut chances = Vector::zeros(targets.len());
    let (mut sweeps, mut fewest, mut idle) = (0, f64::INFINITY, 0);
    while idle < PATIENCE {
        // A sweep looks ahead by at most one jump for each state. The 2 is for rounding.
        let needed = 2.0 * (sweeps + 1) as f64 * chain.all_states() as f64 / MOST_JUMPS;
        let pin = |(chances, targets): (&mut [f64], &[bool])| {
            for (chance, &is_target) in chances.iter_mut().zip(targets) {
                *chance = if is_target { 1.0 } else { *chance };
            }
            chances.len() - chances.iter().filter(|&&chance| chance >= needed).count()
        };
        let chunks = chances.par_chunks_mut(CHUNK).zip(targets.par_chunks(CHUNK));
        let left = system.ranks().sum(chunks.map(pin).sum::<usize>() as f64);
        if left == 0.0 {
            return Ok(true);
        }
        (fewest, idle) = if left < fewest {
            (left, 0)
        } else {
            (fewest, idle + 1)
        };
        relax(
            chain,
            Direction::Backward,
            plain,
            source,
            SWEEPS,
            &mut chances,
        );
        sweeps += SWEEPS;
        driver.spend(SWEEPS, f64::INFINITY)?;
    }
    Ok(false)
}
