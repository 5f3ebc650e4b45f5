//! Whether a value may be given: estimates with their errors, and the tolerance that they must
//! meet.

use serde::{Deserialize, Serialize};

use super::log::Log;
use super::rewards::Target;
use super::stored::StoredOutcome;
use crate::answer::{Evidence, Outcome, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expr, Interval, Model, Op};
use crate::options::Options;
use crate::solve::{NEGLIGIBLE, ROUNDING};

/// No method can promise a smaller relative error in double precision.
pub(super) const LEAST_TOLERANCE: f64 = 1e-13;

/// A value that is known to be smaller is given as 0.
pub(super) const SMALLEST_VALUE: f64 = 1e10 * NEGLIGIBLE;

pub(super) fn check_tolerance(options: &Options) -> Result<()> {
    if options.tolerance >= LEAST_TOLERANCE {
        return Ok(());
    }
    let message = format!(
        "a tolerance of {:e} cannot be reached in double precision",
        options.tolerance
    );
    Err(Error::accuracy(message).with_help(format!("the least is {LEAST_TOLERANCE:e}")))
}

/// A computed number.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub value: f64,
    /// Where it is believed to lie. That is `bounds`, unless no proof comes near the tolerance.
    pub range: Interval,
    /// Where it is proved to lie.
    pub bounds: Interval,
}

impl Estimate {
    pub fn exact(value: f64) -> Self {
        Self {
            value,
            range: Interval::point(value),
            bounds: Interval::point(value),
        }
    }

    /// Of an expected reward, which cannot be below zero, with no proof.
    pub fn non_negative(value: f64, error: f64) -> Self {
        Self::bounded(value, error, f64::INFINITY)
    }

    /// The same with a proved `bound` on its error.
    pub fn bounded(value: f64, error: f64, bound: f64) -> Self {
        let within = |error: f64| {
            let Interval { low, high } = Interval::around(value, error + NEGLIGIBLE);
            Interval::new(low.max(0.0), high)
        };
        Self {
            value: value.max(0.0),
            range: within(error),
            bounds: within(bound),
        }
    }

    /// Of an expression, given that of every leaf that is not a constant.
    pub fn of(expr: &Expr, leaf: &impl Fn(&Expr) -> Self) -> Self {
        let range = expr.range(&|inner| leaf(inner).range);
        let is_unproved =
            &mut |inner: &Expr| inner.constant().is_none() && !leaf(inner).is_proved();
        Self {
            value: expr.evaluate(&|inner| leaf(inner).value),
            range,
            bounds: match expr.any_leaf(is_unproved) {
                true => expr.range(&|inner| leaf(inner).bounds),
                false => range,
            },
        }
    }

    /// Its product with a positive `factor` that has this relative `error`.
    pub fn scaled(self, factor: f64, error: f64, is_proved: bool) -> Self {
        let factors = Interval::around(factor, factor * error);
        let factor = Self {
            value: factor,
            range: factors,
            bounds: if is_proved {
                factors
            } else {
                Interval::new(0.0, f64::INFINITY)
            },
        };
        Self::of(&(Expr::Slot(0) * Expr::Slot(1)), &|leaf| match leaf {
            Expr::Slot(0) => self,
            _ => factor,
        })
    }

    /// Whether all that is believed of it is proved.
    pub fn is_proved(&self) -> bool {
        self.range == self.bounds
    }

    fn error(&self) -> f64 {
        self.range.reach(self.value)
    }
}

/// Estimates for the slots that targets read, beside the model that has their parameters.
#[derive(Clone, Copy)]
pub(super) struct Estimates<'a> {
    pub model: &'a Model,
    pub slots: &'a [Estimate],
}

/// A result, and where it is believed to lie.
#[derive(Serialize, Deserialize)]
pub(super) struct Finding {
    #[serde(with = "StoredOutcome")]
    pub outcome: Outcome,
    pub range: Interval,
    /// How many times too large the error is, if smaller errors in the slots would help.
    excess: Option<f64>,
    note: Option<String>,
}

impl Finding {
    fn new(name: &str, value: Value, evidence: Evidence, range: Interval) -> Self {
        Self {
            outcome: Outcome {
                evidence,
                ..Outcome::new(name, value)
            },
            range,
            excess: None,
            note: None,
        }
    }

    pub fn exact(name: &str, value: Value) -> Self {
        let number = value.number();
        let mut finding = Self::new(name, value, Evidence::Exact, Interval::point(number));
        finding.outcome.bounds = matches!(value, Value::Number(_)).then_some((number, number));
        finding
    }

