//! Where each state lies in a vector.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use super::grouping::OUTSIDE;
use super::row_split::split_rows;
use super::spread::Spread;
use crate::blocks::{Blocks, Membership};
use crate::descriptor::Descriptor;
use crate::extent::Extent;
use crate::factor::Factor;
use crate::function::{Function, Product};
use crate::geometry::LANES;
use crate::index::{BandIndex, ColumnIndex, IndexVec, RowIndex, TaskIndex};
use crate::state_map::StateMap;
use crate::vectorised;
use crate::weights::{Weights, consolidate};

/// One of the two halves of the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Half {
    /// The first part.
    Rows,
    /// The second part.
    Columns,
}

impl Half {
    pub(crate) fn other(self) -> Self {
        if self == Self::Rows {
            Self::Columns
        } else {
            Self::Rows
        }
    }
}

/// Rows that have the same columns: a dense matrix, stored row after row.
#[derive(Clone)]
pub(crate) struct Band {
    pub rows: Vec<u32>,
    /// How many of them this rank holds. They come first, and only they have indices.
    pub held: usize,
    pub columns: Vec<u32>,
    /// The index of its first state.
    pub first: usize,
    /// How many rows the vector has before it.
    pub first_row: usize,
    /// The column at which each of its macro states begins, in the order of their numbers.
    macro_starts: Vec<(u32, ColumnIndex)>,
}

impl Band {
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn holds(&self, row: RowIndex) -> bool {
        usize::from(row) < self.held
    }

    /// The index of the first state of a row.
    #[inline]
    pub fn start_of(&self, row: RowIndex) -> usize {
        self.first + usize::from(row) * self.width()
    }

    /// The indices of some consecutive rows.
    pub fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.first + rows.start * self.width()..self.first + rows.end * self.width()
    }

    pub fn states_of(&self, half: Half) -> &[u32] {
        match half {
            Half::Rows => &self.rows,
            Half::Columns => &self.columns,
        }
    }
}

/// Consecutive rows of one band: what a thread takes at a time. They depend on the chain alone, so
/// that the number of threads never changes a digit.
#[derive(Clone, Debug)]
pub(crate) struct PanelTask {
    pub band: BandIndex,
    pub rows: Range<usize>,
}

impl PanelTask {
    pub fn each_row(&self) -> impl Iterator<Item = RowIndex> + use<> {
        self.rows.clone().map(RowIndex::from)
    }
}

/// A numbering of a set of states that has two parts, without gaps.
pub struct Layout {
    pub(crate) bands: IndexVec<BandIndex, Band>,
    pub(crate) tasks: IndexVec<TaskIndex, PanelTask>,
    /// For each state of the first part, its band and its row in it.
    row_positions: StateMap<(BandIndex, RowIndex)>,
    /// For each state of the second part, its macro state and its position in it.
    column_memberships: StateMap<Membership>,
    states: usize,
    pub(super) spread: Spread,
}

impl Layout {
    /// Fewer states than this are not worth handing to another thread.
    const LEAST_TASK: usize = 16_384;
    /// Enough to keep all threads busy. More would only lengthen the schedule.
    const MOST_TASKS: usize = 96;

    /// Lays out `blocks`, which must have two parts. Rows on which `descriptor` moves the columns
    /// alike go together.
    pub fn new(mut blocks: Blocks, descriptor: &Descriptor) -> Self {
        assert_eq!(blocks.macro_states.len(), 2, "a layout has two parts");
        let bands = lay_bands(&blocks, descriptor);
        let columns = blocks.macro_states.swap_remove(1).memberships;
        let rows = blocks.macro_states[0].memberships.states();
        Self::of_bands(bands, rows, columns, Spread::default())
    }

    /// Every pair of states of two parts with so many `rows` and `columns`, row after row.
    pub fn full(rows: usize, columns: usize) -> Self {
        let member = |position| Membership {
            macro_state: 0,
            position,
        };
        let memberships = (0..columns as u32).map(|state| (state, member(state)));
        let band = Band {
            rows: (0..rows as u32).collect(),
            held: rows,
            columns: (0..columns as u32).collect(),
            first: 0,
            first_row: 0,
            macro_starts: vec![(0, ColumnIndex(0))],
        };
        let memberships = StateMap::new(columns, memberships.collect());
        Self::of_bands(vec![band].into(), rows, memberships, Spread::default())
    }

