//! The state of a tree, and what one failure or repair does to it.
//!
//! A gate has a place only if it must remember something. All gates settle within the firing of the
//! event, so few markings are vanishing. Without repair each place only rises, and says so with a
//! `max`, by which the reductions see that a failure lasts.

use std::collections::BTreeMap;

use super::implied::vote;
use super::parse::GateKind;
use super::tree::FaultTree;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::model::{Expr, Op, VarId};

/// The values of an ordering gate without repair. Before either it is 0.
const OUT_OF_ORDER: f64 = 1.0;
const IN_ORDER: i64 = 2;

/// The new values of some places, as functions of the marking before a firing.
#[derive(Clone, Default)]
pub struct Consequence(pub BTreeMap<VarId, Expr>);

impl Consequence {
    pub fn on(&self, expr: &Expr) -> Expr {
        expr.substitute(&mut |leaf| match leaf {
            Expr::Var(id) => self.0.get(id).cloned(),
            _ => None,
        })
    }

    pub fn raise(&mut self, place: VarId, least: Expr) {
        if least != Expr::ZERO {
            let value = Expr::apply(Op::Max, [self.on(&Expr::Var(place)), least]);
            self.0.insert(place, value);
        }
    }

    /// Like [`Self::on`], for an expression that reads a place which has been raised to its top.
    fn on_known(&self, expr: &Expr, tops: &BTreeMap<VarId, i64>) -> Expr {
        expr.substitute(&mut |leaf| {
            let Expr::Var(id) = leaf else { return None };
            let value = self.0.get(id)?;
            let top = Expr::number(tops[id] as f64);
            Some(if value.operands_of(Op::Max).contains(&top) {
                top
            } else {
                value.clone()
            })
        })
    }
}

pub struct TreeState<'a> {
    pub tree: &'a FaultTree<'a>,
    /// For each element: the condition that it has failed, its place, and whether a repair bears on it.
    pub failed: Vec<Expr>,
    pub places: Vec<Option<VarId>>,
    pub is_repaired: Vec<bool>,
    /// For each module of several elements without repair, the place that says it has been woken.
    woken: BTreeMap<usize, VarId>,
    tops: BTreeMap<VarId, i64>,
}

impl<'a> TreeState<'a> {
    /// `stages` gives those of a basic event, and `implied` is from [`FaultTree::imply_dependents`].
    pub fn new(
        builder: &mut Builder,
        tree: &'a FaultTree<'a>,
        stages: &[i64],
        implied: &BTreeMap<usize, Expr>,
    ) -> Result<Self> {
        let mut state = Self {
            tree,
            failed: Vec::new(),
            places: Vec::new(),
            is_repaired: tree.repaired(),
            woken: BTreeMap::new(),
            tops: BTreeMap::new(),
        };
        for (at, element) in tree.elements.iter().enumerate() {
            let is_repaired = state.is_repaired[at];
            let count = element.inputs.len() as i64;
            let is_shared = || {
                element
                    .inputs
                    .iter()
                    .any(|&it| tree.claimants(it).count() > 1)
            };
            let memory = match element.kind {
                None if stages[at] > 1 => Some((".stage", stages[at])),
                None => Some((
                    if element.triggers.is_empty() {
                        ""
                    } else {
                        ".own"
                    },
                    1,
                )),
                Some(GateKind::Pand { is_inclusive: true }) if is_repaired => {
                    Some((".in_order", count))
                }
                Some(
                    GateKind::Voting(_) | GateKind::RepairUnit { .. } | GateKind::Inspection(..),
                ) => None,
                Some(GateKind::Spare(_)) if !is_shared() => None,
                Some(GateKind::Spare(_)) => Some((".using", count)),
                Some(_) if is_repaired => {
                    let error = tree.fault(at, "reads an event that is repaired, which has no agreed meaning for this gate");
                    return Err(error.with_help(
                        "repair works under and, or, voting, inclusive pand, and spare gates",
                    ));
                }
                Some(GateKind::Pand { .. } | GateKind::Por { .. }) => Some((".order", IN_ORDER)),
                Some(_) => None,
            };
            let place = memory
                .map(|(suffix, top)| state.add_place(builder, at, suffix, top))
                .transpose()?;
            let inputs = element.inputs.iter().map(|&it| state.failed[it].clone());
            let failed = match (place, &element.kind) {
                (Some(place), _) => Expr::Var(place).equals(state.tops[&place]),
                (_, Some(GateKind::Voting(needed))) => vote(*needed, inputs.collect()),
                _ => Expr::all(inputs),
            };
            builder
                .lower()
                .charge_for(&failed, 0)
                .map_err(|error| tree.source.locate(error, &element.name.span))?;
            state.failed.push(failed);
            state.places.push(place);
        }
        let by_itself = state.failed.clone();
        for (&at, condition) in implied {
            state.failed[at] = condition.substitute(&mut |leaf| match leaf {
                Expr::Slot(own) => Some(by_itself[*own as usize].clone()),
                _ => None,
            });
            let charged = builder.lower().charge_for(&state.failed[at], 0);
            charged.map_err(|error| tree.source.locate(error, &tree.elements[at].name.span))?;
        }
        // Outer modules come first, since they wake the inner ones.
        for head in (0..tree.elements.len())
            .rev()
            .filter(|&it| tree.elements[it].module == Some(it))
        {
            let element = &tree.elements[head];
            let is_alone = element.kind.is_none()
                && element
                    .parents
                    .iter()
                    .all(|&it| tree.is_spare(it) || tree.elements[it].kind.is_none());
            let is_repaired = tree.claimants(head).any(|it| state.is_repaired[it]);
            if !is_alone && !is_repaired && !state.is_always_active(head) {
                let place = state.add_place(builder, head, ".active", 1)?;
                state.woken.insert(head, place);
            }
        }
        Ok(state)
    }

