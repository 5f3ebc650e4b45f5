//! A set of states as a union of Cartesian products, found on its diagram without visiting a state.
//!
//! This is the block Kronecker form of Buchholz (1999), derived from the diagram after Klenik and
//! Marussy (2015).

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use kronmark_mdd::{Forest, Node};
use rayon::prelude::*;

use crate::part::Part;
use crate::state_map::StateMap;

/// A partition of those states of one part that a set uses.
///
/// Two states are in one macro state when every node above the part sends them to the same node
/// below it.
pub(crate) struct MacroStates {
    /// In the order of their first members.
    pub members: Vec<Vec<u32>>,
    /// For each state of the part, where it is among the `members`.
    pub memberships: StateMap<Membership>,
}

/// Where a state of a part is among the macro states.
#[derive(Clone, Copy)]
pub(crate) struct Membership {
    pub macro_state: u32,
    pub position: u32,
}

impl MacroStates {
    /// From the class of some of so many `states`, in their order.
    fn from_classes(states: usize, classes: impl Iterator<Item = (u32, u32)>) -> Self {
        let mut numbers = HashMap::new();
        let mut members: Vec<Vec<u32>> = Vec::new();
        let mut join = |state: u32, class: u32| {
            let number = *numbers.entry(class).or_insert_with(|| {
                members.push(Vec::new());
                members.len() - 1
            });
            members[number].push(state);
            Membership {
                macro_state: number as u32,
                position: members[number].len() as u32 - 1,
            }
        };
        let memberships = classes.map(|(state, class)| (state, join(state, class)));
        let memberships = StateMap::new(states, memberships.collect());
        Self {
            members,
            memberships,
        }
    }

    /// Partition refinement on the paths across `part` from each of `tops`. It also returns the
    /// edges that are left, each with its top node, its macro state and its bottom node.
    fn refine(
        forest: &Forest,
        part: &Part,
        tops: impl Iterator<Item = Node>,
    ) -> (Self, BTreeSet<(Node, u32, Node)>) {
        let mut edges = Vec::new();
        part.traverse(forest, &Vec::from_iter(tops), |top, state, bottom| {
            edges.push((state, top, bottom));
        });
        edges.par_sort_unstable();
        let mut refined = HashMap::new();
        let classes = edges.chunk_by(|a, b| a.0 == b.0).map(|own| {
            let class = own.iter().fold(0, |class, &(_, top, bottom)| {
                let fresh = refined.len() as u32 + 1;
                *refined.entry((class, top, bottom)).or_insert(fresh)
            });
            (own[0].0, class)
        });
        let found = Self::from_classes(part.states(), classes);
        let of_first_member = |(state, top, bottom): (u32, Node, Node)| {
            let member = (found.memberships.get(state)).filter(|member| member.position == 0)?;
            Some((top, member.macro_state, bottom))
        };
        let macro_edges = edges.into_iter().filter_map(of_first_member).collect();
        (found, macro_edges)
    }
}

/// The blocks of a set: the tuples of macro states, one for each part, whose products make it up.
pub struct Blocks {
    pub(crate) macro_states: Vec<MacroStates>,
    /// Each tuple, with the index of its first state. Within a block the last part varies fastest.
    pub(crate) tuples: BTreeMap<Vec<u32>, usize>,
    states: usize,
}

impl Blocks {
    /// The blocks of `set`, which must be a non-empty subset of the set that `parts` were listed
    /// from.
    pub fn new(forest: &Forest, set: Node, parts: &[Part]) -> Self {
        let mut macro_states = Vec::new();
        // The tuples so far, by the node that they lead to.
        let mut prefixes = BTreeMap::from([(set, vec![Vec::new()])]);
        for part in parts {
            let (found, macro_edges) = MacroStates::refine(forest, part, prefixes.keys().copied());
            let mut longer: BTreeMap<Node, Vec<Vec<u32>>> = BTreeMap::new();
            for (top, number, bottom) in macro_edges {
                let extended = prefixes[&top]
                    .iter()
                    .map(|prefix| [prefix, &[number][..]].concat());
                longer.entry(bottom).or_default().extend(extended);
            }
            prefixes = longer;
            macro_states.push(found);
        }
        Self::number(macro_states, prefixes.into_values().flatten().collect())
    }

    /// One block: the whole product of the parts, with its unreachable states.
    pub fn product(parts: &[Part]) -> Self {
        let whole = |part: &Part| {
            let states = 0..part.states() as u32;
            MacroStates::from_classes(part.states(), states.map(|state| (state, 0)))
        };
        Self::number(
            parts.iter().map(whole).collect(),
            BTreeSet::from([vec![0; parts.len()]]),
        )
    }

    fn number(macro_states: Vec<MacroStates>, tuples: BTreeSet<Vec<u32>>) -> Self {
        let mut blocks = Self {
            macro_states,
            tuples: BTreeMap::new(),
            states: 0,
        };
        for tuple in tuples {
            let size: usize = blocks.shape(&tuple).product();
            blocks.tuples.insert(tuple, blocks.states);
            blocks.states += size;
        }
        blocks
    }

    /// The size of each macro state in a tuple.
    pub(crate) fn shape(&self, tuple: &[u32]) -> impl Iterator<Item = usize> {
        self.macro_states
            .iter()
            .zip(tuple)
            .map(|(part, &number)| part.members[number as usize].len())
    }

    /// How many states all blocks hold.
    pub fn states(&self) -> usize {
        self.states
    }

    /// The index of the state that is made of one state of each part.
    pub fn index(&self, states: &[u32]) -> Option<usize> {
        let mut tuple = Vec::with_capacity(states.len());
        let mut within = 0;
        for (part, &state) in self.macro_states.iter().zip(states) {
            let Membership {
                macro_state,
                position,
            } = part.memberships.get(state)?;
            within = within * part.members[macro_state as usize].len() + position as usize;
            tuple.push(macro_state);
        }
        self.tuples.get(&tuple).map(|first| first + within)
    }
}
