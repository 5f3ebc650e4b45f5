//! The `.spn` language, queries, partition files and the bundled models.

use kronmark::{ErrorKind, Source, Study};

use crate::{assert_error, assert_no_notes, assert_values, count, ok, refused, study};

/// Up for 2/5 of the time.
const SWITCH: &str =
    "place up = 1, down\ntimed fail: up -> down rate 3\ntimed mend: down -> up rate 2\n";

#[test]
fn operators_bind_as_documented() {
    let cases = [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1 * 4", 2.0),
        ("8 / 4 * 3 / 2", 3.0),
        ("-1 % 4", 3.0),
        ("!1 = 2", 1.0),
        ("true | false & false", 1.0),
        ("false => false => false", 1.0),
        ("(2 <=> 3) + (1 < 2 == 2 < 3)", 2.0),
        ("false ? 1 : true ? 2 : 3", 2.0),
        (
            "round(-1.5) + ceil(.2) + sqrt(9) + log(8, 2) + abs(-1e1)",
            16.0,
        ),
        ("sum(i in 1..3: max(j in 1..i: i * j))", 14.0),
        ("all(i in 1..0: false) + any(i in 1..2: i = 3)", 1.0),
    ];
    assert_values(
        study("place p").steady(&cases.map(|case| case.0)),
        &cases.map(|case| case.1),
    );
}

#[test]
fn loops_choices_and_later_declarations() {
    let text = "measure flow = throughput(step[1])
        param N = 3, speed = [1,
          2, 4]
        for i in 1..N {
          if i = 1 { place at[i] = 1 } else if i = 2 { place at[i] }
          else { component last { place at[i] } }
          timed step[i]: at[i] ->
            at[i % N + 1] rate speed[i] +
            (i > 1 ? 0 * at[i - 1] : 0)
        }";
    let mut ring = study(text);
    assert_values(ring.steady(&["flow", "#at[3]"]), &[4.0 / 7.0, 1.0 / 7.0]);
    ring.set("speed[3]", 2.0);
    assert_values(ring.steady(&[]), &[0.5]);
}

#[test]
fn servers_capacities_and_arcs_that_read_the_marking() {
    let queue = |service| {
        study(format!(
            "place q capacity 3\ntimed in: -> q rate 1\ntimed out: {service}"
        ))
    };
    // The weights of 0, 1, 2 and 3 tokens follow from the balance of each cut.
    assert_values(queue("q -> rate 1").steady(&["q = 0"]), &[1.0 / 4.0]);
    assert_values(
        queue("q -> rate 1 servers 2").steady(&["q = 0"]),
        &[1.0 / 2.75],
    );
    assert_values(
        queue("q -> rate 1 servers infinite").steady(&["q = 0"]),
        &[3.0 / 8.0],
    );
    assert_values(
        queue("q*q -> rate 1").steady(&["q = 0", "q = 3"]),
        &[0.5, 0.125],
    );
    assert_values(queue("q + q + q -> rate 1").steady(&["q = 0"]), &[0.25]);
    assert_values(queue("q -> q rate 5").steady(&["throughput(out)"]), &[5.0]);
}

#[test]
fn derivatives_flow_through_derived_parameters_and_skip_structural_ones() {
    let text = "param n = 1, a = 1\nparam b = 3 * a\nplace up = n, down
        timed fail: up -> down rate b * n\ntimed mend: down -> up rate 2";
    let mut switch = study(text);
    switch.options.sensitivity = true;
    let answer = ok(switch.steady(&["up"]));
    let [(name, slope)] = &answer.results[0].sensitivity[..] else {
        panic!("{answer:?}")
    };
    assert!(
        name == "a" && (slope + 6.0 / 25.0).abs() < 1e-6,
        "{answer:?}"
    );
    switch.set("b", 2.0);
    assert_values(switch.steady(&["up"]), &[0.5]);
}

#[test]
fn the_letters_of_temporal_logic_can_be_places() {
    let mut letters = study(
        "place S = 1, P, E[1], EF\ntimed t: S -> P + E[1] rate 1\ntimed u: P + E[1] -> S rate 3",
    );
    let properties = [
        "S > 0",
        "S > E[1]",
        "S>0.7 [S > 0]",
        "S=? [P > 0]",
        "E[S = 1 U E[1] = 1]",
        "EF EF = 1",
        "E [ F P = 1 ]",
    ];
    assert_values(
        letters.check(&properties),
        &[1.0, 1.0, 1.0, 0.25, 1.0, 0.0, 1.0],
    );
}

