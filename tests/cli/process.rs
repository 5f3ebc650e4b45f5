//! The command in a shell: exit statuses, time limits, signals, pipes and replaced files.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use serde_json::Value;

use crate::scratch;
use crate::support::Scratch;

fn files(scratch: &Scratch) -> String {
    scratch.output("ls -A | xargs")
}

#[test]
fn each_kind_of_failure_has_its_status_and_prints_no_result() {
    let cases = [
        (1, "steady missing.spn", "missing.spn"),
        (1, "steady machine.spn -m upp", "`up`"),
        (
            1,
            "steady machine.spn --plot nowhere/plot.svg",
            "nowhere/plot.svg",
        ),
        (1, "example kanbam", "kanban"),
        (2, "steady machine.spn --json --csv", "--csv"),
        (2, "steady machine.spn -p fail", "NAME=VALUE"),
        (2, "steady machine.spn -p fail=0,05", "decimal comma"),
        (2, "steady machine.spn -p fail=1 -p fail=2", "twice"),
        (2, "steady machine.spn --tolerance 0", "tolerance"),
        (2, "steady machine.spn --threads 0", "--threads"),
        (2, "steady machine.spn --plot machine.spn", ".svg"),
        (
            2,
            "steady machine.spn -p fail=1,2 --distribution p.csv",
            "sweep",
        ),
        (2, "transient machine.spn --time -1", "negative"),
        (2, "export machine.spn --to spn -p fail=1,2", "one value"),
        (2, "check - --properties -", "standard input"),
        (2, "check machine.spn", "property"),
        (1, "check machine.spn missing.props", "cannot open"),
        (2, "steady machine.spn --absolute=-1", "absolute"),
        (
            3,
            "steady kanban -p N=3 --solver power --max-iterations 2",
            "--max-iterations",
        ),
        (4, "steady kanban -p N=7 --memory 10M", "memory"),
        (
            4,
            "steady machine.spn -p fail=1:1:2000 -p mend=1:1:2000",
            "limit",
        ),
        (4, "transient machine.spn --time 0:1e-12:1", "limit"),
    ];
    for (status, arguments, word) in cases {
        let run = scratch().run(&format!("kronmark {arguments}"));
        assert_eq!(
            (run.status, run.stdout.as_str()),
            (Some(status), ""),
            "{arguments}: {}",
            run.stderr
        );
        assert!(run.stderr.contains(word), "{arguments}: {}", run.stderr);
    }
}

#[test]
fn the_time_limit_holds_even_while_the_model_is_awaited() {
    let scratch = scratch();
    let mut child = scratch
        .command("kronmark steady - --timeout 0.2 2> message")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let _held_open = child.stdin.take();
    assert_eq!(child.wait().unwrap().code(), Some(4));
    assert!(scratch.output("cat message").contains("time limit"));
}

#[test]
fn the_time_limit_holds_even_while_nobody_reads_the_results() {
    let line = "kronmark transient machine.spn --time 0:0.001:20 --json --timeout 2 2> /dev/null";
    let scratch = scratch();
    let mut child = scratch
        .command(line)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(4));
}

