//! The certifier is handed wrong vectors, and must never call them closer than they are.

use kronmark_kronecker::{OUTSIDE, RightHandSide};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::chain::{Generator, Sparse};
use crate::options::Options;
use crate::solve::backend::samples::{system, walks};
use crate::solve::backend::{ExtendedFloat, FLOOR, Number, relax};
use crate::solve::driver::Work;

const DISCOUNT: f64 = 0.01;

/// The solution of the discounted chain with a source in state 0, by plain sweeps.
fn subsolution(system: &System) -> Vec<f64> {
    let mut v = vec![FLOOR; system.chain.states()];
    let discounted = System {
        discount: DISCOUNT,
        ..*system
    };
    // As the prover does, it makes up for what is lost, which keeps `v` at the scale of a solution.
    let mut exits = vec![0.0; v.len()];
    system.chain.exit_rates(&mut exits);
    let source = RightHandSide::Point(0, DISCOUNT * exits[0]);
    relax(
        system.chain,
        system.direction,
        discounted.relax(0.9),
        source,
        4000,
        &mut v,
    );
    v
}

fn certificate(system: &System) -> Certificate {
    let reference = Reference::State(Some(0));
    Certificate::check(system, reference, &subsolution(system), DISCOUNT / 2.0).unwrap()
}

fn conclude(system: &System, x: &mut [f64]) -> Option<Bound> {
    let (mut certificate, options) = (certificate(system), Options::default());
    let (enclosure, mut work) = (certificate.enclose(system, x), Work::default());
    let driver = &mut Driver::new(&mut work, 1e-6, &options);
    certificate.conclude(system, x, &enclosure, driver).unwrap()
}

/// By how much the ratios of the entries differ.
fn true_spread(x: &[f64], exact: &[f64]) -> f64 {
    let ratios = || x.iter().zip(exact).map(|(x, exact)| x / exact);
    ratios().fold(0.0, f64::max) / ratios().fold(f64::INFINITY, f64::min) - 1.0
}

/// A line of states, each with its rates up and down. Returns the chain and its solution.
fn line(rates: &[(f64, f64)]) -> (Sparse, Vec<f64>) {
    let (mut moves, mut exact) = (Vec::new(), vec![1.0]);
    for (at, &(up, down)) in (0..).zip(rates) {
        moves.extend([(at, at + 1, up), (at + 1, at, down)]);
        exact.push((exact[at as usize] * up / down).max(FLOOR));
    }
    (Sparse::from_moves(exact.len(), moves), exact)
}

#[test]
fn the_solution_is_proved_and_no_other_vector_is_called_closer_than_it_is() {
    let chain = walks(21);
    let system = system(&chain);
    let weight = |[a, b]: [u32; 2]| 0.5f64.powi((a + b) as i32);
    let exact = Vec::from_iter(chain.layout().pairs().map(weight));
    let certificate = certificate(&system);
    assert!(certificate.enclose(&system, &exact).spread() < 1e-10);
    let mut condensed = certificate.clone();
    let rough = Vec::from_iter(exact.iter().map(|entry| entry.powf(1.0 + 1e-6)));
    assert!(condensed.can_condense::<f64>(&system));
    condensed.condense(&certificate.enclose(&system, &rough));
    assert!(condensed.entries.bytes.is_empty());
    assert!(condensed.enclose(&system, &exact).spread() < 1e-10);

    let mut random = Random::seed_from_u64(1);
    for round in 0..300 {
        let size = 10f64.powf(random.random_range(-12.0..0.0));
        let (chosen, mut x) = (random.random_range(0..exact.len()), exact.clone());
        for (state, entry) in x.iter_mut().enumerate() {
            // One entry, all at random, and a tilt that leaves hardly any residual.
            *entry *= match round % 3 {
                0 => 1.0 + size * f64::from(state == chosen),
                1 => 1.0 + size * random.random::<f64>(),
                _ => entry.powf(-size / 30.0),
            };
        }
        let spread = certificate.enclose(&system, &x).spread();
        assert!(spread >= true_spread(&x, &exact), "round {round}");
        assert!(
            condensed.enclose(&system, &x).spread() >= spread,
            "round {round}"
        );
    }
}

