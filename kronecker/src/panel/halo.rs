//! The rows of other ranks that a pass reads. They are copied before each pass, so a sweep sees
//! their old values.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, Range};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};

use super::layout::Layout;
use super::links::Link;
use crate::factor::Factor;
use crate::index::{BandIndex, RowIndex};
use crate::pass::Direction;
use crate::vector::Vector;

/// Its rows are numbered on from the last state of the vector.
pub(crate) struct Halo {
    /// The index of the first state of each row, by its band and its state.
    starts: BTreeMap<(BandIndex, u32), usize>,
    /// For each rank, the parts of the vector that it reads.
    sent: Vec<Vec<Range<usize>>>,
    /// For each rank, where its rows lie in `values`.
    received: Vec<Range<usize>>,
    values: Mutex<Vector>,
}

impl Halo {
    /// The values in one message: few enough to stay in the cache between packing and sending.
    const MESSAGE: usize = 1 << 15;

    pub fn new(layout: &Layout, links: &[Link], direction: Direction) -> Self {
        let (sent, wanted) = crossing_rows(layout, links, direction);
        let span = |(band, state): (BandIndex, u32)| {
            let (_, row) = layout.row_of(state).expect("a link joins rows of bands");
            layout.bands[band].span(row.into()..usize::from(row) + 1)
        };
        let (mut starts, mut received, mut end) = (BTreeMap::new(), Vec::new(), 0);
        for rows in wanted {
            let start = end;
            for row in rows {
                starts.insert(row, layout.states() + end);
                end += span(row).len();
            }
            received.push(start..end);
        }
        let spans = |rows: Rows| rows.into_iter().map(span).collect();
        Self {
            starts,
            sent: sent.into_iter().map(spans).collect(),
            received,
            values: Mutex::new(Vector::zeros(end)),
        }
    }

    /// The index of the first state of a row that is read, whichever rank holds it.
    pub fn start_of(&self, layout: &Layout, index: BandIndex, row: RowIndex) -> usize {
        let band = &layout.bands[index];
        match band.holds(row) {
            true => band.start_of(row),
            false => self.starts[&(index, band.rows[usize::from(row)])],
        }
    }

    /// The indices of each row, in order.
    pub fn spans(&self, layout: &Layout) -> Vec<Range<usize>> {
        let rows = self.starts.iter();
        let mut spans: Vec<_> = rows
            .map(|(&(band, _), &start)| start..start + layout.bands[band].width())
            .collect();
        spans.sort_unstable_by_key(|span| span.start);
        spans
    }

    /// Its values under `x`. All ranks must ask at once.
    pub fn fetch(&self, layout: &Layout, x: &[f64]) -> Fetched<'_> {
        let ranks = layout.ranks();
        // Without a lock, several threads can use one operator.
        if !ranks.are_several() {
            return Fetched(None);
        }
        let mut values = self.values.lock().unwrap_or_else(PoisonError::into_inner);
        let (own, count) = (ranks.rank(), ranks.count());
        let mut message = Vec::new();
        // In each round every rank sends to one and hears from one, so none can wait in a circle.
        for distance in 1..count {
            let (to, from) = ((own + distance) % count, (own + count - distance) % count);
            let mut rows = self.sent[to].iter().map(|span| &x[span.clone()]);
            let mut rest = &[][..];
            let mut rooms = values[self.received[from].clone()].chunks_mut(Self::MESSAGE);
            loop {
                message.clear();
                while message.len() < Self::MESSAGE
                    && let Some(row) = Some(rest)
                        .filter(|it| !it.is_empty())
                        .or_else(|| rows.next())
                {
                    let piece;
                    (piece, rest) = row.split_at(row.len().min(Self::MESSAGE - message.len()));
                    message.extend_from_slice(piece);
                }
                let room = rooms.next().unwrap_or_default();
                if message.is_empty() && room.is_empty() {
                    break;
                }
                let receive = (from, cast_slice_mut(room));
                ranks.exchange(Some((to, cast_slice(&message))), Some(receive));
            }
        }
        Fetched(Some(values))
    }
}

pub(crate) struct Fetched<'a>(Option<MutexGuard<'a, Vector>>);

impl Deref for Fetched<'_> {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_ref().map_or(&[], |values| values)
    }
}

/// By band and state, an order that all ranks agree on.
type Rows = BTreeSet<(BandIndex, u32)>;

/// For each rank, the rows that it reads of this one, and those that this one reads of it.
fn crossing_rows(layout: &Layout, links: &[Link], direction: Direction) -> (Vec<Rows>, Vec<Rows>) {
    let ranks = layout.ranks();
    let [mut sent, mut wanted] = [(); 2].map(|()| vec![Rows::new(); ranks.count()]);
    for link in links.iter().filter(|_| ranks.are_several()) {
        let (Some(to), Factor::Entries(entries)) = (link.to, &link.rows) else {
            continue;
        };
        for entry in entries {
            let [source, target] = [(link.from, entry.from), (to, entry.to)]
                .map(|(band, row)| (band, layout.bands[band].rows[row as usize]));
            let (read, reader) = match direction {
                Direction::Forward => (source, target),
                Direction::Backward => (target, source),
            };
            match [read, reader].map(|(_, state)| layout.spread.owner(state)) {
                [from, to] if from == to => false,
                [from, to] if from == ranks.rank() => sent[to].insert(read),
                [from, to] if to == ranks.rank() => wanted[from].insert(read),
                _ => false,
            };
        }
    }
    (sent, wanted)
}
