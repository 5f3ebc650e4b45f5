//! A study stays usable, and keeps its diagram, whatever goes wrong with one question.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use kronmark::{Answer, ErrorKind, Exploration, Solver, Source, Study, Value, Watch};

use crate::{assert_value, mean_length, queue};

fn has_explored(answer: &Answer) -> bool {
    !answer.timings.explore.is_zero()
}

#[test]
fn a_mistyped_parameter_fails_one_question() {
    let mut study = queue();
    assert!(has_explored(&study.steady(&[]).unwrap()));
    study.set("arive", 2.0);
    study.set("srve", 2.0);
    study.set("serve", 4.0);
    let error = study.steady(&[]).unwrap_err();
    assert_eq!(error.message(), "unknown parameter `arive`");

    let answer = study.steady(&[]).unwrap();
    assert_value(&answer, "length", mean_length(2, 0.25));
    assert!(!has_explored(&answer));
}

#[test]
fn a_rejected_value_keeps_the_diagram() {
    let mut study = queue();
    study.steady(&[]).unwrap();
    for (parameter, value) in [("arrive", -1.0), ("K", -1.0), ("serve", f64::NAN)] {
        study.set(parameter, value);
        assert_eq!(study.steady(&[]).unwrap_err().kind(), ErrorKind::Input);
        study.unset(parameter);
        let answer = study.steady(&[]).unwrap();
        assert_value(&answer, "length", mean_length(2, 0.5));
        assert!(!has_explored(&answer), "after {parameter} = {value}");
    }
}

#[test]
fn changed_options_take_effect() {
    let mut study = queue();
    study.steady(&[]).unwrap();
    study.options.solver = Solver::Jacobi;
    assert_eq!(
        study.steady(&[]).unwrap().method.unwrap().solver,
        Solver::Jacobi
    );
    study.options.exploration = Exploration::Explicit;
    assert!(has_explored(&study.steady(&[]).unwrap()));
    study.options.threads = Some(0);
    assert_eq!(study.steady(&[]).unwrap_err().kind(), ErrorKind::Usage);
    study.options.threads = Some(3);
    assert_value(&study.steady(&[]).unwrap(), "length", mean_length(2, 0.5));
}

#[test]
fn cancelling_ends_the_running_question_only() {
    let mut study = Study::new(Source::open("kanban").unwrap());
    study.set("N", 2.0);
    study.options.solver = Solver::GaussSeidel;
    let watch = Watch::default();
    let (canceller, has_cancelled) = (watch.clone(), Arc::new(AtomicBool::new(false)));
    study.options.watch = watch.on_progress(move |progress| {
        if progress.phase == "solving" && !has_cancelled.swap(true, Ordering::Relaxed) {
            canceller.cancel();
        }
    });
    assert_eq!(
        study.steady(&[]).unwrap_err().kind(),
        ErrorKind::Interrupted
    );
    assert_eq!(study.states().unwrap().answer.state_count(), Some(4600));
    study.steady(&[]).unwrap();
}

#[test]
fn a_time_limit_is_for_one_question() {
    let mut study = queue();
    study.steady(&[]).unwrap();
    study.options.watch = Watch::default().timeout(Duration::from_nanos(1));
    assert_eq!(
        study.check(&["AG queue <= K"]).unwrap_err().kind(),
        ErrorKind::Limit
    );
    study.options.watch = Watch::default();
    assert_eq!(study.states().unwrap().deadlock_count(), Some(0));
}

#[test]
fn a_caller_needs_no_large_stack() {
    let nested = format!("{}queue{}", "(1 * ".repeat(90), ")".repeat(90));
    let ask = move || {
        let answer = queue().steady(&[&format!("deep: {nested}")]).unwrap();
        assert_value(&answer, "deep", mean_length(2, 0.5));
    };
    let small = thread::Builder::new().stack_size(96 << 10);
    small.spawn(ask).unwrap().join().unwrap();
}

#[test]
fn studies_may_run_on_the_callers_own_pool() {
    use rayon::prelude::*;
    (1..=8).into_par_iter().for_each(|room| {
        let mut study = queue();
        study.set("K", room.into());
        assert_value(
            &study.steady(&[]).unwrap(),
            "length",
            mean_length(room, 0.5),
        );
    });
}

#[test]
fn the_sets_of_old_questions_are_let_go_now_and_then() {
    const QUESTIONS: usize = 200;
    let text = "place a = 12, b, c\ntimed x: a -> b rate 1\ntimed y: b -> c rate 1\ntimed z: c -> a rate 1";
    let mut study = Study::new(Source::from_text("ring", text).unwrap());
    let mut explorations = 0;
    for weight in 0..QUESTIONS {
        let property = format!("EF (a * {weight} + b * b) % 31 >= c");
        let answer = study.check(&[&property]).unwrap();
        assert_eq!(answer.results[0].value, Value::Truth(true));
        explorations += usize::from(has_explored(&answer));
    }
    assert!(
        (2..=QUESTIONS / 50).contains(&explorations),
        "{explorations}"
    );
}

#[test]
fn a_worker_of_the_caller_starts_no_question_on_top_of_another() {
    use rayon::prelude::*;
    thread_local!(static IS_ASKING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    (0..2000).into_par_iter().with_max_len(1).for_each(|_| {
        assert!(!IS_ASKING.replace(true));
        assert_eq!(queue().places().unwrap(), ["free", "queue"]);
        IS_ASKING.set(false);
    });
}
