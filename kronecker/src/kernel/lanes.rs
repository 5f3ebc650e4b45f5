//! Eight numbers that are worked on at once, and the version of that which every machine can run.

use std::array::from_fn;

/// The rows in a panel, and the columns in a tile.
pub(crate) const LANES: usize = 8;

pub(super) type Chunk = [f64; LANES];

pub(super) trait Lanes: Copy {
    fn splat(value: f64) -> Self;
    fn load(values: &Chunk) -> Self;
    fn store(self, values: &mut Chunk);
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// The greater of the two, and `other` if that is not a number.
    fn max(self, other: Self) -> Self;
    /// `self · factor + addend`, with one rounding where the machine can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    fn transpose(rows: [Self; LANES]) -> [Self; LANES];

    /// Fewer than eight values, followed by zeros.
    #[inline(always)]
    fn load_first(values: &[f64]) -> Self {
        Self::load(&from_fn(|lane| values.get(lane).copied().unwrap_or(0.0)))
    }

    /// Stores as many of the lanes as there is room for, which is fewer than eight.
    #[inline(always)]
    fn store_first(self, values: &mut [f64]) {
        values.iter_mut().zip(self.to_array()).for_each(|(value, lane)| *value = lane);
    }

    #[inline(always)]
    fn to_array(self) -> Chunk {
        let mut lanes = [0.0; LANES];
        self.store(&mut lanes);
        lanes
    }
}

#[derive(Clone, Copy)]
pub(super) struct Portable(Chunk);

impl Portable {
    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }
}

impl Lanes for Portable {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(values: &Chunk) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn store(self, values: &mut Chunk) {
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
    fn transpose(rows: [Self; LANES]) -> [Self; LANES] {
        from_fn(|column| Self(from_fn(|row| rows[row].0[column])))
    }
}

/// Runs a block once for each lane, as straight code in which the lane is a constant. Arrays of vectors stay
/// in registers only if every index into them is.
macro_rules! each_lane {
    ($lane:ident => $body:block) => {
        each_lane!($lane => $body, 0 1 2 3 4 5 6 7)
    };
    ($lane:ident => $body:block, $($number:literal)*) => {
        $({
            let $lane: usize = $number;
            $body
        })*
    };
}

pub(super) use each_lane;
