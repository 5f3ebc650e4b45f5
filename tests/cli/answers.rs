//! What each command prints and writes.

use serde_json::{Value, json};

use crate::scratch;
use crate::support::Scratch;

fn points(line: &str) -> Vec<Value> {
    scratch()
        .output(line)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The table, with single spaces between its cells.
fn table(line: &str) -> Vec<String> {
    scratch()
        .output(line)
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

#[track_caller]
fn assert_close(value: &Value, exact: f64) {
    assert!(
        (value.as_f64().unwrap() - exact).abs() <= 1e-6 * exact.abs(),
        "{value} is not {exact}"
    );
}

#[test]
fn json_has_the_documented_shape() {
    let point =
        &points("kronmark steady - --json --bounds --sensitivity -p fail=2 < machine.spn")[0];
    assert_eq!(
        (&point["analysis"], &point["states"]),
        (&json!("steady"), &json!("2"))
    );
    assert_eq!(point["parameters"], json!({"fail": 2, "mend": 3}));
    assert!(point["method"]["solver"].is_string() && point["seconds"]["solve"].is_number());
    let result = &point["results"][0];
    assert_eq!(result["name"], "available");
    assert!(result["evidence"].is_string() && point["method"]["error"].is_number());
    assert!(point["method"]["error"].as_f64().unwrap() <= 1e-6);
    for value in [&result["value"], &result["bounds"][0], &result["bounds"][1]] {
        assert_close(value, 0.6);
    }
    assert_close(&result["sensitivity"]["fail"], -0.12);
}

#[test]
fn infinity_truth_and_traces_have_their_own_forms() {
    assert_eq!(
        points("kronmark mtff machine.spn --failure 'up = 2' --json")[0]["results"][0]["value"],
        "inf"
    );
    let result = &points("kronmark check machine.spn 'AG up = 1' --json")[0]["results"][0];
    assert_eq!(
        (&result["value"], &result["trace"]),
        (&json!(false), &json!(["breaks"]))
    );
    let lines = table("kronmark check machine.spn 'safe: AG up = 1'");
    assert_eq!(
        lines[..7],
        [
            "property value",
            "safe false",
            "",
            "Counterexample of safe",
            "fire marking",
            "(start) {up = 1}",
            "breaks {down = 1}"
        ]
    );
}

#[test]
fn states_counts_exactly() {
    let point = &points("kronmark states greedy-philosophers -p N=40 --json")[0];
    assert_eq!(
        (&point["states"], &point["deadlocks"]),
        (&json!("11981655542024930675232002"), &json!("2"))
    );
    assert!(table("kronmark states kanban -p N=1,5")[2].starts_with("5 2,546,432 0 "));
}

#[test]
fn states_shows_why_a_model_is_wrong() {
    let scratch = Scratch::new();
    scratch.write(
        "leak.spn",
        "place idle = 2, pair, lost
timed join: 2*idle -> pair rate 1\ntimed part: pair -> idle + lost rate 1
timed crowd: 2*pair -> 4*idle rate 1\n",
    );
    let point: Value =
        serde_json::from_str(&scratch.output("kronmark states leak.spn --json")).unwrap();
    assert_eq!(
        point["place_bounds"],
        json!({"idle": [0, 2], "pair": [0, 1], "lost": [0, 1]})
    );
    assert_eq!(point["dead_transitions"], json!(["crowd"]));
    assert_eq!(
        point["invariants"],
        json!([{"weights": {"idle": 1, "pair": 2, "lost": 1}, "total": 2}])
    );
    assert_eq!(point["deadlock_trace"], json!(["join", "part"]));
    assert_eq!(
        point["deadlock_markings"],
        json!([{"idle": 2}, {"pair": 1}, {"idle": 1, "lost": 1}])
    );
    let shown = scratch.output("kronmark states leak.spn");
    for line in [
        "idle + 2*pair + lost = 2",
        "part     {idle = 1, lost = 1}",
        "never fire\ncrowd",
    ] {
        assert!(shown.contains(line), "{shown}");
    }
    let steady = scratch.output("kronmark steady leak.spn -m lost --json");
    assert!(
        steady.contains("the net ends in a deadlock, such as {idle = 1, lost = 1}"),
        "{steady}"
    );

    let kanban = &points("kronmark states kanban --json")[0];
    assert_eq!(kanban["invariants"].as_array().unwrap().len(), 6);
}

#[test]
fn a_table_shows_only_the_digits_that_the_tolerance_supports() {
    assert_eq!(
        table("kronmark steady machine.spn -p mend=2")[..2],
        ["measure value", "available 0.666667"]
    );
    assert_eq!(
        table("kronmark steady machine.spn -p mend=2 --tolerance 1e-3")[1],
        "available 0.667"
    );
}

#[test]
fn sensitivities_are_ranked_by_relative_effect() {
    let lines = table("kronmark steady machine.spn --sensitivity -m 'up * mend'");
    let ranking = lines
        .iter()
        .position(|line| line == "parameter derivative relative effect")
        .unwrap();
    assert_eq!(
        lines[ranking + 1..][..2],
        ["mend 0.9375 1.250", "fail -0.5625 -0.2500"]
    );
}

#[test]
fn a_sweep_covers_every_combination_in_each_form() {
    let command = "kronmark steady machine.spn -p fail=1,3 -p mend=1:2:3";
    let rows = [
        "fail mend available",
        "1 1 0.500000",
        "1 3 0.750000",
        "3 1 0.250000",
        "3 3 0.500000",
    ];
    assert_eq!(table(command), rows);
    assert_close(
        &points(&format!("{command} --json"))[2]["results"][0]["value"],
        0.25,
    );
    let csv = table(&format!("{command} --csv"));
    assert_eq!(
        (csv.len(), csv[0].as_str()),
        (5, "fail,mend,time,measure,value,low,high,derivative_by")
    );
    assert!(csv[3].starts_with("3,1,,available,0.2"));
}

#[test]
fn a_sweep_notices_when_a_rate_of_zero_changes_the_markings() {
    let points = points("kronmark steady machine.spn -p fail=1,0,1 --json");
    assert_eq!(
        points
            .iter()
            .map(|point| &point["states"])
            .collect::<Vec<_>>(),
        ["2", "1", "2"]
    );
    assert_close(&points[2]["results"][0]["value"], 0.75);
}

#[test]
fn a_failing_point_is_named_and_loses_nothing_else() {
    let scratch = scratch();
    let run = scratch.run("kronmark steady machine.spn -p fail=1,-1,2 --json --plot plot.svg");
    assert_eq!(run.status, Some(1));
    assert!(
        run.stderr.starts_with("error: at fail = -1: "),
        "{}",
        run.stderr
    );
    let result = |line| serde_json::from_str::<Value>(line).unwrap()["results"][0].take();
    let results: Vec<_> = run.stdout.lines().map(result).collect();
    assert!(results[1]["error"].is_string() && results[1].get("value").is_none());
    assert_close(&results[2]["value"], 0.6);
    assert!(scratch.output("cat plot.svg").contains("available"));
}

#[test]
fn a_failing_measure_is_named_and_loses_nothing_else() {
    let run = scratch().run("kronmark steady machine.spn -m 'typo: upp' -m available");
    assert_eq!(run.status, Some(1));
    assert!(run.stderr.contains("in `typo`: unknown"), "{}", run.stderr);
    assert!(run.stdout.contains("available  0.750000"), "{}", run.stdout);
}

#[test]
fn parameters_take_fractions_and_ranges_and_share_an_argument() {
    let points = points("kronmark steady machine.spn -p fail=1/3,mend=1:2 --json");
    assert_close(&points[0]["results"][0]["value"], 0.75);
    assert_close(&points[1]["results"][0]["value"], 6.0 / 7.0);
}

#[test]
fn a_net_is_chosen_by_its_name() {
    let net = |name: &str, tokens: u32| {
        format!(
            "<net id='{name}'><place id='p'><initialMarking><text>{tokens}</text></initialMarking>\
             </place><transition id='t'/><arc id='a' source='p' target='t'/></net>"
        )
    };
    let scratch = scratch();
    scratch.write(
        "two.pnml",
        &format!("<pnml>{}{}</pnml>", net("small", 1), net("large", 6)),
    );
    for choice in ["large", "2"] {
        let csv = scratch.output(&format!("kronmark states two.pnml -p net={choice} --csv"));
        assert!(csv.contains("\n7,7,1,"), "{csv}");
    }
    assert_eq!(
        scratch.run("kronmark states two.pnml -p net=huge").status,
        Some(1)
    );
}

#[test]
fn check_tells_a_property_file_from_a_property() {
    let scratch = scratch();
    scratch.write("up.csl", "\"share\": S=? [up = 1];\n");
    scratch.write("deadlock", "");
    let csv = scratch.output("kronmark check machine.spn up.csl deadlock --csv");
    assert!(csv.contains("\n,deadlock,false,,,\n,share,0.7"), "{csv}");
}

#[test]
fn the_distribution_and_its_likeliest_markings_are_written() {
    let scratch = scratch();
    let output = scratch
        .output("kronmark transient machine.spn --time 0.5,9 --top 1 --distribution p.csv --json");
    let markings = &serde_json::from_str::<Value>(&output).unwrap()["markings"];
    assert_eq!(markings.as_array().unwrap().len(), 2);
    assert_eq!(
        (&markings[0]["time"], &markings[0]["marking"]),
        (&json!(0.5), &json!({"up": 1}))
    );
    assert_close(&markings[0]["probability"], 0.75 + 0.25 * (-2f64).exp());
    let csv = scratch.output("cat p.csv");
    assert_eq!(
        (csv.lines().count(), csv.lines().next()),
        (5, Some("time,up,down,probability"))
    );
    let last = csv
        .lines()
        .find_map(|line| line.strip_prefix("9,0,1,"))
        .unwrap();
    assert_close(&last.parse().unwrap(), 0.25);
}

#[test]
fn the_generator_is_exported_with_its_markings() {
    let lines = table("kronmark export machine.spn --to mtx");
    let row =
        |marking: &str| lines.iter().find(|line| line.ends_with(marking)).unwrap()[2..3].to_owned();
    let (up, down) = (row("{up = 1}"), row("{down = 1}"));
    assert_eq!(lines[3], "2 2 4");
    for entry in [
        format!("{up} {down} 1e0"),
        format!("{down} {up} 3e0"),
        format!("{down} {down} -3e0"),
    ] {
        assert!(lines.contains(&entry), "{entry} is not in {lines:?}");
    }
}

#[test]
fn crosscheck_lists_its_trials() {
    let point = &points("kronmark crosscheck machine.spn --json")[0];
    assert_eq!(point["agrees"], true);
    let answered = point["trials"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|trial| trial["error"].is_null());
    assert!(
        answered
            .map(|trial| assert_close(&trial["results"][0]["value"], 0.75))
            .count()
            > 5
    );
}

#[test]
fn every_bundled_model_can_be_printed_and_read_back() {
    let scratch = scratch();
    let list = scratch.output("kronmark example");
    assert!(list.lines().count() >= 6);
    for name in list.lines().filter_map(|line| line.split(' ').next()) {
        // The gene's markings are endless.
        let question = if name == "gene" { "steady" } else { "states" };
        let printed = scratch.output(&format!(
            "kronmark example {name} | kronmark {question} - --csv"
        ));
        assert_eq!(
            printed,
            scratch.output(&format!("kronmark {question} {name} --csv"))
        );
    }
}

#[test]
fn a_table_shows_the_nines_and_what_cancels() {
    let lines = table(
        "kronmark steady machine.spn -p fail=5.425e-9,mend=1 -m up -m 'zero: mean(up) - mean(up)^1.0000000001'",
    );
    assert_eq!(lines[1], "up 0.99999999457500");
    assert!(lines[2].starts_with("zero 0 ± "), "{lines:?}");
}

#[test]
fn a_range_that_would_give_only_its_start_is_refused() {
    for range in ["-p fail=1e-5:1e-2 --time 1", "--time 0:0.5"] {
        let run = scratch().run(&format!("kronmark transient machine.spn {range}"));
        assert_eq!(run.status, Some(2));
        assert!(run.stderr.contains("passes its end"), "{}", run.stderr);
    }
}
