//! Random nets and formulas, against the plain checker.

use std::collections::BTreeSet;

use kronmark_mdd::{Budget, Node};

use super::plain::{Graph, Markings};
use super::random::Dice;
use crate::explore::Reachable;
use crate::explore::diagram::Diagram;
use crate::model::{EventId, Expr, Query, Temporal};
use crate::options::Exploration;
use crate::watch::Watch;

struct Case {
    dice: Dice,
    graph: Graph,
    reachable: Reachable,
    seed: u64,
}

fn eager_collection() -> Budget {
    Budget {
        collect_above: 0,
        ..Budget::default()
    }
}

/// Every third has a partition of its own, and every other collects garbage at every chance.
fn cases(count: u64, exploration: Exploration) -> impl Iterator<Item = Case> {
    (0..count).map(move |seed| {
        let mut dice = Dice::new(seed);
        let model = dice.net();
        let partition = (seed % 3 == 0).then(|| dice.partition());
        let mut reachable = Reachable::build(
            &model.clone().into(),
            partition.as_deref(),
            exploration,
            &Watch::default(),
        )
        .unwrap();
        if seed % 2 == 0 {
            reachable.forest.set_budget(eager_collection());
        }
        Case {
            dice,
            graph: Graph::new(&model),
            reachable,
            seed,
        }
    })
}

fn list(reachable: &Reachable, set: Node) -> Markings {
    let mut paths = vec![(Vec::new(), set)];
    for _ in reachable.levels() {
        let extend = |(path, node): (Vec<u32>, Node)| {
            reachable
                .forest()
                .edges(node)
                .map(move |(local, child)| ([&path[..], &[local]].concat(), child))
        };
        paths = paths.into_iter().flat_map(extend).collect();
    }
    paths
        .iter()
        .map(|(path, _)| reachable.automata.marking_of(path))
        .collect()
}

#[test]
fn both_searches_find_the_markings_and_only_their_local_states() {
    for &exploration in Exploration::ALL {
        for Case {
            graph,
            reachable,
            seed,
            ..
        } in cases(300, exploration)
        {
            assert_eq!(
                list(&reachable, reachable.all()),
                graph.markings.iter().cloned().collect(),
                "seed {seed}"
            );
            assert_eq!(
                reachable.count(reachable.all()),
                graph.markings.len().into()
            );
            assert_eq!(
                reachable.pick(reachable.initial()).as_ref(),
                graph.markings.first()
            );
            for level in reachable.levels() {
                let met: BTreeSet<_> = graph
                    .markings
                    .iter()
                    .map(|marking| level.read(marking))
                    .collect();
                let known = (0..level.len() as u32).map(|local| level.values(local));
                assert!(
                    known.eq(met.iter().map(|values| &values[..])),
                    "seed {seed}"
                );
            }
        }
    }
}

#[test]
fn saturation_survives_a_collection_at_every_chance() {
    for Case {
        graph,
        reachable,
        seed,
        ..
    } in cases(200, Exploration::Saturation)
    {
        let levels = reachable
            .levels()
            .iter()
            .map(|level| crate::explore::Level::new(level.variables().to_vec()));
        let mut diagram = Diagram::new(&reachable.net, levels.collect(), &Watch::default());
        diagram.forest.set_budget(eager_collection());
        diagram.saturate(&graph.markings[..1], u64::MAX).unwrap();
        let again = Reachable::settle(reachable.net, diagram, &Watch::default());
        assert_eq!(
            list(&again, again.all()),
            graph.markings.into_iter().collect(),
            "seed {seed}"
        );
    }
}

