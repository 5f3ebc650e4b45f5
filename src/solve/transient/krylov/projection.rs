//! The chain projected on a Krylov space, and the error of that.
//!
//! Time is in units of the shift `γ`. Arnoldi's method gives `vₖ S = Σⱼ Hⱼₖ vⱼ + dₖ` for the
//! resolvent `S`, with defects `dₖ`. With `z = H⁻¹ y` and `y′ = y − z`, the vector `Σ yₖ vₖ + D`,
//! where `D = Σ zₖ dₖ`, follows the chain but for a source `D′ − D`. The chain magnifies no error,
//! so the integral of that source bounds what inexact solves do. The last defect is the next vector
//! of the basis, and [`truncation`](super::truncation) has a closer bound for it.

use super::norm::dot;
use super::resolvent::SolveError;
use super::small::{FlowPoint, Matrix, MatrixFlow, apply, row_norm};
use super::truncation::Rim;
use crate::solve::backend::ROUNDING;

/// One step of Arnoldi's method.
pub(super) struct ArnoldiColumn {
    /// The coordinates of the resolvent of a basis vector, that along the next one last.
    pub coordinates: Vec<f64>,
    pub error: SolveError,
}

/// The times of a window, and the chain's pace, in shifts.
#[derive(Clone, Copy)]
pub(super) struct Times {
    /// Until the next time that is asked for.
    pub next: f64,
    /// Until the last.
    pub span: f64,
    /// The greatest exit rate.
    pub fastest: f64,
}

/// A point of the projected solution.
pub(super) struct SolutionSample {
    pub point: FlowPoint,
    /// The error from the smallness of the space, now or at the next time that is asked for.
    pub truncation: f64,
    /// The error that inexact solves and rounding add since the sample before.
    pub noise: f64,
    /// The source of a unit defect in the last column, since the sample before.
    last_source: f64,
}

pub(super) struct Projection {
    flow: MatrixFlow,
    next_asked: f64,
    pub samples: Vec<SolutionSample>,
}

impl Projection {
    /// From a start of this `length` along the first basis vector. `None` if `H` is singular.
    pub fn new(columns: &[ArnoldiColumn], length: f64, times: Times) -> Option<Self> {
        let size = columns.len();
        let entry = |row, column: usize| columns[column].coordinates.get(row).copied();
        let hessenberg =
            Matrix::from_fn(size, size, |row, column| entry(row, column).unwrap_or(0.0));
        let inverse = hessenberg.lu().try_inverse()?;
        let rounding = ROUNDING * row_norm(&inverse);
        if rounding.is_nan() || rounding > 1.0 {
            return None;
        }
        let flow = MatrixFlow::new(Matrix::identity(size, size) - &inverse, times.span);
        let mut samples = with_noise(&flow.grid(length, times.span), columns, &inverse);

        let coordinates: Vec<_> = columns.iter().map(|it| &it.coordinates[..]).collect();
        let rim = Rim::new(&coordinates, times.fastest, times.span);
        for at in 0..samples.len() {
            let FlowPoint { time, y, .. } = &samples[at].point;
            let in_modes = rim.error(length, *time, y, (times.next - time).max(0.0));
            // A resonance of the projection itself may lie between two points of the rim.
            let late = samples[..=at]
                .iter()
                .rev()
                .take_while(|it| it.point.time > time / 2.0);
            samples[at].truncation = in_modes + late.map(|it| it.last_source).sum::<f64>();
        }
        Some(Self {
            flow,
            next_asked: times.next,
            samples,
        })
    }

    /// The time of the last sample.
    pub fn reach(&self) -> f64 {
        self.samples.last().map_or(0.0, |sample| sample.point.time)
    }

    /// About how much the next vector of the basis will weigh until `time`.
    pub fn weight_of_the_next(&self, time: f64) -> f64 {
        self.until(time).iter().map(|it| it.last_source).sum()
    }

    /// Whether a larger space would no longer lessen the error at `time`.
    pub fn is_noisy(&self, time: f64) -> bool {
        let samples = self.until(time);
        let noise: f64 = samples.iter().map(|it| it.noise).sum();
        noise.is_finite()
            && samples
                .last()
                .is_some_and(|it| 16.0 * it.truncation < noise)
            && self.weight_of_the_next(time) < noise
    }

    fn until(&self, time: f64) -> &[SolutionSample] {
        let before = self
            .samples
            .partition_point(|sample| sample.point.time < time);
        &self.samples[..self.samples.len().min(before + 1)]
    }

    /// Ends it as late as it can, with the error `allowed` there and at the times asked before.
    pub fn shorten(&mut self, allowed: impl Fn(&FlowPoint) -> f64) {
        let mut count = 0;
        let mut noise = 0.0;
        for (at, sample) in self.samples.iter().enumerate() {
            noise += sample.noise;
            if noise + sample.truncation <= allowed(&sample.point) {
                count = at + 1;
            } else if self
                .samples
                .get(at + 1)
                .is_none_or(|it| it.point.time > self.next_asked)
            {
                break;
            }
        }
        self.samples.truncate(count);
    }

    pub fn at(&self, time: f64) -> FlowPoint {
        let before = self
            .samples
            .partition_point(|sample| sample.point.time <= time);
        self.flow.at(&self.samples[before.max(1) - 1].point, time)
    }
}

/// Integrates the sources of error along `points`.
fn with_noise(
    points: &[FlowPoint],
    columns: &[ArnoldiColumn],
    inverse: &Matrix,
) -> Vec<SolutionSample> {
    let size = columns.len();
    let next_vector = columns[size - 1].coordinates[size];
    let residuals: Vec<_> = columns.iter().map(|it| it.error.residual).collect();
    let defects: Vec<_> = columns.iter().map(|it| it.error.defect).collect();
    let rounding = ROUNDING * row_norm(inverse);
    let magnitudes = |z: &[f64]| z.iter().map(|it| it.abs()).collect::<Vec<_>>();
    // `D` counts twice, since it is also what the approximation lacks at the end.
    let of_defects = |z: &[f64]| [next_vector * z[size - 1], 2.0 * dot(&defects, z)];
    let rates_at = |FlowPoint { y, .. }: &FlowPoint| {
        let z = apply(inverse, y);
        let [last, noise] = of_defects(&magnitudes(&apply(inverse, &z)));
        [
            last,
            noise + dot(&residuals, &magnitudes(&z)) + rounding * dot(y, y).sqrt(),
        ]
    };
    let rates: Vec<_> = points.iter().map(rates_at).collect();
    let sample = |(at, point): (usize, &FlowPoint)| {
        let [last_source, noise] = match at {
            0 => of_defects(&magnitudes(&apply(inverse, &point.y))),
            _ => [0, 1].map(|which| {
                (point.time - points[at - 1].time) * (rates[at - 1][which] + rates[at][which]) / 2.0
            }),
        };
        SolutionSample {
            point: point.clone(),
            truncation: 0.0,
            noise,
            last_source,
        }
    };
    points.iter().enumerate().map(sample).collect()
}
