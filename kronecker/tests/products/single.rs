//! Single precision against double, which the other tests hold to the definition.

use kronmark_kronecker::SingleOperator;

use super::*;

const RELAX: Relaxation = Relaxation::by(0.9);

fn narrowed(x: &[f64]) -> Vec<f32> {
    x.iter().map(|&value| value as f32).collect()
}

fn widened(x: &[f32]) -> Vec<f64> {
    x.iter().map(|&value| value.into()).collect()
}

#[track_caller]
fn assert_rounded(got: &[f32], want: &[f64]) {
    for (at, (got, want)) in widened(got).into_iter().zip(want).enumerate() {
        let error = (got - want).abs();
        assert!(error <= 5e-6 * want, "entry {at}: {got}, not {want}");
    }
}

/// Says whether `operator` has a single precision at all.
pub fn sweeps_alike(operator: &Operator, start: &[f64]) -> bool {
    let Some(single) = SingleOperator::new(operator) else {
        return false;
    };
    let (mut got, mut want) = (narrowed(start), start.to_vec());
    let amounts = Vec::from_iter(start.iter().map(|amount| amount / 4.0));
    let point = || RightHandSide::Point(0, 0.5);
    for (own, rhs) in [
        ((0.0, RightHandSide::None), RightHandSide::None),
        ((1.0, point()), point()),
        (
            (4.0, RightHandSide::Dense(&amounts)),
            RightHandSide::Dense(start),
        ),
    ] {
        let rounded = single.sweep(RELAX, own, &mut got, Some(1e-9));
        let change = operator.sweep_and_measure(Direction::Forward, RELAX, rhs, &mut want, 1e-9);
        assert!((rounded.largest - change.largest).abs() <= 1e-5);
    }
    assert_rounded(&got, &want);
    true
}

fn scale(factor: &mut Factor, by: f64) {
    if let Factor::Entries(entries) = factor {
        entries.iter_mut().for_each(|entry| entry.weight *= by);
    }
}

#[test]
fn every_kernel_sweeps_as_in_double_precision() {
    let large = RandomChain::new(1, &[600, 301]);
    for mut sample in two_part_samples().chain(extreme_samples()).chain([large]) {
        let start = sample.vector();
        for kernel in Kernel::available() {
            assert!(sweeps_alike(&sample.operator().with_kernel(kernel), &start));
        }
    }
}

#[test]
fn a_factor_may_be_out_of_range_where_no_rate_is() {
    for mut sample in two_part_samples() {
        for term in &mut sample.terms {
            if !term.contains(&Factor::Identity) {
                scale(&mut term[0], 1e-90);
                scale(&mut term[1], 1e90);
            }
        }
        let start = sample.vector();
        assert!(sweeps_alike(&sample.operator(), &start));
    }
}

#[test]
fn a_stiff_chain_has_no_single_precision() {
    let mut sample = RandomChain::new(6, &[70, 41]);
    let factors = sample.terms.iter_mut().flatten();
    factors.for_each(|factor| scale(factor, 1e-9));
    assert!(SingleOperator::new(&sample.operator()).is_none());
}

#[test]
fn sums_are_not_rounded() {
    for mut sample in two_part_samples() {
        let (operator, x) = (sample.operator(), narrowed(&sample.vector()));
        let (single, wide) = (SingleOperator::new(&operator).unwrap(), widened(&x));
        for grouping in [Half::Rows, Half::Columns].map(|half| operator.grouping(half)) {
            let want = grouping.masses_and_flows(&wide);
            assert_close(&single.masses_and_flows(&grouping, &x), &want);

            let factors = &want[..grouping.groups()];
            let (mut got, mut want) = (x.clone(), wide.clone());
            single.scale(&grouping, &mut got, factors);
            grouping.update(&mut want, factors, |value, factor| value * factor);
            assert_rounded(&got, &want);
        }
    }
}
