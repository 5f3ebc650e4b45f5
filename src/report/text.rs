//! Tables as aligned text.

use unicode_width::UnicodeWidthStr;

use super::digits;
use super::summary::summary;
use super::table::{Table, details, has_details, series};
use crate::api::Point;
use crate::text::printable;

/// A longer cell pushes the rest of its own row along, and leaves the other rows alone.
const WIDEST_COLUMN: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct TextPrinter {
    /// The header and the column widths of the table that the next point may continue.
    open_table: Option<(Vec<String>, Vec<usize>)>,
    begun: bool,
}

impl TextPrinter {
    pub(super) fn render(&mut self, point: &Point) -> String {
        let gap = if std::mem::replace(&mut self.begun, true) {
            "\n"
        } else {
            ""
        };
        let open = self.open_table.as_ref().map(|(header, _)| &header[..]);
        let tables = match series(point, open).filter(|_| !has_details(point)) {
            Some(table) if !point.swept.is_empty() => {
                return self.continue_sweep(table, digits::supported(point.tolerance), gap);
            }
            Some(table) => vec![table],
            None => details(point),
        };
        self.open_table = None;
        let blocks: String = tables
            .iter()
            .map(|table| block(table, &widths(table)) + "\n")
            .collect();
        if point.error.is_some() && point.answer.states.is_none() {
            // No work was done that could be summed up.
            return format!("{gap}{}\n", blocks.trim_end());
        }
        format!("{gap}{blocks}{}\n", summary(&point.answer))
    }

    fn continue_sweep(&mut self, table: Table, digits: usize, gap: &str) -> String {
        if let Some((_, widths)) = self
            .open_table
            .as_ref()
            .filter(|(header, _)| *header == table.header)
        {
            return table.rows.iter().map(|row| line(row, widths)).collect();
        }
        // The rows to come are not known yet, so leave them some room.
        let widths: Vec<_> = widths(&table)
            .into_iter()
            .map(|width| (width + 2).max(digits + 4))
            .collect();
        let text = format!("{gap}{}", block(&table, &widths));
        self.open_table = Some((table.header, widths));
        text
    }
}

/// The last cell of a row may run on, so it does not count.
fn widths(table: &Table) -> Vec<usize> {
    let mut widths = Vec::new();
    for row in table.rows.iter().chain([&table.header]) {
        widths.resize(widths.len().max(row.len()), 0);
        for (width, cell) in widths.iter_mut().zip(&row[..row.len().saturating_sub(1)]) {
            *width = printable(cell).width().min(WIDEST_COLUMN).max(*width);
        }
    }
    widths
}

fn block(table: &Table, widths: &[usize]) -> String {
    let caption = table
        .caption
        .iter()
        .map(|caption| printable(caption) + "\n");
    let rows = [&table.header]
        .into_iter()
        .chain(&table.rows)
        .filter(|row| !row.is_empty());
    caption.chain(rows.map(|row| line(row, widths))).collect()
}

fn line(row: &[String], widths: &[usize]) -> String {
    let padded = row.iter().zip(widths).map(|(cell, width)| {
        let cell = printable(cell);
        format!(
            "{cell}{}",
            " ".repeat(width.saturating_sub(cell.width()) + 2)
        )
    });
    padded.collect::<String>().trim_end().to_owned() + "\n"
}
