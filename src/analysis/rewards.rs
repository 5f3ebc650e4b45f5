//! Every question comes down to expected rewards, each the sum of a function against one vector,
//! and to arithmetic on them.
//!
//! No such function is negative, so each expected reward has a relative error of its own. Whatever
//! cancels does so in the arithmetic, where intervals show it.

use hashbrown::HashMap;
use kronmark_kronecker::Function;
use kronmark_mdd::Node;

use super::ctmc::{Ctmc, RewardRate};
use crate::chain::Sign;
use crate::error::Result;
use crate::model::{Expectation, Expr, Formula, Model, Op};

/// The vector that weighs the markings in an expected reward.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Occupancy {
    /// The stationary distribution of a closed class.
    Stationary(Node),
    /// The time spent in each marking of a set, from the initial marking until the set is left.
    UntilExit(Node),
    /// The distribution at the time asked.
    Instant,
    /// The time spent in each marking up to the time asked.
    Cumulative,
}

pub(super) struct ExpectedReward {
    pub occupancy: Occupancy,
    pub rate: RewardRate,
    pub function: Function,
}

/// The expected rewards that one question needs, each once.
#[derive(Default)]
pub(super) struct ExpectedRewards {
    pub list: Vec<ExpectedReward>,
    known: HashMap<(Occupancy, RewardRate), Expr>,
    /// Many closed classes share each of these.
    functions: HashMap<Expr, Option<Function>>,
}

/// The expected rewards that one linear system gives.
pub(super) struct SharedSet {
    pub set: Node,
    /// Whether they are over a closed class, and not until the set is left.
    pub is_closed: bool,
    pub slots: Vec<usize>,
}

impl ExpectedRewards {
    /// Groups rewards that do not depend on a time.
    pub fn by_set(&self) -> Vec<SharedSet> {
        let set_of = |&slot: &usize| match self.list[slot].occupancy {
            Occupancy::Stationary(set) => (set, true),
            Occupancy::UntilExit(set) => (set, false),
            Occupancy::Instant | Occupancy::Cumulative => {
                unreachable!("a reward over time solves no linear system")
            }
        };
        let mut slots: Vec<_> = (0..self.list.len()).collect();
        slots.sort_by_key(set_of);
        let group = |slots: &[usize]| {
            let (set, is_closed) = set_of(&slots[0]);
            SharedSet {
                set,
                is_closed,
                slots: slots.to_vec(),
            }
        };
        slots
            .chunk_by(|a, b| set_of(a) == set_of(b))
            .map(group)
            .collect()
    }

    /// An expression for the sum of `rate` against `occupancy`. It reads entry `i` of the list as
    /// slot `i`.
    pub fn add(&mut self, ctmc: &mut Ctmc, occupancy: Occupancy, rate: RewardRate) -> Result<Expr> {
        let key = (occupancy, rate.clone());
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        let expr = rate.expr();
        if !self.functions.contains_key(expr) {
            let function = ctmc.function(expr, Sign::NonNegative)?;
            self.functions.insert(expr.clone(), function);
        }
        let value = match self.functions[expr].clone() {
            _ if *expr == Expr::ZERO => Expr::ZERO,
            Some(mut function) => {
                if let RewardRate::OnEntry(_) = rate {
                    function = ctmc.rates()?.before(&function);
                }
                self.list.push(ExpectedReward {
                    occupancy,
                    rate,
                    function,
                });
                Expr::Slot(self.list.len() as u32 - 1)
            }
            None => {
                let (gains, losses) = gains_and_losses(expr);
                self.add(ctmc, occupancy, rate.with(gains))?
                    - self.add(ctmc, occupancy, rate.with(losses))?
            }
        };
        self.known.insert(key, value.clone());
        Ok(value)
    }
}

/// Two expressions that are never negative, and whose difference is `expr`.
pub(super) fn gains_and_losses(expr: &Expr) -> (Expr, Expr) {
    let negative = Expr::apply(Op::Lt, [expr.clone(), Expr::ZERO]);
    let gains = negative.clone().choose(Expr::ZERO, expr.clone());
    (gains, negative.choose(-expr.clone(), Expr::ZERO))
}

/// A value that is asked for.
#[derive(Clone)]
pub(super) struct Target {
    pub name: String,
    /// Arithmetic on parameters and slots, or why there is none.
    pub expr: Result<Expr>,
}

impl Target {
    pub fn new(name: &str, expr: Expr) -> Self {
        Self {
            name: name.to_owned(),
            expr: Ok(expr),
        }
    }
}

/// A measure in whose rewards every CTL and CSL condition has become a set.
#[derive(Clone)]
pub(super) struct ResolvedMeasure {
    pub name: String,
    /// It has one value.
    pub formula: Result<Formula>,
}

impl ResolvedMeasure {
    /// The measure as arithmetic on what `expected` gives for each of its expectations, once its
    /// sums are [folded](Formula::folded) for the time `horizon`.
    pub fn target(
        &self,
        model: &Model,
        horizon: Option<f64>,
        mut expected: impl FnMut(&Expectation) -> Result<Expr>,
    ) -> Target {
        let expr = self.formula.clone().and_then(|formula| {
            let formula = formula.folded(model, horizon);
            formula.values[0].try_substitute(|leaf| match leaf {
                Expr::Slot(at) => expected(&formula.expectations[*at as usize]).map(Some),
                _ => Ok(None),
            })
        });
        Target {
            name: self.name.clone(),
            expr,
        }
    }
}
