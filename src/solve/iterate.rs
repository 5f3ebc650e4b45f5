//! What an iteration needs of its vector, whatever the entries are stored as.

use kronmark_kronecker::Ranks;

use super::fingerprint::{Change, Fingerprint, disturb};
use super::number::Number;
use crate::error::Result;

pub(super) trait Iterate {
    fn states(&self) -> usize;

    /// Records it in `print`, and returns how it differs from the last record.
    fn record_in(&self, print: &mut Fingerprint) -> Change;

    /// Whether this rank's entries are no longer numbers.
    fn is_lost(&self) -> bool;

    fn disturb(&mut self, seed: u64, ranks: &Ranks);

    /// Whether a checkpoint, which holds doubles alone, can hold it.
    fn can_be_saved(&self) -> bool;

    fn save_with(&mut self, save: impl FnOnce(&[f64]) -> Result<()>) -> Result<()>;

    /// Whether it is in single precision, in which no solve may end.
    fn is_single(&self) -> bool {
        false
    }

    /// Leaves single precision.
    fn widen(&mut self) {}
}

impl<T: Number> Iterate for [T] {
    fn states(&self) -> usize {
        self.len()
    }

    fn record_in(&self, print: &mut Fingerprint) -> Change {
        print.update(self)
    }

    fn is_lost(&self) -> bool {
        self.first().is_some_and(|value| value.get().is_nan())
    }

    fn disturb(&mut self, seed: u64, ranks: &Ranks) {
        disturb(self, seed, ranks);
    }

    fn can_be_saved(&self) -> bool {
        T::as_doubles(self).is_some()
    }

    fn save_with(&mut self, save: impl FnOnce(&[f64]) -> Result<()>) -> Result<()> {
        T::as_doubles(self).map_or(Ok(()), save)
    }
}
