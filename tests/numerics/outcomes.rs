//! What each result says of itself, and that one which fails takes no other with it.

use kronmark::{Answer, ErrorKind, Evidence, Question, Source, Study, Value};

use crate::{assert_values, is_close, study};

const UNITS: &str = "for i in 1..4 {
      place up[i] = 1, down[i]
      timed fail[i]: up[i] -> down[i] rate 1e-5
      timed mend[i]: down[i] -> up[i] rate 1
    }
    measure broken = sum(i in 1..4: down[i])";
const DOWN: f64 = 1e-5 / (1.0 + 1e-5);

fn iterations(answer: kronmark::Result<Answer>) -> u64 {
    answer.unwrap().method.unwrap().iterations
}

#[test]
fn a_measure_without_a_value_leaves_the_others_theirs() {
    let bad = [
        "1 / broken",
        "mean(broken > 4) / mean(broken > 5)",
        "accumulated(broken)",
    ];
    for bad in bad {
        let point = study(UNITS)
            .ask(&Question::steady(&[bad, "down[1]"]))
            .unwrap();
        let [missing, given] = &point.answer.results[..] else {
            panic!("{point:?}");
        };
        assert_eq!(missing.value, Value::Missing, "{bad}");
        assert_eq!(missing.error.as_ref().unwrap().kind(), ErrorKind::Input);
        assert!(is_close(given.value.number(), DOWN, 1e-6), "{bad}");
    }
}

#[test]
fn an_undecidable_property_leaves_the_others_their_values() {
    let properties = [
        "S>=0.00001 / 1.00001 [down[1] = 1]",
        "S=? [down[1] = 1]",
        "EF broken = 4",
    ];
    let point = study(UNITS).ask(&Question::check(&properties)).unwrap();
    let results = &point.answer.results;
    assert_eq!(
        results[0].error.as_ref().unwrap().kind(),
        ErrorKind::Accuracy
    );
    assert!(is_close(results[1].value.number(), DOWN, 1e-6));
    assert_eq!(results[2].value, Value::Truth(true));
}

#[test]
fn a_mean_that_is_zero_by_symmetry_is_zero() {
    let answer = study(UNITS).steady(&["down[1] - down[2]"]).unwrap();
    assert_eq!(answer.results[0].value, Value::Number(0.0));
    assert!(answer.notes[0].contains("cancels"), "{:?}", answer.notes);
}

#[test]
fn one_less_a_probability_keeps_its_digits() {
    let all_down = DOWN.powi(4);
    let properties = [
        "1 - S=? [broken < 4]",
        "100 - 100 * S=? [broken < 4]",
        "1 - P=? [F<=3e6 broken > 0]",
    ];
    assert_values(
        study(UNITS).check(&properties),
        &[all_down, 100.0 * all_down, (-120f64).exp()],
    );
    assert_values(study(UNITS).steady(&["1 - mean(broken < 4)"]), &[all_down]);
}

#[test]
fn each_result_says_what_it_rests_on() {
    let mut study = study(UNITS);
    let mut evidence = |bounds| {
        study.options.bounds = bounds;
        let answer = study
            .check(&["P=? [F broken = 4]", "S=? [broken = 1]"])
            .unwrap();
        [answer.results[0].evidence, answer.results[1].evidence]
    };
    assert_eq!(evidence(false), [Evidence::Exact, Evidence::Proved]);
    assert_eq!(evidence(true), [Evidence::Exact, Evidence::Proved]);
}

#[test]
fn long_run_properties_share_one_solve() {
    let kanban = || {
        let mut study = Study::new(Source::open("kanban").unwrap());
        study.set("N", 3.0);
        study
    };
    let one = "R{\"first_cell\"}=? [S]";
    let alone = iterations(kanban().check(&[one]));
    let several = [
        one,
        "S>0.01 [first_cell > 1]",
        "1 - S=? [first_cell = 0]",
        "S=? [first_cell = 3]",
    ];
    let together = iterations(kanban().check(&several));
    assert!(2 * together < 3 * alone, "{together} against {alone}");
}
