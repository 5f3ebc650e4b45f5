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
use crate::solve::transient::Propagation;
use crate::solve::{NEGLIGIBLE, ROUNDING, dot};

type Visitor<'a> = dyn FnMut(&[i64], f64) -> Result<()> + 'a;

/// Visits each tangible marking with its probability at `time`, or in the long run. Returns the
/// relative error that is proved for all of them, if there is one.
pub(super) fn visit_markings(
    ctmc: &mut Ctmc,
    time: Option<f64>,
    options: &Options,
    visit: &mut Visitor,
) -> Result<Option<f64>> {
    match time {
        Some(_) => ctmc.require_markovian()?,
        None => ctmc.require_timed()?,
    }
    regenerative::require_one_delay_at_a_time(ctmc, ctmc.all())?;
    let options = &Options {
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

    let bound = if is_irreducible {
        // It goes on from the vector that the last question has left.
        let system = solve(ctmc, all, true, 0.49 * options.tolerance, options)?;
        let total = tangible.map_or(1.0, |tangible| dot(&system.x, tangible));
        let probabilities = system.x.iter().map(|share| share / total);
        visit_tangible(ctmc, &layout, tangible, probabilities, visit)?;
        let bound = system.accuracy.bound;
        system.finish(ctmc, options, &mut Log::default());
        bound
    } else {
        let (probabilities, bound) = match time {
            Some(time) => at_time(ctmc, check_time(time)?, options)?,
            None => in_the_limit(ctmc, &layout, tangible, options)?,
        };
        let probabilities = probabilities.iter().copied();
        visit_tangible(ctmc, &layout, tangible, probabilities, visit)?;
        bound
    };
    // A probability is a ratio with up to two sums over the states, each mostly in stretches.
    let terms = if is_irreducible {
        layout.states().min(1 << 16)
    } else {
        layout.states()
    };
    let bound = bound + 2.0 * ROUNDING * (terms + 64) as f64;
    Ok((bound <= options.tolerance).then_some(bound))
}

fn visit_tangible(
    ctmc: &mut Ctmc,
    layout: &Layout,
    tangible: Option<&[f64]>,
    probabilities: impl Iterator<Item = f64>,
    visit: &mut Visitor,
) -> Result<()> {
    let halves = ctmc.halves()?;
    let (mut marking, mut decode) = (ctmc.model.initial_marking(), halves.decoder());
    for (index, (pair, probability)) in layout.pairs().zip(probabilities).enumerate() {
        if tangible.is_none_or(|all| all[index] != 0.0) {
            ctmc.watch.check()?;
            decode(&pair, &mut marking);
            let is_negligible = probability < SMALLEST_VALUE;
            visit(&marking, if is_negligible { 0.0 } else { probability })?;
        }
    }
    Ok(())
}

/// With the relative error that is proved.
fn at_time(ctmc: &mut Ctmc, time: f64, options: &Options) -> Result<(Vector, f64)> {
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
    let found = propagation.distribution(ctmc.start_in(&subchain.layout)?)?;
    let bound = if found.is_proved {
        found.relative
    } else {
        f64::INFINITY
    };
    Ok((found.values, bound))
}

/// The solution over a closed class, or over a set until it is left, with every entry within
/// `tolerance`.
fn solve(
    ctmc: &mut Ctmc,
    set: Node,
    is_closed: bool,
    tolerance: f64,
    options: &Options,
) -> Result<LinearSystem> {
    let mut system = match is_closed {
        true => LinearSystem::stationary(ctmc, set, Ranks::alone(), options)?,
        false => LinearSystem::until_exit(ctmc, set, Ranks::alone(), options)?,
    };
    system.prove(tolerance, None)?;
    if system.accuracy.absolute > NEGLIGIBLE {
        system.prove_in_extended_range(tolerance)?;
    }
    if system.accuracy.error > 2.0 * tolerance || system.accuracy.absolute > NEGLIGIBLE {
        let message = "the tolerance was not reached: rounding swamps the probabilities";
        return Err(Error::accuracy(message).with_help("try a larger tolerance"));
    }
    Ok(system)
}

/// The time in each marking of a closed class, or of a set until it is left.
struct Sojourns {
    layout: Arc<Layout>,
    times: Vector,
    /// With delays, how often one fires there.
    firings: Option<Vector>,
    /// The relative error that is proved.
    bound: f64,
}

fn occupancy(ctmc: &mut Ctmc, set: Node, is_closed: bool, options: &Options) -> Result<Sojourns> {
    let tolerance = 0.24 * options.tolerance;
    if ctmc.has_delays() {
        let (layout, times, firings) =
            regenerative::occupancy(ctmc, (set, is_closed), tolerance, options)?;
        return Ok(Sojourns {
            layout,
            times,
            firings: Some(firings),
            bound: f64::INFINITY,
        });
    }
    let system = solve(ctmc, set, is_closed, tolerance, options)?;
    Ok(Sojourns {
        layout: system.layout,
        times: system.x,
        firings: None,
        bound: system.accuracy.bound,
    })
}

/// The long-run distribution of a reducible chain, or of a net with delays, and the relative error
/// that is proved.
pub(super) fn in_the_limit(
    ctmc: &mut Ctmc,
    whole: &Arc<Layout>,
    tangible: Option<&[f64]>,
    options: &Options,
) -> Result<(Vector, f64)> {
    let classes = ctmc.classes()?;
    let mut of_classes: f64 = 0.0;
    let (mut probabilities, of_entries) = first_entries(ctmc, whole, classes.transient, options)?;
    for class in classes.closed {
        let shares = occupancy(ctmc, class, true, options)?;
        of_classes = of_classes.max(shares.bound);
        let states = || indices(&shares.layout, whole).zip(&*shares.times);
        let entered: f64 = states().map(|(index, _)| probabilities[index]).sum();
        let timed: f64 = states()
            .map(|(index, share)| share * tangible.map_or(1.0, |tangible| tangible[index]))
            .sum();
        for (index, share) in states() {
            probabilities[index] = entered * share / timed;
        }
    }
    Ok((probabilities, of_entries + of_classes * (1.0 + of_entries)))
}

/// The chance that each marking is the first to be visited outside `transient`, and the relative
/// error that is proved.
fn first_entries(
    ctmc: &mut Ctmc,
    whole: &Arc<Layout>,
    transient: Node,
    options: &Options,
) -> Result<(Vector, f64)> {
    let mut chances = Vector::zeros(whole.states());
    if transient == Node::EMPTY {
        chances[ctmc.start_in(whole)?] = 1.0;
        return Ok((chances, 0.0));
    }
    let Sojourns {
        layout,
        times,
        firings,
        bound,
    } = occupancy(ctmc, transient, false, options)?;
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
    Ok((chances, bound))
}
