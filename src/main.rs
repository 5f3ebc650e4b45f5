//! The `kronmark` command.

use std::thread;
use std::time::Duration;

/// Its huge pages spare a short run most of its page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    // Without this thread the command only takes more memory.
    let _ = thread::Builder::new().spawn(return_freed_memory);
    kronmark::cli::main(std::env::args_os().collect()).into()
}

/// A solve hardly allocates, so the allocator would keep all that preparing it has freed.
fn return_freed_memory() {
    loop {
        thread::sleep(Duration::from_millis(100));
        mimalloc::collect(true);
    }
}
