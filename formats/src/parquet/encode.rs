//! Our types as Parquet's. Those that it lacks (intervals with a sign, periods) are written as text.

use std::io::Write;
use std::sync::Arc;

use bvdb_types::{Array, Column, ColumnData, DataType, DecimalType, Result, TimeZone, Vectors, error, uuid};
use parquet::basic::{LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type as stored;
use parquet::file::writer::SerializedRowGroupWriter;
use parquet::schema::types::{Type, TypePtr};

use super::failure;
use super::geo::BOX_SIDES;
use crate::Field;
use crate::write::layout::write_value;

/// The most digits that fit 64 bits.
const INT64_DIGITS: u8 = 18;

/// A decimal's type must have its digits.
pub(super) fn schema_of(field: &Field) -> Result<TypePtr> {
    let element = match field.data_type {
        DataType::Array(element) => schema_of_leaf("element", leaf_type(*element))?,
        DataType::Vector(_) => {
            let floats = Type::primitive_type_builder("element", Physical::FLOAT);
            floats.with_repetition(Repetition::OPTIONAL).build().map(Arc::new).map_err(failure)?
        }
        single => return schema_of_leaf(&field.name, single),
    };

    let group =
        |name, repetition, inside| Type::group_type_builder(name).with_repetition(repetition).with_fields(vec![inside]);
    let items = group("list", Repetition::REPEATED, element).build().map_err(failure)?;
    let list = group(&field.name, Repetition::OPTIONAL, Arc::new(items)).with_logical_type(Some(LogicalType::List));
    list.build().map(Arc::new).map_err(failure)
}

/// The type in which an array's elements are written. GeoParquet has no lists of shapes, so those are text.
fn leaf_type(element: DataType) -> DataType {
    if element.is_spatial() { DataType::Text } else { element }
}

fn schema_of_leaf(name: &str, data_type: DataType) -> Result<TypePtr> {
    let (physical, logical) = match data_type {
        DataType::Boolean => (Physical::BOOLEAN, None),
        DataType::Integer => (Physical::INT64, None),
        DataType::Double => (Physical::DOUBLE, None),
        DataType::Date => (Physical::INT32, Some(LogicalType::Date)),
        DataType::Timestamp => (Physical::INT64, Some(LogicalType::timestamp(false, TimeUnit::MICROS))),
        DataType::TimestampTz => (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::MICROS))),
        DataType::Time => (Physical::INT64, Some(LogicalType::time(false, TimeUnit::MICROS))),
        DataType::Uuid => (Physical::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Uuid)),
        DataType::Json | DataType::Jsonb => (Physical::BYTE_ARRAY, Some(LogicalType::Json)),
        DataType::Blob | DataType::Geometry(_) | DataType::Geography(_) => (Physical::BYTE_ARRAY, None),
        DataType::Decimal(Some(DecimalType { precision, scale })) => {
            let physical = if precision <= INT64_DIGITS { Physical::INT64 } else { Physical::FIXED_LEN_BYTE_ARRAY };
            (physical, Some(LogicalType::decimal(scale.into(), precision.into())))
        }
        _ => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
    };
    let mut builder = Type::primitive_type_builder(name, physical).with_logical_type(logical);
    if let DataType::Decimal(Some(digits)) = data_type {
        builder = builder.with_precision(digits.precision.into()).with_scale(digits.scale.into());
    }
    if physical == Physical::FIXED_LEN_BYTE_ARRAY {
        // A UUID is as long as a wide decimal.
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
        match (&column.data, data_type.element()) {
            (ColumnData::Array(arrays), Some(element)) => {
                let (elements, entries) = Entries::of_lists(column, arrays, self.rows, element);
                self.leaf(&elements, leaf_type(element), &entries)
            }
            (ColumnData::Vector(vectors), _) => {
                let (elements, entries) = Entries::of_vectors(column, vectors, self.rows);
                self.write::<stored::FloatType>(&entries, |at| Ok(elements[at]))
            }
            _ => self.leaf(column, data_type, &Entries::of_rows(self.rows, |row| !column.is_null(row))),
        }
    }

    fn leaf(&mut self, column: &Column, data_type: DataType, entries: &Entries) -> Result<()> {
        let zone = self.zone;
        match (&column.data, data_type) {
            (ColumnData::Boolean(values), DataType::Boolean) => {
                self.write::<stored::BoolType>(entries, |row| Ok(values[row]))
            }
            (ColumnData::Double(values), _) => self.write::<stored::DoubleType>(entries, |row| Ok(values[row])),
            (ColumnData::Integer(values), DataType::Integer) => {
                self.write::<stored::Int64Type>(entries, |row| Ok(values[row]))
            }
            // The infinities are the greatest number and its negative, as in DuckDB.
            (ColumnData::Integer(days), DataType::Date) => self.write::<stored::Int32Type>(entries, |row| {
                Ok(days[row].clamp((-i32::MAX).into(), i32::MAX.into()) as i32)
            }),
            (ColumnData::Integer(micros), _) => {
                self.write::<stored::Int64Type>(entries, |row| Ok(micros[row].max(-i64::MAX)))
            }
            (ColumnData::Decimal(values), DataType::Decimal(Some(digits))) => {
                let mantissa = |row: usize| values[row].fitted(digits).map(|fitted| fitted.mantissa());
                if digits.precision <= INT64_DIGITS {
                    return self.write::<stored::Int64Type>(entries, |row| Ok(mantissa(row)? as i64));
                }
                self.write::<stored::FixedLenByteArrayType>(entries, |row| {
                    Ok(mantissa(row)?.to_be_bytes().to_vec().into())
                })
            }
            (ColumnData::Blob(values), _) => {
                self.write::<stored::ByteArrayType>(entries, |row| Ok(values.get(row).into()))
            }
            (ColumnData::Text(texts), DataType::Uuid) => self.write::<stored::FixedLenByteArrayType>(entries, |row| {
                Ok(uuid::parse(texts.get(row))?.as_bytes().to_vec().into())
            }),
            (ColumnData::Geometry(shapes), _) if data_type.is_spatial() => {
                self.write::<stored::ByteArrayType>(entries, |row| Ok(shapes[row].to_wkb().into()))
            }
            _ => self.write::<stored::ByteArrayType>(entries, |row| {
                let mut text = String::new();
                write_value(column, row, zone, &mut text);
                Ok(text.into_bytes().into())
            }),
        }
    }

    pub fn boxes(&mut self, column: &Column) -> Result<()> {
        let bounds =
            |row: usize| if let ColumnData::Geometry(shapes) = &column.data { shapes[row].bounds() } else { None };
        let entries = Entries::of_rows(self.rows, |row| !column.is_null(row) && bounds(row).is_some());
        (0..BOX_SIDES.len()).try_for_each(|side| {
            self.write::<stored::DoubleType>(&entries, |row| Ok(bounds(row).map_or(0.0, |bounds| bounds.sides()[side])))
        })
    }

    pub fn finish(self) -> Result<()> {
        self.group.close().map(drop).map_err(failure)
    }

    fn write<T: stored::DataType>(&mut self, entries: &Entries, value: impl Fn(usize) -> Result<T::T>) -> Result<()> {
        let mut values = Vec::with_capacity(entries.present.len());
        for row in &entries.present {
            values.push(value(*row)?);
        }

        let writer = self.group.next_column().map_err(failure)?;
        let mut writer = writer.ok_or_else(|| error!(Internal, "the schema has too few columns"))?;
        let repetitions = entries.repetitions.as_deref();
        writer.typed::<T>().write_batch(&values, Some(&entries.definitions), repetitions).map_err(failure)?;
        writer.close().map_err(failure)
    }
}

