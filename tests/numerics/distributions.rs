//! Tails, moments and quantiles, passages from the long run, and path formulas.

use kronmark::{ErrorKind, Evidence, Question, Reduce, Sampling, Solver};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use crate::net::{Net, Recipe};
use crate::{assert_values, is_close, numbers, study};

const UNIT: &str = "place up = 1, down
    timed breaks: up -> down rate 0.02
    timed mends: down -> up rate 0.5";

fn poisson(mean: f64) -> Vec<f64> {
    let next = |weight: &mut f64, count: i32| {
        Some(std::mem::replace(weight, *weight * mean / f64::from(count)))
    };
    (1..400).scan((-mean).exp(), next).collect()
}

/// Takács: the downtime passes `bound` if more failures fall into the rest of the time than repairs
/// into `bound`.
fn downtime_above(time: f64, bound: f64) -> f64 {
    let (failures, repairs) = (poisson(0.02 * (time - bound)), poisson(0.5 * bound));
    let fewer = |count: usize| repairs[..count].iter().sum::<f64>();
    (0..)
        .zip(&failures)
        .map(|(count, chance)| chance * fewer(count))
        .sum()
}

#[test]
fn a_downtime_has_its_tails_and_its_atom() {
    for bound in [0.0, 1.0, 30.0, 90.0] {
        let above = downtime_above(100.0, bound);
        let measures = [
            format!("accumulated(down) > {bound}"),
            format!("accumulated(up) < {}", 100.0 - bound),
            format!("accumulated(down) / 100 <= {}", bound / 100.0),
        ];
        let answer = study(UNIT).transient(&[100.0], &measures.each_ref().map(|it| &**it));
        assert!(
            answer
                .iter()
                .flat_map(|it| &it.results)
                .all(|it| it.evidence == Evidence::Proved)
        );
        assert_values(answer, &[above, above, 1.0 - above]);
    }
    let atoms = [
        "accumulated(up) / 730 >= 1",
        "accumulated(down) = 0",
        "accumulated(down) >= 0",
    ];
    let never = (-14.6f64).exp();
    assert_values(
        study(UNIT).transient(&[730.0], &atoms),
        &[never, never, 1.0],
    );
}

#[test]
fn a_total_with_three_rates() {
    // Two stages earn 2 and 1 for times of rate 1, and then nothing is earned.
    let text = "place a = 1, b\ntimed first: a -> b rate 1\ntimed second: b -> rate 1";
    let above = |bound: f64| 2.0 * (-bound / 2.0).exp() - (-bound).exp();
    let measures = [
        "accumulated(2 * a + b) > 3",
        "accumulated(2 * a + b) > 40",
        "variance(accumulated(2 * a + b))",
    ];
    assert_values(
        study(text).transient(&[80.0], &measures),
        &[above(3.0), above(40.0), 5.0],
    );
    let median = -2.0 * (1.0 - 0.5f64.sqrt()).ln();
    let measures = [
        "quantile(accumulated(2 * a + b), 0.5)",
        "mean((accumulated(a) - 1)^3)",
    ];
    assert_values(study(text).transient(&[60.0], &measures), &[median, 2.0]);
}

#[test]
fn the_spread_of_totals_agrees_with_simulation_on_random_nets() {
    let (recipe, mut compared) = (
        Recipe {
            orders: 1.0,
            most_states: 40,
        },
        0,
    );
    for seed in 0..25 {
        let net = Net::random(seed, recipe);
        let (mut study, total) = (
            study(&net.text()),
            format!("accumulated({})", net.measures()[0]),
        );
        let mean = numbers(&study.transient(&[2.0], &[&total]).unwrap())[0];
        for measure in [
            format!("{total} > {}", 1.01 * mean),
            format!("variance({total})"),
            format!("mean({total}^3)"),
        ] {
            let solved = numbers(&study.transient(&[2.0], &[&measure]).unwrap())[0];
            let mut sampling = Sampling::default();
            (sampling.tolerance, study.options.max_iterations) = (0.05, Some(3_000_000));
            if let Ok(answer) = study.simulate(&[2.0], &[&measure], &sampling) {
                let (low, high) = answer.results[0].interval.unwrap();
                let slack = 0.6 * (high - low) + 1e-6 * solved;
                assert!(
                    (low - slack..=high + slack).contains(&solved),
                    "seed {seed}, {measure}: {solved}, {low}..{high}"
                );
                compared += 1;
            }
            study.options.max_iterations = None;
        }
    }
    assert!(compared > 40, "{compared}");
}

