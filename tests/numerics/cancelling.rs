//! Differences that cancel, values near 1, and totals, on seeded units with closed forms.

use kronmark::{ErrorKind, Question, Sampling, Storage, Study};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{assert_values, is_close, study};

/// Units that fail and are mended, each on its own.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    pub count: i32,
    pub fail: f64,
    pub mend: f64,
    /// Whether a failure passes through a vanishing marking.
    has_immediates: bool,
    is_iterated: bool,
}

impl Units {
    pub fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            count: random.random_range(2..=4),
            fail: 10f64.powf(random.random_range(-17.0..-3.0)),
            mend: random.random_range(0.1..2.0),
            has_immediates: seed % 2 == 1,
            is_iterated: seed % 4 >= 2,
        }
    }

    pub fn study(&self) -> Study {
        let Self {
            count, fail, mend, ..
        } = self;
        let (failed, passage) = match self.has_immediates {
            true => (
                "hit[i]",
                "place hit[i]\nimmediate falls[i]: hit[i] -> down[i]",
            ),
            false => ("down[i]", ""),
        };
        let mut study = study(&format!(
            "param fail = {fail:e}, mend = {mend}
            for i in 1..{count} {{
              place up[i] = 1, down[i]
              {passage}
              timed breaks[i]: up[i] -> {failed} rate fail
              timed mends[i]: down[i] -> up[i] rate mend
            }}
            measure working = sum(i in 1..{count}: up[i])
            measure first = up[1] = 1"
        ));
        if self.is_iterated {
            study.options.storage = Storage::BlockKronecker;
        }
        study
    }

    /// The chance that one unit is down at `time`, which may be infinite.
    pub fn down(&self, time: f64) -> f64 {
        let pace = self.fail + self.mend;
        -self.fail / pace * (-pace * time).exp_m1()
    }

    /// The expected share of the time up to `time` for which it is.
    fn downtime(&self, time: f64) -> f64 {
        self.down(f64::INFINITY) - self.down(time) / (self.fail + self.mend) / time
    }
}

#[test]
fn a_long_run_difference_keeps_its_digits() {
    for units in (0..24).map(Units::random) {
        let (down, count) = (units.down(f64::INFINITY), f64::from(units.count));
        let cases = [
            ("1 - mean(up[1])".to_owned(), down),
            ("525600 * (1 - mean(first))".into(), 525_600.0 * down),
            ("mean(up[1]) / 0.07 - 100 / 7".into(), -down / 0.07),
            (format!("1 - mean(working) / {count}"), down),
            ("1 - 0.3 * mean(up[1]) - 0.7 * mean(up[2])".into(), down),
            (
                "mean(up[1]) - mean(up[1] * up[2])".into(),
                down * (1.0 - down),
            ),
            ("1 - mean(throughput(breaks[1])) / fail".into(), down),
            ("1 - mean(up[1] * up[2]) / mean(up[1])".into(), down),
            ("sqrt(1 - mean(up[1]))".into(), down.sqrt()),
        ];
        let measures = cases.each_ref().map(|case| case.0.as_str());
        assert_values(
            units.study().steady(&measures),
            &cases.each_ref().map(|case| case.1),
        );
    }
}

#[test]
fn a_sum_with_many_different_factors_keeps_its_digits() {
    let units = Units {
        count: 9,
        ..Units::random(0)
    };
    let answer = units
        .study()
        .steady(&["1 - sum(i in 1..9: i / 45 * mean(up[i]))"]);
    assert_values(answer, &[units.down(f64::INFINITY)]);
}

#[test]
fn a_difference_over_time_keeps_its_digits_at_any_of_the_times() {
    for units in (0..12).map(Units::random) {
        let measures = ["1 - mean(up[1])", "100 - accumulated(first) / 0.4"];
        for times in [[40.0, 25.0], [40.0, 70.0]] {
            let at = |time: f64| {
                let short = 100.0 - time / 0.4;
                [units.down(time), short + time / 0.4 * units.downtime(time)]
            };
            assert_values(
                units.study().transient(&times, &measures),
                times.map(at).as_flattened(),
            );
        }
        let properties = [
            "1 - R{\"first\"}=? [C<=40] / 40",
            "1 - R{\"first\"}=? [I=3]",
            "filter(min, 1 - R{\"first\"}=? [S])",
        ];
        let want = [
            units.downtime(40.0),
            units.down(3.0),
            units.down(f64::INFINITY),
        ];
        assert_values(units.study().check(&properties), &want);
    }
}

