//! JANI's models and properties.

use kronmark::{ErrorKind, Format, Source, Study, Value as Answered};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::{assert_error, assert_values, count, ok, refused, study};

fn op(left: impl Into<Value>, op: &str, right: impl Into<Value>) -> Value {
    json!({"op": op, "left": left.into(), "right": right.into()})
}

fn on(op: &str, operand: impl Into<Value>) -> Value {
    json!({"op": op, "exp": operand.into()})
}

fn counter(name: &str, most: i32) -> Value {
    let range = json!({"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": most});
    json!({"name": name, "type": range, "initial-value": 0})
}

fn set(name: &str, value: impl Into<Value>) -> Value {
    json!({"ref": name, "value": value.into()})
}

fn edge(guard: impl Into<Value>, rate: impl Into<Value>, assignments: &[Value]) -> Value {
    json!({
        "location": "l",
        "guard": {"exp": guard.into()},
        "rate": {"exp": rate.into()},
        "destinations": [{"location": "l", "assignments": assignments}],
    })
}

/// One automaton with one location.
fn plain(variables: &[Value], edges: &[Value]) -> Value {
    json!({
        "jani-version": 1, "name": "plain", "type": "ctmc", "variables": variables,
        "automata": [{"name": "A", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}],
        "system": {"elements": [{"automaton": "A"}]},
    })
}

/// From 0 to 1 at rate 1 or to 2 at rate 3, and from 1 to 3 at rate 2.
fn fork() -> Value {
    let step = |from, rate, to| edge(op("x", "=", from), rate, &[set("x", to)]);
    plain(
        &[counter("x", 3)],
        &[step(0, 1, 1), step(0, 3, 2), step(1, 2, 3)],
    )
}

/// Two copies of a machine that fails at rate `fail`, and a crew that mends each at rate 2 * 2.
/// A quarter of the failures cost 8.
pub fn machines() -> Value {
    let mend = json!({"location": "down", "action": "mend", "rate": {"exp": 2},
        "destinations": [{"location": "up", "assignments": [set("mended", true)]}]});
    let fail = json!({"location": "up", "rate": {"exp": "fail"}, "destinations": [
        {"location": "down", "probability": {"exp": 0.25}, "assignments": [set("cost", 8)]},
        {"location": "down", "probability": {"exp": 0.75}},
    ]});
    let work = json!({"location": "l", "action": "work", "rate": {"exp": 2}, "destinations": [{"location": "l"}]});
    let transient = |name, kind, initial: Value| json!({"name": name, "type": kind, "transient": true, "initial-value": initial});
    json!({
        "jani-version": 1, "name": "machines", "type": "ctmc", "metadata": {"description": "é"},
        "actions": [{"name": "mend"}, {"name": "work"}],
        "constants": [
            {"name": "fail", "type": "real", "value": 1},
            {"name": "T", "type": "real"},
            {"name": "late", "type": "real", "value": op("T", "*", 2)},
        ],
        "variables": [transient("cost", "real", 0.into())],
        "automata": [
            {
                "name": "M", "initial-locations": ["up"], "edges": [fail, mend],
                "variables": [
                    {"name": "mended", "type": "bool", "initial-value": false},
                    transient("idle", "bool", true.into()),
                ],
                "locations": [{"name": "down"}, {"name": "up", "transient-values": [set("idle", false)]}],
            },
            {
                "name": "crew", "initial-locations": ["l"], "edges": [work],
                "locations": [{"name": "l", "transient-values": [set("cost", 10)]}],
            },
        ],
        "system": {
            "elements": [{"automaton": "M"}, {"automaton": "crew"}, {"automaton": "M"}],
            "syncs": [
                {"synchronise": ["mend", "work", null], "result": "mend"},
                {"synchronise": [null, "work", "mend"], "result": "mend"},
            ],
        },
        "properties": [
            {"name": "cost", "expression": at_start(on("Smin", "cost"))},
            {"name": "wages", "expression": at_start(json!(
                {"op": "Emax", "exp": "cost", "accumulate": ["time"], "time-instant": "late"}
            ))},
        ],
    })
}

