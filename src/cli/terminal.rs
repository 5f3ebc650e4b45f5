//! Standard output, messages and the progress bar, kept from writing over each other.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};

use super::failure::{CommandResult, Failure};
use crate::Progress;

const BAR_STEPS: u64 = 1000;

/// Clones share one terminal.
#[derive(Clone)]
pub struct Terminal {
    bar: ProgressBar,
    status: Arc<Mutex<Status>>,
    pipe_closed: Arc<AtomicBool>,
    hushed: Arc<AtomicBool>,
    /// Of several ranks, only the first is heard.
    is_heard: bool,
}

#[derive(Default)]
struct Status {
    point: String,
    progress: Option<Progress>,
}

impl Terminal {
    /// The bar shows only if standard error is a terminal.
    pub fn new(is_heard: bool) -> Self {
        let bar = if is_heard {
            ProgressBar::new(BAR_STEPS)
        } else {
            ProgressBar::hidden()
        };
        Self {
            bar: bar.with_style(style("")),
            status: Arc::default(),
            pipe_closed: Arc::default(),
            hushed: Arc::default(),
            is_heard,
        }
    }

    pub fn is_heard(&self) -> bool {
        self.is_heard
    }

    /// Writes a result at once. A reader that has gone away is no failure.
    pub fn print(&self, text: &str) -> CommandResult<()> {
        if !self.is_heard {
            return Ok(());
        }
        let mut stdout = io::stdout().lock();
        let is_terminal = stdout.is_terminal();
        let mut write = || {
            stdout
                .write_all(text.as_bytes())
                .and_then(|()| stdout.flush())
        };
        // A full pipe blocks the write. That must not hold up the bar, whose thread also attends to
        // Ctrl-C.
        let written = if is_terminal {
            self.bar.suspend(write)
        } else {
            write()
        };
        match written {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                self.pipe_closed.store(true, Ordering::Relaxed);
                Ok(())
            }
            result => result.map_err(|error| Failure::cannot_write("to standard output", error)),
        }
    }

    pub fn pipe_closed(&self) -> bool {
        self.pipe_closed.load(Ordering::Relaxed)
    }

    pub fn note(&self, note: &str) {
        if self.is_heard {
            self.bar
                .suspend(|| message("note", Style::new().bold(), note));
        }
    }

    pub fn complain(&self, failure: &Failure) {
        if self.is_heard && !self.hushed.load(Ordering::Relaxed) {
            self.bar.suspend(|| error(failure));
        }
    }

    /// Work that is being stopped fails for that reason alone, which [`Self::finish`] will give.
    pub fn hush(&self) {
        self.hushed.store(true, Ordering::Relaxed);
    }

    pub fn begin_point(&self, point: String) {
        if let Ok(mut status) = self.status.lock() {
            *status = Status {
                point,
                progress: None,
            };
        }
    }

    /// Cheap enough for any thread to call at any rate: only [`Self::redraw`] draws.
    pub fn record(&self, progress: &Progress) {
        if let Ok(mut status) = self.status.try_lock() {
            status.progress = Some(progress.clone());
        }
    }

    pub fn redraw(&self) {
        let Ok(status) = self.status.lock() else {
            return;
        };
        let (activity, fraction) = match &status.progress {
            Some(progress) => (progress.to_string(), progress.fraction),
            None => ("working".to_owned(), None),
        };
        let message = format!("{}{activity}", status.point);
        drop(status);
        let gauge = if fraction.is_some() { "{bar:10} " } else { "" };
        self.bar.set_style(style(&format!(
            "{{spinner}} {{elapsed}} {gauge}{{wide_msg}}"
        )));
        self.bar
            .update(|state| state.set_pos((fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64));
        self.bar.set_message(message);
    }

    pub fn finish(&self, failure: Option<&Failure>) {
        self.bar.finish_and_clear();
        if let Some(failure) = failure.filter(|failure| self.is_heard && !failure.is_told()) {
            error(failure);
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are fixed and valid")
}

fn error(failure: &Failure) {
    message(
        "error",
        AnsiColor::Red.on_default().bold(),
        &failure.to_string(),
    );
}

/// `anstream` drops the colour under `NO_COLOR`, and where there is no terminal.
fn message(label: &str, style: Style, text: &str) {
    // If even standard error fails, the exit status is all that is left to tell.
    let _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {text}");
}
