//! Momentum for an iteration (Nesterov, 1983), in one byte a state.
//!
//! It needs the difference of two successive iterates. They agree in their leading digits, so eight
//! bits of the older one, from where they begin to differ, are enough. The digits that are dropped
//! become a small noise, which the next sweeps remove.

use bytemuck::cast_slice_mut;
use kronmark_kronecker::vectorised;
use rayon::prelude::*;

use super::vectors::CHUNK;

#[derive(Default)]
pub(super) struct Momentum {
    /// The bits below the eight that are kept, and all bits of an entry. `None` if there is no last iterate.
    position: Option<(u32, u32)>,
}

macro_rules! push {
    ($name:ident, $float:ty, $signed:ty) => {
        /// Moves the positive `x` on by `share` of its difference from the last iterate. No entry of
        /// the next is expected to differ from it by more than `change`, relative. The `windows`
        /// keep eight bits of each entry from one call to the next.
        pub fn $name(&mut self, (x, windows): (&mut [$float], &mut [u8]), share: f64, change: f64) {
            const BITS: u32 = <$signed>::BITS;
            let range = 4.0 * change / f64::from(<$float>::EPSILON);
            let next = (range.log2().ceil() as u32).saturating_sub(7);
            let last = self
                .position
                .replace((next, BITS))
                .filter(|it| it.1 == BITS);
            let (below, sixteenths) =
                last.map_or((0, 0), |it| (it.0, (16.0 * share).round() as $signed));
            let (above, middle) = (BITS - 8 - below, (1 << below) >> 1);
            let entries = cast_slice_mut::<_, $signed>(x).par_chunks_mut(CHUNK);
            entries
                .zip(windows.par_chunks_mut(CHUNK))
                .for_each(|(entries, windows)| {
                    vectorised!(for (bits, window) in entries.iter_mut().zip(windows) {
                        let older = (<$signed>::from(*window) << below) + middle;
                        let difference = (bits.wrapping_sub(older) << above) >> above;
                        *window = (*bits >> next) as u8;
                        *bits = bits.wrapping_add(difference.wrapping_mul(sixteenths) >> 4);
                    });
                });
        }
    };
}

impl Momentum {
    push!(push_doubles, f64, i64);
    push!(push_singles, f32, i32);

    pub fn forget(&mut self) {
        self.position = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_entry_goes_on_by_its_share_of_the_last_change() {
        let older = Vec::from_iter((0..1000).map(|at| 1.37 * 0.5f64.powi(at % 90) + 1e-40));
        for change in [0.1, 1e-4, 1e-11] {
            let relative = |at: usize| change * (at as f64).sin();
            let newer = Vec::from_iter((0..1000).map(|at| older[at] * (1.0 + relative(at))));
            let assert_pushed = |pushed: Vec<f64>| {
                for (at, entry) in pushed.into_iter().enumerate() {
                    let expected = older[at] * (1.0 + 1.25 * relative(at));
                    assert!(
                        (entry / expected - 1.0).abs() <= change / 100.0,
                        "{change}, {at}"
                    );
                }
            };
            let (mut momentum, mut first, mut second) =
                (Momentum::default(), older.clone(), newer.clone());
            let windows = &mut [0; 1000];
            momentum.push_doubles((&mut first, windows), 0.25, change);
            momentum.push_doubles((&mut second, windows), 0.25, change);
            assert_eq!(first, older);
            assert_pushed(second);
            if change > 1e-5 {
                let [mut first, mut second] =
                    [&older, &newer].map(|x| Vec::from_iter(x.iter().map(|&it| it as f32)));
                momentum.push_singles((&mut first, windows), 0.25, change);
                momentum.push_singles((&mut second, windows), 0.25, change);
                assert_pushed(second.into_iter().map(f64::from).collect());
            }
        }
    }
}
