//! Making new text from old: joining, case, padding and replacing.

use bvdb_types::{Column, DataType, Result, bail, check_value_size};
use rustc_hash::FxHashMap;

use super::{length, split_after, to_lower, to_upper, write_in_case, write_lower};
use crate::kernel::{Call, Compiled};
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::typed::{Cell, write_text};
use crate::{Context, Volatility};

pub(super) fn register(registry: &mut Registry) {
    register_joins(registry);
    register_case(registry);
    register_edits(registry);
}

fn register_joins(registry: &mut Registry) {
    registry
        .operator("a || b", "Joins two texts or two blobs, or a text and the text of any value.")
        .overload(|out: &mut String, a: &str, b: &str| check_value_size(a.len() + b.len()).map(|()| out.extend([a, b])))
        .overload(|a: &[u8], b: &[u8]| check_value_size(a.len() + b.len()).map(|()| [a, b].concat()))
        .overload(|out: &mut String, a: &str, b: Cell<'_>, context: &Context| {
            out.push_str(a);
            b.write(context, out);
        })
        .signed(Signature::new([DataType::Text.into(), Pattern::NoArray], DataType::Text))
        .overload(|out: &mut String, a: Cell<'_>, b: &str, context: &Context| {
            a.write(context, out);
            out.push_str(b);
        })
        .signed(Signature::new([Pattern::NoArray, DataType::Text.into()], DataType::Text));
    registry
        .scalar("concat(value, ...)", "Joins the texts of the values that are not NULL.")
        .kernel(Signature::new([Pattern::Any], DataType::Text).variadic(Pattern::Any), |call, out| {
            join(call, false, out)
        })
        .volatility(Volatility::Stable)
        .accepts_nulls();
    registry
        .scalar("concat_ws(separator, value, ...)", "Joins the values that are not NULL, with the separator between.")
        .kernel(Signature::new([DataType::Text], DataType::Text).variadic(Pattern::Any), |call, out| {
            join(call, true, out)
        })
        .volatility(Volatility::Stable)
        .accepts_nulls();
    registry.scalar("repeat(text, n)", "The text n times over.").overload(|out: &mut String, text: &str, n: i64| {
        let n = usize::try_from(n.max(0)).unwrap_or(usize::MAX);
        check_value_size(text.len().saturating_mul(n)).map(|()| out.push_str(&text.repeat(n)))
    });
}

fn join(call: &Call<'_>, has_separator: bool, out: &mut Column) -> Result<()> {
    (0..call.rows).try_for_each(|row| {
        write_text(out, |text| {
            let (start, mut cells) = (text.len(), call.cells(row));
            let separator = if has_separator { cells.next() } else { None };
            if separator.is_some_and(Cell::is_null) {
                return Ok(None);
            }
            for (position, cell) in cells.filter(|cell| !cell.is_null()).enumerate() {
                if let (1.., Some(separator)) = (position, separator) {
                    separator.write(call.context, text);
                }
                cell.write(call.context, text);
                check_value_size(text.len() - start)?;
            }
            Ok(Some(()))
        })
    })
}

fn register_case(registry: &mut Registry) {
    registry
        .scalar("lower(text)", "The text in lower case.")
        .alias("lcase")
        .overload(|out: &mut String, text: &str| write_lower(out, text));
    registry
        .scalar("upper(text)", "The text in upper case.")
        .alias("ucase")
        .overload(|out: &mut String, text: &str| write_in_case(out, text, str::make_ascii_uppercase, to_upper));
    registry.scalar("initcap(text)", "Each word with a capital and then in lower case.").overload(
        |out: &mut String, text: &str| {
            let mut is_in_word = false;
            for character in text.chars() {
                out.push(if is_in_word { to_lower(character) } else { to_upper(character) });
                is_in_word = character.is_alphanumeric();
            }
        },
    );
}

fn register_edits(registry: &mut Registry) {
    registry
        .scalar("reverse(text)", "The characters in reverse order.")
        .overload(|out: &mut String, text: &str| out.extend(text.chars().rev()));
    for (usage, help, is_left) in [
        ("lpad(text, length [, fill])", "The text filled on the left, or cut, to that length.", true),
        ("rpad(text, length [, fill])", "The text filled on the right, or cut, to that length.", false),
    ] {
        registry
            .scalar(usage, help)
            .overload(move |out: &mut String, text: &str, width: i64| pad(out, text, width, " ", is_left))
            .overload(move |out: &mut String, text: &str, width: i64, fill: &str| pad(out, text, width, fill, is_left));
    }
    registry
        .scalar("replace(text, from, to)", "The text with every occurrence of from replaced.")
        .overload(|out: &mut String, text: &str, from: &str, to: &str| replace(out, text, from, to));
    registry
        .scalar(
            "translate(text, from, to)",
            "Swaps each character of from for the one at its place in to, or drops it.",
        )
        .stateful(|| {
            let mut compiled = Compiled::new();
            move |out: &mut String, text: &str, from: &str, to: &str| {
                let swaps = compiled.get(from, to, || Ok(swaps(from, to)))?;
                out.extend(text.chars().filter_map(|old| swaps.get(&old).copied().unwrap_or(Some(old))));
                Ok(())
            }
        });
    registry
        .scalar("overlay(text PLACING new FROM start [FOR count])", "The text with a part replaced.")
        .overload(|out: &mut String, text: &str, new: &str, start: i64| overlay(out, text, new, start, length(new)))
        .overload(|out: &mut String, text: &str, new: &str, start: i64, count: i64| {
            overlay(out, text, new, start, count)
        });
}

fn pad(out: &mut String, text: &str, width: i64, fill: &str, is_left: bool) -> Result<()> {
    let text = split_after(text, width).0;
    let (missing, fill_length) = (width.max(0) - length(text), length(fill).max(1));
    let repeats = usize::try_from(missing / fill_length).unwrap_or(usize::MAX);
    check_value_size(fill.len().saturating_mul(repeats))?;
    let (whole, part) = (&*fill.repeat(repeats), split_after(fill, missing % fill_length).0);
    out.extend(if is_left { [whole, part, text] } else { [text, whole, part] });
    Ok(())
}

fn replace(out: &mut String, text: &str, from: &str, to: &str) -> Result<()> {
    let mut copied = 0;
    if !from.is_empty() {
        // Counting first is needed only where the result could be too large.
        if check_value_size(text.len().saturating_mul(to.len())).is_err() {
            check_value_size(text.matches(from).count().saturating_mul(to.len()))?;
        }
        for (offset, _) in text.match_indices(from) {
            out.extend([&text[copied..offset], to]);
            copied = offset + from.len();
        }
    }
    out.push_str(&text[copied..]);
    Ok(())
}

fn swaps(from: &str, to: &str) -> FxHashMap<char, Option<char>> {
    let (mut swaps, mut new) = (FxHashMap::default(), to.chars());
    for old in from.chars() {
        swaps.entry(old).or_insert(new.next());
    }
    swaps
}

fn overlay(out: &mut String, text: &str, new: &str, start: i64, count: i64) -> Result<()> {
    if start < 1 {
        bail!(InvalidValue, "the start of an overlay must be at least 1");
    }
    out.extend([split_after(text, start - 1).0, new, split_after(text, (start - 1).saturating_add(count)).1]);
    Ok(())
}
