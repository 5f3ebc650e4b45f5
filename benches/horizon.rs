//! The same questions at a horizon and at a hundred times that, which should cost about the same;
//! and distributions beside means.

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use kronmark::{Question, Reduce, Source, Study};

/// Units that are mended in a minute, beside a part that wears out over years.
const MENDED_UNITS: &str = "
    for i in 1..12 {
      place up[i] = 1, down[i]
      timed fail[i]: up[i] -> down[i] rate 0.001
      timed mend[i]: down[i] -> up[i] rate 60
    }
    place good = 1
    timed wear: good -> rate 1e-5
    measure ok = all(i in 1..12: up[i] = 1) & good = 1";

/// The workstation cluster of Haverkort, Hermanns and Katoen (2000): two groups, each behind a
/// switch, with a line between them and one repairer.
const CLUSTER: &str = "
    param N = 64
    place repairer = 1
    for i in 1..5 {
      place up[i] = (i <= 2 ? N : 1), down[i], repair[i]
      timed fail[i]: up[i] -> down[i] rate up[i] / (i <= 2 ? 500 : (i <= 4 ? 4000 : 5000))
      timed inspect[i]: down[i] + repairer -> repair[i] rate 10
      timed mend[i]: repair[i] -> up[i] + repairer rate i <= 2 ? 2 : (i <= 4 ? 0.25 : 0.125)
    }
    measure alone = any(i in 1..2: up[i] >= 0.75 * N & up[i + 2] = 1)
    measure enough = alone | (up[1] + up[2] >= 0.75 * N & up[3] + up[4] + up[5] = 3)";

fn horizon(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("horizon");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (name, model, measure, hours) in [
        ("mended units", MENDED_UNITS, "ok", 8760.0),
        ("cluster", CLUSTER, "accumulated(!enough)", 2000.0),
    ] {
        for time in [hours, 100.0 * hours] {
            group.bench_function(format!("{name}, at time {time}"), |bencher| {
                bencher.iter(|| {
                    let mut study = Study::new(Source::from_text(name, model).unwrap());
                    study.options.reduce = Reduce::None;
                    study.transient(&[time], &[measure]).unwrap()
                });
            });
        }
    }
}

/// Tails and quantiles, each beside a plain solve over the same time.
fn distributions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("distributions");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    let larger = MENDED_UNITS.replace("12", "17");
    let failure = ["good = 0"];
    let quantiles = Question::mtff(&failure, &[]).quantiles(&[0.5, 0.9, 0.99]);
    let short = |measure| Question::transient(&[0.1], &[measure]);
    let year = |measure| Question::transient(&[8760.0], &[measure]);
    for (name, model, question) in [
        ("100 steps, plain", &*larger, short("ok")),
        (
            "100 steps, tail",
            &larger,
            short("accumulated(!ok) > 0.001"),
        ),
        ("a year, plain", MENDED_UNITS, year("ok")),
        (
            "a year, tail",
            MENDED_UNITS,
            year("accumulated(down[1] + down[2] > 1) > 0.001"),
        ),
        (
            "the last quantile's time",
            MENDED_UNITS,
            Question::transient(&[460_517.0], &failure),
        ),
        ("three quantiles", MENDED_UNITS, quantiles),
    ] {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let mut study = Study::new(Source::from_text(name, model).unwrap());
                study.options.reduce = Reduce::None;
                study.ask(&question).unwrap()
            });
        });
    }
}

criterion_group!(benches, horizon, distributions);
criterion_main!(benches);
