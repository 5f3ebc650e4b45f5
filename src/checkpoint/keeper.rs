//! Saves and restores the solve that is under way.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use bytemuck::{cast_slice, cast_slice_mut};
use ciborium::Value;
use kronmark_kronecker::{Layout, Ranks};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use super::file::{Snapshot, StoredFile, VectorShape};
use super::{Checkpoint, refusal};
use crate::cancellation::Cancellation;
use crate::collective::first_failure;
use crate::error::{Error, ErrorKind, Result};

/// A layout, with a digest of the marking that each entry stands for.
#[derive(Clone)]
pub(crate) struct Numbering {
    pub layout: Arc<Layout>,
    pub digest: u64,
}

/// A vector to save, and a record that is of use only with the same share of it.
#[derive(Clone, Copy)]
pub(crate) struct Part<'a> {
    pub values: &'a [f64],
    pub record: &'a [u8],
}

impl<'a> Part<'a> {
    pub fn of(values: &'a [f64]) -> Self {
        let record = &[];
        Self { values, record }
    }
}

/// While it lives, a cancellation takes effect only at a *safe point*: a call of [`Self::is_due`]
/// or [`Self::pass`]. There all ranks stop together. Without a checkpoint it does nothing.
pub(crate) struct Keeper<'a> {
    cancellation: &'a Cancellation,
    ranks: &'a Ranks,
    checkpoint: Option<&'a Checkpoint>,
    /// One for each vector.
    numberings: Vec<Numbering>,
}

/// What was saved beside the vectors, and the record of each, unless its rows lay otherwise.
pub(crate) type Restored<S> = (S, Vec<Option<Vec<u8>>>);

impl<'a> Keeper<'a> {
    pub fn new(
        checkpoint: Option<&'a Checkpoint>,
        cancellation: &'a Cancellation,
        ranks: &'a Ranks,
        numberings: Vec<Numbering>,
    ) -> Self {
        let keeper = Self {
            cancellation,
            ranks,
            checkpoint: checkpoint.filter(|it| !it.state().journal.is_repeating),
            numberings,
        };
        keeper.set(true, true);
        keeper
    }

    fn set(&self, is_kept: bool, defers: bool) {
        if let Some(checkpoint) = self.checkpoint {
            checkpoint.is_kept.store(is_kept, Ordering::Relaxed);
            checkpoint.defers.store(defers, Ordering::Relaxed);
        }
    }

