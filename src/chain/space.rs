//! The reachable markings as tuples of parts' states, and the descriptor over them.

use std::ops::Range;
use std::sync::OnceLock;

use hashbrown::HashMap;
use kronmark_kronecker::{Blocks, Descriptor, Entry, Factor, Function, Layout, Part, Ranks};
use kronmark_mdd::Node;
use rayon::prelude::*;
use smallvec::SmallVec;
use xxhash_rust::xxh3::Xxh3;

use super::sweep_order::local_ranks;
use crate::explore::Reachable;
use crate::model::{Event, Expr, Interval, Model, VarId, Variable};

pub(crate) struct Space {
    pub parts: Vec<Part>,
    /// For each variable, its value in each local state of its level.
    values: Vec<Vec<f64>>,
    /// For each variable, the runs of states of its part by its value, once they have been needed.
    runs_by_value: Vec<OnceLock<Vec<ValueRun>>>,
    /// For each part, its variables.
    variables: Vec<Vec<VarId>>,
    homes: Vec<Home>,
    /// The markings in scope, and how many they are.
    pub(super) all: Node,
    pub(super) markings: f64,
}

/// The value of a variable, and some states in which it has that.
type ValueRun = (i64, Range<u32>);

/// Where a variable is kept.
#[derive(Clone, Copy, Default)]
struct Home {
    part: usize,
    level: usize,
    /// Among the variables of its level.
    position: usize,
}

impl Space {
    /// Of the markings in `scope`. Starts a new part at each level in `cuts`.
    pub fn new(model: &Model, reachable: &Reachable, scope: Node, cuts: &[usize]) -> Self {
        let ranks = local_ranks(model, reachable, cuts);
        let parts = Part::split(reachable.forest(), scope, cuts, |level, local| {
            ranks[level][local as usize]
        });
        let mut homes = vec![Home::default(); model.variables.len()];
        let (mut values, mut variables) = (vec![Vec::new(); homes.len()], Vec::new());
        for (index, part) in parts.iter().enumerate() {
            let mut own = Vec::new();
            for level in part.levels() {
                let locals = &reachable.levels()[level];
                for (position, &variable) in locals.variables().iter().enumerate() {
                    homes[variable.index()] = Home {
                        part: index,
                        level,
                        position,
                    };
                    let value = |local| locals.values(local)[position] as f64;
                    values[variable.index()] = (0..locals.len() as u32).map(value).collect();
                    own.push(variable);
                }
            }
            variables.push(own);
        }
        Self {
            parts,
            runs_by_value: vec![OnceLock::new(); values.len()],
            values,
            variables,
            homes,
            all: scope,
            markings: reachable.forest().estimate(scope),
        }
    }

    pub(super) fn part_of(&self, variable: VarId) -> usize {
        self.homes[variable.index()].part
    }

    /// Whether so many `events` that each move every column would take far more than a vector.
    pub fn is_outweighed_by(&self, events: usize) -> bool {
        let columns = self.parts.last().map_or(0, Part::states);
        (events * columns) as f64 > (16.0 * self.markings).max(1e6)
    }

    pub fn moves_columns(&self, event: &Event) -> bool {
        event.updates.iter().any(|it| self.part_of(it.variable) > 0)
    }

    pub(super) fn level_of(&self, variable: VarId) -> usize {
        self.homes[variable.index()].level
    }

    /// The value of a variable in each local state of its level.
    pub(super) fn values(&self, variable: VarId) -> &[f64] {
        &self.values[variable.index()]
    }

    /// Gives the value of a variable in states of its part, fastest if they ascend.
    fn reader(&self, variable: VarId) -> impl FnMut(u32) -> f64 {
        let Home { part, level, .. } = self.homes[variable.index()];
        let (mut cursor, values) = (self.parts[part].cursor(level), self.values(variable));
        move |state| values[cursor.seek(state).0 as usize]
    }

    /// Ascending stretches of the states of `part`, outside which `expr` is zero. A guard that picks
    /// one of many values of a variable then costs no more than the states that have it.
    pub(super) fn support(&self, expr: &Expr, part: usize) -> Vec<Range<u32>> {
        /// With fewer values or runs, the search costs more than it saves.
        const MANY_VALUES: usize = 32;
        const MANY_RUNS: usize = 256;
        let runs_of = |id: VarId| self.parts[part].runs(self.level_of(id));
        let is_worth_it = |&id: &VarId| {
            self.part_of(id) == part
                && self.values(id).len() >= MANY_VALUES
                && runs_of(id).len() >= MANY_RUNS
        };
        let selected = |id: VarId| {
            let runs = self.runs_by_value[id.index()].get_or_init(|| {
                let value =
                    |(states, local): (_, u32)| (self.values(id)[local as usize] as i64, states);
                let mut runs = Vec::from_iter(runs_of(id).map(value));
                runs.sort_by_key(|run| run.0);
                runs
            });
            let range = |other| match other == id {
                true => (runs[0].0, runs[runs.len() - 1].0),
                false => (-Variable::UNLIMITED, Variable::UNLIMITED),
            };
            let (least, most) = Interval::support(expr, id, &range);
            let from = &runs[runs.partition_point(|run| run.0 < least)..];
            Some(&from[..from.partition_point(|run| run.0 <= most)])
                .filter(|selected| selected.len() < runs.len() / 4)
        };
        let variables = expr.variables().into_iter().filter(is_worth_it);
        let Some(fewest) = variables.filter_map(selected).min_by_key(|runs| runs.len()) else {
            return Vec::from_iter(std::iter::once(0..self.parts[part].states() as u32));
        };
        let mut stretches = Vec::from_iter(fewest.iter().map(|run| run.1.clone()));
        stretches.sort_unstable_by_key(|states| states.start);
        stretches
    }

