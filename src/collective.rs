//! What ranks tell each other besides numbers. Every function here must be called by all of them.

use kronmark_kronecker::Ranks;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result, StoredError};

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("CBOR holds any value");
    bytes
}

/// A digest that a double holds exactly.
pub(crate) fn short_digest(bytes: &[u8]) -> f64 {
    (xxh3_64(bytes) >> 12) as f64
}

/// The value of the first rank that has one, which some rank must.
pub(crate) fn from_first<T: Serialize + DeserializeOwned>(ranks: &Ranks, own: Option<T>) -> T {
    if !ranks.are_several() {
        return own.expect("some rank has it");
    }
    let own = own.as_ref().map(encode).unwrap_or_default();
    let lengths = ranks.of_each(own.len() as f64).into_iter();
    let lengths: Vec<_> = lengths.map(|bytes| bytes as usize).collect();
    let length = lengths.iter().copied().find(|&bytes| bytes > 0);
    let mut bytes = Vec::new();
    ranks.collect(&own, &lengths, |part| bytes.extend_from_slice(part));
    bytes.resize(length.expect("some rank has it"), 0);
    ranks.broadcast(&mut bytes);
    ciborium::from_reader(&bytes[..]).expect("the same program wrote it")
}

/// The failure of the first rank that has one, or else this rank's own value.
pub(crate) fn first_failure<T>(ranks: &Ranks, own: Result<T>) -> Result<T> {
    if !ranks.any(own.is_err()) {
        return own;
    }
    let error: StoredError = from_first(ranks, own.as_ref().err().map(Into::into));
    Err(error.into())
}

/// Fails unless all ranks are about to work on the same `subject`.
///
/// Only an exchange that all of them enter can end, so this comes before any other.
pub(crate) fn keep_in_step(ranks: &Ranks, subject: impl FnOnce() -> String) -> Result<()> {
    if !ranks.are_several() {
        return Ok(());
    }
    let subjects = ranks.of_each(short_digest(subject().as_bytes()));
    match subjects.iter().position(|&theirs| theirs != subjects[0]) {
        None => Ok(()),
        Some(rank) => Err(Error::fatal(format!(
            "rank 0 and rank {rank} are no longer doing the same work"
        ))
        .with_help("every host needs the same kronmark, the same command and the same files")),
    }
}

/// Waits until the other ranks have no more work either. Any that meanwhile try to
/// [`keep_in_step`] fail.
#[cfg(feature = "cli")]
pub(crate) fn leave_together(ranks: &Ranks) {
    const NO_SUBJECT: f64 = -1.0;
    while ranks.of_each(NO_SUBJECT).iter().any(|&it| it != NO_SUBJECT) {}
}
