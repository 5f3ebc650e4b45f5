//! The positive numbers that an iteration can work in.

use std::ops::{Add, AddAssign, Div, Mul};

use super::extended_float::ExtendedFloat;

/// A double, or one with a wider exponent. There is no subtraction, so every entry keeps its
/// relative accuracy.
pub(super) trait Number:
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
    /// An entry below this may owe its value to the floor.
    const NEGLIGIBLE: Self;

    fn of(value: f64) -> Self;

    /// The nearest double.
    fn get(self) -> f64;

    /// `values`, if they are doubles, which are all that a checkpoint holds.
    fn as_doubles(_values: &[Self]) -> Option<&[f64]> {
        None
    }

    fn widen(self) -> ExtendedFloat;

    fn narrow(value: ExtendedFloat) -> Self;

    /// The logarithm in units of 2⁻⁵² of a doubling, linear between the powers of two, and wrapped.
    fn log_bits(self) -> u64;

    /// The greater of the two. Unlike `f64::max`, it keeps a NaN.
    #[inline]
    fn at_least(self, least: Self) -> Self {
        if self < least { least } else { self }
    }
}

impl Number for f64 {
    const FLOOR: Self = super::FLOOR;
    const NEGLIGIBLE: Self = super::NEGLIGIBLE;

    #[inline]
    fn of(value: f64) -> Self {
        value
    }

    #[inline]
    fn get(self) -> f64 {
        self
    }

    fn as_doubles(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }

    fn widen(self) -> ExtendedFloat {
        ExtendedFloat::new(self)
    }

    fn narrow(value: ExtendedFloat) -> Self {
        value.get()
    }

    #[inline]
    fn log_bits(self) -> u64 {
        self.to_bits()
    }
}

/// An entry of an iterate, as far as the confirmation looks at it.
pub(super) trait Entry: Copy + Send + Sync + PartialOrd {
    /// One below this may owe its value to the floor.
    const LEAST_WATCHED: Self;

    /// The [`Number::log_bits`] of the probability that it stands for. A change among negligible
    /// ones is none.
    fn log_size(self) -> u64;
}

impl<T: Number> Entry for T {
    const LEAST_WATCHED: Self = T::NEGLIGIBLE;

    #[inline]
    fn log_size(self) -> u64 {
        self.at_least(T::NEGLIGIBLE).log_bits()
    }
}

pub(super) fn sum<T: Number>(values: &[T]) -> T {
    values.iter().fold(T::default(), |sum, &value| sum + value)
}

/// Close to `ln(new / old)` for a small change, and never beyond ±2. A change among negligible
/// values is none.
#[inline]
pub(super) fn log_change<T: Number>(old: T, new: T) -> f64 {
    let ratio = new.at_least(T::NEGLIGIBLE) / old.at_least(T::NEGLIGIBLE);
    2.0 - 4.0 / (ratio.get() + 1.0)
}

/// The factor that makes this [`log_change`], which lies strictly within ±2.
#[inline]
pub(super) fn factor_of<T: Number>(change: f64) -> T {
    T::of((2.0 + change) / (2.0 - change))
}
