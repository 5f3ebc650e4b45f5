//! A proof from several references, one in each well.
//!
//! With a leak added at each of them the chain has no wells, so the solution for a unit source at
//! each is proved from one reference. The true solution is a mix of those, in which each source
//! gives back what its leak takes. The weights solve the tiny chain between the references. That is
//! eliminated without subtraction, so its solution keeps their relative errors (O'Cinneide, 1993).

use kronmark_kronecker::{Direction, OUTSIDE, RightHandSide, Vector};

use super::balance::Listed;
use super::elimination::Factors;
use super::prover::{Aim, Attempt, MethodFailure, Proof, ProofPhase, Prover, Verdict};
use crate::chain::Generator;
use crate::error::Result;
use crate::solve::backend::{Precision, ROUNDING, System, total};
use crate::solve::certify::{Bound, normalise};
use crate::watch::Watch;

/// Each costs a solve, and a chain with more has time scales without number rather than wells.
const MOST_REFERENCES: usize = 12;

/// A proved solution on the chain with the added leaks.
struct LeakySolution<T> {
    x: Vec<T>,
    bound: Bound,
}

/// Overwrites the rough solution `x` with a proved one. The references of the proof are extended as
/// far as needed. `None` if that would take too many.
pub(super) fn prove<T: Precision>(
    prover: &mut Prover<T>,
    system: &System,
    x: &mut [T],
    aim: Aim,
) -> Attempt<Option<Bound>> {
    let [mut exits, mut own_leaks] = [(); 2].map(|()| Vector::zeros(x.len()));
    system.chain.exit_rates(&mut exits);
    system.chain.leak_rates(&mut own_leaks);
    while prover.proof.references.len() <= MOST_REFERENCES {
        let leaks = prover
            .proof
            .references
            .iter()
            .map(|&state| (state, exits[state]));
        let leaks = Vec::from_iter(leaks);
        let mut sources = Vec::from_iter(leaks.iter().map(|it| RightHandSide::Point(it.0, 1.0)));
        sources.extend(system.has_dense_source().then_some(system.source));
        if system.direction == Direction::Backward {
            sources.push(RightHandSide::Dense(&own_leaks));
        }
        let bytes = ((sources.len() + 3) * size_of_val(x)) as f64;
        let watch = &prover.driver.options.watch;
        watch.afford(bytes, || "a proof from several references".into())?;

        let chain = system.entrywise().with_leaks(&leaks);
        let leaky = System {
            chain: &*chain,
            closed: false,
            leaks: &leaks,
            roundings: system.roundings + 1,
            ..*system
        };
        match solve_each(prover, &leaky, &sources, x, aim)? {
            Ok(columns) => {
                let fastest = exits.iter().copied().fold(0.0, f64::max);
                return Ok(Some(mix(system, &leaks, &columns, fastest, x, watch)?));
            }
            Err(Some(remote)) if !prover.proof.references.contains(&remote) => {
                prover.proof.references.push(remote);
            }
            Err(_) => break,
        }
    }
    Ok(None)
}

/// How many times the error of a column counts in the mix. An entry of that is a ratio of sums of
/// products, with one factor from each reference. Forward, those of one reference share a column.
fn magnification(system: &System, columns: usize) -> f64 {
    match system.direction {
        Direction::Forward => columns as f64,
        Direction::Backward => 2.0 * columns as f64,
    }
}

/// A column for each of `sources`, or else a state that is too far from every reference.
fn solve_each<T: Precision>(
    prover: &mut Prover<T>,
    leaky: &System,
    sources: &[RightHandSide],
    start: &[T],
    aim: Aim,
) -> Attempt<std::result::Result<Vec<LeakySolution<T>>, Option<usize>>> {
    let share = 0.95 / magnification(leaky, sources.len());
    let aim = Aim {
        tolerance: share * aim.tolerance,
        provable: share * aim.provable,
    };
    let mut method = (prover.method.for_chain(leaky.entrywise())).ok_or(MethodFailure::Unproved)?;
    let (mut columns, mut proof) = (Vec::new(), Proof::default());
    for &source in sources {
        // A smaller discount that has served one column is likely to serve the next.
        proof.phase = ProofPhase::Guessing;
        let mut part = Prover {
            method: &mut *method,
            stage: prover.stage,
            proof: &mut proof,
            driver: prover.driver,
            save: None,
        };
        let mut x = start.to_vec();
        match part.prove(&System { source, ..*leaky }, &mut x, aim)? {
            Verdict::Bounded(bound) => columns.push(LeakySolution { x, bound }),
            Verdict::Remote(state) => return Ok(Err(state)),
        }
    }
    Ok(Ok(columns))
}

