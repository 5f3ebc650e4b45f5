//! `--checkpoint` on one process.

use std::fs;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::Scratch;
use crate::{assert_same_values, points, resume_until_done, scratch, upper_well, values};

const TIME_LIMIT: i32 = 4;

/// Stops `question` again and again, and returns what it gives in the end and without a break.
fn with_breaks(question: &str) -> [String; 2] {
    let scratch = scratch();
    let line = format!("kronmark {question} --json --threads 1 --reduce none");
    let (resumed, times) = resume_until_done(&scratch, &[TIME_LIMIT], |seconds, _| {
        format!("{line} --checkpoint saved --timeout {seconds}")
    });
    let unbroken = scratch.output(&line);
    assert!(times > 0, "{question} was never stopped in a solve");
    assert_same_values(&resumed, &unbroken, question);
    [resumed, unbroken]
}

fn iterations(output: &str) -> f64 {
    let of_point = |point: &serde_json::Value| point["method"]["iterations"].as_f64().unwrap();
    points(output).iter().map(of_point).sum()
}

#[test]
fn the_long_run_goes_on_where_it_was_stopped() {
    let [resumed, unbroken] = with_breaks("steady kanban -p N=4");
    assert!(iterations(&resumed) <= 1.2 * iterations(&unbroken));
}

#[test]
fn a_hidden_slow_mode_is_still_found() {
    let [resumed, _] = with_breaks("steady wells.spn");
    assert!((values(&resumed)[0] / upper_well() - 1.0).abs() <= 1e-6);
}

#[test]
fn a_filling_from_the_initial_marking_is_resumed() {
    let [resumed, unbroken] = with_breaks("steady crew.spn --storage block-kronecker");
    assert_eq!(points(&resumed)[0]["method"]["solver"], "gauss-seidel");
    assert!(iterations(&resumed) <= 2.0 * iterations(&unbroken));
}

#[test]
fn a_sweep_of_times_to_failure_is_resumed() {
    with_breaks("mtff kanban -p N=3 -p arrival=0.8,1 --failure 'done[4] = 3' --time 40");
}

#[test]
fn derivatives_are_resumed() {
    with_breaks("steady kanban -p N=3 -m output --sensitivity");
}

#[test]
fn a_series_over_time_gives_the_very_same_digits() {
    for question in [
        "transient kanban -p N=4 --time 5,20 -m output -m 'accumulated(card[1])'",
        "transient kanban -p N=4 --time 5,20 -m output --solver uniformization",
        "transient kanban -p N=3 --time 50,400 --solver faber",
    ] {
        let [resumed, unbroken] = with_breaks(question);
        assert_eq!(values(&resumed), values(&unbroken));
        assert_eq!(iterations(&resumed), iterations(&unbroken));
    }
}

#[test]
fn the_implicit_methods_are_resumed() {
    with_breaks("transient kanban -p N=2 --time 30,3000 --solver krylov --storage block-kronecker");
    with_breaks("transient kanban -p N=1 --time 3,30 --solver tr-bdf2");
}

#[test]
fn a_run_that_is_killed_at_random_moments_gives_the_same_values() {
    let (scratch, line) = (
        scratch(),
        "kronmark steady kanban -p N=4 -p arrival=0.7,1 --json",
    );
    let (resumed, _) = resume_until_done(&scratch, &[130, 137, 143], |seconds, number| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(number as u64);
        let (delay, signal) = (
            random.random_range(0.0..seconds),
            ["KILL", "TERM", "INT"][number % 3],
        );
        let timeout = format!(
            "timeout --foreground --preserve-status -s {signal} {:.3}",
            delay + 0.001
        );
        format!("{timeout} {line} --checkpoint saved")
    });
    assert_same_values(&resumed, &scratch.output(line), line);
}

#[test]
fn a_finished_run_gives_its_results_and_its_failures_again() {
    let scratch = scratch();
    let line =
        "kronmark steady kanban -p N=1,3 -m output -m nowhere --max-iterations 9 --bounds --csv";
    let plain = scratch.run(line);
    assert!(plain.stderr.contains("ran out of iterations"));
    for _ in 0..2 {
        let run = scratch.run(&format!("{line} --checkpoint saved"));
        assert_eq!((run.status, &run.stdout), (plain.status, &plain.stdout));
        assert!(run.stderr.ends_with(&plain.stderr), "{}", run.stderr);
    }
}

#[test]
fn another_budget_keeps_the_finished_solves() {
    let (scratch, line) = (
        scratch(),
        "kronmark steady kanban -p N=1,4 -m output --solver power --json",
    );
    let short = scratch.run(&format!("{line} --checkpoint saved --max-iterations 900"));
    assert_eq!(short.status, Some(3), "{}", short.stderr);
    let longer = scratch.run(&format!(
        "{line} --checkpoint saved --max-iterations 900000"
    ));
    assert!(
        longer.stderr.contains("holds 1 finished"),
        "{}",
        longer.stderr
    );
    assert_same_values(&longer.stdout, &scratch.output(line), line);
    scratch.output(&format!("{line} --checkpoint saved"));
}

#[test]
fn a_failure_is_not_given_again_under_another_budget() {
    let (scratch, line) = (
        scratch(),
        "kronmark steady kanban -p N=2,1 --solver power --json",
    );
    let short = scratch.run(&format!("{line} --checkpoint saved --max-iterations 900"));
    assert_eq!(short.status, Some(3), "{}", short.stderr);
    let longer = scratch.output(&format!("{line} --checkpoint saved"));
    assert_same_values(&longer, &scratch.output(line), line);
}

