//! The derivative `Q′` of a generator by one parameter, and the sums that the adjoint method takes
//! of it. One that has few moves costs no more than those, so thousands of parameters stay cheap.

use std::sync::Arc;

use kronmark_kronecker::{
    Coefficients, Descriptor, Direction, Layout, OUTSIDE, Operator, RightHandSide, Vector,
};

use crate::solve::{RelativeValues, dot, leaks, sum_of_pairs};

pub(super) enum RateChange {
    /// The source, target and rate of each move.
    Listed(Vec<(u32, u32, f64)>),
    Whole(Box<Operator>),
}

/// A sum over the states.
pub(super) struct Total {
    pub value: f64,
    /// The sum of the sizes of its terms.
    pub gross: f64,
}

pub(super) fn mean_size(x: &[f64], entries: &[f64]) -> f64 {
    sum_of_pairs(x, entries, |x, entry| x * entry.abs())
}

impl RateChange {
    pub fn new(layout: &Arc<Layout>, rates: &Descriptor) -> Self {
        /// A list of more moves than this share of the states would rival a vector.
        const STATES_FOR_A_MOVE: usize = 32;
        match layout.few_moves(rates, layout.states() / STATES_FOR_A_MOVE) {
            Some(moves) => Self::Listed(moves),
            None => Self::Whole(Box::new(Operator::new(layout, rates, &Default::default()))),
        }
    }

    /// `x Q′ h`. The common part of `h` is lost only on leaving.
    pub fn total(&self, x: &[f64], h: &RelativeValues) -> Total {
        let change = match self {
            Self::Whole(change) => change,
            Self::Listed(moves) => {
                let terms = moves.iter().map(|&(from, to, rate)| {
                    let after = if to == OUTSIDE {
                        -h.common
                    } else {
                        h.values[to as usize]
                    };
                    x[from as usize] * rate * (after - h.values[from as usize])
                });
                return Total {
                    value: terms.clone().sum(),
                    gross: terms.map(f64::abs).sum(),
                };
            }
        };
        let (mix, mut terms) = (Coefficients::GENERATOR, Vector::zeros(x.len()));
        change.multiply(
            Direction::Backward,
            mix,
            RightHandSide::None,
            &h.values,
            &mut terms,
        );
        let lost = match h.common {
            0.0 => 0.0,
            common => common * dot(x, &leaks(&**change)),
        };
        Total {
            value: dot(x, &terms) - lost,
            gross: mean_size(x, &terms) + lost.abs(),
        }
    }

    /// The size of what is added and subtracted in the total for these `values`.
    pub fn flow_of(&self, x: &[f64], values: &[f64]) -> f64 {
        const OUTFLOW: Coefficients = Coefficients {
            keep: 0.0,
            exit: 1.0,
            inflow: 0.0,
        };
        let size = |state: u32| values.get(state as usize).map_or(0.0, |it| it.abs());
        match self {
            Self::Listed(moves) => (moves.iter())
                .map(|&(from, to, rate)| x[from as usize] * rate.abs() * (size(from) + size(to)))
                .sum(),
            Self::Whole(change) => {
                let mut flows = Vector::zeros(x.len());
                let sizes = [Coefficients::INFLOW, OUTFLOW].map(|part| {
                    change.multiply(Direction::Forward, part, RightHandSide::None, x, &mut flows);
                    sum_of_pairs(&flows, values, |flow, h| (flow * h).abs())
                });
                sizes[0] + sizes[1]
            }
        }
    }
}
