//! The small dense matrices of a projected chain, and their exponentials.

use nalgebra::{DMatrix, DVectorView};

pub(super) type Matrix = DMatrix<f64>;

/// The greatest sum of magnitudes in a row, or a NaN.
pub(super) fn row_norm(matrix: &Matrix) -> f64 {
    let sums = matrix.row_iter().map(|row| row.abs().sum());
    sums.fold(0.0, |most, sum| {
        if most >= sum || most.is_nan() {
            most
        } else {
            sum
        }
    })
}

pub(super) fn apply(matrix: &Matrix, x: &[f64]) -> Vec<f64> {
    (matrix * DVectorView::from(x)).data.into()
}

fn add(sums: &mut [f64], values: &[f64]) {
    (sums.iter_mut().zip(values)).for_each(|(sum, value)| *sum += value);
}

/// A point on the solution of `y′ = A y`.
#[derive(Clone)]
pub(super) struct FlowPoint {
    pub time: f64,
    pub y: Vec<f64>,
    /// The integral of `y` since time 0.
    pub integral: Vec<f64>,
}

/// `exp(A s) − I` and the integral of `exp(A s)`, for one `s`. Less the identity, slow modes keep
/// their digits through the squarings.
struct Stride {
    length: f64,
    change: Matrix,
    integral: Matrix,
}

/// The solutions of `y′ = A y`, by scaling and squaring.
pub(super) struct MatrixFlow {
    generator: Matrix,
    /// Each is twice as long as the one before.
    strides: Vec<Stride>,
}

impl MatrixFlow {
    /// With `‖A s‖` at most a quarter, this many terms of Taylor's series leave only rounding.
    const TERMS: usize = 12;

    /// For times up to `span`. The norm of `generator` must be finite.
    pub fn new(generator: Matrix, span: f64) -> Self {
        let identity = Matrix::identity(generator.nrows(), generator.nrows());
        let length = (0.25 / row_norm(&generator)).min(span / 16.0);
        // Horner's rule for `I + A s / 2! + (A s)² / 3! + …`
        let mut series = identity.clone();
        for term in (2..=Self::TERMS).rev() {
            series = &identity + &generator * series * (length / term as f64);
        }
        let mut strides = vec![Stride {
            length,
            change: &generator * &series * length,
            integral: series * length,
        }];
        while let Some(last) = strides.last().filter(|last| 4.0 * last.length < span) {
            strides.push(Stride {
                length: 2.0 * last.length,
                change: &last.change * &last.change + &last.change * 2.0,
                integral: &last.change * &last.integral + &last.integral * 2.0,
            });
        }
        Self { generator, strides }
    }

    /// Points from `length` along the first axis until `end`, at intervals that grow with the time.
    pub fn grid(&self, length: f64, end: f64) -> Vec<FlowPoint> {
        let size = self.generator.nrows();
        let mut points = vec![FlowPoint {
            time: 0.0,
            y: (0..size).map(|at| length * f64::from(at == 0)).collect(),
            integral: vec![0.0; size],
        }];
        while let Some(last) = points.last().filter(|last| last.time < end) {
            let stride = self.strides.iter().rfind(|it| 4.0 * it.length <= last.time);
            let stride = stride.unwrap_or(&self.strides[0]);
            points.push(if last.time + stride.length > end {
                self.at(last, end)
            } else {
                stride.take(last)
            });
        }
        points
    }

    /// The point at `time`, which is not before `from`.
    pub fn at(&self, from: &FlowPoint, time: f64) -> FlowPoint {
        let mut point = from.clone();
        for stride in self.strides.iter().rev() {
            while point.time + stride.length <= time && point.time + stride.length > point.time {
                point = stride.take(&point);
            }
        }
        let rest = (time - point.time).min(self.strides[0].length);
        let mut term = point.y.clone();
        for order in 1..=Self::TERMS {
            term.iter_mut()
                .for_each(|entry| *entry *= rest / order as f64);
            add(&mut point.integral, &term);
            term = apply(&self.generator, &term);
            add(&mut point.y, &term);
        }
        point.time = time;
        point
    }
}

impl Stride {
    fn take(&self, from: &FlowPoint) -> FlowPoint {
        let mut point = from.clone();
        point.time += self.length;
        add(&mut point.y, &apply(&self.change, &from.y));
        add(&mut point.integral, &apply(&self.integral, &from.y));
        point
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damped_rotation_follows_its_closed_form() {
        let entries = [[-0.1, -3.0], [3.0, -0.1]];
        let generator = Matrix::from_fn(2, 2, |row, column| entries[row][column]);
        let inverse = generator.clone().try_inverse().unwrap();
        let flow = MatrixFlow::new(generator, 50.0);
        let start = FlowPoint {
            time: 0.0,
            y: vec![1.0, 0.0],
            integral: vec![0.0; 2],
        };
        for time in [1e-7, 0.3, 7.77, 50.0] {
            let point = flow.at(&start, time);
            let size = (-0.1 * time).exp();
            let want = [size * (3.0 * time).cos(), size * (3.0 * time).sin()];
            let integral = apply(&inverse, &[want[0] - 1.0, want[1]]);
            for at in 0..2 {
                assert!((point.y[at] - want[at]).abs() < 1e-13, "{time}");
                assert!((point.integral[at] - integral[at]).abs() < 1e-13, "{time}");
            }
        }
    }
}
