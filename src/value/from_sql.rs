//! From SQL's types to Rust's.

use std::fmt;

use bvdb_types::{Column, ColumnData, DataType, TimeZone, Value as Datum, error};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use uuid::Uuid;

use super::Array;
use crate::{Date, Decimal, Error, Geometry, Interval, Jsonb, Period, Result, Time, Timestamp, Type, Value, Vector};

/// A value of a result, read in place. It displays as SQL shows it, with instants in the session's time zone.
#[derive(Clone, Copy)]
pub struct ValueRef<'a> {
    column: &'a Column,
    row: usize,
    zone: &'a TimeZone,
}

impl<'a> ValueRef<'a> {
    #[inline]
    pub(crate) fn new(column: &'a Column, row: usize, zone: &'a TimeZone) -> Self {
        Self { column, row, zone }
    }

    /// Whether the value is NULL.
    #[inline]
    pub fn is_null(&self) -> bool {
        self.column.is_null(self.row)
    }

    /// The value's type; [`Type::Null`] for any NULL.
    #[inline]
    pub fn data_type(&self) -> Type {
        if self.is_null() { Type::Null } else { Type::of(self.column.data_type) }
    }

    /// The value as any type that it converts to.
    #[inline]
    pub fn get<T: FromSql>(&self) -> Result<T> {
        T::from_sql(*self)
    }

    /// The text, if this is text, a UUID or JSON.
    #[inline]
    pub fn as_str(&self) -> Result<&'a str> {
        match &self.column.data {
            ColumnData::Text(texts) | ColumnData::Jsonb(texts) if !self.is_null() => Ok(texts.get(self.row)),
            _ => Err(self.mismatch("text")),
        }
    }

    /// The bytes, if this is a blob.
    #[inline]
    pub fn as_blob(&self) -> Result<&'a [u8]> {
        match &self.column.data {
            ColumnData::Blob(blobs) if !self.is_null() => Ok(blobs.get(self.row)),
            _ => Err(self.mismatch("a blob")),
        }
    }

    /// The geometry, if this is one.
    #[inline]
    pub fn as_geometry(&self) -> Result<&'a Geometry> {
        match &self.column.data {
            ColumnData::Geometry(geometries) if !self.is_null() => Ok(&geometries[self.row]),
            _ => Err(self.mismatch("a geometry")),
        }
    }

    /// The elements, if this is a vector.
    #[inline]
    pub fn as_vector(&self) -> Result<&'a [f32]> {
        match &self.column.data {
            ColumnData::Vector(vectors) if !self.is_null() => Ok(vectors.get(self.row)),
            _ => Err(self.mismatch("a vector")),
        }
    }

    /// The elements, if this is an array.
    pub fn elements(&self) -> Result<impl ExactSizeIterator<Item = ValueRef<'a>> + use<'a>> {
        let (ColumnData::Array(arrays), false) = (&self.column.data, self.is_null()) else {
            return Err(self.mismatch("an array"));
        };
        let (column, zone) = (arrays[self.row].elements(), self.zone);
        Ok((0..column.len()).map(move |row| Self { column, row, zone }))
    }

    /// A copy of the value.
    pub fn to_value(&self) -> Value {
        Value::from_datum(self.datum())
    }

    /// Appends what the value displays as. This is quicker than formatting it.
    #[doc(hidden)]
    #[inline]
    pub fn write_text(&self, out: &mut String) {
        self.column.write_text(self.row, *self.zone, out);
    }

    #[inline]
    fn datum(&self) -> Datum {
        self.column.value(self.row)
    }

    /// Runs a rare path out of line. The fields go one by one, so that the common path can keep them in registers.
    #[inline(always)]
    fn rarely<T>(&self, work: impl FnOnce(Self) -> T) -> T {
        #[cold]
        #[inline(never)]
        fn run<'a, T>(column: &'a Column, row: usize, zone: &'a TimeZone, work: impl FnOnce(ValueRef<'a>) -> T) -> T {
            work(ValueRef { column, row, zone })
        }
        run(self.column, self.row, self.zone, work)
    }

    /// A `DECIMAL` with no fraction, as `sum` can give.
    fn whole_decimal(&self) -> Result<i64> {
        let Datum::Decimal(number) = self.datum() else { return Err(self.mismatch("an integer")) };
        let whole = Some(number.whole_and_fraction()).filter(|(_, fraction)| *fraction == 0);
        whole.and_then(|(whole, _)| whole.try_into().ok()).ok_or_else(|| self.out_of_range("i64"))
    }

    #[inline]
    fn mismatch(&self, wanted: &str) -> Error {
        self.rarely(|value| match value.is_null() {
            true => error!(TypeMismatch, "cannot read NULL as {wanted}").with_hint("ask for an Option"),
            false => error!(TypeMismatch, "cannot read a value of type {} as {wanted}", value.column.data_type),
        })
    }

    #[inline]
    fn out_of_range(&self, wanted: &str) -> Error {
        self.rarely(|value| error!(InvalidValue, "{value} does not fit in {wanted}"))
    }
}

impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write_text(&mut text);
        f.pad(&text)
    }
}

impl fmt::Debug for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_value().fmt(f)
    }
}

