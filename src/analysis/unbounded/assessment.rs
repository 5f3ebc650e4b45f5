//! Whether the values of a finite part are those of the net, to the tolerance.

use super::remainder::{ErrorBound, Remainder};
use super::scope::Quantity;
use crate::analysis::accuracy::{Finding, SMALLEST_VALUE};
use crate::analysis::log::Log;
use crate::answer::Evidence;
use crate::error::{Error, Result};
use crate::model::{Cell, Expr, Interval, Model, Op};
use crate::options::Options;
use crate::solve::NEGLIGIBLE;

/// The findings of one time, one for each quantity.
pub(super) struct Assessment<'a> {
    quantities: &'a [Quantity],
    findings: &'a [Finding],
    errors: Vec<Result<ErrorBound>>,
    model: &'a Model,
    options: &'a Options,
}

/// What is known of one result.
pub(super) struct ValueEnclosure {
    believed: Interval,
    proved: Option<Interval>,
}

impl<'a> Assessment<'a> {
    pub fn new(
        (quantities, findings): (&'a [Quantity], &'a [Finding]),
        (remainders, beyond): (&[Result<Remainder>], &Cell),
        model: &'a Model,
        options: &'a Options,
    ) -> Self {
        let error = |(remainder, finding): (&Result<Remainder>, &Finding)| {
            if !finding.is_too_wide() || finding.range.low.is_nan() {
                finding.estimate()?;
            }
            let value = finding.range.magnitude().high;
            // A total is infinite because of a closed class, which the net has as well.
            let remainder = match value {
                f64::INFINITY => &Remainder::Outlook(Expr::ZERO),
                _ => remainder.as_ref().map_err(Error::clone)?,
            };
            Ok(remainder.bound(beyond, value))
        };
        Self {
            errors: remainders.iter().zip(findings).map(error).collect(),
            quantities,
            findings,
            model,
            options,
        }
    }

    /// The quantities that number `at` is computed from, or else itself.
    fn operands(&self, at: usize) -> Vec<usize> {
        let Quantity::Arithmetic(expr) = &self.quantities[at] else {
            return vec![at];
        };
        expr.slots()
    }

    /// Why no part, however large, gives number `at`.
    fn refusal(&self, at: usize) -> Option<&Error> {
        self.operands(at)
            .into_iter()
            .find_map(|it| self.errors[it].as_ref().err())
    }

    /// The net's value, given that of each operand in the part.
    fn range(&self, at: usize, overflow: f64, in_part: &impl Fn(&Finding) -> Interval) -> Interval {
        let own = in_part(&self.findings[at]);
        match &self.quantities[at] {
            Quantity::Chance(_) => {
                widened(own, self.error(at, overflow)).within(Interval::new(0.0, 1.0))
            }
            Quantity::Expected(_) => widened(own, self.error(at, overflow)),
            Quantity::Arithmetic(expr) => {
                let operand = |leaf: &Expr| match *leaf {
                    Expr::Slot(slot) => (
                        self.range(slot as usize, overflow, in_part),
                        self.error(slot as usize, overflow),
                    ),
                    _ => (Interval::ANYTHING, f64::INFINITY),
                };
                // The part may have found a difference to more digits than its operands have.
                let expr = self.model.bind(expr);
                widened(own, shift(&expr, &operand)).within(expr.range(&|leaf| operand(leaf).0))
            }
        }
    }

    fn error(&self, at: usize, overflow: f64) -> f64 {
        self.errors[at]
            .as_ref()
            .map_or(f64::INFINITY, |it| it.at(overflow))
    }

    fn reach(&self, at: usize, overflow: f64) -> f64 {
        let range = self.range(at, overflow, &|it| it.range);
        range.reach(self.findings[at].outcome.value.number())
    }

    fn allowed(&self, at: usize) -> f64 {
        let relative = self.options.tolerance * self.findings[at].outcome.value.number().abs();
        relative
            .max(self.options.absolute.unwrap_or(0.0))
            .max(SMALLEST_VALUE)
    }

    /// Whether the operands of number `at` have too few digits for it.
    pub fn lacks_digits(&self, at: usize) -> bool {
        matches!(self.quantities[at], Quantity::Arithmetic(_))
            && self.findings[at].outcome.error.is_none()
            && self.refusal(at).is_none()
            && self.reach(at, 0.0) > 0.75 * self.allowed(at)
    }

