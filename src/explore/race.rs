//! Saturation, under whichever of several orders finishes first.

use kronmark_mdd::Stopped;

use super::automata::Automata;
use super::growth::GrowthSearch;
use super::net::Net;
use super::order::Structure;
use super::{Diagram, stopped};
use crate::error::Result;
use crate::watch::Watch;

pub(super) fn saturate(net: &Net, structure: &Structure, watch: &Watch) -> Result<Diagram> {
    let mut growth = GrowthSearch::new(net);
    let mut diagram = Diagram::new(Automata::new(net, structure.levels(&structure.first_order())), watch);
    let mut work = 1 << 20;
    loop {
        let Diagram { automata, forest, root } = &mut diagram;
        let start = forest.set_of(&[automata.path_of(&net.model.initial_marking())]);
        forest.limit_work(Some(work));
        match forest.saturate(automata, start) {
            Ok(all) => {
                *root = all;
                return Ok(diagram);
            }
            Err(Stopped::Work) => growth.advance(work / 64, watch)?,
            Err(_) => return Err(stopped(watch)),
        }
        work *= 4;
    }
}