    /// The same bands, of which this rank holds the rows that `spread` gives it.
    pub(super) fn with_spread(&self, spread: Spread) -> Self {
        let is_held = |row: &u32| spread.owner(*row) == spread.ranks.rank();
        let bands = self.bands.iter().zip(self.blocks());
        let bands = bands.map(|(band, (rows, _))| {
            let (held, others): (Vec<_>, Vec<_>) = rows.into_iter().partition(is_held);
            Band {
                rows: [interleave(&held), others].concat(),
                held: held.len(),
                ..band.clone()
            }
        });
        let (rows, columns) = (self.size(Half::Rows), self.column_memberships.clone());
        Self::of_bands(bands.collect(), rows, columns, spread)
    }

    /// Numbers the states that are held. The first part has `rows` states.
    fn of_bands(
        mut bands: IndexVec<BandIndex, Band>,
        rows: usize,
        column_memberships: StateMap<Membership>,
        spread: Spread,
    ) -> Self {
        let (mut states, mut held) = (0, 0);
        for band in bands.iter_mut() {
            (band.first, band.first_row) = (states, held);
            states += band.held * band.width();
            held += band.held;
        }
        let mut row_positions = Vec::new();
        for (index, band) in bands.enumerated() {
            for (row, &state) in band.rows.iter().enumerate() {
                row_positions.push((state, (index, row.into())));
            }
        }
        let task_size = (states / Self::MOST_TASKS).max(Self::LEAST_TASK);
        Self {
            tasks: cut_tasks(&bands, task_size),
            bands,
            row_positions: StateMap::new(rows, row_positions),
            column_memberships,
            states,
            spread,
        }
    }

    /// How many states this rank holds: the length of a vector.
    pub fn states(&self) -> usize {
        self.states
    }

    /// How many rows a vector has.
    pub(crate) fn rows(&self) -> usize {
        self.bands.iter().map(|band| band.held).sum()
    }

    /// How many states one half has, counting those that this set does not use.
    pub(crate) fn size(&self, half: Half) -> usize {
        match half {
            Half::Rows => self.row_positions.states(),
            Half::Columns => self.column_memberships.states(),
        }
    }

    /// The band of a state of the first part, and its row there.
    pub(crate) fn row_of(&self, state: u32) -> Option<(BandIndex, RowIndex)> {
        self.row_positions.get(state)
    }

    /// The states of the first part that it uses, in order, if they are few beside the others.
    pub(crate) fn few_rows(&self) -> Option<impl Iterator<Item = u32>> {
        self.row_positions.listed()
    }

    /// The column that a state of the second part has in a band.
    pub(crate) fn column_in(&self, band: BandIndex, state: u32) -> Option<ColumnIndex> {
        let member = self.column_memberships.get(state)?;
        let starts = &self.bands[band].macro_starts;
        let at = starts
            .binary_search_by_key(&member.macro_state, |start| start.0)
            .ok()?;
        let (_, ColumnIndex(first)) = starts[at];
        Some(ColumnIndex(first + member.position))
    }

    /// The index of the state that is made of one state of each part, if this rank holds it.
    pub fn index(&self, [first, second]: [u32; 2]) -> Option<usize> {
        let (band, row) = self.row_of(first)?;
        let column = self.column_in(band, second)?;
        let band = &self.bands[band];
        (band.holds(row)).then(|| band.start_of(row) + usize::from(column))
    }

    /// The source, target and rate of every move of `descriptor`, unless there may be more than
    /// `most`. A target may be [`OUTSIDE`]. One rank must hold all states.
    pub fn few_moves(&self, descriptor: &Descriptor, most: usize) -> Option<Vec<(u32, u32, f64)>> {
        let count = |term: &Vec<Factor>| {
            let sizes = term.iter().zip(&descriptor.sizes);
            sizes
                .map(|(factor, &states)| factor.entries(states).size_hint().0)
                .product::<usize>()
        };
        if descriptor.terms.iter().map(count).sum::<usize>() > most
            || self.states >= OUTSIDE as usize
        {
            return None;
        }
        let mut moves = Vec::new();
        for term in &descriptor.terms {
            for row in term[0].entries(descriptor.sizes[0]) {
                moves.extend(term[1].entries(descriptor.sizes[1]).filter_map(|column| {
                    let from = self.index([row.from, column.from])? as u32;
                    let to = self
                        .index([row.to, column.to])
                        .map_or(OUTSIDE, |it| it as u32);
                    Some((from, to, row.weight * column.weight))
                }));
            }
        }
        Some(moves)
    }

