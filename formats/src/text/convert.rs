//! Cells to typed columns.
//!
//! Plain integers, doubles and text have loops of their own. Any other spelling is brought to SQL's own and given to
//! the parser that casts use, so that a file and a literal never disagree.

use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{Column, ColumnData, DataType, Error, Result, TimeZone, Timestamp, Value, bail, json};

use super::grid::{Cell, CellKind, Grid};
use super::{Convention, date, is_null_word, number};
use crate::Options;
use crate::file::shown;
use crate::geometry::Shaping;

/// Reads text as values of one column.
pub(crate) struct Converter<'a> {
    options: &'a Options,
    zone: TimeZone,
    shaping: Shaping,
    /// Asked only when a value's reading depends on it, since the answer may take a pass over the file.
    settle: &'a dyn Fn() -> Result<Convention>,
    convention: Option<Convention>,
    /// The convention could not be settled. That is no fault of one row.
    unsettled: Option<Error>,
    scratch: String,
}

impl<'a> Converter<'a> {
    pub fn new(
        options: &'a Options,
        zone: TimeZone,
        shaping: Shaping,
        settle: &'a dyn Fn() -> Result<Convention>,
    ) -> Self {
        Self { options, zone, shaping, settle, convention: None, unsettled: None, scratch: String::new() }
    }

    /// Converts `cells`. A value that cannot be read becomes NULL and is given to `fault` with its row.
    pub fn column(
        mut self,
        grid: &Grid,
        cells: &[Cell],
        data_type: DataType,
        mut fault: impl FnMut(usize, Error),
    ) -> Result<Column> {
        let mut column = Column::new(data_type);
        while let Some(cell) = self.push_plain(grid, cells, &mut column) {
            if cell.kind == CellKind::Null {
                column.push_null();
            } else if let Err(error) = self.push(grid.text(cell), cell.kind, &mut column) {
                if let Some(error) = self.unsettled.take() {
                    return Err(error);
                }
                fault(column.len(), error);
                column.push_null();
            }
        }
        Ok(column)
    }

    /// Goes on from the column's end while the cells are plain, and returns the first that is not.
    fn push_plain(&self, grid: &Grid, cells: &[Cell], column: &mut Column) -> Option<Cell> {
        fn extend<T>(values: &mut Vec<T>, cells: &[Cell], parse: impl Fn(Cell) -> Option<T>) {
            values.reserve(cells.len());
            values.extend(cells.iter().map_while(|cell| parse(*cell)));
        }
        let rest = &cells[column.len()..];
        match (&mut column.data, column.data_type) {
            (ColumnData::Integer(values), DataType::Integer) => {
                extend(values, rest, |cell| number::plain_integer(grid.bytes(cell)));
            }
            (ColumnData::Double(values), _) => extend(values, rest, |cell| {
                if self.convention == Some(Convention::Usual) || cell.kind == CellKind::Literal {
                    fast_float2::parse(grid.bytes(cell)).ok().filter(|value: &f64| value.is_finite())
                } else {
                    number::plain_integer(grid.bytes(cell)).map(|value| value as f64)
                }
            }),
            (ColumnData::Text(values), DataType::Text) => {
                rest.iter()
                    .take_while(|cell| cell.kind != CellKind::Null)
                    .for_each(|cell| values.push(grid.text(*cell)));
            }
            _ => {}
        }
        cells.get(column.len()).copied()
    }

    /// Appends the value that `written` spells. After an error the column is as it was.
    pub fn push(&mut self, written: &str, kind: CellKind, column: &mut Column) -> Result<()> {
        let (text, rows) = (written.trim(), column.len());
        let pushed = match column.data_type {
            DataType::Text | DataType::Blob => column.push_parsed(written, self.zone),
            DataType::Json | DataType::Jsonb if kind == CellKind::String => {
                self.scratch.clear();
                json::write_string(written, &mut self.scratch);
                column.push_parsed(&self.scratch, self.zone)
            }
            _ if text.is_empty() || self.options.is_null(text) => column.push(&Value::Null),
            DataType::Json => column.push_parsed(written, self.zone),
            data_type if data_type.is_numeric() => self.push_number(text, kind, column),
            data_type if data_type.is_spatial() => {
                self.shaping.parse(text).and_then(|shape| self.shaping.push(shape, column))
            }
            data_type if data_type.time_type().is_some() => self.push_time(text, column),
            _ => column.push_parsed(text, self.zone),
        };
        pushed.map_err(|error| {
            column.truncate(rows);
            explained(error, written, kind, column.data_type)
        })
    }

