//! The library, through its public interface alone.

mod families;
mod lasting;
mod questions;

use kronmark::{Answer, Source, Study};

/// A queue with room for `K`, whose length is geometric with the ratio `arrive / serve`.
const QUEUE: &str = "
param K = 2, arrive = 1, serve = 2
place free = K, queue
timed arrival: free -> queue rate arrive
timed service: queue -> free rate serve
measure length = queue
";

fn queue() -> Study {
    Study::new(Source::from_text("queue.spn", QUEUE).unwrap())
}

fn mean_length(room: i32, ratio: f64) -> f64 {
    let weight: f64 = (0..=room).map(|length| ratio.powi(length)).sum();
    let weighted = (0..=room).map(|length| f64::from(length) * ratio.powi(length));
    weighted.sum::<f64>() / weight
}

#[track_caller]
fn assert_value(answer: &Answer, name: &str, exact: f64) {
    let value = answer.get(name).unwrap().value.number();
    assert!(
        (value - exact).abs() <= 1e-6 * exact.abs(),
        "{name} is {value}, not {exact}"
    );
}
