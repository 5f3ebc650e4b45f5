//! Finds sets of replicas that can be permuted freely.
//!
//! Colour refinement tells which variables may be alike. Singling one out then tells which others
//! belong with it. That is only a guess, so each set is checked on the expressions themselves.

use std::collections::BTreeSet;

use super::graph::{ModelGraph, RewardedModel};
use super::refinement::Colouring;
use super::subject::Subject;

/// For each replica its variables, in the same order.
pub(super) type Replicas = Vec<Vec<u32>>;

pub(crate) fn has_replicas(subject: &Subject) -> bool {
    let model = RewardedModel::new(&subject.model, &subject.asked);
    model.is_some_and(|it| !find(&it).is_empty())
}

/// Sets that share no variable. Replicas that hold replicas are found once those are counted.
pub(super) fn find(model: &RewardedModel) -> Vec<Replicas> {
    ReplicaSearch::new(&ModelGraph::new(model)).round(model)
}

/// Also the sets whose replicas hold others, each after those.
pub(super) fn find_nested(model: &RewardedModel, graph: &ModelGraph) -> Vec<Replicas> {
    let mut search = ReplicaSearch::new(graph);
    let rounds = std::iter::repeat_with(|| search.round(model));
    rounds.take_while(|it| !it.is_empty()).flatten().collect()
}

struct ReplicaSearch<'a> {
    graph: &'a ModelGraph,
    colouring: Colouring,
    /// Whether each variable can change, and is in no set yet.
    is_free: Vec<bool>,
    /// The cells in which a search has failed.
    hopeless: BTreeSet<u32>,
    /// For each variable, how many there are in the largest set that it has been found in.
    covered: Vec<usize>,
}

impl<'a> ReplicaSearch<'a> {
    fn new(graph: &'a ModelGraph) -> Self {
        Self {
            graph,
            colouring: Colouring::new(graph),
            is_free: vec![false; graph.variables],
            hopeless: BTreeSet::new(),
            covered: vec![0; graph.variables],
        }
    }

    /// Sets that share no variable, and are larger than those of the earlier rounds.
    fn round(&mut self, model: &RewardedModel) -> Vec<Replicas> {
        for update in model.model.events.iter().flat_map(|event| &event.updates) {
            self.is_free[update.variable.index()] = true;
        }
        let variables = 0..self.graph.variables as u32;
        variables.filter_map(|it| self.replicas_with(it)).collect()
    }

    fn replicas_with(&mut self, variable: u32) -> Option<Replicas> {
        /// The nearest look-alikes are in the same group, and the next in other groups.
        const MOST_TRIES: usize = 3;
        let cell = self.colouring.cell_of(variable);
        let is_alone = self.colouring.members(cell).len() == 1;
        if is_alone || !self.is_free[variable as usize] || self.hopeless.contains(&cell) {
            return None;
        }
        let alike = self.colouring.members(cell).to_vec();
        let mut candidates = self.colouring.with_singled_out(variable, |colouring, _| {
            let others = alike.iter().filter(|&&it| it != variable);
            let key = |&it: &u32| {
                (
                    colouring.members(colouring.cell_of(it)).len(),
                    colouring.cell_of(it),
                    it,
                )
            };
            Vec::from_iter(others.map(key))
        });
        candidates.sort_unstable();
        let own = self.told_apart_by(variable);
        let mut groups = candidates.chunk_by(|a, b| a.1 == b.1).take(MOST_TRIES);
        let found = groups.find_map(|group| self.check(&own, group.iter().map(|it| it.2)));
        match &found {
            Some(replicas) => {
                for &it in replicas.iter().flatten() {
                    self.is_free[it as usize] = false;
                    self.covered[it as usize] = replicas.len() * replicas[0].len();
                }
            }
            None => self
                .hopeless
                .extend(own.iter().map(|&it| self.colouring.cell_of(it))),
        }
        found
    }

    /// The variables that have no look-alike left once `variable` is singled out.
    fn told_apart_by(&mut self, variable: u32) -> Vec<u32> {
        let variables = self.graph.variables as u32;
        self.colouring
            .with_singled_out(variable, |colouring, cells| {
                let alone = |cell| match *colouring.members(cell) {
                    [only] if only < variables => Some(only),
                    _ => None,
                };
                cells.into_iter().filter_map(alone).collect()
            })
    }

    /// The replicas, if the variables in `own` can trade places with those that each of `others`
    /// tells apart.
    fn check(&mut self, own: &[u32], others: impl Iterator<Item = u32>) -> Option<Replicas> {
        let (mut replicas, mut taken) = (Replicas::new(), BTreeSet::new());
        // Those positions in `own` that are of one replica, and not of what encloses it.
        let mut positions = Vec::new();
        for other in others {
            if taken.contains(&other) {
                continue;
            }
            let theirs = Some(self.told_apart_by(other)).filter(|it| it.len() == own.len())?;
            if replicas.is_empty() {
                let mut paired = BTreeSet::new();
                let is_new_pair = |&at: &usize| {
                    let is_new = own[at] != theirs[at] && !paired.contains(&own[at]);
                    paired.extend(is_new.then_some(theirs[at]));
                    is_new
                };
                positions.extend((0..own.len()).filter(is_new_pair));
                replicas.push(positions.iter().map(|&at| own[at]).collect());
                taken.extend(&replicas[0]);
            }
            let replica = Vec::from_iter(positions.iter().map(|&at| theirs[at]));
            if !replica.iter().all(|&it| taken.insert(it)) {
                return None;
            }
            replicas.push(replica);
        }
        let is_free =
            |&it: &u32| self.is_free[it as usize] && self.covered[it as usize] < taken.len();
        let are_free = !taken.is_empty() && taken.iter().all(is_free);
        let is_symmetric =
            || (self.graph.generators(&replicas).iter()).all(|it| self.graph.is_symmetry(it));
        (are_free && is_symmetric()).then_some(replicas)
    }
}
