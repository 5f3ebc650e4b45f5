//! The generator of a net, applied to functions of the marking.
//!
//! An immediate transition counts as a timed one whose rate is its weight times a speed. That
//! changes how long a vanishing marking lasts, and no path.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::region::Region;
use crate::error::Result;
use crate::model::{Enabling, EventId, Expr, Model, Op, Reward, Update, VarId};
use crate::watch::Watch;

pub(in crate::analysis::unbounded) struct DriftOperator {
    pub region: Region,
    /// One more than the tokens in the open places.
    pub size: Expr,
    /// Where time passes.
    pub tangible: Expr,
    /// A typical total rate of a marking.
    pub pace: f64,
    /// An immediate transition has its weight times this, times the size, as its rate.
    pub speed: f64,
    /// Every function is taken to be zero where this holds.
    pub(super) goal: Expr,
    /// One for each event.
    pub(super) moves: Vec<Jump>,
    /// Markings near and far at which the goal does not hold.
    pub(super) samples: Vec<Vec<i64>>,
}

pub(super) struct Jump {
    /// Zero where it is not enabled.
    pub rate: Expr,
    pub is_immediate: bool,
    pub updates: Vec<Update>,
}

/// A function of the marking, and what each move adds to it. The changes are kept apart so that
/// nothing large has to cancel in them.
#[derive(Clone)]
pub(super) struct Potential {
    pub value: Expr,
    changes: Vec<Expr>,
}

impl Jump {
    /// `expr` in the marking after it.
    pub fn after(&self, expr: &Expr) -> Expr {
        expr.after(&self.updates)
    }
}

impl DriftOperator {
    /// Of a model whose events are all exponential or immediate. It stops at `goal`.
    pub fn new(model: &Model, goal: &Expr, watch: &Watch) -> Result<Self> {
        const SAMPLES: u32 = 3000;
        let goal = model.bind(goal);
        let region = Region::of(model, &goal, watch)?;
        let enabling = Enabling::new(model);
        let moves = model
            .event_ids()
            .zip(&model.events)
            .map(|(id, event)| Jump {
                rate: enabling.of(id) * model.bind(event.intensity().unwrap_or(&Expr::ZERO)),
                is_immediate: event.priority() > 0,
                updates: event.updates.clone(),
            });

        let random = &mut Xoshiro256PlusPlus::seed_from_u64(0);
        let samples =
            (0..SAMPLES).filter_map(|at| region.sample(f64::from(1 << (at % 31)), random));
        let samples = std::iter::once(model.initial_marking()).chain(samples);
        let mut generator = Self {
            samples: samples.filter(|it| goal.value(it) == 0.0).collect(),
            size: Expr::ONE,
            tangible: enabling.tangible().clone(),
            pace: 1.0,
            speed: 1.0,
            moves: moves.collect(),
            goal,
            region,
        };
        let open = generator.region.open().into_iter();
        generator.size = Expr::sum(open.map(|id| generator.tokens(id).value)) + Expr::ONE;
        generator.set_time_scale();
        Ok(generator)
    }

    /// Makes vanishing markings short beside the others, whatever units the model has.
    fn set_time_scale(&mut self) {
        const NEAR: f64 = 16.0;
        let totals = |is_immediate: bool| {
            let moves = self
                .moves
                .iter()
                .filter(|it| it.is_immediate == is_immediate);
            let total = Expr::sum(moves.map(|it| it.rate.clone()));
            let near = self.samples.iter().filter(|it| self.size.value(it) <= NEAR);
            Vec::from_iter(
                near.map(|it| total.value(it))
                    .filter(|it| it.is_normal() && *it > 0.0),
            )
        };
        let power_of_two = |value: Option<f64>| value.unwrap_or(1.0).log2().round().exp2();
        let pace = power_of_two(totals(false).into_iter().reduce(f64::max));
        let least_weight = power_of_two(totals(true).into_iter().reduce(f64::min));
        (self.pace, self.speed) = (pace, 16.0 * pace / least_weight);
        for immediate in self.moves.iter_mut().filter(|it| it.is_immediate) {
            immediate.rate = immediate.rate.clone() * self.size.clone() * Expr::number(self.speed);
        }
    }

    /// What `reward` earns for each time unit: in tangible markings, and in vanishing ones.
    pub fn reward_rates(&self, reward: &Reward) -> [Expr; 2] {
        let earned = |is_immediate: bool| {
            let of_event = |(id, impulse): &(EventId, Expr)| {
                let firing = &self.moves[id.index()];
                (firing.is_immediate == is_immediate).then(|| firing.rate.clone() * impulse.clone())
            };
            Expr::sum(reward.impulses.iter().filter_map(of_event))
        };
        [
            self.tangible.clone() * reward.rate.clone() + earned(false),
            earned(true),
        ]
    }

