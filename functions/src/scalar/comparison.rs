//! Comparisons, and the functions that choose among values of any type.

use std::cmp::Ordering;

use bvdb_types::text::write_display;
use bvdb_types::{Column, DataType, Result};

use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Pattern::{Any, Common};
use crate::resolve::Signature;
use crate::typed::{Cell, Output, write_text};

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Comparison and NULL");
    register_operators(registry);
    register_choices(registry);
    registry.topic("System");
    registry
        .scalar("typeof(value)", "The name of the value's type.")
        .alias("pg_typeof")
        .kernel(Signature::new([Any], DataType::Text), |call, out| {
            (0..call.rows).try_for_each(|_| write_text(out, |text| write_display(call.arguments[0].data_type, text)))
        })
        .accepts_nulls();
    registry
        .scalar("version()", "The name and version of bvdb.")
        .kernel(Signature::nullary(DataType::Text), |call, out| {
            call.each_row(out, |_, out| concat!("bvdb ", env!("CARGO_PKG_VERSION")).push_to(out))
        });
}

fn register_operators(registry: &mut Registry) {
    let predicate = || Signature::new([Common, Common], DataType::Boolean);
    let comparing = |holds: fn(Ordering) -> bool| {
        move |call: &Call<'_>, out: &mut Column| {
            call.each_row(out, |row, out| holds(call.cell(0, row).compare(call.cell(1, row))).push_to(out))
        }
    };
    registry.operator("a = b", "Equal.").alias("==").kernel(predicate(), comparing(Ordering::is_eq));
    registry.operator("a <> b", "Not equal.").alias("!=").kernel(predicate(), comparing(Ordering::is_ne));
    registry.operator("a < b", "Less than.").kernel(predicate(), comparing(Ordering::is_lt));
    registry.operator("a <= b", "Less than or equal.").kernel(predicate(), comparing(Ordering::is_le));
    registry.operator("a > b", "Greater than.").kernel(predicate(), comparing(Ordering::is_gt));
    registry.operator("a >= b", "Greater than or equal.").kernel(predicate(), comparing(Ordering::is_ge));

    let sameness = |wanted: bool| {
        move |call: &Call<'_>, out: &mut Column| {
            (0..call.rows)
                .try_for_each(|row| (call.cell(0, row).is_not_distinct_from(call.cell(1, row)) == wanted).push_to(out))
        }
    };
    registry
        .syntax("is_distinct_from", "a IS DISTINCT FROM b", "Not equal, with NULL as a value like any other.")
        .kernel(predicate(), sameness(false))
        .accepts_nulls();
    registry
        .syntax("is_not_distinct_from", "a IS NOT DISTINCT FROM b", "Equal, with NULL as a value like any other.")
        .kernel(predicate(), sameness(true))
        .accepts_nulls();
}

/// A kernel whose result in each row is one of its arguments, or NULL.
fn choosing(
    choose: for<'a> fn(&Call<'a>, usize) -> Option<Cell<'a>>,
) -> impl Fn(&Call<'_>, &mut Column) -> Result<()> + Clone {
    move |call, out| {
        for row in 0..call.rows {
            match choose(call, row) {
                Some(cell) => cell.push_to(out),
                None => out.push_null(),
            }
        }
        Ok(())
    }
}

fn present<'a>(call: &Call<'a>, row: usize) -> impl Iterator<Item = Cell<'a>> {
    call.cells(row).filter(|cell| !cell.is_null())
}

fn register_choices(registry: &mut Registry) {
    let one_or_more = || Signature::new([Common], Common).variadic(Common);
    registry
        .scalar("coalesce(value, ...)", "The first argument that is not NULL.")
        .alias("ifnull")
        .alias("nvl")
        .kernel(one_or_more(), choosing(|call, row| present(call, row).next()))
        .accepts_nulls();
    registry
        .scalar("nullif(a, b)", "NULL if a equals b, and otherwise a.")
        .kernel(
            Signature::new([Common, Common], Common),
            choosing(|call, row| Some(call.cell(0, row)).filter(|a| !a.is_not_distinct_from(call.cell(1, row)))),
        )
        .accepts_nulls();
    registry
        .scalar("greatest(value, ...)", "The greatest argument that is not NULL.")
        .kernel(one_or_more(), choosing(|call, row| present(call, row).min_by(|a, b| b.compare(*a))))
        .accepts_nulls();
    registry
        .scalar("least(value, ...)", "The least argument that is not NULL.")
        .kernel(one_or_more(), choosing(|call, row| present(call, row).min_by(|a, b| a.compare(*b))))
        .accepts_nulls();

    let counting = |wanted: bool| {
        move |call: &Call<'_>, out: &mut Column| {
            let count = |row| call.cells(row).filter(|cell| cell.is_null() == wanted).count() as i64;
            (0..call.rows).try_for_each(|row| count(row).push_to(out))
        }
    };
    let counter = || Signature::new([Any], DataType::Integer).variadic(Any);
    registry
        .scalar("num_nulls(value, ...)", "How many arguments are NULL.")
        .kernel(counter(), counting(true))
        .accepts_nulls();
    registry
        .scalar("num_nonnulls(value, ...)", "How many arguments are not NULL.")
        .kernel(counter(), counting(false))
        .accepts_nulls();
}
