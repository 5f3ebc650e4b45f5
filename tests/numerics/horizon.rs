//! Long horizons against closed forms, and the work that they take.

use std::f64::consts::TAU;

use kronmark::{Answer, Solver, Storage, Study, Value};

use crate::{assert_values, is_close, study};

/// Units that are mended in a minute, beside a part that wears out. None depends on another.
fn mended_units(count: i32, wear: f64) -> Study {
    let mut study = study(&format!(
        "param wear = {wear:e}
         for i in 1..{count} {{
           place up[i] = 1, down[i]
           timed fail[i]: up[i] -> down[i] rate 0.001
           timed mend[i]: down[i] -> up[i] rate 60
         }}
         place good = 1
         timed wears: good -> rate wear
         measure broken = sum(i in 1..{count}: down[i])"
    ));
    // It is swept, as a large chain would be.
    study.options.storage = Storage::BlockKronecker;
    study
}

fn chance_of_down(time: f64) -> f64 {
    0.001 / 60.001 * -(-60.001 * time).exp_m1()
}

fn work(answer: &Answer) -> (Solver, u64) {
    let method = answer.method.as_ref().unwrap();
    (method.solver, method.iterations)
}

#[test]
fn a_hundred_times_the_horizon_takes_less_than_three_times_the_work() {
    let steps = [8760.0, 876_000.0].map(|time: f64| {
        let answer = mended_units(8, 1e-5).transient(&[time], &["broken = 0 & good = 1"]);
        let (solver, steps) = work(answer.as_ref().unwrap());
        let all_up = (1.0 - chance_of_down(time)).powi(8);
        assert_values(answer, &[all_up * (-1e-5 * time).exp()]);
        assert_eq!(solver, Solver::Krylov);
        steps
    });
    assert!(steps[0] < 2000 && steps[1] < 3 * steps[0], "{steps:?}");
}

#[test]
fn times_over_nine_orders_keep_the_digits_of_rare_values() {
    let times: Vec<_> = (-4..=5).map(|order| 10f64.powi(order)).collect();
    let measures = ["broken = 5", "good = 0", "accumulated(good)"];
    let want = times.iter().flat_map(|&time| {
        let worn = -(-1e-7 * time).exp_m1();
        [chance_of_down(time).powi(5), worn, worn / 1e-7]
    });
    let mut study = mended_units(5, 1e-7);
    study.options.solver = Solver::Krylov;
    assert_values(
        study.transient(&times, &measures),
        &want.collect::<Vec<_>>(),
    );
}

/// Molecules that bind slowly, and are at once set free or changed. None depends on another.
const CASCADE: &str = "place free = 6, bound, changed
    timed bind: free -> bound rate 0.1 servers infinite
    timed unbind: bound -> free rate 150 servers infinite
    timed change: bound -> changed rate 50 servers infinite";

/// The chance that one molecule of [`CASCADE`] is unchanged at `time`, and the integral of that.
fn unchanged(time: f64) -> (f64, f64) {
    let fast = (200.1 + (200.1f64.powi(2) - 20.0).sqrt()) / 2.0;
    let slow = 5.0 / fast;
    let mix = |of: &dyn Fn(f64) -> f64| (fast * of(slow) - slow * of(fast)) / (fast - slow);
    (
        mix(&|rate| (-rate * time).exp()),
        mix(&|rate| -(-rate * time).exp_m1() / rate),
    )
}

#[test]
fn a_faber_series_takes_about_the_root_of_the_steps() {
    let times = [0.0, 1e-3, 1.0, 30.0, 60.0];
    let want = times.iter().flat_map(|&time| {
        let (chance, integral) = unchanged(time);
        [chance.powi(6), 6.0 * integral]
    });
    let answer = study(CASCADE).transient(&times, &["changed = 0", "accumulated(free + bound)"]);
    let (solver, steps) = work(answer.as_ref().unwrap());
    assert_values(answer, &want.collect::<Vec<_>>());
    assert!(
        solver == Solver::Faber && steps < 4000,
        "{solver} took {steps} for 72,000"
    );
}

