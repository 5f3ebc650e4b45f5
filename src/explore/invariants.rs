//! Place invariants: weighted sums of tokens that no event changes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::net::increments;
use crate::model::{Model, VarId};

/// The non-zero entries of a vector, by ascending index.
type SparseVector = Vec<(usize, i64)>;

/// A weighted sum of variables, and what each event adds to it.
#[derive(Default)]
struct InvariantRow {
    weights: SparseVector,
    changes: SparseVector,
}

pub(super) struct PlaceWeights {
    pub variables: Vec<VarId>,
    /// The variables share one token.
    pub exclusive: bool,
}

/// The weight of each variable in the invariants with positive weights that hold no smaller one,
/// smallest first. Where a net has very many, they are some of them.
pub(crate) fn minimal_invariants(model: &Model) -> Vec<Vec<(usize, i64)>> {
    let mut found: Vec<InvariantRow> = Vec::new();
    // For each variable, those found that begin with it.
    let mut led_by = vec![Vec::<usize>::new(); model.variables.len()];
    for weights in Elimination::new(model).finish() {
        let row = InvariantRow {
            weights,
            changes: Vec::new(),
        };
        let mut smaller = row.weights.iter().flat_map(|entry| &led_by[entry.0]);
        if !smaller.any(|&at| row.covers(&found[at])) {
            led_by[row.weights[0].0].push(found.len());
            found.push(row);
        }
    }
    found.into_iter().map(|row| row.weights).collect()
}

/// Enough invariants with positive weights to cover the places that are in any, smallest first.
pub(super) fn covering_invariants(model: &Model) -> Vec<PlaceWeights> {
    let variables = &model.variables;
    let mut covered = vec![false; variables.len()];
    let mut found = Vec::new();
    for weights in Elimination::new(model).finish() {
        let places = || weights.iter().map(|&(at, weight)| (&variables[at], weight));
        let exclusive = places().all(|(place, weight)| weight == 1 && place.range.0 == 0)
            && places().map(|(place, _)| place.initial as f64).sum::<f64>() <= 1.0;
        // An invariant that brings no new variable is often a sum of smaller ones.
        let new = weights
            .iter()
            .filter(|entry| !std::mem::replace(&mut covered[entry.0], true))
            .count();
        if exclusive || new > 0 {
            found.push(PlaceWeights {
                variables: weights.iter().map(|entry| VarId(entry.0 as u32)).collect(),
                exclusive,
            });
        }
    }
    found
}

/// The places that share one token with one other, such as a flag and its negation. Unlike
/// elimination, this finds them all in a net of any size.
pub(super) fn complementary_pairs(model: &Model) -> Vec<[VarId; 2]> {
    let mut unpaired: HashMap<(i64, SparseVector), VarId> = HashMap::new();
    let mut pairs = Vec::new();
    for ((id, place), row) in (0..).map(VarId).zip(&model.variables).zip(incidence(model)) {
        if row.changes.is_empty() || place.range.0 != 0 || place.initial > 1 {
            continue;
        }
        let opposite = row.changes.iter().map(|&(event, change)| (event, -change));
        match unpaired.remove(&(1 - place.initial, opposite.collect())) {
            Some(other) => pairs.push([other, id]),
            None => _ = unpaired.insert((place.initial, row.changes), id),
        }
    }
    pairs
}

/// Farkas' elimination, one event at a time. A net can have exponentially many minimal invariants,
/// so each step keeps only the smallest combinations, and the search ends when its effort is spent.
struct Elimination {
    /// A row that has been replaced is empty.
    rows: Vec<InvariantRow>,
    /// For each event, the rows that it changes.
    users: Vec<Vec<usize>>,
    effort: isize,
}

/// A row, and what one event adds to it.
type Change = (usize, i64);

impl Elimination {
    const LEAST_EFFORT: isize = 500_000;
    const EFFORT_PER_ARC: isize = 200;
    /// By how many rows one step may lengthen the table.
    const MOST_GROWTH: usize = 16;

    fn new(model: &Model) -> Self {
        let rows = incidence(model);
        let mut users = vec![Vec::new(); model.events.len()];
        for (at, row) in rows.iter().enumerate() {
            for &(event, _) in &row.changes {
                users[event].push(at);
            }
        }
        let arcs: usize = users.iter().map(Vec::len).sum();
        Self {
            rows,
            users,
            effort: Self::LEAST_EFFORT + Self::EFFORT_PER_ARC * arcs as isize,
        }
    }

    /// Eliminates the cheapest event first, and returns the weights of the invariants, shortest
    /// first.
    fn finish(mut self) -> Vec<SparseVector> {
        let mut queue: BinaryHeap<_> = (0..self.users.len())
            .map(|event| (Reverse(0), event))
            .collect();
        while let Some((Reverse(expected), event)) = queue.pop().filter(|_| self.effort > 0) {
            let (gaining, losing) = self.changes_by(event);
            let cost = self.size(&gaining) * losing.len() + self.size(&losing) * gaining.len();
            // Costs change as rows combine, and are brought up to date only here.
            if cost > expected + expected / 2 {
                queue.push((Reverse(cost), event));
                continue;
            }
            let combined = self.combine(&gaining, &losing);
            for (at, _) in gaining.into_iter().chain(losing) {
                self.rows[at] = InvariantRow::default();
            }
            self.add_minimal(combined);
        }
        self.rows
            .retain(|row| row.changes.is_empty() && !row.weights.is_empty());
        self.rows.sort_by_key(|row| row.weights.len());
        self.rows.into_iter().map(|row| row.weights).collect()
    }

