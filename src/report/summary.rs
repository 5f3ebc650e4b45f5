//! The last line of a table: the size of the job, the method, the evidence and the time.

use super::digits::brief;
use crate::answer::{Answer, Evidence, Value};

pub fn summary(answer: &Answer) -> String {
    let mut parts = Vec::new();
    parts.extend(size(answer));
    parts.extend(answer.reductions.iter().cloned());
    if let Some(states) = answer
        .solved_states
        .as_ref()
        .filter(|_| !answer.reductions.is_empty())
    {
        parts.push(format!("{} solved", counted(states, "state")));
    }
    if !answer.truncation.is_empty() {
        let limits: Vec<_> = (answer.truncation.iter())
            .map(|(place, limit)| format!("{place} <= {limit}"))
            .collect();
        parts.push(format!("truncated to {}", limits.join(" and ")));
    }
    if let Some(method) = &answer.method {
        parts.push(format!("{} on {}", method.solver, method.storage));
        if method.iterations > 0 {
            parts.push(counted(&method.iterations.to_string(), "iteration"));
        }
    }
    if let Some(firings) = answer.firings {
        let firings = counted(&firings.to_string(), "firing");
        parts.push(format!("95 % confidence intervals from {firings}"));
    }
    parts.extend(evidence(answer));
    let timings = answer.timings;
    let time = timings.explore + timings.decompose + timings.solve;
    parts.push(format!("{:.2} s", time.as_secs_f64()));
    parts.join(", ")
}

fn size(answer: &Answer) -> Option<String> {
    let states = counted(answer.states.as_ref()?, "state");
    Some(match &answer.tangible {
        Some(tangible) => format!("{states} ({} tangible)", brief(tangible)),
        None => states,
    })
}

/// Each kind of evidence that some value rests on.
fn evidence(answer: &Answer) -> Option<String> {
    let is_used = |kind: &Evidence| {
        let mut results = answer.results.iter();
        results.any(|outcome| outcome.value != Value::Missing && outcome.evidence == *kind)
    };
    let kinds: Vec<_> = [Evidence::Exact, Evidence::Proved, Evidence::Estimated]
        .into_iter()
        .filter(is_used)
        .map(Evidence::name)
        .collect();
    Some(match kinds.split_last()? {
        (only, []) => only.to_string(),
        (last, others) => format!("{} and {last}", others.join(", ")),
    })
}

fn counted(count: &str, noun: &str) -> String {
    let plural = if count == "1" { "" } else { "s" };
    format!("{} {noun}{plural}", brief(count))
}