#[test]
fn a_faber_series_shortens_a_few_hundred_steps() {
    // A chance near 1 would take a second series, for its nines.
    let answer = study(CASCADE).transient(&[0.2], &["(changed = 0) / 2"]);
    let (solver, steps) = work(answer.as_ref().unwrap());
    assert_values(answer, &[unchanged(0.2).0.powi(6) / 2.0]);
    assert!(
        solver == Solver::Faber && steps < 140,
        "{solver} took {steps} for 240"
    );
}

#[test]
fn a_faber_series_stops_once_the_chain_only_leaks() {
    for time in [1e3, 1e5f64] {
        let answer = mended_units(3, 1e-5).check(&[&format!("P=? [F<={time} good = 0]")]);
        let (solver, steps) = work(answer.as_ref().unwrap());
        assert_values(answer, &[-(-1e-5 * time).exp_m1()]);
        assert!(solver == Solver::Faber && steps < 1500, "{solver} {steps}");
    }
}

/// The ring rules out the narrow ellipses, and the switch settles later than a series on them ends.
#[test]
fn a_faber_series_may_settle_late_where_no_whole_one_is_short() {
    let mut study = study(
        "place a = 1, b, c, on = 1, off, here = 1, there
         timed ab: a -> b rate 2
         timed bc: b -> c rate 2
         timed ca: c -> a rate 2
         timed go: here -> there rate 48
         timed back: there -> here rate 0.1
         timed stop: on -> off rate 0.01
         timed start: off -> on rate 0.02",
    );
    let answer = study.transient(&[2000.0], &["accumulated(off)"]);
    let (solver, steps) = work(answer.as_ref().unwrap());
    assert_values(answer, &[(2000.0 - 1.0 / 0.03) / 3.0]);
    assert!(
        solver == Solver::Faber && steps < 10_000,
        "{solver} {steps}"
    );
}

/// Two pools of Poisson size, which leave most of their 65,536 markings next to nothing.
#[test]
fn a_faber_series_passes_over_empty_panels_and_loses_no_digit() {
    let pools = |arrivals: f64| {
        let mut study = study(&format!(
            "for i in 1..2 {{
               place pool[i] capacity 255
               timed enter[i]: -> pool[i] rate {arrivals}
               timed leave[i]: pool[i] -> rate 1 servers infinite
             }}"
        ));
        study.options.solver = Solver::Faber;
        study
    };
    let mean = |arrivals: f64| arrivals * -(-4f64).exp_m1();
    let answer = pools(2.0).transient(&[4.0], &["pool[1]", "pool[1] = 3 & pool[2] = 0"]);
    assert_eq!(work(answer.as_ref().unwrap()).0, Solver::Faber);
    let few = mean(2.0);
    assert_values(answer, &[few, few.powi(3) / 6.0 * (-2.0 * few).exp()]);
    // This value falls far below its first terms.
    let answer = pools(6.0).transient(&[4.0], &["pool[1] + pool[2] = 0"]);
    assert_values(answer, &[(-2.0 * mean(6.0)).exp()]);
}

#[test]
fn a_value_that_would_cancel_in_a_faber_series_keeps_its_digits() {
    let mut study = study(CASCADE);
    study.options.solver = Solver::Faber;
    let want = unchanged(400.0).0.powi(6);
    assert!(want < 1e-25);
    assert_values(study.transient(&[400.0], &["changed = 0"]), &[want]);
}

#[test]
fn an_interval_may_begin_after_a_long_wait() {
    let mut study = mended_units(4, 1e-5);
    let answer = study.check(&["P=? [G[87600,87601] good = 1 & up[1] = 1]"]);
    let (_, steps) = work(answer.as_ref().unwrap());
    let up = (1.0 - chance_of_down(87600.0)) * (-0.001f64).exp();
    assert_values(answer, &[(-0.87601f64).exp() * up]);
    assert!(steps < 5000, "{steps}");
}