#[test]
fn bad_models_are_located_and_explained() {
    refused(
        "place buffer\n\ntimed t: bufer -> rate 1",
        "model:3:10: unknown place `bufer`",
    );
    refused(
        "place buffer\ntimed t: bufer -> rate 1",
        "did you mean `buffer`?",
    );
    refused("plase p", "did you mean `place`?");
    refused("place p\ntimed t: -> p rat 1", "did you mean `rate`?");
    refused("place p\ntimed t: -> p", "takes either `rate`");
    refused(
        "place p\ntimed t: -> p rate\nplace q",
        "found the end of the line",
    );
    refused("place p\ntimed t: -> p rate 0,5", "decimal comma");
    refused("param r = [0,5, 0,7]\nplace p", "decimal comma");
    refused("place p = 1.5", "whole number");
    refused("place p = 9007199254740993", "below 2^53");
    refused("place p = 3 capacity 2", "outside 0..2");
    refused("param p = 1\nplace p", "declared twice");
    refused("param N\nplace p = N", "N=VALUE");
    refused("place p\nplace q = p", "cannot depend on the marking");
    refused(
        "place p\ntimed t: -> p rate 1 when EF p = 1",
        "beyond the marking",
    );
    refused("place p\ntimed t: -> p rate 1e-999", "out of range");
    refused("// nothing", "no places");
}

#[test]
fn habits_from_other_languages_get_advice() {
    let transition = "place p, q\ntimed t: p -> q rate 1";
    for (text, advice) in [
        (
            "# a queue\nplace p".to_owned(),
            "a comment begins with `//`",
        ),
        (
            "place p = 1 # costs $5".to_owned(),
            "model:1:13: `#` begins no comment",
        ),
        (
            "/* a queue */\nplace p".to_owned(),
            "a comment begins with `//`",
        ),
        (format!("{transition} # fast"), "a comment begins with `//`"),
        (format!("{transition} when p > 0 and q < 2"), "write `&`"),
        (format!("{transition} when (p > 0 OR q < 2)"), "write `|`"),
        (format!("{transition} when not q"), "write `!`"),
        (format!("{transition};"), "needs no `;`"),
        ("const N = 3\nplace p = N".to_owned(), "`param N = 4`"),
        ("place p\nconst int N = 3;".to_owned(), "`param N = 4`"),
        (format!("{transition} inhibit q"), "`when queue < 1`"),
        (format!("{transition}\ninhibit t: q"), "`when queue < 1`"),
        (transition.replace("p ->", "p + !q ->"), "`when queue < 1`"),
        (
            transition.replace("p ->", "p inhibit q ->"),
            "`when queue < 1`",
        ),
        (
            transition.replace(" rate", "\n  rate"),
            "model:3:3: `rate` must be on its transition's line",
        ),
        (format!("{transition}\n  when q < 2"), "`when` must be on"),
    ] {
        refused(&text, advice);
    }
    assert_error(
        study(SWITCH).steady(&["up > 0 and down = 0"]),
        ErrorKind::Input,
        "write `&`",
    );
    // They stay good names.
    let words = "place const = 1, and, or, not, inhibit\ntimed toplevel: const -> and + inhibit rate 1 when or = not";
    assert_eq!(count(&mut study(words)), 2);
}

#[test]
fn setting_a_parameter_that_nothing_reads_gets_a_note() {
    let text =
        "param size = 1, speed = 1, wait = 1, cost = 1, base = 1, scale = 2 * base, spare = 1
        place p = size
        timed t: p -> p rate speed * scale
        timed u: p -> p delay wait
        measure m = mean(cost * p)";
    let mut net = study(text);
    for name in ["size", "speed", "wait", "cost", "base"] {
        net.set(name, 2.0);
    }
    assert_no_notes(&mut net);
    net.set("scale", 2.0);
    net.set("spare", 2.0);
    let notes = ok(net.notes());
    assert!(
        notes.len() == 2 && notes[0].contains("reads `base`") && notes[1].contains("reads `spare`"),
        "{notes:?}"
    );

    let mut switch = study(format!("param T = 1\n{SWITCH}"));
    switch.set("T", 2.0);
    assert_eq!(ok(switch.steady(&["up"])).notes.len(), 1);
    assert!(ok(switch.steady(&["T * up"])).notes.is_empty());
    assert!(ok(switch.check(&["P=? [F<=T down = 1]"])).notes.is_empty());
}

