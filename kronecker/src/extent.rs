//! The stretch of a row outside which it holds only zeros.

use std::ops::Range;

use crate::geometry::LANES;

/// Consecutive columns. There is one empty extent, which is neutral in [`Self::hull`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    start: u32,
    end: u32,
}

impl Extent {
    pub const EMPTY: Self = Self {
        start: u32::MAX,
        end: 0,
    };

    #[inline(always)]
    pub fn new(columns: Range<usize>) -> Self {
        match columns.is_empty() {
            true => Self::EMPTY,
            false => Self {
                start: columns.start as u32,
                end: columns.end as u32,
            },
        }
    }

    /// From the first of `values` that is not within `limit` of zero to the last.
    #[inline(always)]
    pub fn of(values: &[f64], limit: f64) -> Self {
        let is_small = |value: &f64| value.abs() <= limit;
        // A chunk is tested without branches, so that the compiler vectorises it.
        let all_small =
            |chunk: &&[f64; LANES]| chunk.iter().fold(true, |all, it| all & is_small(it));
        let mut start = LANES * values.as_chunks().0.iter().take_while(all_small).count();
        start += values[start..].iter().take_while(|it| is_small(it)).count();
        let rest = &values[start..];
        let mut len = rest.len()
            - LANES
                * rest
                    .as_rchunks()
                    .1
                    .iter()
                    .rev()
                    .take_while(all_small)
                    .count();
        len -= rest[..len]
            .iter()
            .rev()
            .take_while(|it| is_small(it))
            .count();
        Self::new(start..start + len)
    }

    /// Clears the entries up to `limit` at both of its ends in `row`, and returns what is left.
    #[inline(always)]
    pub fn trim(self, row: &mut [f64], limit: f64) -> Self {
        let Range { start, end } = self.columns();
        let own = &mut row[start..end];
        let kept = Self::of(own, limit).columns();
        if kept.len() < own.len() {
            own[..kept.start].fill(0.0);
            own[kept.end..].fill(0.0);
        }
        Self::new(start + kept.start..start + kept.end)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.end == 0
    }

    #[inline(always)]
    pub fn columns(self) -> Range<usize> {
        self.start.min(self.end) as usize..self.end as usize
    }

    /// The chunks of [`LANES`] columns that it touches.
    #[inline(always)]
    pub fn chunks(self) -> Range<usize> {
        let Range { start, end } = self.columns();
        start / LANES..end.div_ceil(LANES)
    }

    #[inline(always)]
    pub fn hull(self, other: Self) -> Self {
        Self {
            start: self.start.min(other.start),
            end: self.end.max(other.end),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_clears_the_small_ends_and_nothing_else() {
        for (first, last) in (0..30).flat_map(|first| (first..30).map(move |last| (first, last))) {
            let mut row = [0.5; 32];
            (row[first + 1], row[last + 1]) = (-2.0, f64::NAN);
            let kept = Extent::new(1..31).trim(&mut row, 1.0);
            assert_eq!(kept.columns(), first + 1..last + 2);
            for (column, value) in row.into_iter().enumerate() {
                let is_cleared = (1..31).contains(&column) && !kept.columns().contains(&column);
                assert_eq!(value == 0.0, is_cleared);
            }
        }
        let mut row = [0.5; 20];
        assert_eq!(Extent::new(0..20).trim(&mut row, 1.0), Extent::EMPTY);
        assert_eq!(row, [0.0; 20]);
    }
}
