//! Arrays as programs hold them.

use std::fmt;

use bvdb_functions::{Argument, CastKind, Context, cast_value, common_type};
use bvdb_types::{Column, DataType, Value as Datum, bail};

use crate::{Result, Type, Value};

/// An array of one dimension, whose elements are of one type or NULL. Clones share the elements.
///
/// A `Vec` or a slice serves as a parameter, and a result can be read as a `Vec`, so this is seldom needed.
#[derive(Clone, Debug, PartialEq)]
pub struct Array(pub(super) bvdb_types::Array);

impl Array {
    /// The array of the values, in their common type.
    pub fn new(values: impl IntoIterator<Item = Value>) -> Result<Self> {
        Self::of_data(&values.into_iter().map(Value::into_datum).collect::<Vec<_>>())
    }

    pub(super) fn of_data(values: &[Datum]) -> Result<Self> {
        let element = common_type(values.iter().map(|value| Argument::Typed(value.data_type())))?;
        if let DataType::Array(_) = element {
            bail!(Unsupported, "an array of more than one dimension is not supported");
        }

        let mut elements = Column::new(element);
        for value in values {
            if value.is_null() || value.data_type() == element {
                elements.push(value)?;
            } else {
                elements.push(&cast_value(value, element, CastKind::Implicit, &Context::default())?)?;
            }
        }
        bvdb_types::Array::new(elements).map(Self)
    }

    /// The type of the elements.
    pub fn element_type(&self) -> Type {
        Type::of(self.0.elements().data_type)
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no element.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The elements, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Value> {
        self.0.values().map(Value::from_datum)
    }
}

/// As in `{1,2,NULL}`.
impl fmt::Display for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Datum::Array(self.0.clone()).fmt(f)
    }
}
