//! Allocation for one number a state.

use std::borrow::Cow;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use memmap2::MmapMut;
use rayon::prelude::*;

use crate::extent::Extent;
use crate::panel::Layout;

/// A vector of `f64`. A large one lies in huge pages where the system has them: a product reads
/// rows far apart, and with small pages nearly each of them misses the translation cache.
pub struct Vector {
    allocation: Allocation,
    /// What a step need not look at. Any write forgets it.
    support: Support,
}

/// Where a vector may be other than zero.
enum Support {
    Unknown,
    Nowhere,
    /// One for each of the rows of this layout.
    Extents(Weak<Layout>, Vec<Extent>),
}

enum Allocation {
    Heap(Vec<f64>),
    Mapped(MmapMut),
}

/// What a thread unwinds with when the system refuses it a large [`Vector`].
#[derive(Debug)]
pub struct OutOfMemory {
    /// The size of that vector.
    pub bytes: usize,
}

impl Vector {
    const HUGE_PAGE: usize = 2 << 20;

    /// `len` zeros. It unwinds with [`OutOfMemory`] if there is no room for them.
    pub fn zeros(len: usize) -> Self {
        let bytes = len * size_of::<f64>();
        let allocation = match (bytes >= Self::HUGE_PAGE).then(|| MmapMut::map_anon(bytes)) {
            Some(Ok(map)) => {
                // Only advice: small pages hold the same numbers.
                #[cfg(target_os = "linux")]
                let _ = map.advise(memmap2::Advice::HugePage);
                Allocation::Mapped(map)
            }
            Some(Err(_)) => std::panic::resume_unwind(Box::new(OutOfMemory { bytes })),
            None => Allocation::Heap(vec![0.0; len]),
        };
        Self {
            allocation,
            support: Support::Nowhere,
        }
    }

    /// `len` times `value`. The first touch of a page is slow, so all threads share it.
    pub fn filled(len: usize, value: f64) -> Self {
        let mut vector = Self::zeros(len);
        vector
            .par_chunks_mut(Self::HUGE_PAGE / size_of::<f64>())
            .for_each(|page| page.fill(value));
        vector
    }

    /// A copy of `values`.
    pub fn copied(values: &[f64]) -> Self {
        let mut copy = Self::zeros(values.len());
        copy.copy_from_slice(values);
        copy
    }

    /// The extent of each of its rows under `layout`.
    pub(crate) fn extents(&self, layout: &Arc<Layout>) -> Cow<'_, [Extent]> {
        match &self.support {
            Support::Extents(own, extents) if own.as_ptr() == Arc::as_ptr(layout) => extents.into(),
            Support::Nowhere => vec![Extent::EMPTY; layout.rows()].into(),
            Support::Extents(..) | Support::Unknown => layout.extents(self).into(),
        }
    }

    /// [`Self::extents`] of a vector that is about to be written.
    pub(crate) fn take_extents(&mut self, layout: &Arc<Layout>) -> Vec<Extent> {
        match &mut self.support {
            Support::Extents(own, extents) if own.as_ptr() == Arc::as_ptr(layout) => {
                let extents = std::mem::take(extents);
                self.support = Support::Unknown;
                extents
            }
            _ => self.extents(layout).into_owned(),
        }
    }

    pub(crate) fn set_extents(&mut self, layout: &Arc<Layout>, extents: Vec<Extent>) {
        self.support = Support::Extents(Arc::downgrade(layout), extents);
    }
}

impl Deref for Vector {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        match &self.allocation {
            Allocation::Heap(values) => values,
            Allocation::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl DerefMut for Vector {
    fn deref_mut(&mut self) -> &mut [f64] {
        self.support = Support::Unknown;
        match &mut self.allocation {
            Allocation::Heap(values) => values,
            Allocation::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}
