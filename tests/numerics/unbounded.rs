//! Nets without a bound, against closed forms.

use kronmark::{Answer, ErrorKind, Evidence, Question, Study, Value};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_values, is_close, study};

const POPULATION: &str = "param birth = 20
    place n
    timed born: -> n rate birth
    timed dies: n -> rate 0.5 servers infinite";

fn tandem(arrival: f64) -> String {
    format!(
        "place a, b
         timed arrive: -> a rate {arrival}
         timed first: a -> b rate 4
         timed second: b -> rate 2"
    )
}

fn poisson_tail(mean: f64, least: u32) -> f64 {
    let mut weight = (-mean).exp();
    let mut tail = 0.0;
    for count in 1..least + 500 {
        weight *= mean / f64::from(count);
        tail += if count >= least { weight } else { 0.0 };
    }
    tail
}

fn queue(arrival: &str, service: &str) -> String {
    format!("place n\ntimed come: -> n rate {arrival}\ntimed go: n -> rate {service}\n")
}

fn proving(text: &str) -> Study {
    let mut study = study(text);
    study.options.bounds = true;
    study
}

/// Each value is right, and proved by an interval that holds the true one.
#[track_caller]
fn assert_proved(model: &str, answer: kronmark::Result<Answer>, want: &[f64]) {
    let answer = answer.unwrap_or_else(|error| panic!("{error}\n{model}"));
    assert_eq!(answer.results.len(), want.len());
    for (outcome, &want) in answer.results.iter().zip(want) {
        // The closed forms are rounded too.
        let holds =
            |(low, high): (f64, f64)| low <= want * (1.0 + 1e-11) && want * (1.0 - 1e-11) <= high;
        assert!(
            is_close(outcome.value.number(), want, 1e-6)
                && outcome.evidence == Evidence::Proved
                && outcome.bounds.is_some_and(holds),
            "{outcome:?}, not {want}, in\n{model}"
        );
    }
}

#[track_caller]
fn assert_refused(answer: kronmark::Result<Answer>, place: &str) {
    let refusal = answer.unwrap_err();
    let text = refusal.to_string();
    assert!(
        refusal.kind() == ErrorKind::Limit
            && text.contains(&format!("the place `{place}`"))
            && text.contains("capacity"),
        "{text}"
    );
}

/// The long-run mean of `reward`, where `ratio(n)` is the birth rate in `n - 1` over the death rate
/// in `n`.
fn birth_death_mean(ratio: impl Fn(f64) -> f64, reward: impl Fn(f64) -> f64) -> f64 {
    let mut logarithms = vec![0.0];
    for n in 1..20_000 {
        logarithms.push(logarithms[n - 1] + ratio(n as f64).ln());
    }
    let greatest = logarithms.iter().copied().fold(0.0, f64::max);
    let weights = logarithms.iter().map(|it| (it - greatest).exp());
    let earned = weights
        .clone()
        .zip(0..)
        .map(|(weight, n)| weight * reward(f64::from(n)));
    earned.sum::<f64>() / weights.sum::<f64>()
}

#[test]
fn a_population_has_a_poisson_law() {
    let times = [0.0, 0.1, 3.0];
    let want = times.iter().flat_map(|&time: &f64| {
        let mean = 40.0 * -(-0.5 * time).exp_m1();
        [mean, mean + mean * mean, poisson_tail(mean, 90)]
    });
    let answer = study(POPULATION).transient(&times, &["n", "n^2", "n >= 90"]);
    let truncation = answer.as_ref().unwrap().truncation.clone();
    assert!(
        matches!(&truncation[..], [(name, 91..)] if name == "n"),
        "{truncation:?}"
    );
    assert_values(answer, &want.collect::<Vec<_>>());
}

#[test]
fn values_over_time_are_proved_and_have_derivatives() {
    let mut study = study(POPULATION);
    (study.options.bounds, study.options.sensitivity) = (true, true);
    let answer = study.transient(&[3.0], &["n >= 40", "n"]).unwrap();
    let [chance, count] = &answer.results[..] else {
        panic!("{answer:?}");
    };
    let mean = 40.0 * -(-1.5f64).exp_m1();
    let (low, high) = chance.bounds.unwrap();
    assert!((low..=high).contains(&poisson_tail(mean, 40)));
    assert_eq!(
        (chance.evidence, count.evidence),
        (Evidence::Proved, Evidence::Proved)
    );
    assert!(
        count
            .bounds
            .is_some_and(|(low, high)| (low..=high).contains(&mean))
    );
    assert!(is_close(count.sensitivity[0].1, mean / 20.0, 1e-6));
}

