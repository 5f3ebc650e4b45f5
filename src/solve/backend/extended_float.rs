//! Doubles with a wider exponent. A long queue has probabilities far below 1e-308, and elimination
//! must pass through them without losing the ones that matter.

use std::cmp::Ordering;
use std::ops::{Add, AddAssign, Div, Mul};

use super::number::Number;

/// `digits · STEP^steps`. Unless the digits are zero, they are within `STEP^±½`.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::solve) struct ExtendedFloat {
    digits: f64,
    steps: i32,
}

/// 2^512 and 2^256. Scaling by a power of two is exact.
const STEP: f64 = f64::from_bits((1023 + 512) << 52);
const HALF_STEP: f64 = f64::from_bits((1023 + 256) << 52);

impl ExtendedFloat {
    #[inline]
    pub fn new(value: f64) -> Self {
        Self::normal(value, 0)
    }

    #[inline]
    fn normal(mut digits: f64, mut steps: i32) -> Self {
        while digits.abs() > HALF_STEP && digits.is_finite() {
            (digits, steps) = (digits / STEP, steps + 1);
        }
        while digits.abs() < 1.0 / HALF_STEP && digits != 0.0 {
            (digits, steps) = (digits * STEP, steps - 1);
        }
        Self { digits, steps }
    }
}

impl Number for ExtendedFloat {
    const FLOOR: Self = Self {
        digits: 1.0,
        steps: -(1 << 24),
    };
    const RESOLUTION: Self = Self {
        digits: 1.0,
        steps: -(1 << 23),
    };

    #[inline]
    fn of(value: f64) -> Self {
        Self::new(value)
    }

    #[inline]
    fn get(self) -> f64 {
        self.to()
    }

    #[inline]
    fn split(self) -> (f64, i64) {
        (self.digits, 512 * i64::from(self.steps))
    }

    #[inline]
    fn join(digits: f64, doublings: i64) -> Self {
        let rest = f64::from_bits(((1023 + doublings.rem_euclid(512)) as u64) << 52);
        Self::normal(digits * rest, doublings.div_euclid(512) as i32)
    }
}

impl PartialEq for ExtendedFloat {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for ExtendedFloat {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        let signs_decide = self.digits * other.digits <= 0.0;
        match self.steps.cmp(&other.steps) {
            Ordering::Greater if !signs_decide => self.digits.partial_cmp(&0.0),
            Ordering::Less if !signs_decide => 0.0.partial_cmp(&other.digits),
            _ => self.digits.partial_cmp(&other.digits),
        }
    }
}

impl Add for ExtendedFloat {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        match self.steps - other.steps {
            0 => Self::normal(self.digits + other.digits, self.steps),
            _ if self.digits == 0.0 => other,
            _ if other.digits == 0.0 => self,
            1 => Self::normal(self.digits + other.digits / STEP, self.steps),
            -1 => Self::normal(self.digits / STEP + other.digits, other.steps),
            2.. => self,
            _ => other,
        }
    }
}

impl AddAssign for ExtendedFloat {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for ExtendedFloat {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::normal(self.digits * other.digits, self.steps + other.steps)
    }
}

impl Div for ExtendedFloat {
    type Output = Self;

    #[inline]
    fn div(self, other: Self) -> Self {
        Self::normal(self.digits / other.digits, self.steps - other.steps)
    }
}
