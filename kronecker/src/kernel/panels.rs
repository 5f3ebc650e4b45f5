//! The panel kernel. Eight rows are transposed, so that each rate within a row is one broadcast and
//! one multiply-add on a column of the panel, with no gather. Each output is written once.
//! Panels of 16 rows would take up to a seventh more sweeps, and prefetching the next gains nothing.

use std::array::from_fn;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::OnceLock;

use super::dispatch::{Kernel, Precision};
use super::inflow::{add_scaled, gather_row};
use super::lanes::{Chunk, Lanes, Quad, VectorLoop, each};
use super::rule::TileRule;
use super::shared::SharedVector;
use crate::extent::Extent;
use crate::geometry::{LANES, STRIP, TILE};
use crate::index::{BandIndex, TaskIndex};
use crate::panel::{Band, BandPlan, ExitRates, Layer, PassPlan, Tiles};
use crate::pass::{Change, Coefficients, Relaxation, RightHandSide};
use crate::real::Real;

/// Those rates of a band that the kernel reads in its own precision.
#[derive(Clone, Copy)]
pub(crate) struct BandRates<'a, T> {
    pub tiles: &'a Tiles<T>,
    pub exit: &'a ExitRates<T>,
    /// They are this many times those of the band's plan.
    pub scale: f64,
    /// What the right-hand side is multiplied by.
    pub source: f64,
}

/// Some consecutive rows of a band, starting at a whole panel.
///
/// The fields are private because the kernels trust that `plan` was made for `band`.
pub(crate) struct Panels<'a, T = f64> {
    band: &'a Band,
    plan: &'a BandPlan,
    rates: BandRates<'a, T>,
    rows: Range<usize>,
    /// For each row, the columns outside which both its result and the old output are zero. With
    /// none, nothing is known.
    extents: &'a [Extent],
    rhs: RightHandSide<'a>,
    /// The output's old values, times this, are a further right-hand side.
    pub carry: f64,
}

impl<'a, T: Real> Panels<'a, T> {
    pub fn of_task(
        plan: &'a PassPlan,
        rates: impl Fn(BandIndex) -> BandRates<'a, T>,
        task: TaskIndex,
        rhs: RightHandSide<'a>,
    ) -> Self {
        let task = &plan.layout().tasks[task];
        let (band, rates) = (&plan.layout().bands[task.band], rates(task.band));
        assert_eq!(rates.tiles.tiles().len(), band.width().div_ceil(TILE));
        Self {
            band,
            plan: plan.of_band(task.band),
            rates,
            rows: task.rows.clone(),
            extents: &[],
            rhs,
            carry: 0.0,
        }
    }

    /// One of the panels, counted from the first.
    pub fn panel(&self, number: usize) -> Self {
        self.some_rows(self.rows.start + number * LANES, LANES)
    }

    /// Runs of whole panels that have about so many `states` each, and at least one panel.
    pub fn pieces(&self, states: usize) -> impl Iterator<Item = Self> {
        let rows = (states / self.band.width()).max(1).next_multiple_of(LANES);
        (self.rows().step_by(rows)).map(move |first| self.some_rows(first, rows))
    }

    fn some_rows(&self, first: usize, most: usize) -> Self {
        assert!(first < self.rows.end);
        Self {
            rows: first..self.rows.end.min(first + most),
            extents: &[],
            ..*self
        }
    }

    /// The indices of its states.
    pub fn span(&self) -> Range<usize> {
        self.band.span(self.rows())
    }

    /// Lets a product leave out what lies beyond the `extents` of the rows.
    pub fn within(self, extents: &'a [Extent]) -> Self {
        assert_eq!(extents.len(), self.rows.len());
        Self { extents, ..self }
    }

    pub(super) fn band(&self) -> &'a Band {
        self.band
    }

    pub(super) fn exit(&self) -> &'a ExitRates<T> {
        self.rates.exit
    }

    pub fn rows(&self) -> Range<usize> {
        self.rows.clone()
    }

    #[inline(always)]
    pub(super) fn extent(&self, row: usize) -> Extent {
        let known = self.extents.get(row - self.rows.start);
        known.map_or(Extent::new(0..self.band.width()), |&extent| extent)
    }

    /// As [`gather_row`], with the right-hand side, and with what is carried of the `old` output.
    #[inline(always)]
    pub(super) fn gather<V: Lanes<T>>(
        &self,
        row: usize,
        strip: &Range<usize>,
        x: SharedVector<T>,
        old: &[T],
        inflow: &mut [T],
    ) {
        let carried = (self.carry != 0.0).then_some((old, self.carry));
        let plan = (self.plan, self.rates.scale);
        gather_row::<T, V>(plan, row.into(), strip, x, carried, inflow);
        let (first, inflow) = (
            self.band.start_of(row.into()),
            &mut inflow[strip.start % STRIP..],
        );
        let span = first + strip.start..first + strip.end;
        match self.rhs {
            RightHandSide::Point(state, amount) if span.contains(&state) => {
                inflow[state - span.start] += T::of(self.rates.source * amount);
            }
            RightHandSide::Dense(amounts) => {
                add_scaled::<T, V, _>(inflow, self.rates.source, &amounts[span])
            }
            RightHandSide::Point(..) | RightHandSide::None => {}
        }
    }
}

