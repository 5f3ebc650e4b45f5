//! Simulation against closed forms and the numerical solvers.

use kronmark::{Answer, ErrorKind, Result, Sampling, Source, Study};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const QUEUE: &str =
    "place queue capacity 10\ntimed arrive: -> queue rate 0.8\ntimed serve: queue -> rate 1";

fn study(text: &str) -> Study {
    Study::new(Source::from_text("test", text).unwrap())
}

fn sampling(seed: u64, tolerance: f64) -> Sampling {
    let mut sampling = Sampling::default();
    (sampling.seed, sampling.tolerance) = (seed, tolerance);
    sampling
}

/// With a small budget, so that giving up is quick.
fn simulate(text: &str, times: &[f64], measures: &[&str]) -> Result<Answer> {
    let mut study = study(text);
    study.options.max_iterations = Some(6_000_000);
    study.simulate(times, measures, &Sampling::default())
}

/// Each interval is as narrow as was asked, and twice its width holds the exact value.
#[track_caller]
fn assert_estimates(text: &str, times: &[f64], expected: &[(&str, f64)]) {
    let measures: Vec<_> = expected.iter().map(|(measure, _)| *measure).collect();
    let answer = study(text)
        .simulate(times, &measures, &Sampling::default())
        .unwrap();
    assert_eq!(answer.results.len(), expected.len());
    for (outcome, (measure, exact)) in answer.results.iter().zip(expected) {
        let ((low, high), value) = (outcome.interval.unwrap(), outcome.value.number());
        assert!(
            high - low <= 0.02001 * value.abs(),
            "{measure}: {low}..{high} is too wide"
        );
        assert!(
            (value - exact).abs() <= high - low + 1e-12,
            "{measure}: {low}..{high} misses {exact}"
        );
    }
}

#[track_caller]
fn assert_refused(result: Result<Answer>, kind: ErrorKind, words: &[&str]) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(
        words.iter().all(|word| error.to_string().contains(word)),
        "{error}"
    );
}

/// The share of intervals, over many seeds, that hold the solver's value.
fn coverage(study: &mut Study, times: &[f64], measures: &[&str]) -> f64 {
    let exact = if times.is_empty() {
        study.steady(measures)
    } else {
        study.transient(times, measures)
    };
    let exact = exact.unwrap().results;
    let mut covered = Vec::new();
    for seed in 0..80 {
        let estimates = study
            .simulate(times, measures, &sampling(seed, 0.04))
            .unwrap()
            .results;
        covered.extend(estimates.iter().zip(&exact).map(|(estimate, exact)| {
            let (low, high) = estimate.interval.unwrap();
            (low..=high).contains(&exact.value.number())
        }));
    }
    covered.iter().filter(|&&covered| covered).count() as f64 / covered.len() as f64
}

#[test]
fn long_run_intervals_cover_the_exact_values_95_times_in_100() {
    let measures = [
        "queue",
        "throughput(serve)",
        "mean(queue) / mean(throughput(serve))",
        "queue = 0",
    ];
    let share = coverage(&mut study(QUEUE), &[], &measures);
    assert!((0.91..0.99).contains(&share), "{share}");
}

#[test]
fn intervals_over_time_cover_the_exact_values_95_times_in_100() {
    let mut study = Study::new(Source::open("fork-join").unwrap());
    study.set("jobs", 3.0);
    let share = coverage(
        &mut study,
        &[0.2, 0.05],
        &["waiting", "throughput(ok)", "accumulated(throughput(ok))"],
    );
    assert!((0.91..0.99).contains(&share), "{share}");
}

#[test]
fn queues_with_delays_follow_pollaczek_and_khinchine() {
    let queue = |delay: &str| {
        format!("place queue\ntimed arrive: -> queue rate 0.5\ntimed serve: queue -> delay {delay}")
    };
    assert_estimates(
        &queue("1"),
        &[],
        &[
            ("queue", 0.75),
            ("queue = 0", 0.5),
            ("throughput(serve)", 0.5),
        ],
    );
    assert_estimates(&queue("uniform(0, 2)"), &[], &[("queue", 0.5 + 1.0 / 3.0)]);
}

