//! Dependent events whose time of failure no gate can tell. Such an event counts as failed if it or its
//! trigger has, and so the two stay independent.

use std::collections::{BTreeMap, BTreeSet};

use super::parse::GateKind;
use super::tree::{FaultTree, TreeElement};
use crate::formats::limits::NESTING;
use crate::model::{Expr, Op};

/// With longer conditions than this in all, the dependencies stay transitions.
const MOST_TERMS: usize = 500_000;

impl FaultTree<'_> {
    /// Takes those events from their dependencies. Returns the condition that each element above one has
    /// failed. It reads slot `i` for the failure of element `i` by itself.
    pub fn imply_dependents(&mut self) -> BTreeMap<usize, Expr> {
        let is_repaired = |it: &TreeElement| {
            it.keys.contains_key("repair") || matches!(it.kind, Some(GateKind::Inspection(..)))
        };
        if self.elements.iter().any(is_repaired) {
            return BTreeMap::new();
        }
        self.simplify_hot_spares();
        let original = self.elements.clone();
        let mut affected = BTreeSet::new();
        for (at, element) in original.iter().enumerate() {
            let (Some(GateKind::Dependency(None)), [trigger, dependents @ ..]) =
                (&element.kind, &element.inputs[..])
            else {
                continue;
            };
            for &dependent in dependents {
                if self.has_only_static_gates_above(dependent) {
                    self.elements[dependent].triggers.push(*trigger);
                    self.elements[*trigger].parents.push(dependent);
                    let mut is_trigger = true;
                    let inputs = &mut self.elements[at].inputs;
                    inputs.retain(|&it| std::mem::take(&mut is_trigger) || it != dependent);
                    affected.extend(self.above(dependent));
                }
            }
        }
        let mut expansion = Expansion {
            tree: self,
            affected: &affected,
            is_assumed: vec![false; original.len()],
            terms: 0,
        };
        let conditions = affected
            .iter()
            .map(|&it| Some((it, expansion.failed(it, 0)?)));
        conditions.collect::<Option<_>>().unwrap_or_else(|| {
            self.elements = original;
            BTreeMap::new()
        })
    }

    /// A spare gate that shares no input, and under which dormancy slows nothing, is an `and`.
    fn simplify_hot_spares(&mut self) {
        for gate in 0..self.elements.len() {
            let TreeElement {
                kind,
                inputs,
                module,
                ..
            } = &self.elements[gate];
            let Some(GateKind::Spare(usual)) = *kind else {
                continue;
            };
            let is_hot = |it: &TreeElement| match (&it.kind, it.keys.get("dorm")) {
                (Some(kind), _) => !matches!(kind, GateKind::Spare(_)),
                (None, Some(dormancy)) => dormancy.text.parse() == Ok(1.0),
                (None, None) => usual == Some(1.0) && module.is_none(),
            };
            let mut below = (self.elements.iter())
                .filter(|it| it.module.is_some_and(|head| inputs.contains(&head)));
            if inputs.iter().all(|&it| self.claimants(it).count() == 1) && below.all(is_hot) {
                self.elements[gate].kind = Some(GateKind::Voting(inputs.len()));
            }
        }
    }

    fn has_only_static_gates_above(&self, event: usize) -> bool {
        let above = self.above(event);
        let watchers = above.iter().flat_map(|&it| &self.elements[it].watchers);
        let is_static = |&it: &usize| {
            let kind = &self.elements[it].kind;
            matches!(
                kind,
                None | Some(GateKind::Voting(_) | GateKind::Dependency(_))
            )
        };
        self.elements[event].kind.is_none() && above.iter().chain(watchers).all(is_static)
    }
}

/// Dependencies may form cycles. But of the elements that each fail another alone, one fails first, and
/// does so while the others work. So they are assumed to work in all that lies below them.
struct Expansion<'a> {
    tree: &'a FaultTree<'a>,
    affected: &'a BTreeSet<usize>,
    is_assumed: Vec<bool>,
    terms: usize,
}

impl Expansion<'_> {
    /// `None` if it is too long, or lies too deep.
    fn failed(&mut self, element: usize, depth: usize) -> Option<Expr> {
        let (mut open, mut sufficient) = (vec![element], Vec::new());
        while let Some(next) = open.pop() {
            if !std::mem::replace(&mut self.is_assumed[next], true) {
                sufficient.push(next);
                let element = &self.tree.elements[next];
                let is_or = matches!(element.kind, Some(GateKind::Voting(1)));
                let inputs = element
                    .inputs
                    .iter()
                    .filter(|_| is_or && self.affected.contains(&next));
                open.extend(inputs.chain(&element.triggers).rev());
            }
        }
        self.terms += 1 + sufficient.len();
        (self.terms <= MOST_TERMS && depth <= NESTING / 8).then_some(())?;
        let ways = sufficient
            .iter()
            .map(|&it| self.failed_by_itself(it, depth));
        let failed = ways.collect::<Option<Vec<_>>>().map(Expr::any);
        sufficient
            .iter()
            .for_each(|&it| self.is_assumed[it] = false);
        failed
    }

    fn failed_by_itself(&mut self, element: usize, depth: usize) -> Option<Expr> {
        let TreeElement { kind, inputs, .. } = &self.tree.elements[element];
        Some(
            match kind.as_ref().filter(|_| self.affected.contains(&element)) {
                Some(GateKind::Voting(1)) => Expr::ZERO,
                Some(&GateKind::Voting(needed)) => {
                    let inputs = inputs.iter().map(|&it| self.failed(it, depth + 1));
                    vote(needed, inputs.collect::<Option<_>>()?)
                }
                _ => Expr::Slot(element as u32),
            },
        )
    }
}

/// The condition that at least so many of `conditions` hold.
pub fn vote(needed: usize, mut conditions: Vec<Expr>) -> Expr {
    conditions.retain(|it| *it != Expr::ZERO);
    match needed {
        1 => Expr::any(conditions),
        _ if needed > conditions.len() => Expr::ZERO,
        _ if needed == conditions.len() => Expr::all(conditions),
        _ => Expr::apply(Op::Le, [Expr::number(needed as f64), Expr::sum(conditions)]),
    }
}