    /// The state of each part, for every index in turn.
    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        let rows = self.bands.iter().flat_map(|band| {
            let held = band.rows[..band.held].iter();
            held.map(move |&row| (row, &band.columns))
        });
        rows.flat_map(|(row, columns)| columns.iter().map(move |&column| [row, column]))
    }

    /// Whether threads would cost more than they save.
    pub(crate) fn is_small(&self) -> bool {
        !Self::is_worth_threads(self.states)
    }

    pub(super) fn is_worth_threads(states: usize) -> bool {
        states >= 2 * Self::LEAST_TASK
    }

    /// Does `work` on each task and its own rows of `x`, on all threads, and returns the results in
    /// order.
    pub(crate) fn each_task<X: Send, T: Send>(
        &self,
        x: &mut [X],
        work: impl Fn(TaskIndex, &mut [X]) -> T + Sync,
    ) -> Vec<T> {
        self.each_task_on(!self.is_small(), x, work)
    }

    pub(super) fn each_task_on<X: Send, T: Send>(
        &self,
        threads: bool,
        x: &mut [X],
        work: impl Fn(TaskIndex, &mut [X]) -> T + Sync,
    ) -> Vec<T> {
        assert_eq!(x.len(), self.states);
        let mut rest = x;
        let shares = self.tasks.indices().map(|task| {
            rest.split_off_mut(..self.span(task).len())
                .expect("the tasks cover the vector")
        });
        if !threads {
            return shares
                .enumerate()
                .map(|(task, share)| work(task.into(), share))
                .collect();
        }
        let shares: Vec<_> = shares.collect();
        shares
            .into_par_iter()
            .with_max_len(1)
            .enumerate()
            .map(|(task, share)| work(task.into(), share))
            .collect()
    }

    /// Like [`Self::each_task`], for work on some of the tasks that only reads.
    pub(crate) fn read_tasks<X: Sync, T: Send>(
        &self,
        tasks: Range<usize>,
        x: &[X],
        work: impl Fn(TaskIndex, &[X]) -> T + Sync,
    ) -> Vec<T> {
        let on_task = |task: usize| work(task.into(), &x[self.span(task.into())]);
        if self.is_small() {
            tasks.map(on_task).collect()
        } else {
            tasks.into_par_iter().with_max_len(1).map(on_task).collect()
        }
    }

    /// The indices of a task's states.
    pub(crate) fn span(&self, task: TaskIndex) -> Range<usize> {
        let PanelTask { band, rows } = &self.tasks[task];
        self.bands[*band].span(rows.clone())
    }

    /// The numbers of a task's rows, among those of the vector.
    pub(crate) fn row_numbers(&self, task: TaskIndex) -> Range<usize> {
        let PanelTask { band, rows } = &self.tasks[task];
        let first = self.bands[*band].first_row;
        first + rows.start..first + rows.end
    }

    /// The length of a task's rows.
    pub(crate) fn width(&self, task: TaskIndex) -> usize {
        self.bands[self.tasks[task].band].width()
    }

    /// The extent of each row of `x`, in order.
    pub(crate) fn extents(&self, x: &[f64]) -> Vec<Extent> {
        let of_task = |task: TaskIndex, rows: &[f64]| {
            let mut extents = Vec::new();
            vectorised!(for row in rows.chunks(self.width(task)) {
                extents.push(Extent::of(row, 0.0));
            });
            extents
        };
        self.read_tasks(0..self.tasks.len(), x, of_task).concat()
    }

    /// The rows in which `product` is not zero, band by band, each with its weight times the scale.
    pub(crate) fn rows_of(&self, product: &Product) -> BTreeMap<BandIndex, Vec<(u32, f64)>> {
        let mut bands: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut add = |(state, weight): (u32, f64)| {
            if let Some((band, RowIndex(row))) = self.row_of(state).filter(|_| weight != 0.0) {
                let own: &mut Vec<_> = bands.entry(band).or_default();
                own.push((row, product.scale * weight));
            }
        };
        let is_listed = product.weights[0]
            .as_ref()
            .and_then(Weights::listed)
            .is_some();
        match self.few_rows().filter(|_| !is_listed) {
            Some(rows) => rows.for_each(|state| add((state, product.weight(0, state)))),
            None => product.non_zeros(0, self.size(Half::Rows)).for_each(add),
        }
        bands
            .values_mut()
            .for_each(|rows| rows.sort_by_key(|row| row.0));
        bands
    }

    /// The columns of `band` in which `product` is not zero, each with its weight.
    pub(crate) fn columns_of(&self, product: &Product, band: BandIndex) -> Vec<(u32, f64)> {
        let columns = &self.bands[band].columns;
        let listed = product.weights[1].as_ref().and_then(Weights::listed);
        if let Some(listed) = listed.filter(|it| it.len() < columns.len()) {
            let placed = |&(state, weight)| Some((self.column_in(band, state)?.0, weight));
            return consolidate(listed.iter().filter_map(placed).collect());
        }
        let weights = (0..).zip(columns);
        weights
            .map(|(column, &state)| (column, product.weight(1, state)))
            .filter(|(_, weight)| *weight != 0.0)
            .collect()
    }

    /// Overwrites `values` with the value of `function` in each state.
    pub fn tabulate(&self, function: &Function, values: &mut [f64]) {
        let mut products = self.bands.map(|_| Vec::new());
        for product in &function.products {
            for (band, rows) in self.rows_of(product) {
                products[band].push((product, rows));
            }
        }
        self.each_task(values, |task, share| {
            let PanelTask { band, rows: own } = &self.tasks[task];
            let columns = &self.bands[*band].columns;
            share.fill(0.0);
            for (product, rows) in &products[*band] {
                let rows = within(rows, own);
                if rows.is_empty() {
                    continue;
                }
                let profile: Vec<_> = columns
                    .iter()
                    .map(|&state| product.weight(1, state))
                    .collect();
                for &(row, scale) in rows {
                    let sums = &mut share[(row as usize - own.start) * columns.len()..];
                    for (sum, weight) in sums.iter_mut().zip(&profile) {
                        *sum += scale * weight;
                    }
                }
            }
        });
    }
}

