//! Nested dissection against the elimination of one state at a time, and against closed forms.

use kronmark_kronecker::{Direction, OUTSIDE};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use super::{DISSECTION, Factors, can_dissect, sample_of};
use crate::options::Options;
use crate::solve::linear::balance::{Moves, Prefix};

type Listed = crate::solve::linear::balance::Listed<f64>;

impl Listed {
    /// A walk in a box of these `sides`, whose steps up and down have the rates 1 and `down`.
    fn walk(sides: &[u32], down: f64) -> Self {
        let states: u32 = sides.iter().product();
        let (mut moves, mut stride) = (Vec::new(), 1);
        for side in sides {
            for state in (0..states).filter(|state| state / stride % side > 0) {
                moves.extend([(state - stride, state, 1.0), (state, state - stride, down)]);
            }
            stride *= side;
        }
        let states = states as usize;
        Self { states, moves }
    }

    /// A stiff walk with one-way jumps. An open one also leaks, and has states on their own.
    fn random(random: &mut Random, closed: bool) -> Self {
        let sides = [0; 2].map(|_| random.random_range(1..24));
        let mut chain = Self::walk(&sides, 1.0);
        let count = chain.states as u32;
        for _ in 0..count / 4 {
            let [from, to] = [0; 2].map(|_| random.random_range(0..count));
            chain.moves.push((from, to, 1.0));
        }
        if !closed {
            chain.states += 2;
            let leaks = [0, count / 2, count, count + 1].map(|state| (state, OUTSIDE, 1.0));
            chain.moves.extend(leaks);
        }
        for (_, _, rate) in &mut chain.moves {
            *rate = random.random_range(-20.0..20.0f64).exp();
        }
        chain
    }

    fn dissected(&self, closed: bool, last: Option<usize>, budget: f64) -> Option<Factors> {
        Factors::dissected(self, closed, last, budget, &Options::default()).unwrap()
    }

    fn long_run(&self) -> Option<Vec<f64>> {
        let mut x = vec![0.0; self.states];
        let factors = self.dissected(true, None, f64::INFINITY)?;
        factors.solve(Direction::Forward, |_| 0.0, &mut x);
        Some(x)
    }
}

#[test]
fn both_orders_agree_within_their_bounds() {
    for seed in 0..24 {
        let (mut random, closed) = (Random::seed_from_u64(seed), seed % 2 == 0);
        let chain = Listed::random(&mut random, closed);
        let last = (seed % 3 == 0).then(|| random.random_range(0..chain.states));
        let dissected = chain.dissected(closed, last, f64::INFINITY).unwrap();
        assert!(last.is_none() || last == dissected.last());
        let watch = Options::default().watch;
        let plain = Factors::new(&chain, closed, dissected.last(), f64::INFINITY, &watch);
        let plain = plain.unwrap().unwrap();
        let source: Vec<f64> = (0..chain.states).map(|_| random.random()).collect();
        let solutions = |factors: &Factors| {
            let [mut x, mut h, mut totals] = [0; 3].map(|_| source.clone());
            let entering = |state| if closed { 0.0 } else { source[state] };
            factors.solve(Direction::Forward, entering, &mut x);
            factors.solve(Direction::Backward, |state| source[state], &mut h);
            factors.totals_until_last(&source, &mut totals);
            [x, h, totals].concat()
        };
        let bound = dissected.error_bound(2) + plain.error_bound(2);
        for (a, b) in solutions(&dissected).into_iter().zip(solutions(&plain)) {
            assert!((a - b).abs() <= bound * b, "seed {seed}: {a:e} for {b:e}");
        }
    }
}

#[test]
fn a_tiny_probability_keeps_its_digits() {
    const SIDE: usize = 60;
    let x = Listed::walk(&[SIDE as u32; 2], 100.0).long_run().unwrap();
    for (state, found) in x.into_iter().enumerate() {
        let exact = 0.99 * 0.99 / 100f64.powi((state / SIDE + state % SIDE) as i32);
        assert!(
            (found / exact - 1.0).abs() < 1e-12,
            "{found:e} for {exact:e}"
        );
    }
}

#[test]
fn an_elimination_that_would_underflow_is_given_up() {
    assert!(Listed::walk(&[60, 60], 1e30).long_run().is_none());
}

#[test]
fn a_plane_is_within_the_budget_and_four_dimensions_are_not() {
    let is_within = |sides: &[u32]| {
        let chain = Listed::walk(sides, 1.0);
        let budget = 500.0 * chain.moves() as f64;
        chain.dissected(true, None, budget).is_some()
    };
    assert!(is_within(&[100; 2]) && !is_within(&[10; 4]));
}

#[test]
fn factors_that_do_not_fit_in_the_memory_are_not_made() {
    let mut options = Options::default();
    options.watch = options.watch.memory(2 << 20);
    let chain = Listed::walk(&[100; 2], 1.0);
    let factors = Factors::dissected(&chain, true, None, f64::INFINITY, &options);
    assert!(factors.unwrap().is_none());
}

#[test]
fn the_threads_change_no_digit() {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let solve = || Listed::walk(&[14; 3], 1.1).long_run().unwrap();
        pool.unwrap().install(solve)
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn a_sample_tells_a_plane_from_a_box_of_five_dimensions() {
    let watch = Options::default().watch;
    let passes = |sides: &[u32]| {
        let chain = Listed::walk(sides, 1.0);
        let budget = DISSECTION * chain.moves() as f64;
        let (states, share) = sample_of(chain.states, budget).unwrap();
        can_dissect(&Prefix::of(&chain, states), share, &watch)
    };
    assert!(passes(&[300, 300]));
    assert!(!passes(&[16; 5]));
}

/// A walk that is cut off above leaves from there, and one step takes `1 + down · the step before`.
#[test]
fn a_prefix_is_left_where_the_chain_goes_on() {
    let chain = Listed::walk(&[50], 2.0);
    let prefix = Prefix::of(&chain, 4);
    assert_eq!(prefix.moves(), 7);
    let factors = Factors::new(
        &prefix,
        false,
        None,
        f64::INFINITY,
        &Options::default().watch,
    );
    let mut times = [0.0; 4];
    (factors.unwrap().unwrap()).solve(Direction::Backward, |_| 1.0, &mut times);
    let exact = [26.0, 25.0, 22.0, 15.0];
    assert!(
        times
            .iter()
            .zip(exact)
            .all(|(time, exact): (&f64, f64)| (time - exact).abs() < 1e-12)
    );
}
