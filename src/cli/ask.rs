//! Puts one question at every point of a sweep, and writes each answer as soon as it is known.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use super::args::{AnalysisCommand, Common};
use super::draft::{Draft, replace};
use super::failure::{CommandResult, Failure};
use super::job::Job;
use super::supervise::Means;
use super::terminal::Terminal;
use super::world::first_failure;
use crate::checkpoint::Checkpoint;
use crate::collective::keep_in_step;
use crate::report::{self, Printer, assignments};
use crate::{Files, Point, Reduce, Value};

/// `command` is what the user typed, for the report.
pub fn ask(
    analysis: &AnalysisCommand,
    command: &str,
    means: &Means,
    terminal: &Terminal,
) -> CommandResult<()> {
    let common = analysis.common();
    let distribution = analysis.markings().and_then(|it| it.distribution.as_ref());
    let ranks = means.watch.ranks();
    let job = Job::new(analysis, means).and_then(|job| {
        if terminal.is_heard() {
            check_outputs(analysis, job.study.files())?;
        }
        Ok(job)
    });
    let mut job = first_failure(ranks, job)?;
    if distribution.is_some() && job.sweep.points() > 1 {
        return Err(Failure::usage(
            "--distribution is for one parameter point, not for a sweep",
        ));
    }

    keep_in_step(ranks, || format!("{:?}", job.identity()))?;
    if let Some(path) = analysis.numerics().and_then(|it| it.checkpoint.as_ref()) {
        open_checkpoint(path, &mut job, means, terminal)?;
    }

    let mut transcript = Transcript::new(common, terminal);
    let points = answer(&mut job, common, &mut transcript)?;
    if !terminal.is_heard() {
        return Ok(());
    }
    let files = [
        (common.plot.as_ref()).map(|path| replace(path, &report::plot(&points)?)),
        (common.report.as_ref()).map(|path| replace(path, &report::page(&points, command)?)),
        distribution.map(|path| write_distribution(&mut job, path)),
    ];
    for failure in files.into_iter().flatten().filter_map(CommandResult::err) {
        transcript.complain(failure, "");
    }
    // Freeing a large diagram takes time, and the process is about to end.
    std::mem::forget(job);
    transcript.first_failure.map_or(Ok(()), Err)
}

/// Learns now, and not after hours of work, that a file cannot or must not be written.
fn check_outputs(analysis: &AnalysisCommand, mut files: Files) -> CommandResult<()> {
    let common = analysis.common();
    let distribution = analysis.markings().and_then(|it| it.distribution.as_ref());
    files.add_standard_streams()?;
    if let Some(path) = analysis.numerics().and_then(|it| it.checkpoint.as_ref()) {
        files.add_output("the checkpoint", path)?;
    }
    for (role, path) in [
        ("the plot", common.plot.as_ref()),
        ("the report", common.report.as_ref()),
        ("the distribution", distribution),
    ] {
        if let Some(path) = path {
            files.add_output(role, path)?;
            Draft::new(path)?;
        }
    }
    Ok(())
}

fn open_checkpoint(
    path: &Path,
    job: &mut Job,
    means: &Means,
    terminal: &Terminal,
) -> CommandResult<()> {
    let watch = &means.watch;
    let open = |job: &Job| {
        let terminal = terminal.clone();
        Checkpoint::open(path, job.identity(), watch.ranks(), move |note| {
            terminal.note(note)
        })
    };
    // Work that was begun without reductions goes on without them.
    let checkpoint = Arc::new(open(job).or_else(|refusal| {
        job.study.options.reduce = Reduce::None;
        open(job).map_err(|_| refusal)
    })?);
    job.study.options.watch = watch.clone().saving_to(Arc::clone(&checkpoint));
    let _ = means.checkpoint.set(checkpoint);
    Ok(())
}

/// Gives the points that a plot or a report needs.
fn answer(
    job: &mut Job,
    common: &Common,
    transcript: &mut Transcript,
) -> CommandResult<Vec<Point>> {
    let terminal = transcript.terminal;
    let draws = common.plot.is_some() || common.report.is_some();
    let count = job.sweep.points();
    let mut answers = job.study.sweep(&job.question, &job.sweep);
    let mut points = Vec::new();
    for index in 0..count {
        let label = assignments(&job.sweep.settings(index));
        if count > 1 {
            terminal.begin_point(format!("{label} ({} of {count}): ", index + 1));
        }
        let point = answers.next().expect("only an error ends a sweep early")?;
        transcript.add(&point, &label)?;
        if draws {
            points.push(point);
        } else if terminal.pipe_closed() {
            break;
        }
    }
    Ok(points)
}

fn write_distribution(job: &mut Job, path: &Path) -> CommandResult<()> {
    let draft = Draft::new(path)?;
    job.study.write_distribution(&job.times, draft.file())?;
    draft.publish()
}

/// What the user has been told so far. A note or an error that recurs is told once.
struct Transcript<'a> {
    terminal: &'a Terminal,
    printer: Printer,
    is_table: bool,
    told: HashSet<String>,
    /// It decides the exit status.
    first_failure: Option<Failure>,
}

impl<'a> Transcript<'a> {
    fn new(common: &Common, terminal: &'a Terminal) -> Self {
        let printer = match common {
            Common { json: true, .. } => Printer::json(),
            Common { csv: true, .. } => Printer::csv(),
            _ => Printer::table(),
        };
        Self {
            terminal,
            printer,
            is_table: !common.json && !common.csv,
            told: HashSet::new(),
            first_failure: None,
        }
    }

    fn add(&mut self, point: &Point, label: &str) -> CommandResult<()> {
        if !(self.is_table && has_only_errors(point)) {
            self.terminal.print(&self.printer.print(point))?;
        }
        for note in &point.answer.notes {
            if self.told.insert(note.clone()) {
                self.terminal.note(note);
            }
        }
        for error in point.failures() {
            self.complain(error.into(), label);
        }
        Ok(())
    }

    fn complain(&mut self, failure: Failure, label: &str) {
        self.first_failure.get_or_insert(failure.told());
        if self.told.insert(failure.to_string()) {
            self.terminal.complain(&failure.at(label));
        }
    }
}

/// The table of such a point would only repeat standard error.
fn has_only_errors(point: &Point) -> bool {
    let mut results = point.answer.results.iter();
    point.swept.is_empty()
        && point.census.is_none()
        && point.markings.is_empty()
        && results.all(|outcome| outcome.value == Value::Missing)
}
