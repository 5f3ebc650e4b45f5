//! All that the results of a command depend on, by which a checkpoint knows its own.

use xxhash_rust::xxh3::xxh3_64;

use super::{Question, Source, Study, Sweep};
use crate::checkpoint::Identity;
use crate::formats;
use crate::options::Reduce;

impl Study {
    /// Budgets need not agree, nor need the form of the output.
    pub(crate) fn identity(&self, question: &Question, sweep: &Sweep) -> Identity {
        let (inputs, options) = (&self.inputs, &self.options);
        let text = |source: &Source| formats::all_text(&source.0);
        let optional = |source: &Option<Source>| source.as_ref().map(text).unwrap_or_default();
        let mut settings = inputs.settings.clone();
        settings.sort_by(|a, b| a.0.cmp(&b.0));
        let asked = (question.analysis.name(), &question.texts, &question.times);
        let extras = (
            options.bounds,
            options.sensitivity,
            options.conditioning,
            options.truncate,
        );
        let methods = (
            options.solver.name(),
            options.storage.name(),
            options.exploration.name(),
        );
        let methods_within = |budget: Option<u64>| {
            let text = serde_json::json!([methods, (options.relaxation, budget)]).to_string();
            ("choice of methods", text)
        };
        let parts = [
            ("model", text(&inputs.model)),
            ("question", serde_json::json!([asked, extras]).to_string()),
            ("property file", optional(&inputs.properties)),
            (
                "choice of parameters",
                serde_json::json!([settings, sweep.axes]).to_string(),
            ),
            (
                "tolerance",
                serde_json::json!([options.tolerance, options.absolute]).to_string(),
            ),
            methods_within(None),
            ("partition", optional(&inputs.partition)),
        ];
        let digest = |(name, text): (&str, String)| (name.to_owned(), xxh3_64(text.as_bytes()));
        // It tells whether the failures in a file were under this budget. Some files of format 1
        // have the methods in this form alone.
        let budgeted = options
            .max_iterations
            .map(|most| methods_within(Some(most)));
        let reduced =
            (options.reduce == Reduce::Auto).then(|| ("choice of reductions", String::new()));
        let of_passage = (question.start.is_some() || !question.quantiles.is_empty()).then(|| {
            (
                "start and quantiles",
                serde_json::json!([question.start, question.quantiles]).to_string(),
            )
        });
        parts
            .into_iter()
            .chain(of_passage)
            .chain(reduced)
            .chain(budgeted)
            .map(digest)
            .collect()
    }
}
