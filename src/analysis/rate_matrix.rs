//! The generator of a small chain, entry by entry.

use std::collections::BTreeMap;

use super::ctmc::Ctmc;
use crate::error::{Error, Result};
use crate::watch::Watch;

/// The generator among the tangible markings.
pub(crate) struct RateEntries {
    pub markings: Vec<Vec<i64>>,
    /// The row, column and value of each non-zero, the diagonal too, row by row.
    pub entries: Vec<(usize, usize, f64)>,
}

pub(super) fn rate_matrix(ctmc: &mut Ctmc) -> Result<RateEntries> {
    const MOST_STATES: u32 = 1_000_000;
    ctmc.require_markovian()?;
    let all = ctmc.all();
    let count = ctmc.reachable.count(all);
    if count > MOST_STATES.into() {
        return Err(Error::limit(format!(
            "the chain has {count} states, and a matrix is written for at most {MOST_STATES}"
        )));
    }
    ctmc.afford(all, 100 + ctmc.model.variables.len())?;
    let layout = ctmc.layout(all)?;
    let halves = ctmc.halves()?;
    let tangible = ctmc.tangible_in(&layout)?;

    let (mut markings, mut decode) = (Vec::new(), halves.decoder());
    let mut numbers = vec![None; layout.states()];
    for (index, pair) in layout.pairs().enumerate() {
        if tangible.as_ref().is_none_or(|all| all[index] != 0.0) {
            numbers[index] = Some(markings.len());
            let mut marking = ctmc.model.initial_marking();
            decode(&pair, &mut marking);
            markings.push(marking);
        }
    }

    let mut moves = vec![Vec::new(); layout.states()];
    ctmc.operator(&layout)?
        .each_move(|from, to, rate| moves[from as usize].push((to as usize, rate)));
    let mut entries = Vec::new();
    for (state, &number) in numbers.iter().enumerate() {
        let Some(row) = number else { continue };
        let mut columns = tangible_targets(&moves, &numbers, state, &ctmc.watch)?;
        columns.remove(&row);
        if !columns.is_empty() {
            columns.insert(row, -columns.values().sum::<f64>());
        }
        entries.extend(
            columns
                .into_iter()
                .map(|(column, rate)| (row, column, rate)),
        );
    }
    Ok(RateEntries { markings, entries })
}

/// The rate from `state` to each tangible state, by its number, through any vanishing ones.
fn tangible_targets(
    moves: &[Vec<(usize, f64)>],
    numbers: &[Option<usize>],
    state: usize,
    watch: &Watch,
) -> Result<BTreeMap<usize, f64>> {
    let (mut reached, mut passed) = (BTreeMap::new(), BTreeMap::new());
    let mut underway = BTreeMap::from([(
        state,
        moves[state].iter().map(|(_, rate)| rate).sum::<f64>(),
    )]);
    while !underway.is_empty() {
        watch.check()?;
        for (from, flow) in std::mem::take(&mut underway) {
            // A loop of immediate transitions is followed until it adds no more digits.
            let so_far = passed.entry(from).or_insert(0.0);
            if flow <= 1e-18 * *so_far {
                continue;
            }
            *so_far += flow;
            let share = flow / moves[from].iter().map(|(_, rate)| rate).sum::<f64>();
            for &(to, rate) in &moves[from] {
                *numbers[to]
                    .map_or_else(|| underway.entry(to), |number| reached.entry(number))
                    .or_insert(0.0) += share * rate;
            }
        }
    }
    Ok(reached)
}
