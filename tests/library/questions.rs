//! Sweeps, partial answers, and what a study tells of its model.

use kronmark::report::{self, Printer};
use kronmark::{ErrorKind, Point, Question, Sampling, Source, Study, Sweep, Value};
use serde_json::json;

use crate::{QUEUE, assert_value, mean_length, queue};

fn sweep(study: &mut Study, question: &Question, axes: &[(&str, &[f64])]) -> Vec<Point> {
    let over = |sweep: Sweep, (name, values): &(&str, &[f64])| sweep.over(name, values).unwrap();
    let sweep = axes.iter().fold(Sweep::default(), over);
    study.sweep(question, &sweep).map(Result::unwrap).collect()
}

#[test]
fn a_study_tells_what_its_model_holds() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("queue.spn");
    std::fs::write(&path, QUEUE).unwrap();
    let mut study = Study::new(Source::from_path(&path).unwrap());
    study.set("K", 5.0);
    assert_eq!(study.places().unwrap(), ["free", "queue"]);
    assert_eq!(study.transitions().unwrap(), ["arrival", "service"]);
    assert_eq!(study.measures().unwrap(), ["length"]);
    assert_eq!(study.parameters().unwrap()[0], ("K".to_owned(), 5.0));
    assert_eq!(study.states().unwrap().answer.tangible_count(), Some(6));
}

#[test]
fn an_error_has_its_place_and_advice() {
    let text = "place up = 1\ntimed t: up -> rate upp";
    let error = Study::new(Source::from_text("m.spn", text).unwrap())
        .places()
        .unwrap_err();
    assert_eq!(
        (error.origin(), error.line(), error.column()),
        (Some("m.spn"), Some(2), Some(21))
    );
    assert_eq!(error.help(), Some("did you mean `up`?"));
}

#[test]
fn a_measure_that_cannot_be_read_loses_no_other() {
    let question = Question::transient(&[0.0, 1.0], &["bad: queu", "free"]);
    let point = queue().ask(&question).unwrap();
    assert_eq!(
        point.answer.get_at("free", 0.0).unwrap().value,
        Value::Number(2.0)
    );
    assert_eq!(
        point.answer.get_at("bad", 1.0).unwrap().value,
        Value::Missing
    );
    assert!(
        point.failures()[0]
            .message()
            .starts_with("in `bad`: unknown")
    );

    let json = serde_json::to_value(&point).unwrap();
    assert!(json["results"][0]["error"].is_string() && json["results"][0].get("value").is_none());
    assert_eq!(json["results"][1]["value"], json!(2));
}

#[test]
fn a_measure_that_cannot_be_simulated_loses_no_other() {
    let mut study = queue();
    study.options.max_iterations = Some(1_000_000);
    let mut sampling = Sampling::default();
    sampling.tolerance = 0.1;
    let measures = ["ctl: EF deadlock", "never: queue > K", "length"];
    let point = study
        .ask(&Question::simulate(&[5.0, 6.0], &measures, &sampling))
        .unwrap();
    let kind = |name| {
        point
            .answer
            .get_at(name, 6.0)
            .unwrap()
            .error
            .as_ref()
            .map(|it| it.kind())
    };
    let kinds = [Some(ErrorKind::Input), Some(ErrorKind::Accuracy), None];
    assert_eq!(["ctl", "never", "length"].map(kind), kinds);
    let length = point.answer.results[5].value.number();
    assert!((length / mean_length(2, 0.5) - 1.0).abs() < 0.3, "{length}");
}

#[test]
fn a_sweep_goes_on_after_a_failure_and_leaves_the_study_as_it_was() {
    let mut study = queue();
    let axes = [("K", &[1.0, 3.0][..]), ("arrive", &[-1.0, 4.0])];
    let points = sweep(&mut study, &Question::steady(&[]), &axes);
    assert_eq!(points.len(), 4);
    assert_eq!(points[2].failures()[0].kind(), ErrorKind::Input);
    assert_eq!(
        points[2].answer.get("length").unwrap().value,
        Value::Missing
    );
    assert_value(&points[3].answer, "length", mean_length(3, 2.0));
    assert_value(&study.steady(&[]).unwrap(), "length", mean_length(2, 0.5));

    let mut printer = Printer::csv();
    let csv: String = points.iter().map(|point| printer.print(point)).collect();
    assert_eq!(csv.lines().nth(1), Some("1,-1,,length,,,,"));
    assert!(report::plot(&points).unwrap().contains("length"));
}

