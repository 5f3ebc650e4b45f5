//! Plots and reports, and names that try to be more than text.

#![cfg(unix)]

mod support;

use support::Scratch;

/// The texts of a picture, which must be well-formed XML made of nothing but shapes and text.
#[track_caller]
fn texts(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let harmless = "svg g defs marker style rect line polyline polygon path circle ellipse text tspan textPath";
    for element in document.descendants().filter(|node| node.is_element()) {
        assert!(
            harmless.split(' ').any(|name| element.has_tag_name(name)),
            "{element:?}"
        );
        assert!(
            element
                .attributes()
                .all(|it| !it.name().starts_with("on") && !it.value().contains("NaN"))
        );
    }
    let texts = document
        .descendants()
        .filter(|node| node.is_text())
        .filter_map(|node| node.text());
    texts
        .map(|text| text.trim().to_owned())
        .filter(|text| !text.is_empty())
        .collect()
}

#[track_caller]
fn plot(arguments: &str) -> Vec<String> {
    texts(&Scratch::new().output(&format!(
        "kronmark {arguments} --plot plot.svg > /dev/null && cat plot.svg"
    )))
}

#[track_caller]
fn assert_shows(texts: &[String], wanted: &[&str]) {
    assert!(
        wanted
            .iter()
            .all(|wanted| texts.iter().any(|text| text == wanted)),
        "{wanted:?} in {texts:?}"
    );
}

fn figures(page: &str) -> Vec<Vec<String>> {
    page.split("<figure>")
        .skip(1)
        .map(|rest| texts(rest.split_once("</figure>").unwrap().0))
        .collect()
}

#[test]
fn a_time_series_has_labelled_axes_and_a_curve_for_each_setting() {
    let texts = plot("transient tmr --time 0:10:100 -p lambda=0.01,0.1");
    assert_shows(
        &texts,
        &["time", "available", "100", "lambda = 0.01", "lambda = 0.1"],
    );
}

#[test]
fn values_that_span_many_orders_get_a_log_scale() {
    let texts = plot("steady tmr -p lambda=1e-20,1e-15,1e-10,1e-5 -m 'lost: broken = 3'");
    assert_shows(
        &texts,
        &["lambda (log scale)", "lost (log scale)", "1e-20", "1e-40"],
    );
    assert_shows(
        &plot("steady tmr -p lambda=0.1:0.1:0.5"),
        &["lambda", "available"],
    );
}

#[test]
fn sensitivities_are_drawn_strongest_first() {
    let texts = plot("steady tmr --sensitivity -m voter_down");
    let position = |name: &str| texts.iter().position(|text| text == name).unwrap();
    assert!(position("nu").max(position("delta")) < position("mu").min(position("lambda")));
}

#[test]
fn a_distribution_is_a_histogram_or_a_curve_for_each_time() {
    let histogram = plot("steady tmr -m 'distribution(broken)'");
    assert_shows(&histogram, &["distribution of broken", "probability", "3"]);
    let curves = plot("transient tmr --time 1,50 -m 'distribution(broken)'");
    assert_shows(&curves, &["broken", "time = 1", "time = 50"]);
}

#[test]
fn awkward_values_are_drawn_too() {
    assert_shows(
        &plot("steady tmr -p mu=1,2 -m 'flat: 1' -m 'zero: 0' -m 'tiny: 1e-150 * mu'"),
        &["1e-150", "zero"],
    );
    assert_shows(
        &plot("steady tmr -p mu=-0,1.7 -m 'huge: 1e308 * mu'"),
        &["1e308"],
    );
    assert_shows(
        &plot("mtff tmr --failure 'never: working = 4' -p mu=1,2"),
        &["never"],
    );
    assert_shows(
        &plot("states kanban -p N=1,2,4,8,16"),
        &["states (log scale)"],
    );
    assert_shows(&plot("check tmr 'live: AG !deadlock'"), &["live"]);
}

#[test]
fn a_report_holds_everything_and_fetches_nothing() {
    let command = "kronmark steady kanban -p N=2 -p back=0.3,0.6 --solver gauss-seidel --report r.html >&2; cat r.html";
    let page = Scratch::new().output(command);
    for part in [
        "<td>0.173872</td>",
        "<td>arrival</td><td>1</td>",
        "4,600 states",
        "gauss-seidel",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(!page.contains(" src=") && !page.contains("<link") && !page.contains("@import"));
    let figures = figures(&page);
    assert_shows(&figures[0], &["back", "output"]);
    assert_shows(&figures[1], &["busy[1]", "merge"]);
    assert_shows(&figures[2], &["convergence", "iterations"]);
}

#[test]
fn a_large_net_is_left_out_of_the_report() {
    let page = Scratch::new()
        .output("kronmark states philosophers -p N=100 --report r.html >&2; cat r.html");
    assert!(page.contains("<h2>Values</h2>") && !page.contains("<h2>Net</h2>"));
}

#[test]
fn hostile_names_stay_text_in_every_writer() {
    let names = [
        "<script>x()</script>",
        "=cmd|'/c calc'!A1",
        "</text><img src=x>",
        "]]>&amp;--><",
        "@a,b",
        "-1+1",
    ];
    let scratch = Scratch::new();
    let mut model = String::from("param \"+<b>\" = 1\nplace spare = 1\n");
    for name in names {
        model +=
            &format!("place \"{name}\"\ntimed \"{name}>\": spare -> \"{name}\" rate \"+<b>\"\n");
        model += &format!("timed \"{name}<\": \"{name}\" -> spare rate 2\n");
    }
    scratch.write("<i>.spn", &model);
    let command =
        "kronmark steady '<i>.spn' --sensitivity --top 7 --csv --plot p.svg --report r.html";
    let values = scratch.output(&format!("{command} -p '+<b>=1,2'"));
    assert_shows(
        &texts(&scratch.output("cat p.svg")),
        &[&names[..], &["+<b>"]].concat(),
    );

    let page = scratch.output("cat r.html");
    assert!(
        ["<script", "<img", "<b>", "<i>"]
            .iter()
            .all(|tag| !page.contains(tag))
    );
    assert!(page.contains("<td>&lt;script&gt;x()&lt;/script&gt;</td>"));
    assert_shows(&figures(&page)[1], &names);

    let distribution = scratch.output(&format!("{command} --distribution d.csv >&2; cat d.csv"));
    for csv in [values, distribution] {
        let records = csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(csv.as_bytes())
            .into_records();
        let cells: Vec<_> = records
            .flat_map(|record| Vec::from_iter(record.unwrap().iter().map(String::from)))
            .collect();
        assert!(
            cells
                .iter()
                .all(|cell| !cell.starts_with(['=', '+', '-', '@']) || cell.parse::<f64>().is_ok())
        );
        assert_shows(&cells, &["'=cmd|'/c calc'!A1", "'@a,b"]);
    }
}

#[test]
fn control_characters_reach_neither_the_terminal_nor_a_picture() {
    let scratch = Scratch::new();
    let table = scratch.output("kronmark steady tmr -m 'working // \x1b[2J' --plot p.svg");
    assert!(table.contains("working // \u{fffd}[2J"), "{table}");
    assert_shows(
        &texts(&scratch.output("cat p.svg")),
        &["working // \u{fffd}[2J"],
    );
}
