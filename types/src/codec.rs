//! A column as bytes: its NULL flags, then its values. The reader knows their type and their number.
//!
//! Spill files hold their batches so, and tables their arrays. That makes it a part of the file format.

use crate::{Array, Column, ColumnData, DataType, Decimal, Geometry, Interval, Period, vector};

pub fn put_length(length: usize, out: &mut Vec<u8>) {
    out.extend_from_slice(&(length as u32).to_le_bytes());
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_length(bytes.len(), out);
    out.extend_from_slice(bytes);
}

pub fn encode_column(column: &Column, out: &mut Vec<u8>) {
    let flags = &column.nulls[..column.nulls.len().min(column.len())];
    put_length(flags.len(), out);
    out.extend(flags.iter().map(|null| u8::from(*null)));
    match &column.data {
        ColumnData::Boolean(values) => out.extend(values.iter().map(|value| u8::from(*value))),
        ColumnData::Integer(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        ColumnData::Double(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        ColumnData::Decimal(values) => values.iter().for_each(|value| {
            out.extend_from_slice(&value.mantissa().to_le_bytes());
            out.push(value.scale());
        }),
        ColumnData::Text(values) | ColumnData::Jsonb(values) => {
            values.iter().for_each(|text| put_bytes(text.as_bytes(), out))
        }
        ColumnData::Blob(values) => values.iter().for_each(|blob| put_bytes(blob, out)),
        ColumnData::Interval(values) => values.iter().for_each(|value| {
            out.extend_from_slice(&value.months.to_le_bytes());
            out.extend_from_slice(&value.days.to_le_bytes());
            out.extend_from_slice(&value.micros.to_le_bytes());
        }),
        ColumnData::Period(values) => {
            out.extend(values.iter().flat_map(|value| [value.start, value.end]).flat_map(i64::to_le_bytes));
        }
        ColumnData::Geometry(values) => put_each(values, Geometry::encode, out),
        ColumnData::Array(values) => put_each(values, Array::encode, out),
        ColumnData::Vector(values) => values.iter().for_each(|elements| {
            put_length(size_of_val(elements), out);
            vector::encode(elements, out);
        }),
    }
}

fn put_each<T>(values: &[T], encode: fn(&T, &mut Vec<u8>), out: &mut Vec<u8>) {
    let mut encoded = Vec::new();
    for value in values {
        encoded.clear();
        encode(value, &mut encoded);
        put_bytes(&encoded, out);
    }
}

/// The bytes that are left to read.
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn words(&mut self, count: usize) -> Option<impl Iterator<Item = [u8; 8]> + use<'a>> {
        Some(self.take(count.checked_mul(8)?)?.as_chunks().0.iter().copied())
    }

    fn integer(&mut self) -> Option<i64> {
        self.array().map(i64::from_le_bytes)
    }

    pub fn length(&mut self) -> Option<usize> {
        self.array().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }
}

/// Fills an empty column. `None` if the bytes are malformed.
pub fn decode_column(input: &mut Input<'_>, rows: usize, column: &mut Column) -> Option<()> {
    let flags = input.bytes().filter(|flags| flags.len() <= rows)?;
    column.nulls.extend(flags.iter().map(|flag| *flag != 0));
    match &mut column.data {
        ColumnData::Boolean(values) => values.extend(input.take(rows)?.iter().map(|flag| *flag != 0)),
        ColumnData::Integer(values) => values.extend(input.words(rows)?.map(i64::from_le_bytes)),
        ColumnData::Double(values) => values.extend(input.words(rows)?.map(f64::from_le_bytes)),
        ColumnData::Vector(values) => {
            for row in 0..rows {
                match input.bytes()? {
                    _ if column.nulls.get(row) == Some(&true) => values.push(&[]),
                    bytes => values.push_encoded(column.data_type, bytes)?,
                }
            }
        }
        data => (0..rows).try_for_each(|_| decode_value(input, column.data_type, data))?,
    }
    Some(())
}

fn decode_value(input: &mut Input<'_>, data_type: DataType, data: &mut ColumnData) -> Option<()> {
    match data {
        ColumnData::Decimal(values) => {
            values.push(Decimal::new(i128::from_le_bytes(input.array()?), u8::from_le_bytes(input.array()?))?);
        }
        ColumnData::Text(values) | ColumnData::Jsonb(values) => values.push(str::from_utf8(input.bytes()?).ok()?),
        ColumnData::Blob(values) => values.push(input.bytes()?),
        ColumnData::Interval(values) => {
            let (months, days) = (i32::from_le_bytes(input.array()?), i32::from_le_bytes(input.array()?));
            values.push(Interval { months, days, micros: input.integer()? });
        }
        ColumnData::Period(values) => values.push(Period { start: input.integer()?, end: input.integer()? }),
        ColumnData::Geometry(values) => values.push(Geometry::decode(input.bytes()?).ok()?),
        ColumnData::Array(values) => values.push(Array::decode(data_type.element()?, input.bytes()?)?),
        ColumnData::Boolean(_) | ColumnData::Integer(_) | ColumnData::Double(_) | ColumnData::Vector(_) => return None,
    }
    Some(())
}