impl Kernel {
    /// Overwrites `y`, which holds the rows of `panels` alone, with their product. `x` is the
    /// vector and its halo.
    pub(crate) fn multiply(
        self,
        panels: Panels,
        coefficients: Coefficients,
        x: [&[f64]; 2],
        y: &mut [f64],
    ) {
        match panels.plan.diagonals(panels.band.width()) {
            Some(diagonals) => self.multiply_rows(panels, diagonals, coefficients, x, y),
            None => self.out_of_place(panels, coefficients, x, y),
        }
    }

    /// Overwrites `y`, which holds the rows of `panels` alone, with their values after a sweep.
    pub(crate) fn relax(
        self,
        panels: Panels,
        relaxation: Relaxation,
        x: [&[f64]; 2],
        y: &mut [f64],
    ) {
        self.out_of_place(panels, relaxation, x, y);
    }

    /// Overwrites `y`, which holds the rows of `panels` alone, with their inflow. It reads the plan
    /// that a sweep does, and builds no other.
    pub(crate) fn inflow(self, panels: Panels, x: [&[f64]; 2], y: &mut [f64]) {
        self.out_of_place(panels, Coefficients::INFLOW, x, y);
    }

    fn out_of_place(
        self,
        panels: Panels,
        rule: impl TileRule,
        [x, halo]: [&[f64]; 2],
        y: &mut [f64],
    ) {
        assert_eq!(y.len(), panels.band.span(panels.rows.clone()).len());
        // SAFETY: `y` is as long as the rows, and is borrowed exclusively.
        unsafe { self.pass(panels, rule, SharedVector::new(x, halo), y.as_mut_ptr()) };
    }

    /// Sweeps `x` in place, in the order of the plan's schedule. Given the `least` entry that
    /// counts, it measures the change.
    pub(crate) fn sweep<'a, T: Precision>(
        self,
        plan: &'a PassPlan,
        rates: impl Fn(BandIndex) -> BandRates<'a, T> + Sync,
        relaxation: Relaxation,
        rhs: RightHandSide<'a>,
        x: &mut [T],
        least: Option<T>,
    ) -> Change {
        /// The old values of so many states stay in the cache.
        const PIECE: usize = 2048;
        let layout = plan.layout();
        assert_eq!(x.len(), layout.states());
        let halo = &plan.halo().fetch(layout, x)[..];
        // SAFETY: a task writes only its own rows, and the schedule never runs it beside a task
        // that reads them. Within a task, no slice that was read is still in use when a strip is
        // written.
        let shared = unsafe { SharedVector::while_written(x.as_mut_ptr(), x.len(), halo) };
        let sweep = |panels: Panels<T>| {
            let first = panels.span().start;
            let rows = shared.as_ptr().cast_mut().wrapping_add(first);
            // SAFETY: a task's rows lie in `x`, which is borrowed exclusively. The schedule is
            // that of this plan, so no other thread reads or writes them now.
            unsafe { self.pass(panels, relaxation, shared, rows) };
        };
        let changes = layout.tasks.map(|_| OnceLock::new());
        plan.schedule().run(!layout.is_small(), |task| {
            let panels = Panels::of_task(plan, &rates, task, rhs);
            let Some(least) = least else {
                return sweep(panels);
            };
            let mut old = Vec::new();
            let of_piece = |piece: Panels<T>| {
                let span = piece.span();
                shared.slice(span.clone()).clone_into(&mut old);
                sweep(piece);
                Change::of(&old, shared.slice(span), least)
            };
            let pieces = panels.pieces(PIECE).map(of_piece);
            changes[task].get_or_init(|| pieces.fold(Change::default(), Change::and));
        });
        let changes = changes.iter().filter_map(OnceLock::get).copied();
        changes.fold(Change::default(), Change::and)
    }

    /// Applies `rule` to the rows of `panels` in `x`, and writes the results from `y` on.
    ///
    /// # Safety
    ///
    /// `y` must be valid for reading and writing as many values as those rows hold, and no other
    /// thread may read or write them during the call. If they lie in `x`, they must be those very
    /// rows.
    unsafe fn pass<T: Precision>(
        self,
        panels: Panels<T>,
        rule: impl TileRule,
        x: SharedVector<T>,
        y: *mut T,
    ) {
        thread_local!(static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        SCRATCH.with_borrow_mut(|scratch| {
            let (inflow, columns) = split_scratch(scratch, TILE * panels.rates.tiles.tiles().len());
            T::run(
                self,
                PanelPass {
                    panels,
                    rule,
                    x,
                    y,
                    inflow,
                    columns,
                },
            );
        });
    }
}

