//! Which delays run where, decided on the diagram, and the refusal of those that cannot be solved.

use kronmark_mdd::Node;

use crate::analysis::ctmc::Ctmc;
use crate::error::{Error, Result};
use crate::model::{DelayLaw, EventId, Expr};

const SIMULATE: &str = "`kronmark simulate` handles any delays: with `-m` for the long run, `--time` for a time, and `--failure` for a failure";

/// A delayed transition that runs somewhere in a set of markings.
pub(super) struct Running {
    pub event: EventId,
    /// As [`Timing::laws`](crate::model::Timing::laws). They read parameters only.
    pub laws: Vec<DelayLaw>,
}

/// Refuses a net that is no Markov regenerative process within `set`. Otherwise every firing on the
/// diagram can happen there, so what the diagram says of closed classes and failures holds.
pub(in crate::analysis) fn require_one_delay_at_a_time(ctmc: &mut Ctmc, set: Node) -> Result<()> {
    running_in(ctmc, set).map(drop)
}

pub(super) fn running_in(ctmc: &mut Ctmc, set: Node) -> Result<Vec<Running>> {
    let model = ctmc.model.clone();
    let mut running = Vec::new();
    let mut earlier = Vec::new();
    let mut clocked = Node::EMPTY;
    for (id, event) in model.event_ids().zip(&model.events) {
        let laws = event.timing.laws();
        if laws.is_empty() {
            continue;
        }
        let enabled = ctmc.satisfying(&ctmc.enabling.of(id))?;
        let enabled = ctmc.reachable.intersection(enabled, set)?;
        if enabled == Node::EMPTY {
            continue;
        }
        if ctmc.reachable.intersection(enabled, clocked)? != Node::EMPTY {
            refuse_overlap(ctmc, (&event.name, enabled), &earlier)?;
        }
        check_delay(&event.name, &laws[0].map(|it| model.bind(it)))?;
        running.push(Running { event: id, laws });
        earlier.push((&*event.name, enabled));
        clocked = ctmc.reachable.union(clocked, enabled)?;
    }
    Ok(running)
}

/// Each transition comes with the markings in which it runs.
fn refuse_overlap(ctmc: &mut Ctmc, own: (&str, Node), others: &[(&str, Node)]) -> Result<()> {
    let (name, enabled) = own;
    for &(other, markings) in others {
        let both = ctmc.reachable.intersection(enabled, markings)?;
        if both != Node::EMPTY {
            let message = format!(
                "the delays of `{other}` and `{name}` both run in the marking {}, and only one at a time can be solved",
                ctmc.example(both)
            );
            return Err(Error::input(message).with_help(SIMULATE));
        }
    }
    Ok(())
}

fn check_delay(name: &str, law: &DelayLaw) -> Result<()> {
    let [Some(least), Some(most)] = law.parameters.each_ref().map(Expr::constant) else {
        let message = format!("the delay of `{name}` reads the marking, so it cannot be solved");
        return Err(Error::input(message).with_help(SIMULATE));
    };
    if let Some(fault) = law.family.law([least, most]).fault() {
        let message = format!("`{name}` has the impossible delay {least} to {most}");
        return Err(Error::input(message).with_help(fault));
    }
    // The diagram would hold exponential firings that never get the time to happen.
    if !most.is_normal() {
        let message = format!("the delay of `{name}` is 0, so it cannot be solved");
        return Err(Error::input(message).with_help("make it immediate, or use `simulate`"));
    }
    Ok(())
}
