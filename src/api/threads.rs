//! The threads that questions run on, with stacks that do not depend on the caller's.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::resume_unwind;
use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Enough for the most deeply nested expression that a reader admits, in a build without
/// optimisation. Only the pages that are touched take memory.
pub(super) const STACK_BYTES: usize = 64 << 20;
/// Threads beyond this many only cost memory and time.
const MOST_THREADS: usize = 4096;

struct Workers {
    pool: ThreadPool,
    /// The process that started them. A forked child has the pool, but none of its threads.
    process: u32,
}

thread_local! {
    /// Each calling thread keeps its own, so that no question waits behind another thread's.
    static IDLE: Cell<Option<Workers>> = const { Cell::new(None) };
}

/// Runs `work` on `threads` workers, and `meanwhile` on this thread.
pub(super) fn run<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
    meanwhile: impl FnOnce() -> Result<()>,
) -> Result<T> {
    let workers = Workers::hire(threads.unwrap_or_else(rayon::current_num_threads))?;
    // A caller that is itself a worker would start other questions on top of this one whenever it
    // waited in rayon, until its stack overflowed. So a plain thread waits for it.
    let result = thread::scope(|scope| {
        let waiter = thread::Builder::new().spawn_scoped(scope, || workers.pool.install(work));
        let waiter = waiter.map_err(cannot_start)?;
        let ours = meanwhile();
        ours.and(waiter.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });
    IDLE.set(Some(workers));
    result
}

fn cannot_start(error: impl Display) -> Error {
    Error::limit(format!("cannot start threads: {error}"))
}

impl Workers {
    fn hire(threads: usize) -> Result<Self> {
        let process = std::process::id();
        match IDLE.take() {
            Some(idle) if idle.process != process => std::mem::forget(idle),
            Some(idle) if idle.pool.current_num_threads() == threads => return Ok(idle),
            _ => {}
        }
        if !(1..=MOST_THREADS).contains(&threads) {
            return Err(Error::usage(format!(
                "the number of threads must be from 1 to {MOST_THREADS}, and {threads} is not"
            )));
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(STACK_BYTES)
            .build()
            .map_err(cannot_start)?;
        Ok(Self { pool, process })
    }
}
