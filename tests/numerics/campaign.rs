//! Random nets through every analysis. A value may be refused, now and then, but it may never be
//! wrong.
//!
//! `NETS=10000 cargo test --release --test numerics -- --ignored --nocapture` runs a long campaign
//! and prints its tallies. `FIRST` sets the first seed, and `ONLY` picks the trials whose name
//! contains it.

use std::collections::BTreeMap;
use std::ops::Range;

use kronmark::{Answer, ErrorKind, Options, Solver, Storage};
use rayon::prelude::*;

use crate::net::{Net, Recipe};
use crate::{is_close, study};

#[derive(Clone, Copy)]
enum Question {
    Steady,
    Failure,
    Transient,
}

struct Trial {
    name: &'static str,
    question: Question,
    recipe: Recipe,
    configure: fn(&mut Options),
}

const STIFF: Recipe = Recipe {
    orders: 12.0,
    most_states: 300,
};
const MILD: Recipe = Recipe {
    orders: 2.0,
    most_states: 120,
};
/// The reference over time costs the cube of the size, many times over.
const STIFF_AND_SMALL: Recipe = Recipe {
    most_states: 40,
    ..STIFF
};
/// Many of these take enough steps of uniformization for a Faber series to be tried.
const MIDDLING_AND_SMALL: Recipe = Recipe {
    orders: 5.0,
    ..STIFF_AND_SMALL
};
const MILD_AND_SMALL: Recipe = Recipe {
    most_states: 40,
    ..MILD
};

/// Small nets would otherwise be eliminated, and prove nothing about the path that large ones take.
fn iterate(options: &mut Options) {
    (options.storage, options.solver) = (Storage::BlockKronecker, Solver::Aggregation);
}

fn everything(options: &mut Options) {
    (options.bounds, options.sensitivity) = (true, true);
}

fn iterate_everything(options: &mut Options) {
    iterate(options);
    everything(options);
}

fn implicit_with_slopes(options: &mut Options) {
    (options.solver, options.sensitivity) = (Solver::TrBdf2, true);
}

fn krylov(options: &mut Options) {
    options.solver = Solver::Krylov;
}

fn krylov_swept_with_slopes(options: &mut Options) {
    krylov(options);
    (options.storage, options.sensitivity) = (Storage::BlockKronecker, true);
}

#[rustfmt::skip]
const TRIALS: &[Trial] = &[
    Trial { name: "stiff, long run, with bounds", question: Question::Steady, recipe: STIFF, configure: |options| options.bounds = true },
    Trial { name: "stiff, long run, iterated", question: Question::Steady, recipe: STIFF, configure: iterate },
    Trial { name: "stiff, failure, with bounds", question: Question::Failure, recipe: STIFF, configure: |options| options.bounds = true },
    Trial { name: "stiff, failure, iterated", question: Question::Failure, recipe: STIFF, configure: iterate },
    Trial { name: "stiff, over time", question: Question::Transient, recipe: STIFF_AND_SMALL, configure: |_| {} },
    Trial { name: "mild, long run, slopes and bounds", question: Question::Steady, recipe: MILD, configure: everything },
    Trial { name: "mild, long run, iterated, slopes and bounds", question: Question::Steady, recipe: MILD, configure: iterate_everything },
    Trial { name: "mild, failure, iterated, slopes and bounds", question: Question::Failure, recipe: MILD, configure: iterate_everything },
    Trial { name: "mild, over time, slopes and bounds", question: Question::Transient, recipe: MILD_AND_SMALL, configure: everything },
    Trial { name: "mild, over time, implicit, slopes", question: Question::Transient, recipe: MILD_AND_SMALL, configure: implicit_with_slopes },
    Trial { name: "middling, over time, faber", question: Question::Transient, recipe: MIDDLING_AND_SMALL, configure: |options| options.solver = Solver::Faber },
    Trial { name: "stiff, over time, krylov", question: Question::Transient, recipe: STIFF_AND_SMALL, configure: krylov },
    Trial { name: "mild, over time, krylov, swept, slopes", question: Question::Transient, recipe: MILD_AND_SMALL, configure: krylov_swept_with_slopes },
];

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Right,
    Refused,
    Wrong,
}

