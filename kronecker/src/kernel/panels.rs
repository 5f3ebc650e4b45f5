//! The panel kernel. Eight rows are transposed, so that each rate within a row is one broadcast and one
//! multiply-add on a column of the panel, with no gather. Each output is written once.

use std::cell::RefCell;
use std::ops::Range;

use super::inflow::{Shared, add_scaled, gather_row};
use super::lanes::{Chunk, LANES, Lanes, each_lane};
use super::{Job, Kernel};
use crate::panel::{Band, BandPlan, Exit, Layout, Schedule, Tile};
use crate::pass::{Mix, Relax, Source};

/// Some consecutive rows of a band, starting at a whole panel.
pub(crate) struct Panels<'a> {
    pub band: &'a Band,
    pub plan: &'a BandPlan,
    pub exit: &'a Exit,
    pub rows: Range<usize>,
    pub source: Source<'a>,
}

impl Kernel {
    /// Overwrites `y`, which holds the rows of `panels` alone, with their product.
    pub(crate) fn multiply(self, panels: Panels, mix: Mix, x: &[f64], y: &mut [f64]) {
        self.out_of_place(panels, mix, x, y);
    }

    /// Overwrites `y`, which holds the rows of `panels` alone, with their values after a sweep.
    pub(crate) fn relax(self, panels: Panels, relax: Relax, x: &[f64], y: &mut [f64]) {
        self.out_of_place(panels, relax, x, y);
    }

    fn out_of_place(self, panels: Panels, rule: impl Rule, x: &[f64], y: &mut [f64]) {
        assert_eq!(y.len(), panels.band.span(panels.rows.clone()).len());
        self.pass(panels, rule, Shared::new(x), y.as_mut_ptr());
    }

    /// Sweeps `x` in place. `schedule` must be that of the plans in `panels`.
    pub(crate) fn sweep<'a>(
        self,
        layout: &Layout,
        schedule: &Schedule,
        panels: impl Fn(usize) -> Panels<'a> + Sync,
        relax: Relax,
        x: &mut [f64],
    ) {
        assert_eq!(x.len(), layout.states());
        // SAFETY: a task writes only its own rows, and the schedule never runs it beside a task that reads
        // them. Within a task, a panel has read all that it needs before it writes.
        let shared = unsafe { Shared::while_written(x.as_mut_ptr(), x.len()) };
        schedule.run(!layout.is_small(), |task| {
            self.pass(
                panels(task),
                relax,
                shared,
                shared.as_ptr().cast_mut().wrapping_add(layout.span(task).start),
            );
        });
    }

    /// `y` must be valid for writing the rows of `panels`, as both callers make sure.
    fn pass(self, panels: Panels, rule: impl Rule, x: Shared, y: *mut f64) {
        thread_local!(static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        SCRATCH.with_borrow_mut(|scratch| {
            // An odd stride keeps the rows of a panel out of each other's cache sets.
            let (tiles, stride) = (panels.plan.tiles.len(), (panels.plan.tiles.len() + 1) | 1);
            let chunks = LANES * (stride + tiles);
            if scratch.len() < (chunks + 1) * LANES {
                scratch.resize((chunks + 1) * LANES, 0.0);
            }
            let aligned = scratch.as_ptr().align_offset(size_of::<Chunk>()).min(LANES);
            let (inflow, columns) =
                scratch[aligned..].as_chunks_mut().0[..chunks].split_at_mut(LANES * stride);
            self.run(Pass { panels, rule, x, y, inflow, columns });
        });
    }
}

/// How a tile's new columns follow from its old ones and from what flows in and out.
trait Rule: Copy {
    /// Whether later tiles see the new columns.
    const IN_ORDER: bool;

    fn repeats(self) -> usize;

    fn apply<V: Lanes>(
        self,
        tile: &Tile,
        old: [V; LANES],
        inflow: [V; LANES],
        exit: [V; LANES],
    ) -> [V; LANES];
}

