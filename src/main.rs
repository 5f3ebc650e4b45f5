//! The `kronmark` command.

fn main() -> std::process::ExitCode {
    kronmark::cli::main(std::env::args_os().collect()).into()
}
