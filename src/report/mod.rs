//! Answers as people and programs read them: tables, JSON, CSV, plots and a page.
//!
//! ```
//! use kronmark::report::{self, Printer};
//! use kronmark::{Question, Source, Study, Sweep};
//!
//! let mut study = Study::new(Source::open("tmr")?);
//! let sweep = Sweep::default().over("lambda", &[0.01, 0.1])?;
//! let question = Question::steady(&["available"]);
//! let points = study.sweep(&question, &sweep).collect::<Result<Vec<_>, _>>()?;
//!
//! let mut printer = Printer::csv();
//! let csv: String = points.iter().map(|point| printer.print(point)).collect();
//! assert_eq!(csv.lines().count(), 3);
//! assert!(report::plot(&points)?.starts_with("<svg"));
//! # Ok::<(), kronmark::Error>(())
//! ```

mod csv;
mod digits;
mod effects;
mod figure;
mod grid;
mod html;
mod json;
mod names;
mod net;
mod panels;
mod structure;
mod summary;
mod table;
mod text;

use std::fmt;

pub use html::{html_tables, page};
#[cfg(feature = "cli")]
pub(crate) use names::assignments;
pub use panels::plot;

use crate::api::Point;

/// Turns one point after another into the text that follows what was already written, so that a
/// sweep can be shown while it runs.
#[derive(Clone, Debug)]
pub struct Printer(Form);

#[derive(Clone, Debug)]
enum Form {
    Table(text::TextPrinter),
    Csv { begun: bool },
    Json,
}

impl Printer {
    /// Aligned tables, with the digits that the tolerance supports.
    pub fn table() -> Self {
        Self(Form::Table(text::TextPrinter::default()))
    }

    /// A header, and one row for each value.
    pub fn csv() -> Self {
        Self(Form::Csv { begun: false })
    }

    /// One object on one line for each point.
    pub fn json() -> Self {
        Self(Form::Json)
    }

    /// The text for the next point. It is whole lines.
    pub fn print(&mut self, point: &Point) -> String {
        match &mut self.0 {
            Form::Table(text) => text.render(point),
            Form::Csv { begun } => csv::rows(point, !std::mem::replace(begun, true)),
            Form::Json => json::line(point),
        }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&Printer::table().print(self))
    }
}