fn at_start(values: Value) -> Value {
    json!({"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": values})
}

fn open(model: &Value) -> Study {
    study(model.to_string())
}

fn asking(mut model: Value, properties: &[Value]) -> Study {
    let named = |(at, property)| json!({"name": format!("p{at}"), "expression": property});
    model["properties"] = properties.iter().enumerate().map(named).collect();
    open(&model)
}

fn with(mut model: Value, pointer: &str, key: &str, value: Value) -> Value {
    model.pointer_mut(pointer).unwrap()[key] = value;
    model
}

#[test]
fn locations_local_variables_and_vectors() {
    let mut machines = open(&machines());
    assert_eq!(count(&mut machines), 16);
    let measures = [
        "M.1.down",
        "M.2.idle",
        "M.2.mended",
        "throughput(mend)",
        "cost",
    ];
    assert_values(
        machines.steady(&measures),
        &[0.2, 0.2, 1.0, 1.6, 10.0 + 1.6 * 2.0],
    );
}

#[test]
fn an_open_constant_is_demanded_only_by_what_reads_it() {
    let mut machines = open(&machines());
    machines.set("fail", 4.0);
    assert_values(machines.check(&["cost"]), &[10.0 + 4.0 * 2.0]);
    assert_error(
        machines.check(&["wages"]),
        ErrorKind::Input,
        "`T` has no value",
    );
    machines.set("T", 1.5);
    assert_values(machines.check(&[]), &[18.0, 30.0]);
}

#[test]
fn each_way_to_accumulate_a_reward() {
    let mean = |ways: &[&str]| json!({"op": "Smax", "exp": op("cost", "+", 1), "accumulate": ways});
    let properties = [
        mean(&["time"]),
        mean(&["steps"]),
        mean(&["exit"]),
        mean(&["steps", "time"]),
    ];
    let (firings, costs) = (3.2, 3.2);
    assert_values(
        asking(machines(), &properties).check(&[]),
        &[
            11.0,
            costs + firings,
            11.0 * firings,
            11.0 + costs + firings,
        ],
    );
}

#[test]
fn paths_rewards_and_filters() {
    let is = |value| op("x", "=", value);
    let within = |path, bounds| on("Pmin", with(path, "", "time-bounds", bounds));
    let filter = |fun, values, states| json!({"op": "filter", "fun": fun, "values": values, "states": states});
    let reaches = on("Pmax", on("F", is(3)));
    let properties = [
        at_start(reaches.clone()),
        within(op(true, "U", op("x", ">", 0)), json!({"upper": 0.5})),
        within(
            on("G", is(0)),
            json!({"lower": 0.25, "upper": 0.5, "upper-exclusive": true}),
        ),
        on("Pmin", op(is(0), "W", is(1))),
        on("Pmin", op(is(2), "R", op("x", "≠", 1))),
        on("Pmin", on("¬", on("F", is(3)))),
        json!({"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": {"op": "deadlock"}}),
        json!({"op": "Emin", "exp": is(0), "time-instant": 1}),
        filter("sum", reaches.clone(), true.into()),
        filter("count", op(reaches.clone(), ">", 0.5), true.into()),
        filter("values", reaches, op("x", "<", 2)),
        on("∃", on("G", op("x", "≠", 3))),
        on("∀", on("F", is(3))),
    ];
    let stays = (-2f64).exp();
    assert_values(
        asking(fork(), &properties).check(&[]),
        &[
            0.25,
            1.0 - stays,
            stays,
            0.25,
            0.75,
            0.75,
            0.375,
            stays * stays,
            2.25,
            2.0,
            0.25,
            1.0,
            1.0,
            0.0,
        ],
    );
}