#[test]
fn a_delay_starts_afresh_after_its_transition_was_disabled() {
    // The job needs 1 time unit without a break, and breaks come at rate 1.
    let text = "place up = 1, down
        timed finish: up -> up delay 1
        timed breaks: up -> down rate 1
        immediate mend: down -> up";
    assert_estimates(
        text,
        &[],
        &[("throughput(finish)", 1.0 / (1f64.exp() - 1.0))],
    );
}

#[test]
fn delays_that_end_together_have_equal_chances() {
    let text =
        "place start = 1, a, b\ntimed left: start -> a delay 2\ntimed right: start -> b delay 2";
    assert_estimates(text, &[2.0], &[("a", 0.5), ("accumulated(start)", 2.0)]);
}

#[test]
fn a_net_without_chance_settles_on_its_cycle() {
    let text = "place on = 1, off\ntimed stop: on -> off delay 3\ntimed start: off -> on delay 0.7";
    let answer = simulate(text, &[], &["on"]).unwrap();
    assert!((answer.results[0].value.number() - 3.0 / 3.7).abs() < 0.003);
}

#[test]
fn a_long_warm_up_is_left_out() {
    let text = "place backlog = 4000, idle = 1, busy
        timed drain: backlog -> rate 1
        timed start: idle -> busy rate 1
        timed stop: busy -> idle rate 1 when backlog = 0";
    assert_estimates(text, &[], &[("busy + backlog / 1000", 0.5)]);
}

#[test]
fn closed_classes_are_weighed_by_the_chance_of_reaching_them() {
    let text = "place start = 1, a, b, dead
        timed left: start -> a rate 3
        timed right: start -> dead rate 1
        timed ab: a -> b rate 1
        timed ba: b -> a rate 2";
    assert_estimates(
        text,
        &[],
        &[
            ("a", 0.5),
            ("!deadlock", 0.75),
            ("enabled(ab) + initial", 0.5),
        ],
    );
}

#[test]
fn priorities_and_weights_choose_among_immediate_transitions() {
    let text = "place idle = 1, choice, a, b
        timed go: idle -> choice rate 1
        immediate first: choice -> a weight 1 priority 2
        immediate second: choice -> b weight 3 priority 2
        immediate never: choice -> idle weight 1000
        timed from_a: a -> idle rate 1
        timed from_b: b -> idle rate 1";
    assert_estimates(
        text,
        &[],
        &[
            ("a", 0.125),
            ("throughput(second)", 0.375),
            ("b / (1 - choice)", 0.375),
        ],
    );
}

#[test]
fn values_at_time_zero_are_exact() {
    let answer = simulate(QUEUE, &[0.0], &["queue", "accumulated(queue)", "initial"]).unwrap();
    let intervals: Vec<_> = answer
        .results
        .iter()
        .map(|outcome| outcome.interval.unwrap())
        .collect();
    assert_eq!(intervals, [(0.0, 0.0), (0.0, 0.0), (1.0, 1.0)]);
}

#[test]
fn the_digits_depend_on_the_seed_and_not_on_the_threads() {
    let run = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        let answer = pool
            .install(|| study(QUEUE).simulate(&[], &["queue"], &sampling(seed, 0.02)))
            .unwrap();
        answer.results[0].interval
    };
    assert_eq!(run(1, 7), run(5, 7));
    assert_ne!(run(1, 7), run(1, 8));
}

#[test]
fn rare_events_get_no_value() {
    let text = QUEUE.replace("0.8", "0.01");
    assert_refused(
        simulate(&text, &[], &["full: queue = 10"]),
        ErrorKind::Accuracy,
        &["`full`", "too rare"],
    );
    assert_refused(
        simulate(&text, &[5.0], &["queue = 2"]),
        ErrorKind::Accuracy,
        &["too rare", "time 5"],
    );
}

