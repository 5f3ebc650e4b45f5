//! Every product against a dense matrix that is filled in entry by entry, on random sets and
//! descriptors.

mod single;
mod spread;
mod steps;

use std::collections::BTreeSet;
use std::sync::Arc;

use kronmark_kronecker::{
    Blocks, Coefficients, Descriptor, Direction, Entry, Factor, Function, Half, Kernel, Layout,
    OUTSIDE, Operator, Part, Product, Relaxation, RewardSums, RightHandSide, Vector,
};
use kronmark_mdd::{Forest, Node};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// A set with one level for each part, and some terms over it.
struct RandomChain {
    forest: Forest,
    set: Node,
    parts: Vec<Part>,
    states: BTreeSet<Vec<u32>>,
    terms: Vec<Vec<Factor>>,
    random: Xoshiro256PlusPlus,
}

impl RandomChain {
    fn new(seed: u64, sizes: &[u32]) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        // Each local state has one of three kinds, and the kinds decide what is in the set.
        let kinds: Vec<Vec<u32>> = sizes
            .iter()
            .map(|&size| (0..size).map(|local| local * 3 / size).collect())
            .collect();
        let excluded = random.random_range(1..5);
        let mut tuples = vec![Vec::new()];
        for &size in sizes {
            tuples = tuples
                .iter()
                .flat_map(|tuple: &Vec<u32>| {
                    (0..size).map(move |local| [&tuple[..], &[local]].concat())
                })
                .collect();
        }
        let mut forest = Forest::new(sizes.len());
        let whole = forest.set_of(&tuples);
        let parts = Part::split(
            &forest,
            whole,
            &(1..sizes.len()).collect::<Vec<_>>(),
            |_, local| local,
        );
        tuples.retain(|tuple| {
            tuple
                .iter()
                .zip(&kinds)
                .map(|(&local, kinds)| kinds[local as usize])
                .sum::<u32>()
                != excluded
        });
        let terms = (0..7)
            .map(|_| {
                sizes
                    .iter()
                    .map(|&size| random_factor(&mut random, size))
                    .collect()
            })
            .collect();
        Self {
            set: forest.set_of(&tuples),
            forest,
            parts,
            states: tuples.into_iter().collect(),
            terms,
            random,
        }
    }

    fn descriptor(&self) -> Descriptor {
        Descriptor::new(
            self.parts.iter().map(Part::states).collect(),
            self.terms.clone(),
        )
        .without_loops()
    }

    fn blocks(&self) -> Blocks {
        Blocks::new(&self.forest, self.set, &self.parts)
    }

    /// Every state drains at rate 1, so that sweeps never divide by zero.
    fn operator(&self) -> Operator {
        let drain = Function {
            products: vec![Product {
                scale: 1.0,
                weights: vec![None, None],
            }],
        };
        Operator::new(
            &Arc::new(Layout::new(self.blocks(), &self.descriptor())),
            &self.descriptor(),
            &drain,
        )
    }

    /// The moves out of each state of the set, straight from the definition of a Kronecker product.
    fn moves(&self) -> Vec<(&Vec<u32>, Vec<u32>, f64)> {
        let mut moves = Vec::new();
        for (source, term) in self
            .states
            .iter()
            .flat_map(|source| self.terms.iter().map(move |term| (source, term)))
        {
            let mut targets = vec![(Vec::new(), 1.0)];
            for ((factor, part), &from) in term.iter().zip(&self.parts).zip(source) {
                let steps = factor
                    .entries(part.states())
                    .filter(|entry| entry.from == from);
                let extend = |entry: Entry| {
                    targets.iter().map(move |(to, rate): &(Vec<u32>, f64)| {
                        ([&to[..], &[entry.to]].concat(), rate * entry.weight)
                    })
                };
                targets = steps.flat_map(extend).collect();
            }
            moves.extend(
                targets
                    .into_iter()
                    .filter(|(target, _)| target != source)
                    .map(|(target, rate)| (source, target, rate)),
            );
        }
        moves
    }

    fn vector(&mut self) -> Vec<f64> {
        (0..self.states.len())
            .map(|_| self.random.random_range(0.1..1.0))
            .collect()
    }
}