#[test]
fn the_spread_of_a_queue_keeps_its_digits() {
    for capacity in ["capacity 300", ""] {
        let mut study = study(&format!(
            "place q {capacity}\ntimed come: -> q rate 0.8\ntimed go: q -> rate 1"
        ));
        let measures = [
            "variance(q)",
            "variance(1e12 + q)",
            "quantile(q, 0.99)",
            "quantile(q, 0.1)",
            "quantile(-q / 3, 0.5)",
        ];
        assert_values(study.steady(&measures), &[20.0, 20.0, 20.0, 0.0, -1.0]);
    }
}

#[test]
fn a_variance_is_centred_where_its_mean_is_large() {
    let text = "place full = 1000000, q capacity 1\ntimed come: full -> q rate 1\ntimed go: q -> full rate 3";
    assert_values(study(text).steady(&["variance(full)"]), &[0.1875]);
}

#[test]
fn quantiles_of_a_passage() {
    let shares = [1e-9, 0.5, 0.99, 1.0 - 1e-8];
    let point = study(UNIT).ask(&Question::mtff(&["down = 1"], &[]).quantiles(&shares));
    let exact = [50.0, 1.0]
        .into_iter()
        .chain(shares.map(|it: f64| -50.0 * (-it).ln_1p()));
    assert_values(point.map(|it| it.answer), &Vec::from_iter(exact));

    let text =
        "place s = 1, bad, safe\ntimed fails: s -> bad rate 1\ntimed escapes: s -> safe rate 3";
    let question = Question::mtff(&["bad = 1"], &[]).quantiles(&[0.2, 0.3, 1.0]);
    let answer = study(text).ask(&question).unwrap().answer;
    let found = numbers(&answer);
    assert!(
        is_close(found[2], 5f64.ln() / 4.0, 1e-6) && found[3] == f64::INFINITY,
        "{found:?}"
    );
    assert_eq!(
        answer.results[4].error.as_ref().map(|it| it.kind()),
        Some(ErrorKind::Input)
    );
}

#[test]
fn outages_begin_and_last_as_the_flows_say() {
    // One outage in four is long. A passage through a vanishing marking is no outage.
    let text = "place up = 1, choice, short, long
        timed breaks: up -> choice rate 0.2
        immediate glitch: choice -> up weight 4
        immediate minor: choice -> short weight 3
        immediate major: choice -> long weight 1
        timed quick: short -> up rate 2
        timed slow: long -> up rate 0.1";
    for reduce in [Reduce::None, Reduce::Auto] {
        let (mut study, length) = (study(text), 0.75 / 2.0 + 0.25 / 0.1);
        study.options.reduce = reduce;
        assert_values(
            study.steady(&["frequency(up = 0)", "up"]),
            &[1.0 / (10.0 + length), 10.0 / (10.0 + length)],
        );
        let outage = Question::mtff(&["up = 1"], &[1.0]).start("up = 0");
        let ended = 1.0 - 0.75 * (-2f64).exp() - 0.25 * (-0.1f64).exp();
        assert_values(
            study.ask(&outage).map(|it| it.answer),
            &[length, 1.0, ended],
        );
        let error = study
            .ask(&Question::mtff(&["up = 1"], &[]).start("up = 2"))
            .unwrap_err();
        assert!(error.message().contains("never entered"), "{error}");
    }
}

