//! What is averaged along paths for the long run: each term of the measures, and each place that
//! has a bearing on them.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::model::{EventId, Expr, Formula, Model, Op, Reward, Timing, VarId};

pub(super) struct Observed {
    /// One for each measure. It reads reward `i` as slot `i`.
    pub formulas: Vec<Expr>,
    /// Each place whose tokens matter, with the slot that counts them.
    pub places: Vec<(VarId, usize)>,
    pub rewards: Vec<Reward>,
}

impl Observed {
    pub fn new(model: &Model, formula: &Formula) -> Self {
        let (mut rewards, mut slots) = (Vec::new(), HashMap::new());
        let mut slot_for = |event: Option<EventId>, term: &Expr| -> usize {
            *slots.entry((event, term.clone())).or_insert_with(|| {
                rewards.push(match event {
                    Some(event) => Reward::of_parts(Expr::ZERO, [(event, term.clone())]),
                    None => Reward::of_parts(term.clone(), []),
                });
                rewards.len() - 1
            })
        };
        let mut read = read_by_transitions(model);
        // A term that no path has seen change must not hide behind the others.
        let mut sums = Vec::new();
        for Reward { rate, impulses } in formula.expectations.iter().map(|it| &it.reward) {
            let of_markings = rate.operands_of(Op::Sum).iter().map(|term| (None, term));
            let of_firings = impulses.iter().map(|(event, term)| (Some(*event), term));
            sums.push(Expr::sum(of_markings.chain(of_firings).map(
                |(event, term)| {
                    read.extend(term.variables());
                    match (event, term) {
                        (None, Expr::Const(_)) => term.clone(),
                        _ => Expr::Slot(slot_for(event, term) as u32),
                    }
                },
            )));
        }
        let by_terms = |value: &Expr| {
            value.substitute(&mut |leaf| match leaf {
                Expr::Slot(at) => Some(sums[*at as usize].clone()),
                _ => None,
            })
        };
        let places = read
            .into_iter()
            .map(|id| (id, slot_for(None, &Expr::Var(id))));
        Self {
            formulas: formula.values.iter().map(by_terms).collect(),
            places: places.collect(),
            rewards,
        }
    }
}

/// A place that only counts firings is not among them, and may grow for ever.
fn read_by_transitions(model: &Model) -> BTreeSet<VarId> {
    let mut read = BTreeSet::new();
    for event in &model.events {
        read.extend(
            event
                .intensity()
                .into_iter()
                .chain([&event.guard])
                .flat_map(Expr::variables),
        );
        if let Timing::Delayed { least, most } = &event.timing {
            read.extend([least, most].into_iter().flat_map(Expr::variables));
        }
        for update in &event.updates {
            let others = update.value.variables().into_iter();
            read.extend(others.filter(|&id| id != update.variable));
        }
    }
    read
}
