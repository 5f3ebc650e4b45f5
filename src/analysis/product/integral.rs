//! Integrals over time of a curve that is never negative, by adaptive quadrature. Their error is
//! estimated.

use super::dual::Dual;
use crate::error::{Error, Result};
use crate::model::Interval;
use crate::quadrature::{POINTS, gauss_legendre};

/// Gives a curve at each of some times.
pub(super) type SurvivalCurve<'a> = dyn FnMut(&[f64]) -> Result<Vec<Dual>> + 'a;

/// The first stretches shrink towards time 0 by this factor, where fast modes die out.
const SHRINKING: f64 = 4.0;
const FIRST_STRETCHES: i32 = 22;
const MOST_ROUNDS: usize = 12;

struct TimePanel {
    ends: [f64; 2],
    /// By the rule on its two halves.
    integral: Dual,
    /// How far the rule on the whole of it differs.
    error: f64,
}

/// The integral from 0 to each of `times`.
pub(super) fn integrals(
    curve: &mut SurvivalCurve,
    times: &[f64],
    tolerance: f64,
) -> Result<Vec<Dual>> {
    let last = times.iter().copied().fold(0.0, f64::max);
    let early = (1..=FIRST_STRETCHES).map(|it| last / SHRINKING.powi(it));
    let mut ends = Vec::from_iter(early.chain([0.0]).chain(times.iter().copied()));
    ends.sort_by(f64::total_cmp);
    ends.dedup();
    let (mut open, mut panels) = (
        Vec::from_iter(ends.windows(2).map(|it| [it[0], it[1]])),
        Vec::new(),
    );
    for round in 0.. {
        panels.extend(measure(curve, &open)?);
        panels.sort_by(|a: &TimePanel, b| a.ends[0].total_cmp(&b.ends[0]));
        let totals = running_totals(&panels, &ends);
        // A panel counts first in the integral up to the next time that is asked.
        let allowed = |panel: &TimePanel| {
            let next = times
                .iter()
                .copied()
                .filter(|&it| it >= panel.ends[1])
                .fold(last, f64::min);
            let total = totals[ends.partition_point(|&it| it < next)].estimate.value;
            tolerance * (panel.integral.estimate.value + total / panels.len() as f64) / 2.0
        };
        let are_rough = Vec::from_iter(panels.iter().map(|it| it.error > allowed(it)));
        if !are_rough.contains(&true) || round == MOST_ROUNDS {
            return Ok(times
                .iter()
                .map(|&time| totals[ends.partition_point(|&it| it < time)].clone())
                .collect());
        }
        let mut are_rough = are_rough.into_iter();
        let rough = panels.extract_if(.., |_| are_rough.next() == Some(true));
        open = rough.flat_map(|it| halves(it.ends)).collect();
    }
    unreachable!("the last round ends it")
}

/// The integral up to infinity, of a curve that falls to 0. Its end is sought from where it would be
/// if it fell at the `first_rate` for ever.
pub(super) fn whole_integral(
    curve: &mut SurvivalCurve,
    first_rate: f64,
    tolerance: f64,
) -> Result<Dual> {
    /// So little would have to last 1e24 times as long as the rest does, to matter.
    const ENDED: f64 = 1e-30;
    let earliest = Some(-ENDED.ln() / first_rate).filter(|it| it.is_normal() && *it > 0.0);
    let mut time = earliest.unwrap_or(1e-6);
    while time < f64::MAX / 1e3 {
        let times = [1.0, 4.0, 16.0].map(|factor| factor * time);
        if let Some(end) = curve(&times)?
            .iter()
            .position(|it| it.estimate.value <= ENDED)
        {
            return Ok(integrals(curve, &times[end..=end], tolerance)?.swap_remove(0));
        }
        time *= 64.0;
    }
    Err(Error::accuracy(
        "an expected time is beyond the range of double precision",
    ))
}

fn halves([from, to]: [f64; 2]) -> [[f64; 2]; 2] {
    [[from, from.midpoint(to)], [from.midpoint(to), to]]
}

fn measure(curve: &mut SurvivalCurve, stretches: &[[f64; 2]]) -> Result<Vec<TimePanel>> {
    let pieces = stretches
        .iter()
        .flat_map(|&whole| [whole].into_iter().chain(halves(whole)));
    let (times, weights): (Vec<_>, Vec<_>) = pieces
        .flat_map(|[from, to]| gauss_legendre(from, to))
        .unzip();
    let values = if times.is_empty() {
        Vec::new()
    } else {
        curve(&times)?
    };
    let sum = |weights: &[f64], values: &[Dual]| {
        let mut sum = Dual::constant(0.0);
        weights
            .iter()
            .zip(values)
            .for_each(|(&weight, value)| sum.add(weight, value));
        sum
    };
    let panel = |(&ends, (weights, values)): (&[f64; 2], (&[f64], &[Dual]))| {
        let (coarse, mut integral) = (
            sum(&weights[..POINTS], values),
            sum(&weights[POINTS..], &values[POINTS..]),
        );
        for (own, other) in integral.slopes.iter_mut().zip(&coarse.slopes) {
            own.noise += (own.value - other.value).abs();
        }
        let error = (integral.estimate.value - coarse.estimate.value).abs();
        TimePanel {
            ends,
            integral,
            error,
        }
    };
    let samples = weights.chunks(3 * POINTS).zip(values.chunks(3 * POINTS));
    Ok(stretches.iter().zip(samples).map(panel).collect())
}

/// The sum of the `panels` up to each of `ends`.
fn running_totals(panels: &[TimePanel], ends: &[f64]) -> Vec<Dual> {
    let (mut panels, mut total) = (panels.iter().peekable(), Dual::constant(0.0));
    let up_to = |&end: &f64| {
        while let Some(TimePanel {
            integral, error, ..
        }) = panels.next_if(|it| it.ends[1] <= end)
        {
            total.add(1.0, integral);
            total.estimate.range = total.estimate.range + Interval::new(-error, *error);
            total.estimate.bounds = Interval::new(0.0, f64::INFINITY);
        }
        total.clone()
    };
    ends.iter().map(up_to).collect()
}
