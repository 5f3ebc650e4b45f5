//! Refuses a tree whose value may depend on the order of failures that happen at once.

use std::collections::BTreeSet;

use super::parse::GateKind;
use super::tree::FaultTree;
use crate::error::Result;

impl FaultTree<'_> {
    /// The dependencies whose trigger the failure of `event` may fail.
    pub fn triggered_by(&self, event: usize) -> Vec<usize> {
        let of_trigger = |trigger: usize| {
            let is_it = move |&it: &usize| {
                matches!(self.elements[it].kind, Some(GateKind::Dependency(_)))
                    && self.elements[it].inputs[0] == trigger
            };
            self.elements[trigger]
                .watchers
                .iter()
                .copied()
                .filter(is_it)
        };
        self.above(event).into_iter().flat_map(of_trigger).collect()
    }

    /// The events that may fail in the wake of `events`, other than by way of `barred`.
    pub fn wake(&self, events: &[usize], barred: Option<usize>) -> BTreeSet<usize> {
        let (mut found, mut open) = (BTreeSet::new(), events.to_vec());
        while let Some(next) = open.pop() {
            for dependency in self
                .triggered_by(next)
                .into_iter()
                .filter(|_| Some(next) != barred)
            {
                let dependents = self.elements[dependency].inputs[1..].iter();
                open.extend(dependents.filter(|&&it| found.insert(it)));
            }
        }
        found
    }

    pub fn refuse_ties(&self) -> Result<()> {
        let events =
            Vec::from_iter((0..self.elements.len()).filter(|&it| self.elements[it].kind.is_none()));
        let above = Vec::from_iter((0..self.elements.len()).map(|it| self.above(it)));
        for &event in &events {
            if let Some(gates) = self.race(&above[event], &above[event]) {
                return Err(self.fault(
                    event,
                    format!("makes {gates} claim a spare at once, and it is open which gets it"),
                ));
            }
        }
        let at_first = Vec::from_iter(
            events
                .iter()
                .copied()
                .filter(|&it| self.elements[it].keys.contains_key("prob")),
        );
        let causes = events
            .chunks(1)
            .map(|cause| (cause, &[][..]))
            .chain([(&at_first[..], &at_first[..])]);
        let mut checked = BTreeSet::new();
        for (causes, pending) in causes {
            let waiting = |barred| {
                let mut wake = self.wake(causes, barred);
                wake.retain(|it| !causes.contains(it));
                wake.extend(pending);
                wake
            };
            let all = waiting(None);
            let pairs = all
                .iter()
                .flat_map(|&a| all.range(..a).map(move |&b| (a, b)));
            for (a, b) in pairs.filter(|_| !checked.contains(&all)) {
                let gates = self
                    .ordering(&above[a], &above[b])
                    .or_else(|| self.race(&above[a], &above[b]));
                // One that fails only in the wake of the other comes second.
                if let Some(gates) =
                    gates.filter(|_| waiting(Some(a)).contains(&b) && waiting(Some(b)).contains(&a))
                {
                    let message = format!(
                        "and `{}` can fail at once, and their order matters to {gates}",
                        self.name(a)
                    );
                    let help = "let one depend on the other, so that it comes second";
                    return Err(self.fault(b, message).with_help(help));
                }
            }
            checked.insert(all);
        }
        Ok(())
    }

    /// A gate that reads the order of two inputs, of which one is among `a` and another among `b`.
    fn ordering(&self, a: &BTreeSet<usize>, b: &BTreeSet<usize>) -> Option<String> {
        let mut gates = a.iter().flat_map(|&it| {
            self.elements[it]
                .parents
                .iter()
                .chain(&self.elements[it].watchers)
        });
        let reads_order = |&&gate: &&usize| {
            let (kind, inputs) = (&self.elements[gate].kind, &self.elements[gate].inputs);
            let pairs = || {
                inputs
                    .iter()
                    .flat_map(|x| inputs.iter().map(move |y| (x, y)))
            };
            let mut apart = pairs().filter(|(x, y)| x != y && a.contains(x) && b.contains(y));
            match kind {
                Some(GateKind::Pand { .. } | GateKind::Mutex) => apart.next().is_some(),
                Some(GateKind::Por { .. }) => apart.any(|(x, y)| [x, y].contains(&&inputs[0])),
                _ => false,
            }
        };
        gates
            .find(reads_order)
            .map(|&gate| format!("`{}`", self.name(gate)))
    }

    /// Two spare gates that may both want one spare, when one loses an input among `a` and the other
    /// one among `b`.
    fn race(&self, a: &BTreeSet<usize>, b: &BTreeSet<usize>) -> Option<String> {
        let wanted = |gate: usize, lost: &BTreeSet<usize>| {
            let inputs = &self.elements[gate].inputs;
            let later = inputs.iter().enumerate().filter(|it| lost.contains(it.1));
            Vec::from_iter(later.map(|(at, &input)| (input, &inputs[at + 1..])))
        };
        let spares = |among: &BTreeSet<usize>| {
            Vec::from_iter(among.iter().copied().filter(|&it| self.is_spare(it)))
        };
        let (firsts, seconds) = (spares(a), spares(b));
        let mut pairs = firsts
            .iter()
            .flat_map(|&x| seconds.iter().map(move |&y| (x, y)));
        let (x, y) = pairs.find(|&(x, y)| {
            let is_contested = |own: &[usize], other: &[usize]| {
                own.iter()
                    .any(|it| other.contains(it) && !a.contains(it) && !b.contains(it))
            };
            // One input cannot be in use by both.
            x != y
                && wanted(x, a).iter().any(|own| {
                    wanted(y, b)
                        .iter()
                        .any(|other| own.0 != other.0 && is_contested(own.1, other.1))
                })
        })?;
        Some(format!("`{}` and `{}`", self.name(x), self.name(y)))
    }
}
