//! Weighted sums along rows and along columns.

use super::dispatch::Kernel;
use super::inflow::{add_scaled, add_whole};
use super::lanes::{Lanes, VectorLoop};
use crate::geometry::LANES;
use crate::real::Real;

impl Kernel {
    /// Writes the dot product of each pair of equally long slices to `dots`.
    pub(crate) fn dots<'a, T: Real>(
        self,
        pairs: impl Iterator<Item = (&'a [T], &'a [f64])>,
        dots: &mut [f64],
    ) {
        self.run(Dots(pairs, dots));
    }

    /// `count` weighted sums of the `rows`, which are each `width` long, one sum after another.
    pub(crate) fn column_sums<T: Real>(
        self,
        rows: &[T],
        width: usize,
        count: usize,
        terms: &[RowTerm],
    ) -> Vec<f64> {
        self.run(ColumnSums {
            rows,
            width,
            count,
            terms,
        })
    }
}

/// One row's share in one of [`Kernel::column_sums`].
pub(crate) struct RowTerm {
    pub row: u32,
    pub sum: u32,
    pub weight: f64,
}

struct Dots<'d, I>(I, &'d mut [f64]);

impl<'a, T: Real, I: Iterator<Item = (&'a [T], &'a [f64])>> VectorLoop for Dots<'_, I> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        for ((a, b), dot) in self.0.zip(self.1) {
            let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
            let ((a_pairs, a_odd), (b_pairs, b_odd)) = (a.as_chunks::<2>(), b.as_chunks::<2>());
            // Two sums hide the latency of the additions.
            let mut even = V::convert_first(a_rest).mul(V::load_first(b_rest));
            let mut odd = V::splat(0.0);
            for (a, b) in a_pairs.iter().zip(b_pairs) {
                even = V::convert(&a[0]).mul_add(V::load(&b[0]), even);
                odd = V::convert(&a[1]).mul_add(V::load(&b[1]), odd);
            }
            for (a, b) in a_odd.iter().zip(b_odd) {
                odd = V::convert(a).mul_add(V::load(b), odd);
            }
            let [a, b, c, d, e, f, g, h] = even.add(odd).to_array();
            *dot = ((a + e) + (c + g)) + ((b + f) + (d + h));
        }
    }
}

struct ColumnSums<'a, T> {
    rows: &'a [T],
    width: usize,
    count: usize,
    terms: &'a [RowTerm],
}

impl<T: Real> VectorLoop for ColumnSums<'_, T> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<V: Lanes>(self) -> Vec<f64> {
        let stride = self.width.next_multiple_of(LANES);
        let mut sums = vec![0.0; self.count * stride];
        let row = |term: &RowTerm| {
            let values = &self.rows[term.row as usize * self.width..][..self.width];
            (values, term.weight)
        };
        for terms in self.terms.chunk_by(|a, b| a.sum == b.sum) {
            let sums = &mut sums[terms[0].sum as usize * stride..];
            let (groups, rest) = terms.as_chunks::<4>();
            for group in groups {
                add_whole::<f64, V, T, 4, true>(|at| row(&group[at]), self.width, sums);
            }
            for term in rest {
                let (values, weight) = row(term);
                add_scaled::<f64, V, T>(sums, weight, values);
            }
        }
        for list in 1..self.count {
            sums.copy_within(list * stride..list * stride + self.width, list * self.width);
        }
        sums.truncate(self.count * self.width);
        sums
    }
}
