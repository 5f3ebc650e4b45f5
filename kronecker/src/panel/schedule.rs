//! The order of a sweep in place. Threads follow it exactly, so their number never changes a digit.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use rayon::prelude::*;

use super::layout::{Layout, PanelTask};
use super::plan::BandPlan;
use crate::index::{BandIndex, IndexVec, TaskIndex};

/// Which tasks must wait for which.
///
/// Two tasks conflict if [`BandPlan::sources`] lists a row of one for a row of the other. In a greedy
/// colouring of the conflicts, the higher colour waits for the lower, which is all that keeps a sweep
/// free from races. Every order that respects this gives the same digits.
pub(crate) struct Schedule {
    /// For each task, those that wait for it.
    later: IndexVec<TaskIndex, Vec<TaskIndex>>,
    /// For each task, how many it waits for.
    awaited: IndexVec<TaskIndex, usize>,
    /// The order for one thread. It keeps neighbours close in time, so that they share the cache.
    order: Vec<TaskIndex>,
}

impl Schedule {
    pub fn new(layout: &Layout, plans: &IndexVec<BandIndex, BandPlan>) -> Self {
        let conflicts = conflicts(layout, plans);
        let colours = colour(&conflicts);
        let (mut earlier, mut later) = (IndexVec::default(), IndexVec::default());
        for (task, others) in conflicts.enumerated() {
            let is_earlier = |other: &TaskIndex| colours[*other] < colours[task];
            let (before, after) = others.iter().copied().partition(is_earlier);
            earlier.push(before);
            later.push(after);
        }
        Self {
            later,
            awaited: earlier.map(Vec::len),
            order: depth_first(&earlier),
        }
    }

    /// The tasks in an order that one thread may take, each with those that wait for it.
    #[cfg(test)]
    pub fn steps(&self) -> impl ExactSizeIterator<Item = (TaskIndex, &[TaskIndex])> {
        self.order.iter().map(|&task| (task, &self.later[task][..]))
    }

    /// Does `work` once for each task, and never at once for two that conflict.
    pub fn run(&self, threaded: bool, work: impl Fn(TaskIndex) + Sync) {
        let threads = rayon::current_num_threads();
        if !threaded || threads == 1 {
            return self.order.iter().copied().for_each(work);
        }
        let board = Board {
            later: &self.later,
            awaited: self.awaited.map(|&count| AtomicUsize::new(count)),
        };
        (0..threads).into_par_iter().for_each(|_| {
            // A thread starts at the same place in every sweep, where its cache holds the rows.
            let thread = rayon::current_thread_index().unwrap_or(0);
            let (others, own) = self.order.split_at(thread * self.order.len() / threads);
            let mut open = own.iter().chain(others.iter().rev()).copied().peekable();
            loop {
                while open.next_if(|&task| board.is_claimed(task)).is_some() {}
                if open.peek().is_none() {
                    break;
                }
                // If none is ready, another thread is at work on one that they wait for.
                match open.clone().find_map(|task| board.claim(task)) {
                    Some(claim) => work(claim.task),
                    None => std::thread::yield_now(),
                }
            }
        });
    }
}

/// How far one sweep is.
struct Board<'a> {
    later: &'a IndexVec<TaskIndex, Vec<TaskIndex>>,
    /// For each task, how many it still waits for, or [`Self::CLAIMED`].
    awaited: IndexVec<TaskIndex, AtomicUsize>,
}

impl Board<'_> {
    const CLAIMED: usize = usize::MAX;

    fn is_claimed(&self, task: TaskIndex) -> bool {
        self.awaited[task].load(Relaxed) == Self::CLAIMED
    }

    /// `None` if `task` must wait, or has been claimed.
    fn claim(&self, task: TaskIndex) -> Option<Claim<'_>> {
        let if_ready = |count| (count == 0).then_some(Self::CLAIMED);
        self.awaited[task]
            .fetch_update(Acquire, Relaxed, if_ready)
            .ok()?;
        Some(Claim { board: self, task })
    }
}

/// Its task is done when it is dropped. That also holds after a panic, so that the other threads do
/// not wait for ever.
struct Claim<'a> {
    board: &'a Board<'a>,
    task: TaskIndex,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        for &other in &self.board.later[self.task] {
            self.board.awaited[other].fetch_sub(1, Release);
        }
    }
}

/// The tasks in the order of their states, except that each comes after its `earlier` ones.
fn depth_first(earlier: &IndexVec<TaskIndex, Vec<TaskIndex>>) -> Vec<TaskIndex> {
    let (mut order, mut is_listed) = (Vec::new(), earlier.map(|_| false));
    let mut wanted = Vec::from_iter(earlier.indices());
    wanted.reverse();
    while let Some(&task) = wanted.last() {
        if let Some(&other) = earlier[task].iter().find(|&&other| !is_listed[other]) {
            wanted.push(other);
            continue;
        }
        wanted.pop();
        if !std::mem::replace(&mut is_listed[task], true) {
            order.push(task);
        }
    }
    order
}

/// For each task, the others that it reads or that read it.
fn conflicts(
    layout: &Layout,
    plans: &IndexVec<BandIndex, BandPlan>,
) -> IndexVec<TaskIndex, Vec<TaskIndex>> {
    let firsts: IndexVec<TaskIndex, _> = layout
        .tasks
        .indices()
        .map(|task| layout.span(task).start)
        .collect();
    let owner = |state: usize| firsts.last_where(|&first| first <= state);
    let writers_for = |task: &PanelTask| {
        let sources = task
            .each_row()
            .flat_map(|row| plans[task.band].sources(row));
        let held = sources.filter(|&first| first < layout.states());
        let mut writers: Vec<_> = held.map(owner).collect();
        writers.sort_unstable();
        writers.dedup();
        writers
    };
    let writers: Vec<_> = layout.tasks.par_iter().map(writers_for).collect();
    let mut conflicts = layout.tasks.map(|_| Vec::new());
    for (reader, writers) in layout.tasks.indices().zip(writers) {
        for writer in writers.into_iter().filter(|&writer| writer != reader) {
            conflicts[reader].push(writer);
            conflicts[writer].push(reader);
        }
    }
    for others in conflicts.iter_mut() {
        others.sort_unstable();
        others.dedup();
    }
    conflicts
}

/// Gives each task in turn the least colour that none of its conflicts has.
fn colour(conflicts: &IndexVec<TaskIndex, Vec<TaskIndex>>) -> IndexVec<TaskIndex, usize> {
    let mut colours = IndexVec::default();
    for (task, others) in conflicts.enumerated() {
        let coloured = others.iter().filter(|&&other| other < task);
        let taken: Vec<usize> = coloured.map(|&other| colours[other]).collect();
        let free = (0..taken.len()).find(|colour| !taken.contains(colour));
        colours.push(free.unwrap_or(taken.len()));
    }
    colours
}