    /// The rows that `event` raises, and those that it lowers.
    fn changes_by(&mut self, event: usize) -> (Vec<Change>, Vec<Change>) {
        let users = &mut self.users[event];
        users.retain(|&at| !self.rows[at].weights.is_empty());
        self.effort -= users.len() as isize;
        let change = |&at: &usize| {
            let changes = &self.rows[at].changes;
            (
                at,
                changes[changes.partition_point(|entry| entry.0 < event)].1,
            )
        };
        users.iter().map(change).partition(|change| change.1 > 0)
    }

    fn size(&self, changes: &[Change]) -> usize {
        changes
            .iter()
            .map(|change| self.rows[change.0].weights.len())
            .sum()
    }

    /// The smallest sums of a gaining and a losing row in which the event cancels.
    fn combine(&mut self, gaining: &[Change], losing: &[Change]) -> Vec<InvariantRow> {
        let mut pairs: Vec<_> = gaining
            .iter()
            .flat_map(|&a| losing.iter().map(move |&b| [a, b]))
            .collect();
        self.effort -= pairs.len() as isize;
        pairs.sort_by_key(|pair| self.size(pair));
        pairs.truncate(gaining.len() + losing.len() + Self::MOST_GROWTH);
        let sum = |[a, b]: [Change; 2]| self.rows[a.0].plus(-b.1, &self.rows[b.0], a.1);
        pairs.into_iter().filter_map(sum).collect()
    }

    /// Adds those of `rows` that do not hold all the variables of a smaller one.
    fn add_minimal(&mut self, mut rows: Vec<InvariantRow>) {
        rows.sort_by_key(|row| row.weights.len());
        let first_new = self.rows.len();
        for row in rows {
            let added = &self.rows[first_new..];
            self.effort -= (row.weights.len() * (1 + added.len()) + row.changes.len()) as isize;
            if added.iter().any(|smaller| row.covers(smaller)) {
                continue;
            }
            for &(event, _) in &row.changes {
                self.users[event].push(self.rows.len());
            }
            self.rows.push(row);
        }
    }
}

/// A row for each variable, which is empty unless every event changes the variable by a constant.
fn incidence(model: &Model) -> Vec<InvariantRow> {
    let single = |variable| InvariantRow {
        weights: vec![(variable, 1)],
        changes: Vec::new(),
    };
    let mut rows: Vec<_> = (0..model.variables.len()).map(single).collect();
    for (at, event) in model.events.iter().enumerate() {
        for update in &event.updates {
            let row = &mut rows[update.variable.index()];
            match increments(update)
                .and_then(|terms| terms.map(|term| term.constant()).sum::<Option<f64>>())
            {
                Some(change) if change.abs() < 1.0 => {}
                Some(change) if change.abs() < 1e15 && !row.weights.is_empty() => {
                    row.changes.push((at, change as i64))
                }
                _ => *row = InvariantRow::default(),
            }
        }
    }
    rows
}

impl InvariantRow {
    /// `times · self + other_times · other` in lowest terms, unless that overflows.
    fn plus(&self, times: i64, other: &Self, other_times: i64) -> Option<Self> {
        let mix = |own: &SparseVector, others: &SparseVector| {
            let mut terms: Vec<_> = (own
                .iter()
                .map(|&(at, value)| (at, i128::from(value) * i128::from(times))))
            .chain(
                others
                    .iter()
                    .map(|&(at, value)| (at, i128::from(value) * i128::from(other_times))),
            )
            .collect();
            terms.sort_by_key(|term| term.0);
            let sums = terms
                .chunk_by(|a, b| a.0 == b.0)
                .map(|run| (run[0].0, run.iter().map(|term| term.1).sum::<i128>()));
            let sums = sums.filter(|sum| sum.1 != 0);
            sums.map(|(at, sum)| Some((at, i64::from(i32::try_from(sum).ok()?))))
                .collect::<Option<SparseVector>>()
        };
        let mut row = Self {
            weights: mix(&self.weights, &other.weights)?,
            changes: mix(&self.changes, &other.changes)?,
        };
        let divisor = row
            .weights
            .iter()
            .fold(0, |divisor, entry| gcd(divisor, entry.1));
        row.weights
            .iter_mut()
            .chain(&mut row.changes)
            .for_each(|entry| entry.1 /= divisor);
        Some(row)
    }

    fn covers(&self, other: &Self) -> bool {
        other.weights.iter().all(|entry| {
            self.weights
                .binary_search_by_key(&entry.0, |own| own.0)
                .is_ok()
        })
    }
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