    /// Overwrites `vectors`, if this is the solve that the file was in the middle of.
    pub fn restore<'v, S: DeserializeOwned>(
        &self,
        vectors: impl IntoIterator<Item = &'v mut [f64]>,
    ) -> Result<Option<Restored<S>>> {
        let Some(checkpoint) = self.checkpoint else {
            return Ok(None);
        };
        let state = &mut *checkpoint.state();
        let key = state.journal.key();
        let Some(snapshot) = state.snapshot.as_ref().filter(|it| it.key == key) else {
            return Ok(None);
        };
        let layouts = snapshot.vectors.iter().map(|shape| shape.layout);
        let is_alike = layouts.eq(self.numberings.iter().map(|it| it.digest));
        let Some(saved) = snapshot.state.deserialized().ok().filter(|_| is_alike) else {
            let reason = "was written for another layout of the states";
            return Err(refusal(&checkpoint.path, reason));
        };
        let mut stored = state.stored.as_mut();
        stored.iter_mut().for_each(|stored| stored.rewind());
        let shapes = self.numberings.iter().zip(&snapshot.vectors);
        let records = (shapes.zip(vectors))
            .map(|((numbering, shape), x)| self.read(&numbering.layout, shape, x, &mut stored))
            .collect();
        let read = stored.map_or(Ok(()), StoredFile::finish);
        let unreadable = |fault| refusal(&checkpoint.path, &format!("cannot be read: {fault}"));
        first_failure(self.ranks, read.map_err(unreadable))?;
        let path = checkpoint.path.display();
        (checkpoint.tell)(&format!("going on with a solve from {path}"));
        Ok(Some((saved, records)))
    }

    fn read(
        &self,
        layout: &Layout,
        shape: &VectorShape,
        x: &mut [f64],
        stored: &mut Option<&mut StoredFile>,
    ) -> Option<Vec<u8>> {
        let (all, sharing) = (self.ranks, layout.ranks());
        let mut read = |bytes: &mut [u8]| stored.iter_mut().for_each(|it| it.read(bytes));
        layout.deal(x, |piece| {
            read(cast_slice_mut(piece));
            if !sharing.are_several() {
                all.broadcast(cast_slice_mut(piece));
            }
        });
        let is_alike = shape.records.len() == sharing.count() && shape.order == order_of(layout);
        let mut own = None;
        for (rank, &bytes) in shape.records.iter().enumerate() {
            let mut record = vec![0; bytes];
            read(&mut record);
            all.broadcast(&mut record);
            if rank == sharing.rank() && is_alike {
                own = Some(record);
            }
        }
        own
    }

    /// A safe point. If it says yes, [`Self::save`] must follow.
    pub fn is_due(&self) -> bool {
        let Some(checkpoint) = self.checkpoint else {
            return false;
        };
        let states = self.numberings.iter().map(|it| it.layout.all_states());
        let ranks = self.ranks;
        let bytes = size_of::<f64>() * states.sum::<usize>();
        let is_time = ranks.rank() == 0 && checkpoint.is_due(bytes);
        ranks.any(is_time || self.cancellation.is_pending())
    }

    /// A safe point at which there is nothing worth saving.
    pub fn pass(&self) -> Result<()> {
        if self.checkpoint.is_some() && self.ranks.any(self.cancellation.is_pending()) {
            return Err(Error::interrupted());
        }
        Ok(())
    }

    /// Fails afterwards if the work is cancelled.
    pub fn save<'v>(
        &self,
        saved: &impl Serialize,
        parts: impl IntoIterator<Item = Part<'v>>,
    ) -> Result<()> {
        let Some(checkpoint) = self.checkpoint else {
            return Ok(());
        };
        let started = Instant::now();
        let parts: Vec<_> = self.numberings.iter().zip(parts).collect();
        let shape = |(numbering, part): &(&Numbering, Part)| {
            let lengths = numbering.layout.ranks().of_each(part.record.len() as f64);
            VectorShape {
                layout: numbering.digest,
                order: order_of(&numbering.layout),
                records: lengths.into_iter().map(|bytes| bytes as usize).collect(),
            }
        };
        let shapes: Vec<_> = parts.iter().map(shape).collect();
        let mut writer = (self.ranks.rank() == 0).then(|| {
            let mut state = checkpoint.state();
            let snapshot = Snapshot {
                key: state.journal.key().to_owned(),
                state: Value::serialized(saved).expect("CBOR holds any state"),
                vectors: shapes.clone(),
            };
            checkpoint.begin_save(&mut state, Some(snapshot))
        });
        let mut write = |bytes: &[u8]| writer.iter_mut().for_each(|it| it.write(bytes));
        for ((Numbering { layout, .. }, part), shape) in parts.into_iter().zip(shapes) {
            layout.collect(part.values, |piece| write(cast_slice(piece)));
            (layout.ranks()).collect(part.record, &shape.records, &mut write);
        }
        let mut state = checkpoint.state();
        state.snapshot = None;
        if let Some(writer) = writer {
            state.schedule.observe(started, writer.bytes());
            Checkpoint::end_save(&mut state, writer);
        }
        drop(state);
        self.pass()
    }

    /// Does `work`, which has no safe points, so that it can be cancelled at once. Ranks that share
    /// a vector must still wait, or one could leave another in the middle of an exchange.
    pub fn unprotected<T>(&self, work: impl FnOnce() -> T) -> T {
        let mut layouts = self.numberings.iter().map(|it| &it.layout);
        self.set(true, layouts.any(|layout| layout.ranks().are_several()));
        let result = work();
        self.set(true, true);
        result
    }

    /// A safe point after [`Self::unprotected`] work that gave `result`, and left the state to be
    /// saved as it was if it was cancelled.
    pub fn is_due_after<T>(&self, result: &Result<T>) -> bool {
        let error = result.as_ref().err();
        error.is_none_or(|error| error.kind() == ErrorKind::Interrupted) && self.is_due()
    }
}

fn order_of(layout: &Layout) -> u64 {
    xxh3_64(cast_slice(&layout.arrangement()))
}

impl Drop for Keeper<'_> {
    fn drop(&mut self) {
        self.set(false, false);
    }
}

#[cfg(test)]
mod tests {
    use kronmark_kronecker::{Blocks, Descriptor};
    use kronmark_mdd::Forest;

    use super::*;
    use crate::watch::Watch;

    /// Layouts of six states that all claim the same markings.
    fn numbering(rows: u32) -> Numbering {
        let mut forest = Forest::new(2);
        let set = forest.set_of(&Vec::from_iter((0..6).map(|at| [at % rows, at / rows])));
        let parts = kronmark_kronecker::Part::split(&forest, set, &[1], |_, local| local);
        let rates = Descriptor::new(parts.iter().map(|it| it.states()).collect(), Vec::new());
        let layout = Arc::new(Layout::new(Blocks::new(&forest, set, &parts), &rates));
        Numbering { layout, digest: 7 }
    }

    #[test]
    fn a_record_is_dropped_if_the_rows_lie_otherwise() {
        let folder = tempfile::tempdir().unwrap();
        let open = || {
            let path = folder.path().join("saved");
            let checkpoint = Checkpoint::open(&path, Vec::new(), Ranks::alone(), |_| ());
            Watch::default().saving_to(Arc::new(checkpoint.unwrap()))
        };
        let (values, record) = (&[0.5; 6][..], &[1, 2, 3][..]);
        let watch = open();
        let keeper = watch.keeper(vec![numbering(2)]);
        keeper.save(&9, [Part { values, record }]).unwrap();
        watch.checkpoint().unwrap().flush();

        for (rows, kept) in [(2, Some(record.to_vec())), (3, None)] {
            let (watch, mut x) = (open(), [0.0; 6]);
            let restored = watch.keeper(vec![numbering(rows)]).restore([&mut x[..]]);
            assert_eq!(restored.unwrap(), Some((9, vec![kept])));
            assert_eq!(x, values);
        }
    }
}
