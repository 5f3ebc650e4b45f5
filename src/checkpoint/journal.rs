//! The results of the solves that have finished.

use std::collections::BTreeMap;

use ciborium::Value;
use hashbrown::HashMap;
use kronmark_kronecker::Ranks;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::Checkpoint;
use crate::collective::encode;
use crate::error::{ErrorKind, Result, StoredError};

/// By the key of each solve: what it is about, after the key of the solve that it is a part of.
pub(super) type Finished = BTreeMap<String, Value>;

pub(super) fn forget_failures(finished: &mut Finished) {
    finished.retain(|_, result| !is_failure(result));
}

fn is_failure(result: &Value) -> bool {
    matches!(result.deserialized(), Ok(Err::<IgnoredAny, IgnoredAny>(_)))
}

pub(super) struct Journal {
    finished: Finished,
    /// The keys of the solves that are under way, the innermost last.
    open: Vec<String>,
    /// How often each subject has come up.
    counts: HashMap<String, usize>,
    /// About the size of `finished`, and whether the file lacks some of it.
    bytes: usize,
    has_news: bool,
    /// Whether the solve under way is one that the file holds as finished.
    pub is_repeating: bool,
}

impl Journal {
    pub fn new(finished: Finished) -> Self {
        Self {
            bytes: encode(&finished).len(),
            finished,
            open: Vec::new(),
            counts: HashMap::new(),
            has_news: false,
            is_repeating: false,
        }
    }

    pub fn finished(&self) -> &Finished {
        &self.finished
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn has_news(&self) -> bool {
        self.has_news
    }

    pub fn set_news(&mut self, has_news: bool) {
        self.has_news = has_news;
    }

    /// That of the innermost solve that is under way.
    pub fn key(&self) -> &str {
        self.open.last().map_or("", String::as_str)
    }

    fn key_for(&mut self, subject: &str) -> String {
        let key = format!("{}/{subject}", self.key());
        let count = self.counts.entry_ref(&key).or_insert(0);
        *count += 1;
        format!("{key} #{count}")
    }

    /// The results of its parts are no longer needed.
    fn record(&mut self, key: String, result: Value) {
        let parts = self.finished.range(format!("{key}/")..format!("{key}0"));
        for part in parts.map(|(part, _)| part.clone()).collect::<Vec<_>>() {
            self.bytes = self
                .bytes
                .saturating_sub(encode(&self.finished.remove(&part)).len());
        }
        self.bytes += key.len() + encode(&result).len();
        // A failure is not worth the last save of its solve, from which a larger budget goes on.
        self.has_news |= !is_failure(&result);
        self.finished.insert(key, result);
    }
}

impl Checkpoint {
    /// What `solve` gives, or gave in an earlier run.
    ///
    /// Of its failures only a missed tolerance is kept: the others may not happen again. So
    /// `solve` must not hide an interruption in its result.
    pub fn once<T: Serialize + DeserializeOwned>(
        &self,
        subject: &str,
        ranks: &Ranks,
        solve: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mut state = self.state();
        let key = state.journal.key_for(subject);
        let known = state.journal.finished.get(&key).map(Value::deserialized);
        if let Some(Ok(result)) = known {
            return std::result::Result::<T, StoredError>::map_err(result, Into::into);
        }
        // A result that an earlier release left in another form is found again. That must not be
        // saved over the later solve which the file was in the middle of.
        let is_repeated = known.is_some() && state.snapshot.is_some();
        let had_news = state.journal.has_news;
        state.journal.is_repeating |= is_repeated;
        state.journal.open.push(key.clone());
        drop(state);

        let result = solve();

        let mut state = self.state();
        state.journal.open.pop();
        let error = result.as_ref().err();
        if error.is_none_or(|error| error.kind() == ErrorKind::Accuracy) {
            let stored = result.as_ref().map_err(StoredError::from);
            let value = Value::serialized(&stored).expect("CBOR holds any result");
            state.journal.record(key, value);
        }
        if is_repeated {
            (state.journal.is_repeating, state.journal.has_news) = (false, had_news);
        }
        drop(state);
        if ranks.rank() == 0 && self.is_due(0) {
            self.flush();
        }
        result
    }
}
