//! The notes under a table, such as `Source: the census office`.
//!
//! A last row that is merely short must stay an error, since that is how a file that was cut off looks. So a note has to
//! be set apart by a blank row, or to read like one.

use super::grid::Cell;
use super::sample::{Class, Row, Sample};
use crate::file::Warning;

const MAX_NOTE_ROWS: usize = 100;
#[rustfmt::skip]
const OPENINGS: [&str; 26] = [
    "source", "sources", "note", "notes", "footnote", "footnotes", "copyright", "last updated", "generated", "exported",
    "downloaded", "retrieved",
    "anmerkung", "anmerkungen", "bron", "fonte", "fuente", "hinweis", "kilde", "källa", "lähde", "nota", "notas", "quelle",
    "quellen", "zdroj",
];
#[rustfmt::skip]
const TOTALS: [&str; 12] = [
    "total", "totals", "grand total", "sum",
    "gesamt", "gesamtergebnis", "insgesamt", "summe", "totaal", "total general", "total général", "totale",
];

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
        let is_total = |row: &Row| {
            let label = self.first_text(row).trim_end_matches(':');
            TOTALS.iter().any(|word| word.eq_ignore_ascii_case(label))
        };
        let (last, body) = self.rows[..end].split_last()?;
        if !is_total(last) || body.is_empty() || body.iter().any(is_total) {
            return None;
        }
        let (shown, rows) = (self.shown(last), self.rows.len() - body.len());
        Some(Warning::at(last.line, format!("read {shown} as a row; the option skip_footer {rows} leaves it out")))
    }

    fn starts_notes(&self, at: usize, width: usize) -> bool {
        let (body, notes) = self.rows.split_at(at);
        let first = &notes[0];
        let is_alone = |row: &Row| row.filled == 1 || body.last().is_some_and(|model| self.is_prose(row, model));
        let is_sparse = |row: &Row| {
            is_alone(row) || (row.filled == 2 && (row.cells.len() != width || width > 3 || self.has_opening(row, true)))
        };
        // A table may be indented by empty columns.
        let margin = || self.rows.iter().map(|row| self.indent(row)).min().unwrap_or(0);
        let is_remark =
            |row: &Row| is_sparse(row) && row.cells.get(margin()).is_some_and(|cell| self.class(*cell) == Class::Words);
        if !is_remark(first) {
            return false;
        }

        let is_set_apart = self.is_set_apart(at);
        let text = self.opening_text(first);
        let is_rule = notes.len() > 1 && text.len() > 2 && text.chars().all(|c| matches!(c, '-' | '_' | '='));
        let opens = self.has_opening(first, is_set_apart)
            || (is_set_apart && notes.iter().any(|row| self.has_opening(row, false)));
        let has_opening = is_rule || (opens && !body.iter().any(|row| self.has_opening(row, false)));

        // Under an opening there may be numbered footnotes, a date, or a legend.
        let is_unlike_body = |row: &Row| {
            let is_emptier = row.filled < width && body.iter().all(|other| row.filled < other.filled);
            row.filled <= 2 && (is_emptier || self.has_words_under_values(row, body))
        };
        if !notes.iter().all(|row| is_remark(row) || (has_opening && is_unlike_body(row))) {
            return false;
        }

        let is_sentence = text.contains(": ") || text.ends_with(':') || text.split_whitespace().count() >= 5;
        let has_wrong_width = (first.cells.len() < width && !self.options.null_padding) || first.filled > width;
        if has_wrong_width || self.column_class(body, margin()).is_typed() {
            return has_opening || (is_alone(first) && (is_sentence || (is_set_apart && width > 1)));
        }

        // The row would load as it is, so it has to differ from all the others.
        let is_unusual = is_alone(first) && !body.is_empty() && !body.iter().any(is_alone);
        let is_note = (has_opening && (is_set_apart || is_unusual)) || (is_sentence && is_set_apart && is_unusual);
        is_note && width > 1 && !self.options.null_padding
    }

    fn has_words_under_values(&self, row: &Row, body: &[Row]) -> bool {
        let is_misplaced = |(column, cell): (usize, &Cell)| {
            self.class(*cell) == Class::Words && self.column_class(body, column).is_typed()
        };
        row.cells.iter().enumerate().any(is_misplaced)
    }

    /// How many empty cells the row starts with.
    fn indent(&self, row: &Row) -> usize {
        row.cells.iter().take_while(|cell| self.text(**cell).is_empty()).count()
    }

    fn opening_text(&self, row: &Row) -> &str {
        row.cells.get(self.indent(row)).map_or("", |cell| self.text(*cell))
    }

    /// Several rows of a few words, some of them under numbers or dates.
    fn starts_scattered_words(&self, at: usize, width: usize) -> bool {
        let (body, rest) = self.rows.split_at(at);
        let is_few_words =
            |row: &Row| row.filled * 3 <= width && row.cells.iter().all(|cell| !self.class(*cell).is_typed());
        rest.len() > 1
            && body.iter().all(|row| row.filled * 2 > width)
            && rest.iter().all(is_few_words)
            && rest.iter().any(|row| self.has_words_under_values(row, body))
    }

    /// Whether the row starts as notes do. Unless `is_lenient`, a word needs a colon after it.
    fn has_opening(&self, row: &Row, is_lenient: bool) -> bool {
        let text = self.opening_text(row);
        let is_row_count = text.starts_with('(') && text.ends_with(')') && text.contains(" row");
        let opens = |word: &&str| match text.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word) => {
                rest.trim_start().starts_with(':') || (is_lenient && !rest.starts_with(char::is_alphanumeric))
            }
            _ => false,
        };
        // `*NSYNC` is a name.
        let is_starred = text.starts_with(['*', '†']) && (is_lenient || row.cells.len() == 1 || text.contains(' '));
        let is_marked =
            is_starred || text.starts_with('©') || text.starts_with("# ") || (is_lenient && is_numbered(text));
        is_marked || is_row_count || OPENINGS.iter().any(opens)
    }
}

/// Whether the text starts as the footnotes `1) ...`, `(a) ...` and `[12] ...` do.
fn is_numbered(text: &str) -> bool {
    let mark = text.split_once(' ').and_then(|(mark, _)| mark.strip_suffix([')', ']']));
    mark.is_some_and(|mark| (1..=2).contains(&mark.trim_start_matches(['(', '[']).len()))
}
