//! Holds the operations of a forest to its budget.

use crate::budget::{Budget, Stopped};
use crate::forest::{Forest, Header};
use crate::node::{Edge, Node};
use crate::successors::Successors;

impl Forest {
    /// Replaces the budget.
    pub fn set_budget(&mut self, budget: Budget) {
        self.meter.collection_due = budget.collect_above == 0;
        self.meter.budget = budget;
        self.meter.next_check = 0;
    }

    /// The work done so far, in edges visited. Unlike time, it is the same on every run.
    pub fn work(&self) -> u64 {
        self.meter.work
    }

    /// Stops operations after this much more [work](Self::work), or lifts the limit.
    pub fn limit_work(&mut self, more: Option<u64>) {
        self.meter.work_limit = more.map(|more| self.meter.work.saturating_add(more));
        self.meter.next_check = 0;
    }

    /// How far the last operation that ran out of work had come: the natural logarithm of the
    /// number of paths in the largest set that it was building.
    pub fn progress(&self) -> f64 {
        self.meter.progress
    }

    /// Runs a recursive operation, without the half-built nodes of one that has stopped.
    pub(crate) fn run<T>(
        &mut self,
        operation: impl FnOnce(&mut Self) -> Result<T, Stopped>,
    ) -> Result<T, Stopped> {
        if self.suspended_start().is_some() {
            self.drafts.fill(Default::default());
        }
        self.go_on(operation)
    }

    /// What the saturation that has stopped began with, if it can go on.
    pub(crate) fn suspended_start(&self) -> Option<Node> {
        Some(self.drafts.first()?.suspended?.source)
    }

    /// Runs a recursive operation on the drafts as they are. If it stops, they are kept only for a
    /// saturation.
    pub(crate) fn go_on<T>(
        &mut self,
        operation: impl FnOnce(&mut Self) -> Result<T, Stopped>,
    ) -> Result<T, Stopped> {
        self.with_stack(|forest| {
            operation(forest).inspect_err(|&stopped| {
                if stopped == Stopped::Work {
                    let mut known = vec![f32::NAN; forest.headers.len()];
                    let sizes = forest
                        .drafts
                        .iter()
                        .map(|draft| forest.log_count(&mut draft.children(), &mut known));
                    forest.meter.progress = sizes.fold(0.0, f32::max).into();
                }
                forest.stack.clear();
                if forest.suspended_start().is_none() {
                    forest.drafts.fill(Default::default());
                }
            })
        })
    }

    /// The logarithm of the number of paths in all of `nodes`, given that of the nodes already
    /// `known`.
    fn log_count(&self, nodes: &mut dyn Iterator<Item = Node>, known: &mut [f32]) -> f32 {
        known[Node::TERMINAL.index()] = 0.0;
        // The sum is kept as a multiple of its largest term, so that it cannot overflow.
        let (largest, multiple) = nodes.fold((0f32, 0f32), |(largest, multiple), node| {
            if known[node.index()].is_nan() {
                known[node.index()] =
                    self.log_count(&mut self.edges(node).map(|(_, child)| child), known);
            }
            let term = known[node.index()];
            if term > largest {
                (term, multiple * (largest - term).exp() + 1.0)
            } else {
                (largest, multiple + (term - largest).exp())
            }
        });
        largest + multiple.ln()
    }

    /// The memory in use for nodes, caches and the relation.
    pub fn bytes(&self) -> usize {
        self.arena.len() * size_of::<Edge>()
            + self.headers.len() * size_of::<Header>()
            + self.free.len() * size_of::<Node>()
            + self.unique.bytes()
            + self.firings.allocation_size()
            + self.successors.bytes()
            + self.set_cache.bytes()
            + self.bundles.bytes()
            + self.meter.relation_bytes
    }

    #[inline]
    pub(crate) fn spend(&mut self, work: usize) -> Result<(), Stopped> {
        self.meter.work += work as u64;
        if self.meter.work < self.meter.next_check {
            Ok(())
        } else {
            self.check_budget()
        }
    }

    #[cold]
    fn check_budget(&mut self) -> Result<(), Stopped> {
        const WORK_BETWEEN_CHECKS: u64 = 1 << 15;
        const MOST_NODES: usize = (u32::MAX / 2) as usize;
        self.set_cache.grow_for(self.unique.len());
        let (bytes, meter) = (self.bytes(), &mut self.meter);
        let work_limit = meter.work_limit.unwrap_or(u64::MAX);
        if meter.work >= work_limit {
            return Err(Stopped::Work);
        }
        // A table that grows holds its old and its new storage for a moment.
        if bytes + 2 * self.firings.allocation_size() + self.successors.bytes() > meter.budget.bytes
            || self.successors.bytes() as u64 > Successors::MOST_BYTES
            || self.unique.len() > MOST_NODES
        {
            return Err(Stopped::Memory);
        }
        if !(meter.budget.proceed)(self.unique.len()) {
            return Err(Stopped::Cancelled);
        }
        let threshold = meter.budget.collect_above.min(meter.budget.bytes / 4);
        meter.collection_due |= bytes > threshold.max(2 * meter.survived);
        meter.next_check = work_limit.min(meter.work + WORK_BETWEEN_CHECKS);
        Ok(())
    }
}
