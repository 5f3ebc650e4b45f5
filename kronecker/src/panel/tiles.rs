//! The moves within a row of a band, which are the same in every row, as the kernel reads them.

use crate::factor::Entry;
use crate::geometry::{LANES, TILE};
use crate::real::Real;

/// The fields are private because the kernel trusts that every source lies in one of the tiles.
pub(crate) struct Tiles<T = f64> {
    tiles: Vec<Tile<T>>,
    layers: Vec<Layer<T>>,
}

/// The moves into [`TILE`] consecutive columns.
pub(crate) struct Tile<T> {
    pub depth: usize,
    /// The rates from earlier columns of the tile, row by row of a strict lower triangle. A sweep
    /// must use their new values, and with a dense triangle those never leave the registers.
    pub triangle: [T; TILE * (TILE - 1) / 2],
}

/// At most one more move into each column of a tile. A missing one has rate zero.
pub(crate) struct Layer<T> {
    pub rates: [T; TILE],
    /// Columns of the band, times [`LANES`]: offsets into a transposed panel, which the kernel does
    /// not check.
    pub sources: [u32; TILE],
}

impl<T> Tiles<T> {
    pub fn tiles(&self) -> &[Tile<T>] {
        &self.tiles
    }

    /// The tiles' [`Tile::depth`] layers, one tile after another.
    pub fn layers(&self) -> &[Layer<T>] {
        &self.layers
    }
}

impl Tiles {
    pub fn new(mut entries: Vec<Entry>, width: usize) -> Self {
        // A sweep has only just found the columns before a tile, so they come last, and it seldom
        // waits for them.
        entries.sort_by_key(|entry| (entry.to, entry.from < entry.to, entry.from));
        let offset = |column: usize| u32::try_from(column * LANES).expect("a row is not that wide");
        let (mut tiles, mut layers) = (Vec::new(), Vec::new());
        let mut rest = &entries[..];
        for first in (0..width).step_by(TILE) {
            let own;
            (own, rest) =
                rest.split_at(rest.partition_point(|entry| (entry.to as usize) < first + TILE));
            let mut tile = Tile {
                depth: 0,
                triangle: [0.0; _],
            };
            let top = layers.len();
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
                    layers.push(Layer {
                        rates: [0.0; TILE],
                        sources: [offset(first); TILE],
                    });
                    tile.depth += 1;
                }
                let layer = &mut layers[top + depths[column]];
                layer.rates[column] = entry.weight;
                layer.sources[column] = offset(from);
                depths[column] += 1;
            }
            tiles.push(tile);
        }
        Self { tiles, layers }
    }

    /// The moves that it was made of.
    pub fn entries(&self) -> Vec<Entry> {
        let (mut entries, mut layers) = (Vec::new(), self.layers.iter());
        for (first, tile) in (0..).step_by(TILE).zip(&self.tiles) {
            let mut add = |from, to, weight| entries.push(Entry { from, to, weight });
            for layer in layers.by_ref().take(tile.depth) {
                for ((to, source), rate) in (first..).zip(layer.sources).zip(layer.rates) {
                    add(source / LANES as u32, to, rate);
                }
            }
            let pairs = (0..TILE as u32).flat_map(|to| (0..to).map(move |from| (from, to)));
            for ((from, to), rate) in pairs.zip(tile.triangle) {
                add(first + from, first + to, rate);
            }
        }
        entries.retain(|entry| entry.weight != 0.0);
        entries
    }

    /// The rates times `scale`, in single precision.
    pub fn narrowed(&self, scale: f64) -> Tiles<f32> {
        let narrow = |rate: f64| f32::of(scale * rate);
        let tiles = self.tiles.iter().map(|tile| Tile {
            depth: tile.depth,
            triangle: tile.triangle.map(narrow),
        });
        let layers = self.layers.iter().map(|layer| Layer {
            rates: layer.rates.map(narrow),
            sources: layer.sources,
        });
        Tiles {
            tiles: tiles.collect(),
            layers: layers.collect(),
        }
    }
}
