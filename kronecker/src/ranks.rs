//! The processes that share a computation. One process is the case of one rank.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};

/// Carries bytes between numbered processes, in the order in which they were sent.
pub trait Transport: Send + Sync {
    /// The number of this process, from 0.
    fn rank(&self) -> usize;

    /// How many processes there are.
    fn ranks(&self) -> usize;

    /// Sends and receives messages, each to or from a rank, all at once, and returns when all are
    /// done. The receiver of a message knows its length.
    fn exchange(&self, sends: Vec<(usize, &[u8])>, receives: Vec<(usize, &mut [u8])>);
}

/// A group of processes. The default is this one alone.
///
/// All of them must make the same calls in the same order. Each then gets the very same digits, so
/// that they also take the same decisions.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<dyn Transport>>);

impl Ranks {
    /// The processes that `transport` connects.
    pub fn new(transport: Arc<dyn Transport>) -> Self {
        Self((transport.ranks() > 1).then_some(transport))
    }

    /// This process alone.
    pub fn alone() -> &'static Self {
        static ALONE: Ranks = Ranks(None);
        &ALONE
    }

    /// The number of this process, from 0.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |transport| transport.rank())
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |transport| transport.ranks())
    }

    /// Whether there is more than one.
    pub fn are_several(&self) -> bool {
        self.0.is_some()
    }

    /// The sum of what each rank gives.
    pub fn sum(&self, own: f64) -> f64 {
        let mut total = [own];
        self.add_up(&mut total);
        total[0]
    }

    /// The greatest of what each rank gives, or a NaN if one gives that.
    pub fn greatest(&self, own: f64) -> f64 {
        let mut most = [own];
        self.combine(&mut most, |a, b| if a < b || b.is_nan() { b } else { a });
        most[0]
    }

    /// Whether any rank says yes.
    pub fn any(&self, own: bool) -> bool {
        self.sum(own.into()) > 0.0
    }

    /// What each rank gives, in their order.
    pub fn of_each(&self, own: f64) -> Vec<f64> {
        let mut values = vec![0.0; self.count()];
        values[self.rank()] = own;
        self.add_up(&mut values);
        values
    }

    /// Gives the first rank's `write` the bytes of one rank after another, which have these
    /// `lengths`.
    pub fn collect(&self, own: &[u8], lengths: &[usize], mut write: impl FnMut(&[u8])) {
        if self.rank() > 0 {
            return self.send(0, own);
        }
        write(own);
        for (rank, &length) in lengths.iter().enumerate().skip(1) {
            let mut theirs = vec![0; length];
            self.receive(rank, &mut theirs);
            write(&theirs);
        }
    }

    /// Replaces each of `values` by its sum over the ranks.
    pub fn add_up(&self, values: &mut [f64]) {
        self.combine(values, |a, b| a + b);
    }

    /// Overwrites `bytes` with those of the first rank.
    pub fn broadcast(&self, bytes: &mut [u8]) {
        let (parent, children) = self.tree();
        if let Some(parent) = parent {
            self.receive(parent, bytes);
        }
        for child in children.rev() {
            self.send(child, bytes);
        }
    }

    /// Up a tree and down again, so that the order of the terms is fixed.
    fn combine(&self, values: &mut [f64], both: impl Fn(f64, f64) -> f64) {
        let (parent, children) = self.tree();
        for child in children {
            let mut theirs = vec![0.0; values.len()];
            self.receive(child, cast_slice_mut(&mut theirs));
            for (own, theirs) in values.iter_mut().zip(theirs) {
                *own = both(*own, theirs);
            }
        }
        if let Some(parent) = parent {
            self.send(parent, cast_slice(values));
        }
        self.broadcast(cast_slice_mut(values));
    }

    /// This rank's parent and children in a binomial tree.
    fn tree(&self) -> (Option<usize>, impl DoubleEndedIterator<Item = usize>) {
        let (rank, count) = (self.rank(), self.count());
        let levels = (rank | count.next_power_of_two()).trailing_zeros();
        let children = (0..levels).map(move |level| rank + (1 << level));
        let parent = (rank > 0).then(|| rank & (rank - 1));
        (parent, children.filter(move |&child| child < count))
    }

    pub(crate) fn send(&self, to: usize, bytes: &[u8]) {
        self.exchange([(to, bytes)], []);
    }

    pub(crate) fn receive(&self, from: usize, room: &mut [u8]) {
        self.exchange([], [(from, room)]);
    }

    pub(crate) fn exchange<'s, 'r>(
        &self,
        sends: impl IntoIterator<Item = (usize, &'s [u8])>,
        receives: impl IntoIterator<Item = (usize, &'r mut [u8])>,
    ) {
        let sends = sends.into_iter().filter(|(_, bytes)| !bytes.is_empty());
        let receives = receives.into_iter().filter(|(_, room)| !room.is_empty());
        if let Some(transport) = &self.0 {
            transport.exchange(sends.collect(), receives.collect());
        }
    }
}
