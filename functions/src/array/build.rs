//! Making arrays, from values and from other arrays.

use bvdb_types::DataType::{Boolean, Integer};
use bvdb_types::{Array, Column, DataType, Result, Value, bail, check_value_size};

use super::{push_array, push_picked};
use crate::accumulator::{Fold, Items};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Pattern::{self, Common};
use crate::resolve::Signature;
use crate::typed::Cell;

const ARRAY: Pattern = Pattern::Array;

pub(super) fn register(registry: &mut Registry) {
    register_joins(registry);
    register_edits(registry);
    registry
        .scalar("array_fill(value, lengths)", "An array of copies of the value. `lengths` holds their number.")
        .by_row_with_nulls(Signature::new([Common, Integer.array().into()], ARRAY), fill);
    registry
        .aggregate("array_agg(value)", "The values as an array, NULLs included.")
        .alias("list")
        .fold(Gathered::default())
        .signed(Signature::new([Common], ARRAY))
        .ordered();
}

fn register_joins(registry: &mut Registry) {
    registry
        .syntax("array", "ARRAY[value, ...]", "An array of the values. ARRAY(query) is one of a query's rows.")
        .by_row_with_nulls(Signature::new([Common], ARRAY).variadic(Common), join);
    registry
        .operator("array || array", "Joins two arrays, or an array and an element.")
        .by_row_with_nulls(Signature::new([ARRAY, ARRAY], ARRAY), join)
        .by_row_with_nulls(Signature::new([ARRAY, Common], ARRAY), join)
        .by_row_with_nulls(Signature::new([Common, ARRAY], ARRAY), join);
    for (usage, help, parameters) in [
        ("array_cat(a, b)", "The elements of both. An array that is NULL counts as empty.", [ARRAY, ARRAY]),
        ("array_append(array, value)", "The array with one more element at its end.", [ARRAY, Common]),
        ("array_prepend(value, array)", "The array with one more element at its start.", [Common, ARRAY]),
    ] {
        registry.scalar(usage, help).by_row_with_nulls(Signature::new(parameters, ARRAY), join);
    }
}

fn register_edits(registry: &mut Registry) {
    registry
        .scalar("array_remove(array, value)", "The array without the elements that are not distinct from the value.")
        .by_row_with_nulls(Signature::new([ARRAY, Common], ARRAY), replace);
    registry
        .scalar(
            "array_replace(array, old, new)",
            "The array with `new` for each element that is not distinct from `old`.",
        )
        .by_row_with_nulls(Signature::new([ARRAY, Common, Common], ARRAY), replace);
    registry.scalar("array_reverse(array)", "The elements in the opposite order.").by_row(
        Signature::new([ARRAY], ARRAY),
        |call, row, out| {
            let array = call.cell(0, row).array()?;
            push_picked(array, &Vec::from_iter((0..array.len() as u32).rev()), out)
        },
    );
    registry
        .scalar("array_sort(array [, descending [, nulls_first]])", "The elements in the order of ORDER BY.")
        .by_row(Signature::new([ARRAY], ARRAY), sort)
        .by_row(Signature::new([ARRAY, Boolean.into()], ARRAY), sort)
        .by_row(Signature::new([ARRAY, Boolean.into(), Boolean.into()], ARRAY), sort);
    registry
        .scalar("trim_array(array, count)", "The array without its last elements.")
        .by_row(Signature::new([ARRAY, Integer.into()], ARRAY), trim);
}

/// The arguments, each of them an array or an element, one after another.
fn join(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let is_array = |cell: &Cell<'_>| cell.column.data_type.element().is_some();
    if call.cells(row).all(|cell| is_array(&cell) && cell.is_null()) {
        return out.push(&Value::Null);
    }

    push_array(out, |elements| {
        for cell in call.cells(row) {
            if !is_array(&cell) {
                cell.push_to(elements);
            } else if !cell.is_null() {
                let more = cell.array()?.elements();
                elements.extend_range(more, 0..more.len());
            }
        }
        Ok(())
    })
}

