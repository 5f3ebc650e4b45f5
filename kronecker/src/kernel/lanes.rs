//! Eight numbers that are worked on at once, and the version of that which every machine can run.

use std::array::from_fn;

use crate::geometry::{LANES, TILE};
use crate::real::Real;

pub(super) type Chunk<T = f64> = [T; LANES];

/// One row of a tile.
pub(super) type Quad<T = f64> = [T; TILE];

/// Runs a block once for each lane of a panel or each column of a tile, as straight code in which
/// that index is a constant. Arrays of vectors stay in registers only if every index into them is.
macro_rules! each {
    (lane $index:ident => $body:block) => {
        each!($index in 0 1 2 3 4 5 6 7 => $body);
    };
    (column $index:ident => $body:block) => {
        each!($index in 0 1 2 3 => $body);
    };
    ($index:ident in $($number:literal)* => $body:block) => {
        $({
            let $index: usize = $number;
            $body
        })*
    };
}

pub(super) use each;

pub(crate) trait Lanes<T: Real = f64>: Copy {
    fn splat(value: T) -> Self;
    fn load(values: &Chunk<T>) -> Self;
    fn store(self, values: &mut Chunk<T>);
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// The greater of the two, and `other` if that is not a number.
    fn max(self, other: Self) -> Self;
    /// `self · factor + addend`, with one rounding where the machine can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// The columns of a tile.
    fn from_rows(rows: [&Quad<T>; LANES]) -> [Self; TILE];
    fn store_rows(columns: [Self; TILE], rows: [&mut Quad<T>; LANES]);

    /// Fewer than eight values, followed by zeros.
    #[inline(always)]
    fn load_first(values: &[T]) -> Self {
        Self::load(&from_fn(|lane| {
            values.get(lane).copied().unwrap_or_default()
        }))
    }

    /// Stores as many lanes as there are `values`, which are fewer than eight.
    #[inline(always)]
    fn store_first(self, values: &mut [T]) {
        let lanes = self.to_array();
        // A masked store is slow on some processors, and a copy of any length is a call.
        each!(count in 4 2 1 => {
            let first = values.len() & (LANES - 2 * count);
            if values.len() & count != 0 {
                values[first..first + count].copy_from_slice(&lanes[first..first + count]);
            }
        });
    }

    /// [`Self::load`] from either precision.
    #[inline(always)]
    fn convert<S: Real>(values: &Chunk<S>) -> Self {
        if size_of::<S>() == size_of::<T>() {
            return Self::load(bytemuck::cast_ref(values));
        }
        Self::load(&from_fn(|lane| T::of(values[lane].get())))
    }

    /// [`Self::load_first`] from either precision.
    #[inline(always)]
    fn convert_first<S: Real>(values: &[S]) -> Self {
        if size_of::<S>() == size_of::<T>() {
            return Self::load_first(bytemuck::cast_slice(values));
        }
        Self::convert::<S>(&from_fn(|lane| {
            values.get(lane).copied().unwrap_or_default()
        }))
    }

    #[inline(always)]
    fn to_array(self) -> Chunk<T> {
        let mut lanes = [T::default(); LANES];
        self.store(&mut lanes);
        lanes
    }
}

/// A loop that any [`Lanes`] can run. `run` and all that it calls must be inlined, to be compiled
/// with the instructions of its caller.
pub(crate) trait VectorLoop<T: Real = f64> {
    type Output;
    fn run<V: Lanes<T>>(self) -> Self::Output;
}

#[derive(Clone, Copy)]
pub(super) struct Portable<T>(Chunk<T>);

impl<T: Real> Portable<T> {
    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(T, T) -> T) -> Self {
        Self(from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }
}

impl<T: Real> Lanes<T> for Portable<T> {
    #[inline(always)]
    fn splat(value: T) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(values: &Chunk<T>) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn store(self, values: &mut Chunk<T>) {
        *values = self.0;
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(other, |a, b| a * b)
    }

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        self.zip(other, |a, b| a / b)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        self.mul(factor).add(addend)
    }

    #[inline(always)]
    fn from_rows(rows: [&Quad<T>; LANES]) -> [Self; TILE] {
        from_fn(|column| Self(from_fn(|row| rows[row][column])))
    }

    #[inline(always)]
    fn store_rows(columns: [Self; TILE], rows: [&mut Quad<T>; LANES]) {
        rows.into_iter()
            .enumerate()
            .for_each(|(lane, row)| *row = from_fn(|column| columns[column].0[lane]));
    }
}
