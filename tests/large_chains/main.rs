//! A seeded campaign of chains of 100,000 to 2,000,000 states whose answers are known exactly.
//!
//! The tests are a slice of it. The whole runs with
//! `cargo test --release --test large_chains -- --ignored --nocapture`. It reads `SEEDS` (such as
//! `0..1000`), and `KRONMARK`, the path of another build to try.

mod hard;
mod networks;
mod run;
mod units;
mod wells;

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use run::{Case, Extra, Verdict};

/// Makes a chain of about so many states.
type Family = fn(&mut Random, f64) -> Case;

const FAMILIES: [(&str, Family); 5] = [
    ("wells", wells::walk),
    ("network", networks::closed),
    ("wells", wells::walk),
    ("independent units", units::independent),
    ("k out of n", units::k_out_of_n),
];

/// The size is from 100,000 to `most` states, and its reciprocal is uniform.
fn case(seed: u64, most: f64) -> (&'static str, Case) {
    let (name, family) = FAMILIES[seed as usize % FAMILIES.len()];
    let mut random = Random::seed_from_u64(seed);
    let states = random.random_range(most.recip()..=1e-5).recip();
    (name, family(&mut random, states))
}

/// Evenly spread over the orders of magnitude.
fn between(random: &mut Random, low: f64, high: f64) -> f64 {
    random.random_range(low.ln()..high.ln()).exp()
}

fn assert_right(seed: u64, extra: Extra) {
    let (name, case) = case(seed, 1.01e5);
    let verdict = case.run(extra, None);
    assert_eq!(
        verdict,
        Verdict::Right,
        "{name}, seed {seed}\n{}",
        case.model
    );
}

#[test]
fn walks_with_several_wells() {
    assert_right(0, Extra::Nothing);
    assert_right(2, Extra::Nothing);
    assert_right(5, Extra::Derivative);
}

#[test]
fn an_irreversible_network() {
    assert_right(1, Extra::Derivative);
}

#[test]
fn independent_units() {
    assert_right(3, Extra::Bounds);
}

/// Its units go round, so its values overshoot, and seem to stand still where they turn.
#[test]
fn a_value_is_not_taken_at_its_turn() {
    assert_eq!(case(808, 2e6).1.run(Extra::Nothing, None), Verdict::Right);
}

#[test]
fn a_rare_failure() {
    assert_right(4, Extra::Derivative);
    assert_right(9, Extra::Bounds);
}

fn seeds() -> Range<u64> {
    let text = std::env::var("SEEDS").unwrap_or("0..1000".into());
    let (first, end) = text.split_once("..").expect("SEEDS is a range");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
#[ignore = "takes over an hour"]
fn campaign() {
    const SLOW: f64 = 20.0;
    const GIVEN_UP: u32 = 120;
    let (mut right, mut slow, mut refused, mut wrong) = (0, 0, 0, 0);
    for seed in seeds() {
        let (name, case) = case(seed, 2e6);
        let extra = match seed / FAMILIES.len() as u64 % 8 {
            3 => Extra::Derivative,
            7 => Extra::Bounds,
            _ => Extra::Nothing,
        };
        let started = std::time::Instant::now();
        let verdict = case.run(extra, Some(GIVEN_UP));
        let seconds = started.elapsed().as_secs_f64();
        let states = case.states;
        println!("{seed}: {name}, {states} states, {extra:?}, {seconds:.1} s: {verdict:?}");
        *match verdict {
            Verdict::Right if seconds <= SLOW => &mut right,
            Verdict::Right => &mut slow,
            Verdict::Refused(_) => &mut refused,
            Verdict::Wrong(_) => &mut wrong,
        } += 1;
    }
    println!("{right} right within {SLOW} s, {slow} right later, {refused} refused, {wrong} wrong");
    assert_eq!(wrong, 0);
}