#[test]
fn immediate_transitions_may_feed_the_place_that_grows() {
    let model = "place try, again, n
        timed born: -> try rate 20
        immediate miss: try -> again weight 9
        immediate back: again -> try
        immediate hit: try -> n
        timed dies: n -> rate 0.5 servers infinite";
    let want = [40.0 * -(-1.5f64).exp_m1(), 180.0];
    assert_values(
        study(model).transient(&[3.0], &["n", "throughput(miss)"]),
        &want,
    );
}

#[test]
fn a_walk_may_leave_in_both_directions() {
    let model = "ctmc
        module walk
          x : int init 0;
          [] true -> 3 : (x'=x+1) + 7 : (x'=x-1);
        endmodule";
    assert_values(
        study(model).transient(&[5.0], &["x", "x * x"]),
        &[-20.0, 450.0],
    );
}

#[test]
fn a_question_with_a_goal_explores_only_up_to_it() {
    let mut study = study("place n\ntimed born: -> n rate 2\nmeasure one = 1");
    let answer = study
        .check(&["P=? [F<=2 n >= 3]", "R=? [F n >= 3]"])
        .unwrap();
    assert_eq!(answer.states.as_deref(), Some("4"));
    assert!(answer.truncation.is_empty());
    assert_values(Ok(answer), &[poisson_tail(4.0, 3), 1.5]);
    assert_values(
        study.mtff(&["n >= 3"], &[2.0]),
        &[1.5, 1.0, poisson_tail(4.0, 3)],
    );
    let properties = [
        "P=? [F[1,2] n = 0]",
        "1 - P=? [F<=20 n > 0]",
        "P>0.5 [F=2 n >= 3]",
    ];
    assert_values(
        study.check(&properties),
        &[(-2f64).exp(), (-40f64).exp(), 1.0],
    );
}

#[test]
fn failure_by_a_time_is_given_where_its_mean_is_not() {
    // It may never die out.
    let mut study = study(&queue("3 * n", "2 * n").replace("place n", "place n = 1"));
    let point = study.ask(&Question::mtff(&["n = 0"], &[1.0])).unwrap();
    let [mean, _, by_then] = &point.answer.results[..] else {
        panic!("{point:?}");
    };
    assert_eq!(mean.value, Value::Missing);
    let growth = 1f64.exp();
    assert!(is_close(
        by_then.value.number(),
        2.0 * (growth - 1.0) / (3.0 * growth - 2.0),
        1e-6
    ));
}

