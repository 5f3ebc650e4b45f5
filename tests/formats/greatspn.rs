//! GreatSPN's projects, with their expressions and stored measures.

use kronmark::{ErrorKind, Format, Study};

use crate::{assert_error, assert_no_notes, assert_values, count, noted, ok, refused, study};

/// Two units that fail and are mended at rate 1 each, all at once.
pub const GREATSPN: &str = r#"<project version="121"><gspn name="units"><nodes>
  <place name="up" marking="N / 2"/><place name="down"/>
  <constant name="mu" consttype="REAL" value="nu"/><constant name="nu" consttype="REAL" value="1"/>
  <template name="N" type="INTEGER" last-binding="5"/>
  <transition name="fail" type="EXP"/><transition name="mend" type="EXP" delay="mu"/>
  </nodes><edges>
  <arc tail="up" head="fail" kind="INPUT"/><arc tail="fail" head="down" type="OUTPUT" multiplicity="Min[1, #up]"/>
  <arc tail="down" head="mend" kind="INPUT" mult="1"/><arc tail="mend" head="up" kind="OUTPUT"/>
</edges></gspn></project>"#;

#[test]
fn greatspn_serves_all_at_once_only_at_a_plain_rate() {
    let all_down = |mend: &str, chance| {
        assert_values(
            study(GREATSPN.replace(r#"delay="mu""#, mend)).steady(&["up = 0"]),
            &[chance],
        )
    };
    all_down(r#"delay="mu""#, 0.25);
    all_down(r#"delay="mu" nservers="1""#, 0.4);
    all_down(r#"delay="mu * 1""#, 0.4);
    all_down(r#"delay="(mu)""#, 0.4);
    all_down(r#"delay="(1.0)""#, 0.4);
    all_down(r#"delay="N""#, 2.0 / 37.0);
    all_down(r#"delay="If[#down == 2 &amp;&amp; True, 2, 1]""#, 0.25);
    all_down(r#"delay="when #down != 1 : 2; ever 1;""#, 0.25);
    all_down(r#"guard="!(#down / 2 == 0)""#, 1.0 / 3.0);
}

#[test]
fn greatspn_templates_nets_and_refusals() {
    let mut units = study(GREATSPN);
    units.set("N", 8.0);
    assert_eq!(count(&mut units), 5);
    let mut two = study(GREATSPN.replace("<gspn", r#"<gspn name="draft"/><gspn"#));
    assert_error(two.places(), ErrorKind::Input, "net=2` for `units`");
    two.set("net", 2.0);
    assert_eq!(count(&mut two), 3);
    let general = |density: &str| {
        GREATSPN.replace(
            r#""EXP" delay="mu""#,
            &format!(r#""GEN" delay="{density}""#),
        )
    };
    assert!(
        ok(study(general("Uniform[1, 2]")).export(Format::Spn)).contains("delay uniform(1, 2)")
    );
    refused(&general("Pareto[2, 3]"), "`Pareto[2, 3]`");
    refused(
        &GREATSPN.replace(r#"name="down""#, r#"name="down" domain="C""#),
        "unknown colour class `C`",
    );
    refused(&GREATSPN.replace(r#" last-binding="5""#, ""), "N=VALUE");
}

/// The units with one more attribute on `mend`, or another rate.
fn mending(attributes: &str) -> String {
    GREATSPN.replace(r#"delay="mu""#, attributes)
}

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

/// The throughput of `t`, which is always enabled and changes nothing. `N` is 5, `M` is -7, and
/// `#p` is 3.
fn lone_transition(attribute: &str, expression: &str) -> Study {
    study(format!(
        r#"<project><gspn name="n"><nodes><place name="p" marking="3"/><constant name="N" consttype="INTEGER" value="5"/>
        <constant name="M" consttype="INTEGER" value="-7"/><constant name="r" consttype="REAL" value="2"/>
        <transition name="t" type="EXP" {attribute}="{}"/></nodes></gspn></project>"#,
        escaped(expression)
    ))
}

#[test]
fn rates_have_every_function_and_divide_exactly() {
    let half_turn = std::f64::consts::PI;
    for (rate, value) in [
        ("Fract[1, 2] + #p / 2 + N / 2", 4.5),
        ("Binomial[N, 2] + Factorial[#p] + Binomial[2, #p]", 16.0),
        ("Sin[Asin[0.5]] + Cos[Acos[0.25]] + Tan[Atan[2.0]]", 2.75),
        ("Atan[1] + Asin[1] + Acos[-1]", 1.75 * half_turn),
        ("Pow[2, -1] + Sqrt[16] + Exp[Log[3]] + Abs[M]", 14.5),
        (
            "Floor[#p / 2] + Ceil[#p / 2] + Round[2.5] + Min[1, 2] + Max[1, 2]",
            9.0,
        ),
        ("8 + Mod[M, 3]", 7.0),
        ("If[#p / 2 == 1, 1 / 2, 4]", 0.5),
        ("If[#p / N > 0.5, 2, 4]", 2.0),
        ("(when #p > 5 : 1; when #p > 2 : 2; ever 3;) * 0.5", 1.0),
        ("when #p > 1 : when #p > 5 : 1; ever 2;; ever 3; + 1", 3.0),
    ] {
        let answer = lone_transition("delay", rate).steady(&["throughput(t)"]);
        assert_values(answer, &[value]);
    }
}

#[test]
fn guards_compute_with_integers_as_java_does() {
    for (guard, holds) in [
        ("M / 2 == -3 && (#p - 4) / 2 == 0 && Fract[N, 2] == 2", true),
        (
            "Mod[M, 3] == -1 && Mod[1 - #p, 3] == -2 && Mod[N, -3] == 2",
            true,
        ),
        ("Pow[2, -1] == 0 && N / 2 * 2 == 4", true),
        ("N / 2.0 == 2.5 && N / r == 2.5 && N / 2 < 2.25", true),
        ("True -> False", false),
        ("False -> False -> False", false),
        ("False -> True <-> False", false),
        ("True || False -> False", false),
        ("#p > 1 <-> !(#p < 2)", true),
    ] {
        let answer = lone_transition("guard", guard).steady(&["throughput(t)"]);
        assert_values(answer, &[holds.into()]);
    }
}

#[test]
fn external_rates_are_refused_by_name() {
    refused(
        &mending(r#"delay="FN:mine(@)""#),
        "`FN:mine(@)` refers to external C++",
    );
    refused(
        &mending(r#"delay="2 * Call[&quot;f&quot;, #up]""#),
        "`Call[...]` refers to external C++",
    );
    refused(
        &mending(r#"delay="FromTable[&quot;f&quot;, 1, 2]""#),
        "`FromTable[...]`",
    );
}

#[test]
fn what_is_not_read_is_noted() {
    assert_no_notes(&mut study(mending(
        r#"x="1" delay-x="2" weight="3" nservers="Single""#,
    )));
    noted(&mending(r#"memory="age""#), "`memory` of `<transition>`");
    noted(&GREATSPN.replace("<nodes>", "<nodes><queue/>"), "`<queue>`");
    noted(
        &GREATSPN.replace("</project>", r#"<algebra name="both"/></project>"#),
        "`both`",
    );
}

fn with_measures(assignment: &str, formulas: &str) -> String {
    let page = format!(
        r#"<measures gspn-name="other" name="A"><anything/></measures><measures gspn-name="units" name="B">
        <assignments><assignment varname="N" {assignment}/></assignments><greatspn mode="X"/>
        <formulas>{formulas}</formulas></measures></project>"#
    );
    GREATSPN.replace("</project>", &page)
}

#[test]
fn a_template_takes_its_value_from_the_page_of_measures() {
    let formula = r#"<formula language="PERFORMANCE_INDEX" expr="E{#up}"/>"#;
    let single = with_measures(r#"bind-model="SINGLE_VALUE" single-val="8""#, formula);
    assert_values(study(&single).steady(&["MEASURE0"]), &[2.0]);
    noted(
        &single,
        "`N` is 8 here, while its last binding in the editor was 5",
    );
    assert_no_notes(&mut study(single.replace(r#"val="8""#, r#"val="5""#)));

    let page = &single[single.find(r#"<measures gspn-name="units""#).unwrap()..];
    let second = page.replace(r#""B""#, r#""C""#).replace(r#""8""#, r#""2""#);
    let mut both = study(single.replace("</project>", &second));
    assert_values(both.steady(&["MEASURE0"]), &[2.0]);
    assert_error(
        both.steady(&["C.MEASURE0"]),
        ErrorKind::Input,
        "has `N` at 2",
    );
    both.set("N", 2.0);
    assert_values(both.steady(&["C.MEASURE0"]), &[0.5]);

    let unbound = |text: &str| text.replace(r#" last-binding="5""#, "");
    assert_eq!(count(&mut study(unbound(&single))), 5);
    assert_no_notes(&mut study(unbound(&single)));
    for (assignment, words) in [
        (
            r#"bind-model="MULTIPLE_VALUES" multiple-vals="6,8""#,
            "for 6,8",
        ),
        (
            r#"bind-model="RANGE" range-from="6" range-to="9" range-step="1""#,
            "for 6 to 9",
        ),
    ] {
        let several = unbound(&with_measures(assignment, ""));
        assert_eq!(count(&mut study(&several)), 4);
        noted(&several, words);
    }
}

#[test]
fn stored_formulas() {
    let formula = |language, text| {
        format!(
            r#"<formula language="{language}" expr="{}"/>"#,
            escaped(text)
        )
    };
    let formulas = [
        r#"<formula language="ALL"/>"#.to_owned(),
        formula("PERFORMANCE_INDEX", "2 P{#up == 0} - 0.5E{#up} + N X{fail}"),
        formula(
            "PERFORMANCE_INDEX",
            "E{#up / 2 / #down == 0} + X{mend / (#up > 0)}",
        ),
        formula("PERFORMANCE_INDEX", "E{#nowhere}"),
        formula("CTL", "A G E F #up == 2 && en(fail)"),
        formula("CTL", "E [ndeadlock U #up == 3] || impossibly initial"),
        formula("CSLTA", "PROB_TA > 0 Until(||)"),
        r#"<formula language="PERFORMANCE_INDEX" expr="E{#up / 2}"><result-table>
           <scalar-result name="MEASURE0" value="9"/></result-table></formula>"#
            .to_owned(),
    ];
    let mut units = study(with_measures(r#"single-val="5""#, &formulas.concat()));
    assert_values(
        units.steady(&["MEASURE1", "MEASURE2", "MEASURE0"]),
        &[5.0, 0.75, 0.25],
    );
    assert_values(units.steady(&[]), &[1.0, 1.0, 1.0, 1.0, 5.0, 0.75, 0.25]);
    assert_values(units.check(&["MEASURE4", "MEASURE5"]), &[1.0, 0.0]);
    assert_error(units.steady(&["MEASURE3"]), ErrorKind::Input, "`nowhere`");
    assert_error(units.check(&["MEASURE6"]), ErrorKind::Input, "CSLTA");
}

#[test]
fn a_minus_whose_reach_is_in_doubt_needs_brackets() {
    for doubtful in ["-1 + 3", "9 + -#p * 2 - 1", "12 / -2 * -1"] {
        let error = lone_transition("delay", doubtful).places();
        assert_error(error, ErrorKind::Input, "add brackets");
    }
    for (plain, rate) in [
        ("(-1) + 3", 2.0),
        ("-(1 - 3)", 2.0),
        ("-2 * M", 14.0),
        ("M * -2", 14.0),
    ] {
        assert_values(
            lone_transition("delay", plain).steady(&["throughput(t)"]),
            &[rate],
        );
    }
}
