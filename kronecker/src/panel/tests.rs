//! The schedule of a sweep against what the kernel really reads, on random layouts.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use kronmark_mdd::Forest;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::schedule::Schedule;
use crate::index::{IndexVec, TaskIndex};
use crate::*;

/// Many bands, some of several tasks, with a few moves between them.
fn random_operator(seed: u64) -> Operator {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let height = random.random_range(40..200);
    let width = if seed.is_multiple_of(4) { 1500 } else { 30 };
    let mut states = Vec::new();
    let mut columns = width;
    for row in 0..height {
        if random.random_bool(0.1) {
            columns = random.random_range(1..=width);
        }
        states.extend((0..columns).map(|column| [row, column]));
    }
    let mut forest = Forest::new(2);
    let set = forest.set_of(&states);
    let parts = Part::split(&forest, set, &[1], |_, local| local);

    let sizes: Vec<_> = parts.iter().map(Part::states).collect();
    let mut scattered = |part: usize, count: usize| {
        let mut state = || random.random_range(0..sizes[part] as u32);
        let entry = |_| Entry {
            from: state(),
            to: state(),
            weight: 1.0,
        };
        Factor::Entries((0..count).map(entry).collect())
    };
    let terms = vec![
        vec![scattered(0, 8), Factor::Identity],
        vec![Factor::Identity, scattered(1, 20)],
        vec![scattered(0, 6), scattered(1, 20)],
    ];
    let descriptor = Descriptor::new(sizes, terms).without_loops();
    let layout = Layout::new(Blocks::new(&forest, set, &parts), &descriptor);
    // A sweep divides by the exit rates.
    let products = vec![Product {
        scale: 1.0,
        weights: vec![None, None],
    }];
    Operator::new(&Arc::new(layout), &descriptor, &Function { products })
}

/// For each task, all those that must have finished before it starts.
fn predecessors(schedule: &Schedule) -> IndexVec<TaskIndex, BTreeSet<TaskIndex>> {
    let mut before: IndexVec<_, _> = vec![BTreeSet::new(); schedule.steps().len()].into();
    let mut listed = BTreeSet::new();
    for (task, later) in schedule.steps() {
        assert!(listed.insert(task) && later.iter().all(|other| !listed.contains(other)));
        let own = Vec::from_iter(before[task].iter().copied().chain([task]));
        later.iter().for_each(|&other| before[other].extend(&own));
    }
    before
}

#[test]
fn a_task_reads_nothing_that_a_concurrent_task_writes() {
    let plain = Relaxation::by(1.0);
    let mut concurrent_pairs = 0;
    for seed in 0..24 {
        let operator = random_operator(seed);
        let layout = operator.layout();
        let written = layout.tasks.indices().flat_map(|task| layout.span(task));
        assert!(written.eq(0..layout.states()), "each state has one writer");

        for direction in [Direction::Forward, Direction::Backward] {
            let before = predecessors(operator.plan(direction).schedule());
            for task in layout.tasks.indices() {
                // Any arithmetic on these spreads to the result, even with a rate of zero.
                let mut x = vec![1.0; layout.states()];
                for other in layout.tasks.indices().filter(|&other| other != task) {
                    if !before[task].contains(&other) && !before[other].contains(&task) {
                        x[layout.span(other)].fill(f64::NAN);
                        concurrent_pairs += 1;
                    }
                }
                let mut y = x.clone();
                operator.sweep_rows(direction, plain, RightHandSide::None, &x, &mut y);
                let is_poisoned = |x: &[f64]| x.iter().any(|value| value.is_nan());
                assert_eq!(is_poisoned(&y), is_poisoned(&x));
                let own = &y[layout.span(task)];
                assert!(!is_poisoned(own), "seed {seed}, {task:?}");
            }
        }
    }
    assert!(
        concurrent_pairs > 1000,
        "only {concurrent_pairs} were tried"
    );
}

#[test]
fn threads_run_each_task_once_and_after_its_predecessors() {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(4)
        .build()
        .unwrap();
    for seed in 0..12 {
        let operator = random_operator(seed);
        let schedule = operator.plan(Direction::Forward).schedule();
        let before = predecessors(schedule);
        let finished = Mutex::new(BTreeSet::new());
        let work = |task| {
            assert!(before[task].is_subset(&finished.lock().unwrap()));
            std::thread::sleep(std::time::Duration::from_micros(200));
            assert!(finished.lock().unwrap().insert(task));
        };
        pool.install(|| schedule.run(true, work));
        assert_eq!(finished.lock().unwrap().len(), before.len());
    }
}

#[test]
fn only_moves_on_few_diagonals_are_multiplied_along_them() {
    let has_diagonals = |target: fn(u32, u32) -> u32| {
        let mut forest = Forest::new(2);
        let set = forest.set_of(&Vec::from_iter((0..300).map(|column| [0, column])));
        let parts = Part::split(&forest, set, &[1], |_, local| local);
        let moves = (0..300).flat_map(|from| {
            [7, 11, 13, 17].map(|by| Entry {
                from,
                to: target(from, by) % 300,
                weight: 1.0,
            })
        });
        let term = vec![Factor::Identity, Factor::Entries(moves.collect())];
        let descriptor = Descriptor::new(vec![1, 300], vec![term]).without_loops();
        let layout = Layout::new(Blocks::new(&forest, set, &parts), &descriptor);
        let operator = Operator::new(&Arc::new(layout), &descriptor, &Function::default());
        let plan = operator.plan(Direction::Forward).of_band(0.into());
        plan.diagonals(300).is_some()
    };
    assert!(has_diagonals(|from, by| from + by));
    assert!(!has_diagonals(|from, by| from * by));
}
