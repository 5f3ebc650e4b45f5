//! The row kernel. A product has no order to keep, so where the moves within a row lie on few
//! diagonals, it works on the rows as they lie, and transposes nothing.

use std::cell::RefCell;
use std::ops::Range;

use super::dispatch::Kernel;
use super::lanes::{Chunk, Lanes, VectorLoop, each};
use super::panels::Panels;
use super::shared::SharedVector;
use crate::extent::Extent;
use crate::geometry::{LANES, STRIP};
use crate::panel::Diagonals;
use crate::pass::Coefficients;

/// The rows that share each load of the rates. With AVX2 their sums fill half the registers.
const GROUP: usize = 4;

/// What flows into one strip of each row of a group, with a spare chunk.
#[repr(align(64))]
struct Inflow([[Chunk; STRIP / LANES + 1]; GROUP]);

impl Kernel {
    /// [`Self::multiply`] on the `diagonals` of the band of `panels`.
    pub(super) fn multiply_rows(
        self,
        panels: Panels,
        diagonals: &Diagonals,
        coefficients: Coefficients,
        x: [&[f64]; 2],
        y: &mut [f64],
    ) {
        thread_local! {
            static INFLOW: RefCell<Box<Inflow>> = RefCell::new(Box::new(Inflow([[[0.0; _]; _]; _])));
        }
        assert_eq!(y.len(), panels.band().span(panels.rows()).len());
        INFLOW.with_borrow_mut(|inflow| {
            self.run(RowPass {
                panels,
                diagonals,
                coefficients,
                x,
                y,
                inflow,
                products: Vec::new(),
            });
        });
    }
}

struct RowPass<'a> {
    panels: Panels<'a>,
    diagonals: &'a Diagonals,
    coefficients: Coefficients,
    /// The vector and its halo.
    x: [&'a [f64]; 2],
    y: &'a mut [f64],
    inflow: &'a mut Inflow,
    /// The outer products in the exit rates of the rows at hand.
    products: Vec<([f64; GROUP], &'a [Chunk])>,
}

impl VectorLoop for RowPass<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(mut self) {
        let all = self.panels.rows();
        for first in all.clone().step_by(GROUP) {
            let rows = first..all.end.min(first + GROUP);
            let extents = rows.clone().map(|row| self.panels.extent(row));
            let apart: usize = extents.clone().map(|it| it.chunks().len()).sum();
            let hull = extents.fold(Extent::EMPTY, Extent::hull);
            // A row alone is counted a third dearer, since it shares no loads of rates.
            let is_group = rows.len() == GROUP && 3 * GROUP * hull.chunks().len() <= 4 * apart;
            if is_group && self.has_margins(rows.clone()) {
                self.multiply::<V, GROUP, true>(first, hull);
                continue;
            }
            for row in rows {
                match self.has_margins(row..row + 1) {
                    true => self.multiply::<V, 1, true>(row, self.panels.extent(row)),
                    false => self.multiply::<V, 1, false>(row, self.panels.extent(row)),
                }
            }
        }
    }
}

