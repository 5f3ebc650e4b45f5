//! Models and questions that are large in one dimension: places, transitions, classes, times or
//! parameters.

use kronmark::Value;

use crate::{assert_values, is_close, study};

const COUNT: u32 = 3000;

fn mean_stay(at: u32) -> f64 {
    f64::from(1 + at % 3).recip()
}

#[test]
fn a_ring_of_many_places() {
    let text = format!(
        "place p[1] = 1
        for i in 2..{COUNT} {{ place p[i] }}
        for i in 1..{COUNT} {{ timed t[i]: p[i] -> p[i % {COUNT} + 1] rate 1 + i % 3 }}"
    );
    let round: f64 = (1..=COUNT).map(mean_stay).sum();
    let exact = [mean_stay(1), mean_stay(COUNT), 1.0].map(|it| it / round);
    let measures = ["p[1]", &format!("p[{COUNT}]"), "throughput(t[77])"];
    assert_values(study(&text).steady(&measures), &exact);
}

#[test]
fn a_transition_for_each_state() {
    let text = format!(
        "place s
        for i in 1..{COUNT} {{ timed t[i]: -> s rate 1 + i % 3 when s = i - 1 }}"
    );
    let exact = [(1..=COUNT).map(mean_stay).sum(), 1.0];
    assert_values(study(&text).mtff(&[&format!("s = {COUNT}")], &[]), &exact);
}

#[test]
fn many_closed_classes() {
    let text = "place ready = 1, s, a, b
        for i in 1..500 { timed t[i]: ready -> i*s + a rate 1 }
        timed ab: a -> b rate 1
        timed ba: b -> a rate 2";
    assert_values(study(text).steady(&["s * a"]), &[250.5 * 2.0 / 3.0]);
}

#[test]
fn many_times() {
    let text = "place up = 1, down
        timed breaks: up -> down rate 0.001
        timed mends: down -> up rate 0.5";
    let times = Vec::from_iter((1..=COUNT).map(|it| f64::from(it * it) / 100.0));
    let exact = times.iter().flat_map(|time| {
        let (settled, share) = (-(-0.501 * time).exp_m1(), 0.001 / 0.501);
        [share * settled, share * (time - settled / 0.501)]
    });
    let answer = study(text).transient(&times, &["down", "accumulated(down)"]);
    assert_values(answer, &Vec::from_iter(exact));
}

#[test]
fn many_parameters() {
    let stage = |at: u32| {
        let rate = mean_stay(at).recip();
        format!("param r{at} = {rate:.1}\ntimed t{at}: -> s rate r{at} when s = {at}\n")
    };
    let mut study = study(&format!(
        "place s\n{}",
        String::from_iter((0..300).map(stage))
    ));
    study.options.sensitivity = true;
    let answer = study.mtff(&["s = 300"], &[]).unwrap();
    let slopes = &answer.results[0].sensitivity;
    assert_eq!(slopes.len(), 300);
    for (name, slope) in slopes {
        let exact = -mean_stay(name[1..].parse().unwrap()).powi(2);
        assert!(is_close(*slope, exact, 1e-6), "{name}: {slope}");
    }
}

/// Its backward closures take long enough to be tried under the mirrored order.
#[test]
fn many_tokens_can_always_return() {
    let mut study = study(include_str!("../../models/kanban.spn"));
    study.set("N", 40.0);
    let answer = study.check(&["AG EF initial"]).unwrap();
    assert_eq!(answer.results[0].value, Value::Truth(true));
}
