//! The reachable markings as tuples of parts' states, and the descriptor over them.

use hashbrown::HashMap;
use kronmark_kronecker::{Blocks, Descriptor, Entry, Factor, Function, Layout, Part, Ranks};
use kronmark_mdd::Node;
use rayon::prelude::*;
use smallvec::SmallVec;
use xxhash_rust::xxh3::Xxh3;

use super::sweep_order::local_ranks;
use crate::explore::Reachable;
use crate::model::{Event, Expr, Model, VarId};

pub(crate) struct Space {
    pub parts: Vec<Part>,
    /// For each variable, its value in each local state of its level.
    values: Vec<Vec<f64>>,
    /// For each part, its variables.
    variables: Vec<Vec<VarId>>,
    homes: Vec<Home>,
    /// The markings in scope, and how many they are.
    pub(super) all: Node,
    pub(super) markings: f64,
}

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

    /// The value of a variable in a state of its part.
    pub(super) fn value(&self, variable: VarId, state: u32) -> f64 {
        let Home { part, level, .. } = self.homes[variable.index()];
        let part = &self.parts[part];
        self.values[variable.index()][part.path(state)[level - part.levels().start] as usize]
    }

    /// Numbers the states of a part so that those which agree in `variables` have the same number.
    /// `None` unless that gives far fewer numbers than states.
    pub(super) fn cases_of(
        &self,
        part: usize,
        variables: &[VarId],
    ) -> Option<(usize, impl Fn(u32) -> usize)> {
        let part = &self.parts[part];
        let digit = |variable: &VarId| {
            let level = self.homes[variable.index()].level - part.levels().start;
            (level, self.values[variable.index()].len())
        };
        let mut digits = Vec::from_iter(variables.iter().map(digit));
        digits.sort_unstable();
        digits.dedup();
        let count = (digits.iter()).try_fold(1usize, |count, digit| count.checked_mul(digit.1))?;
        let number = move |state| {
            let path = part.path(state);
            (digits.iter()).fold(0, |number, &(level, base)| {
                number * base + path[level] as usize
            })
        };
        (count <= part.states() / 2).then_some((count, number))
    }

    /// Overwrites `marking` with the one that has these states of the parts.
    pub fn decode(&self, states: &[u32], marking: &mut [i64]) {
        for (variables, &state) in self.variables.iter().zip(states) {
            variables.iter().for_each(|&variable| {
                marking[variable.index()] = self.value(variable, state) as i64
            });
        }
    }

    /// The local state of every level, given the state of each part.
    pub fn path(&self, states: &[u32]) -> Vec<u32> {
        self.parts
            .iter()
            .zip(states)
            .flat_map(|(part, &state)| part.path(state))
            .copied()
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
        let of_row = |row| self.variables[0].iter().map(move |&it| self.value(it, row));
        let values = (0..self.parts[0].states() as u32).flat_map(of_row);
        layout.spread(moves, &Vec::from_iter(values), ranks)
    }

    /// A digest of the markings of `layout` in their order, however it is spread.
    pub fn digest(&self, layout: &Layout) -> u64 {
        let mut digest = Xxh3::new();
        for (rows, columns) in layout.blocks() {
            for (variables, states) in self.variables.iter().zip([&rows[..], columns]) {
                for &variable in variables {
                    let values = states.iter().map(|&state| self.value(variable, state));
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
        let part = &self.parts[index];
        let mut updates: Vec<_> = event
            .updates
            .iter()
            .map(|update| (self.homes[update.variable.index()], update))
            .collect();
        updates.retain(|(home, _)| home.part == index);
        updates.sort_by_key(|(home, _)| home.level);
        // An update reads its own level alone, so each local state has one successor.
        let by_level = updates.chunk_by(|a, b| a.0.level == b.0.level);
        let mut levels = Vec::from_iter(by_level.map(|own| (own, HashMap::new())));
        let (mut path, mut find) = (Vec::new(), part.finder());
        // A target that is not listed shows that the other parts never let the event fire from this
        // state.
        let mut target = |state: u32| {
            part.path(state).clone_into(&mut path);
            for (own, successors) in &mut levels {
                let level = &reachable.levels()[own[0].0.level];
                let local = &mut path[own[0].0.level - part.levels().start];
                let successor = || {
                    let mut values = SmallVec::<[i64; 8]>::from_slice(level.values(*local));
                    for (home, update) in *own {
                        values[home.position] = update.value.evaluate(&|leaf| match leaf {
                            Expr::Var(variable) => self.value(*variable, state),
                            _ => f64::NAN,
                        }) as i64;
                    }
                    level.find(&values)
                };
                *local = (*successors.entry(*local).or_insert_with(successor))?;
            }
            find(&path)
        };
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
