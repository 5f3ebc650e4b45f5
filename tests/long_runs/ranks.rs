//! The command under a real `mpirun`, on this host alone.

use std::fmt::Write;
use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::Scratch;
use crate::{assert_same_values, points, resume_until_done, scratch, upper_well, values};

/// Open MPI, through shared memory and loopback only, and without messages of its own.
const MPIRUN: &str = "mpirun --quiet --allow-run-as-root --oversubscribe --bind-to none \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

fn on(ranks: usize, arguments: &str) -> String {
    format!("{MPIRUN} -n {ranks} kronmark {arguments} --reduce none")
}

#[track_caller]
fn assert_spread(scratch: &Scratch, ranks: usize, question: &str) {
    let arguments = format!("{question} --json");
    let spread = scratch.output(&on(ranks, &arguments));
    assert!(!spread.contains("cannot be spread"), "{spread}");
    let alone = scratch.output(&format!("kronmark {arguments}"));
    assert_same_values(&spread, &alone, &format!("{question} on {ranks}"));
}

/// Rings of places, of which each sometimes moves together with the next, and one has a choice.
fn random_net(seed: u64) -> String {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (rings, mut text) = (random.random_range(2..=4), String::new());
    for ring in 0..rings {
        let tokens = random.random_range(1..=4);
        writeln!(text, "place a{ring} = {tokens}, b{ring}, c{ring}").unwrap();
    }
    for ring in 0..rings {
        let next = (ring + 1) % rings;
        let arcs = [
            format!("a{ring} -> b{ring}"),
            format!("b{ring} -> c{ring}"),
            format!("c{ring} -> a{ring}"),
            format!("b{ring} + a{next} -> c{ring} + b{next}"),
        ];
        for (number, arcs) in arcs.iter().enumerate() {
            let rate = random.random_range(0.2..3.0);
            match (ring, number, seed % 2) {
                (0, 2, 1) => writeln!(text, "immediate t: {arcs}\nimmediate back: c0 -> b0"),
                _ => writeln!(
                    text,
                    "timed t{ring}_{number}: {arcs} rate {rate} * (1 + a{next})"
                ),
            }
            .unwrap();
        }
    }
    text + "measure first = b0\nmeasure both = a0 * c1\n"
}

#[test]
fn seeded_nets_give_the_values_of_elimination() {
    let scratch = scratch();
    let questions = [
        "steady net.spn",
        "mtff net.spn --failure 'a0 + a1 + b1 = 0' --time 2",
        "transient net.spn --time 0.5,4 -m both -m 'accumulated(b0)'",
    ];
    for seed in 0..12 {
        scratch.write("net.spn", &random_net(seed));
        let (ranks, question) = (1 + seed as usize % 4, questions[seed as usize % 3]);
        let spread = scratch.output(&on(
            ranks,
            &format!("{question} --json --storage block-kronecker"),
        ));
        assert!(!spread.contains("cannot be spread"), "{spread}");
        let stored = scratch.output(&format!("kronmark {question} --json --storage sparse"));
        assert_same_values(&spread, &stored, &format!("seed {seed}"));
    }
}

#[test]
fn chains_of_many_panels_give_the_values_of_one_process() {
    let scratch = scratch();
    assert_spread(&scratch, 2, "steady kanban -p N=4 -p arrival=0.5,1");
    assert_spread(
        &scratch,
        3,
        "mtff kanban -p N=3 --failure 'done[4] = 3' --storage block-kronecker",
    );
    assert_spread(&scratch, 4, "transient kanban -p N=4 --time 3,10");
    assert_spread(
        &scratch,
        2,
        "transient kanban -p N=3 --time 300 --solver faber --storage block-kronecker",
    );
}

#[test]
fn every_iterative_solver_is_spread() {
    let scratch = scratch();
    for solver in [
        "power",
        "jacobi",
        "gauss-seidel",
        "group-jacobi",
        "group-gauss-seidel",
        "bicgstab",
    ] {
        let question = format!("steady kanban -p N=2 --storage block-kronecker --solver {solver}");
        assert_spread(&scratch, 2, &question);
    }
}

#[test]
fn there_may_be_more_ranks_than_rows() {
    let scratch = scratch();
    scratch.write(
        "two.spn",
        "place up = 1, down\ntimed f: up -> down rate 1\ntimed m: down -> up rate 3\n",
    );
    let exact = [
        ("steady", 0.75),
        ("transient --time 1", 0.75 + 0.25 * (-4f64).exp()),
    ];
    for (question, exact) in exact {
        let line = on(
            4,
            &format!("{question} two.spn -m up --storage block-kronecker --json"),
        );
        assert!((values(&scratch.output(&line))[0] / exact - 1.0).abs() <= 1e-6);
    }
}

#[test]
fn a_hidden_slow_mode_is_seen_and_then_solved_whole() {
    let scratch = scratch();
    let question = "steady wells.spn --storage block-kronecker --json";
    let output = scratch.output(&on(3, question));
    assert!((values(&output)[0] / upper_well() - 1.0).abs() <= 1e-6);
    assert!(output.contains("multilevel aggregation cannot be spread"));
}

