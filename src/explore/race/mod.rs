//! Saturation, under whichever of several orders finishes first.
//!
//! No score tells a good order from a ruinous one for certain. So the orders race in rounds, with
//! allowances of work that grow, and the one that has found the most markings gets the largest. A
//! plain listing of the markings takes part for as long as there may be few. Work is counted, not
//! timed, and of those that finish in one round the first in rank wins, so every run has the same
//! winner on any number of threads.

mod round;
mod runners;
mod scale_model;
mod scouts;

use self::round::{LEAST_WORK, Round};
use self::runners::Runners;
use self::scouts::{Scouts, both_ways};
use super::diagram::Diagram;
use super::growth::GrowthSearch;
use super::net::Net;
use super::order::Structure;
use crate::error::Result;
use crate::watch::Watch;

/// From this size on, choosing among orders can take longer than exploring under the first.
const LARGE: usize = 3000;
/// Enough work, for each place and arc, to explore a net whose diagram is narrow.
const WORK_PER_ARC: u64 = 64;
const ROUND_GROWTH: u64 = 2;

/// `None` if no order finishes with an allowance of `most_work`, or of the first round. With the
/// least, a large net gets only one order.
pub(super) fn saturate(
    net: &Net,
    mut structure: Structure,
    most_work: u64,
    watch: &Watch,
) -> Result<Option<Diagram>> {
    let mut work = LEAST_WORK.max(WORK_PER_ARC * structure.size() as u64);
    let mut runners = Runners::default();
    if structure.size() > LARGE && !structure.fixed {
        let round = &Round::new(net, &structure, work, watch).in_order();
        let diagram = runners.qualify(structure.quick_order(), round)?;
        if diagram.is_some() || most_work <= LEAST_WORK {
            return Ok(diagram);
        }
    }
    for order in structure.orders(watch)? {
        let ways = if structure.fixed { 1 } else { 2 };
        both_ways(order)
            .into_iter()
            .take(ways)
            .for_each(|order| runners.enter(order));
    }
    let mut scouts = None;
    let mut growth = GrowthSearch::new(net);
    loop {
        let round = Round::new(net, &structure, work, watch);
        let orders = runners.orders();
        let mut scout = || {
            let is_moot = || round.is_won() || watch.check().is_err();
            let scouts =
                (!is_moot()).then(|| scouts.get_or_insert_with(|| Scouts::new(net, &structure)));
            scouts.map(|scouts| scouts.search(&orders, work, watch, is_moot))
        };
        let (winner, findings) = if round.is_parallel() {
            rayon::join(|| runners.round(&round), scout)
        } else {
            (runners.round(&round), scout())
        };
        if let Some(diagram) = winner? {
            return Ok(Some(diagram));
        }
        growth.advance(work / 16, watch)?;
        if work >= most_work {
            return Ok(None);
        }
        runners.rank(findings.unwrap_or_default(), watch)?;
        work = work.saturating_mul(ROUND_GROWTH);
    }
}
