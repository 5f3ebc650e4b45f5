//! Repairs, their queues, inspections, and the return of spare gates to what has been repaired.

use std::cmp::Ordering;

use super::{TreeTransitions, amount, at_once, count};
use crate::error::Result;
use crate::formats::galileo::gates::Consequence;
use crate::formats::galileo::parse::{GateKind, Word};
use crate::formats::galileo::tree::{FaultTree, TreeElement};
use crate::model::{DelayFamily, Expr, Op, Timing};

impl FaultTree<'_> {
    /// For each element, whether a repair bears on it: through an input, or through a spare that
    /// another gate gives back.
    pub fn repaired(&self) -> Vec<bool> {
        let is_inspection =
            |&it: &usize| matches!(self.elements[it].kind, Some(GateKind::Inspection(..)));
        let has_repair = |it: &TreeElement| {
            it.keys.contains_key("repair")
                || it.kind.is_none() && it.watchers.iter().any(is_inspection)
        };
        let mut repaired = Vec::from_iter(self.elements.iter().map(has_repair));
        loop {
            let before = repaired.clone();
            for (at, TreeElement { inputs, .. }) in self.elements.iter().enumerate() {
                let spares = inputs.iter().filter(|_| self.is_spare(at));
                let rivals = spares.flat_map(|&it| self.claimants(it));
                repaired[at] |= inputs.iter().copied().chain(rivals).any(|it| repaired[it]);
            }
            if repaired == before {
                return repaired;
            }
        }
    }
}

