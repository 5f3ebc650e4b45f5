//! Derivatives that are far smaller than their values, that are 0, and that do not exist.

use kronmark::{Answer, Outcome, Result, Study};

use crate::cancelling::Units;
use crate::{is_close, study};

fn differentiating(mut study: Study) -> Study {
    study.options.sensitivity = true;
    study
}

/// Each derivative of the last results is within the tolerance of itself. One whose error is not
/// known to be that small has an interval that holds it.
#[track_caller]
fn assert_slopes(answer: Result<Answer>, want: &[[f64; 2]]) {
    let answer = answer.unwrap();
    let last = &answer.results[answer.results.len() - want.len()..];
    for (outcome, want) in last.iter().zip(want) {
        assert_eq!(outcome.sensitivity.len(), 2);
        for ((by, got), &want) in outcome.sensitivity.iter().zip(want) {
            let mut intervals = outcome
                .sensitivity_intervals
                .iter()
                .filter(|it| it.0 == *by);
            let holds = intervals.all(|(_, (low, high))| (*low..=*high).contains(&want));
            assert!(
                is_close(*got, want, 1e-6) && holds,
                "{outcome:?}, not {want} by {by}, at {:?}",
                answer.parameters
            );
        }
    }
}

/// Those of the chance that one unit is down, by `fail` and by `mend`.
fn slopes_of_down(units: &Units, time: f64) -> [f64; 2] {
    let Units { fail, mend, .. } = *units;
    let pace = fail + mend;
    let (rise, by_pace) = (
        -(-pace * time).exp_m1(),
        fail / pace * time * (-pace * time).exp(),
    );
    [mend, -fail].map(|part| part / (pace * pace) * rise + by_pace)
}

#[test]
fn a_value_near_a_level_has_its_derivatives() {
    for units in (0..16).map(Units::random) {
        let count = f64::from(units.count);
        let measures = ["first", "100 * mean(up[2])", "working", "up[1] + up[2] > 0"];
        let want = |time| {
            let factors = [-1.0, -100.0, -count, -2.0 * units.down(time)];
            factors.map(|factor| slopes_of_down(&units, time).map(|slope| factor * slope))
        };
        let mut study = differentiating(units.study());
        assert_slopes(study.steady(&measures), &want(1e4));
        assert_slopes(study.transient(&[3.0], &measures), &want(3.0));
        assert_slopes(study.check(&["S=? [first]"]), &want(1e4)[..1]);
        assert_slopes(study.check(&["P=? [F=3 first]"]), &want(3.0)[..1]);
    }
}

#[test]
fn a_failure_that_is_all_but_certain_has_its_derivatives() {
    for Units { fail, mend, .. } in (0..8).map(Units::random) {
        // Over time, a relative effect under 1e-12 cannot be told from 0.
        let fail = fail.powf(0.7);
        let mut race = differentiating(study(&format!(
            "param slow = {fail:e}, fast = {mend}
            place a = 1, b = 1\ntimed x: a -> rate slow\ntimed y: b -> rate fast"
        )));
        let (pace, modes) = (fail + mend, ["a = 0", "b = 0"]);
        let time = 30.0 / mend;
        let by_mode = [-mend, fail].map(|part| part / (pace * pace));
        let by_time = [time * (-pace * time).exp(); 2];
        assert_slopes(race.mtff(&modes, &[time]), &[by_mode, by_time]);
    }
}

#[test]
fn an_availability_with_a_fixed_repair_time_has_its_derivatives() {
    for Units { fail, mend, .. } in (0..8).map(Units::random) {
        let mut unit = differentiating(study(&format!(
            "param fail = {fail:e}, repair = {mend}
            place up = 1, down\ntimed x: up -> down rate fail\ntimed y: down -> up delay repair"
        )));
        let cycle = 1.0 + fail * mend;
        assert_slopes(
            unit.steady(&["up"]),
            &[[-mend, -fail].map(|it| it / (cycle * cycle))],
        );
    }
}

#[test]
fn a_derivative_that_cancels_has_an_interval_that_holds_it() {
    let assert_zero = |outcome: &Outcome| {
        let (_, (low, high)) = outcome.sensitivity_intervals[0];
        assert_eq!(outcome.sensitivity[0].1, 0.0, "{outcome:?}");
        assert!(low < 0.0 && 0.0 < high && high < 1e-8, "{outcome:?}");
    };
    for seed in 0..12 {
        let Units { count, mend, .. } = Units::random(seed);
        // The queue does not feel the switch, and the pace moves the switch both ways alike.
        let mut net = differentiating(study(&format!(
            "param pace = {mend}\nplace on = 1, off, queue capacity {count}
            timed stop: on -> off rate pace\ntimed start: off -> on rate pace * 3
            timed arrive: -> queue rate 1\ntimed serve: queue -> rate 1.3"
        )));
        if seed % 2 == 1 {
            net.options.storage = kronmark::Storage::BlockKronecker;
        }
        let long_run = net.steady(&["queue", "on * queue", "mean(on) / mean(queue)"]);
        long_run.unwrap().results.iter().for_each(assert_zero);
        assert_zero(&net.transient(&[2.0], &["queue"]).unwrap().results[0]);
    }
}

#[test]
fn a_reward_that_is_zero_has_its_derivative_over_time() {
    let text = "param price = 0\nplace a = 1\ntimed x: a -> rate 1";
    let answer = differentiating(study(text)).transient(&[2.0], &["price * a"]);
    let slope = answer.unwrap().results[0].sensitivity[0].1;
    assert!(is_close(slope, (-2f64).exp(), 1e-6), "{slope}");
}

#[test]
fn a_parameter_that_moves_a_value_in_steps_is_left_out_with_a_note() {
    let text = "param arrive = 1, knee = 2, crew = 2, level = 3
        place queue capacity 5
        timed come: -> queue rate queue < knee ? arrive : arrive / 2
        timed go: queue -> rate min(queue, crew)";
    let mut net = differentiating(study(text));
    let answers = [
        net.steady(&["queue >= level"]),
        net.transient(&[1.0], &["floor(queue / level)"]),
        net.mtff(&["queue >= level"], &[]),
        net.check(&["P=? [F<=1 queue >= level]"]),
    ];
    for answer in answers.map(Result::unwrap) {
        let by = answer.results[0].sensitivity.iter().map(|it| it.0.as_str());
        assert_eq!(Vec::from_iter(by), ["arrive"]);
        for name in ["`knee`", "`crew`", "`level`"] {
            assert!(
                answer.notes.iter().any(|note| note.contains(name)),
                "{answer:?}"
            );
        }
    }
    // Between two whole numbers, the crew is at no corner.
    net.set("crew", 2.5);
    let answer = net.steady(&["queue"]).unwrap();
    assert!(
        answer.results[0]
            .sensitivity
            .iter()
            .any(|(by, slope)| by == "crew" && *slope < 0.0)
    );
}
