//! Keeps the intervals of probabilities within 0 and 1, where rounding outwards has taken them
//! beyond.

use hashbrown::HashMap;

use super::question::Analysis;
use super::request::Request;
use crate::answer::{Outcome, Value};
use crate::model::{Csl, Expr, Filter, Query};

pub(super) fn confine(analysis: Analysis, requests: &[Request], results: &mut [Outcome]) {
    if analysis.is_of_a_failure() {
        // The mean time comes first, if it is there, and all the rest are chances.
        let has_mean = results.first().is_some_and(|it| it.time.is_none());
        results
            .iter_mut()
            .skip(has_mean.into())
            .for_each(confine_one);
        return;
    }
    // Names may repeat.
    let mut only_probabilities = HashMap::new();
    for measure in requests.iter().filter_map(|it| it.measure.as_ref().ok()) {
        *only_probabilities.entry(&measure.name).or_insert(true) &= is_probability(&measure.expr);
    }
    for outcome in results {
        if only_probabilities.get(&outcome.name) == Some(&true) {
            confine_one(outcome);
        }
    }
}

fn confine_one(outcome: &mut Outcome) {
    if let Value::Number(value) = &mut outcome.value {
        *value = value.clamp(0.0, 1.0);
    }
    for (low, high) in outcome.bounds.iter_mut().chain(&mut outcome.interval) {
        *low = low.clamp(0.0, 1.0);
        *high = high.clamp(0.0, 1.0);
    }
}

fn is_probability(expr: &Expr) -> bool {
    let Expr::Query(query) = expr else {
        return expr.is_condition();
    };
    match &**query {
        Query::Value(Csl::Probability(_)) => true,
        Query::Mean(inner)
        | Query::Value(Csl::LongRun(inner) | Csl::Instant(inner, _))
        | Query::Filter(Filter::Min | Filter::Max | Filter::Average | Filter::State, inner, _) => {
            is_probability(inner)
        }
        _ => query.is_condition(),
    }
}
