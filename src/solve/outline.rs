//! The size of each few entries of a vector, in half a byte a state.

use rayon::prelude::*;

use super::number::Entry;
use super::{CHUNK, vectorised};

const BLOCK: usize = 4;
/// The exponent and three more bits of each entry are summed.
const STEPS_PER_DOUBLING: f64 = 8.0;

/// Bounds on the logarithm of an outlined vector over another, block by block.
#[derive(Clone, Copy)]
pub(super) struct LogRatios {
    pub least: f64,
    pub greatest: f64,
}

/// The sizes in the outline of so many entries.
pub(super) fn len(states: usize) -> usize {
    states.div_ceil(BLOCK)
}

pub(super) fn record<T: Entry>(sizes: &mut [u16], x: &[T]) {
    let chunks = sizes.par_chunks_mut(CHUNK / BLOCK).zip(x.par_chunks(CHUNK));
    chunks.for_each(|(sizes, entries)| write_sizes(sizes, entries));
}

/// Those of the vector that has these `sizes` over `x`.
pub(super) fn log_ratios<T: Entry>(sizes: &[u16], x: &[T]) -> LogRatios {
    let widest = |a: (i32, i32), b: (i32, i32)| (a.0.min(b.0), a.1.max(b.1));
    let of_chunk = |(sizes, entries): (&[u16], &[T])| {
        let mut own = vec![0; sizes.len()];
        write_sizes(&mut own, entries);
        let pairs = sizes.iter().zip(&own);
        let differences = pairs.map(|(&a, &b)| i32::from(a) - i32::from(b));
        vectorised!(differences.map(|at| (at, at)).fold((0, 0), widest))
    };
    let chunks = sizes.par_chunks(CHUNK / BLOCK).zip(x.par_chunks(CHUNK));
    let (least, greatest) = chunks.map(of_chunk).reduce(|| (0, 0), widest);
    let unit = std::f64::consts::LN_2 / STEPS_PER_DOUBLING / BLOCK as f64;
    LogRatios {
        least: unit * f64::from(least),
        greatest: unit * f64::from(greatest),
    }
}

fn write_sizes<T: Entry>(sizes: &mut [u16], entries: &[T]) {
    let (blocks, rest) = entries.as_chunks::<BLOCK>();
    let (whole, last) = sizes.split_at_mut(blocks.len());
    vectorised!(for (sum, block) in whole.iter_mut().zip(blocks) {
        *sum = size(block);
    });
    last.fill(size(rest));
}

#[inline]
fn size<T: Entry>(block: &[T]) -> u16 {
    let logs = block.iter().map(|x| x.log_size() >> 49);
    logs.sum::<u64>() as u16
}
