//! What one pass over a generator `Q = R − D` computes. `R` holds the rates, and `D` the exit rate
//! of each state.

use crate::real::Real;
use crate::vectorised;

/// Which side of the generator a vector is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// A distribution: the inflow is `x · R`.
    Forward,
    /// A value for each starting state: the inflow is `R · x`.
    Backward,
}

/// What flows in from outside the chain: the right-hand side `b` of a linear system.
#[derive(Clone, Copy, Debug)]
pub enum RightHandSide<'a> {
    /// Nothing.
    None,
    /// Into the state with this index, this amount.
    Point(usize, f64),
    /// An amount for each state.
    Dense(&'a [f64]),
}

impl RightHandSide<'_> {
    /// An `amount` into a `state`, if this rank holds that.
    pub fn point(state: Option<usize>, amount: f64) -> Self {
        state.map_or(Self::None, |state| Self::Point(state, amount))
    }

    /// The amount for one state.
    #[inline]
    pub fn at(self, state: usize) -> f64 {
        match self {
            Self::Point(point, amount) if point == state => amount,
            Self::None | Self::Point(..) => 0.0,
            Self::Dense(amounts) => amounts[state],
        }
    }
}

/// The product `y = (keep − exit · D) ∘ x + inflow · (x R + b)`.
#[derive(Clone, Copy, Debug)]
pub struct Coefficients {
    /// The factor of the old value.
    pub keep: f64,
    /// The factor of the flow out.
    pub exit: f64,
    /// The factor of the flow in.
    pub inflow: f64,
}

impl Coefficients {
    /// `x Q`, plus the right-hand side.
    pub const GENERATOR: Self = Self {
        keep: 0.0,
        exit: 1.0,
        inflow: 1.0,
    };
    /// `x R`, plus the right-hand side.
    pub const INFLOW: Self = Self {
        keep: 0.0,
        exit: 0.0,
        inflow: 1.0,
    };

    /// One step of the chain that is uniformized at `rate`: `x + x Q / rate`, without a subtraction
    /// of flows.
    pub fn uniformized(rate: f64) -> Self {
        Self {
            keep: 1.0,
            exit: 1.0 / rate,
            inflow: 1.0 / rate,
        }
    }

    /// Adding and subtracting this rounds results under 1e-286 to zero, before they become slow
    /// subnormals.
    pub(crate) const FLUSH: f64 = 1e-270;

    /// The new value of one state.
    #[inline]
    pub fn of(self, old: f64, inflow: f64, exit: f64) -> f64 {
        (self.keep - self.exit * exit) * old + Self::FLUSH + self.inflow * inflow - Self::FLUSH
    }
}

/// The Gauss–Seidel update `x ← (1 − relaxation) x + relaxation · (x R + b) / ((1 + discount) D)`.
#[derive(Clone, Copy, Debug)]
pub struct Relaxation {
    /// Below 1 it damps, above 1 it overshoots.
    pub relaxation: f64,
    /// Each state also leaves the chain, at this share of its exit rate.
    pub discount: f64,
    /// No value falls below this.
    pub floor: f64,
    /// How often each group of states is swept before the next group.
    pub repeats: usize,
}

impl Relaxation {
    /// One plain sweep, with no floor.
    pub const fn by(relaxation: f64) -> Self {
        Self {
            relaxation,
            discount: 0.0,
            floor: f64::NEG_INFINITY,
            repeats: 1,
        }
    }

    /// The factor of the inflow over the exit rate.
    #[inline(always)]
    pub(crate) fn gain(self) -> f64 {
        self.relaxation / (1.0 + self.discount)
    }

    /// The new value of one state.
    #[inline]
    pub fn of(self, old: f64, inflow: f64, exit: f64) -> f64 {
        let new = (1.0 - self.relaxation) * old + inflow * (self.gain() / exit);
        if new < self.floor { self.floor } else { new }
    }
}

/// How positive entries have changed, each as a share of the greater of its two values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Change {
    /// The greatest share.
    pub largest: f64,
    /// The sum of the shares.
    pub total: f64,
}

impl Change {
    /// From `old` to `new`. An entry below `least` counts as that.
    pub fn between(old: &[f64], new: &[f64], least: f64) -> Self {
        Self::of(old, new, least)
    }

    pub(crate) fn of<T: Real>(old: &[T], new: &[T], least: T) -> Self {
        /// So many sums and maxima side by side are vectorised.
        const WIDTH: usize = 16;
        let greater = |a: T, b: T| if a < b { b } else { a };
        let [mut largest, mut total] = [[T::default(); WIDTH]; 2];
        let mut add = |lane: usize, old: T, new: T| {
            let (old, new) = (greater(old, least), greater(new, least));
            let share = greater(old - new, new - old) / greater(old, new);
            largest[lane] = greater(largest[lane], share);
            total[lane] += share;
        };
        let ((old, old_rest), (new, new_rest)) =
            (old.as_chunks::<WIDTH>(), new.as_chunks::<WIDTH>());
        vectorised!({
            for (old, new) in old.iter().zip(new) {
                (0..WIDTH).for_each(|lane| add(lane, old[lane], new[lane]));
            }
            for (lane, (&old, &new)) in old_rest.iter().zip(new_rest).enumerate() {
                add(lane, old, new);
            }
        });
        Self {
            largest: largest.into_iter().fold(T::default(), greater).get(),
            total: total.into_iter().map(T::get).sum(),
        }
    }

    /// That of both sets of entries together.
    pub fn and(self, other: Self) -> Self {
        Self {
            largest: self.largest.max(other.largest),
            total: self.total + other.total,
        }
    }
}