/// Adds what the earlier columns of a tile send to `column`.
#[inline(always)]
fn from_earlier<V: Lanes>(tile: &Tile, column: usize, values: &[V; LANES], mut inflow: V) -> V {
    each_lane!(earlier => {
        if earlier < column {
            inflow = values[earlier].mul_add(V::splat(tile.triangle[column * (column - 1) / 2 + earlier]), inflow);
        }
    });
    inflow
}

impl Rule for Mix {
    const IN_ORDER: bool = false;

    #[inline(always)]
    fn repeats(self) -> usize {
        1
    }

    #[inline(always)]
    fn apply<V: Lanes>(
        self,
        tile: &Tile,
        old: [V; LANES],
        mut new: [V; LANES],
        exit: [V; LANES],
    ) -> [V; LANES] {
        each_lane!(column => {
            let inflow = from_earlier(tile, column, &old, new[column]);
            let stay = exit[column].mul_add(V::splat(-self.exit), V::splat(self.keep));
            let raised = inflow.mul_add(V::splat(self.inflow), old[column].mul_add(stay, V::splat(Self::FLUSH)));
            new[column] = raised.add(V::splat(-Self::FLUSH));
        });
        new
    }
}

impl Rule for Relax {
    const IN_ORDER: bool = true;

    #[inline(always)]
    fn repeats(self) -> usize {
        self.repeats
    }

    #[inline(always)]
    fn apply<V: Lanes>(
        self,
        tile: &Tile,
        mut values: [V; LANES],
        inflow: [V; LANES],
        exit: [V; LANES],
    ) -> [V; LANES] {
        each_lane!(column => {
            let gain = V::splat(self.relaxation).div(exit[column]);
            let kept = values[column].mul(V::splat(1.0 - self.relaxation));
            let new = from_earlier(tile, column, &values, inflow[column]).mul_add(gain, kept);
            values[column] = V::splat(self.floor).max(new);
        });
        values
    }
}

struct Pass<'a, R> {
    panels: Panels<'a>,
    rule: R,
    x: Shared<'a>,
    y: *mut f64,
    /// What other rows send to each row of the panel, row after row.
    inflow: &'a mut [Chunk],
    /// The panel, column after column, padded to whole tiles.
    columns: &'a mut [Chunk],
}

impl<R: Rule> Job for Pass<'_, R> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(mut self) {
        let mut products = Vec::new();
        for first in self.panels.rows.clone().step_by(LANES) {
            let rows = first..self.panels.rows.end.min(first + LANES);
            products.clear();
            for (u, v) in &self.panels.exit.products {
                let u = &u.as_chunks::<LANES>().0[first / LANES];
                if *u != [0.0; LANES] {
                    products.push((u, v.as_chunks::<LANES>().0));
                }
            }
            self.gather::<V>(rows.clone());
            self.transpose::<V>(rows.clone());
            for _ in 0..self.rule.repeats() {
                self.update::<V>(rows.clone(), &products);
            }
        }
    }
}

