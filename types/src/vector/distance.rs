//! Distances between two vectors of one length.
//!
//! They are computed in doubles, in which nothing overflows or underflows. The order of the additions is fixed, so every
//! machine gives the same bits.

/// Independent sums, which the compiler keeps in vector registers.
const SUMS: usize = 8;

/// The sum of `term` over the pairs of elements.
#[inline(always)]
fn sum_of(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let (a_chunks, a_rest) = a.as_chunks::<SUMS>();
    let (b_chunks, b_rest) = b.as_chunks::<SUMS>();

    let mut sums = [0.0; SUMS];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for at in 0..SUMS {
            sums[at] += term(a[at].into(), b[at].into());
        }
    }
    let mut rest = 0.0;
    for (a, b) in a_rest.iter().zip(b_rest) {
        rest += term((*a).into(), (*b).into());
    }
    sums.iter().fold(rest, |total, sum| total + sum)
}

/// The Euclidean distance.
pub fn l2(a: &[f32], b: &[f32]) -> f64 {
    sum_of(a, b, |a, b| (a - b) * (a - b)).sqrt()
}

/// The taxicab distance.
pub fn l1(a: &[f32], b: &[f32]) -> f64 {
    sum_of(a, b, |a, b| (a - b).abs())
}

pub fn inner_product(a: &[f32], b: &[f32]) -> f64 {
    sum_of(a, b, |a, b| a * b)
}

/// Never -0.
pub fn negative_inner_product(a: &[f32], b: &[f32]) -> f64 {
    0.0 - inner_product(a, b)
}

/// From 0 to 2, or NaN if either vector is zero.
pub fn cosine(a: &[f32], b: &[f32]) -> f64 {
    let similarity = inner_product(a, b) / (inner_product(a, a) * inner_product(b, b)).sqrt();
    1.0 - similarity.clamp(-1.0, 1.0)
}

/// The Euclidean length.
pub fn norm(a: &[f32]) -> f64 {
    inner_product(a, a).sqrt()
}
