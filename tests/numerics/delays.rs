//! Fixed and uniform delays against closed forms, a dense Markov renewal solver, Erlang
//! approximations and simulation.
//!
//! `NETS=2000 cargo test --release --test numerics delays -- --nocapture` tries more random nets.

use kronmark::{Answer, ErrorKind, Sampling, Solver, Storage, Study};

use crate::net::{Net, Recipe};
use crate::renewal::regenerations;
use crate::{assert_values, is_close, numbers, study};

/// The embedded chain, the iteration that large nets get, and that with small matrices stored.
const METHODS: [(Storage, Solver); 3] = [
    (Storage::Auto, Solver::Auto),
    (Storage::BlockKronecker, Solver::Auto),
    (Storage::Auto, Solver::Aggregation),
];

fn by_method(text: &str, method: (Storage, Solver)) -> Study {
    let mut study = study(text);
    (study.options.storage, study.options.solver) = method;
    study
}

fn by_each_method(text: &str) -> [Study; 3] {
    METHODS.map(|method| by_method(text, method))
}

fn queue(capacity: &str, load: f64, delay: &str) -> String {
    format!(
        "place queue {capacity}\ntimed arrive: -> queue rate {load}\ntimed serve: queue -> delay {delay}"
    )
}

/// The chance that M/D/1/K is full.
fn blocking(capacity: i32, load: f64) -> f64 {
    let term = |k: i32| {
        let arrivals = f64::from(capacity - 1 - k) * load;
        (-arrivals).powi(k) / (1..=k).map(f64::from).product::<f64>() * arrivals.exp()
    };
    let sum: f64 = (0..capacity).map(term).sum();
    1.0 - sum / (1.0 + load * sum)
}

#[test]
fn a_finite_queue_with_fixed_service_has_the_closed_form() {
    for (capacity, load) in [(1, 0.5), (4, 0.3), (10, 0.8), (8, 2.0)] {
        let full = blocking(capacity, load);
        let measures = [&format!("queue = {capacity}"), "throughput(serve)"];
        for mut study in by_each_method(&queue(&format!("capacity {capacity}"), load, "1")) {
            assert_values(study.steady(&measures), &[full, load * (1.0 - full)]);
        }
    }
}

#[test]
fn long_queues_follow_pollaczek_and_khinchine() {
    let load = 0.6;
    let laws = [
        ("1", 1.0),
        ("uniform(0, 2)", 4.0 / 3.0),
        ("uniform(0.5, 1.5)", 13.0 / 12.0),
    ];
    for (delay, mean_square) in laws {
        let want = [
            load + load * load * mean_square / (2.0 * (1.0 - load)),
            load,
        ];
        let measures = ["queue", "queue > 0"];
        for capacity in ["capacity 50", "capacity 900"] {
            assert_values(
                study(&queue(capacity, load, delay)).steady(&measures),
                &want,
            );
        }
        let mut unbounded = study(&queue("", load, delay));
        unbounded.options.truncate = true;
        assert_values(unbounded.steady(&measures), &want);
    }
}

#[test]
fn a_tail_that_underflows_does_not_keep_the_sweeps_from_ending() {
    let mut study = by_method(&queue("capacity 500", 0.5, "1"), METHODS[1]);
    assert_values(study.steady(&["queue", "queue = 500"]), &[0.75, 0.0]);
}

const WATCHDOG: &str = "param kicks = 1, limit = 2
    place armed = 1, kicked, alarm
    timed kick: armed -> kicked rate kicks
    immediate rearm: kicked -> armed
    timed bite: armed -> alarm delay limit
    timed clear: alarm -> armed rate 0.5";