impl RowPass<'_> {
    /// Whether the vector goes on for the margin of the diagonals, on both sides of `rows`.
    #[inline(always)]
    fn has_margins(&self, rows: Range<usize>) -> bool {
        let Range { start, end } = self.panels.band().span(rows);
        start >= Diagonals::MARGIN && end + Diagonals::MARGIN <= self.x[0].len()
    }

    /// Writes `N` rows of one panel, in the chunks that `extent` touches.
    #[inline(always)]
    fn multiply<V: Lanes, const N: usize, const HAS_MARGINS: bool>(
        &mut self,
        first: usize,
        extent: Extent,
    ) {
        if extent.is_empty() {
            return;
        }
        let (band, [x, halo]) = (self.panels.band(), self.x);
        self.products.clear();
        for (u, v) in self.panels.exit().products(first / LANES) {
            let mut own = [0.0; GROUP];
            own[..N].copy_from_slice(&u[first % LANES..][..N]);
            if own != [0.0; GROUP] {
                self.products.push((own, v.as_chunks().0));
            }
        }
        let (span, margin) = (band.span(first..first + N), margin(HAS_MARGINS));
        let old = &x[span.start - margin..span.end + margin];
        let (width, chunks) = (band.width(), extent.chunks());
        let offset = (first - self.panels.rows().start) * width;
        let mut columns = chunks.start * LANES..width.min(chunks.end * LANES);
        while !columns.is_empty() {
            let strip = columns.start..columns.end.min((columns.start / STRIP + 1) * STRIP);
            for at in 0..N {
                let carried = &self.y[offset + at * width..][strip.clone()];
                let (x, inflow) = (SharedVector::new(x, halo), &mut self.inflow.0[at]);
                (self.panels).gather::<V>(
                    first + at,
                    &strip,
                    x,
                    carried,
                    inflow.as_flattened_mut(),
                );
            }
            self.update::<V, N, HAS_MARGINS>(first, &strip, old, offset);
            columns.start = strip.end;
        }
    }

    /// Writes a strip of `N` rows, which lie from `offset` on in `y`, from their `old` values.
    #[inline(always)]
    fn update<V: Lanes, const N: usize, const HAS_MARGINS: bool>(
        &mut self,
        first: usize,
        strip: &Range<usize>,
        old: &[f64],
        offset: usize,
    ) {
        macro_rules! each_row {
            ($at:ident => $body:expr) => {
                each!($at in 0 1 2 3 => { if $at < N { $body } })
            };
        }
        let (width, exit) = (self.panels.band().width(), self.panels.exit());
        let (rule, diagonals) = (self.coefficients, self.diagonals);
        let y = &mut self.y[offset..][..N * width];
        assert!(old.len() == y.len() + 2 * margin(HAS_MARGINS) && strip.end <= width);
        macro_rules! read {
            ($at:expr, $start:expr) => {{
                let start = $at * width + $start;
                if HAS_MARGINS {
                    // SAFETY: it is a chunk or a window, which lie within the margins of their row.
                    V::load(unsafe { &*old.as_ptr().add(start).cast() })
                } else {
                    let start = start.wrapping_sub(Diagonals::MARGIN);
                    match old.get(start..).and_then(<[f64]>::first_chunk) {
                        Some(chunk) => V::load(chunk),
                        None => V::load(&padded(old, start)),
                    }
                }
            }};
        }
        let row_exits = &exit.rows[first..][..N];
        for chunk in strip.start / LANES..strip.end.div_ceil(LANES) {
            let column = chunk * LANES;
            let mut exits = [V::load(&exit.columns.as_chunks().0[chunk]); GROUP];
            each_row!(at => exits[at] = V::splat(row_exits[at]).add(exits[at]));
            for (u, v) in &self.products {
                let v = V::load(&v[chunk]);
                each_row!(at => exits[at] = V::splat(u[at]).mul_add(v, exits[at]));
            }
            let (mut staying, mut inflow) = (exits, exits);
            each_row!(at => {
                staying[at] = rule.staying(read!(at, Diagonals::MARGIN + column), exits[at]);
                inflow[at] = V::load(&self.inflow.0[at][chunk % (STRIP / LANES)]);
            });
            for window in diagonals.of_chunk(chunk) {
                // SAFETY: the rates of a window are among those of its diagonals.
                let rates =
                    V::load(unsafe { &diagonals.rates().get_unchecked(window.rates as usize).0 });
                each_row!(at => inflow[at] = read!(at, window.source as usize).mul_add(rates, inflow[at]));
            }
            each_row!(at => inflow[at] = rule.with_inflow(staying[at], inflow[at]));
            if column + LANES <= width {
                // SAFETY: `y` has all the rows, and the chunk lies within one.
                each_row!(at => inflow[at].store(unsafe { &mut *y.as_mut_ptr().add(at * width + column).cast() }));
            } else {
                each_row!(at => inflow[at].store_first(&mut y[at * width + column..(at + 1) * width]));
            }
        }
    }
}

const fn margin(has_margins: bool) -> usize {
    if has_margins { Diagonals::MARGIN } else { 0 }
}

/// The chunk of `row` from `start` on, with zeros beyond either end. A start before it has wrapped.
#[cold]
fn padded(row: &[f64], start: usize) -> Chunk {
    std::array::from_fn(|lane| row.get(start.wrapping_add(lane)).copied().unwrap_or(0.0))
}
