//! Deals the rows to the ranks so that each reads few of the others', by recursive coordinate
//! bisection.
//!
//! An event changes few coordinates, and those by little. So only the rows beside a cut along one
//! coordinate are read across it.

use rayon::prelude::*;

use super::layout::{Half, Layout};
use super::lists::Lists;
use crate::descriptor::Descriptor;
use crate::factor::Factor;

/// The rows of a layout, by their states.
pub(super) struct RowGraph {
    /// Zero for a state that the layout does not use.
    widths: Vec<usize>,
    /// The rows that each flows into.
    readers: Lists<u32>,
}

impl RowGraph {
    pub fn new(layout: &Layout, descriptor: &Descriptor) -> Self {
        let width = |state| {
            let position = layout.row_of(state);
            position.map_or(0, |(band, _)| layout.bands[band].width())
        };
        let widths: Vec<_> = (0..layout.size(Half::Rows) as u32).map(width).collect();
        let factors = descriptor.terms.iter().map(|term| &term[0]);
        let moves = factors
            .filter(|factor| **factor != Factor::Identity)
            .flat_map(|factor| factor.entries(widths.len()))
            .filter(|entry| entry.from != entry.to && widths[entry.to as usize] > 0);
        let moves = moves.map(|entry| (entry.from, entry.to)).collect();
        Self {
            readers: Lists::new(widths.len(), moves),
            widths,
        }
    }

    /// The rank of each row. `coordinates` has equally many numbers for one state after another.
    pub fn owners(&self, coordinates: &[f64], ranks: usize) -> Vec<u32> {
        let states = 0..self.widths.len() as u32;
        let rows = states.filter(|&row| self.width(row) > 0).collect();
        let mut owners = vec![0; self.widths.len()];
        let mut open = vec![(rows, 0..ranks)];
        while let Some((rows, ranks)) = open.pop() {
            let rows: Vec<u32> = rows;
            if ranks.len() == 1 {
                rows.iter()
                    .for_each(|&row| owners[row as usize] = ranks.start as u32);
                continue;
            }
            let middle = ranks.start + ranks.len() / 2;
            let share = (middle - ranks.start) as f64 / ranks.len() as f64;
            let [first, second] = self.bisect(&rows, coordinates, share);
            open.extend([(first, ranks.start..middle), (second, middle..ranks.end)]);
        }
        owners
    }

    /// For each rank, the states that it holds and those that it reads of the others.
    pub fn loads(&self, owners: &[u32], ranks: usize) -> Vec<[usize; 2]> {
        let mut loads = vec![[0; 2]; ranks];
        let mut last_read = vec![usize::MAX; ranks];
        for (row, (&owner, &width)) in owners.iter().zip(&self.widths).enumerate() {
            loads[owner as usize][0] += width;
            for &reader in self.readers.of(row) {
                let rank = owners[reader as usize] as usize;
                if rank != owner as usize && std::mem::replace(&mut last_read[rank], row) != row {
                    loads[rank][1] += width;
                }
            }
        }
        loads
    }

    fn width(&self, row: u32) -> usize {
        self.widths[row as usize]
    }

    /// The cut with `share` of the states on its first side, across which fewest are read.
    fn bisect(&self, rows: &[u32], coordinates: &[f64], share: f64) -> [Vec<u32>; 2] {
        let axes = coordinates.len() / self.widths.len().max(1);
        // Each axis in both directions. With none, the rows are cut in their own order.
        let along = |choice: usize| {
            let sign = if choice.is_multiple_of(2) { 1.0 } else { -1.0 };
            let height = |row: u32| sign * coordinates[row as usize * axes + choice / 2];
            let mut ordered = rows.to_vec();
            ordered.sort_by(|&a, &b| match axes {
                0 => a.cmp(&b),
                _ => height(a).total_cmp(&height(b)).then(a.cmp(&b)),
            });
            self.cut(ordered, share)
        };
        let choices = (0..(2 * axes).max(1)).into_par_iter();
        let best = choices.min_by_key(|&choice| (self.traffic(&along(choice)), choice));
        along(best.unwrap_or(0))
    }

    fn cut(&self, mut rows: Vec<u32>, share: f64) -> [Vec<u32>; 2] {
        let total: usize = rows.iter().map(|&row| self.width(row)).sum();
        let mut before = 0;
        let is_past = |&row: &u32| {
            before += self.width(row);
            (before - self.width(row) / 2) as f64 > share * total as f64
        };
        let second = rows.split_off(rows.iter().position(is_past).unwrap_or(rows.len()));
        [rows, second]
    }

    /// The states that one side reads of the other.
    fn traffic(&self, sides: &[Vec<u32>; 2]) -> usize {
        let mut side_of = vec![None; self.widths.len()];
        for (rows, side) in sides.iter().zip([false, true]) {
            rows.iter()
                .for_each(|&row| side_of[row as usize] = Some(side));
        }
        let is_read = |&&row: &&u32| {
            let other = side_of[row as usize].map(|side| !side);
            let mut readers = self.readers.of(row as usize).iter();
            readers.any(|&reader| side_of[reader as usize] == other)
        };
        let read = sides.iter().flatten().filter(is_read);
        read.map(|&row| self.width(row)).sum()
    }
}
