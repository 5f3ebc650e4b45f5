//! The memory that this process may use, and what happens when it is refused more.

use std::any::Any;

use kronmark_kronecker::OutOfMemory;
use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::Error;
use crate::text::size_in_words;

/// The least of what the machine has available, what the process's cgroup and its parents allow,
/// and what is left of its address space.
pub(crate) fn available() -> u64 {
    let Ok(mut system) = System::new() else {
        return u64::MAX;
    };
    system.refresh_memory();
    // Zero means that the platform does not tell.
    let machine = Some(system.available_memory()).filter(|&bytes| bytes > 0);
    let process = this_process(&mut system);
    let cgroup = process.and_then(Process::cgroup_limits);
    let mapped = process.map_or(0, Process::virtual_memory);
    let unmapped = address_space_limit().map(|limit| limit.saturating_sub(mapped));
    let limits = [machine, cgroup.map(|it| it.total_memory), unmapped];
    limits.into_iter().flatten().min().unwrap_or(u64::MAX)
}

/// The bytes that this process holds in memory now, or 0 if the platform does not tell.
#[cfg(feature = "cli")]
pub(crate) fn resident() -> u64 {
    System::new().map_or(0, |mut system| {
        this_process(&mut system).map_or(0, Process::memory)
    })
}

fn this_process(system: &mut System) -> Option<&Process> {
    let pid = sysinfo::get_current_pid().ok()?;
    let memory = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory);
    system.process(pid)
}

/// The lesser of `ulimit -v` and `ulimit -d`, which both count what is mapped and not yet touched.
#[cfg(target_os = "linux")]
pub(crate) fn address_space_limit() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().min()
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn address_space_limit() -> Option<u64> {
    None
}

/// The error of work that has unwound with this `payload`, if that was for want of memory.
pub(crate) fn refusal(payload: &(dyn Any + Send)) -> Option<Error> {
    let size = size_in_words(payload.downcast_ref::<OutOfMemory>()?.bytes as f64);
    let error = Error::limit(format!("the system has no {size} of memory for a vector"));
    Some(error.with_help("a lower `--memory` lets the solver choose methods that need less"))
}