    fn convention(&mut self) -> Result<Convention> {
        match self.convention {
            Some(convention) => Ok(convention),
            None => (self.settle)()
                .inspect(|convention| self.convention = Some(*convention))
                .inspect_err(|error| self.unsettled = Some(error.clone())),
        }
    }

    fn push_number(&mut self, text: &str, kind: CellKind, column: &mut Column) -> Result<()> {
        let has_mark = kind != CellKind::Literal && text.contains(['.', ',']);
        let convention = if has_mark { self.convention()? } else { Convention::Usual };
        let Some(spelling) = number::normalise(text, convention, &mut self.scratch) else {
            if has_mark && convention == Convention::Other {
                bail!(InvalidValue, "{} is not a number with a decimal comma, as the others are", shown(text));
            }
            return column.push_parsed(text, self.zone);
        };
        if column.data_type != DataType::Integer || spelling.is_whole {
            return column.push_parsed(&self.scratch, self.zone);
        }
        // Spreadsheets and data frames write 12 as `12.0` or `1.2E+01`.
        let mut exact = Column::new(DataType::DECIMAL);
        exact.push_parsed(&self.scratch, self.zone)?;
        match exact.value(0) {
            Value::Decimal(decimal) if let (whole, 0) = decimal.whole_and_fraction() => {
                column.push_parsed(&whole.to_string(), self.zone)
            }
            _ => bail!(InvalidValue, "{} is not a whole number", shown(text)),
        }
    }

    fn push_time(&mut self, text: &str, column: &mut Column) -> Result<()> {
        let Some(moment) = date::scan(text, self.options) else { return column.push_parsed(text, self.zone) };
        let convention = if moment.days[0] == moment.days[1] { Convention::Usual } else { self.convention()? };
        let Some(days) = moment.days[convention as usize] else {
            let first = if convention == Convention::Usual { "day" } else { "month" };
            bail!(InvalidValue, "{} is not a date with the {first} first", shown(text));
        };
        let local = moment.local_micros(days);
        let raw = match (column.data_type, moment.offset_seconds) {
            (DataType::Date, _) => local.div_euclid(MICROS_PER_DAY),
            (DataType::TimestampTz, Some(offset_seconds)) => local - offset_seconds * 1_000_000,
            (DataType::TimestampTz, None) => self.zone.to_instant(Timestamp(local))?.0,
            _ => local,
        };
        column.push(&Value::Integer(raw))
    }
}

/// Makes sure that the message shows the value, and names the option for the usual spellings of NULL.
fn explained(error: Error, written: &str, kind: CellKind, data_type: DataType) -> Error {
    let text = written.trim();
    let hint = match error.hint() {
        _ if matches!(kind, CellKind::Bare | CellKind::Quoted) && is_null_word(text) => {
            Some(format!("if it stands for NULL, set the option null to '{text}'"))
        }
        _ if data_type.time_type().is_some() && text.len() >= 9 && number::is_digits(text) => {
            Some("if it counts from 1970, set the option timestamp_format to 'epoch' or 'epoch_ms'".into())
        }
        _ if data_type.time_type().is_some() => {
            Some("the options date_order, date_format and timestamp_format take other spellings".into())
        }
        hint => hint.map(str::to_owned),
    };
    let shows_value = error.message().contains(&shown(text));
    let message =
        if shows_value { error.message().to_owned() } else { format!("{}: {}", shown(written), error.message()) };
    let error = Error::new(error.kind(), message);
    match hint {
        Some(hint) => error.with_hint(hint),
        None => error,
    }
}
