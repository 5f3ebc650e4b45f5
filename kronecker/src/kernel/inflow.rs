//! What flows into a row from other rows: `Aᵀ X`, and the events across the cut. No transposition
//! is needed.

use std::array::from_fn;
use std::ops::Range;

use super::lanes::Lanes;
use super::shared::SharedVector;
use crate::geometry::{LANES, STRIP};
use crate::index::RowIndex;
use crate::panel::{BandPlan, MapStrip, MappedRow};
use crate::real::Real;

/// Writes all that other rows send to a `strip` of `row`, at `scale` times the plan's rates. `carried`
/// is one more such strip, with its rate.
///
/// The strip starts at a whole chunk, and crosses no multiple of [`STRIP`]. `inflow` counts from the
/// multiple before it, and has a spare chunk at its end. What it holds outside the strip is spoilt.
///
/// It must read no row of `x` but [`BandPlan::sources`]: a sweep would race on any other.
#[inline(always)]
pub(super) fn gather_row<T: Real, V: Lanes<T>>(
    (plan, scale): (&BandPlan, f64),
    row: RowIndex,
    strip: &Range<usize>,
    x: SharedVector<T>,
    carried: Option<(&[T], f64)>,
    inflow: &mut [T],
) {
    // This is bound by memory bandwidth: neither prefetching nor larger tasks shorten it.
    // The more rows are read side by side, the more of their misses overlap. Eight leave the rates
    // in registers.
    let columns = strip.start % STRIP..strip.start % STRIP + strip.len();
    let (groups, rest) = plan.whole.of(row.into()).as_chunks::<8>();
    let strip_of = |&(first, rate): &(usize, f64)| {
        (
            x.slice(first + strip.start..first + strip.end),
            scale * rate,
        )
    };
    macro_rules! start_with_rest {
        ($($count:literal)*) => {$(
            if rest.len() + usize::from(carried.is_some()) == $count {
                let row = |at| rest.get(at).map(strip_of).or(carried).unwrap_or_default();
                add_whole::<T, V, T, $count, false>(row, strip.len(), &mut inflow[columns.start..]);
            }
        )*};
    }
    start_with_rest!(0 1 2 3 4 5 6 7 8);
    for group in groups {
        add_whole::<T, V, T, 8, true>(
            |at| strip_of(&group[at]),
            strip.len(),
            &mut inflow[columns.start..],
        );
    }

    let mut rest = plan.mapped.of(row.into());
    while let Some(first) = rest.first() {
        let map = &plan.maps[first.map as usize].strips[strip.start / STRIP];
        macro_rules! take_most_alike {
            ($($count:literal)*) => {$(
                if let Some((rows, later)) = rest.split_first_chunk::<$count>()
                    && rows[$count - 1].map == first.map
                {
                    add_mapped::<T, V, $count>((map, &columns), rows, scale, x, inflow);
                    rest = later;
                    continue;
                }
            )*};
        }
        take_most_alike!(4 3 2 1);
    }
}

/// Sets `sums` to `len` values of each of `N` rows times its rate, or adds those to it if `KEEP`.
#[inline(always)]
pub(super) fn add_whole<'a, T: Real, V: Lanes<T>, S: Real, const N: usize, const KEEP: bool>(
    row: impl Fn(usize) -> (&'a [S], f64),
    len: usize,
    sums: &mut [T],
) {
    let mut rows = [(&[][..], V::splat(T::default())); N];
    for (at, own) in rows.iter_mut().enumerate() {
        let (values, rate) = row(at);
        *own = (values, V::splat(T::of(rate)));
    }
    add_rows::<T, V, _, N, KEEP>(rows, len, None, sums);
}

/// Adds `N` rows that flow in through one `map`, at least to `columns`.
#[inline(always)]
fn add_mapped<T: Real, V: Lanes<T>, const N: usize>(
    (map, columns): (&MapStrip, &Range<usize>),
    sources: &[MappedRow; N],
    scale: f64,
    x: SharedVector<T>,
    sums: &mut [T],
) {
    let mut rows = [(&[][..], 0.0); N];
    for (row, source) in rows.iter_mut().zip(sources) {
        let values = x.slice(source.first + map.reads.start..source.first + map.reads.end);
        *row = (values, scale * source.rate);
    }
    for run in &map.runs {
        let skipped = columns.start.saturating_sub(run.to) / LANES * LANES;
        let len = run.len.min(columns.end.saturating_sub(run.to));
        let Some(len @ 1..) = len.checked_sub(skipped) else {
            continue;
        };
        let mut parts = [(&[][..], V::splat(T::default())); N];
        for (part, (values, rate)) in parts.iter_mut().zip(rows) {
            *part = (
                &values[run.from + skipped..],
                V::splat(T::of(rate * run.weight)),
            );
        }
        let sums = &mut sums[run.to + skipped..];
        match &run.profile[..] {
            [] => add_rows::<T, V, T, N, true>(parts, len, None, sums),
            profile => add_rows::<T, V, T, N, true>(parts, len, Some(&profile[skipped..]), sums),
        }
    }
    for entry in &map.singles {
        let flows = rows.map(|(values, rate)| rate * values[entry.from as usize].get());
        sums[entry.to as usize] += T::of(entry.weight * flows.iter().sum::<f64>());
    }
}

/// Adds `scale · values` to the start of `sums`, which must have room for the last chunk in full.
#[inline(always)]
pub(super) fn add_scaled<T: Real, V: Lanes<T>, S: Real>(sums: &mut [T], scale: f64, values: &[S]) {
    let row = (values, V::splat(T::of(scale)));
    add_rows::<T, V, S, 1, true>([row], values.len(), None, sums);
}

/// Sets `sums` to the first `len` values of `rows`, times their rates and the `profile`, or adds
/// those to it if `KEEP`. Both `sums` and `profile` must reach to the end of the last chunk.
#[inline(always)]
fn add_rows<T: Real, V: Lanes<T>, S: Real, const N: usize, const KEEP: bool>(
    rows: [(&[S], V); N],
    len: usize,
    profile: Option<&[f64]>,
    sums: &mut [T],
) {
    let whole = len / LANES;
    let parts: [_; N] = from_fn(|at| rows[at].0[..len].as_chunks::<LANES>());
    let profile = profile.map(|weights| weights.as_chunks::<LANES>().0);
    let (sums, last) = sums.as_chunks_mut::<LANES>().0.split_at_mut(whole);
    let zero = V::splat(T::default());
    macro_rules! add {
        ($sum:expr, $chunk:expr, |$at:ident| $values:expr) => {
            let old = if KEEP { V::load($sum) } else { zero };
            let mut total = if profile.is_some() { zero } else { old };
            for $at in 0..N {
                total = $values.mul_add(rows[$at].1, total);
            }
            if let Some(profile) = profile {
                total = total.mul_add(V::convert(&profile[$chunk]), old);
            }
            total.store($sum);
        };
    }
    for (chunk, sum) in sums.iter_mut().enumerate() {
        // SAFETY: each row has `whole` chunks, as `sums` has.
        add!(sum, chunk, |at| V::convert(unsafe {
            parts[at].0.get_unchecked(chunk)
        }));
    }
    if !len.is_multiple_of(LANES) {
        add!(&mut last[0], whole, |at| V::convert_first(parts[at].1));
    }
}
