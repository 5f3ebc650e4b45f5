//! Eliminates each separator of a dissection as one dense front, which also gathers what its parts
//! have left between their borders (Duff and Reid, 1983).
//!
//! The fronts are plain doubles, for speed. An elimination that would underflow is given up. Every
//! sum has a fixed order, so the threads change no digit.

use kronmark_kronecker::{Direction, OUTSIDE};
use rayon::prelude::*;

use super::Pivots;
use super::dissection::Dissection;
use super::front::{Eliminated, Front};
use super::graph::Subgraph;
use crate::solve::backend::ExtendedFloat;
use crate::solve::linear::balance::Moves;
use crate::watch::Watch;

pub(super) struct Multifrontal {
    /// In the order of their elimination.
    blocks: Vec<FrontFactors>,
    last: usize,
    /// What all rates were multiplied by.
    scale: f64,
}

/// The factors of one separator.
struct FrontFactors {
    /// Its pivots, and then its border.
    states: Vec<u32>,
    factors: Eliminated,
}

/// The moves of a chain, each filed under that of its ends which is eliminated first.
struct Assembly<'a> {
    starts: Vec<u32>,
    moves: Vec<(u32, u32, f64)>,
    scale: f64,
    /// The last state of a closed chain.
    anchor: Option<u32>,
    watch: &'a Watch,
}

impl Multifrontal {
    /// `None` if it takes more than `budget` multiplications, if the memory or the range of a
    /// double is too small, or if `watch` says to stop.
    pub fn new(
        chain: &dyn Moves<f64>,
        closed: bool,
        last: Option<usize>,
        budget: f64,
        watch: &Watch,
    ) -> Option<Self> {
        let dissection = Self::plan(chain, last, budget, watch)?;
        let mut order: Vec<u32> = Vec::with_capacity(chain.states());
        dissection.each(&mut |part| order.extend(&part.states[..part.pivots]));
        let assembly = Assembly::new(chain, &order, closed, watch);
        let (blocks, _) = assembly.eliminate(dissection)?;
        Some(Self {
            blocks,
            last: *order.last()? as usize,
            scale: assembly.scale,
        })
    }

    /// The order of the elimination, if the budget and the memory allow it.
    pub fn plan(
        chain: &dyn Moves<f64>,
        last: Option<usize>,
        budget: f64,
        watch: &Watch,
    ) -> Option<Dissection> {
        let fits = |bytes: usize| watch.afford(bytes as f64, String::new).ok();
        // The graph and its parts, and later the assembly, whose indices have 32 bits.
        let entries = chain.moves() + 2 * chain.states();
        u32::try_from(2 * entries).ok()?;
        let scratch = 2 * Subgraph::BYTES_PER_MOVE * entries;
        fits(scratch)?;
        let dissection = Dissection::of(chain, last, budget, watch)?;
        // A derivative needs a second set of factors beside these.
        fits(scratch + 2 * bytes(&dissection))?;
        Some(dissection)
    }
}

/// The memory of the factors, and of the fronts that are open at once.
fn bytes(dissection: &Dissection) -> usize {
    /// The fronts at one depth are together a few times the largest, and each leaves a remainder.
    const OPEN_FRONTS: usize = 6;
    let (mut kept, mut largest) = (0, 0);
    dissection.each(&mut |part| {
        let size = part.states.len();
        kept += size_of::<f64>() * Eliminated::numbers(size, part.pivots);
        kept += size_of::<u32>() * size + size_of::<Dissection>() + size_of::<FrontFactors>();
        largest = largest.max(size);
    });
    kept + OPEN_FRONTS * size_of::<f64>() * largest * largest
}

impl<'a> Assembly<'a> {
    /// Elimination never adds to the total rate of a state. So the fastest rate is scaled to near
    /// the top of the range, which leaves room for the product of two tiny numbers.
    const TOP_EXPONENT: f64 = 960.0;

    fn new(chain: &dyn Moves<f64>, order: &[u32], closed: bool, watch: &'a Watch) -> Self {
        let mut turns = vec![0u32; order.len()];
        (0..)
            .zip(order)
            .for_each(|(turn, &state)| turns[state as usize] = turn);
        let first_of = |from: u32, to: u32| match turns.get(to as usize) {
            Some(&turn) if turn < turns[from as usize] => to as usize,
            _ => from as usize,
        };
        let (mut starts, mut fastest) = (vec![0u32; order.len() + 1], 1.0f64);
        chain.each_move(&mut |from, to, rate| {
            starts[first_of(from, to)] += 1;
            fastest = fastest.max(rate);
        });
        (0..order.len()).for_each(|state| starts[state + 1] += starts[state]);
        let doublings = (Self::TOP_EXPONENT - fastest.log2()).max(0.0) as u64;
        let scale = f64::from_bits(1f64.to_bits() + (doublings << 52));
        let mut moves = vec![(0, 0, 0.0); starts[order.len()] as usize];
        chain.each_move(&mut |from, to, rate| {
            let start = &mut starts[first_of(from, to)];
            *start -= 1;
            moves[*start as usize] = (from, to, scale * rate);
        });
        Self {
            starts,
            moves,
            scale,
            anchor: order.last().copied().filter(|_| closed),
            watch,
        }
    }

