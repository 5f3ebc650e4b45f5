//! Chooses what to draw: curves over time or a parameter, ranked sensitivities, or bars.

use std::collections::{HashMap, HashSet};

use super::effects::ranked_effects;
use super::figure::{Content, Curve, Dot, Panel, draw};
use super::names::{assignments, title};
use crate::answer::Method;
use crate::api::Point;
use crate::error::{Error, Result};

const MOST_BARS: usize = 16;

/// One number to draw, and the swept parameters and the time that it is for.
struct Datum {
    position: Vec<(String, f64)>,
    value: f64,
    range: Option<(f64, f64)>,
    /// Whether it is a probability in a distribution. The last coordinate is then the value that
    /// has it.
    is_bin: bool,
}

/// An SVG picture of each measure against the time or swept parameter that has the most values, of
/// distributions, and of ranked sensitivities. If there is neither, it shows the values as bars.
/// Missing values are left out.
pub fn plot(points: &[Point]) -> Result<String> {
    let mut panels = Vec::new();
    let mut lone_values = Vec::new();
    for (name, data) in by_measure(points) {
        match horizontal_axis(&data) {
            _ if data[0].is_bin => panels.push(distribution(name, &data)),
            Some(axis) => panels.push(against(axis, name, &data)),
            None => lone_values.push((name, data[0].value)),
        }
    }
    panels.extend(
        points
            .iter()
            .rev()
            .map(rankings)
            .find(|it| !it.is_empty())
            .unwrap_or_default(),
    );
    if panels.is_empty() {
        panels.push(bars("values".to_owned(), "value", lone_values));
    }
    draw(&panels).map_err(|error| Error::input(format!("cannot draw the plot: {error}")))
}

/// The estimated error along the iterations, if there were any to speak of.
pub(super) fn convergence(method: &Method) -> Option<String> {
    let errors = method
        .convergence
        .iter()
        .filter(|(_, error)| *error > 0.0 && error.is_finite());
    let dots: Vec<_> = errors
        .map(|&(iteration, y)| Dot {
            x: iteration as f64,
            y,
            range: None,
        })
        .collect();
    if dots.len() < 2 {
        return None;
    }
    let curves = vec![Curve {
        label: String::new(),
        dots,
    }];
    let content = Content::Curves {
        y_label: "estimated relative error".to_owned(),
        curves,
    };
    draw(&[Panel {
        title: "convergence".to_owned(),
        x_label: "iterations".to_owned(),
        content,
    }])
    .ok()
}

/// In the order of first appearance.
fn by_measure(points: &[Point]) -> Vec<(String, Vec<Datum>)> {
    let mut measures: Vec<(String, Vec<Datum>)> = Vec::new();
    let mut positions = HashMap::new();
    let mut add = |name: &str, datum| {
        let at = *positions.entry(name.to_owned()).or_insert_with(|| {
            measures.push((name.to_owned(), Vec::new()));
            measures.len() - 1
        });
        measures[at].1.push(datum);
    };
    for point in points {
        if let (Some(_), Some(states)) = (&point.census, &point.answer.states) {
            let value = states.parse().unwrap_or(f64::INFINITY);
            add(
                "states",
                Datum {
                    position: point.swept.clone(),
                    value,
                    range: None,
                    is_bin: false,
                },
            );
        }
        for outcome in &point.answer.results {
            let time = outcome.time.map(|time| ("time".to_owned(), time));
            let bin = outcome.bin.as_ref();
            let binned = bin.map(|bin| (bin.of.clone(), bin.value as f64));
            let datum = Datum {
                position: point
                    .swept
                    .iter()
                    .cloned()
                    .chain(time)
                    .chain(binned)
                    .collect(),
                value: outcome.value.number(),
                range: outcome.interval.or(outcome.shown_bounds()),
                is_bin: bin.is_some(),
            };
            match bin {
                Some(bin) => add(&format!("distribution of {}", bin.of), datum),
                None => add(&outcome.name, datum),
            }
        }
    }
    measures
}

/// The coordinate that takes the most values, if any takes two.
fn horizontal_axis(data: &[Datum]) -> Option<usize> {
    let distinct = |axis: usize| {
        let values = data.iter().filter_map(|datum| datum.position.get(axis));
        values
            .map(|(_, value)| value.to_bits())
            .collect::<HashSet<_>>()
            .len()
    };
    (0..data[0].position.len())
        .max_by_key(|&axis| distinct(axis))
        .filter(|&axis| distinct(axis) > 1)
}

fn against(axis: usize, name: String, data: &[Datum]) -> Panel {
    Panel {
        title: name.clone(),
        x_label: data[0].position[axis].0.clone(),
        content: Content::Curves {
            y_label: name,
            curves: curves(axis, data),
        },
    }
}

/// A histogram or, for several times or points, a curve for each.
fn distribution(title: String, data: &[Datum]) -> Panel {
    let axis = data[0].position.len() - 1;
    let mut curves = curves(axis, data);
    let content = match curves.len() {
        1 => Content::Histogram(curves.remove(0).dots),
        _ => Content::Curves {
            y_label: "probability".to_owned(),
            curves,
        },
    };
    Panel {
        title,
        x_label: data[0].position[axis].0.clone(),
        content,
    }
}

/// A curve for each combination of the other coordinates.
fn curves(axis: usize, data: &[Datum]) -> Vec<Curve> {
    let mut curves = Vec::new();
    let mut positions = HashMap::new();
    for datum in data
        .iter()
        .filter(|datum| datum.value.is_finite() && axis < datum.position.len())
    {
        let mut others = datum.position.clone();
        let (_, x) = others.remove(axis);
        let at = *positions
            .entry(assignments(&others))
            .or_insert_with_key(|label| {
                curves.push(Curve {
                    label: label.clone(),
                    dots: Vec::new(),
                });
                curves.len() - 1
            });
        curves[at].dots.push(Dot {
            x,
            y: datum.value,
            range: datum.range,
        });
    }
    for curve in &mut curves {
        curve.dots.sort_by(|a, b| a.x.total_cmp(&b.x));
    }
    curves
}

/// The sensitivities of the values at the last time, and of those that have no time.
fn rankings(point: &Point) -> Vec<Panel> {
    let results = &point.answer.results;
    let last_time = results
        .iter()
        .filter_map(|outcome| outcome.time)
        .reduce(f64::max);
    let shown = results
        .iter()
        .filter(|outcome| outcome.time.is_none() || outcome.time == last_time);
    let panels = shown
        .filter(|outcome| !outcome.sensitivity.is_empty())
        .map(|outcome| {
            let effects = ranked_effects(&point.answer, outcome).into_iter();
            let effects = effects
                .map(|effect| (effect.parameter.to_owned(), effect.relative))
                .collect();
            let setting = if point.swept.is_empty() {
                String::new()
            } else {
                format!(", {}", assignments(&point.swept))
            };
            bars(
                title(outcome) + &setting,
                "relative effect (% for each % of the parameter)",
                effects,
            )
        });
    panels.collect()
}

fn bars(mut title: String, x_label: &str, mut bars: Vec<(String, f64)>) -> Panel {
    let all = bars.len();
    bars.retain(|(_, value)| value.is_finite());
    bars.truncate(MOST_BARS);
    if bars.len() < all {
        title += &format!(" ({} of {all})", bars.len());
    }
    Panel {
        title,
        x_label: x_label.to_owned(),
        content: Content::Bars(bars),
    }
}