#[test]
fn an_open_network_has_its_product_form() {
    let mut study = study(&tandem(1.0));
    assert_values(
        study.steady(&["a", "b", "b >= 40"]),
        &[1.0 / 3.0, 1.0, 0.5f64.powi(40)],
    );
    assert_values(study.check(&["S=? [a = 0]"]), &[0.75]);
    for refused in [
        study.states().map(drop),
        study.check(&["AG a < 100"]).map(drop),
    ] {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn a_measure_that_begins_beyond_the_first_limits_is_not_taken_for_zero() {
    let mean = 40.0 * -(-1.5f64).exp_m1();
    let overflow: f64 = (151..250).map(|least| poisson_tail(mean, least)).sum();
    for (measure, want) in [
        ("max(n - 150, 0)", overflow),
        ("n / 256 >= 0.625", poisson_tail(mean, 160)),
    ] {
        assert_values(study(POPULATION).transient(&[3.0], &[measure]), &[want]);
    }
}

#[test]
fn the_long_run_looks_beyond_the_thresholds_of_the_rates() {
    // The queue hardly ever passes 60, and then it hardly ever comes back.
    let mut study = study(
        "place n
         timed arrive: -> n rate 1
         timed serve: n -> rate n <= 60 ? 2 : (n <= 120 ? 0.5 : 4)",
    );
    // Both wells are as likely as each other at their deepest.
    assert_values(study.steady(&["n = 0"]), &[1.0 / (2.0 + 2.0 + 1.0 / 3.0)]);
}

#[test]
fn a_net_that_drifts_away_is_refused_by_its_place() {
    // Every finite part of the second dies out, and the net itself need not.
    let branching = "place b = 1
        timed splits: b -> 2 * b rate 3 * b
        timed dies: b -> rate 2 * b";
    // Here `a` is nearly overloaded too, and is not at fault.
    let backed_up = tandem(2.2).replace("rate 4", "rate 2.5");
    for model in [&tandem(2.5), &backed_up, branching] {
        assert_refused(study(model).steady(&["b = 0"]), "b");
    }
    let rates = [
        ("0.5 + 0.002 * n", "1"),
        ("0.5 + 1e-18 * n", "1"),
        ("1", "1"),
        ("0.5", "n < 1e12 ? 1 : 0.1"),
        ("ln(n + 2)", "30"),
        ("0.5", "1 / (1 + (n / 1e5)^2)"),
    ];
    for (arrival, service) in rates {
        let mut study = study(&queue(arrival, service));
        study.options.truncate = true;
        assert_refused(study.steady(&["n = 0"]), "n");
    }
}

#[test]
fn random_births_and_deaths_are_proved_whatever_wells_they_have() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    for round in 0..18 {
        let (a, b) = (random.random_range(0.3..0.9), random.random_range(1.2..3.0));
        let from = f64::from(random.random_range(20..90));
        let to = from + f64::from(random.random_range(10..120));
        let (arrival, service, ratio): (_, _, Box<dyn Fn(f64) -> f64>) = match round % 6 {
            0 => (
                format!("{a}"),
                format!("abs(n - {to}) < {} ? {a} / {b} : 1", to - from),
                Box::new(|n| if (n - to).abs() < to - from { b } else { a }),
            ),
            1 => (
                format!("{b} + {a} * n"),
                "n".into(),
                Box::new(|n| (b + a * (n - 1.0)) / n),
            ),
            2 => (
                format!("{a} * {from}"),
                format!("min(n, {from})"),
                Box::new(|n| a * from / n.min(from)),
            ),
            3 => (
                format!("{b}"),
                format!("{a} * sqrt(n)"),
                Box::new(|n| b / (a * n.sqrt())),
            ),
            4 => (format!("{a} / (n + 1)"), "1 / n".into(), Box::new(|_| a)),
            _ => (
                format!("{a} + {to} * n^4 / ({from}^4 + n^4)"),
                "n / 2".into(),
                Box::new(|n| 2.0 * (a + to / (1.0 + (from / (n - 1.0)).powi(4))) / n),
            ),
        };
        let model = queue(&arrival, &service);
        let tail = format!("n >= {from}");
        let want = [
            birth_death_mean(&ratio, |n| n),
            birth_death_mean(&ratio, |n| n * n),
            birth_death_mean(&ratio, |n| (n >= from).into()),
        ];
        assert_proved(&model, proving(&model).steady(&["n", "n^2", &tail]), &want);
    }
}

#[test]
fn a_second_well_does_not_hide_behind_a_valley() {
    // Schlögl's reaction, with the upper well from negligible to dominant.
    for growth in [0.006, 0.007, 0.0075, 0.02] {
        let births = |n: f64| growth * n * (n - 1.0) / 2.0 + 3.0;
        let deaths = |n: f64| 2e-5 * n * (n - 1.0) * (n - 2.0) / 6.0 + 1.5 * n;
        let model = queue(
            &format!("{growth} * binomial(n, 2) + 3"),
            "2e-5 * binomial(n, 3) + 1.5 * n",
        );
        let want = birth_death_mean(|n| births(n - 1.0) / deaths(n), |n| n);
        assert_values(study(&model).steady(&["n"]), &[want]);
    }
}

#[test]
fn random_rewards_in_the_far_tail_are_proved_over_time() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..8 {
        let time: f64 = random.random_range(0.5..4.0);
        let mean = 40.0 * -(-0.5 * time).exp_m1();
        let root: u32 = random.random_range(9..14);
        let tail = poisson_tail(mean, root * root);
        let weight = random.random_range(0.1..10.0) / tail;
        let measures = [
            format!("n + {weight:e} * (n >= {})", root * root),
            format!("sqrt(n) >= {root}"),
            format!("ln(n + 0.5) > 2 * ln({root})"),
        ];
        let answer = proving(POPULATION).transient(&[time], &measures.each_ref().map(|it| &**it));
        assert_proved(POPULATION, answer, &[mean + weight * tail, tail, tail]);
    }
}