    /// Its value, if that is within the tolerance.
    pub fn of_estimate(name: &str, estimate: Estimate, model: &Model, options: &Options) -> Self {
        let slots = &[estimate];
        Estimates { model, slots }.assess_one(name, &Expr::Slot(0), options)
    }

    pub fn missing(name: &str, error: Error) -> Self {
        let range = Interval::point(f64::NAN);
        let mut finding = Self::new(name, Value::Missing, Evidence::Estimated, range);
        finding.outcome.error = Some(error);
        finding
    }

    /// Takes the value back, because something that was asked for with it cannot be given.
    pub fn withdraw(&mut self, error: Error) {
        *self = Self::missing(&self.outcome.name, error).at(self.outcome.time);
    }

    pub fn at(mut self, time: Option<f64>) -> Self {
        self.outcome.time = time;
        self
    }

    /// The value as an operand of further arithmetic.
    pub fn estimate(&self) -> Result<Estimate> {
        let (low, high) = (self.outcome.bounds).unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let estimate = Estimate {
            value: self.outcome.value.number(),
            range: self.range,
            bounds: match self.outcome.evidence {
                Evidence::Exact => self.range,
                _ => Interval::new(low, high),
            },
        };
        self.outcome.error.clone().map_or(Ok(estimate), Err)
    }

    /// Whether its interval is wider than the tolerance allows.
    pub fn is_too_wide(&self) -> bool {
        self.excess.is_some()
    }

    pub fn into_outcome(mut self, log: &mut Log) -> Outcome {
        if let Some((low, high)) = &mut self.outcome.interval {
            // The range may have grown since the value became 0.
            (*low, *high) = (low.min(self.range.low), high.max(self.range.high));
        }
        if log.rests_on_estimate {
            (self.outcome.evidence, self.outcome.bounds) = (Evidence::Estimated, None);
        }
        if let Some(note) = self.note {
            log.note(note);
        }
        self.outcome
    }

    fn into_zero(mut self, reason: String) -> Self {
        self.outcome.value = Value::Number(0.0);
        self.outcome.interval = Some((self.range.low.min(0.0), self.range.high.max(0.0)));
        self.note = Some(format!(
            "`{}` {reason}, and is given as 0",
            self.outcome.name
        ));
        self
    }
}

impl Estimates<'_> {
    pub fn of(&self, expr: &Expr) -> Estimate {
        Estimate::of(expr, &|leaf| match leaf {
            Expr::Slot(at) => self.slots[*at as usize],
            Expr::Param(id) => Estimate::exact(self.model.parameters[id.index()].value),
            _ => Estimate::exact(f64::NAN),
        })
    }

    /// Whether some part of `expr` is 0 only because it is below the range of a double.
    fn underflows(&self, expr: &Expr) -> bool {
        let Expr::Apply(op, operands) = expr else {
            return false;
        };
        let is_ordinary = |operand: &Expr| self.of(operand).value.is_normal();
        let is_lost = matches!(op, Op::Product | Op::Div | Op::Pow | Op::Exp)
            && operands.iter().all(is_ordinary)
            && self.of(expr).value == 0.0;
        is_lost || !op.is_condition() && operands.iter().any(|it| self.underflows(it))
    }

    /// The value of each target that these estimates pin down to the tolerance.
    pub fn assess(&self, targets: &[Target], options: &Options) -> Vec<Finding> {
        let assess = |Target { name, expr }: &Target| match expr {
            Ok(expr) => self.assess_one(name, expr, options),
            Err(error) => Finding::missing(name, error.clone()),
        };
        targets.iter().map(assess).collect()
    }

    fn assess_one(&self, name: &str, expr: &Expr, options: &Options) -> Finding {
        /// How much smaller the errors are asked to be when a comparison is undecided.
        const UNDECIDED: f64 = 300.0;

        let mut estimate = self.of(expr);
        if estimate.range == Interval::point(0.0) && self.underflows(expr) {
            estimate.range = Interval::around(0.0, NEGLIGIBLE);
            estimate.bounds = estimate.bounds.including(estimate.range);
        }
        let Estimate { value, range, .. } = estimate;
        if value.is_nan() {
            let message = format!("`{name}` is not a number: it divides zero by zero, or the like");
            return Finding::missing(name, Error::input(message));
        }
        let absolute = options.absolute.unwrap_or(0.0);
        let allowed = absolute.max(options.tolerance * value.abs());
        let mut finding = Finding::new(name, Value::Number(value + 0.0), Evidence::Exact, range);
        (finding.outcome.evidence, finding.outcome.bounds) =
            self.evidence(expr, estimate, allowed, options);
        let error = estimate.error();
        if error == 0.0 {
            return finding;
        }
        if expr.is_condition() {
            let message =
                format!("`{name}` cannot be decided: a value is too close to its threshold");
            return Finding {
                excess: Some(UNDECIDED),
                ..Finding::missing(name, Error::accuracy(message))
            };
        }

        let negligible = absolute.max(SMALLEST_VALUE);
        if range.reach(0.0) <= negligible {
            return finding.into_zero(format!("is below {negligible:.0e} in magnitude"));
        }
        if error <= allowed && error.is_finite() {
            return finding;
        }
        let cancels = range.low <= 0.0
            && 0.0 <= range.high
            && range.high - range.low < options.tolerance * self.of(&expr.uncancelled()).value;
        let for_now = if cancels {
            finding.into_zero(format!("cancels to within {:.0e}", 2.0 * range.reach(0.0)))
        } else {
            // It may still be narrow enough as an operand.
            Finding {
                range,
                ..Finding::missing(name, too_wide(name, range))
            }
        };
        Finding {
            excess: Some(error / allowed),
            ..for_now
        }
    }

    /// What stands behind the `estimate` of `expr`, and its bounds. Bounds that do not prove it within
    /// the error `allowed` are given only on request.
    fn evidence(
        &self,
        expr: &Expr,
        estimate: Estimate,
        allowed: f64,
        options: &Options,
    ) -> (Evidence, Option<(f64, f64)>) {
        let Estimate { value, bounds, .. } = estimate;
        if bounds == Interval::point(value) && !expr.any_leaf(&mut |it| self.of(it).error() > 0.0) {
            // Arithmetic on exact numbers has been rounded too.
            let is_rounded = matches!(expr, Expr::Apply(..)) && value.is_finite();
            let rounding = if is_rounded {
                4.0 * ROUNDING * value.abs()
            } else {
                0.0
            };
            let Interval { low, high } = Interval::around(value, rounding);
            return (Evidence::Exact, Some((low, high)));
        }
        let ends = Some((bounds.low, bounds.high));
        match estimate.is_proved() || bounds.reach(value) <= allowed.max(SMALLEST_VALUE) {
            true => (Evidence::Proved, ends),
            false => (
                Evidence::Estimated,
                ends.filter(|it| options.bounds && it.1.is_finite()),
            ),
        }
    }
}

