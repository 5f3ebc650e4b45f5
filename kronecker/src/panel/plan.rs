//! The links into each band, arranged as the kernel reads them.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::column_map::ColumnMap;
use super::diagonals::Diagonals;
use super::halo::Halo;
use super::layout::{Band, Layout};
use super::links::Link;
use super::lists::Lists;
use super::tiles::Tiles;
use crate::factor::{Entry, Factor};
use crate::geometry::{LANES, TILE};
use crate::index::{BandIndex, IndexVec, RowIndex};
use crate::pass::Direction;

/// Everything that flows into one band.
pub(crate) struct BandPlan {
    /// For each row, the rows with the same columns that flow in column by column: the index of
    /// their first state, and the rate.
    pub whole: Lists<(usize, f64)>,
    /// For each row, the other rows that flow in, in the order of their maps.
    pub mapped: Lists<MappedRow>,
    pub maps: Vec<ColumnMap>,
    pub tiles: Tiles,
    /// The same moves, once a product has asked for them.
    diagonals: OnceLock<Option<Diagonals>>,
}

/// A row that flows in through a [`ColumnMap`].
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub(crate) struct MappedRow {
    pub first: usize,
    pub rate: f64,
    pub map: u32,
}

impl BandPlan {
    /// One for each band.
    pub fn of_bands(
        layout: &Layout,
        links: &[Link],
        halo: &Halo,
        direction: Direction,
    ) -> IndexVec<BandIndex, Self> {
        let mut incoming = layout.bands.map(|_| Vec::new());
        for link in links {
            let Some(to) = link.to else { continue };
            let (source, target) = if direction == Direction::Forward {
                (link.from, to)
            } else {
                (to, link.from)
            };
            incoming[target].push((source, link));
        }
        let bands = layout.bands.par_iter().zip(&*incoming);
        let plans: Vec<_> = bands
            .map(|(band, links)| Self::new(layout, band, links, halo, direction))
            .collect();
        plans.into()
    }

    /// From the links into `band`, each with the band that it comes from.
    fn new(
        layout: &Layout,
        band: &Band,
        links: &[(BandIndex, &Link)],
        halo: &Halo,
        direction: Direction,
    ) -> Self {
        let oriented = |entry: Entry| {
            if direction == Direction::Forward {
                entry
            } else {
                entry.reversed()
            }
        };
        let mut whole = Vec::new();
        let mut mapped = Vec::new();
        let mut maps = Vec::new();
        let mut within_rows = Vec::new();

        for &(origin, link) in links {
            let source = &layout.bands[origin];
            let columns = link.columns.entries(source.width()).map(oriented);
            let Factor::Entries(rows) = &link.rows else {
                within_rows.extend(columns);
                continue;
            };
            // A row is read only within its own width, as `Self::sources` promises.
            assert!(link.columns != Factor::Identity || source.width() == band.width());
            assert!(
                columns
                    .clone()
                    .all(|entry| (entry.from as usize) < source.width())
            );
            let map = (link.columns != Factor::Identity).then(|| {
                maps.push(ColumnMap::new(columns, band.width()));
                maps.len() as u32 - 1
            });
            let entries = rows.iter().copied().map(oriented);
            for entry in entries.filter(|entry| band.holds(RowIndex(entry.to))) {
                let first = halo.start_of(layout, origin, RowIndex(entry.from));
                let (to, rate) = (entry.to, entry.weight);
                match map {
                    Some(map) => mapped.push((to, MappedRow { first, rate, map })),
                    None => whole.push((to, (first, rate))),
                }
            }
        }
        Self {
            whole: Lists::new(band.held, whole),
            mapped: Lists::new(band.held, mapped),
            maps,
            tiles: Tiles::new(within_rows, band.width()),
            diagonals: OnceLock::new(),
        }
    }

    /// The moves within a row of `width` columns, unless a product is faster on the tiles.
    pub fn diagonals(&self, width: usize) -> Option<&Diagonals> {
        /// The transpositions that tiles need take as long as this many windows into each chunk.
        const TRANSPOSITIONS: usize = 6;
        let most =
            TRANSPOSITIONS * width.div_ceil(LANES) + self.tiles.layers().len() * TILE / LANES;
        let new = || Diagonals::new(self.tiles.entries(), width, most);
        self.diagonals.get_or_init(new).as_ref()
    }

    /// The index of the first state of each row that `row` reads. Those past the vector are in
    /// the halo.
    ///
    /// A sweep's freedom from races rests on this list: the schedule keeps apart only the tasks
    /// that it connects. Whatever the kernel reads of the vector for `row` must lie in that row or
    /// in one of these.
    pub fn sources(&self, row: RowIndex) -> impl Iterator<Item = usize> {
        let row = usize::from(row);
        let whole = self.whole.of(row).iter().map(|(first, _)| *first);
        whole.chain(self.mapped.of(row).iter().map(|row| row.first))
    }
}
