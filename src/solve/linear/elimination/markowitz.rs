//! Eliminates one state at a time, the cheapest first (Markowitz, 1957), in numbers that do not
//! underflow. It suits small chains and thin ones.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use kronmark_kronecker::{Direction, OUTSIDE};

use super::Pivots;
use crate::error::Result;
use crate::solve::backend::ExtendedFloat;
use crate::solve::backend::Number;
use crate::solve::linear::balance::Moves;
use crate::watch::Watch;

type RateRow = Vec<(u32, ExtendedFloat)>;

/// A state as it was when it was eliminated.
struct Pivot {
    state: usize,
    exit: ExtendedFloat,
    /// From and to the states that were still there.
    incoming: RateRow,
    outgoing: RateRow,
}

pub(super) struct Markowitz {
    pivots: Vec<Pivot>,
    /// In a closed chain, the state that is never eliminated.
    anchor: Option<usize>,
}

/// What is left of the chain.
struct Uneliminated {
    outgoing: Vec<RateRow>,
    leaks: Vec<ExtendedFloat>,
    /// It may also list states that are gone.
    sources: Vec<Vec<u32>>,
    in_degrees: Vec<usize>,
    gone: Vec<bool>,
    /// Scratch: where each target lies in the row at hand.
    positions: Vec<u32>,
}

impl Markowitz {
    const BYTES_PER_RATE: f64 = 64.0;

    /// Eliminates the cheapest state first, and `last` last. `None` if that takes more than
    /// `budget` steps.
    pub fn new<T: Number>(
        chain: &dyn Moves<T>,
        closed: bool,
        last: Option<usize>,
        budget: f64,
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let (mut work, mut held) = (chain.moves() as f64, chain.moves() as f64);
        let afford = |held: f64| {
            watch.afford(held * Self::BYTES_PER_RATE, || {
                "the LU factorisation".into()
            })
        };
        if work > budget {
            return Ok(None);
        }
        afford(held)?;
        let mut rest = Uneliminated::new(chain);
        let cost = |rest: &Uneliminated, state: usize| match last == Some(state) {
            true => usize::MAX,
            false => rest.in_degrees[state] * rest.outgoing[state].len(),
        };
        let mut queue: BinaryHeap<_> = (0..chain.states())
            .map(|state| Reverse((cost(&rest, state), state)))
            .collect();
        let mut pivots = Vec::with_capacity(chain.states());
        // What is still queued at the end is outdated.
        while pivots.len() < chain.states()
            && let Some(Reverse((queued_cost, state))) = queue.pop()
        {
            if rest.gone[state] || queued_cost != cost(&rest, state) {
                continue;
            }
            let left = chain.states() - pivots.len();
            if closed && left == 1 {
                return Ok(Some(Self {
                    pivots,
                    anchor: Some(state),
                }));
            }
            // Later states cost more than this one, until the last few are a dense block that
            // shrinks. A step is taken for each rate that a row receives, and for each that it keeps.
            let (degree, others) = ((queued_cost as f64).sqrt(), (left - 1) as f64);
            let (each, dense) = (degree * (2.0 * degree - 1.0), degree.min(others));
            if work + each * (others - dense * 2.0 / 3.0) > budget && left > 1 {
                return Ok(None);
            }
            let (pivot, steps, filled) = rest.eliminate(state);
            (work, held) = (work + steps as f64, held + filled as f64);
            if steps > 1000 || pivots.len() % 1024 == 1023 {
                afford(held)?;
                watch.check()?;
            }
            let neighbours = pivot
                .incoming
                .iter()
                .chain(&pivot.outgoing)
                .map(|(other, _)| *other as usize);
            queue.extend(neighbours.map(|other| Reverse((cost(&rest, other), other))));
            pivots.push(pivot);
        }
        Ok(Some(Self {
            pivots,
            anchor: None,
        }))
    }
}

impl Pivots for Markowitz {
    fn last(&self) -> Option<usize> {
        self.anchor.or(self.pivots.last().map(|pivot| pivot.state))
    }

