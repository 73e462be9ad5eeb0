//! A batch as bytes: its row count, then for each column its NULL flags and its values. The reader knows the types.

use bvdb_types::{Batch, Column, ColumnData, Decimal, Geometry, Interval, Period};

pub fn encode(batch: &Batch, out: &mut Vec<u8>) {
    put_length(batch.rows, out);
    batch.columns.iter().for_each(|column| encode_column(column, out));
}

fn put_length(length: usize, out: &mut Vec<u8>) {
    out.extend_from_slice(&(length as u32).to_le_bytes());
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_length(bytes.len(), out);
    out.extend_from_slice(bytes);
}

fn encode_column(column: &Column, out: &mut Vec<u8>) {
    put_length(column.nulls.len(), out);
    out.extend(column.nulls.iter().map(|null| u8::from(*null)));
    match &column.data {
        ColumnData::Boolean(values) => out.extend(values.iter().map(|value| u8::from(*value))),
        ColumnData::Integer(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        ColumnData::Double(values) => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        ColumnData::Decimal(values) => values.iter().for_each(|value| {
            out.extend_from_slice(&value.mantissa().to_le_bytes());
            out.push(value.scale());
        }),
        ColumnData::Text(values) => values.iter().for_each(|text| put_bytes(text.as_bytes(), out)),
        ColumnData::Blob(values) => values.iter().for_each(|blob| put_bytes(blob, out)),
        ColumnData::Interval(values) => values.iter().for_each(|value| {
            out.extend_from_slice(&value.months.to_le_bytes());
            out.extend_from_slice(&value.days.to_le_bytes());
            out.extend_from_slice(&value.micros.to_le_bytes());
        }),
        ColumnData::Period(values) => {
            out.extend(values.iter().flat_map(|value| [value.start, value.end]).flat_map(i64::to_le_bytes));
        }
        ColumnData::Geometry(values) => {
            let mut encoded = Vec::new();
            for geometry in values {
                encoded.clear();
                geometry.encode(&mut encoded);
                put_bytes(&encoded, out);
            }
        }
    }
}

/// `None` if the bytes are not what [`encode`] wrote for such a batch.
pub fn decode(bytes: &[u8], out: &mut Batch) -> Option<()> {
    let mut input = Input(bytes);
    out.clear();
    let rows = input.length()?;
    out.columns.iter_mut().try_for_each(|column| decode_column(&mut input, rows, column))?;
    out.rows = rows;
    Some(())
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn words(&mut self, count: usize) -> Option<impl Iterator<Item = [u8; 8]> + use<'a>> {
        Some(self.take(count * 8)?.as_chunks().0.iter().copied())
    }

    fn integer(&mut self) -> Option<i64> {
        self.array().map(i64::from_le_bytes)
    }

    fn length(&mut self) -> Option<usize> {
        self.array().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }
}

fn decode_column(input: &mut Input<'_>, rows: usize, column: &mut Column) -> Option<()> {
    column.nulls.extend(input.bytes()?.iter().map(|flag| *flag != 0));
    match &mut column.data {
        ColumnData::Boolean(values) => values.extend(input.take(rows)?.iter().map(|flag| *flag != 0)),
        ColumnData::Integer(values) => values.extend(input.words(rows)?.map(i64::from_le_bytes)),
        ColumnData::Double(values) => values.extend(input.words(rows)?.map(f64::from_le_bytes)),
        data => (0..rows).try_for_each(|_| decode_value(input, data))?,
    }
    Some(())
}

fn decode_value(input: &mut Input<'_>, data: &mut ColumnData) -> Option<()> {
    match data {
        ColumnData::Decimal(values) => {
            values.push(Decimal::new(i128::from_le_bytes(input.array()?), u8::from_le_bytes(input.array()?))?);
        }
        ColumnData::Text(values) => values.push(str::from_utf8(input.bytes()?).ok()?),
        ColumnData::Blob(values) => values.push(input.bytes()?),
        ColumnData::Interval(values) => {
            let (months, days) = (i32::from_le_bytes(input.array()?), i32::from_le_bytes(input.array()?));
            values.push(Interval { months, days, micros: input.integer()? });
        }
        ColumnData::Period(values) => values.push(Period { start: input.integer()?, end: input.integer()? }),
        ColumnData::Geometry(values) => values.push(Geometry::decode(input.bytes()?).ok()?),
        ColumnData::Boolean(_) | ColumnData::Integer(_) | ColumnData::Double(_) => return None,
    }
    Some(())
}
