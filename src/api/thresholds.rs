//! Leaves out the derivatives by parameters that a measure reads in a threshold. Its value moves
//! with them in steps, which a derivative of 0 would hide.

use std::collections::BTreeSet;

use super::question::Analysis;
use super::request::Request;
use crate::answer::Answer;
use crate::model::ParamId;

/// The results of `answer` are those of `requests`, time after time.
pub(super) fn omit_derivatives(analysis: Analysis, requests: &[Request], answer: &mut Answer) {
    let mut read = vec![BTreeSet::<ParamId>::new(); requests.len()];
    for (at, request) in requests.iter().enumerate() {
        match (&request.measure, analysis) {
            // Each mode is a condition, on which every value of a time to failure depends.
            (Ok(mode), Analysis::Mtff) => mode.expr.find_parameters(&mut read[0]),
            (Ok(measure), _) => measure.expr.find_thresholds(&mut read[at]),
            (Err(_), _) => {}
        }
    }
    if matches!(analysis, Analysis::Mtff) {
        read.truncate(1);
    }
    for (outcome, thresholds) in answer.results.iter_mut().zip(read.iter().cycle()) {
        for (parameter, _) in thresholds
            .iter()
            .filter_map(|id| answer.parameters.get(id.index()))
        {
            if !outcome.sensitivity.iter().any(|(by, _)| by == parameter) {
                continue;
            }
            outcome.sensitivity.retain(|(by, _)| by != parameter);
            outcome
                .sensitivity_intervals
                .retain(|(by, _)| by != parameter);
            let note = format!(
                "`{}` has no derivative by `{parameter}`: a comparison or a rounding reads it",
                outcome.name
            );
            if !answer.notes.contains(&note) {
                answer.notes.push(note);
            }
        }
    }
}
