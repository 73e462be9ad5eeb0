//! Comparisons of two columns of one machine form, either of which may be a constant.

use bvdb_planner::plan::Comparison;
use bvdb_types::{Column, ColumnData};

use super::{booleans, booleans_mut};
use crate::columns::row_mask;

/// Fills the empty `out`, perhaps with a constant.
pub fn compare(comparison: Comparison, left: &Column, right: &Column, out: &mut Column) {
    // A constant goes on the right.
    if left.len() < right.len() {
        return compare(comparison.flipped(), right, left, out);
    }
    if [left, right].iter().any(|operand| operand.len() == 1 && operand.is_null(0)) {
        return out.push_null();
    }

    compare_values(comparison, left, right, booleans_mut(out));
    out.nulls.clone_from(&left.nulls);
    if right.has_nulls() {
        out.nulls.resize(left.len(), false);
        out.nulls.iter_mut().zip(&right.nulls).for_each(|(null, other)| *null |= other);
    }
}

fn compare_values(comparison: Comparison, left: &Column, right: &Column, out: &mut Vec<bool>) {
    let mask = row_mask(right);
    match (&left.data, &right.data) {
        (ColumnData::Integer(a), ColumnData::Integer(b)) => {
            by_order(comparison, a, b, out, |a, b| a == b, |a, b| a < b)
        }
        (ColumnData::Double(a), ColumnData::Double(b)) => {
            // NaN equals itself and lies above every number.
            let equal = |a: f64, b: f64| (a == b) | (a.is_nan() & b.is_nan());
            by_order(comparison, a, b, out, equal, |a, b| (a < b) | (!a.is_nan() & b.is_nan()));
        }
        (ColumnData::Text(a), ColumnData::Text(b))
            if matches!(comparison, Comparison::Equal | Comparison::NotEqual) =>
        {
            let wanted = comparison == Comparison::Equal;
            out.extend(a.iter().enumerate().map(|(row, text)| (text == b.get(row & mask)) == wanted));
        }
        _ => out.extend((0..left.len()).map(|row| comparison.holds(left.compare(row, right, row & mask)))),
    }
}

/// One vector loop for each comparison.
#[inline]
fn by_order<T: Copy>(
    comparison: Comparison,
    left: &[T],
    right: &[T],
    out: &mut Vec<bool>,
    equal: impl Fn(T, T) -> bool,
    less: impl Fn(T, T) -> bool,
) {
    match comparison {
        Comparison::Equal => pairwise(left, right, out, equal),
        Comparison::NotEqual => pairwise(left, right, out, |a, b| !equal(a, b)),
        Comparison::Less => pairwise(left, right, out, less),
        Comparison::LessOrEqual => pairwise(left, right, out, |a, b| !less(b, a)),
        Comparison::Greater => pairwise(left, right, out, |a, b| less(b, a)),
        Comparison::GreaterOrEqual => pairwise(left, right, out, |a, b| !less(a, b)),
    }
}

#[inline]
fn pairwise<T: Copy>(left: &[T], right: &[T], out: &mut Vec<bool>, test: impl Fn(T, T) -> bool) {
    match *right {
        [constant] => out.extend(left.iter().map(|value| test(*value, constant))),
        _ => out.extend(left.iter().zip(right).map(|(a, b)| test(*a, *b))),
    }
}

pub fn not_distinct(left: &Column, right: &Column, out: &mut Column) {
    let left_mask = row_mask(left);
    let right_mask = row_mask(right);
    let rows = 0..left.len().max(right.len());
    booleans_mut(out).extend(rows.map(|row| crate::hash::not_distinct(left, row & left_mask, right, row & right_mask)));
}

/// `operand IN (items)`: true if an item is equal, and else NULL if a comparison was.
pub fn in_list(operand: &Column, items: &[&Column], rows: usize, scratch: &mut Column, out: &mut Column) {
    booleans_mut(out).resize(rows, false);
    for item in items {
        scratch.clear();
        compare(Comparison::Equal, operand, item, scratch);
        let mask = row_mask(scratch);
        for row in 0..rows {
            if scratch.is_null(row & mask) {
                out.set_null(row);
            } else {
                booleans_mut(out)[row] |= booleans(scratch)[row & mask];
            }
        }
    }

    if let ColumnData::Boolean(found) = &out.data {
        out.nulls.iter_mut().zip(found).for_each(|(null, found)| *null &= !found);
    }
}
