//! Quantiles, as the roots of a distribution function that is asked at many points at once.
//!
//! A quantile lies between a point whose chance is below its share and one whose chance is not. So
//! it is proved wherever those two are. Where they are only estimated, so is the quantile, and that of a
//! smooth function is then interpolated from the first points.

use crate::analysis::accuracy::Estimate;
use crate::error::{Error, Result};
use crate::model::Interval;

/// Above this share, it is the chance of the other side that keeps its digits.
const NEAR_ONE: f64 = 0.999;
const MOST_ROUNDS: usize = 60;

/// The chance of being at most each point, or if asked of being above it, within a tolerance.
pub(super) type DistributionFunction<'a> =
    dyn FnMut(&[f64], bool, f64) -> Result<Vec<Estimate>> + 'a;

pub(super) struct QuantileSearch {
    /// The points to begin with.
    pub guesses: Vec<f64>,
    /// No value is below it.
    pub floor: f64,
    /// Whether all values are whole numbers.
    pub is_whole: bool,
    /// Whether the function is analytic above the floor.
    pub is_smooth: bool,
    pub tolerance: f64,
}

/// A point, and by how much its chance exceeds a share.
#[derive(Clone, Copy)]
struct Excess {
    point: f64,
    amount: f64,
    error: f64,
    is_proved: bool,
}

/// The points that are known to be below a quantile, and those that are not, nearest first.
struct Bracket([Vec<Excess>; 2]);

impl Bracket {
    fn of(share: f64, known: &[(f64, Estimate)]) -> Self {
        let mut sides = [Vec::new(), Vec::new()];
        for &(point, chance) in known {
            let Interval { low, high } = chance.range;
            let (amount, least, most) = match share > NEAR_ONE {
                true => (
                    1.0 - share - chance.value,
                    1.0 - share - high,
                    1.0 - share - low,
                ),
                false => (chance.value - share, low - share, high - share),
            };
            if least >= 0.0 || most < 0.0 {
                sides[usize::from(least >= 0.0)].push(Excess {
                    point,
                    amount,
                    error: chance.range.reach(chance.value),
                    is_proved: chance.is_proved(),
                });
            }
        }
        sides[0].sort_by(|a, b| b.point.total_cmp(&a.point));
        sides[1].sort_by(|a, b| a.point.total_cmp(&b.point));
        Self(sides)
    }

    fn ends(&self) -> [Option<f64>; 2] {
        self.0
            .each_ref()
            .map(|side| side.first().map(|it| it.point))
    }

    /// Where a polynomial through up to `count` points of each side has its root, and how far the errors
    /// of those points may move that, as a share of the slope.
    fn interpolate(&self, count: usize, width: f64) -> (f64, f64) {
        let mut nodes: Vec<Excess> = Vec::new();
        for side in &self.0 {
            let (first, mut last) = (nodes.len(), f64::INFINITY);
            for node in side {
                if nodes.len() < first + count && (node.point - last).abs() > width / 2.0 {
                    last = node.point;
                    nodes.push(*node);
                }
            }
        }
        let add = |(root, noise): (f64, f64), node: &Excess| {
            let others = nodes.iter().filter(|other| other.point != node.point);
            let weight: f64 = others
                .map(|it| it.amount / (it.amount - node.amount))
                .product();
            (
                root + weight * node.point,
                noise + weight.abs() * node.error,
            )
        };
        nodes.iter().fold((0.0, 0.0), add)
    }

    /// The root with an estimated error, if the chances are estimated, and polynomials of three degrees
    /// agree on it within `tolerance`. The function rises, so whatever happens between two points shows
    /// in them.
    fn interpolated(&self, tolerance: f64) -> Option<Estimate> {
        let ([low, ..], [high, ..]) = (&self.0[0][..], &self.0[1][..]) else {
            return None;
        };
        let width = high.point - low.point;
        let [coarse, middle, (root, noise)] = [3, 4, 5].map(|count| self.interpolate(count, width));
        let gaps = [coarse.0, middle.0].map(|it| (it - root).abs());
        let error = gaps[0] / 4.0 + gaps[1] + noise * width / (high.amount - low.amount);
        let is_settled = gaps[0] > 0.0 && gaps[1] > 0.0 && error <= tolerance / 2.0 * root;
        let range = Interval::around(root, error);
        (is_settled && !(low.is_proved && high.is_proved)).then_some(Estimate {
            value: root,
            range,
            bounds: Interval::new(f64::NEG_INFINITY, f64::INFINITY),
        })
    }
}

