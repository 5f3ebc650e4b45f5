//! Ctrl-C, and the signals by which a batch scheduler or a closing terminal ends a job.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGABRT, SIGINT, SIGTERM};

use super::failure::Failure;
use crate::{ErrorKind, memory};

/// The number of the last signal, or 0.
static LAST: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

pub fn catch() {
    for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
        // Without the handler, the signal still ends the process.
        let _ = signal_hook::flag::register_usize(signal, Arc::clone(&LAST), signal as usize);
    }
    // Where `ulimit` refuses an allocation that no budget foresaw, Rust says so and aborts.
    if memory::address_space_limit().is_some() {
        let status = Failure::new(ErrorKind::Limit, "").status.into();
        let always = Arc::new(true.into());
        let _ = signal_hook::flag::register_conditional_shutdown(SIGABRT, status, always);
    }
}

pub fn received() -> Option<u8> {
    Some(LAST.load(Ordering::Relaxed) as u8).filter(|&signal| signal != 0)
}

/// Ends the process by the signal that it has received, if any. A shell stops its loop only for a
/// command that ends so, whatever the status.
pub fn end_by_received() {
    if let Some(signal) = received() {
        let _ = signal_hook::low_level::emulate_default_handler(signal.into());
    }
}

/// SIGHUP, unless it is ignored: a job under `nohup` must outlive its terminal.
#[cfg(unix)]
fn hangup() -> Option<i32> {
    use signal_hook::consts::SIGHUP;
    use std::io::IsTerminal;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let is_ignored = match ignored.map(|mask| u128::from_str_radix(mask.trim(), 16)) {
        Some(Ok(mask)) => mask >> (SIGHUP - 1) & 1 == 1,
        // Only Linux tells. `nohup` never leaves standard output on a terminal.
        _ => !std::io::stdout().is_terminal(),
    };
    (!is_ignored).then_some(SIGHUP)
}

#[cfg(not(unix))]
fn hangup() -> Option<i32> {
    None
}
