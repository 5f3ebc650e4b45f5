//! Fault trees whose settled parts are forgotten, and whose dependencies become conditions.

use std::fmt::Write;

use kronmark::Reduce;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::index::sample;
use rand::{RngExt, SeedableRng};

use crate::{agree, difference, study};

/// Elements are numbered, with the events first and the top last.
fn line(at: usize, kind: &str, inputs: &[usize]) -> String {
    let names = String::from_iter(inputs.iter().map(|it| format!(" e{it}")));
    format!("e{at} {kind}{names};\n")
}

/// The top and the events, with their rates.
fn events(random: &mut Random, count: usize, top: usize) -> (String, Vec<f64>) {
    let rates = Vec::from_iter((0..count).map(|_| random.random_range(0.1..1.0)));
    let mut text = format!("toplevel e{top};\n");
    for (at, rate) in rates.iter().enumerate() {
        writeln!(text, "e{at} lambda={rate} dorm=0.5;").unwrap();
    }
    (text, rates)
}

#[test]
fn forgetting_keeps_the_time_to_failure() {
    const EVENTS: usize = 14;
    const GATES: usize = 7;
    let mut forgotten = 0;
    for seed in 0..12 {
        let random = &mut Random::seed_from_u64(seed);
        let (mut text, _) = events(random, EVENTS, EVENTS + GATES + 2);
        for gate in 0..GATES {
            // Events shared between gates keep the tree from falling into independent parts.
            let shared = (2 * gate + 2) % EVENTS;
            let kind = ["or", "pand", "por", "vot2"][random.random_range(0..4)];
            text += &line(EVENTS + gate, kind, &[2 * gate, 2 * gate + 1, shared]);
        }
        let gates = Vec::from_iter(EVENTS..EVENTS + GATES + 2);
        text += &line(EVENTS + GATES, "and", &gates[..2]);
        text += &line(EVENTS + GATES + 1, "vot2", &gates[2..GATES]);
        text += &line(EVENTS + GATES + 2, "or", &gates[GATES..]);
        let [reduced, plain] =
            [Reduce::Auto, Reduce::None].map(|it| study(&text, it).mtff(&[], &[0.3, 2.0]));
        assert_eq!(difference(&reduced, &plain), None, "{text}");
        let done = reduced.unwrap().reductions;
        forgotten += usize::from(done.iter().any(|it| it.contains("forgotten")));
    }
    assert!(forgotten >= 4, "{forgotten}");
}

/// Triggers may be gates above their own dependents.
#[test]
fn dependencies_under_static_gates_agree_with_an_enumeration() {
    const EVENTS: usize = 8;
    const GATES: usize = 5;
    const TOP: usize = EVENTS + GATES;
    for seed in 0..60 {
        let random = &mut Random::seed_from_u64(seed);
        let (mut text, rates) = events(random, EVENTS, TOP);
        let mut gates = Vec::from_iter((EVENTS..TOP).map(|at| {
            let inputs = sample(random, at, 3).into_vec();
            (random.random_range(1..=3), inputs)
        }));
        gates.push((4, Vec::from_iter(EVENTS..TOP)));
        for (at, (needed, inputs)) in (EVENTS..).zip(&gates) {
            text += &line(at, &format!("vot{needed}"), inputs);
        }
        let dependencies = Vec::from_iter((0..4).map(|_| {
            let dependent = random.random_range(0..EVENTS);
            [(dependent + random.random_range(1..TOP)) % TOP, dependent]
        }));
        for (at, pair) in (TOP + 1..).zip(&dependencies) {
            text += &line(at, "fdep", pair);
        }

        let chance_of_top = |own: usize| {
            let mut failed = Vec::from_iter((0..=TOP).map(|at| own >> at & 1 == 1));
            let chance = |(rate, &has): (&f64, &bool)| (f64::from(has) - (-rate).exp()).abs();
            let chance: f64 = rates.iter().zip(&failed).map(chance).product();
            for _ in 0..=dependencies.len() {
                for (at, (needed, inputs)) in (EVENTS..).zip(&gates) {
                    failed[at] = inputs.iter().filter(|&&it| failed[it]).count() >= *needed;
                }
                for &[trigger, dependent] in &dependencies {
                    failed[dependent] |= failed[trigger];
                }
            }
            chance * f64::from(failed[TOP])
        };
        let exact: f64 = (0..1 << EVENTS).map(chance_of_top).sum();
        let reduce = [Reduce::Auto, Reduce::None][seed as usize % 2];
        let answer = study(&text, reduce).transient(&[1.0], &["failed"]);
        let found = answer.unwrap().results[0].value.number();
        assert!(agree(found, exact, 0.0), "{found}, not {exact}\n{text}");
    }
}

/// Pairs of gates share two cold spares, so no gate is a replica that could be counted.
#[test]
fn replicas_that_share_spares_are_sorted() {
    for (odd_rate, most_states) in [(0.3, 100), (0.31, 400)] {
        let mut text =
            "toplevel T;\nT vot2 P0 P1 P2 P3;\nS lambda=0.5;\nU lambda=0.2;\n".to_owned();
        for gate in 0..8 {
            let rate = if gate == 5 { odd_rate } else { 0.3 };
            writeln!(text, "G{gate} csp E{gate} S U;\nE{gate} lambda={rate};").unwrap();
        }
        for pair in 0..4 {
            writeln!(text, "P{pair} and G{} G{};", 2 * pair, 2 * pair + 1).unwrap();
        }
        let [reduced, plain] =
            [Reduce::Auto, Reduce::None].map(|it| study(&text, it).mtff(&[], &[0.5, 4.0]));
        assert_eq!(difference(&reduced, &plain), None);
        let solved: u64 = reduced.unwrap().solved_states.unwrap().parse().unwrap();
        assert!(solved <= most_states, "{solved} states");
    }
}