#[track_caller]
fn assert_refused(scratch: &Scratch, question: &str, reason: &str) {
    let before = fs::read(scratch.path("saved")).unwrap();
    let run = scratch.run(&format!("kronmark {question} --checkpoint saved"));
    assert_eq!(
        (run.status, run.stdout.as_str()),
        (Some(1), ""),
        "{question}"
    );
    assert!(
        run.stderr.contains("saved") && run.stderr.contains(reason),
        "{}",
        run.stderr
    );
    assert_eq!(fs::read(scratch.path("saved")).unwrap(), before);
}

#[test]
fn the_file_of_another_command_is_refused_by_name_and_kept() {
    let scratch = scratch();
    scratch.output("kronmark steady kanban -p N=1 --checkpoint saved");
    for (question, reason) in [
        ("steady tmr -p N=1", "another model"),
        ("steady kanban -p N=1 -m output", "another question"),
        ("transient kanban -p N=1 --time 1", "another question"),
        ("steady kanban -p N=2", "another choice of parameters"),
        ("steady kanban -p N=1 --tolerance 1e-9", "another tolerance"),
        (
            "steady kanban -p N=1 --solver power",
            "another choice of methods",
        ),
    ] {
        assert_refused(&scratch, question, reason);
    }
    scratch
        .output("kronmark steady kanban -p N=1 --checkpoint saved --csv --threads 1 --memory 1G");
    scratch.write("saved", "place precious\n");
    assert_refused(&scratch, "steady kanban", "some other kind of file");
    scratch.write("saved", "kronmark checkpoint 2\nfrom the future");
    assert_refused(&scratch, "steady kanban", "has format 2");
}

/// A sweep that was stopped at its second point, in format 1.
const FORMAT_1: &[u8] = include_bytes!("format-1.checkpoint");
const QUEUE: &str = "param arrival = 1
place queue capacity 60
timed arrive: -> queue rate arrival
timed serve: queue -> rate 1
measure idle = queue = 0\n";
const ITS_QUESTION: &str = "steady queue.spn -p arrival=0.5,0.95 --solver power --json";

fn with_format_1() -> Scratch {
    let scratch = scratch();
    scratch.write("queue.spn", QUEUE);
    fs::write(scratch.path("saved"), FORMAT_1).unwrap();
    scratch
}

#[test]
fn a_file_of_format_1_is_resumed() {
    let run = with_format_1().run(&format!("kronmark {ITS_QUESTION} --checkpoint saved"));
    assert!(
        run.stderr.contains("holds 1 finished") && run.stderr.contains("going on with a solve")
    );
    let idle = [0.5f64, 0.95].map(|load| (1.0 - load) / (1.0 - load.powi(61)));
    assert_eq!(values(&run.stdout).len(), idle.len());
    for (found, exact) in values(&run.stdout).iter().zip(idle) {
        assert!((found / exact - 1.0).abs() <= 1e-6);
    }
}

#[test]
fn a_file_that_is_cut_or_damaged_is_refused_and_kept() {
    let (scratch, mut random) = (with_format_1(), Xoshiro256PlusPlus::seed_from_u64(1));
    let places = (0..24).chain((0..24).map(|_| random.random_range(24..FORMAT_1.len())));
    for at in places.chain([FORMAT_1.len() - 2]) {
        let mut damaged = FORMAT_1.to_vec();
        damaged[at] ^= 1 << (at % 8);
        for bytes in [&damaged[..], &FORMAT_1[..=at]] {
            fs::write(scratch.path("saved"), bytes).unwrap();
            assert_refused(&scratch, ITS_QUESTION, "left as it is");
        }
    }
}

#[test]
fn a_file_of_another_layout_is_refused_and_kept() {
    let scratch = with_format_1();
    let mut body = FORMAT_1[..FORMAT_1.len() - 8].to_vec();
    let layout = body.windows(6).position(|it| it == b"layout").unwrap();
    body[layout + 10] ^= 1;
    body.extend(xxhash_rust::xxh3::xxh3_64(&body).to_ne_bytes());
    fs::write(scratch.path("saved"), &body).unwrap();
    let run = scratch.run(&format!("kronmark {ITS_QUESTION} --checkpoint saved"));
    assert_eq!((run.status, points(&run.stdout).len()), (Some(1), 1));
    assert!(run.stderr.contains("another layout"), "{}", run.stderr);
    assert_eq!(fs::read(scratch.path("saved")).unwrap(), body);
}

#[test]
fn a_full_disk_leaves_the_last_save_and_the_run_goes_on() {
    let (scratch, line) = (
        scratch(),
        "kronmark steady kanban -p N=4 --json --threads 1",
    );
    // No file can grow past 64 KiB, which a vector does.
    let limited = format!("trap '' XFSZ; ulimit -f 64; {line} --checkpoint saved");
    let (output, _) = resume_until_done(&scratch, &[TIME_LIMIT], |seconds, _| {
        format!("{limited} --timeout {} 2>> messages", 4.0 * seconds)
    });
    assert!(scratch.output("cat messages").contains("cannot save to"));
    assert_eq!(scratch.output("ls saved*"), "saved\n");
    assert_eq!(values(&output), values(&scratch.output(line)));
}
