//! Proofs by iteration on seeded chains with wells, against an elimination.

use kronmark_kronecker::{Direction, OUTSIDE, RightHandSide};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use super::balance::Listed;
use super::elimination::Factors;
use super::stage::Stage;
use super::{Accuracy, ChainKind, Equations};
use crate::chain::Sparse;
use crate::options::{Options, Solver};

/// Up to four wells of up to 12 states. Rare moves join them in a ring, or with `closed` false in a
/// row that ends outside.
fn wells(random: &mut Random, closed: bool) -> Listed<f64> {
    let (count, size) = (random.random_range(1..=4), random.random_range(2..=12));
    let mut moves = Vec::new();
    for first in (0..count).map(|well| well * size) {
        for at in 0..size {
            for step in [1, random.random_range(1..size)] {
                moves.push((
                    first + at,
                    first + (at + step) % size,
                    random.random_range(0.2..5.0),
                ));
            }
        }
        let next = match first + size {
            next if next < count * size => next,
            _ if closed => 0,
            _ => OUTSIDE,
        };
        moves.push((
            first + 1,
            next,
            10f64.powf(random.random_range(-40.0..-2.0)),
        ));
        if first > 0 && random.random() {
            moves.push((
                first,
                first - 1,
                10f64.powf(random.random_range(-40.0..-2.0)),
            ));
        }
    }
    let states = (count * size) as usize;
    Listed { states, moves }
}

fn equations(chain: &Listed<f64>, closed: bool) -> Equations {
    let kind = ChainKind {
        closed,
        storable: false,
        roundings: 8,
    };
    let options = Options {
        solver: Solver::Aggregation,
        ..Options::default()
    };
    let sparse = Sparse::from_moves(chain.states, chain.moves.clone());
    Equations::new(Box::new(sparse), kind, &options).unwrap()
}

#[track_caller]
fn assert_proved(
    (chain, closed): (&Listed<f64>, bool),
    (direction, source): (Direction, RightHandSide),
    (x, accuracy): (&[f64], Accuracy),
    seed: u64,
) {
    let watch = &Options::default().watch;
    let factors = Factors::new(chain, closed, None, f64::INFINITY, watch)
        .unwrap()
        .unwrap();
    let mut exact = x.to_vec();
    factors.solve(direction, |state| source.at(state), &mut exact);
    assert!(accuracy.bound <= 1e-6, "seed {seed}: {accuracy:?}");
    for (found, exact) in x.iter().zip(exact) {
        let allowed = (accuracy.bound + 1e-14) * found + accuracy.absolute;
        assert!(
            (found - exact).abs() <= allowed,
            "seed {seed}: {found} for {exact}"
        );
    }
}

#[test]
fn wells_are_proved_forward_from_any_source() {
    for seed in 0..90 {
        let (random, closed) = (&mut Random::seed_from_u64(seed), seed % 3 == 0);
        let chain = wells(random, closed);
        let amounts = Vec::from_iter((0..chain.states).map(|_| random.random::<f64>()));
        let source = match seed % 3 {
            0 => RightHandSide::None,
            1 => RightHandSide::Point(0, 1.0),
            _ => RightHandSide::Dense(&amounts),
        };
        // Sweeps may prove a chain from several references, so multilevel also gets a turn alone.
        for skips_sweeps in [false, true] {
            let mut equations = equations(&chain, closed);
            let is_left = |stage: Stage| !skips_sweeps || stage.stores_rates();
            let Equations {
                portfolio,
                chain: stored,
                options,
                ..
            } = &mut equations;
            portfolio.narrow_to(is_left, &**stored, options).unwrap();
            let mut x = equations.uniform();
            let accuracy = equations.prove(source, &mut x, 1e-6, None).unwrap();
            assert!(
                !skips_sweeps || equations.solver() == Solver::Aggregation,
                "seed {seed}"
            );
            assert_proved(
                (&chain, closed),
                (Direction::Forward, source),
                (&x, accuracy),
                seed,
            );
        }
    }
}

#[test]
fn totals_are_proved_from_every_state() {
    for seed in 0..40 {
        let random = &mut Random::seed_from_u64(seed);
        let chain = wells(random, false);
        let reward = Vec::from_iter((0..chain.states).map(|_| random.random::<f64>()));
        let (totals, accuracy) = equations(&chain, false).totals(&reward, 1e-6).unwrap();
        let system = (Direction::Backward, RightHandSide::Dense(&reward));
        assert_proved((&chain, false), system, (&totals, accuracy), seed);
    }
}