#[test]
fn default_measures_that_cannot_be_estimated_are_left_out_with_a_note() {
    let answer = simulate(&format!("{QUEUE}\nplace unused"), &[], &[]).unwrap();
    let names: Vec<_> = answer
        .results
        .iter()
        .map(|outcome| outcome.name.as_str())
        .collect();
    assert_eq!(names, ["queue", "throughput(arrive)", "throughput(serve)"]);
    assert!(answer.notes[0].contains("`unused`"));
}

#[test]
fn a_slow_leak_is_not_taken_for_the_long_run() {
    let text = format!("{QUEUE}\nplace alive = 1\ntimed leak: alive -> rate 1e-12");
    assert_refused(
        simulate(&text, &[], &["alive"]),
        ErrorKind::Accuracy,
        &["`leak`", "too rare"],
    );
}

#[test]
fn an_overloaded_queue_has_no_long_run() {
    let text = "place queue\ntimed arrive: -> queue rate 1.1\ntimed serve: queue -> rate 1";
    assert_refused(
        simulate(text, &[], &["queue"]),
        ErrorKind::Accuracy,
        &["drifting"],
    );
    assert_refused(
        simulate(text, &[1e15], &["queue"]),
        ErrorKind::Accuracy,
        &["budget"],
    );
}

#[test]
fn what_paths_cannot_show_is_refused() {
    let input = ErrorKind::Input;
    assert_refused(
        simulate(QUEUE, &[], &["EX queue = 0"]),
        input,
        &["CTL", "state space"],
    );
    assert_refused(
        simulate(QUEUE, &[], &["accumulated(queue)"]),
        input,
        &["needs a time"],
    );
    let delayed = QUEUE.replace("rate 1", "delay 1");
    assert_refused(
        simulate(&delayed, &[1.0], &["throughput(serve)"]),
        input,
        &["accumulated"],
    );
}

#[test]
fn faults_of_the_model_are_named() {
    let input = ErrorKind::Input;
    let negative = QUEUE.replace("rate 1", "rate 2.5 - queue");
    assert_refused(
        simulate(&negative, &[], &[]),
        input,
        &["`serve`", "negative", "queue = 3"],
    );
    let trap = "place idle = 1, ping, pong
        timed go: idle -> ping rate 1
        immediate there: ping -> pong
        timed again: pong -> ping delay 0";
    assert_refused(
        simulate(trap, &[], &[]),
        input,
        &["timeless trap", "`again`, `there`"],
    );
}

/// The distribution of a chain of births and deaths on 0 to `most`.
fn birth_death(
    most: usize,
    birth: impl Fn(usize) -> f64,
    death: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let mut weights = vec![1.0];
    for level in 0..most {
        weights.push(weights[level] * birth(level) / death(level + 1));
    }
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// Whether `measure` gets a value within a small budget. If so, it is close to `exact`.
#[track_caller]
fn is_answered(text: &str, measure: &str, seed: u64, exact: f64) -> bool {
    let mut study = study(text);
    study.options.max_iterations = Some(8_000_000);
    match study.simulate(&[], &[measure], &sampling(seed, 0.05)) {
        Ok(answer) => {
            let (low, high) = answer.results[0].interval.unwrap();
            let miss = (low.midpoint(high) - exact).abs();
            assert!(
                miss <= high - low,
                "{low}..{high} misses {exact} in\n{text}"
            );
            true
        }
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::Accuracy, "{error}");
            false
        }
    }
}

#[test]
fn a_queue_that_collapses_is_right_or_refused() {
    let mut answered = 0;
    for seed in 0..8 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        // Low knees are crossed often, and high ones by no ordinary path.
        let knee = 2 + 4 * seed as usize;
        let (calm, storm) = (random.random_range(0.3..0.5), random.random_range(1.5..2.5));
        let most = 3 * knee;
        let text = format!(
            "place queue capacity {most}\ntimed serve: queue -> rate 1
            timed arrive: -> queue rate queue < {knee} ? {calm} : {storm}"
        );
        let chances = birth_death(
            most,
            |level| if level < knee { calm } else { storm },
            |_| 1.0,
        );
        let mean = chances
            .iter()
            .zip(0..)
            .map(|(chance, level)| chance * f64::from(level));
        answered += u32::from(is_answered(&text, "queue", seed, mean.sum()));
    }
    assert!(answered >= 1);
}

