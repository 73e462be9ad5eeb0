//! An array's length, and its elements by position.

use bvdb_types::DataType::{Integer, Text};
use bvdb_types::{Column, Result, Value, bail, check_value_size};

use super::push_array;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Pattern::{self, Common};
use crate::resolve::Signature;
use crate::typed::{Cell, Output};

const ARRAY: Pattern = Pattern::Array;
const POSITION: Pattern = Pattern::Type(Integer);

pub(super) fn register(registry: &mut Registry) {
    registry
        .syntax("array_element", "array[position]", "The element, or NULL if there is none. The first is at 1.")
        .by_row(Signature::new([ARRAY, POSITION], Common), element);
    registry
        .syntax("array_slice", "array[first:last]", "The elements from first to last. Either may be left out.")
        .by_row(Signature::new([ARRAY, POSITION, POSITION], ARRAY), slice);
    registry
        .scalar(
            "array_set(array, position, value)",
            "What `SET array[position] = value` stores. A gap is filled with NULLs.",
        )
        .by_row_with_nulls(Signature::new([ARRAY, POSITION, Common], ARRAY), set);
    register_bounds(registry);
}

fn register_bounds(registry: &mut Registry) {
    let of_array = || Signature::new([ARRAY], Integer);
    let of_dimension = || Signature::new([ARRAY, POSITION], Integer);
    let cardinality = |call: &Call<'_>, row, out: &mut Column| (call.cell(0, row).array()?.len() as i64).push_to(out);

    registry.scalar("cardinality(array)", "The number of elements.").by_row(of_array(), cardinality);
    registry
        .scalar(
            "array_length(array [, dimension])",
            "The same. With a dimension, NULL unless it is 1 and there are elements.",
        )
        .by_row(of_array(), cardinality)
        .by_row(of_dimension(), |call, row, out| length(call, row)?.push_to(out));
    registry
        .scalar("array_lower(array, dimension)", "1, or NULL for an empty array.")
        .by_row(of_dimension(), |call, row, out| length(call, row)?.map(|_| 1).push_to(out));
    registry
        .scalar("array_upper(array, dimension)", "The last position, or NULL for an empty array.")
        .by_row(of_dimension(), |call, row, out| length(call, row)?.push_to(out));
    registry
        .scalar("array_ndims(array)", "1, or NULL for an empty array.")
        .by_row(of_array(), |call, row, out| length(call, row)?.map(|_| 1).push_to(out));
    registry
        .scalar("array_dims(array)", "The positions as in `[1:3]`, or NULL for an empty array.")
        .by_row(Signature::new([ARRAY], Text), |call, row, out| {
            length(call, row)?.map(|length| format!("[1:{length}]")).push_to(out)
        });
}

/// The length of the dimension that the second argument names. An empty array has no dimension.
fn length(call: &Call<'_>, row: usize) -> Result<Option<i64>> {
    let length = call.cell(0, row).array()?.len() as i64;
    let dimension = call.cells(row).nth(1).map_or(Ok(1), Cell::integer)?;
    Ok((dimension == 1 && length > 0).then_some(length))
}

fn element(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let array = call.cell(0, row).array()?;
    match call.cell(1, row).integer()? {
        position if (1..=array.len() as i64).contains(&position) => {
            out.push_row(array.elements(), position as usize - 1)
        }
        _ => out.push_null(),
    }
    Ok(())
}

fn slice(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let array = call.cell(0, row).array()?;
    let end = call.cell(2, row).integer()?.clamp(0, array.len() as i64);
    let start = call.cell(1, row).integer()?.saturating_sub(1).clamp(0, end);
    push_array(out, |elements| {
        elements.extend_range(array.elements(), start as usize..end as usize);
        Ok(())
    })
}

fn set(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let old = call.cell(0, row).present().map(Cell::array).transpose()?.cloned().unwrap_or_default();
    let position = match call.cell(1, row).value() {
        Value::Integer(position @ 1..) => usize::try_from(position).unwrap_or(usize::MAX),
        Value::Null => bail!(InvalidValue, "the subscript in an assignment must not be NULL"),
        other => bail!(InvalidValue, "cannot assign to position {other}: arrays begin at 1"),
    };
    if old.is_empty() && position > 1 {
        bail!(InvalidValue, "cannot assign to position {position} of an empty array: arrays begin at 1");
    }
    check_value_size(position.saturating_mul(size_of::<i64>()))?;

    push_array(out, |elements| {
        elements.extend_range(old.elements(), 0..old.len().min(position - 1));
        (old.len()..position - 1).for_each(|_| elements.push_null());
        call.cell(2, row).push_to(elements);
        elements.extend_range(old.elements(), position.min(old.len())..old.len());
        Ok(())
    })
}
