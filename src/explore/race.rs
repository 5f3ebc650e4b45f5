//! Saturation, under whichever of several orders finishes first.
//!
//! No score tells a good order from a ruinous one for certain. So the orders take turns, with allowances of work
//! that grow from round to round, and the one that has found the most markings gets the largest. Work is counted,
//! not timed, so every run has the same winner.

use kronmark_mdd::Stopped;

use super::growth::{GrowthSearch, check_local_states};
use super::net::Net;
use super::order::{Order, Structure};
use super::rehearsal::Rehearsal;
use super::{Diagram, stopped};
use crate::error::Result;
use crate::watch::Watch;

/// From this size on, choosing among orders can take longer than exploring under the first.
const LARGE: usize = 3000;
/// Enough work, for each place and arc, to explore a net whose diagram is narrow.
const WORK_PER_ARC: u64 = 64;
const LEAST_WORK: u64 = 1 << 17;
const ROUND_GROWTH: u64 = 3;

struct Runner {
    order: Order,
    /// The logarithm of the number of markings that it found in its last turn.
    progress: f64,
    /// The allowance of that turn.
    work: u64,
    /// Only the leader keeps its diagram, and so goes on where it stopped.
    diagram: Option<Diagram>,
}

impl Runner {
    fn new(order: Order) -> Self {
        Self { order, progress: 0.0, work: 0, diagram: None }
    }
}

pub(super) fn saturate(net: &Net, mut structure: Structure, watch: &Watch) -> Result<Diagram> {
    let initial = net.model.initial_marking();

    let mut work = LEAST_WORK.max(WORK_PER_ARC * structure.size() as u64);
    if structure.size() > LARGE && !structure.fixed {
        let mut diagram = Diagram::new(net, structure.levels(&structure.quick_order()), watch);
        if diagram.saturate(&initial, work).is_ok() {
            return Ok(diagram);
        }
    }
    let orders = structure.orders(watch)?;
    let both_ways = |order: Order| {
        let reversed = (!structure.fixed && order.len() > 1).then(|| order.iter().rev().copied().collect());
        [Some(order), reversed]
    };
    let mut runners: Vec<_> = orders.into_iter().flat_map(both_ways).flatten().map(Runner::new).collect();
    let mut rehearsal = Rehearsal::new(net, &structure);
    let mut growth = GrowthSearch::new(net);
    loop {
        for (rank, runner) in runners.iter_mut().enumerate() {
            // Nearly harmonic shares: the whole field costs a small multiple of its leader.
            let allowance = work / (4 * rank as u64).max(1);
            let kept = runner.diagram.take().filter(|_| rank == 0);
            if allowance <= 2 * runner.work {
                continue;
            }
            let mut diagram =
                kept.unwrap_or_else(|| Diagram::new(net, structure.levels(&runner.order), watch));
            match diagram.saturate(&initial, allowance) {
                Ok(()) => return Ok(diagram),
                Err(Stopped::Work) => (runner.progress, runner.work) = (diagram.forest.progress(), allowance),
                Err(Stopped::Memory) => runner.order.clear(),
                Err(Stopped::Cancelled) => return Err(stopped(watch)),
            }
            if rank == 0 {
                growth.advance(work / 32, watch)?;
                check_local_states(net, &diagram.automata.levels)?;
                runner.diagram = Some(diagram).filter(|_| !runner.order.is_empty());
            }
        }
        runners.retain(|runner| !runner.order.is_empty());
        if runners.is_empty() {
            return Err(stopped(watch));
        }
        runners.sort_by(|a, b| b.progress.total_cmp(&a.progress));
        let orders: Vec<_> = runners.iter().map(|runner| &runner.order).collect();
        if let Some(rehearsal) = &mut rehearsal
            && let Some(order) = rehearsal.improve(&orders, 2 * work, watch)?
        {
            runners.insert(0, Runner::new(order));
        }
        work = work.saturating_mul(ROUND_GROWTH);
    }
}