impl<R: Rule> Pass<'_, R> {
    #[inline(always)]
    fn gather<V: Lanes>(&mut self, rows: Range<usize>) {
        let Panels { band, plan, source, .. } = self.panels;
        let stride = self.inflow.len() / LANES;
        for (row, inflow) in (rows.start..).zip(self.inflow.chunks_mut(stride)) {
            if row >= rows.end {
                inflow.fill([0.0; LANES]);
                continue;
            }
            gather_row::<V>(plan, row, band.width(), self.x, inflow);
            let span = band.span(row..row + 1);
            match source {
                Source::Point(state) if span.contains(&state) => {
                    inflow.as_flattened_mut()[state - span.start] += 1.0
                }
                Source::Dense(amounts) => add_scaled::<V>(inflow.as_flattened_mut(), 1.0, &amounts[span]),
                Source::Point(_) | Source::None => {}
            }
        }
    }

    #[inline(always)]
    fn transpose<V: Lanes>(&mut self, rows: Range<usize>) {
        let (mut chunks, mut rests) = ([&[][..]; LANES], [&[][..]; LANES]);
        for lane in 0..LANES {
            // A missing row repeats the last one. Its results are never stored.
            let row = (rows.start + lane).min(rows.end - 1);
            (chunks[lane], rests[lane]) =
                self.x.slice(self.panels.band.span(row..row + 1)).as_chunks::<LANES>();
        }
        let whole = chunks[0].len();
        for (tile, columns) in self.columns.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let mut values = [V::splat(0.0); LANES];
            if tile < whole {
                // SAFETY: the rows of a band are equally long.
                each_lane!(lane => { values[lane] = V::load(unsafe { chunks[lane].get_unchecked(tile) }) });
            } else {
                each_lane!(lane => { values[lane] = V::load_first(rests[lane]) });
            }
            let values = V::transpose(values);
            each_lane!(column => { values[column].store(&mut columns[column]) });
        }
    }

    #[inline(always)]
    fn update<V: Lanes>(&mut self, rows: Range<usize>, products: &[(&Chunk, &[Chunk])]) {
        let Panels { band, plan, exit, .. } = self.panels;
        let (rule, width, stride) = (self.rule, band.width(), self.inflow.len() / LANES);
        let (gathered, columns) = (&*self.inflow, &mut *self.columns);
        let out = self.y.wrapping_add((rows.start - self.panels.rows.start) * width);
        let row_exits = V::load(&exit.rows.as_chunks().0[rows.start / LANES]);
        let mut layers = &plan.layers[..];
        assert!(plan.tiles.len() < stride && columns.len() >= width);
        for (number, (tile, column_exits)) in
            plan.tiles.iter().zip(exit.columns.as_chunks::<LANES>().0).enumerate()
        {
            let mut inflow = [row_exits; LANES];
            // SAFETY: each of the eight rows is `stride` chunks long, which is more than there are tiles.
            each_lane!(lane => { inflow[lane] = V::load(unsafe { gathered.get_unchecked(lane * stride + number) }) });
            let mut inflow = V::transpose(inflow);
            let own;
            (own, layers) = layers.split_at(tile.depth);
            for layer in own {
                each_lane!(column => {
                    // SAFETY: a plan's sources are columns of its band, and `columns` has them all.
                    let source = unsafe { columns.get_unchecked(layer.sources[column] as usize) };
                    inflow[column] = V::load(source).mul_add(V::splat(layer.rates[column]), inflow[column]);
                });
            }

            let mut exits = [row_exits; LANES];
            each_lane!(column => { exits[column] = row_exits.add(V::splat(column_exits[column])) });
            for (u, v) in products {
                let (u, v) = (V::load(u), &v[number]);
                each_lane!(column => { exits[column] = u.mul_add(V::splat(v[column]), exits[column]) });
            }

            let stored = &mut columns.as_chunks_mut::<LANES>().0[number];
            let mut old = [row_exits; LANES];
            each_lane!(column => { old[column] = V::load(&stored[column]) });
            let new = rule.apply(tile, old, inflow, exits);
            if R::IN_ORDER {
                each_lane!(column => { new[column].store(&mut stored[column]) });
            }

            let (new, count) = (V::transpose(new), LANES.min(width - number * LANES));
            each_lane!(lane => {
                if lane < rows.len() {
                    // SAFETY: these are columns of one of this pass's rows, which `y` is valid for, and no
                    // slice of them that was read is still in use.
                    let target = unsafe { std::slice::from_raw_parts_mut(out.add(lane * width + number * LANES), count) };
                    match <&mut Chunk>::try_from(&mut *target) {
                        Ok(chunk) => new[lane].store(chunk),
                        Err(_) => new[lane].store_first(target),
                    }
                }
            });
        }
    }
}