impl Trial {
    fn run(&self, seed: u64) -> Verdict {
        let net = Net::random(seed, self.recipe);
        let time = 10f64.powf(self.recipe.orders * ((seed % 11) as f64 / 10.0 - 0.5));
        let mut study = study(&net.text());
        (self.configure)(&mut study.options);
        let accumulated = net
            .measures()
            .map(|measure| format!("accumulated({measure})"));
        let (measures, failures) = ([net.measures(), accumulated].concat(), net.failures());
        let measures: Vec<_> = measures.iter().map(String::as_str).collect();
        let answer = match self.question {
            Question::Steady => study.steady(&measures[..4]),
            Question::Failure => study.mtff(&[&failures[0], &failures[1]], &[]),
            Question::Transient => study.transient(&[time], &measures),
        };
        let reference = |theta: f64| match self.question {
            Question::Steady => net.chain(theta).steady(),
            Question::Failure => net.chain(theta).mtff(|marking| net.failed(marking)),
            Question::Transient => net.chain(theta).transient(time),
        };
        let (verdict, why) = match answer {
            Ok(answer) => match fault(&answer, &study.options, reference) {
                Some(fault) => (Verdict::Wrong, fault),
                None => return Verdict::Right,
            },
            Err(error) => (
                if error.kind() == ErrorKind::Accuracy {
                    Verdict::Refused
                } else {
                    Verdict::Wrong
                },
                error.message().into(),
            ),
        };
        println!("{}, seed {seed}: {verdict:?}: {why}", self.name);
        if verdict == Verdict::Wrong {
            println!("{}", net.text());
        }
        verdict
    }
}

fn fault(
    answer: &Answer,
    options: &Options,
    reference: impl Fn(f64) -> Vec<f64>,
) -> Option<String> {
    const STEP: f64 = 1e-4;
    let values = reference(Net::THETA);
    let at_steps = |steps: f64| reference(Net::THETA + steps * STEP);
    let nearby = options
        .sensitivity
        .then(|| [1.0, -1.0, 2.0, -2.0].map(at_steps));
    assert_eq!(answer.results.len(), values.len());
    answer
        .results
        .iter()
        .zip(values)
        .enumerate()
        .find_map(|(at, (result, want))| {
            let (name, got) = (&result.name, result.value.number());
            let noted_as_negligible = got == 0.0 && want < 1e-190 && !answer.notes.is_empty();
            if !is_close(got, want, options.tolerance) && !noted_as_negligible {
                return Some(format!("{name} = {got:e}, not {want:e}"));
            }
            // The reference has its own rounding.
            if options.bounds
                && !result.bounds.is_some_and(|(low, high)| {
                    low <= want * (1.0 + 1e-13) && want * (1.0 - 1e-13) <= high
                })
            {
                return Some(format!(
                    "{name} = {want:e} is not within {:?}",
                    result.bounds
                ));
            }
            // A rare value is a high power of the parameter, which a plain central difference
            // misses by over 1e-6.
            let [above, below, far_above, far_below] =
                nearby.as_ref().filter(|_| want.is_finite())?;
            let slope =
                (8.0 * (above[at] - below[at]) - (far_above[at] - far_below[at])) / (12.0 * STEP);
            let got = result.sensitivity[0].1;
            // The reference's differences have an error in proportion to the value.
            let beside = |(_, (low, high)): &(_, (f64, f64))| (low - slope).max(slope - high);
            let miss = result.sensitivity_intervals.first().map(beside);
            if miss.is_some_and(|miss| miss > 1e-9 * want) {
                return Some(format!(
                    "{slope:e} is not within {:?}",
                    result.sensitivity_intervals
                ));
            }
            ((got - slope).abs() > 2e-6 * slope.abs().max(want / Net::THETA) + 1e-190)
                .then(|| format!("the slope of {name} is {got:e}, not {slope:e}"))
        })
}

/// Fails on a wrong value, or if more than one net in a thousand is refused.
fn campaign(seeds: Range<u64>, only: &str) {
    let mut holds = true;
    for trial in TRIALS.iter().filter(|trial| trial.name.contains(only)) {
        let mut tally = BTreeMap::new();
        let verdicts: Vec<_> = seeds
            .clone()
            .into_par_iter()
            .map(|seed| trial.run(seed))
            .collect();
        verdicts
            .into_iter()
            .for_each(|verdict| *tally.entry(verdict).or_insert(0) += 1);
        println!("{}: {tally:?}", trial.name);
        holds &= !tally.contains_key(&Verdict::Wrong)
            && 1000 * tally.get(&Verdict::Refused).unwrap_or(&0) <= seeds.end - seeds.start;
    }
    assert!(holds);
}

#[test]
fn a_slice_of_the_campaign_is_right() {
    campaign(0..40, "");
}

#[test]
fn the_slopes_of_rare_values_are_right() {
    [4369, 4894, 5365, 8293]
        .into_iter()
        .for_each(|seed| campaign(seed..seed + 1, "slopes and bounds"));
}

#[test]
#[ignore = "takes minutes"]
fn the_whole_campaign_is_right() {
    let setting = |name: &str, default: u64| {
        std::env::var(name).map_or(default, |value| value.parse().unwrap())
    };
    let first = setting("FIRST", 0);
    campaign(
        first..first + setting("NETS", 10_000),
        &std::env::var("ONLY").unwrap_or_default(),
    );
}
