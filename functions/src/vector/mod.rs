//! The functions and operators of vectors, under pgvector's names.
//!
//! A distance's operator is an alias of its function, so the planner sees one name however the call was written.

mod cast;
mod sum;

use bvdb_types::vector::{check_same_dimensions, distance};
use bvdb_types::{Column, ColumnData, DataType, Result, bail};

pub(crate) use self::cast::conversion;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::wrong_form;

const VECTOR: DataType = DataType::VECTOR;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Vectors");
    register_distances(registry);

    registry.scalar("vector_dims(vector)", "The number of elements.").overload(|vector: &[f32]| vector.len() as i64);
    registry.scalar("vector_norm(vector)", "The Euclidean length.").overload(|vector: &[f32]| distance::norm(vector));
    registry
        .scalar("vector_within(vector, low, high)", "Whether each element lies between its two bounds, or on one.")
        .overload(|vector: &[f32], low: &[f32], high: &[f32]| is_within(vector, low, high));
    registry
        .scalar("l2_normalize(vector)", "The vector scaled to length 1. The zero vector stays as it is.")
        .by_row(Signature::new([VECTOR], VECTOR), normalize);
    registry
        .scalar("subvector(vector, start, count)", "The elements from a position on. The first is at 1.")
        .by_row(Signature::new([VECTOR, DataType::Integer, DataType::Integer], VECTOR), subvector);

    register_arithmetic(registry);
    sum::register(registry);
}

fn register_distances(registry: &mut Registry) {
    let checked = |measure: fn(&[f32], &[f32]) -> f64| {
        move |a: &[f32], b: &[f32]| check_same_dimensions(a.len(), b.len()).map(|()| measure(a, b))
    };
    registry.scalar("l2_distance(a, b)", "The Euclidean distance.").alias("<->").overload(checked(distance::l2));
    registry.scalar("l1_distance(a, b)", "The taxicab distance.").alias("<+>").overload(checked(distance::l1));
    registry
        .scalar("cosine_distance(a, b)", "1 less the cosine of the angle between them; NaN if either is zero.")
        .alias("<=>")
        .overload(checked(distance::cosine));
    registry.scalar("inner_product(a, b)", "The dot product.").overload(checked(distance::inner_product));
    registry
        .scalar("vector_negative_inner_product(a, b)", "The dot product negated, so that the most alike sort first.")
        .alias("<#>")
        .overload(checked(distance::negative_inner_product));
}

fn register_arithmetic(registry: &mut Registry) {
    let of_two = || Signature::new([VECTOR, VECTOR], VECTOR);
    registry
        .operator("a + b", "The sum, element by element.")
        .by_row(of_two(), |call, row, out| combine(call, row, out, |a, b| a + b));
    registry
        .operator("a - b", "The difference, element by element.")
        .by_row(of_two(), |call, row, out| combine(call, row, out, |a, b| a - b));
    registry.operator("a * b", "The product, element by element.").by_row(of_two(), multiply);
    registry.operator("a || b", "The elements of one vector, then those of the other.").by_row(of_two(), concatenate);
}

/// Appends a row to a column of vectors, if the elements are a value of its type.
#[inline]
fn push_vector(out: &mut Column, elements: impl IntoIterator<Item = f32>) -> Result<()> {
    let ColumnData::Vector(vectors) = &mut out.data else { return Err(wrong_form()) };
    vectors.push_checked(out.data_type, elements)
}

fn is_within(vector: &[f32], low: &[f32], high: &[f32]) -> Result<bool> {
    check_same_dimensions(vector.len(), low.len())?;
    check_same_dimensions(vector.len(), high.len())?;
    Ok(vector.iter().zip(low).zip(high).all(|((element, low), high)| low <= element && element <= high))
}

fn normalize(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let vector = call.cell(0, row).vector()?;
    let norm = distance::norm(vector);
    let divisor = if norm == 0.0 { 1.0 } else { norm };
    push_vector(out, vector.iter().map(|element| (f64::from(*element) / divisor) as f32))
}

/// As in `substring`, positions outside the vector count but give nothing.
fn subvector(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let vector = call.cell(0, row).vector()?;
    let start = call.cell(1, row).integer()?;
    let end = start.saturating_add(call.cell(2, row).integer()?);

    let offset = |position: i64| position.clamp(1, vector.len() as i64 + 1) as usize - 1;
    push_vector(out, vector.get(offset(start)..offset(end)).unwrap_or_default().iter().copied())
}

#[inline]
fn combine(call: &Call<'_>, row: usize, out: &mut Column, operation: impl Fn(f32, f32) -> f32) -> Result<()> {
    let a = call.cell(0, row).vector()?;
    let b = call.cell(1, row).vector()?;
    check_same_dimensions(a.len(), b.len())?;

    let results = a.iter().zip(b).map(|(a, b)| operation(*a, *b));
    check_no_overflow(results.clone())?;
    push_vector(out, results)
}

#[inline]
fn check_no_overflow(results: impl Iterator<Item = f32>) -> Result<()> {
    if results.fold(false, |any, result| any | result.is_infinite()) {
        bail!(InvalidValue, "value out of range: overflow in a vector");
    }
    Ok(())
}

fn multiply(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    combine(call, row, out, |a, b| a * b)?;

    let mut factors = call.cell(0, row).vector()?.iter().zip(call.cell(1, row).vector()?);
    if factors.any(|(a, b)| a * b == 0.0 && *a != 0.0 && *b != 0.0) {
        bail!(InvalidValue, "value out of range: underflow in a vector");
    }
    Ok(())
}

fn concatenate(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    push_vector(out, call.cell(0, row).vector()?.iter().chain(call.cell(1, row).vector()?).copied())
}