#[test]
fn a_watchdog_that_seldom_bites_has_the_closed_form_and_its_derivatives() {
    for mut study in by_each_method(WATCHDOG) {
        study.options.sensitivity = true;
        for kicks in [1.0f64, 15.0, 100.0] {
            study.set("kicks", kicks);
            let time = (2.0 * kicks).exp_m1() / kicks;
            assert_values(study.steady(&["throughput(bite)"]), &[1.0 / (time + 2.0)]);
            let answer = study.mtff(&["alarm = 1"], &[]).unwrap();
            let by_limit = (2.0 * kicks).exp();
            let want = [(2.0 * by_limit - time) / kicks, by_limit];
            let got = &answer.results[0].sensitivity;
            assert!(is_close(got[0].1, want[0], 1e-6), "{got:?}, not {want:?}");
            assert!(is_close(got[1].1, want[1], 1e-6), "{got:?}, not {want:?}");
            assert_values(Ok(answer), &[time, 1.0]);
        }
    }
}

#[test]
fn chances_beyond_a_double_give_zero_or_a_refusal() {
    // Which of the two lasts longer is decided by e⁻¹⁰⁰⁰ against e⁻¹²⁰⁰.
    let rivals = "place a = 1, b, kicked_a, kicked_b
        timed kick_a: a -> kicked_a rate 500
        timed kick_b: b -> kicked_b rate 600
        immediate rearm_a: kicked_a -> a
        immediate rearm_b: kicked_b -> b
        timed to_b: a -> b delay 2
        timed to_a: b -> a delay 2";
    for method in METHODS {
        let mut study = by_method(WATCHDOG, method);
        study.set("kicks", 500.0);
        assert_values(study.steady(&["armed", "alarm"]), &[1.0, 0.0]);
        let refused = [
            study.mtff(&["alarm = 1"], &[]),
            by_method(rivals, method).steady(&["a"]),
        ];
        for answer in refused {
            assert_eq!(answer.unwrap_err().kind(), ErrorKind::Accuracy);
        }
    }
}

#[test]
fn a_period_may_be_far_longer_than_the_fast_rates() {
    // An inspection finds what has failed since the last. The switch only makes it stiff.
    let text = "place up = 1, down, on = 1, off
        timed fail: up -> down rate 1e-3
        timed inspect: up*up + down*down -> up delay 1000
        timed open: on -> off rate 3e6
        timed close: off -> on rate 1e6";
    let up = -(-1f64).exp_m1();
    for method in [METHODS[0], METHODS[2]] {
        assert_values(
            by_method(text, method).steady(&["up", "up * on"]),
            &[up, up / 4.0],
        );
    }
    let stepwise = by_method(text, METHODS[1]).steady(&["up"]);
    assert_eq!(stepwise.unwrap_err().kind(), ErrorKind::Accuracy);
}

#[test]
fn slow_and_rare_parts_of_a_larger_net_are_solved_on_the_descriptor() {
    let text = queue("capacity 4", 0.3, "1")
        + "\nfor i in 1..8 {
            place up[i] = 1, down[i]
            timed fail[i]: up[i] -> down[i] rate 10^-i
            timed mend[i]: down[i] -> up[i] rate 3 * 10^-i
        }";
    let mut study = by_method(&text, METHODS[1]);
    let want = [blocking(4, 0.3) / 16.0];
    assert_values(study.steady(&["queue = 4 & down[1] & down[8]"]), &want);
    assert_values(study.mtff(&["down[8] = 1"], &[]), &[1e8, 1.0]);
}

#[test]
fn closed_classes_are_weighed_by_a_race_with_a_delay() {
    let text = "place start = 1, tick, tock, stuck
        timed early: start -> stuck rate 1
        timed late: start -> tick delay 1
        timed there: tick -> tock delay 3
        timed back: tock -> tick delay uniform(0, 2)";
    let late = (-1f64).exp();
    for mut study in by_each_method(text) {
        let answer = study.steady(&["tick", "throughput(back)", "AG !(tick > 0)"]);
        assert_values(answer, &[0.75 * late, 0.25 * late, 1.0 - late]);
        let mut chances = study.collect_distribution(None).unwrap().probabilities;
        chances.sort_by(f64::total_cmp);
        let want = [0.0, 0.25 * late, 0.75 * late, 1.0 - late];
        let mut pairs = chances.iter().zip(want);
        assert!(
            pairs.all(|(&got, want)| is_close(got, want, 1e-6)),
            "{chances:?}"
        );
    }
}

