//! GreatSPN's `.net` and `.def` files.

use kronmark::{ErrorKind, Format, Source, Study};

use crate::{
    assert_error, assert_no_notes, assert_reads_back, assert_values, noted, ok, refused, study,
};

/// `K` jobs that think at the rate `mu` each, and are then served at rate 2, or with chance 1/4 are
/// not.
pub const DOT_NET: &str = "|0|
a comment
|
f   1   3   1   4   1   0   0
K   2 1.0 1.0 0
think|tag  -1 1.0 1.0 1.0 1.0 0
wait   0 1.0 1.0 1.0 1.0 0
wait   0 1.0 1.0 1.0 1.0 0
mu   1.000000e+00 1.0 1.0 0
G1 0.0 0.0 1
ask  -1   0   0   1 0 1.0 1.0 1.0 1.0 1.0 1.0 0
   1   1   0 0
   1
   -1   2   2 0
1.5 1.5
2.5 2.5
   0
serve  2.0   1   0   1 0 1.0 1.0 1.0 1.0 1.0 1.0 0
   1   3   0 0
   1
   1   1   0 0
   0
give-up  1.0   1   1   1 0 1.0 1.0 1.0 1.0 1.0 1.0 0
   1   2   0 0
   1
   1   1   0 0
   0
join  3.0   1   1   1 0 1.0 1.0 1.0 1.0 1.0 1.0 0
   1   2   0 0
   1
   1   3   0 0
   1
   20000   3   0 0
";

fn with_def(net: &str, def: &str) -> (tempfile::TempDir, Study) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("model.net"), net).unwrap();
    std::fs::write(folder.path().join("model.def"), def).unwrap();
    let source = ok(Source::from_path(folder.path().join("model.net")));
    (folder, Study::new(source))
}

#[test]
fn net_files() {
    // 0, 1 or 2 wait as 32 : 24 : 9.
    let mut jobs = study(DOT_NET);
    assert_values(
        jobs.steady(&["think", "\"wait (3)\""]),
        &[88.0 / 65.0, 42.0 / 65.0],
    );
    assert_no_notes(&mut jobs);
    assert_reads_back(&mut jobs, &["think"]);
    let guarded = DOT_NET.replacen(
        "1.0 1.0 0\n   1   1",
        "1.0 1.0 0 1.0 1.0 [not (#think <> K) and #wait = 0]\n   1   1",
        1,
    );
    assert_values(study(guarded).steady(&["think"]), &[11.0 / 7.0]);
    let fixed = DOT_NET.replace("serve  2.0   1   0", "serve  2.0   0   127");
    assert!(ok(study(fixed).export(Format::Spn)).contains("delay 2"));

    refused(&DOT_NET.replace("K   2", "K -7134"), "`K` has no value");
    refused(
        &DOT_NET.replace("ask  -1", "ask  -2"),
        "no rate parameter number 2",
    );
    refused(
        &DOT_NET.replace("   1   3   0 0", "   1   9   0 0"),
        "no place number 9",
    );
    refused(&DOT_NET.replace("2.0   1", "2.0  -3"), "load-dependent");
    refused(&DOT_NET.replace("2.0   1", "2,0   1"), "`2,0`");
    refused(&DOT_NET[..DOT_NET.len() - 9], "expected");
    noted(&format!("{DOT_NET}more\n"), "line 34");
}

#[test]
fn a_def_file_holds_rates_and_measures() {
    let net = DOT_NET.replace("ask  -1", "ask  -5.100000e+02");
    refused(&net, "there is none");
    let def =
        "|1\nwhen (#think = 2) : 2 * mu;\never mu;\n|256\n%\n|idle 1.0 1.0 : P{#think = K} ;\n|\n";
    let (_folder, mut jobs) = with_def(&net, def);
    assert_values(jobs.steady(&["think", "idle"]), &[88.0 / 65.0, 32.0 / 65.0]);
    let (_folder, mut broken) = with_def(&net, &def.replace("2 * mu", "2 *"));
    assert_error(broken.places(), ErrorKind::Input, "model.def:2:");
    let (_folder, mut lacking) = with_def(&net, "|256\n%\n|\n");
    assert_error(
        lacking.places(),
        ErrorKind::Input,
        "lacks this transition's rate",
    );
}

