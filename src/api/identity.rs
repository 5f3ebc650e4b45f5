//! All that the results of a command depend on, by which a checkpoint knows its own.

use xxhash_rust::xxh3::xxh3_64;

use super::{Question, Source, Study, Sweep};
use crate::checkpoint::Identity;
use crate::formats;

impl Study {
    /// Budgets of time, memory and threads are no part of it, nor is the form of the output.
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
        let limits = (options.relaxation, options.max_iterations);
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
            (
                "choice of methods",
                serde_json::json!([methods, limits]).to_string(),
            ),
            ("partition", optional(&inputs.partition)),
        ];
        let digest = |(name, text): (&str, String)| (name.to_owned(), xxh3_64(text.as_bytes()));
        parts.into_iter().map(digest).collect()
    }
}
