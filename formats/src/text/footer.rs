//! The notes under a table, such as `Source: the census office`.
//!
//! A last row that is merely short must stay an error, since that is how a file that was cut off looks. So a note has to
//! be set apart by a blank row, or to read like one.

use super::sample::{Class, Row, Sample};
use crate::file::Warning;

const MAX_NOTE_ROWS: usize = 30;
const OPENINGS: [&str; 16] = [
    "source",
    "sources",
    "note",
    "notes",
    "footnote",
    "footnotes",
    "copyright",
    "last updated",
    "generated",
    "exported",
    "downloaded",
    "retrieved",
    "quelle",
    "fuente",
    "fonte",
    "bron",
];
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// The bottom of a table.
#[derive(Debug, Default)]
pub(crate) struct Bottom {
    /// The line on which the notes start, if there are any.
    pub end_line: Option<u64>,
    pub warnings: Vec<Warning>,
}

impl Sample<'_> {
    /// Finds the end of a table of `width` columns, in a sample of the last rows that leaves the header out.
    pub fn find_bottom(&self, width: usize) -> Bottom {
        let count = self.rows.len();
        if let Some(rows) = self.options.skip_footer {
            let end_line = self.rows.get(count.saturating_sub(rows as usize)).map(|row| row.line);
            return Bottom { end_line, warnings: Vec::new() };
        }

        let starts_notes = |at: &usize| self.starts_notes(*at, width) || self.starts_scattered_words(*at, width);
        let end = (count.saturating_sub(MAX_NOTE_ROWS)..count).find(starts_notes).unwrap_or(count);
        let skipped = |row: &Row| {
            let padding = if row.cells.len() < width { ", with null_padding," } else { "" };
            let shown = self.shown(row);
            Warning::at(
                row.line,
                format!("skipped {shown} below the table; the option skip_footer 0{padding} keeps it"),
            )
        };

        let mut warnings = Vec::from_iter(self.total_warning(end));
        warnings.extend(self.rows[end..].iter().map(skipped));
        Bottom { end_line: self.rows.get(end).map(|row| row.line), warnings }
    }

    /// A total is a row like any other, but a sum over the table would count it.
    fn total_warning(&self, end: usize) -> Option<Warning> {
        let is_total = |row: &Row| TOTALS.iter().any(|word| word.eq_ignore_ascii_case(self.first_text(row)));
        let (last, body) = self.rows[..end].split_last()?;
        if !is_total(last) || body.is_empty() || body.iter().any(is_total) {
            return None;
        }
        let (shown, rows) = (self.shown(last), self.rows.len() - body.len());
        Some(Warning::at(last.line, format!("read {shown} as a row; the option skip_footer {rows} leaves it out")))
    }

    fn starts_notes(&self, at: usize, width: usize) -> bool {
        let (body, first) = (&self.rows[..at], &self.rows[at]);
        let is_alone = |row: &Row| row.filled == 1 || body.last().is_some_and(|model| self.is_prose(row, model));
        let is_remark = |row: &Row| {
            let is_sparse = row.filled == 2 && (row.cells.len() != width || width > 3 || self.has_opening(row, true));
            (is_alone(row) || is_sparse) && row.cells.first().is_some_and(|cell| self.class(*cell) == Class::Words)
        };
        if !self.rows[at..].iter().all(is_remark) {
            return false;
        }

        let is_set_apart = self.is_set_apart(at);
        let has_opening = self.has_opening(first, is_set_apart) && !body.iter().any(|row| self.has_opening(row, false));
        let text = self.first_text(first);
        let is_sentence = text.contains(": ") || text.split_whitespace().count() >= 5;
        let has_wrong_width = (first.cells.len() < width && !self.options.null_padding) || first.filled > width;
        if has_wrong_width || self.column_class(body, 0).is_typed() {
            return has_opening || (is_alone(first) && (is_sentence || (is_set_apart && width > 1)));
        }

        // The row would load as it is, so it has to differ from all the others.
        let is_unusual = is_alone(first) && !body.is_empty() && !body.iter().any(is_alone);
        let is_note = (has_opening && (is_set_apart || is_unusual)) || (is_sentence && is_set_apart && is_unusual);
        is_note && width > 1 && !self.options.null_padding
    }

    /// Several rows of a few words, some of them under numbers or dates.
    fn starts_scattered_words(&self, at: usize, width: usize) -> bool {
        let (body, rest) = self.rows.split_at(at);
        let is_few_words =
            |row: &Row| row.filled * 3 <= width && row.cells.iter().all(|cell| !self.class(*cell).is_typed());
        let is_misplaced =
            |column: usize| !self.column(rest, column).is_empty() && self.column_class(body, column).is_typed();
        rest.len() > 1
            && rest.iter().all(is_few_words)
            && body.iter().all(|row| row.filled * 2 > width)
            && (0..width).any(is_misplaced)
    }

    /// Whether the row starts as notes do. Unless `is_lenient`, a word needs a colon after it.
    fn has_opening(&self, row: &Row, is_lenient: bool) -> bool {
        let text = self.first_text(row);
        let is_row_count = text.starts_with('(') && text.ends_with(')') && text.contains(" row");
        let opens = |word: &&str| match text.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word) => {
                rest.trim_start().starts_with(':') || (is_lenient && !rest.starts_with(char::is_alphanumeric))
            }
            _ => false,
        };
        text.starts_with(['*', '©', '†']) || text.starts_with("# ") || is_row_count || OPENINGS.iter().any(opens)
    }
}
