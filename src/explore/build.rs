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
    /// Explores `model`. A `partition` fixes the levels and their order, but for merges that
    /// updates force.
    pub fn build(
        model: &Arc<Model>,
        partition: Option<&[Vec<VarId>]>,
        exploration: Exploration,
        watch: &Watch,
    ) -> Result<Self> {
        let net = Net::new(model);
        let mut structure = Structure::new(&net, partition);
        let diagram = match exploration {
            Exploration::Saturation => race::saturate(&net, structure, watch)?,
            Exploration::Explicit => {
                let orders = structure.orders(watch)?;
                explicit::search(&net, structure.levels(&orders[0]), watch)?
            }
        };
        let mut reachable = Self::settle(net, diagram, watch);
        if reachable.automata.met_bad_update {
            reachable.check_updates()?;
        }
        Ok(reachable)
    }
}
