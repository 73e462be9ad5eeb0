//! Building a block from a format that is stored row by row, and whose values need not be of their column's type.

// Which of these a build uses depends on its formats.
#![cfg_attr(not(all(feature = "flatgeobuf", feature = "geopackage")), allow(dead_code))]

use bvdb_types::{BATCH_ROWS, Column, ColumnData, DataType, Error, Result, TimeZone, Value, bail};

use crate::file::{Block, Fault, Outline, Wanted, shown};
use crate::retype::retyped;
use crate::{Field, Options};

/// A block of large rows ends early.
pub(crate) const BLOCK_BYTES: usize = 1 << 20;

/// One value, as such a format holds it.
pub(crate) enum Datum<'a> {
    Text(&'a str),
    Blob(&'a [u8]),
    Other(Value),
}

pub(crate) struct BlockBuilder<'a> {
    fields: &'a [Field],
    wanted: &'a [Wanted],
    /// One for each wanted column: in the field's own type, or as text that is converted at the end.
    columns: Vec<Column>,
    block: Block,
    size_bytes: usize,
}

impl<'a> BlockBuilder<'a> {
    pub fn new(outline: &'a Outline, wanted: &'a [Wanted]) -> Self {
        let column = |wanted: &Wanted| {
            let own = outline.fields[wanted.column].data_type;
            let is_direct = own == wanted.data_type && (own.is_numeric() || own == DataType::Boolean);
            Column::new(if is_direct || own.is_spatial() || own == DataType::Blob { own } else { DataType::Text })
        };
        let columns = wanted.iter().map(column).collect();
        Self { fields: &outline.fields, wanted, columns, block: Block::default(), size_bytes: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.block.places.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.block.places.len() >= BATCH_ROWS || self.size_bytes >= BLOCK_BYTES
    }

    /// Adds a row. `value_of` is asked for the value of each wanted column, with its position among the wanted.
    pub fn push_row<'v>(&mut self, place: u64, mut value_of: impl FnMut(usize, usize) -> Result<Datum<'v>>) {
        let row = self.block.places.len();
        self.block.places.push(place);
        for (at, (wanted, column)) in self.wanted.iter().zip(&mut self.columns).enumerate() {
            let field = &self.fields[wanted.column];
            let pushed = value_of(wanted.column, at).and_then(|datum| {
                self.size_bytes += datum.size_bytes();
                if let (Datum::Text(text), true) = (&datum, wanted.data_type == field.data_type) {
                    check_time_fits(text, field)?;
                }
                push(datum, column).map_err(|error| with_types_hint(error, field))
            });
            if let Err(error) = pushed {
                column.truncate(row);
                column.push_null();
                self.block.faults.push(Fault::of_value(place, row, &field.name, error));
            }
        }
    }

    /// Reports a row that cannot be taken apart.
    pub fn reject(&mut self, place: u64, error: Error) {
        self.block.faults.push(Fault { place, row: None, column: None, error });
    }

    pub fn finish(self, bytes_done: u64, options: &Options, zone: TimeZone) -> Block {
        let Self { fields, wanted, columns, mut block, .. } = self;
        for (wanted, column) in wanted.iter().zip(columns) {
            let name = &fields[wanted.column].name;
            let fault = |row: usize, error| block.faults.push(Fault::of_value(block.places[row], row, name, error));
            block.batch.columns.push(retyped(column, wanted.data_type, options, zone, fault));
        }
        block.batch.rows = block.places.len();
        Block { bytes_done, ..block }
    }
}

impl Datum<'_> {
    pub const NULL: Self = Self::Other(Value::Null);

    fn size_bytes(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Blob(bytes) => bytes.len(),
            Self::Other(value) => value.heap_bytes(),
        }
    }
}

#[inline]
fn push(datum: Datum, column: &mut Column) -> Result<()> {
    match (datum, &mut column.data) {
        (Datum::Other(Value::Null), _) => column.push_null(),
        (Datum::Text(text), ColumnData::Text(texts)) => texts.push(text),
        (Datum::Text(text), ColumnData::Blob(blobs)) => blobs.push(text.as_bytes()),
        (Datum::Blob(bytes), ColumnData::Blob(blobs)) => blobs.push(bytes),
        (Datum::Other(Value::Integer(number)), ColumnData::Integer(numbers)) => numbers.push(number),
        (Datum::Other(Value::Double(number)), ColumnData::Double(numbers)) => numbers.push(number),
        (Datum::Other(Value::Boolean(flag)), ColumnData::Boolean(flags)) => flags.push(flag),
        (Datum::Other(Value::Geometry(shape)), ColumnData::Geometry(shapes)) => shapes.push(shape),

        // Anything else goes by way of its text.
        (Datum::Text(text), _) if text.trim().is_empty() => column.push_null(),
        (Datum::Text(text), _) => column.push_parsed(text, TimeZone::UTC)?,
        (Datum::Blob(bytes), _) => match str::from_utf8(bytes) {
            Ok(text) => push(Datum::Text(text), column)?,
            Err(_) => push(Datum::Other(Value::Blob(bytes.to_vec())), column)?,
        },
        (Datum::Other(value), _) => push(Datum::Text(&value.to_string()), column)?,
    }
    Ok(())
}

fn with_types_hint(error: Error, field: &Field) -> Error {
    error.with_hint(format!("the option types = '{} TEXT' keeps every value", field.name))
}

/// A type that was taken from a column's first values must not cut the time or the zone off a later one.
fn check_time_fits(text: &str, field: &Field) -> Result<()> {
    if !matches!(field.data_type, DataType::Date | DataType::Timestamp) {
        return Ok(());
    }
    let is_midnight = || text.bytes().skip(11).all(|byte| b"0:.Z".contains(&byte));
    match (field.data_type, time_type(text)) {
        (DataType::Date, Some(own)) if !is_midnight() => Err(own),
        (DataType::Timestamp, Some(own @ DataType::TimestampTz)) => Err(own),
        _ => Ok(()),
    }
    .or_else(|own| {
        let Field { name, data_type } = field;
        bail!(InvalidValue, "{} is more than a {data_type}: set the option types to '{name} {own}'", shown(text))
    })
}

/// The type of a date or a time, if the text has the shape that ISO 8601 gives one.
pub(crate) fn time_type(text: &str) -> Option<DataType> {
    let (date, time) = text.as_bytes().split_first_chunk::<10>()?;
    let is_date = date.iter().enumerate().all(|(at, byte)| match at {
        4 | 7 => matches!(byte, b'-' | b'/'),
        _ => byte.is_ascii_digit(),
    });
    match time {
        _ if !is_date => None,
        [] => Some(DataType::Date),
        [b'T' | b' ', clock @ ..] if clock.iter().any(|byte| b"Z+-".contains(byte)) => Some(DataType::TimestampTz),
        [b'T' | b' ', ..] => Some(DataType::Timestamp),
        _ => None,
    }
}
