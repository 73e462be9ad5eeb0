//! Single values.

use std::cmp::Ordering;

use crate::{
    Array, DataType, Date, Decimal, Geometry, Interval, Jsonb, Period, Result, Time, TimeType, Timestamp, Vector, bail,
    json, vector,
};

/// The most bytes in one text, blob, JSON value or array.
pub const MAX_VALUE_BYTES: usize = 256 << 20;

/// Refuses a value that is too large. Call it before building one whose size is known.
#[inline]
pub fn check_value_size(size_bytes: usize) -> Result<()> {
    if size_bytes > MAX_VALUE_BYTES {
        bail!(LimitExceeded, "the result is too large: a value holds at most {} MB", MAX_VALUE_BYTES >> 20);
    }
    Ok(())
}

/// One value of any type.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Boolean(bool),
    Integer(i64),
    Double(f64),
    Decimal(Decimal),
    /// Also a UUID, a `JSON` value or a set of periods.
    Text(String),
    Blob(Vec<u8>),
    Date(Date),
    Time(Time),
    Timestamp(Timestamp),
    /// An instant, counted in UTC.
    TimestampTz(Timestamp),
    Interval(Interval),
    /// A geometry or a geography.
    Geometry(Geometry),
    Period(TimeType, Period),
    Jsonb(Jsonb),
    Array(Array),
    Vector(Vector),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Boolean(_) => DataType::Boolean,
            Self::Integer(_) => DataType::Integer,
            Self::Double(_) => DataType::Double,
            Self::Decimal(_) => DataType::DECIMAL,
            Self::Text(_) => DataType::Text,
            Self::Blob(_) => DataType::Blob,
            Self::Date(_) => DataType::Date,
            Self::Timestamp(_) => DataType::Timestamp,
            Self::TimestampTz(_) => DataType::TimestampTz,
            Self::Interval(_) => DataType::Interval,
            Self::Geometry(_) => DataType::GEOMETRY,
            Self::Period(over, _) => DataType::Period(*over),
            Self::Time(_) => DataType::Time,
            Self::Jsonb(_) => DataType::Jsonb,
            Self::Array(array) => array.data_type(),
            Self::Vector(_) => DataType::VECTOR,
        }
    }

    /// The memory that the value holds beyond its own size.
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Text(text) | Self::Jsonb(Jsonb(text)) => text.len(),
            Self::Blob(blob) => blob.len(),
            Self::Geometry(geometry) => geometry.heap_bytes(),
            Self::Array(array) => array.heap_bytes(),
            Self::Vector(vector) => size_of_val(&vector[..]),
            _ => 0,
        }
    }

    /// The value of an integer, date, time or timestamp type that `raw` stands for in a column.
    pub fn from_i64(data_type: DataType, raw: i64) -> Self {
        match data_type {
            DataType::Date => Self::Date(Date(raw)),
            DataType::Time => Self::Time(Time(raw)),
            DataType::Timestamp => Self::Timestamp(Timestamp(raw)),
            DataType::TimestampTz => Self::TimestampTz(Timestamp(raw)),
            _ => Self::Integer(raw),
        }
    }

    /// The inverse of [`Self::from_i64`].
    pub fn as_i64(&self) -> Option<i64> {
        match *self {
            Self::Integer(raw)
            | Self::Date(Date(raw))
            | Self::Time(Time(raw))
            | Self::Timestamp(Timestamp(raw))
            | Self::TimestampTz(Timestamp(raw)) => Some(raw),
            _ => None,
        }
    }

    /// Whether nothing can tell the values apart. Unlike with `==`, `1.0` is not `1.00`, a month is not 30 days, `0` is
    /// not `-0`, and NaN is itself.
    #[doc(hidden)]
    pub fn is_identical(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Double(a), Self::Double(b)) => a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan()),
            (Self::Decimal(a), Self::Decimal(b)) => a.mantissa() == b.mantissa() && a.scale() == b.scale(),
            (Self::Interval(a), Self::Interval(b)) => a.fields() == b.fields(),
            (Self::Jsonb(a), Self::Jsonb(b)) => a.0 == b.0,
            (Self::Array(a), Self::Array(b)) => {
                a.len() == b.len() && a.values().zip(b.values()).all(|(a, b)| a.is_identical(&b))
            }
            _ => self == other,
        }
    }

    /// SQL's comparison, with the widening that needs no time zone: integer to decimal to double, and date to
    /// timestamp. `None` if either is NULL or the types do not compare.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        use Value::*;
        Some(match (self, other) {
            (Boolean(a), Boolean(b)) => a.cmp(b),
            (Integer(a), Integer(b)) => a.cmp(b),
            (Double(a), Double(b)) => compare_doubles(*a, *b),
            (Decimal(a), Decimal(b)) => a.cmp(b),
            (Text(a), Text(b)) => a.cmp(b),
            (Blob(a), Blob(b)) => a.cmp(b),
            (Date(a), Date(b)) => a.cmp(b),
            (Time(a), Time(b)) => a.cmp(b),
            (Jsonb(a), Jsonb(b)) => json::compare(&a.0, &b.0),
            (Array(a), Array(b)) if a.elements().has_form_of(b.elements()) => a.compare(b),
            (Vector(a), Vector(b)) => vector::compare(a, b),
            (Timestamp(a), Timestamp(b)) | (TimestampTz(a), TimestampTz(b)) => a.cmp(b),
            (Interval(a), Interval(b)) => a.cmp(b),
            (Geometry(a), Geometry(b)) => a.cmp(b),
            (Period(a_over, a), Period(b_over, b)) if a_over == b_over => a.cmp(b),
            (Integer(a), Decimal(b)) => crate::Decimal::from(*a).cmp(b),
            (Integer(a), Double(b)) => compare_doubles(*a as f64, *b),
            (Decimal(a), Double(b)) => compare_doubles(a.to_f64(), *b),
            (Date(a), Timestamp(b)) => a.midnight().cmp(b),
            (Decimal(_), Integer(_)) | (Double(_), Integer(_) | Decimal(_)) | (Timestamp(_), Date(_)) => {
                other.compare(self)?.reverse()
            }
            _ => return None,
        })
    }
}

/// PostgreSQL's order of doubles: the zeros are equal, and NaN equals itself and lies above infinity.
#[inline]
pub fn compare_doubles(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
}
