//! Whatever decides a guard, an update or a rounding is computed in the order in which it is
//! written. The expected values are Rust's own arithmetic.

use kronmark::{Exploration, Format, Study};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_values, count, ok, study};

type Value = Box<dyn Fn([f64; 3]) -> f64>;

/// A run of `+`, `-` or `*` on the places `a`, `b` and `c`, decimals, and the parameter `tenth`.
fn arithmetic(random: &mut Xoshiro256PlusPlus, depth: u32) -> (String, Value) {
    if depth == 0 {
        return match random.random_range(0..8) {
            at @ 0..3 => (
                ["a", "b", "c"][at].into(),
                Box::new(move |tokens| tokens[at]),
            ),
            3 => ("tenth".into(), Box::new(|_| 0.1)),
            at => {
                let number = [0.1, 0.2, 0.7, 3.0][at - 4];
                (number.to_string(), Box::new(move |_| number))
            }
        };
    }
    let (mut text, mut value) = arithmetic(random, 0);
    let is_product = random.random();
    for _ in 0..random.random_range(2..4) {
        let inner = random.random_range(0..depth);
        let (next, right) = arithmetic(random, inner);
        let (sign, operate): (_, fn(f64, f64) -> f64) = match (is_product, random.random()) {
            (true, _) => ('*', |left, right| left * right),
            (_, true) => ('+', |left, right| left + right),
            _ => ('-', |left, right| left - right),
        };
        text = format!("{text} {sign} ({next})");
        value = Box::new(move |tokens| operate(value(tokens), right(tokens)));
    }
    (text, value)
}

/// Three places that each hold 0 to 3 tokens, all equally often.
fn cube(more: &str) -> Study {
    let walk = |place| {
        format!(
            "place {place} capacity 3\ntimed {place}_up: -> {place} rate 1\ntimed {place}_down: {place} -> rate 1\n"
        )
    };
    study(format!(
        "param tenth = 0.1\n{}{more}",
        ["a", "b", "c"].map(walk).concat()
    ))
}

#[test]
fn seeded_conditions_hold_in_the_markings_that_doubles_give() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(30);
    let markings = || (0..64).map(|at| [at % 4, at / 4 % 4, at / 16].map(f64::from));
    for turn in 0..100 {
        let (text, value) = arithmetic(&mut random, 2);
        let met = value([3.0, 2.0, 3.0]);
        let relation = ["=", "<", "<=", ">", ">="][turn % 5];
        let holds = |value: f64| match value.total_cmp(&met) {
            _ if value == met => relation.contains('='),
            order => relation.contains(if order.is_lt() { '<' } else { '>' }),
        };
        let share = markings().filter(|&it| holds(value(it))).count() as f64 / 64.0;
        let condition = format!("{text} {relation} {met:?}");
        let mut net = cube(&format!(
            "timed t: -> rate 1 when {condition}\nmeasure holds = {condition}\nmeasure fires = throughput(t)"
        ));
        assert_values(net.steady(&[]), &[share; 2]);
        for format in [Format::Spn, Format::Prism, Format::Jani] {
            assert_values(study(ok(net.export(format))).steady(&[]), &[share; 2]);
        }
        net.options.exploration = Exploration::Explicit;
        assert_values(net.steady(&[]), &[share; 2]);
    }
}

#[test]
fn a_long_sum_of_decimals_is_compared_exactly_in_either_direction() {
    // Ten times 0.1 is below 1, so up to ten units are down and the eleventh may still fail.
    let choices = |k: u64| (0..k).fold(1, |ways, at| ways * (40 - at) / (at + 1));
    for index in ["j", "41 - j"] {
        let mut net = study(format!(
            "for i in 1..40 {{
              place down[i] capacity 1
              timed fail[i]: -> down[i] rate 1 when sum(j in 1..40: 0.1 * down[{index}]) < 1
            }}"
        ));
        assert_eq!(count(&mut net), (0..=11).map(choices).sum::<u64>());
    }
}

#[test]
fn roundings_updates_and_definitions_are_as_written() {
    let mut model = study(
        "ctmc const double tenth = 0.1; formula scaled = x * tenth * 3;
        module m x : [0..10] init 10; y : [0..4];
        [] y = 0 -> 1 : (y' = ceil(x * 0.1 * 3)); endmodule",
    );
    let asked = [
        "ceil(scaled)",
        "ceil(x * (0.1 * 3))",
        "x + 0.1 + 0.2 < 10.3",
        "P=? [F y = 3]",
    ];
    assert_values(model.check(&asked), &[3.0, 4.0, 1.0, 1.0]);
    let mut net =
        study("param n = 10\nparam c = n * 0.1 * 3\nplace p = ceil(c)\nmeasure m = p * 0.1 * 10");
    assert_values(
        net.steady(&["p", "ceil(m)"]),
        &[3.0, (3.0f64 * 0.1 * 10.0).ceil()],
    );
}

#[test]
fn a_rate_that_cancels_as_written_disables_and_has_its_derivative() {
    let mut net = study("param k = 3\nplace q\ntimed t: -> q rate 10 * 0.1 * k - q * 0.1 * k");
    assert_eq!(count(&mut net), 11);
    let mut lone = study("param k = 3\nplace q = 4\ntimed t: -> rate 10 * 0.1 * k - q * 0.1 * k");
    lone.options.sensitivity = true;
    let answer = ok(lone.steady(&["throughput(t)"]));
    let (_, by_k) = &answer.results[0].sensitivity[0];
    assert!((by_k - 0.6).abs() < 1e-6, "{by_k}");
}

#[test]
fn an_exponent_may_have_a_unicode_minus() {
    let mut net = study("place p\ntimed t: -> rate 1e−3 + 2E–3");
    assert_values(net.steady(&["throughput(t)", "5e−1"]), &[3e-3, 0.5]);
}