#[test]
fn krylov_begins_after_a_wave_has_passed() {
    let mut study = study(
        "place stage capacity 500, parts = 3
         timed tick: -> stage rate 1000
         timed wear: parts -> rate 0.001 servers infinite",
    );
    (study.options.solver, study.options.storage) = (Solver::Krylov, Storage::BlockKronecker);
    let answer = study.transient(&[1000.0], &["parts", "accumulated(stage < 500)"]);
    let (_, steps) = work(answer.as_ref().unwrap());
    assert_values(answer, &[3.0 * (-1f64).exp(), 0.5]);
    assert!(steps < 5000, "{steps}");
}

#[test]
fn krylov_does_not_give_noise_for_a_value_that_rises_steeply() {
    // The switch only makes the chain stiff.
    let mut study = study(
        "place count capacity 30, on = 1, off
         timed tick: -> count rate 0.125
         timed stop: on -> off rate 1e-5
         timed start: off -> on rate 130",
    );
    study.options.solver = Solver::Krylov;
    let times = [1.25, 8.75];
    let exactly_29 = |time: f64| {
        let mean = 0.125 * time;
        (1..=29).fold((-mean).exp(), |chance, count| {
            chance * mean / f64::from(count)
        })
    };
    assert_values(
        study.transient(&times, &["count = 29"]),
        &times.map(exactly_29),
    );
}

#[test]
fn derivatives_reach_a_long_horizon() {
    let mut study = mended_units(4, 1e-5);
    study.options.sensitivity = true;
    let answer = study.transient(&[2e5], &["good"]).unwrap();
    assert_eq!(work(&answer).0, Solver::Krylov);
    let derivative = answer.results[0].sensitivity[0].1;
    assert!(
        is_close(derivative, -2e5 * (-2f64).exp(), 1e-6),
        "{derivative}"
    );
}

#[test]
fn a_slow_leak_is_not_taken_for_rest() {
    for solver in [Solver::Uniformization, Solver::Krylov] {
        for wear in [1e-14, 1e-4] {
            let mut study = mended_units(3, wear);
            study.options.solver = solver;
            let answer = study.check(&["P=? [F<=50000 good = 0]", "P=? [F=50000 good = 0]"]);
            assert_values(answer, &[-(-wear * 5e4).exp_m1(); 2]);
        }
    }
}

#[test]
fn uniformization_stops_once_the_chain_only_leaks() {
    let mut study = mended_units(3, 1e-4);
    study.options.solver = Solver::Uniformization;
    let survival = (-5f64).exp();
    for (property, want) in [
        ("P=? [G<=50000 good = 1]", survival),
        (
            "P=? [good = 1 U[49999,50000] broken < 3]",
            (-4.9999f64).exp(),
        ),
        ("filter(max, P=? [G<=50000 good = 1])", survival),
    ] {
        let answer = study.check(&[property]);
        let (_, steps) = work(answer.as_ref().unwrap());
        assert_values(answer, &[want]);
        assert!(steps < 3000, "{property}: {steps}");
    }
}

#[test]
fn an_oscillation_behind_slow_modes_is_not_missed() {
    const STAGES: u32 = 200;
    let mut study = study(&format!(
        "place stage capacity {STAGES} - 1, parts = 6
         timed tick: -> stage rate {STAGES}
         timed round: ({STAGES} - 1) * stage -> rate {STAGES}
         timed wear: parts -> rate 0.01 servers infinite"
    ));
    let time = 100.3;
    let mode = |number: u32| {
        let angle = TAU * f64::from(number) / f64::from(STAGES);
        let firings = f64::from(STAGES) * time;
        (firings * (angle.cos() - 1.0)).exp() * (firings * angle.sin()).cos()
    };
    let at_the_start = (0..STAGES).map(mode).sum::<f64>() / f64::from(STAGES);
    assert!(!is_close(at_the_start, 1.0 / f64::from(STAGES), 1e-5));
    let want = at_the_start * 6.0 * (-0.01 * time).exp();
    for solver in [Solver::Krylov, Solver::Faber] {
        study.options.solver = solver;
        assert_values(
            study.transient(&[time], &["stage = 0 ? parts : 0"]),
            &[want],
        );
    }
}

