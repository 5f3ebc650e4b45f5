//! From regenerations to the time until the next, and from that time to those next regenerations.

use std::sync::Arc;

use kronmark_kronecker::{
    Descriptor, Direction, Function, Layout, OUTSIDE, Operator, RightHandSide, Vector,
};

use super::subordinated::{Delay, Subordinated};
use crate::error::Result;
use crate::options::Options;
use crate::solve::backend::add_scaled;
use crate::solve::linear::ChainKind;
use crate::solve::transient::TangibleChain;

/// A process within one set of states. No descriptor has loops.
pub(crate) struct Description {
    pub moves: ProcessMoves,
    /// With immediate moves: 1 in the tangible states, and 0 in the others.
    pub tangible: Option<Vector>,
    pub clocks: Vec<Clock>,
    /// In a set that is passed through, the initial state.
    pub start: Option<usize>,
    pub kind: ChainKind,
}

#[derive(Clone)]
pub(crate) struct ProcessMoves {
    pub layout: Arc<Layout>,
    /// The number of states of each half.
    pub halves: [usize; 2],
    /// The exponential and immediate moves.
    pub rates: Arc<Descriptor>,
    /// The firings of delays, each with the rate 1.
    pub firings: Arc<Descriptor>,
    /// Both together, with any rates.
    pub pattern: Arc<Descriptor>,
}

/// One delayed transition. No two run in the same tangible state.
pub(crate) struct Clock {
    pub delay: Delay,
    /// The states in which it keeps running, with the vanishing ones.
    pub layout: Arc<Layout>,
    pub tangible: Option<Vector>,
}

pub(super) struct Process {
    pub moves: ProcessMoves,
    pub start: Option<usize>,
    pub kind: ChainKind,
    pub chain: TangibleChain,
    pub clocks: Vec<RunningClock>,
    /// Whether each state is tangible and has a delay running.
    pub is_clocked: Vec<bool>,
    /// Where the firing of a delay leads from each state. Without one, it is the state itself.
    pub targets: Arc<[u32]>,
}

pub(super) struct RunningClock {
    pub subordinated: Subordinated,
    /// The index of each of its states in the process.
    indices: Vec<u32>,
}

impl RunningClock {
    /// Its tangible states, each with its index in the process.
    pub fn states(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = self.indices.iter().map(|&index| index as usize).enumerate();
        all.filter(|&(own, _)| self.subordinated.chain.is_tangible(own))
    }

    /// The entries of `values` in its tangible states, unless they are all zero.
    pub fn gather(&self, values: &[f64]) -> Option<Vector> {
        self.states().find(|&(_, index)| values[index] != 0.0)?;
        let mut gathered = Vector::zeros(self.indices.len());
        for (own, index) in self.states() {
            gathered[own] = values[index];
        }
        Some(gathered)
    }
}

impl Process {
    pub fn new(description: Description, options: &Options) -> Result<Self> {
        let Description {
            moves,
            tangible,
            clocks,
            start,
            kind,
        } = description;
        let (layout, watch) = (&moves.layout, &options.watch);
        let chain_over = |layout: &Arc<Layout>, tangible| {
            let operator = Operator::new(layout, &moves.rates, &Function::default());
            TangibleChain::new(Box::new(operator), kind.roundings, tangible, watch)
        };
        let index_of = |pair| layout.index(pair).expect("a clock runs within the set") as u32;
        let mut running = Vec::new();
        let mut is_clocked = vec![false; layout.states()];
        for clock in clocks {
            let chain = chain_over(&clock.layout, clock.tangible)?;
            let indices = clock.layout.pairs().map(index_of).collect();
            let clock = RunningClock {
                subordinated: Subordinated::new(chain, clock.delay, watch),
                indices,
            };
            for (_, index) in clock.states() {
                is_clocked[index] = true;
            }
            running.push(clock);
        }
        let mut targets: Vec<_> = (0..layout.states() as u32).collect();
        Operator::new(layout, &moves.firings, &Function::default())
            .each_move(|from, to, _| targets[from as usize] = to);
        Ok(Self {
            chain: chain_over(layout, tangible)?,
            moves,
            start,
            kind,
            clocks: running,
            is_clocked,
            targets: targets.into(),
        })
    }

