//! Reading a row with serde.
//!
//! A value that serde has no type for is given as the text that other crates read: dates and times in ISO 8601, as
//! `chrono` takes them, and the rest as SQL shows it.

use std::fmt::{self, Display};

use bvdb_table::same_name;
use bvdb_types::error;
use chrono::{DateTime, NaiveDateTime, SecondsFormat, Utc};
use serde::de::value::SeqDeserializer;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde::forward_to_deserialize_any;

use super::Row;
use crate::{Error, Result, Timestamp, Type, ValueRef};

impl<'r> Row<'r> {
    /// The row as a type that derives `serde::Deserialize`.
    ///
    /// The fields of a struct take the columns of their names, in any case, and other columns are passed over. A map takes
    /// all the columns by name, and a tuple by position.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Place {
    ///     name: String,
    ///     population: Option<u32>,
    /// }
    ///
    /// # let connection = bvdb::Connection::open_in_memory()?;
    /// let place: Place = connection.query_row("SELECT NULL AS population, 'Vaduz' AS name", (), |row| row.deserialize())?;
    /// assert_eq!((place.name.as_str(), place.population), ("Vaduz", None));
    /// # Ok::<(), bvdb::Error>(())
    /// ```
    pub fn deserialize<T: Deserialize<'r>>(&self) -> Result<T> {
        T::deserialize(Columns { row: *self, fields: &[], next: 0 }).map_err(|Failure(error)| error)
    }
}

/// Keeps serde's trait for errors out of the public interface.
#[derive(Debug)]
struct Failure(Error);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Failure {}

impl de::Error for Failure {
    fn custom<T: Display>(message: T) -> Self {
        Self(error!(TypeMismatch, "{message}"))
    }

    fn missing_field(field: &'static str) -> Self {
        Self(error!(Misuse, "the result has no column \"{field}\""))
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self(error!(Misuse, "the result has more than one column \"{field}\""))
    }
}

/// The columns of a row that have yet to be read.
struct Columns<'r> {
    row: Row<'r>,
    /// Of the struct that is being read.
    fields: &'static [&'static str],
    next: usize,
}

impl<'r> Columns<'r> {
    fn read<S: DeserializeSeed<'r>>(&mut self, seed: S) -> Result<S::Value, Failure> {
        let position = self.next;
        self.next += 1;
        let value = self.row.get_ref(position)?;
        seed.deserialize(Cell(value)).map_err(|Failure(error)| self.row.name_column(position, error).into())
    }
}

impl<'r> Deserializer<'r> for Columns<'r> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_map(self)
    }

    fn deserialize_struct<V: Visitor<'r>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        visitor.visit_map(Self { fields, ..self })
    }

    fn deserialize_seq<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_seq(self)
    }

    fn deserialize_tuple<V: Visitor<'r>>(self, count: usize, visitor: V) -> Result<V::Value, Failure> {
        self.row.check_width(count)?;
        visitor.visit_seq(self)
    }

    fn deserialize_tuple_struct<V: Visitor<'r>>(self, _: &str, count: usize, visitor: V) -> Result<V::Value, Failure> {
        self.deserialize_tuple(count, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(self, _: &str, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_newtype_struct(self)
    }

    forward_to_deserialize_any! {
        <W: Visitor<'r>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct map enum
        identifier ignored_any
    }
}

impl<'r> MapAccess<'r> for Columns<'r> {
    type Error = Failure;

    fn next_key_seed<S: DeserializeSeed<'r>>(&mut self, seed: S) -> Result<Option<S::Value>, Failure> {
        let Some(column) = self.row.columns.get(self.next) else { return Ok(None) };
        let name = self.fields.iter().copied().find(|field| same_name(field, &column.name)).unwrap_or(&column.name);
        seed.deserialize(de::value::BorrowedStrDeserializer::new(name)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'r>>(&mut self, seed: S) -> Result<S::Value, Failure> {
        self.read(seed)
    }
}