fn fill(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let value = call.cell(0, row);
    let lengths = call.cell(1, row).present().map(Cell::array).transpose()?;
    let count = match lengths.map(|lengths| lengths.values().collect::<Vec<_>>()).as_deref() {
        Some(&[Value::Integer(count @ 0..)]) => usize::try_from(count).unwrap_or(usize::MAX),
        Some([]) => 0,
        Some([_, _, ..]) => bail!(Unsupported, "an array of more than one dimension is not supported"),
        _ => bail!(InvalidValue, "the length of an array cannot be negative or NULL"),
    };

    push_array(out, |elements| {
        value.push_to(elements);
        check_value_size(elements.size_bytes().saturating_mul(count))?;
        elements.clear();
        elements.extend_rows(value.column, std::iter::repeat_n(value.row, count));
        Ok(())
    })
}

/// Without a third argument, the elements that match are left out.
fn replace(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let Some(array) = call.cell(0, row).present() else { return out.push(&Value::Null) };
    let old = call.cell(1, row);
    let new = call.cells(row).nth(2);
    let new_bytes = new.map_or(0, |new| new.value().heap_bytes());

    push_array(out, |elements| {
        let mut added_bytes = 0;
        for element in Cell::all_of(array.array()?.elements()) {
            if !element.is_not_distinct_from(old) {
                element.push_to(elements);
            } else if let Some(new) = new {
                added_bytes += new_bytes;
                check_value_size(added_bytes)?;
                new.push_to(elements);
            }
        }
        Ok(())
    })
}

fn sort(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let array = call.cell(0, row).array()?;
    let flag = |argument: usize| call.cells(row).nth(argument).map(Cell::boolean).transpose();
    let is_descending = flag(1)?.unwrap_or(false);
    let nulls_first = flag(2)?.unwrap_or(is_descending);

    let mut positions = super::search::sorted_positions(array.elements());
    if is_descending {
        positions.reverse();
    }
    let present = positions.len();
    positions.extend((0..array.len() as u32).filter(|position| array.elements().is_null(*position as usize)));
    if nulls_first {
        positions.rotate_left(present);
    }
    push_picked(array, &positions, out)
}

fn trim(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let array = call.cell(0, row).array()?;
    let count = usize::try_from(call.cell(1, row).integer()?).ok();
    let Some(kept) = count.and_then(|count| array.len().checked_sub(count)) else {
        bail!(InvalidValue, "the number of elements to trim must be between 0 and {}", array.len());
    };
    push_picked(array, &Vec::from_iter(0..kept as u32), out)
}

#[derive(Clone, Default)]
struct Gathered {
    /// It takes its type from the first value.
    elements: Column,
    size_bytes: usize,
}

impl Gathered {
    fn take_type(&mut self, data_type: DataType) {
        if self.elements.is_empty() {
            self.elements.reset(data_type);
        }
    }
}

impl Fold for Gathered {
    type Input = (Cell<'static>,);
    type Output = Result<Value>;
    const SKIPS_NULLS: bool = false;

    fn add(&mut self, (value,): Items<'_, Self>) -> Result<()> {
        self.take_type(value.column.data_type);
        value.push_to(&mut self.elements);
        self.size_bytes += self.elements.size_bytes_from(self.elements.len() - 1);
        check_value_size(self.size_bytes)
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if !later.elements.is_empty() {
            self.take_type(later.elements.data_type);
            self.elements.extend_range(&later.elements, 0..later.elements.len());
            self.size_bytes += later.size_bytes;
        }
        check_value_size(self.size_bytes)
    }

    fn finish(&mut self) -> Result<Value> {
        if self.elements.is_empty() { Ok(Value::Null) } else { Array::new(self.elements.clone()).map(Value::Array) }
    }

    fn heap_bytes(&self) -> usize {
        self.size_bytes
    }
}
