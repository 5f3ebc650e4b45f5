//! An export stays the same model when its parameters are changed afterwards.

use std::fmt::Write;

use kronmark::{ErrorKind, Format};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_error, assert_values, count, ok, study, values};

/// A ring of places with shortcuts, whose rates are 0 for some markings and values of `k`.
fn random_net(random: &mut Xoshiro256PlusPlus) -> String {
    let names = ["\"in use\"", "\" padded \"", "plain", "\"two  spaces\""];
    let tokens = random.random_range(1..=3);
    let mut text = format!(
        "param k = 1, \"base rate \" = 2\nplace {} = {tokens}\n",
        names[0]
    );
    writeln!(text, "place {}", names[1..].join(", ")).unwrap();
    for at in 0..8 {
        let from = names[at % 4];
        let to = names[if at < 4 {
            (at + 1) % 4
        } else {
            random.random_range(0..4)
        }];
        let read = names[random.random_range(0..4)];
        let rate = match random.random_range(0..6) {
            0 => format!("max(k - {read}, 0)"),
            1 => format!("({read} < k) * \"base rate \""),
            2 => format!("{read} * (k / {read})"),
            3 => "abs(k - 1)".to_owned(),
            4 => format!("k > 1 ? {from} : 0"),
            _ => format!("\"base rate \" * {from}"),
        };
        writeln!(text, "timed \" step {at}\": {from} -> {to} rate {rate}").unwrap();
    }
    let (first, second) = (names[0], names[1]);
    writeln!(
        text,
        "measure \"mean \" = k * {second} + throughput(\" step 0\")"
    )
    .unwrap();
    text + &format!("measure inverse = ({first} > 0) * (1 / {first})")
}

#[test]
fn seeded_nets_follow_a_parameter_that_is_changed_after_the_export() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(30);
    for _ in 0..25 {
        let mut original = study(random_net(&mut random));
        let formats = [Format::Spn, Format::Pnml, Format::Prism, Format::Jani];
        let texts = formats.map(|format| ok(original.export(format)));
        for k in [1.0, 3.0, 0.0] {
            original.set("k", k);
            let expected = values(&ok(original.steady(&[])));
            for text in &texts {
                let mut copy = study(text);
                copy.set("k", k);
                assert_eq!(count(&mut copy), count(&mut original), "k = {k}\n{text}");
                assert_values(copy.steady(&[]), &expected);
            }
        }
    }
}

#[test]
fn a_parameter_that_alone_bounds_the_net_is_written_into_prism() {
    let mut queue =
        study("param k = 2\nplace q\ntimed a: -> q rate max(k - q, 0)\ntimed s: q -> rate 1");
    let mut copy = study(ok(queue.export(Format::Prism)));
    assert_eq!(count(&mut copy), 3);
    copy.set("k", 3.0);
    assert_error(copy.states(), ErrorKind::Input, "unknown parameter `k`");
}

/// kronmark itself reads 0 × ∞ as 0, so a round trip cannot show this.
#[test]
fn other_tools_get_a_test_for_zero_and_guards_with_parameters() {
    let mut net = study(
        "param k = 1, r = 2.5\nplace q capacity 2\ntimed a: -> q rate max(k - q, 0)
        timed s: q -> rate floor(r) + r\nmeasure m = (q > 0) * (1 / q)",
    );
    let prism = ok(net.export(Format::Prism));
    assert!(
        prism.contains("true : q > 0 ? (q > 0 ? 1 : 0) * (1 / q) : 0;"),
        "{prism}"
    );
    let jani: serde_json::Value = serde_json::from_str(&ok(net.export(Format::Jani))).unwrap();
    let reward = &jani["automata"][0]["locations"][0]["transient-values"][0]["value"];
    assert!(reward["op"] == "ite" && reward["else"] == 0, "{reward}");
    let smart = ok(net.export(Format::Smart));
    for part in [
        "guard(a : max(k - tk(q), 0) != 0)",
        "avg_ss(cond(tk(q) > 0, ",
        "expo(2 + 2.5)",
    ] {
        assert!(smart.contains(part), "{smart}");
    }
    assert!(!smart.contains("real r "), "{smart}");
}
