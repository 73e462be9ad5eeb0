//! Values as programs hold them, and their conversions to and from Rust's types.
//!
//! These mirror the engine's own types, so that the engine can change and they need not.

mod array;
mod from_sql;
mod to_sql;

use std::fmt;

pub use array::Array;
use bvdb_types::{DataType, TimeType, Value as Datum, bail};
pub use from_sql::{FromSql, ValueRef};
pub use to_sql::{ToSql, ToSqlOutput};

use crate::{Date, Decimal, Geometry, Interval, Jsonb, Result, Time, Timestamp, Vector};

/// The type of a value or a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// The type of a bare `NULL`.
    Null,
    /// `BOOLEAN`
    Boolean,
    /// `INTEGER`
    Integer,
    /// `DOUBLE`
    Double,
    /// `DECIMAL`
    Decimal,
    /// `TEXT`
    Text,
    /// `BLOB`
    Blob,
    /// `DATE`
    Date,
    /// `TIMESTAMP`
    Timestamp,
    /// `TIMESTAMPTZ`
    TimestampTz,
    /// `INTERVAL`
    Interval,
    /// `GEOMETRY`, `POINT` and `BOX`
    Geometry,
    /// `GEOGRAPHY`, whose values are geometries in longitude and latitude.
    Geography,
    /// What `PERIOD(a, b)` makes.
    Period,
    /// What `range_agg` makes. Its values are read as text.
    PeriodSet,
    /// `TIME`
    Time,
    /// `UUID`. As a [`Value`], it is text.
    Uuid,
    /// `JSON`. As a [`Value`], it is text.
    Json,
    /// `JSONB`
    Jsonb,
    /// An array of any other type.
    Array,
    /// `VECTOR`
    Vector,
}

impl Type {
    #[inline]
    pub(crate) fn of(data_type: DataType) -> Self {
        match data_type {
            DataType::Null => Self::Null,
            DataType::Boolean => Self::Boolean,
            DataType::Integer => Self::Integer,
            DataType::Double => Self::Double,
            DataType::Decimal(_) => Self::Decimal,
            DataType::Text => Self::Text,
            DataType::Blob => Self::Blob,
            DataType::Date => Self::Date,
            DataType::Timestamp => Self::Timestamp,
            DataType::TimestampTz => Self::TimestampTz,
            DataType::Interval => Self::Interval,
            DataType::Geometry(_) => Self::Geometry,
            DataType::Geography(_) => Self::Geography,
            DataType::Period(_) => Self::Period,
            DataType::PeriodSet(_) => Self::PeriodSet,
            DataType::Time => Self::Time,
            DataType::Uuid => Self::Uuid,
            DataType::Json => Self::Json,
            DataType::Jsonb => Self::Jsonb,
            DataType::Array(_) => Self::Array,
            DataType::Vector(_) => Self::Vector,
        }
    }
}

/// A value of any type. It displays as SQL shows it, with instants in UTC.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// `NULL`
    #[default]
    Null,
    /// `BOOLEAN`
    Boolean(bool),
    /// `INTEGER`
    Integer(i64),
    /// `DOUBLE`
    Double(f64),
    /// `DECIMAL`
    Decimal(Decimal),
    /// `TEXT`, `UUID` or `JSON`
    Text(String),
    /// `BLOB`
    Blob(Vec<u8>),
    /// `DATE`
    Date(Date),
    /// `TIMESTAMP`: what a calendar and a clock show, in no particular zone.
    Timestamp(Timestamp),
    /// `TIMESTAMPTZ`: an instant, counted in UTC.
    TimestampTz(Timestamp),
    /// `INTERVAL`
    Interval(Interval),
    /// `GEOMETRY` or `GEOGRAPHY`
    Geometry(Geometry),
    /// A period of dates or timestamps.
    Period(Period),
    /// `TIME`
    Time(Time),
    /// `JSONB`
    Jsonb(Jsonb),
    /// An array.
    Array(Array),
    /// `VECTOR`
    Vector(Vector),
}

impl Value {
    /// Whether this is [`Value::Null`].
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn from_datum(datum: Datum) -> Self {
        match datum {
            Datum::Null => Self::Null,
            Datum::Boolean(value) => Self::Boolean(value),
            Datum::Integer(value) => Self::Integer(value),
            Datum::Double(value) => Self::Double(value),
            Datum::Decimal(value) => Self::Decimal(value),
            Datum::Text(value) => Self::Text(value),
            Datum::Blob(value) => Self::Blob(value),
            Datum::Date(value) => Self::Date(value),
            Datum::Timestamp(value) => Self::Timestamp(value),
            Datum::TimestampTz(value) => Self::TimestampTz(value),
            Datum::Interval(value) => Self::Interval(value),
            Datum::Geometry(value) => Self::Geometry(value),
            Datum::Time(value) => Self::Time(value),
            Datum::Jsonb(value) => Self::Jsonb(value),
            Datum::Array(value) => Self::Array(Array(value)),
            Datum::Vector(value) => Self::Vector(value),
            Datum::Period(over, span) => Self::Period(Period { over, span }),
        }
    }

    #[inline]
    pub(crate) fn into_datum(self) -> Datum {
        match self {
            Self::Null => Datum::Null,
            Self::Boolean(value) => Datum::Boolean(value),
            Self::Integer(value) => Datum::Integer(value),
            Self::Double(value) => Datum::Double(value),
            Self::Decimal(value) => Datum::Decimal(value),
            Self::Text(value) => Datum::Text(value),
            Self::Blob(value) => Datum::Blob(value),
            Self::Date(value) => Datum::Date(value),
            Self::Timestamp(value) => Datum::Timestamp(value),
            Self::TimestampTz(value) => Datum::TimestampTz(value),
            Self::Interval(value) => Datum::Interval(value),
            Self::Geometry(value) => Datum::Geometry(value),
            Self::Time(value) => Datum::Time(value),
            Self::Jsonb(value) => Datum::Jsonb(value),
            Self::Array(Array(value)) => Datum::Array(value),
            Self::Vector(value) => Datum::Vector(value),
            Self::Period(Period { over, span }) => Datum::Period(over, span),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clone().into_datum().fmt(f)
    }
}

/// A half-open span of dates, of timestamps or of instants. It is never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Period {
    over: TimeType,
    span: bvdb_types::Period,
}

impl Period {
    /// The period from `start` up to `end`, which are of one type and in that order.
    pub fn new(start: Value, end: Value) -> Result<Self> {
        let (start, end) = (start.into_datum(), end.into_datum());
        match (start.data_type().time_type(), start.as_i64(), end.as_i64()) {
            (Some(over), Some(from), Some(to)) if start.data_type() == end.data_type() => {
                Ok(Self { over, span: bvdb_types::Period::checked(over, from, to)? })
            }
            _ => bail!(TypeMismatch, "a period cannot run from a {} to a {}", start.data_type(), end.data_type()),
        }
    }

    /// The first date or time in the period.
    pub fn start(&self) -> Value {
        Value::from_datum(self.span.bounds(self.over).0)
    }

    /// The first date or time after the period.
    pub fn end(&self) -> Value {
        Value::from_datum(self.span.bounds(self.over).1)
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::Period(*self).fmt(f)
    }
}
