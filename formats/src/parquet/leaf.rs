//! Reading one of Parquet's physical columns as values of our types.

use bvdb_types::time::{INFINITY, MICROS_PER_DAY, NEGATIVE_INFINITY};
use bvdb_types::uuid::{self, Uuid};
use bvdb_types::{
    Column, ColumnData, DataType, Date, Decimal, DecimalType, Interval, Result, Time, Timestamp, Value, bail, error,
};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::schema::types::ColumnDescriptor;

use super::failure;

/// What a column's stored values stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Meaning {
    Plain(DataType),
    Unsigned32,
    Unsigned64,
    Decimal(DecimalType),
    /// An instant, or a time of day, counted in units of this many nanoseconds.
    Time(DataType, i64),
    /// A length of time, in units of this many nanoseconds.
    Duration(i64),
    Uuid,
    Half,
}

impl Meaning {
    pub fn of(column: &ColumnDescriptor) -> Result<Self> {
        use ConvertedType::*;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1,
        };
        Ok(match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            (Some(LogicalType::Timestamp(stamp)), ..) if stamp.is_adjusted_to_u_t_c => {
                Self::Time(DataType::TimestampTz, nanos(&stamp.unit))
            }
            (Some(LogicalType::Timestamp(stamp)), ..) => Self::Time(DataType::Timestamp, nanos(&stamp.unit)),
            (Some(LogicalType::Time(time)), ..) => Self::Time(DataType::Time, nanos(&time.unit)),
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (Some(LogicalType::Float16), ..) => Self::Half,
            (Some(LogicalType::Unknown), ..) => Self::Plain(DataType::Null),
            (_, DECIMAL, _) => match (u8::try_from(column.type_precision()), u8::try_from(column.type_scale())) {
                (Ok(precision @ 1..=38), Ok(scale)) if scale <= precision => {
                    Self::Decimal(DecimalType { precision, scale })
                }
                _ => bail!(Unsupported, "column \"{}\" has decimals of more than 38 digits", column.name()),
            },
            (_, TIMESTAMP_MILLIS, _) => Self::Time(DataType::TimestampTz, 1_000_000),
            (_, TIMESTAMP_MICROS, _) => Self::Time(DataType::TimestampTz, 1_000),
            (_, TIME_MILLIS, _) => Self::Time(DataType::Time, 1_000_000),
            (_, TIME_MICROS, _) => Self::Time(DataType::Time, 1_000),
            (_, DATE, _) => Self::Plain(DataType::Date),
            (_, INTERVAL, _) => Self::Plain(DataType::Interval),
            (_, UTF8 | ENUM | JSON, _) => Self::Plain(DataType::Text),
            (_, UINT_32, _) => Self::Unsigned32,
            (_, UINT_64, _) => Self::Unsigned64,
            (.., Physical::BOOLEAN) => Self::Plain(DataType::Boolean),
            (.., Physical::INT32 | Physical::INT64) => Self::Plain(DataType::Integer),
            (.., Physical::INT96) => Self::Time(DataType::Timestamp, 1_000),
            (.., Physical::FLOAT | Physical::DOUBLE) => Self::Plain(DataType::Double),
            (.., Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY) => Self::Plain(DataType::Blob),
        })
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Plain(data_type) | Self::Time(data_type, _) => data_type,
            Self::Unsigned32 => DataType::Integer,
            Self::Unsigned64 => DataType::DECIMAL,
            Self::Decimal(digits) => DataType::Decimal(Some(digits)),
            Self::Duration(_) => DataType::Interval,
            Self::Uuid => DataType::Uuid,
            Self::Half => DataType::Double,
        }
    }

    pub fn of_integer(self, raw: i64) -> Result<Value> {
        const ENDLESS_DAYS: i64 = i32::MAX as i64;
        Ok(match self {
            Self::Plain(DataType::Date) if raw.unsigned_abs() >= ENDLESS_DAYS as u64 => Value::Date(Date(endless(raw))),
            Self::Plain(DataType::Date) => Value::Date(Date::from_days(raw)?),
            Self::Unsigned32 => Value::Integer((raw as u32).into()),
            Self::Unsigned64 => decimal((raw as u64).into(), 0)?,
            Self::Decimal(digits) => decimal(raw.into(), digits.scale)?,
            Self::Time(data_type, unit_nanos) => {
                let micros = (i128::from(raw) * i128::from(unit_nanos))
                    .div_euclid(1_000)
                    .clamp(i64::MIN.into(), i64::MAX.into()) as i64;
                match data_type {
                    DataType::Time => Value::Time(Time::from_micros(micros)?),
                    _ if raw.unsigned_abs() >= i64::MAX as u64 => Value::from_i64(data_type, endless(raw)),
                    _ => Value::from_i64(data_type, Timestamp::from_micros(micros)?.0),
                }
            }
            Self::Duration(unit_nanos) => {
                Value::Interval(Interval::checked(0, 0, i128::from(raw) * i128::from(unit_nanos) / 1_000)?)
            }
            _ => Value::Integer(raw),
        })
    }

    pub fn push_bytes(self, bytes: &[u8], column: &mut Column) -> Result<()> {
        let value = match (self, &mut column.data) {
            (Self::Plain(_), ColumnData::Blob(blobs)) => {
                blobs.push(bytes);
                return Ok(());
            }
            (Self::Plain(_), ColumnData::Text(texts)) => {
                texts.push(str::from_utf8(bytes).map_err(|_| error!(InvalidValue, "a string is not UTF-8"))?);
                return Ok(());
            }
            (Self::Decimal(digits), _) => {
                let sign = if bytes.first().is_some_and(|byte| *byte >= 0x80) { -1 } else { 0 };
                decimal(bytes.iter().fold(sign, |value: i128, byte| value << 8 | i128::from(*byte)), digits.scale)?
            }
            (Self::Uuid, ColumnData::Text(texts)) if let Ok(read) = Uuid::from_slice(bytes) => {
                texts.push_with(|out| uuid::write(read, out));
                return Ok(());
            }
            (Self::Half, _) if let Ok(bytes) = bytes.try_into() => Value::Double(half(u16::from_le_bytes(bytes))),
            (Self::Plain(DataType::Interval), _) if let ([months, days, millis], []) = bytes.as_chunks() => {
                let [months, days, millis] = [months, days, millis].map(|field| i128::from(u32::from_le_bytes(*field)));
                Value::Interval(Interval::checked(months, days, millis * 1_000)?)
            }
            _ => bail!(InvalidValue, "a value does not fit its column's type"),
        };
        column.push(&value)
    }
}

