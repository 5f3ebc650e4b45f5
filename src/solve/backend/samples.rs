//! Chains for the tests of the solvers.

use std::sync::Arc;

use kronmark_kronecker::{
    Blocks, Descriptor, Direction, Entry, Factor, Function, Layout, Operator, Part, RightHandSide,
};
use kronmark_mdd::Forest;

use super::system::System;
use crate::chain::Generator;

/// Two independent walks on `side` states each, which go up at the rate 1 and down at 2.
pub(in crate::solve) fn walks(side: u32) -> Operator {
    let mut forest = Forest::new(2);
    let pairs = (0..side * side).map(|at| [at / side, at % side]);
    let set = forest.set_of(&Vec::from_iter(pairs));
    let parts = Part::split(&forest, set, &[1], |_, local| local);
    let entry = |(from, to, weight)| Entry { from, to, weight };
    let steps = (1..side).flat_map(|at| [(at - 1, at, 1.0), (at, at - 1, 2.0)].map(entry));
    let walk = Factor::Entries(steps.collect());
    let terms = vec![
        vec![walk.clone(), Factor::Identity],
        vec![Factor::Identity, walk],
    ];
    let rates = Descriptor::new(vec![side as usize; 2], terms);
    let layout = Layout::new(Blocks::new(&forest, set, &parts), &rates);
    Operator::new(&Arc::new(layout), &rates, &Function::default())
}

/// The balance of a closed chain.
pub(in crate::solve) fn system(chain: &dyn Generator) -> System<'_> {
    System {
        chain,
        direction: Direction::Forward,
        source: RightHandSide::None,
        closed: true,
        discount: 0.0,
        roundings: 20,
        has_spare_bytes: true,
        weights: &[],
        leaks: &[],
    }
}
