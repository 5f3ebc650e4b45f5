//! Runs the work on another thread, so that signals and the time limit act in every phase. The
//! supervisors of several ranks take each decision together.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use std::{panic, thread};

use super::args::Budgets;
use super::draft;
use super::failure::{Failure, Result};
use super::signals::Signals;
use super::terminal::Terminal;
use super::world::{World, first_failure};
use crate::checkpoint::Checkpoint;
use crate::collective::{from_first, leave_together};
use crate::{ErrorKind, Watch};

const TICK: Duration = Duration::from_millis(100);
/// How many ticks cancelled work has to end its line.
const GRACE: usize = 5;
/// That of a main thread. Questions bring their own, and this one lays out pictures.
const STACK_BYTES: usize = 8 << 20;

/// What the work is given.
pub struct Means {
    pub watch: Watch,
    pub threads: Option<usize>,
    /// The work leaves its checkpoint here, if it opens one.
    pub checkpoint: OnceLock<Arc<Checkpoint>>,
}

pub fn supervise(
    budgets: Budgets,
    world: &mut World,
    terminal: &Terminal,
    work: impl FnOnce(&Means, &Terminal) -> Result<()> + Send + 'static,
) -> Result<()> {
    let started = Instant::now();
    let signals = Signals::catch();
    let listener = terminal.clone();
    let means = Arc::new(Means {
        watch: (world.watch(budgets)).on_progress(move |progress| listener.record(progress)),
        threads: world.threads(budgets),
        checkpoint: OnceLock::new(),
    });
    let control = world.control.clone();
    world.is_abandoned = true;
    let mut worker = first_failure(&control, Worker::start(&means, terminal, work))?;
    let flush = || {
        means
            .checkpoint
            .get()
            .filter(|_| terminal.is_heard())
            .inspect(|it| it.flush())
    };

    let failure = loop {
        let left = (budgets.timeout).map_or(TICK, |limit| limit.saturating_sub(started.elapsed()));
        if !control.any(!worker.has_ended_within(left.min(TICK))) {
            world.is_abandoned = false;
            flush();
            return worker.result.expect("it has ended");
        }
        let failure = match signals.received() {
            _ if left.is_zero() => Some(out_of_time(budgets)),
            signal => signal.map(Failure::signalled),
        };
        if control.any(failure.is_some()) {
            break from_first(&control, failure);
        }
        terminal.redraw();
    };

    terminal.hush();
    means.watch.cancel();
    let mut grace = GRACE;
    while grace > 0 && control.any(!worker.has_ended_within(TICK)) {
        // A save needs every rank, and takes as long as it takes.
        let will_save = means.checkpoint.get().is_some_and(|it| it.is_kept());
        grace -= usize::from(control.any(!will_save));
    }
    flush();
    if !control.any(!matches!(worker.result, Some(Ok(())))) {
        world.is_abandoned = false;
        return Ok(());
    }
    draft::discard_all();
    Err(failure)
}

struct Worker {
    thread: Option<JoinHandle<()>>,
    outcome: Receiver<Result<()>>,
    result: Option<Result<()>>,
}

impl Worker {
    fn start(
        means: &Arc<Means>,
        terminal: &Terminal,
        work: impl FnOnce(&Means, &Terminal) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (sender, outcome) = mpsc::channel();
        let (means, terminal) = (Arc::clone(means), terminal.clone());
        let work = move || {
            let result = work(&means, &terminal);
            // A cancellation can leave the others in the middle of any exchange.
            if !means.watch.is_cancelled() {
                leave_together(means.watch.ranks());
            }
            let _ = sender.send(result);
        };
        let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn(work);
        let thread = thread.map_err(|error| {
            Failure::new(ErrorKind::Limit, format!("cannot start a thread: {error}"))
        })?;
        Ok(Self {
            thread: Some(thread),
            outcome,
            result: None,
        })
    }

    fn has_ended_within(&mut self, wait: Duration) -> bool {
        if self.result.is_none() {
            match self.outcome.recv_timeout(wait) {
                Ok(result) => self.result = Some(result),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    let ended = self.thread.take().expect("it ends once").join();
                    panic::resume_unwind(ended.expect_err("it would have sent its result"))
                }
            }
        }
        self.result.is_some()
    }
}

fn out_of_time(budgets: Budgets) -> Failure {
    let seconds = budgets.timeout.unwrap_or_default().as_secs_f64();
    let message = format!("the time limit of {seconds} s has passed (--timeout)");
    Failure::new(ErrorKind::Limit, message)
}
