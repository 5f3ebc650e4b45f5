//! The two precisions of the kernel.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::Pod;

/// `f64` or `f32`.
pub(crate) trait Real:
    Pod
    + Default
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + AddAssign
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
{
    /// The nearest one to `value`.
    fn of(value: f64) -> Self;
    fn get(self) -> f64;
}

macro_rules! real {
    ($($type:ty)*) => {$(
        impl Real for $type {
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as _
            }

            #[inline(always)]
            fn get(self) -> f64 {
                self as _
            }
        }
    )*};
}

real!(f64 f32);

/// The power of two at or below the greatest of `weights`. Dividing by it rounds nothing, and brings
/// them into the range of either precision.
pub(crate) fn magnitude(weights: impl Iterator<Item = f64>) -> f64 {
    let greatest = weights.map(f64::abs).fold(f64::MIN_POSITIVE, f64::max);
    f64::from_bits(greatest.to_bits() & f64::INFINITY.to_bits())
}
