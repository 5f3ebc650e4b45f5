//! The rows of other ranks that a pass reads. They are copied before each pass, so a sweep sees
//! their old values.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};

use super::layout::Layout;
use super::links::Link;
use crate::factor::Factor;
use crate::index::{BandIndex, RowIndex};
use crate::pass::Direction;
use crate::real::Real;
use crate::vector::Vector;

/// A row by its band and its state: an order that all ranks agree on.
type Row = (BandIndex, u32);

/// Its rows are numbered on from the last state of the vector.
pub(crate) struct Halo {
    /// The index of the first state of each row.
    starts: BTreeMap<Row, usize>,
    /// For each rank, the parts of the vector that make each message to it.
    sent: Vec<Vec<Vec<Range<usize>>>>,
    /// For each rank, where its rows begin in `values`, and the length of each of its messages.
    received: Vec<(usize, Vec<usize>)>,
    values: Mutex<Vector>,
}

impl Halo {
    /// A row of this many states is a message of its own, and is sent from where it lies. Narrower
    /// ones cost less to pack.
    const WIDE: usize = 1024;
    /// The messages that are on their way at once. With thousands, MPI is busy with its own lists.
    const IN_FLIGHT: usize = 32;

    pub fn new(layout: &Layout, links: &[Link], direction: Direction) -> Self {
        let [sent, wanted] = crossing_rows(layout, links, direction);
        let span = |(band, state): Row| {
            let (_, row) = layout.row_of(state).expect("a link joins rows of bands");
            layout.bands[band].span(row.into()..usize::from(row) + 1)
        };
        let (mut starts, mut received, mut end) = (BTreeMap::new(), Vec::new(), 0);
        for rows in wanted {
            let start = end;
            let mut place = |row: Row| {
                starts.insert(row, layout.states() + end);
                end += span(row).len();
                span(row).len()
            };
            let messages = Self::messages(layout, rows);
            let lengths = messages.map(|rows| rows.into_iter().map(&mut place).sum());
            received.push((start, lengths.collect()));
        }
        let spans = |rows: Vec<Row>| rows.into_iter().map(span).collect();
        let to_one = |rows| Self::messages(layout, rows).map(spans).collect();
        Self {
            starts,
            sent: sent.into_iter().map(to_one).collect(),
            received,
            values: Mutex::new(Vector::zeros(end)),
        }
    }

    /// Their sender and their receiver cut `rows` alike.
    fn messages(layout: &Layout, rows: BTreeSet<Row>) -> impl Iterator<Item = Vec<Row>> {
        let is_wide = |(band, _): &Row| layout.bands[*band].width() >= Self::WIDE;
        let (wide, narrow): (Vec<_>, Vec<_>) = rows.into_iter().partition(is_wide);
        wide.into_iter().map(|row| vec![row]).chain([narrow])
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
    pub fn fetch<T: Real>(&self, layout: &Layout, x: &[T]) -> Fetched<'_, T> {
        // Without a lock, several threads can use one operator.
        if !layout.ranks().are_several() {
            return Fetched(None, PhantomData);
        }
        let mut values = self.values.lock().unwrap_or_else(PoisonError::into_inner);
        let (own, count) = (layout.ranks().rank(), layout.ranks().count());
        // In each round every rank sends to one and hears from one, so none can wait in a circle.
        for distance in 1..count {
            let (to, from) = ((own + distance) % count, (own + count - distance) % count);
            let (start, lengths) = &self.received[from];
            let mut rest = &mut cast_slice_mut::<f64, T>(&mut values)[*start..];
            let mut sent = self.sent[to].chunks(Self::IN_FLIGHT);
            let mut lengths = lengths.chunks(Self::IN_FLIGHT);
            for _ in 0..sent.len().max(lengths.len()) {
                let messages = sent.next().unwrap_or_default().iter();
                let messages = Vec::from_iter(messages.map(|spans| pack(x, spans)));
                let sends = messages.iter().map(|values| (to, cast_slice(values)));
                let receives = lengths.next().unwrap_or_default().iter().map(|&length| {
                    let room = rest.split_off_mut(..length).expect("they make up the halo");
                    (from, cast_slice_mut(room))
                });
                layout.ranks().exchange(sends, receives);
            }
        }
        Fetched(Some(values), PhantomData)
    }
}

fn pack<'a, T: Real>(x: &'a [T], spans: &[Range<usize>]) -> Cow<'a, [T]> {
    match spans {
        [only] => Cow::Borrowed(&x[only.clone()]),
        _ => Cow::Owned(Vec::from_iter(spans.iter().map(|span| &x[span.clone()])).concat()),
    }
}

pub(crate) struct Fetched<'a, T>(Option<MutexGuard<'a, Vector>>, PhantomData<T>);

impl<T: Real> Deref for Fetched<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.0.as_ref().map_or(&[], |values| cast_slice(values))
    }
}

/// For each rank, the rows that it reads of this one; and those that this one reads of it.
fn crossing_rows(layout: &Layout, links: &[Link], direction: Direction) -> [Vec<BTreeSet<Row>>; 2] {
    let ranks = layout.ranks();
    let [mut sent, mut wanted] = [(); 2].map(|()| vec![BTreeSet::new(); ranks.count()]);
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
    [sent, wanted]
}
