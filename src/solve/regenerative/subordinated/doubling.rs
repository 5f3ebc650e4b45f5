//! A long phase of a small subordinated chain as dense matrices, by doubling a short one again and
//! again (scaling and squaring). The cost grows with the logarithm of the length, and nothing is
//! subtracted.

use kronmark_kronecker::{Direction, RightHandSide, Vector};
use rayon::prelude::*;

use super::{DelayPhase, Series, Subordinated};
use crate::error::Result;
use crate::solve::backend::{FLOOR, ROUNDING};
use crate::solve::linear::leaks;
use crate::watch::Watch;

/// For each tangible state in which a phase starts: where it ends, and the time in each state.
pub(super) struct SquaredPhase {
    states: Vec<usize>,
    ends: NonNegativeMatrix,
    times: NonNegativeMatrix,
    /// The estimated relative error of an entry.
    pub rounding: f64,
}

impl SquaredPhase {
    /// The mean number of steps in the stretch that is doubled. A shorter one saves few steps.
    const SHORT: f64 = 8.0;

    fn doublings(chain: &Subordinated, phase: DelayPhase) -> i32 {
        let stretches = chain.rate * phase.length() / Self::SHORT;
        stretches.log2().ceil().max(0.0) as i32
    }

    /// How many steps of uniformization cost as much as the table. `None` if it is too large.
    pub fn cost_in_steps(of: &Subordinated, phase: DelayPhase) -> Option<f64> {
        /// One product of such matrices takes some ten seconds.
        const MOST_STATES: f64 = 3000.0;
        const MATRICES_HELD: f64 = 5.0;
        const STEPS_OF_A_ROW: f64 = 100.0;
        let states = tangible_states(of).len() as f64;
        let bytes = MATRICES_HELD * 8.0 * states * states;
        let fits = states <= MOST_STATES && 2.0 * bytes <= of.watch.memory_limit() as f64;
        // Both are in multiplications. A step has a part that does not depend on its size.
        let step = 3000.0 + 30.0 * of.chain.states() as f64;
        let doubling = 2.0 * states.powi(3);
        let cost =
            STEPS_OF_A_ROW * states + f64::from(Self::doublings(of, phase)) * doubling / step;
        (fits && (of.rate * phase.length()).is_finite()).then_some(cost)
    }

    pub fn new(of: &Subordinated, phase: DelayPhase) -> Result<Self> {
        /// A chance of `e⁻ⁿ` has the roundings of about `n` stretches, and none is below `e⁻⁷⁰⁰`.
        const MOST_FACTORS: f64 = 700.0;
        let states = tangible_states(of);
        let doublings = Self::doublings(of, phase);
        let mut stretch = Stretch::short(of, &states, phase, doublings)?;
        for _ in 0..doublings {
            stretch.double(&of.watch)?;
        }
        let (ends, times) = match stretch.mean_times {
            None => (stretch.ends, stretch.times),
            Some(mean_times) => (stretch.times.scaled(stretch.length.recip()), mean_times),
        };
        Ok(Self {
            rounding: ROUNDING * (MOST_FACTORS + f64::from(doublings) * states.len() as f64),
            states,
            ends,
            times,
        })
    }

    /// Adds the time in each state to `times`, and returns where the phase ends.
    pub fn follow(&self, starts: &[f64], times: &mut [f64]) -> Vector {
        let own: Vec<_> = self.states.iter().map(|&state| starts[state]).collect();
        let mut ends = Vector::zeros(starts.len());
        for (matrix, sums) in [(&self.ends, &mut *ends), (&self.times, times)] {
            for (&state, value) in self.states.iter().zip(matrix.after(&own)) {
                sums[state] += value;
            }
        }
        ends
    }
}

fn tangible_states(of: &Subordinated) -> Vec<usize> {
    let states = 0..of.chain.states();
    states.filter(|&it| of.chain.is_tangible(it)).collect()
}

/// What happens within some length of time, from each state.
struct Stretch {
    length: f64,
    ends: NonNegativeMatrix,
    times: NonNegativeMatrix,
    /// For a uniform phase: the mean of `times` over all lengths up to this one.
    mean_times: Option<NonNegativeMatrix>,
    /// The chance that the delay is cancelled.
    cancelled: Vec<f64>,
}

