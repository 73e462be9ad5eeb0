//! Our types as Parquet's. Those that it lacks (intervals with a sign, periods) are written as text.

use std::io::Write;
use std::sync::Arc;

use bvdb_types::{Column, ColumnData, DataType, DecimalType, Result, TimeZone, error};
use parquet::basic::{LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type as stored;
use parquet::file::writer::SerializedRowGroupWriter;
use parquet::schema::types::{Type, TypePtr};

use super::failure;
use super::geo::BOX_SIDES;
use crate::Field;

/// The most digits that fit 64 bits.
const INT64_DIGITS: u8 = 18;

/// A decimal's type must have its digits.
pub(super) fn schema_of(field: &Field) -> Result<TypePtr> {
    let (physical, logical) = match field.data_type {
        DataType::Boolean => (Physical::BOOLEAN, None),
        DataType::Integer => (Physical::INT64, None),
        DataType::Double => (Physical::DOUBLE, None),
        DataType::Date => (Physical::INT32, Some(LogicalType::Date)),
        DataType::Timestamp => (Physical::INT64, Some(LogicalType::timestamp(false, TimeUnit::MICROS))),
        DataType::TimestampTz => (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::MICROS))),
        DataType::Blob | DataType::Geometry(_) | DataType::Geography(_) => (Physical::BYTE_ARRAY, None),
        DataType::Decimal(Some(DecimalType { precision, scale })) => {
            let physical = if precision <= INT64_DIGITS { Physical::INT64 } else { Physical::FIXED_LEN_BYTE_ARRAY };
            (physical, Some(LogicalType::decimal(scale.into(), precision.into())))
        }
        _ => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
    };
    let mut builder = Type::primitive_type_builder(&field.name, physical).with_logical_type(logical);
    if let DataType::Decimal(Some(digits)) = field.data_type {
        builder = builder.with_precision(digits.precision.into()).with_scale(digits.scale.into());
    }
    if physical == Physical::FIXED_LEN_BYTE_ARRAY {
        builder = builder.with_length(size_of::<i128>() as i32);
    }
    builder.with_repetition(Repetition::OPTIONAL).build().map(Arc::new).map_err(failure)
}

pub(super) fn schema_of_boxes(name: &str) -> Result<TypePtr> {
    let side = |side| {
        Type::primitive_type_builder(side, Physical::DOUBLE).with_repetition(Repetition::REQUIRED).build().map(Arc::new)
    };
    let sides = BOX_SIDES.into_iter().map(side).collect::<Result<_, _>>().map_err(failure)?;
    Type::group_type_builder(name)
        .with_repetition(Repetition::OPTIONAL)
        .with_fields(sides)
        .build()
        .map(Arc::new)
        .map_err(failure)
}

/// Writes some rows of a batch as a row group, a column after another.
pub(super) struct GroupEncoder<'a, W: Write + Send> {
    pub group: SerializedRowGroupWriter<'a, W>,
    pub rows: &'a [u32],
    pub zone: TimeZone,
}

impl<W: Write + Send> GroupEncoder<'_, W> {
    pub fn column(&mut self, column: &Column, data_type: DataType) -> Result<()> {
        let zone = self.zone;
        match (&column.data, data_type) {
            (ColumnData::Boolean(values), DataType::Boolean) => {
                self.write::<stored::BoolType>(column, |row| Ok(Some(values[row])))
            }
            (ColumnData::Double(values), _) => self.write::<stored::DoubleType>(column, |row| Ok(Some(values[row]))),
            (ColumnData::Integer(values), DataType::Integer) => {
                self.write::<stored::Int64Type>(column, |row| Ok(Some(values[row])))
            }
            // The infinities are the greatest number and its negative, as in DuckDB.
            (ColumnData::Integer(days), DataType::Date) => self.write::<stored::Int32Type>(column, |row| {
                Ok(Some(days[row].clamp((-i32::MAX).into(), i32::MAX.into()) as i32))
            }),
            (ColumnData::Integer(micros), _) => {
                self.write::<stored::Int64Type>(column, |row| Ok(Some(micros[row].max(-i64::MAX))))
            }
            (ColumnData::Decimal(values), DataType::Decimal(Some(digits))) => {
                let mantissa = |row: usize| values[row].fitted(digits).map(|fitted| fitted.mantissa());
                if digits.precision <= INT64_DIGITS {
                    return self.write::<stored::Int64Type>(column, |row| Ok(Some(mantissa(row)? as i64)));
                }
                self.write::<stored::FixedLenByteArrayType>(column, |row| {
                    Ok(Some(mantissa(row)?.to_be_bytes().to_vec().into()))
                })
            }
            (ColumnData::Blob(values), _) => {
                self.write::<stored::ByteArrayType>(column, |row| Ok(Some(values.get(row).into())))
            }
            (ColumnData::Geometry(shapes), _) => {
                self.write::<stored::ByteArrayType>(column, |row| Ok(Some(shapes[row].to_wkb().into())))
            }
            _ => self.write::<stored::ByteArrayType>(column, |row| {
                let mut text = String::new();
                column.write_text(row, zone, &mut text);
                Ok(Some(text.into_bytes().into()))
            }),
        }
    }

    pub fn boxes(&mut self, column: &Column) -> Result<()> {
        let bounds =
            |row: usize| if let ColumnData::Geometry(shapes) = &column.data { shapes[row].bounds() } else { None };
        (0..BOX_SIDES.len()).try_for_each(|side| {
            self.write::<stored::DoubleType>(column, |row| Ok(bounds(row).map(|bounds| bounds.sides()[side])))
        })
    }

    pub fn finish(self) -> Result<()> {
        self.group.close().map(drop).map_err(failure)
    }

    /// `value` is asked about the rows that are not NULL.
    fn write<T: stored::DataType>(
        &mut self,
        column: &Column,
        value: impl Fn(usize) -> Result<Option<T::T>>,
    ) -> Result<()> {
        let (mut values, mut definitions) = (Vec::with_capacity(self.rows.len()), Vec::with_capacity(self.rows.len()));
        for row in self.rows.iter().map(|row| *row as usize) {
            let found = if column.is_null(row) { None } else { value(row)? };
            definitions.push(i16::from(found.is_some()));
            values.extend(found);
        }
        let writer = self.group.next_column().map_err(failure)?;
        let mut writer = writer.ok_or_else(|| error!(Internal, "the schema has too few columns"))?;
        writer.typed::<T>().write_batch(&values, Some(&definitions), None).map_err(failure)?;
        writer.close().map_err(failure)
    }
}