#[test]
fn operators_and_their_types() {
    let properties = [
        op(3, "-", 2),
        op(10, "-", op(4, "-", op(2, "+", 1))),
        op(1, "/", 4),
        op(-1, "%", 4),
        op(8, "log", 2),
        op(json!({"constant": "e"}), "pow", 2),
        op(on("trc", on("-", 2.5)), "*", on("sgn", -7)),
        op(on("ceil", 0.5), "max", on("abs", -3)),
        op(false, "⇒", false),
    ];
    let mut model = asking(fork(), &properties);
    assert_values(
        model.check(&[]),
        &[1.0, 9.0, 0.25, 3.0, 3.0, 2f64.exp(), 2.0, 3.0, 1.0],
    );
    let results = ok(model.check(&["p0", "p8"])).results;
    assert_eq!(
        [results[0].value, results[1].value],
        [Answered::Number(1.0), Answered::Truth(true)]
    );
}

#[test]
fn a_parameter_hides_a_variable_and_constants_end_a_recursion() {
    let call = |function: &str, argument: Value| json!({"op": "call", "function": function, "args": [argument]});
    let function = |name, parameter, body| json!({"name": name, "type": "int", "parameters": [{"name": parameter, "type": "int"}], "body": body});
    let smaller = call("factorial", op("x", "-", 1));
    let factorial =
        json!({"op": "ite", "if": op("x", "=", 0), "then": 1, "else": op("x", "*", smaller)});
    let rate = call("plus", call("factorial", "n".into()));
    let mut model = plain(
        &[counter("x", 1)],
        &[edge(true, rate, &[set("x", op(1, "-", "x"))])],
    );
    model["constants"] = json!([{"name": "n", "type": "int", "value": 3}]);
    model["functions"] = json!([
        function("factorial", "x", factorial),
        function("plus", "y", op("x", "+", "y"))
    ]);
    assert_values(open(&model).steady(&["x"]), &[6.0 / 13.0]);
}

#[test]
fn a_local_variable_hides_a_global_one() {
    let model = with(fork(), "/automata/0", "variables", json!([counter("x", 3)]));
    assert_values(open(&model).steady(&["x", "A.x"]), &[0.0, 2.25]);
}

#[test]
fn assignments_of_one_index_are_simultaneous() {
    let later = |name, value| with(set(name, value), "", "index", 1.into());
    let passed = json!({"name": "t", "type": "int", "transient": true, "initial-value": 0});
    let variables = [counter("x", 9), counter("y", 9), counter("z", 9), passed];
    let assignments = [
        later("z", op("x", "+", "t")),
        set("x", 2),
        set("y", op("x", "+", op("t", "+", 1))),
        set("t", 5),
    ];
    let model = plain(&variables, &[edge(op("x", "=", 0), 1, &assignments)]);
    assert_values(open(&model).steady(&["x", "y", "z"]), &[2.0, 1.0, 7.0]);
}

#[test]
fn a_converted_branch_has_the_rate_that_it_had() {
    let (up, down) = (op(3, "-", "x"), Value::from("x"));
    let total = op(up.clone(), "+", down.clone());
    let branch = |rate, step| {
        let probability = op(rate, "/", total.clone());
        json!({"location": "l", "probability": {"exp": probability}, "assignments": [set("x", op("x", "+", step))]})
    };
    let branches = json!([branch(up, 1), branch(down, -1)]);
    let model = plain(
        &[counter("x", 3)],
        &[with(edge(true, total, &[]), "", "destinations", branches)],
    );
    assert_values(open(&model).steady(&["x = 0"]), &[0.125]);
    assert!(!ok(open(&model).export(Format::Spn)).contains(" / "));
}

#[test]
fn a_variable_without_an_initial_value_starts_with_any_that_is_allowed() {
    let open_start = with(fork(), "/variables/0", "initial-value", Value::Null);
    let model = with(
        open_start,
        "",
        "restrict-initial",
        json!({"exp": op("x", "<", 2)}),
    );
    let reaches = at_start(on("Pmin", on("F", op("x", "=", 3))));
    assert_values(asking(model, &[reaches]).check(&[]), &[0.25, 1.0]);

    let either = with(
        machines(),
        "/automata/0",
        "initial-locations",
        json!(["up", "down"]),
    );
    assert_values(open(&either).check(&["filter(count, initial)"]), &[4.0]);
}

