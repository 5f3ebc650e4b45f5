//! Expected values of functions, read off a vector.

use std::sync::Arc;

use super::layout::{Half, Layout};
use super::sums::{Sums, SumsBuilder};
use crate::function::Function;
use crate::geometry::LANES;
use crate::kernel::Kernel;
use crate::vector::Vector;
use crate::vectorised;

/// Some functions, prepared for being summed against vectors of one layout.
pub struct RewardSums {
    layout: Arc<Layout>,
    pub(crate) sums: Sums,
    zero: Vec<bool>,
}

impl RewardSums {
    /// Prepares `functions`, which have two parts.
    pub fn new(layout: &Arc<Layout>, functions: &[Function]) -> Self {
        Self::with_tables(layout, functions, &[])
    }

    /// After `functions` come `tables`, which have a value for each state.
    pub fn with_tables(layout: &Arc<Layout>, functions: &[Function], tables: &[&[f64]]) -> Self {
        let mut sums = SumsBuilder::new(Half::Rows);
        let mut zero = vec![true; functions.len()];
        for (number, function) in functions.iter().enumerate() {
            for product in function
                .products
                .iter()
                .filter(|product| !product.is_zero())
            {
                for (band, rows) in layout.rows_of(product) {
                    let columns = layout.columns_of(product, band);
                    if columns.is_empty() {
                        continue;
                    }
                    let profile = sums.profile(band, &columns);
                    for (row, scale) in rows {
                        sums.want(profile, row, scale, number as u32);
                    }
                    zero[number] = false;
                }
            }
        }
        for table in tables {
            for (index, band) in layout.bands.enumerated() {
                let rows = table[band.span(0..band.held)].chunks(band.width());
                for (row, values) in (0..).zip(rows) {
                    let columns: Vec<_> = (0..).zip(values.iter().copied()).collect();
                    let profile = sums.profile(index, &columns);
                    sums.want(profile, row, 1.0, zero.len() as u32);
                }
            }
            zero.push(!layout.ranks().any(table.iter().any(|&value| value != 0.0)));
        }
        Self {
            layout: Arc::clone(layout),
            sums: sums.finish(layout, zero.len()),
            zero,
        }
    }

    /// For each function, the sum over the states of `x` times its value.
    pub fn read(&self, x: &[f64]) -> Vec<f64> {
        self.sums.of(&self.layout, Kernel::best(), x)
    }

    /// [`Self::read`] of the magnitudes of the entries of `x`, and the sum of those.
    pub fn read_magnitudes(&self, x: &Vector) -> (Vec<f64>, f64) {
        let (layout, extents) = (&*self.layout, x.extents(&self.layout));
        let parts = layout.read_tasks(0..layout.tasks.len(), x, |task, rows| {
            let width = layout.width(task);
            let (mut dots, mut norm) = (vec![0.0; self.sums.dots_of(task)], 0.0);
            let mut magnitudes = vec![0.0; width];
            let own = &extents[layout.row_numbers(task)];
            let rows = rows.chunks(width).zip(own).enumerate();
            for (number, (row, extent)) in rows.filter(|(_, (_, extent))| !extent.is_empty()) {
                let columns = |_| extent.columns();
                norm += write_magnitudes(&row[columns(0)], &mut magnitudes[columns(0)]);
                (self.sums).write_dots(
                    Kernel::best(),
                    task,
                    (number, &magnitudes),
                    columns,
                    &mut dots,
                );
            }
            (dots, norm)
        });
        let (dots, norms): (Vec<_>, Vec<f64>) = parts.into_iter().unzip();
        let norm = layout.ranks().sum(norms.iter().sum());
        (self.sums.totals(layout, &dots.concat()), norm)
    }

    /// How many functions it reads.
    pub fn functions(&self) -> usize {
        self.zero.len()
    }

    /// The most roundings on the way of one term into a sum.
    pub fn roundings(&self) -> usize {
        self.sums.roundings(&self.layout)
    }

    /// Whether every term of a function is zero in every state.
    pub fn is_zero(&self, function: usize) -> bool {
        self.zero[function]
    }
}

/// Returns their sum.
fn write_magnitudes(values: &[f64], magnitudes: &mut [f64]) -> f64 {
    vectorised!({
        for (magnitude, value) in magnitudes.iter_mut().zip(values) {
            *magnitude = value.abs();
        }
        // Several sums, so that it is vectorised.
        let (chunks, rest) = magnitudes.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for chunk in chunks {
            (sums.iter_mut().zip(chunk)).for_each(|(sum, magnitude)| *sum += magnitude);
        }
        sums.iter().chain(rest).sum()
    })
}
