//! Gives each part of an inquiry the model that answers it: the user's own, or one with observers.

use std::sync::Arc;

use super::accuracy::Finding;
use super::hidden::with_hidden_places;
use super::inquiry::{Inquiry, Start};
use super::log::Log;
use super::routing::Router;
use super::state_space::StateSpace;
use super::statistics::Statistician;
use super::{nines, steady};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{
    Enabling, Expr, Model, Query, has_frequency, has_path_formula, needs_statistics,
};
use crate::options::{Options, Reduce};

pub(super) fn ask(
    router: &mut Router,
    inquiry: &Inquiry,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let mut rewritten = inquiry.clone();
    if let Some(model) = with_hidden_places(router, &mut rewritten, options)? {
        let findings = ask(router.observer(Arc::new(model)), &rewritten, options, log)?;
        return router.whole_beside(log, options).map(|_| findings);
    }
    let is_special = |it: &Expr| needs_statistics(it) || has_frequency(it) || has_path_formula(it);
    let (flags, rounds) = match inquiry {
        Inquiry::LongRun(all) | Inquiry::AtTimes(all, _) => (
            Vec::from_iter(all.iter().map(|it| is_special(&it.expr))),
            inquiry.results().len() / all.len().max(1),
        ),
        Inquiry::Check(all) => (
            all.iter()
                .map(|it| it.formula.as_ref().is_ok_and(has_path_formula))
                .collect(),
            1,
        ),
        _ => return ask_alone(router, inquiry, options, log),
    };
    if !flags.contains(&true) {
        return ask_plainly(router, inquiry, options, log);
    }
    // The ordinary ones are solved together, and each of the others alone.
    let mut findings = Vec::new();
    for own in [None]
        .into_iter()
        .chain((0..flags.len()).filter(|&at| flags[at]).map(Some))
    {
        let part = inquiry.select(|at| own.map_or(!flags[at], |own| at == own));
        let found = match own {
            None if part.results().is_empty() => Ok(Vec::new()),
            None => ask_plainly(router, &part, options, log),
            Some(_) => ask_alone(router, &part, options, log),
        };
        findings.push(
            match found {
                Err(error) if !error.ends_everything() => part.missing(&error),
                found => found?,
            }
            .into_iter(),
        );
    }
    let mut special = 0;
    let sources = Vec::from_iter(flags.iter().map(|&is_special| {
        special += usize::from(is_special);
        if is_special { special } else { 0 }
    }));
    let cells = sources.iter().cycle().take(rounds * sources.len());
    Ok(cells
        .filter_map(|&source| findings[source].next())
        .collect())
}

/// For an inquiry about one measure, one property or one passage.
fn ask_alone(
    router: &mut Router,
    inquiry: &Inquiry,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let (model, mut inquiry) = (router.model.clone(), inquiry.clone());
    let by_observer = add_observers(&model, &mut inquiry)?
        .map(|observed| ask(router.observer(Arc::new(observed)), &inquiry, options, log));
    let model = &model;
    let mut statistician = Statistician {
        space: router,
        model,
        log,
    };
    let findings = match (by_observer, &inquiry) {
        (Some(findings), _) => findings,
        (_, Inquiry::LongRun(only)) => statistician.measure(&only[0], &[], options),
        (_, Inquiry::AtTimes(only, times)) => statistician.measure(&only[0], times, options),
        (_, Inquiry::PassageQuantiles(..)) => router.ask(&inquiry, options, log),
        _ => return ask_plainly(router, &inquiry, options, log),
    }?;
    // So that its markings are counted.
    router.whole_beside(log, options)?;
    Ok(findings)
}

/// The model with the observers that `inquiry` needs, which is rewritten for it.
fn add_observers(model: &Model, inquiry: &mut Inquiry) -> Result<Option<Model>> {
    if let Inquiry::Check(_) = inquiry {
        return inquiry
            .exprs_mut()
            .pop()
            .map(|it| model.observe_paths(it))
            .transpose();
    }
    if inquiry.exprs().iter().any(has_path_formula) {
        return Err(Error::input(
            "a path formula (LTL) is a property for `check`",
        ));
    }
    let Some(passage) = inquiry.passage_mut() else {
        return model.observe_frequencies(inquiry.exprs_mut());
    };
    let Start::Entering(condition) = &passage.start else {
        return Ok(None);
    };
    let (enabling, mut observed) = (Enabling::new(model), model.clone());
    let reader = "a passage with a start";
    let entry = observed.observe_entries(&model.as_guard(&enabling, condition, reader)?);
    let is_entering = Expr::query(Query::Enabled(entry));
    for mode in &mut passage.modes {
        // The same marking follows at once, so nothing is missed.
        mode.expr = Expr::all([
            model.as_guard(&enabling, &mode.expr, reader)?,
            !is_entering.clone(),
        ]);
    }
    passage.start = Start::Among(is_entering);
    Ok(Some(observed))
}

fn ask_plainly(
    router: &mut Router,
    inquiry: &Inquiry,
    options: &Options,
    log: &mut Log,
) -> Result<Vec<Finding>> {
    let mut own = Log::default();
    let mut findings = router.ask(inquiry, options, &mut own);
    let mut options = options.clone();
    // A small model is also explored as it is: to be counted, and so that every fault in it is
    // found, and told in its own terms.
    if !own.reductions.is_empty()
        && let Some(whole) = router.whole_beside(&own, &options)?
    {
        whole.require_timed()?;
        if has_fault_of_input(&findings) {
            (own, options.reduce) = (Log::default(), Reduce::None);
            findings = router.ask(inquiry, &options, &mut own);
        } else if let Inquiry::LongRun(_) = inquiry {
            steady::note_deadlock(whole, &mut own)?;
        }
    }
    log.absorb(own);
    nines::narrow(router, inquiry, findings?, &options, log)
}

fn has_fault_of_input(findings: &Result<Vec<Finding>>) -> bool {
    let is_fault = |error: &Error| error.kind() == ErrorKind::Input && !error.ends_everything();
    match findings {
        Ok(findings) => findings
            .iter()
            .flat_map(|it| &it.outcome.error)
            .any(is_fault),
        Err(error) => is_fault(error),
    }
}