#[test]
fn a_def_file_holds_colours() {
    let net = "|0|\n|\nf 0 2 0 1 0 0 0
at -10004 1 1 1 1 0 1 1 C
stock -10005 1 1 1 1 0 1 1 C,C
step 1.0 1 0 2 0 1 1 1 1 1 1 0 1 1 [d(x) = Low or !x <> ^y]
 1 1 0 0 0.0 0.0 <x>
 1 2 0 0 0.0 0.0 <y, x>
 2
 1 2 0 0 0.0 0.0 <y, x>
 1 1 0 0 0.0 0.0 onwards
 1
 1 1 0 0 0.0 0.0 <S - x> + [y = x and d(x) = High]<S High - x>
";
    let def = "|256\n%\n|\n(C c 1 1 (@c\no Low,High\n))\n(Low c 1 1 (@c\nc{1-2}\n))\n(High c 1 1 (@c\n{top}\n))
(m0 m 1 1 (@m\n<c1>\n))\n(m1 m 1 1 (@m\n2 S\n))\n(onwards f 1 1 (@f\n<!x>\n))\n";
    // Three bindings of `y` lead on from each low colour, and two from the top.
    let (_folder, mut ring) = with_def(net, def);
    assert_values(
        ring.steady(&["at[c1]", "at[top]", "stock"]),
        &[2.0 / 7.0, 3.0 / 7.0, 18.0],
    );
    refused(net, "there is none");
    let (_folder, mut negative) = with_def(&net.replace(" and d(x) = High", ""), def);
    assert_error(negative.places(), ErrorKind::Input, "at least 0");
}

#[test]
fn a_def_measure_is_arithmetic_on_means() {
    let idle = 32.0 / 65.0;
    for (measure, value) in [
        ("P{#think = K} / P{#think = 0}", 32.0 / 9.0),
        ("1 - P{#think = K}", 1.0 - idle),
        ("2 (P{#think = K} + 1) mu", 2.0 * idle + 2.0),
        ("P{#think = K} P{#think = K}", idle * idle),
        ("1 / K E{#think} - 5e−1", 44.0 / 65.0 - 0.5),
        ("E{#think / #think > 1} / K", idle),
    ] {
        let (_folder, mut jobs) =
            with_def(DOT_NET, &format!("|256\n%\n|m 1.0 1.0 : {measure};\n|\n"));
        assert_values(jobs.steady(&["m"]), &[value]);
    }
    let quick = DOT_NET.replace("1.000000e+00", "1000e−3");
    assert_values(study(quick).steady(&["think = K"]), &[idle]);
}

#[test]
fn a_sum_within_a_tuple_adds_coefficients() {
    let def = "|256\n%\n|\n(C c 1 1 (@c\nu Both\n))\n(Both c 1 1 (@c\nc{1-2}\n))\n";
    for (tuple, tokens) in [
        ("<x + y>", 2.0),
        ("<S + x - y>", 2.0),
        ("2<x + x, y + y>", 8.0),
    ] {
        let domain = if tuple.contains(',') { "C,C" } else { "C" };
        let net = format!(
            "|0|\n|\nf 0 2 0 1 0 0 0\ngo 1 1 1 1 1 0\nout 0 1 1 1 1 0 1 1 {domain}
            t 1.0 1 0 1 0 1 1 1 1 1 1 0\n1 1 0 0\n1\n1 2 0 0 0.0 0.0 {tuple}\n0\n"
        );
        let (_folder, mut net) = with_def(&net, def);
        assert_values(net.steady(&["out"]), &[tokens]);
    }
}
