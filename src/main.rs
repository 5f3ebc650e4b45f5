//! The `kronmark` command.

/// Its huge pages spare a short run most of its page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    kronmark::cli::main(std::env::args_os().collect()).into()
}