impl QuantileSearch {
    /// One for each of `shares`, which must all be reached.
    pub fn run(
        &self,
        shares: &[f64],
        chances: &mut DistributionFunction,
    ) -> Result<Vec<Result<Estimate>>> {
        let mut found = vec![None; shares.len()];
        for is_upper in [false, true] {
            let (mut known, mut accuracy) = (Vec::new(), self.tolerance / 10.0);
            let mut widths = vec![f64::INFINITY; shares.len()];
            for _ in 0..MOST_ROUNDS {
                let (mut points, mut room, mut is_stuck) = (Vec::new(), 1.0_f64, false);
                for (at, &share) in shares.iter().enumerate() {
                    if found[at].is_some() || (share > NEAR_ONE) != is_upper {
                        continue;
                    }
                    let bracket = Bracket::of(share, &known);
                    found[at] = self.conclude(&bracket);
                    if found[at].is_none() {
                        points.extend(self.next_points(&bracket, &known));
                        room = room.min(if is_upper { 1.0 } else { 2.0 * (1.0 - share) });
                    }
                    if let ([Some(low), Some(high)], None) = (bracket.ends(), found[at]) {
                        is_stuck |=
                            high - low > 0.75 * std::mem::replace(&mut widths[at], high - low);
                    }
                }
                accuracy /= if is_stuck { 100.0 } else { 1.0 };
                if points.is_empty() || accuracy < 1e-14 {
                    break;
                }
                points.sort_by(f64::total_cmp);
                points.dedup();
                match chances(&points, is_upper, accuracy * room) {
                    Ok(estimates) => known.extend(points.into_iter().zip(estimates)),
                    Err(error) if is_stuck && !error.ends_everything() => break,
                    Err(error) => return Err(error),
                }
            }
        }
        let missing = |share: &f64| {
            Error::accuracy(format!(
                "the quantile {share} cannot be decided: a whole range of values has a chance too close to that"
            ))
        };
        Ok(found
            .into_iter()
            .zip(shares)
            .map(|(it, share)| it.ok_or_else(|| missing(share)))
            .collect())
    }

    fn conclude(&self, bracket: &Bracket) -> Option<Estimate> {
        let high = bracket.0[1].first()?;
        let low = bracket.0[0].first().unwrap_or(high);
        let width = high.point - low.point;
        let is_single = high.point == self.floor
            || (width > 0.0
                && width
                    <= if self.is_whole {
                        1.0
                    } else {
                        f64::MIN_POSITIVE
                    });
        let range = match is_single {
            true => Interval::point(high.point),
            false if width > 0.0 && width <= self.tolerance * high.point.abs() => {
                Interval::new(low.point, high.point)
            }
            false => {
                return bracket
                    .interpolated(self.tolerance)
                    .filter(|_| self.is_smooth);
            }
        };
        let everything = Interval::new(f64::NEG_INFINITY, f64::INFINITY);
        Some(Estimate {
            value: range.low.midpoint(range.high),
            range,
            bounds: if low.is_proved && high.is_proved {
                range
            } else {
                everything
            },
        })
    }

    fn next_points(&self, bracket: &Bracket, known: &[(f64, Estimate)]) -> Vec<f64> {
        let evenly =
            |from: f64, to: f64| (1..16).map(move |at| from + (to - from) * f64::from(at) / 16.0);
        let tried = known.iter().map(|it| it.0);
        let (least, most) = (tried.clone().reduce(f64::min), tried.reduce(f64::max));
        let mut points = match (bracket.ends(), least.zip(most)) {
            (_, None) => self.guesses.clone(),
            ([Some(low), Some(high)], _) => {
                let (guess, step) = (bracket.interpolate(4, high - low).0, 0.45 * self.tolerance);
                let offsets = (0..8).map(f64::from).chain((2..12).map(|it| 4f64.powi(it)));
                let around = offsets
                    .flat_map(|it| [it, -it])
                    .map(|it| guess * (1.0 + it * step));
                // A quantile may be exactly 0, or far nearer to it than to the other end.
                let small = (1..8)
                    .map(|it| (low + high) / 256f64.powi(it))
                    .filter(|_| low * high == 0.0);
                let all = around
                    .chain(evenly(low, high))
                    .chain(small)
                    .chain([0.0, -f64::MIN_POSITIVE]);
                let whole = |it: f64| if self.is_whole { it.round() } else { it };
                return all.map(whole).filter(|&it| low < it && it < high).collect();
            }
            ([_, high], Some((least, most))) => {
                let span = 4.0
                    * (most - least)
                        .max(f64::from(self.is_whole))
                        .max(f64::MIN_POSITIVE);
                match high {
                    None => evenly(most, most + span).collect(),
                    Some(_) => evenly(least, least - span).collect(),
                }
            }
        };
        for point in &mut points {
            *point = if self.is_whole { point.round() } else { *point }.max(self.floor) + 0.0;
        }
        points
    }
}
