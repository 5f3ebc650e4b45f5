//! Union, intersection and difference.

use std::cmp::Ordering;

use crate::budget::Stopped;
use crate::forest::Forest;
use crate::node::Node;

pub(crate) const UNION: u32 = 0;
pub(crate) const INTERSECTION: u32 = 1;
pub(crate) const DIFFERENCE: u32 = 2;

impl Forest {
    /// The paths in `a` or in `b`.
    pub fn union(&mut self, a: Node, b: Node) -> Result<Node, Stopped> {
        self.run(|forest| forest.combine::<UNION>(a, b))
    }

    /// The paths in both `a` and `b`.
    pub fn intersection(&mut self, a: Node, b: Node) -> Result<Node, Stopped> {
        self.run(|forest| forest.combine::<INTERSECTION>(a, b))
    }

    /// The paths in `a` that are not in `b`.
    pub fn difference(&mut self, a: Node, b: Node) -> Result<Node, Stopped> {
        self.run(|forest| forest.combine::<DIFFERENCE>(a, b))
    }

    #[inline]
    pub(crate) fn combine<const OPERATION: u32>(
        &mut self,
        a: Node,
        b: Node,
    ) -> Result<Node, Stopped> {
        if a == b {
            return Ok(if OPERATION == DIFFERENCE {
                Node::EMPTY
            } else {
                a
            });
        }
        let (a, b) = if OPERATION == DIFFERENCE || a < b {
            (a, b)
        } else {
            (b, a)
        };
        if a == Node::EMPTY || b == Node::EMPTY {
            return Ok(if OPERATION == UNION { b } else { a });
        }
        if OPERATION == INTERSECTION && b == Node::ANY {
            return Ok(a);
        }
        let key = (OPERATION, a, b);
        if let (known, result) = *self.set_cache.slot(key)
            && known == key
        {
            return Ok(result);
        }
        let result = self.merge::<OPERATION>(a, b)?;
        *self.set_cache.slot(key) = (key, result);
        Ok(result)
    }

    fn merge<const OPERATION: u32>(&mut self, a: Node, b: Node) -> Result<Node, Stopped> {
        let (mut left, mut right) = (
            self.headers[a.index()].range(),
            self.headers[b.index()].range(),
        );
        self.spend(left.len() + right.len())?;
        let base = self.stack.len();
        while !left.is_empty() && !right.is_empty() {
            let (from_left, from_right) = (self.arena[left.start], self.arena[right.start]);
            match from_left.0.cmp(&from_right.0) {
                Ordering::Less => {
                    self.stack
                        .extend((OPERATION != INTERSECTION).then_some(from_left));
                    left.start += 1;
                }
                Ordering::Greater => {
                    self.stack
                        .extend((OPERATION == UNION).then_some(from_right));
                    right.start += 1;
                }
                Ordering::Equal => {
                    let child = self.combine::<OPERATION>(from_left.1, from_right.1)?;
                    if child != Node::EMPTY {
                        self.stack.push((from_left.0, child));
                    }
                    left.start += 1;
                    right.start += 1;
                }
            }
        }
        if OPERATION != INTERSECTION {
            self.stack.extend_from_slice(&self.arena[left]);
        }
        if OPERATION == UNION {
            self.stack.extend_from_slice(&self.arena[right]);
        }
        Ok(self.intern_like(base, &[a, b]))
    }
}
