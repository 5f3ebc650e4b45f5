//! PRISM's models and property files.

use kronmark::{ErrorKind, Format, Question, Source, Value};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_error, assert_values, count, ok, refused, study};

/// Two copies of a switch, which are mended together: on for 2/3 and 1/2 of the time.
pub const PAIR: &str = r#"ctmc
    const double slow = fast / 2;
    const double fast = 2;
    const int size;
    formula is_on = a;
    label "both" = a & b;
    global turns : [-1..size];
    module first
      a : bool init true;
      [] is_on -> slow / 2 : (a' = false) + slow / 2 : (a' = !a);
      [mend] true -> 1 : (a' = true);
    endmodule
    module second = first [a = b, slow = fast] endmodule
    module crew
      [mend] true -> 2 : true;
    endmodule
    rewards "on" a : 1; b : 10; endrewards
    rewards "work" [mend] !a : 1; [] true : 0.5; endrewards"#;

fn pair() -> kronmark::Study {
    let mut pair = study(PAIR);
    pair.set("size", 1.0);
    pair
}

#[test]
fn renaming_reaches_into_formulas_and_rates_multiply() {
    assert_eq!(count(&mut pair()), 4);
    let failures = 2.0 / 3.0 + 1.0;
    assert_values(
        pair().steady(&["on", "work", "\"both\"", "turns"]),
        &[17.0 / 3.0, 2.0 / 3.0 + failures / 2.0, 0.4, -1.0],
    );
}

#[test]
fn property_files_have_constants_names_and_filters() {
    let properties = r#"const double T;
        label "off" = !a;
        "chance": P=? [ F<=T ("off") ];
        R=? [ S ]
        R{2}>1 [ S ]
        1 - "chance"
        P=? [ F<=T "off" {b}{max} ]
        filter(count, a | b)
        filter(forall, "both", "init");
        -2^2 + mod(-1, 4) + func(max, 1, 2)"#;
    let mut pair = pair();
    pair.set_properties(ok(Source::from_text("properties", properties)));
    assert_error(pair.check(&[]), ErrorKind::Input, "`T=VALUE`");
    pair.set("T", 0.5);
    let stays = (-0.5f64).exp();
    assert_values(
        pair.check(&[]),
        &[1.0 - stays, 17.0 / 3.0, 1.0, stays, 1.0, 3.0, 1.0, 9.0],
    );
}

#[test]
fn a_dead_state_loops_and_earns_no_action_reward() {
    let text = "ctmc module m x : [0..1]; [] x = 0 -> 4 : (x' = 1); endmodule rewards [] true : 1; endrewards";
    let properties = [
        "filter(min, P=? [X x = 1])",
        "filter(forall, E [X x = 1])",
        "R=? [C<=1]",
    ];
    assert_values(
        study(text).check(&properties),
        &[1.0, 1.0, 1.0 - (-4f64).exp()],
    );
}

/// From 0 to 1 at rate 1 or to 2 at rate 3, and from 1 to 3 at rate 2.
const FORK: &str = "ctmc module m x : [0..3];
    [] x = 0 -> 1 : (x' = 1) + 3 : (x' = 2);
    [on] x = 1 -> 2 : (x' = 3);
    endmodule
    rewards \"signed\" x = 0 : -8; x = 1 : 2; [on] true : -1; endrewards ";

/// Its long-run weights are 9, 6 and 4.
const QUEUE: &str = "ctmc module m x : [0..2];
    [up] x < 2 -> 2 : (x' = x + 1);
    [down] x > 0 -> 3 : (x' = x - 1);
    endmodule ";

#[track_caller]
fn assert_checks(model: &str, cases: &[(&str, f64)]) {
    let (properties, expected): (Vec<_>, Vec<_>) = cases.iter().copied().unzip();
    assert_values(study(model).check(&properties), &expected);
}

#[test]
fn paths_may_be_bracketed_negated_or_a_state_formula() {
    let stays = |time: f64| (-4.0 * time).exp();
    assert_checks(
        FORK,
        &[
            ("P=? [x = 0]", 1.0),
            ("P=? [!(x = 0)]", 0.0),
            ("filter(sum, P=? [(x > 0)])", 3.0),
            ("P=? [((F x = 3))]", 0.25),
            ("P=? [(x = 0) U (x = 2)]", 0.75),
            ("P=? [!(x = 1) U (x = 2)]", 0.75),
            ("P=? [!(X x = 1)]", 0.75),
            ("P=? [!!(G<=1 x = 0)]", stays(1.0)),
            ("P=? [!(x = 0 U<=1 x = 2)]", 0.25 + 0.75 * stays(1.0)),
            (
                "P=? [!(x = 0 U[1,2] x = 2)]",
                1.0 - 0.75 * (stays(1.0) - stays(2.0)),
            ),
            ("P=? [!(x = 0 U>=1 x = 2)]", 1.0 - 0.75 * stays(1.0)),
            ("P min=? [F x = 3]", 0.25),
            ("R=? [(F x > 0)]", -2.0),
            ("E [!(x = 0 U x = 2)] & !A [!(F x = 3)]", 1.0),
        ],
    );
}

#[test]
fn weak_until_and_release_keep_the_digits_of_a_small_chance() {
    assert_checks(
        FORK,
        &[
            ("P=? [x = 0 W x = 1]", 0.25),
            ("P=? [x != 1 W false]", 0.75),
            ("P=? [x = 1 R x < 2]", 0.25),
            ("P=? [x = 0 W<=1 x = 1]", 0.25 + 0.75 * (-4f64).exp()),
            ("P=? [x = 0 W<=10 x = 3]", (-40f64).exp()),
            (
                "filter(min, P=? [x = 3 R<=10 x = 0], x = 0)",
                (-40f64).exp(),
            ),
            ("filter(count, P>=1 [x < 3 W x = 3])", 4.0),
            (
                "A [x < 3 W x = 3] & E [x = 2 R x != 1] & !A [x = 2 R x != 1]",
                1.0,
            ),
        ],
    );
}

#[test]
fn every_filter() {
    assert_checks(
        FORK,
        &[
            ("filter(first, P=? [F x = 3], x > 0)", 1.0),
            (
                "filter(state, x, filter(argmin, P=? [F x = 3], x < 2))",
                0.0,
            ),
            ("filter(count, filter(argmax, P=? [F x = 3]))", 2.0),
            ("filter(argmax, -x)", 1.0),
            ("filter(store, P=? [F x = 3], x = 1)", 0.25),
            ("2 * filter(range, P=? [F x = 3])", 0.5),
            (
                "filter(count, P=? [F x = 3] > filter(avg, P=? [F x = 3]))",
                2.0,
            ),
        ],
    );
    let ranges = [
        "filter(range, P=? [F x = 3], x < 2)",
        "P=? [F x = 3 {x < 3}{min}{max}]",
    ];
    assert_values(study(FORK).check(&ranges), &[0.25, 1.0, 0.0, 1.0]);

    let falling = "ctmc module m x : [0..9] init 9; y : [0..20];
        [] x > 0 -> (x' = x - 1) & (y' = y + 1); [] y < x -> (y' = x); endmodule";
    assert_checks(falling, &[("filter(first, 100 * x + y, x > 6)", 702.0)]);

    let notes = |property| ok(study(FORK).check(&[property])).notes;
    assert_eq!(
        notes("p: filter(print, P=? [F x = 3], x < 3)"),
        ["in {}, `p` is 0.25", "in {x = 1}, `p` is 1"]
    );
    assert_eq!(
        notes("p: filter(printall, x = 0, x = 2)"),
        ["in {x = 2}, `p` is false"]
    );
}

#[test]
fn a_filtered_reward_may_be_negative() {
    let left = 1.0 - (-2f64).exp();
    assert_checks(
        FORK,
        &[
            ("filter(sum, R=? [F x > 0], x < 2)", -2.0),
            ("filter(min, R=? [I=0.5], x != 1) < 0", 1.0),
            ("filter(state, R=? [I=1], x = 1)", 2.0 * (1.0 - left)),
            ("filter(count, R<-1 [F x > 0])", 1.0),
            ("filter(state, R=? [F x = 3], x = 0) > 1e300", 1.0),
        ],
    );
    let queue = format!("{QUEUE} rewards true : x - 1; [up] true : -1; endrewards");
    assert_checks(&queue, &[("filter(max, R=? [S])", (-5.0 - 30.0) / 19.0)]);
}

#[test]
fn a_value_can_be_compared_inside_another_operator() {
    assert_checks(
        QUEUE,
        &[
            ("S=? [P=? [X x = 2] > 0.3]", 6.0 / 19.0),
            (
                "S=? [x = 0 | 2 * P=? [X x = 0] > P=? [X x = 2]]",
                15.0 / 19.0,
            ),
            ("P=? [X P=? [X x = 2] > 0.3]", 1.0),
        ],
    );
}

#[test]
fn a_property_has_the_type_that_it_is_written_with() {
    let values = |properties: &[&str]| -> Vec<_> {
        let results = ok(pair().check(properties)).results;
        results.iter().map(|outcome| outcome.value).collect()
    };
    let numbers = [
        "3 - 2",
        "min(1, 2)",
        "size",
        "a ? 1 : 0",
        "filter(state, 1, \"init\")",
    ];
    assert_eq!(values(&numbers), [Value::Number(1.0); 5]);
    let conditions = [
        "true",
        "1 < 2",
        "a",
        "b",
        "is_on",
        "\"both\"",
        "a ? b : false",
        "filter(first, a, a)",
    ];
    assert_eq!(values(&conditions), [Value::Truth(true); 8]);
}

#[test]
fn built_in_labels_are_not_hidden_by_variables() {
    let model = "ctmc module m deadlock : bool; [] true -> (deadlock' = !deadlock); endmodule";
    assert_checks(
        model,
        &[("S=? [\"deadlock\"]", 0.0), ("S=? [deadlock]", 0.5)],
    );
}

#[test]
fn renamings_compose_and_reach_functions() {
    let model = "ctmc const a = 2; const b = 3; const c = 5;
        module o = n [y = z, b = c, max = pow] endmodule
        module m x : [0..1]; [] x = 0 -> min(a, 4) : (x' = 1); [] x = 1 -> (x' = 0); endmodule
        module n = m [x = y, a = b, min = max] endmodule";
    assert_values(
        study(model).steady(&["x = 0", "y = 0", "z = 0"]),
        &[1.0 / 3.0, 0.2, 1.0 / 626.0],
    );
    refused(
        "ctmc module m = n [a = b] endmodule module n = m [b = a] endmodule",
        "itself",
    );
    refused(
        &format!("{QUEUE} module n = m [x = y, x = z] endmodule"),
        "renamed twice",
    );
}

#[test]
fn an_unnamed_reward_gives_way_to_a_named_one() {
    let model =
        format!("{QUEUE} rewards \"rewards2\" true : 1; endrewards rewards true : x; endrewards");
    assert_checks(
        &model,
        &[("R{2}=? [S]", 14.0 / 19.0), ("R{\"rewards2\"}=? [S]", 1.0)],
    );
}

#[test]
fn a_system_block_says_what_synchronises() {
    let model = |system| {
        format!(
            "{QUEUE} module n = m [x = y] endmodule system {system} endsystem
            rewards [] true : 1; endrewards"
        )
    };
    let cases = [
        ("m || n", 3),
        ("m ||| n", 9),
        ("m |[up]| n", 9),
        ("m |[up, down]| n", 3),
        ("m / {up, down} || n", 9),
        ("m {up <- down, down <- up} || n", 1),
        ("(m {down <- other}) |[up, down]| n", 6),
    ];
    for (system, states) in cases {
        assert_eq!(count(&mut study(model(system))), states, "{system}");
    }
    assert_checks(&model("(m ||| n) / {up}"), &[("R=? [S]", 60.0 / 19.0)]);
    refused(&model("m"), "leaves out the module `n`");
    refused(&model("m || n || m"), "`m`");
}

#[test]
fn an_init_block_is_any_condition() {
    let model = |init| {
        format!(
            "ctmc module m x : int; b : bool; [] b & x > 0 -> (x' = x - 1); endmodule init {init} endinit"
        )
    };
    let cases = [
        ("x = 3 & b", 4),
        ("x = 3 & !b", 1),
        ("x = 3", 5),
        ("2 * x = 6 & b", 4),
        ("x * x <= 1", 6),
    ];
    for (init, states) in cases {
        assert_eq!(count(&mut study(model(init))), states, "{init}");
    }
    refused(&model("x = 3 & b & x < 2"), "no marking");
}

#[test]
fn several_initial_states_give_a_range() {
    let mut fork = study(format!("{FORK} init x < 2 endinit"));
    let properties = [
        "p: P=? [F x = 3]",
        "P>0.5 [F x = 3]",
        "P>0.1 [F x = 3]",
        "filter(count, \"init\")",
    ];
    assert_values(fork.check(&properties), &[0.25, 1.0, 0.0, 1.0, 2.0]);
    assert_eq!(ok(fork.check(&properties)).results[1].name, "max of p");
    let words = "needs one initial marking";
    assert_error(fork.steady(&[]), ErrorKind::Input, words);
    assert_error(fork.transient(&[1.0], &[]), ErrorKind::Input, words);
    assert_error(fork.export(Format::Prism), ErrorKind::Input, words);
    assert_values(
        study(format!("{QUEUE} init true endinit")).steady(&["x"]),
        &[14.0 / 19.0],
    );

    // Two closed classes, each of which holds an initial state.
    let apart = "ctmc module m k : [1..2]; x : bool; [] !x -> k : (x' = true); [] x -> (x' = false); endmodule
        init !x endinit";
    assert_values(study(apart).check(&["S=? [x]"]), &[0.5, 2.0 / 3.0]);
}

#[test]
fn a_property_that_cannot_be_read_fails_alone() {
    let properties = r#"P=? [F x = 3] P=? [G F x = 3] P=? [X x = 2]
        "both": P=? [(F x = 1) & (G<=1 x < 3)]
        P=? [G (x = 1 => F<=1 x = 3)];
        1 - "both"
        P=? [F y = 1]
        P=? [F x = ]
        S=? [x = 2]"#;
    let mut fork = study(FORK);
    fork.set_properties(ok(Source::from_text("properties", properties)));
    let results = ok(fork.ask(&Question::check(&[]))).answer.results;
    let told = |outcome: &kronmark::Outcome| match &outcome.error {
        Some(error) => error.message().to_owned(),
        None => format!("{:.3}", outcome.value.number()),
    };
    let expected = [
        "0.250",
        "0.250",
        "0.750",
        "LTL",
        "LTL",
        "LTL",
        "`y`",
        "an expression",
        "0.750",
    ];
    assert_eq!(results.len(), expected.len());
    for (outcome, words) in results.iter().zip(expected) {
        assert!(
            told(outcome).contains(words),
            "{}: {}",
            outcome.name,
            told(outcome)
        );
    }
}

#[test]
fn what_prism_forbids_or_we_lack_is_refused() {
    let module = "module m x : [0..1]; endmodule";
    refused(&format!("dtmc {module}"), "`dtmc` models are not supported");
    refused(module, "`mdp`");
    refused(
        &format!("ctmc {module} module n [] true -> (x' = 1); endmodule"),
        "another's variable",
    );
    refused(
        "ctmc formula f = g; formula g = f; module m x : [0..f]; endmodule",
        "in terms of itself",
    );
    let mut pair = pair();
    pair.set("size", 0.5);
    assert_error(pair.places(), ErrorKind::Input, "`size` is an integer");
}

/// `text` with a few of its words dropped, or replaced by others of `vocabulary`.
fn shuffled(text: &str, vocabulary: &[&str], random: &mut Xoshiro256PlusPlus) -> String {
    let mut words: Vec<_> = text.split(' ').collect();
    for _ in 0..random.random_range(1..3) {
        let at = random.random_range(0..words.len());
        let other = vocabulary[random.random_range(0..vocabulary.len())];
        words[at] = if random.random_ratio(1, 4) { "" } else { other };
    }
    words.join(" ")
}

#[test]
fn damaged_properties_and_systems_never_panic() {
    const PROPERTIES: [&str; 6] = [
        "P=? [ ! ( x=0 W <=1 x=1 ) {x<2} {min} {max} ] ; \"p\": 3-2",
        "filter( argmax , R=? [ F x>0 ] , \"init\" ) & A [ x=1 R \"deadlock\" ]",
        "S=? [ P=? [ X x=2 ] > filter( avg , P=? [ G [1,2] x<3 ] ) ]",
        "filter( print , filter( first , x , x>0 ) + R=? [ C <=1 ] )",
        "filter( range , E [ ! ( F x=3 ) ] ? 1/x : S=? [ true ] , false | x>0 )",
        "filter( count , P>0.3 [ x<2 U >=1 x=2 ] ) P min=? [ x=0 ]",
    ];
    const SYSTEM: &str = "system ( m { on <- up } |[ up , on ]| n ) / { on } ||| o endsystem init x+y < 1 & z=0 endinit";
    let vocabulary: Vec<_> = PROPERTIES.iter().flat_map(|it| it.split(' ')).collect();
    let of_system: Vec<_> = SYSTEM.split(' ').collect();
    let mut forks = [FORK.to_owned(), format!("{FORK} init x < 2 endinit")].map(study);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut checked, mut composed) = (0, 0);
    for round in 0..1500 {
        let text = shuffled(PROPERTIES[round % 6], &vocabulary, &mut random);
        let fork = &mut forks[round / 6 % 2];
        fork.set_properties(ok(Source::from_text("damaged", text)));
        checked += usize::from(fork.check(&[]).is_ok());

        let system = shuffled(SYSTEM, &of_system, &mut random);
        let copies = "module n = m [x = y] endmodule module o = n [y = z] endmodule";
        composed += usize::from(study(format!("{FORK} {copies} {system}")).places().is_ok());
    }
    assert!(checked > 30 && composed > 30, "{checked}, {composed}");
}

const SWITCH: &str = "ctmc module m x : [0..10] init 10; b : bool;
    <> x = 10 -> 2 : (x' = 3); <back> x = 3 -> 1 : (x' = 10); endmodule rewards true : x; endrewards";

#[test]
fn storms_commands_and_strict_bounds_are_read() {
    let accumulated = 16.0 / 3.0 + 14.0 / 9.0 * (1.0 - (-3f64).exp());
    assert_values(
        study(SWITCH).check(&[
            "S=? [x = 3]",
            "R=? [C<1]",
            "P=? [F<1 x = 3]",
            "P=? [F<=0 !b]",
        ]),
        &[2.0 / 3.0, accumulated, 1.0 - (-2f64).exp(), 1.0],
    );
    for empty in ["P=? [F<0 x = 10]", "P=? [true U<(1 - 1) x = 10]"] {
        assert_error(
            study(SWITCH).check(&[empty]),
            ErrorKind::Input,
            "bound `<0`",
        );
    }
}

#[test]
fn a_number_is_no_condition() {
    for property in [
        "S=? [x]",
        "P=? [F x - 3]",
        "P=? [x U b]",
        "R=? [F x]",
        "E [F !x]",
        "filter(max, x, x)",
        "x ? 1 : 2",
    ] {
        assert_error(
            study(SWITCH).check(&[property]),
            ErrorKind::Input,
            "expected a condition",
        );
    }
    refused(&SWITCH.replace("<> x = 10", "<> x"), "expected a condition");
    assert_values(study(SWITCH).check(&["S=? [x = 3 ? !b : b]"]), &[2.0 / 3.0]);
}
