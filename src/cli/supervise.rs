//! Runs the work on another thread, so that signals and the limits of time and memory act in every
//! phase. The supervisors of several ranks take each decision together.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::args::Budgets;
use super::failure::{CommandResult, Failure};
use super::signals;
use super::terminal::Terminal;
use super::world::{World, first_failure};
use crate::checkpoint::Checkpoint;
use crate::collective::{from_first, leave_together};
use crate::text::size_in_words;
use crate::{ErrorKind, Watch, memory};

const TICK: Duration = Duration::from_millis(100);
/// Under `--memory`, the process is measured this often. It can grow by a few MiB meanwhile.
const MEMORY_TICK: Duration = Duration::from_millis(4);
/// The program itself, with its threads, takes up to so many bytes.
const LEAST_MEMORY: u64 = 32 << 20;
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
    work: impl FnOnce(&Means, &Terminal) -> CommandResult<()> + Send + 'static,
) -> CommandResult<()> {
    world.refuse_copies()?;
    let started = Instant::now();
    signals::catch();
    let listener = terminal.clone();
    let means = Arc::new(Means {
        watch: (world.watch(budgets)).on_progress(move |progress| listener.record(progress)),
        threads: world.threads(budgets),
        checkpoint: OnceLock::new(),
    });
    let control = world.control.clone();
    world.is_abandoned = true;
    let mut worker = first_failure(&control, Worker::start(&means, terminal, work))?;
    worker.most_bytes = budgets
        .memory
        .map(|bytes| bytes.max(LEAST_MEMORY).saturating_add(bytes / 25));
    let flush = || {
        means
            .checkpoint
            .get()
            .filter(|_| terminal.is_heard())
            .inspect(|it| it.flush())
    };

    let failure = loop {
        let left = (budgets.timeout).map_or(TICK, |limit| limit.saturating_sub(started.elapsed()));
        if !control.any(!worker.has_ended_within(left.min(TICK)) || worker.crash.is_some()) {
            world.is_abandoned = false;
            flush();
            return worker.result.expect("it has ended");
        }
        let failure = match signals::received() {
            _ if worker.crash.is_some() => worker.crash.clone(),
            _ if worker.is_too_large => Some(out_of_memory(budgets)),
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
    let mut grace = if control.any(worker.is_too_large) {
        1
    } else {
        GRACE
    };
    while grace > 0 && control.any(!worker.has_ended_within(TICK)) {
        // A save needs every rank, and takes as long as it takes.
        let is_kept = means.checkpoint.get().is_some_and(|it| it.is_kept());
        let will_save = is_kept && worker.crash.is_none();
        grace -= usize::from(control.any(!will_save));
    }
    flush();
    if !control.any(!matches!(worker.result, Some(Ok(())))) {
        world.is_abandoned = false;
        return Ok(());
    }
    Err(failure)
}

struct Worker {
    thread: Option<JoinHandle<()>>,
    outcome: Receiver<CommandResult<()>>,
    result: Option<CommandResult<()>>,
    /// Why it has ended without a result, perhaps while other ranks wait for it.
    crash: Option<Failure>,
    /// The most that the process may hold, and whether it has held more.
    most_bytes: Option<u64>,
    is_too_large: bool,
}

impl Worker {
    fn start(
        means: &Arc<Means>,
        terminal: &Terminal,
        work: impl FnOnce(&Means, &Terminal) -> CommandResult<()> + Send + 'static,
    ) -> CommandResult<Self> {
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
            crash: None,
            most_bytes: None,
            is_too_large: false,
        })
    }

    /// It stops waiting once the process is too large.
    fn has_ended_within(&mut self, wait: Duration) -> bool {
        let (Some(most), started) = (self.most_bytes, Instant::now()) else {
            return self.wait(wait);
        };
        while !self.wait(wait.min(MEMORY_TICK)) {
            self.is_too_large = memory::resident() > most;
            if self.is_too_large || started.elapsed() >= wait {
                return false;
            }
        }
        true
    }

    fn wait(&mut self, wait: Duration) -> bool {
        if self.result.is_none() && self.crash.is_none() {
            match self.outcome.recv_timeout(wait) {
                Ok(result) => self.result = Some(result),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    let ended = self.thread.take().expect("it ends once").join();
                    let payload = ended.expect_err("it would have sent its result");
                    let refusal = memory::refusal(&*payload);
                    self.crash = Some(refusal.map_or_else(Failure::panicked, Failure::from));
                }
            }
        }
        self.result.is_some() || self.crash.is_some()
    }
}

fn out_of_memory(budgets: Budgets) -> Failure {
    let allowed = size_in_words(budgets.memory.unwrap_or_default() as f64);
    let message =
        format!("the work needs more than the {allowed} of memory that are allowed (--memory)");
    Failure::new(ErrorKind::Limit, message)
}

fn out_of_time(budgets: Budgets) -> Failure {
    let seconds = budgets.timeout.unwrap_or_default().as_secs_f64();
    let message = format!("the time limit of {seconds} s has passed (--timeout)");
    Failure::new(ErrorKind::Limit, message)
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use kronmark_kronecker::{Ranks, Transport};

    use super::*;

    /// One of two ranks that are threads. As under MPI, it waits for ever for one that has gone.
    struct Peer {
        rank: usize,
        outbox: mpsc::Sender<Vec<u8>>,
        inbox: Mutex<Receiver<Vec<u8>>>,
        _keeps_inbox_open: mpsc::Sender<Vec<u8>>,
    }

    impl Transport for Peer {
        fn rank(&self) -> usize {
            self.rank
        }

        fn ranks(&self) -> usize {
            2
        }

        fn exchange(&self, sends: Vec<(usize, &[u8])>, receives: Vec<(usize, &mut [u8])>) {
            for (_, bytes) in sends.into_iter().filter(|(_, bytes)| !bytes.is_empty()) {
                let _ = self.outbox.send(bytes.to_vec());
            }
            for (_, room) in receives.into_iter().filter(|(_, room)| !room.is_empty()) {
                room.copy_from_slice(&self.inbox.lock().unwrap().recv().unwrap());
            }
        }
    }

    fn pair() -> [Ranks; 2] {
        let ((to_first, first), (to_second, second)) = (mpsc::channel(), mpsc::channel());
        let ends = [
            (0, first, &to_first, &to_second),
            (1, second, &to_second, &to_first),
        ];
        ends.map(|(rank, inbox, own, other)| {
            Ranks::new(Arc::new(Peer {
                rank,
                outbox: other.clone(),
                inbox: Mutex::new(inbox),
                _keeps_inbox_open: own.clone(),
            }))
        })
    }

    #[test]
    fn a_panic_on_one_rank_ends_all() {
        let (sender, statuses) = mpsc::channel();
        for (work, control) in pair().into_iter().zip(pair()) {
            let sender = sender.clone();
            thread::spawn(move || {
                let mut world = World::default();
                (world.work, world.control) = (work, control);
                let budgets = Budgets {
                    threads: None,
                    memory: None,
                    timeout: None,
                };
                let result = supervise(budgets, &mut world, &Terminal::new(false), |means, _| {
                    assert_eq!(means.watch.ranks().rank(), 0, "the second rank has a fault");
                    means.watch.ranks().sum(1.0);
                    Ok(())
                });
                sender.send(result.map_err(|failure| failure.status))
            });
        }
        for _ in 0..2 {
            assert_eq!(statuses.recv_timeout(Duration::from_secs(60)), Ok(Err(101)));
        }
    }
}
