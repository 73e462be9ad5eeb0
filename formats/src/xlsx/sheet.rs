//! A sheet's cells as text, in a temporary file that can be read many times.
//!
//! A row and a cell are both written as a letter, a number, and the length of what they hold: `r7 13 n0 2 42s1 1 x` is
//! row 7, with the number 42 in its first column and a string in its second. In the file each row follows its length.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::io::{BufWriter, IntoInnerError, Write};
use std::ops::Range;

use bvdb_types::{DataType, MAX_VALUE_BYTES, Result, bail};
use calamine::{DataRef, ExcelDateTime};

use super::{Workbook, failure};
use crate::expansion::check_expansion;
use crate::file::MAX_COLUMNS;
use crate::input::Input;
use crate::text::{Cell, CellKind, SAMPLE_ROWS};
use crate::{Context, Options};

/// The days from Excel's epoch to the end of the year 9999.
const MAX_DAYS: f64 = 2_958_466.0;
const MILLIS_PER_DAY: f64 = 86_400_000.0;

pub(super) struct Sheet {
    pub spool: Input,
    /// How many rows hold anything.
    pub rows: u64,
    /// The rows at each end, with their numbers, from 1.
    pub first_rows: Vec<(u64, String)>,
    pub last_rows: VecDeque<(u64, String)>,
    /// The cells such as `#DIV/0!`.
    pub errors: u64,
    pub first_error: Option<(u64, String)>,
    columns: Vec<Option<Usage>>,
}

/// Where a column has cells.
#[derive(Clone)]
struct Usage {
    cells: u64,
    last_row: u64,
    /// The type of its last cell if that is a time of day or a duration, and the last row that holds anything else.
    clock_type: Option<DataType>,
    last_other_row: u64,
}

impl Sheet {
    pub fn unpack(
        workbook: &mut Workbook,
        name: &str,
        max_bytes: u64,
        options: &Options,
        context: &Context,
    ) -> Result<Self> {
        let mut cells = workbook.worksheet_cells_reader(name).map_err(failure)?;
        let mut file = BufWriter::with_capacity(1 << 16, tempfile::tempfile()?);
        let mut first_rows = Vec::new();
        let mut last_rows = VecDeque::new();
        let mut columns: Vec<Option<Usage>> = Vec::new();
        let (mut rows, mut errors, mut first_error) = (0, 0, None);

        let mut size_bytes = 0;
        let mut number = 0;
        let mut row = String::new();
        let mut text = String::new();
        loop {
            let cell = cells.next_cell().map_err(failure)?;
            let position = cell.as_ref().map(|cell| cell.get_position());
            let next_number = position.map_or(u64::MAX, |(row, _)| u64::from(row) + 1);
            if next_number < number {
                bail!(InvalidValue, "row {next_number} comes after row {number}");
            }

            if next_number > number && !row.is_empty() {
                context.budget.interrupt.check()?;
                let head = format!("r{number} {} ", row.len());
                for part in [&((head.len() + row.len()) as u32).to_le_bytes(), head.as_bytes(), row.as_bytes()] {
                    file.write_all(part)?;
                }
                size_bytes += row.len() as u64;
                check_expansion(size_bytes, max_bytes)?;
                rows += 1;
                if first_rows.len() < SAMPLE_ROWS {
                    first_rows.push((number, row.clone()));
                }
                let spare = if last_rows.len() == SAMPLE_ROWS { last_rows.pop_front() } else { None };
                last_rows.push_back((number, std::mem::replace(&mut row, spare.unwrap_or((0, String::new())).1)));
                row.clear();
            }
            number = next_number;

            let (Some(cell), Some((_, column))) = (cell, position) else { break };
            if number <= options.skip.unwrap_or(0) {
                continue;
            }
            text.clear();
            let Some((letter, clock_type)) = spell(cell.get_value(), &mut text) else { continue };
            if let DataRef::Error(error) = cell.get_value() {
                errors += 1;
                first_error.get_or_insert_with(|| (number, error.to_string()));
            }

            // Cells may share one long string, so a row can be far larger than the file.
            let column = column as usize;
            if column >= MAX_COLUMNS || row.len() + text.len() > MAX_VALUE_BYTES / SAMPLE_ROWS {
                bail!(LimitExceeded, "row {number} has more than {MAX_COLUMNS} columns, or more than 1 MB of text");
            }
            _ = write!(row, "{letter}{column} {} {text}", text.len());

            columns.resize(columns.len().max(column + 1), None);
            let usage = Usage { cells: 0, last_row: number, clock_type, last_other_row: 0 };
            let usage = columns[column].get_or_insert(usage);
            if letter != 'e' && usage.clock_type != clock_type {
                usage.last_other_row = usage.last_row;
                usage.clock_type = clock_type;
            }
            usage.cells += 1;
            usage.last_row = number;
        }

        let spool = Input::of_temporary(name.into(), file.into_inner().map_err(IntoInnerError::into_error)?)?;
        Ok(Self { spool, rows, first_rows, last_rows, errors, first_error, columns })
    }

