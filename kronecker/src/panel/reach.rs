//! Which columns of each row a product can reach. A distribution that starts in one state leaves
//! most of them empty for a while, and one in which failures are rare does so for ever.

use std::ops::Range;

use super::halo::Halo;
use super::layout::Layout;
use super::links::Link;
use super::lists::Lists;
use crate::extent::Extent;
use crate::factor::{Entry, Factor};
use crate::index::RowIndex;

/// It numbers the rows of the vector in order, and after them those of the halo.
pub(super) struct Reach {
    /// For each row, those that flow into it, each with the number of its shift.
    sources: Lists<[u32; 2]>,
    shifts: Vec<Shift>,
    /// The indices of each row of the halo.
    pub halo_rows: Vec<Range<usize>>,
}

/// Bounds on how the columns of a link move.
struct Shift {
    sources: Range<usize>,
    targets: Range<usize>,
    least: isize,
    most: isize,
}

impl Shift {
    /// In a narrower row, a second image costs more than it saves.
    const FEWEST_COLUMNS: usize = 128;

    /// One for the distances that the middle of a row moves by, and one for any other. A single
    /// long jump at an end, as at the limit of a queue, would otherwise widen every image.
    fn of_columns(columns: &Factor, width: usize) -> impl Iterator<Item = Self> {
        let (entries, middle) = (columns.entries(width), width / 4..width - width / 4);
        let shifts = if width < Self::FEWEST_COLUMNS {
            vec![Self::new(entries)]
        } else {
            let is_inner = |entry: &Entry| middle.contains(&(entry.from as usize));
            let Self { least, most, .. } = Self::new(entries.clone().filter(is_inner));
            let is_usual = |entry: &Entry| (least..=most).contains(&distance(entry));
            vec![
                Self::new(entries.clone().filter(is_usual)),
                Self::new(entries.filter(|entry| !is_usual(entry))),
            ]
        };
        shifts.into_iter().filter(|it| !it.sources.is_empty())
    }

    fn new(entries: impl Iterator<Item = Entry>) -> Self {
        let (mut sources, mut targets) = (Extent::EMPTY, Extent::EMPTY);
        let (mut least, mut most) = (isize::MAX, isize::MIN);
        for entry in entries {
            let (from, to) = (entry.from as usize, entry.to as usize);
            sources = sources.hull(Extent::new(from..from + 1));
            targets = targets.hull(Extent::new(to..to + 1));
            (least, most) = (least.min(distance(&entry)), most.max(distance(&entry)));
        }
        Self {
            sources: sources.columns(),
            targets: targets.columns(),
            least,
            most,
        }
    }

    #[inline]
    fn image(&self, extent: Extent) -> Extent {
        let Range { start, end } = extent.columns();
        let (start, end) = (start.max(self.sources.start), end.min(self.sources.end));
        if start >= end {
            return Extent::EMPTY;
        }
        let start = start.saturating_add_signed(self.least);
        let end = end.saturating_add_signed(self.most);
        Extent::new(start.max(self.targets.start)..end.min(self.targets.end))
    }
}

fn distance(entry: &Entry) -> isize {
    entry.to as isize - entry.from as isize
}

impl Reach {
    /// For forward products.
    pub fn new(layout: &Layout, links: &[Link], halo: &Halo) -> Self {
        let (held, halo_rows) = (layout.rows(), halo.spans(layout));
        let in_halo = |state: usize| held + halo_rows.partition_point(|span| span.start < state);
        let (mut pairs, mut shifts) = (Vec::new(), Vec::new());
        for (link, to) in links.iter().filter_map(|link| Some((link, link.to?))) {
            let (source, target) = (&layout.bands[link.from], &layout.bands[to]);
            let first = shifts.len();
            shifts.extend(Shift::of_columns(&link.columns, source.width()));
            let entries = link.rows.entries(source.rows.len());
            for entry in entries.filter(|entry| target.holds(RowIndex(entry.to))) {
                let from = match source.holds(RowIndex(entry.from)) {
                    true => source.first_row + entry.from as usize,
                    false => in_halo(halo.start_of(layout, link.from, RowIndex(entry.from))),
                };
                let to = target.first_row as u32 + entry.to;
                pairs.extend((first..shifts.len()).map(|shift| (to, [from as u32, shift as u32])));
            }
        }
        Self {
            sources: Lists::new(held, pairs),
            shifts,
            halo_rows,
        }
    }

    /// The columns of `row`, which is `width` long, that a product of a vector with these `extents`
    /// can make other than zero.
    #[inline]
    pub fn of(&self, row: usize, width: usize, extents: &[Extent]) -> Extent {
        let mut reached = extents[row];
        if reached.columns().len() < width {
            for &[source, shift] in self.sources.of(row) {
                let extent = extents[source as usize];
                if !extent.is_empty() {
                    reached = reached.hull(self.shifts[shift as usize].image(extent));
                }
            }
        }
        reached
    }
}
