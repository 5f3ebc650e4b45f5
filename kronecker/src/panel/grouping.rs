//! The chain summed onto the states of one half.

use std::sync::{Arc, OnceLock};

use super::layout::{Half, Layout};
use super::links::Link;
use super::lists::Lists;
use super::sums::{Sums, SumsBuilder};
use crate::factor::Factor;
use crate::index::{BandIndex, IndexVec};
use crate::kernel::Kernel;
use crate::pattern::Pattern;
use crate::real::Real;
use crate::vectorised;
use crate::weights::consolidate;

/// The target of the moves that leave a chain's set of states.
pub const OUTSIDE: u32 = u32::MAX;

/// The states in groups that share their row, or their column.
pub struct Grouping {
    layout: Arc<Layout>,
    half: Half,
    /// For each band, the group of each row or column.
    groups: IndexVec<BandIndex, Vec<u32>>,
    pattern: Arc<Pattern>,
    pub(super) flows: Sums,
    /// Most solves never ask for the masses alone.
    masses: OnceLock<Sums>,
}

impl Grouping {
    pub(crate) fn new(layout: &Arc<Layout>, links: &[Link], half: Half) -> Self {
        let (numbers, count) = number_groups(layout, half);
        let group_of = |state: u32| numbers[state as usize];
        let groups = layout
            .bands
            .map(|band| band.states_of(half).iter().copied().map(group_of).collect());

        let mut flows = SumsBuilder::new(half);
        flows.want_masses(layout, group_of);
        want_inner_flows(&mut flows, layout, (links, half), &groups, count as u32);
        let moves = |link| among_groups(link, half, &groups).filter(|((from, to), ..)| from != to);
        let crossing = links.iter().filter(|link| moves(link).next().is_some());
        let profile = |link: &Link| flows.profile(link.from, &link.profile(layout, half.other()));
        let profiles = Vec::from_iter(crossing.clone().map(profile));
        let all = crossing.zip(profiles).flat_map(|(link, profile)| {
            moves(link).map(move |((from, to), position, weight)| {
                (to.min(count as u32), (from, profile, position, weight))
            })
        });
        let mut by_target = Lists::sorted(count + 1, all);
        let mut edges = Vec::new();
        for to in 0..count as u32 {
            let moves = by_target.of_mut(to as usize);
            moves.sort_by_key(|&(from, ..)| from);
            for &mut (from, profile, position, weight) in moves {
                if edges.last() != Some(&(from, to)) {
                    edges.push((from, to));
                }
                let total = 2 * count + edges.len() - 1;
                flows.want(profile, position, weight, total as u32);
            }
        }
        let leaks = (2 * count + edges.len()) as u32;
        for &(from, profile, position, weight) in by_target.of(count) {
            flows.want(profile, position, weight, leaks + from);
        }
        let pattern = Arc::new(Pattern::from_sorted(count, &edges));
        drop((by_target, edges));

        Self {
            layout: Arc::clone(layout),
            half,
            groups,
            flows: flows.finish(layout, 2 * count + pattern.origins.len()),
            masses: OnceLock::new(),
            pattern,
        }
    }

    /// How many groups there are.
    pub fn groups(&self) -> usize {
        self.pattern.states()
    }

    /// That of the chain between the groups.
    pub fn pattern(&self) -> &Arc<Pattern> {
        &self.pattern
    }

    /// The sum of `x` over each group, the flow within each group, and the flow along each edge.
    pub fn masses_and_flows(&self, x: &[f64]) -> Vec<f64> {
        self.flows.of(&self.layout, Kernel::best(), x)
    }

    /// The sum of `x` over each group.
    pub fn masses(&self, x: &[f64]) -> Vec<f64> {
        let sums = self.masses.get_or_init(|| {
            let (numbers, count) = number_groups(&self.layout, self.half);
            let mut masses = SumsBuilder::new(self.half);
            masses.want_masses(&self.layout, |state| numbers[state as usize]);
            masses.finish(&self.layout, count)
        });
        sums.of(&self.layout, Kernel::best(), x)
    }

