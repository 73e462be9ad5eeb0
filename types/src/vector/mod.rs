//! Vectors of 32-bit floats, as pgvector has them.
//!
//! A vector has from 1 to [`MAX_DIMENSIONS`] elements. All are finite and none is -0, so equal vectors have equal bytes.

pub mod distance;
mod text;

use std::cmp::Ordering;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

pub use text::{is_bracketed, write};

use crate::{DataType, Error, Result, Vectors, bail, error};

/// The most elements in one vector.
pub const MAX_DIMENSIONS: u16 = 4096;

/// A `VECTOR`: from 1 to 4,096 finite floats. It dereferences to a slice of them, and clones share them.
#[derive(Clone, Debug, PartialEq)]
pub struct Vector(pub(crate) Arc<[f32]>);

impl Vector {
    /// Fails if there are no elements or too many, or if one is NaN or infinite.
    pub fn new(elements: &[f32]) -> Result<Self> {
        check(elements, DataType::VECTOR)?;
        Ok(Self(elements.iter().map(|element| element + 0.0).collect()))
    }
}

impl Deref for Vector {
    type Target = [f32];

    #[inline]
    fn deref(&self) -> &[f32] {
        &self.0
    }
}

/// As in `[1,2.5,3]`.
impl fmt::Display for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        write(self, &mut text);
        f.pad(&text)
    }
}

impl Vectors {
    /// Appends the vector of these elements, or nothing if they are not a value of `data_type`.
    #[inline]
    pub fn push_checked(&mut self, data_type: DataType, elements: impl IntoIterator<Item = f32>) -> Result<()> {
        self.try_push_with(|buffer| {
            let start = buffer.len();
            buffer.extend(elements.into_iter().map(|element| element + 0.0));
            check(&buffer[start..], data_type)
        })
    }

    /// Appends what [`encode`] wrote. `None` if the bytes are not a value of `data_type`.
    #[inline]
    pub fn push_encoded(&mut self, data_type: DataType, bytes: &[u8]) -> Option<()> {
        let (elements, []) = bytes.as_chunks() else { return None };
        self.push_checked(data_type, elements.iter().map(|element| f32::from_le_bytes(*element))).ok()
    }
}

/// Appends the stored form: each element in four bytes, little-endian.
#[inline]
pub fn encode(elements: &[f32], out: &mut Vec<u8>) {
    out.extend(elements.iter().flat_map(|element| element.to_le_bytes()));
}

/// Element by element; a vector comes before the longer ones that begin with it.
#[inline]
pub fn compare(a: &[f32], b: &[f32]) -> Ordering {
    a.partial_cmp(b).unwrap_or(Ordering::Equal)
}

/// Refuses two vectors that cannot be combined element by element.
#[inline]
pub fn check_same_dimensions(a: usize, b: usize) -> Result<()> {
    if a != b {
        bail!(InvalidValue, "different vector dimensions {a} and {b}");
    }
    Ok(())
}

#[inline]
fn check(elements: &[f32], data_type: DataType) -> Result<()> {
    if elements.is_empty() {
        bail!(InvalidValue, "a vector must have at least 1 dimension");
    }
    if elements.len() > usize::from(MAX_DIMENSIONS) {
        return Err(too_many_dimensions());
    }

    // No early exit, so that the loop vectorises.
    if !elements.iter().fold(true, |all, element| all & element.is_finite()) {
        let fault = if elements.iter().any(|element| element.is_nan()) { "NaN" } else { "an infinite value" };
        bail!(InvalidValue, "{fault} is not allowed in a vector");
    }

    match data_type {
        DataType::Vector(Some(wanted)) if elements.len() != usize::from(wanted) => {
            bail!(InvalidValue, "expected {wanted} dimensions, not {}", elements.len())
        }
        _ => Ok(()),
    }
}

#[cold]
fn too_many_dimensions() -> Error {
    error!(InvalidValue, "a vector cannot have more than {MAX_DIMENSIONS} dimensions")
}
