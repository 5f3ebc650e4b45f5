//! Exploration from end to end.

use std::sync::Arc;

use super::net::Net;
use super::order::Structure;
use super::reachable::Reachable;
use super::{explicit, race};
use crate::error::Result;
use crate::model::{Model, VarId};
use crate::options::Exploration;
use crate::watch::Watch;

impl Reachable {
    #[cfg(test)]
    pub fn build(
        model: &Arc<Model>,
        partition: Option<&[Vec<VarId>]>,
        exploration: Exploration,
        watch: &Watch,
    ) -> Result<Self> {
        Self::build_within(model, partition, (exploration, None), watch).map(Option::unwrap)
    }

    /// Explores `model`, unless that takes much more than `most_work`. A `partition` fixes the levels
    /// and their order, but for merges that updates force.
    pub fn build_within(
        model: &Arc<Model>,
        partition: Option<&[Vec<VarId>]>,
        (exploration, most_work): (Exploration, Option<u64>),
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let net = Net::new(model);
        let mut structure = Structure::new(&net, partition);
        let diagram = match exploration {
            Exploration::Explicit if most_work.is_none() => {
                let orders = structure.orders(watch)?;
                explicit::search(&net, structure.levels(&orders[0]), watch)?
            }
            _ => match race::saturate(&net, structure, most_work.unwrap_or(u64::MAX), watch)? {
                Some(diagram) => diagram,
                None => return Ok(None),
            },
        };
        let mut reachable = Self::settle(net, diagram, watch);
        if reachable.automata.met_bad_update {
            reachable.check_updates()?;
        }
        Ok(Some(reachable))
    }
}
