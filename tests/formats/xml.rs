//! PNML in its dialects, and the contest's properties.

use kronmark::{ErrorKind, Format, Source, Study};

use crate::{assert_error, assert_no_notes, assert_values, count, noted, ok, refused, study};

/// A transition `t` that fills `q` from the three tokens of `p`, with one more arc.
fn iso(arc: &str) -> String {
    format!(
        r#"<pnml><net id="n"><page id="outer">
          <place id="p"><name><text>q</text></name><initialMarking><text>3</text></initialMarking></place>
          <page id="inner"><place id="q"><name><text>full</text></name></place>
            <referencePlace id="r2" ref="r1"/><referencePlace id="r1" ref="p"/><transition id="t"/></page>
          <arc id="a" source="r2" target="t"/><arc id="b" source="t" target="q"/>{arc}
        </page></net></pnml>"#
    )
}

#[test]
fn every_spelling_of_an_inhibitor() {
    let weight = "<inscription><text>2</text></inscription>";
    for spelling in [
        "><type><text>inhibitor</text></type>",
        r#"><type value="inhibitor"/>"#,
        r#"type="inhibitor">"#,
        "><arctype><text>inhibitor</text></arctype>",
        r#"><type value="inhibition"/>"#,
    ] {
        let net = iso(&format!(
            r#"<arc id="c" source="q" target="t" {spelling}{weight}</arc>"#
        ));
        assert_eq!(count(&mut study(net)), 3, "{spelling}");
    }
    assert_eq!(count(&mut study(iso(""))), 4);
    assert_eq!(
        count(&mut study(iso(&format!(
            r#"<arc id="c" source="p" target="t" type="test">{weight}</arc>"#
        )))),
        3
    );
    refused(
        &iso(r#"<arc id="c" source="p" target="t" type="transfer"/>"#),
        "`transfer` arcs",
    );
    refused(
        &iso(r#"<arc id="c" source="p" target="q"/>"#),
        "a place and a transition",
    );
    refused(
        &iso(r#"<referencePlace id="x" ref="x"/>"#),
        "leads to no place",
    );
    refused(
        &iso(r#"<place id="x"><hlinitialMarking/></place>"#),
        "coloured",
    );
}

#[test]
fn queries_go_by_name_and_the_contest_by_id() {
    let properties = "<property-set><property><id>empty</id><formula><integer-le>
          <tokens-count><place>q</place></tokens-count><integer-constant>0</integer-constant>
        </integer-le></formula></property>
        <property><id>ends</id><formula><all-paths><until>
          <before><is-fireable><transition>t</transition></is-fireable></before>
          <reach><negation><is-fireable><transition>t</transition></is-fireable></negation></reach>
        </until></all-paths></formula></property></property-set>";
    let mut net = study(iso(""));
    assert_values(net.check(&["q = 3"]), &[1.0]);
    net.set_properties(ok(Source::from_text("properties", properties)));
    assert_values(net.check(&[]), &[1.0, 1.0]);
}

/// A queue of at most two, in a page, that fills at rate 1 and empties two at a time at rate 4.
pub const PETRIDOTNET: &str = r#"<pnml><net id="n"><name><text>Net</text></name>
  <toolspecific tool="Petri.NET">
    <StateRewardConfiguration><ConfigurationName>Cost</ConfigurationName>
      <CtlBasedRewards><CtlReward><CtlExpression>AX(Page.q=0)</CtlExpression><RewardExpression>Page.q^2</RewardExpression></CtlReward></CtlBasedRewards>
      <PlaceRateRewards><SimpleReward><ElementId>id2</ElementId><ScaleFactor>3</ScaleFactor></SimpleReward></PlaceRateRewards>
      <TransitionImpulseRewards><SimpleReward><ElementId>id4</ElementId><ScaleFactor>2</ScaleFactor></SimpleReward></TransitionImpulseRewards>
    </StateRewardConfiguration>
    <ComplexRewardConfiguration><ConfigurationName>Half</ConfigurationName><RewardExpression>inst(Cost)/2</RewardExpression></ComplexRewardConfiguration>
    <ComplexRewardConfiguration><ConfigurationName>Odd</ConfigurationName><RewardExpression>sinh(Cost)</RewardExpression></ComplexRewardConfiguration>
    <SensitivityNetParameter><Name>time</Name><DefaultValue>0</DefaultValue></SensitivityNetParameter>
    <SensitivityConfiguration><Name>now</Name><SensitivityParameterBinding>
      <ParameterName>time</ParameterName><ParameterValue>0.25</ParameterValue></SensitivityParameterBinding></SensitivityConfiguration>
    <current-sensitivity-config>now</current-sensitivity-config>
  </toolspecific>
  <place id="id1"><name><text>q</text></name></place>
  <page id="page"><toolspecific tool="Petri.NET"><coarsetransition><name><text>Page</text></name></coarsetransition></toolspecific>
    <place id="id2"><name><text>q</text></name><toolspecific tool="Petri.NET"><capacity>2</capacity></toolspecific></place>
    <transition id="id3"><toolspecific tool="Petri.NET"><distribution type="Exponential"><param1>1</param1></distribution><condition/></toolspecific></transition>
    <transition id="id4"><toolspecific tool="Petri.NET"><distribution type="Exponential"><param1>9</param1><rate-function>1 / time</rate-function></distribution></toolspecific></transition>
    <referencePlace id="id5" refid="id2"/><arc id="a" source="id3" target="id5"/>
    <arc id="b" source="id2" target="id4"><toolspecific tool="Petri.NET"><weight>2</weight></toolspecific></arc>
  </page></net></pnml>"#;

#[test]
fn petridotnet() {
    // The queue is full for 1/9 of the time, and holds one for 4/9.
    let cost = (4.0 + 3.0 * 6.0 + 2.0 * 4.0) / 9.0;
    let mut net = study(PETRIDOTNET);
    assert_values(
        net.steady(&["Page.q", "Net.q", "Cost", "Half"]),
        &[6.0 / 9.0, 0.0, cost, cost / 2.0],
    );
    assert_error(net.steady(&["q"]), ErrorKind::Input, "`Net.q`, `Page.q`");
    assert_error(net.steady(&["Odd"]), ErrorKind::Input, "model:9:");
    refused(
        &PETRIDOTNET.replace("<condition/>", "<condition>x</condition>"),
        "condition",
    );
    refused(&PETRIDOTNET.replace("Exponential", "Normal"), "`Normal`");
}

/// Two jobs, each of which starts at rate 1 and then takes the slow way with chance 3/4.
pub const PIPE: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?><pnml><net id="n" type="P/T net">
  <token id="Default" enabled="true"/><definition name="base" expression="1.0"/>
  <place id="P0"><name><value>P2</value></name><initialMarking><value>Default,2</value></initialMarking><capacity><value>0</value></capacity></place>
  <place id="P1"><capacity><value>3</value></capacity></place><place id="P2"><name><value>slow way</value></name></place>
  <transition id="start"><rate><value>base</value></rate><timed><value>true</value></timed><infiniteServer><value>true</value></infiniteServer><priority><value>7</value></priority></transition>
  <transition id="skip"><rate><value>1.0</value></rate><timed><value>false</value></timed></transition>
  <transition id="enter"><rate><value>cap(P1)</value></rate><timed><value>false</value></timed></transition>
  <transition id="leave"><rate><value>0.75 * #(P2)</value></rate><timed><value>true</value></timed></transition>
  <arc id="a" source="P0" target="start"><inscription><value>Default,1</value></inscription></arc><arc id="b" source="start" target="P1"/>
  <arc id="c" source="P1" target="skip"/><arc id="d" source="skip" target="P0"/><arc id="e" source="P1" target="enter"/>
  <arc id="f" source="enter" target="P2"/><arc id="g" source="P2" target="leave"/><arc id="h" source="leave" target="P0"/>
  <arc id="i" source="P1" target="leave"><inscription><value/></inscription><type value="inhibitor"/></arc>
</net></pnml>"#;

#[test]
fn pipe() {
    assert_values(
        study(PIPE).steady(&["\"slow way\" = 2", "P2"]),
        &[0.25, 1.0],
    );
    refused(
        &PIPE.replace(">false<", ">no<"),
        "expected `true` or `false`",
    );
    refused(&PIPE.replace("Default,2", "Default,2,Red,1"), "coloured");
    refused(
        &PIPE.replace("<definition", r#"<token id="Red"/><definition"#),
        "coloured",
    );
}

#[test]
fn a_stored_reward_that_cannot_be_read_is_not_left_out_in_silence() {
    let mut net = study(PETRIDOTNET.replace("Odd", "Odd---one"));
    let notes = ok(net.steady(&[])).notes;
    assert!(
        notes.len() == 1 && notes[0].contains("`Odd---one` is left out"),
        "{notes:?}"
    );
    assert!(ok(net.steady(&["Cost"])).notes.is_empty());
    for format in [Format::Spn, Format::Pnml] {
        let text = ok(net.export(format));
        assert!(text.contains("one` is left out"), "{text}");
        assert_eq!(count(&mut study(text)), 3);
    }
}

#[test]
fn whatever_is_neither_read_nor_drawing_gets_a_note() {
    for known in [&iso(""), PIPE, PETRIDOTNET, PROM] {
        assert_no_notes(&mut study(known));
    }
    assert_no_notes(&mut study(iso(
        r#"<place id="x"><graphics><any thing="1"/></graphics></place>"#,
    )));
    for (extra, words) in [
        (
            r#"<place id="x" fluid="yes"/>"#,
            "`fluid` of `<place>` on line 5",
        ),
        (
            r#"<transition id="x"><speed><text>2</text></speed></transition>"#,
            "`<speed>`",
        ),
        (
            r#"<place id="x"><initialMarking><text>1</text><colour/></initialMarking></place>"#,
            "`<colour>`",
        ),
        (
            r#"<transition id="x"><toolspecific tool="Other"><rate/></toolspecific></transition>"#,
            "tool=\"Other\"",
        ),
        (
            "<inhibitor/><inhibitor/>",
            "ignored: `<inhibitor>` on line 5",
        ),
    ] {
        noted(&iso(extra), words);
    }
    noted(
        &PETRIDOTNET.replace("<condition/>", "<servers>2</servers>"),
        "`<servers>`",
    );
    noted(
        &PROM.replace(r#"key="invisible""#, r#"key="servers""#),
        "key=\"servers\"",
    );
}

#[test]
fn a_net_is_chosen_by_name_or_position() {
    let two = iso("").replace("<pnml>", r#"<pnml><net id="draft"><place id="p"/></net>"#);
    let source = ok(Source::from_text("two", two));
    let mut second = Study::new(source.with_net("n"));
    assert_eq!(count(&mut second), 4);
    assert_no_notes(&mut second);
    assert_error(
        Study::new(source.with_net("m")).places(),
        ErrorKind::Input,
        "for `draft`",
    );
    let single = ok(Source::from_text("one", "place p")).with_net("n");
    assert_error(
        Study::new(single).places(),
        ErrorKind::Input,
        "just one model",
    );
}

#[test]
fn tapaal_without_ages() {
    let net = r#"<pnml><net id="n"><place id="p" name="p" initialMarking="5" invariant="&lt; inf"/><place id="q"/>
      <transition id="t" urgent="false"/><arc source="p" target="t" type="timed" inscription="[0,inf)" weight="2"/>
      <outputArc source="t" target="q" inscription="1"/></net></pnml>"#;
    assert_eq!(count(&mut study(net)), 3);
    assert_no_notes(&mut study(net));
    let inhibited = net.replace(
        "</net>",
        r#"<arc source="q" target="t" type="tapnInhibitor"/></net>"#,
    );
    assert_eq!(count(&mut study(inhibited)), 2);
    refused(&net.replace("[0,inf)", "[1,2]"), "age of tokens");
    refused(&net.replace("&lt; inf", "&lt;= 3"), "age of tokens");
}

/// PIPE 5's file for a unit that fails at the rate `mu`, is mended at rate 1, and has a source that
/// feeds nothing.
const PIPE_5: &str = r#"<pnml><net><token id="Default"/><definition id="mu" name="mu" expression="1.0"/>
  <place id=""><initialMarking><value>Default,1</value></initialMarking></place><place id="Down"/>
  <transition id="fail"><rate><value>1.0</value></rate><timed><value>true</value></timed>
    <toolspecific tool="PIPE" version="5" rateDefinition="mu"/></transition>
  <transition id="mend"><rate><value>1.0</value></rate><timed><value>true</value></timed></transition>
  <arc id="a" source="" target="fail"><inscription><value>Default,1</value></inscription></arc>
  <arc id="b" source="fail" target="Down"><inscription><value>1</value></inscription></arc>
  <arc id="c" source="Down" target="mend"><inscription><value>Default,#(Down@Default)</value></inscription></arc>
  <arc id="d" source="mend" target=""><inscription><value>Default,1.5 * #(Down)</value></inscription></arc>
</net></pnml>"#;

#[test]
fn pipe_5_has_rate_parameters_and_its_own_arcs() {
    let mut unit = study(PIPE_5);
    unit.set("mu", 3.0);
    // Were `mend` enabled by its weight of 0, it would fire at rate 1 all the time.
    assert_values(unit.steady(&["Down", "throughput(mend)"]), &[0.75, 0.75]);
    assert_no_notes(&mut unit);
    noted(
        &PIPE_5.replace("<net>", r#"<net id="older">"#),
        "PIPE 5 would",
    );
    refused(
        &PIPE_5.replace(r#"Definition="mu""#, r#"Definition="nu""#),
        "unknown definition `nu`",
    );
}

#[test]
fn an_empty_inscription_moves_nothing_in_pipe_5() {
    let nothing_given = PIPE_5.replace("<value>1</value>", "<value/>");
    assert_values(study(nothing_given).steady(&["unnamed + Down + 1"]), &[1.0]);
    let nothing_taken = PIPE_5
        .replace(
            r#""fail"><inscription><value>Default,1<"#,
            r#""fail"><inscription><value><"#,
        )
        .replace("<value>1</value>", "<value/>");
    assert_values(study(&nothing_taken).steady(&["throughput(fail)"]), &[1.0]);
    let starved = nothing_taken.replace("<value>Default,1</value>", "");
    assert_values(study(starved).steady(&["throughput(fail)"]), &[0.0]);
    let servers = "<infiniteServer><value>true</value></infiniteServer><toolspecific";
    refused(
        &nothing_taken.replace("<toolspecific", servers),
        "2,147,483,647 servers",
    );
    let bare = PIPE_5.replace("<inscription><value>1</value></inscription>", "");
    refused(&bare, "none in PIPE 5");
}

#[test]
fn in_prom_only_the_highest_enabled_priority_fires() {
    let transition = |name: &str, (kind, priority): (&str, u32)| {
        format!(
            r#"<place id="by_{name}"/><transition id="{name}"><toolspecific tool="StochasticPetriNet">
            <property key="distributionType">{kind}</property><property key="priority">{priority}</property>
            <property key="distributionParameters">1e−3</property></toolspecific></transition>
            <arc source="start" target="{name}"/><arc source="{name}" target="by_{name}"/>"#
        )
    };
    let race = |a, b| {
        let start = r#"<place id="start"><initialMarking><text>1</text></initialMarking></place>"#;
        let (a, b) = (transition("a", a), transition("b", b));
        format!("<pnml><net>{start}{a}{b}</net></pnml>")
    };
    let (timed, immediate) = ("EXPONENTIAL", "IMMEDIATE");
    for (a, b, chance) in [
        ((timed, 1), (timed, 0), 1.0),
        ((timed, 1), (timed, 1), 0.5),
        ((timed, 1), (immediate, 0), 1.0),
        ((timed, 1), (immediate, 1), 0.0),
        (("DETERMINISTIC", 1), (timed, 0), 1.0),
    ] {
        assert_values(study(race(a, b)).steady(&["by_a"]), &[chance]);
    }
    refused(
        &race(("DETERMINISTIC", 0), (timed, 1)),
        "below the priority",
    );
}

/// A job that works for 2 on average, then rests for 1/2, and in between is sent back with chance
/// 1/4.
pub const PROM: &str = r#"<pnml><module><net id="n"><toolspecific tool="StochasticPetriNet">
    <property key="executionPolicy">race (enabling memory)</property><property key="timeUnit">minutes</property></toolspecific>
  <place id="busy"><initialMarking><text>1</text></initialMarking></place><place id="done"/><place id="idle"/>
  <transition id="work"><toolspecific tool="StochasticPetriNet" version="0.2"><property key="distributionType">EXPONENTIAL</property>
    <property key="distributionParameters">2.0</property><property key="invisible">false</property></toolspecific></transition>
  <transition id="rest"><toolspecific tool="StochasticPetriNet"><property key="distributionType">EXPONENTIAL</property>
    <property key="priority">0</property><property key="distributionParameters">0.5;</property></toolspecific></transition>
  <transition id="redo"><toolspecific tool="StochasticPetriNet"><property key="distributionType">IMMEDIATE</property>
    <property key="priority">1</property><property key="weight">1.0</property></toolspecific></transition>
  <transition id="pass"><toolspecific tool="StochasticPetriNet"><property key="distributionType">IMMEDIATE</property>
    <property key="priority">1</property><property key="weight">3.0</property></toolspecific></transition>
  <arc source="busy" target="work"/><arc source="work" target="done"/><arc source="done" target="redo"/><arc source="redo" target="busy"/>
  <arc source="done" target="pass"/><arc source="pass" target="idle"/><arc source="idle" target="rest"/><arc source="rest" target="busy"/>
</net><finalmarkings/></module></pnml>"#;

#[test]
fn prom() {
    assert_values(study(PROM).steady(&["idle"]), &[3.0 / 19.0]);
    let outranked = PROM.replacen(r#""priority">1"#, r#""priority">0"#, 1);
    assert_values(study(outranked).steady(&["idle"]), &[0.2]);
    let with = |kind: &str, parameters| {
        PROM.replacen("EXPONENTIAL", kind, 1)
            .replace(">2.0<", parameters)
    };
    assert!(
        ok(study(with("UNIFORM", ">1;3<")).export(Format::Spn)).contains("delay uniform(1, 3)")
    );
    assert!(ok(study(with("DETERMINISTIC", ">4<")).export(Format::Spn)).contains("delay 4"));
    refused(&with("UNIFORM", ">1<"), "two bounds");
    refused(&with("EXPONENTIAL", ">2,5<"), "decimal point");
    for unsolvable in [
        with("NORMAL", ">1;3<"),
        PROM.replace("race (enabling memory)", "global preselection"),
    ] {
        noted(&unsolvable, "not solved");
        assert_eq!(count(&mut study(&unsolvable)), 3);
        assert!(study(&unsolvable).steady(&[]).is_err());
    }
}

#[test]
fn the_units_of_a_nested_unit_net_are_only_a_hint() {
    let with_units = |units: &str| {
        let structure = format!(r#"<structure safe="true">{units}</structure>"#);
        study(iso(&format!(
            r#"<toolspecific tool="nupn" version="1.1">{structure}</toolspecific>"#
        )))
    };
    // The unit is not safe, and the others name a place twice and one that does not exist.
    let unit = "<unit><places>p\nq</places></unit>";
    let census =
        ok(with_units(&format!("{unit}<unit><places>q z</places></unit><unit/>")).states());
    assert_eq!(
        (census.answer.state_count(), census.partition.len()),
        (Some(4), 1)
    );
    assert_eq!(ok(with_units("").states()).partition.len(), 2);
}
