//! A layout whose rows are dealt to several ranks, and its vectors in an order that does not depend
//! on that.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::bisection::RowGraph;
use super::layout::{Half, Layout};
use crate::descriptor::Descriptor;
use crate::ranks::Ranks;

/// Who holds which rows.
#[derive(Default)]
pub(super) struct Spread {
    pub ranks: Ranks,
    /// For each state of the first part. Empty for one rank.
    owners: Vec<u32>,
    /// The states of all ranks, unless there is only one.
    all_states: Option<usize>,
    /// The most states that a rank holds, and the most that one reads of the others.
    heaviest: Option<[usize; 2]>,
}

impl Spread {
    pub fn owner(&self, row: u32) -> usize {
        self.owners.get(row as usize).map_or(0, |&it| it as usize)
    }
}

/// A row, as the order that all ranks agree on lists it.
struct Placed {
    owner: usize,
    /// Its indices, which mean something only to its owner.
    span: Range<usize>,
}

impl Layout {
    /// The states that pass between the ranks at a time, when a whole vector does.
    const BATCH: usize = 1 << 19;

    /// This rank's share of the same states. A vector then holds the share alone, and products and
    /// sums are calls that all `ranks` must make.
    ///
    /// `coordinates` has equally many numbers for one state of the first part after another, such
    /// as the tokens in its places.
    pub fn spread(&self, descriptor: &Descriptor, coordinates: &[f64], ranks: &Ranks) -> Self {
        let graph = RowGraph::new(self, descriptor);
        let owners = graph.owners(coordinates, ranks.count());
        let loads = graph.loads(&owners, ranks.count()).into_iter();
        self.with_spread(Spread {
            ranks: ranks.clone(),
            all_states: Some(self.all_states()),
            heaviest: loads.reduce(|a, b| [a[0].max(b[0]), a[1].max(b[1])]),
            owners,
        })
    }

    /// Those that share it.
    pub fn ranks(&self) -> &Ranks {
        &self.spread.ranks
    }

    /// How many states all ranks hold together.
    pub fn all_states(&self) -> usize {
        self.spread.all_states.unwrap_or(self.states())
    }

    /// The most states that a rank holds, and the most that one reads of the others in a forward
    /// product.
    pub fn heaviest_share(&self) -> [usize; 2] {
        self.spread.heaviest.unwrap_or([self.states(), 0])
    }

    /// The states of the first part and of the second in each block of the order of
    /// [`Self::collect`]. A block goes row after row.
    pub fn blocks(&self) -> impl Iterator<Item = (Vec<u32>, &[u32])> {
        self.bands.iter().map(|band| {
            let mut rows = band.rows.clone();
            rows.sort_unstable();
            (rows, &band.columns[..])
        })
    }

    /// Numbers that tell where each rank has each row in its vector. All ranks must ask at once.
    pub fn arrangement(&self) -> Vec<f64> {
        let mut starts = vec![0.0; self.size(Half::Rows)];
        for band in self.bands.iter() {
            for (row, &state) in band.rows[..band.held].iter().enumerate() {
                let start = band.start_of(row.into());
                starts[state as usize] =
                    (start * self.ranks().count() + self.ranks().rank()) as f64;
            }
        }
        self.ranks().add_up(&mut starts);
        starts
    }

    /// Gives the first rank's `write` the whole vector of which each rank has `x`, piece by piece.
    pub fn collect(&self, x: &[f64], mut write: impl FnMut(&[f64])) {
        let ranks = self.ranks();
        for batch in self.batches() {
            if ranks.rank() > 0 {
                let own = batch.iter().filter(|row| row.owner == ranks.rank());
                let own = Vec::from_iter(own.map(|row| &x[row.span.clone()]));
                ranks.send(0, cast_slice(&own.concat()));
                continue;
            }
            let mut parts = self.parts(batch.iter().filter(|row| row.owner > 0));
            for (rank, part) in parts.iter_mut().enumerate() {
                ranks.receive(rank, cast_slice_mut(part));
            }
            let mut rests: Vec<_> = parts.iter().map(Vec::as_slice).collect();
            for Placed { owner, span } in batch {
                write(match owner {
                    0 => &x[span],
                    _ => rests[owner].split_off(..span.len()).expect("it was sent"),
                });
            }
        }
    }

    /// The reverse of [`Self::collect`]: the first rank's `read` fills one piece after another.
    pub fn deal(&self, x: &mut [f64], mut read: impl FnMut(&mut [f64])) {
        let ranks = self.ranks();
        for batch in self.batches() {
            let mut parts = self.parts(batch.iter());
            if ranks.rank() > 0 {
                ranks.receive(0, cast_slice_mut(&mut parts[ranks.rank()]));
            } else {
                let mut whole = vec![0.0; parts.iter().map(Vec::len).sum()];
                read(&mut whole);
                parts.iter_mut().for_each(Vec::clear);
                let mut rest = &whole[..];
                for row in &batch {
                    parts[row.owner].extend(rest.split_off(..row.span.len()).expect("read"));
                }
                for (rank, part) in parts.iter().enumerate().skip(1) {
                    ranks.send(rank, cast_slice(part));
                }
            }
            let mut rest = &parts[ranks.rank()][..];
            for row in batch.into_iter().filter(|row| row.owner == ranks.rank()) {
                let values = rest.split_off(..row.span.len()).expect("received");
                x[row.span].copy_from_slice(values);
            }
        }
    }

    /// Room for each rank's part of `rows`, as far as this rank meets it.
    fn parts<'a>(&self, rows: impl Iterator<Item = &'a Placed>) -> Vec<Vec<f64>> {
        let own = self.ranks().rank();
        let mut lengths = vec![0; self.ranks().count()];
        for row in rows.filter(|row| own == 0 || row.owner == own) {
            lengths[row.owner] += row.span.len();
        }
        lengths.into_iter().map(|len| vec![0.0; len]).collect()
    }

    fn batches(&self) -> impl Iterator<Item = Vec<Placed>> {
        let place = |state| {
            let (band, row) = self.row_of(state).expect("it is a row of a band");
            let row = usize::from(row);
            Placed {
                owner: self.spread.owner(state),
                span: self.bands[band].span(row..row + 1),
            }
        };
        let mut rows = self.blocks().flat_map(|(rows, _)| rows).map(place);
        std::iter::from_fn(move || {
            let (mut batch, mut states) = (Vec::new(), 0);
            while states < Self::BATCH
                && let Some(row) = rows.next()
            {
                states += row.span.len();
                batch.push(row);
            }
            (!batch.is_empty()).then_some(batch)
        })
    }
}
