//! Values at a time, and accumulated up to it.

use super::accuracy::Finding;
use super::ctmc::Ctmc;
use super::log::Log;
use super::pipeline::{Timeline, evaluate};
use super::rewards::{ExpectedRewards, Occupancy, ResolvedMeasure};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Event, Expectation, Expr};
use crate::options::Options;

/// Each measure at each of `times`, times first.
pub(super) fn at_times(
    ctmc: &mut Ctmc,
    measures: &[ResolvedMeasure],
    times: &[f64],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let horizon = times.iter().copied().reduce(f64::max);
    let mut findings = folded_for(ctmc, measures, times, horizon, options, log)?;
    // A difference of an integral and a constant keeps its digits at the time that it was folded
    // for. If it cancels at another, it is folded again.
    let cells = times
        .iter()
        .flat_map(|time| measures.iter().map(move |it| (time, it)));
    for ((&time, measure), finding) in cells.zip(&mut findings) {
        let folded =
            |time| (measure.formula.as_ref().ok()).map(|it| it.folded(&ctmc.model, time).values);
        if finding.is_too_wide() && folded(Some(time)) != folded(horizon) {
            let alone = std::slice::from_ref(measure);
            match folded_for(ctmc, alone, &[time], Some(time), options, log) {
                Err(error) if error.kind() == ErrorKind::Accuracy => {}
                again => *finding = again?.remove(0),
            }
        }
    }
    Ok(findings)
}

fn folded_for(
    ctmc: &mut Ctmc,
    measures: &[ResolvedMeasure],
    times: &[f64],
    horizon: Option<f64>,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.timetable()?;
    let model = ctmc.model.clone();
    let all = ctmc.all();
    ctmc.afford_shares(all, 2)?;
    let mut rewards = ExpectedRewards::default();
    let mut expected = |expectation: &Expectation| {
        let occupancy = if expectation.accumulated {
            Occupancy::Cumulative
        } else {
            Occupancy::Instant
        };
        let terms = ctmc.reward_terms(&expectation.reward, Event::is_delayed);
        if terms.len() > 1 && !expectation.accumulated {
            let message = "the throughput of a fixed delay has no value at an instant";
            return Err(Error::input(message).with_help("ask for `accumulated(throughput(...))`"));
        }
        let terms = terms
            .into_iter()
            .map(|rate| rewards.add(ctmc, occupancy, rate));
        Ok(Expr::sum(terms.collect::<Result<Vec<_>>>()?))
    };
    let targets: Vec<_> = measures
        .iter()
        .map(|measure| measure.target(&model, horizon, &mut expected))
        .collect();
    evaluate(
        ctmc,
        Timeline::Within(all, times),
        &rewards,
        &targets,
        options,
        log,
    )
}