#[test]
fn a_signal_keeps_the_points_written_and_the_old_files() {
    for (signal, number) in [("INT", 2), ("TERM", 15)] {
        interrupt_a_sweep("", &[signal], number);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_hangup_ends_a_job_unless_it_is_under_nohup() {
    interrupt_a_sweep("env --default-signal=HUP", &["HUP"], 1);
    interrupt_a_sweep("nohup", &["HUP", "INT"], 2);
}

#[test]
fn a_signal_leaves_no_half_written_file() {
    let scratch = scratch();
    let run = scratch.run(
        "kronmark transient kanban -p N=2 --time 0:1e-6:1e-3 --distribution p.csv > /dev/null &
         until [ -n \"$(find . -name '.tmp*' -size +0)\" ] || ! kill -0 $!; do sleep 0.05; done
         kill -TERM $!; wait $!",
    );
    assert_eq!(run.status, Some(143), "{}", run.stderr);
    assert_eq!(files(&scratch), "machine.spn\n");
}

fn interrupt_a_sweep(launcher: &str, signals: &[&str], ending_signal: i32) {
    let scratch = scratch();
    scratch.write("old.svg", "old");
    let endless = format!(
        "exec {launcher} kronmark simulate machine.spn -p fail=1:100000 --json --plot old.svg 2> message"
    );
    let mut child = scratch
        .command(&endless)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut reader, mut written) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    reader.read_line(&mut written).unwrap();
    for signal in signals {
        scratch.run(&format!("kill -{signal} {}; sleep 0.3", child.id()));
    }
    reader.read_to_string(&mut written).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(ending_signal));
    assert!(
        written.ends_with('\n')
            && written
                .lines()
                .all(|line| serde_json::from_str::<Value>(line).is_ok())
    );
    assert_eq!(
        scratch.output("cat old.svg message"),
        "olderror: interrupted\n"
    );
    assert_eq!(files(&scratch), "machine.spn message old.svg\n");
}

#[test]
fn a_closed_pipe_is_no_failure_and_files_are_still_written() {
    let scratch = scratch();
    let run = scratch.run("kronmark steady machine.spn -p fail=1:1:1000000 --json | head -n 1");
    assert_eq!(
        (run.status, run.stdout.lines().count(), run.stderr.as_str()),
        (Some(0), 1, "")
    );
    scratch.output("kronmark steady machine.spn -p fail=1:1:500 --json --plot all.svg | head -n 1");
    assert!(scratch.output("cat all.svg").contains("\n500\n"));
}

#[test]
fn a_replaced_file_keeps_its_permissions_and_its_links() {
    let scratch = scratch();
    scratch.output("echo old > real.svg; chmod 640 real.svg; ln -s real.svg link.svg");
    scratch.output("umask 022; kronmark steady machine.spn --plot link.svg --report new.html");
    let mode = |name| {
        std::fs::metadata(scratch.path(name))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    assert_eq!((mode("real.svg"), mode("new.html")), (0o640, 0o644));
    assert!(scratch.output("cat real.svg").starts_with("<svg"));
    assert_eq!(files(&scratch), "link.svg machine.spn new.html real.svg\n");
}

#[test]
fn a_parameter_may_have_a_unicode_minus() {
    let output = scratch().output("kronmark steady machine.spn -p fail=30e−1");
    assert!(output.contains("0.500000"), "{output}");
}

#[test]
fn no_color_turns_the_colour_off() {
    let coloured = |settings| {
        scratch()
            .run(&format!("env {settings} kronmark example x"))
            .stderr
            .contains('\x1b')
    };
    assert!(coloured("-u NO_COLOR CLICOLOR_FORCE=1"));
    assert!(!coloured("NO_COLOR=1 CLICOLOR_FORCE=1"));
}

#[test]
fn the_completions_know_the_commands() {
    let line = "source <(kronmark completions bash); COMP_WORDS=(kronmark tra); COMP_CWORD=1; \
                _kronmark kronmark tra kronmark; echo ${COMPREPLY[@]}";
    assert_eq!(scratch().output(line), "transient\n");
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let scratch = scratch();
    scratch.write("parts.csv", "up\ndown\n");
    scratch.write("asked.html", "S=? [up = 1]\n");
    scratch.write("net.net", "|0|\n|\nf 0 1 0 0 0 0 0\nup 1 1 1 1 1 0\n");
    scratch.write("net.def", "");
    scratch.output(
        "mkdir sub; ln -s machine.spn soft.html; ln machine.spn hard.svg; ln -s sub other
         ln -s new.svg dangling.html; cp machine.spn piped.html; touch out.csv",
    );
    let contents = || scratch.output("ls -AR; find . -type f | sort | xargs cat");
    let before = contents();
    for (arguments, victim) in [
        (
            "steady machine.spn --partition parts.csv --distribution parts.csv",
            "the partition",
        ),
        (
            "steady machine.spn --partition parts.csv --distribution $PWD/sub/../parts.csv",
            "the partition",
        ),
        ("steady machine.spn --report soft.html", "the model"),
        ("steady soft.html --checkpoint machine.spn", "the model"),
        ("steady machine.spn --plot hard.svg", "the model"),
        (
            "check machine.spn asked.html --report ./asked.html",
            "the property file",
        ),
        ("steady net.net --checkpoint net.def", "the `.def` file"),
        (
            "steady machine.spn --checkpoint sub/a.svg --plot other/a.svg",
            "the checkpoint",
        ),
        (
            "steady machine.spn --plot new.svg --report dangling.html",
            "the plot",
        ),
        (
            "steady - --report piped.html < piped.html",
            "standard input",
        ),
        (
            "steady machine.spn --csv --distribution out.csv > out.csv",
            "standard output",
        ),
        ("export machine.spn --to spn >> machine.spn", "the model"),
    ] {
        let run = scratch.run(&format!("kronmark {arguments}"));
        let is_named = run.stderr.contains(&format!("same file as {victim}"));
        assert!(
            run.status == Some(2) && is_named,
            "{arguments}: {}",
            run.stderr
        );
        assert_eq!(contents(), before, "{arguments}");
    }
    scratch.output("kronmark steady machine.spn --plot new.svg > log 2>&1");
}

#[test]
fn a_save_removes_what_killed_runs_have_left_and_nothing_else() {
    let scratch = scratch();
    scratch.write("saved.saving", "mine");
    scratch.write(
        "saved.byanotherone.saving",
        " too, and longer than a signature",
    );
    scratch.write(
        "saved.0123456789ab.saving",
        "kronmark checkpoint 1\ncut short",
    );
    scratch.output("kronmark steady machine.spn --checkpoint saved");
    assert_eq!(
        files(&scratch),
        "machine.spn saved saved.byanotherone.saving saved.saving\n"
    );
    assert_eq!(scratch.output("cat saved.saving"), "mine");
}

#[test]
#[cfg(target_os = "linux")]
fn a_limit_on_the_address_space_is_a_limit_like_any_other() {
    for (arguments, words) in [
        ("steady kanban -p N=8", "is allowed"),
        ("steady kanban -p N=8 --memory 1T", "memory for a vector"),
        (
            "steady kanban -p N=7 --memory 1T --storage sparse",
            "memory",
        ),
    ] {
        let line = format!("ulimit -v 500000; kronmark {arguments} --threads 1");
        let run = scratch().run(&line);
        let is_told = run.stderr.contains(words);
        assert!(
            run.status == Some(4) && is_told,
            "{line}: {:?} {}",
            run.status,
            run.stderr
        );
    }
}

#[test]
fn processes_that_are_no_ranks_refuse_to_do_the_same_job() {
    let scratch = scratch();
    for count in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        let run = scratch.run(&format!(
            "{count}=2 kronmark steady machine.spn --plot a.svg"
        ));
        assert_eq!((run.status, run.stdout.as_str()), (Some(2), ""));
        assert!(run.stderr.contains("2 processes"), "{}", run.stderr);
        for settings in [format!("{count}=1"), format!("{count}=2 KRONMARK_ALONE=1")] {
            let output = scratch.output(&format!("{settings} kronmark steady machine.spn"));
            assert!(output.contains("0.75"));
        }
    }
    assert_eq!(files(&scratch), "machine.spn\n");
}

/// The list of markings is no vector, and no solver asks before it grows.
#[test]
#[cfg(target_os = "linux")]
fn the_memory_limit_holds_outside_the_solver() {
    let run = scratch().run("kronmark steady kanban -p N=5 --top 2000000 --memory 100M");
    assert_eq!(run.status, Some(4), "{}", run.stderr);
    assert!(run.stderr.contains("--memory"), "{}", run.stderr);
}
