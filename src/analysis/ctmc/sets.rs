//! What the graph of the chain says, whatever its rates are.

use kronmark_mdd::Node;

use super::Ctmc;
use crate::error::{Error, Result};
use crate::model::Expr;

/// Where the chain ends up.
pub(in crate::analysis) struct Classes {
    /// The closed classes that are not single dead markings.
    pub closed: Vec<Node>,
    /// There can be very many of these, so they are taken together.
    pub dead: Node,
    /// All the markings that are left for good sooner or later.
    pub transient: Node,
}

/// The condition of being in `set`.
pub(in crate::analysis) fn member(set: Node) -> Expr {
    if set == Node::EMPTY {
        Expr::ZERO
    } else {
        Expr::Member(set.raw())
    }
}

impl Ctmc {
    pub fn all(&self) -> Node {
        self.reachable.all()
    }

    pub fn tangible(&mut self) -> Result<Node> {
        if let Some(known) = self.tangible {
            return Ok(known);
        }
        let tangible = self.reachable.satisfying(self.enabling.tangible())?;
        Ok(*self.tangible.insert(tangible))
    }

    /// The markings in which `condition` holds. It may hold sets and CTL, but no CSL.
    pub fn satisfying(&mut self, condition: &Expr) -> Result<Node> {
        self.reachable.satisfying(&self.model.bind(condition))
    }

    /// The number of markings in `set`, rounded.
    pub fn size(&self, set: Node) -> f64 {
        let count = self.reachable.count(set).to_string();
        count.parse().unwrap_or(f64::INFINITY)
    }

    pub fn complement(&mut self, set: Node) -> Result<Node> {
        self.reachable.difference(self.all(), set)
    }

    pub fn starts_in(&mut self, set: Node) -> Result<bool> {
        let initial = self.reachable.initial();
        Ok(self.reachable.intersection(initial, set)? != Node::EMPTY)
    }

    /// The markings that can be reached from the initial one without leaving `set`.
    pub fn reached_within(&mut self, set: Node) -> Result<Node> {
        let start = self.spread_start().unwrap_or(self.reachable.initial());
        self.reachable.reach(start, set)
    }

    /// The markings from which `goal` is reached with probability 1 by way of `safe` ones.
    pub fn almost_surely(&mut self, safe: Node, goal: Node) -> Result<Node> {
        let possible = self.reachable.until(safe, goal)?;
        let hopeless = self.complement(possible)?;
        let underway = self.reachable.difference(safe, goal)?;
        let at_risk = self.reachable.until(underway, hopeless)?;
        self.complement(at_risk)
    }

    pub fn classes(&mut self) -> Result<Classes> {
        /// Each is a linear system of its own.
        const MOST_CLASSES: usize = 20_000;
        let dead = self.reachable.dead()?;
        let alive = self.complement(dead)?;
        let closed = self.reachable.closed_classes(alive, MOST_CLASSES)?;
        if closed.len() > MOST_CLASSES {
            return Err(Error::limit(format!(
                "the chain has more than {MOST_CLASSES} closed classes"
            )));
        }
        let transient = closed
            .iter()
            .try_fold(alive, |rest, &class| self.reachable.difference(rest, class))?;
        Ok(Classes {
            closed,
            dead,
            transient,
        })
    }

    /// One marking of a set that is not empty, as users read it.
    pub fn example(&self, set: Node) -> String {
        self.model
            .describe(&self.reachable.pick(set).unwrap_or_default())
    }
}