    /// The columns from the first to the last that has a cell.
    pub fn all_columns(&self) -> Range<usize> {
        self.columns.iter().position(Option::is_some).unwrap_or(0)..self.columns.len()
    }

    /// The same, without regard to the rows at either end that lie outside `rows`.
    pub fn columns_within(&self, rows: Range<u64>) -> Range<usize> {
        let mut counts = Vec::from_iter(self.columns.iter().map(|usage| usage.as_ref().map_or(0, |usage| usage.cells)));
        let above = self.first_rows.iter().filter(|(number, _)| *number < rows.start);
        let below = self.last_rows.iter().filter(|(number, _)| *number >= rows.end);
        for (column, _) in above.chain(below).flat_map(|(_, row)| cells_in(row, 0..row.len())) {
            counts[column] -= 1;
        }

        let is_used = |count: &u64| *count > 0;
        counts.iter().position(is_used).unwrap_or(0)..counts.iter().rposition(is_used).map_or(0, |last| last + 1)
    }

    /// `TIME` or `INTERVAL`, if the column holds nothing else from `first_row` on.
    pub fn clock_type(&self, column: usize, first_row: u64) -> Option<DataType> {
        self.columns.get(column)?.as_ref().filter(|usage| usage.last_other_row < first_row)?.clock_type
    }
}

/// Writes a cell's text. Gives its letter, and its type if it is a time of day or a duration. `None` if it is empty.
fn spell(value: &DataRef, text: &mut String) -> Option<(char, Option<DataType>)> {
    let mut clock_type = None;
    let letter = match value {
        DataRef::Empty => return None,
        DataRef::Error(_) => 'e',
        DataRef::SharedString(string) => {
            text.push_str(string);
            's'
        }
        DataRef::String(string) | DataRef::DateTimeIso(string) | DataRef::DurationIso(string) => {
            text.push_str(string);
            's'
        }
        DataRef::Bool(flag) => {
            _ = write!(text, "{flag}");
            'n'
        }
        DataRef::Int(number) => {
            _ = write!(text, "{number}");
            'n'
        }
        DataRef::DateTime(time) if time.as_f64().abs() < MAX_DAYS && (time.is_duration() || time.as_f64() >= 0.0) => {
            clock_type = write_time(time, text);
            's'
        }
        DataRef::DateTime(time) => return spell(&DataRef::Float(time.as_f64()), text),
        DataRef::Float(number) => {
            _ = if (1e-9..1e18).contains(&number.abs()) || *number == 0.0 {
                write!(text, "{number}")
            } else {
                write!(text, "{number:e}")
            };
            'n'
        }
    };
    (letter == 'e' || !text.is_empty()).then_some((letter, clock_type))
}

/// Excel keeps days and their fractions, which are exact to about a millisecond.
fn write_time(time: &ExcelDateTime, text: &mut String) -> Option<DataType> {
    let millis = (time.as_f64().abs() * MILLIS_PER_DAY).round() as u64;
    let mut clock = millis;
    let clock_type = if time.is_duration() {
        text.extend((time.as_f64() < 0.0).then_some('-'));
        Some(DataType::Interval)
    } else if millis < MILLIS_PER_DAY as u64 {
        Some(DataType::Time)
    } else {
        let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
        _ = write!(text, "{year:04}-{month:02}-{day:02}");
        clock = ((u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second)) * 1000 + u64::from(milli);
        if clock == 0 {
            return None;
        }
        text.push(' ');
        None
    };

    _ = write!(text, "{:02}:{:02}:{:02}", clock / 3_600_000, clock / 60_000 % 60, clock / 1000 % 60);
    if !clock.is_multiple_of(1000) {
        _ = write!(text, ".{:03}", clock % 1000);
    }
    clock_type
}

/// The letter and the number of the row or the cell that starts `at`, and the span of what it holds.
fn item(text: &str, at: usize) -> Option<(u8, usize, Range<usize>)> {
    let bytes = text.as_bytes();
    let letter = *bytes.get(at)?;
    let mut next = at + 1;
    let [number, length] = [(); 2].map(|()| {
        let digits = bytes[next..].iter().take_while(|byte| byte.is_ascii_digit());
        let (value, count) =
            digits.fold((0, 0), |(value, count), digit| (value * 10 + usize::from(digit - b'0'), count + 1));
        next += count + 1;
        value
    });
    Some((letter, number, next..next + length))
}

/// The number of the row that starts `at`, and the span of its cells.
pub(super) fn next_row(text: &str, at: usize) -> Option<(u64, Range<usize>)> {
    item(text, at).map(|(_, number, span)| (number as u64, span))
}

/// The cells in a row's span, each with its column.
pub(super) fn cells_in(text: &str, mut span: Range<usize>) -> impl Iterator<Item = (usize, Cell)> {
    std::iter::from_fn(move || {
        let (letter, column, own) = item(&text[..span.end], span.start)?;
        span.start = own.end;
        let kind = match letter {
            b'n' => CellKind::Literal,
            b's' => CellKind::String,
            _ => CellKind::Null,
        };
        Some((column, Cell::new(own, kind)))
    })
}
