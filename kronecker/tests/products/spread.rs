//! Ranks, here threads, against one rank.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use kronmark_kronecker::{
    Coefficients, Direction, Function, Half, Layout, Operator, Product, Ranks, Relaxation,
    RewardSums, RightHandSide, Transport, Vector,
};

use crate::{RandomChain, assert_close, extreme_samples, two_part_samples};

struct Pipes {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Mutex<Vec<Receiver<Vec<u8>>>>,
}

impl Transport for Pipes {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.to.len()
    }

    fn exchange(&self, sends: Vec<(usize, &[u8])>, receives: Vec<(usize, &mut [u8])>) {
        for (to, bytes) in sends {
            self.to[to].send(bytes.to_vec()).unwrap();
        }
        for (from, room) in receives {
            room.copy_from_slice(&self.from.lock().unwrap()[from].recv().unwrap());
        }
    }
}

/// What `work` gives on each of `count` ranks.
fn on_ranks<T: Send>(count: usize, work: impl Fn(&Ranks) -> T + Sync) -> Vec<T> {
    let mut inboxes: Vec<_> = (0..count).map(|_| Vec::new()).collect();
    let mut pipe_to = |rank: usize| {
        let (sender, receiver) = channel();
        inboxes[rank].push(receiver);
        sender
    };
    let senders = Vec::from_iter((0..count).map(|_| (0..count).map(&mut pipe_to).collect()));
    std::thread::scope(|scope| {
        let start = |(rank, (to, from))| {
            let (from, work) = (Mutex::new(from), &work);
            scope.spawn(move || work(&Ranks::new(Arc::new(Pipes { rank, to, from }))))
        };
        let threads = Vec::from_iter(senders.into_iter().zip(inboxes).enumerate().map(start));
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

fn everywhere() -> Function {
    let (scale, weights) = (1.0, vec![None, None]);
    let products = vec![Product { scale, weights }];
    Function { products }
}

/// The share of `sample` that one of `ranks` has, cut along a coordinate that means nothing.
fn share(sample: &RandomChain, ranks: &Ranks) -> Operator {
    let descriptor = sample.descriptor();
    let coordinates = (0..sample.parts[0].states()).map(|state| (state * 7 % 11) as f64);
    let whole = Layout::new(sample.blocks(), &descriptor);
    let layout = whole.spread(&descriptor, &Vec::from_iter(coordinates), ranks);
    Operator::new(&Arc::new(layout), &descriptor, &everywhere())
}

/// The entries of a vector over `whole` that `layout` holds.
fn part_of(x: &[f64], whole: &Layout, layout: &Layout) -> Vec<f64> {
    let entry = |pair| x[whole.index(pair).unwrap()];
    layout.pairs().map(entry).collect()
}

fn samples() -> impl Iterator<Item = (RandomChain, usize)> {
    let chains = two_part_samples().chain(extreme_samples());
    chains.zip([2, 3, 4, 5, 9].into_iter().cycle())
}

#[test]
fn every_rank_gets_the_same_digits() {
    for count in 1..12 {
        let terms = Vec::from_iter((0..count).map(|rank| 0.1 * 7f64.powi(rank as i32 % 5 * 4)));
        let results = on_ranks(count, |ranks| {
            let own = terms[ranks.rank()];
            let is_last = ranks.rank() + 1 == count;
            (
                ranks.sum(own),
                ranks.greatest(own),
                ranks.of_each(own),
                ranks.any(is_last),
            )
        });
        assert!(results.iter().all(|result| *result == results[0]));
        let (sum, greatest, each, any) = &results[0];
        assert_close(&[*sum], &[terms.iter().sum()]);
        assert_eq!(*greatest, terms.iter().copied().fold(0.0, f64::max));
        assert_eq!((each, *any), (&terms, true));
    }
}

#[test]
fn products_and_sums_are_those_of_one_rank() {
    for (mut sample, count) in samples() {
        let (x, whole) = (sample.vector(), sample.operator());
        let product = |operator: &Operator, direction, x: &[f64]| {
            let mut y = vec![0.0; x.len()];
            operator.multiply(
                direction,
                Coefficients::GENERATOR,
                RightHandSide::None,
                x,
                &mut y,
            );
            y
        };
        let sums = |operator: &Operator, x: &[f64]| {
            let rewards = RewardSums::new(operator.layout(), &[everywhere()]);
            let (step, mut y) = (Coefficients::uniformized(50.0), Vector::zeros(x.len()));
            let flows =
                [Half::Rows, Half::Columns].map(|half| operator.grouping(half).masses_and_flows(x));
            let after =
                operator.multiply_and_read(step, 0.0, &Vector::copied(x), &mut y, &rewards, 0.0);
            [flows.concat(), rewards.read(x), after].concat()
        };
        let held = on_ranks(count, |ranks| {
            let operator = share(&sample, ranks);
            let own = |x: &[f64]| part_of(x, whole.layout(), operator.layout());
            for direction in [Direction::Forward, Direction::Backward] {
                let want = own(&product(&whole, direction, &x));
                assert_close(&product(&operator, direction, &own(&x)), &want);
            }
            assert_close(&sums(&operator, &own(&x)), &sums(&whole, &x));
            operator.layout().states()
        });
        assert_eq!(held.iter().sum::<usize>(), x.len());
    }
}

#[test]
fn sweeps_converge_to_the_solution_of_one_rank() {
    let solve = |operator: &Operator, source: &[f64]| {
        let relaxation = Relaxation::by(1.0);
        let mut x = source.to_vec();
        for _ in 0..600 {
            operator.sweep(
                Direction::Forward,
                relaxation,
                RightHandSide::Dense(source),
                &mut x,
            );
        }
        x
    };
    for (mut sample, count) in samples().take(8) {
        let (source, whole) = (sample.vector(), sample.operator());
        let want = solve(&whole, &source);
        on_ranks(count, |ranks| {
            let operator = share(&sample, ranks);
            let own = |x: &[f64]| part_of(x, whole.layout(), operator.layout());
            assert_close(&solve(&operator, &own(&source)), &own(&want));
        });
    }
}

#[test]
fn sweeps_in_single_precision_read_the_rows_of_other_ranks() {
    for (mut sample, count) in samples() {
        let (x, whole) = (sample.vector(), sample.operator());
        on_ranks(count, |ranks| {
            let operator = share(&sample, ranks);
            let own = part_of(&x, whole.layout(), operator.layout());
            assert!(crate::single::sweeps_alike(&operator, &own));
        });
    }
}

#[test]
fn a_collected_vector_can_be_dealt_to_any_number_of_ranks() {
    for (mut sample, count) in samples() {
        let (x, whole) = (sample.vector(), sample.operator());
        let blocks = whole.layout().blocks();
        let pairs = blocks.flat_map(|(rows, columns)| {
            let rows = rows.into_iter();
            rows.flat_map(move |row| columns.iter().map(move |&column| [row, column]))
        });
        let in_order = Vec::from_iter(pairs.map(|pair| x[whole.layout().index(pair).unwrap()]));
        let collected = on_ranks(count, |ranks| {
            let layout = share(&sample, ranks).layout().clone();
            let (mut own, mut rest) = (vec![0.0; layout.states()], &in_order[..]);
            layout.deal(&mut own, |piece| {
                piece.copy_from_slice(rest.split_off(..piece.len()).unwrap())
            });
            assert_eq!(own, part_of(&x, whole.layout(), &layout));
            let mut collected = Vec::new();
            layout.collect(&own, |piece| collected.extend_from_slice(piece));
            collected
        });
        assert_eq!(collected[0], in_order);
    }
}