    /// The group of the state with this index.
    pub fn group_of(&self, state: usize) -> usize {
        let index = self.layout.bands.last_where(|band| band.first <= state);
        let band = &self.layout.bands[index];
        let position = match self.half {
            Half::Rows => (state - band.first) / band.width(),
            Half::Columns => (state - band.first) % band.width(),
        };
        self.groups[index][position] as usize
    }

    /// Replaces each value of `x` by `combine` of it and its group's entry in `changes`.
    pub fn update(&self, x: &mut [f64], changes: &[f64], combine: impl Fn(f64, f64) -> f64 + Sync) {
        self.update_with(x, changes, combine);
    }

    pub(super) fn update_with<T: Real>(
        &self,
        x: &mut [T],
        changes: &[f64],
        combine: impl Fn(T, T) -> T + Sync,
    ) {
        let of_band = |groups: &Vec<u32>| {
            groups
                .iter()
                .map(|&group| T::of(changes[group as usize]))
                .collect()
        };
        let changes: IndexVec<BandIndex, Vec<T>> = self.groups.map(of_band);
        self.layout.each_task(x, |task, rows| {
            let task = &self.layout.tasks[task];
            let changes = &changes[task.band];
            let width = self.layout.bands[task.band].width();
            let rows = task.rows.clone().zip(rows.chunks_mut(width));
            vectorised!(for (row, values) in rows {
                if self.half == Half::Rows {
                    let change = changes[row];
                    for value in values {
                        *value = combine(*value, change);
                    }
                } else {
                    for (value, &change) in values.iter_mut().zip(changes) {
                        *value = combine(*value, change);
                    }
                }
            });
        });
    }
}

impl Layout {
    /// How many groups the [`Grouping`] by `half` has.
    pub fn groups(&self, half: Half) -> usize {
        number_groups(self, half).1
    }
}

/// The group of each state of `half`, which is [`OUTSIDE`] if the layout does not use it, and how
/// many groups there are.
fn number_groups(layout: &Layout, half: Half) -> (Vec<u32>, usize) {
    let mut numbers = vec![OUTSIDE; layout.size(half)];
    for &state in layout.bands.iter().flat_map(|band| band.states_of(half)) {
        numbers[state as usize] = 0;
    }
    let mut count = 0;
    for number in numbers.iter_mut().filter(|number| **number != OUTSIDE) {
        *number = count;
        count += 1;
    }
    (numbers, count as usize)
}

/// Asks for the flow within each group, in the totals from `first` on.
fn want_inner_flows(
    flows: &mut SumsBuilder,
    layout: &Layout,
    (links, half): (&[Link], Half),
    groups: &IndexVec<BandIndex, Vec<u32>>,
    first: u32,
) {
    // The moves of a band that do not read this half share one profile.
    let mut shared = layout.bands.map(|_| Vec::new());
    for link in links {
        let mut moves = among_groups(link, half, groups);
        if *link.factor(half) == Factor::Identity && moves.all(|((from, to), ..)| from == to) {
            shared[link.from].extend(link.profile(layout, half.other()));
            continue;
        }
        let mut profile = None;
        for ((from, to), position, weight) in among_groups(link, half, groups) {
            if from == to {
                let own = || flows.profile(link.from, &link.profile(layout, half.other()));
                let profile = *profile.get_or_insert_with(own);
                flows.want(profile, position, weight, first + from);
            }
        }
    }
    for (band, weights) in shared.enumerated().filter(|it| !it.1.is_empty()) {
        let profile = flows.profile(band, &consolidate(weights.clone()));
        for (position, group) in (0..).zip(&groups[band]) {
            flows.want(profile, position, 1.0, first + group);
        }
    }
}

/// The moves of a link: their pair of groups, the position that they start from, and their weight.
fn among_groups(
    link: &Link,
    half: Half,
    groups: &IndexVec<BandIndex, Vec<u32>>,
) -> impl Iterator<Item = ((u32, u32), u32, f64)> + Clone {
    let sources = &groups[link.from];
    link.factor(half).entries(sources.len()).map(move |entry| {
        let target = link.to.map_or(OUTSIDE, |to| groups[to][entry.to as usize]);
        let edge = (sources[entry.from as usize], target);
        (edge, entry.from, entry.weight)
    })
}
