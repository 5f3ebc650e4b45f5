//! The paths of a set that enable no event.

use crate::budget::Stopped;
use crate::forest::Forest;
use crate::node::Node;
use crate::relation::{Relation, Rule};
use crate::successors::Successors;

impl Forest {
    /// The paths of `set` in which no event is enabled.
    pub fn dead(&mut self, relation: &mut impl Relation, set: Node) -> Result<Node, Stopped> {
        self.run(|forest| {
            Sieve {
                forest,
                relation,
                known: Successors::default(),
            }
            .refused(0, Rule::EVERY, set)
        })
    }
}

/// Each rule sees only what those before it have left, which is mostly nothing after a few.
struct Sieve<'a, R> {
    forest: &'a mut Forest,
    relation: &'a mut R,
    known: Successors,
}

impl<R: Relation> Sieve<'_, R> {
    /// The paths of `set` that `rule` does not accept.
    #[inline]
    fn refused(&mut self, level: usize, rule: Rule, set: Node) -> Result<Node, Stopped> {
        if rule == Rule::DONE {
            return Ok(Node::EMPTY);
        }
        if set == Node::EMPTY || set == Node::TERMINAL {
            return Ok(set);
        }
        if let Some(result) = self.known.get(set, rule) {
            return Ok(result);
        }
        let result = self.sift(level, rule, set)?;
        self.known.insert(set, rule, result);
        Ok(result)
    }

    fn sift(&mut self, level: usize, rule: Rule, set: Node) -> Result<Node, Stopped> {
        let (base, degree) = (self.forest.stack.len(), self.forest.edge_slice(set).len());
        self.forest.meter.relation_bytes = self.relation.bytes() + 2 * self.known.bytes();
        self.forest.spend(degree)?;
        let own = match rule {
            Rule::EVERY => self.forest.bundles.events(self.relation, level),
            _ => Some(rule),
        };
        for at in 0..degree {
            let (local, mut left) = self.forest.edge_slice(set)[at];
            if rule == Rule::EVERY {
                left = self.refused(level + 1, rule, left)?;
            }
            if let Some(own) = own.filter(|_| left != Node::EMPTY) {
                let mut steps = self.forest.bundles.steps(self.relation, own, level, local);
                while left != Node::EMPTY
                    && let Some((_, below)) = steps.next(&self.forest.bundles)
                {
                    left = self.refused(level + 1, below, left)?;
                }
            }
            let edge = (left != Node::EMPTY).then_some((local, left));
            self.forest.stack.extend(edge);
        }
        Ok(self.forest.intern_like(base, &[set]))
    }
}
