//! The links into each band, arranged as the kernel reads them.

use super::column_map::ColumnMap;
use super::layout::Layout;
use super::links::Link;
use crate::factor::{Entry, Factor};
use crate::kernel::LANES;
use crate::pass::Direction;

/// Everything that flows into one band.
pub(crate) struct BandPlan {
    /// For each row, what other rows send it.
    pub rows: Vec<RowPlan>,
    pub maps: Vec<ColumnMap>,
    /// The moves within a row, which are the same in every row, for each 8 columns in turn.
    pub tiles: Vec<Tile>,
    /// The tiles' [`Tile::depth`] layers, one tile after another.
    pub layers: Vec<Layer>,
}

#[derive(Clone, Default)]
pub(crate) struct RowPlan {
    /// Rows with the same columns that flow in column by column: the index of their first state, and the rate.
    pub whole: Vec<(usize, f64)>,
    pub mapped: Vec<MappedRow>,
}

/// A row that flows in through a [`ColumnMap`].
#[derive(Clone, Copy)]
pub(crate) struct MappedRow {
    pub first: usize,
    pub rate: f64,
    pub map: usize,
}

/// The moves into 8 consecutive columns.
#[derive(Clone)]
pub(crate) struct Tile {
    pub depth: usize,
    /// The rates from earlier columns of the tile, row by row of a strict lower triangle. A sweep must use
    /// their new values, and with a dense triangle those never leave the registers.
    pub triangle: [f64; LANES * (LANES - 1) / 2],
}

/// At most one more move into each column of a tile. A missing one has rate zero.
#[derive(Clone, Default)]
pub(crate) struct Layer {
    pub rates: [f64; LANES],
    /// Columns of the band: the kernel relies on that.
    pub sources: [u32; LANES],
}

impl BandPlan {
    /// One for each band.
    pub fn of_bands(layout: &Layout, links: &[Link], direction: Direction) -> Vec<Self> {
        let mut plans: Vec<_> = (layout.bands.iter())
            .map(|band| Self {
                rows: vec![RowPlan::default(); band.rows.len()],
                maps: Vec::new(),

                tiles: Vec::new(),
                layers: Vec::new(),
            })
            .collect();
        let mut within_rows = vec![Vec::new(); plans.len()];
        let oriented = |entry: Entry| if direction == Direction::Forward { entry } else { entry.reversed() };
        for link in links {
            let Some(to) = link.to else { continue };
            let (source, target) =
                if direction == Direction::Forward { (link.from, to) } else { (to, link.from) };
            let (source, plan) = (&layout.bands[source], &mut plans[target]);
            let columns = link.columns.entries(source.width()).map(oriented);
            let Factor::Entries(rows) = &link.rows else {
                within_rows[target].extend(columns);
                continue;
            };
            let map = (link.columns != Factor::Identity).then(|| {
                plan.maps.push(ColumnMap::new(columns, layout.bands[target].width()));
                plan.maps.len() - 1
            });
            for Entry { from, to, weight: rate } in rows.iter().copied().map(oriented) {
                let first = source.span(from as usize..from as usize).start;
                match map {
                    Some(map) => plan.rows[to as usize].mapped.push(MappedRow { first, rate, map }),
                    None => plan.rows[to as usize].whole.push((first, rate)),
                }
            }
        }
        for ((plan, entries), band) in plans.iter_mut().zip(within_rows).zip(&layout.bands) {
            plan.lay_tiles(entries, band.width());
            for row in &mut plan.rows {
                row.whole.shrink_to_fit();
                row.mapped.shrink_to_fit();
            }
        }
        plans
    }

    fn lay_tiles(&mut self, mut entries: Vec<Entry>, width: usize) {
        entries.sort_by_key(|entry| (entry.to, entry.from));
        let mut rest = &entries[..];
        for first in (0..width).step_by(LANES) {
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|entry| (entry.to as usize) < first + LANES));
            let mut tile = Tile { depth: 0, triangle: [0.0; _] };
            let (top, mut depths) = (self.layers.len(), [0; LANES]);
            for entry in own {
                let (from, column) = (entry.from as usize, entry.to as usize - first);
                assert!(from < width, "a move within a band starts in one of its columns");
                if (first..first + column).contains(&from) {
                    tile.triangle[column * (column - 1) / 2 + from - first] += entry.weight;
                    continue;
                }
                if depths[column] == tile.depth {
                    self.layers.push(Layer { rates: [0.0; LANES], sources: [first as u32; LANES] });
                    tile.depth += 1;
                }
                let layer = &mut self.layers[top + depths[column]];
                (layer.rates[column], layer.sources[column]) = (entry.weight, entry.from);
                depths[column] += 1;
            }
            self.tiles.push(tile);
        }
    }

    /// The index of the first state of each row that `row` reads.
    pub fn sources(&self, row: usize) -> impl Iterator<Item = usize> {
        let RowPlan { whole, mapped } = &self.rows[row];
        whole.iter().map(|(first, _)| *first).chain(mapped.iter().map(|row| row.first))
    }
}