    /// Gets ready to follow each delay as many times as `uses` makes of its number of states.
    pub fn prepare(&mut self, uses: impl Fn(usize) -> usize, options: &Options) -> Result<()> {
        for clock in &mut self.clocks {
            let uses = uses(clock.states().count());
            let may_store = self.kind.storable;
            clock.subordinated.prepare(uses, may_store, options)?;
        }
        Ok(())
    }

    pub fn states(&self) -> usize {
        self.targets.len()
    }

    pub fn tangible_states(&self) -> impl Iterator<Item = usize> {
        (0..self.states()).filter(|&state| self.chain.is_tangible(state))
    }

    pub fn source(&self) -> RightHandSide<'static> {
        RightHandSide::point(self.start, 1.0)
    }

    /// The estimated relative error that following the delays leaves in a value.
    pub fn rounding(&self) -> f64 {
        let clocks = self.clocks.iter();
        clocks.fold(0.0, |most, it| it.subordinated.rounding().max(most))
    }

    /// The time in each tangible state and the firings there, from so many `regenerations` in each
    /// until the next.
    pub fn sojourns(&self, regenerations: &[f64]) -> Result<(Vector, Vector)> {
        let [mut times, mut firings] = [(); 2].map(|()| Vector::zeros(self.states()));
        self.chain.generator.exit_rates(&mut times);
        for (time, count) in times.iter_mut().zip(regenerations) {
            // Only a state that is a closed class by itself is never left, so any time will do.
            *time = if *time > 0.0 { count / *time } else { *count };
        }
        for clock in &self.clocks {
            let Some(starts) = clock.gather(regenerations) else {
                continue;
            };
            let (spent, fired) = clock.subordinated.follow(starts)?;
            for (own, index) in clock.states() {
                (times[index], firings[index]) = (spent[own], fired[own]);
            }
        }
        Ok((times, firings))
    }

    /// How many regenerations in each tangible state follow from the `times` in those states, the
    /// `firings` of delays and the `source`. The vanishing states of `times` get their visits.
    pub fn regenerations(
        &self,
        times: &mut [f64],
        firings: &[f64],
        source: RightHandSide,
    ) -> Result<Vector> {
        let chain = &self.chain;
        chain.clear_vanishing(times);
        let [mut fresh, mut moving, mut arriving] = [(); 3].map(|()| Vector::zeros(times.len()));

        // Each move from a state without a delay regenerates, and so does each firing of one.
        for state in (0..times.len()).filter(|&state| !self.is_clocked[state]) {
            moving[state] = times[state];
        }
        chain.inflow(Direction::Forward, source, &moving, &mut fresh);
        for (&target, count) in self.targets.iter().zip(firings) {
            if target != OUTSIDE {
                fresh[target as usize] += count;
            }
        }

        // Any other move does only if it cancels the delay.
        for clock in &self.clocks {
            let Some(mut spent) = clock.gather(times) else {
                continue;
            };
            clock.subordinated.add_visits(&mut spent)?;
            moving.fill(0.0);
            for (&index, &time) in clock.indices.iter().zip(&*spent) {
                moving[index as usize] = time;
                if !chain.is_tangible(index as usize) {
                    times[index as usize] += time;
                }
            }
            chain.inflow(
                Direction::Forward,
                RightHandSide::None,
                &moving,
                &mut arriving,
            );
            for &index in &clock.indices {
                arriving[index as usize] = 0.0;
            }
            add_scaled(&mut fresh, 1.0, &arriving);
        }

        let visits = &mut arriving;
        visits.fill(0.0);
        chain.pass_on(&mut fresh, visits)?;
        add_scaled(times, 1.0, visits);
        Ok(fresh)
    }
}
