//! Working out from its top how a CSV file was saved: the delimiter, where the table starts, and its header.

use std::cmp::Reverse;

use bvdb_types::Result;

use super::records::{Dialect, Flaw, Records};
use crate::file::Warning;
use crate::text::{Cell, CellKind, SAMPLE_ROWS, Sample};
use crate::{Format, Options, Target};

/// In the order that breaks ties. The comma is last because it also turns up inside numbers and names.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub dialect: Dialect,
    /// Where in the text the rows start, and on which line.
    pub start: usize,
    pub first_line: u64,
    /// The lines above the table.
    pub skipped_lines: u64,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// Spaces line the columns up, and are no part of the values.
    pub is_padded: bool,
    pub quotes_by_habit: bool,
    /// The columns in which the sample has words, and no digit.
    pub wordy_columns: Vec<bool>,
    pub warnings: Vec<Warning>,
}

/// A place in the text.
#[derive(Clone, Copy)]
struct Mark {
    offset: usize,
    line: u64,
}

/// How a row of the sample was written.
struct Record {
    start: Mark,
    end: Mark,
    fields: usize,
    is_flawed: bool,
    has_needless_quotes: bool,
}

/// The first records under one dialect.
struct Trial<'a> {
    text: &'a str,
    dialect: Dialect,
    sample: Sample<'a>,
    /// One for each row of the sample.
    records: Vec<Record>,
    /// The first line with a bare `\N`.
    null_mark_line: Option<u64>,
}

/// `head` is the start of the file, and all of it if `is_whole`.
pub(super) fn detect(
    head: &str,
    is_whole: bool,
    format: Format,
    options: &Options,
    targets: Option<&[Target]>,
) -> Result<Layout> {
    let (mut start, mut line) = (0, 1);
    let mut skip_line = |start: &mut usize| {
        let plain = Dialect { delimiter: b'\n', quote: None, escape: None, comment: None };
        let mut lines = Records::new(&head[*start..], plain, line);
        let has_line = lines.advance().is_some();
        (*start, line) = (*start + lines.at, lines.line);
        has_line
    };
    for _ in 0..options.skip.unwrap_or(0) {
        if !skip_line(&mut start) {
            break;
        }
    }
    let announced = announced_delimiter(&head[start..]).inspect(|_| _ = skip_line(&mut start));

    let trial = |delimiter, escape| {
        let quote = options.quote.unwrap_or(Some(b'"'));
        let dialect = Dialect { delimiter, quote, escape, comment: options.comment };
        Trial::read(&head[start..], is_whole, line, dialect, options)
    };
    let best_escape = |delimiter| {
        let plain = trial(delimiter, options.escape);
        let may_use_backslash = options.escape.is_none() && plain.is_flawed() && head.contains("\\\"");
        may_use_backslash.then(|| trial(delimiter, Some(b'\\'))).filter(|other| !other.is_flawed()).unwrap_or(plain)
    };
    let chosen = match options.delimiter.or(announced) {
        Some(delimiter) => best_escape(delimiter),
        None => {
            let customary = if format == Format::Tsv { b'\t' } else { b',' };
            let candidates =
                DELIMITERS.into_iter().map(best_escape).filter_map(|trial| Some((trial.score(targets)?, trial)));
            match candidates.min_by_key(|(score, _)| Reverse(*score)) {
                Some((_, trial)) => trial,
                // In a file of one column a comma belongs to the value, unless a table says that more are due.
                None => best_escape(if targets.is_some_and(|targets| targets.len() > 1) { customary } else { b'\n' }),
            }
        }
    };

    let mut layout = chosen.layout(line, options, targets)?;
    layout.start += start;
    Ok(layout)
}

/// Excel's `sep=;` line.
fn announced_delimiter(text: &str) -> Option<u8> {
    match text.trim_start_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, b'\n' | b'\r' | b'"', ..] => {
            (delimiter.is_ascii() && !matches!(delimiter, b'\n' | b'\r' | b'"')).then_some(*delimiter)
        }
        _ => None,
    }
}

