//! Text taken apart into arrays, and arrays joined into text.

use bvdb_types::DataType::Text;
use bvdb_types::{Column, ColumnData, DataType, Result, Value, bail, check_value_size};
use regex::{Captures, Regex};

use super::push_array;
use crate::Volatility;
use crate::generator::{split_at_delimiter, split_at_matches};
use crate::kernel::{Call, Compiled};
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::scalar::compile_regex;
use crate::typed::{Cell, write_text};

const TEXTS: DataType = DataType::TEXT_ARRAY;

pub(super) fn register(registry: &mut Registry) {
    let help = "The parts between the delimiters, or with a NULL delimiter the characters. Parts equal to null_string are NULL.";
    registry
        .scalar("string_to_array(text, delimiter [, null_string])", help)
        .by_row_with_nulls(Signature::new([Text; 2], TEXTS), split)
        .by_row_with_nulls(Signature::new([Text; 3], TEXTS), split);
    registry
        .scalar(
            "array_to_string(array, delimiter [, null_string])",
            "The elements' texts joined. NULLs are left out, or written as null_string.",
        )
        .by_row_with_nulls(Signature::new([Pattern::Array, Text.into()], Text), join)
        .volatility(Volatility::Stable)
        .by_row_with_nulls(Signature::new([Pattern::Array, Text.into(), Text.into()], Text), join)
        .volatility(Volatility::Stable);

    let with_regex: [(_, _, Matcher); 2] = [
        (
            "regexp_match(text, pattern [, flags])",
            "The groups of the first match, or the match if there are none; NULL without one.",
            first_match,
        ),
        (
            "regexp_split_to_array(text, pattern [, flags])",
            "The parts of the text between the matches.",
            |regex, text, out| push_array(out, |parts| split_at_matches(regex, text, parts)),
        ),
    ];
    for (usage, help, matcher) in with_regex {
        let function = registry.scalar(usage, help);
        for parameters in [&[Text; 2][..], &[Text; 3]] {
            let mut compiled = Compiled::new();
            function.kernel(Signature::new(parameters.iter().copied(), TEXTS), move |call, out| {
                call.each_row(out, |row, out| {
                    matcher(regex_of(call, row, &mut compiled)?, call.cell(0, row).text()?, out)
                })
            });
        }
    }
}

type Matcher = fn(&Regex, &str, &mut Column) -> Result<()>;

fn regex_of<'c>(call: &Call<'_>, row: usize, compiled: &'c mut Compiled<Regex>) -> Result<&'c Regex> {
    let pattern = call.cell(1, row).text()?;
    let flags = call.cells(row).nth(2).map_or(Ok(""), Cell::text)?;
    if flags.contains('g') {
        bail!(InvalidValue, "the flag g is not allowed here; regexp_matches gives every match");
    }
    Ok(compiled.get(pattern, flags, || compile_regex(pattern, flags))?)
}

fn first_match(regex: &Regex, text: &str, out: &mut Column) -> Result<()> {
    match regex.captures(text) {
        Some(captures) => push_groups(&captures, out),
        None => out.push(&Value::Null),
    }
}

pub(super) fn push_groups(captures: &Captures<'_>, out: &mut Column) -> Result<()> {
    let mut groups = captures.iter().skip(usize::from(captures.len() > 1));
    push_array(out, |elements| {
        groups.try_for_each(|group| write_text(elements, |buffer| group.map(|group| buffer.push_str(group.as_str()))))
    })
}

fn split(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let argument = |position: usize| call.cells(row).nth(position).and_then(Cell::present).map(Cell::text).transpose();
    let Some(text) = argument(0)? else { return out.push(&Value::Null) };
    let null_string = argument(2)?;

    push_array(out, |parts| {
        match argument(1)? {
            Some(delimiter) => split_at_delimiter(text, delimiter, parts)?,
            None => text.chars().try_for_each(|character| write_text(parts, |buffer| buffer.push(character)))?,
        }
        for part in 0..parts.len() {
            if Some(Cell { column: parts, row: part }.text()?) == null_string {
                parts.set_null(part);
            }
        }
        Ok(())
    })
}

fn join(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let (Some(array), Some(delimiter)) = (call.cell(0, row).present(), call.cell(1, row).present()) else {
        return out.push(&Value::Null);
    };
    let null_string = call.cells(row).nth(2).and_then(Cell::present);

    write_text(out, |buffer| {
        let start = buffer.len();
        let shown = Cell::all_of(array.array()?.elements()).filter_map(|element| element.present().or(null_string));
        for (position, element) in shown.enumerate() {
            if position > 0 {
                buffer.push_str(delimiter.text()?);
            }
            match &element.column.data {
                ColumnData::Boolean(truths) => buffer.push(if truths[element.row] { 't' } else { 'f' }),
                _ => element.write(call.context, buffer),
            }
            check_value_size(buffer.len() - start)?;
        }
        Ok(())
    })
}
