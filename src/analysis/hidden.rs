//! Gives a net the hidden places with which its delays can be solved.

use kronmark_mdd::Node;

use super::ctmc::Ctmc;
use super::inquiry::Inquiry;
use super::routing::Router;
use crate::error::{Error, Result};
use crate::model::{Csl, Enabling, EventId, Expr, Model, Query, Temporal};
use crate::options::Options;

/// `None` if it needs none. Otherwise `inquiry` is rewritten for the new model.
pub(super) fn with_hidden_places(
    router: &mut Router,
    inquiry: &mut Inquiry,
    options: &Options,
) -> Result<Option<Model>> {
    let original = router.model.clone();
    let is_numerical =
        |it: &Expr| it.has_query(&|it| matches!(it, Query::Value(_) | Query::Threshold(..)));
    let needs_time =
        !matches!(inquiry, Inquiry::Check(_)) || inquiry.exprs().iter().any(is_numerical);
    if !needs_time || !original.events.iter().any(|it| it.is_delayed()) {
        return Ok(None);
    }
    let (mut model, is_over_time) = (
        Model::clone(&original),
        !matches!(
            inquiry,
            Inquiry::LongRun(_) | Inquiry::MeanPassage(_) | Inquiry::Check(_)
        ),
    );
    // What is left after the stages is looked at when the new model is asked.
    if !model.count_stages() && (is_over_time || !merge_delays(router, &mut model, options)?) {
        return Ok(None);
    }
    let counts_steps = |query: &Query| match query {
        Query::Exists(shape) | Query::Forall(shape) => !matches!(
            (query, shape),
            (Query::Exists(_), Temporal::Until(..)) | (Query::Forall(_), Temporal::Globally(_))
        ),
        Query::Value(Csl::Probability(path)) | Query::Threshold(Csl::Probability(path), ..) => {
            matches!(path.shape, Temporal::Next(_))
        }
        Query::Path(shape) => matches!(shape, Temporal::Next(_)),
        _ => matches!(query, Query::Filter(..)),
    };
    let enabling = Enabling::new(&original);
    for expr in inquiry.exprs_mut() {
        if expr.has_query(&counts_steps) {
            return Err(Error::input(
                "`X`, `AF`, `EG` and filters cannot be part of a value in a net with such delays",
            )
            .with_help("ask for properties without values in a command of their own"));
        }
        *expr = original.localise(&enabling, expr);
    }
    Ok(Some(model))
}

/// Leaves one delay of each race and of the timetable, and says whether there was any.
fn merge_delays(router: &mut Router, model: &mut Model, options: &Options) -> Result<bool> {
    let is_constant = |id: &EventId| {
        let timing = &model.events[id.index()].timing;
        let laws = timing.laws();
        laws.len() == 1
            && timing.exprs().all(|it| it.variables().is_empty())
            && laws[0]
                .law(|it| model.bind(it).value(&[]))
                .fault()
                .is_none()
    };
    let delays = Vec::from_iter(model.event_ids().filter(is_constant));
    if delays.len() < 2 {
        return Ok(false);
    }
    let ctmc = match router.whole(options) {
        Err(error) if error.is_unbounded() => return Ok(false),
        ctmc => ctmc?,
    };
    let timetable = ctmc.never_disabled()?;
    let has_merged = timetable.len() > 1 && model.merge_timetable(&timetable);
    let races = races(ctmc, &delays)?;
    races.iter().for_each(|race| model.draw_winner(race));
    Ok(has_merged || !races.is_empty())
}

/// The groups of `delays` that run in the same markings, and leave those when they fire.
fn races(ctmc: &mut Ctmc, delays: &[EventId]) -> Result<Vec<Vec<EventId>>> {
    let (model, mut groups) = (ctmc.model.clone(), Vec::<(Node, Vec<EventId>)>::new());
    for &id in delays {
        let event = &model.events[id.index()];
        let runs = ctmc.satisfying(&event.guard)?;
        let runs_on = Expr::all([ctmc.enabling.of(id), event.after(&event.guard)]);
        if runs == Node::EMPTY || ctmc.satisfying(&runs_on)? != Node::EMPTY {
            continue;
        }
        match groups.iter_mut().find(|it| it.0 == runs) {
            Some(group) => group.1.push(id),
            None => groups.push((runs, vec![id])),
        }
    }
    let has_no_rule_for_ties = |race: &Vec<EventId>| {
        race.iter()
            .filter(|it| model.tie_rules.contains_key(it))
            .count()
            < 2
    };
    Ok(groups
        .into_iter()
        .map(|it| it.1)
        .filter(|it| it.len() > 1 && has_no_rule_for_ties(it))
        .collect())
}
