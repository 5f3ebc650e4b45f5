//! A passage that begins where the long run enters a condition.

use kronmark_mdd::Node;

use super::accuracy::{Finding, for_operands};
use super::ctmc::{Ctmc, InitialLaw};
use super::distribution::in_the_limit;
use super::log::Log;
use crate::answer::Evidence;
use crate::error::{Error, Result};
use crate::model::Expr;
use crate::options::Options;

/// What `ask` finds when the chain starts in the markings of `start`, in proportion to their
/// weights in the long run. Those markings are vanishing and have the total weight 1, so that is in
/// proportion to the flow through them.
pub(super) fn from_entries(
    ctmc: &mut Ctmc,
    start: &Expr,
    options: &Options,
    log: &mut Log,
    ask: impl FnOnce(&mut Ctmc, &Options, &mut Log) -> Result<Vec<Finding>>,
) -> Result<Vec<Finding>> {
    ctmc.require_markovian()?;
    let (entering, transient) = (ctmc.satisfying(start)?, ctmc.classes()?.transient);
    let set = ctmc.reachable.difference(entering, transient)?;
    if set == Node::EMPTY {
        return Err(
            Error::input("in the long run the condition of the start is never entered")
                .with_help("it must turn from false to true again and again"),
        );
    }
    if options.has_extras() {
        log.note("a passage with a start has no derivatives and no condition numbers".into());
    }
    ctmc.afford(ctmc.all(), 8)?;
    let (whole, layout) = (ctmc.layout(ctmc.all())?, ctmc.layout(set)?);
    let (tangible, rough) = (ctmc.tangible_in(&whole)?, options.tolerance / 8.0);
    let for_weights = &Options {
        solver: Default::default(),
        ..for_operands(options, rough)
    };
    let (weights, bound) = in_the_limit(ctmc, &whole, tangible.as_deref(), for_weights)?;
    let law = InitialLaw::new(set, layout, &whole, &weights);
    drop(weights);

    let options_within = &for_operands(options, options.tolerance / 2.0);
    let mut findings = ctmc.starting_from(law, |ctmc| ask(ctmc, options_within, log))?;
    let (error, is_proved) = (2.0 * bound.min(rough) + 1e-12, bound <= rough);
    for finding in findings
        .iter_mut()
        .filter(|it| it.outcome.evidence != Evidence::Exact)
    {
        if let Ok(estimate) = finding.estimate() {
            let (name, time) = (&finding.outcome.name, finding.outcome.time);
            let widened = estimate.scaled(1.0, error, is_proved);
            *finding = Finding::of_estimate(name, widened, &ctmc.model, options).at(time);
        }
    }
    Ok(findings)
}
