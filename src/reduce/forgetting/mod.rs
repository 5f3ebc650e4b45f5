//! Forgets what can no longer matter, as what lies under a settled gate of a fault tree does (Volk,
//! Junges and Katoen, 2018).
//!
//! A place that only rises stays between its tokens and its capacity. In each marking, those ranges
//! decide some expressions for ever, and the places outside the cone of influence of the rest are given
//! one fixed value. Replicas are then sorted by their tokens. The markings that are left become the values
//! of a single variable.

mod search;
mod table;

use self::search::SettledSearch;
use super::graph::{ModelGraph, RewardedModel};
use super::replicas::find_nested;
use super::subject::Subject;
use super::trends::trends;
use crate::model::{Event, Expr, Query, VarId};

/// With fewer places that move one way, there is too little to forget.
const FEWEST_PLACES: usize = 16;
/// So many evaluations take about a tenth of a second.
const MOST_WORK: usize = 8_000_000;

/// All that the outcome depends on, beside the model.
#[derive(Clone, PartialEq)]
pub(crate) struct Forgetting {
    pub asked: Vec<Expr>,
    pub keeps_parameters: bool,
    /// A passage ends also in a vanishing marking.
    pub is_passage: bool,
    /// Whether a fast method is at hand if this fails.
    pub is_hurried: bool,
}

impl Forgetting {
    /// The smaller subject, and in words what was done. `None` if it is not small, or nothing is forgotten.
    pub fn of(&self, subject: &Subject) -> Option<(Subject, String)> {
        let (model, trends) = (&subject.model, trends(&subject.model));
        let asks =
            |test: &dyn Fn(&Query) -> bool| subject.asked.iter().any(|it| it.has_query(test));
        let is_plain = |it: &Event| !it.is_delayed() && it.varying_weights.is_empty();
        let may_serve = trends.iter().filter(|it| it.rises != it.falls).count() >= FEWEST_PLACES
            && model.events.iter().all(is_plain)
            && !subject.sees_every_firing()
            && !asks(&|it| matches!(it, Query::Throughput(_)));
        may_serve.then_some(())?;

        let mut observables = Vec::new();
        let asked = subject
            .asked
            .iter()
            .map(|it| observed(it, &mut observables));
        let asked = asked.collect();
        let rewarded = &RewardedModel::new(model, &observables)?;
        let graph = &ModelGraph::new(rewarded);
        let most_work = MOST_WORK / if self.is_hurried { 8 } else { 1 };
        let rows = SettledSearch::new(model, graph, trends, find_nested(rewarded, graph))
            .rows(most_work)?;
        let sees_vanishing =
            self.is_passage || asks(&|it| !matches!(it, Query::Mean(_) | Query::Accumulated(_)));
        let model = table::model_of(&rows, &model.parameters, sees_vanishing)?;
        let words = "what can no longer matter is forgotten".to_owned();
        Some((Subject { model, asked }, words))
    }
}

/// `expr` with a variable for each largest condition on the marking and each place outside those. They
/// follow the variable for the marking itself.
fn observed(expr: &Expr, observables: &mut Vec<Expr>) -> Expr {
    let is_other = &mut |leaf: &Expr| !matches!(leaf, Expr::Var(_) | Expr::Const(_));
    match expr {
        Expr::Query(query) => Expr::query(query.map(&mut |it| observed(it, observables))),
        Expr::Apply(op, operands) if !op.is_condition() || expr.any_leaf(is_other) => {
            Expr::apply(*op, operands.iter().map(|it| observed(it, observables)))
        }
        Expr::Apply(..) | Expr::Var(_) => {
            let at = observables
                .iter()
                .position(|it| it == expr)
                .unwrap_or_else(|| {
                    observables.push(expr.clone());
                    observables.len() - 1
                });
            let variable = Expr::Var(VarId(1 + at as u32));
            if expr.is_condition() {
                variable.truth()
            } else {
                variable
            }
        }
        _ => expr.clone(),
    }
}