    pub fn add_place(
        &mut self,
        builder: &mut Builder,
        element: usize,
        suffix: &str,
        top: i64,
    ) -> Result<VarId> {
        let name = &self.tree.elements[element].name;
        let place = builder.place(format!("{}{suffix}", name.text), 0, Some(top), &name.span)?;
        self.tops.insert(place, top);
        Ok(place)
    }

    pub fn is_always_active(&self, element: usize) -> bool {
        self.tree.elements[element].module.is_none_or(|head| {
            self.tree.claimants(head).all(|gate| {
                // A module that is repaired is given up while it has failed.
                let rests = self.is_repaired[gate] && self.tree.elements[head].kind.is_some();
                self.tree.elements[gate].inputs[0] == head && !rests && self.is_always_active(gate)
            })
        })
    }

    pub fn is_active(&self, element: usize) -> Expr {
        match self.tree.elements[element]
            .module
            .filter(|_| !self.is_always_active(element))
        {
            None => Expr::ONE,
            Some(head) => (self.woken.get(&head))
                .map_or_else(|| self.is_in_use(head), |&it| Expr::Var(it).equals(1)),
        }
    }

    /// The condition that an active gate uses the input `head`.
    fn is_in_use(&self, head: usize) -> Expr {
        Expr::any(self.tree.claimants(head).map(|gate| {
            let inputs = &self.tree.elements[gate].inputs;
            let own = inputs.iter().position(|&it| it == head).unwrap_or_default();
            let uses = match self.places[gate] {
                Some(using) => Expr::Var(using).equals(own as i64),
                None => Expr::all(
                    inputs[..own]
                        .iter()
                        .map(|&it| self.failed[it].clone())
                        .chain([!self.failed[head].clone()]),
                ),
            };
            Expr::all([self.is_active(gate), uses])
        }))
    }

    /// The dormancy of an event that gives none, if all gates that can keep it dormant agree on one.
    pub fn usual_dormancies(&self, element: usize, found: &mut Vec<Option<f64>>) {
        let head = self.tree.elements[element].module;
        for gate in head.into_iter().flat_map(|head| self.tree.claimants(head)) {
            if let Some(GateKind::Spare(usual)) = self.tree.elements[gate].kind
                && (head != Some(self.tree.elements[gate].inputs[0]) || self.is_repaired[gate])
            {
                found.push(usual);
            }
            self.usual_dormancies(gate, found);
        }
    }

    /// The condition that a basic event has not reached its last stage, whatever its triggers imply.
    pub fn is_intact(&self, event: usize) -> Expr {
        let place = self.places[event].expect("an event has a place");
        !Expr::Var(place).equals(self.tops[&place])
    }

    pub fn has_failed(&self, element: usize, effect: &Consequence) -> Expr {
        effect.on_known(&self.failed[element], &self.tops)
    }

    /// Adds to `effect` the failure of `event` where `condition` holds.
    pub fn fail(&self, event: usize, condition: Expr, effect: &mut Consequence) {
        let (before, place) = (
            effect.clone(),
            self.places[event].expect("an event has a place"),
        );
        effect.raise(place, condition * Expr::number(self.tops[&place] as f64));
        self.settle(&[event], &before, effect);
    }