#[test]
fn an_iteration_that_ends_in_a_few_cycles_is_not_taken_for_a_stall() {
    let text = "place a = 1, b, c, d, ready = 2, used
        timed first: a + ready -> b + ready delay 9.144741982266785
        timed second: b -> c rate 4.210112726405133
        timed third: c -> d delay uniform(0, 1.8168069705604242)
        timed fourth: d + ready -> a + used delay 0.6577362000183166
        timed early: d + ready -> a + used rate 0.14879266787218537
        timed refill: used -> ready rate 1.038814630804028";
    let [direct, iterated @ ..] = by_each_method(text).map(|mut study| {
        study.options.tolerance = 1e-10;
        numbers(&study.steady(&["b * used"]).unwrap())[0]
    });
    assert!(iterated.iter().all(|&got| is_close(got, direct, 1e-10)));
}

#[test]
fn erlang_approximations_converge_to_it() {
    let exact = numbers(
        &study(&queue("capacity 5", 0.9, "1"))
            .steady(&["queue"])
            .unwrap(),
    )[0];
    let mut erlang = study(
        "param k
        place queue capacity 5, phase
        timed arrive: -> queue rate 0.9
        timed step: -> phase rate k when queue > 0 & phase < k - 1
        timed serve: queue + (k - 1)*phase -> rate k",
    );
    let errors = [100.0, 200.0, 400.0].map(|phases| {
        erlang.set("k", phases);
        numbers(&erlang.steady(&["queue"]).unwrap())[0] - exact
    });
    for pair in errors.windows(2) {
        assert!(is_close(pair[0], 2.0 * pair[1], 0.02), "{errors:?}");
    }
}

#[test]
fn what_cannot_be_solved_is_refused() {
    let refusal = |answer: kronmark::Result<Answer>, words: &[&str]| {
        let error = answer.unwrap_err();
        let text = format!("{} {}", error.message(), error.help().unwrap());
        assert_eq!(error.kind(), ErrorKind::Input, "{text}");
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
    };
    let mut both = study(
        "place a = 1, b, c = 1
        timed first: a -> a delay 1
        timed wake: c -> b rate 4
        timed second: b -> c delay 2",
    );
    refusal(
        both.steady(&[]),
        &["`first`", "`second`", "{a = 1, b = 1}", "simulate"],
    );
    assert_values(both.mtff(&["b = 1"], &[]), &[0.25, 1.0]);

    let mut watchdog = study(WATCHDOG);
    refusal(watchdog.transient(&[1.0], &[]), &["`bite`", "simulate"]);
    refusal(
        watchdog.mtff(&["alarm = 1"], &[1.0]),
        &["`bite`", "simulate"],
    );
    refusal(
        watchdog.check(&["P=? [F<=1 alarm = 1]"]),
        &["`bite`", "simulate"],
    );
    let delays = [
        ("queue", "reads the marking"),
        ("0", "immediate"),
        ("-1", "impossible"),
        ("uniform(2, 1)", "impossible"),
    ];
    for (delay, word) in delays {
        refusal(
            study(&queue("capacity 2", 1.0, delay)).steady(&[]),
            &["`serve`", word],
        );
    }
}

/// The long-run measures, then the time to failure and the chance of each mode.
fn reference(net: &Net, theta: f64) -> Option<Vec<f64>> {
    let has_failed = |marking: &_| net.failed(marking).contains(&true);
    let steady = regenerations(net, theta, &|_| false)?.steady();
    let failure = regenerations(net, theta, &has_failed)?.mtff(|marking| net.failed(marking));
    Some([steady, failure].concat())
}

