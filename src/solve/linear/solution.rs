//! From one method to a solution and its accuracy: proved if rounding allows it, and otherwise
//! confirmed by a second solve.

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::prover::{Aim, Attempt, MethodFailure, Proof, ProofPhase, Prover, Stop, Verdict};
use super::references;
use crate::error::Error;
use crate::solve::backend::{CHUNK, Number, Precision, ROUNDING, System, log_change};
use crate::solve::certify::{Bound, normalise};

/// The errors of a solution. The relative ones hold for every entry, and in a closed chain also for
/// the ratio of any two.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    /// The relative error that is believed. It is `bound`, unless rounding has defeated the proof.
    pub error: f64,
    /// The relative error that is proved. It may be infinite.
    pub bound: f64,
    /// The most that the entries are off by besides: forward all together, and backward each.
    pub absolute: f64,
}

impl Accuracy {
    pub const UNKNOWN: Self = Self::estimated(f64::INFINITY);

    pub(super) const fn estimated(error: f64) -> Self {
        Self {
            error,
            bound: f64::INFINITY,
            absolute: 0.0,
        }
    }

    pub(super) const fn proved(Bound { relative, absolute }: Bound) -> Self {
        Self {
            error: relative,
            bound: relative,
            absolute,
        }
    }
}

/// Solves `system` to `tolerance`, or as near to that as rounding allows.
pub(super) fn prove<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &mut [T],
    tolerance: f64,
) -> Attempt<Accuracy> {
    /// Ordinary tolerances are worth further references.
    const PROVABLE: f64 = 2e-7;
    let aim = Aim {
        // The rest is for the rounding of the last sum.
        tolerance: 0.98 * tolerance,
        provable: tolerance.max(PROVABLE),
    };
    let factors = prover.method.factors();
    let direct = factors.map(|it| (it.error_bound(system.roundings), it.estimated_error()));
    let (bound, least) = match direct {
        Some((bound, estimate)) => (
            unsaved(prover, |prover| {
                by_elimination(prover, system, x, bound, aim)
            })?,
            estimate,
        ),
        None => (by_iteration(prover, system, x, aim)?, 0.0),
    };
    if bound.relative <= tolerance {
        return Ok(Accuracy::proved(bound));
    }
    let estimate = unsaved(prover, |prover| {
        second_solve(prover, system, x, bound, tolerance)
    })?;
    Ok(Accuracy {
        error: estimate.max(least).min(bound.relative),
        ..Accuracy::proved(bound)
    })
}

/// The `bound` of an elimination grows with its factors, and that of a certificate does not.
fn by_elimination<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &mut [T],
    bound: f64,
    aim: Aim,
) -> Attempt<Bound> {
    if bound > aim.tolerance {
        match prover.prove(system, x, aim) {
            Ok(Verdict::Bounded(certified)) if certified.relative < bound => return Ok(certified),
            Err(Stop::Error(error)) => return Err(error.into()),
            _ => {}
        }
    }
    prover.run(system, x, false, &|_| true)?;
    Ok(Bound {
        relative: bound + ROUNDING,
        absolute: x.len() as f64 * f64::MIN_POSITIVE,
    })
}

fn by_iteration<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &mut [T],
    aim: Aim,
) -> Attempt<Bound> {
    let remote = match prover.prove(system, x, aim)? {
        Verdict::Bounded(bound) => return Ok(bound),
        Verdict::Remote(state) => state,
    };
    if system.ranks().are_several() {
        return Err(Error::unspreadable("a proof from several references").into());
    }
    let Proof {
        references, phase, ..
    } = &mut *prover.proof;
    if let (ProofPhase::Certified(certificate), true) = (phase, references.is_empty()) {
        references.extend(certificate.reference.state().into_iter().chain(remote));
        references.dedup();
    }
    if system.chain.entrywise().is_some()
        && !references.is_empty()
        && let Some(bound) = unsaved(prover, |prover| references::prove(prover, system, x, aim))?
    {
        return Ok(bound);
    }
    if !prover.stage.resolves_slow_modes() {
        return Err(MethodFailure::Unproved.into());
    }
    prover.driver.loss = None;
    prover.run(system, x, false, &|it| it.error <= aim.tolerance / 100.0)?;
    prover.bound(system, x)
}

