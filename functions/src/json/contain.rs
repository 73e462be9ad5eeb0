//! Whether one document holds another, or a key.

use bvdb_types::DataType::{Boolean, Jsonb, Text};
use bvdb_types::json::{Json, Kind, deeper};
use bvdb_types::{Column, DataType, Interrupt, Result};
use rustc_hash::FxHashSet;

use super::{json_of, parts_of};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Cell, Output};

pub(super) fn register(registry: &mut Registry) {
    let of_documents = || Signature::new([Jsonb, Jsonb], Boolean);
    registry
        .operator("jsonb @> jsonb", "Whether the first has every member and element of the second, at the same depth.")
        .alias("jsonb_contains")
        .by_row(of_documents(), |call, row, out| push_containment(call, row, 0, out));
    registry
        .operator("jsonb <@ jsonb", "The same, the other way round.")
        .by_row(of_documents(), |call, row, out| push_containment(call, row, 1, out));

    registry
        .scalar("jsonb_exists(jsonb, key)", "Whether the text is a key or a string element. It is PostgreSQL's `?`.")
        .by_row(Signature::new([Jsonb, Text], Boolean), |call, row, out| {
            has_key(json_of(call.cell(0, row))?, call.cell(1, row).text()?).push_to(out)
        });
    let of_keys = || Signature::new([Jsonb, DataType::TEXT_ARRAY], Boolean);
    registry
        .scalar("jsonb_exists_any(jsonb, keys)", "Whether any of them is. It is PostgreSQL's `?|`.")
        .by_row(of_keys(), |call, row, out| some_key_is(true, call, row)?.push_to(out));
    registry
        .scalar("jsonb_exists_all(jsonb, keys)", "Whether all of them are. It is PostgreSQL's `?&`.")
        .by_row(of_keys(), |call, row, out| (!some_key_is(false, call, row)?).push_to(out));
}

fn has_key(json: Json<'_>, key: &str) -> bool {
    json.spells(key) || parts_of(json).any(|(own, value)| own.unwrap_or(value).spells(key))
}

fn some_key_is(is_present: bool, call: &Call<'_>, row: usize) -> Result<bool> {
    let json = json_of(call.cell(0, row))?;
    for key in Cell::all_of(call.cell(1, row).array()?.elements()).filter_map(Cell::present) {
        call.context.interrupt.check()?;
        if has_key(json, key.text()?) == is_present {
            return Ok(true);
        }
    }
    Ok(false)
}

fn push_containment(call: &Call<'_>, row: usize, outer: usize, out: &mut Column) -> Result<()> {
    let whole = json_of(call.cell(outer, row))?;
    let part = json_of(call.cell(1 - outer, row))?;
    let interrupt = &call.context.interrupt;

    // At the top alone, an array also contains a bare scalar.
    if whole.kind() == Kind::Array && part.kind().is_scalar() {
        return has_element(whole, part, 0, interrupt)?.push_to(out);
    }
    contains(whole, part, 0, interrupt)?.push_to(out)
}

fn contains(whole: Json<'_>, part: Json<'_>, depth: usize, interrupt: &Interrupt) -> Result<bool> {
    match part.kind() {
        kind if kind != whole.kind() => Ok(false),
        Kind::Array => has_elements(whole, part, deeper(depth)?, interrupt),
        Kind::Object => {
            // The keys of both are in one order, so each search goes on from the last.
            let mut members = whole.members();
            for (key, value) in part.members() {
                let Some((_, own)) = members.find(|(own, _)| own.text() == key.text()) else { return Ok(false) };
                if !contains(own, value, deeper(depth)?, interrupt)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        _ => Ok(identity(whole) == identity(part)),
    }
}

/// A text that equal scalars share: that of a number lacks the zeros that end its fraction.
fn identity(json: Json<'_>) -> &str {
    match json.text() {
        text if json.kind() == Kind::Number && text.contains('.') => text.trim_end_matches('0').trim_end_matches('.'),
        text => text,
    }
}

fn has_elements(array: Json<'_>, parts: Json<'_>, depth: usize, interrupt: &Interrupt) -> Result<bool> {
    const MAX_LINEAR_SEARCHES: usize = 8;
    let mut known = FxHashSet::default();
    for (position, part) in parts.elements().enumerate() {
        if position == MAX_LINEAR_SEARCHES {
            known.extend(array.elements().map(identity));
        }
        if !known.contains(identity(part)) && !has_element(array, part, depth, interrupt)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn has_element(array: Json<'_>, part: Json<'_>, depth: usize, interrupt: &Interrupt) -> Result<bool> {
    interrupt.check()?;
    for element in array.elements() {
        if contains(element, part, depth, interrupt)? {
            return Ok(true);
        }
    }
    Ok(false)
}
