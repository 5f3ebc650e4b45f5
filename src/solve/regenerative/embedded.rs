//! A small process, by its embedded chain: the state at one regeneration after another. That chain
//! is found row by row and eliminated, so nothing is subtracted and stiffness does not matter.

use kronmark_kronecker::{OUTSIDE, RightHandSide, Vector};

use super::process::Process;
use super::{ProcessAccuracy, out_of_range};
use crate::chain::Sparse;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::backend::{ROUNDING, dot, likeliest, sum};
use crate::solve::linear::{ChainKind, Equations, leaks};

/// A chance that is added to each row, to the next state or else out of the set. It keeps the chain
/// connected where chances underflow, and where a state is only ever entered while a delay runs.
const LINK: f64 = 1e-280;
/// The most that underflow and the links change a row by.
const BLUR: f64 = 1e-265;

type Chance = (u32, u32, f64);

/// The time in each state, the firings of delays there, and how accurate they are.
pub(super) fn solve(
    process: &mut Process,
    options: &Options,
) -> Result<(Vector, Vector, ProcessAccuracy)> {
    process.prepare(|states| states + 1, options)?;
    let states: Vec<_> = process.tangible_states().collect();
    let [mut regenerations, mut times] = [(); 2].map(|()| Vector::zeros(process.states()));
    let mut accuracy = ProcessAccuracy {
        relative: process.rounding() + 4.0 * ROUNDING * states.len() as f64,
        underflow: 0.0,
    };
    if !states.is_empty() {
        let first = process.regenerations(&mut times, &regenerations, process.source())?;
        let first: Vec<_> = states.iter().map(|&state| first[state]).collect();
        let moves = moves(process, &states, options)?;
        let closed = process.kind.closed;
        let (counts, error) = eliminate(moves.clone(), closed, &first, options)?;
        for (&state, &count) in states.iter().zip(&counts) {
            regenerations[state] = count;
        }
        accuracy.relative += error;
        accuracy.underflow = BLUR * longest_way(moves, closed, &counts, options)?;
    }
    let (mut times, mut firings) = process.sojourns(&regenerations)?;
    process.regenerations(&mut times, &firings, process.source())?;
    let total = sum(&times);
    if !total.is_normal() {
        return Err(out_of_range());
    }
    if process.kind.closed {
        let entries = times.iter_mut().chain(&mut *firings);
        entries.for_each(|entry| *entry /= total);
    }
    Ok((times, firings, accuracy))
}

/// The chances between different `states`, which are numbered in their order.
fn moves(process: &Process, states: &[usize], options: &Options) -> Result<Vec<Chance>> {
    let leaks = leaks(&*process.chain.generator);
    let count = states.len() as u32;
    let mut moves = Vec::new();
    for (from, &state) in (0..).zip(states) {
        let mut start = Vector::zeros(process.states());
        start[state] = 1.0;
        let (mut times, firings) = process.sojourns(&start)?;
        let next = process.regenerations(&mut times, &firings, RightHandSide::None)?;
        let fired_out = process.targets.iter().zip(&*firings);
        let fired_out = fired_out.filter_map(|(&to, count)| (to == OUTSIDE).then_some(count));
        let last = match process.kind.closed {
            true => ((from + 1) % count, LINK),
            false => (OUTSIDE, LINK + dot(&times, &leaks) + fired_out.sum::<f64>()),
        };
        let row = (0..).zip(states.iter().map(|&state| next[state]));
        let row = row.chain([last]).filter(|it| it.0 != from && it.1 > 0.0);
        moves.extend(row.map(|(to, chance)| (from, to, chance)));

        let watch = &options.watch;
        let bytes = 2.0 * Sparse::BYTES_PER_MOVE * moves.len() as f64;
        watch.afford(bytes, || "the embedded chain".into())?;
        let done = f64::from(from) / f64::from(count);
        watch.step("solving", from.into(), Some(done))?;
    }
    Ok(moves)
}

/// The visits to each state after the `first` ones, or in a closed chain their shares. And their
/// relative error.
fn eliminate(
    moves: Vec<Chance>,
    closed: bool,
    first: &[f64],
    options: &Options,
) -> Result<(Vec<f64>, f64)> {
    let kind = ChainKind {
        closed,
        storable: true,
        roundings: 0,
    };
    let options = Options {
        solver: Solver::Lu,
        ..options.clone()
    };
    let chain = Box::new(Sparse::from_moves(first.len(), moves));
    let mut visits = vec![1.0; first.len()];
    let source = RightHandSide::Dense(first);
    let mut equations = Equations::new(chain, kind, &options)?;
    let error = equations.estimate(source, &mut visits, options.tolerance)?;
    Ok((visits, error))
}

/// A bound on the mean steps from any state until the chain is left, or if it is closed, until it
/// is in its likeliest state. A change in a row moves the solution by at most so many times itself.
fn longest_way(mut moves: Vec<Chance>, closed: bool, x: &[f64], options: &Options) -> Result<f64> {
    if closed {
        moves.push((likeliest(x) as u32, OUTSIDE, 1.0));
    }
    let (visits, _) = eliminate(moves, false, &vec![1.0; x.len()], options)?;
    Ok(sum(&visits))
}
