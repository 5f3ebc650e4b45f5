//! The links into each band, arranged as the kernel reads them.

use rayon::prelude::*;

use super::column_map::ColumnMap;
use super::halo::Halo;
use super::layout::{Band, Layout};
use super::links::Link;
use super::lists::Lists;
use crate::factor::{Entry, Factor};
use crate::geometry::{LANES, TILE};
use crate::index::{BandIndex, IndexVec, RowIndex};
use crate::pass::Direction;

/// Everything that flows into one band.
pub(crate) struct BandPlan {
    /// For each row, the rows with the same columns that flow in column by column: the index of
    /// their first state, and the rate.
    pub whole: Lists<(usize, f64)>,
    /// For each row, the other rows that flow in.
    pub mapped: Lists<MappedRow>,
    pub maps: Vec<ColumnMap>,
    /// The moves within a row, which are the same in every row, for each tile in turn.
    pub tiles: Vec<Tile>,
    /// The tiles' [`Tile::depth`] layers, one tile after another.
    pub layers: Vec<Layer>,
}

/// A row that flows in through a [`ColumnMap`].
#[derive(Clone, Copy)]
pub(crate) struct MappedRow {
    pub first: usize,
    pub rate: f64,
    pub map: usize,
}

/// The moves into [`TILE`] consecutive columns.
#[derive(Clone)]
pub(crate) struct Tile {
    pub depth: usize,
    /// The rates from earlier columns of the tile, row by row of a strict lower triangle. A sweep
    /// must use their new values, and with a dense triangle those never leave the registers.
    pub triangle: [f64; TILE * (TILE - 1) / 2],
}

/// At most one more move into each column of a tile. A missing one has rate zero.
#[derive(Clone, Default)]
pub(crate) struct Layer {
    pub rates: [f64; TILE],
    /// Columns of the band, times [`LANES`]: offsets into a transposed panel, which the kernel does
    /// not check.
    pub sources: [u32; TILE],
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
                maps.len() - 1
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
        let mut plan = Self {
            whole: Lists::new(band.held, whole),
            mapped: Lists::new(band.held, mapped),
            maps,
            tiles: Vec::new(),
            layers: Vec::new(),
        };
        plan.lay_tiles(within_rows, band.width());
        plan
    }

    fn lay_tiles(&mut self, mut entries: Vec<Entry>, width: usize) {
        // A sweep has only just found the columns before a tile, so they come last, and it seldom
        // waits for them.
        entries.sort_by_key(|entry| (entry.to, entry.from < entry.to, entry.from));
        let offset = |column: usize| u32::try_from(column * LANES).expect("a row is not that wide");
        let mut rest = &entries[..];
        for first in (0..width).step_by(TILE) {
            let own;
            (own, rest) =
                rest.split_at(rest.partition_point(|entry| (entry.to as usize) < first + TILE));
            let mut tile = Tile {
                depth: 0,
                triangle: [0.0; _],
            };
            let top = self.layers.len();
            let mut depths = [0; TILE];
            for entry in own {
                let from = entry.from as usize;
                let column = entry.to as usize - first;
                assert!(
                    from < width,
                    "a move within a band starts in one of its columns"
                );
                if (first..first + column).contains(&from) {
                    tile.triangle[column * (column - 1) / 2 + from - first] += entry.weight;
                    continue;
                }
                if depths[column] == tile.depth {
                    self.layers.push(Layer {
                        rates: [0.0; TILE],
                        sources: [offset(first); TILE],
                    });
                    tile.depth += 1;
                }
                let layer = &mut self.layers[top + depths[column]];
                layer.rates[column] = entry.weight;
                layer.sources[column] = offset(from);
                depths[column] += 1;
            }
            self.tiles.push(tile);
        }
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