/// Aligned room in `scratch` for the inflow of a strip, and for a panel of `columns` columns.
fn split_scratch<T: Real>(
    scratch: &mut Vec<f64>,
    columns: usize,
) -> (&mut Inflow<T>, &mut [Chunk<T>]) {
    let inflow_chunks = size_of::<Inflow<T>>() / size_of::<Chunk<T>>();
    let chunks = inflow_chunks + columns;
    if scratch.len() < (chunks + 1) * LANES {
        scratch.resize((chunks + 1) * LANES, 0.0);
    }
    let padding = scratch.as_ptr().align_offset(size_of::<Chunk>()).min(LANES);
    let (aligned, _) = bytemuck::cast_slice_mut(&mut scratch[padding..]).as_chunks_mut();
    let (inflow, columns) = aligned[..chunks].split_at_mut(inflow_chunks);
    let (rows, _) = inflow.as_chunks_mut();
    (&mut rows.as_chunks_mut().0[0], columns)
}

/// What flows into one strip of each row of a panel. A run's last vector may spill into the spare
/// chunk.
type Inflow<T> = [[Chunk<T>; STRIP / LANES + 1]; LANES];

/// One call of [`Kernel::pass`], which alone makes these: `y` is as its contract says.
struct PanelPass<'a, T, R> {
    panels: Panels<'a, T>,
    rule: R,
    x: SharedVector<'a, T>,
    y: *mut T,
    inflow: &'a mut Inflow<T>,
    /// The panel, column after column, padded to whole tiles.
    columns: &'a mut [Chunk<T>],
}

impl<T: Real, R: TileRule> VectorLoop<T> for PanelPass<'_, T, R> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes<T>>(mut self) {
        let Panels { band, rates, .. } = self.panels;
        let mut products = Vec::new();
        for first in self.panels.rows.clone().step_by(LANES) {
            let rows = first..self.panels.rows.end.min(first + LANES);
            products.clear();
            for (u, v) in rates.exit.products(first / LANES) {
                products.push((u, v.as_chunks::<TILE>().0));
            }
            self.transpose::<V>(rows.clone());
            for _ in 0..self.rule.repeats() {
                let mut layers = rates.tiles.layers();
                for start in (0..band.width()).step_by(STRIP) {
                    let strip = start..band.width().min(start + STRIP);
                    self.gather::<V>(rows.clone(), &strip);
                    self.update::<V>(rows.clone(), &strip, &mut layers, &products);
                }
            }
        }
    }
}

