//! General delays, races, timetables, and failures by simulation.

use kronmark::{Question, Sampling};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use crate::{assert_values, is_close, numbers, study};

/// By Simpson's rule.
fn integral(to: f64, function: impl Fn(f64) -> f64) -> f64 {
    let weight = |at: i32| f64::from(if at % 4000 == 0 { 1 } else { 2 + 2 * (at % 2) });
    (0..=4000)
        .map(|at| weight(at) * function(to * f64::from(at) / 4000.0))
        .sum::<f64>()
        * to
        / 12000.0
}

#[test]
fn a_queue_obeys_pollaczek_and_khinchine() {
    for (delay, mean, square) in [
        ("weibull(0.5, 0.1)", 0.2, 0.24),
        ("gamma(0.3, 1)", 0.3, 0.39),
        ("erlang(4, 0.5)", 0.5, 0.3125),
        ("lognormal(-1.5, 0.7)", (-1.255f64).exp(), (-2.02f64).exp()),
    ] {
        let text = format!(
            "place q capacity 250\ntimed come: -> q rate 0.5\ntimed go: q -> delay {delay}"
        );
        let length = 0.5 * mean + 0.25 * square / (2.0 - mean);
        assert_values(
            study(&text).steady(&["q", "throughput(go)"]),
            &[length, 0.5],
        );
    }
}

#[test]
fn a_heavy_tail_is_followed_to_its_end() {
    let text = "param sigma = 3\nplace q capacity 1\ntimed come: -> q rate 0.01\ntimed go: q -> delay lognormal(0, sigma)";
    let (mut study, load) = (study(text), 0.01 * 4.5f64.exp());
    study.options.sensitivity = true;
    let answer = study.steady(&["q"]).unwrap();
    assert!(
        is_close(
            answer.results[0].sensitivity[0].1,
            3.0 * load / (1.0 + load).powi(2),
            1e-6
        ),
        "{answer:?}"
    );
    assert_values(Ok(answer), &[load / (1.0 + load)]);
}

#[test]
fn replacement_by_age_is_a_race() {
    let text = "param age = 600
        place up = 1, broken, serviced
        timed wears: up -> broken delay weibull(2, 1000)
        timed due: up -> serviced delay age
        timed shock: up -> broken rate 0.001
        timed repair: broken -> up rate 1 / 48
        timed service: serviced -> up rate 1 / 4";
    let survives = |time: f64| (-(time / 1000.0).powi(2) - time / 1000.0).exp();
    let down = |age: f64| 1.0 / (1.0 + integral(age, survives) / (48.0 - 44.0 * survives(age)));
    let mut study = study(text);
    let life = integral(600.0, survives) + 4.0 * survives(600.0);
    assert_values(
        study.mtff(&["broken = 1"], &[]),
        &[life / (1.0 - survives(600.0)), 1.0],
    );
    study.options.sensitivity = true;
    let answer = study.steady(&["up = 0"]).unwrap();
    assert!(
        is_close(
            answer.results[0].sensitivity[0].1,
            (down(600.1) - down(599.9)) / 0.2,
            1e-5
        ),
        "{answer:?}"
    );
    assert_eq!(answer.states.as_deref(), Some("3"));
    assert_values(Ok(answer), &[down(600.0)]);
}

#[test]
fn an_erlang_delay_starts_anew_once_it_was_disabled() {
    let text = "place on = 1, off, done
        timed works: on -> done delay erlang(3, 1.5)
        timed stops: on -> off rate 1
        immediate resumes: off -> on";
    // Each try ends after all three stages, or when it is stopped.
    let succeeds = (2.0f64 / 3.0).powi(3);
    assert_values(
        study(text).mtff(&["done = 1"], &[]),
        &[(1.0 - succeeds) / succeeds, 1.0],
    );
    let twice =
        "place a = 1, b = 1\ntimed s: a -> delay erlang(2, 2)\ntimed t: b -> delay erlang(2, 1)";
    assert_values(
        study(twice).transient(&[1.0], &["a + b = 2"]),
        &[6.0 * (-3f64).exp()],
    );
}

