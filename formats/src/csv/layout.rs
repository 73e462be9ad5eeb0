//! Working out from its top how a CSV file was saved: the delimiter, where the table starts, and its header.

use std::cmp::Reverse;

use bvdb_types::DataType;

use super::records::{Dialect, Flaw, Records};
use crate::matching::folded;
use crate::text::{Cell, CellKind, Grid, type_of_cells};
use crate::{Format, Options, Target};

const SAMPLE_RECORDS: usize = 200;
/// How far down a header is looked for.
const MAX_PREAMBLE_RECORDS: usize = 30;
/// In the order that breaks ties. The comma is last because it also turns up inside numbers and names.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub dialect: Dialect,
    /// Where in the text the rows start, and on which line.
    pub start: usize,
    pub first_line: u64,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// Spaces line the columns up, and are no part of the values.
    pub is_padded: bool,
    pub quotes_by_habit: bool,
}

/// A record of the sample that is not blank.
struct Record {
    cells: Vec<Cell>,
    filled: usize,
    start: (usize, u64),
    end: (usize, u64),
    follows_blank: bool,
    is_flawed: bool,
}

/// The first records under one dialect.
struct Sample<'a> {
    dialect: Dialect,
    grid: Grid,
    records: Vec<Record>,
    options: &'a Options,
}