fn too_wide(name: &str, Interval { low, high }: Interval) -> Error {
    let help = if low <= 0.0 && 0.0 <= high {
        "no relative tolerance covers a value that may be zero; allow an absolute error"
    } else {
        "try a larger tolerance"
    };
    Error::accuracy(format!(
        "the tolerance was not reached: `{name}` is only known to lie between {low:e} and {high:e}"
    ))
    .with_help(help)
}

/// Calls `attempt` with ever smaller relative tolerances for the slots of `targets`, for as long as
/// that can help one of them. What the last call has left behind is what the findings rest on.
pub(super) fn refine(
    targets: &[Target],
    options: &Options,
    mut attempt: impl FnMut(f64) -> Result<Vec<Finding>>,
) -> Result<Vec<Finding>> {
    let mut tolerance = first_tolerance(targets, options);
    let mut findings = attempt(tolerance)?;
    while tolerance > LEAST_TOLERANCE {
        let excesses = findings.iter().filter_map(|finding| finding.excess);
        let Some(excess) = excesses.reduce(f64::max) else {
            break;
        };
        let tighter = (tolerance / (2.0 * excess).min(1e3)).max(LEAST_TOLERANCE);
        findings = match attempt(tighter) {
            // The values that were already good enough are not lost with the others.
            Err(error) if matches!(error.kind(), ErrorKind::Accuracy | ErrorKind::Limit) => {
                return attempt(tolerance);
            }
            other => other?,
        };
        tolerance = tighter;
    }
    Ok(findings)
}

fn first_tolerance(targets: &[Target], options: &Options) -> f64 {
    let has_arithmetic = |target: &Target| matches!(target.expr, Ok(Expr::Apply(..)));
    let share = if options.sensitivity {
        // Derivatives are built on the solution, and magnify its error.
        1e-3
    } else if targets.iter().any(has_arithmetic) {
        0.24
    } else {
        0.99
    };
    (share * options.tolerance).max(LEAST_TOLERANCE / 4.0)
}

/// `options` for values that are only operands: within `tolerance`, without derivatives.
pub(super) fn for_operands(options: &Options, tolerance: f64) -> Options {
    Options {
        tolerance: tolerance.max(10.0 * LEAST_TOLERANCE),
        absolute: options
            .absolute
            .map(|allowed| allowed * tolerance / options.tolerance),
        sensitivity: false,
        conditioning: false,
        ..options.clone()
    }
}