#[test]
fn only_a_true_zero_has_no_interval() {
    let units = Units {
        fail: 1e-120,
        mend: 1.0,
        ..Units::random(0)
    };
    let cases = [
        ("up[1] > 1", 0.0),
        ("1 - mean(up[1] + down[1])", 0.0),
        ("mean(down[1]) - mean(down[2])", 0.0),
        ("1 - mean(up[1]) * mean(up[2])", 2e-120),
        ("down[1] * down[2]", 1e-240),
        ("mean(down[1])^3", 0.0),
    ];
    let answer = units.study().steady(&cases.map(|case| case.0)).unwrap();
    for (at, (outcome, (name, exact))) in answer.results.iter().zip(cases).enumerate() {
        assert_eq!(outcome.value.number(), 0.0, "{name}");
        assert_eq!(outcome.interval.is_some(), at >= 2, "{name}");
        let holds = |(low, high): (f64, f64)| low <= exact && exact < high && high < 1e-13;
        assert!(outcome.interval.is_none_or(holds), "{outcome:?}");
    }
}

/// What the table's last value lacks of 1, read digit by digit.
fn printed_complement(study: &mut Study, question: &Question) -> f64 {
    let table = study.ask(question).unwrap().to_string();
    let row = table.split("\n\n").next().unwrap().lines().last().unwrap();
    if let Some((_, lack)) = row.rsplit_once(" 1 - ") {
        return lack.parse().unwrap();
    }
    let digits = row
        .rsplit_once(" 0.")
        .unwrap_or_else(|| panic!("{table}"))
        .1;
    let lack = 10u128.pow(digits.len() as u32) - digits.parse::<u128>().unwrap();
    lack as f64 / 10f64.powi(digits.len() as i32)
}

#[test]
fn a_table_shows_six_digits_of_what_a_probability_lacks() {
    for units in (0..12).map(Units::random) {
        let survives = -(-units.fail * 5.0).exp_m1();
        let cases = [
            (Question::steady(&["up[1]"]), units.down(f64::INFINITY)),
            (Question::transient(&[2.0], &["first"]), units.down(2.0)),
            (
                Question::transient(&[30.0], &["accumulated(first) / 30"]),
                units.downtime(30.0),
            ),
            (Question::check(&["P=? [G<=5 first]"]), survives),
        ];
        for (question, exact) in cases {
            let printed = printed_complement(&mut units.study(), &question);
            assert!(
                is_close(printed, exact, 7e-6),
                "{printed} for {exact}: {units:?}"
            );
        }
    }
    let mut race = study("place a = 1, b = 1\ntimed x: a -> rate 2\ntimed y: b -> rate 1e-13");
    let modes = ["b = 0", "a = 0"];
    for (times, exact) in [(&[][..], 5e-14), (&[15.0], (-30f64).exp())] {
        let printed = printed_complement(&mut race, &Question::mtff(&modes, times));
        assert!(is_close(printed, exact, 7e-6), "{printed} for {exact}");
    }
}

#[test]
fn a_value_near_one_has_its_condition_number() {
    for units in (0..8).map(|seed| Units::random(2 * seed)) {
        let mut study = units.study();
        study.options.conditioning = true;
        let condition = study.steady(&["first"]).unwrap().results[0]
            .condition
            .unwrap();
        let exact = 2.0 * units.down(f64::INFINITY);
        assert!(is_close(condition, exact, 1e-3), "{condition} for {exact}");
    }
}

#[test]
fn chances_that_differ_only_behind_their_nines_are_no_tie() {
    let text = "place stage capacity 3\ntimed wear: -> stage rate 1e-15 * (1 + stage)";
    let best = "filter(count, filter(argmax, P=? [G<=1 stage < 3], stage < 3))";
    assert_values(study(text).check(&[best]), &[1.0]);
}

#[test]
fn a_function_of_a_total_is_right_or_refused() {
    let units = Units {
        fail: 0.1,
        ..Units::random(0)
    };
    let total = 10.0 * units.downtime(10.0);
    let linear = [
        (
            "3 * accumulated(down[1]) - accumulated(down[2]) / 2",
            2.5 * total,
        ),
        ("mean(2 * accumulated(down[1]))^2", 4.0 * total * total),
        ("accumulated(down[1]) / mean(accumulated(down[2]))", 1.0),
        ("mean(accumulated(down[1])) > 0", 1.0),
    ];
    let answer = units.study().transient(&[10.0], &linear.map(|case| case.0));
    assert_values(answer, &linear.map(|case| case.1));

    let shapes = ["1 / T", "min(T, 1)", "T ? 1 : 2", "exp(-T)"];
    let wrappings = ["X", "mean(X)", "1 + mean(3 * (X))"];
    for (shape, wrapping) in shapes
        .iter()
        .flat_map(|shape| wrappings.map(|it| (shape, it)))
    {
        let measure = wrapping.replace('X', &shape.replace('T', "accumulated(down[1])"));
        let solved = units.study().transient(&[10.0], &[&measure]);
        let simulated = units
            .study()
            .simulate(&[10.0], &[&measure], &Sampling::default());
        for error in [solved.unwrap_err(), simulated.unwrap_err()] {
            assert_eq!(error.kind(), ErrorKind::Input, "{measure}");
            assert!(
                error.help().unwrap().contains("mean(accumulated("),
                "{measure}"
            );
        }
    }
}
