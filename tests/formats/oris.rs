//! ORIS's `.xpn` nets.

use kronmark::{ErrorKind, Format, Sampling};

use crate::{
    assert_error, assert_no_notes, assert_reads_back, assert_values, count, noted, ok, refused,
    study, values,
};

const EXPONENTIAL: &str = r#"property-data-type="3.type.exponential" lambda="1""#;

fn place(name: &str, tokens: u32) -> String {
    format!(
        r#"<place uuid="{name}" x="1"><features/><properties><property id="0.default.name" name="{name}" satellite-x="2"/>
        <property id="default.marking" marking="{tokens}"/></properties></place>"#
    )
}

fn transition(name: &str, timing: &str, [guard, update, resets]: [&str; 3]) -> String {
    format!(
        r#"<transition uuid="{name}"><features><feature id="transition.stochastic"/></features><properties>
        <property id="0.default.name" name="{name}"/><property id="transition.stochastic" {timing}/>
        <property id="10.default.enablingFunction" enabling-function="{guard}"/>
        <property id="11.default.markingUpdate" marking-update="{update}"/>
        <property id="12.default.resetTransitions" reset-transitions="{resets}"/></properties></transition>"#
    )
}

/// Arcs from each node to the next.
fn path(nodes: &[&str]) -> String {
    let arc = |pair: &[&str]| {
        format!(
            r#"<arc from="{}" to="{}"><features/><properties/></arc>"#,
            pair[0], pair[1]
        )
    };
    nodes.windows(2).map(arc).collect()
}

fn net(entities: &[String]) -> String {
    format!(
        "<tpn-editor><tpn-entities>{}<note>Any text</note></tpn-entities></tpn-editor>",
        entities.concat()
    )
}

/// Two units that each fail at rate 1/2, and of which one at a time is mended.
fn units_mended(timing: &str, properties: [&str; 3]) -> String {
    net(&[
        place("up", 2),
        place("down", 0),
        r#"<joint uuid="j"/><joint uuid="k"/>"#.to_owned(),
        transition("fail", &EXPONENTIAL.replace("\"1\"", "\"up/2\""), [""; 3]),
        transition("mend", timing, properties),
        path(&["up", "fail", "down", "mend", "j", "k", "up"]),
    ])
}

pub fn units() -> String {
    units_mended(EXPONENTIAL, [""; 3])
}

