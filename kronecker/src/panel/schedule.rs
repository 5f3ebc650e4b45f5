//! The order of a sweep in place. Threads follow it exactly, so their number never changes a digit.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use rayon::prelude::*;

use super::layout::{Layout, PanelTask};
use super::plan::BandPlan;
use crate::index::{BandIndex, IndexVec, TaskIndex};

/// The tasks in an order in which neighbours seldom read each other's rows.
///
/// Two tasks conflict if [`BandPlan::sources`] lists a row of one for a row of the other. The later
/// of them waits for the earlier, which is all that keeps a sweep free from races. The order is a
/// greedy colouring of the conflicts: a wavefront is no faster, since a sweep is bound by memory
/// bandwidth.
pub(crate) struct Schedule {
    /// Each task once, with the earlier ones that it conflicts with.
    steps: Vec<(TaskIndex, Vec<TaskIndex>)>,
}

impl Schedule {
    pub fn new(layout: &Layout, plans: &IndexVec<BandIndex, BandPlan>) -> Self {
        let conflicts = conflicts(layout, plans);
        let colours = colour(&conflicts);
        let mut steps = Vec::new();
        for (task, others) in conflicts.enumerated() {
            let earlier = others
                .iter()
                .filter(|&&other| colours[other] < colours[task]);
            steps.push((task, earlier.copied().collect()));
        }
        steps.sort_by_key(|(task, _)| colours[*task]);
        Self { steps }
    }

    #[cfg(test)]
    pub fn steps(&self) -> &[(TaskIndex, Vec<TaskIndex>)] {
        &self.steps
    }

    /// Does `work` once for each task, and never at once for two that conflict.
    pub fn run(&self, threaded: bool, work: impl Fn(TaskIndex) + Sync) {
        if !threaded || rayon::current_num_threads() == 1 {
            for (task, _) in &self.steps {
                work(*task);
            }
            return;
        }
        let next = AtomicUsize::new(0);
        let done: IndexVec<TaskIndex, _> =
            self.steps.iter().map(|_| AtomicBool::new(false)).collect();
        // Steps are claimed in order by threads that are running, so the earliest unfinished one
        // never waits.
        let claim = || self.steps.get(next.fetch_add(1, Ordering::Relaxed));
        let threads = (0..rayon::current_num_threads()).into_par_iter();
        threads.for_each(|_| {
            while let Some((task, earlier)) = claim() {
                for &other in earlier {
                    while !done[other].load(Ordering::Acquire) {
                        std::thread::yield_now();
                    }
                }
                let _finish = SetOnDrop(&done[*task]);
                work(*task);
            }
        });
    }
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

/// Marks a task as done even if it panics, so that the other threads do not wait for ever.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Release);
    }
}
