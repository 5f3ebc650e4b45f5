//! Steps over time against whole products, which the other tests hold to the definition.

use super::*;

fn samples() -> impl Iterator<Item = RandomChain> {
    let large = (0..3).map(|seed| RandomChain::new(seed, &[600, 101]));
    two_part_samples().chain(extreme_samples()).chain(large)
}

/// A step that leaves out nothing, and in which `carry` times `y` flows in.
fn whole_step(
    operator: &Operator,
    step: Coefficients,
    carry: f64,
    x: &[f64],
    y: &[f64],
) -> Vec<f64> {
    let carried = Vec::from_iter(y.iter().map(|y| carry / step.inflow * y));
    let mut result = vec![1.0; x.len()];
    operator.multiply(
        Direction::Forward,
        step,
        RightHandSide::Dense(&carried),
        x,
        &mut result,
    );
    result
}

#[test]
fn passing_over_zeros_changes_no_digit() {
    let step = Coefficients::uniformized(50.0);
    for operator in samples().map(|sample| sample.operator()) {
        let states = operator.layout().states();
        let rewards = RewardSums::new(operator.layout(), &[]);
        let (mut x, mut got) = (Vector::zeros(states), Vector::filled(states, 1.0));
        for round in 0..6 {
            // These land where an earlier product has left zeros.
            x[states / (3 + round / 3)] += 1.0;
            if round == 2 {
                got[states - 1] = 1.0;
            }
            for _ in 0..2 {
                let want = whole_step(&operator, step, 0.0, &x, &got);
                operator.multiply_and_read(step, 0.0, &x, &mut got, &rewards, 0.0);
                assert!(*got == *want);
                std::mem::swap(&mut x, &mut got);
            }
        }
    }
}

#[test]
fn a_step_drops_only_what_is_negligible_and_reads_what_is_left() {
    const NEGLIGIBLE: f64 = 1e-7;
    let (step, mut dropped) = (Coefficients::uniformized(50.0), 0);
    for mut sample in samples() {
        let table = sample.vector();
        let dot = |x: &mut dyn Iterator<Item = f64>| x.zip(&table).map(|(x, t)| x * t).sum();
        for (kernel, carry) in Kernel::available()
            .into_iter()
            .flat_map(|it| [(it, 0.0), (it, -0.5)])
        {
            let operator = sample.operator().with_kernel(kernel);
            let rewards = RewardSums::with_tables(operator.layout(), &[], &[&table]);
            let [mut x, mut y] = [(); 2].map(|()| Vector::zeros(table.len()));
            x[table.len() * 5 / 11] = 1.0;
            for _ in 0..7 {
                let mut want = whole_step(&operator, step, carry, &x, &y);
                let read =
                    operator.multiply_and_read(step, carry, &x, &mut y, &rewards, NEGLIGIBLE);
                for (&got, want) in y.iter().zip(&mut want) {
                    if got == 0.0 && *want != 0.0 && want.abs() <= NEGLIGIBLE {
                        (*want, dropped) = (0.0, dropped + 1);
                    }
                }
                assert_close(&y, &want);
                assert_close(&read, &[dot(&mut y.iter().copied())]);
                let (magnitudes, norm) = rewards.read_magnitudes(&y);
                assert_close(&magnitudes, &[dot(&mut y.iter().map(|y| y.abs()))]);
                assert_close(&[norm], &[y.iter().map(|y| y.abs()).sum()]);
                std::mem::swap(&mut x, &mut y);
            }
        }
    }
    assert!(dropped > 1000, "{dropped}");
}

#[test]
fn what_is_known_under_one_layout_is_not_taken_for_another() {
    let [wide, tall] = [[3, 40], [40, 3]].map(|sizes| {
        let mut sample = RandomChain::new(5, &sizes);
        let all = (0..sizes[0]).flat_map(|row| (0..sizes[1]).map(move |column| [row, column]));
        sample.set = sample.forest.set_of(&Vec::from_iter(all));
        sample.operator()
    });
    let step = Coefficients::uniformized(50.0);
    let [mut x, mut y] = [(); 2].map(|()| Vector::zeros(120));
    x[61] = 1.0;
    for operator in [&wide, &tall, &wide] {
        let want = whole_step(operator, step, 0.0, &x, &y);
        let rewards = RewardSums::new(operator.layout(), &[]);
        operator.multiply_and_read(step, 0.0, &x, &mut y, &rewards, 0.0);
        assert_close(&y, &want);
        std::mem::swap(&mut x, &mut y);
    }
}
