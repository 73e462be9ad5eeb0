//! Single values.

use std::cmp::Ordering;

use crate::{DataType, Date, Decimal, Geometry, Interval, Period, TimeType, Timestamp};

/// The most bytes in one text or blob.
pub const MAX_VALUE_BYTES: usize = 256 << 20;

/// One value of any type.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Boolean(bool),
    Integer(i64),
    Double(f64),
    Decimal(Decimal),
    Text(String),
    Blob(Vec<u8>),
    Date(Date),
    Timestamp(Timestamp),
    /// An instant, counted in UTC.
    TimestampTz(Timestamp),
    Interval(Interval),
    /// A geometry or a geography.
    Geometry(Geometry),
    Period(TimeType, Period),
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
        }
    }

    /// The value of an integer, date or timestamp type that `raw` stands for in a column.
    pub fn from_i64(data_type: DataType, raw: i64) -> Self {
        match data_type {
            DataType::Date => Self::Date(Date(raw)),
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
