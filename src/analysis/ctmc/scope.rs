//! The markings that the halves are listed from. Memory and time follow those, so a small set in a
//! vast model gets halves of its own.

use std::sync::Arc;

use kronmark_kronecker::{Descriptor, Layout, Vector};
use kronmark_mdd::Node;

use super::Ctmc;
use crate::chain::{Cut, Space};
use crate::error::Result;
use crate::solve::{Accuracy, MethodChoice};

/// Each of these is made when a question first needs it. A sweep loses only the rates.
pub(super) struct Halved {
    pub scope: Node,
    pub cut: Option<Cut>,
    pub halves: Option<Arc<Space>>,
    /// Those of the sets that were used last, the latest at the end.
    pub layouts: Vec<(Node, Arc<Layout>)>,
    /// This rank's share of the layout that was last spread, after that layout.
    pub share: Option<[Arc<Layout>; 2]>,
    pub rates: Option<Arc<Descriptor>>,
    /// The next solve over its layout starts from it.
    last_solution: Option<LastSolution>,
}

impl Halved {
    pub fn over(scope: Node) -> Self {
        Self {
            scope,
            cut: None,
            halves: None,
            layouts: Vec::new(),
            share: None,
            rates: None,
            last_solution: None,
        }
    }
}

/// The vector that a solve has left.
pub(in crate::analysis) struct LastSolution {
    pub layout: Arc<Layout>,
    pub x: Vector,
    /// Whether the rates have changed since.
    pub is_outdated: bool,
    pub choice: MethodChoice,
    /// What the method has measured, which holds for similar rates too.
    pub tuning: Option<f64>,
    pub accuracy: Accuracy,
}

impl Ctmc {
    /// Does `work`, which needs numbers only for `set` and for the moves out of that. No function or
    /// layout may be taken into it or out of it.
    pub fn within<T>(&mut self, set: Node, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let is_fixed = self.built.scope != self.all() || self.initial_law.is_some();
        if is_fixed || self.cut().cost_of_halves() <= self.size(set) {
            return work(self);
        }
        let next = self.reachable.successors(set)?;
        let near = self.reachable.union(next, self.reachable.initial())?;
        let scope = self.reachable.union(set, near)?;
        if scope == self.all() {
            return work(self);
        }
        let narrow = self.shelved.take().filter(|it| it.scope == scope);
        let wide = std::mem::replace(&mut self.built, narrow.unwrap_or(Halved::over(scope)));
        let result = work(self);
        self.shelved = Some(std::mem::replace(&mut self.built, wide));
        result
    }

    /// The estimated work of a sweep over all markings, in states.
    pub fn sweep_cost(&mut self) -> f64 {
        self.cut().cost
    }

    pub fn take_solution(&mut self) -> Option<LastSolution> {
        let solution = self.built.last_solution.take();
        self.forget_solutions();
        solution
    }

    pub fn leave_solution(&mut self, solution: LastSolution) {
        self.built.last_solution = Some(solution);
    }

    pub fn forget_solutions(&mut self) {
        self.each_scope().for_each(|it| it.last_solution = None);
    }

    pub(super) fn forget_rates(&mut self) {
        for scope in self.each_scope() {
            scope.rates = None;
            (scope.last_solution.iter_mut()).for_each(|it| it.is_outdated = true);
        }
    }

    /// Makes room for the solve of a large chain, which takes far longer than building them again.
    pub fn free_rates(&mut self) {
        self.built.rates = None;
    }

    fn each_scope(&mut self) -> impl Iterator<Item = &mut Halved> {
        self.shelved.iter_mut().chain([&mut self.built])
    }
}
