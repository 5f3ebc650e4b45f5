//! The sets of variables that must share a level.

use crate::model::{Model, VarId};

/// Each variable by itself, but for the `pairs`.
pub(super) fn finest(model: &Model, pairs: &[[VarId; 2]]) -> Vec<Vec<VarId>> {
    let mut parts: Vec<_> = (0..model.variables.len() as u32)
        .map(|id| vec![VarId(id)])
        .collect();
    for &[first, second] in pairs {
        parts[first.index()].push(second);
        parts[second.index()].clear();
    }
    parts
}

/// The parts of a partition, merged until each update reads only its own. There is at least one.
pub(super) fn units(model: &Model, mut units: Vec<Vec<VarId>>) -> Vec<Vec<VarId>> {
    let home = homes(&units);
    let mut parent: Vec<_> = (0..units.len()).collect();
    for update in model.events.iter().flat_map(|event| &event.updates) {
        for read in update.value.variables() {
            let [a, b] =
                [read, update.variable].map(|variable| root(&mut parent, home[variable.index()]));
            parent[a.max(b)] = a.min(b);
        }
    }
    for unit in 0..units.len() {
        let leader = root(&mut parent, unit);
        if leader != unit {
            let variables = std::mem::take(&mut units[unit]);
            units[leader].extend(variables);
        }
    }
    units.retain(|variables| !variables.is_empty());
    if units.is_empty() {
        vec![Vec::new()]
    } else {
        units
    }
}

/// The unit of each variable.
pub(super) fn homes(units: &[Vec<VarId>]) -> Vec<usize> {
    let mut home = vec![0; units.iter().map(Vec::len).sum()];
    for (unit, variables) in units.iter().enumerate() {
        variables
            .iter()
            .for_each(|variable| home[variable.index()] = unit);
    }
    home
}

fn root(parent: &mut [usize], mut at: usize) -> usize {
    while parent[at] != at {
        parent[at] = parent[parent[at]];
        at = parent[at];
    }
    at
}