/// `head` is the start of the file, and all of it if `is_whole`.
pub(super) fn detect(
    head: &str,
    is_whole: bool,
    format: Format,
    options: &Options,
    targets: Option<&[Target]>,
) -> Layout {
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
    let sample = |delimiter, escape| {
        let quote = options.quote.unwrap_or(Some(b'"'));
        let dialect = Dialect { delimiter, quote, escape, comment: options.comment };
        Sample::read(&head[start..], is_whole, line, dialect, options)
    };
    let best_escape = |delimiter| {
        let plain = sample(delimiter, options.escape);
        let may_use_backslash = options.escape.is_none() && plain.is_flawed() && head.contains("\\\"");
        may_use_backslash.then(|| sample(delimiter, Some(b'\\'))).filter(|other| !other.is_flawed()).unwrap_or(plain)
    };
    let chosen = match options.delimiter.or(announced) {
        Some(delimiter) => best_escape(delimiter),
        None => {
            let customary = if format == Format::Tsv { b'\t' } else { b',' };
            let candidates =
                DELIMITERS.into_iter().map(best_escape).filter_map(|sample| Some((sample.score()?, sample)));
            match candidates.min_by_key(|(score, _)| Reverse(*score)) {
                Some((_, sample)) => sample,
                // In a file of one column a comma belongs to the value, unless a table says that more are due.
                None => best_escape(if targets.is_some_and(|targets| targets.len() > 1) { customary } else { b'\n' }),
            }
        }
    };
    let mut layout = chosen.layout(line, targets);
    layout.start += start;
    layout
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

impl<'a> Sample<'a> {
    fn read(text: &str, is_whole: bool, line: u64, dialect: Dialect, options: &'a Options) -> Self {
        let mut reader = Records::new(text, dialect, line);
        let (mut records, mut follows_blank) = (Vec::new(), false);
        while records.len() < SAMPLE_RECORDS {
            let offset = reader.at;
            let Some(line) = reader.advance() else { break };
            let is_cut_short = !is_whole && (reader.at == text.len() || reader.flaw == Some(Flaw::UnclosedQuote));
            if is_cut_short && !records.is_empty() {
                break;
            }
            let filled = reader.fields.iter().filter(|cell| !reader.field_text(**cell).trim().is_empty()).count();
            if filled > 0 || reader.fields.iter().any(|cell| cell.kind == CellKind::Quoted) {
                let (cells, is_flawed) = (reader.fields.clone(), reader.flaw.is_some());
                let (start, end) = ((offset, line), (reader.at, reader.line));
                records.push(Record { cells, filled, start, end, follows_blank, is_flawed });
            }
            follows_blank = filled == 0;
        }
        let grid = Grid { text: [text, &reader.unescaped].concat(), lines: vec![0; records.len()], ..Grid::default() };
        Self { dialect, grid, records, options }
    }

    fn is_flawed(&self) -> bool {
        self.records.iter().any(|record| record.is_flawed)
    }

    /// How many records fit the table that this dialect sees. `None` if it sees one column.
    fn score(&self) -> Option<usize> {
        let table = &self.records[self.table_start()..];
        let width = table.first().map(|first| first.cells.len()).filter(|width| *width > 1)?;
        let fitting = table.iter().filter(|record| record.cells.len() == width && !record.is_flawed).count();
        let is_stray = fitting == 1 && table.len() > 2 && table[1..].iter().all(|record| record.cells.len() == 1);
        (!is_stray).then_some(fitting)
    }

    fn usual_width(&self) -> usize {
        let count = |width: usize| self.records.iter().filter(|record| record.cells.len() == width).count();
        self.records.iter().map(|record| record.cells.len()).max_by_key(|width| (count(*width), *width)).unwrap_or(0)
    }

    /// The first record that is no title or note above the table. In doubt nothing is passed over.
    fn table_start(&self) -> usize {
        if self.options.skip.is_some() || self.options.header == Some(false) {
            return 0;
        }
        let width = self.usual_width();
        (1..self.records.len().min(MAX_PREAMBLE_RECORDS)).find(|at| self.starts_table(*at, width)).unwrap_or(0)
    }

    fn starts_table(&self, at: usize, width: usize) -> bool {
        let (above, record) = (&self.records[..at], &self.records[at]);
        let is_title = |other: &Record| {
            let first = other.cells[0];
            let is_words_alone = other.filled == 1 && !self.text(first).is_empty() && !self.is_typed(&[first]);
            self.text(first).starts_with('#') || (is_words_alone && (other.cells.len() < width || record.filled > 2))
        };
        if record.cells.len() != width || !above.iter().all(|other| is_title(other) || other.filled < record.filled) {
            return false;
        }
        let is_names = record.filled > 1 && self.typed_cells(at) == 0;
        // `price` above `1,5` is one column and its name.
        let is_wider =
            above.iter().all(|other| other.cells.len() == 1) && (width > 2 || self.dialect.delimiter != b',');
        let is_under_titles = above.iter().all(is_title) && (is_names || is_wider || record.follows_blank);
        is_under_titles || (is_names && record.follows_blank) || self.heads_typed_columns(at)
    }

    fn text(&self, cell: Cell) -> &str {
        self.grid.text(cell).trim()
    }

    /// Whether the cells hold something other than words. Codes such as `007` count, as no header looks like that.
    fn is_typed(&self, cells: &[Cell]) -> bool {
        let values: Vec<Cell> = cells.iter().copied().filter(|cell| !self.is_null(*cell)).collect();
        !matches!(type_of_cells(&self.grid, &values, self.options), DataType::Text | DataType::Null)
            || (!values.is_empty()
                && values.iter().all(|cell| self.text(*cell).bytes().all(|byte| byte.is_ascii_digit())))
    }

    fn is_null(&self, cell: Cell) -> bool {
        self.text(cell).is_empty() || self.options.is_null(self.text(cell))
    }

    /// A header of years, as in a pivot table.
    fn is_series(&self, cells: &[Cell]) -> bool {
        let years: Option<Vec<u32>> =
            cells.iter().map(|cell| self.text(*cell).parse().ok().filter(|year| (1800..2200).contains(year))).collect();
        years.is_some_and(|years| {
            years.len() > 1 && years.windows(2).all(|pair| pair[1].abs_diff(pair[0]) <= 10 && pair[0] != pair[1])
        })
    }

    fn typed_cells(&self, record: usize) -> usize {
        let cells = &self.records[record].cells;
        let typed: Vec<Cell> = cells.iter().copied().filter(|cell| self.is_typed(&[*cell])).collect();
        if typed.len() < cells.len() && self.is_series(&typed) { 0 } else { typed.len() }
    }

    /// Whether more of the record's cells are words above numbers or dates than are numbers or dates themselves.
    fn heads_typed_columns(&self, record: usize) -> bool {
        let is_heading = |(column, cell): &(usize, &Cell)| {
            let below: Vec<Cell> =
                self.records[record + 1..].iter().filter_map(|row| row.cells.get(*column).copied()).collect();
            !self.is_null(**cell) && !self.is_typed(&[**cell]) && self.is_typed(&below)
        };
        self.records[record].cells.iter().enumerate().filter(is_heading).count() > self.typed_cells(record)
    }

    fn is_header(&self, record: usize, targets: Option<&[Target]>) -> bool {
        let cells = &self.records[record].cells;
        let is_words = self.typed_cells(record) == 0;
        let Some(targets) = targets else {
            return (is_words && self.options.names.is_empty()) || self.heads_typed_columns(record);
        };
        let names: Vec<String> = targets.iter().map(|target| folded(&target.field.name)).collect();
        let named =
            cells.iter().filter(|cell| !self.is_null(**cell) && names.contains(&folded(self.text(**cell)))).count();
        // Intervals and the like look like words, so only these types can show that a word is out of place.
        let is_misplaced = |(cell, target): (&Cell, &Target)| {
            let data_type = target.field.data_type;
            let is_strict = data_type.is_numeric() || data_type.is_spatial() || data_type.time_type().is_some();
            is_strict && !self.is_null(*cell) && !self.text(*cell).contains(|c: char| c.is_ascii_digit())
        };
        (named > 0 && (is_words || named * 2 > cells.len()))
            || self.heads_typed_columns(record)
            || (is_words && cells.iter().zip(targets).any(is_misplaced) && self.records.len() > record + 1)
    }

    fn layout(&self, line: u64, targets: Option<&[Target]>) -> Layout {
        let at = self.table_start();
        let mut layout = Layout {
            dialect: self.dialect,
            start: 0,
            first_line: line,
            header: None,
            width: 0,
            is_padded: false,
            quotes_by_habit: false,
        };
        let Some(first) = self.records.get(at) else { return layout };
        let has_header = self.options.header.unwrap_or_else(|| !first.is_flawed && self.is_header(at, targets));
        let is_unused = |column: &usize| {
            self.records[at..].iter().all(|row| row.cells.get(*column).is_none_or(|cell| self.text(*cell).is_empty()))
        };
        let least_width = if has_header { 1 } else { targets.map_or(usize::MAX, <[Target]>::len) };
        layout.width = first.cells.len() - (least_width..first.cells.len()).rev().take_while(is_unused).count();
        let cells = &first.cells[..layout.width];
        if has_header || at > 0 {
            (layout.start, layout.first_line) = if has_header { first.end } else { first.start };
        }
        layout.header = has_header.then(|| cells.iter().map(|cell| self.text(*cell).to_owned()).collect());
        let raw = &self.grid.text[first.start.0..first.end.0];
        let delimiter = char::from(self.dialect.delimiter);
        let is_spaced = |pair: [char; 2]| raw.matches(&String::from_iter(pair)).count() + 1 >= cells.len();
        layout.is_padded = cells.len() > 1 && (is_spaced([delimiter, ' ']) || is_spaced([' ', delimiter]));
        let is_needlessly_quoted = |cell: &Cell| {
            let text = self.grid.text(*cell);
            cell.kind == CellKind::Quoted && !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        layout.quotes_by_habit = cells.iter().any(is_needlessly_quoted);
        layout
    }
}
