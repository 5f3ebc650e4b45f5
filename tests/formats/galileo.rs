//! Fault trees, against closed forms and a plain interpreter of the gate rules.

use std::fmt::Write;

use kronmark::Reduce;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::index::sample;
use rand::{RngExt, SeedableRng};

use crate::{assert_values, ok, refused, study, values};

/// Events 0 to 2 are primaries, 3 and 4 are spares, and the rest are ordinary. Gates follow them.
const EVENTS: usize = 7;

struct Tree {
    rates: [f64; EVENTS],
    gates: Vec<(&'static str, Vec<usize>)>,
    dependency: Vec<usize>,
    sequence: Vec<usize>,
}

#[derive(Clone)]
struct State {
    failed: Vec<bool>,
    /// For a spare gate, its input in use. For an ordering gate, 1 if it can no longer fail.
    memory: Vec<usize>,
}

impl Tree {
    fn random(random: &mut Random) -> Self {
        let mut spares = |primary| {
            [
                vec![primary],
                sample(random, 2, 1 + primary % 2)
                    .iter()
                    .map(|it| 3 + it)
                    .collect(),
            ]
            .concat()
        };
        let mut gates = Vec::from_iter((0..3).map(|primary| ("wsp", spares(primary))));
        for _ in 0..3 {
            let kind = ["and", "or", "vot2", "pand", "pand-excl", "por", "por-excl"]
                [random.random_range(0..7)];
            let count = random.random_range(2..=3);
            gates.push((
                kind,
                sample(random, 2 + gates.len(), count)
                    .iter()
                    .map(|it| 5 + it)
                    .collect(),
            ));
        }
        // The top is sure to fail, and is joined to every ordinary gate.
        gates.push((
            "and",
            (5..EVENTS + 6).filter(|it| *it < EVENTS + 3).collect(),
        ));
        gates.push(("vot2", vec![EVENTS + 3, EVENTS + 4, EVENTS + 5]));
        gates.push(("or", vec![EVENTS + 6, EVENTS + 7]));
        let mut some = |chance, count| match random.random_bool(chance) {
            true => sample(random, EVENTS, count).into_vec(),
            false => Vec::new(),
        };
        let (dependency, is_ordered) = (some(0.7, 3), !some(0.3, 1).is_empty());
        Self {
            rates: std::array::from_fn(|_| f64::from(random.random_range(1..4))),
            sequence: if is_ordered { vec![5, 6] } else { Vec::new() },
            gates,
            dependency,
        }
    }

    fn text(&self) -> String {
        let names =
            |inputs: &[usize]| String::from_iter(inputs.iter().map(|it| format!(" \"e{it}\"")));
        let mut text = format!("toplevel \"e{}\";\n", EVENTS + self.gates.len() - 1);
        let others = [
            ("fdep", self.dependency.clone()),
            ("seq", self.sequence.clone()),
        ];
        for (at, (kind, inputs)) in (EVENTS..)
            .zip(self.gates.iter().chain(&others))
            .filter(|it| !it.1.1.is_empty())
        {
            writeln!(text, "\"e{at}\" {kind}{};", names(inputs)).unwrap();
        }
        for (at, rate) in self.rates.iter().enumerate() {
            writeln!(text, "\"e{at}\" lambda={rate} dorm=0.25;").unwrap();
        }
        text
    }

    fn is_used(&self, state: &State, event: usize) -> bool {
        (0..3).any(|gate| self.gates[gate].1.get(state.memory[gate]) == Some(&event))
    }

    fn may_fail(&self, state: &State, event: usize) -> bool {
        !state.failed[event]
            && !matches!(self.sequence[..], [first, second] if second == event && !state.failed[first])
    }