#[test]
fn an_entry_that_is_no_positive_number_is_rejected() {
    let (chain, exact) = line(&[(1.0, 2.0); 30]);
    let system = system(&chain);
    let (certificate, v) = (certificate(&system), subsolution(&system));
    for state in [0, 1, 30] {
        for entry in [0.0, -exact[state], f64::NAN, -f64::NAN, f64::INFINITY] {
            let [mut x, mut v] = [exact.clone(), v.clone()];
            (x[state], v[state]) = (entry, entry);
            assert_eq!(certificate.enclose(&system, &x).spread(), f64::INFINITY);
            assert!(Certificate::check(&system, certificate.reference, &v, 1e-9).is_none());
        }
    }
}

#[test]
fn only_a_strict_subsolution_is_a_certificate() {
    let (chain, exact) = line(&[(1.0, 2.0); 30]);
    let (system, reference) = (system(&chain), Reference::State(Some(0)));
    assert!(Certificate::check(&system, reference, &exact, 1e-18).is_none());
    let mut v = subsolution(&system);
    assert!(Certificate::check(&system, Reference::State(Some(1)), &v, 1e-18).is_none());
    v[17] *= 1.0 + 2.0 * DISCOUNT;
    assert!(Certificate::check(&system, reference, &v, 1e-18).is_none());
}

#[test]
fn a_trap_with_the_wrong_weight_is_rejected_though_its_residual_is_tiny() {
    let mut rates = vec![(1.0, 2.0); 10];
    rates.extend([(1e-12, 1e-16), (1.0, 1.0)]);
    let (chain, mut x) = line(&rates);
    let system = system(&chain);
    x[11..].iter_mut().for_each(|entry| *entry *= 1.5);
    assert!(Residual::of(&system, &x, None, None).largest() < 1e-12);
    assert!(certificate(&system).enclose(&system, &x).spread() >= 0.5);
}

#[test]
fn a_point_source_is_scaled_by_what_leaves() {
    // From the start, each of three stages takes a time of 1/2.
    let chain = Sparse::from_moves(3, vec![(0, 1, 2.0), (1, 2, 2.0), (2, OUTSIDE, 2.0)]);
    let system = System {
        source: RightHandSide::Point(0, 1.0),
        closed: false,
        ..system(&chain)
    };
    let mut x = [7.0; 3];
    assert!(conclude(&system, &mut x).unwrap().relative < 1e-10);
    assert!(x.iter().all(|time| (time - 0.5).abs() < 1e-15));
    assert!(conclude(&system, &mut [7.0, 7.0, 7.7]).unwrap().relative >= 0.1);
}

#[test]
fn the_floor_counts_in_the_error_and_hides_no_well() {
    let slope = [(1e-10, 1.0); 40];
    let (chain, mut x) = line(&slope);
    let bound = conclude(&system(&chain), &mut x).unwrap();
    assert!(bound.relative < 1e-9, "{}", bound.relative);
    assert!(
        (15.0 * FLOOR..1e-200).contains(&bound.absolute),
        "{}",
        bound.absolute
    );

    // Beyond the slope lies a well that holds nearly all probability. This vector has it empty, and
    // no state's balance shows that.
    let (chain, _) = line(&[&slope[..], &[(1.0, 1e-10); 45]].concat());
    x.resize(chain.states(), FLOOR);
    let system = system(&chain);
    assert!(certificate(&system).enclose(&system, &x).spread() < 1e-9);
    assert!(conclude(&system, &mut x).is_none());
}

#[test]
fn lower_bounds_are_below_their_entries_and_near_them() {
    let mut random = Random::seed_from_u64(2);
    for (len, decades) in [(1, 3.0), (255, 3.0), (700, 20.0), (1024, 240.0)] {
        let values =
            Vec::from_iter((0..len).map(|_| 10f64.powf(-decades * random.random::<f64>())));
        let (bounds, slack) = (LowerBounds::of(&values), 2.01f64.powf(decades / 30.0));
        for (at, &value) in values.iter().enumerate() {
            assert!((value / slack..=value).contains(&bounds.at(at)));
        }
        let tiny = ExtendedFloat::join(1.0, -5000);
        let wide = Vec::from_iter(values.iter().map(|&value| tiny * value.to()));
        let bounds = LowerBounds::of(&wide);
        for (at, &value) in wide.iter().enumerate() {
            assert!((0.999..=1.0).contains(&(bounds.at::<ExtendedFloat>(at) / value).get()));
        }
    }
}