#[test]
fn the_rate_comes_from_the_states_that_hold_probability() {
    let mut study = study(
        "place n capacity 20000
         timed born: -> n rate 20
         timed dies: n -> rate 0.5 servers infinite",
    );
    study.options.bounds = true;
    let answer = study.transient(&[3.0], &["n"]).unwrap();
    let want = 40.0 * -(-1.5f64).exp_m1();
    let (low, high) = answer.results[0].bounds.unwrap();
    assert!(low <= want && want <= high && high - low < 1e-6 * want);
    assert!(
        work(&answer).1 < 3000,
        "the fastest state would ask for 30,000"
    );
}

#[test]
fn dropped_probability_stays_within_the_bounds() {
    let mut study = study(
        "place a capacity 400, b capacity 400
         timed more_a: -> a rate 3
         timed more_b: -> b rate 5",
    );
    study.options.bounds = true;
    let answer = study
        .transient(&[10.0], &["a * b", "a = 0 & b = 0"])
        .unwrap();
    for (result, want) in answer.results.iter().zip([1500.0, (-80f64).exp()]) {
        let (low, high) = result.bounds.unwrap();
        assert!(
            low <= want && want <= high && high - low < 1e-6 * want,
            "{result:?}"
        );
    }
}

#[test]
fn a_loop_of_immediate_transitions_is_resolved_once() {
    // Firing by firing, this loop would take hundreds of millions of products in every step.
    let model = "for i in 1..4 {
          place idle[i] = 1, try[i], again[i], busy[i]
          timed ask[i]: idle[i] -> try[i] rate 1
          immediate miss[i]: try[i] -> again[i] weight 1e7
          immediate back[i]: again[i] -> try[i]
          immediate hit[i]: try[i] -> busy[i]
          timed done[i]: busy[i] -> idle[i] rate 3
        }
        measure first = busy[1]";
    let busy = 0.25 * -(-4f64).exp_m1();
    let mut study = study(model);
    let answer = study.transient(&[1.0], &["first", "throughput(miss[1])"]);
    assert_values(answer, &[busy, 1e7 * (1.0 - busy)]);
    let answer = study.transient(&[100.0], &["first", "accumulated(throughput(miss[1]))"]);
    assert_eq!(work(answer.as_ref().unwrap()).0, Solver::Faber);
    assert_values(answer, &[0.25, 1e7 * (75.0 + 1.0 / 16.0)]);
    assert_values(
        study.check(&["filter(min, R=? [I=1], all(i in 1..4: idle[i] = 1))"]),
        &[busy],
    );
}

#[test]
fn an_absolute_error_ends_the_search_for_a_vanishing_chance() {
    let mut study = study(
        "place queue capacity 600
         timed come: -> queue rate 30
         timed serve: queue -> rate 70",
    );
    study.options.absolute = Some(1e-12);
    let answer = study.check(&["P=? [F<=1000 queue = 600]"]).unwrap();
    assert_eq!(answer.results[0].value, Value::Number(0.0));
    assert!(
        answer.notes[0].contains("below 1e-12") && work(&answer).1 < 10_000,
        "{answer:?}"
    );
}

#[test]
fn a_chance_above_the_absolute_error_is_not_taken_for_nothing() {
    // The ring keeps a Faber series from answering, so the bound from one solve is asked.
    let ring = "place stage capacity 19, up = 1
        timed tick: -> stage rate 100
        timed round: 19 * stage -> rate 100";
    for (rate, want) in [(2e-15, 2e-12), (1e-17, 0.0)] {
        let mut study = study(&format!("{ring}\ntimed fails: up -> rate {rate:e}"));
        study.options.absolute = Some(1e-12);
        let got = study.check(&["P=? [F<=1000 up = 0]"]).unwrap().results[0]
            .value
            .number();
        assert!(
            (got - want).abs() <= 1e-12 && (got > 0.0) == (want > 0.0),
            "{got}"
        );
    }
}
