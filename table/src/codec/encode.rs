//! From columns to lanes.

use bvdb_index::{Cell, Lane, word};
use bvdb_types::key::write_key;
use bvdb_types::{Column, ColumnData, Decimal, Geometry, Result, bail, error, uuid, vector};

use super::{Codec, Part, ordered};

impl Codec {
    /// Appends one part of every value in `column` to `lane`.
    #[inline(always)]
    pub fn encode(self, part: Part, column: &Column, lane: &mut Lane) -> Result<()> {
        match self.lone_word(part, column) {
            Some(word) => lane.words.push(word),
            None => return self.encode_all(part, column, lane),
        }
        Ok(())
    }

    /// The short way for the usual parts of a row that is inserted alone.
    #[inline(always)]
    fn lone_word(self, part: Part, column: &Column) -> Option<u64> {
        match (self, &column.data) {
            _ if !column.nulls.is_empty() => None,
            (Self::Integer, ColumnData::Integer(values)) if let [value] = values[..] => Some(word::from_i64(value)),
            (Self::Double, ColumnData::Double(values)) if let [value] = values[..] => Some(word::from_f64(value)),
            (Self::Point, ColumnData::Geometry(values)) if let [point] = &values[..] => match part {
                Part::Own(0) => Some(word::from_f64(point.as_point()?.0)),
                Part::Own(1) => Some(word::from_f64(point.as_point()?.1)),
                _ => Some(point.srid().into()),
            },
            _ => None,
        }
    }

    #[inline(never)]
    fn encode_all(self, part: Part, column: &Column, lane: &mut Lane) -> Result<()> {
        if let (Self::Text, ColumnData::Text(values), []) = (self, &column.data, &column.nulls[..]) {
            lane.strings.extend_from_texts(values);
            return Ok(());
        }

        let is_first = part == Part::Own(0);
        match (self, &column.data) {
            _ if part == Part::Key => strings(column, lane, |row, out| write_key(column, row, out)),
            (Self::Boolean, ColumnData::Boolean(values)) => words(column, values, lane, |value| (*value).into()),
            (Self::Integer, ColumnData::Integer(values)) => words(column, values, lane, |value| word::from_i64(*value)),
            (Self::Double, ColumnData::Double(values)) => words(column, values, lane, |value| word::from_f64(*value)),
            (Self::Text, ColumnData::Text(values)) | (Self::Jsonb, ColumnData::Jsonb(values)) => {
                strings(column, lane, |row, out| out.extend_from_slice(values.get(row).as_bytes()))
            }
            (Self::Blob, ColumnData::Blob(values)) => {
                strings(column, lane, |row, out| out.extend_from_slice(values.get(row)))
            }
            (Self::Uuid, ColumnData::Text(values)) => {
                for (row, text) in values.iter().enumerate() {
                    if column.is_null(row) {
                        lane.push(Cell::Null);
                    } else {
                        lane.strings.push(uuid::parse(text)?.as_bytes());
                    }
                }
            }
            (Self::Array, ColumnData::Array(values)) => strings(column, lane, |row, out| values[row].encode(out)),
            (Self::Vector, ColumnData::Vector(values)) => {
                strings(column, lane, |row, out| vector::encode(values.get(row), out))
            }
            (Self::ShortDecimal { scale }, ColumnData::Decimal(values)) => {
                for (row, value) in values.iter().enumerate() {
                    lane.push(if column.is_null(row) { Cell::Null } else { Cell::Word(short_decimal(*value, scale)?) });
                }
            }
            (Self::LongDecimal, ColumnData::Decimal(values)) if is_first => {
                strings(column, lane, |row, out| ordered::write_decimal(values[row].whole_and_fraction(), out));
            }
            (Self::LongDecimal, ColumnData::Decimal(values)) => {
                words(column, values, lane, |value| value.scale().into())
            }
            (Self::Interval, ColumnData::Interval(values)) if is_first => {
                strings(column, lane, |row, out| ordered::write_whole(values[row].nominal_micros(), out));
            }
            (Self::Interval, ColumnData::Interval(values)) => {
                words(column, values, lane, |value| {
                    word::from_i64(if part == Part::Own(1) { value.months } else { value.days }.into())
                });
            }
            (Self::Geometry, ColumnData::Geometry(values)) if is_first => {
                strings(column, lane, |row, out| values[row].encode(out))
            }
            (Self::Point | Self::Box, ColumnData::Geometry(values)) if part == self.null_part() => {
                words(column, values, lane, |value| value.srid().into());
            }
            (Self::Point | Self::Box | Self::Geometry, ColumnData::Geometry(values))
                if let Part::Own(side) | Part::Side(side) = part =>
            {
                sides(column, values, side, lane)
            }
            // A column of nothing but NULLs may come with any type.
            _ if (0..column.len()).all(|row| column.is_null(row)) => {
                (0..column.len()).for_each(|_| lane.push(Cell::Null))
            }
            _ => bail!(Internal, "a {} value cannot be stored as {self:?}", column.data_type),
        }
        Ok(())
    }
}

fn short_decimal(value: Decimal, scale: u8) -> Result<u64> {
    let mantissa = value.with_scale(scale).and_then(|scaled| i64::try_from(scaled.mantissa()).ok());
    mantissa.map(word::from_i64).ok_or_else(|| error!(Internal, "a decimal does not fit its column"))
}

#[inline(always)]
fn words<T>(column: &Column, values: &[T], lane: &mut Lane, to_word: impl Fn(&T) -> u64) {
    if column.nulls.is_empty() {
        lane.words.extend(values.iter().map(to_word));
        return;
    }
    for (row, value) in values.iter().enumerate() {
        lane.push(if column.is_null(row) { Cell::Null } else { Cell::Word(to_word(value)) });
    }
}

#[inline(always)]
fn strings(column: &Column, lane: &mut Lane, write: impl Fn(usize, &mut Vec<u8>)) {
    for row in 0..column.len() {
        if column.is_null(row) {
            lane.push(Cell::Null);
        } else {
            lane.strings.push_with(|out| write(row, out));
        }
    }
}

/// Appends one side of each value's box, which is NULL for an empty geometry too.
#[inline]
fn sides(column: &Column, values: &[Geometry], side: u8, lane: &mut Lane) {
    for (row, value) in values.iter().enumerate() {
        let number = match value.as_point() {
            Some((x, y)) => Some(if side.is_multiple_of(2) { x } else { y }),
            None => value.bounds().map(|bounds| bounds.sides()[usize::from(side)]),
        };
        match number {
            Some(number) if !column.is_null(row) => lane.words.push(word::from_f64(number)),
            _ => lane.push(Cell::Null),
        }
    }
}