/// Its truth at each position of a path whose last marking repeats for ever.
type Truths = Box<dyn Fn(&[[bool; 3]]) -> Vec<bool>>;

fn co_safe(random: &mut Random, depth: u32) -> (String, Truths) {
    if depth == 0 {
        let (place, holds) = (random.random_range(0..3), random.random_bool(0.6));
        let truths = move |path: &[[bool; 3]]| path.iter().map(|it| it[place] == holds).collect();
        return (
            format!("x[{place}] = {}", u8::from(holds)),
            Box::new(truths),
        );
    }
    let other = random.random_range(0..depth);
    let ((a, first), (b, second), kind) = (
        co_safe(random, other),
        co_safe(random, depth - 1),
        random.random_range(0..5),
    );
    let text = [
        format!("({a}) & ({b})"),
        format!("({a}) | ({b})"),
        format!("X ({b})"),
        format!("F ({b})"),
        format!("({a}) U ({b})"),
    ];
    let truths = move |path: &[[bool; 3]]| {
        let (a, b) = (first(path), second(path));
        let until = |at: usize| {
            (at..b.len()).any(|end| b[end] && (kind == 3 || a[at..end].iter().all(|&it| it)))
        };
        let of = |at: usize| {
            [
                a[at] && b[at],
                a[at] || b[at],
                b[(at + 1).min(b.len() - 1)],
                until(at),
                until(at),
            ][kind]
        };
        (0..b.len()).map(of).collect()
    };
    (text[kind].clone(), Box::new(truths))
}

#[test]
fn random_path_formulas_on_a_race_of_three() {
    let rates = [0.5, 0.25, 1.0];
    let line = |at: usize| {
        format!(
            "place x[{at}] capacity 1\ntimed t[{at}]: -> x[{at}] rate {}\n",
            rates[at]
        )
    };
    let mut study = study(&[0, 1, 2].map(line).concat());
    for seed in 0..150 {
        let random = &mut Random::seed_from_u64(seed);
        let ((a, first), (b, second), mut exact) = (co_safe(random, 3), co_safe(random, 2), 0.0);
        for order in [
            [0, 1, 2],
            [0, 2, 1],
            [1, 0, 2],
            [1, 2, 0],
            [2, 0, 1],
            [2, 1, 0],
        ] {
            let path = [0, 1, 2, 3].map(|fired| [0, 1, 2].map(|it| order[..fired].contains(&it)));
            let [x, y, z] = order.map(|it| rates[it]);
            exact +=
                x / (x + y + z) * y / (y + z) * f64::from(first(&path)[0] && !second(&path)[0]);
        }
        let property = format!("P=? [({a}) & !({b})]");
        let found = numbers(
            &study
                .check(&[&property])
                .unwrap_or_else(|error| panic!("{property}: {error}")),
        );
        assert!(
            is_close(found[0], exact, 1e-6),
            "{property}: {found:?}, not {exact}"
        );
    }
}

#[test]
fn for_ever_and_again_and_again() {
    let text = "place s = 1, a, b, c
        timed left: s -> a rate 1
        timed right: s -> c rate 3
        timed there: a -> b rate 1
        timed back: b -> a rate 2
        measure time = 1";
    let properties = [
        "P=? [G F a = 1]",
        "P=? [F G a = 1]",
        "P=? [(F G c = 1) & X c = 1]",
        "R=? [(F c = 1) | F (b = 1 & X a = 1)]",
    ];
    assert_values(
        study(text).check(&properties),
        &[0.25, 0.0, 0.75, 0.25 + 0.25 * 1.5],
    );
    for refused in [
        "P=? [G (a = 1 => F b = 1)]",
        "P=? [F<=1 F a = 1]",
        "S=? [P>0.5 [F X a = 1]]",
    ] {
        assert!(
            study(text)
                .check(&[refused])
                .unwrap_err()
                .message()
                .contains("LTL"),
            "{refused}"
        );
    }
    let answer = study(text).check(&["AF c = 1", "EG a + b = 0"]).unwrap();
    let lasso = |at: usize| {
        (
            answer.results[at].trace.clone().unwrap().join(" "),
            answer.results[at].loop_start,
        )
    };
    assert_eq!(
        [lasso(0), lasso(1)],
        [("left there back".into(), Some(1)), ("right".into(), None)]
    );
}

