//! The states that one replica may come to, whatever the rest of the model does.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::model::{Event, Expr, Interval, Model, VarId, non_zero};

/// The values of `variables` in each state, in ascending order. `None` if there are more than
/// `most`, or if an update reads anything else.
///
/// An update that leaves a range is a fault of the model, which only exploring it can judge. That
/// has been done if `ranges_are_met`, and the update then never happens.
pub(super) fn local_states(
    model: &Model,
    variables: &[u32],
    most: usize,
    ranges_are_met: bool,
) -> Option<Vec<Vec<i64>>> {
    let positions: HashMap<_, _> = variables
        .iter()
        .map(|&id| VarId(id))
        .zip(0usize..)
        .collect();
    let is_own = |event: &&Event| {
        event
            .updates
            .iter()
            .any(|it| positions.contains_key(&it.variable))
    };
    let concession = |event: &Event| {
        let is_active = event
            .intensity()
            .map_or(Expr::ONE, |it| non_zero(&model.bind(it)));
        Expr::all([event.guard.clone(), is_active])
    };
    let events: Vec<_> = model
        .events
        .iter()
        .filter(is_own)
        .map(|it| (concession(it), &it.updates))
        .collect();
    let initial = Vec::from_iter(
        variables
            .iter()
            .map(|&id| model.variables[id as usize].initial),
    );
    let (mut known, mut open) = (BTreeSet::from([initial.clone()]), vec![initial]);
    while let Some(state) = open.pop() {
        let value = |id: VarId| match positions.get(&id) {
            Some(&at) => Interval::point(state[at] as f64),
            None => model.range_of(&Expr::Var(id)),
        };
        for (_, updates) in events
            .iter()
            .filter(|it| Interval::of(&it.0, &value).only() != Some(0.0))
        {
            let (mut next, mut fits) = (state.clone(), true);
            for (&at, update) in updates
                .iter()
                .filter_map(|it| Some((positions.get(&it.variable)?, it)))
            {
                let (least, most) = model.variables[update.variable.index()].range;
                let new = Interval::of(&update.value, &value).only()?;
                next[at] = new as i64;
                fits &= new.fract() == 0.0 && (least..=most).contains(&next[at]);
            }
            if fits && known.insert(next.clone()) {
                open.push(next);
            }
            if known.len() > most || !(fits || ranges_are_met) {
                return None;
            }
        }
    }
    Some(known.into_iter().collect())
}
