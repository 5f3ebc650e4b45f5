//! Folds sums of expectations and constants into single rewards, so that what cancels does so in
//! each marking, before any solver has rounded it. `1 − mean(up)` becomes `mean(1 − up)`.

use std::collections::BTreeMap;

use super::{Expectation, Expr, Formula, LinearForm, Model, Op, Reward};

/// The most factors of different sizes in one reward. The markings in which it is negative are
/// found on the diagram, at a cost that is exponential in this number.
pub(crate) const MOST_FACTORS: usize = 6;

/// An expectation's slot, and its factor.
type ScaledSlot = (usize, Expr);

impl Formula {
    /// The same values, with their sums folded. Integrals keep most digits at the time `horizon`.
    pub fn folded(&self, model: &Model, horizon: Option<f64>) -> Self {
        let mut folding = Folding {
            model,
            horizon: horizon.filter(|&time| time > 0.0),
            expectations: self.expectations.clone(),
        };
        let values = self.values.iter().map(|value| folding.fold(value));
        Self {
            values: values.collect(),
            expectations: folding.expectations,
        }
    }
}

struct Folding<'a> {
    model: &'a Model,
    horizon: Option<f64>,
    expectations: Vec<Expectation>,
}

fn in_slots(expr: &Expr) -> Option<LinearForm> {
    LinearForm::of(expr, &|leaf| matches!(leaf, Expr::Slot(_)))
}

impl Folding<'_> {
    fn fold(&mut self, expr: &Expr) -> Expr {
        let Expr::Apply(op, operands) = expr else {
            return expr.clone();
        };
        if *op != Op::Sum {
            return Expr::apply(*op, operands.iter().map(|inner| self.fold(inner)));
        }
        let (linear, others): (Vec<_>, Vec<_>) =
            (operands.iter().cloned()).partition(|term| in_slots(term).is_some());
        let linear = Expr::sum(linear);
        if let [only] = &others[..]
            && let Some((dividend, divisor)) = quotient(only)
            && let numerator = dividend + linear.clone() * divisor.clone()
            && in_slots(&numerator).is_some()
        {
            return self.combine(&numerator) / self.fold(&divisor);
        }
        self.combine(&linear) + Expr::sum(others.iter().map(|term| self.fold(term)))
    }

    fn value(&self, expr: &Expr) -> f64 {
        self.model.bind(expr).value(&[])
    }

    /// Folds `sum`, which is linear in the slots.
    fn combine(&mut self, sum: &Expr) -> Expr {
        let is_finite = |form: &LinearForm| {
            let mut numbers = form.terms.iter().map(|term| &term.1).chain([&form.rest]);
            numbers.all(|number| self.value(number).is_finite())
        };
        let Some(LinearForm { rest, terms }) = in_slots(sum).filter(is_finite) else {
            return sum.clone();
        };
        let groups = self.groups(terms);
        // The constant is shared among the groups that it can cancel against.
        let opposing = |(accumulated, group): &(bool, Vec<ScaledSlot>)| -> f64 {
            let duration = match accumulated {
                true => self.horizon.unwrap_or(0.0),
                false => 1.0,
            };
            let sign = self.value(&rest).signum();
            let sizes = group.iter().map(|term| -sign * self.value(&term.1));
            duration * sizes.filter(|&size| size > 0.0).sum::<f64>()
        };
        let weights: Vec<_> = groups.iter().map(opposing).collect();
        let total: f64 = weights.iter().sum();
        let is_shared = total.is_normal() && self.value(&rest) != 0.0;
        let mut parts = Vec::from_iter((!is_shared).then(|| rest.clone()));
        for ((accumulated, group), weight) in groups.into_iter().zip(weights) {
            let share = if is_shared { weight / total } else { 0.0 };
            parts.push(self.merge(accumulated, &group, rest.clone() * Expr::number(share)));
        }
        Expr::sum(parts)
    }

    /// The terms that go into each reward, and whether they are accumulated.
    fn groups(&self, terms: Vec<(Expr, Expr)>) -> Vec<(bool, Vec<ScaledSlot>)> {
        let mut by_size = [BTreeMap::<u64, Vec<ScaledSlot>>::new(), BTreeMap::new()];
        for (unknown, factor) in terms {
            let Expr::Slot(slot) = unknown else { continue };
            let kind = usize::from(self.expectations[slot as usize].accumulated);
            let alike = by_size[kind].entry(self.value(&factor).abs().to_bits());
            alike.or_default().push((slot as usize, factor));
        }
        let mut groups = Vec::new();
        for (accumulated, sizes) in [false, true].into_iter().zip(by_size) {
            let sizes: Vec<_> = sizes.into_values().collect();
            let chunks = sizes.chunks(MOST_FACTORS);
            groups.extend(chunks.map(|chunk| (accumulated, chunk.concat())));
        }
        groups
    }

    /// `constant` plus `terms`, by way of one reward.
    fn merge(&mut self, accumulated: bool, terms: &[ScaledSlot], constant: Expr) -> Expr {
        if let ([(slot, factor)], true) = (terms, constant == Expr::ZERO) {
            return Expr::Slot(*slot as u32) * factor.clone();
        }
        let (rate, unearned) = match self.horizon.map(Expr::number) {
            // It is earned evenly up to the horizon, and at other times the difference is made up.
            Some(horizon) if accumulated && constant != Expr::ZERO => {
                let elapsed = self.slot_for(Reward::of_parts(Expr::ONE, []), true);
                let rate = constant / horizon.clone();
                // Negated, this sum is not merged into the outer one, and is 0 without rounding.
                (rate.clone(), -(elapsed - horizon) * rate)
            }
            _ => (constant, Expr::ZERO),
        };
        let (mut rates, mut impulses) = (vec![rate], Vec::new());
        for (slot, factor) in terms {
            let reward = &self.expectations[*slot].reward;
            rates.push(reward.rate.clone() * factor.clone());
            let scaled = |(event, impulse): &(_, Expr)| (*event, impulse.clone() * factor.clone());
            impulses.extend(reward.impulses.iter().map(scaled));
        }
        self.slot_for(Reward::of_parts(Expr::sum(rates), impulses), accumulated) + unearned
    }

    fn slot_for(&mut self, reward: Reward, accumulated: bool) -> Expr {
        self.expectations.push(Expectation {
            reward,
            accumulated,
        });
        Expr::Slot(self.expectations.len() as u32 - 1)
    }
}

/// `term` as a dividend and a divisor that reads a slot.
fn quotient(term: &Expr) -> Option<(Expr, Expr)> {
    let Expr::Apply(op, operands) = term else {
        return None;
    };
    match op {
        Op::Div if operands[1].any_leaf(&mut |leaf| matches!(leaf, Expr::Slot(_))) => {
            Some((operands[0].clone(), operands[1].clone()))
        }
        Op::Neg | Op::Product | Op::Div => {
            let mut inner = operands.iter().map(quotient).enumerate();
            let (at, (dividend, divisor)) = inner.find_map(|(at, found)| Some((at, found?)))?;
            let mut operands = operands.to_vec();
            operands[at] = dividend;
            Some((Expr::apply(*op, operands), divisor))
        }
        _ => None,
    }
}
