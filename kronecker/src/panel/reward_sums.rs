//! Expected values of functions, read off a vector.

use std::sync::Arc;

use super::layout::{Half, Layout};
use super::sums::{Sums, SumsBuilder};
use crate::function::Function;
use crate::geometry::LANES;
use crate::kernel::Kernel;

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

    /// [`Self::read`] of the magnitudes of the entries of `x`.
    pub fn read_magnitudes(&self, x: &[f64]) -> Vec<f64> {
        let layout = &*self.layout;
        let dots = layout.read_tasks(0..layout.tasks.len(), x, |task, rows| {
            let width = layout.bands[layout.tasks[task].band].width();
            let (mut dots, mut magnitudes) = (vec![0.0; self.sums.dots_of(task)], Vec::new());
            for (number, panel) in rows.chunks(LANES * width).enumerate() {
                magnitudes.clear();
                magnitudes.extend(panel.iter().map(|value| value.abs()));
                (self.sums).write_dots(
                    Kernel::best(),
                    task,
                    number * LANES,
                    &magnitudes,
                    &mut dots,
                );
            }
            dots
        });
        self.sums.totals(layout, &dots.concat())
    }

    /// How many functions it reads.
    pub fn functions(&self) -> usize {
        self.zero.len()
    }

    /// The most roundings on the way of one term into a sum.
    pub fn roundings(&self) -> usize {
        let widths = self.layout.bands.iter().map(|band| band.width());
        widths.max().unwrap_or(0) + self.sums.terms() + 4
    }

    /// Whether every term of a function is zero in every state.
    pub fn is_zero(&self, function: usize) -> bool {
        self.zero[function]
    }
}