/// Those of the sorted `entries` that are for one of `rows`.
pub(super) fn within<'a>(entries: &'a [(u32, f64)], rows: &Range<usize>) -> &'a [(u32, f64)] {
    let before = |row: usize| entries.partition_point(|entry| (entry.0 as usize) < row);
    &entries[before(rows.start)..before(rows.end)]
}

/// One band for each macro state of the first part, or several where [`split_rows`] divides it.
fn lay_bands(blocks: &Blocks, descriptor: &Descriptor) -> IndexVec<BandIndex, Band> {
    let pieces = split_rows(&blocks.macro_states[0], descriptor);
    let mut bands = IndexVec::default();
    for (number, pieces) in (0..).zip(pieces) {
        let mut columns = Vec::new();
        let mut macro_starts = Vec::new();
        for (tuple, _) in blocks.tuples.range(vec![number]..vec![number + 1]) {
            macro_starts.push((tuple[1], columns.len().into()));
            columns.extend_from_slice(&blocks.macro_states[1].members[tuple[1] as usize]);
        }
        for rows in pieces {
            bands.push(Band {
                rows: interleave(&rows),
                held: rows.len(),
                columns: columns.clone(),
                first: 0,
                first_row: 0,
                macro_starts: macro_starts.clone(),
            });
        }
    }
    bands
}

/// Cuts each band into runs of whole panels with about `size` states.
fn cut_tasks(bands: &IndexVec<BandIndex, Band>, size: usize) -> IndexVec<TaskIndex, PanelTask> {
    let mut tasks = IndexVec::default();
    for (index, band) in bands.enumerated() {
        let height = size.div_ceil(band.width()).next_multiple_of(LANES);
        for start in (0..band.held).step_by(height) {
            tasks.push(PanelTask {
                band: index,
                rows: start..band.held.min(start + height),
            });
        }
    }
    tasks
}

/// Deals the rows into panels so that the lanes of a panel are far apart in the order. Lanes are
/// updated at once, so neighbours in one panel would only see each other's old values.
fn interleave(rows: &[u32]) -> Vec<u32> {
    // A sweep carries probability this many rows along the order. More save no further sweep, and
    // take neighbours out of the cache.
    const PANELS: usize = 16;
    let deal = |rows: &[u32]| {
        let panels = rows.len().div_ceil(LANES);
        (0..panels)
            .flat_map(|panel| rows[panel..].iter().step_by(panels).copied())
            .collect::<Vec<_>>()
    };
    rows.chunks(PANELS * LANES).flat_map(deal).collect()
}
