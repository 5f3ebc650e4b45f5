//! A seeded campaign of chains of 5,000 to 2,000,000 states whose answers are known exactly.
//!
//! The tests are a slice of it. The whole runs with
//! `cargo test --release --test large_chains -- --ignored --nocapture`. It reads `SEEDS` (such as
//! `0..1000`), `KRONMARK`, the path of another build to try, and `MODELS`, a folder to keep them in.

mod hard;
mod lumped;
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

const FAMILIES: [(&str, Family); 7] = [
    ("wells", wells::walk),
    ("network", networks::closed),
    ("trap", lumped::trap),
    ("independent units", units::independent),
    ("k out of n", units::k_out_of_n),
    ("irreversible wells", lumped::herd),
    ("beside a queue", lumped::beside_a_queue),
];

/// The reciprocal of its size is uniform.
fn case(family: Family, seed: u64, [least, most]: [f64; 2]) -> Case {
    let mut random = Random::seed_from_u64(seed);
    let states = random.random_range(most.recip()..=least.recip()).recip();
    family(&mut random, states)
}

/// The families take turns. In one round of ten the chains have at least 100,000 states, and in
/// another a derivative is asked for too.
fn of_the_campaign(seed: u64) -> (&'static str, Case, Extra) {
    let (name, family) = FAMILIES[seed as usize % FAMILIES.len()];
    let round = seed / FAMILIES.len() as u64;
    let least = if round % 10 == 9 { 1e5 } else { 5e3 };
    let extra = if round % 10 == 3 {
        Extra::Derivative
    } else {
        Extra::Nothing
    };
    (name, case(family, seed, [least, 2e6]), extra)
}

/// Evenly spread over the orders of magnitude.
fn between(random: &mut Random, low: f64, high: f64) -> f64 {
    random.random_range(low.ln()..high.ln()).exp()
}

#[track_caller]
fn assert_proved(family: Family, seed: u64, extra: Extra) {
    let case = case(family, seed, [1e5, 1.01e5]);
    assert_eq!(case.run(extra, None), Verdict::Proved, "{}", case.model);
}

#[test]
fn walks_with_several_wells() {
    assert_proved(wells::walk, 0, Extra::Nothing);
    assert_proved(wells::walk, 2, Extra::Nothing);
    assert_proved(wells::walk, 5, Extra::Derivative);
}

/// The references of its wells mostly leak, and must not become one cluster.
#[test]
fn steep_wells() {
    for seed in [119, 259] {
        let (_, case, extra) = of_the_campaign(seed);
        assert_eq!(case.run(extra, None), Verdict::Proved, "{}", case.model);
    }
}

#[test]
fn an_irreversible_network() {
    assert_proved(networks::closed, 1, Extra::Derivative);
}

#[test]
fn independent_units() {
    assert_proved(units::independent, 3, Extra::Nothing);
}

/// Its units go round, so its values overshoot, and seem to stand still where they turn.
#[test]
fn a_value_is_not_taken_at_its_turn() {
    let case = case(units::independent, 808, [1e5, 2e6]);
    assert_eq!(case.run(Extra::Nothing, None), Verdict::Proved);
}

#[test]
fn a_rare_failure() {
    assert_proved(units::k_out_of_n, 4, Extra::Derivative);
    assert_proved(units::k_out_of_n, 9, Extra::Nothing);
}

#[test]
fn small_chains_of_every_family() {
    for (seed, (name, family)) in (0..21).zip(FAMILIES.iter().cycle()) {
        let case = case(*family, seed, [5e3, 1e4]);
        assert_eq!(
            case.run(Extra::Nothing, None),
            Verdict::Proved,
            "{name}, seed {seed}"
        );
    }
}

fn seeds() -> Range<u64> {
    let text = std::env::var("SEEDS").unwrap_or("0..1000".into());
    let (first, end) = text.split_once("..").expect("SEEDS is a range");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
#[ignore = "takes half an hour"]
fn campaign() {
    const GIVEN_UP: u32 = 600;
    let (mut proved, mut estimated, mut refused, mut wrong) = (0, 0, 0, 0);
    for seed in seeds() {
        let (name, case, extra) = of_the_campaign(seed);
        if let Ok(folder) = std::env::var("MODELS") {
            std::fs::write(format!("{folder}/{seed}.spn"), &case.model).unwrap();
        }
        let started = std::time::Instant::now();
        let verdict = case.run(extra, Some(GIVEN_UP));
        let (states, seconds) = (case.states, started.elapsed().as_secs_f64());
        println!("{seed}: {name}, {states} states, {extra:?}, {seconds:.1} s: {verdict:?}");
        *match verdict {
            Verdict::Proved => &mut proved,
            Verdict::Estimated => &mut estimated,
            Verdict::Refused(_) => &mut refused,
            Verdict::Wrong(_) => &mut wrong,
        } += 1;
    }
    println!("{proved} proved, {estimated} estimated, {refused} refused, {wrong} wrong");
    assert!(wrong + refused == 0 && 20 * estimated <= proved + estimated);
}
