//! The failures and dependencies of a tree, as events.

mod repairs;

use std::collections::BTreeMap;

use super::gates::{Consequence, TreeState};
use super::parse::{GateKind, Word};
use super::tree::FaultTree;
use crate::error::Result;
use crate::formats::builder::Builder;
use crate::formats::lower::whole;
use crate::formats::syntax::{Dialect, Parser};
use crate::model::{DelayFamily, Event, Expr, Op, Timing, VarId};

pub struct TreeTransitions<'a, 'b> {
    builder: &'a mut Builder<'b>,
    tree: &'a FaultTree<'a>,
    state: TreeState<'a>,
    stages: Vec<i64>,
    /// For an event under a repair unit, its rank in the queue. For one that is repaired once an
    /// inspection has called for that, whether it has.
    waiting: BTreeMap<usize, VarId>,
}

fn value(builder: &mut Builder, word: &Word) -> Result<Expr> {
    if let Some(number) = word.text.parse::<f64>().ok().filter(|it| it.is_finite()) {
        return Ok(Expr::number(number));
    }
    let term = Parser::embedded(builder.source, word.text, word.span.clone(), Dialect::Query)?
        .whole_expression()?;
    builder.lower().rate(&term)
}

/// A value from 0 to `most`.
fn amount(builder: &mut Builder, word: &Word, most: f64) -> Result<Expr> {
    let amount = value(builder, word)?;
    match builder.model.bind(&amount).constant() {
        Some(value) if (0.0..=most).contains(&value) => Ok(amount),
        _ if most == 1.0 => Err(builder.source.fault("this must be from 0 to 1", &word.span)),
        _ => Err(builder
            .source
            .fault("this must be a number that is not negative", &word.span)),
    }
}

fn count(builder: &mut Builder, word: &Word, least: i64) -> Result<i64> {
    let count = value(builder, word)?;
    let count = builder
        .lower()
        .fold_parameters(count)
        .constant()
        .unwrap_or(f64::NAN);
    whole(count, "this", least).map_err(|error| builder.source.locate(error, &word.span))
}

fn at_once(weight: Expr) -> Timing {
    Timing::Immediate {
        weight,
        priority: 1,
    }
}

impl<'a, 'b> TreeTransitions<'a, 'b> {
    /// Returns the condition that each element has failed.
    pub fn add_all(
        builder: &'a mut Builder<'b>,
        tree: &'a FaultTree<'a>,
        implied: &BTreeMap<usize, Expr>,
    ) -> Result<Vec<Expr>> {
        let phases = tree.elements.iter().map(|it| {
            it.keys
                .get("phases")
                .map_or(Ok(1), |it| count(builder, it, 1))
        });
        let stages = phases.collect::<Result<Vec<_>>>()?;
        let mut all = Self {
            state: TreeState::new(builder, tree, &stages, implied)?,
            waiting: BTreeMap::new(),
            builder,
            tree,
            stages,
        };
        (0..tree.elements.len()).try_for_each(|at| all.check_and_queue(at))?;
        for (at, element) in tree.elements.iter().enumerate() {
            match &element.kind {
                None => all.add_failure(at).and_then(|()| all.add_repair(at))?,
                Some(GateKind::Dependency(chance)) if !all.is_part_of_its_trigger(at) => {
                    all.add_dependency(at, chance.as_ref())?
                }
                Some(GateKind::Inspection(stages, pace)) => {
                    all.add_inspection(at, *stages, pace)?
                }
                Some(GateKind::Spare(_)) => all.add_return(at)?,
                _ => {}
            }
        }
        Ok(all.state.failed)
    }

    fn key(&mut self, event: usize, key: &str, most: f64) -> Result<Option<Expr>> {
        let word = self.tree.elements[event].keys.get(key);
        word.map(|word| amount(self.builder, word, most))
            .transpose()
    }