#[test]
fn random_open_networks_have_their_product_form() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(3);
    for round in 0..6 {
        let [onward, back, load_a, load_b] = [(); 4].map(|()| random.random_range(0.2..0.7));
        let visits: f64 = 1.0 / (1.0 - onward * back);
        let (first, second) = (visits / load_a, visits * onward / load_b);
        let routing = match round % 2 {
            0 => format!(
                "timed on: a -> b rate {first} * {onward}
                 timed off: a -> rate {first} * (1 - {onward})"
            ),
            _ => format!(
                "place choice
                 timed served: a -> choice rate {first}
                 immediate on: choice -> b weight {onward}
                 immediate off: choice -> weight 1 - {onward}"
            ),
        };
        let model = format!(
            "place a, b
             timed arrive: -> a rate 1
             {routing}
             timed again: b -> a rate {second} * {back}
             timed leave: b -> rate {second} * (1 - {back})"
        );
        let want = [
            load_a / (1.0 - load_a),
            load_b / (1.0 - load_b),
            visits * onward,
        ];
        let answer = proving(&model).steady(&["a", "b", "throughput(on)"]);
        assert_proved(&model, answer, &want);
    }
}

#[test]
fn servers_may_be_shared_or_ranked() {
    let classes = "place a, b
        timed first: -> a rate 0.2
        timed second: -> b rate 0.3";
    let shared =
        format!("{classes}\ntimed p: a -> rate a / (a + b)\ntimed q: b -> rate b / (a + b)");
    assert_values(study(&shared).steady(&["a", "b"]), &[0.4, 0.6]);
    let ranked = format!("{classes}\ntimed p: a -> rate 1\ntimed q: b -> rate 1 when a = 0");
    assert_values(study(&ranked).steady(&["a", "b"]), &[0.25, 0.75]);
    let longest =
        format!("{classes}\ntimed p: a -> rate 1 when a >= b\ntimed q: b -> rate 1 when b > a");
    assert_values(study(&longest).steady(&["a + b"]), &[1.0]);
    // Whichever queue they join, the jobs leave as from infinitely many servers.
    let shortest = "place a, b
        timed left: -> a rate 3 when a <= b
        timed right: -> b rate 3 when b < a
        timed p: a -> rate a
        timed q: b -> rate b";
    assert_values(study(shortest).steady(&["a + b"]), &[3.0]);
}

#[test]
fn random_balanced_reactions_have_poisson_laws() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(4);
    for round in 0..4 {
        let [a, b, bind, part] = [(); 4].map(|()| random.random_range(0.4..1.2));
        // The complex is only ever lost through its parts.
        let (other, complex) = match round % 2 {
            0 => (
                "timed binds: 2 * a -> c rate bind * a * (a - 1)\ntimed parts: c -> 2 * a rate part * c",
                a * a,
            ),
            _ => (
                "place b
                 timed made: -> b rate inflow
                 timed lost: b -> rate b
                 timed binds: a + b -> c rate bind * a * b
                 timed parts: c -> a + b rate part * c",
                a * b,
            ),
        };
        let model = format!(
            "param bind = {bind}, part = {part}, inflow = {b}
             place a, c
             timed comes: -> a rate {a}
             timed goes: a -> rate a
             {other}"
        );
        assert_values(
            study(&model).steady(&["a", "c"]),
            &[a, complex * bind / part],
        );
    }
}

#[test]
fn random_times_to_failure_are_proved() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(5);
    for _ in 0..6 {
        let (load, start) = (random.random_range(0.2..0.9), random.random_range(1..30));
        let model =
            queue(&format!("{load}"), "1").replace("place n", &format!("place n = {start}"));
        let want = [f64::from(start) / (1.0 - load), 1.0];
        assert_proved(&model, proving(&model).mtff(&["n = 0"], &[]), &want);
    }
    // The queue drifts away, and the failure comes all the same.
    let model = queue("2", "1") + "place up = 1\ntimed fails: up -> rate 0.5";
    assert_values(study(&model).mtff(&["up = 0"], &[]), &[2.0, 1.0]);
}

#[test]
fn a_rare_passage_to_a_long_stay_counts_in_the_time_to_failure() {
    // Once in 1e9 times the queue passes 30, and then it takes 1e12 to come back.
    let model =
        queue("n < 31 ? 0.5 : 1e-13", "n < 31 ? 1 : 1e-12").replace("place n", "place n = 1");
    let from_above = 1.0 / (1e-12 - 1e-13);
    let want = (0..30).fold(from_above, |time, _| 1.0 + 0.5 * time);
    assert_values(study(&model).mtff(&["n = 0"], &[]), &[want, 1.0]);
}

