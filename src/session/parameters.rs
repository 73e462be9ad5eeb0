//! A statement's parameters, and fitting their values to its plan.
//!
//! The planner infers a type for each parameter from its place. Text is read as that type, as a quoted literal would
//! be, and other values may widen to it. A value that does neither, such as 1.5 in `id < ?`, must not be rounded: the
//! statement is planned again with the parameter *declared* to have the value's type.

use bvdb_functions::{CastKind, Context, can_cast, cast_value};
use bvdb_types::{DataType, GeometryKind, GeometryType, MAX_VALUE_BYTES, Value, bail, error};

use crate::{Error, Result, ToSqlOutput};

/// Where a statement's values are put. Only the crate can name it.
pub struct Parameters {
    names: Vec<Option<String>>,
    pub(crate) values: Vec<Value>,
}

impl Parameters {
    pub(crate) fn new(names: Vec<Option<String>>) -> Self {
        Self { values: vec![Value::Null; names.len()], names }
    }

    pub(crate) fn count(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn name(&self, position: usize) -> Option<&str> {
        self.names.get(position)?.as_deref()
    }

    /// A value too many is ignored here, and reported by `check_count`.
    #[inline(always)]
    pub(crate) fn set(&mut self, position: usize, value: ToSqlOutput<'_>) {
        if let Some(slot) = self.values.get_mut(position) {
            value.store_in(slot);
        }
    }

    #[inline]
    pub(crate) fn check_count(&self, given: usize) -> Result<()> {
        #[cold]
        fn miscount(wanted: usize, given: usize) -> Error {
            error!(Misuse, "wrong number of parameter values: expected {wanted}, got {given}")
        }
        if given == self.values.len() { Ok(()) } else { Err(miscount(self.values.len(), given)) }
    }

    pub(crate) fn set_by_name<'a>(
        &mut self,
        values: impl Iterator<Item = (&'a str, Result<ToSqlOutput<'a>>)>,
    ) -> Result<()> {
        let mut is_set = vec![false; self.count()];
        for (name, value) in values {
            let is_meant = |known: &str| known == name || known.strip_prefix(':') == Some(name);
            let Some(position) = self.names.iter().position(|known| known.as_deref().is_some_and(is_meant)) else {
                let error = error!(Misuse, "the statement has no parameter \"{name}\"");
                return Err(error.suggesting(name, self.names.iter().flatten()));
            };
            if std::mem::replace(&mut is_set[position], true) {
                bail!(Misuse, "parameter {} was given two values", self.label(position));
            }
            self.set(position, value?);
        }
        match is_set.iter().position(|is_set| !is_set) {
            Some(position) => bail!(Misuse, "parameter {} was given no value", self.label(position)),
            None => Ok(()),
        }
    }

    pub(super) fn are_large(&self) -> bool {
        const LARGE_BYTES: usize = 1 << 20;
        self.values.iter().any(|value| match value {
            Value::Text(text) => text.capacity() > LARGE_BYTES,
            Value::Blob(bytes) => bytes.capacity() > LARGE_BYTES,
            Value::Geometry(geometry) => geometry.heap_bytes() > LARGE_BYTES,
            _ => false,
        })
    }

    fn label(&self, position: usize) -> String {
        self.name(position).map_or_else(|| format!("${}", position + 1), str::to_owned)
    }

    /// Whether the values can be used just as they are.
    #[inline]
    pub(super) fn suit(&self, types: &[DataType]) -> bool {
        self.values.iter().zip(types).all(|(value, data_type)| suits(value, *data_type))
    }

    /// The types to declare in place of those that are, if the values need others. Declaring one parameter can change
    /// what is inferred for the next, so either none is declared or all that have a type of their own.
    pub(super) fn redeclare(
        &self,
        inferred: &[DataType],
        declared: &[Option<DataType>],
    ) -> Option<Vec<Option<DataType>>> {
        let fits = |(value, inferred): (&Value, &DataType)| match value {
            Value::Text(_) => true,
            Value::Integer(_) if inferred.is_numeric() => true,
            _ => suits(value, *inferred) || can_cast(value.data_type(), inferred.unconstrained(), CastKind::Implicit),
        };
        let wanted = self.values.iter().enumerate().map(|(position, value)| match value {
            Value::Null => declared.get(position).copied().flatten(),
            Value::Text(_) => None,
            _ => Some(value.data_type()),
        });
        if wanted.clone().eq(declared.iter().copied()) {
            None
        } else if self.values.iter().zip(inferred).all(fits) {
            (!declared.is_empty()).then(Vec::new)
        } else {
            Some(wanted.collect())
        }
    }

    pub(super) fn convert(&mut self, types: &[DataType], context: &Context) -> Result<()> {
        for (position, data_type) in types.iter().enumerate().take(self.values.len()) {
            self.values[position] = match (&self.values[position], data_type) {
                (value, _) if suits(value, *data_type) => continue,
                (Value::Integer(number), DataType::Double) => Value::Double(*number as f64),
                (Value::Integer(number), DataType::Decimal(None)) => Value::Decimal((*number).into()),
                (value, _) => cast_value(value, *data_type, CastKind::Explicit, context)
                    .map_err(|error| error.within(format_args!("parameter {}", self.label(position))))?,
            };
        }
        Ok(())
    }
}

/// Whether a value is of that type already, and needs no check.
#[inline]
pub(crate) fn suits(value: &Value, data_type: DataType) -> bool {
    match (value, data_type) {
        (Value::Null, _)
        | (Value::Boolean(_), DataType::Boolean)
        | (Value::Integer(_), DataType::Integer)
        | (Value::Double(_), DataType::Double)
        | (Value::Decimal(_), DataType::Decimal(None))
        | (Value::Date(_), DataType::Date)
        | (Value::Timestamp(_), DataType::Timestamp)
        | (Value::TimestampTz(_), DataType::TimestampTz)
        | (Value::Interval(_), DataType::Interval) => true,
        (Value::Text(text), DataType::Text) => text.len() <= MAX_VALUE_BYTES,
        (Value::Blob(bytes), DataType::Blob) => bytes.len() <= MAX_VALUE_BYTES,
        (Value::Period(over, _), DataType::Period(wanted)) => *over == wanted,
        (Value::Geometry(geometry), DataType::Geometry(GeometryType { kind, srid, is_box })) => {
            let has_shape = match (kind, is_box) {
                (None, false) => true,
                (Some(GeometryKind::Point), false) => geometry.as_point().is_some() && geometry.frame().is_planar(),
                (None, true) => geometry.as_rect().is_some(),
                _ => false,
            };
            has_shape && (data_type == DataType::GEOMETRY || geometry.srid() == srid.unwrap_or(0))
        }
        _ => false,
    }
}