    /// The blocks of a separator and its parts, and the front of its border.
    fn eliminate(&self, dissection: Dissection) -> Option<(Vec<FrontFactors>, Front)> {
        let Dissection {
            states,
            pivots,
            parts,
        } = dissection;
        let parts = parts.into_par_iter().map(|part| {
            let border = part.states[part.pivots..].to_vec();
            Some((border, self.eliminate(part)?))
        });
        let parts: Vec<_> = parts.collect::<Option<_>>()?;

        let mut places: Vec<_> = states
            .iter()
            .copied()
            .chain([OUTSIDE])
            .zip(0u32..)
            .collect();
        places.sort_unstable();
        let place = |state: u32| places[places.partition_point(|at| at.0 < state)].1 as usize;
        let mut front = Front::new(states.len());
        for state in states[..pivots].iter().map(|&state| state as usize) {
            let own = self.starts[state] as usize..self.starts[state + 1] as usize;
            for &(from, to, rate) in &self.moves[own] {
                front.row(place(from))[place(to)] += rate;
            }
        }
        let mut blocks = Vec::new();
        for (border, (mut earlier, rest)) in parts {
            let places: Vec<_> = border.into_iter().chain([OUTSIDE]).map(place).collect();
            front.absorb(&rest, &places);
            blocks.append(&mut earlier);
        }

        let has_anchor = self.anchor.is_some() && self.anchor == states[..pivots].last().copied();
        let (factors, rest) = front.eliminate(pivots - usize::from(has_anchor), self.watch)?;
        blocks.push(FrontFactors { states, factors });
        // An anchor that was not asked for ends the top separator, which has no border.
        let rest = if has_anchor { Front::new(0) } else { rest };
        Some((blocks, rest))
    }
}

impl FrontFactors {
    fn pivots(&self) -> usize {
        self.factors.exits.len()
    }

    fn exit(&self, pivot: usize) -> ExtendedFloat {
        ExtendedFloat::new(self.factors.exits[pivot])
    }
}

impl Pivots for Multifrontal {
    fn last(&self) -> Option<usize> {
        Some(self.last)
    }

    fn pass_on(&self, direction: Direction, values: &mut [ExtendedFloat]) {
        let scale = ExtendedFloat::new(self.scale);
        values.iter_mut().for_each(|value| *value = *value * scale);
        for block in &self.blocks {
            for pivot in 0..block.pivots() {
                let source = values[block.states[pivot] as usize];
                if source == ExtendedFloat::default() {
                    continue;
                }
                let (share, ahead) = match direction {
                    Direction::Forward => (source, block.factors.outgoing(pivot)),
                    Direction::Backward => {
                        (source / block.exit(pivot), block.factors.incoming(pivot))
                    }
                };
                for (&other, &factor) in block.states[pivot + 1..].iter().zip(ahead) {
                    values[other as usize] += share * ExtendedFloat::new(factor);
                }
            }
        }
    }

    fn substitute(&self, direction: Direction, count: usize, values: &mut [ExtendedFloat]) {
        let pivots = self
            .blocks
            .iter()
            .rev()
            .flat_map(|block| (0..block.pivots()).rev().map(move |pivot| (block, pivot)));
        let kept = self.blocks.iter().map(FrontFactors::pivots).sum::<usize>() - count;
        for (block, pivot) in pivots.skip(kept) {
            let weighted = |factors: &[f64]| {
                let mut sum = ExtendedFloat::default();
                for (&other, &factor) in block.states[pivot + 1..].iter().zip(factors) {
                    sum += values[other as usize] * ExtendedFloat::new(factor);
                }
                sum
            };
            let state = block.states[pivot] as usize;
            let (source, exit) = (values[state], block.exit(pivot));
            values[state] = match direction {
                Direction::Forward => (source + weighted(block.factors.incoming(pivot))) / exit,
                Direction::Backward => source / exit + weighted(block.factors.outgoing(pivot)),
            };
        }
    }

    /// A pivot changes each later row of its front by 5 roundings: two in its exit rate, a
    /// division, a product and a sum. Passing the front on adds one. Each counts twice in a ratio,
    /// and substitution adds one for each later state. The source, the pivot's own row and the
    /// normalisation count as three more rows.
    fn roundings(&self, given: usize) -> usize {
        const PER_ROW: usize = 2 * (5 + 1) + 1;
        let of_block = |block: &FrontFactors| {
            let later = Eliminated::numbers(block.states.len(), block.pivots()) / 2;
            PER_ROW * (later + 3 * block.pivots()) + 2 * given * block.pivots()
        };
        self.blocks.iter().map(of_block).sum()
    }
}