#[test]
fn a_stock_that_runs_out_is_right_or_refused() {
    let answered = [10, 3_000, 50_000, 1_000_000_000].map(|stock| {
        let text = format!(
            "place stock = {stock}, busy
            timed take: stock -> busy rate 1 when busy = 0
            timed done: busy -> rate 1
            timed restock: -> {stock}*stock rate 1/{stock} when stock = 0 & busy = 0"
        );
        is_answered(&text, "busy", stock, 1.0 / 3.0)
    });
    assert!(answered[0] && !answered[3]);
}

#[test]
fn an_availability_is_never_given_as_certain() {
    let mut answered = 0;
    for (seed, units) in (0..6).zip([2, 3, 6].into_iter().cycle()) {
        let fail = Xoshiro256PlusPlus::seed_from_u64(seed).random_range(0.01..0.03);
        let text = format!(
            "place up = {units}, down
            timed fails: up -> down rate {fail} servers infinite
            timed repair: down -> up rate up > 0 ? 1 : 0.1"
        );
        let repair = |down| if down < units { 1.0 } else { 0.1 };
        let chances = birth_death(units, |down| fail * (units - down) as f64, repair);
        answered += u32::from(is_answered(&text, "up > 0", seed, 1.0 - chances[units]));
    }
    assert!(answered >= 2);
    let text = QUEUE.replace("0.8", "0.01");
    for measure in ["queue < 10", "queue + (9 - queue) + (queue = 10)"] {
        let refused = simulate(&text, &[], &[measure]);
        assert_refused(refused, ErrorKind::Accuracy, &["was always"]);
    }
}

#[test]
fn a_closed_class_that_few_paths_end_in_is_counted() {
    let text = "place start = 1, a, b, scrap
        immediate good: start -> a weight 0.995
        immediate bad: start -> scrap weight 0.005
        timed ab: a -> b rate 1
        timed ba: b -> a rate 1";
    for seed in 0..4 {
        is_answered(text, "a + 100 * scrap", seed, 0.9975);
    }
}

#[test]
fn a_great_cost_that_no_path_meets_is_not_left_out() {
    let text = QUEUE.replace("0.8", "0.1");
    for times in [&[][..], &[20.0]] {
        let refused = simulate(&text, times, &["(queue = 0) + 1e12 * (queue = 10)"]);
        assert_refused(refused, ErrorKind::Accuracy, &["too rare"]);
    }
    assert_estimates(&text, &[], &[("(queue = 0) + (queue = 10)", 0.9)]);
}

#[test]
fn a_place_that_only_counts_may_grow() {
    let text =
        "place queue, served\ntimed arrive: -> queue rate 0.5\ntimed serve: queue -> served rate 2";
    assert_estimates(text, &[], &[("queue", 1.0 / 3.0)]);
}

#[test]
fn a_comparison_of_means_is_given_only_once_it_is_decided() {
    let text = "place a = 1, b\ntimed ab: a -> b rate 1\ntimed ba: b -> a rate 1";
    let answer = simulate(text, &[], &["mean(a) > 0.45", "mean(a) > 0.55"]).unwrap();
    let verdicts = answer.results.iter().map(|it| it.value.number());
    assert_eq!(Vec::from_iter(verdicts), [1.0, 0.0]);
    for times in [&[][..], &[9.0]] {
        let tie = simulate(text, times, &["mean(a) > 0.5"]);
        assert_refused(tie, ErrorKind::Accuracy, &["too variable"]);
    }
}

#[test]
fn rounding_does_not_decide_which_delay_ends_first() {
    let text = "place ticks, open = 1, early, late
        timed tick: -> ticks delay 0.1
        timed close: open -> late delay 2.3
        immediate reach: open -> early when ticks = 23";
    assert_estimates(text, &[2.3], &[("ticks", 23.0), ("early", 0.5)]);
}
