//! A vector that some threads read while others write.

use std::ops::Range;

/// The vector that a pass reads. In a sweep, other threads are writing other rows of it.
#[derive(Clone, Copy)]
pub(super) struct SharedVector<'a, T> {
    start: *const T,
    len: usize,
    /// The rows of other ranks, whose indices go on from `len`.
    halo: &'a [T],
}

// SAFETY: it only reads, and its constructors require that nothing writes what it reads.
unsafe impl<T: Sync> Sync for SharedVector<'_, T> {}

impl<'a, T> SharedVector<'a, T> {
    pub fn new(values: &'a [T], halo: &'a [T]) -> Self {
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
    pub unsafe fn while_written(start: *const T, len: usize, halo: &'a [T]) -> Self {
        Self { start, len, halo }
    }

    pub fn as_ptr(&self) -> *const T {
        self.start
    }

    #[inline(always)]
    pub fn slice(self, range: Range<usize>) -> &'a [T] {
        if range.end > self.len {
            return &self.halo[range.start - self.len..range.end - self.len];
        }
        assert!(range.start <= range.end);
        // SAFETY: the range is in bounds, and by the constructors' contract nothing writes it.
        unsafe { std::slice::from_raw_parts(self.start.add(range.start), range.len()) }
    }
}
