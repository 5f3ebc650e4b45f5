//! Runs that are stopped and resumed and, with the feature `mpi`, runs on several ranks.

#![cfg(unix)]

mod checkpoints;
#[cfg(feature = "mpi")]
mod ranks;
#[path = "../support/mod.rs"]
mod support;

use serde_json::Value;

use support::Scratch;

/// A walk in a cube with a well at either end of its diagonal, which neither half can see. The
/// weight of a marking is `exp(-v(a + b + c))`.
fn wells() -> String {
    let v = |step: i32| {
        let sum = format!("a + b + c + ({step})");
        format!("min(0.03 * ({sum} - 20)^2, 1 + 0.03 * ({sum} - 76)^2)")
    };
    let [up, down] = [1, -1].map(|step| format!("exp(({} - {}) / 2)", v(0), v(step)));
    let walk = |place| {
        format!(
            "place {place} capacity 32
            timed up_{place}: -> {place} rate {up}
            timed down_{place}: {place} -> rate {down}\n"
        )
    };
    ["a", "b", "c"].map(walk).concat() + "measure upper = a + b + c > 48\n"
}

fn upper_well() -> f64 {
    let potential = |s: f64| (0.03 * (s - 20.0).powi(2)).min(1.0 + 0.03 * (s - 76.0).powi(2));
    let sums = (0..33 * 33 * 33).map(|at| f64::from(at % 33 + at / 33 % 33 + at / (33 * 33)));
    let weight = |s: f64| (-potential(s)).exp();
    sums.clone().filter(|&s| s > 48.0).map(weight).sum::<f64>() / sums.map(weight).sum::<f64>()
}

/// Rare failures, and a crew that is sometimes away.
const CREW: &str = "place away capacity 1
    timed leave: -> away rate 1e-3
    timed back: away -> rate 0.1
    for i in 1..2 {
      place down[i] capacity 200
      timed fail[i]: -> down[i] rate (200 - down[i]) * 1e-3
      timed mend[i]: down[i] -> rate down[i] when away = 0
    }
    measure broken = down[1] + down[2]";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("wells.spn", &wells());
    scratch.write("crew.spn", CREW);
    scratch
}

fn points(output: &str) -> Vec<Value> {
    let lines = output.lines();
    lines.map(|it| serde_json::from_str(it).unwrap()).collect()
}

/// Those of every point, with their derivatives.
fn values(output: &str) -> Vec<f64> {
    let mut values = Vec::new();
    for point in points(output) {
        for result in point["results"].as_array().unwrap() {
            values.push(result["value"].as_f64().unwrap());
            let derivatives = result["sensitivity"].as_object().into_iter().flatten();
            values.extend(derivatives.map(|(_, it)| it.as_f64().unwrap()));
        }
    }
    values
}

/// Each is within the default tolerance of the truth.
#[track_caller]
fn assert_same_values(found: &str, expected: &str, what: &str) {
    let (found, expected) = (values(found), values(expected));
    assert!(
        !expected.is_empty() && found.len() == expected.len(),
        "{what}"
    );
    for (found, expected) in found.iter().zip(expected) {
        let is_close = (found - expected).abs() <= 2e-6 * expected.abs();
        assert!(is_close, "{what}: {found} for {expected}");
    }
}

/// The output of the run that ends, after others that `line` has stopped ever later, and how many
/// of all took up a solve in the middle. `line` is given the seconds, and the number of the run.
fn resume_until_done(
    scratch: &Scratch,
    stopped: &[i32],
    line: impl Fn(f64, usize) -> String,
) -> (String, usize) {
    let (mut seconds, mut resumed) = (0.02, 0);
    for number in 0.. {
        let line = line(seconds, number);
        let run = scratch.run(&line);
        resumed += usize::from(run.stderr.contains("going on with a solve"));
        if run.status == Some(0) {
            return (run.stdout, resumed);
        }
        let is_stopped = run.status.is_none_or(|status| stopped.contains(&status));
        assert!(is_stopped, "{line}: {:?}\n{}", run.status, run.stderr);
        seconds *= 1.25;
    }
    unreachable!("some run has time enough")
}