#[test]
fn a_class_that_is_entered_beyond_the_limits_is_where_the_net_ends() {
    let trap = "place up = 1\ntimed breaks: up -> rate 1 when n >= 70";
    let stops = queue("up", "2") + trap;
    assert_values(study(&stops).steady(&["up", "n = 0"]), &[0.0, 1.0]);
    let slows = queue("1", "up = 1 ? 2 : 3") + trap;
    assert_values(study(&slows).steady(&["n"]), &[0.5]);
}

#[test]
fn a_net_may_end_in_one_of_several_classes() {
    let model = queue("up", "2")
        + "place up = 1, worn, hit
           timed wears: up -> worn rate 1
           timed strikes: up -> hit rate n";
    // With a single server that never works, the queue is a Poisson process until then.
    let model = model.replace("n -> rate 2", "n -> rate 2 when up = 0");
    let (mut alive, mut worn) = (1.0, 0.0);
    for n in 0..40 {
        alive /= 2.0 + f64::from(n);
        worn += alive;
    }
    assert_values(study(&model).steady(&["worn", "n"]), &[worn, 0.0]);
}

#[test]
fn arithmetic_sees_beyond_the_limits() {
    let measures = [
        "mean(n^2) - mean(n)^2",
        "mean(n * (n >= 60)) / mean(n >= 60)",
        "mean(n >= 80) > 1e-25",
    ];
    let answer = study(&queue("1", "2")).steady(&measures);
    assert_values(answer, &[2.0, 61.0, 1.0]);
}

#[test]
fn what_nothing_bounds_is_refused_over_time() {
    let explosive = "place n = 1\ntimed splits: n -> 2 * n rate n * n";
    assert_refused(study(explosive).transient(&[0.01], &["n"]), "n");
    // Its mean is infinite, though every finite part gives little more than 1.
    let steep = "exp(n^2 / 1e6)";
    assert_refused(study(POPULATION).transient(&[3.0], &[steep]), "n");
    let doubling = "place n = 1\ntimed splits: n -> 2 * n rate n";
    let growth = 2f64.exp();
    let answer = proving(doubling).transient(&[2.0], &["n^2", "accumulated(throughput(splits))"]);
    assert_proved(
        doubling,
        answer,
        &[growth * (2.0 * growth - 1.0), growth - 1.0],
    );
}

#[test]
fn a_path_that_is_never_decided_is_refused() {
    assert_refused(study(POPULATION).check(&["P=? [F>=1 n = 0]"]), "n");
}

#[test]
fn a_counter_that_nothing_reads_needs_no_bound() {
    let model = queue("1", "2")
        .replace("n -> rate 2", "n -> done rate 2")
        .replace("place n", "place n, done");
    assert_values(study(&model).steady(&["n"]), &[1.0]);
    assert_values(study(&model).mtff(&["n >= 3"], &[]), &[11.0, 1.0]);
    assert_refused(study(&model).steady(&["done"]), "done");
}

#[test]
fn with_delays_there_is_only_an_estimate_on_request() {
    let fixed = queue("0.5", "1").replace("n -> rate 1", "n -> delay 1");
    let mut plain = proving(&fixed);
    assert_refused(plain.steady(&["n"]), "n");
    (plain.options.truncate, plain.options.bounds) = (true, false);
    let answer = plain.steady(&["n"]).unwrap();
    assert_eq!(answer.results[0].evidence, Evidence::Estimated);
    assert_values(Ok(answer), &[0.75]);
    // Above 100 jobs the service is hardly ever finished, though its mean is the same.
    let mut interrupted = study(&format!(
        "{} when up = 1
         place up = 1, down
         timed pauses: up -> down rate 20 when n > 100
         timed resumes: down -> up rate 1000",
        fixed.trim_end()
    ));
    interrupted.options.truncate = true;
    assert_refused(interrupted.steady(&["n"]), "n");
}

/// Its part is large enough to lose the corner in which all queues are long.
#[test]
fn three_queues_in_a_row() {
    let model = "place a, b, c
        timed come: -> a rate 1
        timed first: a -> b rate 1 / 0.6
        timed second: b -> c rate 1 / 0.65
        timed third: c -> rate 1 / 0.7";
    let want = [0.6, 0.65, 0.7].map(|load| load / (1.0 - load));
    assert_proved(model, proving(model).steady(&["a", "b", "c"]), &want);
}
