//! The probability of every marking.

use std::sync::Arc;

use kronmark_kronecker::{
    Coefficients, Direction, Function, Layout, Operator, Ranks, RightHandSide, Vector,
};
use kronmark_mdd::Node;

use super::accuracy::SMALLEST_VALUE;
use super::ctmc::{Ctmc, indices};
use super::linear::{self, LinearSystem};
use super::log::Log;
use super::over_time::tangible_chain;
use super::regenerative;
use crate::error::{Error, Result};
use crate::model::EventId;
use crate::options::{Options, Solver, check_time};
use crate::solve::Readout;
use crate::solve::evolution::Propagation;
use crate::solve::{NEGLIGIBLE, dot};

type Visitor<'a> = dyn FnMut(&[i64], f64) -> Result<()> + 'a;

/// Visits each tangible marking with its probability at `time`, or in the long run.
pub(super) fn visit_markings(
    ctmc: &mut Ctmc,
    time: Option<f64>,
    options: &Options,
    visit: &mut Visitor,
) -> Result<()> {
    match time {
        Some(_) => ctmc.require_markovian()?,
        None => ctmc.require_timed()?,
    }
    regenerative::require_one_delay_at_a_time(ctmc, ctmc.all())?;
    let options = &Options {
        bounds: false,
        sensitivity: false,
        conditioning: false,
        ..options.clone()
    };
    let all = ctmc.all();
    let is_irreducible = time.is_none() && !ctmc.has_delays() && ctmc.classes()?.closed == [all];
    let vectors = if is_irreducible {
        linear::vectors(options) + usize::from(ctmc.has_immediate_events())
    } else {
        8
    };
    ctmc.afford(all, vectors)?;
    let layout = ctmc.layout(all)?;
    let tangible = ctmc.tangible_in(&layout)?;
    let tangible = tangible.as_deref();

    if is_irreducible {
        let system = stationary(ctmc, all, options)?;
        let total = tangible.map_or(1.0, |tangible| dot(&system.x, tangible));
        let probabilities = system.x.iter().map(|share| share / total);
        visit_tangible(ctmc, &layout, tangible, probabilities, visit)?;
        system.finish(ctmc, options, &mut Log::default());
        return Ok(());
    }
    let probabilities = match time {
        Some(time) => at_time(ctmc, check_time(time)?, options)?,
        None => in_the_limit(ctmc, &layout, tangible, options)?,
    };
    visit_tangible(
        ctmc,
        &layout,
        tangible,
        probabilities.iter().copied(),
        visit,
    )
}

fn visit_tangible(
    ctmc: &mut Ctmc,
    layout: &Layout,
    tangible: Option<&[f64]>,
    probabilities: impl Iterator<Item = f64>,
    visit: &mut Visitor,
) -> Result<()> {
    let halves = ctmc.halves()?;
    let mut marking = ctmc.model.initial_marking();
    for (index, (pair, probability)) in layout.pairs().zip(probabilities).enumerate() {
        if tangible.is_none_or(|all| all[index] != 0.0) {
            ctmc.watch.check()?;
            halves.decode(&pair, &mut marking);
            let is_negligible = probability < SMALLEST_VALUE;
            visit(&marking, if is_negligible { 0.0 } else { probability })?;
        }
    }
    Ok(())
}

fn at_time(ctmc: &mut Ctmc, time: f64, options: &Options) -> Result<Vector> {
    if !matches!(options.solver, Solver::Auto | Solver::Uniformization) {
        return Err(Error::usage(
            "a whole distribution over time is computed by `uniformization` only",
        ));
    }
    let subchain = ctmc.subchain(ctmc.all(), options)?;
    let propagation = Propagation {
        chain: &tangible_chain(ctmc, &subchain)?,
        time,
        absolute: NEGLIGIBLE,
        options,
    };
    Ok(propagation
        .distribution(ctmc.start_in(&subchain.layout)?)?
        .values)
}