#[test]
fn a_rate_is_whole_and_arcs_pass_through_joints() {
    // 0, 1 or 2 are down as 2 : 2 : 1.
    let mut plain = study(units());
    assert_values(plain.steady(&["down"]), &[0.8]);
    assert_no_notes(&mut plain);
    assert_reads_back(&mut plain, &["down"]);
    let inhibitor =
        r#"<joint uuid="l"/><inhibitor-arc from="down" to="l"/><arc from="l" to="fail"/><note>"#;
    assert_eq!(count(&mut study(units().replace("<note>", inhibitor))), 2);
    refused(
        &units().replace(r#"from="k" to="up""#, r#"from="k" to="j""#),
        "leads nowhere",
    );
    refused(
        &units().replace(r#"from="mend" to="j""#, r#"from="mend" to="up""#),
        "nothing leads",
    );
    noted(
        &units().replace("lambda=", r#"servers="2" lambda="#),
        "`servers`",
    );
}

#[test]
fn expressions() {
    for (rate, value) in [
        ("2^3^2", 64.0),
        ("If(p==3 &amp;&amp; !false, max(1, 2), 9)", 2.0),
        ("5 + (1-p) % 3", 3.0),
        ("log(exp(p))", 3.0),
        ("1 + (2 == p &lt; 1)", 2.0),
    ] {
        let timing = EXPONENTIAL.replace("\"1\"", &format!("\"{rate}\""));
        let lone = net(&[place("p", 3), transition("t", &timing, [""; 3])]);
        assert_values(study(lone).steady(&["throughput(t)"]), &[value]);
    }
}

#[test]
fn an_update_follows_the_arcs() {
    // Mending waits for both and restores both, for a cycle of 1 + 2 + 1.
    for update in ["up = up + down; down = 0", "down=0, up=up+down"] {
        let both = units_mended(EXPONENTIAL, ["down == 2", update, "fail"]);
        assert_values(study(both).steady(&["up"]), &[1.0]);
    }
}

#[test]
fn priorities_start_at_zero() {
    let choice = |first: &str, second: &str| {
        let immediate =
            |name, rest| transition(name, &format!("property-data-type={rest}"), [""; 3]);
        let nodes = [
            place("p", 1),
            place("a", 0),
            place("b", 0),
            immediate("s", first),
            immediate("t", second),
        ];
        study(net(&[
            nodes.concat(),
            path(&["p", "s", "a"]),
            path(&["p", "t", "b"]),
        ]))
        .steady(&["a"])
    };
    let light = r#""0.type.immediate" priority="0" weight="1""#;
    assert_values(
        choice(light, r#""2.type.deterministic" value="0" weight="3*p""#),
        &[0.25],
    );
    assert_values(choice(&light.replace("\"0\"", "\"1\""), light), &[1.0]);
}

#[test]
fn other_delays() {
    let fixed = r#"property-data-type="2.type.deterministic" value="3" priority="0" weight="1""#;
    let uniform = r#"property-data-type="1.type.uniform" eft="1" lft="2""#;
    let exported = |timing| ok(study(units_mended(timing, [""; 3])).export(Format::Spn));
    assert!(exported(fixed).contains("delay 3"));
    assert!(exported(uniform).contains("delay uniform(1, 2)"));
    refused(
        &units_mended(r#"property-data-type="6.type.normal""#, [""; 3]),
        "`normal`",
    );
}

fn fixed(delay: f64, priority: u32, weight: &str) -> String {
    format!(
        r#"property-data-type="2.type.deterministic" value="{delay}" priority="{priority}" weight="{weight}""#
    )
}

#[test]
fn a_delay_restarts_unless_it_is_enabled_all_through_a_firing() {
    // `doze` takes 1 and `wake` 1 on average. If `poke` restarts it, a stay awake lasts e - 1.
    let asleep = |poke: [&str; 3], poke_arcs: &[&str], guard: &str| {
        let mut net = study(net(&[
            place("awake", 1),
            place("asleep", 0),
            place("key", 1),
            transition("poke", EXPONENTIAL, poke),
            transition("doze", &fixed(1.0, 0, "1"), [guard, "", ""]),
            transition("wake", EXPONENTIAL, [""; 3]),
            path(&["awake", "doze", "asleep", "wake", "awake"]),
            path(poke_arcs),
        ]));
        assert_reads_back(&mut net, &["asleep"]);
        (net.steady(&["asleep"]), ok(net.places()).len())
    };
    let (restarted, undisturbed) = ((-1f64).exp(), 0.5);
    for ((answer, places), expected) in [
        (asleep([""; 3], &["awake", "poke", "awake"], ""), restarted),
        (
            asleep([""; 3], &["key", "poke", "key"], "key == 1"),
            restarted,
        ),
        (
            asleep(["", "key = 1", ""], &["key", "poke"], "key > 0"),
            restarted,
        ),
        (asleep(["", "", "wake, doze"], &[], ""), restarted),
        (asleep([""; 3], &["key", "poke", "key"], ""), undisturbed),
    ] {
        assert_values(answer, &[expected]);
        assert_eq!(places, if expected == restarted { 4 } else { 3 });
    }
    let (answer, _) = asleep([""; 3], &["key", "poke", "key"], "key + awake > 0");
    assert_values(answer, &[undisturbed]);
}

#[test]
fn delays_that_end_together_go_by_priority_and_then_by_weight() {
    // `first` and then `left` race with `right` for one token.
    let race = |first: &str, left: &str, right: &str| {
        study(net(&[
            ["start", "token"].map(|name| place(name, 1)).concat(),
            ["ready", "won"].map(|name| place(name, 0)).concat(),
            transition("first", first, [""; 3]),
            transition("left", left, [""; 3]),
            transition("right", right, [""; 3]),
            path(&["start", "first", "ready", "left", "won"]),
            path(&["token", "left"]),
            path(&["token", "right"]),
        ]))
    };
    let at_once = fixed(0.0, 0, "1");
    for (mut net, chance) in [
        (
            race(&at_once, &fixed(1.0, 1, "1"), &fixed(1.0, 0, "9")),
            1.0,
        ),
        (
            race(&at_once, &fixed(1.0, 0, "3 * ready"), &fixed(1.0, 0, "1")),
            0.75,
        ),
        (
            race(
                &fixed(0.1, 0, "1"),
                &fixed(0.2, 1, "1"),
                &fixed(0.3, 0, "1"),
            ),
            1.0,
        ),
        // An immediate transition is one more rival of a delay that has ended.
        (
            race(&fixed(1.0, 1, "1"), &at_once, &fixed(1.0, 0, "3")),
            0.25,
        ),
    ] {
        let found = values(&ok(net.simulate(&[2.0], &["won"], &Sampling::default())))[0];
        assert!((found / chance - 1.0).abs() < 0.03, "{found}, not {chance}");
        assert_error(
            net.export(Format::Spn),
            ErrorKind::Input,
            "priorities and weights",
        );
    }
}

fn mended_by_density(efts: &str, lfts: &str, expressions: &str) -> String {
    let timing = format!(
        r#"property-data-type="5.type.expolynomial" efts="{efts}" lfts="{lfts}" expressions="{expressions}" normalizationFactor="0.33""#
    );
    units_mended(&timing, [""; 3])
}

#[test]
fn an_expolynomial_repair_follows_the_formula_of_takacs() {
    // With the mean of a repair, and the chance that the other unit outlasts it.
    let all_up = |mean: f64, outlasts: f64| outlasts / (outlasts + mean);
    let of_a_box = 2.0 * (1.0 - (-0.5_f64).exp());
    for (text, expected) in [
        (
            mended_by_density("0;1", "1;2", "x; 2 + -1 * x^1"),
            all_up(1.0, of_a_box * of_a_box),
        ),
        (
            mended_by_density("0", "inf", "3 * x^2 * Exp[-2 x]"),
            all_up(1.5, 0.8_f64.powi(3)),
        ),
        (
            mended_by_density("0", "inf", "Exp[-x] - Exp[-2.0E0*x]"),
            all_up(1.5, 0.8 / 1.5),
        ),
    ] {
        assert_values(study(text).steady(&["up = 2"]), &[expected]);
    }
    let erlang = r#"property-data-type="4.type.erlang" k="3" lambda="2""#;
    assert_values(
        study(units_mended(erlang, [""; 3])).steady(&["up = 2"]),
        &[all_up(1.5, 0.512)],
    );
}

#[test]
fn what_is_no_density_is_refused() {
    refused(&mended_by_density("0", "3", "1 - x"), "never negative");
    refused(&mended_by_density("0", "inf", "x"), "finite integral");
    refused(&mended_by_density("0", "inf", "Exp[x]"), "finite integral");
    refused(&mended_by_density("0;1", "2;3", "1;1"), "lie apart");
    refused(&mended_by_density("0;1", "2", "1;1"), "equally many");
    refused(&mended_by_density("0", "2", "sin(x)"), "no expolynomial");
    refused(&mended_by_density("0", "two", "1"), "must be numbers");
}
