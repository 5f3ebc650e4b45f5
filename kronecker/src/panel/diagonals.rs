//! The moves within a row of a band, as a product reads them. Neighbouring columns mostly move by
//! the same distance, so the moves into a chunk of [`LANES`] columns lie on a few diagonals.

use hashbrown::HashMap;

use super::lists::Lists;
use crate::factor::Entry;
use crate::geometry::LANES;

/// The fields are private because the kernel trusts that each window lies in a row with
/// [`Self::MARGIN`] on either side, and that its rates exist.
pub(crate) struct Diagonals {
    chunks: Lists<Window>,
    /// Most windows have the rates of many others. Held once, those stay in the cache.
    rates: Vec<Rates>,
}

/// Consecutive columns that flow into a chunk, lane by lane.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    /// The first, counted from the margin before the row.
    pub source: u32,
    pub rates: u32,
}

#[repr(align(64))]
pub(crate) struct Rates(pub [f64; LANES]);

impl Diagonals {
    /// How far a window may reach beyond its row. Its rates are zero there.
    pub const MARGIN: usize = LANES;

    /// `None` if a row of this `width` would have more than `most` windows.
    pub fn new(mut entries: Vec<Entry>, width: usize, most: usize) -> Option<Self> {
        let is_inside = |entry: &Entry| (entry.from.max(entry.to) as usize) < width;
        assert!(entries.iter().all(is_inside));
        let lane = |entry: &Entry| entry.to % LANES as u32;
        let source = |entry: &Entry| entry.from + Self::MARGIN as u32 - lane(entry);
        let key = |entry: &Entry| (entry.to / LANES as u32, source(entry));
        entries.sort_by_key(key);
        let diagonals = entries.chunk_by(|a, b| key(a) == key(b));
        if diagonals.clone().count() > most {
            return None;
        }
        let (mut numbers, mut all_rates) = (HashMap::new(), Vec::new());
        let window = |diagonal: &[Entry]| {
            let mut rates = [0.0; LANES];
            for entry in diagonal {
                rates[lane(entry) as usize] += entry.weight;
            }
            let rates = *numbers.entry(rates.map(f64::to_bits)).or_insert_with(|| {
                all_rates.push(Rates(rates));
                all_rates.len() as u32 - 1
            });
            let (chunk, source) = key(&diagonal[0]);
            (chunk, Window { source, rates })
        };
        Some(Self {
            chunks: Lists::new(width.div_ceil(LANES), diagonals.map(window).collect()),
            rates: all_rates,
        })
    }

    #[inline(always)]
    pub fn of_chunk(&self, chunk: usize) -> &[Window] {
        self.chunks.of(chunk)
    }

    pub fn rates(&self) -> &[Rates] {
        &self.rates
    }
}