    fn fail(&self, state: &mut State, event: usize) {
        let before = state.failed.clone();
        state.failed[event] = true;
        for (gate, (kind, inputs)) in self
            .gates
            .iter()
            .enumerate()
            .filter(|it| !before[EVENTS + it.0])
        {
            let failed = Vec::from_iter(inputs.iter().map(|&it| state.failed[it]));
            let (count, new) = (
                failed.iter().filter(|&&it| it).count(),
                inputs
                    .iter()
                    .filter(|&&it| state.failed[it] && !before[it])
                    .count(),
            );
            let is_spoilt = match *kind {
                "pand" | "pand-excl" => failed.windows(2).any(|it| it[1] && !it[0]),
                "por" | "por-excl" => count > 0 && !failed[0],
                _ => false,
            };
            if is_spoilt || (kind.ends_with("excl") && new > 1) {
                state.memory[gate] = 1;
            }
            if *kind == "wsp" && failed[state.memory[gate]] {
                let is_free = |&at: &usize| !failed[at] && !self.is_used(state, inputs[at]);
                state.memory[gate] = (state.memory[gate]..inputs.len())
                    .find(is_free)
                    .unwrap_or(inputs.len());
            }
            state.failed[EVENTS + gate] = match *kind {
                "wsp" => state.memory[gate] == inputs.len(),
                "or" => count >= 1,
                "vot2" => count >= 2,
                "por" | "por-excl" => failed[0] && state.memory[gate] == 0,
                _ => count == inputs.len() && state.memory[gate] == 0,
            };
        }
    }