    /// The overflow that number `at` can bear.
    pub fn bearable(&self, at: usize) -> f64 {
        if self.refusal(at).is_some() {
            return f64::INFINITY;
        }
        if self.findings[at].outcome.error.is_some() {
            // A ratio is undefined for as long as its operands are 0 within the limits.
            let operands = self.operands(at).into_iter().filter(|&it| it != at);
            return operands
                .map(|it| self.bearable(it))
                .fold(f64::INFINITY, f64::min);
        }
        let own = self.reach(at, 0.0);
        let allowed = if own < self.allowed(at) {
            self.allowed(at)
        } else {
            2.0 * own
        };
        // Some is left for the difference between the believed interval and the proved one.
        let is_bearable = |&overflow: &f64| self.reach(at, overflow) <= own + (allowed - own) / 2.0;
        let smaller = |overflow: &f64| Some(overflow / 2.0).filter(|&it| it > NEGLIGIBLE);
        match is_bearable(&f64::MAX) {
            true => f64::INFINITY,
            false => std::iter::successors(Some(1.0), smaller)
                .find(is_bearable)
                .unwrap_or(0.0),
        }
    }

    /// Whether the part shows nothing of an operand of number `at`.
    pub fn has_zero(&self, at: usize) -> bool {
        self.operands(at)
            .into_iter()
            .any(|it| self.findings[it].range == Interval::point(0.0))
    }

    pub fn enclosure(&self, at: usize, overflow: f64) -> Result<ValueEnclosure> {
        if let Some(error) = self
            .refusal(at)
            .or(self.findings[at].outcome.error.as_ref())
        {
            return Err(error.clone());
        }
        let proved = |Finding { outcome, range, .. }: &Finding| match outcome.bounds {
            Some((low, high)) => Some(Interval::new(low, high)),
            None => (outcome.evidence == Evidence::Exact).then_some(*range),
        };
        let is_proved = self
            .operands(at)
            .into_iter()
            .all(|it| proved(&self.findings[it]).is_some());
        let believed = self.range(at, overflow, &|it| it.range);
        let Finding { outcome, range, .. } = &self.findings[at];
        let cancels = range.low <= 0.0 && 0.0 <= range.high;
        if believed.reach(outcome.value.number()) > self.allowed(at) && !cancels {
            let Interval { low, high } = believed;
            return Err(Error::accuracy(format!(
                "the tolerance was not reached: `{}` is only known to lie between {low:e} and {high:e}",
                outcome.name
            )));
        }
        Ok(ValueEnclosure {
            believed,
            proved: is_proved
                .then(|| self.range(at, overflow, &|it| proved(it).unwrap_or(Interval::ANYTHING))),
        })
    }
}

fn widened(range: Interval, error: f64) -> Interval {
    match error {
        0.0 => range,
        _ => range + Interval::new(-error, error),
    }
}

/// How far `expr` can move, given the range of each leaf and how far that can move within it.
fn shift(expr: &Expr, leaf: &impl Fn(&Expr) -> (Interval, f64)) -> f64 {
    let Expr::Apply(op, operands) = expr else {
        return expr.constant().map_or_else(|| leaf(expr).1, |_| 0.0);
    };
    let size = |at: usize| operands[at].range(&|it| leaf(it).0).magnitude();
    let slope = |at: usize| match op {
        Op::Sum | Op::Neg | Op::Abs | Op::Min | Op::Max => 1.0,
        Op::Product => (0..operands.len())
            .filter(|&it| it != at)
            .map(|it| size(it).high)
            .product(),
        Op::Div if at == 0 => 1.0 / size(1).low,
        Op::Div => size(0).high / size(1).low / size(1).low,
        Op::Pow if let (0, Some(exponent @ 1.0..)) = (at, operands[1].constant()) => {
            exponent * size(0).high.powf(exponent - 1.0)
        }
        _ => f64::INFINITY,
    };
    let part = |(at, operand)| match shift(operand, leaf) {
        0.0 => 0.0,
        own => own * slope(at),
    };
    operands.iter().enumerate().map(part).sum::<f64>() * (1.0 + 1e-12)
}

impl ValueEnclosure {
    /// Counts what lies beyond the limits in `finding`.
    pub fn attach(self, finding: &mut Finding, is_proved: bool, options: &Options, log: &mut Log) {
        let outcome = &mut finding.outcome;
        let value = outcome.value.number();
        if self.believed.only().is_some() && outcome.evidence == Evidence::Exact {
            return;
        }
        if value == 0.0 && self.believed.only().is_none() {
            outcome.interval = Some((self.believed.low.min(0.0), self.believed.high.max(0.0)));
        }
        if finding.range == Interval::point(0.0) && self.believed != finding.range {
            let bound = 2.0 * self.believed.reach(0.0);
            log.note(format!(
                "`{}` is below {bound:.0e} in magnitude, and is given as 0",
                outcome.name
            ));
        }
        let allowed =
            (options.tolerance * value.abs()).max(options.absolute.unwrap_or(SMALLEST_VALUE));
        let proved = self.proved.filter(|_| is_proved);
        outcome.bounds = proved.map(|it| (it.low, it.high));
        outcome.evidence = match proved {
            Some(range) if range.reach(value) <= allowed => Evidence::Proved,
            _ => Evidence::Estimated,
        };
        finding.range = self.believed;
    }
}