#[test]
fn a_variance_without_a_bound_is_centred_too() {
    let mut study = study("place q\ntimed come: -> q rate 50\ntimed go: q -> rate q");
    let mean = 50.0 * -(-3.0_f64).exp_m1();
    let centred = format!("mean((q - {mean})^2) - mean(q - {mean} + 1e-7)^2");
    assert_values(
        study.transient(&[3.0], &["variance(1e6 + q)", &centred]),
        &[mean, mean],
    );
}

/// The tokens that have come and not gone have a Poisson law. The variances of the second measure need a
/// centre each, and those of the first share theirs.
#[test]
fn the_variances_of_a_travelling_population() {
    let mut study = study("place q\ntimed come: -> q rate 600\ntimed go: q -> rate q / 5");
    let times = Vec::from_iter((0..=20).map(|at| f64::from(at) / 4.0));
    let means = Vec::from_iter(times.iter().map(|time| -3000.0 * (-time / 5.0).exp_m1()));
    for measure in ["variance(q)", "variance(q + 1e5)"] {
        assert_values(study.transient(&times, &[measure]), &means);
    }
}

/// Its row is wide, and only its last state jumps far.
#[test]
fn a_counter_that_starts_again() {
    let mut study =
        study("place n\ntimed tick: -> n when n < 299 rate 1\ntimed reset: 299 * n -> rate 1");
    study.options.solver = Solver::Uniformization;
    let ticks = poisson(280.0);
    let exact = (0..)
        .zip(&ticks)
        .map(|(count, chance)| f64::from(count % 300) * chance);
    assert_values(study.transient(&[280.0], &["n"]), &[exact.sum()]);
}

#[test]
fn a_series_on_the_counted_chain_gives_the_tails_of_a_downtime() {
    let mut study = study(UNIT);
    study.options.solver = Solver::Faber;
    for bound in [1.0, 30.0, 90.0] {
        let measures = [">", "<="].map(|it| format!("accumulated(down) {it} {bound}"));
        let answer = study.transient(&[2000.0], &measures.each_ref().map(|it| &**it));
        let results = &answer.as_ref().unwrap().results;
        assert!(results.iter().any(|it| it.evidence == Evidence::Estimated));
        let (failures, repairs) = (poisson(0.02 * (2000.0 - bound)), poisson(0.5 * bound));
        let within = |(count, chance): (usize, &f64)| chance * repairs[count..].iter().sum::<f64>();
        let below = failures.iter().enumerate().map(within).sum();
        assert_values(answer, &[downtime_above(2000.0, bound), below]);
    }
}

/// Over so many steps the chances are only estimated, and the quantiles are interpolated.
#[test]
fn quantiles_of_a_long_passage() {
    let text = "place wear, a = 1, b
        timed wears: -> wear rate 1e-4 when wear < 1
        timed there: a -> b rate 50
        timed back: b -> a rate 70
        for i in 1..8 {
          place up[i] = 1, down[i]
          timed fails[i]: up[i] -> down[i] rate i
          timed mends[i]: down[i] -> up[i] rate 3
        }";
    let shares = [0.01, 0.5, 0.99];
    let point = study(text).ask(&Question::mtff(&["wear = 1"], &[]).quantiles(&shares));
    let found = numbers(&point.unwrap().answer);
    for (found, share) in found[2..].iter().zip(shares) {
        assert!(is_close(*found, -(-share).ln_1p() * 1e4, 1e-6), "{found}");
    }
    assert_eq!(found.len(), 5);
}