/// The identity, a diagonal, a shift, which makes long runs, or scattered entries.
fn random_factor(random: &mut Xoshiro256PlusPlus, size: u32) -> Factor {
    let (kind, shift, uniform) = (
        random.random_range(0..6),
        random.random_range(0..size),
        random.random_bool(0.5),
    );
    if kind < 2 {
        return Factor::Identity;
    }
    let entry = |from| {
        let to = [
            from,
            (from + shift) % size,
            (from + 1) % size,
            random.random_range(0..size),
        ][kind - 2];
        random.random_bool(0.9).then(|| Entry {
            from,
            to,
            weight: if uniform {
                0.7
            } else {
                random.random_range(0.1..2.0)
            },
        })
    };
    Factor::Entries((0..size).filter_map(entry).collect())
}

#[track_caller]
fn assert_close(got: &[f64], want: &[f64]) {
    assert_eq!(got.len(), want.len());
    for (at, (got, want)) in got.iter().zip(want).enumerate() {
        assert!(
            (got - want).abs() <= 1e-12 * (1.0 + want.abs()),
            "entry {at}: {got}, not {want}"
        );
    }
}

fn two_part_samples() -> impl Iterator<Item = RandomChain> {
    let sizes = [
        [1, 1],
        [1, 13],
        [9, 1],
        [7, 8],
        [8, 7],
        [17, 33],
        [70, 41],
        [25, 100],
    ];
    (0..48).map(move |seed| RandomChain::new(seed, &sizes[seed as usize % sizes.len()]))
}

/// Rows that span several strips, rows that each receive from up to twenty others, with their
/// columns in place and moved, and rows whose own moves lie on too many diagonals.
fn extreme_samples() -> impl Iterator<Item = RandomChain> {
    let mut crowded = RandomChain::new(0, &[60, 21]);
    let from_earlier = |to| {
        (to / 20 * 20..to).map(move |from| Entry {
            from,
            to,
            weight: f64::from(1 + from) / 16.0,
        })
    };
    // A long run of one weight, a run of several, and single entries.
    let moved = (0..21).map(|from| Entry {
        from,
        to: [from + 1, from + 2, 20 - from][(from as usize / 9).min(2)],
        weight: f64::from(from.max(9)) / 8.0,
    });
    for columns in [Factor::Identity, Factor::Entries(moved.collect())] {
        let rows = Factor::Entries((0..60).flat_map(from_earlier).collect());
        crowded.terms.push(vec![rows, columns]);
    }
    let mut tangled = RandomChain::new(1, &[21, 300]);
    let leaps = (0..300).flat_map(|from| {
        [7, 11, 13, 17].map(|factor| Entry {
            from,
            to: from * factor % 300,
            weight: 1.0 / f64::from(factor),
        })
    });
    let columns = Factor::Entries(leaps.collect());
    tangled.terms.push(vec![Factor::Identity, columns]);
    (0..3)
        .map(|seed| RandomChain::new(seed, &[10, 4500]))
        .chain([crowded, tangled])
}

fn index(layout: &Layout, state: &[u32]) -> Option<usize> {
    layout.index([state[0], state[1]])
}

#[test]
fn the_shuffle_product_follows_the_definition_for_any_number_of_parts() {
    for seed in 0..40 {
        let mut sample = RandomChain::new(seed, &[5, 4, 7, 3][..1 + seed as usize % 4]);
        let (blocks, x) = (sample.blocks(), sample.vector());
        let indices: BTreeSet<_> = sample
            .states
            .iter()
            .map(|state| blocks.index(state).unwrap())
            .collect();
        assert!(indices.into_iter().eq(0..blocks.states()));
        let (mut got, mut want) = (x.clone(), vec![0.0; x.len()]);
        for (source, target, rate) in sample.moves() {
            assert_eq!(
                blocks.index(&target).is_some(),
                sample.states.contains(&target)
            );
            blocks
                .index(&target)
                .inspect(|&target| want[target] += rate * x[blocks.index(source).unwrap()]);
        }
        sample.descriptor().inflow(&blocks, &x, &mut got);
        assert_close(&got, &want);
    }
}

