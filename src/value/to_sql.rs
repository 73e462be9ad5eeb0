//! From Rust's types to SQL's.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

use bvdb_types::{Value as Datum, error};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use uuid::Uuid;

use crate::{
    Array, Date, Decimal, Geometry, Interval, Jsonb, Period, Rect, Result, Time, Timestamp, Value, ValueRef, Vector,
};

/// A type that can be a parameter.
///
/// ```
/// use bvdb::{Geometry, Result, ToSql, ToSqlOutput, Value};
///
/// struct Location { longitude: f64, latitude: f64 }
///
/// impl ToSql for Location {
///     fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
///         Ok(Value::Geometry(Geometry::point(self.longitude, self.latitude)?).into())
///     }
/// }
/// ```
pub trait ToSql {
    /// The SQL value that stands for `self`.
    fn to_sql(&self) -> Result<ToSqlOutput<'_>>;

    /// What a slice of the type stands for: an array, but one of `u8` a blob.
    #[doc(hidden)]
    fn slice_to_sql(items: &[Self]) -> Result<ToSqlOutput<'_>>
    where
        Self: Sized,
    {
        let mut values = vec![Datum::Null; items.len()];
        for (item, slot) in items.iter().zip(&mut values) {
            item.to_sql()?.store_in(slot);
        }
        Ok(Value::Array(Array::of_data(&values)?).into())
    }
}

/// What [`ToSql`] gives. Make one from a [`Value`], or without a copy from a `&str` or a `&[u8]`.
#[derive(Clone, Debug)]
pub struct ToSqlOutput<'a>(Output<'a>);

#[derive(Clone, Debug)]
enum Output<'a> {
    Text(&'a str),
    Blob(&'a [u8]),
    Owned(Datum),
}

impl ToSqlOutput<'_> {
    /// Puts the value in `slot`, whose buffer it reuses.
    #[inline(always)]
    pub(crate) fn store_in(self, slot: &mut Datum) {
        match (&self.0, &mut *slot) {
            (Output::Owned(Datum::Integer(new)), Datum::Integer(old)) => *old = *new,
            (Output::Owned(Datum::Double(new)), Datum::Double(old)) => *old = *new,
            _ => self.replace(slot),
        }
    }

    fn replace(self, slot: &mut Datum) {
        match (self.0, slot) {
            (Output::Text(text), Datum::Text(buffer)) => text.clone_into(buffer),
            (Output::Blob(bytes), Datum::Blob(buffer)) => bytes.clone_into(buffer),
            (Output::Text(text), slot) => *slot = Datum::Text(text.to_owned()),
            (Output::Blob(bytes), slot) => *slot = Datum::Blob(bytes.to_vec()),
            (Output::Owned(datum), slot) => *slot = datum,
        }
    }
}

impl From<Value> for ToSqlOutput<'_> {
    #[inline]
    fn from(value: Value) -> Self {
        Self(Output::Owned(value.into_datum()))
    }
}

impl<'a> From<&'a str> for ToSqlOutput<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Self(Output::Text(text))
    }
}

impl<'a> From<&'a [u8]> for ToSqlOutput<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self(Output::Blob(bytes))
    }
}

macro_rules! to_sql {
    ($($($source:ty),+ => |$value:ident| $output:expr;)+) => {$($(
        impl ToSql for $source {
            #[inline]
            fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
                let $value = self;
                Ok($output.into())
            }
        }
    )+)+};
}

to_sql! {
    bool => |value| Value::Boolean(*value);
    i64 => |value| Value::Integer(*value);
    i8, i16, i32, u16, u32 => |value| Value::Integer(i64::from(*value));
    u64, usize, isize, i128 => |value| Value::Integer(
        i64::try_from(*value).map_err(|_| error!(InvalidValue, "{value} is out of range for INTEGER"))?
    );
    f64 => |value| Value::Double(*value);
    f32 => |value| Value::Double(f64::from(*value));
    str => |value| value;
    String => |value| value.as_str();
    Decimal => |value| Value::Decimal(*value);
    Date => |value| Value::Date(*value);
    Timestamp => |value| Value::Timestamp(*value);
    Time => |value| Value::Time(*value);
    NaiveTime => |value| Value::Time((*value).try_into()?);
    Uuid => |value| Value::Text(value.to_string());
    Jsonb => |value| Value::Jsonb(value.clone());
    serde_json::Value => |value| Value::Jsonb(value.try_into()?);
    Array => |value| Value::Array(value.clone());
    Vector => |value| Value::Vector(value.clone());
    Interval => |value| Value::Interval(*value);
    Period => |value| Value::Period(*value);
    Geometry => |value| Value::Geometry(value.clone());
    Rect => |value| Value::Geometry(Geometry::rect(*value)?);
    NaiveDate => |value| Value::Date((*value).try_into()?);
    NaiveDateTime => |value| Value::Timestamp((*value).try_into()?);
    TimeDelta => |value| Value::Interval((*value).try_into()?);
    ValueRef<'_> => |value| value.to_value();
}

impl<Zone: chrono::TimeZone> ToSql for DateTime<Zone> {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        Ok(Value::TimestampTz(self.to_utc().try_into()?).into())
    }
}

impl ToSql for u8 {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        Ok(Value::Integer((*self).into()).into())
    }

    #[inline]
    fn slice_to_sql(bytes: &[Self]) -> Result<ToSqlOutput<'_>> {
        Ok(bytes.into())
    }
}

impl<T: ToSql> ToSql for [T] {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        T::slice_to_sql(self)
    }
}

impl<T: ToSql> ToSql for Vec<T> {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        T::slice_to_sql(self)
    }
}

impl<T: ToSql, const N: usize> ToSql for [T; N] {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        self[..].to_sql()
    }
}

impl ToSql for Value {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        match self {
            Self::Text(text) => text.to_sql(),
            Self::Blob(bytes) => bytes.to_sql(),
            other => Ok(other.clone().into()),
        }
    }
}

impl<T: ToSql> ToSql for Option<T> {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        self.as_ref().map_or(Ok(Value::Null.into()), T::to_sql)
    }
}

impl<T: ToSql + ToOwned + ?Sized> ToSql for Cow<'_, T> {
    #[inline]
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        T::to_sql(self)
    }
}

macro_rules! through_pointer {
    ($($pointer:ty),+) => {$(
        impl<T: ToSql + ?Sized> ToSql for $pointer {
            #[inline]
            fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
                T::to_sql(self)
            }
        }
    )+};
}

through_pointer!(&T, Box<T>, Rc<T>, Arc<T>);
