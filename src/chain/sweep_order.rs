//! The order in which a sweep visits states. Gauss–Seidel carries probability any distance along
//! the order in one sweep and only one step against it, so the order should follow as many events
//! as it can. Weighing them by their rates helps some chains by a tenth, and harms others.

use crate::explore::Reachable;
use crate::model::{Expr, Model, VarId};

/// For each level, the rank of each local state. States are visited in the lexicographic order of
/// these ranks.
pub(super) fn local_ranks(model: &Model, reachable: &Reachable, cuts: &[usize]) -> Vec<Vec<u32>> {
    // The part of each variable, and its significance in the order.
    let mut places = vec![(0, 0); model.variables.len()];
    let variables = reachable
        .levels()
        .iter()
        .enumerate()
        .flat_map(|(index, level)| {
            level
                .variables()
                .iter()
                .map(move |variable| (cuts.partition_point(|&cut| cut <= index), variable))
        });
    for (significance, (part, variable)) in variables.enumerate() {
        places[variable.index()] = (part, significance);
    }
    // In each part, an event goes with or against the order by the first variable that it changes.
    let mut rises = vec![0.0; model.variables.len()];
    let initial = model.initial_marking();
    for event in &model.events {
        let mut changes: Vec<_> = (event.updates.iter())
            .map(|update| {
                (
                    places[update.variable.index()],
                    update.variable,
                    direction(update.variable, &update.value),
                )
            })
            .filter(|(.., direction)| *direction != 0.0)
            .collect();
        changes.sort_by_key(|(place, ..)| *place);
        changes.dedup_by_key(|((part, _), ..)| *part);
        changes
            .iter()
            .for_each(|(_, variable, direction)| rises[variable.index()] += direction);
    }
    let ranks_of = |level: &crate::explore::Level| {
        let key = |local: u32| {
            let values = level.variables().iter().zip(level.values(local));
            // A tie starts from the initial marking.
            let rising = |variable: &VarId| {
                (rises[variable.index()], -initial[variable.index()]) >= (0.0, 0)
            };
            values.map(move |(variable, &value)| if rising(variable) { value } else { -value })
        };
        let mut order: Vec<_> = (0..level.len() as u32).collect();
        order.sort_by(|&a, &b| key(a).cmp(key(b)));
        let mut ranks = vec![0; order.len()];
        (0..)
            .zip(order)
            .for_each(|(rank, local)| ranks[local as usize] = rank);
        ranks
    };
    reachable.levels().iter().map(ranks_of).collect()
}

/// 1 if an update raises its variable and -1 if it lowers it, judged where every variable is 1.
fn direction(variable: VarId, value: &Expr) -> f64 {
    let change = (value.clone() - Expr::Var(variable)).evaluate(&|_| 1.0);
    f64::from(change > 0.0) - f64::from(change < 0.0)
}
