//! The product of two thin dense matrices, which is most of the work of an elimination.

use super::dispatch::Kernel;
use super::lanes::{Chunk, Lanes, Quad, VectorLoop, each};
use crate::geometry::{LANES, TILE};

impl Kernel {
    /// Adds to each of up to four `rows` its entry of each of `left`, times the line of `right`
    /// that belongs to that. `right` holds the first eight columns of every line, then the next
    /// eight, and so on.
    pub fn add_product(
        self,
        rows: &mut [&mut [f64]],
        left: &[[f64; TILE]],
        right: &[[f64; LANES]],
    ) {
        assert!(rows.len() <= TILE && !left.is_empty());
        self.run(Product { rows, left, right });
    }

    /// Adds each of `lines`, times its scale, to `sums`.
    pub fn add_lines<'a>(self, sums: &mut [f64], lines: impl Iterator<Item = (f64, &'a [f64])>) {
        self.run(Lines { sums, lines });
    }
}

struct Product<'a, 'r> {
    rows: &'a mut [&'r mut [f64]],
    left: &'a [Quad],
    right: &'a [Chunk],
}

impl VectorLoop for Product<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let tiles = self.right.chunks_exact(self.left.len());
        for (first, right) in (0..).step_by(LANES).zip(tiles) {
            let mut sums = [V::splat(0.0); TILE];
            for (left, right) in self.left.iter().zip(right) {
                let right = V::load(right);
                each!(column at => { sums[at] = V::splat(left[at]).mul_add(right, sums[at]) });
            }
            each!(column at => {
                if let Some(row) = self.rows.get_mut(at) {
                    add_to(&mut row[first..], sums[at]);
                }
            });
        }
    }
}

/// Adds `values` to as many of the first eight `sums` as there are.
#[inline(always)]
fn add_to<V: Lanes>(sums: &mut [f64], values: V) {
    if let Some(whole) = sums.first_chunk_mut() {
        return V::load(whole).add(values).store(whole);
    }
    for (sum, value) in sums.iter_mut().zip(values.to_array()) {
        *sum += value;
    }
}

struct Lines<'a, I> {
    sums: &'a mut [f64],
    lines: I,
}

impl<'a, I: Iterator<Item = (f64, &'a [f64])>> VectorLoop for Lines<'_, I> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (sums, last_sums) = self.sums.as_chunks_mut::<LANES>();
        let mut last = V::splat(0.0);
        for (scale, line) in self.lines {
            if scale == 0.0 {
                continue;
            }
            let (scale, (chunks, rest)) = (V::splat(scale), line.as_chunks::<LANES>());
            for (sum, chunk) in sums.iter_mut().zip(chunks) {
                V::load(chunk).mul_add(scale, V::load(sum)).store(sum);
            }
            last = V::load_first(rest).mul_add(scale, last);
        }
        add_to(last_sums, last);
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;

    /// Small integers, so that every order of the sums gives the same.
    #[test]
    fn every_kernel_multiplies_at_every_width() {
        let left = |line: usize, row: usize| ((3 * line + row) % 5) as f64;
        let right = |line: usize, column: usize| (line * column + 1) as f64;
        for (kernel, width) in Kernel::available()
            .into_iter()
            .flat_map(|kernel| (1..=2 * LANES + 1).map(move |width: usize| (kernel, width)))
        {
            let expected = |row: usize| {
                let sum = |column| {
                    (0..3)
                        .map(|at| left(at, row) * right(at, column))
                        .sum::<f64>()
                };
                Vec::from_iter((0..width).map(|column| 7.0 + sum(column)))
            };
            let tiles = (0..width).step_by(LANES).flat_map(|first| {
                (0..3).map(move |line| from_fn(|lane| right(line, first + lane)))
            });
            let quads: [_; 3] = from_fn(|line| from_fn(|row| left(line, row)));
            let mut rows = [(); 3].map(|()| vec![7.0; width]);
            let mut slices = rows.each_mut().map(Vec::as_mut_slice);
            kernel.add_product(&mut slices, &quads, &Vec::from_iter(tiles));
            assert_eq!(rows, from_fn(expected), "{kernel:?}");

            let lines: [_; 3] =
                from_fn(|line| Vec::from_iter((0..width).map(|at| right(line, at))));
            let mut sums = vec![7.0; width];
            let scaled = lines
                .iter()
                .enumerate()
                .map(|(at, line)| (left(at, 0), &line[..]));
            kernel.add_lines(&mut sums, scaled);
            assert_eq!(sums, expected(0), "{kernel:?}");
        }
    }
}