#[test]
fn what_is_ignored_or_never_fires_gets_a_note() {
    let model = with(
        machines(),
        "/automata/0/edges/0",
        "gaurd",
        json!({"exp": false}),
    );
    let model = with(
        model,
        "/system",
        "syncs",
        json!([{"synchronise": ["mend", "work", null]}]),
    );
    let notes = ok(open(&model).states()).answer.notes.join("\n");
    assert!(
        notes.contains("`gaurd` is unknown") && notes.contains("`M.2` with the action `mend`"),
        "{notes}"
    );
}

#[test]
fn what_jani_forbids_or_we_lack_is_refused() {
    let edge = "/automata/0/edges/0";
    let destination = "/automata/0/edges/0/destinations/0";
    let cases = [
        ("", "type", json!("ma"), "`ma` models are not supported"),
        ("", "jani-version", Value::Null, "no JANI model"),
        ("/variables/0", "type", json!("real"), "a real variable"),
        (
            "/variables/0",
            "type",
            json!({"kind": "array", "base": "int"}),
            "`array`",
        ),
        (
            "/system/elements/0",
            "input-enable",
            json!(["a"]),
            "`input-enable`",
        ),
        (edge, "rate", Value::Null, "no `rate`"),
        (
            edge,
            "rate",
            json!({"exp": {"distribution": "Uniform"}}),
            "sampling",
        ),
        (edge, "guard", json!({"exp": "xx"}), "did you mean `x`?"),
        (
            edge,
            "guard",
            json!({"exp": {"op": "deadlock"}}),
            "only properties",
        ),
        (destination, "location", json!("k"), "unknown location"),
        (
            destination,
            "probability",
            json!({"exp": 0.5}),
            "add up to 0.5",
        ),
        (
            destination,
            "assignments",
            json!([set("x", 1), set("x", 2)]),
            "assigned twice",
        ),
    ];
    for (pointer, key, value, words) in cases {
        refused(&with(fork(), pointer, key, value).to_string(), words);
    }
    refused(
        "{\n \"type\": \"ctmc\",\n \"name\" 1}",
        "model:3:9: this is not valid JSON",
    );
    refused(r#"{"type": "ctmc", "type": "mdp"}"#, "given twice");

    let steps = with(on("F", true), "", "step-bounds", json!({"upper": 1}));
    let per_step = json!({"op": "Smin", "exp": "x", "accumulate": ["steps"]});
    let mut model = asking(
        fork(),
        &[
            on("Pmin", steps),
            on("Pmin", on("G", on("F", true))),
            per_step,
            2.into(),
        ],
    );
    for (name, words) in [
        ("p0", "bound on steps"),
        ("p1", "LTL"),
        ("p2", "not transient"),
    ] {
        assert_error(model.check(&[name]), ErrorKind::Input, words);
    }
    assert_values(model.check(&["p3"]), &[2.0]);
}

#[test]
fn short_files_cannot_exhaust_stack_memory_or_time() {
    let with_rate = |model: Value, rate: &str| {
        let marked = with(model, "/automata/0/edges/0", "rate", json!({"exp": "RATE"}));
        study(marked.to_string().replace("\"RATE\"", rate))
    };
    let nested = |opening: &str, depth| format!("{}1{}", opening.repeat(depth), "}".repeat(depth));
    let long_sum = nested(r#"{"op":"+","right":1,"left":"#, 500);
    assert_values(
        with_rate(fork(), &long_sum).steady(&["x = 3"]),
        &[501.0 / 504.0],
    );
    let deep = nested(r#"{"op":"abs","exp":"#, 1000);
    assert_error(
        with_rate(fork(), &deep).places(),
        ErrorKind::Limit,
        "nesting",
    );
    refused(
        &format!("{{\"a\":{}", "[".repeat(100_000)),
        "not valid JSON",
    );

    let call = |argument| json!({"op": "call", "function": "f", "args": [argument]});
    let calling = |body| {
        let function = json!({"name": "f", "type": "real", "parameters": [{"name": "y", "type": "real"}], "body": body});
        let rate = (0..40).fold(json!("x"), |inner, _| call(inner));
        with_rate(
            with(fork(), "", "functions", json!([function])),
            &rate.to_string(),
        )
        .places()
    };
    assert_error(calling(call("y".into())), ErrorKind::Limit, "nesting");
    assert_error(calling(op("y", "pow", "y")), ErrorKind::Limit, "terms");
}

/// Every value inside `value`, as a JSON pointer.
fn pointers(value: &Value, own: String, all: &mut Vec<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        pointers(inner, format!("{own}/{key}"), all);
    }
    for (at, inner) in value.as_array().into_iter().flatten().enumerate() {
        pointers(inner, format!("{own}/{at}"), all);
    }
    all.push(own);
}

/// Damage to the bytes seldom gets past the JSON parser, so whole values are put in each other's
/// place.
#[test]
fn damaged_models_never_panic() {
    let sample = machines();
    let mut all = Vec::new();
    pointers(&sample, String::new(), &mut all);
    let scraps = [
        json!(null),
        json!([]),
        json!({}),
        json!(-1),
        json!(1e300),
        json!(""),
    ];
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut outcomes = [0, 0];
    for _ in 0..1500 {
        let mut model = sample.clone();
        let [target, from] = [(); 2].map(|()| random.random_range(0..all.len()));
        *model.pointer_mut(&all[target]).unwrap() = match random.random() {
            true => scraps[from % scraps.len()].clone(),
            false => sample.pointer(&all[from]).unwrap().clone(),
        };
        let source = ok(Source::from_text("damaged", model.to_string()));
        outcomes[usize::from(Study::new(source).export(Format::Jani).is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}

/// `r` is 2 unless it is assigned, and `located` in the one location. `x` flips at rates 3 and 1.
fn flipping(located: i32, guard: Value) -> Value {
    let r = json!({"name": "r", "type": "real", "transient": true, "initial-value": 2});
    let up = edge(
        op(op("x", "=", 0), "∧", guard),
        3,
        &[set("x", 1), set("r", 10)],
    );
    let down = edge(op("x", "=", 1), 1, &[set("x", 0)]);
    let model = plain(&[counter("x", 1), r], &[up, down]);
    with(
        model,
        "/automata/0/locations/0",
        "transient-values",
        json!([set("r", located)]),
    )
}

#[test]
fn a_long_run_number_is_earned_for_time_and_for_every_step() {
    let mut model = asking(
        flipping(1, true.into()),
        &[on("Smin", "r"), on("Smax", "x")],
    );
    assert_values(model.check(&["p0"]), &[1.0 + 0.75 * 10.0 + 0.75 * 2.0]);
    assert_error(model.check(&["p1"]), ErrorKind::Input, "accumulate");
}

#[test]
fn a_guard_reads_a_transient_variable_only_where_tools_agree() {
    let guard = || op("r", ">", 1);
    assert_eq!(count(&mut open(&flipping(2, guard()))), 2);
    refused(&flipping(1, guard()).to_string(), "tools differ");
}

#[test]
fn pairs_keep_their_grouping_and_empty_bounds_are_refused() {
    let ten = || op("x", "+", 10);
    let bounds = json!({"upper": 0, "upper-exclusive": true});
    let mut model = asking(
        fork(),
        &[
            on("ceil", op(op(ten(), "*", 0.1), "*", 3)),
            on("ceil", op(ten(), "*", op(0.1, "*", 3))),
            op(ten(), "-", op(3, "-", op("x", "-", 1))),
            on("Pmin", with(on("F", true), "", "time-bounds", bounds)),
        ],
    );
    assert_values(model.check(&["p0", "p1", "p2"]), &[3.0, 4.0, 6.0]);
    assert_error(model.check(&["p3"]), ErrorKind::Input, "no time is within");
}
