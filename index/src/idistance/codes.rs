//! A vector's offset from its reference point, in one byte for each element.
//!
//! ```text
//! step | error | norm | sum of the codes' squares | a signed byte for each element
//! ```
//!
//! The offset is about the codes times the step. `error` says by how much that may be off, which makes every bound exact.

use crate::simd::product_with_bytes;
use crate::vector::{self, round_down};

const HEADER_BYTES: usize = 16;

pub(super) struct Codes<'a> {
    pub step: f64,
    /// No less than the distance between the true offset and the coded one.
    pub error: f64,
    /// Of the vector itself, rounded down.
    pub norm: f32,
    /// Of the coded offset.
    pub length: f64,
    pub bytes: &'a [u8],
}

pub(super) fn size_bytes(dimensions: usize) -> usize {
    HEADER_BYTES + dimensions
}

pub(super) fn write(vector: &[f32], reference: &[f32], out: &mut Vec<u8>) {
    let offsets = vector.iter().zip(reference).map(|(element, origin)| f64::from(*element) - f64::from(*origin));
    let largest = offsets.clone().fold(0.0, |largest, offset| offset.abs().max(largest));
    let step = (largest / f64::from(i8::MAX)) as f32;

    let start = out.len();
    out.resize(start + HEADER_BYTES, 0);
    let mut squares = 0u32;
    let mut squared_error = 0.0;
    for offset in offsets {
        // The cast turns the NaN of a step of 0 into 0, and cuts off what is too large.
        let code = (offset / f64::from(step) + 0.5f64.copysign(offset)) as i8;
        let missed = offset - f64::from(code) * f64::from(step);
        squares += i32::from(code).pow(2) as u32;
        squared_error += missed * missed;
        out.push(code as u8);
    }

    let error = (squared_error.sqrt() as f32).next_up();
    let header = [step.to_bits(), error.to_bits(), round_down(vector::norm(vector)).to_bits(), squares];
    out[start..][..HEADER_BYTES].copy_from_slice(header.map(u32::to_le_bytes).as_flattened());
}

impl<'a> Codes<'a> {
    #[inline(always)]
    pub fn read(stored: &'a [u8]) -> Option<Self> {
        let (header, bytes) = stored.split_first_chunk::<HEADER_BYTES>()?;
        let &[step, error, norm, squares] = header.as_chunks().0 else { return None };
        let step = f64::from(f32::from_le_bytes(step));
        Some(Self {
            step,
            error: f32::from_le_bytes(error).into(),
            norm: f32::from_le_bytes(norm),
            length: step * f64::from(u32::from_le_bytes(squares)).sqrt(),
            bytes,
        })
    }
}

/// A query's vector in 12 bits for each element, so that its product with codes is a sum of integers.
#[derive(Debug)]
pub(super) struct Rounded {
    elements: Vec<i16>,
    step: f64,
    /// The distance between the true vector and this one.
    error: f64,
}

impl Rounded {
    pub fn new(vector: impl Iterator<Item = f64> + Clone) -> Self {
        /// 4,096 products of this and a byte fit 32 bits.
        const MAX_ELEMENT: f64 = 4095.0;

        let step = vector.clone().fold(0.0, |largest, element| element.abs().max(largest)) / MAX_ELEMENT;
        let elements: Vec<_> =
            vector.clone().map(|element| (element / step + 0.5f64.copysign(element)) as i16).collect();
        let missed = vector.zip(&elements).map(|(element, rounded)| (element - f64::from(*rounded) * step).powi(2));
        Self { error: missed.sum::<f64>().sqrt(), elements, step }
    }

    /// No less than the inner product of the true vector and the coded offset.
    #[inline(always)]
    pub fn max_product(&self, codes: &Codes<'_>) -> f64 {
        let sum = product_with_bytes(&self.elements, codes.bytes);
        f64::from(sum) * self.step * codes.step + self.error * codes.length
    }
}
