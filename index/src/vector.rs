//! Vectors of 32-bit floats, and the sums over them.
//!
//! Where a row belongs depends on these sums, so each adds its terms in one order on every processor.

use std::ops::{Add, AddAssign};

use crate::simd::vectorized;

/// How far apart two vectors are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VectorMetric {
    Euclidean,
    /// One less the cosine of their angle.
    Cosine,
    NegativeInnerProduct,
}

/// What distances are measured from.
#[derive(Clone, Debug)]
pub struct VectorTarget {
    pub metric: VectorMetric,
    pub vector: Vec<f32>,
}

/// The elements of a stored vector.
#[inline(always)]
pub(crate) fn floats(bytes: &[u8]) -> impl ExactSizeIterator<Item = f32> + Clone {
    bytes.as_chunks().0.iter().map(|float| f32::from_le_bytes(*float))
}

pub(crate) fn to_bytes(floats: &[f32]) -> Vec<u8> {
    floats.iter().flat_map(|float| float.to_le_bytes()).collect()
}

/// The sum of `term` over the pairs of elements.
#[inline(always)]
fn sum<T: Copy + Default + Add<Output = T> + AddAssign>(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> T) -> T {
    const SUMS: usize = 16;
    vectorized(
        #[inline(always)]
        move || {
            let (a_blocks, a_rest) = a.as_chunks::<SUMS>();
            let (b_blocks, b_rest) = b.as_chunks::<SUMS>();
            let mut sums = [T::default(); SUMS];
            for (a, b) in a_blocks.iter().zip(b_blocks) {
                for at in 0..SUMS {
                    sums[at] += term(a[at], b[at]);
                }
            }
            for (sum, (a, b)) in sums.iter_mut().zip(a_rest.iter().zip(b_rest)) {
                *sum += term(*a, *b);
            }

            let quarters: [T; 4] = std::array::from_fn(|at| (sums[at] + sums[at + 8]) + (sums[at + 4] + sums[at + 12]));
            (quarters[0] + quarters[2]) + (quarters[1] + quarters[3])
        },
    )
}

/// Quick, but it may overflow or vanish.
#[inline]
pub(crate) fn rough_squared_distance(a: &[f32], b: &[f32]) -> f32 {
    sum(a, b, |a, b| (a - b) * (a - b))
}

#[inline]
pub(crate) fn distance(a: &[f32], b: &[f32]) -> f64 {
    sum(a, b, |a, b| (f64::from(a) - f64::from(b)) * (f64::from(a) - f64::from(b))).sqrt()
}

#[inline]
pub(crate) fn inner_product(a: &[f32], b: &[f32]) -> f64 {
    sum(a, b, |a, b| f64::from(a) * f64::from(b))
}

#[inline]
pub(crate) fn norm(vector: &[f32]) -> f64 {
    inner_product(vector, vector).sqrt()
}

/// The greatest float that is not above a number of at least 0.
pub(crate) fn round_down(number: f64) -> f32 {
    let nearest = number as f32;
    if f64::from(nearest) > number { nearest.next_down() } else { nearest }
}
