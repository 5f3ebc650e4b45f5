//! Chooses the levels and their order from the structure of a net. Names play no part.

mod graph;
mod refine;
mod sloan;

use self::graph::Graph;
pub(super) use self::graph::Order;
use self::sloan::{Weights, sloan};
use super::level::Level;
use super::net::Net;
use crate::model::VarId;

/// The units, which are the sets of variables that must share a level, and how events connect them.
pub(super) struct Structure {
    units: Vec<Vec<VarId>>,
    graph: Graph,
    /// The user gave the order.
    fixed: bool,
}

impl Structure {
    pub fn new(net: &Net, partition: Option<&[Vec<VarId>]>) -> Self {
        let units = units(net, partition);
        let mut unit_of = vec![0; net.model.variables.len()];
        for (unit, variables) in units.iter().enumerate() {
            variables.iter().for_each(|variable| unit_of[variable.index()] = unit);
        }
        let support = net.model.event_ids().zip(&net.model.events).map(|(id, event)| {
            let written = event.updates.iter().map(|update| update.variable);
            let read = net.enabling.concession(id).variables();
            written.chain(read).map(|variable| unit_of[variable.index()]).collect()
        });
        Self { graph: Graph::new(units.len(), support), units, fixed: partition.is_some() }
    }

    pub fn levels(&self, order: &[usize]) -> Vec<Level> {
        order.iter().map(|&unit| Level::new(self.units[unit].clone())).collect()
    }

    pub fn first_order(&self) -> Order {
        let given: Order = (0..self.units.len()).collect();
        if self.fixed {
            return given;
        }
        let graph = &self.graph;
        let swept = sloan(graph, Weights { distance: 1, front: 2 });
        let orders =
            [given.clone(), refine::force(graph, given), swept].map(|order| refine::sift(graph, order));
        orders.into_iter().min_by_key(|order| graph.span(order)).unwrap_or_default()
    }
}

/// The components of `partition`, or else single variables, merged until each update reads only its own.
fn units(net: &Net, partition: Option<&[Vec<VarId>]>) -> Vec<Vec<VarId>> {
    fn root(parent: &mut [usize], mut at: usize) -> usize {
        while parent[at] != at {
            parent[at] = parent[parent[at]];
            at = parent[at];
        }
        at
    }
    let count = net.model.variables.len();
    let singles = || (0..count as u32).map(|id| vec![VarId(id)]).collect();
    let mut units = partition.map_or_else(singles, <[_]>::to_vec);
    let mut home = vec![0; count];
    for (unit, variables) in units.iter().enumerate() {
        variables.iter().for_each(|variable| home[variable.index()] = unit);
    }
    let mut parent: Vec<_> = (0..units.len()).collect();
    for update in net.model.events.iter().flat_map(|event| &event.updates) {
        for read in update.value.variables() {
            let [a, b] = [read, update.variable].map(|variable| root(&mut parent, home[variable.index()]));
            parent[a.max(b)] = a.min(b);
        }
    }
    for unit in 0..units.len() {
        let variables = std::mem::take(&mut units[unit]);
        units[root(&mut parent, unit)].extend(variables);
    }
    units.retain(|variables| !variables.is_empty());
    if units.is_empty() { vec![Vec::new()] } else { units }
}