/// A type that a result's value can be read as.
///
/// Numbers widen, and narrow if they fit; nothing else converts. Only `Option` and [`Value`] take NULL.
///
/// ```
/// use bvdb::{FromSql, Result, ValueRef};
///
/// struct Metres(f64);
///
/// impl FromSql for Metres {
///     fn from_sql(value: ValueRef<'_>) -> Result<Self> {
///         value.get().map(Metres)
///     }
/// }
/// ```
pub trait FromSql: Sized {
    /// Converts the value, or says why not.
    fn from_sql(value: ValueRef<'_>) -> Result<Self>;

    /// How a `Vec` of the type is read: from an array, but that of `u8` from a blob, and that of a float
    /// from a vector too.
    #[doc(hidden)]
    fn vec_from_sql(value: ValueRef<'_>) -> Result<Vec<Self>> {
        value.elements()?.map(Self::from_sql).collect()
    }
}

impl<T: FromSql> FromSql for Vec<T> {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        T::vec_from_sql(value)
    }
}

impl FromSql for u8 {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        Self::try_from(value.get::<i64>()?).map_err(|_| value.out_of_range("u8"))
    }

    #[inline]
    fn vec_from_sql(value: ValueRef<'_>) -> Result<Vec<Self>> {
        value.as_blob().map(Vec::from)
    }
}

impl FromSql for i64 {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        match (&value.column.data, value.column.data_type) {
            (ColumnData::Integer(numbers), DataType::Integer) if !value.is_null() => Ok(numbers[value.row]),
            _ => value.rarely(|value| value.whole_decimal()),
        }
    }
}

impl FromSql for f64 {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        fn widened(value: ValueRef<'_>) -> Result<f64> {
            match value.datum() {
                Datum::Integer(number) => Ok(number as f64),
                Datum::Decimal(number) => Ok(number.to_f64()),
                _ => Err(value.mismatch("a number")),
            }
        }
        match &value.column.data {
            ColumnData::Double(numbers) if !value.is_null() => Ok(numbers[value.row]),
            _ => value.rarely(widened),
        }
    }

    fn vec_from_sql(value: ValueRef<'_>) -> Result<Vec<Self>> {
        floats(value)
    }
}

impl FromSql for f32 {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        value.get::<f64>().map(|number| number as f32)
    }

    fn vec_from_sql(value: ValueRef<'_>) -> Result<Vec<Self>> {
        floats(value)
    }
}

/// The elements of a vector or of an array.
fn floats<T: FromSql + From<f32>>(value: ValueRef<'_>) -> Result<Vec<T>> {
    if value.data_type() == Type::Vector {
        return Ok(value.as_vector()?.iter().map(|element| T::from(*element)).collect());
    }
    value.elements()?.map(T::from_sql).collect()
}

impl<T: FromSql> FromSql for Option<T> {
    #[inline]
    fn from_sql(value: ValueRef<'_>) -> Result<Self> {
        if value.is_null() { Ok(None) } else { T::from_sql(value).map(Some) }
    }
}

macro_rules! from_sql {
    ($($($target:ty),+ => |$value:ident| $result:expr;)+) => {$($(
        impl FromSql for $target {
            #[inline]
            fn from_sql($value: ValueRef<'_>) -> Result<Self> {
                $result
            }
        }
    )+)+};
}

/// The result of the first arm that matches the value, or else a mismatch.
macro_rules! read_as {
    ($value:ident, $wanted:literal, $($pattern:pat => $result:expr),+) => {
        match $value.datum() {
            $($pattern => Ok($result),)+
            _ => Err($value.mismatch($wanted)),
        }
    };
}

from_sql! {
    i8, i16, i32, isize, u16, u32, u64, usize => |value| {
        Self::try_from(value.get::<i64>()?).map_err(|_| value.out_of_range(std::any::type_name::<Self>()))
    };
    String, Box<str>, std::sync::Arc<str> => |value| value.as_str().map(Self::from);
    Geometry => |value| value.as_geometry().cloned();
    Value => |value| Ok(value.to_value());
    bool => |value| read_as!(value, "a boolean", Datum::Boolean(truth) => truth);
    Decimal => |value| read_as!(value, "a decimal", Datum::Decimal(exact) => exact, Datum::Integer(n) => n.into());
    Date => |value| read_as!(value, "a date", Datum::Date(date) => date);
    Timestamp => |value| read_as!(value, "a timestamp", Datum::Timestamp(time) | Datum::TimestampTz(time) => time);
    Interval => |value| read_as!(
        value, "an interval", Datum::Interval(span) => span, Datum::Time(time) => Interval { micros: time.0, ..Interval::default() }
    );
    Time => |value| read_as!(value, "a time of day", Datum::Time(time) => time);
    NaiveTime => |value| value.get::<Time>()?.try_into();
    Uuid => |value| bvdb_types::uuid::parse(value.as_str()?);
    Jsonb => |value| value.as_str()?.parse();
    serde_json::Value => |value| {
        serde_json::from_str(value.as_str()?).map_err(|fault| error!(InvalidValue, "cannot read the value as JSON: {fault}"))
    };
    Array => |value| read_as!(value, "an array", Datum::Array(array) => Array(array));
    Vector => |value| read_as!(value, "a vector", Datum::Vector(vector) => vector);
    Period => |value| read_as!(value, "a period", Datum::Period(over, span) => Period { over, span });
    NaiveDate => |value| value.get::<Date>()?.try_into();
    NaiveDateTime => |value| read_as!(value, "a timestamp without a zone", Datum::Timestamp(time) => time.try_into()?);
    DateTime<Utc> => |value| read_as!(value, "an instant", Datum::TimestampTz(time) => time.try_into()?);
    TimeDelta => |value| value.get::<Interval>()?.try_into();
}
