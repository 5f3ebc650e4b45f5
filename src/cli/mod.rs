//! The command line: arguments in, results on standard output, and an exit status.

mod args;
mod ask;
mod draft;
mod failure;
mod job;
mod launcher;
#[cfg(feature = "mpi")]
mod mpi;
mod parameters;
mod signals;
mod supervise;
mod terminal;
mod world;

use std::ffi::OsString;

use clap::{CommandFactory, Parser};

use self::args::{Cli, Command, ModelArgs};
use self::failure::{CommandResult, Failure};
use self::supervise::{Means, supervise};
use self::terminal::Terminal;
use self::world::World;
use crate::{ErrorKind, Format, Source};

/// Runs a command and gives its exit status, with which the process should then end. The first of
/// the `arguments` is the program's name. After a signal, it ends the process by that signal.
pub fn main(arguments: Vec<OsString>) -> u8 {
    let mut world = match World::join() {
        Ok(world) => world,
        Err(failure) => return finish(&Terminal::new(true), Err(failure)),
    };
    let terminal = Terminal::new(world.work.rank() == 0);
    let status = match Cli::try_parse_from(&arguments) {
        Ok(cli) => finish(
            &terminal,
            run(cli.command, as_typed(&arguments), &mut world, &terminal),
        ),
        Err(usage) => {
            let _ = terminal.is_heard().then(|| usage.print());
            usage.exit_code() as u8
        }
    };
    if world.is_abandoned {
        draft::discard_all();
    }
    let is_alone = !world.control.are_several();
    let status = world.leave(status);
    // Ranks end with a status, which their launcher passes on without complaint.
    if is_alone {
        signals::end_by_received();
    }
    status
}

fn finish(terminal: &Terminal, result: CommandResult<()>) -> u8 {
    terminal.finish(result.as_ref().err());
    result.map_or_else(|failure| failure.status, |()| 0)
}

fn run(
    command: Command,
    typed: String,
    world: &mut World,
    terminal: &Terminal,
) -> CommandResult<()> {
    match command {
        Command::Ask(analysis) => {
            let budgets = analysis.common().model.budgets;
            supervise(budgets, world, terminal, move |means, terminal| {
                ask::ask(&analysis, &typed, means, terminal)
            })
        }
        Command::Export { model, to } => {
            supervise(model.budgets, world, terminal, move |means, terminal| {
                export(&model, to, means, terminal)
            })
        }
        Command::Example { name: Some(name) } => terminal.print(example(&name)?),
        Command::Example { name: None } => terminal.print(&list_examples()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "kronmark", &mut script);
            terminal.print(&String::from_utf8_lossy(&script))
        }
    }
}

/// The command as a POSIX shell would take it.
fn as_typed(arguments: &[OsString]) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_=+.,:/".contains(letter);
    let mut line = String::from("kronmark");
    for word in arguments.iter().skip(1).map(|it| it.to_string_lossy()) {
        if !word.is_empty() && word.chars().all(is_plain) {
            line += &format!(" {word}");
        } else {
            line += &format!(" '{}'", word.replace('\'', r"'\''"));
        }
    }
    line
}

fn export(
    model: &ModelArgs,
    format: Format,
    means: &Means,
    terminal: &Terminal,
) -> CommandResult<()> {
    let (mut study, sweep) = job::open(model, means)?;
    if sweep.points() > 1 {
        return Err(Failure::usage(
            "`export` writes one model, so each parameter can have only one value",
        ));
    }
    study.files().add_standard_streams()?;
    terminal.print(&study.export(format)?)?;
    for note in study.notes()? {
        terminal.note(&note);
    }
    Ok(())
}

fn example(wanted: &str) -> CommandResult<&'static str> {
    Source::bundled()
        .find(|(name, _)| *name == wanted)
        .map(|(_, text)| text)
        .ok_or_else(|| {
            let names = Source::bundled()
                .map(|(name, _)| name)
                .collect::<Vec<_>>()
                .join(", ");
            Failure::new(
                ErrorKind::Input,
                format!("there is no bundled model `{wanted}`, only {names}"),
            )
        })
}

/// Each name, with the comment that opens its model.
fn list_examples() -> String {
    let width = Source::bundled()
        .map(|(name, _)| name.len())
        .max()
        .unwrap_or_default();
    let line = |(name, text): (&str, &str)| {
        let comment: Vec<_> = text
            .lines()
            .map_while(|line| line.strip_prefix("// ").or(line.strip_prefix("<!-- ")))
            .map(|line| line.trim_end_matches(" -->"))
            .collect();
        let comment = comment.join(" ");
        format!(
            "{name:width$}  {}\n",
            comment
                .split_inclusive(". ")
                .next()
                .unwrap_or_default()
                .trim_end()
        )
    };
    Source::bundled().map(line).collect()
}