#[test]
fn special_functions_and_their_derivatives() {
    let text = "param x = 0.5\nplace p = 5";
    let (x, root) = (0.5_f64, 0.75_f64.sqrt());
    let cases = [
        ("sin(x)", x.sin(), x.cos()),
        ("cos(x)", x.cos(), -x.sin()),
        ("tan(x)", x.tan(), x.cos().powi(-2)),
        ("asin(x)", x.asin(), 1.0 / root),
        ("acos(x)", x.acos(), -1.0 / root),
        ("atan(x)", x.atan(), 0.8),
        (
            "x * factorial(p) + binomial(50, 25 * p / 5)",
            126_410_606_437_812.0,
            120.0,
        ),
    ];
    let mut net = study(text);
    net.options.sensitivity = true;
    let answer = net.steady(&cases.map(|case| case.0));
    for (outcome, (text, _, derivative)) in ok(answer.clone()).results.iter().zip(cases) {
        let found = outcome.sensitivity[0].1;
        assert!((found - derivative).abs() < 1e-9, "{text}: {found}");
    }
    assert_values(answer, &cases.map(|case| case.1));
}

#[test]
fn bad_queries_are_explained() {
    let cases = [
        ("0 < up < 2", "chain of comparisons"),
        ("fail", "is a transition"),
        ("flor(up)", "did you mean `floor`?"),
        ("P=? [G (up = 1 => F up = 0)]", "LTL"),
        ("P=? [F[2,1] up = 1]", "ends before it starts"),
        ("P>2 [F up = 1]", "threshold"),
        ("E[F<=1 up = 1]", "time bound"),
    ];
    for (query, words) in cases {
        assert_error(study(SWITCH).check(&[query]), ErrorKind::Input, words);
    }
}

#[test]
fn partition_files() {
    let partition = |text: &str| {
        let mut net = study("place a, b, \"c, d\"");
        net.set_partition(ok(Source::from_text("parts", text)));
        net.states().map(|census| census.partition)
    };
    assert_eq!(
        ok(partition("\u{feff}#k\r\n2")),
        [vec!["a", "b"], vec!["c, d"]]
    );
    assert_eq!(
        ok(partition("\tb\n\na, “c, d”,\n")),
        [vec!["b"], vec!["a", "c, d"]]
    );
    assert_error(partition("a, b"), ErrorKind::Input, "leaves out `c, d`");
    assert_error(
        partition("a\nb, a"),
        ErrorKind::Input,
        "parts:2:4: `a` is in the partition twice",
    );
    assert_error(partition("#k\n0"), ErrorKind::Input, "one line must follow");
}

#[test]
fn bundled_models_have_their_published_sizes() {
    let sizes = [
        ("cloud", "N", 2, 2_727_675),
        ("fms", "n", 7, 1_639_440),
        ("shared-resource", "size", 7, 10_775_710),
    ];
    for (name, parameter, value, states) in sizes {
        let mut model = Study::new(ok(Source::open(name)));
        model.set(parameter, value.into());
        assert_eq!(count(&mut model), states, "{name}");
    }
}

#[test]
fn a_negative_arc_weight_is_an_error_only_where_its_transition_fires() {
    let net = |guard: &str| {
        study(format!(
            "place a = 2, b = 1 capacity 3
             timed down: a -> rate 1
             timed up: -> a rate 1 when a < 2
             timed give: -> (a - 1)*b rate 1 when b > 0 {guard}"
        ))
    };
    let words = "an arc of `give` has the weight -1 in the marking {b = ";
    assert_error(net("").states(), ErrorKind::Input, words);
    assert_error(
        net("").simulate(&[], &["a"], &Default::default()),
        ErrorKind::Input,
        words,
    );
    assert_eq!(count(&mut net("& a > 0")), 9);
}
