//! Whole questions, from the model's text to the values.

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use kronmark::{Reduce, Source, Study};

/// A queue with a fixed service time, beside units that fail and are repaired.
const FIXED_SERVICE: &str = "
param units
place queue capacity 10
timed arrive: -> queue rate 0.8
timed serve: queue -> delay 1
for i in 1..units {
  place up[i] = 1, down[i]
  timed fail[i]: up[i] -> down[i] rate 0.1 * i
  timed mend[i]: down[i] -> up[i] rate 1
}";

fn solve(criterion: &mut Criterion) {
    let study = |model: &str, parameter: &str, value: u32| {
        let mut study = Study::new(Source::open(model).unwrap());
        study.set(parameter, value.into());
        study.options.reduce = Reduce::None;
        study
    };
    let mut group = criterion.benchmark_group("solve");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (model, parameter, value) in [
        ("kanban", "N", 5),
        ("philosophers", "N", 12),
        ("cloud", "N", 2),
        ("fms", "n", 7),
    ] {
        group.bench_function(format!("{model} {value}, long run"), |bencher| {
            bencher.iter(|| study(model, parameter, value).steady(&[]).unwrap());
        });
    }
    for (name, units) in [("M/D/1/10", 0), ("M/D/1/10 beside 12 units", 12)] {
        group.bench_function(format!("{name}, long run"), |bencher| {
            bencher.iter(|| {
                let mut study = Study::new(Source::from_text(name, FIXED_SERVICE).unwrap());
                study.set("units", units.into());
                study.options.reduce = Reduce::None;
                study.steady(&["queue", "throughput(serve)"]).unwrap()
            });
        });
    }
    group.bench_function("kanban 5, at time 10", |bencher| {
        bencher.iter(|| {
            study("kanban", "N", 5)
                .transient(&[10.0], &["first_cell"])
                .unwrap()
        });
    });
}

criterion_group!(benches, solve);
criterion_main!(benches);
