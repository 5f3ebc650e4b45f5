//! Proposes levels and orders for them, from the structure of a net. Names play no part.

mod graph;
mod rank;
mod refine;
mod sloan;
mod units;

pub(super) use self::graph::Order;
use rayon::prelude::*;

use self::graph::{Edge, UnitGraph, positions};
pub(super) use self::rank::{RankSearch, shake};
use self::refine::{force, sift};
use self::sloan::{Weights, sloan};
use super::invariants::{PlaceWeights, complementary_pairs, covering_invariants};
use super::level::Level;
use super::net::Net;
use crate::error::Result;
use crate::model::VarId;
use crate::watch::Watch;

/// The units of a net, which no order splits, and how its events connect them.
pub(super) struct Structure<'a> {
    net: &'a Net,
    units: Vec<Vec<VarId>>,
    /// For each unit, whether any one of its variables tells the values of all.
    is_plain: Vec<bool>,
    events: UnitGraph,
    /// For each unit, the invariants of one token that it is known to be in.
    tokens: Vec<Vec<usize>>,
    /// The user gave the order, and there is no other.
    pub fixed: bool,
}

impl<'a> Structure<'a> {
    pub fn new(net: &'a Net, partition: Option<&[Vec<VarId>]>) -> Self {
        let pairs = complementary_pairs(&net.model);
        let parts = partition.map_or_else(|| units::finest(&net.model, &pairs), <[_]>::to_vec);
        let units = units::units(&net.model, parts);
        let home = units::homes(&units);
        let mut is_plain: Vec<_> = units.iter().map(|unit| unit.len() == 1).collect();
        for pair in &pairs {
            let unit = home[pair[0].index()];
            is_plain[unit] |= units[unit] == pair;
        }
        let edges = net
            .model
            .event_ids()
            .zip(&net.model.events)
            .map(|(id, event)| {
                let written = event.updates.iter().map(|update| update.variable);
                let read = net.enabling.concession(id).variables().into_iter();
                let touched = written.chain(read.filter(|&variable| !net.is_constant(variable)));
                Edge {
                    units: touched.map(|variable| home[variable.index()]).collect(),
                    weight: 1,
                }
            });
        Self {
            net,
            tokens: vec![Vec::new(); units.len()],
            events: UnitGraph::new(units.len(), edges),
            units,
            is_plain,
            fixed: partition.is_some(),
        }
    }

    /// About the number of places and arcs.
    pub fn size(&self) -> usize {
        self.units.len() + self.events.pins()
    }

    pub fn levels(&self, order: &[usize]) -> Vec<Level> {
        let variables = |run: &[usize]| {
            run.iter()
                .flat_map(|&unit| &self.units[unit])
                .copied()
                .collect()
        };
        self.runs(order)
            .map(|run| Level::new(variables(run)))
            .collect()
    }

