//! Looking for values in arrays: `ANY`, containment and positions.

use std::sync::Arc;

use bvdb_types::DataType::{Boolean, Integer, Text};
use bvdb_types::{Array, Column, ColumnData, Result, Value, bail};

use super::push_array;
use crate::Scalar;
use crate::kernel::{Call, MakeBody};
use crate::registry::Registry;
use crate::resolve::Pattern::{self, Common};
use crate::resolve::Signature;
use crate::typed::{Cell, Output, wrong_form};

const ARRAY: Pattern = Pattern::Array;

pub(super) fn register(registry: &mut Registry) {
    let help = "Whether an element equals the value; an index can search for them. ANY and ALL also take the other \
                comparisons, LIKE, ILIKE and the operators of regular expressions.";
    let mut members = Members::default();
    registry
        .syntax("equals_any", "value = ANY (array)", help)
        .kernel(Signature::new([Common, ARRAY], Boolean), move |call, out| {
            (0..call.rows).try_for_each(|row| members.has(call.cell(0, row), call.cell(1, row))?.push_to(out))
        })
        .accepts_nulls();

    for (usage, help, within, needs_all) in [
        ("array @> array", "Whether the first has every element of the second. NULL matches nothing.", 0, true),
        ("array <@ array", "Whether the second has every element of the first.", 1, true),
        ("array && array", "Whether they have an element in common.", 1, false),
    ] {
        let mut members = Members::default();
        registry.operator(usage, help).kernel(Signature::new([ARRAY, ARRAY], Boolean), move |call, out| {
            call.each_row(out, |row, out| {
                let mut array = call.cell(within, row).array()?;
                let mut other = call.cell(1 - within, row).array()?;
                if !needs_all && other.len() > array.len() {
                    std::mem::swap(&mut array, &mut other);
                }

                let mut sought = Cell::all_of(other.elements());
                let is_found = |value: Cell<'_>| !value.is_null() && members.contains(array, value);
                if needs_all { sought.all(is_found) } else { sought.any(is_found) }.push_to(out)
            })
        });
    }

    registry
        .scalar(
            "array_position(array, value [, start])",
            "The position of the first element that is not distinct from it.",
        )
        .by_row_with_nulls(Signature::new([ARRAY, Common], Integer), first_position)
        .by_row_with_nulls(Signature::new([ARRAY, Common, Integer.into()], Integer), first_position);
    registry
        .scalar("array_positions(array, value)", "The positions of all such elements.")
        .by_row_with_nulls(Signature::new([ARRAY, Common], Integer.array()), all_positions);
    registry
        .scalar("width_bucket(x, thresholds)", "How many of the ascending thresholds are at most x.")
        .by_row(Signature::new([Common, ARRAY], Integer), bucket);
}

/// Searches the array that it was last given, which it sorts once it has been asked a few times.
#[derive(Clone, Default)]
struct Members {
    array: Array,
    has_null: bool,
    searches: usize,
    sorted: Vec<u32>,
}

impl Members {
    const MAX_LINEAR_SEARCHES: usize = 8;

    fn turn_to(&mut self, array: &Array) {
        if !self.array.shares_memory_with(array) {
            self.array = array.clone();
            self.has_null = array.elements().has_nulls();
            self.searches = 0;
        }
    }

    /// For a value that is not NULL.
    fn contains(&mut self, array: &Array, value: Cell<'_>) -> bool {
        self.turn_to(array);
        let elements = array.elements();

        self.searches += 1;
        if self.searches <= Self::MAX_LINEAR_SEARCHES {
            return Cell::all_of(elements).any(|element| element.is_not_distinct_from(value));
        }
        if self.searches == Self::MAX_LINEAR_SEARCHES + 1 {
            self.sorted = sorted_positions(elements);
        }
        self.sorted.binary_search_by(|position| elements.compare(*position as usize, value.column, value.row)).is_ok()
    }