    /// The distance of a variable from a finite end of its values, or else from zero.
    pub(super) fn tokens(&self, id: VarId) -> Potential {
        let side = self.region.hull.side(id);
        if side.low.is_finite() {
            self.linear(id, 1.0, -side.low)
        } else if side.high.is_finite() {
            self.linear(id, -1.0, side.high)
        } else {
            self.potential(Expr::apply(Op::Abs, [Expr::Var(id)]))
        }
    }

    pub(super) fn potential(&self, value: Expr) -> Potential {
        let change = |firing: &Jump| match firing.after(&value) {
            after if after == value => Expr::ZERO,
            after => after - value.clone(),
        };
        Potential {
            changes: self.moves.iter().map(change).collect(),
            value,
        }
    }

    pub(super) fn linear(&self, id: VarId, slope: f64, offset: f64) -> Potential {
        let change = |firing: &Jump| {
            let update = firing.updates.iter().find(|it| it.variable == id);
            let change = update.map_or(Expr::ZERO, |it| {
                it.increment()
                    .map_or_else(|| it.value.clone() - Expr::Var(id), Expr::number)
            });
            change * Expr::number(slope)
        };
        Potential {
            value: Expr::Var(id) * Expr::number(slope) + Expr::number(offset),
            changes: self.moves.iter().map(change).collect(),
        }
    }

    /// `constant` plus a weighted sum of `terms`.
    pub(super) fn combination(&self, constant: f64, terms: &[(f64, &Potential)]) -> Potential {
        let sum = |part: &dyn Fn(&Potential) -> &Expr| {
            Expr::sum(
                terms
                    .iter()
                    .map(|(weight, term)| part(term).clone() * Expr::number(*weight)),
            )
        };
        Potential {
            value: sum(&|it| &it.value) + Expr::number(constant),
            changes: (0..self.moves.len())
                .map(|at| sum(&|it| &it.changes[at]))
                .collect(),
        }
    }

    /// Each move's part of the expected change of `potential` in a time unit.
    pub(super) fn drift_terms(&self, potential: &Potential) -> Vec<Expr> {
        let term = |(firing, change): (&Jump, &Expr)| {
            let after = firing.after(&self.goal);
            let change = match after == self.goal {
                true => change.clone(),
                false => after.choose(-potential.value.clone(), change.clone()),
            };
            firing.rate.clone() * change
        };
        let terms = self.moves.iter().zip(&potential.changes).map(term);
        terms.filter(|it| *it != Expr::ZERO).collect()
    }

    /// The variables that the open places depend on, themselves included, the nearest first.
    pub(super) fn influences(&self) -> Vec<VarId> {
        let mut found = self.region.open();
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            for firing in &self.moves {
                let update = firing.updates.iter().find(|it| it.variable == id);
                let read = update.map(|it| (firing.rate.clone() + it.value.clone()).variables());
                for other in read.into_iter().flatten() {
                    if !found.contains(&other) {
                        found.push(other);
                    }
                }
            }
            next += 1;
        }
        found
    }
}

impl Potential {
    pub fn times(&self, other: &Self) -> Self {
        let change = |(own, others): (&Expr, &Expr)| {
            own.clone() * (other.value.clone() + others.clone())
                + others.clone() * self.value.clone()
        };
        Self {
            value: self.value.clone() * other.value.clone(),
            changes: self
                .changes
                .iter()
                .zip(&other.changes)
                .map(change)
                .collect(),
        }
    }

    /// By `bⁿ - aⁿ = (b - a) Σ aⁱ bⁿ⁻¹⁻ⁱ`.
    pub fn power(&self, exponent: u32) -> Self {
        let change = |change: &Expr| {
            let after = self.value.clone() + change.clone();
            let term = |at| power(&self.value, at) * power(&after, exponent - 1 - at);
            change.clone() * Expr::sum((0..exponent).map(term))
        };
        Self {
            value: power(&self.value, exponent),
            changes: self.changes.iter().map(change).collect(),
        }
    }
}

pub(super) fn power(base: &Expr, exponent: u32) -> Expr {
    match exponent {
        0 => Expr::ONE,
        _ => Expr::apply(Op::Pow, [base.clone(), Expr::number(exponent.into())]),
    }
}