impl Stretch {
    /// The one that is as long as `phase` after `doublings`.
    fn short(
        of: &Subordinated,
        states: &[usize],
        phase: DelayPhase,
        doublings: i32,
    ) -> Result<Self> {
        let length = phase.length() * 0.5f64.powi(doublings);
        let tabulate = |phase: DelayPhase| -> Result<(NonNegativeMatrix, NonNegativeMatrix)> {
            let series = Series::new(phase, of.rate);
            let (mut ends, mut times) = (Vec::new(), Vec::new());
            for &state in states {
                let [mut start, mut spent] = [(); 2].map(|()| Vector::zeros(of.chain.states()));
                start[state] = 1.0;
                let ended = series.follow(of, start, &mut spent)?;
                ends.push(states.iter().map(|&state| ended[state]).collect());
                times.push(states.iter().map(|&state| spent[state]).collect());
            }
            Ok((NonNegativeMatrix(ends), NonNegativeMatrix(times)))
        };
        let (ends, times) = tabulate(DelayPhase::Fixed(length))?;
        Ok(Self {
            length,
            mean_times: match phase {
                DelayPhase::Fixed(_) => None,
                DelayPhase::Uniform(_) => Some(tabulate(DelayPhase::Uniform(length))?.1),
            },
            cancelled: times.before(&cancelling_rates(of, states)?),
            ends,
            times,
        })
    }

    fn double(&mut self, watch: &Watch) -> Result<()> {
        // An error in the total of a row would double too, as if probability were lost or made.
        for (row, cancelled) in self.ends.0.iter_mut().zip(&self.cancelled) {
            let total = row.iter().sum::<f64>() + cancelled;
            row.iter_mut().for_each(|chance| *chance /= total);
        }
        if let Some(mean) = &mut self.mean_times {
            let second_half = self.ends.times(mean, watch)?.plus(&self.times);
            *mean = second_half.plus(mean).scaled(0.5);
        }
        self.times = self.ends.times(&self.times, watch)?.plus(&self.times);
        let later = self.ends.before(&self.cancelled);
        for (cancelled, later) in self.cancelled.iter_mut().zip(later) {
            *cancelled += later;
        }
        self.ends = self.ends.times(&self.ends, watch)?;
        self.length *= 2.0;
        Ok(())
    }
}

/// The rate at which each of `states` cancels the delay, at once or by way of vanishing states.
fn cancelling_rates(of: &Subordinated, states: &[usize]) -> Result<Vec<f64>> {
    let leaks = leaks(&*of.chain.generator);
    let at_once = RightHandSide::Dense(&leaks);
    let [mut chances, mut rates] = [(); 2].map(|()| Vector::zeros(leaks.len()));
    of.chain.look_ahead(at_once, &mut chances)?;
    of.chain
        .inflow(Direction::Backward, at_once, &chances, &mut rates);
    Ok(states.iter().map(|&state| rates[state]).collect())
}

/// The rows of a square matrix that has no negative entry.
struct NonNegativeMatrix(Vec<Vec<f64>>);

impl NonNegativeMatrix {
    /// `row` times this.
    fn after(&self, row: &[f64]) -> Vec<f64> {
        /// Smaller factors would only make slow subnormal numbers.
        const LEAST: f64 = 1e-40 * FLOOR;
        let mut sums = vec![0.0; row.len()];
        for (&weight, other) in row.iter().zip(&self.0).filter(|it| *it.0 > LEAST) {
            for (sum, value) in sums.iter_mut().zip(other) {
                *sum += weight * value;
            }
        }
        sums
    }

    /// This times `column`.
    fn before(&self, column: &[f64]) -> Vec<f64> {
        let of_row = |row: &Vec<f64>| row.iter().zip(column).map(|(a, b)| a * b).sum();
        self.0.iter().map(of_row).collect()
    }

    fn times(&self, other: &Self, watch: &Watch) -> Result<Self> {
        let of_row = |row: &Vec<f64>| watch.check().map(|()| other.after(row));
        Ok(Self(self.0.par_iter().map(of_row).collect::<Result<_>>()?))
    }

    fn plus(mut self, other: &Self) -> Self {
        for (sum, value) in self.0.iter_mut().flatten().zip(other.0.iter().flatten()) {
            *sum += value;
        }
        self
    }

    fn scaled(mut self, factor: f64) -> Self {
        self.0.iter_mut().flatten().for_each(|it| *it *= factor);
        self
    }
}