// The definition levels of a list.
const NULL_LIST: i16 = 0;
const EMPTY_LIST: i16 = 1;
const NULL_ELEMENT: i16 = 2;
const ELEMENT: i16 = 3;

/// What a leaf holds, in Dremel's form; see [`super::leaf::Levels`].
struct Entries {
    /// The rows that have a value.
    present: Vec<usize>,
    definitions: Vec<i16>,
    repetitions: Option<Vec<i16>>,
}

impl Entries {
    fn of_rows(rows: &[u32], is_present: impl Fn(usize) -> bool) -> Self {
        let rows = rows.iter().map(|row| *row as usize);
        let definitions = rows.clone().map(|row| is_present(row).into()).collect();
        Self { present: rows.filter(|row| is_present(*row)).collect(), definitions, repetitions: None }
    }

    /// Also gives the elements of all the lists as one column, which the entries count in.
    fn of_lists(column: &Column, arrays: &[Array], rows: &[u32], element: DataType) -> (Column, Self) {
        let mut all = Column::new(element);
        let mut definitions = Vec::new();
        let mut repetitions = Vec::new();
        for row in rows.iter().map(|row| *row as usize) {
            let elements = arrays[row].elements();
            if column.is_null(row) || elements.is_empty() {
                definitions.push(if column.is_null(row) { NULL_LIST } else { EMPTY_LIST });
                repetitions.push(0);
                continue;
            }
            all.extend_range(elements, 0..elements.len());
            definitions.extend((0..elements.len()).map(|at| if elements.is_null(at) { NULL_ELEMENT } else { ELEMENT }));
            repetitions.extend((0..elements.len()).map(|at| i16::from(at > 0)));
        }

        let present = (0..all.len()).filter(|row| !all.is_null(*row)).collect();
        (all, Self { present, definitions, repetitions: Some(repetitions) })
    }

    /// As [`Self::of_lists`].
    fn of_vectors(column: &Column, vectors: &Vectors, rows: &[u32]) -> (Vec<f32>, Self) {
        let mut all = Vec::new();
        let mut definitions = Vec::new();
        let mut repetitions = Vec::new();
        for row in rows.iter().map(|row| *row as usize) {
            repetitions.push(0);
            if column.is_null(row) {
                definitions.push(NULL_LIST);
                continue;
            }
            all.extend_from_slice(vectors.get(row));
            definitions.resize(definitions.len() + vectors.get(row).len(), ELEMENT);
            repetitions.resize(definitions.len(), 1);
        }

        let present = (0..all.len()).collect();
        (all, Self { present, definitions, repetitions: Some(repetitions) })
    }
}