#[test]
fn every_kernel_multiplies_as_the_definition_says() {
    for mut sample in two_part_samples().chain(extreme_samples()) {
        let (x, source, layout) = (
            sample.vector(),
            sample.vector(),
            sample.operator().layout().clone(),
        );
        let coefficients = Coefficients {
            keep: 0.3,
            exit: 0.7,
            inflow: 1.9,
        };
        let (mut exits, mut inflows) = (vec![1.0; x.len()], [source.clone(), source.clone()]);
        let mut leaks = exits.clone();
        for (from, to, rate) in sample.moves() {
            let from = index(&layout, from).unwrap();
            exits[from] += rate;
            if let Some(to) = index(&layout, &to) {
                inflows[0][to] += rate * x[from];
                inflows[1][from] += rate * x[to];
            } else {
                leaks[from] += rate;
            }
        }
        for kernel in Kernel::available() {
            let (operator, mut got) = (sample.operator().with_kernel(kernel), x.clone());
            operator.exit_rates(&mut got);
            assert_close(&got, &exits);
            let flow = |rates: &[f64]| x.iter().zip(rates).map(|(x, rate)| x * rate).sum();
            assert_close(&[operator.outflow(&x)], &[flow(&exits)]);
            operator.leak_rates(&mut got);
            assert_close(&got, &leaks);
            assert_close(&[operator.leakage(&x).0], &[flow(&leaks)]);
            let (state, mut more) = (x.len() / 3, leaks.clone());
            more[state] += 2.5;
            operator.with_leaks(&[(state, 2.5)]).leak_rates(&mut got);
            assert_close(&got, &more);
            for (direction, inflow) in [Direction::Forward, Direction::Backward]
                .into_iter()
                .zip(&inflows)
            {
                operator.multiply(
                    direction,
                    coefficients,
                    RightHandSide::Dense(&source),
                    &x,
                    &mut got,
                );
                let want: Vec<_> = (0..x.len())
                    .map(|at| (0.3 - 0.7 * exits[at]) * x[at] + 1.9 * inflow[at])
                    .collect();
                assert_close(&got, &want);

                let seen = std::sync::atomic::AtomicUsize::new(0);
                let rhs = RightHandSide::Dense(&source);
                operator.each_balance(direction, rhs, &x, &|first, inflows, rates| {
                    assert_close(inflows, &inflow[first..][..inflows.len()]);
                    assert_close(rates, &exits[first..][..inflows.len()]);
                    seen.fetch_add(inflows.len(), std::sync::atomic::Ordering::Relaxed);
                });
                assert_eq!(seen.into_inner(), x.len());
            }
        }
    }
}

#[test]
fn every_kernel_sweeps_like_the_portable_one_and_to_the_solution() {
    let relax = Relaxation {
        discount: 0.25,
        ..Relaxation::by(0.9)
    };
    let discounted = Coefficients {
        exit: 1.25,
        ..Coefficients::GENERATOR
    };
    for (mut sample, direction) in two_part_samples().zip(
        [Direction::Forward, Direction::Backward, Direction::Forward]
            .into_iter()
            .cycle(),
    ) {
        let start = sample.vector();
        let source = RightHandSide::Point(start.len() / 2, 0.7);
        let swept = |kernel: Kernel, sweeps: usize| {
            let (operator, mut x) = (sample.operator().with_kernel(kernel), start.clone());
            (0..sweeps).for_each(|_| operator.sweep(direction, relax, source, &mut x));
            x
        };
        let portable = *Kernel::available().last().unwrap();
        Kernel::available()
            .into_iter()
            .for_each(|kernel| assert_close(&swept(kernel, 2), &swept(portable, 2)));
        let mut residual = start.clone();
        sample.operator().multiply(
            direction,
            discounted,
            source,
            &swept(Kernel::best(), 500),
            &mut residual,
        );
        assert_close(&residual, &vec![0.0; start.len()]);
    }
}