impl<'r> SeqAccess<'r> for Columns<'r> {
    type Error = Failure;

    fn next_element_seed<S: DeserializeSeed<'r>>(&mut self, seed: S) -> Result<Option<S::Value>, Failure> {
        if self.next == self.row.columns.len() {
            return Ok(None);
        }
        self.read(seed).map(Some)
    }
}

/// One value.
struct Cell<'r>(ValueRef<'r>);

impl<'r> IntoDeserializer<'r, Failure> for Cell<'r> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'r> Cell<'r> {
    /// The text, if the value is JSON.
    fn json(&self) -> Option<&'r str> {
        self.0.as_str().ok().filter(|_| matches!(self.0.data_type(), Type::Json | Type::Jsonb))
    }

    fn text(&self) -> Result<String> {
        // The infinities are beyond chrono, but not beyond bvdb's own types.
        Ok(match self.0.data_type() {
            Type::Timestamp if let Ok(time) = self.0.get::<NaiveDateTime>() => format!("{time:?}"),
            Type::TimestampTz if let Ok(time) = self.0.get::<DateTime<Utc>>() => {
                time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
            }
            Type::TimestampTz => self.0.get::<Timestamp>()?.to_string(),
            Type::Geometry | Type::Geography => self.0.as_geometry()?.to_ewkt(),
            _ => self.0.to_string(),
        })
    }
}

/// Numbers convert as they do in [`Row::get`].
macro_rules! numbers {
    ($($method:ident)+ => $visit:ident) => {$(
        fn $method<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
            match self.0.data_type() {
                Type::Decimal => visitor.$visit(self.0.get()?),
                _ => self.deserialize_any(visitor),
            }
        }
    )+};
}

impl<'r> Deserializer<'r> for Cell<'r> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        if let Some(json) = self.json() {
            return serde_json::Deserializer::from_str(json).deserialize_any(visitor).map_err(de::Error::custom);
        }
        match self.0.data_type() {
            Type::Array => SeqDeserializer::new(self.0.elements()?.map(Cell)).deserialize_any(visitor),
            Type::Vector => SeqDeserializer::new(self.0.as_vector()?.iter().copied()).deserialize_any(visitor),
            Type::Null => visitor.visit_unit().map_err(|Failure(error)| error.with_hint("ask for an Option").into()),
            Type::Boolean => visitor.visit_bool(self.0.get()?),
            Type::Integer => visitor.visit_i64(self.0.get()?),
            Type::Double => visitor.visit_f64(self.0.get()?),
            Type::Text => visitor.visit_borrowed_str(self.0.as_str()?),
            Type::Blob => visitor.visit_borrowed_bytes(self.0.as_blob()?),
            _ => visitor.visit_string(self.text()?),
        }
    }

    numbers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128 => visit_i64);
    numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128 => visit_i64);
    numbers!(deserialize_f32 deserialize_f64 => visit_f64);

    fn deserialize_option<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        if self.0.is_null() || self.json() == Some("null") { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'r>>(self, _: &str, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.0.data_type() {
            Type::Blob => SeqDeserializer::new(self.0.as_blob()?.iter().copied()).deserialize_any(visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'r>>(self, _: usize, visitor: V) -> Result<V::Value, Failure> {
        self.deserialize_seq(visitor)
    }

    /// As in [`Row::get`], a string takes the text of JSON.
    fn deserialize_str<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.json() {
            Some(json) => visitor.visit_borrowed_str(json),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.deserialize_str(visitor)
    }

    /// Text names a variant that has no fields.
    fn deserialize_enum<V: Visitor<'r>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        if let Some(json) = self.json() {
            let mut json = serde_json::Deserializer::from_str(json);
            return json.deserialize_enum(name, variants, visitor).map_err(de::Error::custom);
        }
        visitor.visit_enum(self.0.as_str()?.into_deserializer())
    }

    fn deserialize_ignored_any<V: Visitor<'r>>(self, visitor: V) -> Result<V::Value, Failure> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        <W: Visitor<'r>>
        bool char bytes byte_buf unit unit_struct tuple_struct map struct identifier
    }
}
