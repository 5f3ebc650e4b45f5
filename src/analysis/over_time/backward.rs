//! Expected rewards within a time, from every marking.

use kronmark_mdd::Node;

use super::tangible_chain;
use crate::analysis::ctmc::{Ctmc, indices};
use crate::analysis::log::Log;
use crate::analysis::value_vector::ValueVector;
use crate::error::Result;
use crate::options::{Options, Solver};
use crate::solve::NEGLIGIBLE;
use crate::solve::transient::Propagation;

/// What a path earns until it leaves a set, or its time is up. Nothing in it is negative.
pub(in crate::analysis) struct Payoff<'a> {
    pub time: f64,
    /// For each time unit in a marking.
    pub rates: Option<&'a [f64]>,
    /// For the marking that it is in when the time is up, if it has not left the set.
    pub terminal: Option<&'a ValueVector>,
}

/// Gives each marking of `set` in `values` the expected `payoff`.
pub(in crate::analysis) fn value_within(
    ctmc: &mut Ctmc,
    set: Node,
    Payoff {
        time,
        rates,
        terminal,
    }: Payoff,
    values: &mut ValueVector,
    options: &Options,
    log: &mut Log,
) -> Result<()> {
    log.solves(ctmc.size(set));
    let subchain = ctmc.subchain(set, options)?;
    let layout = &subchain.layout;
    // Values from far markings are tiny, and going on costs few steps.
    let absolute = if options.tolerance > 1e-11 {
        options.tolerance.powi(3)
    } else {
        NEGLIGIBLE
    };
    let propagation = Propagation {
        chain: &tangible_chain(ctmc, &subchain)?,
        time,
        absolute,
        options,
    };
    let restrict = |whole: &[f64]| {
        let part = values.restrict(whole, layout);
        part.iter().any(|&entry| entry > 0.0).then_some(part)
    };
    let mut parts = Vec::new();
    if let Some(rates) = rates.and_then(restrict) {
        parts.push(propagation.mean_total(&rates)?);
    }
    if let Some(terminal) = terminal.and_then(|terminal| restrict(&terminal.values)) {
        parts.push(propagation.mean_at_the_end(terminal)?);
    }
    // The error of the terminal values reaches each marking just as they do.
    let inherited = terminal.and_then(|terminal| restrict(&terminal.errors));
    let inherited = inherited
        .map(|errors| propagation.mean_at_the_end(errors))
        .transpose()?;

    for (state, index) in indices(layout, &values.layout).enumerate() {
        let (mut value, mut error) = (0.0, 0.0);
        for part in &parts {
            value += part.values[state];
            error += part.relative * part.values[state] + part.absolute;
        }
        if let Some(part) = &inherited {
            error += (1.0 + part.relative) * part.values[state] + part.absolute;
        }
        values.values[index] = value;
        values.errors[index] = error;
    }
    values.is_proved &= terminal.is_none_or(|terminal| terminal.is_proved);
    for part in parts.iter().chain(&inherited) {
        values.is_proved &= part.is_proved;
        log.record(
            options,
            Solver::Uniformization,
            part.steps,
            part.relative,
            &[],
        );
    }
    Ok(())
}