fn endless(raw: i64) -> i64 {
    if raw > 0 { INFINITY } else { NEGATIVE_INFINITY }
}

fn decimal(mantissa: i128, scale: u8) -> Result<Value> {
    Decimal::new(mantissa, scale)
        .map(Value::Decimal)
        .ok_or_else(|| error!(InvalidValue, "a decimal has more than 38 digits"))
}

/// A 16-bit float.
fn half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f64::from(bits & 0x3ff));
    let size = match exponent {
        0 => fraction * 2f64.powi(-24),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        _ => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// Some records of one physical column, in Dremel's form: a value is there only where its level of definition is
/// the highest, and a level of repetition says which of the lists around it goes on.
#[derive(Default)]
pub(super) struct Levels {
    /// Only those that are there.
    pub values: Column,
    pub definitions: Vec<i16>,
    pub repetitions: Vec<i16>,
}

impl Levels {
    pub fn read(reader: &mut ColumnReader, meaning: Meaning, records: usize) -> Result<Self> {
        use ColumnReader::*;
        let mut levels = Self { values: Column::new(meaning.data_type()), ..Self::default() };
        let integer = |raw: i64, column: &mut Column| column.push(&meaning.of_integer(raw)?);
        match reader {
            BoolColumnReader(reader) => {
                levels.fill(reader, records, |value, column| column.push(&Value::Boolean(value)))
            }
            Int32ColumnReader(reader) => levels.fill(reader, records, |value, column| integer(value.into(), column)),
            Int64ColumnReader(reader) if meaning == Meaning::Plain(DataType::Integer) => {
                levels.take(reader, records).map(|values| levels.values.data = ColumnData::Integer(values))
            }
            Int64ColumnReader(reader) => levels.fill(reader, records, integer),
            Int96ColumnReader(reader) => {
                levels.fill(reader, records, |value, column| integer(int96_micros(value.data()), column))
            }
            FloatColumnReader(reader) => {
                levels.fill(reader, records, |value, column| column.push(&Value::Double(value.into())))
            }
            DoubleColumnReader(reader) if meaning == Meaning::Plain(DataType::Double) => {
                levels.take(reader, records).map(|values| levels.values.data = ColumnData::Double(values))
            }
            DoubleColumnReader(reader) => {
                levels.fill(reader, records, |value, column| column.push(&Value::Double(value)))
            }
            ByteArrayColumnReader(reader) => {
                levels.fill(reader, records, |value, column| meaning.push_bytes(value.data(), column))
            }
            FixedLenByteArrayColumnReader(reader) => {
                levels.fill(reader, records, |value, column| meaning.push_bytes(value.data(), column))
            }
        }?;
        Ok(levels)
    }

    fn fill<T: parquet::data_type::DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        records: usize,
        push: impl Fn(T::T, &mut Column) -> Result<()>,
    ) -> Result<()> {
        self.take(reader, records)?.into_iter().try_for_each(|value| push(value, &mut self.values))
    }

    /// Keeps the levels, and gives the values as they are stored.
    fn take<T: parquet::data_type::DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        records: usize,
    ) -> Result<Vec<T::T>> {
        let mut values = Vec::new();
        let read = reader.read_records(records, Some(&mut self.definitions), Some(&mut self.repetitions), &mut values);
        if read.map_err(failure)?.0 != records {
            bail!(InvalidValue, "a column has too few values");
        }
        Ok(values)
    }

    /// The values of a column that is not nested, with its NULLs put back.
    pub fn into_flat(self) -> Column {
        if self.definitions.len() <= self.values.len() {
            return self.values;
        }
        let mut column = Column::new(self.values.data_type);
        let mut present = 0..self.values.len();
        for definition in self.definitions {
            match (definition > 0).then(|| present.next()).flatten() {
                Some(at) => column.push_row(&self.values, at),
                None => column.push_null(),
            }
        }
        column
    }
}

/// Impala's and Spark's old timestamps: nanoseconds of the day, then a Julian day.
fn int96_micros(words: &[u32]) -> i64 {
    const JULIAN_EPOCH: i64 = 2_440_588;
    let nanos = u64::from(words[0]) | u64::from(words[1]) << 32;
    (i64::from(words[2] as i32) - JULIAN_EPOCH).saturating_mul(MICROS_PER_DAY).saturating_add((nanos / 1_000) as i64)
}
