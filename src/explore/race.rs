//! Saturation, under whichever of several orders finishes first.

use kronmark_mdd::Stopped;

use super::growth::GrowthSearch;
use super::net::Net;
use super::order::Structure;
use super::{Diagram, stopped};
use crate::error::Result;
use crate::watch::Watch;

pub(super) fn saturate(net: &Net, structure: &Structure, watch: &Watch) -> Result<Diagram> {
    let mut growth = GrowthSearch::new(net);
    let mut diagram = Diagram::new(net, structure.levels(&structure.first_order()), watch);
    let mut work = 1 << 20;
    loop {
        diagram.forest.limit_work(Some(work));
        match diagram.saturate(net) {
            Ok(()) => return Ok(diagram),
            Err(Stopped::Work) => growth.advance(work / 64, watch)?,
            Err(_) => return Err(stopped(watch)),
        }
        work *= 4;
    }
}
