//! Long-run values from the initial marking, also where the chain is reducible.

use kronmark_mdd::Node;

use super::accuracy::Finding;
use super::ctmc::{Classes, Ctmc, RewardRate, member};
use super::linear;
use super::log::Log;
use super::pipeline::{Timeline, evaluate};
use super::regenerative::require_one_delay_at_a_time;
use super::rewards::{ExpectedRewards, Occupancy, ResolvedMeasure};
use crate::error::{Error, Result};
use crate::model::{Event, Expectation, Expr};
use crate::options::Options;

pub(super) fn long_run(
    ctmc: &mut Ctmc,
    measures: &[ResolvedMeasure],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    ctmc.require_timed()?;
    require_one_delay_at_a_time(ctmc, ctmc.all())?;
    let classes = ctmc.classes()?;
    // That of a reduced model says nothing of the user's.
    if log.reductions.is_empty() {
        note_deadlock(ctmc, log)?;
    }
    let solved = match classes.closed[..] {
        [only] if classes.dead == Node::EMPTY => only,
        _ => ctmc.all(),
    };
    ctmc.within(solved, |ctmc| {
        ctmc.afford_shares(solved, linear::vectors(options))?;
        means(ctmc, &classes, measures, options, log)
    })
}

fn means(
    ctmc: &mut Ctmc,
    classes: &Classes,
    measures: &[ResolvedMeasure],
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let model = ctmc.model.clone();
    let mut rewards = ExpectedRewards::default();
    let mut expected = |expectation: &Expectation| {
        if expectation.accumulated {
            return Err(
                Error::input("`accumulated` needs a time, and the long run has none")
                    .with_help("ask `transient` for it"),
            );
        }
        // A condition number needs to know which rate a throughput is proportional to, and the
        // firings of a delay are counted apart from the time.
        let is_apart = |event: &Event| options.conditioning || event.is_delayed();
        let terms = ctmc.reward_terms(&expectation.reward, is_apart);
        mean_of_terms(ctmc, &mut rewards, classes, &terms)
    };
    let targets: Vec<_> = measures
        .iter()
        .map(|measure| measure.target(&model, None, &mut expected))
        .collect();
    evaluate(ctmc, Timeline::Unbounded, &rewards, &targets, options, log)
}

/// A deadlock is more often a slip in the model than what was meant.
pub(super) fn note_deadlock(ctmc: &mut Ctmc, log: &mut Log) -> Result<()> {
    let dead = ctmc.reachable.dead()?;
    if let Some(marking) = ctmc.reachable.pick(dead) {
        let is_certain = ctmc.reachable.until(ctmc.all(), dead)? == ctmc.all();
        let ends = if is_certain { "ends" } else { "can end" };
        let marking = ctmc.model.describe(&marking);
        log.note(format!(
            "the net {ends} in a deadlock, such as {marking}, and stays there in the long run"
        ));
    }
    Ok(())
}

/// The mean of `terms` in each closed class, weighted by the chance of ending there.
fn mean_of_terms(
    ctmc: &mut Ctmc,
    rewards: &mut ExpectedRewards,
    classes: &Classes,
    terms: &[RewardRate],
) -> Result<Expr> {
    match classes.closed[..] {
        [only] if classes.dead == Node::EMPTY => return within_class(ctmc, rewards, only, terms),
        _ => ctmc.model.require_one_initial_marking()?,
    }
    if classes.closed.is_empty() && classes.transient == Node::EMPTY {
        return within_class(ctmc, rewards, classes.dead, terms);
    }
    let on_the_way = Occupancy::UntilExit(classes.transient);
    let mut shares = Vec::new();
    for &class in &classes.closed {
        let mean = within_class(ctmc, rewards, class, terms)?;
        shares.push(mean * rewards.add(ctmc, on_the_way, RewardRate::OnEntry(member(class)))?);
    }
    let rate = Expr::sum(terms.iter().map(|term| term.expr().clone()));
    let when_dead = RewardRate::OnEntry(member(classes.dead) * rate);
    shares.push(rewards.add(ctmc, on_the_way, when_dead)?);
    Ok(Expr::sum(shares))
}

/// The long-run mean of `rate` within a closed class, for each unit of tangible time.
pub(super) fn class_mean(
    ctmc: &mut Ctmc,
    rewards: &mut ExpectedRewards,
    class: Node,
    rate: &Expr,
) -> Result<Expr> {
    within_class(ctmc, rewards, class, &[RewardRate::State(rate.clone())])
}

fn within_class(
    ctmc: &mut Ctmc,
    rewards: &mut ExpectedRewards,
    class: Node,
    terms: &[RewardRate],
) -> Result<Expr> {
    let stationary = Occupancy::Stationary(class);
    let means = terms
        .iter()
        .map(|term| rewards.add(ctmc, stationary, term.clone()));
    let mean = Expr::sum(means.collect::<Result<Vec<_>>>()?);
    if !ctmc.has_immediate_events() {
        return Ok(mean);
    }
    let time = RewardRate::State(ctmc.time_passes());
    Ok(mean / rewards.add(ctmc, stationary, time)?)
}
