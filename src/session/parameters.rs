//! A statement's parameters, and fitting their values to its plan.
//!
//! A parameter means what a literal of its value would. Each plan says which values it is good for: in `id < ?`, an
//! integer, NULL, or text that is read as an integer. Any other value, such as 1.5, gets a plan that is made for its like.

use bvdb_functions::{CastKind, Context, Spelling, can_cast, cast_value};
use bvdb_planner::{Admits, Declared, ParameterType};
use bvdb_types::{DataType, GeometryKind, GeometryType, MAX_VALUE_BYTES, Value, bail, error, vector};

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
            other => other.heap_bytes() > LARGE_BYTES,
        })
    }

    fn label(&self, position: usize) -> String {
        self.name(position).map_or_else(|| format!("${}", position + 1), str::to_owned)
    }

    /// Whether the values can be used just as they are.
    #[inline]
    pub(super) fn suit(&self, wanted: &[ParameterType]) -> bool {
        self.values.iter().zip(wanted).all(|(value, wanted)| match value {
            Value::Null => matches!(wanted.admits, Admits::Cast(_)),
            _ => suits(value, wanted.data_type) && !matches!(wanted.admits, Admits::Nothing | Admits::Spelled(_)),
        })
    }

    /// Whether the values can be used once they are converted.
    pub(super) fn fit(&self, wanted: &[ParameterType]) -> bool {
        self.values.iter().zip(wanted).all(|(value, wanted)| fits(value, *wanted))
    }

    /// Declares each parameter to be like its value.
    pub(super) fn declare_all(&self) -> Vec<Declared<'_>> {
        self.values.iter().map(Declared::Like).collect()
    }

    /// As [`Self::declare_all`], but leaves open each parameter whose place, in a plan with none declared, takes its value
    /// without being shaped by it. One plan then serves rows that differ in their NULLs.
    pub(super) fn declare_influential(&self, open: &[ParameterType]) -> Vec<Declared<'_>> {
        let mut declared = self.declare_all();
        for ((declared, value), wanted) in declared.iter_mut().zip(&self.values).zip(open) {
            if matches!(wanted.admits, Admits::Cast(_)) && fits(value, *wanted) {
                *declared = Declared::Open;
            }
        }
        declared
    }

    pub(super) fn convert(&mut self, wanted: &[ParameterType], context: &Context) -> Result<()> {
        for (position, ParameterType { data_type, .. }) in wanted.iter().enumerate().take(self.values.len()) {
            self.values[position] = match (&self.values[position], data_type) {
                (value, _) if suits(value, *data_type) => continue,
                (Value::Integer(number), DataType::Double) => Value::Double(*number as f64),
                (Value::Integer(number), DataType::Decimal(None)) => Value::Decimal((*number).into()),
                (value, _) => convert_value(value, *data_type, CastKind::Explicit, context)
                    .map_err(|error| error.within(format_args!("parameter {}", self.label(position))))?,
            };
        }
        Ok(())
    }
}

fn fits(value: &Value, ParameterType { data_type: wanted, admits }: ParameterType) -> bool {
    let own = value.data_type();
    match (admits, value) {
        (Admits::Nothing, _) => false,
        (Admits::Cast(_) | Admits::GuessedType, Value::Array(_)) if wanted == DataType::Blob => {
            as_bytes(value).is_some()
        }
        (Admits::Spelled(spelling), Value::Text(text)) => Spelling::of(text) == spelling,
        // Every text but a vector's is taken to spell a shape.
        (Admits::GuessedType, Value::Text(text)) => {
            wanted == DataType::Text || (wanted.is_spatial() && !vector::is_bracketed(text))
        }
        (Admits::Spelled(_) | Admits::OwnType | Admits::GuessedType, _) => own == wanted,

        (Admits::Cast(_), Value::Null | Value::Text(_)) => true,
        (Admits::Cast(_), _) if own == wanted => true,
        (Admits::Cast(_), _) if is_untyped_array(value, wanted) => true,
        (Admits::Cast(_), Value::Integer(_)) if wanted.is_numeric() => true,
        // Between types that convert both ways, the order of the operands decides.
        (Admits::Cast(kind @ CastKind::Implicit), _) => can_cast(own, wanted, kind) && !can_cast(wanted, own, kind),
        (Admits::Cast(kind), _) => can_cast(own, wanted, kind),
    }
}

pub(crate) fn convert_value(value: &Value, to: DataType, kind: CastKind, context: &Context) -> Result<Value> {
    match (to == DataType::Blob).then(|| as_bytes(value)).flatten() {
        Some(bytes) => Ok(Value::Blob(bytes)),
        None => cast_value(value, to, kind, context),
    }
}

/// Rust takes `vec![1, 2]` for integers unless told otherwise, and programs pass such a vector for a blob.
fn as_bytes(value: &Value) -> Option<Vec<u8>> {
    let Value::Array(array) = value else { return None };
    array.values().map(|element| if let Value::Integer(byte) = element { byte.try_into().ok() } else { None }).collect()
}

/// Whether the value is an array of texts in the place of another array. It takes that type, as each text would.
pub(crate) fn is_untyped_array(value: &Value, wanted: DataType) -> bool {
    wanted.element().is_some() && value.data_type() == DataType::TEXT_ARRAY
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
        | (Value::Time(_), DataType::Time)
        | (Value::Jsonb(_), DataType::Jsonb)
        | (Value::Timestamp(_), DataType::Timestamp)
        | (Value::TimestampTz(_), DataType::TimestampTz)
        | (Value::Interval(_), DataType::Interval) => true,
        (Value::Text(text), DataType::Text) => text.len() <= MAX_VALUE_BYTES,
        (Value::Blob(bytes), DataType::Blob) => bytes.len() <= MAX_VALUE_BYTES,
        (Value::Array(array), DataType::Array(_)) => {
            array.data_type() == data_type && !data_type.element().is_some_and(DataType::is_spatial)
        }
        (Value::Vector(vector), DataType::Vector(wanted)) => {
            wanted.is_none_or(|wanted| vector.len() == usize::from(wanted))
        }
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