/// The chain between the references, what enters each of them, and the most roundings in a rate.
fn between<T: Precision>(
    system: &System,
    leaks: &[(usize, f64)],
    columns: &[LeakySolution<T>],
) -> (Listed<T>, Vec<T>, usize) {
    let (own, rest) = columns.split_at(leaks.len());
    let (mut moves, mut sources, mut roundings) = (Vec::new(), Vec::new(), 1);
    for (from, (&(state, rate), column)) in (0..).zip(leaks.iter().zip(own)) {
        let others = (0..).zip(leaks.iter().zip(own)).filter(|it| it.0 != from);
        moves.extend(others.map(|(to, (&(target, rate), theirs))| {
            let entry = match system.direction {
                Direction::Forward => column.x[target],
                Direction::Backward => theirs.x[state],
            };
            (from, to, T::of(rate) * entry)
        }));
        let (leak, source) = match (system.direction, rest) {
            (Direction::Backward, [earned, left]) => (left.x[state], earned.x[state]),
            _ => {
                let (leak, more) = leakage(system.chain, &column.x);
                roundings = roundings.max(more + system.roundings);
                let source = rest.first().map(|entered| T::of(rate) * entered.x[state]);
                (leak, source.unwrap_or(T::of(system.source.at(state))))
            }
        };
        moves.push((from, OUTSIDE, leak));
        sources.push(source);
    }
    let states = leaks.len();
    (Listed { states, moves }, sources, roundings)
}

/// A leak of zero has no rounding.
fn leakage<T: Precision>(chain: &dyn Generator, x: &[T]) -> (T, usize) {
    let (leak, roundings) = T::leakage(chain, x);
    (leak, if leak > T::default() { roundings } else { 0 })
}

/// Overwrites `x` with the solution of `system`. No exit rate is above `fastest`.
fn mix<T: Precision>(
    system: &System,
    leaks: &[(usize, f64)],
    columns: &[LeakySolution<T>],
    fastest: f64,
    x: &mut [T],
    watch: &Watch,
) -> Result<Bound> {
    let (mut chain, sources, roundings) = between(system, leaks, columns);
    let solve = |chain: &Listed<T>, closed, source: &dyn Fn(usize) -> T| -> Result<_> {
        let factors = Factors::new(chain, closed, None, f64::INFINITY, watch)?;
        let (factors, mut solution) = (factors.expect("it has no budget"), sources.clone());
        factors.solve(system.direction, source, &mut solution);
        Ok((solution, factors.error_bound(roundings)))
    };
    let (amounts, rounding) = solve(&chain, system.closed, &|at| sources[at])?;
    let gain = |at: usize| match system.direction {
        Direction::Forward => T::of(1.0),
        Direction::Backward => T::of(leaks[at].1),
    };
    match system.has_dense_source() {
        true => x.copy_from_slice(&columns[leaks.len()].x),
        false => x.fill(T::default()),
    }
    for (at, (&amount, column)) in amounts.iter().zip(columns).enumerate() {
        let weight = amount * gain(at);
        (x.iter_mut().zip(&column.x)).for_each(|(sum, &entry)| *sum += weight * entry);
    }
    let (factor, of_the_sum) = match system.closed {
        true => normalise(system, x),
        false => (1.0, 0.0),
    };

    // The absolute errors of the columns are stray sources in the chain between the references.
    if system.closed {
        let heavier = |a: usize, b: usize| if amounts[b] > amounts[a] { b } else { a };
        let heaviest = (0..leaks.len()).reduce(heavier).unwrap_or(0);
        chain.moves.push((heaviest as u32, OUTSIDE, T::of(1.0)));
    }
    let (visits, _) = solve(&chain, false, &|_| T::of(1.0))?;
    let response = |at: usize| visits[at] * gain(at) * total(&columns[at].x);
    let response = total(&Vec::from_iter((0..leaks.len()).map(response)));
    let stray = T::of(4.0 * columns.len() as f64 * fastest) * response + T::of(2.0);
    let absolute = columns
        .iter()
        .map(|it| it.bound.absolute)
        .fold(0.0, f64::max);
    let absolute = (T::of(absolute * factor) * stray * (total(&amounts) + T::of(1.0))).get();

    let worst = columns
        .iter()
        .map(|it| it.bound.relative)
        .fold(0.0, f64::max);
    let of_the_mix = ROUNDING * 4.0 * columns.len() as f64;
    let logarithm =
        magnification(system, columns.len()) * worst + rounding + of_the_sum + of_the_mix;
    Ok(Bound {
        relative: logarithm.exp_m1() + if system.closed { absolute } else { 0.0 },
        absolute,
    })
}
