//! Arrays of one dimension. An array is a shared [`Column`], so whatever works on columns works on its elements.

mod text;

use std::cmp::Ordering;
use std::sync::Arc;

use crate::{Column, DataType, Result, Value, check_value_size, codec};

/// Clones share the elements. The default is empty, and has the element type of NULL.
#[derive(Clone, Debug, Default)]
pub struct Array(Arc<Column>);

impl Array {
    /// Fails if the elements are more than one value may hold.
    pub fn new(elements: Column) -> Result<Self> {
        debug_assert!(elements.data_type.element().is_none(), "an array has one dimension");
        check_value_size(elements.size_bytes())?;
        Ok(Self(Arc::new(elements)))
    }

    #[inline]
    pub fn elements(&self) -> &Column {
        &self.0
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = Value> {
        (0..self.len()).map(|position| self.0.value(position))
    }

    pub fn data_type(&self) -> DataType {
        self.0.data_type.unconstrained().array()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Column>() + self.0.size_bytes()
    }

    pub fn shares_memory_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Orders arrays whose elements have one machine form: element by element, with NULL last and equal to itself.
    pub fn compare(&self, other: &Self) -> Ordering {
        let (a, b) = (self.elements(), other.elements());
        for position in 0..a.len().min(b.len()) {
            let ordering = match (a.is_null(position), b.is_null(position)) {
                (false, false) => a.compare(position, b, position),
                (a_is_null, b_is_null) => a_is_null.cmp(&b_is_null),
            };
            if ordering.is_ne() {
                return ordering;
            }
        }
        a.len().cmp(&b.len())
    }

    /// Appends the stored form: the length, and the elements as a [column](codec).
    pub fn encode(&self, out: &mut Vec<u8>) {
        codec::put_length(self.len(), out);
        codec::encode_column(&self.0, out);
    }

    /// `None` unless the bytes are what [`Self::encode`] wrote for such elements.
    pub fn decode(element: DataType, bytes: &[u8]) -> Option<Self> {
        let mut input = codec::Input(bytes);
        let mut elements = Column::new(element);
        let length = input.length()?;
        codec::decode_column(&mut input, length, &mut elements)?;
        input.0.is_empty().then(|| Self(Arc::new(elements)))
    }
}

impl PartialEq for Array {
    fn eq(&self, other: &Self) -> bool {
        self.values().eq(other.values())
    }
}
