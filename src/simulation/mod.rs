//! Discrete-event simulation: estimates with confidence intervals, and no state space.

mod estimate;
mod failure;
mod far_starts;
mod long_run;
mod net;
mod observed;
mod over_time;
mod rounds;
mod sum_tree;
mod walk;
mod windows;

use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use self::failure::UntilFailure;
use self::long_run::LongRun;
use self::net::SimulatedNet;
use self::observed::Observed;
use self::over_time::OverTime;
use self::rounds::{SampleEstimate, Simulator, Standing};
use super::{Answer, Outcome, Value};
use crate::error::{Error, Result};
use crate::model::{
    Enabling, EventId, Expectation, Expr, Formula, Measure, Model, Op, Query, RandomVariable,
    Relation, Reward, Statistic, Statistics, Timing, needs_statistics, variance_around,
};
use crate::options::Options;
use crate::options::check_time;

const DEFAULT_FIRINGS: u64 = 1_000_000_000;
/// How many of the values that missed the tolerance a message describes.
const MISSES_SHOWN: usize = 5;

/// How a simulation draws its paths. Start from `Sampling::default()` and set what differs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sampling {
    /// The same seed gives the same digits, whatever the number of threads.
    pub seed: u64,
    /// The most that half of a 95 % confidence interval may be, relative to its value.
    pub tolerance: f64,
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            seed: 0,
            tolerance: 0.01,
        }
    }
}

/// Estimates the measures at each time, or in the long run if there is none.
///
/// If no measure is `asked`, it takes the model's defaults, and leaves out with a note those that
/// it cannot estimate.
pub(crate) fn simulate(
    model: &Model,
    times: &[f64],
    asked: &[Measure],
    sampling: &Sampling,
    options: &Options,
) -> Result<Answer> {
    let (started, mut answer) = (Instant::now(), blank_answer(model, times)?);
    let mut wanted = match asked {
        [] => model.default_measures(!times.is_empty()),
        _ => asked.to_vec(),
    };
    let observed = model.observe_frequencies(wanted.iter_mut().map(|it| &mut it.expr))?;
    let model = observed.as_ref().unwrap_or(model);
    let enabling = Enabling::new(model);
    let Vetted {
        measures,
        refusals,
        gaps,
    } = vet(model, &enabling, wanted, !times.is_empty())?;
    if let Some(refusals) = summarise(&messages(&refusals)).filter(|_| asked.is_empty()) {
        answer.notes.push(format!("left out: {refusals}"));
    }

    let mut observed = Observed::new(&Formula::new(&measures)?);
    if times.is_empty() {
        observed.watch_places(model);
    }
    let rewards = observed.terms.iter().map(|term| term.reward.clone());
    let net = SimulatedNet::new(model, &Vec::from_iter(rewards))?;
    let mut simulator = simulator(&net, sampling, options);
    let estimates = if times.is_empty() {
        let mut long_run = LongRun::new(&observed, &mut simulator)?;
        let estimates = simulator.conduct(&mut long_run)?;
        long_run.check_horizon(&simulator)?;
        estimates
    } else {
        let certain_start = enabling.tangible().value(&model.initial_marking()) != 0.0;
        simulator.conduct(&mut OverTime::new(&observed, times, certain_start))?
    };

    let mut misses = Vec::new();
    for (at, estimate) in estimates.iter().enumerate() {
        let (name, time) = (
            &measures[at % measures.len()].name,
            times.get(at / measures.len()).copied(),
        );
        match outcome(name, time, estimate, sampling) {
            Ok(outcome) => answer.results.push(outcome),
            Err(miss) => {
                let error = out_of_reach(&simulator, &miss);
                answer
                    .results
                    .extend((!asked.is_empty()).then(|| Outcome::unanswered(name, time, error)));
                misses.push(miss);
            }
        }
    }
    match summarise(&misses) {
        Some(all) if misses.len() == estimates.len() => return Err(out_of_reach(&simulator, &all)),
        Some(some) if asked.is_empty() => answer.notes.push(format!("left out: {some}")),
        _ => {}
    }
    for round in 0..times.len().max(1) {
        for (&gap, refusal) in gaps.iter().zip(&refusals).filter(|_| !asked.is_empty()) {
            let (name, time) = (&asked[gap].name, times.get(round).copied());
            let outcome = Outcome::unanswered(name, time, refusal.clone());
            answer.results.insert(round * asked.len() + gap, outcome);
        }
    }
    answer.firings = Some(simulator.firings);
    answer.timings.solve = started.elapsed();
    Ok(answer)
}