    fn check_and_queue(&mut self, at: usize) -> Result<()> {
        let (tree, element) = (self.tree, &self.tree.elements[at]);
        for (key, neutral) in [("cov", 1.0), ("res", 0.0), ("repl", 1.0)] {
            if let Some(word) = element.keys.get(key)
                && value(self.builder, word)? != Expr::number(neutral)
            {
                return Err(tree.source.fault(
                    format!("`{key}` is supported only with the value {neutral}"),
                    &word.span,
                ));
            }
        }
        let events = match element.kind {
            Some(GateKind::Dependency(_)) => &element.inputs[1..],
            Some(GateKind::RepairUnit { .. } | GateKind::Inspection(..)) => &element.inputs[..],
            _ => return Ok(()),
        };
        for &event in events {
            let has_rate = tree.elements[event].keys.contains_key("repair");
            let top = match element.kind {
                _ if tree.elements[event].kind.is_some() => {
                    return Err(tree.fault(
                        at,
                        format!(
                            "acts only on basic events, and `{}` is a gate",
                            tree.name(event)
                        ),
                    ));
                }
                Some(GateKind::RepairUnit { .. }) if !has_rate => {
                    return Err(tree.fault(event, "is under a repair unit, and needs `repair=`"));
                }
                Some(GateKind::RepairUnit { .. }) => events.len() as i64,
                Some(GateKind::Inspection(..)) if has_rate => 1,
                _ => continue,
            };
            if self.waiting.contains_key(&event) {
                return Err(tree.fault(event, "has `repair=` and several repair units or inspections, which has no agreed meaning"));
            }
            let place = self.state.add_place(self.builder, event, ".waiting", top)?;
            self.waiting.insert(event, place);
        }
        Ok(())
    }

    fn add(
        &mut self,
        element: usize,
        suffix: &str,
        guard: Expr,
        effect: Consequence,
        timing: Timing,
    ) -> Result<()> {
        let name = &self.tree.elements[element].name;
        let event = Event::new(format!("{}.{suffix}", name.text), guard, effect.0, timing);
        let charged = event
            .exprs()
            .try_for_each(|it| self.builder.lower().charge_for(it, 0));
        charged.map_err(|error| self.tree.source.locate(error, &name.span))?;
        self.builder.event(event, &name.span)
    }

    /// Whether the dependent events fail within the firing that fails the trigger.
    fn is_part_of_its_trigger(&self, dependency: usize) -> bool {
        let element = &self.tree.elements[dependency];
        let is_plain = |&event: &usize| {
            let mut watchers = self
                .tree
                .above(event)
                .into_iter()
                .flat_map(|it| &self.tree.elements[it].watchers);
            !watchers.any(|&it| {
                matches!(
                    self.tree.elements[it].kind,
                    Some(GateKind::Sequence | GateKind::Mutex)
                )
            }) && !self.tree.wake(&[event], None).contains(&event)
        };
        matches!(element.kind, Some(GateKind::Dependency(None)))
            && element.inputs[1..].iter().all(is_plain)
    }

    /// Where `event` can fail, and all that then happens at once.
    fn failure(&mut self, event: usize) -> Result<(Expr, Consequence)> {
        let mut effect = Consequence::default();
        self.state.fail(event, Expr::ONE, &mut effect);
        let guard = Expr::all([
            self.state.is_intact(event),
            self.state.allows(event, &effect),
        ]);
        self.pass_on(event, &mut effect)?;
        self.join_queue(event, &mut effect)?;
        Ok((guard, effect))
    }

    fn pass_on(&mut self, event: usize, effect: &mut Consequence) -> Result<()> {
        for dependency in self.tree.triggered_by(event) {
            let (inputs, span) = (
                &self.tree.elements[dependency].inputs,
                &self.tree.elements[dependency].name.span,
            );
            if !self.is_part_of_its_trigger(dependency) {
                continue;
            }
            let is_triggered = self.state.has_failed(inputs[0], effect);
            for &dependent in &inputs[1..] {
                if self.state.has_failed(dependent, effect) != Expr::ONE {
                    self.state.fail(dependent, is_triggered.clone(), effect);
                    let charged = effect
                        .0
                        .values()
                        .try_for_each(|it| self.builder.lower().charge_for(it, 0));
                    charged.map_err(|error| self.tree.source.locate(error, span))?;
                    self.pass_on(dependent, effect)?;
                }
            }
        }
        Ok(())
    }

    /// The share of its rate at which `event` fails.
    fn pace(&mut self, event: usize) -> Result<Expr> {
        let (is_active, given) = (self.state.is_active(event), self.key(event, "dorm", 1.0)?);
        let mut usual = Vec::new();
        self.state.usual_dormancies(event, &mut usual);
        usual.dedup();
        let dormancy = match (given, &usual[..]) {
            (Some(given), _) => given,
            (None, []) => Expr::ONE,
            (None, [Some(usual)]) => Expr::number(*usual),
            _ => {
                let help = "`dorm=0` makes it a cold spare, and `dorm=1` a hot one; tools differ on the default";
                return Err(self
                    .tree
                    .fault(event, "can be dormant, and needs `dorm=`")
                    .with_help(help));
            }
        };
        Ok(is_active.choose(Expr::ONE, dormancy))
    }