/// What is wrong with the answers for one net.
fn faults(net: &Net, want: &[f64], study: &mut Study) -> Vec<String> {
    const STEP: f64 = 1e-5;
    let (measures, failures) = (net.measures(), net.failures());
    let answers = [
        study.steady(&measures.each_ref().map(String::as_str)),
        study.mtff(&failures.each_ref().map(String::as_str), &[]),
    ];
    let results = match answers {
        [Ok(steady), Ok(failure)] => [steady.results, failure.results].concat(),
        [Err(error), _] | [_, Err(error)] => return vec![error.to_string()],
    };
    let nearby = (study.options.sensitivity)
        .then(|| [STEP, -STEP].map(|step| reference(net, Net::THETA + step).unwrap()));
    let mut faults = Vec::new();
    for (at, (result, &want)) in results.iter().zip(want).enumerate() {
        let (name, got) = (&result.name, result.value.number());
        if !is_close(got, want, 1e-6) {
            faults.push(format!("{name} is {got}, not {want}"));
        }
        if let Some([above, below]) = nearby.as_ref().filter(|_| want.is_finite()) {
            let (got, slope) = (
                result.sensitivity[0].1,
                (above[at] - below[at]) / (2.0 * STEP),
            );
            if (got - slope).abs() > 1e-6 * slope.abs().max(want) {
                faults.push(format!("the derivative of {name} is {got}, not {slope}"));
            }
        }
    }
    faults
}

fn compare_random_nets(nets: u64, orders: f64, methods: &[(Storage, Solver)], sensitivity: bool) {
    let nets = std::env::var("NETS").map_or(nets, |count| count.parse().unwrap());
    let recipe = Recipe {
        orders,
        most_states: 40,
    };
    let (mut compared, mut all_faults) = (0, Vec::new());
    for seed in 0..nets {
        let net = Net::with_delays(seed, recipe);
        let text = net.text();
        let Some(want) = reference(&net, Net::THETA).filter(|_| text.contains("delay")) else {
            continue;
        };
        compared += 1;
        for &method in methods {
            let mut study = by_method(&text, method);
            study.options.sensitivity = sensitivity;
            let faults = faults(&net, &want, &mut study).into_iter();
            all_faults.extend(faults.map(|fault| format!("seed {seed}, {method:?}: {fault}")));
        }
    }
    println!("{compared} nets were compared");
    assert!(all_faults.is_empty(), "{}", all_faults.join("\n"));
    assert!(3 * compared > nets);
}

#[test]
fn random_nets_agree_with_a_dense_renewal_solver() {
    compare_random_nets(60, 2.0, &METHODS, false);
}

#[test]
fn stiff_random_nets_agree_with_it() {
    compare_random_nets(60, 8.0, &[METHODS[0], METHODS[2]], false);
}

#[test]
fn derivatives_agree_with_its_differences() {
    compare_random_nets(55, 1.0, &METHODS[..2], true);
}

#[test]
fn random_nets_agree_with_simulation() {
    let recipe = Recipe {
        orders: 0.5,
        most_states: 60,
    };
    let mut compared = 0;
    for seed in 0..40 {
        let net = Net::with_delays(seed, recipe);
        let mut study = study(&net.text());
        let [tokens, .., firings] = net.measures();
        // A simulation gives no value for what never changes.
        let spread = format!("mean(({tokens})^2) / mean({tokens})^2");
        let varies = study
            .steady(&[&spread])
            .is_ok_and(|it| numbers(&it)[0] > 1.0001);
        let measures = &[&*tokens, &*firings][usize::from(!varies)..];
        let exact = numbers(&study.steady(measures).unwrap());
        if exact.iter().any(|&value| value < 0.1) {
            continue;
        }
        let simulated = study.simulate(&[], measures, &Sampling::default()).unwrap();
        for (got, want) in numbers(&simulated).into_iter().zip(exact) {
            assert!(is_close(got, want, 0.025), "seed {seed}: {got}, not {want}");
            compared += 1;
        }
    }
    assert!(compared >= 20, "{compared}");
}