/// Estimates the chance that one of the `modes` has held by each time. With no times: the mean time
/// until one does, and the chance of each.
pub(crate) fn simulate_failure(
    model: &Model,
    times: &[f64],
    modes: &[Measure],
    sampling: &Sampling,
    options: &Options,
) -> Result<Answer> {
    let (started, mut answer, enabling) = (
        Instant::now(),
        blank_answer(model, times)?,
        Enabling::new(model),
    );
    let guards = modes
        .iter()
        .map(|it| model.as_guard(&enabling, &it.expr, "a simulated failure"));
    let (guards, net) = (
        guards.collect::<Result<Vec<_>>>()?,
        SimulatedNet::new(model, &[])?,
    );
    let mut simulator = simulator(&net, sampling, options);
    let estimates = simulator.conduct(&mut UntilFailure::new(&guards, times))?;
    let results = match times {
        [] => Vec::from_iter(
            ["mtff"]
                .into_iter()
                .chain(modes.iter().map(|it| &*it.name))
                .map(|it| (it, None)),
        ),
        _ => times.iter().map(|&time| ("failed", Some(time))).collect(),
    };
    for ((name, time), estimate) in results.into_iter().zip(&estimates) {
        let missing =
            |miss: String| Outcome::unanswered(name, time, out_of_reach(&simulator, &miss));
        answer
            .results
            .push(outcome(name, time, estimate, sampling).unwrap_or_else(missing));
    }
    answer.firings = Some(simulator.firings);
    answer.timings.solve = started.elapsed();
    Ok(answer)
}

fn blank_answer(model: &Model, times: &[f64]) -> Result<Answer> {
    times
        .iter()
        .try_for_each(|&time| check_time(time).map(drop))?;
    model.require_one_initial_marking()?;
    Ok(Answer {
        analysis: "simulate",
        parameters: model
            .parameters
            .iter()
            .map(|it| (it.name.clone(), it.value))
            .collect(),
        ..Answer::default()
    })
}

fn simulator<'a>(
    net: &'a SimulatedNet<'a>,
    sampling: &Sampling,
    options: &'a Options,
) -> Simulator<'a> {
    Simulator {
        net,
        tolerance: sampling.tolerance,
        watch: &options.watch,
        seeds: Xoshiro256PlusPlus::seed_from_u64(sampling.seed),
        budget: options.max_iterations.unwrap_or(DEFAULT_FIRINGS),
        firings: 0,
        paths: 0,
        error: None,
    }
}

/// Or else, in words, how it has missed the tolerance.
fn outcome(
    name: &str,
    time: Option<f64>,
    estimate: &SampleEstimate,
    sampling: &Sampling,
) -> std::result::Result<Outcome, String> {
    let SampleEstimate { value, margin, .. } = *estimate;
    if estimate.shortfall(sampling.tolerance) <= 1.0 {
        let interval = Some((value - margin, value + margin));
        return Ok(Outcome {
            time,
            interval,
            ..Outcome::new(name, Value::Number(value))
        });
    }
    let when = time.map_or(String::new(), |time| format!(" at time {time}"));
    Err(format!("`{name}`{when} {}", explain_miss(estimate)))
}

fn out_of_reach(simulator: &Simulator, misses: &str) -> Error {
    Error::accuracy(format!("after {} firings, {misses}", simulator.firings))
        .with_help("raise --tolerance or --max-iterations, or use `steady` or `transient`")
}

/// The measures that paths can show, reading nothing but variables, and why the others cannot be
/// shown.
struct Vetted {
    measures: Vec<Measure>,
    refusals: Vec<Error>,
    /// Where the refused ones stand among all.
    gaps: Vec<usize>,
}

fn vet(
    model: &Model,
    enabling: &Enabling,
    wanted: Vec<Measure>,
    over_time: bool,
) -> Result<Vetted> {
    let has_delays = model.events.iter().any(|event| event.is_delayed());
    let (mut measures, mut refusals) = (Vec::new(), Vec::new());
    let mut gaps = Vec::new();
    for (at, Measure { name, expr }) in wanted.into_iter().enumerate() {
        let expr = as_means(&model.localise(enabling, &model.bind(&expr)), model);
        let measure = Measure {
            expr: expr.clone().unwrap_or(Expr::ZERO),
            name,
        };
        let formula = expr.map_err(|error| error.about(&measure.name));
        let refusal = match formula.and_then(|_| Formula::new(std::slice::from_ref(&measure))) {
            Ok(formula) => (formula.expectations.iter())
                .find_map(|wanted| objection(model, wanted, over_time, has_delays))
                .map(|objection| Error::input(format!("`{}` {objection}", measure.name))),
            Err(error) => Some(error),
        };
        match refusal {
            Some(refusal) => {
                refusals.push(refusal);
                gaps.push(at);
            }
            None => measures.push(measure),
        }
    }
    match (&refusals[..], summarise(&messages(&refusals))) {
        ([only], _) if measures.is_empty() => Err(only.clone()),
        (_, Some(all)) if measures.is_empty() => Err(Error::input(all)),
        _ => Ok(Vetted {
            measures,
            refusals,
            gaps,
        }),
    }
}