impl<'a> Trial<'a> {
    fn read(text: &'a str, is_whole: bool, line: u64, dialect: Dialect, options: &'a Options) -> Self {
        let sample = Sample::new(options, char::from(dialect.delimiter));
        let mut trial = Self { text, dialect, sample, records: Vec::new(), null_mark_line: None };
        let mut reader = Records::new(text, dialect, line);
        while trial.records.len() < SAMPLE_ROWS {
            let offset = reader.at;
            let Some(line) = reader.advance() else { break };
            let is_cut_short = !is_whole && (reader.at == text.len() || reader.flaw == Some(Flaw::UnclosedQuote));
            if is_cut_short && !trial.records.is_empty() {
                break;
            }
            if reader.is_blank() && reader.fields.iter().all(|cell| cell.kind == CellKind::Bare) {
                trial.sample.push_blank();
            } else {
                trial.push(&reader, Mark { offset, line });
            }
        }
        trial
    }

    fn push(&mut self, reader: &Records, start: Mark) {
        self.sample.push(start.line, reader.texts());
        if reader.is_blank() {
            self.sample.push_blank();
        }

        let is_null_mark = |cell: &Cell| cell.kind == CellKind::Bare && reader.field_text(*cell) == "\\N";
        if self.null_mark_line.is_none() && reader.fields.iter().any(is_null_mark) {
            self.null_mark_line = Some(start.line);
        }
        let is_needlessly_quoted = |cell: &Cell| {
            let text = reader.field_text(*cell);
            cell.kind == CellKind::Quoted && !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        self.records.push(Record {
            start,
            end: Mark { offset: reader.at, line: reader.line },
            fields: reader.fields.len(),
            is_flawed: reader.flaw.is_some(),
            has_needless_quotes: reader.fields.iter().any(is_needlessly_quoted),
        });
    }

    fn is_flawed(&self) -> bool {
        self.records.iter().any(|record| record.is_flawed)
    }

    /// How many records fit the table that this dialect sees. `None` if it sees one column.
    fn score(&self, targets: Option<&[Target]>) -> Option<usize> {
        let start = self.sample.table_start(targets);
        let table = &self.records[start..];
        let width = table.first().map(|first| first.fields).filter(|width| *width > 1)?;
        let fits = |(record, at): &(&Record, usize)| {
            record.fields == width && !record.is_flawed && (*at == start || !self.sample.is_hash_remark(*at))
        };
        let fitting = table.iter().zip(start..).filter(fits).count();
        let is_stray = fitting == 1 && table.len() > 2 && table[1..].iter().all(|record| record.fields == 1);
        (!is_stray).then_some(fitting)
    }

    fn layout(&self, line: u64, options: &Options, targets: Option<&[Target]>) -> Result<Layout> {
        let mut top = self.sample.find_top(targets)?;
        let first = self.records.get(top.row);
        // A broken first record is a bad row, which is reported when it is read.
        if options.header.is_none() && first.is_some_and(|first| first.is_flawed) {
            top.header = None;
        }
        if let Some(line) = self.null_mark_line.filter(|_| options.nulls.is_empty()) {
            top.warnings.push(Warning::at(line, "read \\N as text; the option null '\\N' makes it NULL".into()));
        }

        let start = match first {
            Some(first) if top.header.is_some() => first.end,
            Some(first) if top.row > 0 => first.start,
            _ => Mark { offset: 0, line },
        };
        let written = first.map_or("", |first| &self.text[first.start.offset..first.end.offset]);
        let delimiter = char::from(self.dialect.delimiter);
        let is_spaced = |pair: [char; 2]| written.matches(&String::from_iter(pair)).count() + 1 >= top.width;
        let first_row = top.row + usize::from(top.header.is_some());
        Ok(Layout {
            dialect: self.dialect,
            start: start.offset,
            first_line: start.line,
            skipped_lines: first.map_or(line, |first| first.start.line) - 1,
            is_padded: top.width > 1 && (is_spaced([delimiter, ' ']) || is_spaced([' ', delimiter])),
            quotes_by_habit: first.is_some_and(|first| first.has_needless_quotes),
            wordy_columns: (0..top.width).map(|column| self.sample.has_only_letters(first_row, column)).collect(),
            header: top.header,
            width: top.width,
            warnings: top.warnings,
        })
    }
}