    fn add_failure(&mut self, event: usize) -> Result<()> {
        let (tree, keys) = (self.tree, &self.tree.elements[event].keys);
        let mut laws = ["lambda", "prob", "shape", "rate", "mean", "stddev"].to_vec();
        laws.retain(|&key| keys.contains_key(key));
        let (guard, mut effect) = self.failure(event)?;
        let family = match laws[..] {
            ["lambda"] => {
                let rate = amount(self.builder, &keys["lambda"], f64::MAX)? * self.pace(event)?;
                let (place, last) = (
                    self.state.places[event].expect("an event has one"),
                    self.stages[event] - 1,
                );
                let (stage, timing) = (Expr::Var(place), Timing::Exponential { rate });
                if last == 0 {
                    return self.add(event, "fails", guard, effect, timing);
                }
                let is_early = Expr::apply(Op::Lt, [stage.clone(), Expr::number(last as f64)]);
                self.add(
                    event,
                    "wears",
                    is_early,
                    Consequence([(place, stage.clone() + Expr::ONE)].into()),
                    timing.clone(),
                )?;
                return self.add(
                    event,
                    "fails",
                    Expr::all([stage.equals(last), guard]),
                    effect,
                    timing,
                );
            }
            _ if self.stages[event] > 1 => {
                return Err(tree.fault(event, "has `phases`, which needs `lambda`"));
            }
            ["prob"] => {
                let chance = amount(self.builder, &keys["prob"], 1.0)?;
                let drawn = self.state.add_place(self.builder, event, ".drawn", 1)?;
                let (is_open, is_drawn) = (
                    Expr::Var(drawn).equals(0),
                    Consequence([(drawn, Expr::ONE)].into()),
                );
                if guard != self.state.is_intact(event) {
                    return Err(tree.fault(
                        event,
                        "has `prob`, which has no agreed meaning under `seq` or `mutex`",
                    ));
                }
                effect.0.extend(is_drawn.0.clone());
                self.add(
                    event,
                    "fails",
                    is_open.clone(),
                    effect,
                    at_once(chance.clone()),
                )?;
                return self.add(
                    event,
                    "holds",
                    is_open,
                    is_drawn,
                    at_once(Expr::ONE - chance),
                );
            }
            ["shape", "rate"] => DelayFamily::Weibull,
            ["mean", "stddev"] => DelayFamily::Lognormal,
            _ => {
                return Err(tree.fault(
                    event,
                    "needs one of `lambda`, `prob`, `shape` with `rate`, and `mean` with `stddev`",
                ));
            }
        };
        let parameters = [
            value(self.builder, &keys[laws[0]])?,
            value(self.builder, &keys[laws[1]])?,
        ];
        let (pace, is_active) = (self.pace(event)?, self.state.is_active(event));
        let runs = match self.builder.lower().fold_parameters(pace) {
            pace if pace == Expr::ONE => pace,
            pace if pace == is_active.clone().choose(Expr::ONE, Expr::ZERO) => is_active,
            _ => {
                return Err(tree.fault(
                    event,
                    "has a life that is not exponential, so its `dorm` must be 0 or 1",
                ));
            }
        };
        self.add(
            event,
            "fails",
            Expr::all([guard, runs]),
            effect,
            Timing::general(family, parameters),
        )
    }

    fn add_dependency(&mut self, dependency: usize, chance: Option<&Word>) -> Result<()> {
        let inputs = &self.tree.elements[dependency].inputs;
        let mut is_due = self.state.failed[inputs[0]].clone();
        if let Some(chance) = chance {
            let (chance, drawn) = (
                amount(self.builder, chance, 1.0)?,
                self.state
                    .add_place(self.builder, dependency, ".drawn", 2)?,
            );
            let is_open = Expr::all([is_due, Expr::Var(drawn).equals(0)]);
            for (suffix, outcome, weight) in [
                ("holds", 1.0, Expr::ONE - chance.clone()),
                ("acts", 2.0, chance),
            ] {
                let mut effect = Consequence::default();
                effect.raise(drawn, Expr::number(outcome));
                self.add(dependency, suffix, is_open.clone(), effect, at_once(weight))?;
            }
            is_due = Expr::Var(drawn).equals(2);
        }
        for &dependent in &inputs[1..] {
            let ((guard, effect), name) = (self.failure(dependent)?, self.tree.name(dependent));
            self.add(
                dependency,
                &format!("fails.{name}"),
                Expr::all([is_due.clone(), guard]),
                effect,
                at_once(Expr::ONE),
            )?;
        }
        Ok(())
    }
}