fn messages(errors: &[Error]) -> Vec<String> {
    errors.iter().map(|it| it.message().to_owned()).collect()
}

/// `expr` with each variance, tail and moment as means of what one path shows.
fn as_means(expr: &Expr, model: &Model) -> Result<Expr> {
    /// A total that should meet its bound exactly may miss it by this share, through rounding.
    const SLACK: f64 = 1e-11;
    if !needs_statistics(expr) {
        return Ok(expr.clone());
    }
    let total = |reward: &Expr| Expr::query(Query::Accumulated(reward.clone()));
    let mean = |it| Expr::query(Query::Mean(it));
    Statistics::of(expr, model)?.rewritten(|statistic| {
        Ok(match statistic {
            Statistic::Mean(expr) => expr.clone(),
            Statistic::Variance(RandomVariable::OfMarking(quantity)) => {
                let at_first = quantity.value(&model.initial_marking());
                variance_around(quantity, if at_first.is_finite() { at_first } else { 0.0 })
            }
            Statistic::Variance(RandomVariable::Total { reward, .. }) => variance_around(&total(reward), 0.0),
            Statistic::Moment(reward, power) => {
                mean(Expr::apply(Op::Pow, [total(reward), Expr::number((*power).into())]))
            }
            Statistic::Tail(reward, relation, bound) => {
                let side = if matches!(relation, Relation::Above | Relation::AtMost) { 1.0 } else { -1.0 };
                let bound = Expr::number(bound + side * SLACK * bound.abs());
                mean(relation.compare(total(reward), bound))
            }
            Statistic::Quantile(..) => {
                let help = "ask for the chance of each side of some values, or use `steady` or `transient`";
                return Err(Error::input("a quantile is not simulated").with_help(help));
            }
        })
    })
}

fn objection(
    model: &Model,
    wanted: &Expectation,
    over_time: bool,
    has_delays: bool,
) -> Option<&'static str> {
    let Reward { rate, impulses } = &wanted.reward;
    let mut parts = impulses.iter().map(|(_, impulse)| impulse).chain([rate]);
    let is_total = |query: &Query| matches!(query, Query::Accumulated(_));
    if parts.any(|part| part.has_query(&|query| !query.is_of_a_run())) {
        return Some(
            "holds a CTL or CSL operator, which needs the state space; `steady` and `transient` have one",
        );
    }
    if (wanted.accumulated || rate.has_query(&is_total)) && !over_time {
        return Some("is accumulated up to a time, so it needs a time");
    }
    let lacks_rate =
        |id: &EventId| !matches!(model.events[id.index()].timing, Timing::Exponential { .. });
    let undefined = over_time
        && !wanted.accumulated
        && has_delays
        && impulses.iter().any(|(id, _)| lacks_rate(id));
    undefined.then_some(
        "has no value at an instant in a net with delays; use `accumulated(throughput(...))`",
    )
}

fn explain_miss(estimate: &SampleEstimate) -> String {
    let SampleEstimate {
        value,
        margin,
        standing,
    } = *estimate;
    let percent = 100.0 * margin / value.abs();
    match standing {
        _ if !value.is_finite() => {
            "has no finite estimate: it divides by zero, or by something too rare to estimate".into()
        }
        Standing::Drifting => "is still drifting, so it may have no long-run value".into(),
        Standing::StartDependent => {
            "has another value on paths that start in far-flung markings, so the paths are too short for its long run".into()
        }
        Standing::Unvarying if value == 0.0 => {
            "was always 0: it is impossible, or too rare to estimate".into()
        }
        Standing::Unvarying => {
            let value = format!("{value:.8e}").parse().unwrap_or(value);
            format!("was always {value}: any other value is impossible, or too rare to estimate")
        }
        Standing::Sparse => "depends on events that few paths saw, and that are too rare to estimate".into(),
        _ if value == 0.0 => "is too rare or too variable to be told from 0".into(),
        _ => format!("is too rare or too variable to estimate (its interval is still ±{percent:.2} %)"),
    }
}

fn summarise(faults: &[String]) -> Option<String> {
    let shown = faults[..faults.len().min(MISSES_SHOWN)].join("; ");
    match faults.len() {
        0 => None,
        1..=MISSES_SHOWN => Some(shown),
        all => Some(format!("{shown}; and {} more", all - MISSES_SHOWN)),
    }
}
