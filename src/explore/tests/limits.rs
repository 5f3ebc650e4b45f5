//! Nets that must be refused, and nets that must not be.

use std::time::Duration;

use super::scale::{greedy_philosophers, kanban};
use super::{at_most, explore, number, place, transition, var};
use crate::error::{Error, ErrorKind};
use crate::explore::Reachable;
use crate::model::{Expr, Model, Timing};
use crate::options::Exploration;
use crate::watch::Watch;

fn net(places: &[(&str, i64)], transitions: &[(&str, &[usize], &[usize])]) -> Model {
    Model {
        variables: places
            .iter()
            .map(|&(name, tokens)| place(name, tokens))
            .collect(),
        events: transitions
            .iter()
            .map(|(name, inputs, outputs)| transition(name, inputs, outputs))
            .collect(),
        ..Model::default()
    }
}

#[track_caller]
fn assert_error(error: Option<Error>, kind: ErrorKind, words: &[&str]) {
    let error = error.expect("the net was accepted");
    assert_eq!(error.kind(), kind, "{error}");
    assert!(
        words.iter().all(|word| error.to_string().contains(word)),
        "{error}"
    );
}

#[track_caller]
fn assert_refused(model: &Model, watch: &Watch, kind: ErrorKind, words: &[&str]) {
    for &exploration in Exploration::ALL {
        assert_error(
            Reachable::build(&model.clone().into(), None, exploration, watch).err(),
            kind,
            words,
        );
    }
}

fn queue() -> Model {
    net(
        &[("backlog", 0)],
        &[("arrive", &[], &[0]), ("serve", &[0], &[])],
    )
}

#[test]
fn an_unbounded_place_is_named() {
    let pipeline = net(
        &[("idle", 1), ("busy", 0), ("pile1", 0), ("pile2", 0)],
        &[
            ("a", &[0], &[1]),
            ("b", &[1], &[0, 2]),
            ("c", &[2], &[3]),
            ("d", &[3], &[]),
        ],
    );
    let mut meals = greedy_philosophers(20);
    meals.variables.push(place("meals", 0));
    meals.events[3] = transition("release", &[3, 5], &[0, 1, 6, 120]);
    for (model, name) in [
        (queue(), "`backlog`"),
        (pipeline, "`pile"),
        (meals, "`meals`"),
    ] {
        assert_refused(
            &model,
            &Watch::default(),
            ErrorKind::Limit,
            &[name, "is unbounded", "capacity"],
        );
    }
}

#[test]
fn growth_that_something_stops_is_not_unbounded() {
    const MOST: i64 = 100_000;
    let mut guarded = queue();
    guarded.events[0].guard = at_most(var(0), number(MOST - 1));
    let mut slowing = queue();
    slowing.events[0].timing = Timing::Exponential {
        rate: number(MOST) - var(0),
    };
    let mut opposed = queue();
    opposed.events[1].guard = at_most(number(MOST), var(0));
    opposed.events[1].timing = Timing::Immediate {
        weight: Expr::ONE,
        priority: 1,
    };
    for model in [guarded, slowing, opposed] {
        let reachable = explore(&model).unwrap();
        assert_eq!(reachable.count(reachable.all()), (MOST as u64 + 1).into());
    }
}

#[test]
fn a_million_tokens_are_not_unbounded() {
    let reachable = explore(&net(
        &[("a", 1_000_000), ("b", 0)],
        &[("x", &[0], &[1]), ("y", &[1], &[0])],
    ))
    .unwrap();
    assert_eq!(reachable.count(reachable.all()), 1_000_001u32.into());
}

#[test]
fn a_bad_update_is_an_error_only_where_it_is_reached() {
    let mut model = net(&[("level", 0), ("fuel", 2)], &[("fill", &[1], &[0])]);
    model.variables[0].range.1 = 2;
    for partition in [[0, 1], [1, 0]].map(|order| order.map(|at| vec![crate::model::VarId(at)])) {
        let reachable = Reachable::build(
            &model.clone().into(),
            Some(&partition),
            Exploration::Saturation,
            &Watch::default(),
        );
        assert_eq!(
            reachable
                .map(|reachable| reachable.count(reachable.all()))
                .unwrap(),
            3u32.into()
        );
    }
    model.variables[1].initial = 3;
    let words = ["`fill` sets `level` to 3", "0..2", "{level = 2, fuel = 1}"];
    assert_refused(&model, &Watch::default(), ErrorKind::Input, &words);
    model.events[0].updates[0].value = var(1) / number(2);
    assert_refused(
        &model,
        &Watch::default(),
        ErrorKind::Input,
        &["`level` to 1.5", "not an integer"],
    );
}

#[test]
fn a_bad_rate_is_an_error_only_where_its_event_could_fire() {
    let with_rate = |rate| {
        let mut model = net(
            &[("a", 3), ("b", 0)],
            &[("go", &[0], &[1]), ("back", &[1], &[0])],
        );
        model.events[0].timing = Timing::Exponential { rate };
        explore(&model).unwrap().validate(&model).err()
    };
    assert!(with_rate(var(1) / var(0) + Expr::ONE).is_none());
    assert_error(
        with_rate(var(0) - var(1)),
        ErrorKind::Input,
        &["`go` is -1", "{a = 1, b = 2}"],
    );
    assert_error(
        with_rate(var(0) / var(1)),
        ErrorKind::Input,
        &["`go` is inf", "{a = 3}"],
    );
    assert_error(
        with_rate(var(1) / var(1)),
        ErrorKind::Input,
        &["`go` is NaN"],
    );
}

#[test]
fn a_diagram_serves_other_rates_but_not_a_rate_of_zero() {
    let with_rate = |rate| {
        let mut model = kanban(1);
        model.events[0].timing = Timing::Exponential { rate: number(rate) };
        model
    };
    let reachable = explore(&with_rate(1)).unwrap();
    assert_eq!(
        [with_rate(2), with_rate(0), kanban(2)].map(|model| reachable.serves(&model)),
        [true, false, false]
    );
}

#[test]
fn budgets_stop_the_search() {
    let (model, cancelled) = (kanban(500), Watch::default());
    cancelled.cancel();
    assert_refused(&model, &cancelled, ErrorKind::Interrupted, &[]);
    assert_refused(
        &model,
        &Watch::default().timeout(Duration::ZERO),
        ErrorKind::Limit,
        &["time"],
    );
    assert_refused(
        &model,
        &Watch::default().memory(1 << 18),
        ErrorKind::Limit,
        &["memory"],
    );
}

#[test]
fn a_cancelled_question_can_be_asked_again() {
    let (mut reachable, cancelled) = (explore(&kanban(3)).unwrap(), Watch::default());
    cancelled.cancel();
    reachable.watch(&cancelled);
    assert_error(
        reachable.closed_classes(reachable.all(), 1).err(),
        ErrorKind::Interrupted,
        &[],
    );
    reachable.watch(&Watch::default());
    assert_eq!(
        reachable.closed_classes(reachable.all(), 1).unwrap(),
        [reachable.all()]
    );
}

#[test]
fn a_net_without_places_has_one_marking() {
    for (model, dead) in [(net(&[], &[]), 1u32), (net(&[], &[("tick", &[], &[])]), 0)] {
        let mut reachable = explore(&model).unwrap();
        let sets = [reachable.all(), reachable.dead().unwrap()];
        assert_eq!(
            sets.map(|set| reachable.count(set)),
            [1u32.into(), dead.into()]
        );
    }
}
