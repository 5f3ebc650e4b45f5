//! The `kronmark` command. Its modules are not in the library, so they can use only what that makes public.

mod cli;
mod report;

fn main() -> std::process::ExitCode {
    cli::main()
}
