//! The variance of a quantity at several times.
//!
//! It is `E[(X − c)²] − (E[X] − c)²` for any centre `c`, and little cancels if that is near the mean.
//! Each time of an inquiry is asked about all its centres, so times share them where they can.

use super::{Occasion, Statistician};
use crate::analysis::accuracy::{Estimate, Estimates, for_operands};
use crate::error::{ErrorKind, Result};
use crate::model::{Expr, Op};
use crate::options::Options;

/// The moments are this many times more accurate than the variance is to be.
const CANCELLATION: f64 = 400.0;
const TIMES_AT_ONCE: usize = 64;

impl Statistician<'_> {
    pub(super) fn variances(
        &mut self,
        quantity: &Expr,
        occasion: Occasion,
        options: &Options,
    ) -> Result<Vec<Estimate>> {
        let tighter = |times: f64| for_operands(options, options.tolerance / times);
        match self.by_moments(quantity, occasion, options, &tighter(CANCELLATION)) {
            // With fewer digits, nearly every time needs a centre of its own.
            Err(error) if error.kind() == ErrorKind::Accuracy => {
                self.by_moments(quantity, occasion, options, &tighter(2.0))
            }
            found => found,
        }
    }

    fn by_moments(
        &mut self,
        quantity: &Expr,
        occasion: Occasion,
        options: &Options,
        tight: &Options,
    ) -> Result<Vec<Estimate>> {
        let model = self.model;
        let variance = |mean: Estimate, second: Estimate, centre: f64| {
            let slots = &[mean, second];
            Estimates { model, slots }.of(&(Expr::Slot(1) - square(Expr::Slot(0), centre)))
        };
        let allowed = |variance: &Estimate| options.tolerance * variance.range.low.max(0.0);

        let about_zero = occasion.inquiry([quantity.clone(), square(quantity.clone(), 0.0)]);
        let moments = self.estimates(&about_zero, tight)?;
        let (means, mut variances): (Vec<_>, Vec<_>) = (moments.chunks(2))
            .map(|it| (it[0], variance(it[0], it[1], 0.0)))
            .unzip();
        let has_cancelled = |&at: &usize| error_of(&variances[at]) > allowed(&variances[at]);
        let cancelled = Vec::from_iter((0..means.len()).filter(has_cancelled));

        for batch in cancelled.chunks(TIMES_AT_ONCE) {
            let mut centres = Vec::new();
            let choose = |&at: &usize| {
                let serves = |centre: &f64| {
                    let gap = (means[at].value - centre).abs();
                    gap * (tight.tolerance * gap + 2.0 * error_of(&means[at]))
                        <= allowed(&variances[at]) / 2.0
                };
                centres.iter().position(serves).unwrap_or_else(|| {
                    centres.push(means[at].value);
                    centres.len() - 1
                })
            };
            let chosen = Vec::from_iter(batch.iter().map(choose));
            let times = &Vec::from_iter(batch.iter().map(|&at| occasion.times[at]));
            let squares = centres.iter().map(|&it| square(quantity.clone(), it));
            let inquiry = Occasion { times, ..occasion }.inquiry(squares);
            let findings = self.space.ask(&inquiry, tight, self.log)?;
            for ((&at, own), seconds) in
                batch.iter().zip(chosen).zip(findings.chunks(centres.len()))
            {
                variances[at] = variance(means[at], seconds[own].estimate()?, centres[own]);
            }
        }
        Ok(variances)
    }
}

/// The proved one if there is one, so that no proof is lost to a centre that is too far.
fn error_of(estimate: &Estimate) -> f64 {
    let [proved, believed] = [estimate.bounds, estimate.range].map(|it| it.reach(estimate.value));
    if proved.is_finite() { proved } else { believed }
}

fn square(expr: Expr, centre: f64) -> Expr {
    Expr::apply(Op::Pow, [expr - Expr::number(centre), Expr::number(2.0)])
}
