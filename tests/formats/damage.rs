//! Files as people save them, files past the limits, and files broken at random.

use std::io::Write;

use kronmark::{ErrorKind, Format, Source, Study};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{
    andl, assert_error, greatspn, greatspn_colours, greatspn_net, ok, oris, prism, refused, study,
    timenet, xml,
};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_way_to_save_a_file_gives_the_same_model() {
    let spn = "// é\nplace \"café crème\" = 1, tasse\ntimed t: \"café crème\" -> tasse rate 1\n";
    let prism = format!(
        "// é\n{}",
        prism::PAIR
            .replace("int size", "size = 1")
            .replace("-1..", "0..")
    );
    for text in [
        spn,
        &prism,
        &xml::PIPE.replace("slow way", "détour"),
        &greatspn::GREATSPN.replace("mend", "réparer"),
        &greatspn_net::DOT_NET.replace("ask", "prié"),
        &andl::ANDL.replace("arrive", "arrivée"),
        &timenet::TIMENET.replace("mend", "réparer"),
        &oris::units().replace("mend", "réparer"),
    ] {
        let wide = |bytes: fn(u16) -> [u8; 2], mark: &str| {
            format!("{mark}{text}")
                .encode_utf16()
                .flat_map(bytes)
                .collect()
        };
        let variants: [Vec<u8>; 8] = [
            format!("\u{feff}{text}").into(),
            wide(u16::to_le_bytes, "\u{feff}"),
            wide(u16::to_be_bytes, "\u{feff}"),
            text.chars().map(|letter| letter as u8).collect(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n{}", text.replace("  ", "\t").trim_end()).into(),
            gzip(text.as_bytes()),
        ];
        let unmarked: Vec<u8> = wide(u16::to_le_bytes, "");
        let refusal = kronmark::Source::from_text("model", unmarked).unwrap_err();
        assert!(refusal.help().unwrap().contains("byte order mark"));
        let clean = ok(study(text).export(Format::Spn));
        for variant in variants {
            assert_eq!(ok(study(variant).export(Format::Spn)), clean);
        }
    }
    assert_eq!(ok(study("place\u{a0}“a b” = 2 − 1").places()), ["a b"]);
    assert_eq!(
        ok(study("place cafe\u{301}\nmeasure m = café").places()),
        ["café"]
    );
    refused("<pnml><net id=“n”/></pnml>", "curly");
    refused("<pnml>\n<net id=\"n", "model:2:");
}

#[test]
fn short_files_cannot_exhaust_stack_memory_or_time() {
    let many = 20_000;
    let doubling: String = (1..60)
        .map(|n| format!("measure m{n} = m{0} / (1 + m{0})\n", n - 1))
        .collect();
    let formulas: String = (1..many)
        .map(|n| format!("formula f{n} = f{};", n - 1))
        .collect();
    let parties: String = (0..40)
        .map(|n| format!("module m{n} [go] true -> 1 : true + 2 : true; endmodule "))
        .collect();
    let cases = [
        (format!("place p = {}1", "(".repeat(many)), "nesting"),
        (format!("place p = {}1", "-".repeat(many)), "nesting"),
        (format!("place p = 1{}", "/1".repeat(many)), "nesting"),
        (format!("place p = 1{}", "^1".repeat(many)), "nesting"),
        (format!("place p = {}1", "1?1:".repeat(many)), "nesting"),
        (
            format!("place p\nmeasure m = {}", "P>0 [F ".repeat(many)),
            "nesting",
        ),
        (
            format!("spn {{ places: p = {}1", "(".repeat(many)),
            "nesting",
        ),
        (
            timenet::TIMENET.replace(r#""N""#, &format!("'{}'", "IF 1:1 ".repeat(many))),
            "nesting",
        ),
        (
            greatspn::GREATSPN.replace("N / 2", &"when True:1;".repeat(many)),
            "nesting",
        ),
        (
            greatspn::GREATSPN.replace("N / 2", &format!("True{}", "->True".repeat(many))),
            "nesting",
        ),
        (
            greatspn::GREATSPN.replace("Min[1, #up]", &format!("-#up{}", "/(-2)".repeat(60))),
            "terms",
        ),
        (
            greatspn_colours::coloured_units().replace("&lt;All", &"(".repeat(many)),
            "nesting",
        ),
        (
            greatspn_colours::coloured_units().replace("All", &format!("c1{}", "++".repeat(many))),
            "nesting",
        ),
        ("if 1 {".repeat(many), "nesting"),
        ("<a>".repeat(many), "nesting"),
        ("<a xmlns='b'>".repeat(100), "namespaces"),
        (
            format!(
                "ctmc formula f0 = 1; {formulas} global x : [0..f{}];",
                many - 1
            ),
            "nesting",
        ),
        ("for i in 1..1e12 { place p[i] }".to_owned(), "terms"),
        (format!("place p\nmeasure m0 = p\n{doubling}"), "terms"),
        (format!("ctmc global x : bool; {parties}"), "limit"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a/>".to_owned(), "entities"),
    ];
    for (text, words) in cases {
        assert_error(study(text).places(), ErrorKind::Limit, words);
    }
    let bomb = gzip(&[b' '; 1 << 20]).repeat(300);
    assert_error(Source::from_text("bomb", bomb), ErrorKind::Limit, "256 MiB");
    assert_eq!(
        ok(study(format!("place p = 0{}", " + 1 - 1".repeat(many))).places()),
        ["p"]
    );
}

#[test]
fn damaged_files_never_panic() {
    const SCRAPS: [&str; 20] = [
        "(", ")", "[", "]", "{", "}", "\"", "<", ">", "é", "\n", ",", "-", "0", "1e99", "..",
        "&amp;", "#", "P=? [F ", "\\",
    ];
    let mut samples: Vec<_> = Source::bundled().map(|(_, text)| text).collect();
    let pair = prism::PAIR.replace("int size", "size = 1");
    samples.extend([&pair, xml::PETRIDOTNET, xml::PIPE, greatspn::GREATSPN]);
    let (coloured, oris) = (greatspn_colours::coloured_units(), oris::units());
    samples.extend([
        &coloured,
        &oris,
        greatspn_net::DOT_NET,
        andl::ANDL,
        timenet::TIMENET,
        xml::PROM,
    ]);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut read, mut refused) = (0, 0);
    for sample in samples.iter().cycle().take(20_000) {
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..random.random_range(1..4) {
            let [at, from] =
                [bytes.len(), sample.len()].map(|length| random.random_range(0..length));
            let insert = match random.random() {
                true => SCRAPS[from % SCRAPS.len()].as_bytes(),
                false => {
                    &sample.as_bytes()[from..sample.len().min(from + random.random_range(0..12))]
                }
            };
            bytes.splice(
                at..bytes.len().min(at + random.random_range(0..6)),
                insert.iter().copied(),
            );
        }
        match Source::from_text("damaged", &bytes)
            .and_then(|source| Study::new(source).export(Format::Spn))
        {
            Ok(text) => read += ok(study(text).places()).len().min(1),
            Err(error) => refused += error.to_string().len().min(1),
        }
    }
    assert!(
        read > 500 && refused > 500,
        "{read} read, {refused} refused"
    );
}
