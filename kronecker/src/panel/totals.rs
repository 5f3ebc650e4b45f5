//! The last stage of many sums: each total is a weighted sum of some raw sums.

use hashbrown::HashMap;
use rayon::prelude::*;

/// The totals that are worth a thread.
const SHARE: usize = 1 << 13;

/// Adds the raw sum number `sum`, times `scale`, to `total`.
#[derive(Clone, Copy)]
pub(super) struct SumTerm {
    pub sum: u32,
    pub total: u32,
    pub scale: f64,
}

/// An aggregated chain has a term for each of its moves, so they are packed.
pub(super) struct Totals {
    /// For each [`SHARE`] of the totals, its terms in the order of their totals.
    shares: Vec<Vec<PackedTerms>>,
    count: usize,
    /// The most terms of one total.
    pub most_terms: usize,
}

struct PackedTerms {
    /// The raw sum, the total within its share, and the position in `scales`.
    terms: Vec<(u32, u16, u16)>,
    scales: Vec<f64>,
}

impl PackedTerms {
    const MOST: usize = 1 << u16::BITS;

    fn new(terms: &[SumTerm]) -> Self {
        let (mut numbers, mut scales) = (HashMap::new(), Vec::new());
        let pack = |term: &SumTerm| {
            let scale = *numbers.entry(term.scale.to_bits()).or_insert_with(|| {
                scales.push(term.scale);
                (scales.len() - 1) as u16
            });
            (term.sum, (term.total as usize % SHARE) as u16, scale)
        };
        let terms = terms.iter().map(pack).collect();
        Self { terms, scales }
    }
}

impl Totals {
    pub fn new(mut terms: Vec<SumTerm>, count: usize) -> Self {
        terms.sort_by_key(|term| term.total);
        let start = |total| terms.partition_point(|term| (term.total as usize) < total);
        let share = |first| {
            let own = &terms[start(first)..start(first + SHARE)];
            own.chunks(PackedTerms::MOST)
                .map(PackedTerms::new)
                .collect()
        };
        let lengths = terms.chunk_by(|a, b| a.total == b.total).map(<[_]>::len);
        Self {
            shares: (0..count).step_by(SHARE).map(share).collect(),
            count,
            most_terms: lengths.max().unwrap_or(0),
        }
    }

    pub fn of(&self, raw: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.count];
        let add_up = |(totals, share): (&mut [f64], &Vec<PackedTerms>)| {
            // A sum stays in a register, and no branch asks where it ends.
            let (mut last, mut sum) = (0, 0.0);
            for PackedTerms { terms, scales } in share {
                for &(from, total, scale) in terms {
                    let kept = u64::from(total == last).wrapping_neg() & f64::to_bits(sum);
                    sum = f64::from_bits(kept) + scales[usize::from(scale)] * raw[from as usize];
                    (totals[usize::from(total)], last) = (sum, total);
                }
            }
        };
        match &self.shares[..] {
            [only] => add_up((&mut totals, only)),
            shares => totals.par_chunks_mut(SHARE).zip(shares).for_each(add_up),
        }
        totals
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_may_have_more_scales_than_one_packing_holds() {
        let many = PackedTerms::MOST as u32 + 100;
        let term = |sum, total, scale| SumTerm { sum, total, scale };
        let long = (1..=many).map(|scale| term(0, 1, f64::from(scale)));
        let others = [term(1, SHARE as u32 + 1, 2.0), term(1, 2, -1.0)];
        let totals = Totals::new(others.into_iter().chain(long).collect(), 3 * SHARE);
        let mut expected = vec![0.0; 3 * SHARE];
        expected[1] = f64::from(many) * f64::from(many + 1);
        (expected[2], expected[SHARE + 1]) = (-7.0, 14.0);
        assert_eq!(totals.of(&[2.0, 7.0]), expected);
        assert_eq!(totals.most_terms, many as usize);
    }
}