#[test]
fn a_fault_of_every_point_ends_the_sweep_at_once() {
    let sweep = Sweep::default().over("arive", &[1.0, 2.0]).unwrap();
    let points: Vec<_> = queue().sweep(&Question::states(), &sweep).collect();
    assert!(matches!(&points[..], [Err(error)] if error.message().contains("`arive`")));
}

#[test]
fn the_generator_has_the_rates_between_markings() {
    let generator = queue().generator().unwrap();
    assert_eq!(generator.entries.len(), 7);
    for &(from, to, rate) in generator.entries.iter().filter(|it| it.0 != it.1) {
        let growth = generator.markings[to][1] - generator.markings[from][1];
        assert_eq!(rate, if growth == 1 { 1.0 } else { 2.0 });
    }
}

#[test]
fn a_report_gives_the_values_of_a_sweep_before_their_details() {
    let mut study = queue();
    study.options.sensitivity = true;
    let points = sweep(
        &mut study,
        &Question::steady(&[]),
        &[("arrive", &[1.0, 2.0])],
    );
    let page = report::page(&points, "").unwrap();
    let (in_sight, folded) = page.split_once("<details>").unwrap();
    assert!(in_sight.contains("<tr><td>2</td><td>1.00000</td></tr>"));
    assert!(folded.contains("Sensitivity of length"));
}

#[test]
fn a_report_holds_what_it_takes_to_repeat_it() {
    let question = Question::steady(&["length", "busy: queue > 0"]);
    let points = sweep(&mut queue(), &question, &[("arrive", &[0.5, 1.0, 1.5])]);
    let page = report::page(&points, "the command").unwrap();
    let parts = [
        "<h2>Values</h2>",
        "<td>busy</td><td>queue &gt; 0</td>",
        "<td>length</td><td>queue</td>",
        "<td>arrive</td><td>0.5, 1, 1.5</td>",
        "<pre>the command</pre>",
        env!("CARGO_PKG_VERSION"),
        "timed service: queue -&gt; free rate serve",
    ];
    let mut rest = page.as_str();
    for part in parts {
        rest = rest
            .split_once(part)
            .unwrap_or_else(|| panic!("{part} in {page}"))
            .1;
    }
}

#[test]
fn a_report_says_where_each_form_of_a_definition_holds() {
    let text = "param room = 2, cost = 1
        place queue capacity room
        timed arrive: -> queue rate 1
        timed serve: queue -> rate 2
        measure full = queue = room
        measure bill = cost * queue";
    let mut study = kronmark::Study::new(kronmark::Source::from_text("model", text).unwrap());
    let axes: [(&str, &[f64]); 2] = [("room", &[2.0, 5.0]), ("cost", &[1.0, 3.0])];
    let page = report::page(&sweep(&mut study, &Question::steady(&[]), &axes), "").unwrap();
    for row in [
        "<td>full</td><td>queue = 2</td><td>room = 2, cost = 1; room = 2, cost = 3</td>",
        "<td>full</td><td>queue = 5</td><td>room = 5, cost = 1; room = 5, cost = 3</td>",
        "<td>bill</td><td>cost * queue</td><td></td>",
    ] {
        assert!(page.contains(row), "{row} is not in {page}");
    }
}

#[test]
fn a_visitor_of_the_distribution_need_not_be_sendable() {
    let total = std::rc::Rc::new(std::cell::Cell::new(0.0));
    let add = |_: &[i64], probability| {
        total.set(total.get() + probability);
        Ok(())
    };
    queue().distribution(None, add).unwrap();
    assert!((total.get() - 1.0_f64).abs() < 1e-9);
}

#[test]
fn a_question_gives_every_value_or_fails() {
    for failing in ["queu", "mean(queue) / mean(queue > K)"] {
        assert!(queue().steady(&["length", failing]).is_err());
    }
}