    /// Dependent events fail from the right, which is not the reader's order.
    fn time_to_failure(&self, state: &State) -> f64 {
        if state.failed.last() == Some(&true) {
            return 0.0;
        }
        let (mut total, mut later) = (0.0, 0.0);
        for event in (0..EVENTS).filter(|&it| self.may_fail(state, it)) {
            let is_spare = self.gates[..3].iter().any(|it| it.1[1..].contains(&event));
            let rate = self.rates[event]
                * if is_spare && !self.is_used(state, event) {
                    0.25
                } else {
                    1.0
                };
            let (mut next, mut failing) = (state.clone(), Some(event));
            while let Some(event) = failing {
                self.fail(&mut next, event);
                let mut dependents = self.dependency.iter().skip(1).rev().copied();
                failing = dependents
                    .find(|&it| next.failed[self.dependency[0]] && self.may_fail(&next, it));
            }
            (total, later) = (total + rate, later + rate * self.time_to_failure(&next));
        }
        (1.0 + later) / total
    }
}

#[test]
fn random_trees_agree_with_a_plain_interpreter() {
    let mut solved = 0;
    for seed in 0..120 {
        let tree = Tree::random(&mut Random::seed_from_u64(seed));
        let (mut study, gates) = (study(tree.text()), tree.gates.len());
        if study
            .places()
            .is_err_and(|it| it.message().contains("at once"))
        {
            continue;
        }
        let exact = tree.time_to_failure(&State {
            failed: vec![false; EVENTS + gates],
            memory: vec![0; gates],
        });
        study.options.reduce = [Reduce::Auto, Reduce::None][seed as usize % 2];
        let found = values(&ok(study.mtff(&[], &[])))[0];
        assert!(
            (found / exact - 1.0).abs() < 2e-6,
            "seed {seed}: {found}, not {exact}\n{}",
            tree.text()
        );
        solved += 1;
    }
    assert!(solved > 60, "{solved}");
}

#[test]
fn a_tree_as_people_type_it() {
    let clean =
        "toplevel \"T\";\n\"T\" csp \"A\" \"B-1\";\n\"A\" lambda=0.5;\n\"B-1\" lambda=0.25;";
    let typed = "\u{feff}/* pumps */\r\nB-1 lambda = .25 cov=1; // cold\r\nT CSP\r\n  A “B-1”;\r\nA lambda=5.0E-1;\r\ntoplevel T";
    for text in [clean, typed] {
        assert_values(study(text).mtff(&[], &[]), &[6.0, 1.0]);
    }
    let mut study = study("param x;\ntoplevel T;\nT or A B;\nA lambda=2*x;\nB prob=0.25;");
    study.set("x", 0.5);
    let a = 1.0 - (-1f64).exp();
    assert_values(
        study.transient(&[1.0], &["failed", "A", "importance"]),
        &[0.25 + 0.75 * a, a, 0.75, 1.0 - a],
    );
}

#[test]
fn repairs_and_inspections() {
    let pair = |rest: &str| {
        study(format!(
            "toplevel T;\nA lambda=1 repair=4 dorm=0;\nB lambda=1 repair=4 dorm=0;\n{rest}"
        ))
    };
    assert_values(pair("T and A B;").steady(&[]), &[0.04]);
    assert_values(
        pair("T and A B;\nR ru_f A B;").steady(&[]),
        &[0.125 / 1.625],
    );
    assert_values(pair("T pand A B;").steady(&[]), &[0.02]);
    assert_values(pair("T csp A B;").mtff(&[], &[]), &[6.0, 1.0]);
    let inspected = "toplevel A;\nA lambda=1 phases=2 interval=1;\n";
    assert_values(
        study(format!("{inspected}I 1insp3 A;")).mtff(&[], &[]),
        &[5.0, 1.0],
    );
    let survives = 1.5 * (-0.5f64).exp();
    assert_values(
        study(format!("{inspected}I insp0.5 A;")).mtff(&[], &[1.0]),
        &[
            (2.0 - 2.5 * (-0.5f64).exp()) / (1.0 - survives),
            1.0,
            1.0 - survives * survives,
        ],
    );
    assert_values(
        study("toplevel A;\nA shape=0.5 rate=3;").mtff(&[], &[]),
        &[6.0, 1.0],
    );
}

/// The unit finishes the repair that it has begun, and then takes the highest priority.
#[test]
fn a_repair_unit_with_priorities() {
    let tree = "toplevel T;\nT or A G;\nG and B C;\nR ru_p A B C;
        A lambda=1 repair=2 prio=3;\nB lambda=2 repair=3 prio=2;\nC lambda=3 repair=5 prio=1;";
    let net = "place idle = 1
        for i in 1..3 { place up[i] = 1, waits[i], served[i] }
        for i in 1..3 {
          timed fails[i]: up[i] -> waits[i] rate i
          immediate begins[i]: waits[i] + idle -> served[i] priority 4 - i
          timed ends[i]: served[i] -> up[i] + idle rate i + 1 + (i = 3)
        }";
    let exact = values(&ok(study(net).steady(&["up[1] = 0 | up[2] + up[3] = 0"])));
    assert_values(study(tree).steady(&[]), &exact);
    refused(&tree.replace("prio=3", "prio=2"), "same `prio`");
    refused(&tree.replace("prio=3", ""), "needs `prio=`");
}

/// The gate whose own input is repaired gives the spare back, also to a gate that waits for it.
#[test]
fn a_shared_spare_under_repair() {
    let tree = "toplevel T;\nT or G H;\nG wsp A S;\nH wsp B S;
        A lambda=1 repair=2 dorm=1;\nB lambda=3 repair=5 dorm=1;\nS lambda=0.7 dorm=0.5;";
    let net = "place free = 1
        for i in 1..2 { place up[i] = 1, waits[i], holds[i] }
        for i in 1..2 {
          timed fails[i]: up[i] -> waits[i] rate 2 * i - 1
          immediate claims[i]: waits[i] + free -> holds[i]
          timed mends[i]: waits[i] -> up[i] rate 3 * i - 1
          timed returns[i]: holds[i] -> up[i] + free rate 3 * i - 1
          timed loses[i]: holds[i] -> waits[i] rate 0.7
        }
        timed decays: free -> rate 0.35";
    let times = &[0.4, 3.0];
    let exact = values(&ok(study(net).transient(times, &["waits[1]", "waits[2]"])));
    assert_values(study(tree).transient(times, &["G", "H"]), &exact);
    let race = "`G` and `H` wait for it";
    refused(&tree.replace("lambda=0.7", "lambda=0.7 repair=1"), race);
    refused(&format!("{tree}\nK wsp C S;\nC lambda=1;"), race);
}

#[test]
fn a_bad_tree_gets_a_located_error() {
    for (gates, words) in [
        ("T and A G;\nG or T B;", "cycle"),
        ("T and A Bb;", "unknown element `Bb`"),
        ("T and A B;\nA lambda=2;", "declared twice"),
        ("T 2of3 A B;", "needs 3 inputs"),
        ("T wsp A B;", "needs `dorm=`"),
        ("T nand A B;", "unknown gate"),
        ("T and A C;\nC lambda=1 cov=0.9;", "`cov`"),
        ("T and A C;\nC lambda=0,5;", "0,5"),
        (
            "T pand A B;\nD fdep C A B;\nC lambda=1;",
            "order matters to `T`",
        ),
        ("T por A C;\nC lambda=1 repair=1;", "no agreed meaning"),
        ("T and A B\nC lambda=1;", "unknown element"),
    ] {
        let text = format!("toplevel T;\nA lambda=1;\nB lambda=1;\n{gates}");
        refused(&text, words);
        assert!(
            study(&text).places().unwrap_err().line().is_some(),
            "{text}"
        );
    }
    refused("\"A\" lambda=1;", "no top event");
}