impl<'a> TreeTransitions<'a, '_> {
    /// The repair unit that serves `event`.
    fn unit_of(&self, event: usize) -> Option<&'a TreeElement<'a>> {
        let tree = self.tree;
        let mut watchers = tree.elements[event]
            .watchers
            .iter()
            .map(|&it| &tree.elements[it]);
        watchers.find(|it| matches!(it.kind, Some(GateKind::RepairUnit { .. })))
    }

    fn priority(&mut self, event: usize) -> Result<i64> {
        match self.tree.elements[event].keys.get("prio") {
            Some(word) => count(self.builder, word, 0),
            None => Err(self.tree.fault(event, "is under `ru_p`, and needs `prio=`")),
        }
    }

    /// Puts `event` behind the one that its unit repairs, and behind all others that it cannot pass.
    pub(super) fn join_queue(&mut self, event: usize, effect: &mut Consequence) -> Result<()> {
        let Some(unit) = self.unit_of(event) else {
            return Ok(());
        };
        let by_priority = matches!(unit.kind, Some(GateKind::RepairUnit { by_priority: true }));
        let mut ahead = vec![Expr::ZERO];
        for &other in unit.inputs.iter().filter(|&&it| it != event) {
            let (place, order) = (
                self.waiting[&other],
                match by_priority {
                    true => self.priority(event)?.cmp(&self.priority(other)?),
                    false => Ordering::Less,
                },
            );
            let rank = Expr::Var(place);
            match order {
                Ordering::Less => ahead.push(rank),
                Ordering::Greater => {
                    let waits = Expr::apply(Op::Lt, [Expr::ONE, rank.clone()]);
                    ahead.push(rank.clone().equals(1));
                    effect.0.insert(place, rank + waits);
                }
                Ordering::Equal => {
                    let other = self.tree.name(other);
                    let message = format!(
                        "and `{other}` have the same `prio`, so it is open which `{}` repairs first",
                        unit.name.text
                    );
                    return Err(self.tree.fault(event, message));
                }
            }
        }
        (effect.0).insert(
            self.waiting[&event],
            Expr::apply(Op::Max, ahead) + Expr::ONE,
        );
        Ok(())
    }

    /// Makes `events` as good as new where `condition` holds.
    fn renewal(&self, events: &[usize], condition: &Expr) -> Consequence {
        let places = events.iter().filter_map(|&it| self.state.places[it]);
        let mut effect = Consequence(
            places
                .map(|it| (it, condition.clone().choose(Expr::ZERO, Expr::Var(it))))
                .collect(),
        );
        self.state
            .settle(events, &Consequence::default(), &mut effect);
        effect
    }

    pub(super) fn add_repair(&mut self, event: usize) -> Result<()> {
        let Some(rate) = self.key(event, "repair", f64::MAX)? else {
            return Ok(());
        };
        let (mut effect, waiting) = (self.renewal(&[event], &Expr::ONE), self.waiting.get(&event));
        let guard = waiting.map_or(self.state.failed[event].clone(), |&it| {
            Expr::Var(it).equals(1)
        });
        let queue = self.unit_of(event).into_iter().flat_map(|it| &it.inputs);
        for rank in queue.map(|it| self.waiting[it]) {
            effect.0.insert(
                rank,
                Expr::apply(Op::Max, [Expr::Var(rank) - Expr::ONE, Expr::ZERO]),
            );
        }
        effect.0.extend(waiting.map(|&it| (it, Expr::ZERO)));
        self.add(event, "repair", guard, effect, Timing::Exponential { rate })
    }

    pub(super) fn add_inspection(
        &mut self,
        inspection: usize,
        stages: Option<i64>,
        pace: &Word,
    ) -> Result<()> {
        let (inputs, mut signs) = (&self.tree.elements[inspection].inputs, Vec::new());
        for &event in inputs {
            let Some(interval) = self.tree.elements[event].keys.get("interval") else {
                return Err(self.tree.fault(
                    event,
                    "is inspected, and needs `interval=`, the stages after which that notices it",
                ));
            };
            let interval = count(self.builder, interval, 1)?.min(self.stages[event]);
            let stage = Expr::Var(self.state.places[event].expect("an event has one"));
            signs.push(Expr::apply(Op::Le, [Expr::number(interval as f64), stage]));
        }
        let is_noticed = Expr::any(signs);
        let (called, at_once): (Vec<usize>, Vec<usize>) =
            inputs.iter().partition(|it| self.waiting.contains_key(it));
        let mut effect = self.renewal(&at_once, &is_noticed);
        called
            .iter()
            .for_each(|event| effect.raise(self.waiting[event], is_noticed.clone()));
        let pace = amount(self.builder, pace, f64::MAX)?;
        let timing = match stages.map(|it| Expr::number(it as f64)) {
            Some(stages) => Timing::general(DelayFamily::Erlang, [stages.clone(), stages / pace]),
            None => Timing::fixed(pace),
        };
        self.add(inspection, "inspects", Expr::ONE, effect, timing)
    }

    /// Lets a gate that shares a spare move to its leftmost input that has become available.
    pub(super) fn add_return(&mut self, gate: usize) -> Result<()> {
        let (tree, state, none) = (self.tree, &self.state, &Consequence::default());
        let Some(using) = state.places[gate].filter(|_| state.is_repaired[gate]) else {
            return Ok(());
        };
        for &spare in &tree.elements[gate].inputs {
            let Some(rival) = tree.claimants(spare).find(|&it| it != gate) else {
                continue;
            };
            let gates = format!("`{}` and `{}`", tree.name(gate), tree.name(rival));
            if state.is_repaired[spare] || tree.claimants(spare).count() > 2 {
                let message = format!(
                    "can become free while {gates} wait for it, and it is open which gets it"
                );
                let help =
                    "under repair, a spare may be shared by two gates if it is not repaired itself";
                return Err(tree.fault(spare, message).with_help(help));
            }
            if !state.is_always_active(gate) {
                let message = format!(
                    "is shared by {gates} under repair, which has no agreed meaning for a gate that can be dormant"
                );
                return Err(tree.fault(spare, message));
            }
        }
        let best = state.next_spare(gate, 0, none, none);
        let guard = Expr::apply(Op::Lt, [best.clone(), Expr::Var(using)]);
        let mut effect = Consequence([(using, best)].into());
        state.settle(&[gate], none, &mut effect);
        self.add(gate, "returns", guard, effect, at_once(Expr::ONE))
    }
}