    /// The units of each level. Neighbours that share one token make one level, with a local state
    /// for each.
    fn runs<'o>(&self, mut order: &'o [usize]) -> impl Iterator<Item = &'o [usize]> {
        const MOST_UNITS: usize = 128;
        std::iter::from_fn(move || {
            let shared = |token| {
                order
                    .iter()
                    .take(MOST_UNITS)
                    .take_while(|&&unit| self.tokens[unit].contains(token))
                    .count()
            };
            let length = self.tokens[*order.first()?]
                .iter()
                .map(shared)
                .max()
                .unwrap_or(1);
            order.split_off(..length)
        })
    }

    /// The level of each unit.
    fn depths(&self, order: &[usize]) -> Vec<usize> {
        let mut depths = vec![0; order.len()];
        self.runs(order)
            .enumerate()
            .for_each(|(level, run)| run.iter().for_each(|&unit| depths[unit] = level));
        depths
    }

    fn given(&self) -> Order {
        (0..self.units.len()).collect()
    }

    /// An order that takes no longer to find than the net took to read.
    pub fn quick_order(&self) -> Order {
        let (given, swept) = (self.given(), sloan(&self.events, Weights::NARROW));
        let span = |order: &Order| self.events.span(&positions(order));
        self.events.upright(if span(&swept) < span(&given) {
            swept
        } else {
            given
        })
    }

    /// At least one order, the most promising first. No two are equal, or each other's reverse.
    pub fn orders(&mut self, watch: &Watch) -> Result<Vec<Order>> {
        if self.fixed {
            return Ok(vec![self.given()]);
        }
        let groups = self.find_groups();
        let all = self.graph_with(&groups);
        let mut orders: Vec<Order> = Vec::new();
        for order in self.propose(&groups, &all, watch)? {
            let is_same = |known: &Order| *known == order || known.iter().rev().eq(&order);
            if !orders.iter().any(is_same) {
                orders.push(self.events.upright(order));
            }
        }
        orders.sort_by_cached_key(|order| all.span(&self.depths(order)));
        Ok(orders)
    }

    /// `None` if the order is fixed, or the net is too large for it.
    pub fn rank_search(&self) -> Option<RankSearch<'_>> {
        let applies = !self.fixed && (3..=RankSearch::MOST_UNITS).contains(&self.units.len());
        applies.then(|| RankSearch::new(&self.net.model, &self.units, &self.events))
    }

    /// Also notes which units share one token.
    fn find_groups(&mut self) -> Groups {
        let model = &self.net.model;
        let home = units::homes(&self.units);
        let mut tokens = 0..;
        let mut in_units = |group: &[VarId], exclusive: bool| {
            let units = Vec::from_iter(group.iter().map(|variable| home[variable.index()]));
            let token = tokens.next().filter(|_| exclusive);
            for &unit in units.iter().filter(|&&unit| self.is_plain[unit]) {
                self.tokens[unit].extend(token);
            }
            units
        };
        let components = model.components.iter();
        let components = components
            .map(|group| in_units(group, model.components_are_sequential))
            .collect();
        let invariants = covering_invariants(model).into_iter();
        let invariants = invariants.map(
            |PlaceWeights {
                 variables,
                 exclusive,
             }| in_units(&variables, exclusive),
        );
        Groups {
            components,
            invariants: invariants.collect(),
        }
    }

    /// The events' graph with an edge for each group. Where an invariant is cut, the diagram must
    /// carry its partial sum. Together the groups weigh as the events do.
    fn graph_with(&self, groups: &Groups) -> UnitGraph {
        const MOST_WEIGHT: usize = 30;
        let count = groups.invariants.len() + groups.components.len();
        let weight = (self.events.edges.len() / count.max(1)).clamp(1, MOST_WEIGHT) as i64;
        let edge = |units: &Vec<usize>| Edge {
            units: units.clone(),
            weight,
        };
        let edges = groups.invariants.iter().chain(&groups.components).map(edge);
        UnitGraph::new(self.units.len(), edges.chain(self.events.edges.clone()))
    }

    fn propose(&self, groups: &Groups, all: &UnitGraph, watch: &Watch) -> Result<Vec<Order>> {
        let events = &self.events;
        let swept = sloan(events, Weights::NARROW);
        let by_invariant = clustered(all, &groups.invariants, swept.clone());
        let by_component = clustered(all, &groups.components, swept.clone());
        let largest_first = Vec::from_iter(groups.invariants.iter().rev().cloned());
        let proposals: [&(dyn Fn() -> Order + Sync); _] = [
            &|| sift(all, self.given()),
            &|| sift(all, by_component.clone()),
            &|| by_component.clone(),
            &|| sift(all, by_invariant.clone()),
            &|| by_invariant.clone(),
            &|| clustered(all, &largest_first, swept.clone()),
            &|| sift(all, sloan(all, Weights::NARROW)),
            &|| sift(all, sloan(all, Weights::STRAIGHT)),
            &|| sift(all, force(all, swept.clone())),
            &|| sift(events, swept.clone()),
            &|| sift(events, force(events, sloan(events, Weights::STRAIGHT))),
        ];
        let make = |propose: &(dyn Fn() -> Order + Sync)| watch.check().map(|()| propose());
        proposals.into_par_iter().map(make).collect()
    }
}

/// Sets of units that belong together.
struct Groups {
    components: Vec<Vec<usize>>,
    invariants: Vec<Vec<usize>>,
}

/// Orders whole groups, and keeps `order` within each. Groups that overlap no earlier one are
/// served first; the others get the units that are left.
fn clustered(graph: &UnitGraph, groups: &[Vec<usize>], mut order: Order) -> Order {
    let mut leaders = vec![None; order.len()];
    for whole in [true, false] {
        for group in groups {
            let free: Vec<_> = group
                .iter()
                .copied()
                .filter(|&unit| leaders[unit].is_none())
                .collect();
            if !whole || free.len() == group.len() {
                free.iter().for_each(|&unit| leaders[unit] = Some(free[0]));
            }
        }
    }
    let leader = |unit: usize| leaders[unit].unwrap_or(unit);
    let clusters: Vec<_> = (0..order.len())
        .filter(|&unit| leader(unit) == unit)
        .collect();
    let cluster = |&unit: &usize| clusters.partition_point(|&other| other < leader(unit));
    let merged = |edge: &Edge| Edge {
        units: edge.units.iter().map(cluster).collect(),
        ..*edge
    };
    let coarse = UnitGraph::new(clusters.len(), graph.edges.iter().map(merged));
    let position = positions(&sift(&coarse, sloan(&coarse, Weights::NARROW)));
    order.sort_by_cached_key(|unit| position[cluster(unit)]);
    order
}
