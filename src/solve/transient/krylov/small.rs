//! The small dense matrices of a projected chain, and their exponentials.

use super::norm::dot;

/// A square one.
#[derive(Clone)]
pub(super) struct Matrix {
    rows: Vec<Vec<f64>>,
}

impl Matrix {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let row = |row| (0..size).map(|column| entry(row, column)).collect();
        Self {
            rows: (0..size).map(row).collect(),
        }
    }

    fn identity(size: usize) -> Self {
        Self::from_fn(size, |row, column| f64::from(row == column))
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    /// The greatest sum of magnitudes in a row.
    pub fn norm(&self) -> f64 {
        let sums = self
            .rows
            .iter()
            .map(|row| row.iter().map(|it| it.abs()).sum());
        sums.fold(
            0.0,
            |most, sum| if most >= sum { most } else { sum + 0.0 * most },
        )
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|row| dot(row, x)).collect()
    }

    /// `I − self`
    pub fn taken_from_identity(&self) -> Self {
        Self::from_fn(self.size(), |row, column| {
            f64::from(row == column) - self.rows[row][column]
        })
    }

    /// `keep · other + scale · self · other`
    fn times(&self, scale: f64, other: &Self, keep: f64) -> Self {
        let row = |(factors, own): (&Vec<f64>, &Vec<f64>)| {
            let mut sums: Vec<_> = own.iter().map(|entry| keep * entry).collect();
            for (factor, row) in factors.iter().zip(&other.rows) {
                add(&mut sums, scale * factor, row);
            }
            sums
        };
        Self {
            rows: self.rows.iter().zip(&other.rows).map(row).collect(),
        }
    }

    /// By Gauss and Jordan, with pivoting. That of a singular matrix is not finite.
    pub fn inverse(&self) -> Self {
        let size = self.size();
        let both = self.rows.iter().zip(Self::identity(size).rows);
        let mut rows: Vec<_> = both
            .map(|(own, unit)| [own.clone(), unit].concat())
            .collect();
        for column in 0..size {
            let magnitude = |row: &usize| rows[*row][column].abs();
            let best = (column..size).max_by(|a, b| magnitude(a).total_cmp(&magnitude(b)));
            rows.swap(column, best.unwrap_or(column));
            let pivot: Vec<_> = rows[column]
                .iter()
                .map(|it| it / rows[column][column])
                .collect();
            for row in &mut rows {
                let factor = row[column];
                add(row, -factor, &pivot);
            }
            rows[column] = pivot;
        }
        Self {
            rows: rows.into_iter().map(|row| row[size..].to_vec()).collect(),
        }
    }
}

fn add(sums: &mut [f64], scale: f64, values: &[f64]) {
    sums.iter_mut()
        .zip(values)
        .for_each(|(sum, value)| *sum += scale * value);
}

/// A point on the solution of `y′ = A y`.
#[derive(Clone)]
pub(super) struct Point {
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
pub(super) struct Flow {
    generator: Matrix,
    /// Each is twice as long as the one before.
    strides: Vec<Stride>,
}

impl Flow {
    /// With `‖A s‖` at most a quarter, this many terms of Taylor's series leave only rounding.
    const TERMS: usize = 12;

    /// For times up to `span`. The norm of `generator` must be finite.
    pub fn new(generator: Matrix, span: f64) -> Self {
        let size = generator.size();
        let length = (0.25 / generator.norm()).min(span / 16.0);
        // Horner's rule for `I + A s / 2! + (A s)² / 3! + …`
        let mut series = Matrix::identity(size);
        for term in (2..=Self::TERMS).rev() {
            series = generator
                .times(-length / term as f64, &series, 0.0)
                .taken_from_identity();
        }
        let mut strides = vec![Stride {
            length,
            change: generator.times(length, &series, 0.0),
            integral: generator.times(0.0, &series, length),
        }];
        while let Some(last) = strides.last().filter(|last| 4.0 * last.length < span) {
            strides.push(Stride {
                length: 2.0 * last.length,
                change: last.change.times(1.0, &last.change, 2.0),
                integral: last.change.times(1.0, &last.integral, 2.0),
            });
        }
        Self { generator, strides }
    }

    /// Points from `length` along the first axis until `end`, at intervals that grow with the time.
    pub fn grid(&self, length: f64, end: f64) -> Vec<Point> {
        let size = self.generator.size();
        let mut points = vec![Point {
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
    pub fn at(&self, from: &Point, time: f64) -> Point {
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
            add(&mut point.integral, 1.0, &term);
            term = self.generator.apply(&term);
            add(&mut point.y, 1.0, &term);
        }
        point.time = time;
        point
    }
}

impl Stride {
    fn take(&self, from: &Point) -> Point {
        let mut point = from.clone();
        point.time += self.length;
        add(&mut point.y, 1.0, &self.change.apply(&from.y));
        add(&mut point.integral, 1.0, &self.integral.apply(&from.y));
        point
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damped_rotation_follows_its_closed_form() {
        let entries = [[-0.1, -3.0], [3.0, -0.1]];
        let generator = Matrix::from_fn(2, |row, column| entries[row][column]);
        let inverse = generator.inverse();
        let flow = Flow::new(generator, 50.0);
        let start = Point {
            time: 0.0,
            y: vec![1.0, 0.0],
            integral: vec![0.0; 2],
        };
        for time in [1e-7, 0.3, 7.77, 50.0] {
            let point = flow.at(&start, time);
            let size = (-0.1 * time).exp();
            let want = [size * (3.0 * time).cos(), size * (3.0 * time).sin()];
            let integral = inverse.apply(&[want[0] - 1.0, want[1]]);
            for at in 0..2 {
                assert!((point.y[at] - want[at]).abs() < 1e-13, "{time}");
                assert!((point.integral[at] - integral[at]).abs() < 1e-13, "{time}");
            }
        }
    }
}