/// Does `work` on other vectors than the one that a checkpoint holds.
fn unsaved<T: Precision, R>(
    prover: &mut Prover<T>,
    work: impl FnOnce(&mut Prover<T>) -> Attempt<R>,
) -> Attempt<R> {
    prover.driver.without_saving(|driver| {
        work(&mut Prover {
            method: prover.method,
            stage: prover.stage,
            proof: prover.proof,
            driver,
            save: None,
        })
    })
}

/// Estimates the error of `x`, which has this `bound`, by how far a solve from another start differs
/// from it in any single entry.
fn second_solve<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &[T],
    bound: Bound,
    tolerance: f64,
) -> Attempt<f64> {
    /// Rounding makes two solves differ by up to this, which no other method would mend.
    const ROUNDED: f64 = 1e-12;
    let options = prover.driver.options;
    let bytes = 2.0 * size_of::<T>() as f64 * system.chain.all_states() as f64;
    let share = bytes / system.ranks().count() as f64;
    options.watch.afford(share, || "a second solve".into())?;
    let mut other = x.to_vec();
    perturb(&mut other);
    prover.method.vary(system, options)?;
    prover.driver.loss = None;
    prover.run(system, &mut other, true, &|it| {
        it.error <= tolerance / 100.0
    })?;
    if system.closed {
        normalise(system, &mut other);
    }
    let unresolved = T::of(bound.absolute / tolerance);
    let error = 2.0 * system.ranks().greatest(disagreement(x, &other, unresolved));
    match error <= tolerance.max(ROUNDED) || prover.method.factors().is_some() {
        true => Ok(error + 8.0 * ROUNDING),
        false => Err(MethodFailure::Unproved.into()),
    }
}

/// Multiplies the entries by factors from 1 to 2. Half of that is random, which shifts the weight of
/// a small trap, and half grows along the vector, which shifts that of a large well.
pub(in crate::solve) fn perturb<T: Number>(x: &mut [T]) {
    let len = x.len() as f64;
    let entries = x.par_iter_mut().with_min_len(CHUNK).enumerate();
    entries.for_each(|(state, entry)| {
        let random = xxh3_64(&(state as u64).to_le_bytes()) as f64 / u64::MAX as f64;
        *entry = *entry * T::of(1.0 + (random + state as f64 / len) / 2.0);
    });
}

/// The greatest relative difference of two entries, or a NaN. Each counts as at least `least`.
pub(in crate::solve) fn disagreement<T: Number>(a: &[T], b: &[T], least: T) -> f64 {
    let pairs = a.par_iter().zip(b).with_min_len(CHUNK);
    let differences = pairs.map(|(a, b)| log_change(a.at_least(least), b.at_least(least)).abs());
    differences.reduce(|| 0.0, |a, b| if a > b || a.is_nan() { a } else { b })
}

/// Solves `system` until its changes put the error within `tolerance`, which proves nothing. Unless
/// the method `is_vetted` for this chain, it must first find a strict subsolution: it cannot, if
/// there is a mode that it does not move.
pub(super) fn estimate<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &mut [T],
    tolerance: f64,
    is_vetted: bool,
) -> Attempt<Accuracy> {
    if let Some(factors) = prover.method.factors() {
        factors.solve(system.direction, |state| T::of(system.source.at(state)), x);
        return Ok(Accuracy::estimated(factors.estimated_error()));
    }
    if !is_vetted {
        prover.certify(system, x, 1.0)?;
        prover.driver.forget_rate();
    }
    let (_, progress) = prover.run(system, x, !is_vetted, &|it| it.error <= tolerance)?;
    if system.closed {
        normalise(system, x);
    }
    // Once it has settled, its changes are noise, which does not add up.
    let error = match progress.error <= tolerance {
        true => progress.error,
        false => 2.0 * progress.last.change,
    };
    Ok(Accuracy::estimated(error + 8.0 * ROUNDING))
}
