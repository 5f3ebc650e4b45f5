//! Separated expressions against their plain values, marking by marking.

use std::sync::Arc;

use kronmark_kronecker::{Function, Layout, RewardSums};

use super::{Separator, Sign, Space};
use crate::explore::Reachable;
use crate::model::{Enabling, Event, Expr, Model, Op, Timing, Update, VarId, Variable};
use crate::options::Exploration;
use crate::watch::Watch;

fn var(at: u32) -> Expr {
    Expr::Var(VarId(at))
}

fn less(a: Expr, b: Expr) -> Expr {
    Expr::apply(Op::Lt, [a, b])
}

/// The event that adds `changes` to the variables, where they stay within `0..=most`.
fn event(changes: [f64; 3], most: i64, rate: Expr) -> Event {
    let updates: Vec<_> = (0..)
        .zip(changes)
        .filter(|(_, change)| *change != 0.0)
        .map(|(at, change)| Update {
            variable: VarId(at),
            value: var(at) + Expr::number(change),
        })
        .collect();
    let limits = updates.iter().flat_map(|Update { value, .. }| {
        [
            less(-Expr::ONE, value.clone()),
            less(value.clone(), Expr::number(most as f64 + 1.0)),
        ]
    });
    Event {
        name: "move".into(),
        guard: Expr::all(limits),
        updates,
        varying_weights: Vec::new(),
        timing: Timing::Exponential { rate },
    }
}

struct Chain {
    model: Model,
    reachable: Reachable,
    space: Space,
}

impl Chain {
    /// Cut below the first of three variables.
    fn new(initial: [i64; 3], most: i64, events: Vec<Event>) -> Self {
        let variable = |initial| Variable {
            name: "v".into(),
            initial,
            range: (0, most),
        };
        let model = Model {
            variables: initial.map(variable).into(),
            events,
            ..Model::default()
        };
        let partition = [0, 1, 2].map(|at| vec![VarId(at)]);
        let watch = Watch::default();
        let reachable = Reachable::build(
            &model.clone().into(),
            Some(&partition),
            Exploration::Saturation,
            &watch,
        )
        .unwrap();
        let space = Space::new(&model, &reachable, reachable.all(), &[1]);
        Self {
            model,
            reachable,
            space,
        }
    }

    /// Each row has columns of its own.
    fn epidemic(people: i64) -> Self {
        let infect = event(
            [-1.0, 1.0, 0.0],
            people,
            Expr::apply(Op::Min, [var(0), var(1)]),
        );
        let recover = event([0.0, -1.0, 1.0], people, var(1));
        Self::new([people - 1, 1, 0], people, vec![infect, recover])
    }

    /// All rows have the same columns.
    fn grid(most: i64) -> Self {
        let share = (var(0) + Expr::ONE) / (var(0) + var(1) + Expr::ONE);
        let events = vec![
            event([1.0, 0.0, 0.0], most, Expr::ONE),
            event([0.0, 1.0, 0.0], most, share.clone()),
            event([-1.0, -1.0, 0.0], most, share),
        ];
        Self::new([0, 0, 0], most, events)
    }

    fn separate(&self, expr: &Expr) -> Function {
        let watch = Watch::default();
        let mut separator = Separator::new(
            &self.space,
            self.reachable.forest(),
            Sign::NonNegative,
            &watch,
        );
        let separated = separator.separate(expr).unwrap();
        assert!(separated.exact, "{expr:?}");
        separated.function
    }

    fn weights(&self, function: &Function) -> usize {
        let weights = function
            .products
            .iter()
            .flat_map(|product| &product.weights);
        weights
            .flatten()
            .map(|weights| weights.non_zeros().count())
            .sum()
    }

    #[track_caller]
    fn assert_values(&self, layout: &Layout, function: &Function, want: impl Fn(&[i64]) -> f64) {
        let mut values = vec![0.0; layout.states()];
        layout.tabulate(function, &mut values);
        let mut marking = [0; 3];
        for (pair, value) in layout.pairs().zip(values) {
            self.space.decoder()(&pair, &mut marking);
            let want = want(&marking);
            assert!(
                (value - want).abs() <= 1e-13 * want,
                "{marking:?}: {value}, not {want}"
            );
        }
    }
}

#[test]
fn expressions_over_both_halves_have_their_values_in_memory_like_the_chain() {
    let [a, b] = [0, 1].map(var);
    let expressions = [
        a.clone() * b.clone(),
        Expr::apply(Op::Min, [a.clone(), b.clone()]),
        a.clone() / (a.clone() + b.clone() + Expr::ONE),
        less(b.clone(), a.clone()),
        Expr::apply(Op::Pow, [a.clone() - b.clone(), Expr::number(2.0)]),
        less(a.clone(), b.clone()).choose(b.clone() - a.clone(), a * b),
    ];
    for chain in [Chain::epidemic(60), Chain::grid(40)] {
        let enabling = Enabling::new(&chain.model);
        let events = || chain.model.event_ids().zip(&chain.model.events);
        let rate = |(id, event): (_, &Event)| enabling.of(id) * event.intensity().unwrap().clone();
        let rates: Vec<_> = events()
            .map(|pair| (pair.1, chain.separate(&rate(pair))))
            .collect();
        let moves = chain.space.descriptor(&chain.reachable, &rates);
        let layout = Arc::new(
            chain
                .space
                .layout(&chain.reachable, chain.reachable.all(), &moves),
        );

        for expr in &expressions {
            let function = chain.separate(expr);
            assert!(chain.weights(&function) <= 3 * layout.states(), "{expr:?}");
            chain.assert_values(&layout, &function, |marking| expr.value(marking));

            let flow = |marking: &[i64], pair: (_, &Event)| {
                let mut next = marking.to_vec();
                for update in &pair.1.updates {
                    next[update.variable.index()] = update.value.value(marking) as i64;
                }
                (rate(pair) * Expr::number(expr.value(&next))).value(marking)
            };
            let flows = |marking: &[i64]| events().map(|pair| flow(marking, pair)).sum();
            chain.assert_values(&layout, &moves.before(&function), flows);

            let mut values = vec![0.0; layout.states()];
            layout.tabulate(&function, &mut values);
            let squares: f64 = values.iter().map(|value| value * value).sum();
            let read = RewardSums::new(&layout, &[function]).read(&values);
            assert!((read[0] - squares).abs() <= 1e-12 * squares, "{expr:?}");
        }
    }
}

#[test]
fn a_sum_of_products_needs_no_cases() {
    let chain = Chain::grid(40);
    let [a, b] = [0, 1].map(var);
    let sum = a.clone() + b.clone();
    for (expr, rank) in [
        (a.clone() * b.clone() / (a.clone() + Expr::ONE), 1),
        (a.clone() / (b.clone() + Expr::ONE), 1),
        (sum.clone() * (sum.clone() + Expr::ONE), 4),
        (Expr::apply(Op::Pow, [sum, Expr::number(2.0)]) * a, 4),
    ] {
        assert_eq!(chain.separate(&expr).products.len(), rank, "{expr:?}");
    }
}
