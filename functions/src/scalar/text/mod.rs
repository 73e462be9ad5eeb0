//! Functions of text and blobs. Positions and lengths count characters, from 1.

mod blob;
mod format;
mod like;
mod number;
mod regex;
mod search;
mod shape;

use bvdb_types::text::to_lower;
pub use like::{like_literals, like_prefix};
pub(super) use number::ordinal_suffix;
pub(crate) use regex::compile_regex;

use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Text");
    search::register(registry);
    shape::register(registry);
    format::register(registry);
    number::register(registry);
    registry.topic("Pattern matching");
    like::register(registry);
    regex::register(registry);
    registry.topic("Blobs and encodings");
    blob::register(registry);
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

/// Splits the text after `count` characters, or at the end that is nearer if it has no such place.
fn split_after(text: &str, count: i64) -> (&str, &str) {
    let count = usize::try_from(count.max(0)).unwrap_or(usize::MAX);
    text.split_at(text.char_indices().nth(count).map_or(text.len(), |(offset, _)| offset))
}

/// As [`to_lower`], one character for one.
fn to_upper(character: char) -> char {
    let mut upper = character.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(character) } else { character }
}

fn write_lower(out: &mut String, text: &str) {
    write_in_case(out, text, str::make_ascii_lowercase, to_lower);
}

#[inline]
fn write_in_case(out: &mut String, text: &str, of_ascii: impl Fn(&mut str), of_character: impl Fn(char) -> char) {
    let start = out.len();
    if text.is_ascii() {
        out.push_str(text);
        of_ascii(&mut out[start..]);
    } else {
        out.extend(text.chars().map(of_character));
    }
}
