//! One product and one sweep with Kanban's generator, beside a scaled copy of the vector, which
//! neither can beat.
//!
//! `KRONMARK_KERNEL` picks the instruction set, and `RAYON_NUM_THREADS` the threads.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use kronmark_kronecker::{
    Blocks, Coefficients, Descriptor, Direction, Entry, Factor, Function, Layout, Operator, Part,
    Relaxation, RightHandSide, Vector,
};
use kronmark_mdd::{Forest, Node};
use rayon::prelude::*;

/// The cards in each cell, and the known number of states.
const SIZES: [(u32, usize); 2] = [(5, 2_546_432), (7, 41_644_800)];

/// The places of a cell.
const CARD: usize = 0;
const BUSY: usize = 1;
const REWORK: usize = 2;
const DONE: usize = 3;

/// A cell, and the places between which a transition moves one of its tokens.
type TokenMove = (usize, usize, usize);

/// The transitions of the bundled model, with their rates.
fn transitions() -> Vec<(Vec<TokenMove>, f64)> {
    let mut transitions = vec![
        (vec![(0, CARD, BUSY)], 1.0),
        (vec![(0, DONE, CARD), (1, CARD, BUSY), (2, CARD, BUSY)], 0.4),
        (vec![(1, DONE, CARD), (2, DONE, CARD), (3, CARD, BUSY)], 0.5),
        (vec![(3, DONE, CARD)], 0.9),
    ];
    for (cell, (redo, ok)) in [(0.36, 0.84), (0.42, 0.98), (0.39, 0.91), (0.33, 0.77)]
        .into_iter()
        .enumerate()
    {
        transitions.push((vec![(cell, BUSY, REWORK)], redo));
        transitions.push((vec![(cell, REWORK, BUSY)], 0.3));
        transitions.push((vec![(cell, BUSY, DONE)], ok));
    }
    transitions
}

/// Every way to put `cards` tokens on the places of a cell, sorted.
fn cell_markings(cards: u32) -> Vec<[u32; 4]> {
    let mut markings = Vec::new();
    for card in 0..=cards {
        for busy in 0..=cards - card {
            let rest = cards - card - busy;
            markings.extend((0..=rest).map(|rework| [card, busy, rework, rest - rework]));
        }
    }
    markings
}

/// With one level for each cell: the markings in which the middle cells have equally many free
/// cards.
fn reachable(forest: &mut Forest, markings: &[[u32; 4]]) -> Node {
    let locals = || 0..markings.len() as u32;
    let free = |local: u32| markings[local as usize][CARD];
    let mut set = Node::EMPTY;
    for second in locals() {
        let mut paths = Vec::new();
        for first in locals() {
            for third in locals().filter(|&third| free(third) == free(second)) {
                paths.extend(locals().map(|fourth| [first, second, third, fourth]));
            }
        }
        let more = forest.set_of(&paths);
        set = forest.union(set, more).unwrap();
    }
    set
}

/// What the `moves` of one transition do to the cells of `part`.
fn factor(part: &Part, markings: &[[u32; 4]], moves: &[TokenMove], weight: f64) -> Factor {
    let own = || {
        moves
            .iter()
            .filter(|(cell, ..)| part.levels().contains(cell))
    };
    if own().next().is_none() {
        return Factor::Identity;
    }
    let entry = |from: u32| {
        let mut path = Vec::from_iter(part.path(from));
        for &(cell, source, target) in own() {
            let local = &mut path[cell - part.levels().start];
            let mut marking = markings[*local as usize];
            marking[source] = marking[source].checked_sub(1)?;
            marking[target] += 1;
            *local = markings.binary_search(&marking).ok()? as u32;
        }
        Some(Entry {
            from,
            to: part.find(&path)?,
            weight,
        })
    };
    Factor::Entries((0..part.states() as u32).filter_map(entry).collect())
}

fn kanban(cards: u32) -> Operator {
    let markings = cell_markings(cards);
    let mut forest = Forest::new(4);
    let set = reachable(&mut forest, &markings);
    let parts = Part::split(&forest, set, &[2], |_, local| local);

    let term = |(moves, rate): &(Vec<TokenMove>, f64)| {
        let rows = factor(&parts[0], &markings, moves, *rate);
        let rest = if rows == Factor::Identity { *rate } else { 1.0 };
        vec![rows, factor(&parts[1], &markings, moves, rest)]
    };
    let sizes = parts.iter().map(Part::states).collect();
    let descriptor = Descriptor::new(sizes, transitions().iter().map(term).collect());
    let layout = Layout::new(Blocks::new(&forest, set, &parts), &descriptor);
    Operator::new(&Arc::new(layout), &descriptor, &Function::default())
}

fn scaled_copy(scale: f64, x: &[f64], y: &mut [f64]) {
    const CHUNK: usize = 1 << 16;
    let chunks = y.par_chunks_mut(CHUNK).zip(x.par_chunks(CHUNK));
    chunks.for_each(|(y, x)| {
        for (y, x) in y.iter_mut().zip(x) {
            *y = scale * x;
        }
    });
}

fn product(criterion: &mut Criterion) {
    for (cards, states) in SIZES {
        let operator = kanban(cards);
        assert_eq!(operator.layout().states(), states);
        let mut x = Vector::filled(states, 1.0);
        let mut y = Vector::filled(states, 1.0);

        let mut group = criterion.benchmark_group(format!("kanban {cards}"));
        group
            .sample_size(10)
            .sampling_mode(SamplingMode::Flat)
            .throughput(Throughput::Elements(states as u64));
        group.bench_function("scaled copy", |bencher| {
            bencher.iter(|| scaled_copy(black_box(0.5), &x, &mut y));
        });
        group.bench_function("product", |bencher| {
            let step = Coefficients::uniformized(10.0);
            bencher.iter(|| {
                operator.multiply(Direction::Forward, step, RightHandSide::None, &x, &mut y)
            });
        });
        group.bench_function("sweep", |bencher| {
            let plain = Relaxation::by(1.0);
            bencher.iter(|| operator.sweep(Direction::Forward, plain, RightHandSide::None, &mut x));
        });
    }
}

criterion_group!(benches, product);
criterion_main!(benches);