/// What convergence is judged on: every entry of a small vector, and in a large one the greatest
/// and the least of each run of entries, so that no copy of it is held.
fn extreme_entries(x: &[f64]) -> Vec<f64> {
    const RUNS: usize = 1 << 15;
    let extremes = |run: &[f64]| {
        let entries = run.iter().copied();
        [
            entries.clone().fold(0.0, f64::max),
            entries.fold(f64::INFINITY, f64::min),
        ]
    };
    x.chunks(x.len().div_ceil(RUNS))
        .flat_map(extremes)
        .collect()
}

/// It goes on from the vector that the last question has left, if that is for `class`.
fn stationary(ctmc: &mut Ctmc, class: Node, options: &Options) -> Result<LinearSystem> {
    let mut system = LinearSystem::stationary(ctmc, class, Ranks::alone(), options)?;
    system.solve(Readout::Values(&extreme_entries), options.tolerance / 3.0)?;
    Ok(system)
}

/// The time in each marking of a closed class, or of a set until it is left. With delays, also how
/// often one fires there.
fn occupancy(
    ctmc: &mut Ctmc,
    set: Node,
    is_closed: bool,
    options: &Options,
) -> Result<(Arc<Layout>, Vector, Option<Vector>)> {
    let tolerance = options.tolerance / 3.0;
    if ctmc.has_delays() {
        let (layout, times, firings) =
            regenerative::occupancy(ctmc, (set, is_closed), &extreme_entries, tolerance, options)?;
        return Ok((layout, times, Some(firings)));
    }
    let mut system = match is_closed {
        true => LinearSystem::stationary(ctmc, set, Ranks::alone(), options)?,
        false => LinearSystem::until_exit(ctmc, set, Ranks::alone(), options)?,
    };
    system.solve(Readout::Values(&extreme_entries), tolerance)?;
    Ok((system.layout, system.x, None))
}

/// The long-run distribution of a reducible chain, or of a net with delays.
fn in_the_limit(
    ctmc: &mut Ctmc,
    whole: &Arc<Layout>,
    tangible: Option<&[f64]>,
    options: &Options,
) -> Result<Vector> {
    let classes = ctmc.classes()?;
    let mut probabilities = first_entries(ctmc, whole, classes.transient, options)?;
    for class in classes.closed {
        let (layout, shares, _) = occupancy(ctmc, class, true, options)?;
        let states = || indices(&layout, whole).zip(&*shares);
        let entered: f64 = states().map(|(index, _)| probabilities[index]).sum();
        let timed: f64 = states()
            .map(|(index, share)| share * tangible.map_or(1.0, |tangible| tangible[index]))
            .sum();
        for (index, share) in states() {
            probabilities[index] = entered * share / timed;
        }
    }
    Ok(probabilities)
}

/// The chance that each marking is the first to be visited outside `transient`.
fn first_entries(
    ctmc: &mut Ctmc,
    whole: &Arc<Layout>,
    transient: Node,
    options: &Options,
) -> Result<Vector> {
    let mut chances = Vector::zeros(whole.states());
    if transient == Node::EMPTY {
        chances[ctmc.start_in(whole)?] = 1.0;
        return Ok(chances);
    }
    let (layout, times, firings) = occupancy(ctmc, transient, false, options)?;
    let mut add_inflow = |moves: Operator, amounts: &[f64]| {
        let [mut spread, mut inflow] = [(); 2].map(|()| Vector::zeros(whole.states()));
        for (index, &amount) in indices(&layout, whole).zip(amounts) {
            spread[index] = amount;
        }
        let (mix, so_far) = (Coefficients::INFLOW, RightHandSide::Dense(&chances));
        moves.multiply(Direction::Forward, mix, so_far, &spread, &mut inflow);
        chances = inflow;
    };
    add_inflow(ctmc.operator(whole)?, &times);
    if let Some(firings) = firings {
        let model = ctmc.model.clone();
        let is_delayed = |id: &EventId| model.events[id.index()].is_delayed();
        let moves = ctmc.rates_of(&Vec::from_iter(model.event_ids().filter(is_delayed)))?;
        add_inflow(Operator::new(whole, &moves, &Function::default()), &firings);
    }
    for index in indices(&layout, whole) {
        chances[index] = 0.0;
    }
    Ok(chances)
}