impl<T: Real, R: TileRule> PanelPass<'_, T, R> {
    #[inline(always)]
    fn gather<V: Lanes<T>>(&mut self, rows: Range<usize>, strip: &Range<usize>) {
        let width = self.panels.band.width();
        for (row, inflow) in (rows.start..).zip(self.inflow.iter_mut()) {
            if row >= rows.end {
                inflow[..strip.len().div_ceil(LANES)].fill([T::default(); LANES]);
                continue;
            }
            let offset = (row - self.panels.rows.start) * width + strip.start;
            // SAFETY: this is a strip of one of this pass's rows, which is not written until
            // `update`.
            let old = unsafe { std::slice::from_raw_parts(self.y.add(offset), strip.len()) };
            (self.panels).gather::<V>(row, strip, self.x, old, inflow.as_flattened_mut());
        }
    }

    #[inline(always)]
    fn transpose<V: Lanes<T>>(&mut self, rows: Range<usize>) {
        let mut quads = [&[][..]; LANES];
        let mut rests = [[T::default(); TILE]; LANES];
        for lane in 0..LANES {
            // A missing row repeats the last one. Its results are never stored.
            let row = (rows.start + lane).min(rows.end - 1);
            let rest;
            (quads[lane], rest) = self
                .x
                .slice(self.panels.band.span(row..row + 1))
                .as_chunks::<TILE>();
            rests[lane] = from_fn(|column| rest.get(column).copied().unwrap_or_default());
        }
        let (whole, last) = self
            .columns
            .as_chunks_mut::<TILE>()
            .0
            .split_at_mut(quads[0].len());
        for (tile, columns) in whole.iter_mut().enumerate() {
            // SAFETY: the rows of a band are equally long.
            let values = V::from_rows(from_fn(|lane| unsafe { quads[lane].get_unchecked(tile) }));
            each!(column at => { values[at].store(&mut columns[at]) });
        }
        for columns in last {
            let values = V::from_rows(rests.each_ref());
            each!(column at => { values[at].store(&mut columns[at]) });
        }
    }

    #[inline(always)]
    fn update<V: Lanes<T>>(
        &mut self,
        rows: Range<usize>,
        strip: &Range<usize>,
        layers: &mut &[Layer<T>],
        products: &[(&Chunk<T>, &[Quad<T>])],
    ) {
        let Panels { band, rates, .. } = self.panels;
        let (rule, exit) = (self.rule, rates.exit);
        let width = band.width();
        let gathered = self.inflow.as_flattened().as_flattened();
        let columns = &mut *self.columns;
        let out = self
            .y
            .wrapping_add((rows.start - self.panels.rows.start) * width);
        let row_exits = V::load(&exit.rows.as_chunks().0[rows.start / LANES]);
        let tiles = rates
            .tiles
            .tiles()
            .iter()
            .zip(exit.columns.as_chunks::<TILE>().0)
            .enumerate()
            .skip(strip.start / TILE);
        assert!(columns.len() >= TILE * rates.tiles.tiles().len());
        for (within, (number, (tile, column_exits))) in (0..STRIP / TILE).zip(tiles) {
            // With the lanes at fixed offsets from one address, no register is spent on each.
            let lanes = &gathered[within * TILE..];
            let mut inflow = V::from_rows(from_fn(|lane| {
                &lanes[lane * (STRIP + LANES)..].as_chunks().0[0]
            }));
            let own;
            (own, *layers) = layers.split_at(tile.depth);
            for layer in own {
                each!(column at => {
                    // SAFETY: the sources are the offsets of columns of the tiles, and
                    // `columns` has them all.
                    let source = unsafe { &*columns.as_ptr().cast::<T>().add(layer.sources[at] as usize).cast() };
                    inflow[at] = V::load(source).mul_add(V::splat(layer.rates[at]), inflow[at]);
                });
            }

            let mut exits = [row_exits; TILE];
            each!(column at => { exits[at] = row_exits.add(V::splat(column_exits[at])) });
            for (u, v) in products {
                let (u, v) = (V::load(u), &v[number]);
                each!(column at => { exits[at] = u.mul_add(V::splat(v[at]), exits[at]) });
            }

            let stored = &mut columns.as_chunks_mut::<TILE>().0[number];
            let mut old = [row_exits; TILE];
            each!(column at => { old[at] = V::load(&stored[at]) });
            let new = rule.apply(tile, old, inflow, exits);
            if R::IN_ORDER {
                each!(column at => { new[at].store(&mut stored[at]) });
            }

            let target = |lane: usize| out.wrapping_add(lane * width + number * TILE);
            if rows.len() == LANES && (number + 1) * TILE <= width {
                // SAFETY: these are columns of this pass's rows, which `y` is valid for, and no
                // slice of them that was read is still in use.
                V::store_rows(new, from_fn(|lane| unsafe { &mut *target(lane).cast() }));
            } else {
                let mut values = [[T::default(); TILE]; LANES];
                V::store_rows(new, values.each_mut());
                // SAFETY: as above.
                unsafe {
                    store_part(
                        &values[..rows.len()],
                        width - number * TILE,
                        target(0),
                        width,
                    )
                };
            }
        }
    }
}

/// Stores a tile at the edge of a band: its `rows`, `width` apart, with no more than `columns` of
/// each.
///
/// # Safety
///
/// `first` must be valid for writing those.
#[inline(always)]
unsafe fn store_part<T: Real>(rows: &[Quad<T>], columns: usize, first: *mut T, width: usize) {
    for (lane, row) in rows.iter().enumerate() {
        // SAFETY: the caller's promise.
        let target =
            unsafe { std::slice::from_raw_parts_mut(first.add(lane * width), columns.min(TILE)) };
        match <&mut Quad<T>>::try_from(&mut *target) {
            Ok(quad) => *quad = *row,
            Err(_) => {
                each!(column at => {
                    if let Some(value) = target.get_mut(at) {
                        *value = row[at];
                    }
                });
            }
        }
    }
}
