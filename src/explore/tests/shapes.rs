//! Small nets of the shapes that make exploration slow, judged by nodes and work.

use kronmark_mdd::{Budget, Stopped};
use num_bigint::BigUint;

use super::scale::kanban;
use super::{at_most, explore, number, place, transition, var};
use crate::explore::diagram::Diagram;
use crate::explore::net::Net;
use crate::explore::order::Structure;
use crate::model::{Expr, Model};
use crate::watch::Watch;

#[test]
fn places_that_are_only_read_tie_no_levels_together() {
    const RINGS: usize = 12;
    const STOPS: usize = 5;
    let mut model = Model::default();
    model.variables.resize(STOPS, place("table", 1));
    for ring in 1..=RINGS {
        for stop in 0..STOPS {
            let [from, to] = [stop, (stop + 1) % STOPS].map(|stop| ring * STOPS + stop);
            let mut event = transition("go", &[from], &[to]);
            event.guard = Expr::all([event.guard, at_most(number(1), var(stop))]);
            model.variables.push(place("stop", i64::from(stop == 0)));
            model.events.push(event);
        }
    }
    let reachable = explore(&model).unwrap();
    let markings = STOPS.pow(RINGS as u32);
    assert_eq!(reachable.count(reachable.all()), markings.into());
    assert!(reachable.peak_nodes() < 3 * reachable.levels().len());
}

#[test]
fn a_place_that_only_starts_in_two_ways_is_no_constant() {
    let mut model = Model::default();
    model.variables.extend([place("key", 0), place("open", 0)]);
    let mut event = transition("unlock", &[], &[1]);
    event.guard = at_most(var(1) + number(1), var(0));
    model.events.push(event);
    model.other_initial_markings.push(vec![1, 0]);
    let reachable = explore(&model).unwrap();
    assert_eq!(reachable.count(reachable.all()), 3u32.into());
}

#[test]
fn a_flag_stays_with_its_negation_among_hundreds_that_share_locks() {
    const WRITERS: usize = 600;
    const LOCKS: usize = 5;
    let mut model = Model::default();
    model.variables.resize(LOCKS + WRITERS, place("free", 1));
    for writer in LOCKS..LOCKS + WRITERS {
        let needs = Vec::from_iter((0..LOCKS).chain([writer]));
        model.variables.push(place("writing", 0));
        model.events.extend([
            transition("begin", &needs, &[writer + WRITERS]),
            transition("end", &[writer + WRITERS], &needs),
        ]);
    }
    let reachable = explore(&model).unwrap();
    assert_eq!(reachable.count(reachable.all()), (WRITERS + 1).into());
    assert!(reachable.nodes() < 4 * WRITERS, "{}", reachable.nodes());
}

#[test]
fn hundreds_of_transitions_that_never_fire_are_told_from_those_that_do() {
    const STOPS: usize = 15;
    let mut model = Model::default();
    let mut expected = Vec::new();
    for stop in 0..STOPS {
        model.variables.push(place("stop", i64::from(stop == 0)));
        for other in 0..STOPS {
            let needs = if other == stop {
                &[stop][..]
            } else {
                &[stop, other]
            };
            model
                .events
                .push(transition("go", needs, &[(stop + 1) % STOPS]));
            expected.push(other == stop);
        }
    }
    let mut reachable = explore(&model).unwrap();
    assert_eq!(reachable.firing_events().unwrap(), expected);
}

#[test]
fn transitions_that_each_need_one_count_of_a_place_are_told_apart() {
    let mut model = Model::default();
    model.variables.push(place("count", 0));
    let needed = (0..700).map(|at| if at % 100 == 99 { 700 - at } else { at });
    for count in needed.clone() {
        let mut step = transition("step", &[], &[0, 0]);
        step.guard = var(0).equals(count);
        model.events.push(step);
    }
    let mut reachable = explore(&model).unwrap();
    let expected = Vec::from_iter(needed.map(|count| count % 2 == 0));
    assert_eq!(reachable.firing_events().unwrap(), expected);
}

/// Explores the Kanban net in turns of `work`, and returns its markings and the work in all.
fn in_turns(cards: i64, mut work: u64, collect_above: usize) -> (BigUint, u64) {
    let net = Net::new(&kanban(cards).into());
    let structure = Structure::new(&net, None);
    let levels = structure.levels(&structure.quick_order());
    let mut diagram = Diagram::new(&net, levels, &Watch::default());
    diagram.forest.set_budget(Budget {
        collect_above,
        ..Budget::default()
    });
    while let Err(stopped) = diagram.saturate(&net.starts(), work) {
        assert_eq!(stopped, Stopped::Work);
        // Turns grow, as in the race: a union that outlasts one starts again after a collection.
        work += 10;
    }
    (diagram.forest.count(diagram.root), diagram.forest.work())
}

#[test]
fn saturation_in_many_short_turns_repeats_little() {
    let (markings, work) = in_turns(8, u64::MAX, usize::MAX);
    let interrupted = in_turns(8, work / 50, usize::MAX);
    assert_eq!(interrupted.0, markings);
    assert!(interrupted.1 < work + work / 4);
}

#[test]
fn half_built_nodes_outlast_collections() {
    assert_eq!(in_turns(2, 10, 0).0, 4600u32.into());
}
