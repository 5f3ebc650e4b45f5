//! The positive numbers that a solve can work in.

use std::ops::{Add, AddAssign, Div, Mul};

/// Iterations keep every entry above this, so that each state has a weight in its group and none
/// becomes a slow subnormal number. What that adds is part of the proved error.
pub(in crate::solve) const FLOOR: f64 = 1e-250;

/// Expected values are computed to their relative tolerance, or to within this.
pub(crate) const NEGLIGIBLE: f64 = 1e-200;

/// The relative error of one operation in double precision.
pub(crate) const ROUNDING: f64 = f64::EPSILON / 2.0;

/// A double, or one with a wider exponent. There is no subtraction, so every entry keeps its
/// relative accuracy.
pub(in crate::solve) trait Number:
    Copy
    + Default
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + AddAssign
    + Mul<Output = Self>
    + Div<Output = Self>
    + 'static
{
    /// No entry of an iterate falls below this.
    const FLOOR: Self;
    /// An entry below this may owe its value to the floor, and need not converge.
    const RESOLUTION: Self;

    fn of(value: f64) -> Self;

    /// The nearest double.
    fn get(self) -> f64;

    /// Digits and the power of two that they are multiplied by.
    fn split(self) -> (f64, i64);

    fn join(digits: f64, doublings: i64) -> Self;

    /// The same number in another type.
    #[inline]
    fn to<T: Number>(self) -> T {
        let (digits, doublings) = self.split();
        T::join(digits, doublings)
    }

    /// The greater of the two. Unlike `f64::max`, it keeps a NaN.
    #[inline]
    fn at_least(self, least: Self) -> Self {
        if self < least { least } else { self }
    }
}

impl Number for f64 {
    const FLOOR: Self = FLOOR;
    const RESOLUTION: Self = 1e10 * FLOOR;

    #[inline]
    fn of(value: f64) -> Self {
        value
    }

    #[inline]
    fn get(self) -> f64 {
        self
    }

    #[inline]
    fn split(self) -> (f64, i64) {
        (self, 0)
    }

    /// It may be zero or infinite.
    #[inline]
    fn join(digits: f64, doublings: i64) -> Self {
        // Two factors are each in range, and reach beyond it from any digits within 2^±256.
        let half = doublings.clamp(-2000, 2000) / 2;
        let power = |doublings: i64| f64::from_bits(((1023 + doublings) as u64) << 52);
        digits * power(half) * power(half + doublings % 2)
    }
}

/// The sum of a short vector, on one thread.
pub(in crate::solve) fn total<T: Number>(values: &[T]) -> T {
    values.iter().fold(T::default(), |sum, &value| sum + value)
}

/// Close to `ln(new / old)` for a small change, and never beyond ±2. A change below the resolution
/// is none.
#[inline]
pub(in crate::solve) fn log_change<T: Number>(old: T, new: T) -> f64 {
    let ratio = new.at_least(T::RESOLUTION) / old.at_least(T::RESOLUTION);
    2.0 - 4.0 / (ratio.get() + 1.0)
}

/// The factor that makes this [`log_change`], which lies strictly within ±2.
#[inline]
pub(in crate::solve) fn factor_of<T: Number>(change: f64) -> T {
    T::of((2.0 + change) / (2.0 - change))
}
