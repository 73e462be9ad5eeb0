//! Measuring text, finding things in it and taking parts of it.

use bvdb_types::{Result, bail};

use super::{length, split_after};
use crate::Function;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    register_measures(registry);
    register_parts(registry);
}

fn register_measures(registry: &mut Registry) {
    registry
        .scalar("length(text)", "The number of characters, or of a blob's bytes.")
        .alias("char_length")
        .alias("character_length")
        .alias("len")
        .overload(|text: &str| length(text))
        .overload(|blob: &[u8]| blob.len() as i64);
    registry
        .scalar("octet_length(text)", "The number of bytes.")
        .overload(|text: &str| text.len() as i64)
        .overload(|blob: &[u8]| blob.len() as i64);
    registry
        .scalar("bit_length(text)", "The number of bits.")
        .overload(|text: &str| 8 * text.len() as i64)
        .overload(|blob: &[u8]| 8 * blob.len() as i64);
    registry
        .scalar("strpos(text, part)", "Where the part first occurs, or 0. Also written POSITION(part IN text).")
        .alias("instr")
        .overload(|text: &str, part: &str| text.find(part).map_or(0, |offset| length(&text[..offset]) + 1))
        .overload(|blob: &[u8], part: &[u8]| memchr::memmem::find(blob, part).map_or(0, |offset| offset as i64 + 1));
    registry
        .scalar("starts_with(text, prefix)", "Whether the text begins with the prefix.")
        .alias("^@")
        .overload(|text: &str, prefix: &str| text.starts_with(prefix));
    registry
        .scalar("ends_with(text, suffix)", "Whether the text ends with the suffix.")
        .overload(|text: &str, suffix: &str| text.ends_with(suffix));
    registry
        .scalar("contains(text, part)", "Whether the part occurs in the text.")
        .overload(|text: &str, part: &str| text.contains(part));
    registry
        .scalar("ascii(text)", "The code point of the first character, or 0.")
        .alias("unicode")
        .overload(|text: &str| text.chars().next().map_or(0, |first| i64::from(u32::from(first))));
    registry.scalar("chr(code)", "The character with that code point.").overload(|out: &mut String, code: i64| {
        match u32::try_from(code).ok().filter(|code| *code != 0).and_then(char::from_u32) {
            Some(character) => out.push(character),
            None => bail!(InvalidValue, "{code} is not the code of a character"),
        }
        Ok(())
    });
}

/// How many items to skip and then to take, for `count` items from position `start`, which may lie before the first.
fn span(start: i64, count: i64) -> Result<(i64, i64)> {
    if count < 0 {
        bail!(InvalidValue, "negative substring length not allowed");
    }
    Ok((start.max(1) - 1, start.saturating_add(count).saturating_sub(start.max(1)).max(0)))
}

fn substring(text: &str, start: i64, count: i64) -> Result<&str> {
    let (skipped, taken) = span(start, count)?;
    Ok(split_after(split_after(text, skipped).1, taken).0)
}

fn sub_blob(blob: &[u8], (skipped, taken): (i64, i64)) -> Vec<u8> {
    let size = |count: i64| usize::try_from(count).unwrap_or(usize::MAX);
    blob.iter().skip(size(skipped)).take(size(taken)).copied().collect()
}

impl Function {
    fn substrings(&mut self) -> &mut Self {
        self.overload(|out: &mut String, text: &str, start: i64| out.push_str(split_after(text, start.max(1) - 1).1))
            .overload(|out: &mut String, text: &str, start: i64, count: i64| {
                substring(text, start, count).map(|part| out.push_str(part))
            })
            .overload(|blob: &[u8], start: i64| sub_blob(blob, (start.max(1) - 1, i64::MAX)))
            .overload(|blob: &[u8], start: i64, count: i64| span(start, count).map(|span| sub_blob(blob, span)))
    }
}

fn register_parts(registry: &mut Registry) {
    let help = "The characters from position start. Also written SUBSTRING(text FROM start FOR count).";
    registry.scalar("substring(text, start [, count])", help).substrings();
    registry.scalar("substr(text, start [, count])", "The same as substring.").substrings();
    registry.scalar("left(text, n)", "The first n characters; if n is negative, all but the last -n.").overload(
        |out: &mut String, text: &str, n: i64| {
            out.push_str(split_after(text, if n < 0 { length(text) + n } else { n }).0)
        },
    );
    registry.scalar("right(text, n)", "The last n characters; if n is negative, all but the first -n.").overload(
        |out: &mut String, text: &str, n: i64| {
            out.push_str(split_after(text, if n < 0 { n.saturating_neg() } else { length(text) - n }).1);
        },
    );
    registry
        .scalar("split_part(text, delimiter, n)", "The nth field, counted from the end if n is negative.")
        .overload(|out: &mut String, text: &str, delimiter: &str, n: i64| {
            split_part(text, delimiter, n).map(|part| out.push_str(part))
        });
    registry
        .scalar("btrim(text [, characters])", "The text without those characters, or spaces, at either end.")
        .alias("trim")
        .trimming(|text, characters| text.trim_matches(|character| characters.contains(character)));
    registry
        .scalar("ltrim(text [, characters])", "The text without those characters, or spaces, at its start.")
        .trimming(|text, characters| text.trim_start_matches(|character| characters.contains(character)));
    registry
        .scalar("rtrim(text [, characters])", "The text without those characters, or spaces, at its end.")
        .trimming(|text, characters| text.trim_end_matches(|character| characters.contains(character)));
}

impl Function {
    fn trimming(&mut self, trim: for<'a> fn(&'a str, &str) -> &'a str) -> &mut Self {
        self.overload(move |out: &mut String, text: &str| out.push_str(trim(text, " ")))
            .overload(move |out: &mut String, text: &str, characters: &str| out.push_str(trim(text, characters)))
    }
}

fn split_part<'a>(text: &'a str, delimiter: &str, n: i64) -> Result<&'a str> {
    if n == 0 {
        bail!(InvalidValue, "field position must not be zero");
    }
    if delimiter.is_empty() {
        return Ok(if n.unsigned_abs() == 1 { text } else { "" });
    }
    let position = if n > 0 { n - 1 } else { text.split(delimiter).count() as i64 + n };
    Ok(usize::try_from(position).ok().and_then(|position| text.split(delimiter).nth(position)).unwrap_or(""))
}