    /// Adds what follows for the gates above `events`, which have changed since `before`.
    pub fn settle(&self, events: &[usize], before: &Consequence, effect: &mut Consequence) {
        let above = std::collections::BTreeSet::from_iter(
            events.iter().flat_map(|&it| self.tree.above(it)),
        );
        for &gate in &above {
            let (element, Some(place)) = (&self.tree.elements[gate], self.places[gate]) else {
                continue;
            };
            let inputs = |effect| {
                Vec::from_iter(element.inputs.iter().map(|&it| self.has_failed(it, effect)))
            };
            let (was, is, value) = (inputs(before), inputs(effect), effect.on(&Expr::Var(place)));
            // An event under inputs that have failed leaves the order alone, and this shows it.
            let own = element
                .inputs
                .iter()
                .zip(&was)
                .filter(|it| above.contains(it.0));
            let is_open = Expr::all([
                value.clone().equals(0),
                Expr::any(own.map(|it| !it.1.clone())),
            ]);
            match element.kind {
                Some(GateKind::Pand { .. }) if self.is_repaired[gate] => {
                    effect.0.insert(place, repaired_prefix(value, &was, &is));
                }
                Some(GateKind::Pand { is_inclusive }) => {
                    let overtakes = |at: usize| {
                        Expr::all([
                            is[at].clone(),
                            !if is_inclusive {
                                is[at - 1].clone()
                            } else {
                                was[at - 1].clone()
                            },
                        ])
                    };
                    let outcome = Expr::all(is.clone()) * Expr::number(IN_ORDER as f64);
                    let outcome = Expr::any((1..is.len()).map(overtakes))
                        .choose(Expr::number(OUT_OF_ORDER), outcome);
                    effect.raise(place, is_open.choose(outcome, Expr::ZERO));
                }
                Some(GateKind::Por { is_inclusive }) => {
                    let other = Expr::any(is[1..].iter().cloned());
                    let wins = Expr::all([
                        is[0].clone(),
                        if is_inclusive {
                            Expr::ONE
                        } else {
                            !other.clone()
                        },
                    ]);
                    let outcome = wins.choose(
                        Expr::number(IN_ORDER as f64),
                        other * Expr::number(OUT_OF_ORDER),
                    );
                    effect.raise(place, is_open.choose(outcome, Expr::ZERO));
                }
                Some(GateKind::Spare(_)) => {
                    let lost = (0..is.len()).filter(|&at| above.contains(&element.inputs[at]));
                    let claim = |at: usize| {
                        let moves_on = Expr::all([value.clone().equals(at as i64), is[at].clone()]);
                        moves_on.choose(self.next_spare(gate, at + 1, before, effect), Expr::ZERO)
                    };
                    let claims = Vec::from_iter(lost.map(claim));
                    if !claims.is_empty() {
                        effect.raise(place, Expr::apply(Op::Max, claims));
                    }
                }
                _ => {}
            }
        }
        for (&head, &place) in self.woken.iter().rev() {
            let in_use = self.is_in_use(head);
            let now = effect.on_known(&in_use, &self.tops);
            if now != before.on_known(&in_use, &self.tops) {
                effect.raise(place, now);
            }
        }
    }

    /// The first input from `first` on that `gate` can claim, or else their number. Gates that could
    /// claim one spare at once are refused, so it matters only what the others held `before`.
    pub fn next_spare(
        &self,
        gate: usize,
        first: usize,
        before: &Consequence,
        effect: &Consequence,
    ) -> Expr {
        let inputs = &self.tree.elements[gate].inputs;
        let candidates = inputs.iter().enumerate().skip(first).rev();
        candidates.fold(Expr::number(inputs.len() as f64), |later, (at, &spare)| {
            let held = self
                .tree
                .claimants(spare)
                .filter(|&it| it != gate)
                .filter_map(|rival| {
                    let own = self.tree.elements[rival]
                        .inputs
                        .iter()
                        .position(|&it| it == spare)?;
                    Some(
                        before
                            .on(&Expr::Var(self.places[rival]?))
                            .equals(own as i64),
                    )
                });
            let is_gone = Expr::any(held.chain([self.has_failed(spare, effect)]));
            is_gone.choose(later, Expr::number(at as f64))
        })
    }

    /// The condition that no `seq` or `mutex` above `event` forbids `effect`.
    pub fn allows(&self, event: usize, effect: &Consequence) -> Expr {
        let above = self.tree.above(event);
        let watchers = std::collections::BTreeSet::from_iter(
            above
                .iter()
                .flat_map(|&it| &self.tree.elements[it].watchers),
        );
        Expr::all(watchers.into_iter().map(|&gate| {
            let inputs = &self.tree.elements[gate].inputs;
            let failed = |&it: &usize| self.has_failed(it, effect);
            match self.tree.elements[gate].kind {
                Some(GateKind::Sequence) => {
                    let pairs = inputs.windows(2).filter(|pair| above.contains(&pair[1]));
                    Expr::all(pairs.map(|pair| Expr::any([failed(&pair[0]), !failed(&pair[1])])))
                }
                Some(GateKind::Mutex) => {
                    Expr::apply(Op::Le, [Expr::sum(inputs.iter().map(failed)), Expr::ONE])
                }
                _ => Expr::ONE,
            }
        }))
    }
}

/// The inputs of a `pand` that have failed in order, once those that `were` failed have become those
/// that `are`. One that failed too early must be repaired, and fail again.
fn repaired_prefix(length: Expr, were: &[Expr], are: &[Expr]) -> Expr {
    let reaches = |count: usize| {
        let keeps = |at: usize| {
            let was_in_order = Expr::apply(Op::Lt, [Expr::number(at as f64), length.clone()]);
            Expr::all([
                are[at].clone(),
                Expr::any([was_in_order, !were[at].clone()]),
            ])
        };
        Expr::all((0..count).map(keeps))
    };
    Expr::sum((1..=are.len()).map(reaches))
}