#[test]
fn a_safety_function_with_two_periods_of_test() {
    let channel = |at: u8, period: f64| {
        format!(
            "place ok{at} = 1, hidden{at}
            timed fails{at}: ok{at} -> hidden{at} rate 1e-4
            timed test{at}: hidden{at}*hidden{at} -> hidden{at}*ok{at} delay {period}\n"
        )
    };
    // A fast toggle makes a period over a million of its stays.
    let toggle = "place x capacity 1\ntimed on: -> x rate 1e4\ntimed off: x -> rate 1e4 * (1 + hidden1 + hidden2)";
    let mut study = study(&(channel(1, 200.0) + &channel(2, 300.0) + toggle));
    let hidden = |age: f64| -(-1e-4 * age).exp_m1();
    let stretch = |(first, second, length)| {
        integral(length, |time| hidden(first + time) * hidden(second + time))
    };
    let total: f64 = [
        (0.0, 0.0, 200.0),
        (0.0, 200.0, 100.0),
        (100.0, 0.0, 100.0),
        (0.0, 100.0, 200.0),
    ]
    .map(stretch)
    .iter()
    .sum();
    assert_values(
        study.steady(&["hidden1 * hidden2", "throughput(test2)"]),
        &[total / 600.0, 1.0 / 300.0],
    );
    let measures = [
        "accumulated(hidden1 * hidden2)",
        "accumulated(throughput(test1))",
    ];
    assert_values(study.transient(&[1200.0], &measures), &[2.0 * total, 6.0]);
    assert_values(
        study.transient(&[1150.0], &["hidden1 * hidden2"]),
        &[hidden(150.0) * hidden(250.0)],
    );
}

#[test]
fn random_nets_with_delays_agree_with_simulation() {
    for seed in 0..12 {
        let random = &mut Random::seed_from_u64(seed);
        let mut delay = |kinds: usize| {
            let (shape, scale) = (random.random_range(0.6..3.0), random.random_range(0.5..2.0));
            [
                format!("erlang(3, {scale})"),
                format!("weibull({shape}, {scale})"),
                format!("gamma({shape}, {scale})"),
                format!("lognormal(0, {})", shape / 3.0),
                format!("uniform({scale}, 3)"),
                format!("{scale}"),
            ][random.random_range(0..kinds)]
            .clone()
        };
        let text = format!(
            "place idle = 1, busy, stuck, q capacity 3
            timed comes: -> q delay {}
            timed starts: idle + q -> busy rate 2
            timed ends: busy -> idle delay {}
            timed jams: busy -> stuck delay {}
            timed quits: busy -> idle rate 0.2 * q
            timed clears: stuck -> idle delay {}",
            delay(1),
            delay(6),
            delay(5),
            delay(6)
        );
        let (mut study, measures) = (study(&text), ["q", "busy", "throughput(starts)"]);
        let solved = study
            .steady(&measures)
            .unwrap_or_else(|error| panic!("{text}\n{error}"));
        let simulated = study
            .simulate(&[], &measures, &Sampling::default())
            .unwrap();
        for (solved, simulated) in numbers(&solved).into_iter().zip(numbers(&simulated)) {
            assert!(
                is_close(simulated, solved, 0.02),
                "{text}\n{simulated}, not {solved}"
            );
        }
    }
}

const SHARED_REPAIR: &str = "place up = 4, down
    timed fails: up -> down rate 0.002 * up
    timed mends: down -> up rate 1";

/// The share of `seeds` whose interval holds the exact value.
fn coverage(text: &str, times: &[f64], exact: f64, (seeds, tolerance): (u64, f64)) -> f64 {
    let covers = |&seed: &u64| {
        let mut sampling = Sampling::default();
        (sampling.seed, sampling.tolerance) = (seed, tolerance);
        let point = study(text).ask(&Question::simulate_failure(
            &["down >= 3"],
            times,
            &sampling,
        ));
        let (low, high) = point.unwrap().answer.results[0].interval.unwrap();
        (low..=high).contains(&exact)
    };
    (0..seeds).filter(covers).count() as f64 / seeds as f64
}

fn coverages(effort: (u64, f64)) -> [f64; 3] {
    let exact = numbers(&study(SHARED_REPAIR).mtff(&["down >= 3"], &[20.0]).unwrap());
    let disks = "place down\nfor i in 1..3 {\nplace up[i] = 1\ntimed wears[i]: up[i] -> down delay weibull(2, 100)\n}";
    [
        coverage(SHARED_REPAIR, &[], exact[0], effort),
        coverage(SHARED_REPAIR, &[20.0], exact[2], effort),
        coverage(disks, &[10.0], (-(-0.01f64).exp_m1()).powi(3), effort),
    ]
}

#[test]
fn rare_failures_are_reached_by_splitting() {
    let shares = coverages((8, 0.2));
    assert!(shares.iter().all(|&share| share >= 0.75), "{shares:?}");
}

#[test]
#[ignore = "takes some minutes"]
fn the_intervals_of_rare_failures_cover() {
    let shares = coverages((200, 0.1));
    println!("{shares:?}");
    assert!(shares.iter().all(|&share| share >= 0.9), "{shares:?}");
}