#[test]
fn a_listing_that_is_often_stopped_finds_the_same_markings() {
    for Case {
        graph,
        reachable,
        seed,
        ..
    } in cases(100, Exploration::Saturation)
    {
        let levels = reachable.levels().iter();
        let levels = levels.map(|level| crate::explore::Level::new(level.variables().to_vec()));
        let mut diagram = Diagram::new(&reachable.net, levels.collect(), &Watch::default());
        while let Err(stop) = diagram.list(&graph.markings[..1], 100) {
            assert_eq!(stop, kronmark_mdd::Stopped::Work);
        }
        let again = Reachable::settle(reachable.net, diagram, &Watch::default());
        let markings = graph.markings.into_iter().collect();
        assert_eq!(list(&again, again.all()), markings, "seed {seed}");
    }
}

#[test]
fn formulas_hold_in_the_same_markings() {
    let mut divided = 0;
    for Case {
        mut dice,
        graph,
        mut reachable,
        seed,
    } in cases(400, Exploration::Saturation)
    {
        let formulas: Vec<_> = (0..12).map(|at| dice.formula(at % 4)).collect();
        let sets: Vec<_> = formulas
            .iter()
            .map(|formula| reachable.satisfying(formula).unwrap())
            .collect();
        for (formula, set) in formulas.iter().zip(sets) {
            assert_eq!(
                list(&reachable, set),
                graph.select(&graph.holds(formula)),
                "seed {seed}: {formula:?}"
            );
            divided += usize::from(set != Node::EMPTY && set != reachable.all());
        }
    }
    assert!(
        divided > 1000,
        "only {divided} formulas tell markings apart"
    );
}

#[test]
fn successors_and_confined_reach_agree() {
    for Case {
        mut dice,
        graph,
        mut reachable,
        seed,
    } in cases(300, Exploration::Saturation)
    {
        let formulas = [dice.formula(0), dice.formula(1)];
        let [from, within] = formulas
            .each_ref()
            .map(|formula| reachable.satisfying(formula).unwrap());
        let (reached, next) = (
            reachable.reach(from, within).unwrap(),
            reachable.successors(from).unwrap(),
        );
        let [from, within] = formulas.each_ref().map(|formula| graph.holds(formula));
        assert_eq!(
            list(&reachable, reached),
            graph.select(&graph.reach(&from, &within)),
            "seed {seed}"
        );
        let targets = graph
            .arcs
            .iter()
            .zip(from)
            .filter(|(_, chosen)| *chosen)
            .flat_map(|(arcs, _)| arcs.values());
        assert_eq!(
            list(&reachable, next),
            targets.map(|&to| graph.markings[to].clone()).collect(),
            "seed {seed}"
        );
    }
}

#[test]
fn bounds_dead_events_invariants_and_ways_to_a_deadlock_agree() {
    let (mut dead_events, mut invariants, mut ways) = (0, 0, 0);
    for Case {
        graph,
        mut reachable,
        seed,
        ..
    } in cases(150, Exploration::Saturation)
    {
        let model = reachable.net.model.clone();
        for (at, range) in reachable.ranges().into_iter().enumerate() {
            let values = || graph.markings.iter().map(|marking| marking[at]);
            assert_eq!(
                Some(range),
                values().min().zip(values().max()),
                "seed {seed}"
            );
        }
        for (id, fires) in model.event_ids().zip(reachable.firing_events().unwrap()) {
            assert_eq!(
                fires,
                graph.arcs.iter().any(|arcs| arcs.contains_key(&id)),
                "seed {seed}"
            );
            dead_events += usize::from(!fires);
        }
        for weights in crate::explore::minimal_invariants(&model) {
            let total = |marking: &Vec<i64>| {
                weights
                    .iter()
                    .map(|&(at, weight)| weight * marking[at])
                    .sum::<i64>()
            };
            assert_eq!(
                BTreeSet::from_iter(graph.markings.iter().map(total)).len(),
                1,
                "seed {seed}"
            );
            invariants += usize::from(weights.len() > 1);
        }
        let way = reachable.way_to_deadlock().unwrap();
        assert_eq!(
            way.is_some(),
            graph.arcs.iter().any(|arcs| arcs.is_empty()),
            "seed {seed}"
        );
        if let Some(way) = way {
            let end = way.iter().fold(0, |at, event| graph.arcs[at][event]);
            assert!(graph.arcs[end].is_empty(), "seed {seed}");
            ways += usize::from(way.len() > 1);
        }
    }
    assert!(
        dead_events.min(invariants).min(ways) >= 5,
        "{dead_events}, {invariants}, {ways}"
    );
}