    /// `value = ANY (array)`, in three-valued logic.
    fn has(&mut self, value: Cell<'_>, array: Cell<'_>) -> Result<Option<bool>> {
        let Some(array) = array.present().map(Cell::array).transpose()? else { return Ok(None) };
        Ok(match value.present() {
            _ if array.is_empty() => Some(false),
            None => None,
            Some(value) if self.contains(array, value) => Some(true),
            Some(_) => (!self.has_null).then_some(false),
        })
    }
}

/// The positions, from 0, of the elements that are not NULL, in the order of those.
pub(super) fn sorted_positions(elements: &Column) -> Vec<u32> {
    let mut positions: Vec<_> = (0..elements.len() as u32).filter(|at| !elements.is_null(*at as usize)).collect();
    positions.sort_unstable_by(|a, b| elements.compare(*a as usize, elements, *b as usize).then(a.cmp(b)));
    positions
}

/// `None` if the array is NULL.
fn positions<'a>(call: &Call<'a>, row: usize) -> Result<Option<impl Iterator<Item = i64> + use<'a>>> {
    let Some(array) = call.cell(0, row).present() else { return Ok(None) };
    let value = call.cell(1, row);
    let matching = Cell::all_of(array.array()?.elements()).filter(move |element| element.is_not_distinct_from(value));
    Ok(Some(matching.map(|element| element.row as i64 + 1)))
}

fn first_position(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let start = match call.cells(row).nth(2) {
        Some(start) if start.is_null() => bail!(InvalidValue, "the start of array_position must not be NULL"),
        Some(start) => start.integer()?,
        None => 1,
    };
    positions(call, row)?.and_then(|mut found| found.find(|position| *position >= start)).push_to(out)
}

fn all_positions(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    match positions(call, row)? {
        Some(mut found) => push_array(out, |elements| found.try_for_each(|position| position.push_to(elements))),
        None => out.push(&Value::Null),
    }
}

fn bucket(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let value = call.cell(0, row);
    let thresholds = call.cell(1, row).array()?.elements();
    if thresholds.has_nulls() {
        bail!(InvalidValue, "the thresholds of width_bucket must not be NULL");
    }
    (Cell::all_of(thresholds).take_while(|threshold| threshold.compare(value).is_le()).count() as i64).push_to(out)
}

/// Whether `test(value, element)` gives `wanted` for some element of an array, in three-valued logic.
///
/// The arguments are the value, the array, and a text that says which test this is, since equal calls must compute the
/// same.
pub fn resolve_any(test: Scalar, wanted: bool) -> Result<Scalar> {
    let ([value, element], Boolean) = (&test.parameters[..], test.returns) else { return Err(wrong_form()) };
    if element.element().is_some() {
        bail!(Unsupported, "ANY and ALL cannot compare an array with the elements of another");
    }
    let parameters = vec![*value, element.array(), Text];

    let inner = test.clone();
    let make_body: MakeBody = Arc::new(move || {
        let mut kernel = inner.kernel();
        let mut value = Column::new(inner.parameters[0]);
        let mut truths = Column::default();
        Box::new(move |call, out| {
            for row in 0..call.rows {
                let Some(array) = call.cell(1, row).present().map(Cell::array).transpose()? else {
                    out.push_null();
                    continue;
                };

                truths.reset(Boolean);
                if !array.is_empty() {
                    value.clear();
                    call.cell(0, row).push_to(&mut value);
                    kernel.call(&[&value, array.elements()], array.len(), &mut truths, call.context)?;
                }
                has_truth(&truths, wanted)?.push_to(out)?;
            }
            Ok(())
        })
    });
    Ok(Scalar { name: "any", parameters, is_strict: false, make_body, ..test })
}

fn has_truth(truths: &Column, wanted: bool) -> Result<Option<bool>> {
    let ColumnData::Boolean(values) = &truths.data else { return Err(wrong_form()) };
    let is_found = values.iter().enumerate().any(|(row, truth)| *truth == wanted && !truths.is_null(row));
    Ok((is_found || !truths.has_nulls()).then_some(is_found))
}