#[test]
fn only_the_first_rank_writes() {
    let scratch = scratch();
    let arguments = "steady kanban -p N=1 --top 2 --distribution all.csv --json";
    assert_eq!(points(&scratch.output(&on(3, arguments))).len(), 1);
    assert_eq!(scratch.output("wc -l < all.csv").trim(), "161");
    assert_eq!(scratch.output(&on(2, "--version")).lines().count(), 1);
}

#[test]
fn a_failure_is_told_once_and_ends_every_rank() {
    let scratch = scratch();
    scratch.output("mkdir here there; cp wells.spn here; kronmark example tmr > there/other.spn; cp wells.spn here/other.spn");
    let apart = |arguments| {
        format!(
            "{MPIRUN} -n 1 -wdir here kronmark {arguments} : -n 1 -wdir there kronmark {arguments}"
        )
    };
    let cases = [
        (1, on(3, "steady kanban -m nowhere"), "nowhere"),
        (1, apart("steady wells.spn"), "on rank 1"),
        (
            1,
            apart("steady other.spn"),
            "no longer doing the same work",
        ),
        (
            1,
            on(2, "steady kanban --plot nowhere/plot.svg"),
            "cannot write",
        ),
        (
            2,
            on(2, "steady kanban --solver lu"),
            "`lu` cannot be spread",
        ),
        (
            2,
            on(2, "steady kanban --storage sparse"),
            "`sparse` storage cannot be spread",
        ),
        (2, on(2, "steady -"), "standard input"),
        (2, on(2, "steady kanban --no-such-flag"), "--no-such-flag"),
        (
            3,
            on(2, "steady kanban -p N=4 --max-iterations 5"),
            "ran out of iterations",
        ),
        (
            4,
            on(4, "steady kanban -p N=7 --memory 400M"),
            "100.0 MiB is allowed",
        ),
        (
            4,
            on(2, "steady kanban -p N=4 -p arrival=1:1:9999 --timeout 1"),
            "time limit",
        ),
    ];
    for (status, line, words) in cases {
        let run = scratch.run(&line);
        assert_eq!(run.status, Some(status), "{line}\n{}", run.stderr);
        assert_eq!(
            run.stderr.matches("error:").count(),
            1,
            "{line}\n{}",
            run.stderr
        );
        assert!(run.stderr.contains(words), "{line}\n{}", run.stderr);
    }
}

#[test]
fn a_signal_to_one_rank_ends_them_all() {
    for (signal, status, messages) in [("TERM", 143, 1), ("KILL", 137, 0)] {
        let scratch = scratch();
        let sweep = "steady kanban -p N=3 -p arrival=1:1:99999 --storage block-kronecker --json";
        let script = format!(
            "echo $$ > rank$OMPI_COMM_WORLD_RANK; exec kronmark {sweep} --checkpoint saved"
        );
        let mut command = scratch.command(&format!("{MPIRUN} -n 3 bash -c '{script}' 2> messages"));
        let mut job = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(job.stdout.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        scratch.output(&format!("kill -{signal} $(cat rank1)"));
        output.read_to_end(&mut Vec::new()).unwrap();
        assert_eq!(job.wait().unwrap().code(), Some(status));
        assert!(scratch.output("cat messages").matches("error:").count() <= 1);
        assert!(
            scratch
                .output("cat messages")
                .matches("interrupted")
                .count()
                >= messages
        );
    }
}

#[test]
fn a_run_is_resumed_on_other_numbers_of_ranks() {
    for question in ["steady kanban -p N=5", "transient kanban -p N=5 --time 20"] {
        let scratch = scratch();
        let (resumed, times) = resume_until_done(&scratch, &[4], |seconds, number| {
            let arguments = format!(
                "{question} --json --checkpoint saved --timeout {}",
                8.0 * seconds
            );
            on([2, 2, 3, 1, 4][number % 5], &arguments)
        });
        assert!(times > 0, "{question} was never stopped in a solve");
        assert_same_values(
            &resumed,
            &scratch.output(&format!("kronmark {question} --json")),
            question,
        );
    }
}

#[test]
fn processes_that_are_told_to_run_alone_each_do_their_own_job() {
    let scratch = scratch();
    let own = "kronmark states kanban -p N=$((OMPI_COMM_WORLD_RANK + 1)) --json > of$OMPI_COMM_WORLD_RANK";
    scratch.output(&format!("KRONMARK_ALONE=1 {MPIRUN} -n 2 bash -c '{own}'"));
    let counts = points(&scratch.output("cat of0 of1"));
    assert_eq!(
        [&counts[0]["states"], &counts[1]["states"]],
        ["160", "4600"]
    );
}

#[test]
fn a_rank_that_is_refused_memory_ends_them_all() {
    let limited = "[ $OMPI_COMM_WORLD_RANK = 0 ] || ulimit -d 400000
        exec kronmark steady kanban -p N=8 --memory 1T --threads 1";
    let run = scratch().run(&format!("{MPIRUN} -n 2 bash -c '{limited}'"));
    assert_eq!(run.status, Some(4), "{}", run.stderr);
    assert!(run.stderr.contains("memory"), "{}", run.stderr);
}
