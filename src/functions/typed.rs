//! Reading a function's SQL types from its Rust types.

use std::fmt::Display;

use bvdb_functions::custom::{Parameter, Row};
use bvdb_types::{Value as Datum, error};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};

use super::{parameter, values};
use crate::{Date, Decimal, FromSql, Geometry, Interval, Jsonb, Result, Time, Timestamp, ToSql, Value, Vector};

/// A type that stands for one SQL type in the signature of a function.
///
/// ```
/// struct Metres(f64);
///
/// impl bvdb::SqlType for Metres {
///     fn sql_type() -> String {
///         "DOUBLE".into()
///     }
/// }
/// ```
pub trait SqlType {
    /// Whether a parameter of this type is given NULLs.
    const ACCEPTS_NULL: bool = false;

    /// The type as SQL writes it.
    fn sql_type() -> String;

    /// The type of a `Vec` of it: an array, but a blob for `u8`.
    #[doc(hidden)]
    fn sql_type_of_vec() -> String {
        format!("{}[]", Self::sql_type())
    }
}

macro_rules! sql_types {
    ($($($rust:ty),+ => $name:literal;)+) => {$($(
        impl SqlType for $rust {
            fn sql_type() -> String {
                $name.into()
            }
        }
    )+)+};
}

sql_types! {
    bool => "BOOLEAN";
    i8, i16, i32, i64, isize, u16, u32, u64, usize => "INTEGER";
    f32, f64 => "DOUBLE";
    Decimal => "DECIMAL";
    String, &str, Box<str>, std::sync::Arc<str> => "TEXT";
    Time, NaiveTime => "TIME";
    uuid::Uuid => "UUID";
    Jsonb, serde_json::Value => "JSONB";
    Date, NaiveDate => "DATE";
    Timestamp, NaiveDateTime => "TIMESTAMP";
    DateTime<Utc> => "TIMESTAMPTZ";
    Interval, TimeDelta => "INTERVAL";
    Geometry => "GEOMETRY";
    Vector => "VECTOR";
}

impl SqlType for u8 {
    fn sql_type() -> String {
        i64::sql_type()
    }

    fn sql_type_of_vec() -> String {
        "BLOB".into()
    }
}

impl<T: SqlType> SqlType for Vec<T> {
    fn sql_type() -> String {
        T::sql_type_of_vec()
    }
}

impl<T: SqlType> SqlType for Option<T> {
    const ACCEPTS_NULL: bool = true;

    fn sql_type() -> String {
        T::sql_type()
    }
}

/// As a parameter, it takes a value of any type. A result must have one type.
impl SqlType for Value {
    const ACCEPTS_NULL: bool = true;

    fn sql_type() -> String {
        "ANY".into()
    }
}

/// A tuple of up to eight arguments, each of which is [`FromSql`] and [`SqlType`].
pub trait Arguments: sealed::Read + sealed::Declared {}

/// What a function can return: a type that is [`ToSql`] and [`SqlType`], or a `Result` of one with any error that can be
/// displayed.
pub trait FunctionResult: sealed::Returned {}

/// A closure or function that takes the items of `A`, and gives a [`FunctionResult`].
pub trait ScalarFunction<A>: Send + Sync + 'static {
    /// What it returns.
    type Output: FunctionResult;

    /// Calls it.
    fn call(&self, arguments: A) -> Self::Output;
}

pub(super) mod sealed {
    use super::{Datum, Parameter, Result, Row};

    pub trait Read: Sized {
        fn read(row: Row<'_>) -> Result<Self>;
    }

    pub trait Declared {
        fn parameters() -> Result<Vec<Parameter>>;
    }

    pub trait Returned {
        fn type_name() -> String;
        fn into_datum(self) -> Result<Datum>;
    }
}

impl<T: ToSql + SqlType> FunctionResult for T {}
impl<T: ToSql + SqlType, E: Display> FunctionResult for Result<T, E> {}

impl<T: ToSql + SqlType> sealed::Returned for T {
    fn type_name() -> String {
        T::sql_type()
    }

    fn into_datum(self) -> Result<Datum> {
        let mut datum = Datum::Null;
        self.to_sql()?.store_in(&mut datum);
        Ok(datum)
    }
}

impl<T: ToSql + SqlType, E: Display> sealed::Returned for Result<T, E> {
    fn type_name() -> String {
        T::sql_type()
    }

    fn into_datum(self) -> Result<Datum> {
        self.map_err(|error| error!(InvalidValue, "{error}"))?.into_datum()
    }
}

impl sealed::Read for Vec<Value> {
    fn read(row: Row<'_>) -> Result<Self> {
        Ok(values(row).map(|value| value.to_value()).collect())
    }
}

macro_rules! tuples {
    ($(($($item:ident $position:tt),*))+) => {$(
        impl<$($item: FromSql + SqlType),*> Arguments for ($($item,)*) {}

        impl<$($item: FromSql + SqlType),*> sealed::Declared for ($($item,)*) {
            fn parameters() -> Result<Vec<Parameter>> {
                Ok(vec![$(parameter(&$item::sql_type(), $item::ACCEPTS_NULL)?),*])
            }
        }

        impl<$($item: FromSql),*> sealed::Read for ($($item,)*) {
            #[allow(unused_variables, unused_mut, reason = "the empty tuple reads nothing")]
            fn read(row: Row<'_>) -> Result<Self> {
                let mut values = values(row);
                Ok(($(values.next().ok_or_else(|| error!(Internal, "an argument is missing"))?.get::<$item>()?,)*))
            }
        }

        impl<Function, Output, $($item),*> ScalarFunction<($($item,)*)> for Function
        where
            Function: Fn($($item),*) -> Output + Send + Sync + 'static,
            Output: FunctionResult,
        {
            type Output = Output;

            #[allow(unused_variables, reason = "the empty tuple has nothing to pass")]
            fn call(&self, arguments: ($($item,)*)) -> Output {
                self($(arguments.$position),*)
            }
        }
    )+};
}

tuples! {
    ()
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