#[test]
fn closed_classes_agree() {
    let mut several = 0;
    let small = cases(400, Exploration::Saturation).filter(|case| case.graph.markings.len() < 500);
    for Case {
        mut dice,
        graph,
        mut reachable,
        seed,
    } in small
    {
        let classes = graph.closed_classes();
        several += usize::from(classes.len() > 1);
        for condition in [Expr::ONE, dice.formula(0)] {
            let (among, allowed) = (
                reachable.satisfying(&condition).unwrap(),
                graph.select(&graph.holds(&condition)),
            );
            let found = reachable.closed_classes(among, usize::MAX).unwrap();
            let mut found: Vec<_> = found
                .into_iter()
                .map(|class| list(&reachable, class))
                .collect();
            found.sort();
            assert!(
                found
                    .iter()
                    .eq(classes.iter().filter(|class| class.is_subset(&allowed))),
                "seed {seed}"
            );
            assert_eq!(
                reachable.closed_classes(among, 1).unwrap().len(),
                found.len().min(2)
            );
        }
    }
    assert!(several > 30, "only {several} nets have several classes");
}

#[test]
fn every_witness_can_be_replayed() {
    let mut firings = 0;
    for Case {
        mut dice,
        graph,
        mut reachable,
        seed,
    } in cases(400, Exploration::Saturation)
    {
        let farthest = graph.markings.last().unwrap().iter().enumerate();
        let farthest =
            Expr::all(farthest.map(|(at, &tokens)| !(super::var(at) - super::number(tokens))));
        for (safe, goal) in [(Expr::ONE, farthest), (dice.formula(0), dice.formula(1))] {
            let formula = Expr::query(Query::Exists(Temporal::Until(safe.clone(), goal.clone())));
            let replay = |trace: &[EventId]| {
                let safe = graph.holds(&safe);
                let end = trace.iter().try_fold(0, |at, event| {
                    graph.arcs[at].get(event).copied().filter(|_| safe[at])
                });
                assert!(
                    end.is_some_and(|end| graph.holds(&goal)[end]),
                    "seed {seed}: {trace:?}"
                );
            };
            let shortest = reachable.trace(&formula).unwrap();
            let any = reachable.trace_within(&formula, 0).unwrap();
            assert_eq!(
                [shortest.is_some(), any.is_some()],
                [graph.holds(&formula)[0]; 2],
                "seed {seed}"
            );
            for trace in shortest.iter().chain(&any) {
                replay(trace);
                firings += trace.len();
            }
            assert!(shortest.as_ref().map(Vec::len) <= any.as_ref().map(Vec::len));
            if safe == Expr::ONE {
                let never = Expr::query(Query::Forall(Temporal::Globally(!goal.clone())));
                assert_eq!(reachable.trace(&never).unwrap(), shortest, "seed {seed}");
            }
        }
    }
    assert!(firings > 2000, "only {firings} firings were replayed");
}

/// With hardly any work in the first turns, the mirrored order often ends first.
#[test]
fn a_backward_closure_is_the_same_under_either_order() {
    for mut case in cases(150, Exploration::Saturation) {
        let reachable = &mut case.reachable;
        let (all, initial) = (reachable.all(), reachable.initial());
        let next = reachable.successors(initial).unwrap();
        let others = reachable.difference(all, next).unwrap();
        for (safe, goal) in [(all, initial), (others, initial), (all, next)] {
            let found = reachable.until_in_turns(safe, goal, 2).unwrap();
            assert_eq!(
                found,
                reachable.until(safe, goal).unwrap(),
                "seed {}",
                case.seed
            );
        }
    }
}
