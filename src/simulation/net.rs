//! A model and its rewards, arranged so that a firing touches only what it affects.

use crate::error::{Error, Result};
use crate::model::{DelayFamily, EventId, Expr, Model, Op, Reward, Timing};

/// An expression over variables, with the commonest shapes taken out of the tree.
pub(super) enum Code {
    Constant(f64),
    Shifted(usize, f64),
    Tree(Expr),
}

impl Code {
    fn new(expr: &Expr) -> Self {
        match expr.operands_of(Op::Sum) {
            [Expr::Const(number)] => Self::Constant(number.0),
            [Expr::Var(id)] => Self::Shifted(id.index(), 0.0),
            [Expr::Var(id), Expr::Const(shift)] => Self::Shifted(id.index(), shift.0),
            _ => Self::Tree(expr.clone()),
        }
    }

    /// What it adds to `variable`, if that is a constant.
    pub fn shift_of(&self, variable: usize) -> Option<f64> {
        match *self {
            Self::Shifted(own, shift) if own == variable => Some(shift),
            _ => None,
        }
    }

    pub fn value(&self, marking: &[i64]) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Shifted(variable, shift) => marking[*variable] as f64 + shift,
            Self::Tree(expr) => expr.value(marking),
        }
    }
}

/// A conjunction, split into the least tokens that input arcs need, and the rest.
pub(super) struct Guard {
    needs: Vec<(usize, i64)>,
    rest: Code,
}

impl Guard {
    fn new(guard: &Expr) -> Self {
        let (mut needs, mut rest) = (Vec::new(), Vec::new());
        for condition in guard.operands_of(Op::And) {
            match condition.operands_of(Op::Le) {
                [Expr::Const(least), Expr::Var(id)] => {
                    needs.push((id.index(), least.0.ceil() as i64))
                }
                _ => rest.push(condition.clone()),
            }
        }
        Self {
            needs,
            rest: Code::new(&Expr::all(rest)),
        }
    }

    pub fn holds(&self, marking: &[i64]) -> bool {
        let supplied = self
            .needs
            .iter()
            .all(|&(variable, least)| marking[variable] >= least);
        supplied && self.rest.value(marking) != 0.0
    }
}

pub(super) enum SimulatedDelay {
    /// Holds a leaf in the sum tree of one tier, with a rate or a weight.
    Drawn {
        tier: usize,
        leaf: usize,
        intensity: Code,
    },
    Delayed(DelayFamily, [Code; 2]),
}

pub(super) struct SimulatedTransition {
    pub guard: Guard,
    pub clock: SimulatedDelay,
    pub updates: Vec<(usize, Code)>,
    /// What a firing adds to which reward.
    pub impulses: Vec<(usize, Code)>,
}

/// What must be looked at again when a variable changes.
#[derive(Clone, Default)]
pub(super) struct Readers {
    pub transitions: Vec<usize>,
    pub terms: Vec<usize>,
}

pub(super) struct SimulatedNet<'a> {
    pub model: &'a Model,
    pub transitions: Vec<SimulatedTransition>,
    /// The transitions of each priority, from the lowest. Tier 0 holds the exponential ones.
    pub tiers: Vec<Vec<usize>>,
    /// The terms of all rate rewards, each with the reward that it adds to.
    pub terms: Vec<(usize, Code)>,
    pub readers: Vec<Readers>,
    pub rewards: usize,
    /// Whether some reward counts the firings of an immediate transition.
    pub counts_immediates: bool,
}

impl<'a> SimulatedNet<'a> {
    /// The rewards must read nothing but variables.
    pub fn new(model: &'a Model, rewards: &[Reward]) -> Result<Self> {
        let mut priorities: Vec<_> = model
            .events
            .iter()
            .map(|event| event.priority())
            .chain([0])
            .collect();
        priorities.sort_unstable();
        priorities.dedup();
        let mut net = Self {
            model,
            transitions: Vec::new(),
            tiers: vec![Vec::new(); priorities.len()],
            terms: Vec::new(),
            readers: vec![Readers::default(); model.variables.len()],
            rewards: rewards.len(),
            counts_immediates: false,
        };
        for (id, event) in model.event_ids().zip(&model.events) {
            net.add_transition(
                id,
                priorities.partition_point(|&lower| lower < event.priority()),
            )?;
        }
        for (slot, reward) in rewards.iter().enumerate() {
            net.add_reward(slot, reward);
        }
        Ok(net)
    }

    fn add_transition(&mut self, id: EventId, tier: usize) -> Result<()> {
        let event = &self.model.events[id.index()];
        let code = |expr| Code::new(&self.model.bind(expr));
        let clock = match &event.timing {
            Timing::Untimed => {
                return Err(Error::input(format!(
                    "`{}` has no rate, so it cannot be simulated",
                    event.name
                )));
            }
            Timing::Exponential { rate: intensity }
            | Timing::Immediate {
                weight: intensity, ..
            } => {
                self.tiers[tier].push(id.index());
                SimulatedDelay::Drawn {
                    tier,
                    leaf: self.tiers[tier].len() - 1,
                    intensity: code(intensity),
                }
            }
            Timing::Delayed { least, most } => {
                SimulatedDelay::Delayed(DelayFamily::Uniform, [least, most].map(code))
            }
            Timing::General(laws) => SimulatedDelay::Delayed(
                laws[0].family.clone(),
                laws[0].parameters.each_ref().map(code),
            ),
        };
        for variable in event
            .intensity()
            .into_iter()
            .chain([&event.guard])
            .flat_map(Expr::variables)
        {
            let readers = &mut self.readers[variable.index()].transitions;
            if readers.last() != Some(&id.index()) {
                readers.push(id.index());
            }
        }
        let updates = event
            .updates
            .iter()
            .map(|to| (to.variable.index(), code(&to.value)))
            .collect();
        let guard = Guard::new(&event.guard);
        self.transitions.push(SimulatedTransition {
            guard,
            clock,
            updates,
            impulses: Vec::new(),
        });
        Ok(())
    }

    fn add_reward(&mut self, slot: usize, reward: &Reward) {
        for term in reward.rate.operands_of(Op::Sum) {
            for variable in term.variables() {
                self.readers[variable.index()].terms.push(self.terms.len());
            }
            self.terms.push((slot, Code::new(term)));
        }
        for (event, impulse) in &reward.impulses {
            self.transitions[event.index()]
                .impulses
                .push((slot, Code::new(impulse)));
            self.counts_immediates |= self.model.events[event.index()].priority() > 0;
        }
    }
}