    /// Gives the marking that has some states of the parts, fastest if the last of those ascends.
    pub fn decoder(&self) -> impl FnMut(&[u32], &mut [i64]) {
        let readers =
            |own: &Vec<VarId>| Vec::from_iter(own.iter().map(|&id| (id, self.reader(id))));
        let mut parts = Vec::from_iter(self.variables.iter().map(readers));
        move |states, marking| {
            for (readers, &state) in parts.iter_mut().zip(states) {
                for (variable, read) in readers {
                    marking[variable.index()] = read(state) as i64;
                }
            }
        }
    }

    /// The local state of every level, given the state of each part.
    pub fn path(&self, states: &[u32]) -> Vec<u32> {
        self.parts
            .iter()
            .zip(states)
            .flat_map(|(part, &state)| part.path(state))
            .collect()
    }

    /// The state of each part, given the local state of every level in a reachable marking.
    pub fn locate(&self, path: &[u32]) -> Vec<u32> {
        let find = |part: &Part| {
            part.find(&path[part.levels()])
                .expect("the parts list every reachable state")
        };
        self.parts.iter().map(find).collect()
    }

    /// The numbering of `set`, in a space of two parts.
    pub fn layout(&self, reachable: &Reachable, set: Node, moves: &Descriptor) -> Layout {
        Layout::new(Blocks::new(reachable.forest(), set, &self.parts), moves)
    }

    /// This rank's share of `layout`.
    pub fn spread(&self, layout: &Layout, moves: &Descriptor, ranks: &Ranks) -> Layout {
        let mut readers = Vec::from_iter(self.variables[0].iter().map(|&it| self.reader(it)));
        let mut values = Vec::new();
        for row in 0..self.parts[0].states() as u32 {
            values.extend(readers.iter_mut().map(|read| read(row)));
        }
        layout.spread(moves, &values, ranks)
    }

    /// A digest of the markings of `layout` in their order, however it is spread.
    pub fn digest(&self, layout: &Layout) -> u64 {
        let mut digest = Xxh3::new();
        for (rows, columns) in layout.blocks() {
            for (variables, states) in self.variables.iter().zip([&rows[..], columns]) {
                for &variable in variables {
                    let values = states.iter().copied().map(self.reader(variable));
                    digest.update(&variable.0.to_ne_bytes());
                    digest.update(bytemuck::cast_slice(&Vec::from_iter(values)));
                }
            }
        }
        digest.digest()
    }

    /// The descriptor in which each event fires at the rate beside it.
    pub fn descriptor(&self, reachable: &Reachable, rates: &[(&Event, Function)]) -> Descriptor {
        let products: Vec<_> = rates
            .iter()
            .flat_map(|(event, rate)| rate.products.iter().map(move |product| (*event, product)))
            .collect();
        let terms = products.into_par_iter().map(|(event, product)| {
            let changes = |part| {
                event
                    .updates
                    .iter()
                    .any(|update| self.part_of(update.variable) == part)
            };
            let involved = |part: usize| product.weights[part].is_some() || changes(part);
            let carries_scale = (0..self.parts.len())
                .find(|&part| involved(part))
                .unwrap_or(0);
            let factor = |part: usize| {
                if part != carries_scale && !involved(part) {
                    return Factor::Identity;
                }
                let scale = if part == carries_scale {
                    product.scale
                } else {
                    1.0
                };
                let weights = product.non_zeros(part, self.parts[part].states());
                let scaled = weights.map(|(state, weight)| (state, scale * weight));
                self.factor(reachable, event, part, scaled)
            };
            (0..self.parts.len()).map(factor).collect()
        });
        Descriptor::new(
            self.parts.iter().map(Part::states).collect(),
            terms.collect(),
        )
    }

    /// What `event` does to the states of one part that have `weights`.
    fn factor(
        &self,
        reachable: &Reachable,
        event: &Event,
        index: usize,
        weights: impl Iterator<Item = (u32, f64)>,
    ) -> Factor {
        let mut updates: Vec<_> = event
            .updates
            .iter()
            .map(|update| (self.homes[update.variable.index()], update))
            .collect();
        updates.retain(|(home, _)| home.part == index);
        updates.sort_by_key(|(home, _)| home.level);
        // An update reads its own level alone, so each local state has one successor.
        let by_level = updates.chunk_by(|a, b| a.0.level == b.0.level);
        let mut changes = Vec::from_iter(by_level.map(|own| (own, HashMap::new())));
        let levels = Vec::from_iter(changes.iter().map(|(own, _)| own[0].0.level));
        // A target that is not listed shows that the other parts never let the event fire from this
        // state.
        let mut target = self.parts[index].mover(&levels, |at, local| {
            let ((own, successors), level) = (&mut changes[at], &reachable.levels()[levels[at]]);
            *successors.entry(local).or_insert_with(|| {
                let mut values = SmallVec::<[i64; 8]>::from_slice(level.values(local));
                for (home, update) in *own {
                    values[home.position] = update.value.evaluate(&|leaf| match leaf {
                        Expr::Var(variable) => self.values(*variable)[local as usize],
                        _ => f64::NAN,
                    }) as i64;
                }
                level.find(&values)
            })
        });
        let entry = |(from, weight)| {
            Some(Entry {
                from,
                to: target(from)?,
                weight,
            })
        };
        let weighted = weights.filter(|(_, weight)| *weight != 0.0);
        Factor::Entries(weighted.filter_map(entry).collect())
    }
}
