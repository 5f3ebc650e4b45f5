//! A vector that some threads read while others write.

use std::ops::Range;

/// The vector that a pass reads. In a sweep, other threads are writing other rows of it.
#[derive(Clone, Copy)]
pub(super) struct SharedVector<'a> {
    start: *const f64,
    len: usize,
    /// The rows of other ranks, whose indices go on from `len`.
    halo: &'a [f64],
}

// SAFETY: it only reads, and its constructors require that nothing writes what it reads.
unsafe impl Sync for SharedVector<'_> {}

impl<'a> SharedVector<'a> {
    pub fn new(values: &'a [f64], halo: &'a [f64]) -> Self {
        Self {
            start: values.as_ptr(),
            len: values.len(),
            halo,
        }
    }

    /// # Safety
    ///
    /// `start` must point to `len` values, and none may be written while a slice that holds it is
    /// in use.
    pub unsafe fn while_written(start: *const f64, len: usize, halo: &'a [f64]) -> Self {
        Self { start, len, halo }
    }

    pub fn as_ptr(self) -> *const f64 {
        self.start
    }

    #[inline(always)]
    pub fn slice(self, range: Range<usize>) -> &'a [f64] {
        if range.end > self.len {
            return &self.halo[range.start - self.len..range.end - self.len];
        }
        assert!(range.start <= range.end);
        // SAFETY: the range is in bounds, and by the constructors' contract nothing writes it.
        unsafe { std::slice::from_raw_parts(self.start.add(range.start), range.len()) }
    }
}