#[test]
fn groupings_and_reward_sums_add_up_the_right_states() {
    for mut sample in two_part_samples() {
        let (operator, x) = (sample.operator(), sample.vector());
        let layout = operator.layout();
        for (half, part) in [(Half::Rows, 0), (Half::Columns, 1)] {
            let grouping = operator.grouping(half);
            let group = |state: u32| {
                if state == OUTSIDE {
                    OUTSIDE
                } else {
                    grouping.group_of(state as usize) as u32
                }
            };
            let labels: BTreeSet<_> = (0..)
                .zip(layout.pairs())
                .map(|(state, pair)| (pair[part], group(state)))
                .collect();
            assert_eq!(labels.len(), grouping.groups());
            let mut want = vec![0.0; 2 * grouping.groups() + grouping.pattern().origins.len()];
            (0..)
                .zip(&x)
                .for_each(|(state, mass)| want[group(state) as usize] += mass);
            operator.each_move(|from, to, rate| {
                if group(from) != group(to) {
                    let edge = grouping
                        .pattern()
                        .edges()
                        .position(|edge| edge == (group(from), group(to)))
                        .unwrap();
                    want[2 * grouping.groups() + edge] += rate * x[from as usize];
                } else {
                    want[grouping.groups() + group(from) as usize] += rate * x[from as usize];
                }
            });
            assert_close(&grouping.masses_and_flows(&x), &want);
            let mut want = vec![0.0; sample.parts[part].states()];
            layout
                .pairs()
                .zip(&x)
                .for_each(|(pair, mass)| want[pair[part] as usize] += mass);
            assert_close(&layout.marginal(half, &x), &want);
        }
        let weights = sample
            .parts
            .iter()
            .map(|part| Some((0..part.states()).map(|state| (state % 3) as f64).collect()));
        let function = Function {
            products: vec![Product {
                scale: 0.5,
                weights: weights.collect(),
            }],
        };
        let x = Vector::copied(&x);
        let (rewards, mut y) = (RewardSums::new(layout, &[function]), Vector::copied(&x));
        let fused =
            operator.multiply_and_read(Coefficients::INFLOW, 0.0, &x, &mut y, &rewards, 0.0);
        let want: f64 = layout
            .pairs()
            .zip(&*y)
            .map(|([row, column], y)| 0.5 * f64::from(row % 3 * (column % 3)) * y)
            .sum();
        assert_close(&[fused[0], rewards.read(&y)[0]], &[want, want]);

        let (table, mut carried) = (
            RewardSums::with_tables(layout, &[], &[&x]),
            Vector::copied(&x),
        );
        let fused =
            operator.multiply_and_read(Coefficients::INFLOW, 0.5, &x, &mut carried, &table, 0.0);
        let want: Vec<_> = y.iter().zip(&*x).map(|(y, x)| y + 0.5 * x).collect();
        assert_close(&carried, &want);
        assert_close(&fused, &[want.iter().zip(&*x).map(|(y, x)| y * x).sum()]);

        let signed = Vec::from_iter(carried.iter().zip(&*x).map(|(y, x)| y.copysign(x - 0.5)));
        let (magnitudes, norm) = table.read_magnitudes(&Vector::copied(&signed));
        assert_close(&magnitudes, &fused);
        assert_close(&[norm], &[carried.iter().sum()]);
    }
}

#[test]
fn a_measured_sweep_is_the_same_and_tells_its_change() {
    let relaxation = Relaxation::by(0.9);
    let large = RandomChain::new(1, &[600, 301]);
    for mut sample in two_part_samples().chain(extreme_samples()).chain([large]) {
        let (operator, old) = (sample.operator(), sample.vector());
        let (mut got, mut want, source) = (old.clone(), old.clone(), RightHandSide::Point(0, 1.0));
        let change =
            operator.sweep_and_measure(Direction::Forward, relaxation, source, &mut got, 0.1);
        operator.sweep(Direction::Forward, relaxation, source, &mut want);
        assert!(got == want);
        let pairs = got
            .iter()
            .zip(old)
            .map(|(new, old)| (new.max(0.1), old.max(0.1)));
        let shares = pairs.map(|(new, old)| (new - old).abs() / new.max(old));
        let want = [shares.clone().fold(0.0, f64::max), shares.sum()];
        assert_close(&[change.largest, change.total], &want);
    }
}

#[test]
fn the_number_of_threads_changes_no_digit() {
    for seed in 0..3 {
        let mut sample = RandomChain::new(seed, &[600, 301]);
        let (operator, start) = (sample.operator(), sample.vector());
        let run = |threads: usize| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| {
                    let mut x = start.clone();
                    (0..3).for_each(|_| {
                        operator.sweep(
                            Direction::Forward,
                            Relaxation::by(0.9),
                            RightHandSide::None,
                            &mut x,
                        )
                    });
                    [
                        operator.grouping(Half::Columns).masses_and_flows(&x),
                        operator.grouping(Half::Rows).masses_and_flows(&x),
                        x,
                    ]
                })
        };
        assert!(run(1) == run(2) && run(1) == run(5));
    }
}
