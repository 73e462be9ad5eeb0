//! The order of `JSONB` values, which is PostgreSQL's.
//!
//! Values sort by their [`Kind`] first. Arrays and objects then sort by their length, and only then by their contents.

use std::cmp::Ordering;

use super::{Json, Kind, deeper};
use crate::key::write_terminated;

/// Orders two canonical texts.
pub fn compare(a: &str, b: &str) -> Ordering {
    if a == b {
        return Ordering::Equal;
    }
    let key = |text| {
        let mut key = Vec::new();
        write_key(text, &mut key);
        key
    };
    key(a).cmp(&key(b))
}

/// Appends bytes that compare as the value does; see [`crate::key`].
pub(crate) fn write_key(canonical: &str, out: &mut Vec<u8>) {
    // PostgreSQL puts an empty array below all else, but only at the top.
    if canonical == "[]" { out.push(0) } else { write_value(Json::trusted(canonical), 0, out) }
}

fn write_value(json: Json<'_>, depth: usize, out: &mut Vec<u8>) {
    // Only a damaged value is too deep, or has a string that cannot be read.
    let kind = json.kind();
    out.push(1 + kind as u8);
    match (kind, deeper(if kind.is_scalar() { 0 } else { depth })) {
        (Kind::Null, _) | (_, Err(_)) => {}
        (Kind::String, _) => write_terminated(json.unquoted().unwrap_or_default().as_bytes(), out),
        (Kind::Number, _) => write_number(json.text(), out),
        (Kind::Boolean, _) => out.push((json.text() == "true").into()),
        (Kind::Array, Ok(depth)) => write_parts(&mut json.elements(), depth, out),
        (Kind::Object, Ok(depth)) => write_parts(&mut json.members().flat_map(<[_; 2]>::from), depth, out),
    }
}

fn write_parts(parts: &mut dyn Iterator<Item = Json<'_>>, depth: usize, out: &mut Vec<u8>) {
    // The count comes first, and is known last.
    let start = out.len();
    out.extend([0; 4]);
    let mut count = 0_u32;
    for part in parts {
        write_value(part, depth, out);
        count += 1;
    }
    out[start..start + 4].copy_from_slice(&count.to_be_bytes());
}

/// The sign, then the place of the first digit that is not zero, then the digits from it to the last such.
fn write_number(text: &str, out: &mut Vec<u8>) {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let is_negative = unsigned.len() < text.len();
    let is_padding = |character| character == '0' || character == '.';
    let from_first = unsigned.trim_start_matches(is_padding);
    if from_first.is_empty() {
        return out.push(1);
    }
    out.push(if is_negative { 0 } else { 2 });

    let start = out.len();
    let point = unsigned.find('.').unwrap_or(unsigned.len());
    let place = point as i64 - (unsigned.len() - from_first.len()) as i64;
    out.extend((place as u32 ^ 1 << 31).to_be_bytes());
    out.extend(from_first.trim_end_matches(is_padding).bytes().filter(u8::is_ascii_digit));
    out.push(0);

    if is_negative {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}