    fn pass_on(&self, direction: Direction, values: &mut [ExtendedFloat]) {
        for pivot in &self.pivots {
            let share = values[pivot.state] / pivot.exit;
            let ahead = match direction {
                Direction::Forward => &pivot.outgoing,
                Direction::Backward => &pivot.incoming,
            };
            for &(other, rate) in ahead {
                values[other as usize] += share * rate;
            }
        }
    }

    fn substitute(&self, direction: Direction, count: usize, values: &mut [ExtendedFloat]) {
        for pivot in self.pivots[..count].iter().rev() {
            let behind = match direction {
                Direction::Forward => &pivot.incoming,
                Direction::Backward => &pivot.outgoing,
            };
            let mut inflow = values[pivot.state];
            for &(other, rate) in behind {
                inflow += values[other as usize] * rate;
            }
            values[pivot.state] = inflow / pivot.exit;
        }
    }

    /// An elimination changes each rate of its `incoming` rows by at most `outgoing + 4` roundings.
    fn roundings(&self, given: usize) -> usize {
        let roundings = |pivot: &Pivot| {
            2 * (pivot.incoming.len() + 2) * (pivot.outgoing.len() + 4) + 2 * given + 2
        };
        self.pivots.iter().map(roundings).sum()
    }
}

impl Uneliminated {
    fn new<T: Number>(chain: &dyn Moves<T>) -> Self {
        let states = chain.states();
        let mut given = vec![Vec::new(); states];
        let mut rest = Self {
            outgoing: vec![Vec::new(); states],
            leaks: vec![ExtendedFloat::default(); states],
            sources: vec![Vec::new(); states],
            in_degrees: vec![0; states],
            gone: vec![false; states],
            positions: vec![OUTSIDE; states],
        };
        chain.each_move(&mut |from, to, rate| match to {
            OUTSIDE => rest.leaks[from as usize] += rate.to(),
            _ => given[from as usize].push((to, rate.to::<ExtendedFloat>())),
        });
        for (state, rates) in given.into_iter().enumerate() {
            rest.add_to_row(state, ExtendedFloat::new(1.0), &rates);
        }
        rest
    }

    /// Adds `scale · rates` to the row of `state`, except for a loop.
    fn add_to_row(&mut self, state: usize, scale: ExtendedFloat, rates: &RateRow) {
        let row = &mut self.outgoing[state];
        (0..)
            .zip(row.iter())
            .for_each(|(position, (target, _))| self.positions[*target as usize] = position);
        for &(target, rate) in rates.iter().filter(|(target, _)| *target as usize != state) {
            match self.positions[target as usize] {
                OUTSIDE => {
                    self.positions[target as usize] = row.len() as u32;
                    row.push((target, scale * rate));
                    self.sources[target as usize].push(state as u32);
                    self.in_degrees[target as usize] += 1;
                }
                position => row[position as usize].1 += scale * rate,
            }
        }
        row.iter()
            .for_each(|(target, _)| self.positions[*target as usize] = OUTSIDE);
    }

    /// Sends what entered `state` straight on to where it went next. Also returns the steps taken
    /// and the rates added.
    fn eliminate(&mut self, state: usize) -> (Pivot, usize, usize) {
        self.gone[state] = true;
        let (outgoing, leak) = (std::mem::take(&mut self.outgoing[state]), self.leaks[state]);
        outgoing
            .iter()
            .for_each(|(target, _)| self.in_degrees[*target as usize] -= 1);
        let exit = outgoing.iter().fold(leak, |sum, (_, rate)| sum + *rate);
        let (mut incoming, mut steps, mut filled) = (Vec::new(), 0, 0);
        for source in std::mem::take(&mut self.sources[state]) {
            let row = &mut self.outgoing[source as usize];
            let Some(position) = row.iter().position(|(target, _)| *target as usize == state)
            else {
                continue;
            };
            let (rate, before) = (row.swap_remove(position).1, row.len());
            self.add_to_row(source as usize, rate / exit, &outgoing);
            self.leaks[source as usize] += rate / exit * leak;
            incoming.push((source, rate));
            steps += before + outgoing.len();
            filled += self.outgoing[source as usize].len() - before;
        }
        (
            Pivot {
                state,
                exit,
                incoming,
                outgoing,
            },
            steps,
            filled,
        )
    }
}
